"""Prophet as it is, against its own forecasts."""

import numpy as np
import pandas as pd
import pytest
from ragged_panels import ragged_frame

import tsbench
from tsbench import Experiment, Holdout, InputError, read
from tsbench.models import Adapted

prophet = pytest.importorskip("prophet", reason="needs the prophet extra")
pytestmark = pytest.mark.filterwarnings("ignore")


def new(**options):
    return prophet.Prophet(n_changepoints=3, yearly_seasonality=2, **options)


@pytest.mark.cluster
def test_on_workers_it_gets_dates_gaps_and_regressors_and_gives_intervals(tmp_path):
    frame = ragged_frame(n_series=1, gaps=0.1)
    frame.loc[40:, "y"] = frame["y"].interpolate()
    models = {
        "bare": new(),
        "own": new().add_regressor("price"),
        "adapted": Adapted(new(), regressors=["price"]),
    }
    experiment = Experiment(read(frame, known="price"), models, {"s": Holdout(4)})
    run = tsbench.run(experiment, workers=1, out=tmp_path)
    assert set(run.fits["status"]) == {"ok"}
    with_price = new(uncertainty_samples=20_000).add_regressor("price").fit(frame[:-4])
    theirs = {"bare": new().fit(frame[:-4]), "own": with_price, "adapted": with_price}
    for name, ours in run.forecasts.groupby("model"):
        expected = theirs[name].predict(frame[-4:])
        np.testing.assert_allclose(ours["yhat"], expected["yhat"], rtol=1e-6)
        width = expected["yhat_upper"] - expected["yhat_lower"]
        np.testing.assert_allclose(ours["hi_80"] - ours["lo_80"], width, rtol=0.15)
    assert tsbench.run(experiment, workers=1, out=tmp_path).fits["reused"].all()


def test_it_follows_the_local_clock_through_a_change_of_time(tmp_path):
    ds = pd.date_range(end="2024-10-27 09:00", periods=24 * 7, freq="h", tz="Europe/Berlin")
    y = 10 + np.sin(ds.hour * np.pi / 12) + np.random.default_rng(0).normal(0, 0.01, len(ds))
    model = prophet.Prophet(n_changepoints=0)
    experiment = Experiment(pd.DataFrame({"ds": ds, "y": y}), {"m": model}, {"s": Holdout(12)})
    rows = tsbench.run(experiment, workers=0, out=tmp_path).forecasts
    np.testing.assert_allclose(rows["yhat"], y[-12:], atol=0.05)


def test_logistic_growth_takes_its_capacity_from_a_known_column(tmp_path):
    frame = ragged_frame(n_series=1, gaps=0).assign(cap=90.0)
    models = {"m": new(growth="logistic")}
    experiment = Experiment(read(frame, known="cap"), models, {"s": Holdout(4)})
    rows = tsbench.run(experiment, workers=0, out=tmp_path).forecasts
    expected = new(growth="logistic").fit(frame[:-4]).predict(frame[-4:])
    np.testing.assert_allclose(rows["yhat"], expected["yhat"], rtol=1e-6)


def test_integer_times_and_a_fitted_prophet_are_named(tmp_path):
    frame = ragged_frame(n_series=1)[["ds", "y"]]
    experiment = Experiment(frame.assign(ds=range(48)), {"m": new()}, {"s": Holdout(4)})
    assert "needs dates" in tsbench.run(experiment, workers=0, out=tmp_path).fits["message"][0]
    with pytest.raises(InputError, match="has been fitted"):
        Experiment(frame, {"m": new().fit(frame)})


def test_prophet_finds_stan_where_it_is_fitted():
    def forecast(model):
        dates = pd.date_range("2020-01", periods=39, freq="MS").to_numpy()
        fitted = Adapted(model).fit(np.arange(36.0) % 12, 12, dates=dates[:36])
        return fitted.forecast(3, dates=dates[36:]).yhat

    moved = new()
    moved.stan_backend.model._exe_file = "/elsewhere/prophet_model.bin"
    np.testing.assert_array_equal(forecast(moved), forecast(new()))
