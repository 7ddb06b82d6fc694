"""Estimating a regression with seasonal ARIMA errors on one window."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import (
    ROUNDING,
    Array,
    difference,
    differencing_weights,
    fill_gaps,
    magnitude,
)
from tsbench.errors import FitError
from tsbench.kernels import sarima_gaps, sarima_likelihood, sarima_state
from tsbench.kernels.sarima_problem import AR_LIMIT, MA_LIMIT

_FINE = 1e-6  # log-likelihood still to gain when the optimiser stops
_ROUGH = 3e-3


class Orders(NamedTuple):
    p: int = 0
    q: int = 0
    seasonal_p: int = 0
    seasonal_q: int = 0

    def names(self) -> list[str]:
        prefixes = ("ar", "ma", "sar", "sma")
        return [
            f"{p}{i + 1}" for p, order in zip(prefixes, self, strict=True) for i in range(order)
        ]

    def split(self, vector: Array) -> list[Array]:
        """The four polynomials' parts of a parameter vector, then the regression's."""
        a, b, c, d = self.p, self.p + self.q, sum(self[:3]), sum(self)
        return [vector[:a], vector[a:b], vector[b:c], vector[c:d], vector[d:]]


class Estimate(NamedTuple):
    problem: ArimaProblem
    orders: Orders
    method: str
    point: Array  # the optimiser's; a start for a neighbouring model
    coefficients: Array  # the ARMA terms, then the regression's on the problem's own scale
    sum_of_squares: float

    @property
    def n_parameters(self) -> int:
        return len(self.coefficients) + 1

    @property
    def loglik(self) -> float:
        """That of the differenced series; NaN unless the estimate is a maximum of it."""
        if self.method != "ml" or not 0 < self.sum_of_squares < math.inf:
            return math.nan
        return gaussian_loglik(self.sum_of_squares, self.problem.n) - self.problem.log_jacobian

    @property
    def aicc(self) -> float:
        return corrected_aic(self.loglik, self.n_parameters, self.problem.n)

    def params(self) -> dict[str, float]:
        problem, arma = self.problem, sum(self.orders)
        slopes = problem.slopes + problem.to_slopes @ self.coefficients[arma:]
        values = [*self.coefficients[:arma].tolist(), *slopes.tolist()]
        return dict(zip([*self.orders.names(), *problem.names], values, strict=True))


def gaussian_loglik(sum_of_squares: float, n: int) -> float:
    """With the variance concentrated out; NaN for an exact fit."""
    if not sum_of_squares > 0:
        return math.nan
    return -n / 2 * (math.log(2 * math.pi * sum_of_squares / n) + 1)


def corrected_aic(loglik: float, n_parameters: int, n: int) -> float:
    spare = n - n_parameters - 1
    return -2 * loglik + 2 * n_parameters * n / spare if spare > 0 else math.nan


def multiply_out(short: Array, seasonal: Array, period: int, sign: float) -> Array:
    """The coefficients of (1 + sign a(B)) (1 + sign A(B^period)), in the same form."""
    if not len(seasonal):
        return np.array(short, float)
    spread = np.zeros(len(seasonal) * period + 1)
    spread[0], spread[period::period] = 1.0, sign * seasonal
    return sign * np.convolve(np.concatenate([[1.0], sign * short]), spread)[1:]


def polynomials(orders: Orders, coefficients: Array, period: int) -> tuple[Array, Array]:
    """The AR and MA coefficients, with their seasonal factors multiplied out."""
    ar, ma, seasonal_ar, seasonal_ma, _ = orders.split(coefficients)
    return multiply_out(ar, seasonal_ar, period, -1.0), multiply_out(ma, seasonal_ma, period, 1.0)


class ArimaProblem:
    """A window, differenced and standardised, on which any orders can be estimated.

    The regression is solved by least squares first, and its columns are made orthonormal, so the
    optimiser starts near the answer whatever the units. Redundant columns go to `dropped`.
    `filled` is the result of `fill_gaps`, if the caller has it.
    """

    def __init__(
        self,
        y: Array,
        d: int,
        seasonal_d: int,
        period: int,
        columns: Mapping[str, Array],
        *,
        skip_gaps: bool = True,
        filled: Array | None = None,
    ) -> None:
        self.d, self.seasonal_d, self.period = d, seasonal_d, period
        self.delta = differencing_weights(d, seasonal_d, period)
        filled = fill_gaps(y, period) if filled is None else filled
        self.has_gaps = skip_gaps and filled is not y
        self.gaps = int(np.isnan(y).sum()) if self.has_gaps else 0
        self.n = len(y) - len(self.delta) - self.gaps
        if self.n < 1:
            raise FitError(f"differencing leaves none of the window's {len(y)} points")

        raw = np.array(list(columns.values())).reshape(len(columns), len(y))
        kept, basis, to_basis = orthonormalise(difference(raw, d, seasonal_d, period), raw)
        self.names = [name for i, name in enumerate(columns) if i in kept]
        self.dropped = [name for name in columns if name not in self.names]
        differenced = difference(filled, d, seasonal_d, period)
        weights = basis @ differenced / len(differenced)
        noise = differenced - weights @ basis
        self.scale = math.sqrt(noise @ noise / len(noise))
        self.is_exact = self.scale <= ROUNDING * magnitude(filled)
        self.log_jacobian = self.n * math.log(self.scale) if self.scale else -math.inf
        self.slopes, self.to_slopes = weights @ to_basis, self.scale * to_basis.T
        self._noise = noise if self.is_exact else noise / self.scale
        self._complete = (self._noise, basis)
        self._exact = self._complete
        if self.has_gaps and not self.is_exact:
            levels = y - self.slopes @ raw[kept]
            origin = np.nanmean(levels) if len(self.delta) else 0.0
            self._exact = ((levels - origin) / self.scale, to_basis @ raw[kept])

    def estimate(self, orders: Orders, method: str = "ml") -> Estimate:
        """The best of several starts, since mixed models often have several local maxima."""
        size = sum(orders) + len(self.names)
        needed = size + 1 + (orders.p + self.period * orders.seasonal_p if method == "css" else 0)
        if self.is_exact:
            return Estimate(self, orders, method, np.zeros(size), np.zeros(size), 0.0)
        if self.n < needed:
            raise FitError(
                f"{self.n} points after differencing are too few for {size} coefficients; "
                "use lower orders or a longer window"
            )
        if method == "yule-walker":
            return self._yule_walker(orders)
        if method == "uls":
            return self._unconditional(self.estimate(orders))
        starts = _starts(orders, size, self.n) if method == "ml" else [np.zeros(size)]
        trials = [self.improve(orders, start, _ROUGH, method, quick=True) for start in starts]
        if self.has_gaps and method == "ml" and not self.is_slow(orders):
            trials = [self.improve(orders, trial.point, _ROUGH) for trial in trials]
        best = min(trials, key=lambda trial: trial.sum_of_squares)
        found = self.improve(orders, best.point, _FINE, method)
        if not math.isfinite(found.sum_of_squares):
            found = self.improve(orders, np.zeros(size), _FINE, method)
        return found

    def is_slow(self, orders: Orders) -> bool:
        """A step costs the state's size for each gap, so a large state spares what it can."""
        return self.has_gaps and len(self.delta) + self.period * max(orders[2:]) > 40

    def improve(
        self,
        orders: Orders,
        start: Array,
        tolerance: float,
        method: str = "ml",
        quick: bool = False,
    ) -> Estimate:
        """Climb from one start. `quick` works on the filled values where there are gaps."""
        point = start.copy()
        kernels, y, design, setting = self._arguments(method, quick)
        shape = _shape(orders, self.period)
        least, coefficients = kernels.estimate(y, design, shape, setting, point, tolerance)
        return Estimate(self, orders, method, point, coefficients, least)

    def at(self, orders: Orders, point: Array) -> Estimate:
        """The estimate at one of the optimiser's points, which stays where it is."""
        return self.improve(orders, point, math.inf, quick=True)

    def bounds(self, orders: Orders) -> tuple[Array, Array]:
        """Those of the optimiser's points."""
        limits = [AR_LIMIT, MA_LIMIT, AR_LIMIT, MA_LIMIT, math.inf]
        upper = np.repeat(limits, [*orders, len(self.names)])
        return -upper, upper

    def _arguments(self, method: str, quick: bool) -> tuple[Any, Array, Array, Any]:
        """The module of kernels, and their arguments that do not depend on the orders."""
        if self.has_gaps and method != "css" and not quick:
            return sarima_gaps, *self._exact, self.delta
        return sarima_likelihood, *self._complete, method != "css"

    def _unconditional(self, start: Estimate) -> Estimate:
        """Minimise the likelihood's sum of squares alone, which backcasting approximates."""
        from scipy.optimize import least_squares

        orders, (noise, basis) = start.orders, self._complete

        def innovations(point: Array) -> Array:
            coefficients = self.at(orders, point).coefficients
            ar, ma = polynomials(orders, coefficients, self.period)
            phi, theta = (np.pad(it, (0, max(len(ar), len(ma) + 1) - len(it))) for it in (ar, ma))
            memory = sarima_state.start(phi, theta, len(ar), len(ma))
            values = noise - coefficients[sum(orders) :] @ basis
            errors, variances = sarima_state.take_in(values, len(values), phi, np.empty(0), memory)
            return np.asarray(errors / np.sqrt(variances))

        point, bounds = start.point, self.bounds(orders)
        if len(point):
            point = least_squares(innovations, np.clip(point, *bounds), bounds=bounds, ftol=1e-12).x
        errors = innovations(point)
        found = self.at(orders, point)
        return found._replace(method="uls", sum_of_squares=float(errors @ errors))

    def _yule_walker(self, orders: Orders) -> Estimate:
        toeplitz, acf = self._autocorrelation_matrix(orders.p)
        ar = np.linalg.solve(toeplitz, acf)
        coefficients: Any = np.concatenate([ar, np.zeros(len(self.names))])
        return Estimate(
            self, orders, "yule-walker", coefficients, coefficients, self.n * (1 - ar @ acf)
        )

    def _autocorrelation_matrix(self, p: int) -> tuple[Array, Array]:
        padded = np.concatenate([self._noise, np.zeros(p)])  # about the model's mean, even if 0
        products = np.correlate(padded, self._noise, "valid")
        acf, lags = products / products[0], np.arange(p)
        return acf[np.abs(lags[:, None] - lags)], acf[1:]

    def std_errors(self, estimate: Estimate) -> Array:
        """From the curvature of the likelihood; NaN where it has none, as at a unit root."""
        size, arma = len(estimate.coefficients), sum(estimate.orders)
        if self.is_exact or size == 0:
            return np.full(size, np.nan)
        step, (moves, rows, columns) = 1e-4, _stencil(size)
        points = estimate.coefficients + step * moves
        quick, shape = self.is_slow(estimate.orders), _shape(estimate.orders, self.period)
        kernels, y, design, setting = self._arguments(estimate.method, quick)
        sums = kernels.sums_of_squares(y, design, shape, setting, points)
        with np.errstate(invalid="ignore", divide="ignore"):
            values = self.n / 2 * np.log(sums.ravel()[: len(points)])
            half = len(points) // 2
            bends = (values[1 : half + 1] + values[half + 1 :] - 2 * values[0]) / step**2
            hessian = np.diag(bends[:size])
            mixed = (bends[size:] - bends[rows] - bends[columns]) / 2
            hessian[rows, columns] = hessian[columns, rows] = mixed
            try:
                covariance = np.linalg.inv(hessian)
            except np.linalg.LinAlgError:
                return np.full(size, np.nan)
            slopes = self.to_slopes @ covariance[arma:, arma:] @ self.to_slopes.T
            return np.sqrt(np.concatenate([covariance.diagonal()[:arma], slopes.diagonal()]))


