"""Estimating a GARCH equation: by the compiled kernel, from arch's parts, or jointly with its mean.

arch's own `fit` is not called, because it changes the process's warnings filters.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsbench.analysis.arima_estimation import polynomials
from tsbench.core.arrays import Array
from tsbench.errors import FitError
from tsbench.kernels import garch
from tsbench.kernels.garch import ALPHA, ALPHA_2, ALPHA_3, BETA, BETA_2, MU, NEGATIVE, OMEGA, TAIL
from tsbench.models.arima.filter import ArimaFilter
from tsbench.models.arima.fitted import FittedSARIMA, fitted_sarima

_SHAPE_NAMES = {"normal": (), "t": ("nu",), "skewt": ("eta", "lambda")}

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

Terms = Callable[[Array], Array]  # from parameters to each observation's log-likelihood
Bounds = Sequence[tuple[float, float]]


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


def given_shocks(mean: FittedSARIMA) -> int:
    """How many of the first residuals the joint likelihood is conditional on: the AR lags."""
    orders = mean._estimate.orders
    return orders.p + mean._estimate.problem.period * orders.seasonal_p


def estimate_jointly(
    mean: FittedSARIMA, variance: VarianceEstimate, scale: float, backcast: float
) -> tuple[FittedSARIMA, VarianceEstimate]:
    """Climb from the two-step estimates, of which the `variance` saw the shocks over `scale`."""
    estimate, differencing = mean._estimate, mean._differencing
    problem, orders, size = estimate.problem, estimate.orders, len(estimate.point)
    arma, given = sum(orders), given_shocks(mean)
    columns = differencing.design(problem.names)
    kept = given + np.flatnonzero(~np.isnan(mean.residuals[given:]))
    likelihood = Likelihood(variance.equation, mean.residuals[kept] / scale, backcast)

    def terms(x: Array) -> Array:
        """`x` holds the mean's coefficients, and then the variance's parameters."""
        slopes = problem.slopes + problem.to_slopes @ x[arma:size]
        start = ArimaFilter.start(*polynomials(orders, x, problem.period), problem.delta)
        _, errors, inflations = start.innovations(differencing.window.y - slopes @ columns)
        # An MA part or a gap leaves the state uncertain, which inflates an innovation's variance.
        shocks = errors[kept] / np.sqrt(inflations[kept]) / scale
        return likelihood.terms(x[size:], shocks) - np.log(inflations[kept]) / 2

    def plain(point: Array) -> Array:
        return np.concatenate([problem.at(orders, point[:size]).coefficients, point[size:]])

    start = np.concatenate([estimate.point, variance.values])
    bounds = list(zip(*problem.bounds(orders), strict=True))
    point = likelihood.maximise(lambda each: terms(plain(each)), start, bounds)
    if point is None:
        raise FitError("the joint likelihood did not converge; try lower orders, or joint=False")

    x, to_units = plain(point), np.eye(len(point))
    to_units[arma:size, arma:size] = problem.to_slopes
    errors = robust_std_errors(terms, x, to_units)
    moved = fitted_sarima(differencing, problem.at(orders, point[:size]), [], [])
    moved._std_errors.update(zip(moved.params, errors[:size].tolist(), strict=True))
    return replace(moved, decisions=mean.decisions, notes=mean.notes), VarianceEstimate(
        variance.equation,
        x[size:],
        float(terms(x).sum()),
        likelihood.variances(x[size:], moved.residuals[kept] / scale),
        functools.partial(np.array, errors[size:]),
    )
