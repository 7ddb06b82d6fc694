"""Combining several models' forecasts: the arithmetic of every ensemble, local or pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tsbench.core.arrays import Array
from tsbench.protocol.forecast import Forecast

_TRIMMED = 0.1  # of the weight, at each end


def left_out(member: str, reason: str) -> str:
    """Return the note on a member that failed."""
    return f"the member {member} failed and is left out: {reason}"


def average(values: Array, weights: Array | None) -> Array:
    """Average over the first axis, the members, leaving out NaN. Without weights, take the median.

    `weights[i]` is broadcast against `values[i]`.
    """
    if weights is None:
        return _median(values)
    reference = np.fmax.reduce(values)  # so that members who agree give exactly that
    total, share = np.zeros_like(reference), np.zeros_like(reference)
    with np.errstate(invalid="ignore"):
        for member, weight in zip(values, weights, strict=True):
            offsets = np.where(member == reference, 0.0, member - reference)
            is_absent = np.isnan(member)
            total += np.where(is_absent, 0.0, weight * offsets)
            share += np.where(is_absent, 0.0, weight)
        mean: Array = np.where(np.isinf(reference), reference, reference + total / share)
    return mean


def _median(values: Array) -> Array:
    ordered, counts = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)[None]
    low = np.take_along_axis(ordered, (counts - 1) // 2, axis=0)
    high = np.take_along_axis(ordered, counts // 2, axis=0)
    middle: Array = (low + high)[0] / 2
    return middle


def trimmed_mean(values: Array, weights: Array) -> Array:
    """Return the weighted mean over the first axis, without the weight at its two ends."""
    order = np.argsort(values, axis=0)
    values = np.take_along_axis(values, order, axis=0)
    weights = np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=0)
    tops = np.cumsum(np.where(np.isnan(values), 0, weights), axis=0)
    inside = np.clip(tops / tops[-1], _TRIMMED, 1 - _TRIMMED)
    return average(values, np.diff(inside, axis=0, prepend=_TRIMMED))


def combine(forecasts: Sequence[Forecast], weights: Array | None) -> Forecast:
    """Return the `average` of forecasts whose arrays have one shape, with NaN for what is absent.

    Bounds are combined by their distances from each member's own forecast, so that a member without
    intervals still moves them. There is a `sigma` where every member that forecast has one.
    """
    points = np.array([each.yhat for each in forecasts])
    yhat, absent = average(points, weights), np.full(points.shape[1:], np.nan)

    def bounds(sides: Sequence[Mapping[float, Array]]) -> dict[float, Array]:
        levels = sorted({level for side in sides for level in side})
        if not levels:
            return {}
        by_level = np.array([[side.get(level, absent) for level in levels] for side in sides])
        return dict(zip(levels, yhat + average(by_level - points[:, None], weights), strict=True))

    sigmas = np.array([absent if each.sigma is None else each.sigma for each in forecasts])
    lacks_sigma = (np.isnan(sigmas) & ~np.isnan(points)).any(axis=0)
    sigma = None if lacks_sigma.all() else np.where(lacks_sigma, np.nan, average(sigmas, weights))
    lower = bounds([each.lower for each in forecasts])
    upper = bounds([each.upper for each in forecasts])
    return Forecast(yhat, lower, upper, sigma)


def combine_errors(errors: Sequence[Array], weights: Array | None) -> Array:
    """Combine members' one-step errors, which end at the same time, as far back as all reach."""
    count = min(map(len, errors))
    table = np.array([each[len(each) - count :] for each in errors])
    return np.where(np.isnan(table).any(axis=0), np.nan, average(table, weights))
