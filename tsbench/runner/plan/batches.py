"""Dividing the work into batches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tsbench.runner.plan.folds import FOLD_WEIGHT, Outline, SchemeSize

_BATCH_ROWS = 1_500_000
_BATCH_POINTS = 400_000
_BATCH_SECONDS = 2.0
_LEAST_SECONDS = 0.3
_CLIENT_SECONDS = 0.01  # to send a task and receive it, during which no other worker is served
_MOST_BATCHES = 2000  # a long run has longer batches, not more of them
_GROWTH = 8
_FOLDS_WORTH_ESTIMATING = 50  # an idle worker does not repeat an estimation for fewer


class Batch(NamedTuple):
    """Whole series; or, of one series, one `scheme`'s folds from share `low` to share `high`."""

    first: int
    stop: int
    weight: float
    piece: int = 0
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
    """Hands out one panel's work, in order."""

    def __init__(self, outline: Outline, n_models: int) -> None:
        self._outline, self._n_models = outline, n_models
        rows = (outline.forecast_rows + outline.lengths) * n_models
        self._weights, self._rows, self._points = (
            np.concatenate([[0], np.cumsum(values)])
            for values in (outline.weights, rows, outline.lengths)
        )
        self._series = self._piece = self._scheme = self._fold = 0
        self.total = self.remaining = float(self._weights[-1])

    @property
    def is_finished(self) -> bool:
        return self._series == len(self._outline.lengths)

    @property
    def is_within_series(self) -> bool:
        """Whether the last batch has left some folds of its series."""
        return self._piece > 0

    def cut(self, budget: Budget) -> Batch:
        """Return the next batch."""
        is_split = (
            self.is_within_series
            or self._outline.weights[self._series] > budget.whole_series
            or self._outline.forecast_rows[self._series] * self._n_models > _BATCH_ROWS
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
        end = self._end_of_piece(size, budget)
        low, high = self._fold / size.folds, end / size.folds
        scheme = None if len(schemes) == 1 and (low, high) == (0, 1) else self._scheme
        batch = Batch(
            series, series + 1, size.weight * (high - low), self._piece, scheme, low, high
        )
        self._piece, self._fold = self._piece + 1, end
        if end == size.folds:
            self._scheme, self._fold = self._scheme + 1, 0
        if self._scheme == len(schemes):
            self._series, self._piece, self._scheme = series + 1, 0, 0
        return batch

    def _end_of_piece(self, size: SchemeSize, budget: Budget) -> int:
        """End before a fold that estimates, since the next batch would repeat any earlier one.

        Only memory, or workers that would have nothing to do, can part an estimation's folds.
        """
        room = _BATCH_ROWS / max(size.forecast_rows * self._n_models, 1)
        fair = max(budget.per_worker / size.weight, _FOLDS_WORTH_ESTIMATING / size.folds)
        wanted, most = (
            max(1, math.ceil(size.folds * min(share, room, 1)))
            for share in (budget.batch / size.weight, fair)
        )
        span = size.folds_per_estimation
        to_estimation = (size.last_estimation - self._fold - 1) % span + 1
        length = to_estimation + max(0, min(wanted, most) - to_estimation) // span * span
        return min(size.folds, self._fold + min(length, most))
