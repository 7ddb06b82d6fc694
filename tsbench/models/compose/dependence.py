"""How a pooled model's errors go together over the steps, as learnt at inner origins."""

from __future__ import annotations

import numpy as np

from tsbench.analysis.counts import count_quantiles
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.models.compose.combining import average
from tsbench.models.compose.recent import Recent, demand_rates
from tsbench.models.compose.weights import learn_weights
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, uncrossed
from tsbench.protocol.totals import running_total, spreads_of

# The mean correlation between two steps' errors, and the number of folds that this guess is worth.
_PRIOR, _SPARSE_PRIOR, _PRIOR_FOLDS = 0.5, 0.1, 10
_LARGEST_ERROR = 3  # in standard deviations; one wild fold must not decide


class Dependence:
    """The mean correlation of the errors up to each step. Arrays are folds by steps.

    A sparse series' total gets a distribution on counts, since its steps' quantiles are mostly
    zero.
    """

    def __init__(self) -> None:
        self._dense: Array | float = _PRIOR
        self._sparse: Array | float = _SPARSE_PRIOR
        self._rate_weights, self._n_folds = np.array([1.0, 1.0]), 0

    @classmethod
    def learnt(cls, steps: Forecast, recent: Recent, actuals: Array) -> Dependence:
        self, is_sparse = cls(), recent.is_sparse
        errors = (actuals - steps.yhat) / spreads_of(steps)
        self._dense = _mean_correlation(errors[~is_sparse], _PRIOR)
        self._n_folds = int(np.isfinite(errors[~is_sparse, 0]).sum())
        if (is_sparse := is_sparse & (recent.variance > 0)).any():
            spreads = np.sqrt(recent.variance[is_sparse, None])
            misses = np.cumsum(
                demand_rates(steps.yhat, recent)[:, is_sparse] - actuals[is_sparse], axis=-1
            )
            weights = learn_weights((misses / spreads).transpose(1, 0, 2), np.ones(2), "mean")
            self._rate_weights = weights.values
            errors = (actuals - average(demand_rates(steps.yhat, recent), weights.values))[
                is_sparse
            ] / spreads
            self._sparse = _mean_correlation(errors, _SPARSE_PRIOR)
        return self

    def totals(self, steps: Forecast, recent: Recent, levels: Levels) -> Forecast:
        """Return the forecasts of running totals."""
        coherence = _coherence(spreads_of(steps), self._dense)
        totals = running_total(steps, coherence, levels)
        is_counted = recent.is_sparse & np.isfinite(spreads_of(steps)[:, 0])
        rates = average(demand_rates(steps.yhat, recent), self._rate_weights)[is_counted]
        per_unit = np.where(recent.mean > 0, recent.variance / recent.mean, 1.0)[is_counted, None]
        spreads = np.sqrt(per_unit * rates)
        variances = np.cumsum(spreads, axis=1) ** 2 * _coherence(spreads, self._sparse)
        moments = np.cumsum(rates, axis=1)[:, 1:], variances[:, 1:]
        for level in totals.lower if is_counted.any() else ():
            tails, is_whole = [0.5 - level / 200, 0.5 + level / 200], recent.is_count[is_counted]
            low, high = count_quantiles(*moments, tails, is_whole[:, None])
            totals.lower[level][is_counted, 1:], totals.upper[level][is_counted, 1:] = low, high
        for bounds in (*totals.lower.values(), *totals.upper.values()):
            bounds[recent.is_count, 1:] = np.rint(bounds[recent.is_count, 1:])
        return uncrossed(totals)

    def decision(self) -> Decision:
        correlation = float(np.atleast_1d(self._dense)[-1])
        text = (
            f"in a total, two steps' errors have a mean correlation of {correlation:.2f}, from "
            f"{self._n_folds:,} folds at earlier origins"
        )
        return Decision("totals", "correlation", text, correlation)


def _coherence(spreads: Array, correlation: Array | float) -> Array:
    unrelated = np.cumsum(spreads**2, axis=1) / np.cumsum(spreads, axis=1) ** 2
    return np.asarray(correlation + (1 - correlation) * np.nan_to_num(unrelated, nan=1.0))


def _mean_correlation(errors: Array, prior: float) -> Array:
    """Return, for each step, the mean correlation of the standardised errors up to it."""
    is_seen = np.isfinite(errors)
    errors = np.where(is_seen, errors, 0)
    counts, squares = np.cumsum(is_seen, axis=1), np.cumsum(errors**2, axis=1)
    weights = np.minimum(_LARGEST_ERROR**2 * counts / squares, 1)
    products = np.nansum(weights * (np.cumsum(errors, axis=1) ** 2 - squares), axis=0)
    seen = products / np.nansum(weights * (counts - 1) * squares, axis=0)
    n_folds = np.where(np.isfinite(seen), (counts > 1).sum(axis=0), 0)
    shrunk = (n_folds * np.nan_to_num(seen) + _PRIOR_FOLDS * prior) / (n_folds + _PRIOR_FOLDS)
    return np.asarray(np.clip(shrunk, 0, 1))
