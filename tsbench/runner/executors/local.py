"""A cluster of this machine's cores."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import math
from collections.abc import Iterable, Iterator
from typing import Any

from tsbench.runner.executors.inline import Executor, machine_cores
from tsbench.runner.executors.on_cluster import LEAST_DEPTH, OnCluster, count_workers, quiet_dask
from tsbench.runner.executors.worker import LOOPBACK, SETTINGS
from tsbench.runner.executors.workers import LocalWorkers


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
        return LEAST_DEPTH * self.slots

    @property
    def spare_cores(self) -> int:
        return machine_cores()

    def _check(self) -> None:
        self._workers.replace_dead()
        super()._check()
        self.slots = self._workers.count


@contextlib.contextmanager
def local_cluster(
    count: int, imports: Iterable[str], started: LocalWorkers | None = None
) -> Iterator[Executor]:
    """Start a cluster on loopback, of `count` new workers or of those already `started`.

    They load the modules `imports` while the scheduler starts.
    """
    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(started or LocalWorkers(count))
        workers.load(imports)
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
