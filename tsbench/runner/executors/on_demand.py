"""Beginning a small job in this process, and starting a cluster only if it turns out long."""

from __future__ import annotations

from collections.abc import Callable, Collection
from concurrent.futures import Future
from time import monotonic
from typing import Any

from tsbench.runner.executors.inline import Executor

_START_SECONDS = 2.5  # what starting a cluster adds to a run
_LOADING_SECONDS = 4.0  # as much of a run's beginning may be the loading of libraries
_TRIAL_SECONDS = 0.5  # less than this says little about the speed
_MOST_SLOTS = 4


class OnDemand(Executor):
    """Runs tasks here until the cluster of `start`, with its `cores`, would save time.

    It is for data in memory: what `load` and `persist` have left here would not move with it.
    """

    def __init__(self, start: Callable[[], Executor], cores: int) -> None:
        self._start, self._cores, self._current = start, cores, Executor()
        # Work is cut as for a few workers, so that no one task holds most of it.
        self.slots = min(cores, _MOST_SLOTS)
        self._trial_start = monotonic(), 0  # and the fits done by then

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
        now, (then, done_then) = monotonic(), self._trial_start
        seconds = now - then
        if done < done_then or (done and not done_then and seconds < _LOADING_SECONDS):
            self._trial_start = now, done  # a new run, or the end of its first batch
            return False
        if not expected:  # with no end in sight, wait about as long as a start would take
            return seconds > _LOADING_SECONDS + _START_SECONDS
        if seconds < _TRIAL_SECONDS or done == done_then:
            return False
        seconds_left = seconds * (expected - done) / (done - done_then)
        return seconds_left * (1 - 1 / self._cores) > _START_SECONDS

    def submit(
        self, function: Callable[..., Any], request: Any, panel: Any, *, name: str
    ) -> Future[Any]:
        return self._current.submit(function, request, panel, name=name)

    def wait(self, futures: Collection[Future[Any]]) -> list[Future[Any]]:
        return self._current.wait(futures)

    def result(self, future: Future[Any]) -> Any:
        return self._current.result(future)
