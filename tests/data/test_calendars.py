import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tsbench import read
from tsbench.errors import InputError


def on(times, **options):
    return read(pd.Series(np.arange(len(times), dtype=float), index=times), **options)


def file_of(times, name="date"):
    return "\n".join([f"{name},y", *(f'"{time}",{n}' for n, time in enumerate(times))])


def local(panel):
    return list(panel.calendar.to_pandas(panel.ds))


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    ("offset", "frequency", "period"),
    [
        ("MS", "monthly", 12),
        ("ME", "monthly", 12),
        (pd.DateOffset(months=1), "monthly", 12),
        ("BME", "monthly", 12),
        ("BMS", "monthly", 12),
        ("SMS", "2 times a month", 24),
        ("QE", "quarterly", 4),
        ("QS-FEB", "quarterly", 4),
        ("YE-JUN", "yearly", 1),
        ("W-THU", "weekly", 52),
        ("2W", "every 2 weeks", 26),
        ("4W", "every 4 weeks", 13),
        ("D", "daily", 7),
        ("B", "weekdays", 5),
        (pd.offsets.CustomBusinessDay(weekmask="1111110"), "Mon/Tue/Wed/Thu/Fri/Sat", 6),
        ("h", "hourly", 24),
        ("6h", "every 6 hours", 4),
        ("bh", "8 times a day on weekdays", 8),
        ("15min", "every 15 minutes", 96),
        ("min", "every minute", 60),
    ],
)
def test_the_anchor_is_kept_in_gaps_and_future_dates(offset, frequency, period, zone):
    times = pd.date_range("1990-02-15", periods=130, freq=offset, tz=zone)
    gap = list(range(40, 50)) if frequency.endswith(("days", "Sat")) and period != 8 else [40]
    panel = on(times[:100].delete(gap))
    calendar = panel.calendar
    assert (calendar.frequency, calendar.period) == (frequency, period)
    assert local(panel) == list(times[:100])
    assert list(np.flatnonzero(np.isnan(panel.y))) == gap
    assert list(calendar.to_pandas(calendar.future(panel.ds[-1], 30))) == list(times[100:])
    assert pickle.loads(pickle.dumps(calendar)) == calendar


def test_the_thirtieth_returns_after_february():
    panel = on(pd.to_datetime(["2020-11-30", "2020-12-30", "2021-01-30", "2021-02-28"]))
    assert str(panel.calendar.future(panel.ds[-1], 1)[0]).startswith("2021-03-30")


def test_a_holiday_is_a_gap_so_that_every_weekday_keeps_its_place():
    days = pd.bdate_range("2020-01-06", periods=60)
    panel = read(pd.Series(np.tile([50.0, 60, 70, 80, 120], 12), days).drop(days[[12, 32, 33]]))
    assert (panel.calendar.frequency, panel.periods[0]) == ("weekdays", 5)
    assert local(panel) == list(days)
    assert list(np.flatnonzero(np.isnan(panel.y))) == [12, 32, 33]
    assert set(panel.y[::5]) == {50}


def test_trading_days_have_no_holidays_but_a_day_that_one_series_lacks_is_a_gap():
    days = pd.bdate_range("2020-01-02", periods=60).delete([12, 32, 33])
    frame = pd.DataFrame({"unique_id": ["a"] * 57 + ["b"] * 57, "ds": [*days, *days], "y": 1.0})
    panel = read(frame.drop(70), frequency="trading days")
    assert (panel.calendar.frequency, panel.periods[0]) == ("trading days", 1)
    assert local(panel) == 2 * list(days)
    assert list(np.flatnonzero(np.isnan(panel.y))) == [70]


def test_one_saturday_session_does_not_open_every_weekend_or_shift_the_week():
    weekdays = pd.bdate_range("2020-01-02", periods=100)
    days = weekdays.union([pd.Timestamp("2020-02-01")])
    assert local(on(days)) == list(weekdays)
    assert "2020-02-01 are left out" in on(days).warnings[0]
    assert local(on(days, frequency="trading days")) == list(days)


def test_a_weekend_absent_from_daily_data_is_a_gap():
    days = pd.date_range("2020-01-01", periods=40)
    assert local(on(days.delete([3, 4]))) == list(days)


def test_a_weekly_close_moved_by_a_holiday_stays_in_its_week():
    fridays = pd.date_range("2020-03-06", periods=6, freq="7D")
    panel = on(fridays[:-1].union([pd.Timestamp("2020-04-09")]))
    assert (panel.calendar.frequency, len(panel.y)) == ("weekly", 6)
    assert str(panel.calendar.future(panel.ds[-1], 1)[0]).startswith("2020-04-17")


