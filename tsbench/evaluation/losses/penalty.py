"""Every model's loss on every fold of a scheme, and what a failure is charged.

A model that has no loss on a step is charged that of a stand-in forecast, or the baseline's if that
is worse. The stand-in misses by twice the largest of: the baseline's error, the change since the
last known value, and the series' scale. No other model enters into it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import instants, stretches
from tsbench.evaluation.losses.folds import Folds, add_up
from tsbench.evaluation.losses.metrics import Metric, Steps
from tsbench.store.manifest import ExperimentRecord

_PENALTY = 2


def scheme_folds(folds: Folds, experiment: ExperimentRecord) -> Iterator[tuple[str, SchemeFolds]]:
    """Yield each scheme of a group, with its folds."""
    models = [entry.name for entry in experiment.models]
    for scheme, grid in folds.grids(models):
        yield scheme, SchemeFolds(folds, grid, models.index(experiment.baseline))


class SchemeFolds:
    """The folds of one scheme that have an actual. `grid` has their rows, as models by folds.

    Steps run through all these folds, whether or not any model forecast them.
    """

    def __init__(self, folds: Folds, grid: np.ndarray, baseline: int) -> None:
        self.folds, self.baseline = folds, baseline
        grid = grid[:, ~folds.skipped[grid[0]]]
        n = folds.n[grid].max(axis=0, initial=0)
        if (all_failed := ~folds.ok[grid].any(axis=0)).any():
            rows, sizes = self._test_rows(grid[0, all_failed])
            n[all_failed] = add_up(~np.isnan(folds.histories.y[rows]), sizes)
        self.grid, self.n = grid[:, n > 0], n[n > 0]
        self.ok = folds.ok[self.grid]
        self.series = folds.codes["unique_id"][self.grid[0]]
        self.cutoffs = instants(folds.fits["cutoff"])[self.grid[0]]
        self.first_step = np.cumsum(self.n) - self.n

    def ids(self, folds: np.ndarray | slice = slice(None)) -> pa.ChunkedArray:
        return self.folds.fits["unique_id"].take(self.grid[0, folds]).cast(pa.string())

    def _test_rows(self, fits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `series` that these fits were to forecast, and how many each has."""
        table = self.folds.fits
        gaps = instants(table["gap"])[fits] if "gap" in table.column_names else 0
        sizes = instants(table["horizon"])[fits]
        return stretches(self.folds.histories.stop[fits] + gaps, sizes), sizes

    @cached_property
    def _actual_rows(self) -> np.ndarray:
        rows = self._test_rows(self.grid[0])[0]
        return rows[~np.isnan(self.folds.histories.y[rows])]

    @property
    def times(self) -> np.ndarray:
        """The time of each step."""
        return self.folds.histories.ds[self._actual_rows]

    @property
    def last_targets(self) -> np.ndarray:
        """The time of each fold's last actual."""
        return self.times[np.cumsum(self.n) - 1]

    def by_step(self, values: np.ndarray, model: int) -> np.ndarray:
        """Lay a model's share of the scored forecasts out by step, with NaN where it failed."""
        ok, counts = self.ok[model], self.folds.n
        laid = np.full(self.n.sum(), np.nan)
        rows = stretches((np.cumsum(counts) - counts)[self.grid[model, ok]], self.n[ok])
        laid[np.repeat(ok, self.n)] = values[rows]
        return laid

    def _of_fold(self, per_fit: np.ndarray, model: int = 0) -> np.ndarray:
        return np.repeat(per_fit[self.grid[model]], self.n)

    @cached_property
    def actuals(self) -> np.ndarray:
        return self.folds.histories.y[self._actual_rows]

    @cached_property
    def miss(self) -> np.ndarray:
        """How far the stand-in forecast is from each actual."""
        folds, y = self.folds, self.actuals
        guesses = (
            self.by_step(folds.column("yhat"), self.baseline),
            self._of_fold(folds.histories.last_value),
        )
        sizes = [*(np.abs(each - y) for each in guesses), self._of_fold(folds.per_fit("floored"))]
        return _PENALTY * np.fmax.reduce(sizes)

    def steps_of(self, point: np.ndarray) -> Steps:
        """A forecast that is sure of `point`: every bound and quantile lies there."""
        folds = self.folds

        def column(name: str) -> np.ndarray:
            if name in ("y", "sigma"):
                return self.actuals if name == "y" else self._of_fold(folds.per_fit("floored"))
            is_forecast = name in folds.forecasts.column_names
            return point if is_forecast else self._of_fold(folds.per_fit(name))

        return Steps(column, folds.levels, folds.quantiles)

    @cached_property
    def _stand_in(self) -> Steps:
        """It errs towards zero, which is the side on which percentage errors are larger."""
        return self.steps_of(self.actuals - np.copysign(self.miss, self.actuals))

    def step_losses(self, metric: Metric) -> tuple[np.ndarray, np.ndarray]:
        """The charged terms as models by steps, and which of them are the model's own."""
        with np.errstate(all="ignore"):
            terms = metric.term(self.folds.steps())
            own = np.array([self.by_step(terms, model) for model in range(len(self.grid))])
            is_own = np.isfinite(own)
            if metric.stored:  # a user's loss was charged when it was stored
                stored = self.folds.per_fit(metric.stored)[self.grid]
                return np.repeat(stored, self.n, axis=1), is_own
            if is_own.all():
                return own, is_own
            baseline = np.where(is_own[self.baseline], own[self.baseline], np.nan)
            charge = np.fmax(metric.term(self._stand_in), baseline)
        return np.where(is_own, own, np.where(np.isfinite(charge), charge, np.nan)), is_own

    def totals(self, metric: Metric) -> np.ndarray:
        """The charged terms, summed by fold, as models by folds. NaN is undefined for all."""
        totals = self.folds.totals({"": metric}, self.folds.n)[""][self.grid]
        if self.ok.all() and np.isfinite(totals).all():
            return totals
        with np.errstate(all="ignore"):
            totals = np.add.reduceat(self.step_losses(metric)[0], self.first_step, axis=1)
        return np.where(np.isfinite(totals).all(axis=0), totals, np.nan)


def sum_by(bins: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Add up each row's elements by their bins."""
    return np.array([np.bincount(bins, row, size) for row in rows], dtype=float)
