"""Other people's models, against the real packages."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import seasonal_series
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import monthly_frame

import tsbench
from tsbench import Experiment, RollingWindow
from tsbench.models import SARIMA, Forecast, Model, Pipeline, SeasonalNaive, Statsmodels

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
    assert tsbench.run(experiment, workers=0, out=tmp_path).fits["reused"].all()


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


def test_a_class_gets_the_regressors_it_asks_for_and_may_give_intervals():
    class Echo:
        def fit(self, y, period, known, observed):
            self.params = {"last": observed["b"][-1], "label": "not a number"}

        def forecast(self, horizon, levels, known):
            yhat = known["a"] + self.params["last"]
            return Forecast(yhat, dict.fromkeys(levels, yhat - 1), dict.fromkeys(levels, yhat + 1))

    fitted = Pipeline(Echo()).fit([1.0, 2.0], known={"a": [0, 0]}, observed={"b": [3, 4]})
    assert fitted.params == {"last": 4}
    assert fitted.forecast(2, known={"a": [10, 20]}).upper[80].tolist() == [15, 25]


def test_a_class_without_update_is_estimated_again_and_says_so():
    class Average:
        def fit(self, y):
            self.mean = y.mean()

        def forecast(self, horizon):
            return [self.mean] * horizon

    forecast = Pipeline(Average()).fit([1.0, 3.0]).update([8.0]).forecast(1)
    assert forecast.yhat.tolist() == [4.0]
    assert "estimated again" in forecast.notes[0]


@pytest.mark.parametrize("base", [object, Model, SeasonalNaive])
def test_a_class_is_used_as_written_whatever_its_base_and_its_name_for_the_period(base):
    class Period(base):
        def fit(self, y, m):
            return SimpleNamespace(forecast=lambda horizon: [m] * horizon)

    assert Pipeline(Period()).fit(Y, 7).forecast(2).yhat.tolist() == [7, 7]


def test_crossed_bounds_fail_and_absent_levels_are_noted():
    crossed = Pipeline(lambda y, horizon, period: Forecast([1], {80: [2]}, {80: [0]}))
    with pytest.raises(tsbench.FitError, match="above its upper"):
        crossed.fit(Y).forecast(1)
    assert "lack the levels 95" in crossed.fit(Y).forecast(1, levels=[95]).notes[0]
