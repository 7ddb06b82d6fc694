"""Estimation of a regression with seasonal ARMA errors.

With sigma^2 concentrated out, exact maximum likelihood is least squares on the standardised
innovations times the geometric mean of their standard deviations.

A parameter vector is (ar, ma, seasonal ar, seasonal ma, regression). The optimiser moves each
polynomial's partial autocorrelations, which keeps it stationary or invertible.
"""

from typing import Any, NamedTuple

import numpy as np

from tsbench.kernels import lanes
from tsbench.kernels.arma import (
    apply_ar,
    autocovariances,
    invert_ma,
    multiply_seasonal,
    raise_order,
)
from tsbench.kernels.chandrasekhar import run_filter, start_filter
from tsbench.kernels.compiler import (
    FLOAT,
    INT,
    INTEGERS,
    MATRIX,
    OUT_VECTOR,
    VECTOR,
    inner,
    kernel,
    spliced,
)
from tsbench.kernels.kalman import memory_rows, run_kalman, start_kalman
from tsbench.kernels.lanes import WIDTH, LaneArray, first, lane_array
from tsbench.kernels.least_squares import minimiser, sum_of_squares

# EXACT and CONDITIONAL take differenced data; WITH_GAPS takes it undifferenced, with `delta`.
EXACT, CONDITIONAL, WITH_GAPS = range(3)

AR_LIMIT = 5.0  # of the inverse tanh of a partial autocorrelation
MA_LIMIT = 0.9999


class _Problem(NamedTuple):
    y: Any
    design: Any  # a row per regressor
    orders: Any  # p, q, P, Q, period
    delta: Any
    method: int
    coefficients: LaneArray
    phi: LaneArray
    theta: LaneArray
    noise: LaneArray  # y less the regression
    variances: LaneArray
    covariance: LaneArray
    ar_covariance: LaneArray
    state: LaneArray
    gain: LaneArray
    change: LaneArray
    memory: LaneArray
    scratch: LaneArray


@inner
def _problem(y: Any, design: Any, orders: Any, delta: Any, method: int) -> _Problem:
    rows = max(orders[0] + orders[4] * orders[2], orders[1] + orders[4] * orders[3]) + 2
    size = rows + len(delta)
    kalman_rows = memory_rows(size) + size if method == WITH_GAPS else rows
    return _Problem(
        y,
        design,
        orders,
        delta,
        method,
        lane_array(orders[0] + orders[1] + orders[2] + orders[3] + len(design)),
        lane_array(rows),
        lane_array(rows),
        lane_array(len(y)),
        lane_array(len(y)),
        lane_array(rows),
        lane_array(2 * rows),
        lane_array(rows),
        lane_array(rows),
        lane_array(rows),
        lane_array(kalman_rows),
        lane_array(kalman_rows),
    )


