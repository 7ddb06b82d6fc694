"""A task: one step on one piece of data, with what it needs to fit, find and store."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.core.rows import concatenate
from tsbench.data.panel import Panel
from tsbench.runner.fit.fitter import AnyFitter, Fitter, prepare
from tsbench.runner.isolation.guard import Guard, GuardedFitter, borrow_guard
from tsbench.runner.plan.digests import PanelPlan
from tsbench.runner.plan.history import History
from tsbench.runner.plan.job import Job, ModelJob
from tsbench.runner.plan.keys import KeyMaker
from tsbench.runner.plan.origins import Origins
from tsbench.store.checksums import Checksums, checksums_of
from tsbench.store.fit_tables import FitTables
from tsbench.store.folder import RunFolder, encode
from tsbench.store.keys import FitKeys, IdHashes, id_hashes
from tsbench.store.reuse import StoredPart, Wanted, find_stored, with_staging_keys
from tsbench.store.schemas import FIT_TABLES

LOST_FITS = "fits that this run stored a moment ago cannot be read"


class Step:
    """One kind of work on a worker."""

    makes_fits: ClassVar[bool] = True  # and does not only copy them from earlier runs

    def run(self, workspace: Workspace, data: Any) -> Any:
        """Do the work on `data`, mostly a piece of the panel. Return a value for the client."""
        raise NotImplementedError


class Task(NamedTuple):
    job: Job
    plan: PanelPlan
    step: Step
    folder: str  # where its part goes
    part: str
    stored: Sequence[StoredPart] = ()  # the parts in which it may find fits
    is_dry: bool = False  # the run has no folder


class TaskResult(NamedTuple):
    value: Any = None  # the step's
    checksums: Checksums = {}  # noqa: RUF012  (of the part's files)
    hashes: IdHashes | None = None  # of the series in a staged part
    unwritten: Mapping[str, bytes] = {}  # the part's files, if the client must store them


class StoreUnreachable(NamedTuple):
    """The worker cannot see the store, so the client must send the stored parts."""


def run_task(task: Task, data: Any) -> TaskResult | StoreUnreachable:
    """Run a task's step, and store the part that it makes."""
    if data is None:  # an empty partition
        return TaskResult()
    if any(each.files is None for each in task.stored):
        folder = task.stored[0].folder if task.is_dry else task.job.folder
        if not _can_reach(folder):
            return StoreUnreachable()
    with np.errstate(all="ignore"), borrow_guard(task.job) as guard:
        workspace = Workspace(task, guard)
        value = task.step.run(workspace, data)
    result = workspace.result(value)
    del workspace
    pa.default_memory_pool().release_unused()  # or the next task's arrays would come on top
    return result


class Piece:
    """A piece of the data as a task sees it: its history, its windows at any origin, their keys."""

    def __init__(self, job: Job, plan: PanelPlan, panel: Panel) -> None:
        self.job, self.plan, self.history = job, plan, History(job, panel)
        self.panel, self.origins = self.history.panel, Origins(job, self.history)
        self.keys = KeyMaker(self.origins, plan)


class Workspace:
    """What a step works with. It collects the step's tables, which become one part."""

    def __init__(self, task: Task, guard: Guard) -> None:
        self._task, self._guard, self.job = task, guard, task.job
        self._fitters: dict[int, AnyFitter] = {}
        self._files: dict[str, bytes] = {}
        self._staged: list[tuple[FitTables, NDArray[np.object_], FitKeys]] = []

    def piece(self, panel: Panel) -> Piece:
        return Piece(self.job, self._task.plan, panel)

    def fitter(self, number: int) -> AnyFitter:
        """Return the fitter of the job's model of this number, with its libraries loaded."""
        if number not in self._fitters:
            each = self.job.models[number]
            prepare(["scipy.special", *_imports_here(each)])
            if isinstance(each.model, bytes):
                self._fitters[number] = GuardedFitter(self._guard, number)
            else:
                self._fitters[number] = Fitter(each.model, each.levels)
        return self._fitters[number]

    def find(self, wanted: Wanted, *, staged: bool, keep_residuals: bool = False) -> FitTables:
        """Return those of the fits that are stored, in the run's schemas or the `staged` ones."""
        schemas = self.job.fit_schemas(staged=staged)
        return find_stored(self._task.stored, wanted, schemas, keep_residuals=keep_residuals)

    def store(self, tables: Mapping[str, pa.Table]) -> None:
        """Make these tables the task's part."""
        self._files = {name: encode(table) for name, table in tables.items()}

    def stage(self, fits: FitTables, ids: NDArray[np.object_], keys: FitKeys) -> None:
        """Add fits to the task's part, for later tasks. Each has an element of `ids` and `keys`."""
        if len(ids):
            self._staged.append((fits, ids, keys))

    def result(self, value: Any) -> TaskResult:
        hashes = self._store_staged() if self._staged else None
        checksums = checksums_of(self._task.part, self._files)
        return TaskResult(value, checksums, hashes, store_part(self._task, self._files))

    def _store_staged(self) -> IdHashes:
        fits, ids, keys = zip(*self._staged, strict=True)
        tables = {name: pa.concat_tables(each.tables[name] for each in fits) for name in FIT_TABLES}
        all_ids = np.concatenate(ids)
        tables["fits"] = with_staging_keys(tables["fits"], all_ids, concatenate(keys))
        self.store(tables)
        return id_hashes(set(all_ids))


def _imports_here(model: ModelJob) -> tuple[str, ...]:
    """A guarded model's libraries are loaded in its child, and a member's where it is fitted."""
    is_elsewhere = model.is_guarded or (model.panel is not None and bool(model.panel.members))
    return () if is_elsewhere else model.imports


@functools.lru_cache(maxsize=16)
def _can_reach(folder: str) -> bool:
    """Return whether the run's manifest is visible from here. A run's id is unique."""
    try:
        return RunFolder(folder).exists()
    except Exception:  # each filesystem has its own errors for a missing library or credential
        return False


def store_part(task: Task, files: dict[str, bytes]) -> dict[str, bytes]:
    """Write the task's part. Return the files if they could not be written from here."""
    if files and _can_reach(task.job.folder):
        with contextlib.suppress(Exception):  # the client then tries, and names the cause
            RunFolder(task.folder).write_part(task.part, files)
            return {}
    return files
