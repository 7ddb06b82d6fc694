"""Users' code runs in a child of ours, on any platform, and their own process is left as it was."""

import os
import subprocess
import sys
import textwrap
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from live_clusters import finished, is_alive, latest, wait_for, write_study
from support import ROOT, monthly_frame

import tsbench
from tsbench import Experiment, RollingWindow
from tsbench.models import Naive
from tsbench.runner.identity.fingerprint import fingerprint
from tsbench.runner.isolation.guard import GuardedFitter, borrow_guard, retire_guards
from tsbench.runner.plan.job import make_job

pytestmark = pytest.mark.cluster

ROLLING = {"rolling": RollingWindow(3, windows=4)}

UNTOUCHED = """
import functools, logging, os, random, sys, warnings
import cloudpickle, distributed, numpy as np, pandas as pd, scipy.special, tsbench

@functools.cache
def level(): return 1.0

def mine(y, horizon, period):
    return np.full(horizon, level() + np.random.normal() + len(os.environ.get("NOTHING", "")))

def importing(y, horizon, period):
    import late
    return y[-horizon:]

def state():
    return (
        dict(os.environ), dict(vars(os.environ)), list(sys.path), list(sys.meta_path),
        list(warnings.filters), warnings.showwarning, logging.root.manager.disable,
        random.getstate(), np.random.get_state()[1].tolist(), np.geterr(),
        level.cache_info().misses, level.cache_info().currsize,
        cloudpickle.list_registry_pickle_by_value(), "late" in sys.modules,
    )

def run(models, **settings):
    experiment = tsbench.Experiment(pd.Series(np.arange(40.0) % 7), models, **settings)
    assert set(tsbench.run(experiment, workers=0).fits["status"]) == {"ok"}

hooks = []
sys.addaudithook(lambda event, _: event == "sys.addaudithook" and hooks.append(event))
run({"naive": tsbench.models.Naive()})  # libraries set themselves up as they are imported
level()
before = state()
run({"mine": mine})
run({"mine": mine, "importing": importing}, timeout=60)
assert state() == before, [i for i, (a, b) in enumerate(zip(state(), before)) if a != b]
assert not hooks
"""

# Every Python process loads this. The standard library and psutil keep what they use on Linux.
WITHOUT_POSIX = """
import asyncio, ctypes, os, random, signal, subprocess, types, psutil

subprocess.signal = psutil.signal = types.SimpleNamespace(**vars(signal))
for name in "fork forkpty killpg setsid setpgid getpgid getppid mkfifo".split():
    delattr(os, name)
for name in "SIGKILL SIGALRM SIGHUP SIGSTOP SIGUSR1 alarm setitimer pthread_kill".split():
    delattr(signal, name)
ctypes.CDLL.prctl = lambda *_: -1
start = subprocess.Popen.__init__

def start_as_on_windows(self, *arguments, **options):
    assert not {"pass_fds", "preexec_fn", "start_new_session", "process_group"} & set(options)
    start(self, *arguments, **options)

subprocess.Popen.__init__ = start_as_on_windows
print("a greeting from the site's administrator", flush=True)
"""

FRAGILE = """
import subprocess, sys
HERE = pathlib.Path(__file__).parent

def fragile(y, horizon, period):
    if len(y) > 54:
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(100)"])
        (HERE / f"{helper.pid}.pid").touch()
    if len(y) == 55:
        time.sleep(1.2)
        os._exit(3)
    if len(y) == 56:
        sum(range(10**18))  # holds the interpreter's lock
    return np.full(horizon, float(hasattr(os, "fork")))

models = {"naive": Naive(), "fragile": fragile}
"""


def helpers_of(study):
    pids = [int(file.stem) for file in study.glob("*.pid")]
    return len(pids), [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]


@pytest.fixture
def without_posix(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WITHOUT_POSIX)
    return {"PYTHONPATH": f"{tmp_path / 'site'}{os.pathsep}{ROOT}"}


@pytest.fixture
def guarded(tmp_path):
    """Makes a job whose one model runs in a child."""
    yield lambda model: make_job(
        Experiment(monthly_frame(1), {"mine": model}), str(tmp_path), guard_external=True
    )
    retire_guards(str(tmp_path))


