"""Dividing the work into batches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsbench.runner.planning.folds import FOLD_WEIGHT, Outline

_BATCH_ROWS = 1_500_000
_BATCH_POINTS = 400_000
_BATCH_SECONDS = 2.0
_MOST_BATCHES = 2000  # a long run has longer batches, not more of them
_GROWTH = 8


class Batch(NamedTuple):
    """Whole series, or, of one series, each scheme's folds from share `low` to share `high`."""

    first: int
    stop: int
    weight: float
    piece: int = 0
    low: float = 0.0
    high: float = 1.0

    @property
    def is_whole(self) -> bool:
        return self.low == 0 and self.high == 1


class BatchSizer:
    """Sizes batches from the speed measured so far, since a model's cost cannot be guessed."""

    def __init__(self) -> None:
        self._per_second: float | None = None
        self._reach = self._setup = 0.0

    def record(self, batch: Batch, seconds: float, setup: float) -> None:
        """`setup` is the part of the `seconds` that even the smallest batch would take."""
        speed = batch.weight / max(seconds - setup, 1e-4)
        growth = _GROWTH**2 if setup > seconds / 2 else _GROWTH
        self._per_second = min(speed, growth * (self._per_second or speed))
        self._reach, self._setup = max(self._reach, growth * batch.weight), setup

    def budgets(self, remaining: float, total: float, slots: int) -> tuple[float, float]:
        """The weight of the next batch, and the weight above which one series is split."""
        if self._per_second is None:
            return min(20 * FOLD_WEIGHT, remaining / (2 * slots)), remaining / (4 * slots)
        seconds = min(max(_BATCH_SECONDS, total / self._per_second / _MOST_BATCHES), 60.0)
        # Batches shrink towards the end, so that all workers finish together.
        seconds = max(
            min(seconds, remaining / self._per_second / (3 * slots)), 0.3, 4 * self._setup
        )
        full = seconds * self._per_second
        return min(full, self._reach), 2 * full


class BatchQueue:
    """Hands out one panel's work, in order."""

    def __init__(self, outline: Outline, n_models: int) -> None:
        self._outline = outline
        rows = (outline.forecast_rows + outline.lengths) * n_models
        self._forecast_rows = outline.forecast_rows * n_models
        self._weights, self._rows, self._points = (
            np.concatenate([[0], np.cumsum(values)])
            for values in (outline.weights, rows, outline.lengths)
        )
        self._series = self._piece = self._fold = 0
        self.total = self.remaining = float(self._weights[-1])

    @property
    def is_finished(self) -> bool:
        return self._series == len(self._outline.lengths)

    def cut(self, budget: float, split_above: float) -> Batch:
        first, weight = self._series, float(self._outline.weights[self._series])
        folds, rows = int(self._outline.longest_scheme[first]), self._forecast_rows[first]
        if self._piece or weight > split_above or rows > _BATCH_ROWS:
            share = min(budget / weight, _BATCH_ROWS / max(rows, 1))
            end = min(folds, self._fold + max(1, int(share * folds)))
            low, high = self._fold / folds, end / folds
            batch = Batch(first, first + 1, weight * (high - low), self._piece, low, high)
            self._series, self._piece, self._fold = (
                (first + 1, 0, 0) if end == folds else (first, self._piece + 1, end)
            )
        else:
            limits = (
                (self._weights, budget),
                (self._rows, _BATCH_ROWS),
                (self._points, _BATCH_POINTS),
            )
            reach = min(
                np.searchsorted(sums, sums[first] + most, side="right") - 1 for sums, most in limits
            )
            self._series = stop = max(int(reach), first + 1)
            batch = Batch(first, stop, float(self._weights[stop] - self._weights[first]))
        self.remaining -= batch.weight
        return batch
