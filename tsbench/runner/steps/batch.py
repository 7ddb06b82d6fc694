"""The last step of a run: a batch's fits are looked up, made where they are new, and stored."""

from __future__ import annotations

import hashlib
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import concatenate, take, totals_after
from tsbench.core.scales import HISTORY_COLUMNS
from tsbench.data.closed_times import closed_ahead
from tsbench.data.panel import Panel
from tsbench.errors import RunError
from tsbench.evaluation.losses.scores import score
from tsbench.experiment import total_weight
from tsbench.protocol.forecast import Forecast
from tsbench.runner.fit.fitter import Residuals
from tsbench.runner.fit.local import fit_locally
from tsbench.runner.fit.results import FitResults, Pending, to_tables
from tsbench.runner.plan.batches import Batch, Outline, outline
from tsbench.runner.plan.folds import FoldTable, lay_folds
from tsbench.runner.plan.history import History
from tsbench.runner.plan.job import Job
from tsbench.runner.steps.task import LOST_FITS, Piece, Step, Workspace
from tsbench.store.fit_tables import FitTables, reals
from tsbench.store.schemas import ROW_COUNTS, schemas, time_type

_TOO_SHORT = "the series is too short for this fold"
_ENDED = (
    "the series ended before the others; --include-ended (include_ended=True) forecasts it from "
    "its own end"
)


@dataclass(frozen=True)
class OutlinePiece(Step):
    """Checks a piece's `weights` and counts its folds. Returns the outline and total weight."""

    weights: str | None

    def run(self, workspace: Workspace, data: Panel) -> tuple[Outline, float]:
        return self.of(workspace.job, data)

    def of(self, job: Job, panel: Panel) -> tuple[Outline, float]:
        return outline(job.schemes.values(), panel), total_weight(panel, self.weights)


class BatchReceipt(NamedTuple):
    counts: Counter[str]  # fits by status, and those "reused"
    seconds: float  # what the batch would cost afresh
    fingerprint: int = 0  # of its series' data


class _Rows(NamedTuple):
    """The rows of a batch's `fits`: by scheme, then model, then series, then fold."""

    scheme: Indices
    model: Indices
    fold: Indices  # the row's place among the batch's folds, which the models share
    pending: Pending


@dataclass(frozen=True)
class StoreBatch(Step):
    """Stores one part of each table. With `only_count`, it only looks for stored fits."""

    batch: Batch
    only_count: bool = False

    def run(self, workspace: Workspace, data: Panel) -> BatchReceipt:
        """`data` is the batch's own series, or the whole piece that it is cut from."""
        job, batch = workspace.job, self.batch
        if len(data) != batch.stop - batch.first:
            data = data.slice(batch.first, batch.stop)
        for number, model in enumerate(job.reported):  # one-off costs, which no clock should count
            model.identity(job)
            if not (self.only_count or model.panel):
                workspace.fitter(number)

        began, piece = time.perf_counter(), workspace.piece(data)
        per_scheme = [
            lay_folds(piece.panel, scheme, *batch.shares(number))
            for number, scheme in enumerate(job.schemes.values())
        ]
        rows = _lay_out(piece, per_scheme)
        found = workspace.find(rows.pending.wanted, staged=False)
        is_reused = found.tables["fits"]["reused"]
        counts = Counter(reused=pc.sum(is_reused).as_py() or 0)
        if self.only_count:
            return BatchReceipt(counts, time.perf_counter() - began)
        saved_seconds = pc.sum(found.tables["fits"]["seconds"].filter(is_reused)).as_py() or 0.0

        fresh = _fit_the_rest(workspace, piece.history, rows, found.places)
        fits = FitTables.join([found, *fresh], job.fit_schemas())
        tables = _with_fold_columns(piece, rows, concatenate(per_scheme), fits)
        if batch.chunk == 0:
            tables |= _data_tables(piece.history.actuals(piece.panel))
        if job.future:
            tables["unplanned"] = _missing_future_regressors(piece, rows, tables["fits"])
        elif batch.is_whole:
            tables["scores"] = score(
                tables["fits"],
                tables["forecasts"],
                job.levels,
                job.quantiles,
                tables["series"],
                job.cumulative,
            )
        workspace.store(tables)
        for each in tables["fits"]["status"].value_counts().to_pylist():
            counts[each["values"]] = each["counts"]
        fingerprint = _data_fingerprint(piece.panel) if batch.chunk == 0 else 0
        return BatchReceipt(counts, time.perf_counter() - began + saved_seconds, fingerprint)