def test_users_process_is_left_as_it_was(processes, tmp_path):
    (tmp_path / "script.py").write_text(UNTOUCHED)
    (tmp_path / "late.py").write_text("")
    finished(processes.start(sys.executable, "script.py", cwd=tmp_path))


def test_worker_is_not_patched_and_keeps_no_child(client, tmp_path):
    def state():
        return os.environ.encodekey.__qualname__, len(psutil.Process().children())

    models = {"mine": lambda y, horizon, period: y[-horizon:]}
    tsbench.run(Experiment(monthly_frame(2), models, ROLLING), client=client, out=tmp_path)
    wait_for(
        lambda: set(client.run(state).values()) == {(os.environ.encodekey.__qualname__, 0)}, 20
    )


def test_faults_are_rows_and_leave_no_orphans_without_posix(processes, tmp_path, without_posix):
    study = write_study(tmp_path / "study", FRAGILE, n_series=1)
    file = study / "study.py"
    file.write_text(file.read_text().replace("windows=4)}", "windows=4)}, timeout=4"))
    finished(processes.tsbench(study, "--workers", 1, env=without_posix))
    fits, forecasts = (
        table[table["model"] == "fragile"]
        for table in (latest(study).fits, latest(study).forecasts)
    )
    assert list(fits["status"]) == ["ok", "crashed", "timeout", "ok"]
    assert fits["message"].iloc[1] == "the model exited with code 3"
    assert set(forecasts["yhat"]) == {0}  # the child had no fork either
    count, helpers = helpers_of(study)
    assert count == 3
    wait_for(lambda: not any(map(is_alive, helpers)), 20)


def test_killed_client_leaves_no_process_without_posix(processes, tmp_path, without_posix):
    study = write_study(tmp_path / "study", FRAGILE.replace("== 55", "== 0"), n_series=1)
    run = processes.tsbench(study, "--workers", 1, env=without_posix)
    wait_for(lambda: helpers_of(study)[0] == 2)
    family = psutil.Process(run.pid).children(recursive=True)
    assert len(family) == 5  # a worker, a supervisor, the model's process and its two helpers
    run.kill()
    wait_for(lambda: not any(map(is_alive, family)), 20)


@pytest.mark.portable
def test_lightgbm_with_two_threads_finishes_and_is_reused(processes, tmp_path):
    pytest.importorskip("lightgbm")
    code = """
        import lightgbm
        rows = np.random.default_rng(0).normal(size=(2000, 3))
        booster = lightgbm.train({"verbose": -1}, lightgbm.Dataset(rows, rows[:, 0]), 5)

        def trained(y, horizon, period):
            return booster.predict(rows)[:horizon] + int(os.environ["OMP_NUM_THREADS"]) * 100

        def training(y, horizon, period):
            model = lightgbm.LGBMRegressor(n_estimators=3, verbose=-1)
            return model.fit(y[:-1, None], y[1:]).predict(y[-horizon:, None])

        models = {"trained": trained, "training": training}"""
    study = write_study(tmp_path / "study", code, n_series=1)
    for reused in (False, True):
        finished(processes.tsbench(study, "--workers", 1, env={"OMP_NUM_THREADS": "2"}))
        run = latest(study)
        assert set(run.fits["status"]) == {"ok"}
        assert set(run.fits["reused"]) == {reused}
    assert run.forecasts.query("model == 'trained'")["yhat"].between(195, 205).all()


def test_failure_names_the_users_line_also_after_it_has_moved(tmp_path):
    code = """\
        def deep(y):
            return np.linalg.inv(np.zeros((2, 2)))

        def mine(y, horizon, period):
            return deep(y)
        """
    for padding, timeout in ((0, None), (0, 60), (5, 60)):
        space = {"np": np, "__name__": "study"}
        exec(compile("\n" * padding + textwrap.dedent(code), "/a/study.py", "exec"), space)
        experiment = Experiment(monthly_frame(1), {"mine": space["mine"]}, ROLLING, timeout=timeout)
        messages = set(tsbench.run(experiment, workers=0, out=tmp_path).fits["message"])
        assert messages == {f"LinAlgError: Singular matrix (study.py, line {2 + padding})"}


class Flaky:
    """Forecasts how many values it has seen, and meets a fault when that is `at`."""

    def __init__(self, at, fault):
        self.at, self.fault = at, fault

    def fit(self, y):
        self.seen = len(y)
        if self.seen == self.at:
            self.fault()

    def update(self, y):
        self.seen += len(y)

    def forecast(self, horizon):
        if self.seen == self.at:
            self.fault()
        os.write(1, b"noise that must not reach the pipe\n")
        return np.full(horizon, self.seen)


