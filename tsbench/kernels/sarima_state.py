"""A SARIMA process with given coefficients: taking in observations, and forecasting.

`phi` and `theta` are the multiplied-out polynomials, padded with zeros to one length r > q.
`delta` is the differencing, as in sarima_gaps.py. Variances are in units of sigma^2.
"""

from typing import Any

import numpy as np

from tsbench.kernels.arma import apply_ar, autocovariances
from tsbench.kernels.chandrasekhar import run_filter, start_filter
from tsbench.kernels.compiler import INT, OUT_MATRIX, VECTOR, inner, kernel
from tsbench.kernels.lanes import LaneArray, as_lanes, first, first_lane, lane_array, to_lanes


@inner
def _vectors(memory: Any, r: int) -> tuple[LaneArray, LaneArray, LaneArray]:
    """Chandrasekhar's state, gain and change. Row 0 of the memory is F."""
    return (
        as_lanes(memory[1 : r + 2]),
        as_lanes(memory[r + 2 : 2 * r + 3]),
        as_lanes(memory[2 * r + 3 :]),
    )


@kernel(VECTOR, VECTOR, INT, INT)
def start(phi: Any, theta: Any, p: int, q: int) -> Any:
    """The memory of a filter that has seen nothing."""
    r = len(phi)
    ar, ma = to_lanes(phi, r + 1), to_lanes(theta, r + 1)
    covariance, memory = lane_array(r + 1), lane_array(3 * r + 4)
    autocovariances(ar, p, ma, q, r, lane_array(r + 1), lane_array(2 * r + 1), covariance)
    state, gain, change = _vectors(memory.array, r)
    start_filter(ar, p, covariance, r, state, gain, change)
    memory[0] = covariance[0]
    return memory.array


@kernel(VECTOR, INT, VECTOR, VECTOR, OUT_MATRIX)
def take_in(values: Any, new: int, phi: Any, delta: Any, memory: Any) -> tuple[Any, Any]:
    """Innovations and variances of the last `new` values, which have no gaps; updates `memory`.

    The values before them are the whole past, or at least its last `len(phi) + len(delta)`.
    """
    r, lags = len(phi), len(delta)
    n = len(values) - lags
    differenced, filtered, variances = lane_array(len(values)), lane_array(n), lane_array(n)
    apply_ar(to_lanes(delta, lags), lags, to_lanes(values, len(values)), len(values), differenced)
    apply_ar(to_lanes(phi, r), r, as_lanes(differenced.array[lags:]), n, filtered)
    state, gain, change = _vectors(memory, r)
    head = as_lanes(memory)
    head[0] = run_filter(filtered, n - new, n, r, head[0], state, gain, change, variances)
    return first_lane(filtered, n)[n - new :], first_lane(variances, n)[n - new :]


@inner
def _integrate(values: Any, begin: int, stop: int, weights: Any) -> None:
    """values / (1 - weights(B)) in place, from `begin` on."""
    lags, count = np.zeros(len(weights), np.int64), 0
    for j in range(len(weights)):
        if weights[j] != 0:
            lags[count] = j + 1
            count += 1
    for t in range(begin, stop):
        for i in range(count):
            if lags[i] <= t:
                values[t] += weights[lags[i] - 1] * values[t - lags[i]]


@kernel(VECTOR, INT, VECTOR, VECTOR, OUT_MATRIX)
def forecast(past: Any, horizon: int, phi: Any, delta: Any, memory: Any) -> tuple[Any, Any]:
    """Forecasts and their exact variances after `take_in`; uses up `memory`."""
    r, lags, n = len(phi), len(delta), len(past)
    state, gain, change = _vectors(memory, r)
    differenced, path = np.zeros(n - lags + horizon), np.zeros(n + horizon)
    for t in range(n):
        path[t] = past[t]
        if t >= lags:
            differenced[t - lags] = past[t]
            for j in range(lags):
                differenced[t - lags] -= delta[j] * past[t - 1 - j]
    for h in range(min(horizon, r)):
        differenced[n - lags + h] = first(state[h])
    _integrate(differenced, n - lags, n - lags + horizon, phi)
    for h in range(horizon):
        path[n + h] = differenced[n - lags + h]
    _integrate(path, n, n + horizon, delta)

    # Each future innovation adds its variance times the square of the response to it.
    variances, response = np.zeros(horizon), np.zeros(horizon)
    variance, unused, zero = as_lanes(memory)[0], lane_array(horizon), np.int64(0)
    for origin in range(horizon):
        steps = horizon - origin
        response[0] = 1.0
        for h in range(1, steps):
            response[h] = first(gain[h - 1] / variance) if h <= r else 0.0
        _integrate(response, zero, steps, phi)
        _integrate(response, zero, steps, delta)
        is_steady, total = first(variance) <= 1 + 1e-12, 0.0
        for h in range(steps):  # once steady, every later response is this one: the psi weights
            total = (total if is_steady else 0.0) + first(variance) * response[h] ** 2
            variances[origin + h] += total
        if is_steady:
            break
        variance = run_filter(unused, origin, origin + 1, r, variance, state, gain, change, unused)
    return path[n:], variances
