"""Each way to reach a cluster and a store gives the same tables, or a clear refusal."""

import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import dask.dataframe as dd
import psutil
import pytest
from live_clusters import (
    LOOPBACK,
    UNSHARED,
    Cluster,
    finished,
    is_alive,
    latest,
    other_tsbench,
    reserved_port,
    wait_for,
    write_study,
)
from support import assert_same_tables, monthly_frame

import tsbench
from tsbench import Experiment, InputError, RollingWindow, RunError
from tsbench.data.partitioned import plan as partitioned
from tsbench.models import Naive, Theta
from tsbench.runner.executors.connection import ClusterOptions
from tsbench.store.folder import RunFolder

pytestmark = pytest.mark.cluster

STUDY = """
from sibling import mean

def last(y, horizon, period):
    return np.full(horizon, y[-1])

def median(y, horizon, period):
    import late_sibling
    return np.full(horizon, late_sibling.median(y))

models = {"Theta": Theta(), "last": last, "mean": mean, "median": median}
"""


@pytest.fixture
def study(tmp_path):
    folder = write_study(tmp_path / "study", STUDY)
    (folder / "sibling.py").write_text("def mean(y, horizon, period): return [y.mean()] * horizon")
    (folder / "late_sibling.py").write_text("from statistics import median")
    return folder


def experiment(data=None):
    data = monthly_frame() if data is None else data
    models = {"naive": Naive(), "Theta": Theta()}
    return Experiment(data, models, {"rolling": RollingWindow(3, windows=4)}, name="study")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return tsbench.run(experiment(), workers=0, out=tmp_path_factory.mktemp("undisturbed"))


def test_users_code_runs_on_workers_that_share_no_disk_and_is_reused(cluster, processes, study):
    finished(processes.tsbench(study, "--scheduler", cluster.address, "--out", UNSHARED))
    remote = latest(study)
    assert remote.manifest["counts"]["ok"] == 96
    assert remote.manifest["cluster"] == "a Dask cluster, with 2 workers"
    assert not list(cluster.folder.rglob("results"))

    finished(processes.tsbench(study, "--scheduler-file", cluster.file, "--out", UNSHARED))
    assert latest(study).fits["reused"].all()
    assert_same_tables(latest(study), remote)

    settings = {"DASK_SCHEDULER_ADDRESS": cluster.address}
    plan = processes.tsbench(study, "--dry-run", "--json", "--out", UNSHARED, env=settings)
    assert '"stored": 96' in finished(plan)
    assert len(list((study / "results/study").iterdir())) == 2

    finished(processes.tsbench(study, "--workers", 0, "--fresh", env=settings))
    assert latest(study).manifest["cluster"] == "one process"
    assert_same_tables(latest(study), remote)


def state_of(cluster, client):
    def of_scheduler(dask_scheduler):
        return list(dask_scheduler.tasks), list(dask_scheduler.plugins), [*dask_scheduler.workers]

    def of_worker(dask_worker):
        mine = [name for name in sys.modules if "sibling" in name or "tsbench_experiment" in name]
        held = [*dask_worker.data, *dask_worker.state.tasks, *dask_worker.plugins]
        return mine, held, list(sys.path), len(sys.meta_path)

    children = [
        child
        for worker in cluster.workers
        for child in psutil.Process(worker.pid).children(recursive=True)
        if is_alive(child) and "tsbench" in " ".join(child.cmdline())
    ]
    return client.run_on_scheduler(of_scheduler), client.run(of_worker), children


def test_interrupted_run_leaves_a_shared_cluster_as_found(cluster, client, processes, tmp_path):
    tsbench.run(experiment(), client=client, out=tmp_path)  # libraries add importers as they load
    wait_for(lambda: not state_of(cluster, client)[0][0] and not state_of(cluster, client)[2])
    before = state_of(cluster, client)
    hang = f"""
        def hang(y, horizon, period):
            pathlib.Path({str(tmp_path / "hangs")!r}).touch()
            time.sleep(1000)
        models = {{"hang": hang}}"""
    run = processes.tsbench(write_study(tmp_path / "study", hang), "--scheduler", cluster.address)
    wait_for((tmp_path / "hangs").exists)
    assert state_of(cluster, client) != before
    run.send_signal(2)
    finished(run, 130)
    wait_for(lambda: state_of(cluster, client) == before)


@pytest.mark.portable
def test_workers_write_their_own_parts(client, tmp_path, monkeypatch):
    monkeypatch.delattr(RunFolder, "write_part")  # only in this process
    whole = Experiment(monthly_frame(40), {"naive": Naive()})
    assert len(tsbench.run(whole, client=client, out=tmp_path).fits) == 40
    assert client.status == "running"


