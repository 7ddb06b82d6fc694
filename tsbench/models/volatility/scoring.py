"""Estimating the usual GARCH equations with the compiled kernel."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.kernels import garch
from tsbench.kernels.garch import ALPHA, ALPHA_2, ALPHA_3, BETA, BETA_2, MU, NEGATIVE, OMEGA, TAIL
from tsbench.models.volatility.equation import Equation, VarianceEstimate, sandwich

_ALPHAS, _BETAS = (ALPHA, ALPHA_2, ALPHA_3), (BETA, BETA_2)
_LEAST_NU, _MOST_NU = 2.05, 500.0  # arch's bounds
# The sums of the alphas and of the betas. Weak or short series have maxima all over this range.
_STARTS = (
    *((0.08, 0.88), (0.1, 0.4), (0.01, 0.97), (0.3, 0.0), (0.0, 0.999)),
    *((0.02, 0.7), (0.4, 0.55), (0.02, 0.0)),
)
_CLEAR_GAIN = 20.0  # of log-likelihood over a constant variance; then one start is enough
_WILD_NU = 3.5  # below it, the sample variance says little of the true one
_OUTLIER = 50.0  # a squared standardised shock so large that it makes maxima of its own


class _Layout(NamedTuple):
    places: np.ndarray  # of the equation's parameters in the kernel's vector
    starts: Array
    bounds: Array


def is_compiled(equation: Equation) -> bool:
    return equation.p <= len(_ALPHAS) and equation.q <= len(_BETAS) and equation.dist != "skewt"


def estimate_by_scoring(
    equation: Equation, shocks: Array, backcast: float
) -> VarianceEstimate | None:
    """`shocks` have about unit variance, and a mean of 0 if the equation has a mu."""
    places, starts, bounds = _layout(equation)
    enough = _CLEAR_GAIN if equation.p == 1 and equation.q <= 1 else math.inf
    loglik, x, variances = garch.estimate(shocks, backcast, starts, bounds, enough)
    if enough < math.inf and _has_wild_tails(shocks, variances, x[TAIL]):
        loglik, x, variances = garch.estimate(shocks, backcast, starts, bounds, math.inf)
    if not math.isfinite(loglik):
        return None
    plain = x.copy()
    plain[NEGATIVE] -= x[ALPHA]
    plain[TAIL] = 1 / x[TAIL] if x[TAIL] else 0.0
    errors = functools.partial(_std_errors, equation, shocks, backcast, x, variances)
    return VarianceEstimate(equation, plain[places], loglik, variances, errors)


def _has_wild_tails(shocks: Array, variances: Array, tail: float) -> bool:
    """Whether the gain over a constant variance is no sign of a single maximum."""
    if tail:
        return tail > 1 / _WILD_NU
    return bool((shocks * shocks - _OUTLIER * variances).max() > 0)


@functools.cache
def _layout(equation: Equation) -> _Layout:
    alphas, betas = _ALPHAS[: equation.p], _BETAS[: equation.q]
    bounds = np.zeros((2, garch.SIZE))
    bounds[:, OMEGA] = 1e-8, 10.0
    bounds[1, [*alphas, *betas]] = 1.0
    places = [OMEGA, *alphas, *[NEGATIVE] * equation.asymmetric, *betas]
    if equation.asymmetric:
        bounds[1, NEGATIVE] = 2.0
    if equation.has_mu:
        bounds[:, MU], places = (-np.inf, np.inf), [MU, *places]
    if equation.dist == "t":
        bounds[:, TAIL], places = (1 / _MOST_NU, 1 / _LEAST_NU), [*places, TAIL]

    starts = []
    for alpha, beta in _STARTS:
        for lag in range(max(equation.p, equation.q)):  # the weight may sit at any one lag
            x = np.zeros(garch.SIZE)
            x[alphas[min(lag, equation.p - 1)]] = alpha
            x[list(betas[: lag + 1][-1:])] = beta
            x[OMEGA], x[NEGATIVE], x[TAIL] = 1 - x.sum(), x[ALPHA], 1 / 8
            starts.append(x.clip(*bounds))
    if equation.dist == "t":  # as nu nears 2, the variance can be far above the sample's
        for x in np.array([starts[-1], starts[len(starts) // len(_STARTS)]]):
            x[OMEGA], x[TAIL] = 2.5 * x[OMEGA], 1 / 2.25
            starts.append(x)
    return _Layout(np.array(places), np.array(starts), bounds)


def _std_errors(
    equation: Equation, shocks: Array, backcast: float, x: Array, variances: Array
) -> Array:
    places = _layout(equation).places
    steps = 1e-6 * np.maximum(np.abs(x[places]), 1e-2)
    points = np.tile(x, (len(places) + 1, 1))
    points[np.arange(len(places)), places] += steps
    gradients, slopes = garch.gradients(shocks, backcast, equation.asymmetric, points)
    hessian = (gradients[:-1] - gradients[-1])[:, places] / steps[:, None]

    errors, scores = shocks - x[MU], np.zeros((len(shocks), garch.SIZE))
    pull = errors / variances
    to_plain = np.eye(garch.SIZE)
    to_plain[NEGATIVE, ALPHA] = -1.0
    if x[TAIL]:
        nu = 1 / x[TAIL]
        tails = nu - 2 + errors * pull
        pull *= (nu + 1) / tails
        varying = nu * nu * (np.log(tails) - errors * pull / (nu - 2)) / 2
        scores[:, TAIL] = varying - varying.mean() + gradients[-1, TAIL] / len(shocks)
        to_plain[TAIL, TAIL] = -nu * nu
    scores[:, :TAIL] = slopes * ((errors * pull - 1) / 2)[:, None]
    scores[:, MU] += pull
    to_plain = to_plain[places][:, places]
    with np.errstate(invalid="ignore"):
        return np.sqrt((to_plain @ sandwich(hessian, scores[:, places]) @ to_plain.T).diagonal())
