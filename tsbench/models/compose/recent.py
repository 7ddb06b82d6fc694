"""What each series' latest values say of its scale and its kind."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.protocol.panel import PanelWindow

_SPARSE_ZEROS = 0.4  # the share of zeros from which a series is sparse
_LARGEST_COUNT = 100


def recent_length(period: Indices | int) -> Indices:
    """Return how many of a series' latest points count as recent."""
    return np.maximum(5 * period, 60)


def is_sparse(zeros: Any, negatives: Any, values: Any) -> Any:
    """Return whether series with these numbers of zeros, negatives and values are sparse."""
    return (negatives == 0) & (zeros >= _SPARSE_ZEROS * values)


class Recent(NamedTuple):
    """Figures of the latest values, with an element for each series."""

    n_values: Indices
    mean: Array
    variance: Array
    scale: Array  # the mean absolute change over a season; NaN if there is none
    is_sparse: NDArray[np.bool_]
    is_count: NDArray[np.bool_]  # small whole numbers


@np.errstate(all="ignore")
def recent_values(window: PanelWindow, lengths: Indices) -> Recent:
    """Describe the latest values among the first `lengths` points of each series."""
    counts = np.minimum(lengths, recent_length(window.periods))
    rows = ranges(window.offsets[:-1] + lengths - counts, counts)
    series, y = np.repeat(np.arange(len(window)), counts), window.y[rows]

    def total(values: NDArray[Any]) -> NDArray[Any]:
        return np.bincount(series, np.nan_to_num(values), len(window))

    def mean_change(lags: Indices) -> Array:
        before = np.maximum(rows - lags[series], 0)
        changes = np.where(before >= window.offsets[series], np.abs(y - window.y[before]), np.nan)
        changes[rows < lags[series]] = np.nan
        return total(changes) / total(~np.isnan(changes))

    n, negatives = total(~np.isnan(y)), total(y < 0)
    mean = total(y) / n
    scale = mean_change(np.where(lengths > window.periods + 3, window.periods, 1))
    scale = np.where(scale > 0, scale, mean_change(np.ones_like(lengths)))
    return Recent(
        n.astype(np.int64),
        mean,
        total((y - mean[series]) ** 2) / np.maximum(n - 1, 1),
        np.where(scale > 0, scale, np.nan),
        is_sparse(total(y == 0), negatives, n),
        (negatives == 0) & (total(y % 1 > 0) == 0) & (mean < _LARGEST_COUNT),
    )


def demand_rates(yhat: Array, recent: Recent) -> Array:
    """Return two estimates of the mean demand, each folds by steps: the forecast and the mean."""
    own = np.maximum(yhat, 0)
    return np.array([own, np.where(np.isnan(own), np.nan, recent.mean[:, None])])
