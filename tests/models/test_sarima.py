import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import EXPECTED, series

from tsbench import FitError
from tsbench.kernels import sarima_gaps
from tsbench.models import SARIMA, AutoETS, AutoSARIMA, Drift, Fourier

RNG = np.random.default_rng


@pytest.mark.parametrize(
    "case", EXPECTED["arima"], ids=lambda case: f"{case['series']}{case['order']}{case['method']}"
)
def test_fits_match_r(case):
    y, period = series(case["series"])
    y = np.log(y) if case["log"] else y
    time = np.arange(1.0, len(y) + 13)
    model = SARIMA(
        case["order"],
        case["seasonal_order"],
        constant="intercept" in case["coef"],
        method=case["method"].lower(),
        regressors=["trend"] if case["regressor"] else [],
    )
    fitted = model.fit(y, period, known={"trend": time[:-12]})
    forecast = fitted.forecast(12, known={"trend": time[-12:]})
    assert list(fitted.params) == list(case["coef"])
    assert fitted.params == pytest.approx(case["coef"], abs=1e-3, rel=1e-4)
    assert list(fitted.std_errors.values()) == pytest.approx(np.ravel(case["std_error"]), rel=0.01)
    assert fitted.sigma2 == pytest.approx(case["sigma2"], rel=1e-3)
    assert fitted.loglik == pytest.approx(case["loglik"] or np.nan, abs=1e-3, nan_ok=True)
    np.testing.assert_allclose(forecast.yhat, case["forecast"], rtol=2e-4)
    np.testing.assert_allclose(forecast.sigma, case["forecast_se"], rtol=1e-3)


def oracle(fitted, y, order, seasonal, period):
    """statsmodels' exact diffuse filter at our estimates."""
    with warnings.catch_warnings(action="ignore"):
        model = SARIMAX(y, order=order, seasonal_order=(*seasonal, period), use_exact_diffuse=True)
        model.ssm.tolerance = 0
        return model.filter([*fitted.params.values(), fitted.sigma2])


@given(
    order=st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 3)),
    seasonal=st.tuples(st.integers(0, 1), st.integers(0, 1), st.integers(0, 1)),
    gaps=st.sets(st.integers(1, 99), max_size=6),
    seed=st.integers(0, 1000),
)
def test_likelihood_updates_and_forecasts_equal_statsmodels_at_the_same_coefficients(
    order, seasonal, gaps, seed
):
    y = arma_generate_sample([1, -0.5], [1, 0.3], 100, distrvs=RNG(seed).standard_normal)
    for _ in range(order[1]):
        y = y.cumsum()
    y[list(gaps)] = np.nan
    fitted = SARIMA(order, seasonal, constant=False).fit(y[:80], period=4)
    theirs = oracle(fitted, y[:80], order, seasonal, 4)
    diffuse = theirs.filter_results.forecasts_error_diffuse_cov
    is_diffuse = np.zeros(80, bool) if diffuse is None else diffuse[0, 0] > 1e-7
    assert fitted.loglik == pytest.approx(theirs.llf_obs[~is_diffuse].sum(), abs=1e-4)
    for ours, seen in ((fitted, 80), (fitted.update(y[80:]), 100)):
        expected = oracle(fitted, y[:seen], order, seasonal, 4).get_forecast(14)
        np.testing.assert_allclose(
            ours.forecast(14).yhat, expected.predicted_mean, rtol=1e-5, atol=1e-5
        )
        np.testing.assert_allclose(ours.forecast(14).sigma, expected.se_mean, rtol=1e-5)


def test_gaps_are_estimated_at_least_as_well_as_by_statsmodels():
    y = np.log(series("air_passengers")[0])
    y[[3, 50, 51, 100]] = np.nan
    fitted = SARIMA((0, 1, 1), (0, 1, 1)).fit(y, 12)
    ours = oracle(fitted, y, (0, 1, 1), (0, 1, 1), 12)
    theirs = ours.model.fit(disp=False)
    assert ours.llf >= theirs.llf - 1e-4
    assert list(fitted.params.values()) == pytest.approx(theirs.params[:2], abs=2e-3)
    assert np.isnan(fitted.residuals[[50 - 144, 51 - 144, 100 - 144]]).all()


def test_seasonal_arimax_with_many_regressors_matches_statsmodels():
    x = RNG(0).normal(size=(156, 9))
    y = np.log(series("air_passengers")[0]) + x[:144] @ np.linspace(-0.1, 0.1, 9)
    names = [f"x{i}" for i in range(9)]
    fitted = SARIMA((1, 1, 0), (0, 1, 1), regressors=names).fit(
        y, 12, known=dict(zip(names, x[:144].T, strict=True))
    )
    theirs = SARIMAX(y, x[:144], (1, 1, 0), (0, 1, 1, 12), simple_differencing=True).fit(
        disp=False, maxiter=500
    )
    assert theirs.llf - 1e-4 <= fitted.loglik < theirs.llf + 0.01
    assert [fitted.params[name] for name in names] == pytest.approx(theirs.params[:9], abs=1e-4)
    with pytest.raises(FitError, match="'x0' lacks a value"):
        fitted.forecast(12)


