"""Estimation of a regression with seasonal ARMA errors, on differenced values without gaps."""

from typing import Any, NamedTuple

from tsbench.kernels.arma import apply_ar, autocovariances, invert_ma
from tsbench.kernels.chandrasekhar import start_filter, whiten
from tsbench.kernels.compiler import (
    BOOL,
    FLOAT,
    INTEGERS,
    MATRIX,
    OUT_VECTOR,
    VECTOR,
    in_place,
    kernel,
    spliced,
)
from tsbench.kernels.lanes import LaneArray, lane_array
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


class _Complete(NamedTuple):
    base: Problem
    is_exact: bool  # or else conditional on the first values
    state: LaneArray
    gain: LaneArray
    change: LaneArray


@spliced
def _complete(y: Any, design: Any, orders: Any, is_exact: bool) -> _Complete:
    base = new_problem(y, design, orders)
    rows = len(base.phi.array)
    return _Complete(base, is_exact, lane_array(rows), lane_array(rows), lane_array(rows))


@in_place
def _errors(problem: _Complete, errors: LaneArray) -> None:
    """The errors to square and sum at the problem's coefficients."""
    base, state, gain, change = problem.base, problem.state, problem.gain, problem.change
    phi, variances, covariance = base.phi, base.variances, base.covariance
    p, q = expand(base)
    r, n = max(p, q), len(base.y)
    apply_ar(phi, p, base.noise, n, errors)
    if not problem.is_exact:
        invert_ma(base.theta, q, min(p, n), n, errors)
        return
    autocovariances(phi, p, base.theta, q, r, base.scratch, base.ar_covariance, covariance)
    start_filter(phi, p, covariance, r, state, gain, change)
    whiten(errors, n, r, covariance[0], state, gain, change, variances)
    charge_variances(errors, variances, n, n)


@spliced
def _errors_at(problem: _Complete, point: LaneArray, errors: LaneArray) -> None:
    set_coefficients(problem.base, point)
    _errors(problem, errors)


_minimise, _sums = minimiser(_errors_at), summer(_errors)


@kernel(VECTOR, MATRIX, INTEGERS, BOOL, OUT_VECTOR, FLOAT)
def estimate(
    y: Any, design: Any, orders: Any, is_exact: bool, x: Any, tolerance: float
) -> tuple[float, Any]:
    """Improve the optimiser's point `x` in place; gives the sum of squares and the coefficients."""
    problem = _complete(y, design, orders, is_exact)
    lower, upper = limits(orders, len(x))
    least = _minimise(problem, len(y), x, lower, upper, tolerance, 200)
    return least, coefficients_at(problem.base, x)


@kernel(VECTOR, MATRIX, INTEGERS, BOOL, MATRIX)
def sums_of_squares(y: Any, design: Any, orders: Any, is_exact: bool, points: Any) -> Any:
    """The sum of squares at each row of `points`, which are plain coefficients."""
    problem = _complete(y, design, orders, is_exact)
    return _sums(problem, problem.base.coefficients, len(y), points)
