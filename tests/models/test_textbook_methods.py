"""Box-Jenkins methods as textbooks teach them, against statsmodels, SciPy and plain formulas."""

import numpy as np
import pytest
from scipy import linalg, optimize, stats
from statsmodels.tsa import api as tsa
from statsmodels.tsa.arima_process import arma_acovf

from tsbench import InputError
from tsbench.analysis import ArimaProcess, correlogram, residual_tests
from tsbench.models import SARIMA, VAR, Naive

pytestmark = pytest.mark.filterwarnings("ignore")
ARMA = ArimaProcess(ar=[0.6], ma=[0.3], intercept=5).simulate(80, seed=1)


def test_a_constant_after_two_differences_is_a_quadratic_trend():
    y = np.cumsum(np.cumsum(ARMA))
    fitted = SARIMA((1, 2, 0), constant=True).fit(y)
    theirs = tsa.ARIMA(np.diff(y, 2), order=(1, 0, 0)).fit()
    assert fitted.spec == "ARIMA(1,2,0) with quadratic trend"
    assert 2 * fitted.params["time^2"] == pytest.approx(theirs.params[0], rel=1e-3)
    expected = y[-1] + np.cumsum(y[-1] - y[-2] + np.cumsum(theirs.forecast(6)))
    assert fitted.forecast(6).yhat == pytest.approx(expected, abs=0.01)
    assert fitted.process.forecast(y, 6).yhat == pytest.approx(fitted.forecast(6).yhat)
    with pytest.raises(InputError, match="at most 2"):
        SARIMA((0, 2, 1), (0, 1, 0), constant=True)


def test_unconditional_least_squares_minimises_the_quadratic_form():
    def sum_of_squares(terms):
        ar, ma, mean = terms
        covariance = linalg.toeplitz(arma_acovf([1, -ar], [1, ma], len(ARMA)))
        return (ARMA - mean) @ np.linalg.solve(covariance, ARMA - mean)

    best = optimize.minimize(sum_of_squares, [0.5, 0.2, 5], bounds=[(-0.9, 0.9)] * 2 + [(0, 9)])
    fitted = SARIMA((1, 0, 1), method="uls").fit(ARMA)
    assert list(fitted.params.values()) == pytest.approx(best.x, abs=1e-3)
    assert fitted.sigma2 == pytest.approx(best.fun / len(ARMA))


def test_autocovariances():
    assert correlogram(ARMA, 5).autocovariances == pytest.approx(tsa.acovf(ARMA, nlag=5))
    process = ArimaProcess(ar=[0.5], sigma2=3)
    assert process.autocovariances(2) == pytest.approx([4, 2, 1])


def test_one_var_forecasts_all_its_variables():
    other = np.roll(ARMA, 1) + np.random.default_rng(0).normal(size=len(ARMA))
    forecasts = VAR(2).fit(ARMA, observed={"x": other}).forecast_all(4, [95])
    data = np.column_stack([ARMA, other])
    expected = tsa.VAR(data).fit(2).forecast_interval(data[-2:], 4)
    got = [[it.yhat, it.lower[95], it.upper[95]] for it in (forecasts["y"], forecasts["x"])]
    assert np.transpose(got, (1, 2, 0)) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("groups", [2, 5])
def test_the_number_of_groups_for_equal_variance(groups):
    tests, parts = residual_tests(ARMA, groups=groups), np.array_split(ARMA, groups)
    assert tests["levene"].p_value == pytest.approx(stats.levene(*parts).pvalue)
    assert tests["bartlett"].p_value == pytest.approx(stats.bartlett(*parts).pvalue)


def test_the_random_walk_s_t_intervals():
    y = [100, 110, 108, 115, 119, 118, 125, 127, 125, 134, 140]
    forecast = Naive(intervals="t").fit(y).forecast(1)
    assert (forecast.yhat[0], round(forecast.lower[95][0], 2)) == (140, 129.93)
