"""All that is worked out from a stored run to compare its models, each part when first needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize
from tsbench.evaluation.compared import blocks
from tsbench.evaluation.leaderboard import Standings, leaderboard, standings
from tsbench.evaluation.metrics import parts_of
from tsbench.evaluation.samples import FEWEST_UNITS, Sample, origin_samples, series_sample
from tsbench.evaluation.winners import Recommendation, recommend
from tsbench.store.folder import RunFolder

if TYPE_CHECKING:
    from tsbench.evaluation.comparison import Comparison


@dataclass(frozen=True)
class BySeries:
    """One scheme's series that were forecast, in the order of their ids."""

    ids: pa.ChunkedArray
    values: np.ndarray  # the ranking metric, as models by series
    smape: np.ndarray  # the same for sMAPE, which is always defined and has no units
    groups: dict[str, Standings]  # by `series_group`


class Evaluation:
    def __init__(self, folder: RunFolder) -> None:
        self.folder = folder

    @cached_property
    def standings(self) -> dict[str, Standings]:
        return standings(self.folder)

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        return leaderboard(self.folder, self.standings)

    @cached_property
    def by_series(self) -> dict[str, BySeries]:
        """For each scheme in which anything was forecast. It keeps two numbers a score."""
        experiment = self.folder.manifest.experiment
        pieces = defaultdict(list)
        groups: dict[str, dict[str, Standings]] = defaultdict(dict)
        for whole in blocks(self.folder):
            block = whole.take(np.flatnonzero(whole.values["folds"].any(axis=0)))
            weights = self.standings[block.scheme].weights(experiment.metric)
            values = sum(weights[name] * block.values[name] for name in parts_of(experiment.metric))
            pieces[block.scheme].append((block.ids, values, block.values["smape"]))
            codes, names = factorize(block.groups)
            for code, name in enumerate(names.to_pylist()):
                standing = groups[block.scheme].setdefault(name, Standings(experiment))
                standing.add(block.take(np.flatnonzero(codes == code)))
        found = {}
        for scheme, standing in self.standings.items():
            if standing.n_series:
                some_ids, some_values, some_smape = zip(*pieces[scheme], strict=True)
                ids = pa.chunked_array([chunk for some in some_ids for chunk in some.chunks])
                order = pc.sort_indices(ids).to_numpy()
                found[scheme] = BySeries(
                    ids.take(order),
                    np.hstack(some_values)[:, order],
                    np.hstack(some_smape)[:, order],
                    dict(sorted(groups[scheme].items())),
                )
        return found

    @cached_property
    def comparisons(self) -> dict[str, Comparison]:
        from tsbench.evaluation.comparison import Comparison  # SciPy is slow to import

        few = {name: it for name, it in self.standings.items() if 0 < it.n_series < FEWEST_UNITS}
        samples = origin_samples(self.folder, few)
        for scheme, standing in self.standings.items():
            if not standing.n_series:
                samples[scheme] = Sample(np.empty((len(standing.models), 0)), "origins")
            elif scheme not in few:
                samples[scheme] = series_sample(self.by_series[scheme].values, standing)
        return {name: Comparison(it, samples[name]) for name, it in self.standings.items()}

    def recommendation(self, scheme: str | None = None) -> Recommendation:
        """Name the model to use, by the given scheme or the one with the most evidence."""
        return recommend(self.standings, scheme)

    def stack(self, table: Callable[[Comparison], pd.DataFrame]) -> pd.DataFrame:
        """One table of each scheme's comparison, under a leading `scheme` column."""
        tables = {scheme: table(comparison) for scheme, comparison in self.comparisons.items()}
        return pd.concat(tables, names=["scheme"]).reset_index(level=0).reset_index(drop=True)
