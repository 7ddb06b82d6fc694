"""What the intermittent methods share: a flat rate of demand, and a distribution around it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from tsbench.analysis.counts import count_quantiles
from tsbench.core.arrays import Array, Indices, ranges
from tsbench.kernels import INTERMITTENT_KERNELS
from tsbench.kernels.intermittent import demand_path, demand_rates
from tsbench.models.base import BatchModel, ManyForecasts, Tags
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window

_WIDENING = 0.01  # the variance's growth a step: that of exponential smoothing at alpha 0.1
_SHARED = 0.05  # of that method's variance, the error in its rate, which is the same at each step
_TAGS = Tags(min_points=1, handles_gaps=True, libraries=INTERMITTENT_KERNELS)
_NEGATIVE = "negative values were taken as no demand"


class RateModel(BatchModel):
    """Forecasts one rate for every step. Gaps are skipped, as if those periods had not been."""

    @property
    def tags(self) -> Tags:
        return _TAGS

    def _method(self) -> tuple[str, int]:
        """The name of the method, and its number in the kernels."""
        raise NotImplementedError

    def _constants(self) -> dict[str, float]:
        """The smoothing constants. A method without any chooses them, and a bucket size."""
        return {}

    def _params(self, bucket: Any, alpha: Any, mean: Any, mse: Any) -> dict[str, Any]:
        chosen = self._constants() or {"bucket": bucket, "alpha": alpha}
        return chosen | {"mean": mean, "mse": mse}

    def estimate(self, window: Window) -> Fitted:
        spec, method = self._method()
        demand, given = _as_demand(window.y), np.array([*self._constants().values()], dtype=float)
        path, constants, bucket, (mean, mse) = demand_path(demand, method, given, 0)
        residuals = window.y.copy()
        residuals[~np.isnan(residuals)] -= path[:-1]
        return _FittedRate(
            spec=spec,
            params=self._params(float(bucket), float(constants[-1]), mean, mse),
            residuals=residuals[1:],
            notes=(_NEGATIVE,) if (window.y < 0).any() else (),
            _method=(method, constants, bucket),
            _demand=demand,
            _rate=path[-1],
            _is_whole=bool((demand == np.floor(demand)).all()),
        )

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
        (spec, method), given = self._method(), np.array([*self._constants().values()], dtype=float)
        table = demand_rates(y, starts, stops, method, given)
        ordinary = ~np.isnan(table[0])
        rates, buckets, alphas, means, mses, are_whole = table[:, ordinary]
        starts, stops, horizons = starts[ordinary], stops[ordinary], horizons[ordinary]

        def residuals(i: int) -> Array:
            window = y[starts[i] : stops[i]]
            return window[1:] - demand_path(window, method, given, 0)[0][1:-1]

        rate, variance, is_whole = (
            np.repeat(each, horizons) for each in (rates, _variance(rates, means, mses), are_whole)
        )
        forecast = _forecast(rate, variance, ranges(0, horizons), is_whole, levels, cumulative)
        params = self._params(buckets, alphas, means, mses)
        columns = {name: np.full(len(rates), value, float) for name, value in params.items()}
        return ManyForecasts(ordinary, spec, forecast, columns, residuals)


def _as_demand(y: Array) -> Array:
    return np.maximum(y[~np.isnan(y)], 0.0)


def _variance(rate: Any, mean: Any, mse: Any) -> Any:
    """The recent squared error, rescaled from the recent mean to the rate.

    It falls in proportion, as when orders get fewer, and rises as the square, as when they get
    larger. So a rate far above recent demand, as Croston's is for a dying item, is doubted.
    """
    ratio = rate / np.where(mean > 0, mean, 1.0)
    return mse * ratio * np.maximum(ratio, 1.0)


def _forecast(
    rate: Array,
    first_variance: Any,
    steps_before: Indices,
    is_whole: Any,
    levels: Levels,
    cumulative: bool,
) -> Forecast:
    variance = first_variance * (1 + _WIDENING * steps_before)
    if cumulative:
        k = steps_before + 1.0
        drift = _WIDENING * (k - 1) * k * (2 * k - 1) / 6
        rate, variance = rate * k, first_variance * (k + _SHARED * k * (k - 1) + drift)
    wanted = sorted({0.5 + side * level / 200 for level in levels for side in (-1, 1)})
    found = count_quantiles(rate, variance, wanted, is_whole) if levels else ()
    quantiles = dict(zip(wanted, found, strict=True))
    return Forecast(
        rate,
        {level: quantiles[0.5 - level / 200] for level in levels},
        {level: quantiles[0.5 + level / 200] for level in levels},
        np.sqrt(variance),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedRate(Fitted):
    _method: tuple[int, Array, int]  # with its constants and bucket size
    _demand: Array  # all of it, since buckets end at the newest point
    _rate: float
    _is_whole: bool

    handles_gaps: ClassVar[bool] = True

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return self._forecast(horizon, levels, cumulative=False)

    def _totals(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return self._forecast(horizon, levels, cumulative=True)

    def _carry_over(self, steps: Forecast, future: Covariates) -> Array:
        return np.append(1.0, np.full(len(steps.yhat) - 1, np.sqrt(_WIDENING)))

    def _forecast(self, horizon: int, levels: Levels, cumulative: bool) -> Forecast:
        variance = _variance(self._rate, self.params["mean"], self.params["mse"])
        rate = np.full(horizon, self._rate)
        return _forecast(rate, variance, np.arange(horizon), self._is_whole, levels, cumulative)

    def advance(self, y: Array, new: Covariates) -> Self:
        demand = np.concatenate([self._demand, _as_demand(y)])
        return replace(self, _demand=demand, _rate=demand_path(demand, *self._method)[0][-1])