@functools.cache
def _shape(orders: Orders, period: int) -> np.ndarray:
    return np.array([*orders, period], dtype=np.int64)


@functools.cache
def _stencil(size: int) -> tuple[Array, np.ndarray, np.ndarray]:
    """No move; then one along each axis and each pair of axes; then the same, backwards."""
    axes, (rows, columns) = np.eye(size), np.triu_indices(size, 1)
    forwards = np.vstack([axes, axes[rows] + axes[columns]])
    return np.vstack([np.zeros(size), forwards, -forwards]), rows, columns


def orthonormalise(columns: Array, undifferenced: Array) -> tuple[list[int], Array, Array]:
    """The rows kept, a basis of them with unit mean square, and the matrix that gives it."""
    count, n = columns.shape
    basis, to_basis = np.zeros((count, n)), np.zeros((count, count))
    kept: list[int] = []
    for i, column in enumerate(columns):
        rest, recipe = column, np.zeros(count)
        recipe[i] = 1.0
        for _ in range(2 if kept else 0):  # twice, as Gram-Schmidt needs to be accurate
            overlap = basis @ rest / n
            rest, recipe = rest - overlap @ basis, recipe - overlap @ to_basis
        size = math.sqrt(rest @ rest / n)
        if size > 1e-9 * magnitude(undifferenced[i]):
            basis[i], to_basis[i] = rest / size, recipe / size
            kept.append(i)
    if len(kept) == count:
        return kept, basis, to_basis
    return kept, basis[kept], to_basis[kept][:, kept]


