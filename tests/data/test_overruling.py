"""More files of the downloads' kinds, and the options that overrule the reader's guesses."""

import bz2
import re
import sqlite3

import holidays
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tsbench import InputError, read

MONTHS = pd.date_range("2021-01-01", periods=24, freq="MS")
HOURS = pd.date_range("2023-01-30", periods=96, freq="h")
Y = np.random.default_rng(0).integers(10, 99, 96)


def lines(header, row, times=MONTHS):
    return "\n".join([header, *(row.format(t=t, y=Y[i], n=i) for i, t in enumerate(times))]) + "\n"


def across(first, names, cells):
    return first + "".join(names) + "\n" + cells[0] + "".join(cells[1:]) + "\n"


PLAIN = lines("month,units", "{t:%Y-%m},{y}")
LEGEND = "".join(f"Code {n} is what gauge {n} shows at noon\n" for n in range(130))
KINDS = {
    "an account's number": lines("konto;tag;kwh", "400123456;{t:%d.%m.%Y};{y}"),
    "a serial last": lines("day,flow,device", "{t:%Y-%m-%d},{y},880011"),
    "a counter from 0": lines("k,day,flow", "{n},{t:%Y-%m-%d},{y}"),
    "a counter last": lines("day,flow,lfd", "{t:%Y-%m-%d},{y},{n}"),
    "notes with commas": lines("day,note,units", '{t:%Y-%m-%d},"a, 1\nb, 2\nc, 3",{y}'),
    "notes last": lines("day;units;note", '{t:%Y-%m-%d};{y};"x; 1\r\n""y""; 2\r\nz; 3"'),
    "a long legend": LEGEND + PLAIN,
    "a legend of keys": "".join(f"K{n}: gauge {n}\n" for n in range(70)) + PLAIN.replace(",", ";"),
    "months with dots": across(
        "name", [f",{t:%Y.%m}" for t in MONTHS], ["x", *(f",{y}" for y in Y[:24])]
    ),
    "dots under a title": "Index\n"
    + across("a;b", [f";{t:%Y.%m}" for t in MONTHS], ["x;z", *(f";{y}" for y in Y[:24])]),
    "flag columns": across(
        "geo", [f",{t:%Y-%m}," for t in MONTHS], ["x", *(f",{y},p" for y in Y[:24])]
    ),
    "rare flags": across(
        "geo",
        [f";{t:%b %Y};" for t in MONTHS],
        ["x", *(f";{y};{'e' if y < 30 else ''}" for y in Y[:24])],
    ),
    "stars": PLAIN + "2023-01,****\n",
    "one star": PLAIN + "2023-01,*\n2023-02,**\n",
    "notes below": PLAIN + "\nNotes,\nunits,Sold in shops\n,and online\n",
    "a key below": PLAIN + "\n\np,provisional\ne,estimated\n",
    "a total first": PLAIN.replace("\n", f"\nYhteensä,{Y[:24].sum()}\n", 1),
    "a total last": PLAIN + f"Итого,{Y[:24].sum()}\n",
    "a unit row": across(
        "item", [f",{t:%Y-%m}" for t in MONTHS], [",Dollars\nx", *(f",{y}" for y in Y[:24])]
    ),
    "unit rows": across(
        "item",
        [f",{t:%Y-%m}" for t in MONTHS],
        [",kg" * 24 + "\n,net\nx", *(f",{y}" for y in Y[:24])],
    ),
    "Polish parts": lines("Rok,Miesiąc,Sprzedaż", "{t:%Y},{t.month},{y}"),
    "a status flag": lines("month,level,qc", "{t:%Y-%m},{y},A"),
}
HOURLY = {
    "Czech parts": lines(
        "Rok;Měsíc;Den;Čas;Teplota", "{t:%Y};{t.month};{t.day};{t:%H:%M};{y}", HOURS
    ),
    "hours across": "day"
    + "".join(f",{h}:00" for h in range(24))
    + "".join(
        f"\n{t:%Y-%m-%d}," + ",".join(map(str, Y[24 * i :][:24])) for i, t in enumerate(HOURS[::24])
    ),
    "spans across": "Tag"
    + "".join(f";{h:02}:00-{h + 1:02}:00" for h in range(24))
    + "".join(
        f"\n{t:%d.%m.%Y};" + ";".join(map(str, Y[24 * i :][:24])) for i, t in enumerate(HOURS[::24])
    ),
}