def _lay_out(piece: Piece, per_scheme: Sequence[FoldTable]) -> _Rows:
    job, n_models = piece.job, len(piece.job.reported)
    sizes = np.array([len(folds.series) for folds in per_scheme])
    counts = np.repeat(sizes, n_models)  # of each scheme and model
    scheme, model = np.divmod(np.repeat(np.arange(len(counts)), counts), n_models)
    fold = ranges(np.repeat(sizes.cumsum() - sizes, n_models), counts)
    folds = take(concatenate(per_scheme), fold)
    has_residuals = np.array([each.has_residuals for each in job.reported])
    pending = Pending(
        places=np.arange(len(fold)),
        folds=folds,
        periods=piece.panel.periods[folds.series],
        keys=piece.keys.of_batch(per_scheme),
        with_residuals=folds.is_last & has_residuals[model] & job.diagnostics,
    )
    if job.future is None:
        return _Rows(scheme, model, fold, pending)
    assigned = job.future.assigned(piece.panel.ids, [each.name for each in job.reported])
    kept = np.flatnonzero(assigned[folds.series] == model)
    pending = pending.take(kept)._replace(places=np.arange(len(kept)))
    return _Rows(scheme[kept], model[kept], fold[kept], pending)


def _fit_the_rest(
    workspace: Workspace, history: History, rows: _Rows, found: Indices
) -> list[FitTables]:
    job, is_fitted = workspace.job, rows.pending.folds.is_fitted
    is_new = is_fitted.copy()
    is_new[found] = False
    made = [] if is_fitted.all() else [_skipped(job, rows.pending.take(~is_fitted))]
    for number in np.unique(rows.model[is_new]).tolist():
        model, pending = job.reported[number], rows.pending.take(is_new & (rows.model == number))
        if model.panel:  # an earlier step has staged all its fits
            raise RunError(LOST_FITS)
        made += fit_locally(job, model, workspace.fitter(number), history, pending)
    return [to_tables(results, pending, job, staged=False) for results, pending in made]


def _skipped(job: Job, pending: Pending) -> tuple[FitResults, Pending]:
    count = len(pending.places)
    results = FitResults(
        columns={
            "status": pa.repeat("skipped", count),
            "message": pa.repeat(_ENDED if job.future else _TOO_SHORT, count),
            "seconds": np.zeros(count),
        },
        is_ok=np.zeros(count, bool),
        is_reusable=np.zeros(count, bool),
        forecast=Forecast(np.empty(0)),
        residuals=[Residuals()] * int(pending.with_residuals.sum()),
    )
    return results, pending


def _with_fold_columns(
    piece: Piece, rows: _Rows, batch_folds: FoldTable, fits: FitTables
) -> dict[str, pa.Table]:
    """Add to each table the columns that say which series, times and actuals its rows are for."""
    job, folds = piece.job, rows.pending.folds
    panel = piece.history.actuals(piece.history.latest(folds))
    firsts, is_skipped = panel.offsets[folds.series], ~folds.is_fitted
    cutoffs, estimation_stops = firsts + folds.stop - 1, firsts + folds.estimation_stop

    def key_columns(counts: Indices | int) -> dict[str, Any]:
        return {
            "scheme": _labels(np.repeat(rows.scheme, counts), list(job.schemes)),
            "model": _labels(np.repeat(rows.model, counts), [each.name for each in job.reported]),
            "unique_id": _labels(np.repeat(folds.series, counts), panel.ids),
        }

    groups = [None] * len(panel) if panel.groups is None else panel.groups
    scales = _scales(piece.history, batch_folds)
    added = {
        "fits": key_columns(1)
        | {name: reals(values[rows.fold]) for name, values in scales.items()}
        | {
            "cutoff": _times(panel, cutoffs, is_skipped),
            "estimated_at": _times(panel, estimation_stops - 1, is_skipped),
            "series_group": pa.array(groups, pa.string()).take(folds.series),
            "period": rows.pending.periods.astype(np.int32),
            "n_train": folds.lengths.astype(np.int32),
            "horizon": folds.horizon.astype(np.int32),
            "gap": folds.gap.astype(np.int32),
        }
    }
    for table in ROW_COUNTS:
        counts = fits.counts(table)
        added[table] = key_columns(counts) | {"cutoff": _times(panel, np.repeat(cutoffs, counts))}
    counts = fits.counts("residuals")
    added["residuals"]["ds"] = _times(panel, ranges(estimation_stops - counts, counts))
    counts = fits.counts("forecasts")
    steps = ranges(1 + folds.gap, counts)
    targets = np.repeat(cutoffs, counts) + steps
    actuals = panel.y[targets]
    if job.cumulative:
        actuals = totals_after(panel.y, cutoffs + 1, folds.gap, counts)
    added["forecasts"] |= {
        "ds": _times(panel, targets),
        "step": steps.astype(np.int32),
        "y": reals(actuals),
    }

    layout = schemas(_time_type(panel), job.levels, job.quantiles)
    return {
        table: pa.table(
            {
                name: columns[name] if name in columns else fits.tables[table][name]
                for name in layout[table].names
            }
        )
        for table, columns in added.items()
    }


