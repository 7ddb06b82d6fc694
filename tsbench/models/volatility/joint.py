"""Estimating a SARIMA and the GARCH of its errors together."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from tsbench.analysis.arima_estimation import polynomials
from tsbench.core.arrays import Array
from tsbench.errors import FitError
from tsbench.models.arima.filter import ArimaFilter
from tsbench.models.arima.fitted import FittedSARIMA, fitted_sarima
from tsbench.models.volatility.equation import VarianceEstimate
from tsbench.models.volatility.general import Likelihood, robust_std_errors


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
