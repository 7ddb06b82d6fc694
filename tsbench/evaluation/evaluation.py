"""All that is worked out from a run to compare its models, each part when it is first needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from tsbench.errors import InputError
from tsbench.evaluation import counts
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.metrics import needed_for, parts_of
from tsbench.evaluation.ranking.by_series import BySeries
from tsbench.evaluation.ranking.series_scores import SchemeSummary, ScoreReader, SeriesScores
from tsbench.evaluation.ranking.standings import Average, Standings, board
from tsbench.evaluation.selection.choice import Selection
from tsbench.evaluation.selection.overlap import rows_of_all
from tsbench.evaluation.selection.selected_run import NothingSelected, SelectedRun
from tsbench.evaluation.source import RunSource
from tsbench.store.manifest import ExperimentRecord

if TYPE_CHECKING:
    from tsbench.evaluation.cautions.caution import Caution
    from tsbench.evaluation.significance.comparison import Comparison


_MOST_FAILING_SERIES = 0.25  # that fail a bound's tail tests; chance alone fails a tenth


class Recommendation(NamedTuple):
    scheme: str
    model: str | None  # None if no model is ranked, or every one fails too often
    order: list[str]  # the models to fall back on, best first
    first: str | None  # the first-ranked model, which is `model` unless the preferred one was kept


class _SchemeStandings:
    """One scheme's standings over each set of its series."""

    def __init__(self, experiment: ExperimentRecord, summary: SchemeSummary) -> None:
        def new() -> Standings:
            return Standings(experiment, summary.is_many)

        self.every, self.short = new(), new()
        self.ranking = new() if summary.short_below else self.every
        self.groups: dict[str, Standings] = defaultdict(new)
        self.series: list[SeriesScores] = []

    def add(self, scores: SeriesScores) -> None:
        self.every.add(scores)
        is_short = scores.facts["is_short"]
        if self.ranking is not self.every:
            self.ranking.add(scores.where(~is_short))
            self.short.add(scores.where(is_short))
        for name, is_member in scores.by_group().items():
            self.groups[name].add(scores.where(is_member & ~is_short))
        self.series.append(BySeries.inputs(scores, self.ranking))


