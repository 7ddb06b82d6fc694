"""The dynamic optimised Theta model (Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler 2016).

After t observations, with A and B the intercept and slope of the line fitted to them,

    next = level + weight ((1 - alpha)^t A + (1 - (1 - alpha)^(t + 1)) / alpha B)

where the level is exponentially smoothed, and weight = 1 - 1 / theta.
"""

from typing import Any, NamedTuple

import numpy as np

from tsbench.kernels.compiler import INT, OUT_VECTOR, VECTOR, in_place, kernel, spliced
from tsbench.kernels.lanes import LaneArray, first, first_lane, lane_array, to_lanes
from tsbench.kernels.least_squares import minimiser

ALPHA, WEIGHT, LEVEL, DECAY, MEAN, SLOPE = range(6)  # a parameter vector; DECAY is (1 - alpha)^t
START_UP = 2  # errors before a line can be fitted


class _Problem(NamedTuple):
    y: Any
    state: LaneArray


@in_place
def _run(y: Any, seen: int, state: LaneArray, fitted: LaneArray) -> None:
    """One-step forecasts of `y`. A NaN is replaced by its forecast."""
    alpha, level, decay = state[ALPHA], state[LEVEL], state[DECAY]
    mean, slope = first(state[MEAN]), first(state[SLOPE])
    for i in range(len(y)):
        t = seen + i
        line = decay * (mean - (t + 1) / 2 * slope)
        decay *= 1 - alpha
        if first(decay) < 1e-30:  # before it turns subnormal, and slow
            decay *= 0.0
        fitted[i] = level + state[WEIGHT] * (line + (1 - decay) / alpha * slope)
        value = first(fitted[i]) if np.isnan(y[i]) else y[i]
        level += alpha * (value - level)
        if t:
            slope = ((t - 1) * slope + 6 / (t + 1) * (value - mean)) / (t + 2)
        mean += (value - mean) / (t + 1)
    state[LEVEL], state[DECAY], state[MEAN], state[SLOPE] = level, decay, mean, slope


@spliced
def _errors_at(problem: _Problem, point: LaneArray, errors: LaneArray) -> None:
    for i in range(SLOPE + 1):
        problem.state[i] = point[i]
    _run(problem.y, np.int64(0), problem.state, errors)
    for t in range(len(problem.y)):
        errors[t] = (problem.y[t] - errors[t]) * (1.0 if t >= START_UP else 0.0)


_minimise = minimiser(_errors_at)


@kernel(VECTOR, OUT_VECTOR, OUT_VECTOR, OUT_VECTOR)
def estimate(y: Any, x: Any, lower: Any, upper: Any) -> float:
    """Improve `x` in place, and return the sum of squared errors."""
    return _minimise(_Problem(y, lane_array(len(x))), len(y), x, lower, upper, 1e-4, 200)


@kernel(VECTOR, INT, VECTOR)
def take_in(y: Any, seen: int, x: Any) -> tuple[Any, Any]:
    """The parameter vector after `y`, and the one-step forecasts of `y`."""
    state, fitted = to_lanes(x, len(x)), lane_array(len(y))
    _run(y, seen, state, fitted)
    return first_lane(state, len(x)), first_lane(fitted, len(y))
