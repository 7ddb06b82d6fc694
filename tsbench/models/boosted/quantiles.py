"""Forecast distributions from held-out errors, by step and by kind of series."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.models.boosted.features import LOGGED, ZEROS, Columns

ZERO_SHARES = (0.05, 0.3, 0.6, 0.8, 0.92)  # the borders between kinds of series
LOGGED_KIND = -1  # the other kinds count from 0, for series with hardly any zeros
CELL_ROWS = 150  # the fewest errors that get quantiles of their own
MOST_SIZES = 5


class HeldOut(NamedTuple):
    """Rows that a learner did not see. `forecast` and `actual` are over the scale, not centred."""

    step: Array
    kind: Indices
    forecast: Array
    actual: Array
    series: Indices


def kinds_of(columns: Columns) -> Indices:
    """Classify rows by their series' share of zeros. Logged series are a kind of their own."""
    return np.where(columns[LOGGED] > 0, LOGGED_KIND, np.searchsorted(ZERO_SHARES, columns[ZEROS]))


class _Cell(NamedTuple):
    """The held-out rows of one kind of series and one size of forecast."""

    errors: Array  # rescaled to step 1
    actual: Array
    skew_weight: float  # of the errors as they are, against the errors made symmetric
    has_zero_mass: bool

    def quantiles(self, forecast: Array, spread: Array, probabilities: Sequence[float]) -> Array:
        """Return rows by probabilities. Each column is non-decreasing in its own probability."""
        skewed = np.quantile(self.errors, probabilities)
        symmetric = np.quantile(np.concatenate([self.errors, -self.errors]), probabilities)
        errors = self.skew_weight * skewed + (1 - self.skew_weight) * symmetric
        values = forecast[:, None] + spread[:, None] * errors
        if not self.has_zero_mass:
            return values
        # A quantile lies on the same side of zero as that of the held-out actuals, or on it.
        side = np.quantile(self.actual, probabilities)
        return values.clip(np.where(side < 0, -np.inf, 0.0), np.where(side > 0, np.inf, 0.0))


class _Kind(NamedTuple):
    growth: float  # errors grow as the step to this power
    borders: Array  # between the sizes of forecast
    cells: list[_Cell]  # by size


class ErrorQuantiles:
    """A table of held-out errors: by the kind of series, then by the size of the forecast."""

    def __init__(self, rows: HeldOut) -> None:
        self._kinds = {}
        for kind in range(LOGGED_KIND, len(ZERO_SHARES) + 1):
            # A kind with too few errors borrows from its neighbours.
            distance = np.abs(rows.kind - kind)
            is_near = distance <= np.sort(distance)[:CELL_ROWS][-1]
            near = HeldOut(*(each[is_near] for each in rows))
            self._kinds[kind] = _fit_kind(near, is_sparse=kind > 0)

    def around(
        self, forecast: Array, step: Array, kinds: Indices, probabilities: Sequence[float]
    ) -> Array:
        """Return the quantiles of these rows, over their scales, as rows by probabilities."""
        quantiles = np.empty((len(step), len(probabilities)))
        for number, kind in self._kinds.items():
            sizes = np.searchsorted(kind.borders, forecast)
            for size, cell in enumerate(kind.cells):
                rows = (kinds == number) & (sizes == size)
                if rows.any():
                    spread = step[rows].astype(float) ** kind.growth
                    quantiles[rows] = cell.quantiles(forecast[rows], spread, probabilities)
        return quantiles


def _fit_kind(rows: HeldOut, is_sparse: bool) -> _Kind:
    errors = rows.actual - rows.forecast
    growth = _growth(np.abs(errors), rows.step)
    errors = errors / rows.step.astype(float) ** growth
    n_series = len(np.unique(rows.series))
    n_sizes = int(np.clip(min(len(errors) // (2 * CELL_ROWS), n_series // 10), 1, MOST_SIZES))
    ordered = np.sort(rows.forecast)
    borders = np.unique(ordered[np.arange(1, n_sizes) * len(ordered) // n_sizes])
    borders = borders[borders < ordered[-CELL_ROWS:][0]]
    sizes = np.searchsorted(borders, rows.forecast)
    cells = []
    for size in range(len(borders) + 1):
        actual = rows.actual[sizes == size]
        zero_share = float(np.mean(actual == 0))
        # Few series that err to one side in one stretch of time will not do so again.
        skew_weight = max(n_series / (n_series + 30), min(4 * zero_share, 1))
        cells.append(
            _Cell(errors[sizes == size], actual, skew_weight, is_sparse and zero_share > 0)
        )
    return _Kind(growth, borders, cells)


def _growth(sizes: Array, step: Array) -> float:
    """Estimate the power of the step by which errors grow, from its nearer and further half."""
    is_far = step > np.median(step)
    if not (sizes[is_far].any() and sizes[~is_far].any()):
        return 0.0
    logs = np.log(step.astype(float))
    rise = np.log(sizes[is_far].mean() / sizes[~is_far].mean())
    return float(np.clip(rise / (logs[is_far].mean() - logs[~is_far].mean()), 0, 1))
