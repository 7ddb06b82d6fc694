"""Sorted records and a calendar become a panel: checked, aggregated and with gaps as NaN."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from tsbench.data.aggregation import on_grid
from tsbench.data.calendars.calendar import (
    HOUR,
    STAMP,
    Calendar,
    Ints,
)
from tsbench.data.calendars.grid import Grid
from tsbench.data.calendars.holidays import with_holidays
from tsbench.data.calendars.periods import period_starts
from tsbench.data.calendars.zones import refuse_clock_change
from tsbench.data.formats.table import first_true
from tsbench.data.layouts.records import Floats, Records
from tsbench.data.onsets import OnsetsByColumn, with_flags
from tsbench.data.options import Options, Refusal, option
from tsbench.data.panel import NEVER, Onsets, Panel
from tsbench.errors import InputError

MAX_GAP_ROWS = 20_000_000  # or ten for each row present, if that is more
MAX_ZERO_ROWS = 200_000_000  # and beyond MAX_GAP_ROWS, a thousand for each row present
_WEEK_STARTS = re.compile(r"(?i)start|begin|commenc|week[ _]of|w/[cb]|\bfrom\b")  # in a heading


def assemble(
    records: Records, grid: Grid, onsets: OnsetsByColumn, options: Options, padded: bool = False
) -> Panel | None:
    """Return the panel of the series that have a value, or None if none has.

    `grid` and `onsets` are those of all the data. In `padded` records a blank is like an absent
    row. The description says what was left out.
    """
    calendar = grid.calendar
    if not grid.floor and _is_zoneless_clock(calendar):
        _refuse_repeated_hour(records)
    records = on_grid(with_flags(records, onsets), grid, options)
    if np.isnan(records.y).all():
        return None
    records = _trimmed(records, keeps_future=bool(records.known) or not padded)
    first = np.flatnonzero(np.r_[True, ~records.continues])
    series = records.codes[first]
    records, offsets = _on_consecutive_times(records, first, grid, options, padded)
    panel = Panel(
        ids=records.ids[series],
        offsets=offsets,
        lengths=_lengths(records.y, offsets),
        ds=records.times.values.view(STAMP if calendar.dated else np.int64),
        y=records.y,
        periods=np.full(len(series), calendar.period),
        calendar=calendar,
        known=records.known,
        observed=records.observed,
        description="; ".join(records.notes),
        warnings=tuple(map(_carried_warning, records.carried)),
        static={name: values[series] for name, values in records.static.items()},
        categories=records.categories,
        clock=options.clock or "shared",
        span=grid.span,
        onsets={name: _in_periods(each, grid) for name, each in onsets.items()},
    )
    if options.holidays is None:
        return panel
    starts_weeks = any(_WEEK_STARTS.search(name) for name in options.time)
    return with_holidays(panel, options.holidays, starts_weeks)


def _carried_warning(name: str) -> str:
    return (
        f"A period with no row gets the {name!r} of the row before it, which may not have been its "
        f"own. For the true ones, put that column in a table of its own, with {option('join')}."
    )


def _in_periods(onsets: Onsets, grid: Grid) -> Onsets:
    """Round the times down as the rows' are, where rows are gathered into periods."""
    times = np.array(onsets)
    if grid.floor and (times < NEVER).any():
        times[times < NEVER] = period_starts(times[times < NEVER], grid.calendar)
    return Onsets(*times.tolist())


def _on_consecutive_times(
    records: Records, first: Ints, grid: Grid, options: Options, padded: bool
) -> tuple[Records, Ints]:
    """Return copies of the times and values with absent rows put in, and the series' offsets."""
    calendar, times, end = grid.calendar, records.times.values, np.array(grid.span[1:])
    bounds, has_zeros = np.r_[first, len(times)], options.missing == "zero"
    steps = _steps_between(records, calendar, options)
    if (steps != 1).any():
        _refuse_false_gaps(records, calendar, steps, first, options)
    elif not has_zeros:
        copied = replace(records.times, values=times.copy())
        return replace(records.with_values(np.array), times=copied), bounds
    steps = np.r_[steps, 1]
    if has_zeros and options.clock != "own" and calendar.unit != "row":
        last = bounds[1:] - 1
        steps[last] += np.maximum(calendar.steps_between(times[last], end), 0)
        if steps.sum(dtype=float) > _most_rows(len(steps), options):
            raise InputError(
                f"filling with zeros would make {steps.sum(dtype=float):,.0f} rows; sum to a "
                "coarser frequency, or read a folder of Parquet files, which is loaded in parts"
            )
    places = np.r_[0, np.cumsum(steps)]
    times = _with_absent_times(times, calendar, steps, places)
    records = records.with_values(lambda values: _spread(values, places))
    records = replace(records, times=replace(records.times, values=times))
    if has_zeros:
        previous = np.repeat(places[:-1], steps)
        is_blank = np.isnan(records.y) if padded else previous != np.arange(len(times))
        is_zero = is_blank & (calendar.steps_between(end, times) <= 0)
        # A blank in a known regressor would give the zero away.
        known = {name: np.where(is_zero, v[previous], v) for name, v in records.known.items()}
        records = replace(records, y=np.where(is_zero, 0.0, records.y), known=known)
        if carried := [
            name for name, values in known.items() if _differ(values[is_zero | ~is_blank])
        ]:
            records = replace(records, carried=tuple(carried) if is_zero.any() else ())
    return records, places[bounds]


def _differ(values: Floats) -> bool:
    return bool(np.fmin.reduce(values, initial=np.inf) < np.fmax.reduce(values, initial=-np.inf))


def _most_rows(present: int, options: Options) -> int:
    """Return how many absent rows may be put in."""
    is_zero = options.missing == "zero"
    return max(MAX_GAP_ROWS, min(1000 * present, MAX_ZERO_ROWS) if is_zero else 10 * present)


