"""Laying a scheme's folds over a panel, and cutting the work into batches."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendar import Calendar
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.schemes import ESTIMATION_STOP, HORIZON, START, STOP, Folds, OfficialSplit, Scheme
from tsbench.store.keys import id_hashes
from tsbench.store.outcomes import Indices, ranges

MAX_ROWS_PER_SERIES = 50_000_000  # a series is scored in one piece

_FOLD_WEIGHT = 100  # the fixed cost of a fold, in training points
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


class PanelFolds(NamedTuple):
    series: Indices
    folds: Folds  # positions are rows of the panel
    is_last: NDArray[np.bool_]


def as_fitted(panel: Panel, period: int | None) -> Panel:
    """With the experiment's period, and a known regressor carried across its series' gaps.

    A row that is absent is not scored, so its lack of regressors must not fail the whole fold.
    """
    rows, known = np.arange(len(panel.y)), {}
    for name, values in panel.known.items():
        last_values = np.maximum.reduceat(np.where(np.isnan(panel.y), 0, rows), panel.offsets[:-1])
        is_inside = rows < np.repeat(last_values, np.diff(panel.offsets))
        is_absent = np.isnan(values) & np.isnan(panel.y) & is_inside
        known[name] = values[np.maximum.accumulate(np.where(is_absent, 0, rows))]
    periods = panel.periods if period is None else np.full(len(panel), period)
    return replace(panel, periods=periods, known=known)


def _distinct_folds(panel: Panel, scheme: Scheme) -> tuple[list[Folds], Indices]:
    """Each different set of folds once, and which one each series has."""
    anchors = np.zeros(len(panel), np.int64)
    if isinstance(scheme, OfficialSplit) and panel.test_sizes is not None:
        anchors = panel.test_sizes
    elif scheme._initial_date is not None:
        is_early = panel.ds <= panel.calendar.locate(scheme._initial_date)
        anchors = np.add.reduceat(is_early.astype(np.int64), panel.offsets[:-1])
    pairs, which = np.unique(panel.lengths << 32 | anchors, return_inverse=True)
    return [_cached_folds(scheme, pair >> 32, pair & 2**32 - 1) for pair in pairs.tolist()], which


@functools.lru_cache(maxsize=1024)
def _cached_folds(scheme: Scheme, n: int, anchor: int) -> Folds:
    return scheme._folds(n, anchor)


def lay_folds(panel: Panel, scheme: Scheme, batch: Batch) -> PanelFolds:
    distinct, which = _distinct_folds(panel, scheme)
    sizes = np.array([len(folds) for folds in distinct])
    low, high = (
        np.floor(share * sizes[which] + 1e-6).astype(np.int64) for share in (batch.low, batch.high)
    )
    series, numbers = np.repeat(np.arange(len(panel)), high - low), ranges(low, high - low)
    folds = np.concatenate(distinct)[(sizes.cumsum() - sizes)[which][series] + numbers]
    folds += panel.offsets[series, None] * (np.arange(folds.shape[1]) != HORIZON)
    return PanelFolds(series, folds, numbers == sizes[which][series] - 1)


class Outline(NamedTuple):
    """What the client needs to know of a panel that may be on a worker. Counts are per series."""

    calendar: Calendar
    hashes: NDArray[np.uint32]
    lengths: Indices
    folds: Indices
    possible_folds: Indices
    longest_scheme: Indices  # in folds
    forecast_rows: Indices  # of one model
    weights: Indices


def outline(panel: Panel | None, schemes: Iterable[Scheme]) -> Outline | None:
    if panel is None:
        return None
    per_scheme = []
    for scheme in schemes:
        distinct, which = _distinct_folds(panel, scheme)
        per_scheme.append(np.array([_measure(folds) for folds in distinct])[which])
    folds, possible, rows, weights = np.sum(per_scheme, axis=0).T
    if rows.max() > MAX_ROWS_PER_SERIES:
        raise InputError(
            f"the series {panel.ids[rows.argmax()]!r} would get {rows.max():,} forecasts per "
            f"model, and the limit is {MAX_ROWS_PER_SERIES:,}; use a larger step or fewer windows"
        )
    longest = np.max(per_scheme, axis=0)[:, 0]
    return Outline(
        panel.calendar, id_hashes(panel.ids), panel.lengths, folds, possible, longest, rows, weights
    )


def _measure(folds: Folds) -> tuple[int, int, int, int]:
    estimated = folds[folds[:, STOP] == folds[:, ESTIMATION_STOP]]
    rows = int(folds[:, HORIZON].sum())
    weight = (
        _FOLD_WEIGHT * len(folds) + rows + int((estimated[:, STOP] - estimated[:, START]).sum())
    )
    return len(folds), int(np.count_nonzero(folds[:, HORIZON])), rows, weight


class Pace:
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
            return min(20 * _FOLD_WEIGHT, remaining / (2 * slots)), remaining / (4 * slots)
        seconds = min(max(_BATCH_SECONDS, total / self._per_second / _MOST_BATCHES), 60.0)
        # Batches shrink towards the end, so that all workers finish together.
        seconds = max(
            min(seconds, remaining / self._per_second / (3 * slots)), 0.3, 4 * self._setup
        )
        full = seconds * self._per_second
        return min(full, self._reach), 2 * full


class Cutter:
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
