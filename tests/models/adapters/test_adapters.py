"""Other people's models, against the real packages."""

import warnings

import numpy as np
import pandas as pd
import pytest
from catalogue import seasonal_series
from ragged_panels import ragged_frame
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.forecasting.stl import STLForecast
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing, Holt, SimpleExpSmoothing
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, InputError, RollingWindow, read
from tsbench.models import SARIMA, Adapted, Pipeline, SeasonalNaive, Statsmodels

Y = seasonal_series()
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize(
    ("model", "options", "has_intervals"),
    [
        (SARIMAX, {"order": (1, 1, 0)}, True),
        (ARIMA, {"order": (1, 1, 0)}, True),
        (AutoReg, {"lags": 2}, True),
        (ETSModel, {"trend": "add"}, True),
        (ThetaModel, {"period": 12}, True),
        (ExponentialSmoothing, {"trend": "add"}, False),
        (STLForecast, {"model": ARIMA, "model_kwargs": {"order": (1, 1, 0)}, "period": 12}, True),
    ],
)
def test_statsmodels_classes_give_their_own_forecasts(model, options, has_intervals):
    fitted = Statsmodels(model, **options).fit(Y[:90])
    with warnings.catch_warnings(action="ignore"):
        expected = model(Y[:90], **options).fit().forecast(4)
    forecast = fitted.forecast(4)
    np.testing.assert_allclose(forecast.yhat, expected)
    assert (95 in forecast.upper and (forecast.upper[95] > forecast.yhat).all()) == has_intervals
    assert np.isfinite(fitted.update(Y[90:]).forecast(4).yhat).all()


def test_a_frozen_statsmodels_model_agrees_with_ours():
    ours = SARIMA((1, 1, 0), constant=False).fit(Y[:80]).update(Y[80:]).forecast(5)
    theirs = Statsmodels(SARIMAX, order=(1, 1, 0)).fit(Y[:80]).update(Y[80:]).forecast(5)
    np.testing.assert_allclose(theirs.upper[95], ours.upper[95], rtol=1e-3)


def assert_backtests_like_seasonal_naive(model, tmp_path):
    schemes = {
        "refit": RollingWindow(6, windows=3),
        "frozen": RollingWindow(6, windows=3, refit=False),
    }
    experiment = Experiment(monthly_frame(2), {"ours": SeasonalNaive(), "theirs": model}, schemes)
    run = tsbench.run(experiment, workers=1, out=tmp_path)
    assert run.fits["message"].dropna().tolist() == []
    ours, theirs = (rows for _, rows in run.forecasts.groupby("model"))
    np.testing.assert_allclose(theirs["yhat"], ours["yhat"], rtol=1e-6)
    np.testing.assert_allclose(theirs["hi_95"], ours["hi_95"], rtol=0.02)
    assert tsbench.run(experiment, workers=1, out=tmp_path).fits["reused"].all()


def test_a_statsforecast_model_runs_as_it_is(tmp_path):
    models = pytest.importorskip("statsforecast.models", reason="needs the statsforecast extra")
    assert_backtests_like_seasonal_naive(models.SeasonalNaive(12), tmp_path)
    expected = models.AutoETS(12).fit(Y[:90]).forward(Y, 4, level=[95])
    forecast = Pipeline(models.AutoETS(12)).fit(Y[:90], 12).update(Y[90:]).forecast(4)
    np.testing.assert_allclose(forecast.yhat, expected["mean"])
    pointwise = Pipeline(models.WindowAverage(3)).fit(Y[:90]).update(Y[90:]).forecast(2)
    np.testing.assert_allclose(pointwise.yhat, Y[-3:].mean())


def test_an_sktime_forecaster_runs_as_it_is(tmp_path):
    naive = pytest.importorskip("sktime.forecasting.naive", reason="needs the sktime extra")
    assert_backtests_like_seasonal_naive(naive.NaiveForecaster(sp=12), tmp_path)


@pytest.mark.parametrize("model", [Holt, SimpleExpSmoothing])
def test_smoothers_that_have_no_default_start_get_an_estimated_one(model):
    expected = model(Y, initialization_method="estimated").fit().forecast(4)
    np.testing.assert_allclose(Statsmodels(model).fit(Y).forecast(4).yhat, expected)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_simple_differencing_forecasts_levels(trend):
    options = {"order": (1, 1, 0), "trend": trend, "simple_differencing": True}
    theirs, ours = SARIMAX(Y[:90], **options).fit(disp=0), Statsmodels(SARIMAX, **options)
    fitted = ours.fit(Y[:90])
    np.testing.assert_allclose(fitted.forecast(4).yhat, Y[89] + theirs.forecast(4).cumsum())
    later = SARIMAX(Y, **options).filter(theirs.params).forecast(4)
    np.testing.assert_allclose(fitted.update(Y[90:]).forecast(4).yhat, Y[-1] + later.cumsum())


