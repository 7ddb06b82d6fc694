"""The examples with many series run from a clone, and make their point."""

import runpy

import numpy as np
import pytest
from live_clusters import Cluster, Processes, finished, wait_for
from support import ROOT, assert_same_tables

import tsbench
from tsbench import RollingWindow
from tsbench.experiment import changed
from tsbench.experiment_file import load_experiment


def errors_of(run):
    board = run.leaderboard().set_index("model")
    return board[board["ranked_by"].iloc[0]]


def test_in_the_retail_example_the_ensemble_beats_the_intermittent_models(tmp_path):
    experiment = load_experiment(ROOT / "experiments/retail.py")
    last = {"last": RollingWindow(14, gap=2, step=16, windows=1, align="time")}
    run = tsbench.run(changed(experiment, schemes=last), workers=0, out=tmp_path)
    assert (run.fits["status"] == "ok").all()
    errors = errors_of(run)
    assert errors["auto ensemble"] < errors.drop(["auto ensemble", "boosted"]).min()
    assert (run.forecasts.query("model != 'seasonal naive'")["q_10"] >= 0).all()


def test_in_the_hierarchy_example_reconciled_forecasts_add_up_and_are_better(tmp_path):
    run = tsbench.run(load_experiment(ROOT / "experiments/hierarchy.py"), workers=0, out=tmp_path)
    errors = errors_of(run)
    assert errors["MinT"] < errors["ETS"]
    rows = run.forecasts.query("model == 'MinT'")
    sums = rows.pivot_table("yhat", ["cutoff", "step"], "unique_id")
    np.testing.assert_allclose(sums.filter(regex="^store=").sum(axis=1), sums["total"])


@pytest.mark.cluster
def test_the_global_example_survives_a_killed_worker_and_then_fits_nothing(tmp_path):
    example, folder = ROOT / "experiments/global_models.py", tmp_path / "runner"
    expected = tsbench.run(load_experiment(example), workers=0, out=tmp_path / "undisturbed")
    with Cluster(tmp_path) as cluster, Processes() as processes:
        workers = [cluster.add_worker() for _ in range(2)]
        cluster.wait_for_workers()
        flags = "--scheduler", cluster.address
        command = processes.tsbench(folder, *flags, file=example)
        wait_for(lambda: any(folder.glob("results/*/*/_staged/*/*.parquet")))
        workers[0].kill()
        finished(command)
        assert_same_tables(tsbench.load(folder / "results/global_models"), expected)
        finished(processes.tsbench(folder, *flags, file=example))
    again = tsbench.load(folder / "results/global_models")
    assert again.fits["reused"].all()
    assert_same_tables(again, expected)
    errors = errors_of(again)
    assert errors["boosted"] < errors[load_experiment(example).baseline]


def test_the_stock_example_keeps_its_service_level(tmp_path):
    run = tsbench.run(load_experiment(ROOT / "experiments/stock.py"), workers=0, out=tmp_path)
    rows = run.select(steps="lead_time", models=["auto ensemble"]).forecasts
    assert len(rows) == 60 * 4
    assert 0.92 < (rows["y"] <= rows["q_95"]).mean() < 0.99


def test_ignoring_revisions_names_the_wrong_model(tmp_path):
    example = runpy.run_path(str(ROOT / "experiments/revisions.py"))
    runs = [
        tsbench.run(example[it], workers=0, out=tmp_path) for it in ("in_hindsight", "experiment")
    ]
    assert [each.verdict().model for each in runs] == ["naive", "last complete week"]
