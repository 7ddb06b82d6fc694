"""Where tasks run: in this process, or on a Dask cluster."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import pickle
import sys
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Awaitable, Callable, Collection, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

from tsbench.errors import InputError, RunError
from tsbench.version import __version__, source_digest

_LOST = "the connection to the scheduler was lost"
_ANSWER_SECONDS = 30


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


class InProcess:
    description = "one process"
    slots = 1
    queue_depth = 1
    dashboard: str | None = None

    @property
    def memory_per_worker(self) -> int:
        """The bytes that one task may use."""
        return machine_memory()

    @property
    def spare_cores(self) -> int:
        """The cores that a task may use while it is the only one."""
        return machine_cores()

    def submit(self, function: Callable[..., Any], request: Any, panel: Any, *, name: str) -> Any:
        future: Future[Any] = Future()
        # As on a worker, what a model prints joins the messages.
        quiet = warnings.catch_warnings(record=True, action="ignore")
        with quiet, contextlib.redirect_stdout(sys.stderr):
            future.set_result(function(request, panel))
        return future

    def load(self, loader: Any) -> Any:
        return self.compute(loader)[0]

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        import dask

        return tuple(dask.compute(*collections, scheduler="synchronous"))

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        import dask

        return tuple(dask.persist(*collections, scheduler="synchronous"))

    def wait(self, futures: Collection[Any]) -> list[Any]:
        return list(futures)

    def result(self, future: Any) -> Any:
        return future.result()


def _make_entry() -> Callable[..., Any]:
    """A nested function travels by value, so it runs, and can explain, where tsbench is missing."""

    def enter(digest: str, payload: bytes, *panel: Any) -> tuple[str | None, Any]:
        import pickle

        from distributed import get_worker

        try:
            where = f"the worker {get_worker().address}"
        except ValueError:  # asked outside a task
            where = "a worker"
        try:
            from tsbench import version
        except ImportError:
            return f"{where} has no tsbench", None
        if (theirs := version.source_digest()) != digest:
            return f"{where} has a different tsbench ({version.__version__}, source {theirs})", None
        try:
            function, *arguments = pickle.loads(payload)
        except ImportError as error:
            return f"{where} has an incomplete tsbench ({error})", None
        return None, function(*arguments, *panel)

    return enter


class OnCluster:
    """`tend` is called while waiting, by a local cluster that replaces its dead workers."""

    queue_depth = 2  # a worker never waits for the client between two tasks
    spare_cores = 1  # for a task that is the only one; more only on a cluster of our own
    dashboard: str | None = None

    def __init__(
        self,
        client: Any,
        place: str,
        wait: float,
        tend: Callable[[], None] = lambda: None,
        slots: int = 1,
    ) -> None:
        self._client, self._place, self._patience, self._tend = client, place, wait, tend
        self._entry, self._finished = _make_entry(), threading.Event()
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._most_workers, self._least_slots = 0, slots
        self._last_seen = self._last_check = time.monotonic()
        self.slots = slots
        self._check()

    @property
    def description(self) -> str:
        count = max(self._most_workers, self._least_slots)
        return f"{self._place}, with {count} worker{'' if count == 1 else 's'}"

    @property
    def memory_per_worker(self) -> int:
        """The bytes that one task may use: the lowest worker's limit, or this machine's memory."""
        with self._explaining():
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [each["memory_limit"] for each in workers if each["memory_limit"]]
        return int(min(limits, default=machine_memory()))

    def submit(self, function: Callable[..., Any], request: Any, panel: Any, *, name: str) -> Any:
        from distributed import Future as DaskFuture

        remote = [panel] if isinstance(panel, DaskFuture) else []
        payload = pickle.dumps((function, request, *([] if remote else [panel])), protocol=5)
        with self._explaining(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # one long series can be
            key = f"tsbench-{name}-{uuid.uuid4().hex}"
            future = self._client.submit(self._entry, source_digest(), payload, *remote, key=key)
        self._futures.add(future)
        finished = self._finished
        future.add_done_callback(lambda _: finished.set())
        return future

    def load(self, loader: Any) -> Any:
        with self._explaining():
            future = self._client.compute(loader)
        self._futures.add(future)
        return future

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        self._require_tsbench()
        with self._explaining():
            futures = self._client.compute(list(collections))
        self._futures.update(futures)
        return tuple(self._await(self._client.gather, futures))

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        from distributed import futures_of

        with self._explaining():
            persisted = self._client.persist(list(collections))
        self._futures.update(futures_of(persisted))
        return tuple(persisted)

    def _await(self, method: Callable[..., Awaitable[Any]], *arguments: Any, **options: Any) -> Any:
        """Dask's blocking calls wait for ever once the workers have gone; this keeps checking."""

        async def call() -> Any:
            return await method(*arguments, asynchronous=True, **options)

        with self._explaining():
            pending = asyncio.run_coroutine_threadsafe(call(), self._client.loop.asyncio_loop)
            try:
                while not concurrent.futures.wait([pending], 1).done:
                    self._check()
                return pending.result()
            finally:
                pending.cancel()

    def _require_tsbench(self) -> None:
        """Dask's own graphs name our functions, and a worker that lacks them just vanishes."""
        while not self._most_workers:
            time.sleep(0.1)
            self._check()
        question = source_digest(), pickle.dumps((bool,))
        answers = self._await(self._client.run, self._entry, *question, on_error="ignore")
        for answer in answers.values():
            self._unwrap(answer)

    def wait(self, futures: Collection[Any]) -> list[Any]:
        """Those that have finished; none, if a second passes first."""
        if time.monotonic() - self._last_check > 1:
            self._check()
        # Dask's own `wait` needs a default client, which ours must not become.
        self._finished.clear()
        if not any(future.done() for future in futures):
            self._finished.wait(1)
        return [future for future in futures if future.done()]

    def result(self, future: Any) -> Any:
        return self._unwrap(self._await(self._client.gather, future))

    def _unwrap(self, answer: tuple[str | None, Any]) -> Any:
        if answer[0] is not None:
            raise RunError(
                f"{answer[0]}; install this one there ({__version__}, source {source_digest()})"
            )
        return answer[1]

    def release(self) -> None:
        """Leave nothing on the cluster, even while a traceback keeps the futures alive."""
        for future in list(self._futures):
            with contextlib.suppress(Exception):
                future.release()

    def _check(self) -> None:
        self._tend()
        client = self._client
        if client.status != "running":
            raise RunError(_LOST)
        try:
            threads = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        except (OSError, AttributeError, CancelledError) as error:
            raise RunError(_LOST) from error
        self._last_check = now = time.monotonic()
        self._most_workers = max(self._most_workers, len(threads))
        self.slots = max(sum(threads.values()), self._least_slots)
        if threads:
            self._last_seen = now
        elif now - self._last_seen > self._patience:
            raise RunError(
                f"{self._place} has had no workers for {self._patience:g} s; start some, or wait "
                "longer for them with --wait SECONDS (in Python, wait=)"
            )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker as error:
            raise WorkerKilledError(
                "workers keep dying on one batch; they may be short of memory"
            ) from error
        except (CancelledError, CommClosedError, ClosedClientError) as error:
            raise RunError(_LOST) from error
        except (InputError, RunError):
            raise
        except Exception as error:
            if self._client.status != "running":
                raise RunError(_LOST) from error
            if "deserialization of the task graph" in str(error):
                raise RunError(
                    "the scheduler cannot unpack the tasks that read the data; install the same "
                    "tsbench and libraries there as on the workers"
                ) from error
            if isinstance(error, MemoryError | OSError):
                raise RunError(f"a worker failed with {error!r}") from error
            raise


Executor = InProcess | OnCluster
