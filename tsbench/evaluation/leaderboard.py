"""The leaderboard, summed block by block so that memory does not grow with the series."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from tsbench.evaluation.columns import numbers, positions
from tsbench.evaluation.compared import COUNTS, Block, blocks, log_ratios
from tsbench.evaluation.folds import Folds
from tsbench.evaluation.metrics import METRICS, OWA_PARTS, all_metrics, parts_of
from tsbench.store.folder import RunFolder
from tsbench.store.manifest import ExperimentRecord

FAILURE_LIMIT = 0.1  # a model that fails more of its folds ranks after all that do not
RELATIVE = tuple(name for name, metric in METRICS.items() if metric.compared_by == "ratio")


class Standings:
    """The models of one scheme over the series added so far. Arrays have an element per model."""

    def __init__(self, experiment: ExperimentRecord) -> None:
        self.experiment = experiment
        self.models = [entry.name for entry in experiment.models]
        self.baseline = self.models.index(experiment.baseline)
        kinds = [entry.kind for entry in experiment.models]
        self.naive2 = kinds.index("Naive2") if "Naive2" in kinds else None
        self.n_series = 0
        size = len(self.models)
        # Extended precision, so that the way series were batched does not show in the result.
        self._sums: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(size, np.longdouble))
        self._counts: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(size, np.int64))
        self._defined: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(size, bool))

    def add(self, block: Block) -> None:
        self.n_series += int(block.values["folds"].any(axis=0).sum())
        for name, values in block.values.items():
            self._add(name, values)
        for name, defined in block.defined.items():
            self._defined[name] |= defined
        for name in RELATIVE:
            # Which model stands in for a baseline that never forecast is known only at the end.
            ranking = name == self.experiment.metric
            for index in range(len(self.models)) if ranking else [self.baseline]:
                self._add((name, index), log_ratios(block.values[name], block.values[name][index]))
        for name in parts_of(self.experiment.metric):
            self.add_contests("series", block.values[name])

    def add_contests(self, unit: str, losses: np.ndarray) -> None:
        """Count wins over the baseline; a tie is half a win."""
        self._add(("wins", unit), (1 + np.sign(losses[self.baseline] - losses)) / 2)

    def _add(self, key: Any, values: np.ndarray) -> None:
        present = ~np.isnan(values)
        self._sums[key] += np.where(present, values, 0).sum(axis=1, dtype=np.longdouble)
        self._counts[key] += present.sum(axis=1)

    def _mean(self, key: Any) -> np.ndarray:
        with np.errstate(all="ignore"):
            return (self._sums[key] / self._counts[key]).astype(float)

    def count(self, name: str) -> np.ndarray:
        return self._sums[name].astype(np.int64)

    def undefined(self, name: str) -> int:
        """Series that were forecast, and on which no model has the metric."""
        return self.n_series - int(self._counts[name].max())

    def mean(self, name: str) -> np.ndarray:
        if name == "owa":
            weights = self.weights(name).items()
            return np.sum([weight * self.mean(part) for part, weight in weights], axis=0)
        return np.where(self._defined[name], self._mean(name), np.nan)

    def weights(self, name: str) -> dict[str, float]:
        """A metric as a weighted sum of the columns of `scores`."""
        if name != "owa":
            return {name: 1.0}
        naive2 = [np.nan if self.naive2 is None else self.mean(p)[self.naive2] for p in OWA_PARTS]
        return {
            part: 0.5 / value if value > 0 else np.nan
            for part, value in zip(OWA_PARTS, naive2, strict=True)
        }

    def relative(self, name: str, reference: int) -> np.ndarray:
        """The geometric mean of the ratio to one model's metric."""
        means = self.mean(name)
        if self.n_series == 1:
            return means / (means[reference] or np.nan)
        return np.where(np.isnan(means + means[reference]), np.nan, 1) * np.exp(
            self._mean((name, reference))
        )

    @property
    def reference(self) -> int:
        """The baseline, unless it lacks the ranking metric: then the first model that has it."""
        has_metric = ~np.isnan(self.mean(self.experiment.metric))
        return self.baseline if has_metric[self.baseline] else int(has_metric.argmax())

    @property
    def by_ratio(self) -> bool:
        return self.experiment.metric in RELATIVE and self.n_series > 1

    @property
    def criterion(self) -> np.ndarray:
        """What the models are ranked on."""
        name = self.experiment.metric
        return self.relative(name, self.reference) if self.by_ratio else self.mean(name)

    @property
    def unreliable(self) -> np.ndarray:
        failed = self.count("failed")
        return failed > FAILURE_LIMIT * (failed + self.count("folds"))

    @property
    def ranks(self) -> np.ndarray:
        """From 1, shared on a full tie, and NaN for a model without the ranking metric."""
        criterion = self.criterion
        keys = list(zip(self.unreliable, criterion, self.count("failed"), strict=True))
        ranked = [key for key in keys if not np.isnan(key[1])]
        ranks = [1 + sum(other < key for other in ranked) for key in keys]
        return np.where(np.isnan(criterion), np.nan, ranks)

    @property
    def win_rate(self) -> np.ndarray:
        """Percent of series won from the baseline, or of folds when there is one series."""
        rate = 100 * self._mean(("wins", "folds" if self.n_series == 1 else "series"))
        rate[self.baseline] = np.nan
        means = self.mean(self.experiment.metric)
        return np.where(np.isnan(means + means[self.baseline]), np.nan, rate)


