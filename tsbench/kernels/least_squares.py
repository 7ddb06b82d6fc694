"""Levenberg-Marquardt within bounds (Marquardt 1963), with Nielsen's (1999) rule for the damping.

With the variance concentrated out, the SARIMA and ETS likelihoods are sums of squares, so this one
optimiser serves them all. Slot 0 of the lanes is the point itself and slot i its neighbour along
the i-th free parameter; slots beyond the first WIDTH take further passes.
"""

from typing import Any

import numpy as np

from tsbench.kernels.compiler import in_place, inner, spliced
from tsbench.kernels.lanes import WIDTH, LaneArray, as_lanes, broadcast, first, lane_array

_NUDGE = 1e-6


def minimiser(errors_at: Any) -> Any:
    """An optimiser for the compiled `errors_at(problem, point, errors)`, which fills `n` errors.

    The optimiser moves `x` in place and returns the least sum of squares, or infinity. Parameters
    with equal bounds stay fixed. It stops when a step promises less log-likelihood than
    `tolerance`.
    """

    @spliced
    def minimise(
        problem: Any, n: int, x: Any, lower: Any, upper: Any, tolerance: float, max_steps: int
    ) -> float:
        free = free_parameters(lower, upper)
        passes = len(free) // WIDTH + 1
        point = lane_array(len(x))
        errors = lane_array(passes * n)
        products = lane_array(passes * passes * WIDTH)
        factor = np.zeros((len(free), len(free) + 1))
        trial = x.copy()
        least, promised, damping, growth = np.inf, np.inf, 1e-2, 2.0
        for _ in range(max_steps):
            value = np.inf
            for block in range(passes):
                _spread(trial, free, block, point)
                errors_at(problem, point, as_lanes(errors.array[block * n : (block + 1) * n]))
                if block == 0:
                    value = first(sum_of_squares(errors, n))
                    if not value < least:
                        break
            if value < least:
                if least < np.inf:
                    damping *= max(0.2, 1 - (2 * (least - value) / promised - 1) ** 3)
                least, growth = value, 2.0
                for i in range(len(x)):
                    x[i] = trial[i]
                _cross_products(errors, n, passes, len(free) + 1, products)
            elif least == np.inf:
                break
            else:
                damping = max(damping, 1e-2) * growth
                growth *= 2
            gram = products.array.reshape((passes * WIDTH, passes * WIDTH))
            promised = bounded_step(gram, x, free, lower, upper, damping, factor, trial)
            if not 0.5 * n * promised > tolerance * least:
                break
        return least

    return minimise


