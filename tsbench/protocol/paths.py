"""Drawing paths whose steps have given quantiles."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from tsbench.core.arrays import Array

_TAILS = (0.0001, 0.001, 0.005, 0.025)
# The quantiles that stand for a whole distribution.
GRID = tuple(
    sorted({*_TAILS, *(n / 100 for n in range(1, 100)), *(round(1 - p, 8) for p in _TAILS)})
)
_SCORES = np.array([NormalDist().inv_cdf(each) for each in GRID])


def variances_of(quantiles: Array) -> Array:
    """Return the variance of each distribution, whose quantiles on the `GRID` are the last axis."""
    weights = np.diff([0, *np.convolve(GRID, [0.5, 0.5], "valid"), 1])
    deviations = quantiles - (quantiles @ weights)[..., None]
    return np.asarray(deviations**2 @ weights / (_SCORES**2 @ weights))


def with_quantiles(scores: Array, quantiles: Array, rng: np.random.Generator) -> Array:
    """Turn `scores`, paths by steps, into values in the same order with these `quantiles`.

    `quantiles` is steps by the `GRID`. A step's values are spread evenly over its distribution, and
    are whole numbers if all the quantiles are.
    """
    from scipy.special import ndtri

    ranks = scores.argsort(axis=0).argsort(axis=0)
    even = ndtri((ranks + rng.random(scores.shape)) / len(scores))
    values = np.column_stack(
        [np.interp(column, _SCORES, own) for column, own in zip(even.T, quantiles, strict=True)]
    )
    return np.rint(values) + 0.0 if (quantiles % 1 == 0).all() else values


def moving_average(shocks: Array, psi_weights: Array) -> Array:
    """Return the errors that these `shocks`, paths by steps, lead to."""
    errors = np.zeros_like(shocks)
    for lag in np.flatnonzero(psi_weights).tolist():
        errors[:, lag:] += psi_weights[lag] * shocks[:, : shocks.shape[1] - lag]
    return errors


def chained(shocks: Array, spreads: Array, total_variances: Array) -> Array:
    """Correlate each step with the one before, so that running totals have the given variances.

    `shocks` and the result are standard normal, and paths by steps.
    """
    scores, variance = shocks.copy(), spreads[0] ** 2
    covariance = spreads[0]  # of the total so far with its last score
    for step in range(1, len(spreads)):
        spread, carried = spreads[step], 2 * spreads[step] * covariance
        needed = total_variances[step] - variance - spread**2
        correlation = float(np.clip(needed / carried, -1, 1)) if carried else 0.0
        scores[:, step] *= np.sqrt(1 - correlation**2)
        scores[:, step] += correlation * scores[:, step - 1]
        variance += spread**2 + correlation * carried
        covariance = correlation * covariance + spread
    return scores