@pytest.mark.parametrize("kind", [*KINDS, *HOURLY])
def test_a_file_is_one_series_with_its_values(kind, read_text):
    panel, times = read_text((KINDS | HOURLY)[kind]), HOURS if kind in HOURLY else MONTHS
    assert len(panel) == 1
    assert list(panel.y[: panel.lengths[0]]) == list(Y[: len(times)])
    assert (panel.ds[: len(times)] == times).all()
    assert panel.ids[0] != "A"


@pytest.mark.parametrize(("year", "sunday"), [(2008, "2008-12-14"), (2025, "2025-12-14")])
def test_a_53rd_week_that_iso_lacks_makes_the_weeks_epidemiological(year, sunday, read_text):
    weeks = [f"{year},{week}" for week in (51, 52, 53)] + [f"{year + 1},{week}" for week in (1, 2)]
    panel = read_text("year,week,cases\n" + "".join(f"{week},7\n" for week in weeks))
    assert (panel.ds == pd.date_range(sunday, periods=5, freq="7D")).all()


@pytest.mark.parametrize(
    ("zone", "day"), [("America/Chicago", "2024-03-10"), ("Europe/Oslo", "2023-03-26")]
)
def test_an_empty_row_for_the_skipped_hour_is_dropped(zone, day, read_text):
    text = "t,y\n" + "".join(f"{day} {h:02}:00,{'' if h == 2 else 5}\n" for h in range(9))
    assert list(read_text(text, timezone=zone).y) == [5] * 8


@pytest.mark.parametrize("labels", [list("ABCDEFGHIJKL"), ["talvi", "kevät", "kesä", "syksy"]])
def test_labels_that_cycle_within_each_year_are_doubted(labels, read_text):
    rows = "".join(
        f"{year},{it},{Y[year % 9 + i]}\n"
        for year in range(2010, 2016)
        for i, it in enumerate(labels)
    )
    assert "parts of the year" in read_text(f"year,kausi,value\n{rows}").warnings[0]
    assert not read_text(f"year,kausi,value\n{rows}", id="kausi").warnings


def test_series_that_only_repeat_or_count_are_doubted(read_text):
    panel = read_text(lines("day,flow,depth,kk", "{t:%Y-%m-%d},{y},40,{t.month}"))
    assert "'depth', 'kk' only repeat or count" in panel.warnings[0]


@pytest.mark.parametrize(
    ("text", "options", "cure"),
    [
        (PLAIN + "2023-01,k.Ang.\n", {}, {"na_values": "k.Ang."}),
        (PLAIN.replace("2021-05", "see below,3\n2021-05"), {}, {"skip": [6]}),
        (PLAIN.replace(",", "^"), {"value": "units"}, {"delimiter": "^"}),
        ("rows,24\n2021-01,2022-12\n" + PLAIN, {"value": "units"}, {"header": 3}),
        (PLAIN + "month,price\n2021-01,3\n", {}, {"skip": [26, 27]}),
    ],
)
def test_a_refusal_names_an_option_that_cures_it(text, options, cure, read_text):
    with pytest.raises(InputError, match=re.escape(f"{next(iter(cure))}=")):
        read_text(text, **options)
    panel = read_text(text, **options, **cure)
    assert list(panel.y[: panel.lengths[0]]) == list(Y[:24])


def test_marks_and_rows_can_be_named(read_text):
    assert (
        np.isnan(read_text(PLAIN.replace(f",{Y[3]}\n", ",-999.0\n", 1), na_values=[-999]).y).sum()
        == 1
    )
    assert list(read_text("1,2\n3,4\n" + PLAIN, skip=2).y) == list(Y[:24])
    assert list(read_text(PLAIN, header=0, skip=1).y) == list(Y[:24])
    with pytest.raises(InputError, match="for text files and workbooks"):
        read(pd.DataFrame({"y": Y}), header=1)


def test_rows_are_counted_in_a_folder_too(tmp_path):
    calls = pd.DataFrame({"time": HOURS[Y > 40], "agent": "a"})
    calls.to_parquet(tmp_path / "calls.parquet")
    for source in (calls, tmp_path):
        panel = read(source, id="agent", frequency="daily", aggregate="count").collect()
        assert list(panel.y) == list((Y > 40).reshape(4, 24).sum(axis=1))


