"""A cluster of this machine's cores."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import math
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

from tsbench.errors import RunError
from tsbench.runner.cluster.executors import Executor, machine_cores
from tsbench.runner.cluster.on_cluster import LEAST_DEPTH, OnCluster, count_workers, quiet_dask
from tsbench.runner.cluster.worker import LOOPBACK, SETTINGS
from tsbench.runner.isolation.processes import start_child, stop_child


class _Workers:
    """Worker processes, which are replaced when they die."""

    def __init__(self, count: int, arguments: list[str]) -> None:
        self._arguments, self._address, self._spare_lives = arguments, b"", 10 + 5 * count
        self._processes = [self._start() for _ in range(count)]

    def _start(self) -> subprocess.Popen[bytes]:
        return start_child(
            "tsbench.runner.cluster.worker", *self._arguments, stdin=subprocess.PIPE, bufsize=0
        )

    def connect(self, address: str) -> None:
        self._address = f"{address}\n".encode()
        for process in self._processes:
            self._introduce(process)

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        with contextlib.suppress(OSError):  # it has died already
            assert process.stdin is not None
            process.stdin.write(self._address)

    def replace_dead(self) -> None:
        for i, process in enumerate(self._processes):
            if process.poll() is not None:
                self._spare_lives -= 1
                if self._spare_lives < 0:
                    raise RunError(
                        f"local workers keep dying, the last with code {process.returncode}; "
                        "try --workers 0 to see why"
                    )
                stop_child(process)
                self._processes[i] = self._start()
                self._introduce(self._processes[i])

    def stop(self) -> None:
        for process in self._processes:
            stop_child(process)


class _OnLocalCluster(OnCluster):
    """Runs tasks on workers of our own, which count as present while they start."""

    def __init__(self, client: Any, workers: _Workers, count: int) -> None:
        self._workers, self._count = workers, count
        super().__init__(client, math.inf)

    @property
    def description(self) -> str:
        return f"a local cluster, with {count_workers(self._count)}"

    @property
    def capacity(self) -> int:
        return LEAST_DEPTH * self.slots

    @property
    def spare_cores(self) -> int:
        return machine_cores()

    def _check(self) -> None:
        self._workers.replace_dead()
        super()._check()
        self.slots = self._count


@contextlib.contextmanager
def local_cluster(count: int, imports: Iterable[str]) -> Iterator[Executor]:
    """Start `count` workers on loopback, which load the modules `imports` while they start."""
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="tsbench-", ignore_cleanup_errors=True)
        )
        workers = _Workers(count, [scratch, *imports])
        stack.callback(workers.stop)
        import dask.config
        from distributed import Client, LocalCluster

        stack.enter_context(quiet_dask())
        has_dashboard = importlib.util.find_spec("bokeh") is not None
        with dask.config.set(SETTINGS):
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": has_dashboard},
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        workers.connect(cluster.scheduler_address)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(workers.stop)  # first, so that closing waits for no task
        executor = _OnLocalCluster(client, workers, count)
        executor.dashboard = cluster.dashboard_link if has_dashboard else None
        stack.callback(executor.release)
        yield executor
