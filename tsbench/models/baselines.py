"""The naive baselines. Each can also forecast many windows in one call, for large panels."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from tsbench.checks import require_choice
from tsbench.core.arrays import ROUNDING, Array, Indices, ranges
from tsbench.core.rows import running_totals
from tsbench.kernels.moments import difference_moments
from tsbench.models.base import BatchModel, ManyForecasts, Tags, require_points
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, multiplier, symmetric_forecast
from tsbench.protocol.window import Covariates, Window


class Baseline(BatchModel):
    """y[t] = y[t - lag] + mean + noise. At lag 0 the first term is absent."""

    spec: ClassVar[str]
    _lag: ClassVar[int | None]  # None for the period
    _mean_name: ClassVar[str | None] = None  # None where the mean is 0, and not estimated

    def lags(self, periods: Indices) -> Indices:
        return periods if self._lag is None else np.full_like(periods, self._lag)

    def estimate(self, window: Window) -> Fitted:
        y, lags = window.y, self.lags(np.array([window.period]))
        lag = int(lags[0])
        require_points(self, len(y), lag)
        means, sigmas = self._moments(y, np.array([0]), np.array([len(y)]), lags)
        return _FittedBaseline(
            spec=self.spec,
            params={name: float(value[0]) for name, value in self._params(means, sigmas).items()},
            residuals=self.residuals(y, lag, means[0]),
            _model=self,
            _recent=y[len(y) - lag :],
            _n=len(y),
            _mean=float(means[0]),
            _sigma=float(sigmas[0]),
        )

    def _moments(
        self, y: Array, starts: Indices, stops: Indices, lags: Indices
    ) -> tuple[Array, Array]:
        """Return each window's mean and sigma."""
        return difference_moments(y, starts, stops, lags, self._mean_name is not None)

    def _params(self, means: Array, sigmas: Array) -> dict[str, Array]:
        return ({self._mean_name: means} if self._mean_name else {}) | {"sigma": sigmas}

    def residuals(self, y: Array, lag: int, mean: float) -> Array:
        return (y[lag:] - y[:-lag] if lag else y) - mean

    def _path(
        self, y: Array, stop: Any, lag: Any, n: Any, mean: Any, step: Indices
    ) -> tuple[Array, Array]:
        """Forecasts, and their standard deviations over sigma, with the mean's uncertainty."""
        if self._lag == 0:
            return mean + 0.0 * step, np.sqrt(1 + 1 / n + 0.0 * step)
        if self._mean_name:
            return y[stop - 1 + 0 * step] + mean * step, np.sqrt(step * (1 + step / (n - 1)))
        cycles, phase = np.divmod(step - 1, lag)
        return y[stop - lag + phase], np.sqrt(cycles + 1)

    def _total_spread(self, lag: Any, n: Any, step: Indices) -> Array:
        """The standard deviations of running totals over sigma, with the mean's uncertainty."""
        k = step.astype(float)
        if self._lag == 0:
            return np.asarray(np.sqrt(k + k**2 / n))
        # A shock counts once in each cycle that it reaches.
        cycles, rest = np.divmod(k, lag)
        variance = lag * cycles * (cycles + 1) * (2 * cycles + 1) / 6 + rest * (cycles + 1) ** 2
        if self._mean_name:
            variance += (k * (k + 1) / 2) ** 2 / (n - 1)
        return np.asarray(np.sqrt(variance))

    def forecast_many(
        self,
        y: Array,
        starts: Indices,
        stops: Indices,
        periods: Indices,
        horizons: Indices,
        levels: Levels,
        cumulative: bool = False,
    ) -> ManyForecasts:
        lags = self.lags(periods)
        means, sigmas = self._moments(y, starts, stops, lags)
        # Gaps make sigma NaN. The margin leaves every nearly constant window to `fit`.
        ordinary = (sigmas > 10 * ROUNDING * np.abs(y[stops - 1])) & (
            stops - starts >= 2 * lags + 1
        )
        starts, stops, lags, horizons = (it[ordinary] for it in (starts, stops, lags, horizons))
        means, sigmas = means[ordinary], sigmas[ordinary]
        fold, step = np.repeat(np.arange(len(starts)), horizons), ranges(1, horizons)
        n = stops - starts
        yhat, spread = self._path(y, stops[fold], lags[fold], n[fold], means[fold], step)
        if cumulative:
            yhat = running_totals(yhat, horizons)
            spread = self._total_spread(lags[fold], n[fold], step)
        sigma = sigmas[fold] * spread
        freedoms, which = np.unique(n - lags - 1, return_inverse=True)
        lower, upper = {}, {}
        for level in levels:
            factors = [multiplier(level, self._freedom(each)) for each in freedoms.tolist()]
            width = np.array(factors)[which][fold] * sigma
            lower[level], upper[level] = yhat - width, yhat + width
        return ManyForecasts(
            ordinary,
            self.spec,
            Forecast(yhat, lower, upper, sigma),
            self._params(means, sigmas),
            lambda i: self.residuals(y[starts[i] : stops[i]], lags[i], means[i]),
        )

    def _freedom(self, spare_points: int) -> int | None:
        return spare_points if self._mean_name else None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedBaseline(Fitted):
    _model: Baseline
    _recent: Array
    _n: int
    _mean: float
    _sigma: float

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return self._forecast(horizon, levels, cumulative=False)

    def _totals(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return self._forecast(horizon, levels, cumulative=True)

    def _forecast(self, horizon: int, levels: Levels, cumulative: bool) -> Forecast:
        lag, step = len(self._recent), np.arange(1, horizon + 1)
        yhat, spread = self._model._path(self._recent, lag, lag, self._n, self._mean, step)
        if cumulative:
            yhat, spread = np.cumsum(yhat), self._model._total_spread(lag, self._n, step)
        if not np.isfinite(self._sigma):
            return Forecast(yhat, notes=("the window is too short for intervals",))
        freedom = self._model._freedom(self._n - lag - 1)
        return symmetric_forecast(yhat, self._sigma * spread, levels, freedom)

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _recent=np.concatenate([self._recent, y])[len(y) :])


