"""Forecasts as the columns of the `forecasts` table."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tsbench.core.arrays import Array, ranges
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import level_of
from tsbench.runner.plan.folds import GAP, HORIZON, FoldRows
from tsbench.runner.plan.job import Job
from tsbench.store.schemas import bound_columns, quantile_column


def forecast_columns(job: Job, forecasts: Sequence[Forecast], folds: FoldRows) -> dict[str, Array]:
    """Join forecasts that cover the folds end to end, and drop the steps in each fold's gap."""
    steps = folds[:, GAP] + folds[:, HORIZON]
    scored = (
        ranges(steps.cumsum() - folds[:, HORIZON], folds[:, HORIZON])
        if folds[:, GAP].any()
        else slice(None)
    )

    def joined(pick: Callable[[Forecast], Array | None]) -> Array:
        picked = list(map(pick, forecasts))
        if all(path is None for path in picked):
            return np.full(folds[:, HORIZON].sum(), np.nan)
        paths = [
            np.full(len(each.yhat), np.nan) if path is None else path
            for each, path in zip(forecasts, picked, strict=True)
        ]
        return (paths[0] if len(paths) == 1 else np.concatenate(paths))[scored]

    def bound(signed_level: float) -> Array:
        side = "lower" if signed_level <= 0 else "upper"
        return joined(lambda each: getattr(each, side).get(abs(signed_level)))

    names = signed_levels(job)
    bounds = {level: bound(level) for level in sorted(set(names.values()))}
    if job.quantiles:
        bounds = dict(zip(bounds, _uncrossed(np.array(list(bounds.values()))), strict=True))
    columns = {"yhat": joined(lambda each: each.yhat), "sigma": joined(lambda each: each.sigma)}
    return columns | {name: bounds[level] for name, level in names.items()}


def signed_levels(job: Job) -> dict[str, float]:
    """Return the level of each bound's or quantile's column, negative for a lower bound."""
    names = {
        name: sign * level
        for level in job.levels
        for sign, name in zip((-1, 1), bound_columns(level), strict=True)
    }
    return names | {quantile_column(q): level_of(q) * (1 if q > 0.5 else -1) for q in job.quantiles}


def _uncrossed(quantiles: Array) -> Array:
    """Sort each step's quantiles, leaving those that are missing in their places."""
    by_step, ordered = quantiles.T.copy(), np.sort(quantiles.T)
    by_step[~np.isnan(by_step)] = ordered[~np.isnan(ordered)]
    return by_step.T
