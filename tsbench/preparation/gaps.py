"""Fitting a model that cannot skip gaps, on a window that has some."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsbench.core.arrays import fill_gaps
from tsbench.protocol.fitted import Fitted, Wrapper, moved_residuals, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window

_FEWEST_CLEAN_ERRORS = 8


def fit_filled(fit: Callable[[Window], Fitted], window: Window) -> Fitted:
    """Fit with the gaps between values filled. Those at the end are forecast, as in an update."""
    (time,) = np.nonzero(~np.isnan(window.y))
    inside, after = window.rows(time[0], time[-1] + 1), window.rows(time[-1] + 1, len(window.y))
    fitted = fit(replace(inside, y=fill_gaps(inside.y, window.period)))
    missing = np.isnan(inside.y)
    count = len(fitted.residuals)
    at_gaps = missing[len(missing) - count :]
    beside_gaps = (missing | np.roll(missing, 1))[len(missing) - count :]

    # Filled values are smoother than real ones, so only errors clear of them give the variance.
    clean, every = fitted.residuals[~beside_gaps], fitted.residuals
    if len(clean) >= _FEWEST_CLEAN_ERRORS and every.any():
        widening = math.sqrt(np.mean(clean**2) / np.mean(every**2))
    else:
        widening = math.sqrt(len(missing) / len(time)) if count else 1.0
    changes: dict[str, Any] = {
        **moved_residuals(fitted, lambda own: np.append(np.where(at_gaps, np.nan, own), after.y)),
        "notes": (*fitted.notes, "gaps in the window were filled from the rest of it"),
    }
    widened = _Widened(
        **(shared_fields(fitted) | changes), _inner=fitted, _widening=max(widening, 1.0)
    )
    return widened.take_in(after.y, after.covariates)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Widened(Wrapper):
    _widening: float

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        own, factor = self._inner.predict(horizon, levels, future), self._widening
        sigma = None if own.sigma is None else factor * own.sigma
        return own.map(lambda path: path + (factor - 1) * (path - own.yhat), sigma)
