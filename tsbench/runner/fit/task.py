"""One task: a batch's folds are looked up, fitted where they are new, and stored as one part."""

from __future__ import annotations

import contextlib
import functools
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data.panel import Panel
from tsbench.errors import RunError
from tsbench.evaluation.losses.scores import score
from tsbench.runner.fit.backtest import Backtest, Pending
from tsbench.runner.fit.fitter import Fitter, prepare
from tsbench.runner.fit.part import (
    Slots,
    data_fingerprint,
    result_tables,
    series_table,
    static_table,
    unplanned_table,
)
from tsbench.runner.identity.keys import KeyMaker
from tsbench.runner.isolation.guard import GuardedFitter, borrow_guard
from tsbench.runner.panels.plan import PanelPlan
from tsbench.runner.plan.folds import HORIZON, lay_folds
from tsbench.runner.plan.inputs import as_fitted
from tsbench.runner.plan.job import Job, ModelJob
from tsbench.store.folder import RunFolder, encode
from tsbench.store.outcomes import Outcomes, merge
from tsbench.store.reuse import StoredPart, find_stored

LOST_FITS = "fits that this run stored a moment ago cannot be read"


class Task(NamedTuple):
    job: Job
    work: Any  # a `Batch`, or what a stage does
    folder: str  # where its part goes
    part: str
    stored: Sequence[StoredPart]
    plan: PanelPlan | None = None
    only_count: bool = False


class TaskResult(NamedTuple):
    counts: Counter[str]  # fits by status, and those "reused"
    seconds: float  # what the batch would cost afresh
    fingerprint: int = 0
    unwritten: Mapping[str, bytes] = {}  # for the client to store


class StoreUnreachable(NamedTuple):
    """The worker cannot see the store, so the client must send the earlier parts."""


def run_task(task: Task, panel: Panel) -> TaskResult | StoreUnreachable:
    """Run one batch. `panel` is its own series, or the whole panel that it is cut from."""
    if is_cut_off(task):
        return StoreUnreachable()
    job, batch = task.job, task.work
    if len(panel) != batch.stop - batch.first:
        panel = panel.slice(batch.first, batch.stop)
    panel = as_fitted(panel, job)
    for model in job.reported:
        if not (task.only_count or model.panel):
            _prepare(model)
        model.identity(job)  # reads the libraries' versions, which no batch's clock should count

    began, layout = time.perf_counter(), job.schemas(panel.calendar)
    per_scheme = [
        lay_folds(panel, scheme, *batch.shares(i)) for i, scheme in enumerate(job.schemes.values())
    ]
    slots = Slots.lay_out(per_scheme, len(job.reported))
    keys = KeyMaker(job, panel, task.plan).of_batch(per_scheme)
    if job.future:
        assigned = job.future.assigned(panel.ids, [each.name for each in job.reported])
        is_wanted = assigned[slots.series] == slots.model
        slots, keys = Slots(*(column[is_wanted] for column in slots)), keys.take(is_wanted)
    reused = find_stored(task.stored, keys, slots.is_last & job.diagnostics, layout)
    found = [each.tables["fits"].filter(pc.field("reused")) for each in reused]
    counts = Counter({"reused": sum(map(len, found))})
    if task.only_count:
        return TaskResult(counts, time.perf_counter() - began)
    saved = sum(pc.sum(each["seconds"]).as_py() or 0.0 for each in found)

    with np.errstate(all="ignore"):
        fresh = _fit_the_rest(job, panel, slots, keys.content(), reused, layout)
    tables = result_tables(job, panel, slots, merge([*reused, *fresh], layout), layout)
    if batch.piece == 0:
        tables["series"] = series_table(panel, layout["series"])
        if panel.static:
            tables["static"] = static_table(panel)
    if job.future:
        tables["unplanned"] = unplanned_table(job, panel, slots, tables["fits"])
    if batch.is_whole and not job.future:
        tables["scores"] = score(
            tables["fits"], tables["forecasts"], job.levels, job.quantiles, tables["series"]
        )
    counts.update(
        {
            each["values"]: each["counts"]
            for each in tables["fits"]["status"].value_counts().to_pylist()
        }
    )
    unwritten = store_part(task, {name: encode(table) for name, table in tables.items()})
    fingerprint = data_fingerprint(panel) if batch.piece == 0 else 0
    return TaskResult(counts, time.perf_counter() - began + saved, fingerprint, unwritten)


def is_cut_off(task: Task) -> bool:
    """Whether the task needs stored parts that this worker cannot read."""
    if all(each.files is not None for each in task.stored):
        return False
    return not _can_reach(task.stored[0].folder if task.only_count else task.job.folder)


def _prepare(model: ModelJob) -> None:
    only_combines = model.panel and model.panel.sources
    prepare(["scipy.special", *(() if model.is_guarded or only_combines else model.imports)])


@contextlib.contextmanager
def fitters_for(job: Job) -> Iterator[Callable[[int], Fitter | GuardedFitter]]:
    """Yield a function from a model's place in the job to its fitter, made when first needed."""
    with borrow_guard(job) as guard:

        @functools.cache
        def fitter(number: int) -> Fitter | GuardedFitter:
            _prepare(each := job.models[number])
            if isinstance(each.model, bytes):
                return GuardedFitter(guard, number)
            return Fitter(each.model, job.asked_levels)

        yield fitter


@functools.lru_cache(maxsize=16)
def _can_reach(folder: str) -> bool:
    """Return whether the run's manifest is visible from here. A run's id is unique."""
    try:
        return RunFolder(folder).exists()
    except Exception:  # each filesystem has its own errors for a missing library or credential
        return False


def store_part(task: Task, files: dict[str, bytes]) -> dict[str, bytes]:
    """Write the task's part. Return the files if they could not be written from here."""
    if not _can_reach(task.job.folder):
        return files
    try:
        RunFolder(task.folder).write_part(task.part, files)
    except Exception:
        return files
    return {}


def _fit_the_rest(
    job: Job,
    panel: Panel,
    slots: Slots,
    keys: pa.Array,
    reused: Sequence[Outcomes],
    layout: Mapping[str, pa.Schema],
) -> list[Outcomes]:
    """Fit what was not reused."""
    is_new = np.ones(len(keys), dtype=bool)
    for each in reused:
        is_new[each.slots] = False
    everything = Pending(
        np.arange(len(keys)),
        slots.series,
        slots.folds,
        slots.is_last & job.diagnostics,
        keys,
    )
    outcomes = []
    with fitters_for(job) as fitter_of:
        for i in range(len(job.schemes)):
            for j, model in enumerate(job.reported):
                work = everything.select(is_new & (slots.scheme == i) & (slots.model == j))
                if model.panel and work.folds[:, HORIZON].any():  # the stages have made them all
                    raise RunError(LOST_FITS)
                outcomes += Backtest(job, model, panel, layout).run(fitter_of(j), work)
    return outcomes
