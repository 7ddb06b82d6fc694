import numpy as np
import pytest
from scipy import special, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import series

from tsbench import FitError
from tsbench.models import SARIMA, SES, AutoSARIMA, Mean, Naive, Pipeline
from tsbench.transforms import BoxCox, Deseasonalize, Detrend, Difference, Log

AIR = series("air_passengers")[0]


@pytest.mark.parametrize("lam", [0, 0.3, 1, -0.5])
def test_box_cox_is_the_textbook_transform_around_the_model(lam):
    model = SARIMA((0, 1, 1), (0, 1, 1))
    inner = model.fit(special.boxcox(AIR + 5, lam), 12)
    fitted = Pipeline(BoxCox(lam, shift=5), model).fit(AIR, 12)
    assert (fitted.boxcox_lambda, fitted.loglik) == pytest.approx((lam, inner.loglik))
    expected = special.inv_boxcox(inner.forecast(12).upper[80], lam) - 5
    np.testing.assert_allclose(fitted.forecast(12).upper[80], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("transform", "lam"), [(Log(bias_adjust=True), 0), (BoxCox(0.5, bias_adjust=True), 0.5)]
)
def test_the_bias_adjusted_forecast_is_the_mean(transform, lam):
    inner = Mean().fit(special.boxcox(AIR, lam)).forecast(1)
    draws = np.random.default_rng(0).normal(inner.yhat[0], inner.sigma[0], 10**6)
    expected = special.inv_boxcox(np.maximum(draws, -1.99), lam).mean()
    assert Pipeline(transform, Mean()).fit(AIR).forecast(1).yhat[0] == pytest.approx(
        expected, rel=2e-3
    )


def test_differencing_outside_the_model_equals_differencing_inside():
    inside = SARIMA((2, 1, 0), (0, 1, 0)).fit(AIR[:130], 12).update(AIR[130:]).forecast(30)
    model = Pipeline(Difference(1, 1), SARIMA((2, 0, 0), constant=False))
    outside = model.fit(AIR[:130], 12).update(AIR[130:]).forecast(30)
    np.testing.assert_allclose(outside.yhat, inside.yhat)
    np.testing.assert_allclose(outside.lower[95], inside.lower[95])
    np.testing.assert_allclose(outside.sigma, inside.sigma)


def test_a_seasonal_difference_may_have_a_period_of_its_own():
    fitted = Pipeline(Difference(0, 1, period=24), Mean()).fit(AIR, 12)
    np.testing.assert_allclose(
        fitted.forecast(3).yhat, AIR[-24:-21] + (AIR[24:] - AIR[:-24]).mean()
    )


def test_a_removed_trend_is_put_back_after_an_update():
    expected = np.polyval(np.polyfit(np.arange(100), AIR[:100], 2), np.arange(110, 115))
    fitted = Pipeline(Detrend(2), Mean()).fit(AIR[:100])
    np.testing.assert_allclose(fitted.update(AIR[100:110]).forecast(5).yhat, expected)


@pytest.mark.parametrize("method", ["stl", "classical"])
@pytest.mark.parametrize("seasonal", ["add", "mul"])
def test_two_seasons_are_removed_and_put_back_in_phase(method, seasonal):
    time = np.arange(1400)
    truth = 100 + 10 * np.sin(2 * np.pi * time / 24) + 5 * (time % 168 < 48)
    model = Pipeline(Deseasonalize([24, 168], method=method, seasonal=seasonal), Naive())
    forecast = model.fit(truth[:1100], 24).update(truth[1100:1131]).forecast(269)
    np.testing.assert_allclose(forecast.yhat, truth[1131:], atol=0.5)


def test_a_season_with_under_two_cycles_is_left_in_with_the_reason():
    fitted = Pipeline(Deseasonalize([12, 100]), Naive()).fit(AIR, 12)
    assert fitted.spec == "deseasonalize(12) > naive"
    assert "period 100 is left in" in fitted.decisions[0].conclusion


AIRLINE_MODEL = SARIMA((0, 1, 1), (0, 1, 1))


@pytest.mark.parametrize(("transform", "expected"), [(BoxCox(-1), 1113.5), (Log(), 987.4)])
def test_the_jacobian_brings_the_airline_models_aicc_to_the_datas_units(transform, expected):
    fitted = Pipeline(transform, AIRLINE_MODEL).fit(AIR, 12)
    lam = fitted.boxcox_lambda
    z = np.diff(special.boxcox(AIR, lam))
    z = z[12:] - z[:-12]
    theirs = SARIMAX(z / z.std(), order=(0, 0, 1), seasonal_order=(0, 0, 1, 12)).fit(disp=False)
    jacobian = ((lam - 1) * np.log(AIR[13:]) - np.log(z.std())).sum()
    assert fitted.aicc_original == pytest.approx(theirs.aicc - 2 * jacobian, abs=0.01)
    assert fitted.aicc_original == pytest.approx(expected, abs=0.05)
    assert f"AICc in the data's units {fitted.aicc_original:.2f}" in fitted.summary()


def test_after_a_log_the_likelihood_in_the_datas_units_is_the_lognormal_one():
    fitted = Pipeline(Log(shift=3), SARIMA((0, 0, 0))).fit(AIR)
    loglik = stats.lognorm.logpdf(AIR + 3, *stats.lognorm.fit(AIR + 3, floc=0)).sum()
    assert fitted.aicc_original == pytest.approx(-2 * loglik + 4 * 144 / 141)


@pytest.mark.parametrize("model", [AIRLINE_MODEL, SES(), Pipeline(Difference(), SES())], ids=repr)
@pytest.mark.parametrize("gaps", [[], [5, 60, 61, 143]])
def test_aicc_original_is_unmoved_by_lambda_1_and_follows_the_units(model, gaps):
    y = AIR.copy()
    y[gaps] = np.nan
    plain = model.fit(y, 12)
    assert Pipeline(BoxCox(1), model).fit(y, 12).aicc_original == pytest.approx(plain.aicc)
    small, large = (Pipeline(BoxCox(-1), model).fit(y * k, 12).aicc_original for k in (1, 1e6))
    assert large - small == pytest.approx(2 * plain.nobs * np.log(1e6), abs=0.01)


@pytest.mark.parametrize("steps", [(Detrend(), SES()), (Deseasonalize(), SES()), (Log(), Naive())])
def test_aicc_original_is_null_without_a_likelihood_that_counts_every_parameter(steps):
    assert np.isnan(Pipeline(*steps).fit(AIR, 12).aicc_original)


def test_the_likelihood_rule_finds_box_and_coxs_estimate():
    fitted = Pipeline(BoxCox("likelihood", bounds=(-1, 2)), SARIMA((0, 0, 0))).fit(AIR)
    assert fitted.boxcox_lambda == pytest.approx(stats.boxcox_normmax(AIR, method="mle"), abs=0.006)
    assert fitted.decisions[0][:2] == ("boxcox_lambda", "likelihood")


def test_the_likelihood_rule_ignores_units_where_the_model_chooses_its_differences():
    model = Pipeline(BoxCox("likelihood"), AutoSARIMA())
    y = np.exp(np.random.default_rng(3).normal(0, 0.5, 60) + 0.012 * np.arange(60))
    assert model.fit(y * 1e-4).spec == model.fit(y * 1e6).spec


def test_the_likelihood_rule_refuses_a_model_without_one():
    with pytest.raises(FitError, match="naive has none"):
        Pipeline(BoxCox("likelihood"), Naive()).fit(AIR)
