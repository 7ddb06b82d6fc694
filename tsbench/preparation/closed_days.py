"""Positions in the season that have no values, such as the Sundays of a shop that is closed then.

These are no gaps to fill: nothing was sold. Every model's forecast for them is zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.calendar_seasons import PERIODS_OF_A_DAY
from tsbench.core.arrays import Array, Indices, fill_gaps
from tsbench.core.decision import Decision
from tsbench.preparation.daylight_saving import Clock
from tsbench.protocol.fitted import Fitted, Transparent, moved_residuals, shared_fields
from tsbench.protocol.forecast import Forecast, rearranged
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelForecast, PanelWindow
from tsbench.protocol.window import Covariates, Window

Mask: TypeAlias = NDArray[np.bool_]

_FEWEST_CYCLES, _MOST_CYCLES = 3, 12
_CHANCE = 0.001  # that random gaps pass for a closure


def cycles_of(period: int) -> tuple[int, ...]:
    """Return the lengths of the cycles in which a series with this period may close."""
    return (period, 7 * period) if period in PERIODS_OF_A_DAY else (period,)


class Closures(NamedTuple):
    """The closed positions of each cycle, and the recent rows that are the evidence for them."""

    closed: Mapping[int, Mask]  # by the cycle's length
    positions: Indices
    present: Mask
    clock: Clock

    @classmethod
    def of(cls, window: Window) -> Closures | None:
        """Return the window's closures, or None if it has none."""
        period, present = window.period, ~np.isnan(window.y)
        if period == 1 or present.all() or not present.any():
            return None
        cycles = cycles_of(period)
        positions, clock = Clock.before(window).read(window.covariates.dates, len(present))
        first = int(present.argmax())
        candidates = {cycle: np.ones(cycle, bool) for cycle in cycles if cycle < len(present)}
        found = cls(candidates, positions[first:], present[first:], clock)._confirmed()
        return found if found.closed else None

    def after(self, y: Array, new: Covariates) -> Closures:
        """Return the closures with these rows as evidence too."""
        positions, clock = self.clock.read(new.dates, len(y))
        return Closures(
            self.closed,
            np.concatenate([self.positions, positions]),
            np.concatenate([self.present, ~np.isnan(y)]),
            clock,
        )

    def ahead(self, horizon: int, future: Covariates) -> Mask:
        """Return which of the next rows are closed."""
        positions, is_closed = self.clock.read(future.dates, horizon)[0], np.zeros(horizon, bool)
        for cycle, closed in self._confirmed().closed.items():
            is_closed |= closed[positions % cycle]
        return is_closed

    def describe(self) -> str:
        cycle = max(self.closed)
        return (
            f"{self.closed[cycle].sum()} of every {cycle} times had no values, as when a shop is "
            "closed, and the forecast for those is 0"
        )

    def _confirmed(self) -> Closures:
        """Keep only the positions that the latest cycles, up to the last value, show as closed."""
        stop, confirmed = len(self.present) - int(self.present[::-1].argmax()), {}
        for cycle, candidates in self.closed.items():
            rows = slice(max(stop - _MOST_CYCLES * cycle, 0), stop)
            closed = candidates & _closed(self.positions[rows] % cycle, self.present[rows], cycle)
            if closed.any():
                confirmed[cycle] = closed
        return self._replace(closed=confirmed)


