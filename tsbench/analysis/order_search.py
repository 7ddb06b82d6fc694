"""Searching the ARMA orders, and the constant, for the least AICc."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from tsbench.analysis.arima_estimation import ArimaProblem, Estimate, Orders
from tsbench.analysis.arrays import Array

_TOLERANCE = 1e-2  # of log-likelihood, while comparing; the winner is refined
_ROOT_MARGIN = 1.01
_MOST_MODELS = 94

# Changes to (p, q, P, Q), in the order of Hyndman and Khandakar (2008).
_PAIRS = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
_MOVES = [(0, 0, *pair) for pair in _PAIRS] + [(*pair, 0, 0) for pair in _PAIRS]


class OrderSearch:
    """`problems` are one window with and without a constant, in that order, or just one of them."""

    def __init__(self, problems: Sequence[ArimaProblem], limits: Orders, max_order: int) -> None:
        self._problems, self._limits, self._max_order = problems, limits, max_order
        self.tried: dict[tuple[int, Orders], tuple[float, Estimate | None]] = {}
        self._best: tuple[int, Orders] = (0, Orders())
        self._best_aicc = math.inf

    def stepwise(self) -> Estimate | None:
        for start in ((2, 2, 1, 1), (0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1)):
            self._try(0, Orders(*map(min, start, self._limits)))
        self._try(len(self._problems) - 1, Orders())
        while len(self.tried) < _MOST_MODELS and any(
            self._try(*each) for each in self._neighbours()
        ):
            pass
        return self._winner()

    def exhaustive(self) -> Estimate | None:
        for orders in itertools.product(*(range(limit + 1) for limit in self._limits)):
            for which in range(len(self._problems) if sum(orders) <= self._max_order else 0):
                self._try(which, Orders(*orders), thorough=True)
        return self._winner()

    def _neighbours(self) -> Iterator[tuple[int, Orders]]:
        which, orders = self._best
        for neighbour in _neighbouring_orders(orders, self._limits):
            yield which, neighbour
        yield len(self._problems) - 1 - which, orders

    def _try(self, which: int, orders: Orders, thorough: bool = False) -> bool:
        """Whether this candidate is new, and the best so far."""
        key, problem = (which, orders), self._problems[which]
        if key in self.tried:
            return False
        self.tried[key] = math.inf, None
        if problem.is_exact or problem.n - sum(orders) - len(problem.names) < 3:
            return False
        # Gaps make each fit far slower, so in a large state the search uses the filled window.
        quick = len(problem.delta) + problem.period * max(self._limits[2:]) > 40
        if thorough and not (quick and problem.has_gaps):
            estimate = problem.estimate(orders)
        else:
            estimate = problem.improve(
                orders, self._start(problem, orders), _TOLERANCE, quick=quick
            )
        aicc = estimate.aicc
        self.tried[key] = aicc, estimate
        if not (aicc < self._best_aicc and has_safe_roots(estimate)):
            return False
        self._best, self._best_aicc = key, aicc
        return True

    def _start(self, problem: ArimaProblem, orders: Orders) -> Array:
        """The best model so far, with partial autocorrelations dropped or added as zeros."""
        start = np.zeros(sum(orders) + len(problem.names))
        best = (
            self.tried[self._best][1] if len(self.tried) > 5 and self._best in self.tried else None
        )
        if best is not None:
            to, origin = 0, 0
            for new, old in zip(orders, best.orders, strict=True):
                start[to : to + min(new, old)] = best.point[origin : origin + min(new, old)]
                to, origin = to + new, origin + old
            if best.problem is problem:
                start[to:] = best.point[origin:]
        return start

    def _winner(self) -> Estimate | None:
        for problem in reversed(self._problems):
            if problem.is_exact:
                return problem.estimate(Orders())
        best = self.tried[self._best][1] if self._best_aicc < math.inf else None
        return None if best is None else best.problem.improve(best.orders, best.point, 1e-5)


@functools.cache
def _neighbouring_orders(orders: Orders, limits: Orders) -> list[Orders]:
    moved = (Orders(*(a + b for a, b in zip(orders, move, strict=True))) for move in _MOVES)
    return [each for each in moved if all(0 <= a <= b for a, b in zip(each, limits, strict=True))]


def has_safe_roots(estimate: Estimate) -> bool:
    """Whether every root keeps a margin from the unit circle, by Levinson's recursion backwards."""
    for i, part in enumerate(estimate.orders.split(estimate.coefficients)[:4]):
        margin = _ROOT_MARGIN ** (min(estimate.problem.period, 12) if i > 1 else 1)
        sign = -1 if i % 2 else 1
        terms = [sign * value * margin ** (j + 1) for j, value in enumerate(part.tolist())]
        while terms:
            partial = terms.pop()
            if abs(partial) >= 1:
                return False
            terms = [
                (a + partial * b) / (1 - partial**2)
                for a, b in zip(terms, terms[::-1], strict=True)
            ]
    return True
