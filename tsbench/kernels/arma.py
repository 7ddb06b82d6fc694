"""The polynomials and autocovariances of an ARMA process with unit innovation variance.

Throughout, (1 - phi_1 B - ...) y = (1 + theta_1 B + ...) e, and `phi[0]` holds phi_1.
"""

from tsbench.kernels.compiler import in_place
from tsbench.kernels.lanes import LaneArray, any_nonzero, broadcast


@in_place
def raise_order(phi: LaneArray, start: int, order: int) -> None:
    """One Durbin-Levinson step: fold the partial autocorrelation at `order` into those before."""
    partial = phi[start + order]
    for j in range((order + 1) // 2):
        low, high = phi[start + j], phi[start + order - 1 - j]
        phi[start + j] = low - partial * high
        phi[start + order - 1 - j] = high - partial * low


@in_place
def multiply_seasonal(
    coefficients: LaneArray,
    start: int,
    order: int,
    seasonal_start: int,
    seasonal_order: int,
    period: int,
    sign: float,
    product: LaneArray,
) -> None:
    """The coefficients of (1 + sign a(B)) (1 + sign A(B^period)), in the same form."""
    for i in range(order + period * seasonal_order):
        product[i] = 0.0
    for i in range(order):
        product[i] = coefficients[start + i]
    for j in range(seasonal_order):
        seasonal, lag = coefficients[seasonal_start + j], (j + 1) * period
        product[lag - 1] += seasonal
        for i in range(order):
            product[lag + i] += sign * seasonal * coefficients[start + i]


@in_place
def autocovariances(
    phi: LaneArray,
    p: int,
    theta: LaneArray,
    q: int,
    last_lag: int,
    scratch: LaneArray,
    ar_covariance: LaneArray,
    covariance: LaneArray,
) -> None:
    """Lags 0 to `last_lag` >= p: those of the AR part by Levinson, convolved with the MA part's."""
    for i in range(p):
        scratch[i] = phi[i]
    variance = broadcast(1.0)
    for order in range(p - 1, -1, -1):  # down to the partial autocorrelations
        partial = scratch[order]
        if any_nonzero(partial):
            inflation = 1 / (1 - partial * partial)
            variance *= inflation
            for j in range((order + 1) // 2):
                low, high = scratch[j], scratch[order - 1 - j]
                scratch[j] = (low + partial * high) * inflation
                scratch[order - 1 - j] = (high + partial * low) * inflation
    ar_covariance[0] = variance
    for lag in range(1, last_lag + q + 1):  # and up again, by the Yule-Walker equations
        if lag <= p:
            raise_order(scratch, 0, lag - 1)
        total = broadcast(0.0)
        for j in range(min(lag, p)):
            total += scratch[j] * ar_covariance[lag - 1 - j]
        ar_covariance[lag] = total

    scratch[0] = 1.0
    for i in range(q):
        scratch[i + 1] = theta[i]
    for i in range(q):  # the MA part's autocovariances
        if any_nonzero(theta[i]):
            for j in range(i, q):
                scratch[j - i] += theta[i] * theta[j]
    for lag in range(last_lag + 1):
        covariance[lag] = scratch[0] * ar_covariance[lag]
    for j in range(1, q + 1):
        weight = scratch[j]
        if any_nonzero(weight):
            for lag in range(last_lag + 1):
                covariance[lag] += weight * (ar_covariance[lag + j] + ar_covariance[abs(lag - j)])


@in_place
def apply_ar(phi: LaneArray, p: int, values: LaneArray, n: int, filtered: LaneArray) -> None:
    """(1 - phi(B)) values, with zeros before the start."""
    for t in range(n):
        filtered[t] = values[t]
    for j in range(p):
        weight = phi[j]
        if any_nonzero(weight):
            for t in range(j + 1, n):
                filtered[t] -= weight * values[t - j - 1]


@in_place
def invert_ma(theta: LaneArray, q: int, start: int, n: int, values: LaneArray) -> None:
    """values / (1 + theta(B)) in place, with zeros before `start`: the conditional errors."""
    for t in range(start):
        values[t] = 0.0
    for t in range(start, n):
        error = values[t]
        for j in range(min(q, t - start) - 1, -1, -1):
            error -= theta[j] * values[t - j - 1]
        values[t] = error
