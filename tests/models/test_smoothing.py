import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa import holtwinters
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from support import EXPECTED, series

from tsbench.models import ETS, SARIMA, SES, AutoETS, Holt, HoltWinters, Theta

KINDS = {"A": "add", "M": "mul", "N": None}


@pytest.mark.parametrize("case", EXPECTED["holt_winters"], ids=lambda case: case["seasonal"])
def test_holt_winters_with_given_constants_and_start_matches_r(case):
    y, period = series(case["series"])
    seasons = y[:12] - 126 if case["seasonal"] == "additive" else y[:12] / 126
    constants = {name: case[name] for name in ("alpha", "beta", "gamma")}
    fitted = HoltWinters(case["seasonal"][:3], **constants, start=(126, 1, seasons)).fit(y, period)
    assert fitted.residuals @ fitted.residuals == pytest.approx(case["sse"], rel=1e-7)
    np.testing.assert_allclose(fitted.forecast(14).yhat, case["forecast"], rtol=1e-7)
    estimated = HoltWinters(case["seasonal"][:3], start=(126, 1, seasons)).fit(y, period)
    assert estimated.residuals @ estimated.residuals < case["sse"]


def ets_named(name):
    error, trend, seasonal = name[4:-1].split(",")
    return ETS(KINDS[error], KINDS[trend[0]], KINDS[seasonal], damped=trend.endswith("d"))


def with_constants(loglik, n):
    """R leaves these out."""
    return loglik + n / 2 * (np.log(n / (2 * np.pi)) - 1)


@pytest.mark.parametrize("case", EXPECTED["ets"], ids=lambda case: case["series"])
def test_ets_fits_at_least_as_well_as_r_and_forecasts_alike(case):
    y, period = series(case["series"])
    theirs = with_constants(case["loglik_without_constants"], case["n"])
    fitted = ets_named(case["chosen"]).fit(y, period)
    assert fitted.spec == case["chosen"]
    assert theirs - 1e-3 <= fitted.loglik < theirs + 5  # R's optimiser stops early
    forecast = fitted.forecast(12)
    assert (np.abs(forecast.yhat - case["forecast"]) < 0.75 * forecast.sigma).all()
    assert AutoETS(trend_penalty=0).fit(y, period).aicc <= fitted.aicc + 0.1


@pytest.mark.parametrize(
    "name",
    [
        f"ETS({form})"
        for form in ("A,N,N", "A,Ad,N", "A,A,A", "M,A,N", "M,N,A", "M,M,N", "A,Md,N", "M,M,A")
    ],
)
def test_ets_reaches_the_likelihood_of_statsmodels(name):
    y, period = series("us_accidental_deaths")
    model = ets_named(name)
    theirs = ETSModel(
        pd.Series(y),
        model.error,
        model.trend,
        model.damped,
        model.seasonal,
        seasonal_periods=period,
    ).fit(disp=False)
    fitted = model.fit(y, period)
    assert fitted.loglik >= theirs.llf - 0.01
    if not model.seasonal:  # with a season, statsmodels stops far short and we store no seasons
        assert theirs.model.loglike(list(fitted.params.values())) == pytest.approx(fitted.loglik)


def test_additive_intervals_follow_the_textbook_formula():
    fitted = HoltWinters(alpha=0.4, beta=0.1, gamma=0.3).fit(*series("us_accidental_deaths"))
    lead = np.arange(1, 30)
    psi = 0.4 * (1 + 0.1 * lead) + 0.3 * 0.6 * (lead % 12 == 0)
    sigma = fitted.forecast(30).sigma
    np.testing.assert_allclose(sigma / sigma[0], np.sqrt(np.cumsum([1, *psi**2])))


def test_ses_is_arima_0_1_1():
    y = series("nile")[0]
    arima = SARIMA((0, 1, 1)).fit(y)
    ses = SES(alpha=1 + arima.params["ma1"]).fit(y)
    np.testing.assert_allclose(ses.forecast(3).yhat, arima.forecast(3).yhat, rtol=1e-9)


def test_holt_follows_the_textbook_recursion():
    y = series("www_usage")[0]
    fitted = Holt(alpha=0.5, beta=0.2).fit(y)
    level, trend = fitted.params["level"], fitted.params["trend"]
    for value in y:
        previous, level = level, 0.5 * value + 0.5 * (level + trend)
        trend = 0.2 * (level - previous) + 0.8 * trend
    np.testing.assert_allclose(fitted.forecast(3).yhat, level + trend * np.arange(1, 4))


