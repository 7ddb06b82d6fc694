"""The models of one scheme, averaged over some of its series and ranked."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tsbench.evaluation.losses.metrics import (
    METRICS,
    OF_THE_DATA,
    OWA_PARTS,
    metrics_of,
    parts_of,
)
from tsbench.evaluation.losses.scores import COUNTS
from tsbench.evaluation.ranking.pairs import relative_skill
from tsbench.evaluation.ranking.series_scores import SeriesScores, overlap_column
from tsbench.store.manifest import ExperimentRecord
from tsbench.wording import formats

FAILURE_LIMIT = 0.1  # a model that fails more of its folds ranks after all that do not
_RATIO_LIMIT = 100  # keeps one exact or exploding forecast from deciding a geometric mean

Levels = Mapping[str, np.ndarray | slice]  # the series at each level of a hierarchy
_ONE_LEVEL: Levels = {"": slice(None)}


def rank_models(losses: np.ndarray, failed: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """The ranking rule, for arrays whose first axis is the models. Ranks count from 1.

    Models that failed too many of the folds that they `tried` come last. Otherwise the lower loss
    wins, and then the fewer failures. A full tie shares its rank, and a NaN loss has none.
    """
    unreliable = _is_unreliable(failed, tried)
    ranks = np.ones(losses.shape)
    for rival, loss in enumerate(losses):
        is_better = (loss < losses) | ((loss == losses) & (failed[rival] < failed))
        is_ahead = np.where(unreliable[rival] == unreliable, is_better, unreliable)
        ranks += is_ahead & ~np.isnan(loss)
    return np.where(np.isnan(losses), np.nan, ranks)


def _is_unreliable(failed: np.ndarray, tried: np.ndarray) -> np.ndarray:
    return failed > FAILURE_LIMIT * tried


def log_ratios(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the logarithms of bounded ratios. Two exact forecasts are equally good."""
    with np.errstate(all="ignore"):
        ratios = np.where(values == reference, 1.0, values / reference)
    return np.log(np.clip(ratios, 1 / _RATIO_LIMIT, _RATIO_LIMIT))


class Average:
    """A running mean over series for each model: weighted within a level, and the levels equally.

    NaN is left out, and `count` has the number of series that were not.
    """

    def __init__(self, n_models: int) -> None:
        self.count = np.zeros(n_models, np.int64)
        self._numerators: dict[str, np.ndarray] = {}
        self._denominators: dict[str, np.ndarray] = {}

    def add(
        self,
        numerators: np.ndarray,
        denominators: np.ndarray | float = 1.0,
        weights: np.ndarray | float = 1.0,
        levels: Levels = _ONE_LEVEL,
    ) -> None:
        """Add some series. `numerators` is models by series."""
        present = ~np.isnan(numerators + denominators)
        self.count += present.sum(axis=1)
        for totals, terms in ((self._numerators, numerators), (self._denominators, denominators)):
            with np.errstate(all="ignore"):
                weighted = np.where(present, weights * terms, 0)
            for level, series in levels.items():
                # Extended precision, so that the way series were batched does not show.
                added = weighted[:, series].sum(axis=1, dtype=np.longdouble)
                totals[level] = totals.get(level, 0) + added

    def shares(self) -> dict[str, float]:
        """Return, by level, what a weighted numerator is multiplied by in the result."""
        model = int(self.count.argmax())
        totals = {level: it[model] for level, it in self._denominators.items() if it[model] > 0}
        return {level: float(1 / total / len(totals)) for level, total in totals.items()}

    def result(self) -> np.ndarray:
        total, n_levels = np.zeros((2, len(self.count)), np.longdouble)
        with np.errstate(all="ignore"):
            for level, denominator in sorted(self._denominators.items()):
                total += np.where(denominator > 0, self._numerators[level] / denominator, 0)
                n_levels += denominator > 0
            mean = (total / n_levels).astype(float)
        return np.where(np.isfinite(mean), mean, np.nan)


