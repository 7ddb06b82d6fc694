"""How far a run's series move together, which makes them fewer separate trials than they look."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.evaluation.columns import factorize, instants, numbers, positions, run_starts
from tsbench.evaluation.losses.folds import read_series
from tsbench.evaluation.source import RunSource

_MOST_CHANGES = 200  # the latest times
_FEWEST_CHANGES = 6
_MOST_CORRELATION = 0.95
_CLEAR = 4  # standard errors, by which a mean squared correlation must stand out


class Moments(NamedTuple):
    """Sums over series of their standardised changes z, at the latest `times` and pairs of them."""

    times: Indices
    totals: Array  # of z[t]
    counts: Array  # of the series that have both z[t] and z[s]
    products: Array  # of z[t] z[s]
    squares: Array  # of the squares of those

    @classmethod
    def of(cls, series: Indices, times: Indices, changes: Array) -> Moments:
        """Sum changes, each of which belongs to one of the `series` and one of the `times`."""
        axis = np.unique(times)[-_MOST_CHANGES:]
        is_kept = np.isin(times, axis)
        z, has_value = np.zeros((2, series.max(initial=-1) + 1, len(axis)))
        cells = series[is_kept], np.searchsorted(axis, times[is_kept])
        z[cells], has_value[cells] = changes[is_kept], 1
        return cls(axis, z.sum(axis=0), has_value.T @ has_value, z.T @ z, z.T**2 @ z**2)

    def plus(self, other: Moments) -> Moments:
        """Return the sums over the series of both."""
        axis = np.union1d(self.times, other.times)[-_MOST_CHANGES:]
        totals, matrices = np.zeros(len(axis)), np.zeros((3, len(axis), len(axis)))
        for each in (self, other):
            kept = np.flatnonzero(np.isin(each.times, axis))
            places = np.searchsorted(axis, each.times[kept])
            totals[places] += each.totals[kept]
            for total, own in zip(
                matrices, (each.counts, each.products, each.squares), strict=True
            ):
                total[np.ix_(places, places)] += own[np.ix_(kept, kept)]
        return Moments(axis, totals, *matrices)

    def mean_correlation(self) -> float:
        """Estimate the mean correlation between two series, less what chance would give."""
        count = np.diag(self.counts)
        pairs = count * (count - 1)
        if not pairs.any():
            return 0.0
        cross = self.totals**2 - np.diag(self.products)
        correlation = cross.sum() / pairs.sum() - math.sqrt(2 / pairs.sum())
        # Too low an estimate makes false winners, so one that stands out is raised by its error.
        return float(correlation * (1 + math.sqrt(2 * (pairs**2).sum()) / pairs.sum()))

    def mean_squared_correlation(self) -> float:
        """Estimate the mean squared correlation, or return 0 unless it is clearly above that.

        For two series and two times, the product of all four changes has the squared correlation
        as its mean, once the autocovariance that the series have at that lag is taken out.
        """
        cross = pairs = variance = 0.0
        for lag in range(1, len(self.times)):
            count, total, squares = (
                np.diag(each, lag) for each in (self.counts, self.products, self.squares)
            )
            n_times = np.count_nonzero(count > 1)
            if n_times < 2:
                continue
            mean = total.sum() / count.sum()
            squares = squares - 2 * mean * total + count * mean**2
            own = ((total - count * mean) ** 2).sum() * n_times / (n_times - 1) - squares.sum()
            cross, pairs = cross + own, pairs + (count * (count - 1)).sum()
            variance += 2 * (squares**2).sum()
        return float(cross / pairs) if cross > _CLEAR * math.sqrt(variance) else 0.0


@dataclass(frozen=True)
class SharedShocks:
    """The typical correlation between two series' changes: 0 unless it stands out from noise."""

    correlation: float = 0.0

    def widening(self, n_series: float) -> float:
        """Return how much shared shocks widen the standard error of a mean over series."""
        r = self.correlation
        return math.sqrt((1 + (n_series - 1) * r) / (1 - r))

    @classmethod
    def of(cls, moments: Moments) -> SharedShocks:
        correlation, squared = moments.mean_correlation(), moments.mean_squared_correlation()
        # That takes negative correlations, which cancel in the mean. Losses have no sign, so series
        # that move in opposite directions share their luck as much as those that move alike.
        if squared > max(correlation, 0):
            correlation = math.sqrt(squared)
        return cls(float(np.clip(correlation, 0, _MOST_CORRELATION)))


def shared_shocks(folder: RunSource) -> SharedShocks:
    """Estimate a run's shared shocks. Without a shared clock, series line up by their ends."""
    pieces = (_moments(folder, parts[0]) for parts in folder.groups().values())
    return SharedShocks.of(functools.reduce(Moments.plus, pieces))


def _moments(folder: RunSource, part: str) -> Moments:
    series = read_series(folder, part)
    fits = folder.read_part("fits", part, ["unique_id", "period"], ["unique_id"])
    codes, ids = factorize(series["unique_id"])
    periods = np.ones(len(ids), np.int64)
    np.maximum.at(periods, positions(fits["unique_id"], ids.to_pylist()), instants(fits["period"]))
    starts = run_starts(codes)
    rows, ages, changes = standardised_changes(numbers(series["y"]), starts, periods[codes[starts]])
    times = -ages if folder.manifest.data.clock == "own" else instants(series["ds"])[rows]
    return Moments.of(codes[rows], times, changes)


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
