"""Fitting in a child process, so that a crash or a hang costs one fit and never a worker."""

from __future__ import annotations

import contextlib
import math
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from multiprocessing.reduction import send_handle
from typing import Any

from tsbench.analysis.arrays import Array
from tsbench.errors import RunError
from tsbench.protocol.window import Covariates, Window
from tsbench.runner.fitting.fitter import Applied, Estimation, Failure, Prediction
from tsbench.runner.isolation.processes import start_child, stop_child
from tsbench.runner.planning.job import Job

_IDLE_SECONDS = 3.0  # a child is kept this long for the run's next batch
_IDLE: dict[Guard, threading.Timer] = {}
_LOCK = threading.Lock()


class Guard:
    """A child process that holds a run's guarded models, and forks a copy to fit them in."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._process: subprocess.Popen[bytes] | None = None
        self._copy: Connection | None = None

    def start(self) -> None:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            self._load()
        if self._copy is None:
            self._copy, theirs = Pipe()
            with theirs, contextlib.suppress(OSError):  # then the next question finds it dead
                send_handle(self._control, theirs.fileno(), 0)

    def _load(self) -> None:
        self._control, theirs = Pipe()
        with theirs:
            self._process = start_child(
                "tsbench.runner.isolation.guarded",
                theirs.fileno(),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
            )
        try:
            problem = _exchange(self._control, self.job, math.inf)
        except (EOFError, OSError):
            problem = f"the process {_ending(self._process.wait())}"
        if problem is not None:
            raise RunError(
                f"a worker cannot load the models: {problem}; install the same libraries on the "
                "workers"
            )

    def ask(self, request: Any, seconds: float | None) -> Any:
        assert self._copy is not None
        try:
            return _exchange(self._copy, request, math.inf if seconds is None else seconds)
        except TimeoutError:
            self._end_copy()
            return Failure("timeout", f"the fit took longer than timeout={self.job.timeout:g} s")
        except (EOFError, OSError):
            return Failure("crashed", f"the model {_ending(self._end_copy())}")

    def _end_copy(self) -> int:
        """Returns its exit code."""
        assert self._copy is not None
        copy, self._copy = self._copy, None
        with copy, contextlib.suppress(EOFError, OSError):
            self._control.send(None)
            return int(self._control.recv())
        self.stop()
        return -signal.SIGKILL

    def stop(self) -> None:
        if self._copy is not None:
            self._end_copy()
        if self._process is not None:
            stop_child(self._process)
            self._control.close()
            self._process = None


def _exchange(connection: Connection, request: Any, seconds: float) -> Any:
    _require_wanted()
    connection.send(request)
    deadline = time.monotonic() + seconds
    while not connection.poll(min(1.0, max(0.0, deadline - time.monotonic()))):
        if time.monotonic() >= deadline:
            raise TimeoutError
        _require_wanted()
    return connection.recv()


def _require_wanted() -> None:
    """Dask cannot stop a running task, so a fit that hangs would hold a shared worker for ever."""
    thread = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if thread is not None and hasattr(thread, "key"):
        from distributed import Reschedule

        worker = thread.execution_state["worker"]
        task = worker.state.tasks.get(thread.key)
        if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise Reschedule


def _ending(code: int) -> str:
    if -code in (signal.SIGTERM, signal.SIGKILL):
        time.sleep(1)  # a job's processes are ended one by one, and that is not the model's fault
        _require_wanted()
    names = {-each.value: each.name for each in signal.Signals}
    return f"was killed by {names[code]}" if code in names else f"exited with code {code}"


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
        self, new: Array, columns: Covariates, horizon: int, future: Covariates
    ) -> Prediction | Failure:
        timeout, spent, self._spent = self._guard.job.timeout, self._spent, 0.0
        request = self._model, "forecast", (new, columns, horizon, future)
        answer: Prediction | Failure = self._guard.ask(
            request, None if timeout is None else timeout - spent
        )
        return answer

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Applied | Failure:
        self._guard.start()
        request = self._model, "apply", (function, *arguments)
        answer: Applied | Failure = self._guard.ask(request, self._guard.job.timeout)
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