@pytest.mark.portable
@pytest.mark.parametrize("kind", ["folder", "shuffled frame"])
def test_partitioned_data_gives_the_tables_of_a_frame(
    client, tmp_path, undisturbed, monkeypatch, kind
):
    monkeypatch.setattr(partitioned, "ROWS_PER_LOADER", 70)
    if kind == "folder":
        dd.from_pandas(monthly_frame(), npartitions=4).to_parquet(tmp_path / "data")
        data = tsbench.read(tmp_path / "data")
    else:
        rows = monthly_frame().sample(frac=1, random_state=0, ignore_index=True)
        data = dd.from_pandas(rows, npartitions=4)
    run = tsbench.run(experiment(data), client=client, out=tmp_path)
    assert_same_tables(run, undisturbed)
    assert run.manifest["data"]["fingerprint"] == undisturbed.manifest["data"]["fingerprint"]
    assert tsbench.run(experiment(data), client=client, out=tmp_path).fits["reused"].all()
    wait_for(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_folder_that_workers_cannot_see_is_named(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dd.from_pandas(monthly_frame(), npartitions=2).to_parquet("results")
    with pytest.raises(InputError, match=f"a worker cannot see {UNSHARED}"):
        tsbench.run(experiment(tsbench.read(UNSHARED)), client=client, out="runs")


def test_run_into_s3_is_stored_and_reused(client, processes, s3_settings, tmp_path, monkeypatch):
    import fsspec

    endpoint = s3_settings["AWS_ENDPOINT_URL"]
    for name, value in s3_settings.items():
        monkeypatch.setenv(name, value)
    options = {"endpoint_url": endpoint, "key": "dummy", "secret": "dummy"}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    port = endpoint.rpartition(":")[2]
    server = processes.start(
        sys.executable, "-um", "moto.server", "-H", LOOPBACK, "-p", port, cwd=tmp_path
    )
    wait_for(lambda: "Running on" in server.output())
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(f"{endpoint}/store", method="PUT")).close()

    whole = Experiment(monthly_frame(40), {"naive": Naive()}, name="study")
    local = tsbench.run(whole, workers=0, out=tmp_path)
    with pytest.raises(RunError, match="cannot write to s3://absent"):
        tsbench.run(whole, client=client, out="s3://absent/results")
    monkeypatch.delattr(RunFolder, "write_part")
    for is_reused in (False, True):
        tsbench.run(whole, client=client, out="s3://store/results")
        stored = tsbench.load("s3://store/results/study")
        assert set(stored.fits["reused"]) == {is_reused}
    assert_same_tables(stored, local)


def test_cluster_with_tls_is_joined_through_dasks_configuration(processes, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = ("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost")
    files = ("-keyout", key, "-out", certificate)
    subprocess.run(["openssl", *request, *files], check=True, capture_output=True)
    pair = {"key": str(key), "cert": str(certificate)}
    tls = {"ca-file": str(certificate)} | dict.fromkeys(("scheduler", "worker", "client"), pair)
    comm = {"default-scheme": "tls", "require-encryption": True, "tls": tls}
    (tmp_path / "dask.yaml").write_text(json.dumps({"distributed": {"comm": comm}}))
    settings = {"DASK_CONFIG": str(tmp_path / "dask.yaml")}
    study = write_study(tmp_path / "study", "models = {'naive': Naive()}")
    with Cluster(tmp_path, "--protocol", "tls", env=settings) as secured:
        secured.add_worker()
        assert secured.address.startswith("tls://")
        address = {"DASK_SCHEDULER_ADDRESS": secured.address}
        finished(processes.tsbench(study, "--wait", 90, env=settings | address))
        assert "TLS" in finished(processes.tsbench(study, env=address), 2)
    assert latest(study).manifest["cluster"] == "a Dask cluster, with 1 worker"


def test_unreachable_scheduler_is_named_and_leaves_no_run(processes, study):
    with reserved_port() as port:
        output = finished(
            processes.tsbench(study, "--scheduler", f"{LOOPBACK}:{port}", "--wait", 1), 1
        )
    assert f"error: cannot reach a Dask scheduler at {LOOPBACK}:{port}" in output
    assert not list(study.glob("results/study/*"))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (
            {"scheduler_file": "absent.json", "wait": 0.5},
            "absent.json is not a Dask scheduler file",
        ),
        ({"scheduler": ""}, "a scheduler's address is like"),
        ({"scheduler": f"smoke://{LOOPBACK}:1"}, "cannot use the scheduler"),
        ({"scheduler": LOOPBACK}, "cannot use the scheduler"),
    ],
)
def test_malformed_scheduler_is_refused(tmp_path, where, message):
    from tsbench.runner.run import execute

    with pytest.raises(InputError, match=message):
        execute(experiment(), ClusterOptions(**where), tmp_path)


def test_unwritable_store_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RunError, match=r"cannot write to .*file/results"):
        tsbench.run(experiment(), workers=0, out=tmp_path / "file/results")


def test_cluster_without_fit_workers_is_refused_in_a_sentence(tmp_path):
    hidden = tmp_path / "hidden/tsbench"
    hidden.mkdir(parents=True)
    (hidden / "__init__.py").write_text("raise ModuleNotFoundError(name='tsbench')")
    cases = {
        "has no tsbench; install": {"PYTHONPATH": str(hidden.parent)},
        "has a different tsbench": other_tsbench(tmp_path / "other"),
    }
    both = experiment(), experiment(dd.from_pandas(monthly_frame(), npartitions=2))
    with Cluster(tmp_path) as cluster, cluster.client() as client:
        for each in both:
            with pytest.raises(RunError, match=r"no workers for 0\.1 s"):
                tsbench.run(each, client=client, out=tmp_path, wait=0.1)
        for message, settings in cases.items():
            worker = cluster.add_worker(env=settings)
            for each in both:
                with pytest.raises(RunError, match=message):
                    tsbench.run(each, client=client, out=tmp_path, wait=90)
            assert worker.poll() is None
            worker.kill()
            wait_for(lambda: not client.nthreads())
    assert not list(Path(tmp_path, "study").iterdir())