@inner
def _errors(problem: _Problem, errors: LaneArray) -> None:
    """The errors to square and sum at `problem.coefficients`."""
    orders, coefficients, phi, theta = (
        problem.orders,
        problem.coefficients,
        problem.phi,
        problem.theta,
    )
    noise, variances, covariance = problem.noise, problem.variances, problem.covariance
    ma, seasonal_ar = orders[0], orders[0] + orders[1]  # where each polynomial starts
    seasonal_ma = seasonal_ar + orders[2]
    zero, n, period = np.int64(0), len(problem.y), orders[4]
    p, q = orders[0] + period * orders[2], orders[1] + period * orders[3]
    multiply_seasonal(coefficients, zero, orders[0], seasonal_ar, orders[2], period, -1.0, phi)
    multiply_seasonal(coefficients, ma, orders[1], seasonal_ma, orders[3], period, 1.0, theta)
    for t in range(n):
        noise[t] = problem.y[t]
    for j in range(len(problem.design)):
        slope = coefficients[seasonal_ma + orders[3] + j]
        for t in range(n):
            noise[t] -= slope * problem.design[j, t]

    if problem.method != WITH_GAPS:
        apply_ar(phi, p, noise, n, errors)
    if problem.method == CONDITIONAL:
        invert_ma(theta, q, min(p, n), n, errors)
        return

    r = max(p, q + 1) if problem.method == WITH_GAPS else max(p, q)
    state, gain, change = problem.state, problem.gain, problem.change
    autocovariances(phi, p, theta, q, r, problem.scratch, problem.ar_covariance, covariance)
    start_filter(phi, p, covariance, r, state, gain, change)
    used = n
    if problem.method == EXACT:
        keep_state = np.bool_(False)
        run_filter(errors, zero, n, r, covariance[0], state, gain, change, variances, keep_state)
    else:
        delta, memory = problem.delta, problem.memory
        start_kalman(phi, theta, covariance[0], gain, r, len(delta), memory)
        run_kalman(noise, n, phi, theta, r, delta, memory, problem.scratch, errors, variances)
        for t in range(n):
            errors[t] = noise[t] - errors[t]
            if np.isnan(problem.y[t]) or first(variances[t]) == np.inf:
                errors[t], variances[t] = 0.0, 1.0
                used -= 1
    scale = lanes.geometric_mean(variances, zero, n, used)
    if first(variances[n - 1]) < 1 - 1e-6:  # impossible but for rounding near unit roots
        scale *= np.nan
    for t in range(n):
        errors[t] *= lanes.sqrt(scale / variances[t])


@inner
def _set_coefficients(problem: _Problem, point: LaneArray) -> None:
    coefficients = problem.coefficients
    for i in range(len(point.array)):
        coefficients[i] = point[i]
    start = np.int64(0)
    for polynomial in range(4):
        is_ar, order = polynomial % 2 == 0, problem.orders[polynomial]
        for j in range(order):
            if is_ar:
                coefficients[start + j] = 1 - 2 / (lanes.exp(2 * point[start + j]) + 1)  # tanh
            raise_order(coefficients, start, j)
        if not is_ar:
            for j in range(order):
                coefficients[start + j] *= -1.0
        start += order


@spliced
def _errors_at(problem: _Problem, point: LaneArray, errors: LaneArray) -> None:
    _set_coefficients(problem, point)
    _errors(problem, errors)


_minimise = minimiser(_errors_at)


@kernel(VECTOR, MATRIX, INTEGERS, VECTOR, INT, OUT_VECTOR, FLOAT)
def estimate(
    y: Any, design: Any, orders: Any, delta: Any, method: int, x: Any, tolerance: float
) -> tuple[float, Any]:
    """Improve the optimiser's point `x` in place; gives the sum of squares and the coefficients."""
    problem = _problem(y, design, orders, delta, method)
    lower, upper = np.zeros(len(x)), np.zeros(len(x))
    polynomial, stop = 0, orders[0]
    for i in range(len(x)):
        while i >= stop and polynomial < 4:
            polynomial += 1
            stop += orders[polynomial]
        limit = np.inf if polynomial == 4 else MA_LIMIT if polynomial % 2 else AR_LIMIT
        lower[i], upper[i] = -limit, limit
    least = _minimise(problem, len(y), x, lower, upper, tolerance, 200)
    _set_coefficients(problem, lanes.to_lanes(x, len(x)))
    return least, lanes.first_lane(problem.coefficients, len(x))


@kernel(VECTOR, MATRIX, INTEGERS, VECTOR, INT, MATRIX)
def sums_of_squares(y: Any, design: Any, orders: Any, delta: Any, method: int, points: Any) -> Any:
    """The sum of squares at each row of `points`, which are plain coefficients."""
    problem = _problem(y, design, orders, delta, method)
    errors, totals = lane_array(len(y)), lane_array(len(points) // WIDTH + 1)
    for start in range(0, len(points), WIDTH):
        for lane in range(WIDTH):
            for i in range(points.shape[1]):
                problem.coefficients.array[i, lane] = points[min(start + lane, len(points) - 1), i]
        _errors(problem, errors)
        totals[start // WIDTH] = sum_of_squares(errors, len(y))
    return totals.array
