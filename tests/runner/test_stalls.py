"""A run waits for what is late, ends on what will never come, and says meanwhile what it does."""

import os
import re
import time

import numpy as np
import pytest
from live_clusters import (
    DASK,
    LOOPBACK,
    Cluster,
    finished,
    latest,
    reserved_port,
    wait_for,
    write_study,
)
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, RollingWindow, RunError
from tsbench.models import Calibrated, Global, Naive
from tsbench.runner import progress
from tsbench.runner.executors import connection, on_cluster
from tsbench.runner.executors.inline import machine_memory
from tsbench.runner.executors.local import local_cluster
from tsbench.runner.scheduler import stages
from tsbench.runner.steps.staging import FitLocalMembers

pytestmark = pytest.mark.cluster


def test_wait_covers_a_scheduler_and_a_file_that_are_not_there_yet(processes, tmp_path):
    with reserved_port() as port:
        address, file = f"tcp://{LOOPBACK}:{port}", tmp_path / "scheduler.json"
    places = {"address": ("--scheduler", address), "file": ("--scheduler-file", file)}
    studies = {name: write_study(tmp_path / name, "models = {'naive': Naive()}") for name in places}
    runs = [processes.tsbench(studies[name], *places[name], "--wait", 90) for name in places]
    wait_for(lambda: all("starting after" in each.output() for each in runs))

    local = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
    scheduler = ("scheduler", "--port", port, "--scheduler-file", file)
    processes.start(*DASK, *scheduler, *local, cwd=tmp_path / "scheduler")
    processes.start(*DASK, "worker", address, "--no-nanny", *local, cwd=tmp_path / "worker")
    for run, study in zip(runs, studies.values(), strict=True):
        finished(run)
        assert latest(study).manifest["counts"]["ok"] == 24


def test_a_run_ends_with_the_cause_if_all_workers_stay_paused(tmp_path, monkeypatch):
    monkeypatch.setattr(on_cluster, "_PAUSED_SECONDS", 2)
    experiment = Experiment(monthly_frame(2), {"naive": Naive()})
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.add_worker(env={"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.0000001"})
        wait_for(lambda: "Pausing worker" in cluster.workers[0].output())
        with cluster.client() as client, pytest.raises(RunError, match=r"paused for 2 s.*memory"):
            tsbench.run(experiment, client=client, out=tmp_path)


def test_local_workers_share_the_memory_and_can_spill():
    with local_cluster(2, ()) as executor:
        client = executor._client
        client.wait_for_workers(2)
        found = client.run(
            lambda dask_worker: (
                dask_worker.memory_manager.memory_limit,
                type(dask_worker.data).__name__,
            )
        )
    assert list(found.values()) == [(machine_memory() // 2, "SpillBuffer")] * 2


def test_lightgbm_keeps_to_its_share_of_the_cores(tmp_path, monkeypatch):
    pytest.importorskip("lightgbm")

    def threads(history, future):
        from lightgbm import LGBMRegressor

        model = LGBMRegressor(n_estimators=1, verbose=-1).fit(history[["y"]], history["y"])
        return future.assign(yhat=model.booster_.params["num_threads"])

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(connection, "machine_cores", lambda: 2)
    schemes = {"rolling": RollingWindow(windows=4)}
    experiment = Experiment(monthly_frame(2), {"mine": Global(threads)}, schemes)
    assert set(tsbench.run(experiment, workers=2, out=tmp_path).forecasts["yhat"]) == {1}


def slow_mean(y, horizon, period):
    time.sleep(0.02)
    return np.full(horizon, y.mean())


def test_an_interruption_among_the_members_loses_one_short_task(tmp_path, monkeypatch):
    log = tmp_path / "fits"

    def logged(y, horizon, period):
        with open(log, "a") as file:
            file.write("x")
        return slow_mean(y, horizon, period)

    def run_until_late(step, *arguments):
        seconds = run(step, *arguments)
        if step.high > 0.9:
            raise KeyboardInterrupt
        return seconds

    run, n_fits = FitLocalMembers.run, 40 * 3
    experiment = Experiment(
        monthly_frame(40), {"m": Calibrated(logged)}, {"s": Holdout(3)}, timeout=60
    )
    monkeypatch.setattr(stages, "_MEMBER_SECONDS", 0.2)  # which is at most ten fits
    monkeypatch.setattr(FitLocalMembers, "run", run_until_late)
    with pytest.raises(KeyboardInterrupt):
        tsbench.run(experiment, workers=0, out=tmp_path)
    monkeypatch.setattr(FitLocalMembers, "run", run)
    assert set(tsbench.run(experiment, workers=0, out=tmp_path).fits["status"]) == {"ok"}
    assert n_fits < os.path.getsize(log) <= n_fits + 15


def test_every_stage_and_the_final_fits_show_progress(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.05)
    experiment = Experiment(monthly_frame(20), {"m": Calibrated(slow_mean)}, {"s": Holdout(3)})
    tsbench.forecast(experiment, workers=0, out=tmp_path, progress=True)
    log = capsys.readouterr().err
    line = r"fitting the members: \d+% after \d+ s, about \d+ s to go$"
    assert re.search(f"^{line}", log, re.M)
    assert re.search(f"^forecasting: {line}", log, re.M)
    assert log.count("Running on") == 1
