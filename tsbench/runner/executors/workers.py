"""The worker processes of a local cluster."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable

from tsbench.errors import RunError
from tsbench.runner.isolation.processes import start_child, stop_child


def _inherited() -> tuple[str, dict[str, str]]:
    return os.getcwd(), dict(os.environ)


class LocalWorkers(contextlib.AbstractContextManager["LocalWorkers"]):
    """Processes that load tsbench, then wait to be told more. They are replaced when they die."""

    def __init__(self, count: int) -> None:
        self.count, self._spare_lives, self._told = count, 10 + 5 * count, b""
        self._scratch = tempfile.TemporaryDirectory(prefix="tsbench-", ignore_cleanup_errors=True)
        self._inherited = _inherited()
        self._processes = [self._start() for _ in range(count)]

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._scratch.cleanup()

    def _start(self) -> subprocess.Popen[bytes]:
        return start_child(
            "tsbench.runner.executors.worker", self._scratch.name, stdin=subprocess.PIPE, bufsize=0
        )

    def load(self, imports: Iterable[str]) -> None:
        """Have them import these modules, and load the kernels among them."""
        if self._inherited != _inherited():  # an experiment file has changed it since they started
            self.stop()
            self._processes = [self._start() for _ in self._processes]
        self._tell([[os.path.abspath(entry) for entry in sys.path], list(imports)])

    def connect(self, address: str) -> None:
        """Have them join this scheduler."""
        self._tell(address)

    def _tell(self, message: object) -> None:
        line = f"{json.dumps(message)}\n".encode()
        self._told += line
        for process in self._processes:
            _write(process, line)

    def replace_dead(self) -> None:
        """Start another for each that has died, unless too many have."""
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
                _write(self._processes[i], self._told)

    def stop(self) -> None:
        """End them all."""
        for process in self._processes:
            stop_child(process)


def _write(process: subprocess.Popen[bytes], lines: bytes) -> None:
    with contextlib.suppress(OSError):  # it has died already
        assert process.stdin is not None
        process.stdin.write(lines)
