"""Fitting in a child process, so that a crash or a hang costs one fit and never a worker."""

from __future__ import annotations

import contextlib
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from multiprocessing import Pipe
from typing import Any

from tsbench.analysis.arrays import Array
from tsbench.errors import RunError
from tsbench.models.base import Columns, Window
from tsbench.runner.fitter import Estimation, Failure, Prediction
from tsbench.runner.job import Job
from tsbench.runner.processes import start_child, stop_child

_IDLE_SECONDS = 3.0  # a child is kept this long for the run's next batch
_IDLE: dict[Guard, threading.Timer] = {}
_LOCK = threading.Lock()


class Guard:
    """A child process that holds a run's guarded models. It is started again after each loss."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process is not None and self._process.poll() is None:
            return
        self._connection, theirs = Pipe()
        with theirs:
            self._process = start_child(
                "tsbench.runner.guarded",
                theirs.fileno(),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
            )
        answer = self.ask(self.job, None)
        if answer is not None:
            self.stop()
            raise RunError(f"a worker cannot load the models: {answer.message}")

    def ask(self, request: Any, seconds: float | None) -> Any:
        assert self._process is not None
        try:
            self._connection.send(request)
            deadline = None if seconds is None else time.monotonic() + seconds
            # A child of the model's may hold the pipe open after the model itself has died.
            while not self._connection.poll(
                1.0 if deadline is None else min(1.0, max(0.0, deadline - time.monotonic()))
            ):
                if self._process.poll() is not None:
                    raise EOFError
                if deadline is not None and time.monotonic() >= deadline:
                    self.stop()
                    return Failure(
                        "timeout", f"the fit took longer than timeout={self.job.timeout:g} s"
                    )
            return self._connection.recv()
        except (EOFError, OSError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(2)
            code = self._process.returncode or 0
            self.stop()
            how = (
                f"was killed by {signal.Signals(-code).name}"
                if code < 0
                else f"exited with code {code}"
            )
            return Failure("crashed", f"the model {how}")

    def stop(self) -> None:
        if self._process is not None:
            stop_child(self._process)
            self._connection.close()
            self._process = None


class GuardedFitter:
    """A `Fitter` in a guard. An estimation and the forecast after it share one timeout."""

    def __init__(self, guard: Guard, model: int) -> None:
        self._guard, self._model, self._spent = guard, model, 0.0

    def estimate(self, window: Window) -> Estimation | Failure:
        self._guard.start()
        began = time.monotonic()
        answer: Estimation | Failure = self._guard.ask(
            (self._model, "estimate", (window,)), self._guard.job.timeout
        )
        self._spent = time.monotonic() - began
        return answer

    def forecast(
        self, new: Array, columns: Columns, horizon: int, future: Columns
    ) -> Prediction | Failure:
        timeout, spent, self._spent = self._guard.job.timeout, self._spent, 0.0
        request = self._model, "forecast", (new, columns, horizon, future)
        answer: Prediction | Failure = self._guard.ask(
            request, None if timeout is None else timeout - spent
        )
        return answer


@contextlib.contextmanager
def borrow_guard(job: Job) -> Iterator[Guard]:
    with _LOCK:
        guard = next(
            (
                each
                for each in _IDLE
                if each.job.folder == job.folder and _same_guarded(each.job, job)
            ),
            Guard(job),
        )
        if guard in _IDLE:
            _IDLE.pop(guard).cancel()
    try:
        yield guard
    except BaseException:
        guard.stop()
        raise
    if guard._process is not None:
        with _LOCK:
            _IDLE[guard] = timer = threading.Timer(_IDLE_SECONDS, _retire, [guard])
            timer.daemon = True
            timer.start()


def _same_guarded(one: Job, other: Job) -> bool:
    return [type(each.model) for each in one.models] == [type(each.model) for each in other.models]


def _retire(guard: Guard) -> None:
    with _LOCK:
        if guard in _IDLE:
            _IDLE.pop(guard).cancel()
            guard.stop()


def retire_guards(folder: str) -> None:
    for guard in [each for each in list(_IDLE) if each.job.folder == folder]:
        _retire(guard)
