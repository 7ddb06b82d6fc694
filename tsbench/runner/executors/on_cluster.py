"""Running tasks through a Dask client."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import functools
import inspect
import io
import logging
import pickle
import sys
import time
import uuid
import warnings
import weakref
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Container, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future
from typing import Any, NamedTuple

from tsbench.errors import InputError, RunError
from tsbench.runner.executors import entry
from tsbench.runner.executors.inline import Executor, WorkerKilledError, machine_memory
from tsbench.version import __version__, source_digest

_LOST = "the connection to the scheduler was lost"
_ANSWER_SECONDS = 30
_PAUSED_SECONDS = 30.0  # long enough for a worker to spill
MIN_TASKS_PER_SLOT = 2  # a worker never waits for the client between two tasks
# An adaptive cluster asks for a thread per 5 s of backlog, so five 2 s batches each double it.
_BACKLOG_TASKS_PER_SLOT = 5
_BACKLOG_BYTES = 200_000_000  # which the scheduler must hold
_LARGE_BYTES = 100_000  # anything smaller is quicker to send again than to fetch

_PYTHON = "{}.{}".format(*sys.version_info)
_CALL_ENTRY = "exec(source, scope := {}) or scope['enter'](*arguments)"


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
        self._most_workers = 0
        self._has_answered = False
        self._are_workers_checked = False
        self._empty_since: float | None = None
        self._paused_since: float | None = None
        self._check()

    @property
    def description(self) -> str:
        return f"a Dask cluster, with {count_workers(self._most_workers)}"

    @property
    def capacity(self) -> int:
        # Batches are tiny until one has been timed, so a backlog of those would be a waste.
        has_room = sum(each.size for each in self._unfinished.values()) < _BACKLOG_BYTES
        if self._has_answered and has_room:
            return self.slots * _BACKLOG_TASKS_PER_SLOT
        return self.slots * MIN_TASKS_PER_SLOT

    @property
    def memory_per_worker(self) -> int:
        """The lowest of the workers' limits; without any, this machine's memory."""
        with self._translating_errors():
            workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [each["memory_limit"] for each in workers if each["memory_limit"]]
        return int(min(limits, default=machine_memory()))

    @property
    def spare_cores(self) -> int:
        return 1

    def share(self, value: object) -> None:
        if id(value) not in self._shared:
            self._shared[id(value)] = value
            pickled, _ = pickle_without(value)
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
        with self._translating_errors(), warnings.catch_warnings():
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
        with self._translating_errors():
            return future.result()

    def load(self, loader: Any) -> Any:
        self._check_workers()
        with self._translating_errors():
            panel = self._client.compute(loader)
        self._held.add(panel)
        return panel

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        self._check_workers()
        with self._translating_errors():
            tasks = self._client.compute(list(collections))
        self._held.update(tasks)
        return tuple(self._call(self._client.gather, tasks))

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        from distributed import futures_of

        self._check_workers()
        with self._translating_errors():
            persisted = self._client.persist(list(collections))
        self._held.update(futures_of(persisted))
        return tuple(persisted)

    def release(self) -> None:
        """Cancel and release every task, even those whose futures a traceback keeps alive."""
        for future in self._unfinished:
            with contextlib.suppress(RuntimeError):  # the client's loop has closed
                future.cancel()
        for task in list(self._held):
            with contextlib.suppress(Exception):
                task.release()

    def _in_background(self, coroutine: Any) -> Future[Any]:
        with self._translating_errors():
            return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)

    def _call(self, method: Callable[..., Awaitable[Any]], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, and keep checking the cluster's health while it runs."""

        async def call() -> Any:
            return await method(*arguments, asynchronous=True, **options)

        future = self._in_background(call())
        try:
            return self.result(future)
        finally:
            future.cancel()

    def _check_workers(self) -> None:
        """Check the workers' versions before sending a Dask graph, which kills an unfit worker."""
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
        """Count the workers, and raise if the scheduler is lost or none can work for too long."""
        client = self._client
        if client.status != "running":
            raise RunError(_LOST)
        try:
            self._threads = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
            are_paused = bool(self._threads) and self._are_all_paused()
        except (OSError, AttributeError, CancelledError) as error:
            raise RunError(_LOST) from error
        self._last_check = now = time.monotonic()
        if not are_paused:
            self._paused_since = None
        elif self._paused_since is None:
            self._paused_since = now
        elif now - self._paused_since > _PAUSED_SECONDS:
            raise RunError(
                f"every worker has been paused for {_PAUSED_SECONDS:g} s, as Dask does when one "
                "nears its memory limit; give the workers more memory, or fit less at once"
            )
        self._most_workers = max(self._most_workers, len(self._threads))
        self.slots = max(sum(self._threads.values()), 1)
        if self._threads:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
        elif now - self._empty_since > self._patience:
            raise RunError(
                f"a Dask cluster has had no workers for {self._patience:g} s; start some, or wait "
                "longer for them with --wait SECONDS (in Python, wait=)"
            )

    def _are_all_paused(self) -> bool:
        """Return whether every worker is paused, and has no task left that could free memory."""
        client = self._client
        if client.sync(client.scheduler.ncores_running, callback_timeout=_ANSWER_SECONDS):
            return False
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        return all(
            each["status"] == "paused" and not each["metrics"]["task_counts"].get("executing")
            for each in workers
        )

    @contextlib.contextmanager
    def _translating_errors(self) -> Iterator[None]:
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
        """Raise if a worker has another Dask or Python, which can fail a task before it starts."""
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


