"""Estimates of the processor seconds that the default experiment takes.

They follow from the data's shape and never from a clock, so a file gets the same experiment on
every machine. The rates are rough fits to `benchmarks/default_experiment.py`.
"""

from __future__ import annotations

from collections.abc import Collection

from tsbench.analysis.seasonality import LONGEST_SEASONAL_LAG
from tsbench.defaults.shape import Shape
from tsbench.models.compose.pooled import INNER_ORIGINS

_STORING = 0.002  # a series' cheap models, with their scores and pictures
_SMOOTHING_A_POINT = 1e-5
_SARIMA, _SARIMA_A_POINT = 0.002, 5e-5
_CLASSICAL, _CLASSICAL_A_POINT = 0.008, 2e-5
_REGRESSION = 0.005
_RIDGE, _RIDGE_A_STEP = 0.03, 0.002
_BOOSTED, _BOOSTED_A_POINT, _BOOSTED_A_REGRESSOR = 0.5, 2e-6, 0.05


def backtest_seconds(
    shape: Shape, models: Collection[str], horizon: int, origins: int, sarima_history: int
) -> float:
    """Estimate the cost of a scheme with these `models`, by the names that they have by default."""
    per_series = _STORING + _SMOOTHING_A_POINT * shape.typical_length
    sarima = _SARIMA + _SARIMA_A_POINT * min(shape.typical_length, sarima_history)
    per_series += sarima * sum(name.startswith("auto SARIMA") for name in models)
    inner = INNER_ORIGINS.count(int(shape.n_series))
    members = _members_seconds(shape, horizon, has_ridge="ridge" in models)
    return origins * shape.n_series * per_series + (origins + inner) * members


def _members_seconds(shape: Shape, horizon: int, has_ridge: bool) -> float:
    """Estimate the cost of one origin's members of `AutoEnsemble`, which the rows share."""
    n_regressors = len(shape.regressors)
    window = min(shape.typical_length, max(600, 56 * shape.period))
    slowness = 2 if shape.period > LONGEST_SEASONAL_LAG else 1
    per_series = (_CLASSICAL + _CLASSICAL_A_POINT * window * slowness) * (1 - shape.sparse_share)
    if shape.data.known:
        per_series += _REGRESSION
    if has_ridge:  # it has a regression for each step, but far steps share theirs
        n_regressions = min(horizon, 40 * max(shape.period, 4))
        per_series += _RIDGE + _RIDGE_A_STEP * n_regressions * (1 + n_regressors / 3)
    boosted = _BOOSTED + _BOOSTED_A_REGRESSOR * n_regressors
    return boosted + shape.n_series * (per_series + _BOOSTED_A_POINT * shape.typical_length)
