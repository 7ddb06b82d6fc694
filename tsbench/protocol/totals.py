"""The distribution of a running total, from those of its steps and how their errors go together.

Arrays have the steps along their last axis. `coherence` is, at each step, the variance of the total
so far over what it would be if all its errors moved as one: 1 at the first step, and 1 / k after k
unrelated errors of one size.
"""

from __future__ import annotations

import numpy as np

from tsbench.core.arrays import Array
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, multiplier

MAIN_LEVEL = 80


def levels_for_totals(levels: Levels) -> Levels:
    """Return the levels that the steps must have, to give a total these `levels`."""
    return tuple(sorted({*levels, 0, MAIN_LEVEL})) if levels else ()


def spreads_of(steps: Forecast) -> Array:
    """Return each step's standard deviation, or what stands for it in the nearest interval."""
    spreads = np.full(steps.yhat.shape, np.nan) if steps.sigma is None else steps.sigma
    for level in sorted(filter(None, steps.lower), key=lambda each: abs(each - MAIN_LEVEL)):
        width = (steps.upper[level] - steps.lower[level]) / (2 * multiplier(level))
        spreads = np.where(np.isnan(spreads), width, spreads)
    return spreads


@np.errstate(all="ignore")
def coherence_of(psi_weights: Array, spreads: Array) -> Array:
    """Return the coherence of one series' errors, which are moving averages of unrelated shocks."""
    sizes = spreads / np.sqrt(np.cumsum(psi_weights**2))
    if np.ptp(sizes) <= 1e-12 * sizes[0]:  # a linear model
        variances = sizes[0] ** 2 * np.cumsum(np.cumsum(psi_weights) ** 2)
    else:
        loadings, variances = np.zeros((2, len(spreads)))  # of the total, on each shock
        for step, size in enumerate(sizes.tolist()):
            loadings[: step + 1] += size * psi_weights[step::-1]
            variances[step] = loadings @ loadings
    return np.nan_to_num(variances / np.cumsum(spreads) ** 2, nan=1.0)


@np.errstate(all="ignore")
def psi_weights_of(spreads: Array) -> Array:
    """Return the positive psi weights under which intervals would widen like these."""
    variances = np.fmax.accumulate(spreads**2)
    return np.append(1.0, np.nan_to_num(np.sqrt(np.diff(variances) / variances[0]), posinf=0))


@np.errstate(all="ignore")
def running_total(steps: Forecast, coherence: Array, levels: Levels) -> Forecast:
    """Return the forecast of the totals, with the steps joined by a normal copula.

    Each step is taken as `median + a * z + b * z**2` of a normal `z`, through its own bounds, and
    so is the total, with the same first three moments. That is exact for normal errors.
    """
    yhat = np.cumsum(steps.yhat, axis=-1)
    sigma = None if steps.sigma is None else np.cumsum(steps.sigma, axis=-1) * np.sqrt(coherence)
    median = steps.lower.get(0, steps.yhat)
    median = np.where(np.isnan(median), steps.yhat, median)

    def coefficients(level: float) -> tuple[Array, Array]:
        low, high, z = steps.lower[level], steps.upper[level], multiplier(level)
        linear, square = (high - low) / (2 * z), ((high + low) / 2 - median) / z**2
        return np.cumsum(linear, axis=-1), np.cumsum(square, axis=-1)

    # As errors cancel, the total grows more symmetric, and its median nears its mean.
    skew = np.nan_to_num(coefficients(MAIN_LEVEL)[1]) if MAIN_LEVEL in steps.lower else 0.0
    centre = np.cumsum(median, axis=-1) + skew * (1 - coherence)
    lower, upper = {}, {}
    for level in (each for each in levels if each in steps.lower):
        if not level:
            lower[level] = upper[level] = np.where(np.isnan(steps.lower[0]), np.nan, centre)
            continue
        z, (linear, square) = multiplier(level), coefficients(level)
        width = z * np.sqrt(coherence * (linear**2 + 2 * square**2 * np.fmax(1 - coherence, 0)))
        middle = centre + coherence * square * z**2
        lower[level], upper[level] = middle - width, middle + width
    return _within_support(Forecast(yhat, lower, upper, sigma, steps.notes), steps)


def _within_support(totals: Forecast, steps: Forecast) -> Forecast:
    """Keep the first step as it was given, and a total of bounds that are not negative likewise."""
    for level in totals.lower:
        is_positive = np.logical_and.accumulate(steps.lower[level] >= 0, axis=-1)
        for total, own in ((totals.lower, steps.lower), (totals.upper, steps.upper)):
            total[level][is_positive & (total[level] < 0)] = 0
            total[level][..., 0] = own[level][..., 0]
    return totals