class Evaluation:
    """Dictionaries are by scheme. Memory grows by a few numbers for each model and series."""

    def __init__(self, folder: RunSource) -> None:
        self.folder, self.experiment = folder, folder.manifest.experiment
        self.scores = ScoreReader(folder)
        self.metrics = self.scores.metrics

    @cached_property
    def _schemes(self) -> dict[str, _SchemeStandings]:
        schemes = {
            name: _SchemeStandings(self.experiment, summary)
            for name, summary in self.scores.summaries.items()
        }
        for name, scores in self.scores.with_penalties():
            schemes[name].add(scores)
        single = {name: it.every for name, it in schemes.items() if it.every.n_series == 1}
        if single:
            self._count_fold_wins(single)
        return schemes

    def _count_fold_wins(self, standings: dict[str, Standings]) -> None:
        """Give these schemes, which have one series each, their win rates by fold."""
        metrics = {name: self.metrics[name] for name in parts_of(self.experiment.metric)}
        for part in self.folder.parts("fits"):
            losses = FoldLosses.read(self.folder, [part], metrics)
            for scheme, grid in losses.folds.grids(self.experiment):
                if scheme in standings:
                    for name in metrics:
                        standings[scheme].add_fold_wins(losses.by_model(name, grid))

    @cached_property
    def standings(self) -> dict[str, Standings]:
        """Over the series that decide the ranking: all but the short ones."""
        return {name: it.ranking for name, it in self._schemes.items()}

    @cached_property
    def all_series(self) -> dict[str, Standings]:
        """Over every series, short or not."""
        return {name: it.every for name, it in self._schemes.items()}

    @cached_property
    def short(self) -> dict[str, Standings]:
        """Over the short series, for the schemes that have some."""
        return {name: it.short for name, it in self._schemes.items() if it.short.n_series}

    @cached_property
    def groups(self) -> dict[str, dict[str, Standings]]:
        """Over each `series_group`: a level of a hierarchy, or a part of a competition."""
        return {
            name: {group: it for group, it in sorted(scheme.groups.items()) if it.n_series}
            for name, scheme in self._schemes.items()
        }

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """A row per scheme and model: schemes as declared, and the best model first."""
        seconds = counts.fitting_seconds(self.folder)
        boards = [
            board(name, it.every, it.ranking, seconds[name]) for name, it in self._schemes.items()
        ]
        table = pd.concat(boards, ignore_index=True)
        if shares := {it.name: it.submitted for it in self.experiment.models if it.submitted}:
            owners = zip(table["model"], table["scheme"], strict=True)
            table["submitted"] = [shares[model][scheme] for model, scheme in owners]
        return table

    @cached_property
    def on_common_rows(self) -> Evaluation | None:
        """The evaluation of the rows that every model has, which tests need; None if none are."""
        if not self.experiment.is_pairwise:
            return self
        try:
            return Evaluation(rows_of_all(self.folder))
        except NothingSelected:
            return None

    def of_group(self, group: str) -> pd.DataFrame:
        """Return the leaderboard of one `series_group`, or of the "short" series."""
        by_group: dict[str, dict[str, Standings]] = defaultdict(dict)
        for scheme, groups in self.groups.items():
            if scheme in self.short:
                by_group["short"][scheme] = self.short[scheme]
            for name, standing in groups.items():
                by_group[name][scheme] = standing
        if group not in by_group:
            raise InputError(f"the run has no group {group!r}; it has {list(by_group) or 'none'}")
        boards = [board(scheme, it, it) for scheme, it in by_group[group].items()]
        return pd.concat(boards, ignore_index=True)

    @cached_property
    def by_series(self) -> dict[str, BySeries]:
        """For each scheme in which anything was forecast."""
        return {
            name: BySeries.of(it.series, it.ranking)
            for name, it in self._schemes.items()
            if it.every.n_series
        }

    def zero_forecast_scores(self, schemes: Sequence[str]) -> dict[str, float]:
        """Return what a forecast of zero throughout would score, in each scheme's criterion."""
        standings = {scheme: self.standings[scheme] for scheme in schemes}
        metrics = needed_for([it.ranked_by for it in standings.values()], self.metrics)
        averages = {
            scheme: {part: Average(1) for part in it.parts()} for scheme, it in standings.items()
        }
        for scheme, every in self.scores.of_zero_forecast(metrics):
            scores = every.where(every.was_tested & ~every.facts["is_short"])
            for part, average in averages.get(scheme, {}).items():
                fraction = metrics[part].fraction(part, scores.values, scores.facts["n"])
                weights = 1.0 if metrics[part].has_units else scores.facts["weight"]
                average.add(*fraction, weights, standings[scheme].levels_of(scores))
        return {
            scheme: sum(
                factor * metrics[part].of_average(averages[scheme][part].result()).item()
                for part, factor in standing.parts().items()
            )
            for scheme, standing in standings.items()
        }

    @cached_property
    def comparisons(self) -> dict[str, Comparison]:
        """The significance tests."""
        # SciPy is slow to import.
        from tsbench.evaluation.significance.comparison import compare_models

        return compare_models(self.folder, self.standings, self.by_series)

    @cached_property
    def cautions(self) -> list[Caution]:
        """What a reader must know before acting on the ranking, the gravest first."""
        from tsbench.evaluation.cautions.finding import find_cautions

        return find_cautions(self)

    @cached_property
    def residual_tests(self) -> dict[tuple[str, str, str], tuple[int, int]]:
        """By (scheme, model, test): the series that passed, and those that were tested."""
        from tsbench.evaluation.significance.methods import ALPHA

        return counts.residual_tests(self.folder, ALPHA)

    @cached_property
    def reaches(self) -> dict[str, counts.Reach]:
        return counts.reaches(self.folder)

    @cached_property
    def about_variance(self) -> bool:
        """Whether the run is about volatility, so that the tails of its forecasts matter."""
        # Runs that did not record their models' parts show a variance model by its own test.
        return (
            self.experiment.metric == "qlike"
            or any("GARCH" in (entry.kind, *entry.parts) for entry in self.experiment.models)
            or any(test == "ljung-box-squared" for _, _, test in self.residual_tests)
        )

    @cached_property
    def tail_tests(self) -> pd.DataFrame:
        from tsbench.evaluation.significance.tails import tail_tests

        return tail_tests(self.folder)

    def failing_tails(self, scheme: str) -> dict[str, list[str]]:
        """Return, by model, the bounds that fail a tail test in a run about volatility."""
        from tsbench.evaluation.significance.tails import failures

        if not self.about_variance:
            return {}
        failed = failures(self.tail_tests[self.tail_tests["scheme"] == scheme])
        bounds = failed[failed > _MOST_FAILING_SERIES].reset_index()
        return {str(model): list(own) for model, own in bounds.groupby("model")["bound"]}

    def without(self, times: Sequence[int]) -> Evaluation:
        """Return the evaluation of all the actuals but those at these stored times."""
        selection = Selection(excluded=[(time, time) for time in times])
        return Evaluation(SelectedRun(self.folder, selection, {}))

    @property
    def main_scheme(self) -> str:
        """The scheme with the most successful folds."""
        return max(self.standings, key=lambda name: self.standings[name].count("folds").max())

    def recommendation(self, scheme: str | None = None) -> Recommendation:
        """Name the model to use, by the given scheme or the main one.

        It is the first-ranked model, unless the experiment's preferred one is kept. The verdict,
        `forecast` and `compare` all follow this rule.
        """
        scheme = scheme or self.main_scheme
        standing = self.standings[scheme]
        order = [standing.models[i] for i in np.argsort(standing.ranks, kind="stable")]
        first, preferred = standing.first, self.experiment.prefer
        if first and preferred in order[1:] and preferred in self.comparisons[scheme].candidates:
            order.sort(key=lambda model: model != preferred)
            return Recommendation(scheme, preferred, order, first)
        return Recommendation(scheme, first, order, first)

    def stack(self, table: Callable[[Comparison], pd.DataFrame]) -> pd.DataFrame:
        """Return one table of each scheme's comparison, under a leading `scheme` column."""
        comparisons = (self.on_common_rows or self).comparisons
        tables = {scheme: table(comparison) for scheme, comparison in comparisons.items()}
        return pd.concat(tables, names=["scheme"]).reset_index(level=0).reset_index(drop=True)
