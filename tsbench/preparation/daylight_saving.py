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
from tsbench.core.rows import offsets_of
from tsbench.protocol.fitted import Fitted, Transparent, moved_residuals, shared_fields
from tsbench.protocol.forecast import Forecast, rearranged
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelForecast, PanelWindow, take_rows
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
    """Rows rearranged to one for each local time: a skipped hour added, a repeated one dropped."""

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


def _even_future(clock: Clock, future: Covariates, horizon: int) -> EvenRows:
    """Rearrange the rows to forecast. The repeat of an hour gets the forecast of the next hour."""
    rows = even_rows(clock, future, horizon, least=min(horizon, 1))
    return rows._replace(places=rows.places.clip(min=0))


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
        rows = _even_future(self._clock, future, horizon)
        return len(rows.sources), rows.covariates, rows.places

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        count, even, places = self._ahead(horizon, future)
        return rearranged(self._inner.predict(count, levels, even), lambda path: path[places])

    def psi_weights(self, horizon: int, future: Covariates) -> Array:
        count, even, places = self._ahead(horizon, future)
        return self._inner.psi_weights(count, even)[places]

    def advance(self, y: Array, new: Covariates) -> Self:
        rows = even_rows(self._clock, new, len(y))
        values = np.where(rows.is_skipped, np.nan, y[rows.sources])
        inner = self._inner.take_in(values, rows.covariates)
        return replace(self, _inner=inner, _clock=rows.clock)


def panel_on_clock(
    window: PanelWindow,
) -> tuple[PanelWindow, Callable[[PanelForecast], PanelForecast]]:
    """Return a panel with one row for each local time, and the function that undoes that.

    The function brings forecasts of the new panel back to the steps that `window` asks for.
    """
    if not _may_change_clocks(window):
        return window, lambda forecast: forecast
    values, pasts, futures = [], [], []
    for row, horizon in enumerate(window.horizons.tolist()):
        own = window.series(row)
        past = even_rows(Clock.before(own), own.covariates, len(own.y))
        values.append(past.filled(own.y))
        pasts.append(past)
        futures.append(_even_future(past.clock, window.future_of(row), horizon))

    past_rows, covariates = _joined(pasts, window.offsets, window.covariates)
    future_rows, future = _joined(futures, window.future_offsets, window.future)
    # An added row gets a time just before the next row's, so that the times stay in order.
    is_added = np.concatenate([each.is_skipped for each in pasts])
    horizons = np.array([len(each.sources) for each in futures])
    even = replace(
        window,
        offsets=offsets_of(np.array([len(each) for each in values])),
        y=np.concatenate(values),
        times=window.times[past_rows] - is_added.astype("timedelta64[us]"),
        covariates=covariates,
        horizons=horizons,
        future_times=window.future_times[future_rows],
        future=future,
        facts=replace(window.facts, horizon=max(window.facts.horizon, int(horizons.max()))),
    )
    series, steps = window.future_places()[0], np.concatenate([each.places for each in futures])

    def undo(forecast: PanelForecast) -> PanelForecast:
        paths = rearranged(forecast.paths, lambda table: window.by_step(table[series, steps]))
        return forecast.with_paths(paths)

    return even, undo


def _joined(
    series: list[EvenRows], offsets: Indices, original: Covariates
) -> tuple[Indices, Covariates]:
    """Return which of a panel's rows the rearranged `series` take, and their covariates."""
    rows = np.concatenate([each.sources + offsets[i] for i, each in enumerate(series)])
    dates = np.concatenate([np.asarray(each.covariates.dates) for each in series])
    return rows, Covariates(take_rows(original, rows), dates, original.categories)


def _may_change_clocks(window: PanelWindow) -> bool:
    past, future = window.covariates.dates, window.future.dates
    if past is None or past.dtype.kind != "M" or not len(past):
        return False
    if len(window) == 1:  # a series that is fitted alone has local times only
        return bool(Clock.before(window.series(0)).step)
    offset = past[0] - window.times[0]
    if (past - window.times != offset).any():
        return True
    return future is not None and bool((future - window.future_times != offset).any())