def test_fault_between_refits_costs_its_fold_and_one_in_estimation_its_folds(tmp_path):
    models = {
        "naive": Naive(),
        "fails": Flaky(51, lambda: 1 / 0),
        "reads input": Flaky(51, input),
        "crashes": Flaky(51, lambda: os._exit(1)),
        "crashes early": Flaky(50, lambda: os._exit(1)),
    }
    schemes = {"rolling": RollingWindow(3, initial=50, refit=4)}
    run = tsbench.run(
        Experiment(monthly_frame(1), models, schemes, timeout=60), workers=0, out=tmp_path
    )
    for name in list(models)[1:]:
        lost = [50, 51, 52, 53] if name == "crashes early" else [51]
        fits, forecasts = (table[table["model"] == name] for table in (run.fits, run.forecasts))
        assert list(fits.loc[fits["status"] != "ok", "n_train"]) == lost
        assert list(forecasts["yhat"].unique()) == [n for n in range(50, 58) if n not in lost]


def test_windows_larger_than_a_pipe_give_the_same_forecasts(tmp_path):
    data = pd.Series(np.random.default_rng(0).normal(size=30_000))
    models = {"mine": lambda y, horizon, period: np.resize(y[::-1], horizon)}
    schemes = {"rolling": RollingWindow(10_000, windows=5, step=1)}
    plain, guarded = (
        tsbench.run(Experiment(data, models, schemes, timeout=timeout), workers=0, out=tmp_path)
        for timeout in (None, 60)
    )
    assert len(plain.forecasts) == 50_000
    pd.testing.assert_frame_equal(plain.forecasts, guarded.forecasts, check_exact=True)


def process_and_weights(model, memory):
    memory["calls"] = memory.get("calls", 0) + 1
    return os.getpid(), model.source.__defaults__[0].ctypes.data, memory["calls"]


def test_weights_are_loaded_once_for_all_of_a_runs_tasks(guarded):
    job = guarded(lambda y, horizon, period, weights=np.ones(10**6): weights[:horizon])  # noqa: B008
    answers = []
    for pause in (0, 4.5):  # longer than a child waits once the job is gone
        time.sleep(pause)
        with borrow_guard(job) as guard:
            answers.append(GuardedFitter(guard, 0).apply(process_and_weights).value)
    pid, address, _ = answers[0]
    assert answers == [(pid, address, 1), (pid, address, 2)]
    retire_guards(job.folder)
    assert not psutil.pid_exists(pid)


def thread_counts(model, memory):
    from threadpoolctl import threadpool_info, threadpool_limits

    usual = {pool["num_threads"] for pool in threadpool_info()}
    with threadpool_limits(2):
        return usual, {pool["num_threads"] for pool in threadpool_info()}


def test_child_has_one_thread_until_a_call_asks_for_more(guarded, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    with borrow_guard(guarded(lambda y, horizon, period: y)) as guard:
        assert GuardedFitter(guard, 0).apply(thread_counts).value == ({1}, {2})


@pytest.mark.parametrize("dtype", ["f4", "M8[D]", "U3", "i2,f8"])
def test_array_is_hashed_by_its_values_and_not_its_layout(dtype):
    values = np.arange(24).reshape(4, 6).astype(dtype)
    forms = values[:, ::2], values[:, ::2].copy(), np.asfortranarray(values[:, ::2])
    (digest,) = {fingerprint(each).digest for each in forms}
    assert digest not in (None, fingerprint(values[:, 1::2]).digest)


def test_torch_weights_are_hashed_alike_in_every_process():
    pytest.importorskip("torch")
    script = """if True:
        import torch
        from tsbench.runner.identity.fingerprint import fingerprint
        torch.manual_seed(0)
        net = torch.nn.Sequential(torch.nn.Linear(4, 4), torch.nn.BatchNorm1d(4)).bfloat16()
        print(fingerprint(net).digest)
        net[0].weight.data[3, 3] += 1
        print(fingerprint(net).digest)"""
    one, other = (subprocess.check_output([sys.executable, "-c", script]).split() for _ in "12")
    assert one == other
    assert len({*one, b"None"}) == 3