def standings(folder: RunFolder) -> dict[str, Standings]:
    experiment = folder.manifest.experiment
    found = {scheme.name: Standings(experiment) for scheme in experiment.schemes}
    for block in blocks(folder):
        found[block.scheme].add(block)
    single = {scheme: standing for scheme, standing in found.items() if standing.n_series == 1}
    for part in folder.parts("fits") if single else []:
        _add_fold_contests(Folds.read(folder, [part]), single)
    return found


def _add_fold_contests(folds: Folds, by_scheme: dict[str, Standings]) -> None:
    experiment = next(iter(by_scheme.values())).experiment
    n, totals = folds.charged({name: METRICS[name] for name in parts_of(experiment.metric)})
    for scheme, grid in folds.grids([entry.name for entry in experiment.models]):
        for total in totals.values() if scheme in by_scheme else []:
            by_scheme[scheme].add_contests("folds", total[grid][:, n[grid[0]] > 0])


def _seconds(folder: RunFolder) -> np.ndarray:
    """Fitting time, as schemes by models. That of outside forecasts is unknown."""
    experiment = folder.manifest.experiment
    schemes = [entry.name for entry in experiment.schemes]
    models = [entry.name for entry in experiment.models]
    total = np.zeros(len(schemes) * len(models))
    for part in folder.parts("fits"):
        fits = folder.read_part("fits", part, ["scheme", "model", "seconds"], ["scheme", "model"])
        cell = positions(fits["scheme"], schemes) * len(models) + positions(fits["model"], models)
        total += np.bincount(cell, np.nan_to_num(numbers(fits["seconds"])), len(total))
    submitted = [entry.kind == "Submission" for entry in experiment.models]
    return np.where(submitted, np.nan, total.reshape(len(schemes), -1))


def leaderboard(folder: RunFolder, by_scheme: dict[str, Standings]) -> pd.DataFrame:
    """A row per scheme and model: schemes as declared, and the best model first."""
    frames = []
    for (scheme, standing), seconds in zip(by_scheme.items(), _seconds(folder), strict=True):
        columns: dict[str, Any] = {"scheme": scheme, "model": standing.models}
        columns["rank"] = pd.array(standing.ranks, dtype="Int64")
        for name in all_metrics(standing.experiment.levels):
            columns[name] = standing.mean(name)
            if name in RELATIVE:
                columns[f"relative_{name}"] = standing.relative(name, standing.baseline)
            if name == OWA_PARTS[-1]:
                columns["owa"] = standing.mean("owa")
        columns["win_rate"] = standing.win_rate
        columns |= {name: standing.count(name) for name in COUNTS}
        columns["seconds"] = seconds
        frames.append(pd.DataFrame(columns).sort_values("rank", kind="stable"))
    return pd.concat(frames, ignore_index=True)
