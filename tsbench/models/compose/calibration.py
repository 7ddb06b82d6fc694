"""Widening or narrowing intervals until they would have covered the errors at inner origins.

A level's bounds must not depend on which other levels are asked for, and must not cross theirs. So
the levels of a fixed grid are calibrated in a fixed order, each held between those before it, and
any other level is interpolated.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.counts import count_quantiles
from tsbench.core.arrays import Array, Indices
from tsbench.core.decision import Decision
from tsbench.models.compose.combining import average
from tsbench.models.compose.conformal import error_growth
from tsbench.models.compose.recent import Recent, demand_rates
from tsbench.models.compose.weights import learn_weights
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, multiplier

_MAIN_LEVEL = 80
_GRID = (_MAIN_LEVEL, 95, 0, 90, 99, 60, 40, 20, 50, 98)
_SHRINKAGE_FOLDS = 5  # the width factor is shrunk towards 1, by the power n / (n + 5)
_FEWEST_VALUES = 3  # with fewer, a series has shown nothing of its spread
_LEAST_FACTOR = 0.2

# The kinds of fold, by where their intervals come from. Each kind has its own width factors.
_OWN, _OWN_SPARSE, _SCALED, _COUNTED = range(4)
_KINDS = ("", " of sparse series", " made from the series' scales", " made for counts")


class _Interval(NamedTuple):
    """Bounds at one level, as folds by steps."""

    lower: Array
    upper: Array

    def centre(self, yhat: Array) -> Array:
        """Return the point to scale about: the forecast, unless that is near or beyond a bound."""
        margin = (self.upper - self.lower) / 4
        return np.clip(yhat, self.lower + margin, self.upper - margin)


def calibrated_levels(levels: Iterable[float]) -> Levels:
    """Return the levels of the grid that it takes to give these, in the grid's order."""
    needed: set[float] = set()
    waiting = list(levels)
    while waiting:
        level = waiting.pop()
        if level not in needed:
            needed.add(level)
            waiting += [each for each in _neighbours(level) if each is not None]
    return tuple(level for level in _GRID if level in needed)


def _neighbours(level: float) -> tuple[float | None, float | None]:
    """Return the nearest narrower and the nearest wider level that are calibrated before this."""
    if level > max(_GRID):  # it is extrapolated
        return 95, 99
    before = _GRID[: _GRID.index(level)] if level in _GRID else _GRID
    narrower = max((each for each in before if each < level), default=None)
    wider = min((each for each in before if each > level), default=None)
    return narrower, wider


