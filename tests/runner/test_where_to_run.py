"""Which cluster a run uses, when it starts one, and what it sends there."""

import itertools
import logging
import os
import pickle
import sys
import time

import dask.dataframe as dd
import distributed
import numpy as np
import pytest
from distributed import Client, LocalCluster
from live_clusters import LOOPBACK, Cluster
from support import assert_same_tables, monthly_frame, tsbench_command

import tsbench
from tsbench import Experiment, RollingWindow, RunError
from tsbench.models import Global, Naive, Theta
from tsbench.runner.executors import connection, inline, on_cluster
from tsbench.runner.executors.inline import Executor
from tsbench.runner.plan import batches
from tsbench.runner.steps import task

pytestmark = [pytest.mark.cluster, pytest.mark.portable]


def experiment(data=None, **models):
    data = monthly_frame() if data is None else data
    models = models or {"naive": Naive(), "Theta": Theta()}
    return Experiment(data, models, {"rolling": RollingWindow(3, windows=4)}, name="study")


def test_default_client_is_used_unless_a_place_is_named(cluster, tmp_path):
    with Client(cluster.address) as default:
        assert tsbench.run(experiment(), out=tmp_path).manifest["cluster"].startswith("a Dask")
        assert default.status == "running"
        named = tsbench.run(experiment(), workers=0, out=tmp_path)
    assert named.manifest["cluster"] == "one process"


@pytest.mark.parametrize("is_partitioned", [False, True])
def test_adaptive_cluster_starts_from_no_workers_and_grows(tmp_path, monkeypatch, is_partitioned):
    store_part = task.store_part  # the workers are threads of this process, so they slow down too
    monkeypatch.setattr(task, "store_part", lambda *given: time.sleep(0.2) or store_part(*given))
    monkeypatch.setattr(batches.BatchSizer, "budget", lambda *_: batches.Budget(1))
    frame = monthly_frame(60)  # workers are counted once a second, and it grows in two steps
    data = dd.from_pandas(frame, npartitions=2) if is_partitioned else frame
    options = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": f"{LOOPBACK}:0"}
    with LocalCluster(0, 1, processes=False, silence_logs=logging.CRITICAL, **options) as adaptive:
        # Dask's default of 5 s is to our 2 s batches as this is to the test's.
        adaptive.adapt(minimum=0, maximum=3, interval="100ms", target_duration="600ms")
        with Client(adaptive, set_as_default=False) as client:
            run = tsbench.run(experiment(data, naive=Naive()), client=client, out=tmp_path)
    assert run.manifest["counts"]["ok"] == 240
    assert run.manifest["cluster"] == "a Dask cluster, with 3 workers"


def test_worker_on_another_python_is_refused_and_survives(tmp_path):
    if not (python := os.environ.get("TSBENCH_OTHER_PYTHON")):
        pytest.skip("set TSBENCH_OTHER_PYTHON to a Python of another minor version, with Dask")
    with Cluster(tmp_path) as cluster, cluster.client() as client:
        worker = cluster.add_worker(python=python)
        for data in (monthly_frame(), dd.from_pandas(monthly_frame(), npartitions=2)):
            with pytest.raises(RunError, match=r"has Python 3\.\d+; install .* on Python 3\.\d+"):
                tsbench.run(experiment(data), client=client, out=tmp_path, wait=90)
        assert worker.poll() is None


def test_clients_python_is_compared_with_each_workers(client, tmp_path, monkeypatch):
    monkeypatch.setattr(on_cluster, "_PYTHON", "3.99")
    with pytest.raises(RunError, match=rf"has Python 3\.{sys.version_info.minor}; .* Python 3\.99"):
        tsbench.run(experiment(), client=client, out=tmp_path)


def test_task_that_fails_on_another_dask_names_the_versions(client, tmp_path, monkeypatch):
    monkeypatch.setattr(on_cluster, "_CALL_ENTRY", "None._is_coro")  # as another Dask's task fails
    with pytest.raises(AttributeError):
        tsbench.run(experiment(), client=client, out=tmp_path)
    installed = distributed.__version__
    monkeypatch.setattr(distributed, "__version__", "2099.1.0")
    with pytest.raises(RunError, match=rf"has distributed {installed}; install 2099\.1\.0"):
        tsbench.run(experiment(), client=client, out=tmp_path)


