"""The losses that significance tests work on: one per series, or with few series one per origin."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from tsbench.evaluation.columns import instants
from tsbench.evaluation.compared import log_ratios
from tsbench.evaluation.folds import Folds
from tsbench.evaluation.leaderboard import Standings
from tsbench.evaluation.metrics import METRICS
from tsbench.store.folder import RunFolder

FEWEST_UNITS = 10
_FEWEST_ORIGINS_PER_OVERLAP = 3


@dataclass(frozen=True)
class Sample:
    """`losses` is models by units. A model's mean orders it as the leaderboard does."""

    losses: np.ndarray
    unit: Literal["series", "origins"]
    overlap: int = 1  # consecutive origins whose forecasts share a target

    @property
    def n(self) -> int:
        return self.losses.shape[1]

    @property
    def needed(self) -> int:
        """With fewer units than this, no test holds its size."""
        return max(FEWEST_UNITS, _FEWEST_ORIGINS_PER_OVERLAP * self.overlap)


def series_sample(values: np.ndarray, standing: Standings) -> Sample:
    """From the ranking metric, as models by series."""
    values = values[:, ~np.isnan(values[standing.reference])]
    losses = log_ratios(values, values[standing.reference]) if standing.by_ratio else values
    return Sample(losses, "series")


def origin_samples(folder: RunFolder, by_scheme: dict[str, Standings]) -> dict[str, Sample]:
    found: defaultdict[Any, list[Any]] = defaultdict(list)
    for part in folder.parts("fits") if by_scheme else []:
        folds = Folds.read(folder, [part], times=True)
        for scheme, standing in by_scheme.items():
            found[scheme] += _fold_losses(folds, scheme, standing)
    return {
        scheme: _by_origin(pd.concat(found[scheme]), standing)
        for scheme, standing in by_scheme.items()
    }


def _fold_losses(folds: Folds, scheme: str, standing: Standings) -> list[pd.DataFrame]:
    """A row per fold, with the summed loss of each model in the column of its number."""
    grid = dict(folds.grids(standing.models)).get(scheme)
    if grid is None:
        return []
    weights = standing.weights(standing.experiment.metric)
    n, totals = folds.charged({name: METRICS[name] for name in weights})
    grid = grid[:, n[grid[0]] > 0]
    losses = np.sum([weight * totals[name][grid] for name, weight in weights.items()], axis=0)
    losses[~np.isfinite(losses)] = np.nan
    losses = np.where(np.isnan(losses), np.fmax.reduce(losses), losses)
    frame = pd.DataFrame(losses.T).assign(
        unique_id=folds.fits["unique_id"].take(grid[0]).to_pylist(),
        cutoff=instants(folds.fits["cutoff"])[grid[0]],
        last_target=folds.last_target[grid].max(axis=0),
        n=n[grid[0]],
    )
    return [frame]


def _by_origin(folds: pd.DataFrame, standing: Standings) -> Sample:
    models = list(range(len(standing.models)))
    # As in the leaderboard, a series counts only where its metric is defined throughout.
    folds = folds[~folds["unique_id"].isin(folds.loc[folds[0].isna(), "unique_id"])]
    cutoffs = np.unique(folds["cutoff"])
    place = np.searchsorted(cutoffs, folds["cutoff"])
    overlap = int((np.searchsorted(cutoffs, folds["last_target"]) - place).max(initial=1))
    losses = np.zeros((len(models), len(cutoffs)))
    by_series = folds.assign(place=place).groupby("unique_id")
    for _, own in by_series:
        totals, n = own[models].to_numpy().T, own["n"].to_numpy()
        level = totals.sum(axis=1, keepdims=True) / n.sum()
        swing = (totals - level * n) * len(cutoffs) / n.sum()
        if standing.by_ratio:  # each origin's first-order effect on the log ratio
            power = METRICS[standing.experiment.metric].power
            swing = power * np.divide(swing, level, out=np.zeros_like(swing), where=level > 0)
            level = log_ratios(level**power, level[standing.reference] ** power)
        losses += level / len(by_series)
        losses[:, own["place"]] += swing / len(by_series)
    return Sample(losses, "origins", overlap)
