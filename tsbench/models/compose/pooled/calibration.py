"""Stretching intervals until they would have covered the errors at earlier origins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.counts import count_quantiles
from tsbench.core.arrays import Array, Indices
from tsbench.core.decision import Decision
from tsbench.models.compose.conformal import error_growth
from tsbench.models.compose.pooled.history import History
from tsbench.models.compose.pooled.weights import learn_weights, weighted_mean
from tsbench.protocol.intervals import Levels, multiplier

_FOLDS_FOR_HALF = 5  # with this many folds, half of the stretch is believed
_FEWEST_VALUES = 3  # with fewer, a series has shown nothing of its spread
_LEAST_STRETCH = 0.2
_OWN, _OWN_SPARSE, _SCALED, _COUNTED = range(4)  # where a fold's intervals come from
_SOURCES = ("", " of sparse series", " made from the series' scales", " made for counts")


class Combined(NamedTuple):
    """One forecast of each fold."""

    yhat: Array  # folds by steps
    bounds: Array  # folds by bounds by steps, from the lowest bound to the highest
    history: History


class Calibration:
    """What the folds at earlier origins say of intervals' widths.

    A fold without intervals gets normal ones, from its series' scale. A sparse one gets those of a
    distribution on counts, as it does with `replaces_sparse` even if it has its own.
    """

    def __init__(self, folds: Combined, actuals: Array, levels: Levels, replaces_sparse: bool):
        self._levels, self._replaces_sparse = sorted(levels, reverse=True), replaces_sparse
        sources, history = self._sources(folds), folds.history
        errors = (actuals - folds.yhat) / _scale(history)[:, None]
        self._growth = error_growth(np.abs(errors[sources == _SCALED]))
        self._growth /= self._growth.mean()
        is_counted = (sources == _COUNTED) & (history.variance > 0)
        self._rate_weights, self._dispersion = np.ones(2), 1.0
        if is_counted.any():
            self._learn_counts(folds, actuals, is_counted)
        self._stretches = np.ones((len(_SOURCES), len(levels)))
        self.n_folds = np.zeros(len(_SOURCES), np.int64)
        for place, (centre, lower, upper) in enumerate(_intervals(folds.yhat, self._base(folds))):
            scores = (actuals - centre) / (np.where(actuals > centre, upper, lower) - centre)
            for source in np.unique(sources).tolist():
                self._learn_stretch(source, place, scores[sources == source])

    def _sources(self, folds: Combined) -> Indices:
        history = folds.history
        lacks = np.isnan(folds.bounds).all(axis=(1, 2)) | (history.n_values < _FEWEST_VALUES)
        sparse = np.where(lacks | self._replaces_sparse, _COUNTED, _OWN_SPARSE)
        return np.where(history.is_sparse, sparse, np.where(lacks, _SCALED, _OWN))

    def _learn_counts(self, folds: Combined, actuals: Array, rows: NDArray[np.bool_]) -> None:
        """Mix the forecast, which may be a median, with the recent mean, and scale the variance."""
        spread = np.sqrt(folds.history.variance[rows, None])
        errors = (_rates(folds)[rows] - actuals[rows, None]) / spread[:, None]
        self._rate_weights = learn_weights(errors, np.ones(2), "mean").values
        mean, variance = (each[rows] for each in self._moments(folds))
        is_seen = ~np.isnan(actuals[rows] - mean)
        seen, expected = (
            np.sum(each / spread**2, where=is_seen)
            for each in ((actuals[rows] - mean) ** 2, variance)
        )
        if seen > 0 and expected > 0:
            self._dispersion = float(np.clip(seen / expected, 0.5, 2)) ** _belief(rows.sum())

    def _moments(self, folds: Combined) -> tuple[Array, Array]:
        history, weights = folds.history, np.tile(self._rate_weights, (len(folds.yhat), 1))
        mean = weighted_mean(_rates(folds), weights)
        per_unit = np.where(history.mean > 0, history.variance / history.mean, 1.0)
        return mean, self._dispersion * per_unit[:, None] * mean

    def _base(self, folds: Combined) -> Array:
        """Return the bounds that are to be stretched."""
        sources, bounds, history = self._sources(folds), folds.bounds.copy(), folds.history
        signed = [-level for level in self._levels] + self._levels[::-1]
        if (rows := sources == _SCALED).any():
            sigma = np.sqrt(np.pi / 2) * np.nan_to_num(_scale(history))[rows, None] * self._growth
            reach = np.array([np.sign(each) * multiplier(abs(each)) for each in signed])
            bounds[rows] = folds.yhat[rows, None] + reach[:, None] * sigma[:, None]
        if (rows := sources == _COUNTED).any():
            mean, variance = (each[rows] for each in self._moments(folds))
            probabilities = 0.5 + np.array(signed) / 200
            quantiles = count_quantiles(mean, variance, probabilities, history.is_count[rows, None])
            bounds[rows] = quantiles.transpose(1, 0, 2)
        return bounds

    def _learn_stretch(self, source: int, place: int, scores: Array) -> None:
        is_seen = np.isfinite(scores)
        if not (self._levels[place] and (count := is_seen.any(axis=1).sum())):
            return
        self.n_folds[source] = max(count, self.n_folds[source])
        stretch = max(np.quantile(scores[is_seen], self._levels[place] / 100), _LEAST_STRETCH)
        # Widths made from a scale are only a guess, so there the errors count for more.
        self._stretches[source, place] = stretch ** _belief(count * (5 if source == _SCALED else 1))

    def apply(self, folds: Combined) -> tuple[Array, Indices]:
        """Return the folds' calibrated bounds, and the source of each fold's."""
        sources, bounds = self._sources(folds), self._base(folds)
        for place, (centre, *sides) in enumerate(list(_intervals(folds.yhat, bounds.copy()))):
            stretch = self._stretches[sources, place, None]
            for at, side in zip((place, -1 - place), sides, strict=True):
                bounds[:, at] = side + (stretch - 1) * (side - centre)
        is_count = folds.history.is_count[:, None, None]
        return np.sort(np.where(is_count, np.rint(bounds), bounds), axis=1), sources

    def decisions(self, source: int) -> tuple[Decision, ...]:
        """Return the stretch of each interval from one source, with its evidence."""
        return tuple(
            Decision(
                "calibration",
                f"{level:g}%",
                f"the {level:g}% intervals{_SOURCES[source]} are multiplied by {stretch:.2f}, from "
                f"{self.n_folds[source]:,} folds at earlier origins",
                stretch,
            )
            for level, stretch in zip(self._levels, self._stretches[source].tolist(), strict=True)
            if level and self.n_folds[source]
        )


def _belief(n_folds: int) -> float:
    return n_folds / (n_folds + _FOLDS_FOR_HALF)


def _scale(history: History) -> Array:
    guess = np.fmax(history.scale, np.abs(history.mean) / 2)
    return np.where(history.n_values < _FEWEST_VALUES, guess, history.scale)


def _rates(folds: Combined) -> Array:
    own = np.maximum(folds.yhat, 0)
    return np.stack([own, folds.history.mean[:, None] + 0 * own], axis=1)


def _intervals(yhat: Array, bounds: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each interval's centre and bounds. A skewed one may not hold the forecast."""
    for place in range(bounds.shape[1] // 2):
        lower, upper = bounds[:, place], bounds[:, -1 - place]
        margin = (upper - lower) / 4
        yield np.clip(yhat, lower + margin, upper - margin), lower, upper
