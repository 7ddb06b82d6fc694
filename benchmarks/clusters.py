"""What a task and a fit cost the scheduler, the client and a worker, and the client's memory.

Costs are processor time, as the difference between a small run and a large one. Linux only.
"""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client

import tsbench
from tsbench.kernels.compiler import compile_all
from tsbench.models import Naive
from tsbench.runner.plan import batches as plan

LENGTH = 100
TASKS = 150
SERIES_PER_FILE = 5_000
FOLDER_SIZES = (10_000, 100_000)  # in series

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
CLIENT = """
import re, sys, distributed, tsbench
from tsbench.models import Naive, SeasonalNaive

def peak():
    print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024)

address, folder = sys.argv[1:]
models = {"naive": Naive(), "seasonal": SeasonalNaive()}
experiment = tsbench.Experiment(tsbench.read(folder), models, period=12, diagnostics=False)
with distributed.Client(address) as client:
    run = tsbench.run(experiment, client=client, out=folder + "-results")
peak()
run.report(folder + ".html")
peak()
"""


def table(first: int, count: int) -> pa.Table:
    series, step = np.divmod(np.arange(count * LENGTH), LENGTH)
    ids = pa.array([f"item_{number:07}" for number in range(first, first + count)])
    y = np.random.default_rng(first).gamma(2, 50, len(step))
    return pa.table({"unique_id": ids.take(series), "ds": step, "y": y})


@contextlib.contextmanager
def cluster(folder: Path):
    """A client, and the processes of a scheduler and a worker."""
    file = folder / "scheduler.json"
    commands = {"scheduler": ("--port", "0"), "worker": ("--no-nanny", "--nthreads", "1")}
    with contextlib.ExitStack() as stack:
        processes = {"client": psutil.Process()}
        for role, flags in commands.items():
            command = [sys.executable, "-m", "dask", role, "--scheduler-file", file, *LOCAL, *flags]
            processes[role] = psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(processes[role].wait)
            stack.callback(processes[role].kill)
        client = stack.enter_context(Client(scheduler_file=file, set_as_default=False))
        client.wait_for_workers(1, timeout=120)
        yield client, processes


def processor_seconds(process: psutil.Process, with_children: bool) -> float:
    family = [process, *(process.children(recursive=True) if with_children else ())]
    return sum(sum(each.cpu_times()[: 4 if with_children else 2]) for each in family)


def costs(client: Client, processes: dict, folder: Path) -> dict:
    def seconds(model, series: int, folds: int, batch_weight: float) -> dict:
        data, scheme = table(0, series).to_pandas(), tsbench.RollingWindow(12, windows=folds)
        experiment = tsbench.Experiment(data, {"m": model}, {"s": scheme}, diagnostics=False)
        while processes["worker"].children():  # the last run's guard
            time.sleep(0.1)
        before = {role: processor_seconds(p, role == "worker") for role, p in processes.items()}
        with mock.patch.object(plan.BatchSizer, "budget", return_value=plan.Budget(batch_weight)):
            tsbench.run(experiment, client=client, out=tempfile.mkdtemp(dir=folder))
        return {r: processor_seconds(p, r == "worker") - before[r] for r, p in processes.items()}

    def microseconds_per_fit(model, series: int) -> float:
        few, many = (seconds(model, series, folds, np.inf)["worker"] for folds in (1, 51))
        return round(1e6 * (many - few) / (50 * series), 1)

    seconds(Naive(), 2, 1, 0)  # imports and kernels
    one, many = (seconds(Naive(), TASKS + 1, 1, weight) for weight in (np.inf, 0))
    per_task = {role: (many[role] - one[role]) / TASKS for role in processes}
    return {
        "ms_per_task": {role: round(1e3 * cost, 2) for role, cost in per_task.items()},
        "microseconds_per_baseline_fit": microseconds_per_fit(Naive(), 2000),
    }


def client_megabytes(client: Client, folder: Path, series: int) -> dict:
    data = folder / f"data-{series}"
    data.mkdir()
    for first in range(0, series, SERIES_PER_FILE):
        pq.write_table(table(first, SERIES_PER_FILE), data / f"{first:07}.parquet")
    command = [sys.executable, "-c", CLIENT, client.scheduler.address, data]
    run, report = map(int, subprocess.check_output(command).split())
    return {"rows": series * LENGTH, "run": run, "with_report": report}


def measure() -> dict:
    compile_all()
    with tempfile.TemporaryDirectory() as name, cluster(Path(name)) as (client, processes):
        results = costs(client, processes, Path(name))
        peaks = [client_megabytes(client, Path(name), series) for series in FOLDER_SIZES]
    return results | {"client_peak_megabytes": peaks}


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