def summer(errors_of: Any) -> Any:
    """The sums of squares of `errors_of(problem, errors)`, with each of `points` in `point`."""

    @spliced
    def sums(problem: Any, point: LaneArray, n: int, points: Any) -> Any:
        errors, totals = lane_array(n), lane_array(len(points) // WIDTH + 1)
        for start in range(0, len(points), WIDTH):
            for lane in range(WIDTH):
                for i in range(points.shape[1]):
                    point.array[i, lane] = points[min(start + lane, len(points) - 1), i]
            errors_of(problem, errors)
            totals[start // WIDTH] = sum_of_squares(errors, n)
        return totals.array

    return sums


@in_place
def sum_of_squares(errors: LaneArray, n: int) -> Any:
    total = broadcast(0.0)
    for t in range(n):
        total += errors[t] * errors[t]
    return total


@inner
def free_parameters(lower: Any, upper: Any) -> Any:
    free = np.zeros(len(lower), np.int64)
    count = 0
    for i in range(len(lower)):
        if lower[i] < upper[i]:
            free[count] = i
            count += 1
    return free[:count]


@in_place
def _spread(x: Any, free: Any, block: int, point: LaneArray) -> None:
    for i in range(len(x)):
        point[i] = x[i]
    for lane in range(WIDTH):
        slot = block * WIDTH + lane
        if 0 < slot <= len(free):
            point.array[free[slot - 1], lane] += _NUDGE


@in_place
def _cross_products(
    errors: LaneArray, n: int, passes: int, slots: int, products: LaneArray
) -> None:
    """The lower triangle of [e J]'[e J]. The errors are overwritten by [e J]."""
    for t in range(n):
        error = first(errors[t])
        for block in range(passes):
            errors[block * n + t] = (errors[block * n + t] - error) * (1 / _NUDGE)
        errors.array[t, 0] = error
    values = errors.array
    for slot in range(0, slots, 4):  # four sums at once hide the latency of each
        own, lane = slot // WIDTH * n, slot % WIDTH
        for block in range(slot // WIDTH + 1):
            a = b = c = d = broadcast(0.0)
            for t in range(n):
                row, i = errors[block * n + t], np.uint64(own + t)
                a += row * values[i, lane]
                b += row * values[i, lane + 1]
                c += row * values[i, lane + 2]
                d += row * values[i, lane + 3]
            products[slot * passes + block] = a
            products[(slot + 1) * passes + block] = b
            products[(slot + 2) * passes + block] = c
            products[(slot + 3) * passes + block] = d


@inner
def bounded_step(
    gram: Any, x: Any, free: Any, lower: Any, upper: Any, damping: float, factor: Any, trial: Any
) -> float:
    """Solve the damped normal equations into `trial`; returns the fall that the step promises."""
    k = len(free)
    for i in range(len(x)):
        trial[i] = x[i]
    # A parameter that would cross a bound is pinned there, and the rest are solved for again.
    pinned = np.zeros(k, np.int64)
    for i in range(k):
        at, slope = free[i], gram[i + 1, 0]
        pinned[i] = (x[at] <= lower[at] and slope > 0) or (x[at] >= upper[at] and slope < 0)
    for _ in range(k + 1):
        for i in range(k):
            factor[i, k] = -gram[i + 1, 0]
            for j in range(k):
                if pinned[j]:
                    moved = trial[free[j]] - x[free[j]]
                    factor[i, k] -= gram[max(i, j) + 1, min(i, j) + 1] * moved
        _solve(gram, pinned, damping, factor)
        nearest, reach = -1, 1.0
        for i in range(k):
            if not pinned[i]:
                at, move = free[i], factor[i, k]
                trial[at] = min(max(x[at] + move, lower[at]), upper[at])
                if trial[at] != x[at] + move and (trial[at] - x[at]) / move < reach:
                    nearest, reach = i, (trial[at] - x[at]) / move
        if nearest < 0:
            break
        pinned[nearest] = 1
    fall = 0.0
    for i in range(k):
        move = trial[free[i]] - x[free[i]]
        fall -= move * (2 * gram[i + 1, 0] + gram[i + 1, i + 1] * move)
        for j in range(i):
            fall -= 2 * move * gram[i + 1, j + 1] * (trial[free[j]] - x[free[j]])
    return abs(fall)


@in_place
def _solve(gram: Any, pinned: Any, damping: float, factor: Any) -> None:
    """Cholesky on the rows that are not pinned; the right side is `factor`'s last column."""
    k = len(pinned)
    floor = 1e-3 * gram[0, 0]  # damps a parameter that has no effect as yet
    for i in range(k):
        for j in range(i + 1):
            total = 0.0
            if not (pinned[i] or pinned[j]):
                total = gram[i + 1, j + 1]
                for column in range(j):
                    total -= factor[i, column] * factor[j, column]
            if j < i:
                factor[i, j] = total * factor[j, j]
            elif pinned[i]:
                factor[i, i] = 0.0
            else:
                ridge = max(damping, 1e-9) * (gram[i + 1, i + 1] + floor)
                factor[i, i] = 1 / np.sqrt(total + ridge)  # the diagonal is kept inverted
        for j in range(i):
            factor[i, k] -= factor[i, j] * factor[j, k]
        factor[i, k] *= factor[i, i]
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            factor[i, k] -= factor[j, i] * factor[j, k]
        factor[i, k] *= factor[i, i]