def test_large_model_is_sent_once_and_used_by_every_worker(client, tmp_path, monkeypatch):
    table = np.random.default_rng(0).normal(size=250_000)

    def lookup(y, horizon, period):
        return np.full(horizon, table[len(y)])

    sizes, submit = [], client.submit

    def measuring(*call, **options):
        plain = [each for each in call if not isinstance(each, dict)]
        payloads = [each["arguments"][2] for each in call if isinstance(each, dict) and each]
        sizes.append(len(pickle.dumps((plain, payloads))))
        return submit(*call, **options)

    monkeypatch.setattr(client, "submit", measuring)
    monkeypatch.setattr(batches.BatchSizer, "budget", lambda *_: batches.Budget(1))
    began = time.time()
    run = tsbench.run(experiment(monthly_frame(12), lookup=lookup), client=client, out=tmp_path)
    assert set(run.forecasts["yhat"]) == set(table[54:58])
    assert len(sizes) == 13
    assert table.nbytes < sum(sizes) < 1.2 * table.nbytes

    def has_worked(dask_worker):
        events = dask_worker.state.log
        return any(str(each[0]).startswith("tsbench-batch") and each[-1] > began for each in events)

    assert all(client.run(has_worked).values())


@pytest.fixture
def started(monkeypatch):
    """The local clusters that runs start, on a machine of two cores."""
    counts, start = [], connection.local_cluster
    monkeypatch.setattr(connection, "machine_cores", lambda: 2)
    monkeypatch.setattr(
        connection, "local_cluster", lambda count, *rest: counts.append(count) or start(1, *rest)
    )
    return counts


def test_small_job_starts_no_cluster_and_still_isolates_users_code(tmp_path, monkeypatch, started):
    def exits(y, horizon, period):
        return os._exit(3) if len(y) == 55 else np.full(horizon, os.getpid())

    monkeypatch.setattr(inline, "monotonic", lambda: 0.0)
    run = tsbench.run(experiment(monthly_frame(1), exits=exits), out=tmp_path)
    assert not started
    assert list(run.fits["status"]) == ["ok", "crashed", "ok", "ok"]
    assert os.getpid() not in set(run.forecasts["yhat"])


def test_job_that_turns_out_long_moves_to_a_cluster(tmp_path, monkeypatch, started, capsys):
    def last(history, future):
        return future.assign(yhat=future.unique_id.map(history.groupby("unique_id").y.last()))

    study = experiment(Theta=Theta(), last=Global(last))
    monkeypatch.setattr(inline, "monotonic", itertools.count(step=2).__next__)
    moved = tsbench.run(study, out=tmp_path, progress=True)
    assert started == [2]
    assert "Moving to a local cluster" in capsys.readouterr().err
    assert moved.manifest["cluster"].startswith("a local cluster")
    assert_same_tables(moved, tsbench.run(study, workers=0, out=tmp_path, fresh=True))


@pytest.mark.parametrize(
    ("progress", "moves"),
    [
        ([(3, 10, 100), (3.2, 50, 100), (3.6, 100, 100)], False),  # slow only while it loads
        ([(1, 10, 1000), (2, 110, 1000)], True),  # 9 s are left
        ([(1, 10, 1000), (2, 510, 1000)], False),  # 1 s is left
        ([(20, 1, 40)], True),  # its first fit is slow
        ([(20, 40, 40)], False),
        ([(2, 0, 0), (5, 0, 0)], False),  # global models, of no known length
        ([(2, 0, 0), (8, 0, 0)], True),
    ],
)
def test_cluster_starts_only_when_it_would_save_time(monkeypatch, progress, moves):
    clock = [0.0]
    monkeypatch.setattr(inline, "monotonic", lambda: clock[0])
    executor = inline.OnDemand(Executor, 2)
    for clock[0], done, expected in progress:
        executor.note_progress(done, expected)
    assert executor.is_cluster == moves


@pytest.mark.parametrize(("series", "place"), [(6, {"workers": 2}), (700, {})])
def test_large_job_or_named_workers_get_the_cluster_at_once(tmp_path, monkeypatch, series, place):
    def refuse(count, imports):
        raise RunError("asked for a cluster")

    monkeypatch.setattr(connection, "local_cluster", refuse)
    monkeypatch.setattr(inline, "monotonic", lambda: 0.0)
    with pytest.raises(RunError, match=r"asked for a cluster$"):
        tsbench.run(experiment(monthly_frame(series)), out=tmp_path, **place)


def test_named_workers_have_the_environment_that_the_experiment_file_sets(tmp_path):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/settings.py").write_text("import os\nLEVEL = float(os.environ['LEVEL'])\n")
    (tmp_path / "study.py").write_text(
        """
import os, sys
os.environ["LEVEL"] = "7"
sys.path.append("library")
from tsbench import Experiment, Holdout, datasets

def level(y, horizon, period):
    import settings
    return [settings.LEVEL] * horizon

experiment = Experiment(datasets.airline(), {"level": level}, {"last": Holdout(2)})
"""
    )
    done = tsbench_command("run", "study.py", "--workers", 1, "--no-report", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert tsbench.load(tmp_path / "results/study").forecasts["yhat"].tolist() == [7, 7]
