"""Starting a local cluster, or joining an existing one."""

from __future__ import annotations

import contextlib
import importlib.util
import json
import logging
import math
import subprocess
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsbench.checks import require_count, require_number
from tsbench.errors import InputError, RunError
from tsbench.runner.cluster.executors import Executor, InProcess, OnCluster, machine_cores
from tsbench.runner.cluster.worker import LOOPBACK
from tsbench.runner.isolation.processes import start_child, stop_child

DEFAULT_WAIT = 20.0
_CONNECT_SECONDS = 5
_NOISY = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


@dataclass(frozen=True)
class ClusterOptions:
    """Where to run. By default: the scheduler in Dask's configuration, or a local cluster."""

    client: Any = None
    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | None = None
    wait: float = DEFAULT_WAIT

    def __post_init__(self) -> None:
        names = ("client", "workers", "scheduler", "scheduler_file")
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where to run; give only one")
        if self.workers is not None:
            require_count("workers", self.workers, 0, 1024)
        require_number("wait", self.wait, 0, math.inf)
        if self.client is not None and not hasattr(self.client, "scheduler_info"):
            raise InputError(f"client must be a dask.distributed.Client, not {self.client!r}")
        if getattr(self.client, "asynchronous", False):
            raise InputError("client must be a blocking Client, made without asynchronous=True")

    @property
    def address(self) -> str | None:
        if self.workers is not None or self.scheduler is not None:
            return self.scheduler
        import dask.config

        return dask.config.get("scheduler-address", None) or None

    @property
    def is_given(self) -> bool:
        """Whether the cluster is the user's, and not one to start."""
        given = self.client, self.scheduler_file, self.address
        return any(each is not None for each in given)


@contextlib.contextmanager
def open_executor(where: ClusterOptions, imports: Iterable[str] = ()) -> Iterator[Executor]:
    """`imports` are modules for new local workers to load while they start."""
    if where.workers == 0:
        yield InProcess()
        return
    with contextlib.ExitStack() as stack:
        if where.is_given:
            client = where.client
            if client is None:
                stack.enter_context(_quiet())
                client = stack.enter_context(_connect(where.address, where.scheduler_file))
            executor = OnCluster(client, "a Dask cluster", where.wait)
        else:
            count = where.workers or machine_cores()
            executor = stack.enter_context(_local_cluster(count, imports))
        stack.callback(executor.release)
        yield executor


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks of what we report in a sentence."""
    import distributed  # noqa: F401  (importing it sets the levels)

    loggers = [logging.getLogger(name) for name in _NOISY]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def _connect(address: str | None, scheduler_file: str | None) -> Iterator[Any]:
    from distributed import Client

    if scheduler_file is not None:
        try:  # Dask would wait for ever for this file
            address = json.loads(Path(scheduler_file).read_text())["address"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{scheduler_file} is not a Dask scheduler file: {error}") from error
    if not (isinstance(address, str) and address.strip()):  # Dask would start a cluster instead
        raise InputError(f"a scheduler's address is like tcp://host:8786, not {address!r}")
    client = Client.__new__(Client)  # one that fails to start must be closed as well
    try:
        _start(client, address)
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


def _start(client: Any, address: str) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):  # versions that matter are checked per task
            client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, AssertionError) as error:
        raise InputError(f"cannot use the scheduler {address}: {error}") from error
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"cannot reach a Dask scheduler at {address} ({error}); check the address, that "
            "`dask scheduler` runs there, and any TLS settings"
        ) from error


class _Workers:
    """Worker processes, which are replaced when they die."""

    def __init__(self, count: int, arguments: list[str]) -> None:
        self._arguments, self._address, self._spare_lives = arguments, b"", 10 + 5 * count
        self._processes = [self._start() for _ in range(count)]

    def _start(self) -> subprocess.Popen[bytes]:
        return start_child(
            "tsbench.runner.cluster.worker", *self._arguments, stdin=subprocess.PIPE, bufsize=0
        )

    def connect(self, address: str) -> None:
        self._address = f"{address}\n".encode()
        for process in self._processes:
            self._introduce(process)

    def _introduce(self, process: subprocess.Popen[bytes]) -> None:
        with contextlib.suppress(BrokenPipeError):
            assert process.stdin is not None
            process.stdin.write(self._address)

    def tend(self) -> None:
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
                self._introduce(self._processes[i])

    def stop(self) -> None:
        for process in self._processes:
            stop_child(process)


@contextlib.contextmanager
def _local_cluster(count: int, imports: Iterable[str]) -> Iterator[OnCluster]:
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="tsbench-", ignore_cleanup_errors=True)
        )
        workers = _Workers(count, [scratch, *imports])
        stack.callback(workers.stop)
        from distributed import Client, LocalCluster

        stack.enter_context(_quiet())
        has_dashboard = importlib.util.find_spec("bokeh") is not None
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": has_dashboard},
                silence_logs=logging.CRITICAL,
            )
        )
        workers.connect(cluster.scheduler_address)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(workers.stop)  # first, so that closing waits for no task
        executor = OnCluster(client, "a local cluster", math.inf, workers.tend, count)
        executor.spare_cores = machine_cores()
        executor.dashboard = cluster.dashboard_link if has_dashboard else None
        yield executor
