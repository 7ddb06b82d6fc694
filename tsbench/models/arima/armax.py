"""The ARMAX form of a regression, in which lagged y and the regressors share an equation.

    phi(B) delta(B) y = delta(B) x'beta + theta(B) e

So y less x'beta / phi(B) is an ARIMA process. Its likelihood is taken given the first values of y,
as many as the equation has lags, so that nothing is assumed about earlier regressors.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tsbench.analysis.arima_estimation import (
    ArimaProblem,
    Estimate,
    Orders,
    gaussian_loglik,
    multiply_out,
    polynomials,
)
from tsbench.core.arrays import Array
from tsbench.errors import FitError
from tsbench.models.arima.filter import ArimaFilter
from tsbench.models.regression.regressors import Regression
from tsbench.protocol.window import Covariates


class ArmaxEstimate(NamedTuple):
    estimate: Estimate  # its ARMA coefficients are those of the ARMAX
    slopes: Array
    std_errors: Array
    loglik: float
    y: Array  # the window, with any gap among the given values filled


class ArmaxProblem:
    """`design` has a row for each of the problem's regressors, undifferenced."""

    def __init__(
        self, problem: ArimaProblem, orders: Orders, y: Array, filled: Array, design: Array
    ) -> None:
        self._problem, self._orders, self._design = problem, orders, design
        given = len(problem.delta) + orders.p + problem.period * orders.seasonal_p
        self._y = np.concatenate([filled[:given], y[given:]])
        self._kept = ~np.isnan(y[given:])
        size = sum(orders) + len(design)
        if self._kept.sum() <= size:
            raise FitError(
                f"{self._kept.sum()} points after the {given} lagged ones are too few for {size} "
                "coefficients; use lower orders or a longer window"
            )

    def estimate(self) -> ArmaxEstimate:
        """The slopes are solved for at each trial of the ARMA terms (variable projection)."""
        from scipy.optimize import least_squares

        problem, orders, arma = self._problem, self._orders, sum(self._orders)
        first = problem.estimate(orders)

        def at(point: Array) -> Estimate:
            return problem.at(orders, np.concatenate([point, first.point[arma:]]))

        def errors(point: Array) -> Array:
            return self._regress(at(point).coefficients)[0] / problem.scale

        best = first
        if arma:
            lower, upper = (each[:arma] for each in problem.bounds(orders))
            trials = [
                least_squares(errors, start, bounds=(lower, upper), ftol=1e-12, xtol=1e-10)
                for start in (0.95 * first.point[:arma], np.full(arma, 0.1))
            ]
            best = at(min(trials, key=lambda trial: trial.cost).x)
        left, slopes = self._regress(best.coefficients)
        std_errors = self._std_errors(best.coefficients[:arma], slopes)
        loglik = gaussian_loglik(float(left @ left), len(left))
        return ArmaxEstimate(best, slopes, std_errors, loglik, self._y)

    def _whiten(self, coefficients: Array) -> Array:
        """Innovations of y and of each regressor, scaled to make the likelihood least squares."""
        from scipy.signal import lfilter

        ar, ma = polynomials(self._orders, coefficients, self._problem.period)
        start, gaps = conditional_filter(ar, ma, self._problem.delta), 0 * self._y
        rows = []
        for values in (self._y, *(lfilter([1.0], [1.0, *-ar], each) for each in self._design)):
            _, errors, variances = start.innovations(values + gaps)
            rows.append(errors[self._kept])
        variances = variances[self._kept]
        return np.array(rows) * np.sqrt(np.exp(np.log(variances).mean()) / variances)

    def _regress(self, coefficients: Array) -> tuple[Array, Array]:
        rows = self._whiten(coefficients)
        sizes = np.linalg.norm(rows[1:], axis=1)
        sizes[sizes == 0] = 1.0
        slopes = np.linalg.lstsq(rows[1:].T / sizes, rows[0], 1e-12)[0] / sizes
        return rows[0] - slopes @ rows[1:], slopes

    def _std_errors(self, coefficients: Array, slopes: Array) -> Array:
        """From the Gauss-Newton curvature, which is least squares' own without an MA part."""
        weights, rows = np.concatenate([[1.0], -slopes]), self._whiten(coefficients)
        errors = weights @ rows
        moved = [self._whiten(coefficients + step) for step in 1e-6 * np.eye(len(coefficients))]
        jacobian = np.array([*((weights @ each - errors) / 1e-6 for each in moved), *-rows[1:]])
        jacobian = jacobian.reshape(-1, len(errors))
        with np.errstate(all="ignore"):
            try:
                inverse = np.linalg.inv(jacobian @ jacobian.T)
            except np.linalg.LinAlgError:
                return np.full(len(jacobian), np.nan)
            return np.sqrt(inverse.diagonal() * np.mean(errors**2))


def conditional_filter(ar: Array, ma: Array, delta: Array) -> ArimaFilter:
    """A filter that takes the values behind the AR lags as given, as it does for differences."""
    return ArimaFilter.start(np.zeros(0), ma, multiply_out(ar, delta, 1, -1.0))


def carry_over(effects: Array, ar: Array, recent: Array) -> Array:
    """effects / phi(B), continuing from its `recent` values."""
    path, past = np.zeros(len(effects)), recent[::-1]
    for t in range(len(effects)):  # a step at a time, so that batches cannot change the rounding
        path[t] = effects[t] + ar[: len(past)] @ past
        past = np.concatenate([path[t : t + 1], past])[: len(ar)]
    return path


@dataclass(frozen=True)
class LaggedRegression:
    """A `Regression` whose effects carry over through the AR polynomial."""

    regression: Regression
    ar: Array
    recent: Array

    def forecast(self, horizon: int, future: Covariates) -> Array:
        return carry_over(self.regression.forecast(horizon, future), self.ar, self.recent)

    def notes(self, future: Covariates) -> tuple[str, ...]:
        return self.regression.notes(future)

    def take_in(self, count: int, new: Covariates) -> tuple[Array, Self]:
        effects, regression = self.regression.take_in(count, new)
        return replace(self, regression=regression).carry(effects)

    def carry(self, effects: Array) -> tuple[Array, Self]:
        """The whole effect at the times of these immediate ones, and the regression after them."""
        path = carry_over(effects, self.ar, self.recent)
        recent = np.concatenate([self.recent, path])
        return path, replace(self, recent=recent[max(len(recent) - len(self.ar), 0) :])


def long_run_terms(params: Mapping[str, float], ar: Array) -> dict[str, float]:
    """The line that y follows, from the equation's own intercept and drift."""
    rest = 1 - ar.sum()
    drift = params.get("drift", 0.0) / rest
    delay = ar @ np.arange(1, len(ar) + 1)
    return {"intercept": (params.get("intercept", 0.0) - drift * delay) / rest, "drift": drift}
