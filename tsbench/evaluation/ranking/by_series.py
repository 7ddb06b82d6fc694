"""The few numbers that are kept of each series: its metric, and its part in the ranking."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.losses.metrics import OF_THE_DATA, parts_of
from tsbench.evaluation.ranking.averages import fraction
from tsbench.evaluation.ranking.series_scores import Block
from tsbench.evaluation.ranking.standings import Standings


def narrowed(block: Block, standing: Standings) -> Block:
    """The series that were forecast, with only the metrics that `BySeries` is made from."""
    names = {*parts_of(standing.experiment.metric), *parts_of(standing.ranked_by)}
    names |= {standing.metrics[name].pools or name for name in names} | {"smape", *OF_THE_DATA}
    values = {name: block.values[name] for name in names}
    return replace(block, values=values).take(block.was_forecast)


@dataclass(frozen=True)
class BySeries:
    """One scheme's series that were forecast, in the order of their ids, along the last axis."""

    ids: pa.ChunkedArray
    series_groups: pa.ChunkedArray
    values: np.ndarray  # the experiment's metric, as models by series
    scaled: np.ndarray  # the same for the column that decides the rank
    smape: np.ndarray  # and for sMAPE, which is always defined and has no units
    # By part of the deciding metric: these add up to it, or to its square if its root comes last.
    # A series that does not count has NaN.
    contributions: dict[str, np.ndarray]
    weight: np.ndarray
    volume: np.ndarray  # the mean size of the values up to the first cutoff
    zero_share: np.ndarray  # of the actuals
    is_short: np.ndarray

    @classmethod
    def of(cls, blocks: Sequence[Block], standing: Standings) -> BySeries:
        def joined(columns: list[pa.ChunkedArray]) -> pa.ChunkedArray:
            return pa.chunked_array([chunk for it in columns for chunk in it.chunks], pa.string())

        ids = joined([block.ids for block in blocks])
        order = pc.sort_indices(ids).to_numpy()
        first = blocks[0]
        whole = Block(
            first.scheme,
            ids.take(order),
            joined([block.groups for block in blocks]).take(order),
            {
                name: np.hstack([it.values[name] for it in blocks])[:, order]
                for name in first.values
            },
            {name: np.hstack([it.facts[name] for it in blocks])[order] for name in first.facts},
        )

        def combined(name: str) -> np.ndarray:
            parts = standing.parts(name).items()
            return np.sum([factor * whole.values[part] for part, factor in parts], axis=0)

        return cls(
            whole.ids,
            whole.groups,
            combined(standing.experiment.metric),
            combined(standing.ranked_by),
            whole.values["smape"],
            {
                name: it * _contributions(whole, standing, name)
                for name, it in standing.parts().items()
            },
            whole.facts["weight"],
            whole.facts["volume"],
            np.fmax.reduce(whole.values["zero_share"]),
            whole.facts["is_short"],
        )

    @cached_property
    def losses(self) -> np.ndarray:
        """The contributions of all the parts together, as models by series."""
        parts = np.array(list(self.contributions.values()))
        return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def _contributions(block: Block, standing: Standings, name: str) -> np.ndarray:
    factors, shares = np.zeros(len(block.ids)), standing.shares(name)
    metric = standing.metrics[name]
    if metric.compared_by == "ratio":  # one series, in its own units
        return np.asarray(block.values[name] ** (1 / metric.power))
    for level, series in standing.levels_of(block).items():
        factors[series] = shares.get(level, 0) * block.facts["weight"][series]
    numerators = fraction(name, metric, block.values, block.facts["n"])[0]
    with np.errstate(all="ignore"):
        return np.where((factors > 0) & ~block.facts["is_short"], factors * numerators, np.nan)
