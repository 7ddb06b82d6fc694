"""Differencing, for models that do not difference by themselves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tsbench.analysis.differencing import choose_differences, libraries_of_rule, require_differences
from tsbench.checks import require_count
from tsbench.core.arrays import Array, difference, differencing_weights
from tsbench.errors import FitError
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.transform import FittedTransform, Transform


@dataclass(frozen=True, repr=False)
class Difference(Transform):
    """Take `d` differences and `seasonal_d` seasonal ones; regressors are left as they are.

    `d` may name a rule, as in `SARIMA`, and `seasonal_d` may be "strength". `period` is the
    lag of the seasonal differences, by default the series' period.

    >>> from tsbench.models import Mean, Pipeline
    >>> Pipeline(Difference(), Mean()).fit([1.0, 4.0, 5.0, 7.0]).forecast(2).yhat
    array([ 9., 11.])
    """

    d: int | str = 1
    seasonal_d: int | str = 0
    _: KW_ONLY
    period: int | None = None

    keeps_gaps: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_differences(self.d, self.seasonal_d)
        if self.period is not None:
            require_count("period", self.period, 2)

    @property
    def has_seasons(self) -> bool:
        return self.seasonal_d != 0

    @property
    def libraries(self) -> tuple[str, ...]:
        return libraries_of_rule(self.d)

    def estimate(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        period = self.period or period
        d, seasonal_d, decisions = choose_differences(y, period, self.d, self.seasonal_d)
        lags = d + period * seasonal_d
        if len(y) <= lags:
            raise FitError(f"differencing leaves none of the window's {len(y)} points")
        spec = f"differences({d},{seasonal_d})[{period}]" if seasonal_d else f"differences({d})"
        fitted = _Differences(
            spec=spec, decisions=tuple(decisions), orders=(d, seasonal_d, period), past=y[:lags]
        )
        return fitted.apply(y[lags:])


@dataclass(frozen=True, kw_only=True, eq=False)
class _Differences(FittedTransform):
    orders: tuple[int, int, int]
    past: Array

    def apply(self, new: Array) -> tuple[Array, Self]:
        joined = np.concatenate([self.past, new])
        return difference(joined, *self.orders), replace(self, past=joined[len(new) :])

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        yhat = self._integrate(self.past, forecast.yhat)
        if forecast.sigma is None and not forecast.lower:
            return replace(forecast, yhat=yhat)
        psi = psi_weights()
        summed_psi = self._integrate(np.zeros(len(self.past)), psi)

        def widen(offset: Array) -> Array:
            """Accumulate a bound's offset from the forecast as a variance, keeping its sign."""
            shocks = offset * np.abs(offset) / np.cumsum(psi**2)
            total = np.convolve(shocks, summed_psi**2)[: len(offset)]
            return np.sign(total) * np.sqrt(np.abs(total))

        return Forecast(
            yhat,
            {level: yhat + widen(low - forecast.yhat) for level, low in forecast.lower.items()},
            {level: yhat + widen(high - forecast.yhat) for level, high in forecast.upper.items()},
            None if forecast.sigma is None else widen(forecast.sigma),
            forecast.notes,
        )

    def invert_residuals(self, residuals: Array, y: Array, transformed: Array) -> Array:
        return residuals

    def log_jacobian(self, y: Array) -> Array:
        return np.zeros(len(y))

    def _integrate(self, past: Array, changes: Array) -> Array:
        weights, path = differencing_weights(*self.orders)[::-1], np.concatenate([past, changes])
        for t in range(len(changes)):
            path[len(past) + t] += weights @ path[t : len(past) + t]
        return path[len(past) :]
