"""The runs beyond the data's end: the forecast itself, and those that explain or simulate it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from tsbench.api.effects import effects_of
from tsbench.api.paths import simulate_paths
from tsbench.data.futures import at_reference
from tsbench.errors import InputError, RunError
from tsbench.experiment import Experiment, changed
from tsbench.limits import MOST_FUTURE_ROWS
from tsbench.models.base import walk
from tsbench.models.compose.reconciled import Reconciled
from tsbench.protocol.paths import GRID
from tsbench.runner.plan.folds import Future
from tsbench.store.folder import RunFolder
from tsbench.store.future import FutureForecasts


class Futures:
    """Forecasts an experiment's `folds` through `run`. `scratch` lists the other runs."""

    def __init__(
        self, run: Callable[..., RunFolder], experiment: Experiment, folds: Future
    ) -> None:
        self._run, self._experiment, self._folds = run, experiment, folds
        self.scratch: list[RunFolder] = []

    def forecast(self, substitutes: Sequence[str]) -> FutureForecasts:
        """Forecast every series. One whose model fails gets each of the `substitutes` in turn."""
        future = FutureForecasts([self._run(self._experiment, future=self._folds)])
        for substitute in substitutes:
            failed = {
                each["unique_id"]: substitute
                for each in future.failures()
                if each["model"] != substitute and each["status"] != "skipped"
            }
            if failed:
                folds = replace(self._folds, default=None, models=failed)
                future = FutureForecasts(
                    [*future.folders, self._run(self._experiment, future=folds)]
                )
        return future

    def regressors_read(self, future: FutureForecasts) -> list[str]:
        """Return the known regressors that the models of these forecasts read."""
        models = (self._experiment.models[name] for name in future.summary.models)
        read = [part.tags.regressors for model in models for part in walk(model)]
        known = self._experiment.data.known
        return [name for name in known if any(it is None or name in it for it in read)]

    def explained(self, future: FutureForecasts) -> FutureForecasts:
        """Return the forecasts with their base and effects."""

        def referenced(names: Collection[str]) -> FutureForecasts:
            data = at_reference(self._experiment.data, names, self._folds.span)
            return self._again(future, data=data)

        known, read = list(self._experiment.data.known), self.regressors_read(future)
        return FutureForecasts(future.folders, effects_of(future, known, read, referenced))

    def paths(self, future: FutureForecasts, count: int) -> pa.Table:
        """Return `count` simulated futures of each series."""
        if not future.summary.rows:
            raise RunError("no final fit succeeded, so there is nothing to simulate")
        if count * future.summary.rows > MOST_FUTURE_ROWS:
            raise InputError(
                f"{count:,} paths make {count * future.summary.rows:,} rows, and the limit is "
                f"{MOST_FUTURE_ROWS:,}; ask for fewer"
            )
        steps, totals = (self._again(future, quantiles=GRID, cumulative=it) for it in (False, True))
        experiment = self._experiment
        parts = (part for name in future.summary.models for part in walk(experiment.models[name]))
        adds_up = experiment.hierarchy is not None and any(
            isinstance(it, Reconciled) for it in parts
        )
        return simulate_paths(
            steps, totals, count, adds_up=adds_up, cumulative=experiment.cumulative
        )

    def _again(self, future: FutureForecasts, **changes: Any) -> FutureForecasts:
        """Forecast each series by the same model, with other fields in the experiment."""
        folds = replace(self._folds, default=None, models=future.models_by_series())
        self.scratch.append(self._run(changed(self._experiment, **changes), future=folds))
        return FutureForecasts(self.scratch[-1:])
