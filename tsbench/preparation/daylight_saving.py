"""Keeping a season on the local clock when the clocks change.

Models count rows, and a day with a clock change has an hour too few or too many. So a seasonal
model is fitted on the hours that the clock shows: one that is skipped is filled in, and one that is
repeated is seen once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.protocol.fitted import Fitted, Transparent, moved_residuals, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window

_HOUR = 3_600_000_000  # in microseconds
_NOTE = "the clocks changed in the window, so seasons follow the local time"


class Clock(NamedTuple):
    """Numbers rows by their local time: the numbers skip or repeat where the clocks change.

    `step` is a row's length in microseconds, or 0 to just count rows. `time` and `position` are
    those of the last row numbered, and `latest` is the highest position so far.
    """

    step: int = 0
    time: int = 0
    position: int = -1
    latest: int = -1

    @classmethod
    def before(cls, window: Window) -> Clock:
        """Return the clock that gives the window's first row position 0."""
        dates = window.covariates.dates
        if dates is None or dates.dtype.kind != "M" or len(dates) < 4:
            return cls()
        times = dates.view(np.int64)
        step = int(np.sort(np.diff(times[:4]))[1])
        if step <= 0 or _HOUR % step or step * window.period <= _HOUR:
            return cls()
        # Times that keep jumping, such as opening hours, have a season in rows already.
        if np.ptp(times - step * np.arange(len(times))) > 2 * _HOUR:
            return cls()
        return cls(step, int(times[0]) - step)

    def read(self, dates: NDArray[Any] | None, count: int) -> tuple[Indices, Clock]:
        """Return the positions of the next `count` rows, and the clock after them."""
        moves, time = np.ones(count, np.int64), self.time + count * self.step
        if self.step and dates is not None and count:
            times = dates.view(np.int64)
            shifts, time = np.diff(times, prepend=self.time) - self.step, int(times[-1])
            moves += np.where(np.abs(shifts) <= _HOUR, shifts // self.step, 0)
        positions = self.position + moves.cumsum()
        last = int(positions[-1]) if count else self.position
        return positions, Clock(self.step, time, last, int(positions.max(initial=self.latest)))


def spans_clock_change(dates: NDArray[Any], starts: Indices, stops: Indices) -> NDArray[np.bool_]:
    """Return whether the local times in each range of rows are unevenly spaced."""
    changes = np.cumsum(np.diff(dates.view(np.int64), 2, prepend=[0, 0]) != 0)
    last = np.minimum(stops, len(dates)) - 1
    return changes[last] > changes[np.minimum(starts + 1, last)]


class EvenRows(NamedTuple):
    """Some rows, rearranged to one for each position that the clock has not reached before."""

    sources: Indices  # the row at each position, or the next one if it is skipped
    is_skipped: NDArray[np.bool_]
    covariates: Covariates
    places: Indices  # of the given rows among these; negative for an hour that came before them
    clock: Clock  # after them

    def filled(self, y: Array) -> Array:
        """Rearrange a window's values. A gap at a skipped hour would slow the whole fit."""
        even = y[self.sources]
        even[self.is_skipped] = (even[self.is_skipped] + y[self.sources[self.is_skipped] - 1]) / 2
        even.flags.writeable = False
        return even


def even_rows(clock: Clock, covariates: Covariates, count: int, least: int = 0) -> EvenRows:
    """Rearrange the `clock`'s next `count` rows, into no fewer than `least`."""
    positions, after = clock.read(covariates.dates, count)
    wanted = np.arange(clock.latest + 1, max(after.latest, clock.latest + least) + 1)
    sources = np.searchsorted(np.maximum.accumulate(positions), wanted).clip(max=count - 1)
    times = clock.time + clock.step * (wanted - clock.position)
    even = Covariates(
        {name: values[sources] for name, values in covariates.items()},
        times.view("datetime64[us]") if clock.step else covariates.dates,
        covariates.categories,
    )
    is_skipped = positions[sources] != wanted
    return EvenRows(sources, is_skipped, even, positions - clock.latest - 1, after)


def fit_on_clock(fit: Callable[[Window], Fitted], window: Window) -> Fitted:
    """Fit on evenly spaced local times, if the window's rows are an hour long or shorter."""
    clock = Clock.before(window)
    if not clock.step:
        return fit(window)
    rows = even_rows(clock, window.covariates, len(window.y))
    y = rows.filled(window.y)
    inner = fit(replace(window, y=y, covariates=rows.covariates))
    fields = shared_fields(inner)
    if (np.diff(rows.places) != 1).any():

        def on_given_rows(own: Array) -> Array:
            sources, is_real = rows.sources[-len(own) :], ~rows.is_skipped[-len(own) :]
            residuals = np.full(len(window.y), np.nan)
            residuals[sources[is_real]] = own[is_real]
            return residuals[sources[0] :]

        fields |= moved_residuals(inner, on_given_rows) | {"notes": (*inner.notes, _NOTE)}
    return _OnClock(**fields, _inner=inner, _clock=rows.clock)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _OnClock(Transparent):
    _clock: Clock

    def _ahead(self, horizon: int, future: Covariates) -> tuple[int, Covariates, Indices]:
        # The repeat of an hour already seen gets the forecast of the hour after it.
        rows = even_rows(self._clock, future, horizon, least=1)
        return len(rows.sources), rows.covariates, rows.places.clip(min=0)

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        count, even, places = self._ahead(horizon, future)
        own = self._inner.predict(count, levels, even)
        return own.map(lambda path: path[places], None if own.sigma is None else own.sigma[places])

    def psi_weights(self, horizon: int, future: Covariates) -> Array:
        count, even, places = self._ahead(horizon, future)
        return self._inner.psi_weights(count, even)[places]

    def advance(self, y: Array, new: Covariates) -> Self:
        rows = even_rows(self._clock, new, len(y))
        values = np.where(rows.is_skipped, np.nan, y[rows.sources])
        inner = self._inner.take_in(values, rows.covariates)
        return replace(self, _inner=inner, _clock=rows.clock)
