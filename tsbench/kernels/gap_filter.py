"""The exact filter of an ARIMA process with gaps, as a correction to that of complete data.

On complete data, with Chandrasekhar's F and gain and with `full` the product of the AR and
differencing polynomials, the state is known and moves by

    y[t] = state[0] + v       state <- shift(state) + full state[0] + (full + gain / F) v

A gap leaves its v unknown, so the state's covariance gains a column: it is U U', with a column
for each gap. An observation updates U by one Householder reflection (Potter's square-root filter).
A step so costs the state's size times the number of gaps that still matter, and a column is
dropped when it has died out.

The first `lags` values of v are diffuse (Koopman 1997), so that without gaps the likelihood is that
of the differenced series. Their columns come first, and each is eliminated by the first
observation that depends on it.

A filter's `memory` holds F, three counts, and then vectors of `size + 1` rows, the last of them 0.
"""

from typing import Any

import numpy as np

from tsbench.kernels.chandrasekhar import start_filter
from tsbench.kernels.compiler import in_place
from tsbench.kernels.lanes import LaneArray, any_positive, as_lanes, broadcast, first, sqrt

_VARIANCE, _SEEN, COLUMNS, _DIFFUSE, _HEAD = range(5)
_PHI, _FULL, _GAIN, _CHANGE, _STATE, _RESPONSE, _WORK, _FIRST_COLUMN = range(8)
_DIED_OUT = 1e-14  # a variance, in units of sigma^2


@in_place
def memory_rows(size: int, lags: int, gaps: int) -> int:
    return _HEAD + (size + 1) * (_FIRST_COLUMN + min(gaps, _most_columns(size) + lags) + 1)


@in_place
def _most_columns(size: int) -> int:
    return size + size // 4 + 4  # the slack spreads the cost of `_compress` over several gaps


@in_place
def start_with_gaps(
    phi: LaneArray, p: int, covariance: LaneArray, r: int, delta: Any, size: int, memory: LaneArray
) -> None:
    """The filter that has seen nothing. `size` is at least r and p + len(delta)."""
    height = size + 1
    for i in range(_HEAD + height * _FIRST_COLUMN):
        memory[i] = 0.0
    full = _HEAD + height * _FULL
    for j in range(len(delta)):
        memory[full + j] = delta[j]
    for i in range(p):
        memory[_HEAD + height * _PHI + i] = phi[i]
        memory[full + i] += phi[i]
        for j in range(len(delta)):
            memory[full + i + j + 1] -= phi[i] * delta[j]
    rows = memory.array[_HEAD:]
    gain, change = as_lanes(rows[height * _GAIN :]), as_lanes(rows[height * _CHANGE :])
    start_filter(phi, p, covariance, r, as_lanes(rows[height * _STATE :]), gain, change)
    memory[_VARIANCE] = covariance[0]


