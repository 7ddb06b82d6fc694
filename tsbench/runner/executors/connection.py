"""Choosing where to run, and joining a cluster that exists."""

from __future__ import annotations

import contextlib
import json
import math
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tsbench.checks import require_count, require_number
from tsbench.errors import InputError, RunError
from tsbench.runner.executors.inline import Executor, OnDemand, machine_cores
from tsbench.runner.executors.local import local_cluster
from tsbench.runner.executors.on_cluster import OnCluster, quiet_dask

DEFAULT_WAIT = 20.0
_CONNECT_SECONDS = 5
_RETRY_SECONDS = 0.25


@dataclass(frozen=True)
class ClusterOptions:
    """Where to run.

    If nothing is given: the default `Client`, the scheduler in Dask's configuration, or a local
    cluster, in that order.
    """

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
        if getattr(self.open_client, "asynchronous", False):
            which = "Dask's default client" if self.client is None else "client"
            raise InputError(f"{which} must be a blocking Client, made without asynchronous=True")

    @property
    def open_client(self) -> Any:
        """The client that was passed, or Dask's default client if no option names a cluster."""
        named = self.client, self.workers, self.scheduler, self.scheduler_file
        if any(each is not None for each in named) or "distributed" not in sys.modules:
            return self.client
        from distributed import Client

        try:
            return Client.current()
        except ValueError:  # there is none
            return None

    @property
    def address(self) -> str | None:
        """The scheduler's address: as passed, or from Dask's configuration without `workers`."""
        if self.workers is not None or self.scheduler is not None:
            return self.scheduler
        import dask.config

        return dask.config.get("scheduler-address", None) or None

    @property
    def is_given(self) -> bool:
        """Whether the user supplies the cluster, so that none needs starting."""
        given = self.open_client, self.scheduler_file, self.address
        return any(each is not None for each in given)


@contextlib.contextmanager
def open_executor(
    where: ClusterOptions, imports: Iterable[str] = (), *, may_begin_here: bool = False
) -> Iterator[Executor]:
    """Join or start the cluster, and leave it as it was found.

    `imports` are modules for new local workers to load while they start. With `may_begin_here`,
    a local cluster that nobody asked for starts only if the run turns out long enough.
    """
    with contextlib.ExitStack() as stack:

        def start_local() -> Executor:
            count = where.workers or machine_cores()
            return stack.enter_context(local_cluster(count, imports))

        if where.workers == 0:
            yield Executor()
        elif where.is_given:
            client = where.open_client
            if client is None:
                stack.enter_context(quiet_dask())
                client = stack.enter_context(_connect(where))
            executor = OnCluster(client, where.wait)
            stack.callback(executor.release)
            yield executor
        elif where.workers is None and may_begin_here:
            yield OnDemand(start_local, machine_cores())
        else:
            yield start_local()


@contextlib.contextmanager
def _connect(where: ClusterOptions) -> Iterator[Any]:
    """Join the scheduler, which may take `where.wait` seconds to appear."""
    deadline = time.monotonic() + where.wait
    with contextlib.ExitStack() as stack:
        while True:
            try:
                client = stack.enter_context(_attempt(where))
                break
            except (RunError, _UnfinishedFile):
                if time.monotonic() >= deadline:
                    raise
            time.sleep(_RETRY_SECONDS)
        yield client


@contextlib.contextmanager
def _attempt(where: ClusterOptions) -> Iterator[Any]:
    """Join the scheduler once. Its file is read anew, since a stale one may yet be replaced."""
    from distributed import Client

    address = where.address if where.scheduler_file is None else _address_in(where.scheduler_file)
    client = Client.__new__(Client)  # one that fails to start must be closed as well
    try:
        _start(client, address)
        yield client
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


class _UnfinishedFile(InputError):
    """A scheduler's file that is absent or half written."""


def _address_in(file: str) -> Any:
    try:
        return json.loads(Path(file).read_bytes())["address"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        may_appear = isinstance(error, FileNotFoundError | json.JSONDecodeError)
        kind = _UnfinishedFile if may_appear else InputError
        raise kind(f"{file} is not a Dask scheduler file: {error}") from error


def _start(client: Any, address: Any) -> None:
    if not (isinstance(address, str) and address.strip()):  # Dask would start a cluster instead
        raise InputError(f"a scheduler's address is like tcp://host:8786, not {address!r}")
    try:
        with warnings.catch_warnings(action="ignore"):  # versions that matter are checked per task
            client.__init__(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, AssertionError) as error:
        raise InputError(f"cannot use the scheduler {address}: {error}") from error
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"cannot reach a Dask scheduler at {address} ({error}); check the address, that "
            "`dask scheduler` runs there, and any TLS settings, or allow it longer with --wait"
        ) from error
