"""What every adapter promises, whichever model of its library it holds."""

import importlib
import pickle

import numpy as np
import pandas as pd
import pytest
from catalogue import seasonal_series

from tsbench.models import Statsmodels
from tsbench.models.adapters.adapted import LOCAL_ADAPTERS
from tsbench.models.adapters.libraries import as_model

Y = seasonal_series(72)
DATES = pd.date_range("2015-01-01", periods=76, freq="MS").to_numpy()
pytestmark = pytest.mark.filterwarnings("ignore")


def load(path):
    library = path.partition(".")[0]
    pytest.importorskip(library, reason=f"needs the {library} extra")
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def statsmodels(path, **options):
    return Statsmodels(load(f"statsmodels.tsa.{path}"), **options)


def sktime(path, *arguments, **options):
    return load(f"sktime.forecasting.{path}")(*arguments, **options)


def statsforecast(name, *arguments, **options):
    return load(f"statsforecast.models.{name}")(*arguments, **options)


MODELS = {
    "statsmodels SARIMAX": lambda: statsmodels("api.SARIMAX", order=(1, 1, 0)),
    "statsmodels differenced": lambda: statsmodels(
        "api.SARIMAX", order=(1, 1, 0), simple_differencing=True
    ),
    "statsmodels AutoReg": lambda: statsmodels("api.AutoReg", lags=2),
    "statsmodels ETS": lambda: statsmodels("api.ETSModel", error="mul"),
    "statsmodels Holt": lambda: statsmodels("api.Holt"),
    "statsmodels Theta": lambda: statsmodels("forecasting.theta.ThetaModel", period=12),
    "statsmodels STL": lambda: statsmodels(
        "api.STLForecast",
        model=load("statsmodels.tsa.api.ARIMA"),
        model_kwargs={"order": (1, 1, 0)},
        period=12,
    ),
    "sktime naive": lambda: sktime("naive.NaiveForecaster", sp=12),
    "sktime Theta": lambda: sktime("theta.ThetaForecaster", sp=12),
    "sktime smoothing": lambda: sktime("exp_smoothing.ExponentialSmoothing"),
    "sktime ETS": lambda: sktime("ets.AutoETS"),
    "sktime SARIMAX": lambda: sktime("sarimax.SARIMAX", order=(1, 1, 0)),
    "sktime reduction": lambda: sktime(
        "compose.make_reduction", load("sklearn.linear_model.Ridge")(), "direct", 3
    ),
    "sktime ensemble": lambda: sktime(
        "compose.EnsembleForecaster",
        [("naive", sktime("naive.NaiveForecaster")), ("theta", sktime("theta.ThetaForecaster"))],
    ),
    "statsforecast ETS": lambda: statsforecast("AutoETS", model="ANN"),
    "statsforecast Theta": lambda: statsforecast("Theta", 12),
    "statsforecast window": lambda: statsforecast("WindowAverage", 3),
    "statsforecast MSTL": lambda: statsforecast("MSTL", 12),
    "prophet": lambda: load("prophet.Prophet")(n_changepoints=3, yearly_seasonality=2),
}


def test_every_adapted_library_is_held_to_the_contract():
    assert {name.split()[0] for name in MODELS} == {"statsmodels", *LOCAL_ADAPTERS}


@pytest.mark.parametrize("name", MODELS)
def test_new_data_between_refits_moves_the_forecast_and_changes_nothing_else(name):
    model = as_model(MODELS[name]())
    before = pickle.dumps(model)
    fitted = model.fit(Y[:48], 12, dates=DATES[:48])

    def after(shift):
        forecast = fitted.update(Y[48:] + shift, dates=DATES[48:72]).forecast(4, dates=DATES[72:])
        return np.array([forecast.yhat, *forecast.upper.values()])

    plain, raised = after(0), after(100)
    # A model that ignored the data in one of two members would follow by only half.
    assert raised[0, 0] - plain[0, 0] > 60
    np.testing.assert_array_equal(after(0), plain)
    assert pickle.dumps(model) == before
