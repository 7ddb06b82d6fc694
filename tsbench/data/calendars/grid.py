"""The calendar and span that all series share, settled before any series is assembled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tsbench.data.calendars.calendar import DAY, MINUTE, Calendar, Ints
from tsbench.data.calendars.inference import Spacing, choose_calendar, infer_calendar
from tsbench.data.calendars.periods import Readings, pauses_at_ends, period_starts
from tsbench.data.options import Options, Refusal, option

_DOUBTFUL_PAUSE = 0.25


@dataclass(frozen=True)
class Grid:
    """Where the series of all partitions lie."""

    calendar: Calendar
    floor: bool  # times are first moved to the start of their period
    span: tuple[int, int]  # the first and last times with a value
    part_periods: tuple[int, ...] = ()  # the starts of those that are left out of a sum
    readings: Readings | None = None  # set if each series' own part periods are left out too
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def choose_grid(spacing: Spacing, options: Options, declared: Calendar | None = None) -> Grid:
    """Return the grid of data with this spacing, on the calendar that it `declared`, if any."""
    times = spacing.valued.values
    if not len(times):
        raise Refusal("every value is missing", value=f"name another column with {option('value')}")
    calendar, floor = (declared, False) if declared else choose_calendar(spacing, options)
    if not (declared or options.frequency):
        _refuse_events(spacing, calendar, options)
    is_open = calendar.is_open(times)
    warnings = [_closed_days_warning(times, is_open, calendar)] if not is_open.all() else []
    times = times[is_open]
    starts = period_starts(times, calendar) if floor else times
    grid = Grid(calendar, floor, (int(starts[0]), int(starts[-1])), warnings=tuple(warnings))
    if floor and options.adds_up:
        return _without_part_periods(grid, infer_calendar(spacing), times, starts, options)
    return grid


def _refuse_events(spacing: Spacing, calendar: Calendar, options: Options) -> None:
    """Refuse times such as those of receipts, whose finest calendar would be nearly all gaps."""
    gaps = spacing.gaps
    if calendar.unit == "time" and (usual := _jittered_step(spacing, calendar)):
        raise Refusal(
            f"the times are about {usual} apart, but not evenly",
            f"give {option('frequency', usual)} with {option('aggregate', 'mean')}",
            f"take the rows as they come with {option('frequency', 'irregular')}",
        )
    if calendar.unit not in ("time", "day") or calendar.clocks or gaps.counts.sum() < 8:
        return
    is_daily = calendar.unit == "day"
    step = calendar.step * (DAY if is_daily else 1)
    if gaps.quantile(0.5) > 4.5 * step and not (is_daily and options.missing):
        combined = "" if options.aggregate else f" and {option('aggregate', 'sum')} or mean"
        raise Refusal(
            f"the times follow no calendar, like those of orders: read as {calendar.frequency}, "
            "they would be nearly all gaps",
            f"give {option('frequency', 'weekly' if is_daily else 'daily')} or another{combined}",
            missing=f"count days with no row as zero with {option('missing', 'zero')}" * is_daily,
        )


def _jittered_step(spacing: Spacing, calendar: Calendar) -> str:
    """Return the round spacing, such as "60min", that uneven readings stray a little from."""
    gaps = spacing.gaps
    if gaps.counts.sum() < 8 or calendar.clocks:
        return ""
    for minutes in (1, 5, 10, 15, 30, 60):
        step = minutes * MINUTE
        is_near = np.abs(gaps.values - step) <= 0.2 * step
        is_uneven = gaps.share(gaps.values == gaps.values[gaps.counts.argmax()]) < 0.5
        if is_uneven and gaps.share(is_near) > 0.7:
            return f"{minutes}min"
    return ""


def _closed_days_warning(times: Ints, is_open: np.ndarray, calendar: Calendar) -> str:
    """Return a warning of a few values on closed days, which are left out. Refuse many."""
    strays = times[~is_open]
    example = calendar.time_in_words(strays[0])
    if len(strays) > 0.06 * len(times):
        raise Refusal(
            f"{calendar.frequency} would leave out {len(strays):,} times that have values, such "
            f"as {example}",
            "ask for the frequency daily",
            "for none, to keep the days that the data has",
        )
    return (
        f"The values of {example}{f' and {len(strays) - 1:,} more times' * (len(strays) > 1)} are "
        f"left out: the data otherwise has only {calendar.frequency}, and an extra day would "
        "shift the weekly pattern. The frequency daily keeps them."
    )


def _without_part_periods(
    grid: Grid, fine: Calendar, times: Ints, starts: Ints, options: Options
) -> Grid:
    """Return the grid less a first or last period that the data covers only in part."""
    readings = Readings(fine, grid.calendar)
    is_regular, *is_part = np.ravel(
        readings.part_periods(times[:1], times[-1:], np.array([len(times)]))
    )
    # Times that are no closer than the periods are dates of those periods.
    is_regular &= len(times) > 1.5 * len(np.unique(starts))
    pauses = 2.0 * np.array(is_part) if is_regular else pauses_at_ends(times, grid.calendar)
    left_out = [start for start, pause in zip(grid.span, pauses, strict=True) if pause > 1]
    if np.isin(starts, left_out).all():
        left_out = []
    notes, warnings = [], list(grid.warnings)
    ends = zip(
        ("first", "last"), ("begins", "ends"), grid.span, times[[0, -1]], pauses, strict=True
    )
    for which, verb, start, time, pause in ends:
        period = f"{which} period, {grid.calendar.time_in_words(start)}"
        reason = f"the data {verb} on {grid.calendar.time_in_words(time)}"
        if start in left_out:
            notes.append(f"left out the incomplete {period} ({reason})")
        elif pause > _DOUBTFUL_PAUSE:
            warnings.append(f"The {period}, may be incomplete: {reason}. If so, remove its rows.")
    kept = starts[~np.isin(starts, left_out)]
    return replace(
        grid,
        span=(int(kept[0]), int(kept[-1])),
        part_periods=tuple(left_out),
        # Where no row means zero, a series that begins late has only sold nothing until then.
        readings=readings if is_regular and options.missing != "zero" else None,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