def test_other_containers(tmp_path):
    frame = pd.DataFrame({"month": MONTHS, "units": Y[:24]})
    for store in "ab":
        (tmp_path / f"sales/store={store}").mkdir(parents=True)
        frame.to_csv(tmp_path / f"sales/store={store}/part.csv", index=False)
    assert list(read(tmp_path / "sales", id="store").ids) == ["a", "b"]
    assert list(read(f"{tmp_path}/sales/*/*.csv").ids) == ["a", "b"]
    frame.to_feather(tmp_path / "a.feather")
    (tmp_path / "a.bz2").write_bytes(bz2.compress(PLAIN.encode(), 1))
    assert list(read(tmp_path / "a.feather").y) == list(read(tmp_path / "a.bz2").y) == list(Y[:24])
    connection = sqlite3.connect(tmp_path / "a.db")
    frame.to_sql("sales", connection)
    connection.close()
    with pytest.raises(InputError, match=r"SQLite database.*From a database"):
        read(tmp_path / "a.db")
    (tmp_path / "sales/_delta_log").mkdir()
    (tmp_path / "sales/_delta_log/0.json").write_text("{}")
    with pytest.raises(InputError, match="Delta table"):
        read(tmp_path / "sales")


def test_sparks_timestamps_hold_utc(tmp_path):
    days = pd.date_range("2024-01-01", periods=9, tz="Europe/Berlin")
    table = pa.table({"day": days.tz_convert(None), "y": Y[:9]})
    pq.write_table(
        table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False
    )
    for source in (tmp_path, tmp_path / "a.parquet"):
        assert (
            read(source, timezone="Europe/Berlin").collect().local_times() == days.tz_localize(None)
        ).all()


def test_jittered_readings_are_told_their_frequency():
    frame = pd.DataFrame({"t": HOURS + pd.to_timedelta(Y * 2.013, "s"), "y": Y})
    with pytest.raises(InputError, match='frequency="60min"'):
        read(frame)
    assert list(read(frame, frequency="60min", aggregate="mean").y) == list(Y)


def days_off(region, first, last, heading="ds", freq="D"):
    days = pd.date_range(first, last, freq=freq)
    panel = read(pd.DataFrame({heading: days, "y": np.arange(len(days)) % 5}), holidays=region)
    return panel, pd.Series(panel.known["holiday"], days).map(panel.categories["holiday"])


def test_a_holiday_keeps_one_name():
    assert set(days_off("US", "2020", "2023")[1][["2020-12-25", "2021-12-24"]]) == {"Christmas Day"}
    assert days_off("CN", "2010", "2024")[1].nunique() < 15
    assert not days_off("PK", "2024", "2036")[1].str.contains("estimated").any()


def test_a_week_holds_the_days_that_its_heading_says():
    for heading, sunday in (("Week Starting", "2023-04-02"), ("Week Ending", "2023-04-09")):
        assert days_off("DE", "2023", "2024", heading, "W-SUN")[1][sunday] == "Good Friday"


def test_doubts_about_regressors_and_holidays_are_said():
    first = holidays.ES.start_year  # it depends on the package's version
    assert f"only from {first}" in days_off("ES", str(first - 3), str(first + 2))[0].warnings[0]
    assert "'GB-ENG'" in days_off("GB", "2020", "2021")[0].description
    midnights = pd.date_range("2021", "2022", tz="Europe/Madrid").tz_convert("UTC")
    assert "timezone=" in read(pd.DataFrame({"t": midnights, "y": 1.0}), holidays="ES").warnings[0]
    frame = pd.DataFrame({"ds": MONTHS, "y": Y[:24], "promo": ["none", "tv", "TV"] * 8})
    assert "look alike" in read(frame, known="promo").warnings[0]
    sparse = frame.assign(promo=[0, 1, 0] * 8).drop([2, 3])
    assert "join=" in read(sparse, known="promo", missing="zero").warnings[0]
    new = pd.concat([frame.assign(id="old"), frame[-2:].assign(id="new", y=np.nan)])
    assert "only future rows" in read(new, known="promo").warnings[-1]
