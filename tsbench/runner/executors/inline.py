"""The interface that runs a run's tasks, and the executors that begin in this process."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import Future
from time import monotonic
from typing import Any

from tsbench.data.dataset import Workers
from tsbench.errors import RunError

_START_SECONDS = 2.5  # what starting a cluster adds to a run
_LOADING_SECONDS = 4.0  # as much of a run's beginning may be the loading of libraries
_TRIAL_SECONDS = 0.5  # less than this says little about the speed
_MOST_SLOTS = 4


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


class Executor(Workers):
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


class OnDemand(Executor):
    """Runs tasks here until the cluster of `start`, with its `cores`, would save time.

    It is for data in memory: what `load` and `persist` have left here would not move with it.
    """

    def __init__(self, start: Callable[[], Executor], cores: int) -> None:
        self._start, self._cores = start, cores
        self._current = Executor()
        # Work is cut as for a few workers, so that no one task holds most of it.
        self.slots = min(cores, _MOST_SLOTS)
        self._timed_since = monotonic()
        self._done_before = 0  # the fits that were done when the timing began

    @property
    def description(self) -> str:
        return self._current.description

    @property
    def capacity(self) -> int:
        return self._current.capacity

    def share(self, value: object) -> None:
        self._current.share(value)

    def note_progress(self, done: int, expected: int) -> None:
        if not self.is_cluster and self._cores > 1 and self._is_long(done, expected):
            self._current = cluster = self._start()
            self.slots, self.dashboard, self.is_cluster = cluster.slots, cluster.dashboard, True

    def _is_long(self, done: int, expected: int) -> bool:
        """Whether, at the speed measured so far, a cluster would save more than it costs."""
        now = monotonic()
        seconds, timed_fits = now - self._timed_since, done - self._done_before
        is_new_run = timed_fits < 0
        was_loading = done > 0 and self._done_before == 0 and seconds < _LOADING_SECONDS
        if is_new_run or was_loading:
            self._timed_since, self._done_before = now, done
            return False
        if not expected:  # with no end in sight, wait about as long as a start would take
            return seconds > _LOADING_SECONDS + _START_SECONDS
        if seconds < _TRIAL_SECONDS or not timed_fits:
            return False
        seconds_left = seconds * (expected - done) / timed_fits
        return seconds_left * (1 - 1 / self._cores) > _START_SECONDS

    def submit(
        self, function: Callable[..., Any], request: Any, panel: Any, *, name: str
    ) -> Future[Any]:
        return self._current.submit(function, request, panel, name=name)

    def wait(self, futures: Collection[Future[Any]]) -> list[Future[Any]]:
        return self._current.wait(futures)

    def result(self, future: Future[Any]) -> Any:
        return self._current.result(future)
