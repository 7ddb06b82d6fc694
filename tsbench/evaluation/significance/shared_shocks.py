"""How far the series move together, which makes them fewer separate trials than they look."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbench.core.arrays import ranges
from tsbench.evaluation.columns import factorize, instants, numbers, positions, run_starts
from tsbench.evaluation.losses.folds import read_series
from tsbench.evaluation.source import RunSource

_MOST_CHANGES = 200  # the latest of each series
_FEWEST_CHANGES = 6
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class SharedShocks:
    """The mean correlation between two series' changes: 0 unless it stands out from noise."""

    correlation: float = 0.0

    def widening(self, n_series: float) -> float:
        """Return how much shared shocks widen the standard error of a mean over series."""
        r = self.correlation
        return math.sqrt((1 + (n_series - 1) * r) / (1 - r))

    @classmethod
    def of(cls, sums: np.ndarray) -> SharedShocks:
        """Estimate it from the count, sum and sum of squares of standardised changes by time."""
        count, total, squares = sums
        pairs = count * (count - 1)
        if not pairs.any():
            return cls()
        correlation = (total**2 - squares).sum() / pairs.sum() - math.sqrt(2 / pairs.sum())
        # Too low an estimate makes false winners, so one that stands out is raised by its error.
        correlation *= 1 + math.sqrt(2 * (pairs**2).sum()) / pairs.sum()
        return cls(float(np.clip(correlation, 0, _MOST_CORRELATION)))


def shared_shocks(folder: RunSource) -> SharedShocks:
    """Estimate a run's shared shocks. Without a shared clock, series line up by their ends."""
    by_time, pieces = folder.manifest.data.clock != "own", []
    for parts in folder.groups().values():
        series = read_series(folder, parts[0])
        fits = folder.read_part("fits", parts[0], ["unique_id", "period"], ["unique_id"])
        codes, ids = factorize(series["unique_id"])
        periods = np.ones(len(ids), np.int64)
        np.maximum.at(
            periods, positions(fits["unique_id"], ids.to_pylist()), instants(fits["period"])
        )
        starts = run_starts(codes)
        rows, ages, changes = standardised_changes(
            numbers(series["y"]), starts, periods[codes[starts]]
        )
        terms = pd.DataFrame({"count": 1.0, "total": changes, "squares": changes**2})
        pieces.append(terms.groupby(instants(series["ds"])[rows] if by_time else ages).sum())
    return SharedShocks.of(pd.concat(pieces).groupby(level=0).sum().to_numpy().T)


def standardised_changes(
    y: np.ndarray, starts: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standardise each series' latest changes, less those a season before.

    Return their rows, their distances from their series' ends, and their values. The season is
    taken out since a shared season is no shock.
    """
    ends = np.append(starts[1:], len(y))
    lags = np.where((periods > 1) & (ends - starts > periods + 2 * _FEWEST_CHANGES), periods, 0)
    sizes = np.clip(ends - starts - lags - 1, 0, _MOST_CHANGES)
    rows, series = ranges(ends - sizes, sizes), np.repeat(np.arange(len(starts)), sizes)
    lag = lags[series]
    with np.errstate(all="ignore"):
        changes = y[rows] - y[rows - 1] - np.where(lag > 0, y[rows - lag] - y[rows - lag - 1], 0)
        present = np.isfinite(changes)
        rows, series, changes = rows[present], series[present], changes[present]
        n = np.bincount(series)[series]
        size = np.bincount(series, np.abs(y[rows]) / n)[series]
        changes = changes / size
        changes -= np.bincount(series, changes)[series] / n
        spread = np.sqrt(np.bincount(series, changes**2)[series] / n)
        kept = (n >= _FEWEST_CHANGES) & (spread > 1e-12) & np.isfinite(spread)
        return rows[kept], (ends[series] - rows)[kept], (changes / spread)[kept]
