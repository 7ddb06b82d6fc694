"""The few numbers that are kept of each series: its metric, and its part in the ranking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.losses.metrics import needed_for
from tsbench.evaluation.ranking.series_scores import SeriesScores
from tsbench.evaluation.ranking.standings import Standings


@dataclass(frozen=True)
class BySeries:
    """One scheme's tested series, in the order of their ids, along the last axis."""

    ids: pa.ChunkedArray
    series_groups: pa.ChunkedArray
    values: np.ndarray  # the experiment's metric, as models by series
    scaled: np.ndarray  # the same for the column that decides the rank
    # By part of the deciding metric: these add up to it, or to its square if its root comes last.
    # A series that does not count has NaN.
    contributions: dict[str, np.ndarray]
    step_weights: dict[str, np.ndarray]  # by part: what one step's term counts in it
    weight: np.ndarray
    volume: np.ndarray  # the mean size of the values up to the first cutoff
    zero_share: np.ndarray  # of the actuals
    is_short: np.ndarray

    @staticmethod
    def inputs(scores: SeriesScores, standing: Standings) -> SeriesScores:
        """Return the tested series, with only the metrics that `of` needs, to save memory."""
        names = [standing.experiment.metric, standing.ranked_by, "zero_share"]
        values = {name: scores.values[name] for name in needed_for(names, standing.metrics)}
        return replace(scores, values=values).where(scores.was_tested)

    @classmethod
    def of(cls, pieces: Sequence[SeriesScores], standing: Standings) -> BySeries:
        scores = SeriesScores.concat(pieces)
        scores = scores.take(pc.sort_indices(scores.ids).to_numpy())

        def metric(name: str) -> np.ndarray:
            terms = [factor * scores.values[part] for part, factor in standing.parts(name).items()]
            return np.asarray(np.sum(terms, axis=0))

        return cls(
            ids=scores.ids,
            series_groups=scores.series_groups,
            values=metric(standing.experiment.metric),
            scaled=metric(standing.ranked_by),
            contributions={
                part: factor * _contributions(scores, standing, part)
                for part, factor in standing.parts().items()
            },
            step_weights={part: _step_weights(scores, standing, part) for part in standing.parts()},
            weight=scores.facts["weight"],
            volume=scores.facts["volume"],
            zero_share=np.fmax.reduce(scores.values["zero_share"]),
            is_short=scores.facts["is_short"],
        )

    def step_weights_of(self, part: str, ids: pa.Array) -> np.ndarray:
        """Return what a step of each of these series counts in a part; 0 if it was not tested."""
        places = pc.index_in(ids, self.ids.cast(ids.type)).fill_null(-1).to_numpy()
        return np.where(places < 0, 0, self.step_weights[part][places])

    @cached_property
    def losses(self) -> np.ndarray:
        """The contributions of all the parts together, as models by series."""
        parts = np.array(list(self.contributions.values()))
        return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def _contributions(scores: SeriesScores, standing: Standings, name: str) -> np.ndarray:
    """Return each series' weighted term of a metric, as models by series; NaN if left out."""
    metric = standing.metrics[name]
    if metric.has_units:  # such a metric decides only for one series
        return np.asarray(scores.values[name] ** (1 / metric.power))
    factors = _factors(scores, standing, name)
    numerators, _ = metric.fraction(name, scores.values, scores.facts["n"])
    with np.errstate(all="ignore"):
        return np.where(factors > 0, factors * numerators, np.nan)


def _factors(scores: SeriesScores, standing: Standings, name: str) -> np.ndarray:
    """Return each series' weight in a metric, with its level's share. A short series has none."""
    factors, shares = np.zeros(len(scores.ids)), standing.shares(name)
    for level, series in standing.levels_of(scores).items():
        factors[series] = shares.get(level, 0) * scores.facts["weight"][series]
    return np.where(scores.facts["is_short"], 0, factors)


def _step_weights(scores: SeriesScores, standing: Standings, name: str) -> np.ndarray:
    metric = standing.metrics[name]
    if metric.has_units:
        return np.ones(len(scores.ids))
    does_count = np.isfinite(_contributions(scores, standing, name)).any(axis=0)
    n_steps = 1 if metric.pools else np.maximum(scores.facts["n"], 1)
    return np.where(does_count, _factors(scores, standing, name) / n_steps, 0)
