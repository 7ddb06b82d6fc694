"""`ArimaProcess` against answers by hand, R, statsmodels and its own simulations."""

import numpy as np
import pytest
from statsmodels.tsa.arima_process import ArmaProcess
from support import EXPECTED, series

from tsbench import InputError
from tsbench.analysis import ArimaProcess, correlogram
from tsbench.models import SARIMA

SEASONAL = ArimaProcess(ar=[0.5, -0.2], ma=[0.4], seasonal_ar=[0.6], seasonal_ma=[0.3], period=4)


def test_an_ar1_forecasts_and_updates_as_by_hand():
    forecast = ArimaProcess(ar=[0.6], intercept=9).forecast([8.9], 4)
    assert forecast.yhat == pytest.approx([8.94, 8.964, 8.9784, 8.98704])
    widths = forecast.limits(95)[1] - forecast.yhat
    assert widths == pytest.approx([1.960, 2.286, 2.392, 2.429], abs=5e-4)
    assert forecast.update(8.8).yhat == pytest.approx([8.88, 8.928, 8.9568])
    assert forecast.update(8.8).sigma == pytest.approx(forecast.sigma[:3])


def test_two_ma1s_share_an_acf_and_only_one_is_invertible():
    wild, tame = ArimaProcess(ma=[2]), ArimaProcess(ma=[0.5], sigma2=4)
    assert [*wild.acf(2), *tame.acf(2)] == pytest.approx([0.4, 0, 0.4, 0])
    assert (wild.is_invertible, tame.is_invertible) == (False, True)
    assert wild.invertible() == tame
    one, other = (process.forecast([1.0, -2.0, 0.5], 2) for process in (wild, tame))
    assert np.array(one.limits()) == pytest.approx(np.array(other.limits()))


def test_an_ar2_has_the_autocorrelations_found_by_hand():
    process = ArimaProcess(ar=[1 / 3, 1 / 2])
    assert process.is_stationary
    assert process.acf(2) == pytest.approx([2 / 3, 13 / 18])
    assert process.pacf(3) == pytest.approx([2 / 3, 1 / 2, 0])


def test_roots_are_those_found_by_hand():
    process = ArimaProcess(ar=[0.75, -0.5625], ma=[1.25])
    assert np.abs(process.roots["ar"]) == pytest.approx([4 / 3, 4 / 3])
    assert process.roots["ma"] == pytest.approx([-0.8])
    assert (process.is_stationary, process.is_invertible) == (True, False)
    assert np.abs(ArimaProcess(ma=[0.2, 0.7]).roots["ma"]) == pytest.approx([1.195] * 2, abs=5e-4)


def test_an_ima_has_the_weights_and_forecast_of_exponential_smoothing():
    process, y = ArimaProcess(d=1, ma=[-0.6]), series("nile")[0]
    assert process.psi_weights(5) == pytest.approx([0.4] * 5)
    assert process.pi_weights(5) == pytest.approx(0.4 * 0.6 ** np.arange(5))
    assert process.pi_weights(100).sum() == pytest.approx(1)
    assert process.forecast(y, 2).yhat == pytest.approx([0.4 * 0.6 ** np.arange(100) @ y[::-1]] * 2)


def test_two_differences_give_psi_weights_that_rise_by_one():
    assert ArimaProcess(d=2).psi_weights(4) == pytest.approx([2, 3, 4, 5])


@pytest.mark.parametrize("given", [{"d": 1}, {"ar": [1]}, {"ar": [2, -1]}, {"drift": 1}])
def test_a_unit_root_or_a_drift_is_not_stationary(given):
    assert not ArimaProcess(**given).is_stationary


def test_an_explosive_process_is_forecast_by_its_recursion():
    assert ArimaProcess(ar=[2]).forecast([1.0, 3.0], 2).yhat == pytest.approx([6, 12])


