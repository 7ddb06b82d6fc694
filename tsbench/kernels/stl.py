"""Seasonal-trend decomposition by loess (Cleveland, Cleveland, McRae and Terpenning 1990).

The settings are those of R's `stl`: a locally constant season, two passes, no robustness weights,
and each smoother evaluated at every tenth of its span with straight lines between.
"""

from typing import Any

import numpy as np

from tsbench.kernels.compiler import INT, OUT_VECTOR, in_place, kernel


@in_place
def _local_fit(values: Any, n: int, at: int, span: int, linear: bool) -> float:
    """Loess with tricube weights at one position, which may lie just outside the data."""
    left = max(0, min(at - span // 2, n - span))
    right = min(n, left + span)
    reach = max(at - left, right - 1 - at) + max(0, span - n) // 2
    total = moment = spread = mean = slope = 0.0
    for j in range(left, right):
        distance = abs(j - at) / reach
        if distance <= 0.999:
            weight = 1 - distance * distance * distance
            weight *= weight * weight
            total += weight
            moment += weight * (j - at)
            spread += weight * (j - at) * (j - at)
            mean += weight * values[j]
            slope += weight * (j - at) * values[j]
    centre, mean = moment / total, mean / total
    variance = spread / total - centre * centre
    if linear and variance > (0.001 * (n - 1)) ** 2:
        return mean - centre * (slope / total - centre * mean) / variance
    return mean


@in_place
def _loess(values: Any, n: int, span: int, linear: bool, smooth: Any) -> None:
    jump = (span + 9) // 10
    at: Any = np.int64(0)  # a literal would compile `_local_fit` twice
    smooth[0] = _local_fit(values, n, at, span, linear)
    while at < n - 1:
        ahead = min(at + jump, n - 1)
        smooth[ahead] = _local_fit(values, n, ahead, span, linear)
        for j in range(at + 1, ahead):
            smooth[j] = smooth[at] + (smooth[ahead] - smooth[at]) * (j - at) / (ahead - at)
        at = ahead


@in_place
def _moving_average(values: Any, n: int, width: int) -> int:
    """In place; returns the shorter length."""
    total = 0.0
    for j in range(width - 1):
        total += values[j]
    for j in range(n - width + 1):
        total += values[j + width - 1]
        leaving, values[j] = values[j], total / width
        total -= leaving
    return n - width + 1


@kernel(OUT_VECTOR, INT, INT)
def decompose(y: Any, period: int, seasonal_span: int) -> tuple[Any, Any]:
    """The trend and the season of at least two cycles. `seasonal_span` is odd, in cycles."""
    n = len(y)
    trend_span = np.int64(np.ceil(1.5 * period / (1 - 1.5 / seasonal_span))) | 1
    linear, constant = np.bool_(True), np.bool_(False)
    trend, season, cycle = np.zeros(n), np.zeros(n), np.zeros(n + 2 * period)
    work, smooth = np.zeros(n + 2 * period), np.zeros(n)
    for _ in range(2):
        for phase in range(period):  # smooth each subseries, and extend it by one at both ends
            count = (n - phase - 1) // period + 1
            for i in range(count):
                work[i] = y[phase + i * period] - trend[phase + i * period]
            _loess(work, count, seasonal_span, constant, smooth)
            for i in range(-1, count + 1):
                cycle[phase + (i + 1) * period] = (
                    smooth[i]
                    if 0 <= i < count
                    else _local_fit(work, count, i, seasonal_span, constant)
                )
        for t in range(len(cycle)):  # take the low frequencies out of the season
            work[t] = cycle[t]
        length = len(cycle)
        for width in (period, period, np.int64(3)):
            length = _moving_average(work, length, width)
        _loess(work, n, period | 1, linear, smooth)
        for t in range(n):
            season[t] = cycle[t + period] - smooth[t]
            work[t] = y[t] - season[t]
        _loess(work, n, trend_span, linear, trend)
    return trend, season
