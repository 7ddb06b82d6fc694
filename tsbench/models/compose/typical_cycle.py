"""The member of `AutoEnsemble` for series that keep returning to one shape."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsbench.core.arrays import Array, autocorrelations
from tsbench.errors import FitError
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates

_FEWEST_CYCLES = 4
_DEPTHS = (4, 8, 24)  # how many cycles a median may be taken over
_TRIED_CYCLES, _FEWEST_TRIED = 3, 24
# The most that its error may be, over that of repeating the last cycle. A trend goes far beyond.
_WORST_RATIO = 1.25
_WORST_RATIO_TO_MEDIAN = (
    1.5  # the same, over that of a running median, which wins on a wandering series
)
_CYCLE_WINDOW, _SHORTEST_WINDOW = 6000, 200
_STRONG = 0.6  # the autocorrelation at a dominant cycle, and its rise from the trough before


def dominant_cycle(y: Array) -> int:
    """Return the length of a cycle that explains most of a series with no gaps, or 1.

    Machines keep schedules that no calendar has, such as a job every 50 minutes.
    """
    y = y[-_CYCLE_WINDOW:]
    if len(y) < _SHORTEST_WINDOW or not np.ptp(y):
        return 1
    acf = autocorrelations(y, len(y) // _FEWEST_CYCLES)
    acf = acf / (1 - np.arange(1, len(acf) + 1) / len(y))
    rise = acf - np.minimum.accumulate(acf)
    # Its multiples are about as high, so take the top of the first such hill.
    is_high = np.append(rise >= 0.9 * rise.max(), False)
    start = int(is_high.argmax())
    top = start + int(acf[start : start + is_high[start:].argmin()].argmax())
    return top + 1 if min(rise[top], acf[top]) > _STRONG else 1


def fit_typical_cycle(y: Array, periods: Iterable[int]) -> Fitted:
    """Forecast the median of past cycles, with the period and the depth that fit best lately."""
    usable = sorted({each for each in periods if 1 < each <= len(y) // _FEWEST_CYCLES})
    if not usable:
        raise FitError("the window has too few cycles to find a typical one")
    count = min(max(_TRIED_CYCLES * usable[-1], _FEWEST_TRIED), len(y) - 2 * usable[-1])
    rows = np.arange(len(y) - count, len(y))
    errors = {
        (period, depth): y[rows] - _medians(y, rows, period, depth)
        for period in usable
        for depth in _DEPTHS
    }
    period, depth = min(errors, key=lambda key: np.abs(errors[key]).mean())
    size = np.abs(errors[period, depth]).mean()
    without_cycle = np.abs(y[rows] - _medians(y, rows, 1, min(period, _DEPTHS[-1]))).mean()
    if size > min(
        _WORST_RATIO * np.abs(y[rows] - y[rows - period]).mean(),
        _WORST_RATIO_TO_MEDIAN * without_cycle,
    ):
        raise FitError("the series does not keep returning to one shape")
    return _TypicalCycle(
        spec=f"typical cycle[{period}]",
        residuals=errors[period, depth],
        _y=y[-(depth + 1) * period :],
        _period=period,
        _depth=depth,
    )


def _medians(y: Array, rows: np.ndarray, period: int, depth: int) -> Array:
    """Return, for each row, the median of the values whole cycles before it."""
    earlier = rows - period * np.arange(1, depth + 1)[:, None]
    ordered = np.sort(np.where(earlier >= 0, y[earlier.clip(0)], np.nan), axis=0)
    counts, columns = (earlier >= 0).sum(axis=0), np.arange(len(rows))
    return np.asarray((ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _TypicalCycle(Fitted):
    _y: Array
    _period: int
    _depth: int

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        """The last departure from the cycle fades as the residuals' autocorrelations do."""
        y, errors = self._y, self.residuals
        last, *cycle = _medians(y, np.arange(-1, self._period) + len(y), self._period, self._depth)
        limit, lags = np.quantile(np.abs(errors), 0.9), min(horizon, len(errors) // 2)
        carried = np.zeros(horizon)
        if limit > 0:
            carried[:lags] = autocorrelations(errors.clip(-limit, limit), lags)
        carried = np.minimum.accumulate(carried).clip(0, 1)
        sigma = np.sqrt(np.pi / 2 * (1 - carried**2)) * np.abs(errors).mean()
        return symmetric_forecast(
            np.resize(cycle, horizon) + carried * (y[-1] - last), sigma, levels
        )

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _y=np.append(self._y, y)[-(self._depth + 1) * self._period :])