def test_a_given_start_matches_a_hand_calculation_even_on_a_line():
    ses = SES(0.5, start=2).fit([4.0, 4.0, 4.0])  # levels 3, 3.5, 3.75
    assert [*ses.residuals, *ses.forecast(1).yhat] == pytest.approx([2, 1, 0.5, 3.75])
    holt = Holt(0.5, 0.5, start=(8, 0)).fit([10.0, 12.0, 14.0])  # (9, 0.5), (10.75, 1.125), ...
    assert holt.residuals == pytest.approx([2, 2.5, 2.125])
    assert holt.forecast(2).yhat == pytest.approx(12.9375 + 1.65625 * np.array([1, 2]))


def test_a_given_start_matches_statsmodels_and_is_no_parameter():
    y = series("nile")[0]
    known = {"initialization_method": "known", "initial_level": 1000}
    theirs = holtwinters.Holt(y, **known, initial_trend=5).fit(0.4, 0.1, optimized=False)
    ours = Holt(0.4, 0.1, start=(1000, 5)).fit(y)
    np.testing.assert_allclose(ours.forecast(3).yhat, theirs.forecast(3))
    alpha = holtwinters.SimpleExpSmoothing(y, **known).fit().params["smoothing_level"]
    ses = SES(start=1000).fit(y)
    assert ses.params == pytest.approx({"alpha": alpha, "level": 1000}, abs=1e-3)
    assert (ours.aic + 2 * ours.loglik, ses.aic + 2 * ses.loglik) == pytest.approx((2, 4))


@pytest.mark.parametrize("name", ["ETS(M,M,N)", "ETS(A,Md,N)"])
def test_a_multiplicative_trend_forecasts_and_spreads_as_statsmodels_simulates(name):
    rng = np.random.default_rng(0)
    y = 100 * np.exp(np.cumsum(0.02 + rng.normal(0, 0.004, 80).cumsum() + rng.normal(0, 0.01, 80)))
    model = ets_named(name)
    fitted = model.fit(y)
    theirs = ETSModel(pd.Series(y), model.error, "mul", model.damped)
    theirs = theirs.smooth(list(fitted.params.values()))
    forecast = fitted.forecast(8)
    assert fitted.spec == name
    assert fitted.params["beta"] > 0.05
    np.testing.assert_allclose(forecast.yhat, theirs.forecast(8))
    spread = forecast.sigma[0] / (forecast.yhat[0] if model.error == "mul" else 1)
    errors = rng.normal(0, spread, (8, 20_000))
    paths = theirs.simulate(8, anchor="end", repetitions=20_000, random_errors=errors)
    np.testing.assert_allclose(forecast.sigma, paths.std(axis=1), rtol=0.02)


def test_weighted_ets_has_akaike_weights():
    y, period = series("nile")
    weights = AutoETS(average=True, trend_penalty=0).fit(y, period).params
    gap = ETS("add").fit(y).aicc - ETS("mul").fit(y).aicc
    assert sum(weights.values()) == pytest.approx(1)
    assert weights["ETS(A,N,N)"] / weights["ETS(M,N,N)"] == pytest.approx(
        np.exp(-gap / 2), rel=0.05
    )


def test_classic_theta_matches_r():
    # forecast::thetaf(AirPassengers, h = 3)$mean
    np.testing.assert_allclose(
        Theta("classic").fit(*series("air_passengers")).forecast(3).yhat,
        [440.0782, 428.3843, 489.7071],
        rtol=1e-3,
    )


def test_dynamic_theta_follows_its_definition():
    y = series("lake_huron")[0] - 570 + 0.2 * np.arange(98)
    fitted = Theta().fit(y)
    alpha, weight, level = fitted.params.values()
    for value in y:
        level += alpha * (value - level)
    slope, intercept = np.polyfit(np.arange(1, 99), y, 1)
    line = (1 - alpha) ** 98 * intercept + (1 - (1 - alpha) ** 99) / alpha * slope
    assert weight > 0.1
    assert fitted.forecast(1).yhat[0] == pytest.approx(level + weight * line)
