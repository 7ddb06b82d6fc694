"""Regression on a polynomial trend and seasonal dummies."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from tsbench.analysis.arima_estimation import gaussian_loglik, orthonormalise
from tsbench.analysis.regressors import dropped_regressor
from tsbench.checks import require_count
from tsbench.core.arrays import Array, phase_means
from tsbench.core.decision import Decision
from tsbench.errors import InputError
from tsbench.models.base import Model, Tags, require_points
from tsbench.models.regression.regressors import (
    Regression,
    Regressors,
    as_regressors,
    column_names,
    window_columns,
)
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates, Window


@dataclass(frozen=True, repr=False)
class TrendSeason(Model):
    """Least squares on a polynomial in time and a dummy per season, with exact t intervals.

    `degree`, from 0 to 5, is the polynomial's. `regressors` are column names and `Fourier` terms.

    Time counts from 1. The coefficients `season1`, `season2`, ... count from the window's first
    point, and are departures from `intercept` that sum to zero.

    >>> TrendSeason().fit([1.0, 12.0, 3.0, 14.0, 5.0, 16.0], period=2).forecast(2).yhat.round(6)
    array([ 7., 18.])
    """

    degree: int = 1
    _: KW_ONLY
    regressors: Regressors = ()

    def __post_init__(self) -> None:
        require_count("degree", self.degree, 0, 5)
        object.__setattr__(self, "regressors", as_regressors(self.regressors))

    @property
    def tags(self) -> Tags:
        return Tags(
            continues_lines=self.degree > 0,
            seasonal=True,
            regressors=column_names(self.regressors),
            libraries=("scipy.special",),
        )

    def estimate(self, window: Window) -> Fitted:
        y, n, period = window.y, len(window.y), window.period
        decisions: tuple[Decision, ...] = ()
        if period > 1 and n < period + self.degree + 2:
            reason = f"no seasonal dummies: {n} points are too few for a period of {period}"
            period, decisions = 1, (Decision("seasonality", "length", reason, n),)
        require_points(self, n, self.degree + 2)
        # Taking out each season's mean does the dummies' work without their columns.
        columns, dropped = window_columns(self.regressors, window)
        phase, powers = np.arange(n) % period, _powers(np.arange(n), n, self.degree)
        design = np.column_stack([powers, *columns.values()])
        means = np.array([phase_means(each, period) for each in design.T]).reshape(-1, period).T
        within, names = design - means[phase], list(columns)
        if columns:
            independent = orthonormalise(within.T, design.T)[0]
            names = [name for i, name in enumerate(columns, self.degree) if i in independent]
            kept = np.array([True] * self.degree + [name in names for name in columns])
            design, means, within = design[:, kept], means[:, kept], within[:, kept]
            reason = "is a combination of the other terms"
            dropped += [dropped_regressor(name, reason) for name in columns if name not in names]
            require_points(self, n, period + kept.sum() + 1)
        inverse = np.linalg.inv(within.T @ within)
        slopes = inverse @ (within.T @ y)
        intercepts = phase_means(y - design @ slopes, period)
        residuals = y - design @ slopes - intercepts[phase]
        freedom, total = n - period - len(slopes), float(residuals @ residuals)
        params = {"intercept": float(intercepts.mean())}
        params |= {
            f"trend{k}": float(slope) / n**k for k, slope in enumerate(slopes[: self.degree], 1)
        }
        effects = dict(zip(names, slopes[self.degree :].tolist(), strict=True))
        departures = (intercepts - intercepts.mean()).tolist() if period > 1 else []
        seasons = {f"season{k}": value for k, value in enumerate(departures, 1)}
        if taken := sorted(effects.keys() & (params | seasons)):
            raise InputError(f"the regressor {taken[0]!r} has a coefficient's name; rename it")
        return _FittedTrendSeason(
            spec=f"trend({self.degree})"
            + (f" + season[{period}]" if period > 1 else "")
            + (f" + regressors[{len(names)}]" if names else ""),
            params=params | effects | seasons,
            residuals=residuals,
            **criteria(gaussian_loglik(total, n), n - freedom + 1, n),
            decisions=(*decisions, *dropped),
            notes=tuple(each.conclusion for each in dropped),
            _slopes=slopes,
            _intercepts=intercepts,
            _means=means,
            _inverse=inverse,
            _sigma=math.sqrt(total / freedom),
            _n=n,
            _regression=Regression.after(window, self.regressors, columns, effects),
        )


def _powers(time: np.ndarray, n: int, degree: int) -> Array:
    return ((time[:, None] + 1) / n) ** np.arange(1, degree + 1)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedTrendSeason(Fitted):
    _slopes: Array
    _intercepts: Array
    _means: Array  # of each column, at each position in the season
    _inverse: Array
    _sigma: float
    _n: int
    _regression: Regression

    @property
    def std_errors(self) -> Mapping[str, float]:
        period, width = self._means.shape
        own = 1 / ((self._n - np.arange(period) - 1) // period + 1)  # of each season's mean
        shared, centre = own.sum() / period**2, self._means.mean(axis=0)
        offsets = self._means - centre
        seasons = (1 - 2 / period) * own + shared + (offsets @ self._inverse * offsets).sum(axis=1)
        units, degree = np.ones(width), width - len(self._regression.slopes)
        units[:degree] = float(self._n) ** np.arange(1, degree + 1)
        variances = [
            shared + centre @ self._inverse @ centre,
            *self._inverse.diagonal() / units**2,
            *(seasons if period > 1 else ()),
        ]
        return dict(zip(self.params, (self._sigma * np.sqrt(variances)).tolist(), strict=True))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        (period, width), regression = self._means.shape, self._regression
        time = np.arange(regression.position, regression.position + horizon)
        phase, design = time % period, _powers(time, self._n, width - len(regression.slopes))
        if regression.slopes:
            columns = regression.design(time[0], horizon, regression.columns_ahead(horizon, future))
            design = np.column_stack([design, *(columns[name] for name in regression.slopes)])
        within, counts = design - self._means[phase], (self._n - phase - 1) // period + 1
        leverage = 1 / counts + (within @ self._inverse * within).sum(axis=1)
        yhat = design @ self._slopes + self._intercepts[phase]
        sigma = self._sigma * np.sqrt(1 + leverage)
        forecast = symmetric_forecast(yhat, sigma, levels, self._n - period - width)
        return replace(forecast, notes=regression.notes(future))

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _regression=self._regression.take_in(len(y), new)[1])
