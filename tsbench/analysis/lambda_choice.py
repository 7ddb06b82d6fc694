"""Whether an identification takes the log, the square root or neither."""

import math
import statistics
from collections.abc import Mapping

import numpy as np

from tsbench.analysis.boxcox import RangeMean, boxcox
from tsbench.analysis.trial_model import TrialModel
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError

_RUNGS = (1.0, 0.5, 0.0)


def round_lambda(
    y: Array,
    period: int,
    ladder: list[RangeMean],
    rules: Mapping[str, float],
    regressors: Mapping[str, Array],
) -> tuple[float, Decision]:
    """The rules always name some lambda, so a transform of the positive `y` also needs a test."""
    raw = next((rung for rung in ladder if rung.boxcox_lambda == 1), None)
    if raw is None:
        reason = "the series has too few cycles, or too little variation, to judge"
        return 1.0, Decision("boxcox_lambda", "range-mean", reason)
    if regressors:  # a promotion lifts both the range and the mean of its cycle
        return _by_likelihood(y, TrialModel.of(y, period, regressors))
    lam, reason = 1.0, "the range does not grow significantly with the level"
    if raw.slope > 0 and raw.p_value < 0.05:
        middle = statistics.median(rules.values())
        lam = min(_RUNGS, key=lambda rung: abs(rung - middle))
        reason = (
            f"the range grows with the level, and of 0, 0.5 and 1, lambda = {lam:g} is nearest "
            f"to the three rules' median, {middle:.2f}"
        )
    return lam, Decision("boxcox_lambda", "range-mean", reason, raw.slope, raw.p_value)


def _by_likelihood(y: Array, model: TrialModel) -> tuple[float, Decision]:
    """Box and Cox's (1964) likelihood-ratio test of lambda = 1, in a model with the regressors."""
    # The likelihood leaves out the first values; with this unit, the rest have a Jacobian of 1.
    present, lost = y[~np.isnan(y)], 1 + model.period * model.orders.seasonal_q
    relative = y / math.exp(np.log(present[lost:] if len(present) > lost else present).mean())
    try:
        logliks = {lam: model.fit(boxcox(relative, lam)).loglik for lam in _RUNGS}
    except FitError:
        return 1.0, Decision("boxcox_lambda", "likelihood", "the series is too short to judge")
    if exact := [lam for lam in _RUNGS if math.isnan(logliks[lam])]:
        return exact[0], Decision("boxcox_lambda", "likelihood", "the regression then fits exactly")
    best = max(_RUNGS, key=logliks.__getitem__)
    statistic = 2 * (logliks[best] - logliks[1.0])
    p_value = math.erfc(math.sqrt(statistic / 2))
    lam, reason = 1.0, "with the regressors, no transform fits significantly better"
    if p_value < 0.05:
        lam, reason = best, f"with the regressors, of 0, 0.5 and 1, lambda = {best:g} is likeliest"
    return lam, Decision("boxcox_lambda", "likelihood", reason, statistic, p_value)
