"""Tasks in flight: sending each again when it needs more, and storing what a worker could not."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tsbench.experiment import Experiment
from tsbench.runner.executors.inline import Executor, WorkerKilledError
from tsbench.runner.fit.task import StoreUnreachable, Task
from tsbench.runner.plan.job import Job, make_job
from tsbench.store.folder import RunFolder
from tsbench.store.locations import writing_to


class TaskPool:
    """The tasks of one job that an executor has not finished."""

    def __init__(self, experiment: Experiment, job: Job, executor: Executor) -> None:
        self._experiment, self.job, self.executor = experiment, job, executor
        self.running: dict[Any, tuple[Callable[..., Any], Task, Any]] = {}
        self._send_stored_parts = False

    @property
    def has_room(self) -> bool:
        return len(self.running) < self.executor.capacity

    def submit(self, function: Callable[..., Any], task: Task, data: Any) -> None:
        """Start `function(task, data)`. `data` may be a future."""
        self.executor.share(task.job)
        self.executor.share(task.plan)
        sent = task
        if self._send_stored_parts:
            sent = task._replace(stored=[each.with_files() for each in task.stored])
        future = self.executor.submit(function, sent, data, name="batch")
        self.running[future] = function, task, data

    @functools.cached_property
    def _guarded_job(self) -> Job:
        return make_job(self._experiment, self.job.folder, guard_external=True, guard_all=True)

    def receive(self, future: Any) -> tuple[Task, Any] | None:
        """Return a finished task and its result, or None if it had to be sent again."""
        function, task, data = self.running.pop(future)
        try:
            result = self.executor.result(future)
        except WorkerKilledError:
            if task.job is self._guarded_job:
                raise
            # With every fit guarded, the one to blame becomes a row.
            self.submit(function, task._replace(job=self._guarded_job), data)
            return None
        if isinstance(result, StoreUnreachable):
            self._send_stored_parts = True
            self.submit(function, task, data)
            return None
        if result.unwritten:
            with writing_to(task.folder):
                RunFolder(task.folder).write_part(task.part, result.unwritten)
        return task, result

    def run_all(
        self,
        function: Callable[..., Any],
        tasks: Iterable[tuple[Task, Any]],
        on_wait: Callable[[], None],
    ) -> Iterator[tuple[Task, Any]]:
        """Yield each task with its result as it finishes. Tasks are drawn only as there is room."""
        waiting = iter(tasks)
        while True:
            while self.has_room and (drawn := next(waiting, None)):
                self.submit(function, *drawn)
            if not self.running:
                return
            yield from filter(None, map(self.receive, self.executor.wait(list(self.running))))
            on_wait()
