"""A GARCH equation, and an estimate of it."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array

_SHAPE_NAMES = {"normal": (), "t": ("nu",), "skewt": ("eta", "lambda")}


class Equation(NamedTuple):
    p: int
    q: int
    asymmetric: bool
    dist: str
    has_mu: bool

    def describe(self) -> str:
        name = f"GARCH({self.p},{self.q})" if self.q else f"ARCH({self.p})"
        tails = "" if self.dist == "normal" else f"-{self.dist}"
        return f"{'GJR-' if self.asymmetric else ''}{name}{tails}"


class VarianceEstimate(NamedTuple):
    """On shocks of about unit variance. `std_errors` computes those of the `values`."""

    equation: Equation
    values: Array
    loglik: float
    variances: Array
    std_errors: Callable[[], Array]


@functools.cache
def parameter_names(equation: Equation) -> tuple[str, ...]:
    """In the arch package's order."""
    return (
        *(["mu"] if equation.has_mu else []),
        "omega",
        *(f"alpha{i + 1}" for i in range(equation.p)),
        *(["gamma1"] if equation.asymmetric else []),
        *(f"beta{i + 1}" for i in range(equation.q)),
        *_SHAPE_NAMES[equation.dist],
    )


def sandwich(hessian: Array, scores: Array) -> Array:
    """Bollerslev and Wooldridge's (1992) covariance, which holds whatever the shocks' law.

    `scores` has a row for each observation. Without curvature, the covariance is NaN.
    """
    try:
        influences = np.linalg.solve((hessian + hessian.T) / 2, scores.T)
    except np.linalg.LinAlgError:
        return np.full(hessian.shape, np.nan)
    return np.asarray(influences @ influences.T)
