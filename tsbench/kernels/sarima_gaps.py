"""The SARIMA kernels for a series with gaps, which only such a series has to compile.

They take the undifferenced values, and `delta` such that the differenced y is
y[t] - sum_j delta[j] y[t - 1 - j].
"""

from typing import Any, NamedTuple

import numpy as np

from tsbench.kernels.arma import autocovariances
from tsbench.kernels.compiler import (
    FLOAT,
    INTEGERS,
    MATRIX,
    OUT_VECTOR,
    VECTOR,
    in_place,
    inner,
    kernel,
    spliced,
)
from tsbench.kernels.gap_filter import COLUMNS, memory_rows, run_with_gaps, start_with_gaps
from tsbench.kernels.lanes import LaneArray, first, first_lane, lane_array, sqrt, to_lanes
from tsbench.kernels.least_squares import minimiser, summer
from tsbench.kernels.sarima_problem import (
    Problem,
    charge_variances,
    coefficients_at,
    expand,
    limits,
    new_problem,
    set_coefficients,
)


class _WithGaps(NamedTuple):
    base: Problem
    delta: Any
    size: int
    memory: LaneArray


@inner
def _count_gaps(values: Any) -> int:
    count = 0
    for value in values:
        count += np.isnan(value)
    return count


@spliced
def _with_gaps(y: Any, design: Any, orders: Any, delta: Any) -> _WithGaps:
    p, q = orders[0] + orders[4] * orders[2], orders[1] + orders[4] * orders[3]
    size = max(p + len(delta), q)
    memory = lane_array(memory_rows(size, len(delta), _count_gaps(y)))
    return _WithGaps(new_problem(y, design, orders), delta, size, memory)


@in_place
def _errors(problem: _WithGaps, errors: LaneArray) -> None:
    base, delta, size, memory = problem.base, problem.delta, problem.size, problem.memory
    phi, noise, variances, covariance = base.phi, base.noise, base.variances, base.covariance
    p, q = expand(base)
    r, n = max(p, q), len(base.y)
    autocovariances(phi, p, base.theta, q, r, base.scratch, base.ar_covariance, covariance)
    start_with_gaps(phi, p, covariance, r, delta, size, memory)
    run_with_gaps(noise, n, r, len(delta), size, memory, errors, variances)
    used = n
    for t in range(n):
        errors[t] = (noise[t] - errors[t]) / sqrt(variances[t])
        if np.isnan(base.y[t]) or first(variances[t]) == np.inf:
            errors[t], variances[t] = 0.0, 1.0
            used -= 1
    charge_variances(errors, variances, n, used)


@spliced
def _errors_at(problem: _WithGaps, point: LaneArray, errors: LaneArray) -> None:
    set_coefficients(problem.base, point)
    _errors(problem, errors)


_minimise, _sums = minimiser(_errors_at), summer(_errors)


@kernel(VECTOR, MATRIX, INTEGERS, VECTOR, OUT_VECTOR, FLOAT)
def estimate(
    y: Any, design: Any, orders: Any, delta: Any, x: Any, tolerance: float
) -> tuple[float, Any]:
    """Improve the optimiser's point `x` in place; gives the sum of squares and the coefficients."""
    problem = _with_gaps(y, design, orders, delta)
    lower, upper = limits(orders, len(x))
    least = _minimise(problem, len(y), x, lower, upper, tolerance, 200)
    return least, coefficients_at(problem.base, x)


@kernel(VECTOR, MATRIX, INTEGERS, VECTOR, MATRIX)
def sums_of_squares(y: Any, design: Any, orders: Any, delta: Any, points: Any) -> Any:
    """The sum of squares at each row of `points`, which are plain coefficients."""
    problem = _with_gaps(y, design, orders, delta)
    return _sums(problem, problem.base.coefficients, len(y), points)


@kernel(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def take_in(values: Any, ar: Any, ma: Any, delta: Any, memory: Any) -> tuple[Any, Any, Any]:
    """One-step predictions, their variances, and the next memory. On NaNs, these are forecasts.

    `ar` and `ma` are multiplied out. An empty `memory` is that of a filter that has seen nothing.
    """
    p, q, lags, n = len(ar), len(ma), len(delta), len(values)
    r, size = max(p, q), max(p + lags, q)
    count = int(memory[COLUMNS]) if len(memory) else 0
    moved = to_lanes(memory, memory_rows(size, lags, count + _count_gaps(values)))
    if not len(memory):
        phi, theta, covariance = to_lanes(ar, r + 1), to_lanes(ma, r + 1), lane_array(r + 1)
        autocovariances(phi, p, theta, q, r, lane_array(r + 1), lane_array(2 * r + 1), covariance)
        start_with_gaps(phi, p, covariance, r, delta, size, moved)
    predictions, variances = lane_array(n), lane_array(n)
    run_with_gaps(to_lanes(values, n), n, r, lags, size, moved, predictions, variances)
    kept = memory_rows(size, lags, int(first(moved[COLUMNS])))
    return first_lane(predictions, n), first_lane(variances, n), first_lane(moved, kept)
