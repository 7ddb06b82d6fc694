"""Theta and Naive2, the competitions' methods on seasonally adjusted data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tsbench.analysis.seasonality import is_seasonal
from tsbench.checks import require_choice
from tsbench.core.arrays import Array
from tsbench.kernels import SMOOTHING_KERNELS, THETA_KERNELS, theta
from tsbench.models.base import Model, Tags
from tsbench.models.baselines import Naive
from tsbench.models.compose.pipeline import fit_transformed
from tsbench.models.smoothing.ets import SES
from tsbench.protocol.fitted import Fitted, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates, Window
from tsbench.transforms import Deseasonalize

_BY_RATIO = Deseasonalize(method="classical", seasonal="mul")
_BY_DIFFERENCE = Deseasonalize(method="classical")


def _fit_adjusted(fit: Callable[[Window], Fitted], window: Window) -> Fitted:
    """Adjust by classical decomposition if the M4 competition's test finds a season."""
    if window.period == 1:
        return fit(window)
    found, decision = is_seasonal(window.y, window.period)
    adjustment = _BY_RATIO if window.has_zero and window.y.min() > 0 else _BY_DIFFERENCE
    if found and adjustment is _BY_DIFFERENCE:
        reason = f"{decision.conclusion}; additively, as the values are transformed or not positive"
        decision = decision._replace(conclusion=reason)
    fitted = fit_transformed([adjustment] if found else [], fit, window)
    return replace(fitted, decisions=(decision, *fitted.decisions))


@dataclass(frozen=True, repr=False)
class Naive2(Model):
    """The M4 competition's benchmark: the naive forecast of the seasonally adjusted series.

    >>> Naive2().fit([10.0, 20.0, 30.0] * 6, period=3).forecast(3).yhat.round(6)
    array([10., 20., 30.])
    """

    tags = Tags(seasonal=True)

    def estimate(self, window: Window) -> Fitted:
        return _fit_adjusted(Naive().fit_window, window)


@dataclass(frozen=True, repr=False)
class Theta(Model):
    """The Theta method, on seasonally adjusted data where there is a season.

    `method` is "dynamic", the dynamic optimised model of Fiorucci and others (2016), or "classic",
    which is SES with half the slope of the window's line (Hyndman and Billah 2003).

    >>> Theta("classic").fit([3.0, 5.0, 4.0, 6.0, 7.0, 6.0, 8.0]).spec
    'classic Theta'
    """

    method: str = "dynamic"

    @property
    def tags(self) -> Tags:
        kernels = THETA_KERNELS if self.method == "dynamic" else SMOOTHING_KERNELS
        return Tags(min_points=5, continues_lines=True, seasonal=True, libraries=kernels)

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("dynamic", "classic"))

    def estimate(self, window: Window) -> Fitted:
        return _fit_adjusted(_fit_dynamic if self.method == "dynamic" else _fit_classic, window)


def _fit_dynamic(window: Window) -> Fitted:
    y = window.y
    scale = float(np.ptp(y)) or 1.0
    x = np.array([0.5, 0.5, 0.0, 1.0, 0.0, 0.0])
    # With alpha near 1, only its bounds hold the first level.
    lower = np.array([0.1, 0.0, -1.0, 1.0, 0.0, 0.0])
    upper = np.array([0.99, 1.0, 1.0, 1.0, 0.0, 0.0])
    theta.estimate((y - y[0]) / scale, x, lower, upper)
    x[theta.LEVEL] = x[theta.LEVEL] * scale + y[0] * (1 - x[theta.WEIGHT])
    state, one_step = theta.take_in(y, 0, x)
    residuals = (y - one_step)[theta.START_UP :]
    alpha, weight, level = x[: theta.DECAY].tolist()
    return _DynamicTheta(
        spec="dynamic Theta",
        params={"alpha": alpha, "trend_weight": weight, "level": level},
        residuals=residuals,
        _state=state,
        _seen=len(y),
        _sigma=math.sqrt(residuals @ residuals / max(len(residuals) - 3, 1)),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _DynamicTheta(Fitted):
    _state: Array
    _seen: int
    _sigma: float

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        ahead = np.full(horizon, np.nan)
        yhat = theta.take_in(ahead, self._seen, self._state)[1]
        # The recursion is linear, so from a state of zeros it gives the response to an error.
        at_rest = self._state.copy()
        at_rest[[theta.LEVEL, theta.MEAN, theta.SLOPE]], ahead[0] = 0.0, 1.0
        psi = theta.take_in(ahead, self._seen, at_rest)[1]
        psi[0] = 1.0
        return symmetric_forecast(yhat, self._sigma * np.sqrt(np.cumsum(psi**2)), levels)

    def advance(self, y: Array, new: Covariates) -> Self:
        state = theta.take_in(y, self._seen, self._state)[0]
        return replace(self, _state=state, _seen=self._seen + len(y))


def _fit_classic(window: Window) -> Fitted:
    smoothed = SES().fit_window(window)
    time = np.arange(len(window.y)) - (len(window.y) - 1) / 2
    drift = float(window.y @ time / (time @ time)) / 2
    changes: dict[str, Any] = {
        "spec": "classic Theta",
        "params": {**smoothed.params, "drift": drift},
    }
    return _ClassicTheta(**(shared_fields(smoothed) | changes), _smoothed=smoothed, _seen=len(time))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _ClassicTheta(Fitted):
    _smoothed: Fitted
    _seen: int

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        alpha = self.params.get("alpha", 1.0)
        trend = self.params["drift"] * (
            np.arange(horizon) + (1 - (1 - alpha) ** self._seen) / alpha
        )
        flat = self._smoothed.predict(horizon, levels, future)
        return flat.map(lambda values: values + trend, flat.sigma)

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _smoothed=self._smoothed.advance(y, new), _seen=self._seen + len(y))