class _Pickler(pickle.Pickler):
    """Writes a reference in place of each object whose id is in `shared`."""

    def __init__(self, file: io.BytesIO, shared: Container[int]) -> None:
        super().__init__(file, protocol=5)
        self._shared = shared
        self.left_out: dict[int, int] = {}

    def persistent_id(self, value: Any) -> int | None:
        if id(value) in self._shared:
            return self.left_out.setdefault(id(value), len(self.left_out))
        return None


def pickle_without(value: Any, shared: Container[int] = ()) -> tuple[bytes, list[int]]:
    """Pickle a value without the objects whose ids are `shared`. Also return the ids it needs."""
    if not shared:
        return pickle.dumps(value, protocol=5), []
    file = io.BytesIO()
    pickler = _Pickler(file, shared)
    pickler.dump(value)
    return file.getvalue(), list(pickler.left_out)


def entry_call(payload: bytes, shared: list[Any], *panel: Any) -> tuple[Any, ...]:
    """Build the Dask task that calls `entry.enter`.

    The task carries that module as source text, so it also runs on a worker that has another Python
    or no tsbench, and can report it.
    """
    arguments = [_PYTHON, source_digest(), payload, shared, *panel]
    return eval, _CALL_ENTRY, {}, {"source": _entry_source(), "arguments": arguments}


@functools.cache
def _entry_source() -> str:
    return inspect.getsource(entry)


def unpack(answer: tuple[str | None, Any]) -> Any:
    """Return the call's result, or raise what the entry found wrong with the worker."""
    problem, result = answer
    if problem is not None:
        raise _unfit_worker(problem)
    return result


def version_mismatch(address: str, versions: Mapping[str, str]) -> RunError | None:
    """Return an error if a worker's Python or Dask `versions` differ from the client's."""
    import distributed

    python = ".".join(versions["python"].split(".")[:2])
    if python != _PYTHON:
        return _unfit_worker(f"the worker {address} has Python {python}")
    theirs = versions["distributed"]
    if theirs != distributed.__version__:
        return RunError(
            f"a task failed, and the worker {address} has distributed {theirs}; install "
            f"{distributed.__version__} there, as here"
        )
    return None


def _unfit_worker(problem: str) -> RunError:
    return RunError(
        f"{problem}; install this tsbench there ({__version__}, source {source_digest()}), "
        f"on Python {_PYTHON}"
    )
