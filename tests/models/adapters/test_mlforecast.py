"""mlforecast as it is, against its own cross-validation."""

import re

import numpy as np
import pandas as pd
import pytest
from ragged_panels import ragged_frame
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, InputError, RollingWindow, read
from tsbench.models import Global

mlforecast = pytest.importorskip("mlforecast", reason="needs the mlforecast extra")
pytestmark = pytest.mark.filterwarnings("ignore")


def forecaster(estimator=None, freq="MS", **options):
    from mlforecast.target_transforms import Differences

    options = {"lags": [1, 2, 12], "target_transforms": [Differences([1])]} | options
    return mlforecast.MLForecast({"m": estimator or LinearRegression()}, freq, **options)


def shops():
    frame = monthly_frame(4, 48)[5:]
    price = np.random.default_rng(0).uniform(1, 2, len(frame))
    size = frame["unique_id"].str[-1].astype(float)
    region = size.map({0: "north", 1: "south", 2: "north", 3: "east"})
    y = frame["y"] - 9 * price + 3 * size * frame["ds"].dt.month
    return frame.assign(y=y, price=price, size=size, region=region)


def assert_same_forecasts(run, expected, levels=()):
    assert set(run.fits["status"]) == {"ok"}
    both = run.forecasts.merge(expected, on=["unique_id", "cutoff", "ds"], validate="1:1")
    assert len(both) == len(expected) == len(run.forecasts)
    np.testing.assert_allclose(both["yhat"], both["m"], rtol=1e-9)
    for name in (f"{side}_{level}" for side in ("lo", "hi") for level in levels):
        np.testing.assert_allclose(both[name], both[f"m-{name.replace('_', '-')}"], rtol=1e-9)


@pytest.mark.parametrize(("refit", "known"), [(True, ["price"]), (2, []), (False, ["price"])])
def test_forecasts_and_intervals_equal_its_own_cross_validation(refit, known, tmp_path):
    from mlforecast.utils import PredictionIntervals

    static = ["size", "region"]
    frame = shops()[["unique_id", "ds", "y", *known, *static]]
    model = forecaster(
        HistGradientBoostingRegressor(max_iter=5, min_samples_leaf=3), date_features=["month"]
    )
    data, scheme = read(frame, known=known, static=static), RollingWindow(2, windows=2, refit=refit)
    run = tsbench.run(Experiment(data, {"m": model}, {"s": scheme}), workers=0, out=tmp_path)
    # Between refits, the widths stay as they were trained wherever it cannot calibrate again.
    can_recalibrate = not known and not mlforecast.__version__.startswith("1.0.")
    levels = [80, 95] if refit is True or can_recalibrate else []
    expected = model.cross_validation(
        frame.astype({"region": "category"}),
        n_windows=2,
        h=2,
        step_size=1,
        refit=refit,
        static_features=static,
        prediction_intervals=PredictionIntervals(h=2) if levels else None,
        level=levels or None,
    )
    assert_same_forecasts(run, expected, levels)
    if not levels:
        first, second = (rows.eval("hi_95 - yhat") for _, rows in run.forecasts.groupby("cutoff"))
        assert (first > 0).all()
        np.testing.assert_allclose(second, first)


@pytest.mark.cluster
def test_on_workers_it_runs_by_group_and_is_reused(tmp_path):
    frame, model = shops().drop(columns="size"), forecaster()
    data = read(frame, known="price", static="region")
    experiment = Experiment(data, {"m": Global(model, by="region")}, {"s": Holdout(3)})
    run = tsbench.run(experiment, workers=1, out=tmp_path)
    expected = pd.concat(
        forecaster().cross_validation(rows.drop(columns="region"), 1, 3, static_features=[])
        for _, rows in frame.groupby("region")
    )
    assert_same_forecasts(run, expected)
    assert tsbench.run(experiment, workers=1, out=tmp_path).fits["reused"].all()