class Standings:
    """Averages over the series added so far. Arrays have an element per model, as declared.

    `ranked_by` is the metric that decides: the experiment's, or with many series the scaled twin of
    a metric in the data's units. That figure is a sum of the series' contributions, raised to
    `power`. It is the `criterion`, unless models are compared in pairs, by their relative skill.
    """

    def __init__(self, experiment: ExperimentRecord, is_many: bool) -> None:
        self.experiment, self.metrics = experiment, metrics_of(experiment)
        self.models = [entry.name for entry in experiment.models]
        self.baseline = self.models.index(experiment.baseline)
        self.is_scaled = is_many and self.metrics[parts_of(experiment.metric)[0]].has_units
        self.ranked_by = f"scaled_{experiment.metric}" if self.is_scaled else experiment.metric
        self.criterion_name = "relative_skill" if experiment.is_pairwise else self.ranked_by
        deciding = self.metrics[parts_of(self.ranked_by)[0]]
        self.gain_is_percent = deciding.compared_by != "difference"
        self.power = deciding.power if deciding.root_last or deciding.has_units else 1

        def new_average() -> Average:
            return Average(len(self.models))

        self._n_tested = 0
        self._counts = {name: np.zeros(len(self.models), np.int64) for name in COUNTS}
        self._means: dict[str, Average] = defaultdict(new_average)
        self._log_ratios: dict[str, Average] = defaultdict(new_average)
        self._series_wins, self._fold_wins = new_average(), new_average()
        self._relative_bias = new_average()
        self._overlaps = np.zeros((len(self.models), len(self.models)))

    def add(self, scores: SeriesScores) -> None:
        self._n_tested += int(scores.was_tested.sum())
        for name in COUNTS:
            self._counts[name] += scores.values[name].sum(axis=1).astype(np.int64)
        weights, levels = scores.facts["weight"], self.levels_of(scores)
        for name, metric in self.metrics.items():
            values = scores.values[name]
            if metric.is_loss and not metric.has_units:
                fraction = metric.fraction(name, scores.values, scores.values["n"])
                self._means[name].add(*fraction, weights, levels)
            else:
                self._means[name].add(values)
            if metric.has_units:
                ratios = log_ratios(values, values[self.baseline])
                self._log_ratios[name].add(ratios, 1.0, weights, levels)
        self._relative_bias.add(scores.values["total_error"], scores.values["total_actual"])
        for rival in range(len(self.models)) if self.experiment.is_pairwise else ():
            self._overlaps[rival] += scores.values[overlap_column(rival)].sum(axis=1)
        for name in parts_of(self.experiment.metric):
            self._series_wins.add(self._wins(scores.values[self.metrics[name].pools or name]))

    def add_fold_wins(self, losses: np.ndarray) -> None:
        """Count the win rate by these folds, given as models by folds, and not by series."""
        self._fold_wins.add(self._wins(losses))

    def _wins(self, losses: np.ndarray) -> np.ndarray:
        """Return 1 for a win over the baseline, a half for a tie, and 0 for a defeat."""
        return np.asarray((1 + np.sign(losses[self.baseline] - losses)) / 2)

    def levels_of(self, scores: SeriesScores) -> Levels:
        """Return the series of each level. Without a hierarchy there is one."""
        return _ONE_LEVEL if self.experiment.hierarchy is None else scores.by_group()

    @property
    def n_series(self) -> int:
        """The number of series that were tested, or 0 if no fit succeeded on any."""
        return self._n_tested if self.count("folds").any() else 0

    def count(self, name: str) -> np.ndarray:
        """Return a number of fits: "folds" that succeeded, "failed" or "skipped"."""
        return self._counts[name]

    def undefined(self, name: str) -> int:
        """Return the number of tested series on which no model has the metric."""
        return max(self.n_series - int(self._means[name].count.max()), 0)

    def mean(self, name: str) -> np.ndarray:
        """Return a metric over all the series."""
        terms = [
            factor * self.metrics[part].of_average(self._means[part].result())
            for part, factor in self.parts(name).items()
        ]
        return np.asarray(np.sum(terms, axis=0))

    def shares(self, name: str) -> dict[str, float]:
        """Return, by level, what a series' weighted loss is multiplied by in a metric's mean."""
        return self._means[name].shares()

    def parts(self, name: str | None = None) -> dict[str, float]:
        """Return a metric, by default the deciding one, as factors on columns of `scores`."""
        name = name or self.ranked_by
        if name != "owa":
            return {name: 1.0}
        kinds = [entry.kind for entry in self.experiment.models]
        factors = {}
        for part in OWA_PARTS:
            naive2 = self.mean(part)[kinds.index("Naive2")] if "Naive2" in kinds else np.nan
            factors[part] = 0.5 / naive2 if naive2 > 0 else np.nan
        return factors

    def relative(self, name: str) -> np.ndarray:
        """Return the geometric mean of the ratio to the baseline's metric."""
        if self.experiment.is_pairwise:  # the baseline's is of other rows
            return np.full(len(self.models), np.nan)
        if self.n_series == 1:
            means = self.mean(name)
            return means / (means[self.baseline] or np.nan)
        return np.exp(self._log_ratios[name].result())

    @property
    def criterion(self) -> np.ndarray:
        """What the models are ranked on."""
        if self.experiment.is_pairwise:
            return relative_skill(self._overlaps, self.metrics[self.experiment.metric].power)
        return self.mean(self.ranked_by)

    @property
    def tried(self) -> np.ndarray:
        """The number of fits that were not skipped."""
        return np.asarray(self.count("folds") + self.count("failed"))

    @property
    def unreliable(self) -> np.ndarray:
        return _is_unreliable(self.count("failed"), self.tried)

    @property
    def ranks(self) -> np.ndarray:
        """NaN for a model with no successful fit, or without the ranking metric."""
        losses = np.where(self.count("folds") > 0, self.criterion, np.nan)
        return rank_models(losses, self.count("failed"), self.tried)

    @property
    def order(self) -> np.ndarray:
        """The numbers of the ranked models, best first."""
        ranks = self.ranks
        return np.argsort(ranks, kind="stable")[: np.count_nonzero(~np.isnan(ranks))]

    @property
    def eligible(self) -> np.ndarray:
        """The numbers of the ranked models that may be named best, best first."""
        order = self.order
        return np.asarray(order[~self.unreliable[order]])

    @property
    def first(self) -> str | None:
        """The first-ranked model; None if none is ranked, or every one fails too often."""
        eligible = self.eligible
        return self.models[eligible[0]] if len(eligible) else None

    def rank_of(self, model: str) -> int | None:
        rank = self.ranks[self.models.index(model)]
        return None if np.isnan(rank) else int(rank)

    def criterion_of(self, model: str) -> float:
        return float(self.criterion[self.models.index(model)])

    def excess(self, model: str) -> float:
        """Return how far a model's error is above the first-ranked model's, in a gain's units."""
        own, least = self.criterion_of(model), self.criterion[self.order[0]]
        if own == least or not self.gain_is_percent:
            return float(own - least)
        return float(100 * (own / least - 1)) if least else math.inf

    def gain_in_words(self, gain: float) -> str:
        return formats.percent(gain) if self.gain_is_percent else formats.fixed(gain, 3)

    @property
    def bias_percent(self) -> np.ndarray:
        """The sum of the errors over the sum of the actuals' sizes, in percent."""
        return 100 * self._relative_bias.result()

    @property
    def win_rate(self) -> np.ndarray:
        """Percent of series won from the baseline, or of folds when there is one series."""
        wins = self._fold_wins if self._fold_wins.count.any() else self._series_wins
        rate = 100 * wins.result()
        rate[self.baseline] = np.nan
        means = self.mean(self.experiment.metric)
        is_undefined = np.isnan(means + means[self.baseline]) | self.experiment.is_pairwise
        return np.where(is_undefined, np.nan, rate)