def test_simulated_ets_intervals_repeat():
    one, other = (Statsmodels(ETSModel, error="mul").fit(Y).forecast(4) for _ in range(2))
    assert (one.upper[95] > one.yhat).all()
    np.testing.assert_array_equal(one.upper[95], other.upper[95])


def test_an_sktime_forecaster_that_ignores_updates_is_estimated_again_and_says_so(tmp_path):
    theta = pytest.importorskip("sktime.forecasting.theta", reason="needs the sktime extra")
    schemes = {str(each): RollingWindow(3, windows=2, step=12, refit=each) for each in (1, False)}
    experiment = Experiment(monthly_frame(1), {"theta": theta.ThetaForecaster(sp=12)}, schemes)
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    refitted, frozen = (rows["yhat"] for _, rows in run.forecasts.groupby("scheme"))
    np.testing.assert_allclose(frozen, refitted)
    assert run.fits["message"].str.contains("estimated again").sum() == 1


def statsmodels_regression():
    def expected(y, past, future):
        return SARIMAX(y, past, order=(1, 0, 0), trend="c").fit(disp=0).forecast(4, exog=future)

    return Statsmodels(SARIMAX, order=(1, 0, 0), trend="c"), expected


def statsforecast_regression():
    models = pytest.importorskip("statsforecast.models", reason="needs the statsforecast extra")
    model = models.ARIMA((1, 0, 0))
    return model, lambda y, past, future: model.new().forecast(y, 4, past, future)["mean"]


def sktime_regression():
    sarimax = pytest.importorskip("sktime.forecasting.sarimax", reason="needs the sktime extra")
    model = sarimax.SARIMAX()

    def expected(y, past, future):
        past, future = (
            each if each is None else pd.DataFrame(each, range(start, start + len(each)))
            for each, start in ((past, 0), (future, len(y)))
        )
        return model.clone().fit(pd.Series(y), past).predict([1, 2, 3, 4], future)

    return model, expected


@pytest.mark.parametrize(
    "library", [statsmodels_regression, statsforecast_regression, sktime_regression]
)
def test_adapted_hands_over_the_named_regressors_and_a_bare_model_gets_none(library, tmp_path):
    model, expected = library()
    frame = ragged_frame(n_series=1, gaps=0)
    models = {"bare": model, "adapted": Adapted(model, regressors=["price"])}
    schemes = {"last": Holdout(4), "frozen": RollingWindow(4, windows=2, step=4, refit=False)}
    data = read(frame, known="price", observed="visits")
    run = tsbench.run(Experiment(data, models, schemes), workers=0, out=tmp_path)
    assert set(run.fits["status"]) == {"ok"}
    yhat = run.forecasts.query("scheme == 'last'").groupby("model")["yhat"].agg(list)
    y, price = frame["y"].to_numpy()[:-4], frame[["price"]].to_numpy()
    np.testing.assert_allclose(yhat["adapted"], expected(y, price[:-4], price[-4:]), rtol=1e-6)
    np.testing.assert_allclose(yhat["bare"], expected(y, None, None), rtol=1e-6)


def test_a_frozen_adapted_model_takes_in_the_new_regressors():
    x = np.random.default_rng(0).normal(size=100)
    y, model = Y + 5 * x[:96], Adapted(Statsmodels(SARIMAX, order=(1, 1, 0)), regressors="x")
    fitted = model.fit(y[:80], known={"x": x[:80]}).update(y[80:], known={"x": x[80:96]})
    theirs = SARIMAX(y[:80], x[:80], order=(1, 1, 0)).fit(disp=0).append(y[80:], x[80:96])
    np.testing.assert_allclose(
        fitted.forecast(4, known={"x": x[96:]}).yhat, theirs.forecast(4, exog=x[96:])
    )


def test_adapted_encodes_labels_drops_constants_and_forecasts_observed_columns(tmp_path):
    frame = monthly_frame(1, 40)
    offer = np.resize(["none", "small", "none", "large", "none"], 40)
    time = np.arange(40.0)
    y = 10 + 2 * time + 3 * (offer == "small") + 7 * (offer == "large")
    frame = frame.assign(y=y, offer=offer, fixed=1.0, time=time)
    model = Adapted(Statsmodels(AutoReg, lags=0), regressors=["offer", "fixed", "time"])
    data = read(frame, known=["offer", "fixed"], observed="time")
    run = tsbench.run(Experiment(data, {"m": model}, {"s": Holdout(5)}), workers=0, out=tmp_path)
    np.testing.assert_allclose(run.forecasts["yhat"], y[-5:], rtol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Adapted(SeasonalNaive(), regressors=["x"]), "Adapted takes"),
        (lambda: Adapted(Statsmodels(Holt), regressors=["x"]), "ignores regressors"),
        (lambda: Adapted(Statsmodels(SARIMAX), regressors=[1]), "names of columns"),
        (lambda: Statsmodels(SARIMAX, exog=[1.0]), "Adapted"),
        (lambda: Adapted(Statsmodels(SARIMAX), regressors=["x"]).fit(Y), "'x'"),
    ],
)
def test_a_misuse_of_adapted_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
