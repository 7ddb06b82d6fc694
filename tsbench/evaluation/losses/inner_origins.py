"""Scoring models at origins inside a training window, by the metrics that score a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.evaluation.losses.metrics import Steps, all_metrics, needed_for
from tsbench.evaluation.losses.user_losses import parameters_asked
from tsbench.protocol.answers import Column
from tsbench.protocol.intervals import quantile_of
from tsbench.protocol.panel import InnerOrigin, PanelWindow


class Criterion(NamedTuple):
    """A metric's name or a user's loss, with the intervals and quantiles that it judges."""

    metric: Any
    levels: Sequence[float]
    quantiles: Sequence[float]

    def fractions(self, window: PanelWindow, scales: Sequence[Array], member: int) -> Array:
        """Return two rows: what each series adds to the numerator and the denominator of a score.

        `scales` has the series' scales at each inner origin. A series with no loss has NaN.
        """
        if callable(self.metric):
            losses = np.array([self._own(window, it, member) for it in window.inner_origins])
            return np.array([_mean(losses.T, ~np.isnan(losses.T)), np.ones(len(window))])
        metrics, name = all_metrics(self.levels, self.quantiles), self.metric
        name = "mase" if name == "owa" else name
        if metrics[name].has_units and window.facts.n_series > 1:
            name = f"scaled_{name}"

        def column(wanted: str) -> Array:
            pairs = zip(window.inner_origins, scales, strict=True)
            return np.hstack([_column(origin, member, scale, wanted) for origin, scale in pairs])

        steps, needed = Steps(column, self.levels, self.quantiles), needed_for([name], metrics)
        has_actual = ~np.isnan(steps.y)
        means = {each: _mean(metric.term(steps), has_actual) for each, metric in needed.items()}
        values = {each: metric.of_series(each, means) for each, metric in needed.items()}
        return np.array(
            np.broadcast_arrays(*metrics[name].fraction(name, values, has_actual.sum(axis=1)))
        )

    def _own(self, window: PanelWindow, origin: InnerOrigin, member: int) -> Array:
        losses, forecast = np.full(len(window), np.nan), origin.members[member]
        asked = parameters_asked(self.metric)
        for row in np.flatnonzero(~np.isnan(origin.actuals + forecast.yhat).all(axis=1)).tolist():
            cells, start = (row, ~np.isnan(origin.actuals[row])), window.offsets[row]

            def column(name: str, cells: Any = cells) -> Array:
                return np.asarray(_column(origin, member, np.ones(1), name)[cells])

            offers = {
                "history": window.y[start : start + origin.lengths[row]].copy(),
                "period": int(window.periods[row]),
                "static": {name: values[row] for name, values in window.static.items()},
                "sigma": column("sigma"),
                "quantiles": {p: column(str(Column("q", 100 * p))) for p in self.quantiles},
            }
            losses[row] = self.metric(
                column("y"), column("yhat"), **{it: offers[it] for it in asked}
            )
        return np.where(np.isfinite(losses), losses, np.nan)


def _column(origin: InnerOrigin, member: int, scale: Array, name: str) -> Array:
    """Return a column of `forecasts` or a scale, as series by steps."""
    forecast, shape = origin.members[member].paths, origin.actuals.shape
    if "scale" in name:
        return np.broadcast_to(scale[:, None], shape)
    found = {"y": origin.actuals, "yhat": forecast.yhat, "sigma": forecast.sigma}.get(name)
    if column := Column.parse(name):
        found = quantile_of(forecast, column.probability)
    return np.broadcast_to(np.nan, shape) if found is None else found


def _mean(terms: Array, is_counted: Any) -> Array:
    return np.asarray(np.sum(terms, axis=1, where=is_counted) / is_counted.sum(axis=1))
