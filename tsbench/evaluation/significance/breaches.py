"""Whether actuals fall beyond a one-step bound as often, and as independently, as it claims."""

from __future__ import annotations

import numpy as np
from scipy import special


def _loglik(counts: np.ndarray) -> float:
    """Of outcomes counted so, at their own frequencies."""
    return float(special.xlogy(counts, counts / max(counts.sum(), 1)).sum())


def kupiec(breaches: np.ndarray, rate: float) -> tuple[float, float]:
    """The likelihood ratio and p-value for the null that breaches come at this rate."""
    counts = np.bincount(breaches, minlength=2)
    statistic = max(0.0, 2 * (_loglik(counts) - float(counts @ np.log([1 - rate, rate]))))
    return statistic, float(special.chdtrc(1, statistic))


def christoffersen(breaches: np.ndarray) -> tuple[float, float]:
    """The same for the null that one breach makes the next no more or less likely."""
    moves = np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4).reshape(2, 2)
    statistic = max(0.0, 2 * (_loglik(moves[0]) + _loglik(moves[1]) - _loglik(moves.sum(axis=0))))
    return statistic, float(special.chdtrc(1, statistic))
