"""Rates of intermittent demand, and quantiles of counts.

Each method fills `path`, in which path[t] forecasts y[t] and the last item forecasts the future.
"""

from typing import Any

import numpy as np

from tsbench.kernels.compiler import INT, INTEGERS, VECTOR, inner, kernel

CROSTON, SBA, TSB, ADIDA, IMAPA = range(5)
_LEAST_ALPHA, _MOST_ALPHA = 0.1, 0.3  # statsforecast's bounds for aggregated demand
_MEMORY = 30  # the variance comes from the errors back to this many demands ago
_MOST_MEAN, _MOST_COUNT = 100, 2000  # beyond these, summing a count's probabilities is too slow


@inner
def _croston(y: Any, alpha: float, factor: float, path: Any) -> None:
    size = interval = rate = 0.0
    last = -1
    for t in range(len(y)):
        path[t] = rate
        if y[t] > 0:
            weight = alpha if last >= 0 else 1.0
            size += weight * (y[t] - size)
            interval += weight * (t - last - interval)
            rate, last = factor * size / interval, t
    path[len(y)] = rate


@inner
def _tsb(y: Any, alpha: float, beta: float, path: Any) -> None:
    size, chance = 0.0, 1.0 if y[0] > 0 else 0.0
    for t in range(len(y)):
        path[t] = chance * size
        chance *= 1 - beta
        if y[t] > 0:
            size += (alpha if size else 1.0) * (y[t] - size)
            chance += beta
    path[len(y)] = chance * size


@inner
def _squares(x: Any, one: float, other: float) -> tuple[float, float, float, float]:
    """Exponential smoothing's squared errors, and half their slope, at two values of alpha."""
    level = level2 = x[0]
    change = change2 = total = total2 = slope = slope2 = 0.0
    for value in x[1:]:
        error, error2 = value - level, value - level2
        total, total2 = total + error * error, total2 + error2 * error2
        slope, slope2 = slope - error * change, slope2 - error2 * change2
        change, change2 = (1 - one) * change + error, (1 - other) * change2 + error2
        level, level2 = (1 - one) * level + one * value, (1 - other) * level2 + other * value
    return total, slope, total2, slope2


@inner
def _best_alpha(x: Any) -> float:
    low, high = _LEAST_ALPHA, _MOST_ALPHA
    # One step of golden section, so that of two minima the same one is found as by that search.
    left, right = low + 0.381966 * (high - low), low + 0.618034 * (high - low)
    at_left, _, at_right, _ = _squares(x, left, right)
    if abs(at_left - at_right) <= 1e-13 * at_left:  # too few sums to tell
        return (low + high) / 2
    low, high = (low, right) if at_left < at_right else (left, high)
    _, at_low, _, at_high = _squares(x, low, high)
    if at_left < at_right and at_low >= 0:
        return low
    if at_left > at_right and at_high <= 0:
        return high
    alpha = (low + high) / 2
    for _ in range(50):  # Newton's method, kept inside the bracket
        _, slope, _, beside = _squares(x, alpha, alpha + 1e-6)
        low, high = (alpha, high) if slope < 0 else (low, alpha)
        step = 1e-6 * slope / (slope - beside)
        if abs(step) < 1e-6:
            return alpha + step
        alpha = alpha + step if low < alpha + step < high else (low + high) / 2
    return alpha


@inner
def _aggregated(y: Any, longest: int, alphas: Any, path: Any) -> None:
    """Average the smoothed sums over the last `len(alphas)` bucket sizes up to `longest`.

    Buckets end at the last point. An alpha that is NaN is estimated, and written back.
    """
    n = len(y)
    totals, sums = np.empty(n + 1), np.empty(n)
    total = totals[0] = path[n] = 0.0
    for t in range(n):
        total += y[t]
        totals[t + 1], path[t] = total, 0.0
    for i in range(len(alphas)):
        size = longest - len(alphas) + 1 + i
        count, spare = divmod(n, size)
        for j in range(count):
            sums[j] = totals[spare + (j + 1) * size] - totals[spare + j * size]
        if np.isnan(alphas[i]):
            alphas[i] = _best_alpha(sums[:count])
        level, share = 0.0, 1 / (size * len(alphas))
        for j in range(count):
            change = (alphas[i] if j else 1.0) * (sums[j] - level)
            level += change
            path[spare + (j + 1) * size] += share * change
    total = 0.0
    for t in range(n + 1):
        total += path[t]
        path[t] = max(total, 0.0)


