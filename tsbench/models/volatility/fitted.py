"""A fitted GARCH model: its variance recursion, and forecasts."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tsbench.core.arrays import Array
from tsbench.models.arima.fitted import FittedSARIMA
from tsbench.models.volatility.estimation import Equation, distribution_of
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, multiplier
from tsbench.protocol.window import Covariates


class Variance(NamedTuple):
    """The variance recursion. Each history has its latest value first."""

    omega: float
    alphas: list[float]
    gamma: float
    betas: list[float]
    squares: list[float]
    negative_square: float
    variances: list[float]

    @classmethod
    def after(
        cls, equation: Equation, params: Mapping[str, float], shocks: Array, variances: Array
    ) -> Variance:
        latest = shocks[: -equation.p - 1 : -1].tolist()
        return cls(
            params["omega"],
            [params[f"alpha{i + 1}"] for i in range(equation.p)],
            params.get("gamma1", 0.0),
            [params[f"beta{i + 1}"] for i in range(equation.q)],
            [shock * shock for shock in latest],
            min(latest[0], 0.0) ** 2,
            variances[: -equation.q - 1 : -1].tolist(),
        )

    def take_in(self, shocks: Array) -> Variance:
        """A gap is a day without trading, as in the estimation, so the recursion stands still."""
        return self._run(shocks[~np.isnan(shocks)].tolist())[0]

    def forecast(self, horizon: int) -> Array:
        return np.array(self._run([None] * horizon)[1])

    def _run(self, shocks: list[float | None]) -> tuple[Variance, list[float]]:
        """The recursion after the shocks, and their variances. None counts at its expectation."""
        omega, alphas, gamma, betas, squares, negative, variances = self
        path = []
        for shock in shocks:
            variance = omega + gamma * negative
            for weight, value in zip(alphas + betas, squares + variances, strict=True):
                variance += weight * value
            square = variance if shock is None else shock * shock
            negative = square / 2 if shock is None else square * (shock < 0)
            squares, variances = [square, *squares][:-1], [variance, *variances][:-1]
            path.append(variance)
        return Variance(omega, alphas, gamma, betas, squares, negative, variances), path


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedGARCH(Fitted):
    _mean: FittedSARIMA | None
    _variance: Variance
    _dist: str
    _errors: Callable[[], Mapping[str, float]]  # of the variance's parameters

    @property
    def std_errors(self) -> Mapping[str, float]:
        return {**(self._mean.std_errors if self._mean else {}), **self._errors()}

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        variances = self._variance.forecast(horizon)
        notes: tuple[str, ...]
        if self._mean is None:
            yhat, notes = np.full(horizon, self.params["mu"]), ()
        else:
            mean = self._mean.predict(horizon, (), future)
            yhat, notes = mean.yhat, mean.notes
            squares = self._mean.psi_weights(horizon, future) ** 2
            variances = np.convolve(variances, squares)[:horizon]
        sigma, lower, upper = np.sqrt(variances), {}, {}
        for level in levels:
            low, high = self._bounds(level)
            lower[level], upper[level] = yhat + sigma * low, yhat + sigma * high
        return Forecast(yhat, lower, upper, sigma, notes)

    def _bounds(self, level: float) -> tuple[float, float]:
        """Those of a shock of unit variance."""
        if self._dist == "skewt":
            return _skewed_bounds(level, self.params["eta"], self.params["lambda"])
        if self._dist == "t":
            nu = self.params["nu"]
            width = multiplier(level, nu) * math.sqrt((nu - 2) / nu)
        else:
            width = multiplier(level)
        return -width, width

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        if self._mean is None:
            return replace(self, _variance=self._variance.take_in(y - self.params["mu"]))
        mean, shocks = self._mean._update_with_errors(y, new)
        return replace(self, _mean=mean, _variance=self._variance.take_in(shocks))


@functools.lru_cache(maxsize=256)
def _skewed_bounds(level: float, eta: float, skew: float) -> tuple[float, float]:
    tails = np.array([0.5 - level / 200, 0.5 + level / 200])
    low, high = distribution_of("skewt").ppf(tails, [eta, skew]).tolist()
    return low, high
