"""Intervals calibrated on a backtest inside the training window."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from tsbench.checks import require_count
from tsbench.core.arrays import Array
from tsbench.errors import FitError, InputError, survive
from tsbench.models.adapters.libraries import as_model
from tsbench.models.base import Model, Tags
from tsbench.models.panel_model import sees_many_series
from tsbench.protocol.fitted import Fitted, Wrapper, checked, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, multiplier
from tsbench.protocol.window import Covariates, Window, only

_SHAPE_LEVEL = 80  # the model's own interval that the calibration stretches


@dataclass(frozen=True, repr=False)
class Conformal(Model):
    """A local `model`, with intervals calibrated on its errors at up to `windows` earlier origins.

    The model is estimated again at each of those origins, all inside the training window. Its own
    intervals are stretched until they would have covered the errors; a model without any gets ones
    that grow as its errors did. Point forecasts are unchanged.

    >>> import numpy as np
    >>> def last_value(y, horizon, period):
    ...     return np.full(horizon, y[-1])
    >>> forecast = Conformal(last_value).fit([0.0, 1.0] * 20).forecast(1)
    >>> forecast.lower[80], forecast.upper[80]
    (array([0.]), array([2.]))
    """

    model: Any
    _: KW_ONLY
    windows: int = 20

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_model(self.model))
        if sees_many_series(self.model):
            raise InputError(
                f"Conformal calibrates on one series, and {self.model!r} learns across them; use "
                "Calibrated(...) instead"
            )
        require_count("windows", self.windows, 2, 10_000)

    @property
    def tags(self) -> Tags:
        return Tags(min_points=4, handles_gaps=True, handles_constants=True, members=(self.model,))

    def estimate(self, window: Window) -> Fitted:
        inner = self.model.fit_window(window)
        fields: dict[str, Any] = shared_fields(inner) | {"spec": f"{inner.spec}, conformal"}
        return _FittedConformal(**fields, _inner=inner, _model=self, _window=window)


def _backtest(model: Conformal, window: Window, horizon: int) -> tuple[Array, Array]:
    """Return the absolute errors at earlier origins, and the model's half-widths on their side.

    Both are origins by steps, with NaN where there is none.
    """
    n = len(window.y)
    earliest = max(n // 2, n - max(model.windows + horizon - 1, 3 * horizon))
    origins = np.unique(np.linspace(earliest, n - 1, model.windows).round().astype(int)).tolist()
    errors, widths = np.full((2, len(origins), horizon), np.nan)
    for row, origin in enumerate(origins):
        steps = min(horizon, n - origin)
        future = only(window.covariates, window.known).rows(origin, origin + steps)
        try:
            fitted = model.model.fit_window(window.rows(0, origin))
            forecast = checked(fitted.predict(steps, (_SHAPE_LEVEL,), future))
        except Exception as error:  # an early window may be too short for the model
            survive(error)
            continue
        errors[row, :steps] = window.y[origin : origin + steps] - forecast.yhat
        if (sides := _half_widths(forecast)) is not None:
            widths[row, :steps] = np.where(errors[row, :steps] < 0, *sides)
    return np.abs(errors), widths


def _half_widths(forecast: Forecast) -> tuple[Array, Array] | None:
    """Return how far the model's own interval reaches below and above, if that is usable."""
    if _SHAPE_LEVEL not in forecast.lower.keys() & forecast.upper.keys():
        return None
    below = forecast.yhat - forecast.lower[_SHAPE_LEVEL]
    above = forecast.upper[_SHAPE_LEVEL] - forecast.yhat
    is_usable = np.isfinite(below + above) & (below > 0) & (above > 0)
    return (below, above) if is_usable.all() else None


def error_growth(errors: Array) -> Array:
    """Return step^power, with the power from 0 to 1 that best follows the mean absolute error."""
    steps = np.arange(1.0, errors.shape[1] + 1)
    counts, totals = np.isfinite(errors).sum(axis=0), np.nansum(errors, axis=0)
    seen = totals > 0
    if seen.sum() < 2:
        return np.sqrt(steps)
    fit = np.polyfit(
        np.log(steps[seen]), np.log(totals[seen] / counts[seen]), 1, w=np.sqrt(counts[seen])
    )
    return steps ** np.clip(fit[0], 0, 1)


def _quantile(scores: Array, level: float) -> float:
    """Return the conformal quantile of sorted scores. Past the last, a normal tail extends them."""
    if not level:
        return 0.0
    rank = math.ceil((len(scores) + 1) * level / 100)
    if rank <= len(scores):
        return float(scores[rank - 1])
    reached = 100 * len(scores) / (len(scores) + 1)
    return float(scores[-1]) * multiplier(level) / multiplier(reached)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedConformal(Wrapper):
    _model: Conformal
    _window: Window  # the one estimated on
    _backtests: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # by horizon

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        own = self._inner.predict(horizon, (_SHAPE_LEVEL,) if levels else (), future)
        if not levels:
            return replace(own, sigma=None)
        if horizon not in self._backtests:
            self._backtests[horizon] = _backtest(self._model, self._window, horizon)
        errors, widths = self._backtests[horizon]
        sides = _half_widths(own)
        if sides is None or np.isnan(errors / widths).all():
            widths = error_growth(errors)
            sides = widths, widths
        scores = (errors / widths).ravel()
        scores = np.sort(scores[~np.isnan(scores)])
        if len(scores) < 2:
            raise FitError("the model fits too few earlier origins of the window to be calibrated")
        factors = {level: _quantile(scores, level) for level in levels}
        return Forecast(
            own.yhat,
            {level: own.yhat - factor * sides[0] for level, factor in factors.items()},
            {level: own.yhat + factor * sides[1] for level, factor in factors.items()},
            notes=own.notes,
        )
