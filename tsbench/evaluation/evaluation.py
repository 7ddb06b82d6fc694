"""All that is worked out from a stored run to compare its models, each part when first needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from tsbench.errors import InputError
from tsbench.evaluation import counts
from tsbench.evaluation.columns import factorize
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import parts_of
from tsbench.evaluation.losses.penalty import scheme_folds
from tsbench.evaluation.ranking.by_series import BySeries, narrowed
from tsbench.evaluation.ranking.leaderboard import board, fitting_seconds
from tsbench.evaluation.ranking.series_scores import Block, SeriesScores, Survey
from tsbench.evaluation.ranking.standings import Standings
from tsbench.evaluation.recommendation import Recommendation, recommend
from tsbench.store.folder import RunFolder
from tsbench.store.manifest import ExperimentRecord

if TYPE_CHECKING:
    from tsbench.evaluation.cautions import Caution
    from tsbench.evaluation.significance.comparison import Comparison


@dataclass
class _Sums:
    """One scheme's standings over each set of its series."""

    every: Standings
    ranking: Standings  # the same object, unless there are short series
    short: Standings
    groups: dict[str, Standings]
    blocks: list[Block]

    @classmethod
    def start(cls, experiment: ExperimentRecord, survey: Survey) -> _Sums:
        def new() -> Standings:
            return Standings(experiment, survey.is_many)

        every = new()
        return cls(every, new() if survey.has_short else every, new(), defaultdict(new), [])

    def add(self, block: Block) -> None:
        self.every.add(block)
        is_short = block.facts["is_short"]
        if self.ranking is not self.every:
            self.ranking.add(block.take(~is_short))
            self.short.add(block.take(is_short))
        codes, names = factorize(block.groups)
        for code, name in enumerate(names.to_pylist()):
            self.groups[name].add(block.take((codes == code) & ~is_short))
        self.blocks.append(narrowed(block, self.ranking))


class Evaluation:
    """Dictionaries are by scheme. Memory grows by a few numbers for each model and series."""

    def __init__(self, folder: RunFolder) -> None:
        self.folder, self.experiment = folder, folder.manifest.experiment
        self.series_scores = SeriesScores(folder)

    @cached_property
    def _sums(self) -> dict[str, _Sums]:
        surveys = self.series_scores.surveys
        found = {name: _Sums.start(self.experiment, survey) for name, survey in surveys.items()}
        for block in self.series_scores.blocks():
            found[block.scheme].add(block)
        single = {name: it.every for name, it in found.items() if it.every.n_series == 1}
        for part in self.folder.parts("fits") if single else []:
            for name, folds in scheme_folds(Folds.read(self.folder, [part]), self.experiment):
                for metric in parts_of(self.experiment.metric) if name in single else ():
                    totals = folds.totals(single[name].metrics[metric])
                    single[name].add_contests("folds", totals[:, folds.ok.any(axis=0)])
        return found

    @cached_property
    def standings(self) -> dict[str, Standings]:
        """Over the series that decide the ranking: all but the short ones."""
        return {name: sums.ranking for name, sums in self._sums.items()}

    @cached_property
    def all_series(self) -> dict[str, Standings]:
        """Over every series, short or not."""
        return {name: sums.every for name, sums in self._sums.items()}

    @cached_property
    def short(self) -> dict[str, Standings]:
        """Over the short series, for the schemes that have some."""
        return {name: sums.short for name, sums in self._sums.items() if sums.short.n_series}

    @cached_property
    def groups(self) -> dict[str, dict[str, Standings]]:
        """Over each `series_group`: a level of a hierarchy, or a part of a competition."""
        return {
            scheme: {name: it for name, it in sorted(sums.groups.items()) if it.n_series}
            for scheme, sums in self._sums.items()
        }

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """A row per scheme and model: schemes as declared, and the best model first."""
        seconds = fitting_seconds(self.folder)
        boards = [
            board(name, it.every, it.ranking, seconds[name]) for name, it in self._sums.items()
        ]
        return pd.concat(boards, ignore_index=True)

    def of_group(self, group: str) -> pd.DataFrame:
        """The leaderboard of one `series_group`, or of the "short" series."""
        found: dict[str, list[pd.DataFrame]] = defaultdict(list)
        for scheme, groups in self.groups.items():
            short = {"short": self.short[scheme]} if scheme in self.short else {}
            for name, standing in (short | groups).items():
                found[name] += [board(scheme, standing, standing)] if name == group else []
        if group not in found:
            raise InputError(f"the run has no group {group!r}; it has {list(found) or 'none'}")
        return pd.concat(found[group], ignore_index=True)

    @cached_property
    def by_series(self) -> dict[str, BySeries]:
        """For each scheme in which anything was forecast."""
        return {
            name: BySeries.of(sums.blocks, sums.ranking)
            for name, sums in self._sums.items()
            if sums.every.n_series
        }

    @cached_property
    def comparisons(self) -> dict[str, Comparison]:
        from tsbench.evaluation.significance.comparison import (
            compare_models,  # SciPy is slow to import
        )

        return compare_models(self)

    @cached_property
    def cautions(self) -> list[Caution]:
        """What a reader must know before acting on the ranking, the gravest first."""
        from tsbench.evaluation.cautions import find_cautions

        return find_cautions(self)

    @cached_property
    def residual_tests(self) -> dict[tuple[str, str, str], tuple[int, int]]:
        """By (scheme, model, test): the series that passed, and those that were tested."""
        from tsbench.evaluation.significance.methods import ALPHA

        return counts.residual_tests(self.folder, ALPHA)

    @property
    def main_scheme(self) -> str:
        """The scheme with the most evidence."""
        return max(self.standings, key=lambda name: self.standings[name].count("folds").max())

    def recommendation(self, scheme: str | None = None) -> Recommendation:
        """Name the model to use, by the given scheme or the main one."""
        return recommend(self, scheme or self.main_scheme)

    def stack(self, table: Callable[[Comparison], pd.DataFrame]) -> pd.DataFrame:
        """One table of each scheme's comparison, under a leading `scheme` column."""
        tables = {scheme: table(comparison) for scheme, comparison in self.comparisons.items()}
        return pd.concat(tables, names=["scheme"]).reset_index(level=0).reset_index(drop=True)
