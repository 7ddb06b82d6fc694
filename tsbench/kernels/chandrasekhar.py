"""The exact innovations of a stationary ARMA process, in O(r) a step.

These are the Chandrasekhar recursions (Morf, Sidhu and Kailath 1974; Melard 1984). From a
stationary start, the state's covariance changes by a matrix of rank one, so two vectors replace it.
They run on z = (1 - phi(B)) y, which takes phi out of the loop. With F the innovation variance:

    v = z[t] - state[0]                   rho = change[0] / F
    state[i]  <- state[i + 1] + gain[i] v / F
    gain[i]   <- gain[i] - rho change[i + 1]
    change[i] <- change[i + 1] - rho gain[i]
    F         <- F (1 - rho^2)

Each vector has r + 1 rows, the last of them zero, with r at least max(p, q).
"""

from tsbench.kernels.compiler import in_place
from tsbench.kernels.lanes import LaneArray, Lanes, any_nonzero, any_positive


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
    keep_state: bool,
) -> Lanes:
    """Replace z by its innovations, fill in their `variances`, and return the next F."""
    precision = 1 / variance
    for t in range(start, stop):
        innovation = values[t] - state[0]
        values[t], variances[t] = innovation, variance
        weight = innovation * precision
        rows = r if keep_state else min(r, stop - t)  # later rows never reach the likelihood
        if any_positive(variance - (1 + 1e-12)):
            rho = change[0] * precision
            variance -= rho * change[0]
            precision = 1 / variance
            for i in range(rows):
                old_gain, old_change = gain[i], change[i + 1]
                state[i] = state[i + 1] + old_gain * weight
                gain[i] = old_gain - rho * old_change
                change[i] = old_change - rho * old_gain
        else:  # the steady state
            for i in range(rows):
                state[i] = state[i + 1] + gain[i] * weight
    return variance
