"""The worker's end of one child process that runs users' code."""

from __future__ import annotations

import contextlib
import math
import signal
import subprocess
import sys
import time
from collections.abc import Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import IO, cast

from tsbench.runner.fit.fitter import Call, Estimation, Failure, Timed
from tsbench.runner.isolation.processes import (
    GREETING,
    descendants,
    kill_all,
    receive,
    send,
    start_child,
    stop_child,
)
from tsbench.runner.isolation.supervisor import SIGNALLED

_SIGNALS = {each.value: each.name for each in signal.Signals}


class Child:
    """A new process, under a supervisor, that answers calls until it crashes or is stopped."""

    def __init__(self) -> None:
        self.loaded: set[Hashable] = set()  # the keys of its models
        self._process = start_child(
            "tsbench.runner.isolation.supervisor", stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._calls = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        self._has_greeted = False
        self._fit_began = 0.0

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def ask(self, key: Hashable, calls: Iterable[Call], timeout: float | None) -> list[Timed]:
        """Make the calls to one model, and return their answers.

        Calls are sent ahead, so neither process waits for the other. After a crash, or a fit that
        outlasts `timeout`, the list ends with that call's `Failure` and the child is gone.
        """
        _stop_if_cancelled()
        answers: list[Timed] = []
        self._fit_began = time.monotonic()
        with ThreadPoolExecutor(2) as threads:  # Windows cannot wait on a pipe with a time limit
            sending = threads.submit(self._send, key, calls)
            receiving = threads.submit(self._receive, answers)
            try:
                while not receiving.done():
                    count, seconds = len(answers), time.monotonic() - self._fit_began
                    if timeout is not None and seconds >= timeout:
                        self._kill()
                        message = f"the fit took longer than timeout={timeout:g} s"
                        return [*answers[:count], (Failure("timeout", message), seconds)]
                    wait([receiving], min(1.0, (timeout or math.inf) - seconds))
                    _stop_if_cancelled()
                if not receiving.result():
                    seconds = time.monotonic() - self._fit_began
                    ending = _describe_exit(self._process.wait())
                    answers.append((Failure("crashed", f"the model {ending}"), seconds))
            except BaseException:
                self._kill()  # which frees the threads
                raise
        sending.result()
        return answers

    def _send(self, key: Hashable, calls: Iterable[Call]) -> None:
        with contextlib.suppress(OSError):  # the child has died, which the other thread reports
            try:
                for call in calls:
                    send(self._calls, (key, *call))
            finally:
                send(self._calls, None)
                self._calls.flush()

    def _receive(self, answers: list[Timed]) -> bool:
        """Append the answers as they come. Return whether the child lived to give them all."""
        if not self._has_greeted:
            self._has_greeted = any(line.endswith(GREETING) for line in self._answers)
        with contextlib.suppress(EOFError, OSError):
            while True:
                answer = receive(self._answers)
                if answer is None:  # the end of the calls
                    return True
                result, _seconds = answer
                if not isinstance(result, Estimation):  # which shares its forecast's timeout
                    self._fit_began = time.monotonic()
                answers.append(answer)
        return False

    def _kill(self) -> None:
        """Kill the descendants first, so that the supervisor can reap them before it ends."""
        while self.is_alive:
            kill_all(descendants(self._process.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(0.2)

    def stop(self) -> None:
        """End the process, with all that it has started."""
        self._kill()
        stop_child(self._process)


def _stop_if_cancelled() -> None:
    """Raise `Reschedule` if Dask has cancelled this thread's task, which it cannot interrupt."""
    thread = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    if thread is not None and hasattr(thread, "key"):
        from distributed import Reschedule

        worker = thread.execution_state["worker"]
        task = worker.state.tasks.get(thread.key)
        if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise Reschedule


def _describe_exit(code: int) -> str:
    name = _SIGNALS.get(-code if code < 0 else code - SIGNALLED)
    if name in ("SIGTERM", "SIGKILL"):
        time.sleep(1)  # a job's processes are ended one by one, and that is not the model's fault
        _stop_if_cancelled()
    return f"was killed by {name}" if name else f"exited with code {code}"
