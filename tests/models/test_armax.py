import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.statespace.sarimax import SARIMAX

from tsbench import FitError, InputError
from tsbench.models import SARIMA

RNG = np.random.default_rng
X = 20 + lfilter([1], [1, -0.6], RNG(0).normal(size=312))
NOISE = RNG(1).normal(size=300)


def fit(y, order, seasonal=(0, 0, 0), period=1, x=X, **options):
    model = SARIMA(order, seasonal, regressors=["x"], regression="armax", **options)
    return model.fit(y, period, known={"x": x[: len(y)]})


def test_a_pure_autoregression_equals_autoreg():
    y = lfilter([1], [1, -0.5, -0.3], 3 + 2 * X[:300] + NOISE)
    fitted, theirs = fit(y, (2, 0, 0)), AutoReg(y, 2, exog=X[:300]).fit()
    names = ["intercept", "ar1", "ar2", "x"]
    assert fitted.spec == "ARIMAX(2,0,0) with mean and 1 regressor"
    assert [fitted.params[name] for name in names] == pytest.approx(theirs.params, rel=1e-5)
    assert [fitted.std_errors[name] for name in names] == pytest.approx(theirs.bse, rel=1e-3)
    assert (fitted.loglik, fitted.aic) == pytest.approx((theirs.llf, theirs.aic))
    expected = theirs.get_prediction(300, 311, exog_oos=X[300:, None])
    forecast = fitted.forecast(12, known={"x": X[300:]})
    np.testing.assert_allclose(forecast.yhat, expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(forecast.sigma, expected.se_mean, rtol=1e-5)
    assert fitted.process.intercept == pytest.approx(
        theirs.params[0] / (1 - theirs.params[1:3].sum()), rel=1e-4
    )


@pytest.mark.parametrize("d", [0, 1])
def test_with_an_ma_part_it_equals_sarimax_given_lagged_y_as_a_regressor(d):
    w = lfilter([1], [1, -0.7], 1 + 2 * (X[:300] - 20) + lfilter([1, 0.5], [1], NOISE))
    y, x = (w.cumsum(), (X - 20).cumsum()) if d else (w, X - 20)
    fitted = fit(y, (1, d, 1), x=x, constant=True)
    design = np.column_stack([np.ones(299), w[:-1], X[1:300] - 20])[d:]
    theirs = SARIMAX(w[1 + d :], design, (0, 0, 1)).fit(disp=False, method="bfgs", maxiter=500)
    names = ["drift" if d else "intercept", "ar1", "x", "ma1"]
    assert [fitted.params[name] for name in names] == pytest.approx(theirs.params[:4], abs=2e-4)
    assert fitted.loglik == pytest.approx(theirs.llf, abs=1e-4)
    step = theirs.forecast(1, exog=[[1, w[-1], X[300] - 20]])[0]
    forecast = fitted.forecast(1, known={"x": x[300:301]})
    assert forecast.yhat[0] == pytest.approx(step + d * y[-1], abs=1e-3)


def test_a_seasonal_equation_with_gaps_is_recovered_and_updates_through_a_gap():
    y = lfilter([1], np.convolve([1, -0.5], [1, 0, 0, 0, -0.4]), 2 * X[:300] + NOISE / 5)
    y[[2, 50, 51, 200]] = np.nan
    fitted = fit(y[:280], (1, 0, 0), (1, 0, 0), 4, constant=False)
    assert "gaps among the first 5 values" in fitted.notes[0]
    y[2] = lfilter([1], [1, -0.5], 2 * X[:3] + NOISE[:3] / 5)[2]
    fitted = fit(y[:280], (1, 0, 0), (1, 0, 0), 4, constant=False)
    assert fitted.params == pytest.approx({"ar1": 0.5, "sar1": 0.4, "x": 2}, abs=0.02)
    expected = fitted.forecast(6, known={"x": X[280:286]})
    later = fitted.update([np.nan] * 2, known={"x": X[280:282]})
    forecast = later.forecast(4, known={"x": X[282:286]})
    np.testing.assert_allclose(forecast.yhat, expected.yhat[2:])
    np.testing.assert_allclose(forecast.sigma, expected.sigma[2:])


def test_what_cannot_be_estimated_names_the_cause():
    with pytest.raises(InputError, match="one of 'errors', 'armax'"):
        SARIMA((1, 0, 0), regression="lagged")
    with pytest.raises(InputError, match='estimated by method="ml"'):
        SARIMA((1, 0, 0), regression="armax", method="css")
    with pytest.raises(FitError, match="2 points after the 12 lagged ones are too few"):
        fit(NOISE[:14], (0, 0, 0), (1, 0, 0), 12)