def board(scheme: str, every: Standings, ranking: Standings, seconds: Any = np.nan) -> pd.DataFrame:
    """Return a scheme's leaderboard: a row per model, best first.

    The rank and the columns behind it are those of `ranking`, and the rest are those of `every`.
    """
    deciding = {ranking.ranked_by, *(name for name in METRICS if name.startswith("scaled_"))}
    names = [name for name in every.metrics if name not in OF_THE_DATA]
    names.insert(names.index(OWA_PARTS[-1]) + 1, "owa")
    columns: dict[str, Any] = {"scheme": scheme, "model": every.models}
    columns["rank"] = pd.array(ranking.ranks, dtype="Int64")
    for name in names:
        columns[name] = (ranking if name in deciding else every).mean(name)
        if name in METRICS and METRICS[name].has_units:
            columns[f"relative_{name}"] = every.relative(name)
    columns["win_rate"] = every.win_rate
    columns |= {name: every.count(name) for name in COUNTS}
    columns["seconds"] = seconds
    columns["ranked_by"] = ranking.criterion_name
    columns["bias_pct"] = every.bias_percent
    if ranking.experiment.is_pairwise:
        columns["relative_skill"] = skill = ranking.criterion
        columns["scaled_relative_skill"] = skill / (skill[ranking.baseline] or np.nan)
    return pd.DataFrame(columns).sort_values("rank", kind="stable")
