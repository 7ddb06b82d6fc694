"""`Run`, on real backtests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import m4_folder

import tsbench
from tsbench import Experiment, InputError, OfficialSplit, RollingWindow, datasets
from tsbench.models import Drift, Naive, Naive2, SeasonalNaive


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    times = pd.date_range("2024-03-28", periods=120, freq="h", tz="Europe/Paris")
    rng = np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": times, "y": rng.normal(50, 5, 120)}) for name in "ba"
    )
    models = {"naive": Naive(), "drift": Drift(), "flat": lambda y, horizon, period: [50] * horizon}
    schemes = {"short": RollingWindow(2, windows=3), "long": RollingWindow(6, windows=5, step=2)}
    experiment = Experiment(frame, models, schemes, name="hourly")
    return tsbench.run(experiment, workers=0, out=tmp_path_factory.mktemp("results"))


def test_tables_come_in_declared_order_with_times_in_the_zone(run):
    owners = run.forecasts[["scheme", "model", "unique_id"]].drop_duplicates()
    assert owners.to_numpy().tolist() == [
        [scheme, model, name]
        for scheme in ("short", "long")
        for model in ("naive", "drift", "flat")
        for name in "ab"
    ]
    assert run.series["ds"].iloc[0].isoformat() == "2024-03-28T00:00:00+01:00"
    assert str(run.fits["cutoff"].dt.tz) == "Europe/Paris"


def test_an_experiments_folder_loads_its_run_and_the_manifest_is_the_files(run):
    loaded = tsbench.load(Path(run.path).parent)
    assert loaded.path == run.path
    assert loaded.manifest == json.loads(Path(run.path, "manifest.json").read_text())


def test_utilsforecast_computes_the_same_metrics_from_the_wide_layout(run):
    from utilsforecast import losses

    wide, models = run.to_wide("long"), ["naive", "drift", "flat"]
    assert list(wide.columns[:6]) == ["unique_id", "ds", "cutoff", "y", "naive", "naive-lo-80"]
    pooled = wide.drop(columns="cutoff")  # or utilsforecast scores each fold apart
    ours = run.scores.query("scheme == 'long'").pivot(index="unique_id", columns="model")
    for name in ("rmse", "mae"):
        theirs = getattr(losses, name)(pooled, models)
        assert theirs[models].to_numpy() == pytest.approx(ours[name][models].to_numpy())
    covered = losses.coverage(pooled, ["drift"], level=80)["drift"]
    assert 100 * covered.to_numpy() == pytest.approx(ours["coverage_80"]["drift"].to_numpy())


def test_the_wide_layout_of_several_schemes_asks_which(run):
    with pytest.raises(InputError, match=r"one of \['short', 'long'\]"):
        run.to_wide()


def test_m4_hourly_equals_the_organisers_table_to_the_last_digit(tmp_path):
    models = {"naive": Naive(), "seasonal": SeasonalNaive(), "Naive2": Naive2()}
    data, schemes = datasets.m4(m4_folder(), "hourly"), {"official": OfficialSplit()}
    run = tsbench.run(Experiment(data, models, schemes, diagnostics=False), workers=0, out=tmp_path)
    board = run.leaderboard().set_index("model").round(3)
    assert board.loc["naive", ["smape", "mase", "owa", "msis"]].tolist() == [
        43.003,
        11.608,
        3.593,
        71.245,
    ]
    assert board.loc["seasonal", ["smape", "mase"]].tolist() == [13.912, 1.193]
    # The published 0.627 is what the rounded sMAPE and MASE give; unrounded they give 0.62750.
    parts = board.loc["seasonal", ["smape", "mase"]] / board.loc["Naive2", ["smape", "mase"]]
    assert round(parts.mean(), 3) == 0.627
    assert run.leaderboard()["owa"].iloc[0] == pytest.approx(parts.mean(), abs=1e-4)
    assert board.loc["Naive2", ["smape", "mase", "owa"]].tolist() == [18.383, 2.395, 1]
