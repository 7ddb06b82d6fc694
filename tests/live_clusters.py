"""Real schedulers, workers and commands as processes on loopback, each in a folder of its own."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
from support import ROOT, monthly_frame

import tsbench

LOOPBACK = "127.0.0.1"
TSBENCH = (sys.executable, "-m", "tsbench")
DASK = (sys.executable, "-m", "dask")
# In each process this is another folder, which is how a cluster without a shared disk behaves.
UNSHARED = "/proc/self/cwd/results"
HEADER = """\
import ctypes, os, pathlib, time
import numpy as np
from tsbench import *
from tsbench.models import *
"""


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return answer


@contextlib.contextmanager
def reserved_port():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind((LOOPBACK, 0))
        yield holder.getsockname()[1]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def environment(**extra):
    ours = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "DASK_", "FSSPEC_"))}
    return ours | {"PYTHONPATH": str(ROOT)} | extra


class Processes(contextlib.ExitStack):
    """Starts processes, and ends those that still run."""

    def start(self, *command, cwd, env=None, **options):
        Path(cwd).mkdir(parents=True, exist_ok=True)
        log = self.enter_context(Path(cwd, f"{time.monotonic_ns()}.log").open("w+"))  # noqa: SIM115
        options = {"stdout": log, "stderr": log, "stdin": subprocess.DEVNULL} | options
        if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
            # A shell's background job ignores Ctrl-C, and its children would inherit that.
            signal.signal(signal.SIGINT, signal.default_int_handler)
        process = subprocess.Popen(
            list(map(str, command)), cwd=cwd, env=environment(**env or {}), **options
        )
        process.output = Path(log.name).read_text
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def tsbench(self, folder, *flags, file="study.py", **options):
        return self.start(*TSBENCH, "run", file, "--no-report", *flags, cwd=folder, **options)


def finished(process, code=0):
    """Its output, once it has ended with this code and without a traceback."""
    assert process.wait(200) == code, process.output()
    assert "Traceback" not in process.output(), process.output()
    return process.output()


class Cluster(Processes):
    def __init__(self, folder, *flags, env=None):
        super().__init__()
        self.folder, self.env, self.workers = folder, env or {}, []
        self.file = folder / "scheduler.json"
        self.scheduler = self.start(
            *(*DASK, "scheduler", "--port", 0, "--scheduler-file", self.file, *self._local, *flags),
            cwd=folder / "scheduler",
            env=self.env,
        )

    _local = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")

    @property
    def address(self):
        wait_for(lambda: self.file.exists() and self.file.read_text().strip().endswith("}"))
        return json.loads(self.file.read_text())["address"]

    def add_worker(self, threads=1, env=None, python=sys.executable):
        folder = self.folder / f"worker-{len(self.workers)}"
        worker = self.start(
            *(python, "-m", "dask", "worker", "--scheduler-file", self.file, "--no-nanny"),
            *("--nthreads", threads, "--local-directory", folder, *self._local),
            cwd=folder,
            env=self.env | (env or {}),
        )
        self.workers.append(worker)
        return worker

    def wait_for_workers(self):
        wait_for(lambda: all("Registered to" in worker.output() for worker in self.workers))

    def client(self):
        from distributed import Client

        return Client(self.address, set_as_default=False)


def write_study(folder, code, n_series=6):
    """`code` defines `models`. Each has four folds of each series."""
    folder.mkdir(exist_ok=True)
    monthly_frame(n_series).to_parquet(folder / "data.parquet")
    ending = """
data = read(pathlib.Path(__file__).with_name("data.parquet"))
experiment = Experiment(data, models, {"rolling": RollingWindow(3, windows=4)})
"""
    (folder / "study.py").write_text(HEADER + textwrap.dedent(code) + ending)
    return folder


def other_tsbench(folder):
    """Settings under which a process imports a tsbench that differs by one comment."""
    shutil.copytree(ROOT / "tsbench", folder / "tsbench")
    with (folder / "tsbench/errors.py").open("a") as file:
        file.write("# another release\n")
    return {"PYTHONPATH": str(folder)}


def latest(folder):
    return tsbench.load(folder / "results" / "study")
