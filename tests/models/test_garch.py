import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.arima_process import arma2ma
from support import EXPECTED, series

from tsbench.models import GARCH, SARIMA

RETURNS = series("dem_gbp_returns")[0]


def test_the_dem_gbp_benchmark_is_reproduced():
    fitted, case = GARCH().fit(RETURNS), EXPECTED["garch"]
    assert fitted.params == pytest.approx(case["coef"], abs=5e-5)
    assert fitted.loglik == pytest.approx(case["loglik"], abs=2e-3)
    np.testing.assert_allclose(fitted.forecast(5).sigma, case["forecast_sd"], rtol=2e-4)
    assert fitted.residuals.std() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("p", "q", "dist", "asymmetric"),
    [(3, 0, "normal", False), (1, 1, "t", True), (2, 2, "skewt", False)],
)
def test_updates_variances_and_quantiles_match_arch_at_the_same_parameters(p, q, dist, asymmetric):
    fitted = GARCH(p, q, dist=dist, asymmetric=asymmetric).fit(RETURNS[:1500])
    model = arch_model(RETURNS, p=p, o=int(asymmetric), q=q, dist=dist)
    values = list(fitted.params.values())
    sigma = np.sqrt(model.fix(values).forecast(horizon=8).variance.to_numpy()[-1])
    forecast = fitted.update(RETURNS[1500:]).forecast(8)
    np.testing.assert_allclose(forecast.sigma, sigma, rtol=1e-6)
    quantile = model.distribution.ppf(0.025, values[len(values) - model.distribution.num_params :])
    assert forecast.lower[95][0] == pytest.approx(values[0] + quantile * sigma[0], rel=1e-6)


def test_orders_are_chosen_by_the_criterion():
    chosen = GARCH("bic", "bic").fit(RETURNS)
    every = [GARCH(p, q).fit(RETURNS) for p in (1, 2, 3) for q in (0, 1, 2)]
    assert chosen.spec == min(every, key=lambda each: each.bic).spec
    assert "least BIC of the 9" in chosen.decisions[0].conclusion


def test_sarima_with_garch_errors_sums_psi_squared_times_future_variances():
    y = RETURNS.cumsum()
    mean = SARIMA((1, 1, 1), constant=False)
    plain, fitted = mean.fit(y), GARCH(mean=mean).fit(y)
    params = [fitted.params[name] for name in ("omega", "alpha1", "beta1")]
    variances = (
        arch_model(plain.residuals, mean="Zero")
        .fix(params)
        .forecast(horizon=6)
        .variance.to_numpy()[-1]
    )
    psi = arma2ma(np.convolve([1, -plain.params["ar1"]], [1, -1]), [1, plain.params["ma1"]], 6)
    expected = [sum(psi[j] ** 2 * variances[h - j] for j in range(h + 1)) for h in range(6)]
    np.testing.assert_allclose(fitted.forecast(6).sigma ** 2, expected, rtol=1e-6)
    np.testing.assert_array_equal(fitted.forecast(6).yhat, plain.forecast(6).yhat)