@inner
def _mean_interval(y: Any) -> int:
    count, last = 0, len(y)
    for value in y:
        count += value > 0
    while last and y[last - 1] <= 0:
        last -= 1
    return int(np.rint(last / count)) if count else 1


@inner
def _fill(y: Any, method: int, constants: Any, bucket: int, path: Any) -> Any:
    """Fill `path`. A `bucket` of 0 has it and the alphas estimated. Returns both, as used."""
    used = constants.copy()
    if method == TSB:
        _tsb(y, used[0], used[1], path)
    elif method < TSB:
        _croston(y, used[0], 1 - used[0] / 2 if method == SBA else 1.0, path)
    else:
        if not bucket:
            bucket = _mean_interval(y)
            used = np.full(bucket if method == IMAPA else 1, np.nan)
        _aggregated(y, bucket, used, path)
    return used, bucket


@inner
def _recent_moments(y: Any, path: Any) -> tuple[float, float]:
    """The mean of recent demand, and its mean squared one-step error."""
    squares = demand = 0.0
    count, t = 0, len(y) - 1
    while t and count < _MEMORY:
        squares, demand = squares + (y[t] - path[t]) ** 2, demand + y[t]
        count += y[t] > 0
        t -= 1
    return (demand + y[t]) / (len(y) - t), squares / (len(y) - 1 - t)


@kernel(VECTOR, INT, VECTOR, INT)
def demand_path(y: Any, method: int, constants: Any, bucket: int) -> Any:
    """One window's path, its constants and bucket as in `_fill`, and its recent moments."""
    path = np.empty(len(y) + 1)
    used, bucket = _fill(y, method, constants, bucket, path)
    return path, used, bucket, _recent_moments(y, path)


@kernel(VECTOR, INTEGERS, INTEGERS, INT, VECTOR)
def demand_rates(y: Any, starts: Any, stops: Any, method: int, constants: Any) -> Any:
    """Rows of each window's rate, bucket, last constant, recent moments, and 1 if it is of counts.

    They are NaN for a window that has a gap or a negative value, or is nearly constant.
    """
    table, path = np.full((6, len(starts)), np.nan), np.empty(len(y) + 1)
    for i in range(len(starts)):
        window = y[starts[i] : stops[i]]
        unusable = fractional = varied = 0
        for t in range(len(window)):
            value = window[t]
            unusable += not value >= 0
            fractional += value != np.floor(value)
            varied += abs(value - window[0]) > 1e-11 * window[0]
        if varied and not unusable:
            used, table[1, i] = _fill(window, method, constants, 0, path)
            table[0, i], table[2, i], table[5, i] = path[len(window)], used[-1], not fractional
            table[3, i], table[4, i] = _recent_moments(window, path)
    return table


@kernel(VECTOR, VECTOR, VECTOR)
def small_count_quantiles(means: Any, variances: Any, probabilities: Any) -> Any:
    """A row for each of the increasing `probabilities`; NaN where the count is too large.

    The negative binomial, Poisson and binomial all have P(k + 1) = P(k) (a + b k) / (k + 1).
    """
    quantiles = np.full((len(probabilities), len(means)), np.nan)
    for i in range(len(means)):
        mean, ratio = means[i], variances[i] / means[i]
        if not (0 < mean <= _MOST_MEAN and ratio > 0):
            continue
        if ratio < 1 - 1e-9:
            ratio = 1 - mean / np.ceil(mean / (1 - ratio) - 1e-9)  # a whole number of trials
        a, b = mean / ratio, 1 - 1 / ratio
        mass = np.exp(-mean * (np.log(ratio) / (ratio - 1) if ratio != 1 else 1.0))
        total, count = mass, 0
        for j in range(len(probabilities)):
            while total < probabilities[j] - 1e-12 and count < _MOST_COUNT and mass > 0:
                mass *= (a + b * count) / (count + 1)
                total, count = total + mass, count + 1
            if total >= probabilities[j] - 1e-12:
                quantiles[j, i] = count
    return quantiles