def _scales(history: History, folds: FoldTable) -> dict[str, Array]:
    """Describe each fold's history as it was known at the cutoff. A skipped fold gets NaN."""
    columns = {name: np.full(len(folds.series), np.nan) for name in ("scale", *HISTORY_COLUMNS)}
    fitted = np.flatnonzero(folds.is_fitted)
    for snapshot, numbers in history.versions(take(folds, fitted)):
        for name, values in snapshot.scales(take(folds, fitted[numbers])).items():
            columns[name][fitted[numbers]] = values
    return columns


def _data_tables(panel: Panel) -> dict[str, pa.Table]:
    """Return the tables `series` and, if there are static columns, `static`."""
    rows = ranges(panel.offsets[:-1], panel.lengths)
    ids = _labels(np.repeat(np.arange(len(panel)), panel.lengths), panel.ids)
    series = pa.table({"unique_id": ids, "ds": _times(panel, rows), "y": reals(panel.y[rows])})
    if not panel.static:
        return {"series": series}
    static = {
        name: pa.array(values, pa.string()) if values.dtype == object else reals(values)
        for name, values in panel.static.items()
    }
    static["unique_id"] = pa.array(panel.ids, pa.string())
    return {"series": series, "static": pa.table(static)}


def _missing_future_regressors(piece: Piece, rows: _Rows, fits: pa.Table) -> pa.Table:
    """List the pairs of a series and a known regressor that it was forecast without."""
    ids, names = [], []
    forecast = np.flatnonzero(fits["status"].to_numpy() == "ok")
    folds = take(rows.pending.folds, forecast if piece.panel.known else forecast[:0])
    for snapshot, numbers in piece.history.versions(folds, list(piece.panel.known)):
        panel = snapshot.panel
        for i in numbers.tolist():
            series, stop, steps = folds.series[i], folds.stop[i], folds.horizon[i]
            start, model = panel.offsets[series] + stop, piece.job.reported[rows.model[forecast[i]]]
            for name in panel.known.keys() & model.columns:
                is_absent = np.isnan(panel.known[name][start : start + steps])
                # Nobody lists a closed day's regressors.
                if (
                    is_absent.any()
                    and (is_absent & ~closed_ahead(panel, series, stop, steps)).any()
                ):
                    ids.append(panel.ids[series])
                    names.append(name)
    return pa.table({"unique_id": pa.array(ids, "string"), "regressor": pa.array(names, "string")})


def _data_fingerprint(panel: Panel) -> int:
    """Hash each series' rows, and add the hashes up, so that the batches do not matter."""
    regressors = panel.known | panel.observed
    rows = np.column_stack(
        [panel.ds.view(np.float64), panel.y, *(regressors[name] for name in sorted(regressors))]
    )
    total = 0
    for name, start, stop in zip(panel.ids, panel.offsets[:-1], panel.offsets[1:], strict=True):
        digest = hashlib.sha256(name.encode() + b"\0" + rows[start:stop].tobytes()).digest()
        total += int.from_bytes(digest[:16])
    return total


def _labels(codes: Indices, names: Any) -> pa.Array:
    dictionary = pa.array(names, pa.string())
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), dictionary, safe=False)


def _time_type(panel: Panel) -> pa.DataType:
    return time_type(panel.calendar.dated, panel.calendar.timezone)


def _times(panel: Panel, rows: Indices, is_null: Any = None) -> pa.Array:
    return pa.array(panel.times[rows], mask=is_null).view(_time_type(panel))