def _starts(orders: Orders, size: int, n: int) -> Iterator[Array]:
    """White noise, then points near the ridges where AR and MA factors cancel.

    Values are partial autocorrelations, the AR ones before tanh.
    """

    def start(*parts: list[float]) -> Array:
        point = np.zeros(size)
        for target, values in zip(orders.split(point), parts, strict=False):
            target[: len(values)] = values[: len(target)]
        return point

    yield start()
    if orders.q or orders.seasonal_q:
        yield start([1.0], [0.9], [0.7], [0.9])
    if orders.p and orders.q:
        yield start([-1.5], [-0.9])
        yield start([2.0], [0.3])
    if orders.seasonal_p and orders.seasonal_q:
        yield start([], [], [2.0], [0.8])
        yield start([], [], [-1.0], [-0.8])
    if orders.q > 1:
        yield start([], [-0.8, -0.8, -0.8])
        yield start([], [-0.8, -0.5, 0.5])
    if orders.p > 1 and orders.q:
        yield start([0.0, 2.0, 0.5], [-0.9])
        yield start([2.5, -2.0], [0.9, -0.5])
    if orders.p > 1 and orders.q > 1:
        for cosine in (0.95, 0.8, 0.5, 0.0, -0.5, -0.85):
            yield start([math.atanh(cosine), -1.5], [cosine, -0.95])
    if orders.q > 1 and n < 300:  # short series have many more maxima, on the unit circle
        scattered = np.random.default_rng(0).uniform(-0.95, 0.95, (24, sum(orders)))
        yield from np.pad(scattered, ((0, 0), (0, size - sum(orders))))
