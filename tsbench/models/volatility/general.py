"""Estimating any GARCH equation, alone or with its mean, from the arch package's parts.

arch's own `fit` is not called, because it changes the process's warnings filters.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tsbench.core.arrays import Array
from tsbench.models.volatility.equation import Equation, VarianceEstimate, sandwich

Terms = Callable[[Array], Array]  # from parameters to each observation's log-likelihood
Bounds = Sequence[tuple[float, float]]


def distribution_of(dist: str) -> Any:
    from arch import univariate

    kinds = {"normal": univariate.Normal, "t": univariate.StudentsT}
    return kinds.get(dist, univariate.SkewStudent)()


class Likelihood:
    """That of an equation's variance and shape parameters, for shocks much like these."""

    def __init__(self, equation: Equation, shocks: Array, backcast: float) -> None:
        from arch.univariate import GARCH

        self._process = GARCH(equation.p, int(equation.asymmetric), equation.q)
        self._distribution = distribution_of(equation.dist)
        self._shocks, self._backcast = shocks, backcast
        self._limits = np.tile([1e-12, 1e12], (len(shocks), 1))  # of a variance

    def variances(self, values: Array, shocks: Array) -> Array:
        own, found = values[: self._process.num_params], np.zeros(len(shocks))
        self._process.compute_variance(own, shocks, found, self._backcast, self._limits)
        return found

    def terms(self, values: Array, shocks: Array) -> Array:
        shape, variances = values[self._process.num_params :], self.variances(values, shocks)
        return np.asarray(self._distribution.loglikelihood(shape, shocks, variances, True))

    def start(self) -> Array:
        own = self._process.starting_values(self._shocks)
        standardised = self._shocks / np.sqrt(self.variances(own, self._shocks))
        return np.concatenate([own, self._distribution.starting_values(standardised)])

    def maximise(self, terms: Terms, start: Array, mean_bounds: Bounds) -> Array | None:
        """The best of the mean's parameters followed by this equation's, if it is found."""
        from scipy.optimize import minimize

        shocks, (own, least) = self._shocks, self._process.constraints()
        bounds = [*mean_bounds, *self._process.bounds(shocks), *self._distribution.bounds(shocks)]
        matrix = np.zeros((len(own), len(start)))
        matrix[:, len(mean_bounds) :][:, : own.shape[1]] = own
        inside = {"type": "ineq", "fun": lambda x: matrix @ x - least, "jac": lambda _: matrix}

        def loss(x: Array) -> float:
            total = float(terms(x).sum())
            return -total / len(shocks) if math.isfinite(total) else 1e6

        for tolerance in (1e-12, 1e-8):  # a flat likelihood may not allow the first
            with np.errstate(all="ignore"):
                result = minimize(
                    loss,
                    start,
                    method="SLSQP",
                    bounds=bounds,
                    constraints=inside,
                    tol=tolerance,
                    options={"maxiter": 500},
                )
            if result.success and result.fun <= loss(start):
                return np.asarray(result.x)
        return None


def estimate_generally(
    equation: Equation, shocks: Array, backcast: float
) -> VarianceEstimate | None:
    """`shocks` have about unit variance, and a mean of 0 if the equation has a mu."""
    likelihood, means = Likelihood(equation, shocks, backcast), int(equation.has_mu)
    terms = functools.partial(_terms_around_mean, likelihood, shocks, means)
    start = np.concatenate([np.zeros(means), likelihood.start()])
    x = likelihood.maximise(terms, start, [(-np.inf, np.inf)] * means)
    if x is None:
        return None
    variances = likelihood.variances(x[means:], shocks - x[:means].sum())
    errors = functools.partial(robust_std_errors, terms, x)
    return VarianceEstimate(equation, x, float(terms(x).sum()), variances, errors)


def _terms_around_mean(likelihood: Likelihood, shocks: Array, means: int, x: Array) -> Array:
    """The log-likelihood's terms at `x`, whose first `means` values (none or one) are mu."""
    return likelihood.terms(x[means:], shocks - x[:means].sum())


def robust_std_errors(terms: Terms, x: Array, to_units: Array | None = None) -> Array:
    """By finite differences; those of `to_units @ x` if that matrix is given."""
    steps = 1e-4 * np.maximum(np.abs(x), 0.1)
    moves = np.diag(steps)
    with np.errstate(all="ignore"):
        ups, downs = (np.array([terms(x + sign * move) for move in moves]) for sign in (1, -1))
        centre = terms(x).sum()
        bends = ups.sum(axis=1) + downs.sum(axis=1) - 2 * centre
        hessian = np.diag(bends)
        for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
            both = terms(x + moves[i] + moves[j]).sum() + terms(x - moves[i] - moves[j]).sum()
            hessian[i, j] = hessian[j, i] = (both - 2 * centre - bends[i] - bends[j]) / 2
        covariance = sandwich(hessian / np.outer(steps, steps), (ups - downs).T / (2 * steps))
        if to_units is not None:
            covariance = to_units @ covariance @ to_units.T
        return np.sqrt(covariance.diagonal())
