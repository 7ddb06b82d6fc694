"""SARIMA on windows with gaps, and on windows too short for the differences that rules choose."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tsbench import FitError
from tsbench.models import SARIMA, AutoSARIMA
from tsbench.models.arima.filter import ArimaFilter

RNG = np.random.default_rng


def conclusions(fitted, subject):
    return [each.conclusion for each in fitted.decisions if each.subject == subject]


def strongly_seasonal(length, period):
    return 10 * np.sin(2 * np.pi * np.arange(length) / period) + RNG(0).normal(size=length)


@pytest.mark.parametrize("share", [0.03, 0.6])
@pytest.mark.parametrize(("ma", "seasonal_ma"), [(-0.3, -0.2), (-0.97, -0.99)])
def test_many_gaps_are_skipped_exactly_whether_they_die_out_or_pile_up(share, ma, seasonal_ma):
    y = RNG(0).normal(size=600).cumsum()
    y[RNG(1).random(600) < share] = y[200:240] = y[1] = np.nan
    theta, delta = np.array([ma, 0, 0, seasonal_ma, ma * seasonal_ma]), np.array([1.0, 0, 0, 1, -1])
    means, variances = ArimaFilter.start(np.array([0.5]), theta, delta).take_in(y)[0].forecast(30)
    with warnings.catch_warnings(action="ignore"):
        model = SARIMAX(y, order=(1, 1, 1), seasonal_order=(0, 1, 1, 4), use_exact_diffuse=True)
        model.ssm.tolerance = 0
        expected = model.filter([0.5, ma, seasonal_ma, 1.0]).get_forecast(30)
    np.testing.assert_allclose(means, expected.predicted_mean, atol=1e-6)
    np.testing.assert_allclose(variances, expected.se_mean**2, rtol=1e-7)


def test_a_season_that_is_never_seen_takes_back_the_seasonal_difference():
    y = strongly_seasonal(130, 52)
    assert AutoSARIMA().fit(y, 52).seasonal_d == 1
    y[27::52] = np.nan
    fitted = AutoSARIMA().fit(y, 52)
    assert fitted.seasonal_d == 0
    assert conclusions(fitted, "seasonal_d") == [
        "D = 1: the seasonal strength is above 0.64",
        "D = 0 after all: only 51 of the 52 seasons have a value to difference",
    ]
    assert np.isfinite(fitted.forecast(52).upper[95]).all()
    with pytest.raises(FitError, match="use fewer differences"):  # this D is the user's
        AutoSARIMA(seasonal_d=1).fit(y, 52).forecast(8)


def test_differences_that_leave_too_few_values_are_taken_back():
    y = [1.0, np.nan, 9.0, np.nan, 25.5, 36.0]
    fitted = AutoSARIMA(d="variance").fit(y)
    assert fitted.d == 1
    assert conclusions(fitted, "d")[-1].startswith("d = 1 after all: d = 2 and D = 0 leave 2 of 4")
    with pytest.raises(FitError, match="d = 2 and D = 0 leave 2 of 4 values"):
        AutoSARIMA(d=2).fit(y)


@settings(max_examples=150)
@given(
    period=st.sampled_from([1, 2, 4, 12]),
    cycles=st.floats(1, 3.5),
    power=st.integers(0, 2),
    share=st.sampled_from([0, 0.2, 0.5]),
    seed=st.integers(0, 10**6),
)
def test_any_window_of_four_values_is_forecast(period, cycles, power, share, seed):
    length = 4 + int(cycles * period)
    y = strongly_seasonal(length, period) + np.arange(length) ** power
    y[RNG(seed).permutation(length)[: min(int(share * length), length - 4)]] = np.nan
    forecast = AutoSARIMA().fit(y, period).forecast(2 * period)
    assert np.isfinite([forecast.lower[95], forecast.upper[95]]).all()


def test_an_update_through_gaps_does_not_depend_on_its_batches():
    y = strongly_seasonal(300, 4)
    y[RNG(1).random(300) < 0.4] = np.nan
    stepped = fitted = SARIMA((1, 0, 1), (0, 1, 1)).fit(y[:100], 4)
    for part in np.array_split(y[100:], 27):
        stepped = stepped.update(part)
    whole = fitted.update(y[100:]).forecast(9)
    np.testing.assert_array_equal(stepped.forecast(9).upper[95], whole.upper[95])
