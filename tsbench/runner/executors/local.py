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
from tsbench.runner.executors.inline import Executor, machine_cores, machine_memory
from tsbench.runner.executors.on_cluster import (
    MIN_TASKS_PER_SLOT,
    OnCluster,
    count_workers,
    quiet_dask,
)
from tsbench.runner.executors.worker import LOOPBACK, SETTINGS
from tsbench.runner.isolation.processes import start_child, stop_child


class LocalWorkers(contextlib.AbstractContextManager["LocalWorkers"]):
    """Worker processes, which load the modules `imports` and then wait for `connect`."""

    def __init__(self, count: int, imports: Iterable[str]) -> None:
        self.count = count
        self._imports = list(imports)
        self._address: str | None = None
        self._restarts_left = 10 + 5 * count
        self._scratch = tempfile.TemporaryDirectory(prefix="tsbench-", ignore_cleanup_errors=True)
        self._processes = [self._start() for _ in range(count)]

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._scratch.cleanup()

    def connect(self, address: str) -> None:
        """Tell every worker to join the scheduler at this address."""
        self._address = address
        for process in self._processes:
            self._send_address(process)

    def replace_dead(self) -> None:
        """Restart the workers that have died. Raise `RunError` once too many have."""
        for i, process in enumerate(self._processes):
            if process.poll() is None:
                continue
            if not self._restarts_left:
                raise RunError(
                    f"local workers keep dying, the last with code {process.returncode}; "
                    "try --workers 0 to see why"
                )
            self._restarts_left -= 1
            stop_child(process)
            self._processes[i] = self._start()
            self._send_address(self._processes[i])

    def stop(self) -> None:
        """Kill every worker."""
        for process in self._processes:
            stop_child(process)

    def _start(self) -> subprocess.Popen[bytes]:
        arguments = self._scratch.name, self.count, *self._imports
        return start_child(
            "tsbench.runner.executors.worker", *arguments, stdin=subprocess.PIPE, bufsize=0
        )

    def _send_address(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        with contextlib.suppress(OSError):  # it has died, and `replace_dead` will find it
            process.stdin.write(f"{self._address}\n".encode())


class _OnLocalCluster(OnCluster):
    """Runs tasks on workers of our own, which count as present while they start."""

    def __init__(self, client: Any, workers: LocalWorkers) -> None:
        self._workers = workers
        super().__init__(client, math.inf)

    @property
    def description(self) -> str:
        return f"a local cluster, with {count_workers(self._workers.count)}"

    @property
    def capacity(self) -> int:
        return MIN_TASKS_PER_SLOT * self.slots

    @property
    def memory_per_worker(self) -> int:
        return machine_memory()

    @property
    def spare_cores(self) -> int:
        return machine_cores()

    def _check(self) -> None:
        self._workers.replace_dead()
        super()._check()
        self.slots = self._workers.count


@contextlib.contextmanager
def local_cluster(count: int, imports: Iterable[str]) -> Iterator[Executor]:
    """Start a cluster of `count` workers on loopback.

    The workers load the modules `imports` while the scheduler starts. Dask's own launchers will
    not do: `SubprocessCluster` refuses Windows, and `multiprocessing` reruns the user's script.
    """
    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(LocalWorkers(count, imports))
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
        executor = _OnLocalCluster(client, workers)
        executor.dashboard = cluster.dashboard_link if has_dashboard else None
        stack.callback(executor.release)
        yield executor
