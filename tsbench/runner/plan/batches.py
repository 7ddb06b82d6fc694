"""Dividing the work into batches."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Indices
from tsbench.core.rows import offsets_of
from tsbench.data.calendars.calendar import Calendar
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.limits import MOST_ROWS, MOST_ROWS_PER_SERIES, require_in_proportion
from tsbench.runner.plan.folds import FoldSource, FoldTable, distinct_folds
from tsbench.store.keys import IdHashes, id_hashes

FOLD_WEIGHT = 100  # the fixed cost of a fold, in training points
_BATCH_ROWS = 1_500_000
_BOUNDS_PER_ROW = 16  # a wider row counts as several
_BATCH_POINTS = 400_000
_BATCH_SECONDS = 2.0
_LEAST_SECONDS = 0.3
_CLIENT_SECONDS = 0.01  # to send a task and receive it, during which no other worker is served
_MOST_BATCHES = 2000  # a long run has longer batches, not more of them
_GROWTH = 8
_FOLDS_WORTH_ESTIMATING = 50  # an idle worker does not repeat an estimation for fewer


class SchemeSize(NamedTuple):
    """One scheme's work on one series, for one model."""

    folds: int
    possible_folds: int  # those that are not skipped
    forecast_rows: int
    weight: int
    folds_per_estimation: int  # at most
    last_estimation: int  # the number of the last fold that estimates

    @classmethod
    def of(cls, folds: FoldTable) -> SchemeSize:
        count, rows = len(folds.stop), int(folds.horizon.sum())
        estimating = np.flatnonzero(folds.stop == folds.estimation_stop)  # or skipped
        return cls(
            folds=count,
            possible_folds=int(folds.is_fitted.sum()),
            forecast_rows=rows,
            weight=FOLD_WEIGHT * count + rows + int(folds.lengths[estimating].sum()),
            folds_per_estimation=int(np.diff(estimating, append=count).max()),
            last_estimation=int(estimating[-1]),
        )


class Outline(NamedTuple):
    """What the client needs to know of a panel that may be on a worker. Arrays are by series."""

    calendar: Calendar
    hashes: IdHashes
    lengths: Indices
    folds: Indices
    possible_folds: Indices
    forecast_rows: Indices  # of one model
    weights: Indices
    by_scheme: Indices  # series by schemes by the fields of `SchemeSize`


def outline(schemes: Iterable[FoldSource], panel: Panel) -> Outline:
    """Count the folds of each series, and estimate what they cost."""
    per_scheme = []
    for scheme in schemes:
        require_in_proportion("windows", getattr(scheme, "windows", None) or 0, panel.lengths)
        distinct, which = distinct_folds(panel, scheme)
        per_scheme.append(np.array([SchemeSize.of(folds) for folds in distinct])[which])
    total = dict(zip(SchemeSize._fields, np.sum(per_scheme, axis=0).T, strict=True))
    rows = total["forecast_rows"]
    if rows.max() > MOST_ROWS_PER_SERIES:
        raise InputError(
            f"the series {panel.ids[rows.argmax()]!r} would get {rows.max():,} forecasts per "
            f"model, and the limit is {MOST_ROWS_PER_SERIES:,}; use a larger step or fewer windows"
        )
    if rows.sum() > MOST_ROWS:
        raise InputError(
            f"that makes {rows.sum():,} forecasts per model, and the limit is {MOST_ROWS:,}; use a "
            "larger step or fewer windows"
        )
    return Outline(
        calendar=panel.calendar,
        hashes=id_hashes(panel.ids),
        lengths=panel.lengths,
        folds=total["folds"],
        possible_folds=total["possible_folds"],
        forecast_rows=rows,
        weights=total["weight"],
        by_scheme=np.stack(per_scheme, axis=1),
    )


class Batch(NamedTuple):
    """Whole series; or, of one series, one `scheme`'s folds from share `low` to share `high`."""

    first: int
    stop: int
    weight: float
    chunk: int = 0  # its number among the batches of a split series
    scheme: int | None = None
    low: float = 0.0
    high: float = 1.0

    @property
    def is_whole(self) -> bool:
        return self.scheme is None

    def shares(self, scheme: int) -> tuple[float, float]:
        """Return where the batch begins and ends among a scheme's folds."""
        return (self.low, self.high) if self.scheme in (None, scheme) else (0.0, 0.0)


class Budget(NamedTuple):
    """Weights that bound the next batch."""

    batch: float  # what it should have
    whole_series: float = math.inf  # above this, a series is split
    per_worker: float = math.inf  # above this, even the folds of one estimation are


