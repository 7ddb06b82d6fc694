"""`Ridge` on series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model
from support import real_data

import tsbench
from tsbench import Cutoffs, Experiment, FitError, InputError, read
from tsbench.models import Ridge
from tsbench.models.regression.ridge import model

RNG = np.random.default_rng


def hourly(times):
    """A peak at 8 on the local clock, on working days only."""
    return (
        100.0
        + 10 * np.sin(times.hour * np.pi / 12)
        + 30 * (times.hour == 8) * (times.day_of_week < 5)
    )


def noisy(truth, sd=1.0):
    return np.asarray(truth) + RNG(1).normal(0, sd, len(truth))


def test_one_fit_equals_scikit_learns_and_so_do_its_leave_one_out_errors(monkeypatch):
    monkeypatch.setattr(model, "PENALTIES", np.array([3.0]))
    x = RNG(0).normal(size=(40, 5))
    y, weight = noisy(x @ np.arange(5)), 0.5 ** (np.arange(40)[::-1] / 15)
    intercept, weights, errors = model._ridge(x.T, y, 15)
    whole = linear_model.Ridge(3.0).fit(x, y, weight)
    np.testing.assert_allclose([intercept, *weights], [whole.intercept_, *whole.coef_])
    without_last = linear_model.Ridge(3.0).fit(x[:-1], y[:-1], weight[:-1])
    assert errors[-1] == pytest.approx(y[-1] - without_last.predict(x[-1:])[0])


@pytest.mark.parametrize(("period", "is_dated"), [(24, True), (24, False), (168, True), (1, True)])
def test_it_finds_the_day_and_the_week_in_hourly_data(period, is_dated):
    times = pd.date_range("2021-01-04", periods=24 * 115, freq="h")
    truth, n = hourly(times).to_numpy(), 24 * 112 + 11  # up to a Monday morning
    past, future = (times[:n], times[n:]) if is_dated else (None, None)
    fitted = Ridge().fit(noisy(truth[:n]), period, dates=past)
    assert fitted.spec == "Ridge[24, 168]"
    assert np.abs(fitted.forecast(61, dates=future).yhat - truth[n:]).max() < 4


def test_the_morning_peak_stays_on_the_local_clock_when_it_is_put_forward():
    times = pd.date_range("2020-09-01", "2021-03-29 23:00", freq="h", tz="Europe/Berlin")
    truth, n = hourly(times).to_numpy(), len(times) - 48
    yhat = Ridge().fit(noisy(truth[:n]), 24, dates=times[:n]).forecast(48, dates=times[n:]).yhat
    assert np.abs(yhat - truth[n:]).max() < 5


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_year_ahead_follows_the_year_with_few_regressions(is_dated):
    time, days = np.arange(1865), pd.date_range("2015-01-01", periods=1865)
    truth = 100 + 20 * np.sin(2 * np.pi * time / 365.25) + 8 * (time % 7 == 2)
    past, future = (days[:1500], days[1500:]) if is_dated else (None, None)
    fitted = Ridge().fit(noisy(truth[:1500]), 7, dates=past)
    assert np.abs(fitted.forecast(365, dates=future).yhat - truth[1500:]).mean() < 1.5
    assert len(fitted._regressions) <= 1 + 7 * (16 + 8 + 5)  # 16 weeks, then every 2nd and 4th


def test_a_known_regressors_effect_may_bend():
    degrees = RNG(0).uniform(0, 36, 603)
    degrees[600:] = 3, 18, 33
    truth = 100 + 2 * np.abs(degrees - 18)
    fitted = Ridge().fit(noisy(truth[:600]), 7, known={"degrees": degrees[:600]})
    yhat = fitted.forecast(3, known={"degrees": degrees[600:]}).yhat
    np.testing.assert_allclose(yhat, truth[600:], atol=4)


def test_an_observed_regressor_enters_by_its_past():
    visits = RNG(0).normal(size=302)
    visits[300] = 2
    y = noisy(50 + 5 * visits[:300], 0.3)
    yhat = Ridge().fit(y, observed={"visits": visits[1:301]}).forecast(2).yhat
    np.testing.assert_allclose(yhat, [60, 50], atol=2)


def test_each_holiday_has_its_own_effect(tmp_path):
    days = pd.date_range("2013-01-01", "2020-01-03")
    dates = days.strftime("%m-%d")
    truth = 100.0 - 40 * (dates == "12-25") + 20 * (dates == "01-01")
    data = read(pd.DataFrame({"ds": days, "y": noisy(truth)}), holidays="DE")
    experiment = Experiment(data, {"ridge": Ridge()}, {"at": Cutoffs(["2019-12-22"], 12)})
    rows = tsbench.run(experiment, workers=0, out=tmp_path).forecasts
    np.testing.assert_allclose(rows["yhat"], truth[-12:], atol=10)


@pytest.mark.parametrize("size", [np.ones(48), np.linspace(1, 3, 48)], ids=["flag", "number"])
def test_one_event_in_the_window_is_not_extrapolated_wildly(size):
    times, n = pd.date_range("2021-01-06", periods=24 * 30, freq="h"), 24 * 29
    event = np.concatenate([np.zeros(24 * 28), size])  # the last day, and the one to forecast
    weather = np.convolve(RNG(0).normal(size=len(times) + 11), np.ones(12), "valid")
    # Its effect varies through the day, and the regression must not fit that with its averages.
    y = hourly(times).to_numpy() + weather - event * (15 + 10 * np.sin(times.hour * np.pi / 8))
    fitted = Ridge().fit(y[:n], 24, known={"event": event[:n]}, dates=times[:n])
    yhat = fitted.forecast(24, known={"event": event[n:]}, dates=times[n:]).yhat
    assert y[:n].min() - 10 < yhat.min() < yhat.max() < y[:n].max()


def test_christmas_day_alone_teaches_little_about_boxing_day():
    frame = pd.read_parquet(real_data("vic_elec.parquet")).set_index("ds")
    past, day = frame["2014-11-27":"2014-12-25"], frame["2014-12-26":"2014-12-26"]
    known = ["temperature", "holiday"]
    fitted = Ridge().fit(past["y"], 48, known=dict(past[known]), dates=past.index)
    yhat = fitted.forecast(48, known=dict(day[known]), dates=day.index).yhat
    assert np.abs(yhat - day["y"]).mean() < 350
    assert yhat.max() < past["y"].max()


def test_an_observed_regressor_that_moved_once_is_dropped_and_named():
    fitted = Ridge().fit(RNG(0).normal(size=90), observed={"strike": np.arange(90) == 50})
    assert "'strike' is dropped: it varies too rarely" in fitted.decisions[-1].conclusion


def test_gaps_in_the_series_and_its_regressor_barely_matter():
    price, time = RNG(0).uniform(1, 2, 507), np.arange(507)
    truth = 100 - 10 * price + 8 * (time % 7 == 2)
    y, seen = noisy(truth[:500], 0.5), price[:500].copy()
    y[RNG(2).random(500) < 0.2] = y[:9] = y[-3:] = seen[[0, 70, 71]] = np.nan
    yhat = Ridge().fit(y, 7, known={"price": seen}).forecast(7, known={"price": price[500:]}).yhat
    np.testing.assert_allclose(yhat, truth[500:], atol=1.5)


def test_intervals_cover_a_random_walk_at_near_and_far_steps():
    hits = []
    for seed in range(100):
        y = RNG(seed).normal(size=308).cumsum()
        forecast = Ridge().fit(y[:300]).forecast(8)
        hits.append(
            [(forecast.lower[p] < y[300:]) & (y[300:] < forecast.upper[p]) for p in (80, 95)]
        )
    np.testing.assert_allclose(np.mean(hits, axis=(0, 2)), [0.8, 0.95], atol=0.06)


def test_history_beyond_the_cap_is_not_read():
    y = RNG(0).normal(size=model.MOST_ROWS + 500)
    whole, cut = (Ridge().fit(each, 7).forecast(2) for each in (y, y[500:]))
    np.testing.assert_array_equal(whole.upper[95], cut.upper[95])


def test_counts_get_no_negative_bound():
    forecast = Ridge().fit(RNG(0).poisson(0.3, 200), 7).forecast(7)
    assert forecast.lower[95].min() == 0 < forecast.upper[95].min()


def test_a_constant_regressor_is_dropped_and_named():
    fitted = Ridge().fit(RNG(0).normal(size=60), known={"flat": np.ones(60)})
    assert "'flat' is dropped" in fitted.decisions[-1].conclusion
    assert np.isfinite(fitted.forecast(2).yhat).all()


def test_what_is_missing_is_named():
    y = RNG(0).normal(size=60)
    with pytest.raises(
        FitError, match=f"at least {model.MIN_POINTS} points, and the window has 20"
    ):
        Ridge().fit(y[:20])
    with pytest.raises(FitError, match="no regressor 'price'"):
        Ridge(regressors="price").fit(y)
    with pytest.raises(InputError, match="future values of 'price'"):
        Ridge().fit(y, known={"price": y[::-1]}).forecast(2)