def test_yule_walker_matches_statsmodels():
    y = series("lh")[0]
    fitted = SARIMA((3, 0, 0), method="yule-walker").fit(y)
    with warnings.catch_warnings(action="ignore"):
        ar, sigma = yule_walker(y, 3, method="mle")
    assert list(fitted.params.values()) == pytest.approx([*ar, y.mean()])
    assert fitted.sigma2 == pytest.approx(sigma**2)


WALK = [100, 110, 108, 115, 119, 118, 125, 127, 125, 134, 140]


def test_a_random_walk_with_drift_matches_the_hand_calculation():
    fitted = Drift().fit(WALK)
    forecast = fitted.forecast(1)
    assert fitted.params == pytest.approx({"drift": 4, "sigma": 4.522}, abs=1e-3)
    assert (forecast.yhat[0], forecast.upper[95][0] - 144) == pytest.approx((144, 10.73), abs=5e-3)
    walk = SARIMA((0, 1, 0)).fit(WALK)
    assert walk.params == pytest.approx({"drift": 4})
    assert walk.decisions[0].statistic == pytest.approx(2.797, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "order", "expected"),
    [
        ("lh", (1, 0, 0), ["ar1", "intercept"]),
        ("nile", (0, 1, 1), ["ma1"]),
        ("www_usage", (0, 2, 1), ["ma1"]),
    ],
)
def test_the_constant_follows_the_differences_and_the_evidence(name, order, expected):
    assert list(SARIMA(order).fit(series(name)[0]).params) == expected


def test_a_trend_stationary_series_gets_a_trend_and_no_difference():
    y = 5 + 0.5 * np.arange(1, 151) + RNG(0).normal(size=150)
    for model in (SARIMA((1, "adf-sequence", 0)), AutoSARIMA(d="adf-sequence")):
        fitted = model.fit(y)
        assert fitted.d == 0
        assert fitted.params["drift"] == pytest.approx(0.5, abs=0.01)


def test_differencing_white_noise_is_flagged():
    fitted = SARIMA((0, 1, 1)).fit(RNG(0).normal(size=200))
    assert "over-differencing" in [each.subject for each in fitted.decisions]


@pytest.mark.parametrize(
    ("name", "options", "spec"),
    [  # what forecast::auto.arima chooses
        ("us_accidental_deaths", {}, "ARIMA(0,1,1)(0,1,1)[12]"),
        ("www_usage", {}, "ARIMA(1,1,1)"),
        ("www_usage", {"search": "exhaustive"}, "ARIMA(3,1,0)"),
        ("nile", {}, "ARIMA(1,1,1)"),
        ("lh", {}, "ARIMA(1,0,0) with mean"),
        ("lh", {"search": "exhaustive"}, "ARIMA(0,0,2) with mean"),
    ],
)
def test_the_search_chooses_as_r_does(name, options, spec):
    assert AutoSARIMA(**options).fit(*series(name)).spec == spec


def test_an_observed_regressor_is_forecast_from_the_window_and_the_omission_is_noted():
    x = 50 + RNG(0).normal(size=80).cumsum()
    fitted = SARIMA((0, 0, 0), regressors=["x"]).fit(
        2 * x + RNG(1).normal(size=80), observed={"x": x}
    )
    expected = fitted.params["intercept"] + fitted.params["x"] * AutoETS().fit(x).forecast(4).yhat
    np.testing.assert_allclose(fitted.forecast(4, known={"x": np.zeros(4)}).yhat, expected)
    assert "intervals omit the uncertainty" in fitted.notes[0]


def test_fourier_terms_carry_two_seasons_through_an_update():
    time = np.arange(900)
    truth = 5 * np.sin(2 * np.pi * time / 24) + 3 * np.cos(2 * np.pi * time / 168)
    y = truth + RNG(0).normal(0, 0.1, 900)
    fitted = SARIMA((1, 0, 0), regressors=[Fourier(24, 2), Fourier(168, 2)]).fit(y[:700])
    np.testing.assert_allclose(fitted.update(y[700:811]).forecast(89).yhat, truth[811:], atol=0.06)


def test_the_summary_has_estimates_errors_criteria_and_roots():
    text = SARIMA((0, 1, 1), (0, 1, 1)).fit(np.log(series("air_passengers")[0]), 12).summary()
    for expected in (
        "-0.4018",
        "0.089",
        "log-likelihood 244.70",
        "AIC -483.39",
        "BIC -474.77",
        "2.489",
    ):
        assert expected in text


@pytest.mark.parametrize("point", [[np.nan, 1.0], [0.5, np.nan], [1.0, 1e308]])
def test_a_trial_point_that_gives_nan_is_not_taken_for_gaps(point):
    """The filter has room only for the series' own gaps, and must not write past it."""
    y = np.random.default_rng(0).normal(size=400)
    y[100] = np.nan
    orders, delta = np.array([1, 0, 0, 0, 52]), np.append(np.zeros(51), 1.0)
    points = np.array([point] * 8 + [[0.5, 0.0]])
    sums = sarima_gaps.sums_of_squares(y, np.full((1, 400), 9.0), orders, delta, points)
    assert not np.isfinite(sums.ravel()[:8]).any()
    assert np.isfinite(sums.ravel()[8])


def test_max_history_fits_the_latest_points_alone():
    y = np.random.default_rng(0).normal(size=300).cumsum()
    capped, cut = AutoSARIMA(max_history=80).fit(y), AutoSARIMA().fit(y[-80:])
    assert np.array_equal(capped.forecast(3).upper[95], cut.forecast(3).upper[95])
