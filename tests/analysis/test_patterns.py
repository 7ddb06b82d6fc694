"""Correlograms, periods, decompositions and outliers."""

import numpy as np
import pytest
from statsmodels.tsa import seasonal, stattools
from support import AS_TUPLES, series

from tsbench import FitError, analysis, datasets
from tsbench.analysis import ArimaProcess

AIRLINE = series("air_passengers")[0]
AIRLINE_MODEL = ArimaProcess(d=1, ma=[-0.4], seasonal_d=1, seasonal_ma=[-0.6], period=12)


def wave(length, period):
    return 10 * np.sin(np.arange(length) * 2 * np.pi / period)


def noise(length):
    return np.random.default_rng(0).normal(size=length)


def places(y, period=1):
    return [(found.position, found.kind) for found in analysis.find_outliers(y, period)]


def test_the_correlogram_and_its_bands_equal_those_of_statsmodels():
    found = analysis.correlogram(AIRLINE, 30)
    acf, limits = stattools.acf(AIRLINE, nlags=30, alpha=0.05, **AS_TUPLES)
    assert found.acf == pytest.approx(acf[1:])
    assert found.acf_band == pytest.approx((limits[:, 1] - acf)[1:])
    assert found.pacf == pytest.approx(stattools.pacf(AIRLINE, 30, "ldb")[1:])


def test_the_acf_with_gaps_equals_that_of_statsmodels():
    y = series("presidents")[0]
    expected = stattools.acf(y, nlags=10, missing="conservative")[1:]
    assert analysis.correlogram(y, 10).acf == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["air_passengers", "us_accidental_deaths", "uk_gas", "nile", "lake_huron", "www_usage"]
)
def test_the_period_of_a_classic_series_is_found(name):
    y, period = series(name)
    assert analysis.find_period(y)[0] == period


@pytest.mark.parametrize(("period", "length"), [(2, 40), (7, 70), (52, 260), (365, 1200)])
def test_a_short_or_long_period_is_found_under_trend_and_noise(period, length):
    time = np.arange(length)
    y = 10 * np.cos(time * 2 * np.pi / period) + 2 * noise(length) + 0.02 * time
    assert analysis.find_period(y)[0] == period


@pytest.mark.parametrize("process", [ArimaProcess(d=1), ArimaProcess(ar=[1.3, -0.7])])
def test_wandering_and_pseudo_cycles_are_seldom_taken_for_a_season(process):
    assert sum(analysis.find_period(process.simulate(150, seed))[0] > 1 for seed in range(40)) <= 2


def test_stl_equals_that_of_statsmodels_with_the_settings_of_r():
    jumps = {"seasonal_jump": 2, "trend_jump": 3, "low_pass_jump": 2}
    model = seasonal.STL(AIRLINE, 12, seasonal=11, trend=21, low_pass=13, seasonal_deg=0, **jumps)
    expected, found = model.fit(inner_iter=2, outer_iter=0), analysis.decompose(AIRLINE, 12)
    assert found.trend == pytest.approx(expected.trend)
    assert found.seasons[12] == pytest.approx(expected.seasonal)
    assert found.remainder == pytest.approx(expected.resid)


def test_mstl_equals_that_of_statsmodels_with_the_settings_of_r():
    jumps = {"seasonal_jump": 2, "trend_jump": 3, "low_pass_jump": 2}
    y, periods = wave(300, 12) + wave(300, 14) + noise(300), (12, 14)  # these share their jumps
    settings = {"seasonal_deg": 0, "inner_iter": 2, "outer_iter": 0} | jumps
    expected = seasonal.MSTL(y, periods=periods, stl_kwargs=settings).fit()
    found = analysis.decompose(y, periods)
    assert found.trend == pytest.approx(expected.trend)
    assert np.column_stack(list(found.seasons.values())) == pytest.approx(expected.seasonal)


@pytest.mark.parametrize("kind", ["add", "mul"])
@pytest.mark.parametrize("period", [12, 7])
def test_classical_decomposition_equals_that_of_statsmodels(kind, period):
    expected = seasonal.seasonal_decompose(AIRLINE, kind, period=period)
    found = analysis.decompose(AIRLINE, period, method="classical", seasonal=kind)
    np.testing.assert_allclose(found.trend, expected.trend)
    np.testing.assert_allclose(found.seasons[period], expected.seasonal)
    np.testing.assert_allclose(found.remainder, expected.resid)


def test_a_decomposition_of_under_two_cycles_is_refused():
    with pytest.raises(FitError, match="two cycles"):
        analysis.decompose(AIRLINE[:19], 12)


def test_the_niles_fall_in_1899_is_found_at_its_known_size():
    (shift,) = [x for x in analysis.find_outliers(series("nile")[0]) if x.kind == "level shift"]
    assert 1871 + shift.position == 1899
    assert shift.size == pytest.approx(-250, abs=50)


def test_the_seat_belt_law_is_found_as_a_level_shift():
    panel = datasets.seatbelts()
    assert (panel.known["law"].argmax(), "level shift") in places(np.log(panel.y), 12)


@pytest.mark.parametrize("position", [0, 5, 70, 143])
def test_a_planted_outlier_is_found_anywhere_in_a_seasonal_series_with_gaps(position):
    y = AIRLINE_MODEL.simulate(144, seed=1)
    y[position] += 10
    y[[30, 71]] = np.nan
    assert places(y, 12) == [(position, "outlier")]


def test_a_series_longer_than_one_window_is_scanned_throughout():
    y = ArimaProcess(ar=[0.5]).simulate(1100, seed=0)
    y[[399, 1099]] += 9
    y[600:] -= 9
    clear = [found[:2] for found in analysis.find_outliers(y) if abs(found.statistic) > 5]
    assert clear == [(399, "outlier"), (600, "level shift"), (1099, "outlier")]


def test_one_spike_on_a_constant_is_found_at_its_exact_size():
    (found,) = analysis.find_outliers(np.where(np.arange(31) == 17, 2.0, 400.0))
    assert found[:3] == (17, "outlier", pytest.approx(-398))


@pytest.mark.parametrize("process", [ArimaProcess(), ArimaProcess(d=1), AIRLINE_MODEL])
def test_clean_series_are_seldom_flagged(process):
    flagged = [bool(places(process.simulate(72, seed), process.period)) for seed in range(40)]
    assert sum(flagged) <= 6  # at a rate of 5%, more would happen once in 300 times
