"""The Kalman filter of an ARIMA process on its undifferenced state, which skips gaps exactly.

The state is Harvey's r ARMA elements followed by the last `len(delta)` values, where
y[t] = state[0] + sum_j delta[j] y[t - 1 - j]. Those values start diffuse, and are treated exactly
(Koopman 1997), so that without gaps the likelihood is that of the differenced series.

A filter's `memory` holds, in order: the state, its covariance, the diffuse part of that, and the
count of diffuse steps to come. Matrices are stored row by row.
"""

from typing import Any

import numpy as np

from tsbench.kernels.compiler import inner
from tsbench.kernels.lanes import LaneArray, Lanes, first


@inner
def memory_rows(size: int) -> int:
    return size + 2 * size * size + 1


@inner
def start_kalman(
    phi: LaneArray,
    theta: LaneArray,
    variance: Lanes,
    gain: LaneArray,
    r: int,
    lags: int,
    memory: LaneArray,
) -> None:
    """Solve P = T P T' + theta theta', whose first row is (variance, Chandrasekhar's gain)."""
    size = r + lags
    for i in range(memory_rows(size)):
        memory[i] = 0.0
    for i in range(r - 1, -1, -1):
        for j in range(r - 1, i - 1, -1):
            value = phi[i] * (phi[j] * variance + gain[j]) + phi[j] * gain[i]
            value += _loading(theta, i) * _loading(theta, j)
            if j + 1 < r:
                value += memory[size + (i + 1) * size + j + 1]
            memory[size + i * size + j] = memory[size + j * size + i] = value
    for i in range(r, size):
        memory[size + size * size + i * size + i] = 1.0
    memory[memory_rows(size) - 1] = float(lags)


@inner
def run_kalman(
    values: LaneArray,
    n: int,
    phi: LaneArray,
    theta: LaneArray,
    r: int,
    delta: Any,
    memory: LaneArray,
    scratch: LaneArray,
    predictions: LaneArray,
    variances: LaneArray,
) -> None:
    """One-step predictions of `values` and their variances, which are infinite while diffuse."""
    size = r + len(delta)
    proper, diffuse, counter = size, size + size * size, memory_rows(size) - 1
    gain, diffuse_gain = size * size, size * size + size  # rows of `scratch`
    for t in range(n):
        is_diffuse = first(memory[counter]) > 0
        for i in range(size):
            scratch[gain + i] = _observe(memory, proper + i * size, r, delta)
            if is_diffuse:
                scratch[diffuse_gain + i] = _observe(memory, diffuse + i * size, r, delta)
        variance = _observe(scratch, gain, r, delta)
        diffuse_variance = first(_observe(scratch, diffuse_gain, r, delta)) if is_diffuse else 0.0
        predictions[t], variances[t] = _observe(memory, 0, r, delta), variance
        innovation = values[t] - predictions[t]
        is_observed = not np.isnan(first(values[t]))

        if diffuse_variance > 1e-7:
            variances[t] = np.inf
            if is_observed:
                memory[counter] -= 1.0
                for i in range(size):
                    weight = scratch[diffuse_gain + i] / diffuse_variance
                    cross = (weight * variance - scratch[gain + i]) / diffuse_variance
                    memory[i] += weight * innovation
                    for j in range(size):
                        other = scratch[diffuse_gain + j]
                        memory[proper + i * size + j] += cross * other - weight * scratch[gain + j]
                        memory[diffuse + i * size + j] -= weight * other
        elif is_observed:
            for i in range(size):
                weight = scratch[gain + i] / variance
                memory[i] += weight * innovation
                for j in range(size):
                    memory[proper + i * size + j] -= weight * scratch[gain + j]

        _advance(memory, 0, phi, r, delta, scratch, 0, 1)
        for i in range(size):
            memory[i] = scratch[i]
        for matrix in range(proper, diffuse + 1 if is_diffuse else proper + 1, size * size):
            for i in range(size):  # T P T', as two products that each transpose
                _advance(memory, matrix + i * size, phi, r, delta, scratch, i, size)
            for i in range(size):
                _advance(scratch, i * size, phi, r, delta, memory, matrix + i * size, 1)
        for i in range(r):
            for j in range(r):
                memory[proper + i * size + j] += _loading(theta, i) * _loading(theta, j)


@inner
def _loading(theta: LaneArray, i: int) -> Lanes:
    return theta[i - 1] if i else theta[0] * 0 + 1


@inner
def _observe(source: LaneArray, at: int, r: int, delta: Any) -> Lanes:
    total = source[at]
    for j in range(len(delta)):
        if delta[j] != 0:
            total += delta[j] * source[at + r + j]
    return total


@inner
def _advance(
    source: LaneArray,
    at: int,
    phi: LaneArray,
    r: int,
    delta: Any,
    target: LaneArray,
    to: int,
    stride: int,
) -> None:
    """The transition T applied to one vector."""
    head = source[at]
    for i in range(r - 1):
        target[to + i * stride] = phi[i] * head + source[at + i + 1]
    target[to + (r - 1) * stride] = phi[r - 1] * head
    if len(delta):
        target[to + r * stride] = _observe(source, at, r, delta)
    for i in range(r + 1, r + len(delta)):
        target[to + i * stride] = source[at + i - 1]