def _closed(phases: Indices, present: Mask, cycle: int) -> Mask:
    """Return the positions that were open in at most one cycle of six, and not in the last two."""
    seen, opened = np.bincount(phases, minlength=cycle), np.bincount(phases[present], None, cycle)
    lately = np.bincount(phases[-2 * cycle :][present[-2 * cycle :]], None, cycle)
    closed = (seen >= _FEWEST_CYCLES) & (opened <= seen // 6) & (lately < 2)
    if closed.all():
        return ~closed
    others = seen[~closed].sum()
    gap_share = (others - opened[~closed].sum() + 1) / (others + 2)
    for phase in np.flatnonzero(closed).tolist():
        n, k = int(seen[phase]), int(opened[phase])
        closed[phase] = cycle * math.comb(n, k) * gap_share ** (n - k) < _CHANCE
    return closed


def closed_as_zero(y: Array, period: int) -> Array:
    """Return a series as it adds to a sum: a gap is 0 if the last few cycles had it too.

    A gap after a whole cycle without values stays one. No value depends on a later one.
    """
    is_gap = np.isnan(y)
    if period == 1 or not is_gap.any():
        return y
    count, filled = np.cumsum(~is_gap), y.copy()
    for cycle in cycles_of(period):
        if (reach := _FEWEST_CYCLES * cycle) < len(y):
            is_closed = count[reach:] > count[reach - cycle : -cycle]
            for lag in range(0, reach + 1, cycle):
                is_closed &= is_gap[reach - lag : len(y) - lag]
            filled[reach:][is_closed] = 0.0
    return filled


def fit_open(fit: Callable[[Window], Fitted], window: Window, needs_seasons: bool) -> Fitted:
    """Fit the window, and forecast zero wherever it is regularly closed.

    With `needs_seasons`, the model is given a first value at each position that has none at all.
    A seasonal difference needs it to start from; the later ones stay gaps.
    """
    closures = Closures.of(window)
    if closures is None:
        return fit(window)
    inner = fit(replace(window, y=_anchored(window.y, window.period)) if needs_seasons else window)
    is_gap, note = np.isnan(window.y[len(window.y) - len(inner.residuals) :]), closures.describe()
    changes: dict[str, Any] = {
        **moved_residuals(inner, lambda own: np.where(is_gap, np.nan, own)),
        "notes": tuple(dict.fromkeys((*inner.notes, note))),
        "decisions": tuple(dict.fromkeys((*inner.decisions, Decision("closure", "gaps", note)))),
    }
    return _Open(**(shared_fields(inner) | changes), _inner=inner, _closures=closures)


def with_closures(forecast: PanelForecast, window: PanelWindow) -> PanelForecast:
    """Return a global model's forecasts with zero wherever a series is regularly closed."""
    gaps = np.diff(np.searchsorted(np.flatnonzero(np.isnan(window.y)), window.offsets))
    is_closed, notes = np.zeros(forecast.yhat.shape, bool), dict(forecast.series_notes)
    for row in np.flatnonzero((gaps >= _FEWEST_CYCLES) & (window.horizons > 0)).tolist():
        closures = None if row in forecast.failures else Closures.of(window.series(row))
        if closures is not None:
            horizon = window.horizons[row]
            is_closed[row, :horizon] = closures.ahead(horizon, window.future_of(row))
            notes[row] = (*notes.get(row, ()), closures.describe())
    if is_closed.any():
        forecast = forecast.with_paths(_zero_where(is_closed, forecast.paths))
    return replace(forecast, series_notes=notes)


def _zero_where(is_closed: Mask, forecast: Forecast) -> Forecast:
    """Set the forecast and its bounds to zero at the closed steps. Absent ones stay absent."""

    def zeroed(path: Array) -> Array:
        return np.where(is_closed & ~np.isnan(path).all(axis=-1, keepdims=True), 0.0, path)

    return rearranged(forecast, zeroed)


def _anchored(y: Array, period: int) -> Array:
    """Fill in, in the first cycle, each position of the season that never has a value."""
    (present,) = np.nonzero(~np.isnan(y))
    first_cycle = np.arange(present[0], min(present[0] + period, len(y)))
    rows = first_cycle[np.bincount(present % period, None, period)[first_cycle % period] == 0]
    anchored = y.copy()
    anchored[rows] = fill_gaps(y, period)[rows]
    anchored.flags.writeable = False
    return anchored


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Open(Transparent):
    _closures: Closures

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        is_closed = self._closures.ahead(horizon, future)
        own = self._inner.predict(horizon, levels, _with_values_at(is_closed, future))
        return _zero_where(is_closed, own)

    def psi_weights(self, horizon: int, future: Covariates) -> Array:
        is_closed = self._closures.ahead(horizon, future)
        return self._inner.psi_weights(horizon, _with_values_at(is_closed, future))

    def advance(self, y: Array, new: Covariates) -> Self:
        inner = self._inner.take_in(y, new)
        return replace(self, _inner=inner, _closures=self._closures.after(y, new))


def _with_values_at(is_closed: Mask, future: Covariates) -> Covariates:
    """Fill each closed time's regressors from the next open time, since nobody lists them."""
    columns = {}
    for name, values in future.items():
        (given,) = np.nonzero(~np.isnan(values))
        following = np.searchsorted(given, np.arange(len(values))).clip(max=len(given) - 1)
        columns[name] = np.where(is_closed, values[given[following]] if len(given) else 0, values)
    return Covariates(columns, future.dates, future.categories)
