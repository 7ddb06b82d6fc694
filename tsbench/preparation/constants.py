"""Windows without noise. No model can be estimated there, and rounding must not stand in for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tsbench.core.arrays import ROUNDING, Array, is_flat, magnitude
from tsbench.core.decision import Decision
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates, Window, current, extended


def exact_fit(
    estimate: Callable[[Window], Fitted], window: Window, present: Array, with_lines: bool
) -> Fitted | None:
    """Return the fit that continues a constant window, or `with_lines` a straight line.

    `present` holds the window's values without its gaps. For any other window, return None.
    """
    slope = 0.0
    if not is_flat(present):
        if not (with_lines and len(present) > 2) or _starts_bent(window.y, present):
            return None
        (time,) = np.nonzero(~np.isnan(window.y))
        slope = float((present[-1] - present[0]) / (time[-1] - time[0]))
        if not _lies_on_line(window.y, slope):
            return None
    note = (
        f"the window is {'a straight line' if slope else 'constant'}, so the forecast continues it"
    )
    return _ExactFit(
        spec="line" if slope else "constant",
        residuals=0.0 * window.y[1:],
        decisions=(Decision("model", "variation", note),),
        notes=(note,),
        _estimate=estimate,
        _window=window,
        _size=len(window.y),
        _slope=slope,
    )


def _starts_bent(y: Array, present: Array) -> bool:
    """Whether the first three values rule out a line, as they nearly always do."""
    first, second, third = y[:3].tolist()
    return abs(first - 2 * second + third) > 4 * ROUNDING * magnitude(present)


def _lies_on_line(y: Array, slope: float) -> bool:
    (time,) = np.nonzero(~np.isnan(y))
    return is_flat(y[time] - slope * time, np.abs(y[time]).max())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _ExactFit(Fitted):
    """Continues a line. It has nothing to freeze, so if new values leave the line it estimates."""

    _estimate: Callable[[Window], Fitted]
    _window: Window
    _size: int
    _slope: float

    def _after_departure(self) -> Fitted | None:
        if len(self._window.y) == self._size or _lies_on_line(self._window.y, self._slope):
            return None
        return self._estimate(current(self._window, self._size))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        if (fitted := self._after_departure()) is not None:
            forecast = fitted.predict(horizon, levels, future)
            note = f"later values departed from it, so {fitted.spec} was estimated on them too"
            return replace(forecast, notes=(note, *forecast.notes))
        y = self._window.y
        last = np.flatnonzero(~np.isnan(y))[-1]
        yhat = y[last] + self._slope * np.arange(len(y) - last, len(y) - last + horizon)
        return symmetric_forecast(yhat, np.zeros(horizon), levels)

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _window=extended(self._window, y, new))

    def psi_weights(self, horizon: int, future: Covariates) -> Array:
        fitted = self._after_departure()
        return np.ones(horizon) if fitted is None else fitted.psi_weights(horizon, future)