class Calibration:
    """The factors by which intervals' widths should have been multiplied at the inner origins.

    `forecast` and `actuals` are folds by steps. A fold without intervals gets normal ones, from its
    series' scale. A sparse one gets those of a distribution on counts, as it does with
    `replaces_sparse` even if it has its own.
    """

    def __init__(
        self,
        forecast: Forecast,
        recent: Recent,
        actuals: Array,
        levels: Levels,
        replaces_sparse: bool,
    ) -> None:
        self._levels, self._grid = levels, calibrated_levels(levels)
        self._replaces_sparse = replaces_sparse
        kinds = self._kinds(forecast, recent)
        errors = (actuals - forecast.yhat) / _scale(recent)[:, None]
        self._growth = error_growth(np.abs(errors[kinds == _SCALED]))
        self._growth /= self._growth.mean()
        self._rate_weights, self._dispersion = np.ones(2), 1.0
        is_counted = (kinds == _COUNTED) & (recent.variance > 0)
        if is_counted.any():
            self._learn_counts(forecast.yhat, recent, actuals, is_counted)

        self._factors = {level: np.ones(len(_KINDS)) for level in self._grid}
        self.n_folds = np.zeros(len(_KINDS), np.int64)
        for level, interval in self._uncalibrated(forecast, recent, kinds).items():
            centre = interval.centre(forecast.yhat)
            bound = np.where(actuals > centre, interval.upper, interval.lower)
            needed_factors = (actuals - centre) / (bound - centre)
            for kind in np.unique(kinds).tolist():
                self._learn_factor(kind, level, needed_factors[kinds == kind])

    def _kinds(self, forecast: Forecast, recent: Recent) -> Indices:
        lacks_bounds = recent.n_values < _FEWEST_VALUES
        main = _interval_of(forecast, _MAIN_LEVEL)
        lacks_bounds |= (np.isnan(main.lower) | np.isnan(main.upper)).all(axis=1)
        sparse = np.where(lacks_bounds | self._replaces_sparse, _COUNTED, _OWN_SPARSE)
        return np.where(recent.is_sparse, sparse, np.where(lacks_bounds, _SCALED, _OWN))

    def _learn_counts(
        self, yhat: Array, recent: Recent, actuals: Array, folds: NDArray[np.bool_]
    ) -> None:
        """Mix the forecast, which may be a median, with the recent mean, and scale the variance."""
        actuals, spread = actuals[folds], np.sqrt(recent.variance[folds, None])
        errors = (demand_rates(yhat, recent)[:, folds] - actuals) / spread
        self._rate_weights = learn_weights(errors.transpose(1, 0, 2), np.ones(2), "mean").values
        means, variances = self._moments(yhat, recent)
        squares = (actuals - means[folds]) ** 2
        is_seen = ~np.isnan(squares)
        seen = np.sum(squares / spread**2, where=is_seen)
        expected = np.sum(variances[folds] / spread**2, where=is_seen)
        if seen > 0 and expected > 0:
            self._dispersion = _shrunk(float(np.clip(seen / expected, 0.5, 2)), int(folds.sum()))

    def _moments(self, yhat: Array, recent: Recent) -> tuple[Array, Array]:
        """Return the mean and the variance of the distribution on counts, as folds by steps."""
        mean = average(demand_rates(yhat, recent), self._rate_weights)
        per_unit = np.where(recent.mean > 0, recent.variance / recent.mean, 1.0)
        return mean, self._dispersion * per_unit[:, None] * mean

    def _uncalibrated(
        self, forecast: Forecast, recent: Recent, kinds: Indices
    ) -> dict[float, _Interval]:
        """Return each fold's intervals at the levels of the grid, before any factor."""
        yhat, main = forecast.yhat, _interval_of(forecast, _MAIN_LEVEL)
        is_scaled, is_counted = (kinds == _SCALED)[:, None], kinds == _COUNTED
        sigma = np.sqrt(np.pi / 2) * np.nan_to_num(_scale(recent))[:, None] * self._growth
        means, variances = (each[is_counted] for each in self._moments(yhat, recent))
        is_whole = recent.is_count[is_counted, None]
        intervals = {}
        for level in self._grid:
            lower, upper = _interval_of(forecast, level)
            # A level that the members lack is scaled from the main one.
            ratio = multiplier(level) / multiplier(_MAIN_LEVEL)
            lower = np.where(np.isnan(lower), yhat + ratio * (main.lower - yhat), lower)
            upper = np.where(np.isnan(upper), yhat + ratio * (main.upper - yhat), upper)
            lower = np.where(is_scaled, yhat - multiplier(level) * sigma, lower)
            upper = np.where(is_scaled, yhat + multiplier(level) * sigma, upper)
            if is_counted.any():
                probabilities = [0.5 - level / 200, 0.5 + level / 200]
                quantiles = count_quantiles(means, variances, probabilities, is_whole)
                lower[is_counted], upper[is_counted] = quantiles
            intervals[level] = _Interval(lower, upper)
        return intervals

    def _learn_factor(self, kind: int, level: float, needed_factors: Array) -> None:
        is_seen = np.isfinite(needed_factors)
        n_folds = int(is_seen.any(axis=1).sum())
        if not (level and n_folds):
            return
        self.n_folds[kind] = max(n_folds, self.n_folds[kind])
        factor = max(np.quantile(needed_factors[is_seen], level / 100), _LEAST_FACTOR)
        # Widths made from a scale are only a guess, so there the errors count for more.
        self._factors[level][kind] = _shrunk(factor, 5 * n_folds if kind == _SCALED else n_folds)

    def apply(self, forecast: Forecast, recent: Recent) -> tuple[Forecast, Indices]:
        """Return the forecast with calibrated bounds, and the kind of each of its folds."""
        kinds = self._kinds(forecast, recent)
        intervals: dict[float, _Interval] = {}
        for level, interval in self._uncalibrated(forecast, recent, kinds).items():
            centre, growth = interval.centre(forecast.yhat), self._factors[level][kinds, None] - 1
            scaled = _Interval(*(bound + growth * (bound - centre) for bound in interval))
            intervals[level] = _between_neighbours(scaled, level, intervals)
        lower, upper = {}, {}
        for level in self._levels:
            bounds = intervals[level] if level in _GRID else _interpolated(level, intervals)
            lower[level], upper[level] = np.where(recent.is_count[:, None], np.rint(bounds), bounds)
        return Forecast(forecast.yhat, lower, upper), kinds

    def decisions(self, kind: int) -> list[Decision]:
        """Return the width factor of each interval for one kind of fold, with its evidence."""
        if not self.n_folds[kind]:
            return []
        decisions = []
        for level in sorted(filter(None, self._grid), reverse=True):
            factor = float(self._factors[level][kind])
            text = (
                f"the {level:g}% intervals{_KINDS[kind]} are multiplied by {factor:.2f}, from "
                f"{self.n_folds[kind]:,} folds at earlier origins"
            )
            decisions.append(Decision("calibration", f"{level:g}%", text, factor))
        return decisions


def _interval_of(forecast: Forecast, level: float) -> _Interval:
    absent = np.full(forecast.yhat.shape, np.nan)
    return _Interval(forecast.lower.get(level, absent), forecast.upper.get(level, absent))


def _between_neighbours(own: _Interval, level: float, known: dict[float, _Interval]) -> _Interval:
    """Make an interval hold the next narrower one, and lie inside the next wider one."""
    narrower, wider = _neighbours(level)
    lower, upper = own
    if narrower is not None:
        lower = np.minimum(lower, known[narrower].lower)
        upper = np.maximum(upper, known[narrower].upper)
    if wider is not None:
        lower, upper = np.clip(lower, *known[wider]), np.clip(upper, *known[wider])
    return _Interval(lower, upper)


def _interpolated(level: float, known: dict[float, _Interval]) -> _Interval:
    """Place an interval between its neighbours on the grid, as a normal distribution would."""
    narrower, wider = _neighbours(level)
    assert narrower is not None
    assert wider is not None
    start, stop = multiplier(narrower), multiplier(wider)
    share = (multiplier(level) - start) / (stop - start)
    pairs = zip(known[narrower], known[wider], strict=True)
    return _Interval(*(near + share * (far - near) for near, far in pairs))


def _shrunk(factor: float, n_folds: int) -> float:
    return float(factor ** (n_folds / (n_folds + _SHRINKAGE_FOLDS)))


def _scale(recent: Recent) -> Array:
    guess = np.fmax(recent.scale, np.abs(recent.mean) / 2)
    return np.where(recent.n_values < _FEWEST_VALUES, guess, recent.scale)