def test_each_series_keeps_its_own_weekday_start_and_end(read_text, contents):
    text = "id,ds,y\na,2020-01-06,1\na,2020-01-13,2\nb,2020-01-09,3\nb,2020-01-16,4\nb,2020-01-30,5"
    assert contents(read_text(text)) == {
        "a": {"2020-01-06": 1, "2020-01-13": 2},
        "b": {"2020-01-09": 3, "2020-01-16": 4, "2020-01-23": None, "2020-01-30": 5},
    }


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("direction", [1, -1])
def test_hours_across_a_clock_change_need_a_zone_or_offsets(start, direction, read_text):
    hours = pd.date_range(start, periods=100, freq="h", tz="Europe/Berlin")
    naive = file_of(hours.tz_localize(None)[::direction])
    for panel in read_text(file_of(hours[::direction])), read_text(naive, timezone="Europe/Berlin"):
        assert local(panel) == list(hours)
        assert list(panel.y) == list(range(100))[::direction]
    with pytest.raises(
        InputError, match=r"02:00:00 is (absent|repeated).*clock change.*--timezone"
    ):
        read_text(naive)


def test_an_hour_that_the_given_zone_skips_is_refused():
    with pytest.raises(InputError, match="clock change in Europe/Berlin skips"):
        on(pd.date_range("2021-03-28", periods=9, freq="h"), timezone="Europe/Berlin")


def test_local_midnights_with_changing_offsets_are_days(read_text):
    days = pd.date_range("2021-03-20", periods=20, tz="Europe/London")
    assert local(read_text(file_of(days))) == list(days.tz_localize(None))


def test_one_time_twice_is_refused_naming_series_time_rows_and_option(read_text):
    text = "id,ds,y\na,2020-01,1\na,2020-02,2\na,2020-03,3\na,2020-02,4\n"
    with pytest.raises(InputError, match=r"'a' has 2020-02-01 twice, in row 3 and row 5.*--aggreg"):
        read_text(text)
    for how, value in {"sum": 6, "mean": 3, "min": 2, "max": 4}.items():
        assert list(read_text(text, aggregate=how).y) == [1, value, 3]


def test_transactions_are_summed_to_a_given_frequency(read_text, contents):
    text = file_of(["2020-01-03 10:15", "2020-01-20 09:00", "2020-02-11 17:45", "2020-04-30 08:00"])
    with pytest.raises(InputError, match="--frequency"):
        read_text(text)
    assert contents(read_text(text, frequency="monthly", aggregate="sum")) == {
        "y": {"2020-01-01": 1, "2020-02-01": 2, "2020-03-01": None, "2020-04-01": 3}
    }
    assert list(read_text(text, frequency="irregular").y) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("spellings", "first", "frequency"),
    [
        ("2020|2021|2022", "2020-01-01", "yearly"),
        ("FY2020|FY2021|FY2022", "2020-01-01", "yearly"),
        ("2020Q4|2021Q1|2021Q2", "2020-10-01", "quarterly"),
        ("2020-Q4|2021-Q1|2021-Q2", "2020-10-01", "quarterly"),
        ("Q4 2020|Q1 2021|Q2 2021", "2020-10-01", "quarterly"),
        ("4Q20|1Q21|2Q21", "2020-10-01", "quarterly"),
        ("2020.75|2021|2021.25", "2020-10-01", "quarterly"),
        ("2020H2|2021H1|2021H2", "2020-07-01", "half-yearly"),
        ("Dec 2020|January 2021|Feb. 2021", "2020-12-01", "monthly"),
        ("Dez 2020|Jän 2021|février 2021", "2020-12-01", "monthly"),
        ("Dec-99|Jan-00|Feb-00", "1999-12-01", "monthly"),
        ("Nov-45|Dec-45|Jan-46", "1945-11-01", "monthly"),
        ("2020M12|2021M01|2021M2", "2020-12-01", "monthly"),
        ("202012|202101|202102", "2020-12-01", "monthly"),
        ("12/2020|1/2021|02/2021", "2020-12-01", "monthly"),
        ("2020.09|2020.1|2020.11", "2020-09-01", "monthly"),
        ("2020.917|2021|2021.083", "2020-12-01", "monthly"),
        ("2020年12月|2021年1月|2021年2月", "2020-12-01", "monthly"),
        ("2020-W52|2020-W53|2021-W01", "2020-12-21", "weekly"),
        ("202052|202053|202101", "2020-12-21", "weekly"),
        ("43831|43862|43891", "2020-01-01", "monthly"),
        ("43831.0|43831.041667|43831.083333", "2020-01-01", "hourly"),
        ("20200228|20200229|20200301", "2020-02-28", "daily"),
        ("1577836800|1577840400|1577844000", "2020-01-01", "hourly"),
        ("Friday, February 28th, 2020|29 Feb 2020|1-Mar-20", "2020-02-28", "daily"),
        ("1/31/2020 11:00 PM|2/1/2020 12:00 AM|2/1/2020 1:00 AM", "2020-01-31T23", "hourly"),
        ("2020-01-31 23:00|2020-01-31 24:00|2020-02-01 01:00", "2020-01-31T23", "hourly"),
        ("01.02.2020|01.03.2020|01.04.2020", "2020-02-01", "monthly"),
        ("11/02/20|12/02/20|13/02/20", "2020-02-11", "daily"),
    ],
)
def test_periods_are_read_however_they_are_spelt(spellings, first, frequency, read_text):
    panel = read_text(file_of(spellings.split("|")))
    assert (panel.ds[0], panel.calendar.frequency) == (np.datetime64(first), frequency)
    assert list(panel.y) == [0, 1, 2]


