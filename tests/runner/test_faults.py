"""Whatever happens to a run, it or the next one ends with the tables of an undisturbed run."""

import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import time
from unittest import mock

import psutil
import pyarrow.parquet as pq
import pytest
from live_clusters import (
    LOOPBACK,
    Cluster,
    finished,
    is_alive,
    latest,
    wait_for,
    write_study,
)
from support import assert_same_tables

import tsbench
from tsbench.experiment_file import load_experiment

pytestmark = pytest.mark.cluster

# When told to, it pauses at one fold of the last series, and first starts a process of its own.
STUDY = """
HERE = pathlib.Path(__file__).parent

def pausing(y, horizon, period):
    with open(HERE / "calls", "a") as file:
        file.write(".")
    if len(y) == 56 and y[0] == 112.0 and (HERE / "pause").exists():
        if (HERE / "fork").exists() and not os.fork():
            time.sleep(200)
            os._exit(0)
        (HERE / "paused").touch()
        while (HERE / "pause").exists():
            time.sleep(0.05)
    return np.full(horizon, y[-1])

models = {"naive": Naive(), "Theta": Theta(), "pausing": pausing}
"""
N_SERIES, N_FOLDS = 12, 48


def make_study(folder):
    shutil.rmtree(folder)
    write_study(folder, STUDY, N_SERIES)
    frame = pq.read_table(folder / "data.parquet").to_pandas()
    frame.loc[60 * (N_SERIES - 1), "y"] = 112.0
    frame.to_parquet(folder / "data.parquet")
    return folder


def run_here(study, out=None):
    with mock.patch.object(sys, "path", list(sys.path)):
        experiment = load_experiment(study / "study.py")
    return tsbench.run(experiment, workers=1, out=out or study / "results")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all tests, since the model holds its path, which is thus part of its keys."""
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def undisturbed(folder, tmp_path_factory):
    return run_here(make_study(folder), tmp_path_factory.mktemp("undisturbed"))


@pytest.fixture
def study(folder, undisturbed):
    return make_study(folder)


def paused(processes, study, *flags, **options):
    """A run that has stored some parts, and now waits inside a fit."""
    (study / "pause").touch()
    run = processes.tsbench(study, *flags, **options)
    wait_for(lambda: (study / "paused").exists() or run.poll() is not None)
    assert run.poll() is None, run.output()
    wait_for(lambda: list(study.glob("results/study/*/fits/*")))
    return run


def assert_resumes(study, undisturbed, state):
    (folder,) = study.glob("results/study/*")
    assert json.loads((folder / "manifest.json").read_text())["state"] == state
    with pytest.raises(tsbench.InputError, match="is not complete"):
        latest(study)
    rows = {part: len(pq.read_table(part)) for part in folder.glob("*/*.parquet")}
    stored = sum(count for part, count in rows.items() if part.parent.name == "fits")
    (study / "pause").unlink(missing_ok=True)
    (study / "calls").write_text("")
    run_here(study)
    assert 0 < latest(study).manifest["counts"]["reused"] == stored < 3 * N_FOLDS
    assert len((study / "calls").read_text()) == N_FOLDS - stored // 3
    assert_same_tables(latest(study), undisturbed)


@pytest.mark.parametrize(
    ("sent", "code", "state"),
    [(signal.SIGINT, 130, "interrupted"), (signal.SIGKILL, -9, "running")],
    ids=["Ctrl-C", "kill -9"],
)
def test_stopped_local_run_leaves_no_process_and_resumes(
    processes, study, undisturbed, sent, code, state
):
    (study / "fork").touch()
    run = paused(processes, study, "--workers", 1)
    family = psutil.Process(run.pid).children(recursive=True)
    assert len(family) >= 4  # a worker, its guard, the guard's copy, and the model's own child
    listening = [
        connection.laddr.ip
        for process in (psutil.Process(run.pid), *family)
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert set(listening) == {LOOPBACK}
    run.send_signal(sent)
    finished(run, code)
    wait_for(lambda: not any(map(is_alive, family)), 20)
    assert_resumes(study, undisturbed, state)


def test_killed_local_worker_is_replaced_and_a_terminal_shows_a_bar(processes, study, undisturbed):
    screen, terminal = pty.openpty()
    run = paused(processes, study, "--workers", 2, stderr=terminal, env={"TERM": "xterm"})
    os.close(terminal)
    for worker in psutil.Process(run.pid).children():
        worker.kill()
    (study / "pause").unlink()
    shown = b""
    with open(screen, "rb", buffering=0) as file, pytest.raises(OSError):  # noqa: PT011, PT012
        while True:  # until every process has closed the terminal
            shown += file.read(4096)
    finished(run)
    assert "━" in shown.decode()
    assert "144 of 144 fits" in shown.decode()
    assert "fits after" not in shown.decode()
    assert_same_tables(latest(study), undisturbed)


def test_workers_may_die_and_join_and_a_lost_scheduler_is_resumed(
    processes, tmp_path, study, undisturbed
):
    # Dask then gives up on the batch at once, as it otherwise does after several deaths.
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    with Cluster(tmp_path / "cluster", env=impatient) as cluster:
        first = cluster.add_worker()
        run = paused(processes, study, "--scheduler", cluster.address, "--wait", 90)
        for child in psutil.Process(first.pid).children(recursive=True)[::-1]:
            child.kill()  # as a batch system ends a job, with the worker last
        time.sleep(0.2)
        first.kill()
        (study / "pause").unlink()
        cluster.add_worker()
        finished(run)
        assert_same_tables(latest(study), undisturbed)

        run = paused(processes, make_study(study), "--scheduler", cluster.address)
        cluster.scheduler.kill()
        assert "error: the connection to the scheduler was lost" in finished(run, 1)
    assert_resumes(study, undisturbed, "failed")


def test_full_disk_is_named_and_the_run_resumes(processes, study, undisturbed):
    run = paused(processes, study, "--workers", 1, stderr=subprocess.PIPE)
    client = psutil.Process(run.pid)
    for process in (client, *client.children()):
        process.rlimit(resource.RLIMIT_FSIZE, (200, 200))
    (study / "pause").unlink()
    message = run.communicate(timeout=200)[1].decode()
    assert run.returncode == 1
    assert "error: cannot write to" in message
    assert "Traceback" not in message
    assert_resumes(study, undisturbed, "running")


def test_two_runs_at_once_both_finish(cluster, processes, study, undisturbed):
    first = paused(processes, study, "--scheduler", cluster.address)
    (study / "paused").unlink()
    second = paused(processes, study, "--scheduler", cluster.address)
    (study / "pause").unlink()
    assert "\n144 of 144 fits after " in finished(first)  # plain lines, in a log
    assert "\x1b" not in first.output()
    finished(second)
    runs = [tsbench.load(folder) for folder in sorted(study.glob("results/study/*"))]
    assert [run.fits["reused"].any() for run in runs] == [False, True]
    for run in runs:
        assert_same_tables(run, undisturbed)
