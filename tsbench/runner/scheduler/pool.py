"""The one loop that sends tasks to an executor and takes their results back."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

from tsbench.runner.executors.inline import Executor, WorkerKilledError
from tsbench.runner.plan.job import Job
from tsbench.runner.steps.task import StoreUnreachable, Task, TaskResult, run_task
from tsbench.store.folder import RunFolder
from tsbench.store.locations import writing_to

# Gives the next task with its data, which may be a future; or None if none is ready now.
TaskSource = Callable[[], tuple[Task, Any] | None]


class TaskPool:
    """Runs tasks, and stores what a worker could not.

    A task is sent again if its worker died, or could not read the store. `guarded_job` makes the
    same job with every model in a child process.
    """

    def __init__(self, executor: Executor, guarded_job: Callable[[], Job]) -> None:
        self.executor, self._guarded_job = executor, functools.cache(guarded_job)
        self._running: dict[Any, tuple[Task, Any]] = {}
        self._sends_stored_parts = False

    def run(
        self, source: TaskSource, on_wait: Callable[[], None]
    ) -> Iterator[tuple[Task, TaskResult]]:
        """Yield each task with its result as it finishes, until none runs and none is ready.

        Tasks are drawn only as there is room, so a result may shape the tasks after it.
        """
        while True:
            while len(self._running) < self.executor.capacity and (drawn := source()):
                self._submit(*drawn)
            if not self._running:
                return
            for future in self.executor.wait(list(self._running)):
                if finished := self._receive(future):
                    yield finished
            on_wait()

    def _submit(self, task: Task, data: Any) -> None:
        self.executor.share(task.job)
        self.executor.share(task.plan)
        sent = task
        if self._sends_stored_parts:
            sent = task._replace(stored=[each.with_files() for each in task.stored])
        future = self.executor.submit(run_task, sent, data, name="batch")
        self._running[future] = task, data

    def _receive(self, future: Any) -> tuple[Task, TaskResult] | None:
        """Return a finished task and its result, or None if it had to be sent again."""
        task, data = self._running.pop(future)
        try:
            result = self.executor.result(future)
        except WorkerKilledError:
            if task.job is self._guarded_job():
                raise
            # With every model in a child process, the crash is stored as one failed fit.
            self._submit(task._replace(job=self._guarded_job()), data)
            return None
        if isinstance(result, StoreUnreachable):
            self._sends_stored_parts = True
            self._submit(task, data)
            return None
        if result.unwritten:
            with writing_to(task.folder):
                RunFolder(task.folder).write_part(task.part, result.unwritten)
        return task, result
