"""Quantiles of the scaled errors, by step and by kind of series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices

ZERO_SHARES = (0.05, 0.3, 0.6, 0.8, 0.92)  # the borders between kinds of series
CELL_ROWS = 150  # the fewest errors that get quantiles of their own
MOST_SIZES = 5


class HeldOut(NamedTuple):
    """Rows that a learner did not see. `forecast` and `actual` are over the scale, not centred."""

    step: Array
    zero_share: Array
    forecast: Array
    actual: Array
    series: Indices


class _Kind(NamedTuple):
    growth: float  # errors grow as the step to this power
    borders: Array  # between the sizes of forecast
    quantiles: Array  # of the errors at step 1: sizes by probabilities
    is_zero: Array  # the quantile of the values themselves is 0


class ErrorQuantiles:
    """A table of held-out errors: by the share of zeros, then by the size of the forecast."""

    def __init__(self, rows: HeldOut, probabilities: Array) -> None:
        kinds, self.n_probabilities = _kinds(rows.zero_share), len(probabilities)
        self.kinds = []
        for kind in range(len(ZERO_SHARES) + 1):
            # A kind with too few errors borrows from its neighbours.
            distance = np.abs(kinds - kind)
            is_near = distance <= np.sort(distance)[:CELL_ROWS][-1]
            self.kinds.append(_fit_kind(HeldOut(*(each[is_near] for each in rows)), probabilities))

    def around(self, forecast: Array, step: Array, zero_share: Array) -> Array:
        """Return the quantiles of these rows, over their scales, as rows by probabilities."""
        kinds, quantiles = _kinds(zero_share), np.empty((len(step), self.n_probabilities))
        for number, kind in enumerate(self.kinds):
            own = kinds == number
            size = np.searchsorted(kind.borders, forecast[own])
            spread = step[own, None].astype(float) ** kind.growth
            values = forecast[own, None] + spread * kind.quantiles[size]
            quantiles[own] = np.where(kind.is_zero[size] & (number > 0), 0.0, values)
        return np.sort(quantiles, axis=1)


def _kinds(zero_share: Array) -> Indices:
    return np.searchsorted(ZERO_SHARES, zero_share)


def _fit_kind(rows: HeldOut, probabilities: Array) -> _Kind:
    errors = rows.actual - rows.forecast
    growth = _growth(np.abs(errors), rows.step)
    errors = errors / rows.step.astype(float) ** growth
    n_series = len(np.unique(rows.series))
    n_sizes = int(np.clip(min(len(errors) // (2 * CELL_ROWS), n_series // 10), 1, MOST_SIZES))
    ordered = np.sort(rows.forecast)
    borders = np.unique(ordered[np.arange(1, n_sizes) * len(ordered) // n_sizes])
    borders = borders[borders < ordered[-CELL_ROWS:][0]]
    sizes = np.searchsorted(borders, rows.forecast)
    quantiles, is_zero = [], []
    for size in range(len(borders) + 1):
        own, actual = errors[sizes == size], rows.actual[sizes == size]
        # Few series that err to one side in one stretch of time will not do so again.
        skew = max(n_series / (n_series + 30), min(4 * np.mean(actual == 0), 1))
        mirrored = np.quantile(np.concatenate([own, -own]), probabilities)
        quantiles.append(skew * np.quantile(own, probabilities) + (1 - skew) * mirrored)
        is_zero.append(np.quantile(actual, probabilities) == 0)
    return _Kind(growth, borders, np.array(quantiles), np.array(is_zero))


def _growth(sizes: Array, step: Array) -> float:
    """Estimate the power of the step by which errors grow, from its nearer and further half."""
    is_far = step > np.median(step)
    if not (sizes[is_far].any() and sizes[~is_far].any()):
        return 0.0
    logs = np.log(step.astype(float))
    rise = np.log(sizes[is_far].mean() / sizes[~is_far].mean())
    return float(np.clip(rise / (logs[is_far].mean() - logs[~is_far].mean()), 0, 1))
