"""Searching the ARMA orders, and the constant, for the least AICc."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from tsbench.analysis.arima_estimation import ArimaProblem, Estimate, Orders
from tsbench.core.arrays import Array

SPARE_POINTS = 3  # beyond the coefficients, or AICc is undefined
_TOLERANCE = 1e-2  # of log-likelihood, while comparing; the winner is refined
_FINE = 1e-5
_ROOT_MARGINS = (1.01, 1.01, 1.01, 1.1)  # the least moduli, in the order of Orders
_MOST_MODELS = 94
_FEW_GAPS, _MOST_FILLED = 3, 0.05  # a count, and a share

# R starts from (2, 2, 1, 1), which leads short series to larger models that forecast worse.
_STARTS = ((1, 1, 1, 1), (0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1))
# Changes to (p, q, P, Q), in the order of Hyndman and Khandakar (2008).
_PAIRS = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
_MOVES = [(0, 0, *pair) for pair in _PAIRS] + [(*pair, 0, 0) for pair in _PAIRS]


class OrderSearch:
    """`problems` are one window with and without a constant, in that order, or just one of them."""

    def __init__(self, problems: Sequence[ArimaProblem], limits: Orders, max_order: int) -> None:
        self._problems, self._limits, self._max_order = problems, limits, max_order
        self.tried: set[tuple[int, Orders]] = set()
        self._best: Estimate | None = None
        self._best_aicc, self._padded = math.inf, np.zeros(1)
        self._on_filled = searches_filled(problems[0], limits)

    def stepwise(self) -> Estimate | None:
        for start in _STARTS:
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
        if self._best is None:
            return
        which, orders = self._problems.index(self._best.problem), self._best.orders
        for neighbour in _neighbouring_orders(orders, self._limits):
            yield which, neighbour
        yield len(self._problems) - 1 - which, orders

    def _try(self, which: int, orders: Orders, thorough: bool = False) -> bool:
        """Whether this candidate is new, and the best so far."""
        if (which, orders) in self.tried:
            return False
        self.tried.add((which, orders))
        problem = self._problems[which]
        size = sum(orders) + len(problem.names)
        if problem.is_exact or problem.n - size < SPARE_POINTS:
            return False
        if thorough and not self._on_filled:
            estimate = problem.estimate(orders)
        else:
            start = self._start(problem, orders, size)
            estimate = problem.improve(orders, start, _TOLERANCE, quick=self._on_filled)
        aicc = estimate.aicc
        if not (aicc < self._best_aicc and has_safe_roots(estimate)):
            return False
        self._best, self._best_aicc = estimate, aicc
        self._padded = np.concatenate([estimate.point, [0.0]])
        return True

    def _start(self, problem: ArimaProblem, orders: Orders, size: int) -> Array:
        """The best model so far, with partial autocorrelations dropped or added as zeros."""
        best = self._best
        if best is None or len(self.tried) <= len(_STARTS):
            return np.zeros(size)
        return self._padded[
            _sources(best.orders, orders, len(problem.names), best.problem is problem)
        ]

    def _winner(self) -> Estimate | None:
        for problem in reversed(self._problems):
            if problem.is_exact:
                return problem.estimate(Orders())
        best = self._best
        if best is None:
            return None
        if self._on_filled:  # so that the exact climb, whose steps cost more, is short
            best = best.problem.improve(best.orders, best.point, _FINE, quick=True)
        return best.problem.improve(best.orders, best.point, _FINE)


def searches_filled(problem: ArimaProblem, limits: Orders) -> bool:
    """Whether to compare orders on the filled window, and estimate only the winner exactly.

    Filled values are too smooth, which matters where there are many. Skipping a few is cheap.
    """
    is_sparse = _FEW_GAPS < problem.gaps <= _MOST_FILLED * problem.n
    return is_sparse or problem.is_slow(limits)


@functools.cache
def _neighbouring_orders(orders: Orders, limits: Orders) -> list[Orders]:
    moved = (Orders(*(a + b for a, b in zip(orders, move, strict=True))) for move in _MOVES)
    return [each for each in moved if all(0 <= a <= b for a, b in zip(each, limits, strict=True))]


@functools.cache
def _sources(old: Orders, new: Orders, slopes: int, same_slopes: bool) -> np.ndarray:
    """Where each of the new model's parameters is in the old one's, or -1."""
    sources: list[int] = []
    for i, order in enumerate(new):
        sources += [sum(old[:i]) + j if j < old[i] else -1 for j in range(order)]
    sources += [sum(old) + j if same_slopes else -1 for j in range(slopes)]
    return np.array(sources, dtype=np.intp)


def has_safe_roots(estimate: Estimate) -> bool:
    """Whether the roots keep a margin from the unit circle, by Levinson's recursion backwards.

    After a seasonal difference, a lone seasonal MA root may reach the circle: that is a fixed
    season. Among other seasonal terms it overfits.
    """
    values, start = estimate.coefficients.tolist(), 0
    is_lone = estimate.problem.seasonal_d and estimate.orders[2:] == (0, 1)
    for i, order in enumerate(estimate.orders[: 3 if is_lone else 4]):
        if not order:
            continue
        sign = -1 if i % 2 else 1
        terms = [sign * values[start + j] * _ROOT_MARGINS[i] ** (j + 1) for j in range(order)]
        start += order
        while terms:
            partial = terms.pop()
            if abs(partial) >= 1:
                return False
            terms = [(a + partial * terms[~j]) / (1 - partial**2) for j, a in enumerate(terms)]
    return True