def _refuse_repeated_hour(records: Records) -> None:
    times = records.times.values
    repeats = (times[1:] == times[:-1]) & records.continues
    if repeats.any() and repeats.mean() < 0.25:
        refuse_clock_change(times[1:][repeats], repeated=True)


def _is_zoneless_clock(calendar: Calendar) -> bool:
    return calendar.unit == "time" and calendar.step <= HOUR and calendar.timezone is None


def _trimmed(records: Records, keeps_future: bool) -> Records:
    """Drop each series' blank rows before its first value and, unless kept, after its last."""
    bounds = np.flatnonzero(np.r_[True, ~records.continues, True])
    if not np.isnan(records.y[np.r_[bounds[:-1], bounds[1:] - 1]]).any():
        return records
    seen, sizes = np.r_[0, np.cumsum(~np.isnan(records.y))], np.diff(bounds)
    is_kept = seen[1:] > np.repeat(seen[bounds[:-1]], sizes)
    if not keeps_future:
        is_kept &= seen[:-1] < np.repeat(seen[bounds[1:]], sizes)
    return records.take(np.flatnonzero(is_kept))


def _steps_between(records: Records, calendar: Calendar, options: Options) -> Ints:
    """Return the calendar steps from each row to the next; 1 between series."""
    continues = records.continues
    if calendar.unit == "row":
        return np.ones(len(continues), np.int64)
    times = records.times.values
    steps = np.diff(calendar.ticks(times))
    steps[~continues] = calendar.step
    if (steps == calendar.step).all():
        return np.ones_like(steps)
    steps, rest = np.divmod(steps, calendar.step)
    if (off := (rest != 0) | (steps == 0)).any():
        row = first_true(off)
        before, after = map(calendar.time_in_words, times[row : row + 2])
        raise Refusal(
            f"the times look {calendar.frequency}, but {records.series_name(row)} goes from "
            f"{before} ({records.row_name(row)}) to {after} ({records.row_name(row + 1)})",
            "correct the time",
            timezone=f"give the data's own {option('timezone')}" * (calendar.timezone == "UTC"),
            frequency=_other_frequency(calendar, options, "to round the times to"),
        )
    return steps


def _other_frequency(calendar: Calendar, options: Options, which: str) -> str:
    """Return the advice to give a frequency, for data with dates."""
    combined = "" if options.aggregate else f" with {option('aggregate', 'sum')} or mean"
    return calendar.dated * (
        f"give a {option('frequency')} {which}{combined}; {option('frequency', 'irregular')} "
        "takes the rows as they come"
    )


def _refuse_false_gaps(
    records: Records, calendar: Calendar, steps: Ints, first: Ints, options: Options
) -> None:
    """Refuse gaps that come of a typo, a clock change or a mix of frequencies."""
    times, widest = records.times.values, int(np.argmax(steps))
    earlier, later = times[times <= times[widest]], times[times > times[widest]]
    outliers, rest = sorted((earlier, later), key=len)
    isolated = (
        steps[widest] > 50
        and later.min() - earlier.max() > 2 * np.ptp(rest)
        and len(np.unique(outliers)) <= 2 < len(np.unique(rest))
    )
    most = _most_rows(len(steps), options)
    if isolated or steps.sum(dtype=float) - len(steps) > most:
        before, after = map(calendar.time_in_words, times[widest : widest + 2])
        raise Refusal(
            f"{records.series_name(widest)} jumps from {before} ({records.row_name(widest)}) to "
            f"{after} ({records.row_name(widest + 1)}), a gap of {steps[widest] - 1:,} steps",
            "correct the time",
            frequency=_other_frequency(calendar, options, f"coarser than {calendar.frequency}"),
        )
    if options.missing == "zero" or (options.frequency and options.aggregate):
        return  # these are events, and may pause for any time
    if _is_zoneless_clock(calendar):
        absent = times[:-1][(steps - 1) * calendar.step == HOUR] + calendar.step
        refuse_clock_change(np.setdiff1d(absent, times), repeated=False)
    inner = np.r_[np.where(records.continues, steps, 0), 0]
    sizes = np.diff(first, append=len(times))
    usual = np.maximum.reduceat(inner, first)
    total = np.add.reduceat(inner, first)
    # A monthly series among daily ones has steps of 28 to 31.
    slower = (usual > 1) & (sizes >= 8) & (total >= 0.9 * usual * (sizes - 1))
    if slower.any():
        series = first_true(slower)
        raise Refusal(
            f"the calendar is {calendar.frequency}, but {records.series_name(first[series])} has "
            f"a row only every {usual[series]} steps",
            "keep each frequency in a file of its own",
            missing=f"count the steps between as zero with {option('missing', 'zero')}",
            frequency=_other_frequency(calendar, options, "that suits all series"),
        )


def _with_absent_times(times: Ints, calendar: Calendar, steps: Ints, places: Ints) -> Ints:
    ds = np.empty(places[-1], np.int64)
    absent = np.ones(len(ds), bool)
    absent[places[:-1]] = False
    ds[places[:-1]] = times
    before = np.repeat(np.arange(len(steps)), steps - 1)
    ds[absent] = calendar.advance(times[before], np.flatnonzero(absent) - places[before])
    return ds


def _spread(values: Floats, places: Ints) -> Floats:
    spread = np.full(places[-1], np.nan)
    spread[places[:-1]] = values
    return spread


def _lengths(y: Floats, offsets: Ints) -> Ints:
    if not np.isnan(y[offsets[1:] - 1]).any():
        return np.diff(offsets)
    present = np.flatnonzero(~np.isnan(y))
    return present[np.searchsorted(present, offsets[1:]) - 1] + 1 - offsets[:-1]
