"""Sums of sales and orders, fiscal calendars, and advice that works when it is followed."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tsbench import Experiment, Holdout, read, run
from tsbench.cli.flags import ReadFlags
from tsbench.errors import InputError
from tsbench.models import GARCH, SeasonalNaive

FILES = Path(__file__).parent / "files"
DAYS = pd.date_range("2023-01-01", periods=91)
ORDERS = pd.Series(2.0, DAYS[np.r_[0, np.sort(np.random.default_rng(0).integers(0, 91, 40)), 90]])
INVOICES = pd.Series(
    100.0, pd.to_datetime([f"2023{day:04}" for day in (131, 228, 401, 430, 531, 630)])
)


def hundreds(first, last, freq="D"):
    return pd.Series(100.0, pd.date_range(first, last, freq=freq))


@pytest.mark.parametrize(
    ("sales", "frequency", "sums", "left_out"),
    [
        (hundreds("2023-11-01", "2024-01-06"), "monthly", [3000, 3100], ["2024-01-01"]),
        (hundreds("2023-10-20", "2023-12-31"), "monthly", [3000, 3100], ["2023-10-01"]),
        (hundreds("2023-01-04", "2023-01-24"), "weekly", [700, 700], ["2023-01-02", "2023-01-23"]),
        (hundreds("2023-08-01", "2023-09-29", "B"), "monthly", [2300, 2100], []),
        (hundreds("2023-01-01", "2023-01-03 05:00", "h"), "daily", [2400, 2400], ["2023-01-03"]),
        (hundreds("2023-01-01", "2023-08-01", "MS"), "quarterly", [300, 300], ["2023-07-01"]),
    ],
)
def test_a_part_period_is_left_out_of_a_sum_and_named(sales, frequency, sums, left_out):
    panel = read(sales, frequency=frequency, aggregate="sum")
    assert list(panel.y) == sums
    assert re.findall(r"incomplete \w+ period, ([\d-]+)", panel.description) == left_out
    means = read(sales, frequency=frequency, aggregate="mean")
    assert len(means.y) == len(sums) + len(left_out)


def test_each_series_loses_its_own_part_periods_in_a_folder_too(tmp_path, contents):
    parts = {
        "old": hundreds("2023-01-01", "2023-04-06"),
        "new": hundreds("2023-02-20", "2023-04-06"),
    }
    frame = pd.concat(parts, names=["unique_id", "ds"]).reset_index(name="y")
    frame.to_parquet(tmp_path / "a.parquet")
    for source in frame, tmp_path:
        panel = read(source, frequency="monthly", aggregate="sum").collect()
        assert contents(panel) == {
            "new": {"2023-03-01": 3100},
            "old": {"2023-01-01": 3100, "2023-02-01": 2800, "2023-03-01": 3100},
        }
        assert "incomplete last period, 2023-04-01" in panel.description


def test_days_without_orders_are_zero_if_asked_and_otherwise_warned_of():
    panel = read(ORDERS, aggregate="sum", missing="zero")
    assert (panel.y.mean(), panel.warnings) == (pytest.approx(ORDERS.sum() / 91), ())
    assert 'missing="zero"' in read(ORDERS, aggregate="sum").warnings[0]
    assert read(ORDERS, aggregate="sum", missing="gap").warnings == ()


def test_an_invoice_booked_a_day_late_joins_the_next_month():
    panel = read(INVOICES, frequency="monthly", aggregate="sum", missing="zero")
    assert list(panel.y) == [100, 100, 0, 200, 100, 100]


@pytest.mark.parametrize(
    "times",
    [
        pd.Timestamp("2020-01-25") + pd.to_timedelta(np.cumsum([0] + [28, 35, 28] * 10), "D"),
        pd.date_range("2020", periods=31, freq="WOM-2TUE"),
        pd.date_range("2020", periods=31, freq=pd.offsets.LastWeekOfMonth(weekday=4)),
    ],
)
def test_months_of_whole_weeks_have_period_12_and_keep_their_pattern(times):
    panel = read(pd.Series(1.0, times[:25]))
    assert (list(panel.periods), len(panel.y)) == ([12], 25)
    assert list(panel.calendar.future(panel.ds[-1], 6)) == list(times[25:])


def test_weekdays_have_period_5_or_are_refused():
    sales = pd.Series(1.0, DAYS)
    for options in {}, {"frequency": "weekdays"}:
        panel = read(sales.where(DAYS.day_of_week < 5), **options)
        assert (panel.periods[0], len(panel.y), panel.y.sum()) == (5, 65, 65)
    assert read(sales[DAYS.day_of_week < 6]).periods[0] == 6
    with pytest.raises(InputError, match="weekdays would leave out 13 times that have values"):
        read(sales[DAYS.day_of_week < 6], frequency="weekdays")


def test_a_shop_with_no_sundays_has_gaps_there_and_the_other_keeps_its_own():
    shops = {"daily": pd.Series(1.0, DAYS), "shut": pd.Series(1.0, DAYS[DAYS.day_of_week < 6])}
    panel = read(pd.concat(shops, names=["store", "date"]))
    assert list(panel.periods) == [7, 7]
    assert list(pd.DatetimeIndex(panel.ds[np.isnan(panel.y)]).day_of_week) == [6] * 12


def test_order_lines_are_not_split_by_their_labels_unasked():
    options = {"value": "Sales", "frequency": "monthly", "aggregate": "sum"}
    with pytest.raises(InputError, match=r"'City', 'Region', 'Product ID'.*id=\[\] \(--total\)"):
        read(FILES / "order_lines_total.csv", **options)
    assert list(read(FILES / "order_lines_total.csv", id="Region", **options).ids) == [
        "East",
        "West",
    ]


def test_a_total_adds_up_all_series(read_text):
    assert list(read_text("date,a,b\n2020-01,1,2\n2020-02,3,4\n", id=[]).y) == [3, 7]


def test_the_flags_give_reads_arguments():
    flags = ReadFlags(total=True, static=["area"], missing="zero", holidays="US", clock="own")
    expected = {"static": ["area"], "missing": "zero", "holidays": "US", "clock": "own"}
    assert flags.given() == {"id": [], **expected}
    with pytest.raises(InputError, match="--total makes one series"):
        ReadFlags(total=True, id=["store"]).given()


def test_a_holiday_shifts_no_forecast_and_a_doubt_reaches_the_report(tmp_path):
    days = pd.bdate_range("2023-01-02", periods=60)
    sales = pd.Series(np.tile([50.0, 60, 70, 80, 120], 12), days).drop(days[52])
    sales[pd.Timestamp("2023-01-07")] = 9
    experiment = Experiment(sales, {"m": SeasonalNaive()}, {"last": Holdout(5)})
    results = run(experiment, workers=0, out=tmp_path)
    assert list(results.forecasts.yhat[:2]) == [50, 60]
    results.report(tmp_path / "report.html")
    assert "2023-01-07 are left out" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_garch_sees_the_same_returns_whether_holidays_are_gaps_or_taken_out():
    days = pd.bdate_range("2020-01-01", periods=300).delete(np.arange(20, 280, 30))
    returns = pd.Series(np.random.default_rng(0).standard_t(5, len(days)), days)
    gapped, closed = (
        GARCH().fit(read(returns, frequency=frequency).y) for frequency in (None, "trading days")
    )
    assert gapped.params == pytest.approx(closed.params)


def followed(source, options):
    """Read, giving the options that each message spells out, until it has no more to say."""
    for _ in range(5):
        try:
            panel = read(source, **options)
            advice = " ".join(panel.warnings)
        except InputError as error:
            panel, advice = None, str(error)
        assert not set(re.findall(r"\b([a-z]+)=", advice)) & set(options), advice
        spelt = re.findall(r'\b([a-z]+)=("[^"]*"|True|\[\])', advice)
        if not spelt:
            assert panel is not None, advice
            return panel
        options = options | {name: ast.literal_eval(value) for name, value in spelt[::-1]}
    raise AssertionError(advice)


@pytest.mark.parametrize(
    ("source", "options", "total"),
    [
        (FILES / "till_receipts.xlsx", {"value": "Total"}, 8372.79),
        (FILES / "till_receipts.xlsx", {"value": "Total", "aggregate": "sum"}, 8372.79),
        (FILES / "till_receipts.xlsx", {"value": "Total", "frequency": "daily"}, 8372.79),
        (FILES / "order_lines_total.csv", {"value": "Sales", "frequency": "monthly"}, 12487.12),
        (FILES / "years_quarters_months_stacked.csv", {}, 102.8),
        (ORDERS, {}, 84),
        (ORDERS, {"missing": "zero"}, 84),
        (INVOICES, {"frequency": "monthly"}, 600),
        (INVOICES, {"aggregate": "sum"}, 600),
        ("date,y\n01/02/2020,1\n01/03/2020,2\n01/04/2020,3", {}, 6),
        ("date;y\n2020-01;1.234\n2020-02;2.500", {}, 3.734),
        ("date,y\n" + "".join(f"2021-03-28 0{hour}:00,1\n" for hour in (0, 1, 3, 4, 5)), {}, 5),
        ("year,month,y\n2020,May,1\n2020,Jun,1\n2021,May,1\n2021,Jun,1", {"time": "year"}, 4),
    ],
)
def test_advice_works_when_followed_and_names_no_option_given(source, options, total, tmp_path):
    if isinstance(source, str):
        (tmp_path / "a.csv").write_text(source)
        source = tmp_path / "a.csv"
    assert np.nansum(followed(source, options).y) == pytest.approx(total)


def test_a_column_is_accepted_as_a_message_names_it(read_text):
    text = f'id,ds,"{"Long " * 60}\nname",b\na,1,1,2\nb,1,3,4\n'
    with pytest.raises(InputError, match="all hold numbers") as refusal:
        read_text(text)
    assert list(read_text(text, value=re.search("'(.*?)'", str(refusal.value))[1]).y) == [1, 3]


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.table]
)
def test_polars_and_arrow_are_read_like_pandas(convert, contents):
    frame = pd.DataFrame(
        {
            "store": pd.Categorical(["b"] * 5 + ["a"] * 5),
            "date": [*pd.date_range("2021-03-26", periods=5, tz="Europe/Paris")] * 2,
            "sales": [1, None, *range(8)],
            "sky": ["sun", "rain"] * 5,
        }
    )
    found, expected = read(convert(frame), known="sky"), read(frame, known="sky")
    assert (contents(found), found.categories) == (contents(expected), expected.categories)
    assert found.description == expected.description


def test_parts_whose_id_types_and_names_for_utc_differ_are_one_series(tmp_path):
    for number, (store, zone) in enumerate([(10**10, "UTC"), (1e10, "Etc/UTC")]):
        days = DAYS[3 * number :][:3].tz_localize(zone)
        pd.DataFrame({"store": store, "ds": days, "y": 1}).to_parquet(
            tmp_path / f"{number}.parquet"
        )
    panel = read(tmp_path).collect()
    assert (list(panel.ids), len(panel.y), panel.calendar.timezone) == (["10000000000"], 6, "UTC")


def test_an_id_is_the_same_however_its_accents_are_stored(read_text):
    assert list(read_text("unique_id,ds,y\nCaf\u00e9,1,1\nCafe\u0301,2,2\n").ids) == ["Caf\u00e9"]


def test_blanks_in_a_promotion_are_zero_and_the_description_says_so(read_text):
    panel = read_text("ds,y,promo\n1,5,\n2,9,1\n3,5,\n", known="promo")
    assert list(panel.known["promo"]) == [0, 1, 0]
    assert "took blanks in 'promo' for 0" in panel.description
