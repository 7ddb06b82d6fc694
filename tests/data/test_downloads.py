"""Files in the shapes of publishers' downloads, with invented values, and others of their kinds."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tsbench import read
from tsbench.errors import InputError

FILES = Path(__file__).parent / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text())
HOURS = pd.date_range("2023-02-13", periods=50, freq="h")
DAYS = pd.date_range("2023-01-01", periods=60)
MONTHS = pd.date_range("2019-01-01", periods=26, freq="MS")
QUARTERS = pd.date_range("2019-01-01", periods=12, freq="QS")


def lines(header, row, times):
    """Return a file whose values count from 100. `row` has the time `t`, the next `u` and `y`."""
    rows = [
        row.format(t=t, u=t + times.freq, y=100 + number, hour=t.hour + 1)
        for number, t in enumerate(times)
    ]
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - {"year_counter_and_month.csv"}))
def test_a_download_has_its_right_values(name):
    expected = EXPECTED[name]
    panel = read(FILES / name, **expected["options"])
    days = panel.local_times()[~np.isnan(panel.y)].astype("datetime64[D]")
    found = {"series": len(panel), "rows": len(days), "first": str(days.min())}
    found |= {"last": str(days.max()), "sum": pytest.approx(np.nansum(panel.y))}
    assert found == {key: expected[key] for key in found}
    assert "no gaps" in panel.description


def test_years_that_only_count_are_refused_with_a_cure_that_works(read_text):
    text = (FILES / "year_counter_and_month.csv").read_text()
    with pytest.raises(InputError, match="write the years in full, like 2001-01"):
        read_text(text)
    panel = read_text(re.sub(r'"(\d-)', r'"200\1', text))
    assert (panel.periods[0], panel.y.sum()) == (12, 9639)


@pytest.mark.parametrize(
    ("header", "row", "times"),
    [
        ("MTU,Load", "{t:%d/%m/%Y %H:%M:%S} - {u:%d/%m/%Y %H:%M:%S} (CET),{y}", HOURS),
        ("Slot,Load", "{t:%d.%m.%Y %H:%M}-{u:%H:%M},{y}", HOURS),
        ("Slot,Load", "{t:%Y-%m-%dT%H:%MZ}/{u:%Y-%m-%dT%H:%MZ},{y}", HOURS),
        ("Span,Load", "{t:%Y-%m-%d} to {u:%Y-%m-%d},{y}", DAYS),
        ("Span,Load", "{t:%Y%m%d}-{u:%Y%m%d},{y}", DAYS),
        ("Date;Hours;Load", "{t:%d.%m.%Y};{t:%H} - {u:%H};{y}", HOURS),
        ("Datum;Anfang;Ende;Load", "{t:%d.%m.%Y};{t:%H:%M};{u:%H:%M};{y}", HOURS),
        ("STATION_ID;MESS_DATUM;Load", "44;{t:%Y%m%d%H%M};{y}", HOURS),
        ("STN,YYYYMMDD,HH,T", "260,{t:%Y%m%d},{t.hour},{y}", HOURS),
        ("when,Load", "{t:%Y%m%d:%H%M},{y}", HOURS),
        ("when,Load", "{t:%Y%m%dT%H%M%S},{y}", HOURS),
        ("when,Load", "{t:%Y-%m-%d %H},{y}", HOURS),
        ("YEAR,MO,DY,HR,T2M", "{t.year},{t.month},{t.day},{t.hour},{y}", HOURS),
        ("Year,Day of year,Hour,Load", "{t.year},{t.day_of_year},{t.hour},{y}", HOURS),
        ("year,day,flow", "{t.year},{t.day_of_year},{y}", DAYS),
        ("date,flow", "{t:%Y%j},{y}", DAYS),
        ("fiscal_year,period,revenue", "{t.year},{t.month},{y}", MONTHS),
        ("FiscalYear,FiscalPeriod,Net", "FY{t:%y},P{t:%m},{y}", MONTHS),
        ("fiscal_year,period,revenue", "{t.year},{t.quarter},{y}", QUARTERS),
        ("Period,Net", "FY{t:%Y} P{t:%m},{y}", MONTHS),
        ("Monat;Berichtsjahr;Wert", "{t.month};{t.year};{y}", MONTHS),
        (";;GDP", "{t.year};{t.quarter}. Quartal;{y}", QUARTERS),
        ("# note, here\n" * 70 + "# year month mean", " {t.year} {t.month:3} {y}", MONTHS),
        ("open_time,price", "{t.value},{y}", HOURS),
        ("unix,date,symbol,px", "{t.value},{t},BTC,{y}", HOURS),
        ("date,year,month,weekday,kwh", "{t},{t.year},{t.month},{t.day_of_week},{y}", DAYS),
        ("date,target,turnover", "{t},yes,{y}", DAYS),
        ("Date,Close/Last,Volume,Open,High", "{t:%m/%d/%Y},${y},12 lots,$1,$2", DAYS),
        ("Month,Rate", "{t:%Y-%m},{y}(P)", MONTHS),
        ('"Datum;Wert"', '"{t:%d.%m.%Y};{y},0"', DAYS),
        ("Name,Rate of X\nUnit:,Percent\nMultiplier:,1\nTime Period,RIFX", "{t:%F},{y}", DAYS),
    ],
)
def test_times_and_values_are_found_however_a_publisher_lays_them_out(
    header, row, times, read_text
):
    panel = read_text(lines(header, row.replace("%F", "%Y-%m-%d"), times))
    assert (list(panel.ds), panel.warnings) == (list(times), ())
    assert list(panel.y) == list(range(100, 100 + len(times)))


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (lines("Date,Hours", "{t},{t.month}", DAYS), ["Hours"]),
        (lines("Date,HE,HH,MO", "{t},{t.month},7,{t.month}", DAYS), ["HE", "HH", "MO"]),
        ("Year,Period,Value\n2019,A01,5\n2020,A01,6\n2021,A01,7\n", ["A01"]),
        (lines("date,room,kwh", "{t},1B,{y}\n{t},101b,{y}", DAYS), ["101b", "1B"]),
    ],
)
def test_series_that_only_resemble_times_or_marked_numbers_are_kept(text, ids, read_text):
    assert list(read_text(text).ids) == ids


def test_a_year_may_stand_only_beside_its_first_month(read_text):
    text = re.sub(r"\d{4},(?!Jan)", ",", lines("Year,Month,Net", "{t.year},{t:%B},{y}", MONTHS))
    assert list(read_text(text).ds) == list(MONTHS)


def test_thirteen_periods_make_a_season_and_a_thirteenth_month_is_the_year(read_text):
    rows = "".join(f"\n{year},M{period:02},1" for year in (2020, 2021) for period in range(1, 14))
    panel = read_text("Year,Period,Value" + rows.replace("M", ""))
    assert (len(panel.y), panel.periods[0]) == (26, 13)
    panel = read_text("Year,Period,Value" + rows)
    assert (len(panel.y), panel.periods[0]) == (24, 12)
    assert "yearly rows" in panel.warnings[0]


def test_stacked_frequencies_give_the_one_asked_for():
    path = FILES / "years_quarters_months_stacked.csv"
    assert list(read(path, frequency="yearly").y) == [2.5, 3.1]
    assert read(path, frequency="quarterly").y.sum() == pytest.approx(24.5)


@pytest.mark.parametrize(
    ("text", "first", "values"),
    [
        (
            "     Qtr1 Qtr2 Qtr3 Qtr4\n1960            1    2\n1961    3    4    5     \n",
            "1960-07",
            5,
        ),
        ("     Jan Feb Mar Apr\n2001           1   2\n", "2001-03", 2),
        ("Year,1,2,3,4,5,6,7,8,9,10,11,12\n2001,,,,,,,,,,1,2,3\n2002,4,5,6,7,8,9\n", "2001-10", 9),
    ],
)
def test_a_row_per_year_may_begin_late(text, first, values, read_text):
    panel = read_text(text)
    assert (str(panel.ds[0])[:7], list(panel.y)) == (first, list(range(1, values + 1)))


@pytest.mark.parametrize(
    "header",
    [
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,",
        ",A,,B,\nDate,Open,Close,Open,Close",
    ],
)
def test_a_stacked_header_gives_a_series_for_each_name(header, read_text):
    text = lines(header, "{t},1,2,3,4", DAYS)
    for options, values in (({}, [2, 4]), ({"value": "Open"}, [1, 3])):
        panel = read_text(text, **options)
        assert (list(panel.ids), list(panel.y[::60])) == (["A", "B"], values)


def test_tables_below_each_other_are_series_or_pages_or_refused(read_text):
    def table(title, times, name="Units"):
        return lines(f"{title}\nDate,{name}", "{t},{y}", times) + "\n"

    assert list(read_text(table("Leeds", DAYS) + table("York", DAYS)).ids) == ["Leeds", "York"]
    assert list(read_text(table("Page 1", DAYS[:9]) + table("Page 2", DAYS[9:])).ds) == list(DAYS)
    with pytest.raises(InputError, match="a second table, with other columns, begins in row 65"):
        read_text(table("Units", DAYS) + table("Visits", DAYS, "Visits"))


def test_other_columns_settle_the_decimal_mark(read_text):
    assert (
        read_text(lines("Tag\tStück\tAnteil", "{t}\t{y}.125\t1,5 %", DAYS), value="Stück").y[0]
        == 100125
    )
    with pytest.raises(InputError, match="decimals or thousands"):
        read_text(lines("Datum,Kurs", '{t:%d.%m.%Y},"4,{y}"', DAYS))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("Date,Settlement Period,ND", "{t:%Y-%m-%d},{hour},{y}", HOURS), "part of the time"),
        (
            "Year,Season,Net\n"
            + "".join(
                f"{y},{s},1\n" for y in range(2010, 2015) for s in ("Winter", "Spring", "Fall")
            ),
            "part of the time",
        ),
        (
            "fiscal_year,month,Net\n"
            + "".join(f"{t.year},{t + 3 * MONTHS.freq:%b},1\n" for t in MONTHS),
            "seem to be fiscal",
        ),
    ],
)
def test_a_part_of_the_time_is_not_taken_for_an_id_or_put_out_of_turn(text, message, read_text):
    with pytest.raises(InputError, match=message):
        read_text(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (lines("Span,Visits", '"{t:%b %d} - {u:%b %d, %Y}",{y}', DAYS), "looks like times"),
        ("Month,2019,2020\n" + "".join(f"{t:%b},1,2\n" for t in MONTHS[:12]), "parts of a time"),
        (lines("Date" + "".join(f",H{n}" for n in range(24)), "{t}" + ",5" * 24, DAYS), "parts of"),
        (lines("date,y", "{t},{t.value}", DAYS), "timestamps"),
        (lines("date,y", "{t},{y}", DAYS).replace(",105", ",-999"), "-999 lies far below"),
    ],
)
def test_an_implausible_reading_has_a_warning(text, warning, read_text):
    assert warning in " ".join(read_text(text).warnings)


def test_a_formula_with_no_saved_value_is_refused_only_where_it_is_used(tmp_path):
    book = openpyxl.Workbook()
    for row in [["date", "units", "margin"], *([day, 5, "=2*3"] for day in DAYS)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert set(read(tmp_path / "a.xlsx").y) == {5}
    with pytest.raises(InputError, match="row 2, column 'margin' is a formula with no saved value"):
        read(tmp_path / "a.xlsx", value="margin")


def test_a_csv_files_lines_in_a_sheets_first_column_are_split(tmp_path):
    book = openpyxl.Workbook()
    for line in lines("date,units", "{t},{y}", DAYS).splitlines():
        book.active.append([line])
    book.save(tmp_path / "a.xlsx")
    assert list(read(tmp_path / "a.xlsx").y) == list(range(100, 160))