@dataclass(frozen=True, repr=False)
class Mean(Baseline):
    """The window's mean, with a constant variance and Student t intervals.

    >>> Mean().fit([1.0, 2.0, 6.0]).forecast(2).yhat
    array([3., 3.])
    """

    spec, _lag, _mean_name = "mean", 0, "mean"


@dataclass(frozen=True, repr=False)
class Naive(Baseline):
    """The last value: a random walk.

    Its `intervals` are "normal", from the changes' root mean square. For a short history, "t" takes
    their sample standard deviation, and Student's t with a degree of freedom for each change.

    >>> Naive().fit([1.0, 2.0, 6.0]).forecast(2).yhat
    array([6., 6.])
    """

    _: KW_ONLY
    intervals: str = "normal"

    spec, _lag = "naive", 1

    def __post_init__(self) -> None:
        require_choice("intervals", self.intervals, ("normal", "t"))

    def _moments(
        self, y: Array, starts: Indices, stops: Indices, lags: Indices
    ) -> tuple[Array, Array]:
        means, sigmas = difference_moments(y, starts, stops, lags, self.intervals == "t")
        return np.zeros_like(means), sigmas

    def _freedom(self, spare_points: int) -> int | None:
        return spare_points + 1 if self.intervals == "t" else None


@dataclass(frozen=True, repr=False)
class SeasonalNaive(Baseline):
    """The value one period before.

    It fails on a window that is shorter than a period, unless `or_last` lets it repeat the last
    value there.

    >>> SeasonalNaive().fit([1.0, 5.0, 2.0, 6.0], period=2).forecast(3).yhat
    array([2., 6., 2.])
    """

    _: KW_ONLY
    or_last: bool = False

    spec, _lag = "seasonal naive", None

    @property
    def tags(self) -> Tags:
        return Tags(seasonal=True, min_points=1 if self.or_last else 2)

    def estimate(self, window: Window) -> Fitted:
        if self.or_last and len(window.y) < window.period:
            return Naive().estimate(window)
        return super().estimate(window)


@dataclass(frozen=True, repr=False)
class Drift(Baseline):
    """A random walk with the window's mean change. Its t intervals allow for that estimate.

    >>> Drift().fit([1.0, 2.0, 7.0]).forecast(2).yhat
    array([10., 13.])
    """

    spec, _lag, _mean_name = "drift", 1, "drift"
