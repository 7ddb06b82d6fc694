"""The losses that significance tests work on: one per series, or one per origin."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.penalty import SchemeFolds, scheme_folds, sum_by
from tsbench.evaluation.ranking.by_series import BySeries
from tsbench.evaluation.ranking.standings import Standings

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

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
    """Of the series that count in the ranking."""
    losses = by_series.losses
    losses = losses[:, ~np.isnan(losses).all(axis=0)]
    return Sample(losses * losses.shape[1], "series")


def origin_samples(evaluation: Evaluation, schemes: Sequence[str]) -> dict[str, Sample]:
    """Spread each series' part in the ranking over its origins, and add up by cutoff."""
    folder = evaluation.folder
    swings: dict[str, list[pd.DataFrame]] = defaultdict(list)
    reaches: dict[str, list[pd.Series]] = defaultdict(list)
    for parts in folder.groups().values() if schemes else ():
        found: dict[str, list[_FoldLosses]] = defaultdict(list)
        for part in parts:
            for scheme, folds in scheme_folds(Folds.read(folder, [part]), evaluation.experiment):
                if scheme in schemes and len(folds.n):
                    known = evaluation.by_series[scheme], evaluation.standings[scheme]
                    found[scheme].append(_FoldLosses.of(folds, *known))
        for scheme, pieces in found.items():
            losses = _FoldLosses.join(pieces)
            known = evaluation.by_series[scheme], evaluation.standings[scheme]
            swing = np.nansum(list(losses.swings(*known)), axis=0)
            swings[scheme].append(pd.DataFrame(swing.T).groupby(losses.cutoff).sum())
            reaches[scheme].append(pd.Series(losses.last_target).groupby(losses.cutoff).max())
    samples = {}
    for scheme in schemes:
        losses_by_series = series_sample(evaluation.by_series[scheme]).losses
        if not (losses_by_series.size and swings[scheme]):
            samples[scheme] = Sample(losses_by_series[:, :0], "origins")
            continue
        total = pd.concat(swings[scheme]).groupby(level=0).sum().to_numpy().T
        reach = pd.concat(reaches[scheme]).groupby(level=0).max()
        overlap = (np.searchsorted(reach.index, reach) - np.arange(len(reach))).max(initial=1)
        level = losses_by_series.mean(axis=1, keepdims=True)
        samples[scheme] = Sample(level + len(reach) * total, "origins", int(overlap))
    return samples


@dataclass(frozen=True)
class _FoldLosses:
    """The folds of the series that count, along the last axis."""

    series: np.ndarray  # places in `BySeries`
    cutoff: np.ndarray
    last_target: np.ndarray
    n: np.ndarray
    totals: np.ndarray  # parts of the metric, by models

    @classmethod
    def of(cls, folds: SchemeFolds, by_series: BySeries, standing: Standings) -> _FoldLosses:
        series = pc.index_in(folds.ids(), by_series.ids).fill_null(-1).to_numpy()
        totals = np.array([folds.totals(standing.metrics[name]) for name in standing.parts()])
        columns = (series, folds.cutoffs, folds.last_targets, folds.n, totals)
        counts = (series >= 0) & ~np.isnan(by_series.losses[:, series]).all(axis=0)
        return cls(*(each[..., counts] for each in columns))

    @classmethod
    def join(cls, pieces: Sequence[_FoldLosses]) -> _FoldLosses:
        columns = zip(*(vars(each).values() for each in pieces), strict=True)
        return cls(*(np.concatenate(each, axis=-1) for each in columns))

    def swings(self, by_series: BySeries, standing: Standings) -> Iterator[np.ndarray]:
        """By part of the metric: each fold's first-order effect on it, as models by folds."""
        distinct, own = np.unique(self.series, return_inverse=True)
        share = self.n / np.bincount(own, self.n)[own]
        for (name, levels), totals in zip(
            by_series.contributions.items(), self.totals, strict=True
        ):
            exponent = standing.metrics[name].power / standing.power
            whole = sum_by(own, totals, len(distinct))[:, own]
            with np.errstate(all="ignore"):
                swing = exponent * levels[:, self.series] * (totals / whole - share)
            yield np.where(np.isfinite(swing), swing, 0)
