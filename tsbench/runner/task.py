"""One task: a batch's folds are looked up, fitted where they are new, and stored as one part."""

from __future__ import annotations

import functools
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data.panel import Panel
from tsbench.evaluation.scoring import score
from tsbench.runner.backtest import Backtest, Work
from tsbench.runner.fitter import Fitter, prepare
from tsbench.runner.guard import GuardedFitter, borrow_guard
from tsbench.runner.job import Job
from tsbench.runner.part import Slots, data_fingerprint, result_tables, series_table
from tsbench.runner.plan import Batch, PanelFolds, as_fitted, lay_folds
from tsbench.schemes import ESTIMATION_START, ESTIMATION_STOP, HORIZON, STOP
from tsbench.store.folder import RunFolder, encode
from tsbench.store.keys import Keys, key_column, window_keys, with_model
from tsbench.store.outcomes import Outcomes, merge
from tsbench.store.reuse import StoredPart, find_stored
from tsbench.store.schemas import schemas, time_type


class Task(NamedTuple):
    job: Job
    batch: Batch
    part: str
    stored: Sequence[StoredPart]
    only_count: bool = False


class Receipt(NamedTuple):
    counts: Counter[str]  # fits by status, and those "reused"
    seconds: float  # what the batch would cost afresh
    fingerprint: int = 0
    unwritten: Mapping[str, bytes] = {}  # for the client to store
    setup_seconds: float = 0.0  # estimations that the series' other batches repeat


class OutOfReach(NamedTuple):
    """The worker cannot see the store, so the client must send the earlier parts."""


def run_task(task: Task, panel: Panel) -> Receipt | OutOfReach:
    """`panel` is the batch's own series, or the whole panel that the batch is cut from."""
    job, batch = task.job, task.batch
    if len(panel) != batch.stop - batch.first:
        panel = panel.slice(batch.first, batch.stop)
    panel = as_fitted(panel, job.period)
    if any(each.files is None for each in task.stored) and not _can_reach(
        task.stored[0].folder if task.only_count else job.folder
    ):
        return OutOfReach()
    if not task.only_count:
        local = [each for each in job.models if not isinstance(each.model, bytes)]
        prepare(["scipy.special", *(name for each in local for name in each.imports)])
    identities = [each.identity(job) for each in job.models]

    began = time.perf_counter()
    layout = schemas(time_type(panel.calendar.dated, panel.calendar.timezone), job.levels)
    per_scheme = [lay_folds(panel, scheme, batch) for scheme in job.schemes.values()]
    slots = Slots.lay_out(per_scheme, len(job.models))
    keys = _content_keys(job, panel, per_scheme, identities)
    reused = find_stored(task.stored, keys, slots.is_last & job.diagnostics, layout)
    counts = Counter({"reused": sum(len(each.slots) for each in reused)})
    if task.only_count:
        return Receipt(counts, time.perf_counter() - began)
    saved = sum(pc.sum(each.tables["fits"]["seconds"]).as_py() or 0.0 for each in reused)

    with np.errstate(all="ignore"):
        fresh, shared_seconds = _fit_the_rest(job, panel, slots, keys, reused, layout)
    tables = result_tables(job, panel, slots, merge([*reused, *fresh]), layout)
    if batch.piece == 0:
        tables["series"] = series_table(panel, layout["series"])
    if batch.is_whole:
        tables["scores"] = score(tables["fits"], tables["forecasts"], job.levels)
    counts.update(
        {
            each["values"]: each["counts"]
            for each in tables["fits"]["status"].value_counts().to_pylist()
        }
    )
    unwritten = _store(
        job.folder, task.part, {name: encode(table) for name, table in tables.items()}
    )
    fingerprint = data_fingerprint(panel) if batch.piece == 0 else 0
    setup = 0.0 if batch.is_whole else shared_seconds
    return Receipt(counts, time.perf_counter() - began + saved, fingerprint, unwritten, setup)


@functools.lru_cache(maxsize=16)
def _can_reach(folder: str) -> bool:
    """A run's id is unique, so a manifest at its place is the client's own."""
    try:
        return RunFolder(folder).exists()
    except Exception:  # each filesystem has its own errors for a missing library or credential
        return False


def _store(folder: str, part: str, files: dict[str, bytes]) -> dict[str, bytes]:
    """Returns the files if they could not be written from here."""
    if not _can_reach(folder):
        return files
    try:
        RunFolder(folder).write_part(part, files)
    except Exception:
        return files
    return {}


def _content_keys(
    job: Job, panel: Panel, per_scheme: Sequence[PanelFolds], identities: Sequence[str | None]
) -> pa.Array:
    regressors = panel.known | panel.observed
    blocks, valid = [], []
    for scheme, (series, folds, _) in zip(job.schemes.values(), per_scheme, strict=True):
        first, stop, last = folds[:, ESTIMATION_START], folds[:, STOP], folds[:, ESTIMATION_STOP]
        details = last - first, (stop > last) & scheme._slides, panel.periods[series]
        rows = np.column_stack([first, stop, folds[:, HORIZON], *details]).tolist()
        by_columns: dict[tuple[str, ...], Keys] = {}
        for model, identity in zip(job.models, identities, strict=True):
            if model.columns not in by_columns:
                past = np.column_stack([panel.y, *(regressors[name] for name in model.columns)])
                future = past[:, [False, *(name in job.known for name in model.columns)]]
                by_columns[model.columns] = window_keys(past, np.ascontiguousarray(future), rows)
            blocks.append(with_model(by_columns[model.columns], identity or ""))
            valid.append((folds[:, HORIZON] > 0) & (identity is not None))
    return key_column(np.concatenate(blocks), np.concatenate(valid))


def _fit_the_rest(
    job: Job,
    panel: Panel,
    slots: Slots,
    keys: pa.Array,
    reused: Sequence[Outcomes],
    layout: Mapping[str, pa.Schema],
) -> tuple[list[Outcomes], float]:
    """The outcomes, and the time of the first estimations that serve several folds."""
    is_new = np.ones(len(keys), dtype=bool)
    for each in reused:
        is_new[each.slots] = False
    everything = Work(
        np.arange(len(keys)),
        slots.series,
        slots.folds,
        slots.is_last & job.diagnostics,
        keys,
        False,
    )
    outcomes, shared_seconds = [], 0.0
    with borrow_guard(job) as guard:
        fitters = [
            GuardedFitter(guard, i)
            if isinstance(each.model, bytes)
            else Fitter(each.model, job.levels, each.watch())
            for i, each in enumerate(job.models)
        ]
        for i, scheme in enumerate(job.schemes.values()):
            for j, (model, fitter) in enumerate(zip(job.models, fitters, strict=True)):
                work = everything.select(is_new & (slots.scheme == i) & (slots.model == j))
                backtest = Backtest(job, model, panel, layout)
                outcomes += backtest.run(fitter, work._replace(slides=scheme._slides))
                if getattr(scheme, "refit", 1) != 1:
                    shared_seconds += backtest.first_estimation_seconds
    return outcomes, shared_seconds