class BatchSizer:
    """Sizes batches from the speed measured so far, since a model's cost cannot be guessed."""

    def __init__(self) -> None:
        self._per_second: float | None = None
        self._reach = 0.0

    def record(self, batch: Batch, seconds: float) -> None:
        """Take note of how long a batch took."""
        speed = batch.weight / max(seconds, 1e-4)
        self._per_second = min(speed, _GROWTH * (self._per_second or speed))
        self._reach = max(self._reach, _GROWTH * batch.weight)

    def budget(self, remaining: float, total: float, slots: int) -> Budget:
        """Return the next batch's bounds, when `remaining` of the `total` weight is left."""
        if self._per_second is None:
            trial = min(20 * FOLD_WEIGHT, remaining / (2 * slots))
            return Budget(trial, remaining / (4 * slots), total / slots)
        round_seconds = _CLIENT_SECONDS * slots  # for the client to serve every worker once
        seconds = max(_BATCH_SECONDS, 4 * round_seconds, total / self._per_second / _MOST_BATCHES)
        # Batches shrink towards the end, so that all workers finish together.
        seconds = min(seconds, 60.0, remaining / self._per_second / (3 * slots))
        full = max(seconds, _LEAST_SECONDS, round_seconds) * self._per_second
        return Budget(min(full, self._reach), 2 * full, total / slots)


class BatchQueue:
    """Hands out one panel's work, in order. Forecasts have `n_bounds` bounds and quantiles."""

    def __init__(self, outline: Outline, n_models: int, n_bounds: int = 0) -> None:
        self._outline = outline
        self._copies = n_models * max(1, n_bounds // _BOUNDS_PER_ROW)  # of each forecast row
        rows = outline.forecast_rows * self._copies + outline.lengths * n_models
        self._weights = offsets_of(outline.weights)  # running sums, like the next two
        self._rows, self._points = offsets_of(rows), offsets_of(outline.lengths)
        self._series = self._chunk = self._scheme = self._fold = 0
        self.total = self.remaining = float(self._weights[-1])

    @property
    def is_finished(self) -> bool:
        return self._series == len(self._outline.lengths)

    @property
    def is_within_series(self) -> bool:
        """Whether the last batch has left some folds of its series."""
        return self._chunk > 0

    def cut(self, budget: Budget) -> Batch:
        """Return the next batch."""
        is_split = (
            self.is_within_series
            or self._outline.weights[self._series] > budget.whole_series
            or self._outline.forecast_rows[self._series] * self._copies > _BATCH_ROWS
        )
        batch = self._cut_folds(budget) if is_split else self._cut_series(budget)
        self.remaining -= batch.weight
        return batch

    def _cut_series(self, budget: Budget) -> Batch:
        first = self._series
        limits = (
            (self._weights, budget.batch),
            (self._rows, _BATCH_ROWS),
            (self._points, _BATCH_POINTS),
        )
        reach = min(
            np.searchsorted(sums, sums[first] + most, side="right") - 1 for sums, most in limits
        )
        self._series = stop = max(int(reach), first + 1)
        return Batch(first, stop, float(self._weights[stop] - self._weights[first]))

    def _cut_folds(self, budget: Budget) -> Batch:
        series, schemes = self._series, self._outline.by_scheme[self._series]
        size = SchemeSize(*schemes[self._scheme].tolist())
        end = self._end_of_chunk(size, budget)
        low, high = self._fold / size.folds, end / size.folds
        scheme = None if len(schemes) == 1 and (low, high) == (0, 1) else self._scheme
        batch = Batch(
            series, series + 1, size.weight * (high - low), self._chunk, scheme, low, high
        )
        self._chunk, self._fold = self._chunk + 1, end
        if end == size.folds:
            self._scheme, self._fold = self._scheme + 1, 0
        if self._scheme == len(schemes):
            self._series, self._chunk, self._scheme = series + 1, 0, 0
        return batch

    def _end_of_chunk(self, size: SchemeSize, budget: Budget) -> int:
        """Return the fold that ends the next chunk of a split series.

        It is one that estimates, since a batch that began between refits would estimate again.
        Folds that share an estimate are parted only to save memory or to use idle workers.
        """
        room = _BATCH_ROWS / max(size.forecast_rows * self._copies, 1)
        fair = max(budget.per_worker / size.weight, _FOLDS_WORTH_ESTIMATING / size.folds)
        wanted = max(1, math.ceil(size.folds * min(budget.batch / size.weight, room, 1)))
        most = max(1, math.ceil(size.folds * min(fair, room, 1)))
        span = size.folds_per_estimation
        to_estimation = (size.last_estimation - self._fold - 1) % span + 1
        length = to_estimation + max(0, min(wanted, most) - to_estimation) // span * span
        return min(size.folds, self._fold + min(length, most))
