"""What the likelihoods of a regression with seasonal ARMA errors share, with and without gaps.

With sigma^2 concentrated out, exact maximum likelihood is least squares on the standardised
innovations times the geometric mean of their standard deviations.

A parameter vector is (ar, ma, seasonal ar, seasonal ma, regression). The optimiser moves each
polynomial's partial autocorrelations, which keeps it stationary or invertible.
"""

from typing import Any, NamedTuple

import numpy as np

from tsbench.kernels import lanes
from tsbench.kernels.arma import multiply_seasonal, raise_order
from tsbench.kernels.compiler import in_place, inner, spliced
from tsbench.kernels.lanes import LaneArray, first, lane_array

AR_LIMIT = 5.0  # of the inverse tanh of a partial autocorrelation
MA_LIMIT = 0.9999


class Problem(NamedTuple):
    y: Any
    design: Any  # a row per regressor
    orders: Any  # p, q, P, Q, period
    coefficients: LaneArray
    phi: LaneArray
    theta: LaneArray
    noise: LaneArray  # y less the regression
    variances: LaneArray
    covariance: LaneArray
    ar_covariance: LaneArray
    scratch: LaneArray


@inner
def new_problem(y: Any, design: Any, orders: Any) -> Problem:
    rows = max(orders[0] + orders[4] * orders[2], orders[1] + orders[4] * orders[3]) + 2
    return Problem(
        y,
        design,
        orders,
        lane_array(orders[0] + orders[1] + orders[2] + orders[3] + len(design)),
        lane_array(rows),
        lane_array(rows),
        lane_array(len(y)),
        lane_array(len(y)),
        lane_array(rows),
        lane_array(2 * rows),
        lane_array(rows),
    )


@inner
def limits(orders: Any, count: int) -> tuple[Any, Any]:
    """The bounds of the optimiser's point."""
    lower, upper = np.zeros(count), np.zeros(count)
    polynomial, stop = 0, orders[0]
    for i in range(count):
        while i >= stop and polynomial < 4:
            polynomial += 1
            stop += orders[polynomial]
        limit = np.inf if polynomial == 4 else MA_LIMIT if polynomial % 2 else AR_LIMIT
        lower[i], upper[i] = -limit, limit
    return lower, upper


@in_place
def set_coefficients(problem: Problem, point: LaneArray) -> None:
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
def coefficients_at(problem: Problem, x: Any) -> Any:
    set_coefficients(problem, lanes.to_lanes(x, len(x)))
    return lanes.first_lane(problem.coefficients, len(x))


@in_place
def expand(problem: Problem) -> tuple[int, int]:
    """Fill in phi, theta and the noise from the coefficients; gives the polynomials' degrees."""
    orders, coefficients, noise = problem.orders, problem.coefficients, problem.noise
    ma, seasonal_ar = orders[0], orders[0] + orders[1]  # where each polynomial starts
    seasonal_ma = seasonal_ar + orders[2]
    zero, period, phi, theta = np.int64(0), orders[4], problem.phi, problem.theta
    multiply_seasonal(coefficients, zero, orders[0], seasonal_ar, orders[2], period, -1.0, phi)
    multiply_seasonal(coefficients, ma, orders[1], seasonal_ma, orders[3], period, 1.0, theta)
    for t in range(len(problem.y)):
        noise[t] = problem.y[t]
    for j in range(len(problem.design)):
        slope = coefficients[seasonal_ma + orders[3] + j]
        for t in range(len(problem.y)):
            noise[t] -= slope * problem.design[j, t]
    return orders[0] + period * orders[2], orders[1] + period * orders[3]


@in_place
def charge_variances(errors: LaneArray, variances: LaneArray, n: int, used: int) -> None:
    """Turn standardised innovations into the errors to square and sum."""
    scale = lanes.sqrt(lanes.geometric_mean(variances, np.int64(0), n, used))
    if first(variances[n - 1]) < 1 - 1e-6:  # impossible but for rounding near unit roots
        scale *= np.nan
    for t in range(n):
        errors[t] *= scale
