"""The failure penalty: the loss that a model is given where it has none of its own.

It is the loss of a stand-in forecast, or the baseline's if that is worse. The stand-in misses by
twice the largest of: the baseline's error, the change since the last known value, and the series'
scale. No other model enters into it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import Metric, Steps
from tsbench.store.manifest import ExperimentRecord

_MISS_FACTOR = 2


class FailurePenalty:
    """The penalty on the fits of one group."""

    def __init__(self, folds: Folds, experiment: ExperimentRecord) -> None:
        self._folds = folds
        baseline = [entry.name for entry in experiment.models].index(experiment.baseline)
        # For each fit, the baseline's fit of the same fold.
        self.baseline_fits = np.arange(len(folds.n))
        for _, grid in folds.grids(experiment):
            self.baseline_fits[grid] = grid[baseline]

    def step_losses(self, metric: Metric, fits: Indices) -> tuple[Array, np.ndarray]:
        """Return a metric's term at each step of these fits, and whether it is a penalty.

        The term is NaN where the penalty is undefined too.
        """
        folds = self._folds
        with np.errstate(all="ignore"):
            own = metric.term(folds.steps(fits))
            is_own = np.isfinite(own)
            is_penalty = ~is_own | np.repeat(folds.failed[fits], folds.n[fits])
            if is_own.all():  # a user's loss was stored with its penalties
                return own, is_penalty
            baseline = folds.steps(self.baseline_fits[fits])
            # The stand-in errs towards zero, the side on which percentage errors are larger.
            point = baseline.y - np.copysign(_miss(baseline, folds.unchanged(fits)), baseline.y)
            stand_in = metric.term(folds.point_forecast(baseline, point))
            penalty = np.fmax(stand_in, _finite_or_nan(metric.term(baseline)))
        return np.where(is_own, own, _finite_or_nan(penalty)), is_penalty

    def fold_loss(self, fit: int, loss_of: Callable[[Array], float], baseline_loss: float) -> float:
        """Return the penalty in a user's loss, which `loss_of` gives for a forecast of the fold.

        Such a loss may be lopsided, so the stand-in errs both ways.
        """
        baseline = self._folds.steps(self.baseline_fits[[fit]])
        miss = np.nan_to_num(_miss(baseline, self._folds.unchanged(np.array([fit]))))
        losses = [baseline_loss, loss_of(baseline.y - miss), loss_of(baseline.y + miss)]
        return float(np.fmax.reduce(losses))


def _miss(baseline: Steps, unchanged: Array) -> Array:
    """Return how far the stand-in forecast is from each actual."""
    baseline_error = np.abs(baseline.column("yhat") - baseline.y)
    change = np.abs(unchanged - baseline.y)
    largest = np.fmax(np.fmax(baseline_error, change), baseline.column("floored_scale"))
    return np.asarray(_MISS_FACTOR * largest)


def _finite_or_nan(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)
