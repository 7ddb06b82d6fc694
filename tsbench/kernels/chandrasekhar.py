"""The exact innovations of a stationary ARMA process, in O(r) a step.

These are the Chandrasekhar recursions (Morf, Sidhu and Kailath 1974; Melard 1984). From a
stationary start, the state's covariance changes by a matrix of rank one, so two vectors replace it.
They run on z = (1 - phi(B)) y, which takes phi out of the loop. With F the innovation variance:

    v = z[t] - state[0]                   rho = change[0] / F
    state[i]  <- state[i + 1] + gain[i] v / F
    gain[i]   <- gain[i] - rho change[i + 1]
    change[i] <- change[i + 1] - rho gain[i]
    F         <- F (1 - rho^2)

Each vector has r rows, with r at least max(p, q), and then a row of zeros; or two, for `whiten`.
"""

from tsbench.kernels.compiler import in_place
from tsbench.kernels.lanes import LaneArray, Lanes, any_nonzero, any_positive, sqrt

_STEADY = 1 + 1e-12  # at an F this small, the gain has stopped changing


@in_place
def start_filter(
    phi: LaneArray,
    p: int,
    covariance: LaneArray,
    r: int,
    state: LaneArray,
    gain: LaneArray,
    change: LaneArray,
) -> None:
    """The stationary start, whose F is `covariance[0]`."""
    for i in range(r):
        state[i] = 0.0
        change[i] = covariance[i + 1]
    for j in range(p):
        weight = phi[j]
        if any_nonzero(weight):
            for i in range(j + 1, r):
                change[i] -= weight * covariance[i - j]
    for i in range(r):
        gain[i] = change[i] - covariance[0] * phi[i]


@in_place
def run_filter(
    values: LaneArray,
    start: int,
    stop: int,
    r: int,
    variance: Lanes,
    state: LaneArray,
    gain: LaneArray,
    change: LaneArray,
    variances: LaneArray,
) -> Lanes:
    """Replace z by its innovations, fill in their `variances`, and return the next F."""
    precision = 1 / variance
    for t in range(start, stop):
        innovation = values[t] - state[0]
        values[t], variances[t] = innovation, variance
        weight = innovation * precision
        if any_positive(variance - _STEADY):
            rho = change[0] * precision
            variance -= rho * change[0]
            precision = 1 / variance
            for i in range(r):
                old_gain, old_change = gain[i], change[i + 1]
                state[i] = state[i + 1] + old_gain * weight
                gain[i] = old_gain - rho * old_change
                change[i] = old_change - rho * old_gain
        else:  # the steady state
            for i in range(r):
                state[i] = state[i + 1] + gain[i] * weight
    return variance


@in_place
def whiten(
    values: LaneArray,
    n: int,
    r: int,
    variance: Lanes,
    state: LaneArray,
    gain: LaneArray,
    change: LaneArray,
    variances: LaneArray,
) -> None:
    """As `run_filter`, but the innovations are standardised, and the state is left unusable.

    A likelihood's time goes into storing the three vectors, so this takes two steps for each store.
    """
    t, precision = 0, 1 / variance
    while t + 1 < n and any_positive(variance - _STEADY):
        innovation = values[t] - state[0]
        values[t], variances[t] = innovation * sqrt(precision), variance
        weight, rho = innovation * precision, change[0] * precision
        variance -= rho * change[0]
        precision = 1 / variance

        innovation = values[t + 1] - (state[1] + gain[0] * weight)
        values[t + 1], variances[t + 1] = innovation * sqrt(precision), variance
        mid_gain, mid_change = gain[0] - rho * change[1], change[1] - rho * gain[0]
        next_weight, next_rho = innovation * precision, mid_change * precision
        variance -= next_rho * mid_change
        precision = 1 / variance

        t += 2
        for i in range(min(r, n - t)):  # later rows never reach the likelihood
            old_gain, old_change = gain[i + 1], change[i + 2]
            mid_change = old_change - rho * old_gain
            state[i] = state[i + 2] + old_gain * weight + mid_gain * next_weight
            gain[i] = mid_gain - next_rho * mid_change
            change[i] = mid_change - next_rho * mid_gain
            mid_gain = old_gain - rho * old_change
    root = sqrt(precision)
    for rest in range(t, n):  # the steady state, or the last of an odd number
        innovation = values[rest] - state[0]
        values[rest], variances[rest] = innovation * root, variance
        weight = innovation * precision
        for i in range(min(r, n - rest)):
            state[i] = state[i + 1] + gain[i] * weight