@in_place
def run_with_gaps(
    values: LaneArray,
    n: int,
    r: int,
    lags: int,
    size: int,
    memory: LaneArray,
    predictions: LaneArray,
    variances: LaneArray,
) -> None:
    """One-step predictions of `values` and their variances, which are infinite while diffuse."""
    height = size + 1
    phi, full = _HEAD + height * _PHI, _HEAD + height * _FULL
    gain, change = _HEAD + height * _GAIN, _HEAD + height * _CHANGE
    state, response = _HEAD + height * _STATE, _HEAD + height * _RESPONSE
    work, columns = _HEAD + height * _WORK, _HEAD + height * _FIRST_COLUMN
    seen, count = int(first(memory[_SEEN])), int(first(memory[COLUMNS]))
    diffuse, room = int(first(memory[_DIFFUSE])), (len(memory.array) - columns) // height - 1
    for t in range(n):
        own = broadcast(1.0)  # the variance of v; `response` is that of the state to v
        if seen < lags:
            for i in range(size):
                memory[response + i] = memory[full + i] - memory[phi + i]
        else:
            own = memory[_VARIANCE]
            precision = 1 / own
            for i in range(size):
                memory[response + i] = memory[full + i] + memory[gain + i] * precision
            if any_positive(own - (1 + 1e-12)):
                rho = memory[change] * precision
                memory[_VARIANCE] = own - rho * memory[change]
                for i in range(r):
                    old_gain, old_change = memory[gain + i], memory[change + i + 1]
                    memory[gain + i] = old_gain - rho * old_change
                    memory[change + i] = old_change - rho * old_gain

        pivot, largest = (count, np.inf) if seen < lags else (-1, 1e-7)
        unknown = broadcast(0.0)
        for j in range(count):
            square = memory[columns + j * height] * memory[columns + j * height]
            unknown += square
            if j < diffuse and first(square) > largest:
                pivot, largest = j, first(square)
        predicted, variance = memory[state], own + unknown
        innovation = values[t] - predicted
        predictions[t], variances[t] = predicted, variance if pivot < 0 else broadcast(np.inf)
        # A wild trial point can make every value NaN, and there is room only for the true gaps.
        is_observed = count >= room or not np.isnan(first(values[t]))

        if is_observed and pivot < 0:
            for i in range(size):  # the covariance of the next state with this value
                memory[work + i] = memory[full + i] * unknown + memory[response + i] * own
            for at in range(columns, columns + count * height, height):
                head = memory[at]
                for i in range(size):
                    memory[work + i] += memory[at + i + 1] * head
            weight, root = innovation / variance, sqrt(own * variance)
            shrink = 1 / (root + variance)
            for i in range(size):
                cross, feedback = memory[work + i], memory[full + i]
                memory[state + i] = memory[state + i + 1] + feedback * predicted + cross * weight
                memory[work + i] = feedback - (cross + root * memory[response + i]) * shrink
            for at in range(columns, columns + count * height, height):
                _advance(memory, at, work, size)
        else:  # v becomes a column, and an observation then eliminates the pivot's
            new, deviation = columns + count * height, sqrt(own)
            for i in range(height):
                memory[new + i] = memory[response + i] * deviation
            _advance(memory, state, full, size)
            if is_observed:
                source = columns + pivot * height
                head = deviation if pivot == count else memory[source]
                if pivot < count:
                    _advance(memory, source, full, size)
                    _subtract(memory, new, source, deviation / head, size)
                _subtract(memory, state, source, -1 * innovation / head, size)
                for at in range(columns, new, height):
                    if at != source:
                        share = memory[at] / head
                        _advance(memory, at, full, size)
                        _subtract(memory, at, source, share, size)
                if pivot < count:
                    diffuse -= 1
                    _move(memory, columns + diffuse * height, source, size)
                    _move(memory, new, columns + diffuse * height, size)
            else:
                for at in range(columns, new, height):
                    _advance(memory, at, full, size)
                count += 1
                diffuse += seen < lags
                if count - diffuse >= _most_columns(size):
                    _compress(memory, columns + diffuse * height, count - diffuse, size)
                    count = diffuse + size

        seen += 1
        for j in range(count - 1 if seen % 8 == 0 else -1, diffuse - 1, -1):
            if _has_died_out(memory, columns + j * height, size):
                count -= 1
                _move(memory, columns + count * height, columns + j * height, size)
    memory[_SEEN], memory[COLUMNS], memory[_DIFFUSE] = seen, count, diffuse


@in_place
def _advance(memory: LaneArray, at: int, feedback: int, size: int) -> None:
    head = memory[at]
    for i in range(size):
        memory[at + i] = memory[at + i + 1] + memory[feedback + i] * head


@in_place
def _subtract(memory: LaneArray, at: int, source: int, share: Any, size: int) -> None:
    for i in range(size):
        memory[at + i] -= memory[source + i] * share


@in_place
def _move(memory: LaneArray, source: int, at: int, size: int) -> None:
    for i in range(size):
        memory[at + i] = memory[source + i]


@in_place
def _has_died_out(memory: LaneArray, at: int, size: int) -> bool:
    i = 0
    while i < size and not any_positive(memory[at + i] * memory[at + i] - _DIED_OUT):
        i += 1
    return i == size


@in_place
def _compress(memory: LaneArray, columns: int, count: int, size: int) -> None:
    """Givens rotations, after which the first `size` columns hold the whole covariance."""
    for row in range(size):
        kept = columns + row * (size + 1)
        for other in range(kept + size + 1, columns + count * (size + 1), size + 1):
            a, b = memory[kept + row] + 1e-100, memory[other + row]  # so that 0 and 0 do not turn
            scale = 1 / sqrt(a * a + b * b)
            cosine, sine = a * scale, b * scale
            for i in range(row, size):
                a, b = memory[kept + i], memory[other + i]
                memory[kept + i], memory[other + i] = cosine * a + sine * b, cosine * b - sine * a