@pytest.mark.parametrize("known", [["price"], []])
def test_gaps_ended_series_and_a_short_one_do_not_fail_the_others(known, tmp_path):
    frame = ragged_frame(3, gaps=0.1)[["unique_id", "ds", "y", "visits", *known]]
    frame = pd.concat([frame, frame[frame["unique_id"] == "s0"][-12:].assign(unique_id="short")])
    data = read(frame, known=known, observed="visits")
    scheme = RollingWindow(3, windows=2, gap=1, refit=False, align="time")
    run = tsbench.run(Experiment(data, {"m": forecaster()}, {"s": scheme}), workers=0, out=tmp_path)
    fits = run.fits.query("status != 'skipped'")
    short, others = (fits.query(f"unique_id {each} 'short'") for each in ("==", "!="))
    assert set(others["status"]) == {"ok"}
    assert set(short["status"]) == {"failed"}
    assert short["message"].str.contains("needs 14 points").all()
    assert others["message"].str.contains("observed regressors: 'visits'").all()


def test_a_wrong_frequency_and_several_estimators_are_named(tmp_path):
    experiment = Experiment(monthly_frame(2), {"m": forecaster(freq="D")}, {"s": Holdout(3)})
    fits = tsbench.run(experiment, workers=0, out=tmp_path).fits
    assert set(fits["status"]) == {"failed"}
    assert re.search(r"freq\W+D", fits["message"][0])
    with pytest.raises(InputError, match="one estimator"):
        Global(mlforecast.MLForecast({"a": LinearRegression(), "b": LinearRegression()}, "MS"))


def items(n):
    """Items with a level each, in two stores, whose ids' parts become static columns."""
    frame = monthly_frame(n, 30).rename(columns={"unique_id": "item"})
    number = frame["item"].str[1:].astype(int)
    return frame.assign(store=np.where(number % 2, "north", "south"), weight=number / 10)


def small_trees(library):
    if library == "sklearn":
        return HistGradientBoostingRegressor(max_iter=5)
    if library == "linear":
        return LinearRegression()
    module = pytest.importorskip(library.removesuffix(" with categories"))
    if library == "lightgbm":
        return module.LGBMRegressor(n_estimators=5, n_jobs=1, verbosity=-1)
    if library.startswith("xgboost"):
        return module.XGBRegressor(n_estimators=5, n_jobs=1, enable_categorical=" " in library)
    named = {"cat_features": ["store"]} if " " in library else {}
    quiet = {"verbose": False, "allow_writing_files": False, "thread_count": 1}
    return module.CatBoostRegressor(iterations=5, **quiet, **named)


def assert_all_forecast(data, estimator, tmp_path):
    scheme = RollingWindow(2, windows=2, refit=False)
    experiment = Experiment(data, {"m": forecaster(estimator, lags=[1, 2])}, {"s": scheme})
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    assert set(run.fits["status"]) == {"ok"}, set(run.fits["message"])
    assert (run.forecasts["yhat"] / run.forecasts["y"] - 1).abs().mean() < 0.1
    return run


@pytest.mark.parametrize(
    "library",
    [
        *("sklearn", "linear", "lightgbm", "xgboost", "catboost"),
        *("xgboost with categories", "catboost with categories"),
    ],
)
def test_every_estimator_forecasts_with_300_categories(library, tmp_path):
    data = read(items(300).drop(columns="weight"), id=["store", "item"])
    assert_all_forecast(data, small_trees(library), tmp_path)


@pytest.mark.parametrize("library", ["sklearn", "linear", "lightgbm"])
def test_blanks_in_static_columns_fail_no_series(library, tmp_path):
    frame = items(6)
    frame.loc[frame["item"] == "s001", "weight"] = np.nan
    frame.loc[frame["item"] == "s002", "store"] = None
    data = read(frame, id="item", static=["store", "weight"])
    run = assert_all_forecast(data, small_trees(library), tmp_path)
    assert run.fits["message"].str.contains("'weight' were filled").all()
