"""Removing a polynomial trend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial

from tsbench.checks import require_count
from tsbench.core.arrays import Array, is_flat
from tsbench.errors import FitError
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.transform import FittedTransform, Transform


@dataclass(frozen=True, repr=False)
class Detrend(Transform):
    """Subtract a polynomial in time, fitted by least squares. Intervals take it as known.

    `degree`, from 0 to 5, is the polynomial's.

    >>> from tsbench.models import Mean, Pipeline
    >>> Pipeline(Detrend(), Mean()).fit([1.0, 3.0, 5.0, 7.0]).forecast(2).yhat.round(6)
    array([ 9., 11.])
    """

    degree: int = 1

    def __post_init__(self) -> None:
        require_count("degree", self.degree, 0, 5)

    def estimate(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        (time,) = np.nonzero(~np.isnan(y))
        if len(time) < self.degree + 2:
            raise FitError(f"a trend of degree {self.degree} needs {self.degree + 2} points")
        trend = Polynomial.fit(time, y[time], self.degree)
        rest, fitted = _Trend(spec=f"detrend({self.degree})", trend=trend, position=0).apply(y)
        return rest * (0.0 if is_flat(rest[time], np.abs(y[time]).max()) else 1.0), fitted


@dataclass(frozen=True, kw_only=True, eq=False)
class _Trend(FittedTransform):
    trend: Polynomial
    position: int

    def _ahead(self, count: int) -> Array:
        return np.asarray(self.trend(np.arange(self.position, self.position + count)))

    def apply(self, new: Array) -> tuple[Array, Self]:
        return new - self._ahead(len(new)), replace(self, position=self.position + len(new))

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        trend = self._ahead(len(forecast.yhat))
        return forecast.map(lambda values: values + trend, forecast.sigma)

    def invert_residuals(self, residuals: Array, y: Array, transformed: Array) -> Array:
        return residuals
