"""What runs a run's tasks: the interface, and the executor that needs no cluster."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any

from tsbench.errors import RunError


class WorkerKilledError(RunError):
    """A task has been on several workers, each of which died."""


def machine_cores() -> int:
    """Return the cores that this process may use, within any container's limit."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def machine_memory() -> int:
    """Return the bytes that this process may use, within any container's limit."""
    from distributed.system import MEMORY_LIMIT

    return int(MEMORY_LIMIT)


class Executor:
    """Runs each task in this process, as it is submitted. Subclasses run them elsewhere."""

    slots = 1  # tasks that run at once
    is_cluster = False
    dashboard: str | None = None

    @property
    def description(self) -> str:
        """Where tasks run, in words that follow "Running on"."""
        return "one process"

    @property
    def capacity(self) -> int:
        """How many unfinished tasks to keep submitted."""
        return 1

    @property
    def memory_per_worker(self) -> int:
        """The bytes that one task may use."""
        return machine_memory()

    @property
    def spare_cores(self) -> int:
        """The cores that a task may use while it is the only one."""
        return machine_cores()

    def share(self, value: object) -> None:
        """Name an object that many requests will hold, so that a worker receives it only once."""

    def note_progress(self, done: int, expected: int) -> None:
        """Take note of how many of the run's fits are done. `expected` is 0 if it is not known."""

    def submit(
        self, function: Callable[..., Any], request: Any, panel: Any, *, name: str
    ) -> Future[Any]:
        """Start `function(request, panel)`. `panel` may be what `load` has returned."""
        future: Future[Any] = Future()
        # As on a worker, what a model prints joins the messages.
        quiet = warnings.catch_warnings(record=True, action="ignore")
        with quiet, contextlib.redirect_stdout(sys.stderr):
            future.set_result(function(request, panel))
        return future

    def wait(self, futures: Collection[Future[Any]]) -> list[Future[Any]]:
        """Return the tasks that have finished; none, if a second passes first."""
        return list(futures)

    def result(self, future: Future[Any]) -> Any:
        """Return a task's result, or raise its error."""
        return future.result()

    def load(self, loader: Any) -> Any:
        """Compute a delayed panel, and leave it where the tasks run."""
        return self.compute(loader)[0]

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        """Return the values of Dask collections."""
        import dask

        return tuple(dask.compute(*collections, scheduler="synchronous"))

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        """Compute Dask collections, and keep them where the tasks run."""
        import dask

        return tuple(dask.persist(*collections, scheduler="synchronous"))
