import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from arch import arch_model
from catalogue import MODELS
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma2ma
from support import EXPECTED, series

from tsbench import InputError, datasets
from tsbench.models import GARCH, SARIMA
from tsbench.models.base import walk
from tsbench.models.panel_model import PanelModel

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


def by_arch(y, backcast=None, **options):
    with warnings.catch_warnings(action="ignore"):
        model = arch_model(y, rescale=False, **options)
        return model.fit(disp="off", backcast=backcast or y.var(), tol=1e-10, show_warning=False)


@given(
    length=st.sampled_from([60, 250, 1000]),
    start=st.integers(0, 900),
    shuffled=st.booleans(),
    orders=st.sampled_from([(1, 1), (1, 1), (1, 0), (2, 1), (3, 2)]),
    dist=st.sampled_from(["normal", "t"]),
    asymmetric=st.booleans(),
)
def test_the_likelihood_is_never_far_below_that_of_arch(
    length, start, shuffled, orders, dist, asymmetric
):
    y = RETURNS[start : start + length] / RETURNS.std()
    y = np.random.default_rng(start).permutation(y) if shuffled else y  # then it has many maxima
    fitted = GARCH(*orders, dist=dist, asymmetric=asymmetric).fit(y)
    theirs = by_arch(y, p=orders[0], o=int(asymmetric), q=orders[1], dist=dist)
    assert fitted.loglik > theirs.loglikelihood - 0.05
    # arch's own likelihood at our estimate, which shows that ours is not merely a larger number
    values, model = np.array(list(fitted.params.values())), theirs.model
    own = 1 + model.volatility.num_params
    variances, limits = np.zeros(length), np.tile([1e-12, 1e12], (length, 1))
    model.volatility.compute_variance(values[1:own], y - values[0], variances, y.var(), limits)
    expected = model.distribution.loglikelihood(values[own:], y - values[0], variances)
    assert fitted.loglik == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("p", "dist", "asymmetric"),
    [(1, "normal", False), (1, "t", True), (3, "t", False), (1, "skewt", False), (4, "t", False)],
)
def test_estimates_and_robust_standard_errors_equal_those_of_arch(p, dist, asymmetric):
    y, q = (datasets.sp500().y[:2000], 0) if p > 1 else (RETURNS[700:] * 2, 1)
    fitted = GARCH(p, q, dist=dist, asymmetric=asymmetric).fit(y)
    theirs = by_arch(y, p=p, o=int(asymmetric), q=q, dist=dist)
    errors = theirs.std_err.to_numpy()
    assert np.abs((list(fitted.params.values()) - theirs.params) / errors).max() < 0.005
    assert list(fitted.std_errors.values()) == pytest.approx(errors, rel=0.02)


def test_days_without_trading_are_passed_over_in_estimates_updates_and_forecasts():
    y = np.insert(RETURNS, [0, 5, 5, 700, 1500, 1500, 1800, len(RETURNS)], np.nan)
    model = GARCH(dist="t", asymmetric=True)
    fitted, closed = model.fit(y[:1506]), model.fit(RETURNS[:1500])
    assert fitted.params == closed.params
    assert np.array_equal(np.isnan(fitted.residuals), np.isnan(y[:1506]))
    np.testing.assert_array_equal(
        fitted.update(y[1506:]).forecast(5).sigma, closed.update(RETURNS[1500:]).forecast(5).sigma
    )


@pytest.mark.parametrize(("dist", "asymmetric"), [("normal", False), ("t", True)])
def test_the_joint_estimate_equals_the_ar_garch_of_arch(dist, asymmetric):
    y = 5 + lfilter([1], [1, -0.5, 0.2], 2 * RETURNS[700:])
    mean = SARIMA((2, 0, 0))
    fitted = GARCH(mean=mean, dist=dist, asymmetric=asymmetric, joint=True).fit(y)
    backcast = np.mean(mean.fit(y).residuals[2:] ** 2)
    theirs = by_arch(y, backcast, mean="AR", lags=2, o=int(asymmetric), dist=dist)
    ar1, ar2, level, *rest = fitted.params.values()
    expected = theirs.params.to_numpy()
    assert [level * (1 - ar1 - ar2), ar1, ar2, *rest] == pytest.approx(expected, 2e-3, 2e-4)
    assert fitted.loglik == pytest.approx(theirs.loglikelihood, abs=1e-3)
    errors = [value for name, value in fitted.std_errors.items() if name != "intercept"]
    assert errors == pytest.approx(theirs.std_err.to_numpy()[1:], rel=0.03)
    ours, ahead = fitted.forecast(5), theirs.forecast(horizon=5)
    np.testing.assert_allclose(ours.yhat, ahead.mean.to_numpy()[-1], rtol=1e-4)
    np.testing.assert_allclose(ours.sigma**2, ahead.variance.to_numpy()[-1], rtol=2e-3)


def test_a_joint_fit_recovers_an_ma_part_and_a_regressor_through_gaps():
    x = np.random.default_rng(0).normal(size=len(RETURNS))
    y = lfilter([1, 0.5], [1, -1], RETURNS) + 3 * x
    y[[10, 500, 501]] = np.nan
    mean = SARIMA((0, 1, 1), constant=False, regressors=["x"])
    two_steps = GARCH(mean=mean).fit(y, known={"x": x})
    joint = GARCH(mean=mean, joint=True).fit(y, known={"x": x})
    for name, truth in (("ma1", 0.5), ("x", 3.0)):
        assert abs(joint.params[name] - truth) < 3 * joint.std_errors[name] < 0.1
        assert joint.params[name] != two_steps.params[name]
    with pytest.raises(InputError, match='method="ml"'):
        GARCH(mean=SARIMA((1, 0, 0), method="css"), joint=True)


def test_no_local_model_touches_the_warnings_filters_which_threads_share(monkeypatch):
    y = 100 + RETURNS[:120].cumsum()
    models = [*MODELS.values(), GARCH(dist="skewt"), GARCH(mean=SARIMA((1, 1, 0)), joint=True)]
    # Global models call scikit-learn or pandas, which use `catch_warnings` themselves.
    ours = [m for m in models if not any(isinstance(part, PanelModel) for part in walk(m))]

    def use(model):
        fitted = model.fit(y, 12)
        return fitted.forecast(3).yhat[0], fitted.std_errors

    expected = [use(model) for model in ours]  # and importing a library may set its filters
    touched = []
    monkeypatch.setattr(warnings, "_filters_mutated", lambda: touched.append(True))
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(use, ours)) == expected
    assert not touched


@pytest.mark.parametrize("dist", ["normal", "t"])
@pytest.mark.parametrize("seed", range(4))
def test_wild_tails_without_clustering_do_not_trap_the_estimate(dist, seed):
    y = np.random.default_rng(seed).standard_t(2.2, 2000)
    y /= y.std()
    fitted = GARCH(dist=dist, asymmetric=True).fit(y)
    assert fitted.loglik > by_arch(y, o=1, dist=dist).loglikelihood - 0.05