@pytest.mark.parametrize("steps", [range(1, 3001), range(-2, 5), range(10, 60, 10)])
def test_integers_that_are_not_plainly_dates_stay_integers(steps, read_text):
    panel = read_text(file_of(steps, "ds"))
    assert list(panel.ds) == list(steps)
    assert list(panel.calendar.future(panel.ds[-1], 1)) == [steps[-1] + steps.step]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m-%d-%y"])
@pytest.mark.parametrize("offset", ["MS", "QS", "D", "W"])
def test_day_and_month_are_settled_by_the_whole_column(form, offset, read_text):
    times = pd.date_range("2020-01-01", periods=14, freq=offset)
    assert local(read_text(file_of(times.strftime(form)))) == list(times)


def test_dates_regular_either_way_need_dayfirst(read_text):
    text = file_of(["01/02/2020", "01/03/2020", "01/04/2020"])
    with pytest.raises(InputError, match=r"dayfirst=True \(--dayfirst\)"):
        read_text(text)
    assert read_text(text, dayfirst=True).calendar.frequency == "monthly"
    assert read_text(text, dayfirst=False).calendar.frequency == "daily"


def test_dates_written_both_ways_are_refused(read_text):
    with pytest.raises(InputError, match=r"row 2.*day first.*row 3.*month first"):
        read_text(file_of(["13/01/2020", "01/14/2020", "15/01/2020"]))


@pytest.mark.parametrize("offset", ["min", "h", "D", "B", "MS"])
@pytest.mark.parametrize("stray", ["2204-01-01", "1900-01-01"])
def test_a_stray_year_is_refused_and_named(offset, stray):
    times = pd.date_range("2024-01-01", periods=50, freq=offset).append(pd.to_datetime([stray]))
    with pytest.raises(InputError, match=rf"{stray} \(row 50\)"):
        on(times)


def test_a_time_off_the_grid_is_refused_and_named():
    times = pd.date_range("2020-01-01", periods=24, freq="MS").union([pd.Timestamp("2020-06-17")])
    with pytest.raises(InputError, match=r"look monthly.*2020-06-17 \(row 6\)"):
        on(times)


@pytest.mark.parametrize(("fast", "slow"), [("MS", "QS"), ("D", "MS")])
def test_two_frequencies_in_one_table_are_refused(fast, slow):
    times = [pd.date_range("2020-01-01", periods=n, freq=f) for n, f in ((60, fast), (12, slow))]
    frame = pd.DataFrame({"id": ["a"] * 60 + ["b"] * 12, "ds": times[0].append(times[1]), "y": 1})
    with pytest.raises(InputError, match="series 'b' has a row only every"):
        read(frame)


@pytest.mark.parametrize("horizon", [10**12, 500_000])
def test_an_absurd_horizon_is_refused(horizon):
    panel = on(pd.date_range("2020-01-01", periods=5, freq="YS"))
    with pytest.raises(InputError, match="horizon"):
        panel.calendar.future(panel.ds[-1], horizon)


def test_a_users_date_is_located_in_the_calendars_zone():
    panel = on(pd.date_range("2021-07-01", periods=9, freq="h", tz="Europe/Berlin"))
    assert panel.calendar.locate("2021-07-01 03:00") == panel.ds[3]
    assert panel.calendar.locate("2021-07-01 03:00Z") == panel.ds[5]
    with pytest.raises(InputError, match="not a date"):
        panel.calendar.locate("soon")


def test_a_panel_is_unpickled_and_continued_without_pandas():
    panel = on(pd.date_range("2020-01-31", periods=5, freq="ME"))
    code = (
        "import pickle, sys; p = pickle.load(sys.stdin.buffer); p.calendar.future(p.ds[-1], 2);"
        "sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(panel), check=True)


def test_aggregating_does_not_hide_a_clock_change():
    hours = pd.date_range("2021-10-30", periods=99, freq="h", tz="Europe/Paris").tz_localize(None)
    with pytest.raises(InputError, match="clock change"):
        on(hours, aggregate="sum")


def test_days_of_utc_shown_in_another_zone_have_no_gaps():
    days = pd.date_range("2021-03-20 23:00", periods=300, tz="UTC").tz_convert("Europe/London")
    panel = on(days)
    assert (local(panel), panel.calendar.period) == (list(days), 7)
