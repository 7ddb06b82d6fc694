"""A fitted GARCH model: its variance recursion, and forecasts."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.models.arima.fitted import FittedSARIMA
from tsbench.models.volatility.estimation import Equation, distribution_of
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, multiplier
from tsbench.protocol.paths import moving_average
from tsbench.protocol.window import Covariates

_PATHS = 20_000  # which put a 1% quantile within about 2% of the true one
_MOST_DRAWS = 5_000_000
_SCORES = np.linspace(-6, 6, 601)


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

    def simulate(self, draws: Array) -> Array:
        """Return the shocks that follow from `draws` of unit variance, both steps by paths."""
        omega, alphas, gamma, betas, *state = self
        squares, negative, variances = cast(list[Any], state)
        shocks = np.empty_like(draws)
        for step, draw in enumerate(draws):
            variance = omega + gamma * negative
            for weight, value in zip(alphas + betas, squares + variances, strict=True):
                variance = variance + weight * value
            shocks[step] = np.sqrt(variance) * draw
            square = shocks[step] ** 2
            negative = square * (draw < 0) if gamma else 0.0
            squares, variances = [square, *squares][:-1], [variance, *variances][:-1]
        return shocks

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

    def _simulate(
        self, horizon: int, paths: int, rng: np.random.Generator, future: Covariates
    ) -> Array:
        draws = _unit_shocks(self._dist, self._shape, rng.random((horizon, paths)))
        errors = moving_average(self._variance.simulate(draws).T, self._psi(horizon, future))
        return np.asarray(self.predict(horizon, (), future).yhat + errors)

    def _totals(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        """The variances are exact, and after the first step the quantiles are simulated."""
        steps, reach = self.predict(horizon, levels, future), np.cumsum(self._psi(horizon, future))
        yhat = np.cumsum(steps.yhat)
        sigma = np.sqrt(np.convolve(self._variance.forecast(horizon), reach**2)[:horizon])
        shocks = self._variance.simulate(_even_shocks(self._dist, self._shape, horizon))
        if self._mean is not None:
            shocks = moving_average(shocks.T, self._psi(horizon, future)).T
        totals = np.sort(np.cumsum(shocks, axis=0), axis=1)
        lower, upper = {}, {}
        for level in levels:
            place = round((totals.shape[1] - 1) * (0.5 - level / 200))
            lower[level] = yhat + totals[:, place]
            upper[level] = yhat + totals[:, -1 - place if level else place]
            lower[level][0], upper[level][0] = steps.lower[level][0], steps.upper[level][0]
        return Forecast(yhat, lower, upper, sigma, steps.notes)

    def _psi(self, horizon: int, future: Covariates) -> Array:
        if self._mean is None:
            return np.eye(1, horizon)[0]
        return self._mean.psi_weights(horizon, future)

    @property
    def _shape(self) -> tuple[float, ...]:
        """The parameters of the shocks' distribution."""
        return tuple(self.params[name] for name in ("nu", "eta", "lambda") if name in self.params)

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


def _unit_shocks(dist: str, shape: tuple[float, ...], probabilities: Array) -> Array:
    """Return these quantiles of a shock of unit variance. Inverting each anew is far slower."""
    from scipy.special import ndtr, ndtri

    table = distribution_of(dist).ppf(ndtr(_SCORES), list(shape))
    return np.asarray(np.interp(ndtri(probabilities), _SCORES, table))


@functools.lru_cache(maxsize=4)
def _even_shocks(dist: str, shape: tuple[float, ...], horizon: int) -> Array:
    """Return draws as steps by paths. Each step has the same even spread, shuffled."""
    paths = max(min(_PATHS, _MOST_DRAWS // horizon), 1000)
    return _unit_shocks(dist, shape, (np.arange(paths) + 0.5) / paths)[_orders(horizon, paths)]


@functools.lru_cache(maxsize=2)
def _orders(horizon: int, paths: int) -> Indices:
    rng = np.random.default_rng(0)
    return np.array([rng.permutation(paths) for _ in range(horizon)])
