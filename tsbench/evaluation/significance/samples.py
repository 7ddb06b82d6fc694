"""The losses that significance tests work on: one per series, or one per origin."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tsbench.evaluation.columns import sum_by
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.ranking.by_series import BySeries
from tsbench.evaluation.ranking.standings import Standings
from tsbench.evaluation.source import RunSource

FEWEST_UNITS = 10
_FEWEST_ORIGINS_PER_OVERLAP = 3


@dataclass(frozen=True)
class Sample:
    """`losses` is models by units. A model's mean orders it as the leaderboard does."""

    losses: np.ndarray
    unit: Literal["series", "origins"]
    overlap: int = 1  # consecutive origins whose forecasts share a target, the gap included

    @property
    def n(self) -> int:
        return self.losses.shape[1]

    @property
    def needed(self) -> int:
        """With fewer units than this, no test holds its size."""
        return max(FEWEST_UNITS, _FEWEST_ORIGINS_PER_OVERLAP * self.overlap)

    @property
    def is_enough(self) -> bool:
        return self.n >= self.needed


def series_sample(by_series: BySeries) -> Sample:
    """Return the losses of the series that count in the ranking."""
    losses = by_series.losses
    losses = losses[:, ~np.isnan(losses).all(axis=0)]
    return Sample(losses * losses.shape[1], "series")


def origin_samples(
    source: RunSource, standings: Mapping[str, Standings], by_series: Mapping[str, BySeries]
) -> dict[str, Sample]:
    """Return the losses by origin, for each scheme in `standings`.

    Each series' contribution to the ranking is spread over its folds, and those are summed by
    cutoff.
    """
    if not standings:
        return {}
    totals = {name: _OriginTotals(it, by_series[name]) for name, it in standings.items()}
    metrics = {part: it.metrics[part] for it in standings.values() for part in it.parts()}
    for parts in source.groups().values():
        pieces: dict[str, list[_RankedFolds]] = defaultdict(list)
        for part in parts:  # a long series' forecasts need not be in memory at once
            losses = FoldLosses.read(source, [part], metrics)
            for scheme, grid in losses.folds.grids(source.manifest.experiment):
                if scheme in standings:
                    pieces[scheme].append(_RankedFolds.of(losses, grid, by_series[scheme]))
        for scheme, found in pieces.items():
            totals[scheme].add(_RankedFolds.concat(found))
    return {scheme: it.sample() for scheme, it in totals.items()}


@dataclass(frozen=True)
class _RankedFolds:
    """The folds of the series that count in the ranking, along each array's last axis."""

    series: np.ndarray  # places in `BySeries`
    cutoffs: np.ndarray
    last_targets: np.ndarray  # the time of each fold's last actual
    n: np.ndarray
    sums: dict[str, np.ndarray]  # by part of the deciding metric, as models by folds

    @classmethod
    def of(cls, losses: FoldLosses, grid: np.ndarray, by_series: BySeries) -> _RankedFolds:
        folds = losses.folds
        series = pc.index_in(folds.ids(grid[0]), by_series.ids).to_numpy()
        counts = ~np.isnan(by_series.losses[:, series]).all(axis=0)
        grid, fits = grid[:, counts], grid[0, counts]
        times = folds.observations.scored_steps(fits).ds
        return cls(
            series=series[counts],
            cutoffs=folds.cutoffs[fits],
            last_targets=times[np.cumsum(folds.n[fits]) - 1],
            n=folds.n[fits],
            sums={part: losses.by_model(part, grid) for part in by_series.contributions},
        )

    @classmethod
    def concat(cls, pieces: Sequence[_RankedFolds]) -> _RankedFolds:
        return cls(
            series=np.hstack([it.series for it in pieces]),
            cutoffs=np.hstack([it.cutoffs for it in pieces]),
            last_targets=np.hstack([it.last_targets for it in pieces]),
            n=np.hstack([it.n for it in pieces]),
            sums={part: np.hstack([it.sums[part] for it in pieces]) for part in pieces[0].sums},
        )


class _OriginTotals:
    """One scheme's sums by cutoff, over the whole series added so far."""

    def __init__(self, standing: Standings, by_series: BySeries) -> None:
        self._standing, self._by_series = standing, by_series
        self._effects: list[pd.DataFrame] = []
        self._last_targets: list[pd.Series] = []

    def add(self, folds: _RankedFolds) -> None:
        effects = np.sum([self._effects_on(part, folds) for part in folds.sums], axis=0)
        self._effects.append(pd.DataFrame(effects.T).groupby(folds.cutoffs).sum())
        self._last_targets.append(pd.Series(folds.last_targets).groupby(folds.cutoffs).max())

    def _effects_on(self, part: str, folds: _RankedFolds) -> np.ndarray:
        """Return each fold's first-order effect on a score, as models by folds.

        `part` is the metric itself, or a component of OWA.
        """
        distinct, series = np.unique(folds.series, return_inverse=True)
        step_share = folds.n / np.bincount(series, folds.n)[series]
        series_sums = sum_by(series, folds.sums[part], len(distinct))[:, series]
        contributions = self._by_series.contributions[part][:, folds.series]
        exponent = self._standing.metrics[part].power / self._standing.power
        with np.errstate(all="ignore"):
            effects = exponent * contributions * (folds.sums[part] / series_sums - step_share)
        return np.where(np.isfinite(effects), effects, 0)

    def sample(self) -> Sample:
        by_series = series_sample(self._by_series).losses
        if not (by_series.size and self._effects):
            return Sample(by_series[:, :0], "origins")
        effects = pd.concat(self._effects).groupby(level=0).sum().to_numpy().T
        last_targets = pd.concat(self._last_targets).groupby(level=0).max()
        n_origins = len(last_targets)
        means = by_series.mean(axis=1, keepdims=True)
        return Sample(means + n_origins * effects, "origins", overlap_of(last_targets))


def overlap_of(last_targets: pd.Series) -> int:
    """Return how many consecutive origins share a target, from the last target of each cutoff."""
    overlaps = np.searchsorted(last_targets.index, last_targets) - np.arange(len(last_targets))
    return int(overlaps.max(initial=1))