def test_seasonal_weights_and_pacf_equal_those_of_statsmodels():
    ar, ma = (
        np.convolve([1, -0.5, 0.2], [1, 0, 0, 0, -0.6]),
        np.convolve([1, 0.4], [1, 0, 0, 0, 0.3]),
    )
    expected = ArmaProcess(ar, ma)
    assert SEASONAL.psi_weights(20) == pytest.approx(expected.arma2ma(21)[1:])
    assert SEASONAL.pi_weights(20) == pytest.approx(-expected.arma2ar(21)[1:])
    assert SEASONAL.pacf(20) == pytest.approx(expected.pacf(21)[1:])


def test_the_airline_process_with_the_coefficients_of_r_forecasts_as_r_does():
    case = EXPECTED["arima"][0]
    ma, seasonal_ma = case["coef"].values()
    process = ArimaProcess(
        d=1, ma=[ma], seasonal_d=1, seasonal_ma=[seasonal_ma], period=12, sigma2=case["sigma2"]
    )
    forecast = process.forecast(np.log(series("air_passengers")[0]), 12)
    assert forecast.yhat == pytest.approx(case["forecast"], abs=1e-5)
    assert forecast.sigma == pytest.approx(case["forecast_se"], rel=1e-4)


@pytest.mark.parametrize(("name", "order"), [("presidents", (1, 0, 1)), ("www_usage", (1, 1, 1))])
def test_a_fitted_models_process_forecasts_as_the_model_does(name, order):
    y = series(name)[0]
    fitted = SARIMA(order, constant=True).fit(y)
    forecast, expected = fitted.process.forecast(y, 6), fitted.forecast(6)
    assert forecast.yhat == pytest.approx(expected.yhat)
    assert forecast.sigma == pytest.approx(expected.sigma, rel=1e-4)
    assert forecast.update(50).yhat == pytest.approx(fitted.update([50]).forecast(5).yhat)


def test_a_simulation_repeats_with_its_seed_and_has_the_theoretical_acf():
    y = SEASONAL.simulate(50_000, seed=1)
    assert np.array_equal(y, SEASONAL.simulate(50_000, seed=1))
    assert correlogram(y, 10).acf == pytest.approx(SEASONAL.acf(10), abs=0.03)


def test_a_simulation_has_its_settled_variance_from_the_first_point():
    firsts = [ArimaProcess(ar=[0.95]).simulate(1, seed)[0] for seed in range(500)]
    assert np.var(firsts) == pytest.approx(1 / (1 - 0.95**2), rel=0.2)


def test_error_covariances_and_the_interval_of_a_total_agree_with_simulated_errors():
    process, phi = ArimaProcess(ar=[0.8], sigma2=4), 0.8 ** np.arange(1, 4)
    windows = np.lib.stride_tricks.sliding_window_view(process.simulate(200_000, seed=0), 4)
    errors = windows[:, 1:] - windows[:, :1] * phi
    for later in (0, 1, 3):
        observed = errors[:-3].T @ errors[later : len(errors) - 3 + later] / len(errors)
        assert process.error_covariance(3, later) == pytest.approx(observed, abs=0.15)
    total, lower, upper = process.forecast([1.0], 3).total(80)
    assert (total, total - lower) == pytest.approx((phi.sum(), upper - total))
    assert np.mean(np.abs(errors.sum(axis=1)) < upper - total) == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ArimaProcess(seasonal_ma=[0.5]), "need a period"),
        (lambda: ArimaProcess(ar=["x"]), "ar must hold numbers"),
        (lambda: ArimaProcess(sigma2=-1), "sigma2"),
        (lambda: ArimaProcess(ar=[1]).acf(3), "state a unit root as d"),
        (lambda: ArimaProcess(d=2).forecast([1.0], 1), "longer history"),
        (lambda: ArimaProcess().forecast([1.0], 1).update(2), "longer horizon"),
        (lambda: ArimaProcess().forecast([1.0], 1).limits(0.95), "percentage"),
    ],
)
def test_what_has_no_answer_is_refused_with_the_cure(call, message):
    with pytest.raises(InputError, match=message):
        call()
