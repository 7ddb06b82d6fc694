"""Fitting in a child process, so that a crash or a hang costs one fit and never a worker."""

from __future__ import annotations

import contextlib
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tsbench.errors import RunError
from tsbench.runner.fit.fitter import Applied, Call, Failure, Timed
from tsbench.runner.isolation.child import Child
from tsbench.runner.plan.job import Job

_LEAST_IDLE_SECONDS, _MOST_IDLE_SECONDS = 3, 120
# Idle children, each with its run and a token that cancels an older shutdown timer.
_IDLE: dict[Child, tuple[str, object]] = {}
_LOCK = threading.Lock()


class Guard:
    """Makes calls to a job's models in a child process, which it replaces when that is lost."""

    def __init__(self, job: Job, child: Child | None) -> None:
        self._job, self.child = job, child

    def run(self, model: int, calls: Iterable[Call]) -> list[Timed]:
        """Make the calls to the job's model of this number, loading it first if need be."""
        if self.child is None or not self.child.is_alive:
            self.stop()
            self.child = Child()
        wanted = self._job.models[model]
        key = model, wanted.name, wanted.fingerprint.digest
        if key not in self.child.loaded:
            details = wanted.fingerprint, wanted.imports, wanted.levels, wanted.is_external
            failure, _ = self.child.ask(key, [("load", (wanted.model, *details))], None)[-1]
            if failure:
                raise RunError(
                    f"a worker cannot load the models: {wanted.name!r} gave {failure.message}; "
                    "install the same libraries on the workers"
                )
            self.child.loaded.add(key)
        return self.child.ask(key, calls, self._job.timeout)

    def stop(self) -> None:
        if self.child is not None:
            self.child.stop()


class GuardedFitter:
    """The `Fitter` of the job's model number `model`, in the `guard`'s child."""

    def __init__(self, guard: Guard, model: int) -> None:
        self._guard, self._model = guard, model

    def run(self, calls: Iterable[Call]) -> list[Timed]:
        """Do as `Fitter.run`, but stop at a crash or a timeout, which loses the estimate."""
        return self._guard.run(self._model, calls)

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Applied | Failure:
        """Do as `Fitter.apply`, within the job's timeout."""
        answer: Applied | Failure = self.run([("apply", (function, *arguments))])[0][0]
        return answer


@contextlib.contextmanager
def borrow_guard(job: Job) -> Iterator[Guard]:
    """Yield a guard for one task. Its child, with the models loaded, is kept for the run's next."""
    with _LOCK:
        child = next((each for each, (run, _) in _IDLE.items() if run == job.folder), None)
        if child is not None:
            del _IDLE[child]
    guard = Guard(job, child)
    try:
        yield guard
    except BaseException:
        guard.stop()
        raise
    if guard.child is not None:
        with _LOCK:
            _IDLE[guard.child] = rest = job.folder, object()
        arguments = guard.child, rest, weakref.ref(job)
        threading.Thread(target=_retire_later, args=arguments, daemon=True).start()


def _retire_later(child: Child, rest: tuple[str, object], job: Callable[[], Job | None]) -> None:
    """Stop an idle child once the worker has let go of the job, as it does when the run ends."""
    for seconds in range(_MOST_IDLE_SECONDS):
        if _IDLE.get(child) is not rest or (seconds >= _LEAST_IDLE_SECONDS and job() is None):
            break
        time.sleep(1)
    _retire(child, rest)


def _retire(child: Child, rest: tuple[str, object]) -> None:
    with _LOCK:
        if _IDLE.get(child) is rest:
            del _IDLE[child]
            child.stop()


def retire_guards(folder: str) -> None:
    """Stop this process's idle children that belong to the run in `folder`."""
    for child, rest in _IDLE.copy().items():
        if rest[0] == folder:
            _retire(child, rest)
