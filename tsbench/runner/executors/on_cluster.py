"""Running tasks through a Dask client."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import logging
import time
import uuid
import warnings
import weakref
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future
from typing import Any, NamedTuple

from tsbench.errors import InputError, RunError
from tsbench.runner.executors.inline import Executor, WorkerKilledError, machine_memory
from tsbench.runner.executors.packing import entry_call, pickle_without, unpack, version_mismatch

_LOST = "the connection to the scheduler was lost"
_ANSWER_SECONDS = 30
LEAST_DEPTH = 2  # a worker never waits for the client between two tasks
# An adaptive cluster asks for a thread per 5 s of backlog, so five 2 s batches each double it.
_BACKLOG_DEPTH = 5
_BACKLOG_BYTES = 200_000_000  # which the scheduler must hold
_LARGE_BYTES = 100_000  # anything smaller is quicker to send again than to fetch


class _Submitted(NamedTuple):
    size: int  # in bytes
    worker: str | None  # unless Dask chooses


class OnCluster(Executor):
    """Runs tasks on a client's cluster, which may be without workers for `patience` seconds."""

    is_cluster = True

    def __init__(self, client: Any, patience: float) -> None:
        self._client, self._patience = client, patience
        self._held: weakref.WeakSet[Any] = weakref.WeakSet()  # Dask's futures
        self._unfinished: dict[Future[Any], _Submitted] = {}
        self._shared: dict[int, object] = {}  # by id, and kept so that no other gets that id
        self._sent: dict[int, Any] = {}  # Dask's futures of the large ones' pickles
        self._threads: dict[str, int] = {}  # by worker
        self._most_workers, self._has_answered, self._are_workers_checked = 0, False, False
        self._empty_since: float | None = None
        self._check()

    @property
    def description(self) -> str:
        return f"a Dask cluster, with {count_workers(self._most_workers)}"

    @property
    def capacity(self) -> int:
        # Batches are tiny until one has been timed, so a backlog of those would be a waste.
        has_room = sum(each.size for each in self._unfinished.values()) < _BACKLOG_BYTES
        return self.slots * (_BACKLOG_DEPTH if self._has_answered and has_room else LEAST_DEPTH)

    @property
    def memory_per_worker(self) -> int:
        """The lowest of the workers' limits; without any, this machine's memory."""
        with self._explaining():
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [each["memory_limit"] for each in workers if each["memory_limit"]]
        return int(min(limits, default=machine_memory()))

    @property
    def spare_cores(self) -> int:
        return 1

    def share(self, value: object) -> None:
        if id(value) not in self._shared:
            self._shared[id(value)], (pickled, _) = value, pickle_without(value)
            if len(pickled) >= _LARGE_BYTES:  # as a task, which outlives a worker as scatter cannot
                self._sent[id(value)] = self._send("job", bytes, pickled)

    def submit(
        self, function: Callable[..., Any], request: Any, panel: Any, *, name: str
    ) -> Future[Any]:
        from distributed import Future as DaskFuture

        remote = [panel] if isinstance(panel, DaskFuture) else []
        call = (function, request) if remote else (function, request, panel)
        payload, left_out = pickle_without(call, self._sent)
        shared = [self._sent[each] for each in left_out]
        # Dask would crowd these tasks onto the one worker that has the shared bytes so far.
        worker = self._least_busy() if shared else None
        task = self._send(name, *entry_call(payload, shared, *remote), worker=worker)
        future = self._in_background(self._fetch(task))
        self._unfinished[future] = _Submitted(len(payload), worker)
        return future

    def _least_busy(self) -> str | None:
        tasks = Counter(each.worker for each in self._unfinished.values())
        return min(self._threads, key=lambda each: tasks[each] / self._threads[each], default=None)

    def _send(self, name: str, *call: Any, worker: str | None = None) -> Any:
        preference = {"workers": [worker], "allow_other_workers": True} if worker else {}
        with self._explaining(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # one long series can be
            key = f"tsbench-{name}-{uuid.uuid4().hex}"
            task = self._client.submit(*call, key=key, **preference)
        self._held.add(task)
        return task

    async def _fetch(self, task: Any) -> Any:
        answer = await task
        task.release()
        return unpack(answer)

    def wait(self, futures: Collection[Future[Any]]) -> list[Future[Any]]:
        if time.monotonic() - self._last_check > 1:
            self._check()
        concurrent.futures.wait(futures, 1, FIRST_COMPLETED)
        return [future for future in futures if future.done()]

    def result(self, future: Future[Any]) -> Any:
        # Dask's blocking calls would wait for ever once the workers have gone.
        while not future.done():
            self.wait([future])
        if self._unfinished.pop(future, None):
            self._has_answered = True
        with self._explaining():
            return future.result()

    def load(self, loader: Any) -> Any:
        self._check_workers()
        with self._explaining():
            panel = self._client.compute(loader)
        self._held.add(panel)
        return panel

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        self._check_workers()
        with self._explaining():
            tasks = self._client.compute(list(collections))
        self._held.update(tasks)
        return tuple(self._call(self._client.gather, tasks))

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        from distributed import futures_of

        self._check_workers()
        with self._explaining():
            persisted = self._client.persist(list(collections))
        self._held.update(futures_of(persisted))
        return tuple(persisted)

    def release(self) -> None:
        """Leave nothing on the cluster, even while a traceback keeps the futures alive."""
        for future in self._unfinished:
            with contextlib.suppress(RuntimeError):  # the client's loop has closed
                future.cancel()
        for task in list(self._held):
            with contextlib.suppress(Exception):
                task.release()

    def _in_background(self, coroutine: Any) -> Future[Any]:
        with self._explaining():
            return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    def _call(self, method: Callable[..., Awaitable[Any]], *arguments: Any, **options: Any) -> Any:
        """Return the result of a method of the client, and watch the cluster meanwhile."""

        async def call() -> Any:
            return await method(*arguments, asynchronous=True, **options)

        future = self._in_background(call())
        try:
            return self.result(future)
        finally:
            future.cancel()

    def _check_workers(self) -> None:
        """Ask before sending Dask's own graphs, since a worker that cannot load them vanishes."""
        if self._are_workers_checked:
            return
        call = entry_call(*pickle_without((bool,)))
        # As a task first, since only a task makes an adaptive cluster start a worker.
        self.result(self._in_background(self._fetch(self._send("check", *call))))
        for answer in self._call(self._client.run, *call, on_error="ignore").values():
            unpack(answer)
        self._are_workers_checked = True
        self._check()

    def _check(self) -> None:
        """Count the workers, and raise if the scheduler is lost or has had none for too long."""
        client = self._client
        if client.status != "running":
            raise RunError(_LOST)
        try:
            self._threads = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
        except (OSError, AttributeError, CancelledError) as error:
            raise RunError(_LOST) from error
        self._last_check = now = time.monotonic()
        self._most_workers = max(self._most_workers, len(self._threads))
        self.slots = max(sum(self._threads.values()), 1)
        self._empty_since = None if self._threads else self._empty_since or now
        if self._empty_since and now - self._empty_since > self._patience:
            raise RunError(
                f"a Dask cluster has had no workers for {self._patience:g} s; start some, or wait "
                "longer for them with --wait SECONDS (in Python, wait=)"
            )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        """Turn Dask's errors into ours, which name the cause and a cure."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker as error:
            raise WorkerKilledError(
                "workers keep dying on one batch; they may be short of memory"
            ) from error
        except (CancelledError, CommClosedError) as error:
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
            self._check_versions(error)
            raise

    def _check_versions(self, error: Exception) -> None:
        """Name a worker on another Dask, which may fail a task before our own checks can run."""
        client = self._client
        try:
            workers = client.sync(
                client.scheduler.broadcast,
                msg={"op": "versions"},
                on_error="ignore",
                callback_timeout=_ANSWER_SECONDS,
            )
        except (OSError, AttributeError, CancelledError):
            return
        for address, versions in workers.items():
            if mismatch := version_mismatch(address, versions["packages"]):
                raise mismatch from error


def count_workers(count: int) -> str:
    """Return "1 worker", "2 workers" and so on."""
    return f"{count} worker{'' if count == 1 else 's'}"


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's loggers meanwhile: they print tracebacks of what we report in a sentence."""
    import distributed  # noqa: F401  (importing it sets the levels)

    names = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, names):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield
