"""The models of one scheme, ranked over some of its series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from tsbench.evaluation.columns import factorize
from tsbench.evaluation.losses.metrics import OWA_PARTS, metrics_of, parts_of
from tsbench.evaluation.ranking.averages import ONE_LEVEL, Average, fraction
from tsbench.evaluation.ranking.series_scores import COUNTS, Block, log_ratios
from tsbench.store.manifest import ExperimentRecord

FAILURE_LIMIT = 0.1  # a model that fails more of its folds ranks after all that do not


class Standings:
    """Sums over the series added so far. Arrays have an element per model, in declared order.

    `ranked_by` is the leaderboard's column that decides: the experiment's metric, or with many
    series the scaled twin of a metric in the data's units.
    """

    def __init__(self, experiment: ExperimentRecord, is_many: bool) -> None:
        self.experiment, self.metrics = experiment, metrics_of(experiment)
        self.models = [entry.name for entry in experiment.models]
        self.baseline = self.models.index(experiment.baseline)
        kinds = [entry.kind for entry in experiment.models]
        self.naive2 = kinds.index("Naive2") if "Naive2" in kinds else None
        name = experiment.metric
        self.is_scaled = is_many and name != "owa" and self.metrics[name].compared_by == "ratio"
        self.ranked_by = "scaled_" * self.is_scaled + name
        metric = self.metrics.get(self.ranked_by)
        self.gain_is_percent = metric is None or metric.compared_by != "difference"
        # The deciding figure is a sum of the series' contributions, raised to this.
        is_root_last = metric is not None and (metric.root_last or metric.compared_by == "ratio")
        self.power = metric.power if metric and is_root_last else 1
        self.n_series = 0
        self._averages: dict[Any, Average] = defaultdict(lambda: Average(len(self.models)))
        self._counts = {name: np.zeros(len(self.models), np.int64) for name in COUNTS}

    def add(self, block: Block) -> None:
        self.n_series += int(block.was_forecast.sum())
        for name in COUNTS:
            self._counts[name] += block.values[name].sum(axis=1).astype(np.int64)
        weighting = block.facts["weight"], self.levels_of(block)
        for name, metric in self.metrics.items():
            values = block.values[name]
            if metric.compared_by in (None, "ratio"):  # in the data's units: a plain mean
                self._averages[name].add(values)
            else:
                terms = fraction(name, metric, block.values, block.facts["n"])
                self._averages[name].add(*terms, *weighting)
            if metric.compared_by == "ratio":
                ratios = log_ratios(values, values[self.baseline])
                self._averages["relative", name].add(ratios, 1.0, *weighting)
        for name in parts_of(self.experiment.metric):
            self.add_contests("series", block.values[self.metrics[name].pools or name])

    def levels_of(self, block: Block) -> Mapping[str, np.ndarray | slice]:
        """The series of each level. Without a hierarchy there is one."""
        if self.experiment.hierarchy is None:
            return ONE_LEVEL
        codes, names = factorize(block.groups)
        return {name: codes == code for code, name in enumerate(names.to_pylist())}

    def add_contests(self, unit: str, losses: np.ndarray) -> None:
        """Count wins over the baseline; a tie is half a win."""
        self._averages["wins", unit].add((1 + np.sign(losses[self.baseline] - losses)) / 2)

    def count(self, name: str) -> np.ndarray:
        """Fits: "folds" that succeeded, "failed" or "skipped"."""
        return self._counts[name]

    def undefined(self, name: str) -> int:
        """Series that were forecast, and on which no model has the metric."""
        return self.n_series - int(self._averages[name].count.max())

    def mean(self, name: str) -> np.ndarray:
        """A metric over all the series."""
        if name == "owa":
            parts = self.parts(name).items()
            return np.sum([factor * self.mean(part) for part, factor in parts], axis=0)
        metric, mean = self.metrics[name], self._averages[name].result()
        return mean**metric.power if metric.root_last else mean

    def shares(self, name: str) -> dict[str, float]:
        """By level, what a series' weighted loss is multiplied by in a metric's mean."""
        average = self._averages[name]
        return average.shares(int(average.count.argmax()))

    def parts(self, name: str | None = None) -> dict[str, float]:
        """A metric, by default the deciding one, as a weighted sum of the columns of `scores`."""
        if (name := name or self.ranked_by) != "owa":
            return {name: 1.0}
        naive2 = [np.nan if self.naive2 is None else self.mean(p)[self.naive2] for p in OWA_PARTS]
        return {
            part: 0.5 / value if value > 0 else np.nan
            for part, value in zip(OWA_PARTS, naive2, strict=True)
        }

    def relative(self, name: str) -> np.ndarray:
        """The geometric mean of the ratio to the baseline's metric."""
        if self.n_series == 1:
            means = self.mean(name)
            return means / (means[self.baseline] or np.nan)
        return np.exp(self._averages["relative", name].result())

    @property
    def criterion(self) -> np.ndarray:
        """What the models are ranked on."""
        return self.mean(self.ranked_by)

    @property
    def unreliable(self) -> np.ndarray:
        failed = self.count("failed")
        return failed > FAILURE_LIMIT * (failed + self.count("folds"))

    @property
    def ranks(self) -> np.ndarray:
        """From 1, shared on a full tie, and NaN for a model without the ranking metric."""
        criterion = np.where(self.count("folds") > 0, self.criterion, np.nan)
        keys = list(zip(self.unreliable, criterion, self.count("failed"), strict=True))
        ranked = [key for key in keys if not np.isnan(key[1])]
        ranks = [1 + sum(other < key for other in ranked) for key in keys]
        return np.where(np.isnan(criterion), np.nan, ranks)

    @property
    def order(self) -> np.ndarray:
        """The numbers of the ranked models, best first."""
        ranks = self.ranks
        return np.argsort(ranks, kind="stable")[: np.count_nonzero(~np.isnan(ranks))]

    @property
    def first(self) -> str | None:
        """The first-ranked model; None if none is ranked, or every one fails too often."""
        order = self.order
        return self.models[order[0]] if len(order) and not self.unreliable[order[0]] else None

    @property
    def win_rate(self) -> np.ndarray:
        """Percent of series won from the baseline, or of folds when there is one series."""
        by_folds = ("wins", "folds") in self._averages
        rate = 100 * self._averages["wins", "folds" if by_folds else "series"].result()
        rate[self.baseline] = np.nan
        means = self.mean(self.experiment.metric)
        return np.where(np.isnan(means + means[self.baseline]), np.nan, rate)
