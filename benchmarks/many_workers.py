"""How busy a real scheduler and client keep many workers.

    python benchmarks/many_workers.py [WORKERS [SECONDS_OF_WORK_EACH [SECONDS_A_FIT]]]

The model sleeps, so that two cores can stand in for hundreds. The workers are Dask's own, on
loopback, and share a few processes. The model runs in them, as a built-in one does.
"""

import asyncio
import contextlib
import functools
import importlib
import json
import logging
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import psutil
import workloads
from distributed import Client, Worker

import tsbench
from tsbench.runner import run as lifecycle
from tsbench.runner.executors.worker import LOOPBACK, SETTINGS

PROCESSES = 4
FOLDS = 4
LOCAL = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")


def sleep(y, horizon, period, seconds):
    time.sleep(seconds)
    return np.full(horizon, y[-1])


async def serve(file: str, count: int) -> None:
    logging.disable(logging.CRITICAL)
    options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "memory_limit": 0}
    with dask.config.set(SETTINGS):
        workers = [await Worker(scheduler_file=file, nthreads=1, **options) for _ in range(count)]
        await asyncio.gather(*(each.finished() for each in workers))


@contextlib.contextmanager
def cluster(folder: Path, count: int):
    """Yield a client, and the scheduler's process."""
    file = folder / "scheduler.json"
    scheduler = [sys.executable, "-m", "dask", "scheduler", "--port", "0", *LOCAL]
    shares = np.array_split(range(count), PROCESSES)
    commands = [[*scheduler, "--scheduler-file", file]]
    commands += [[sys.executable, __file__, "serve", file, str(len(each))] for each in shares]
    with contextlib.ExitStack() as stack:
        processes = []
        for command in commands:
            processes.append(psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        client = stack.enter_context(Client(scheduler_file=file, set_as_default=False))
        client.wait_for_workers(count, timeout=300)
        yield client, processes[0]


def run(client: Client, out: Path, series: int, fit_seconds: float) -> tuple[float, tsbench.Run]:
    """Return the seconds from the call to its return, and the run."""
    scheme = tsbench.RollingWindow(12, windows=FOLDS)
    data = tsbench.read(workloads.random_panel(series))
    models = {"sleep": functools.partial(sleep, seconds=fit_seconds)}
    experiment = tsbench.Experiment(data, models, {"s": scheme}, diagnostics=False)
    # Isolating it would take a process for each worker, which this machine has no room for.
    in_worker = functools.partial(lifecycle.make_job, guard_external=False)
    with mock.patch.object(lifecycle, "make_job", lambda *given, **_: in_worker(*given)):
        began = time.perf_counter()
        done = tsbench.run(experiment, client=client, out=out)
        return time.perf_counter() - began, done


def measure(workers: int = 100, seconds: float = 120, fit_seconds: float = 0.5) -> dict:
    with tempfile.TemporaryDirectory() as name, cluster(Path(name), workers) as (client, scheduler):
        run(client, Path(name, "imports"), 2 * PROCESSES, 0)
        client.run(importlib.import_module, "tsbench.runner.steps.task")
        series = round(workers * seconds / fit_seconds / FOLDS)
        processes = {"scheduler": scheduler, "client": psutil.Process()}
        before = {role: sum(each.cpu_times()[:2]) for role, each in processes.items()}
        elapsed, done = run(client, Path(name, "timed"), series, fit_seconds)
        cores = {r: (sum(p.cpu_times()[:2]) - before[r]) / elapsed for r, p in processes.items()}
        fits = done.manifest["counts"]["ok"]
        return {
            "workers": workers,
            "fits": fits,
            "seconds": round(elapsed, 1),
            "tasks": len(list(Path(done.path, "fits").iterdir())),
            "share_of_time_in_the_model": round(fits * fit_seconds / (workers * elapsed), 3),
            "share_of_a_core": {role: round(each, 2) for role, each in cores.items()},
        }


if __name__ == "__main__":
    if sys.argv[1:2] == ["serve"]:
        asyncio.run(serve(sys.argv[2], int(sys.argv[3])))
    else:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the cluster ends too
        print(json.dumps(measure(*map(json.loads, sys.argv[1:])), indent=2))
