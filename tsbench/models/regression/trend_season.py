"""Regression on a polynomial trend and seasonal dummies."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsbench.analysis.arima_estimation import gaussian_loglik
from tsbench.analysis.arrays import Array, phase_means
from tsbench.analysis.decision import Decision
from tsbench.checks import require_count
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.model import Model, Tags, require_points
from tsbench.protocol.window import Covariates, Window


@dataclass(frozen=True, repr=False)
class TrendSeason(Model):
    """Least squares on a polynomial in time and a dummy per season, with exact t intervals.

    >>> TrendSeason().fit([1.0, 12.0, 3.0, 14.0, 5.0, 16.0], period=2).forecast(2).yhat.round(6)
    array([ 7., 18.])
    """

    degree: int = 1

    def __post_init__(self) -> None:
        require_count("degree", self.degree, 0, 5)

    @property
    def tags(self) -> Tags:
        return Tags(continues_lines=self.degree > 0, libraries=("scipy.special",))

    def estimate(self, window: Window) -> Fitted:
        y, n, period = window.y, len(window.y), window.period
        decisions: tuple[Decision, ...] = ()
        if period > 1 and n < period + self.degree + 2:
            reason = f"no seasonal dummies: {n} points are too few for a period of {period}"
            period, decisions = 1, (Decision("seasonality", "length", reason, n),)
        require_points(self, n, self.degree + 2)
        # Taking out each season's mean does the dummies' work without their columns.
        phase, powers = np.arange(n) % period, _powers(np.arange(n), n, self.degree)
        power_means = (
            np.array([phase_means(power, period) for power in powers.T]).reshape(-1, period).T
        )
        within = powers - power_means[phase]
        inverse = np.linalg.inv(within.T @ within)
        slopes = inverse @ (within.T @ y)
        intercepts = phase_means(y - powers @ slopes, period)
        residuals = y - powers @ slopes - intercepts[phase]
        freedom, total = n - period - self.degree, float(residuals @ residuals)
        params = {"intercept": float(intercepts.mean())}
        params |= {f"trend{k}": float(slope) / n**k for k, slope in enumerate(slopes, 1)}
        return _FittedTrendSeason(
            spec=f"trend({self.degree})" + (f" + season[{period}]" if period > 1 else ""),
            params=params,
            residuals=residuals,
            **criteria(gaussian_loglik(total, n), n - freedom + 1, n),
            decisions=decisions,
            _slopes=slopes,
            _intercepts=intercepts,
            _power_means=power_means,
            _inverse=inverse,
            _sigma=math.sqrt(total / freedom),
            _n=n,
            _position=n,
        )


def _powers(time: np.ndarray, n: int, degree: int) -> Array:
    return ((time[:, None] + 1) / n) ** np.arange(1, degree + 1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedTrendSeason(Fitted):
    _slopes: Array
    _intercepts: Array
    _power_means: Array
    _inverse: Array
    _sigma: float
    _n: int
    _position: int

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        period, degree = self._power_means.shape
        time = np.arange(self._position, self._position + horizon)
        phase, powers = time % period, _powers(time, self._n, degree)
        within, counts = powers - self._power_means[phase], (self._n - phase - 1) // period + 1
        leverage = 1 / counts + (within @ self._inverse * within).sum(axis=1)
        yhat = powers @ self._slopes + self._intercepts[phase]
        sigma = self._sigma * np.sqrt(1 + leverage)
        return symmetric_forecast(yhat, sigma, levels, self._n - period - degree)

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _position=self._position + len(y))
