"""Sorted records and a calendar become a panel: checked, aggregated and with gaps as NaN."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import (
    DAY,
    HOUR,
    STAMP,
    Calendar,
    Ints,
    first_day_of,
    from_wall_clock,
    month_of,
    wall_clock,
    weekday_of,
)
from tsbench.data.calendars.holidays import with_holidays
from tsbench.data.calendars.inference import Spacing
from tsbench.data.calendars.zones import refuse_clock_change
from tsbench.data.formats.table import first_true
from tsbench.data.layouts.records import Floats, Records
from tsbench.data.options import Options, option
from tsbench.data.panel import Panel
from tsbench.errors import InputError

MAX_GAP_ROWS = 20_000_000  # or ten for each row present, if that is more


@dataclass(frozen=True)
class Grid:
    """Where the series of all partitions lie."""

    calendar: Calendar
    floor: bool  # times are first moved to the start of their period
    span: tuple[int, int]  # the first and last times with a value

    @classmethod
    def of(cls, spacing: Spacing, calendar: Calendar, floor: bool) -> Grid:
        if not len(spacing.valued.values):
            raise InputError(f"every value is missing; name another column with {option('value')}")
        ends = spacing.valued.values[[0, -1]]
        first, last = (_period_starts(ends, calendar) if floor else ends).tolist()
        return cls(calendar, floor, (first, last))


def assemble(records: Records, grid: Grid, options: Options) -> Panel | None:
    """Return the panel of the series that have a value, or None if none has."""
    calendar = grid.calendar
    if not grid.floor and _is_zoneless_clock(calendar):
        _refuse_repeated_hour(records)
    if grid.floor:
        starts = _period_starts(records.times.values, calendar)
        records = replace(records, times=replace(records.times, values=starts))
    records = _one_row_a_time(records, calendar, options.aggregate)
    records = _from_first_value(records)
    if not len(records.y):
        return None
    continues = records.continues
    first = np.flatnonzero(np.r_[True, ~continues])
    steps = _steps_between(records, calendar, continues)
    series, ds = records.codes[first], records.times.values
    if (steps == 1).all() and options.missing != "zero":
        offsets = np.r_[first, len(ds)]
        # Copies, so that nothing is shared with a user's frame.
        ds, records = ds.copy(), records.with_values(np.array)
    else:
        if (steps != 1).any():
            _refuse_false_gaps(records, calendar, steps, first)
        steps = np.r_[steps, 1]
        if options.missing == "zero" and options.clock != "own" and calendar.unit != "row":
            last = np.r_[first[1:], len(ds)] - 1
            steps[last] += np.maximum(calendar.steps_between(ds[last], np.array(grid.span[1:])), 0)
        places = np.r_[0, np.cumsum(steps)]
        offsets = places[np.r_[first, len(ds)]]
        ds = _with_absent_times(ds, calendar, steps, places)
        records = records.with_values(lambda values: _spread(values, places))
        if options.missing == "zero":
            records = _with_zeros(
                records, places, calendar.steps_between(np.array(grid.span[1:]), ds) <= 0
            )
    panel = Panel(
        ids=records.ids[series],
        offsets=offsets,
        lengths=_lengths(records.y, offsets),
        ds=ds.view(STAMP) if calendar.dated else ds,
        y=records.y,
        periods=np.full(len(series), calendar.period),
        calendar=calendar,
        known=records.known,
        observed=records.observed,
        static={name: values[series] for name, values in records.static.items()},
        categories=records.categories,
        clock=options.clock or "shared",
        span=grid.span,
    )
    return panel if options.holidays is None else with_holidays(panel, options.holidays)


def _with_zeros(records: Records, places: Ints, is_past: NDArray[np.bool_]) -> Records:
    """Fill the absent rows. A blank known regressor there would give the zero away."""
    previous = np.repeat(places[:-1], np.diff(places))
    is_zero = is_past & (previous != np.arange(len(previous)))
    known = {name: np.where(is_zero, v[previous], v) for name, v in records.known.items()}
    return replace(records, y=np.where(is_zero, 0.0, records.y), known=known)


def time_in_words(time: int, calendar: Calendar) -> str:
    if not calendar.dated:
        return str(time)
    wall = wall_clock(np.array([time]), calendar.timezone).view(STAMP)[0]
    text = np.datetime_as_string(wall, unit="s").replace("T", " ")
    return text.removesuffix(":00").removesuffix(" 00:00")


def _period_starts(times: Ints, calendar: Calendar) -> Ints:
    wall = wall_clock(times, calendar.timezone)
    if calendar.unit == "time":
        # Longer periods that began by the local clock would be uneven when it changes.
        return times - (wall if calendar.step <= HOUR else times) % calendar.step
    days = wall // DAY
    if calendar.unit == "month":
        days = first_day_of(month_of(days) // calendar.step * calendar.step)
    else:
        monday = -weekday_of(np.array(0))
        days = days - (days - monday) % calendar.step
    return from_wall_clock(days * DAY, calendar.timezone)


def _refuse_repeated_hour(records: Records) -> None:
    times = records.times.values
    repeats = (times[1:] == times[:-1]) & records.continues
    if repeats.any() and repeats.mean() < 0.25:
        refuse_clock_change(times[1:][repeats], repeated=True)


def _one_row_a_time(records: Records, calendar: Calendar, aggregate: str | None) -> Records:
    times = records.times.values
    repeats = (times[1:] == times[:-1]) & records.continues
    if not repeats.any():
        return records
    if aggregate is None:
        row = first_true(repeats)
        raise InputError(
            f"{records.series_name(row)} has {time_in_words(times[row], calendar)} twice, in "
            f"{records.row_name(row)} and {records.row_name(row + 1)}; remove one, combine them "
            f"with {option('aggregate', 'sum')} or mean, or name the columns that tell series "
            f"apart with {option('id')}"
        )
    first = np.flatnonzero(np.r_[True, ~repeats])

    def merged(regressors: dict[str, Floats]) -> dict[str, Floats]:
        # A price or a flag would mean nothing as a sum, and a category nothing as a mean.
        return {
            name: _commonest(v, first)
            if name in records.categories
            else _combined(v, first, "mean")
            for name, v in regressors.items()
        }

    return replace(
        records.take(first),
        y=_combined(records.y, first, aggregate),
        known=merged(records.known),
        observed=merged(records.observed),
    )


def _commonest(codes: Floats, first: Ints) -> Floats:
    """Return each group's commonest category. A blank counts only where there is no other."""
    groups = np.repeat(np.arange(len(first)), np.diff(first, append=len(codes)))
    codes = codes[np.lexsort((codes, groups))]
    runs = np.flatnonzero(np.r_[True, (np.diff(codes) != 0) | (np.diff(groups) != 0)])
    counts = np.diff(runs, append=len(codes)) * (codes[runs] != 0)
    ranked = runs[np.lexsort((-counts, groups[runs]))]
    return codes[ranked[np.searchsorted(runs, first)]]


def _combined(values: Floats, first: Ints, how: str) -> Floats:
    if how in ("min", "max"):
        return (np.fmin if how == "min" else np.fmax).reduceat(values, first)
    # Adding in order of size makes the rounding independent of the rows' order.
    groups = np.repeat(np.arange(len(first)), np.diff(first, append=len(values)))
    values = values[np.lexsort((values, groups))]
    counts = np.add.reduceat(~np.isnan(values), first, dtype=float)
    sums = np.where(counts > 0, np.add.reduceat(np.nan_to_num(values), first), np.nan)
    return sums / counts if how == "mean" else sums


def _is_zoneless_clock(calendar: Calendar) -> bool:
    return calendar.unit == "time" and calendar.step <= HOUR and calendar.timezone is None


def _from_first_value(records: Records) -> Records:
    first = np.flatnonzero(np.r_[True, ~records.continues])
    if not np.isnan(records.y[first]).any():
        return records
    seen = np.r_[0, np.cumsum(~np.isnan(records.y))]
    before = np.repeat(seen[first], np.diff(first, append=len(records.y)))
    return records.take(np.flatnonzero(seen[1:] > before))


def _steps_between(records: Records, calendar: Calendar, continues: NDArray[np.bool_]) -> Ints:
    """Calendar steps from each row to the next; 1 between series."""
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
        before, after = (time_in_words(time, calendar) for time in times[row : row + 2])
        cure = (
            f"give a {option('frequency')} to round the times to, with "
            f"{option('aggregate', 'sum')} or mean, or take the rows as they come with "
            f"{option('frequency', 'irregular')}"
        )
        if calendar.timezone == "UTC":
            cure = f"give the data's own {option('timezone')}, {cure}"
        raise InputError(
            f"the times look {calendar.frequency}, but {records.series_name(row)} goes from "
            f"{before} ({records.row_name(row)}) to {after} ({records.row_name(row + 1)}); "
            f"correct the time{f', {cure}' if calendar.dated else ''}"
        )
    return steps


def _refuse_false_gaps(records: Records, calendar: Calendar, steps: Ints, first: Ints) -> None:
    """Gaps that come of a typo, a clock change or a mix of frequencies are no gaps."""
    times, widest = records.times.values, int(np.argmax(steps))
    earlier, later = times[times <= times[widest]], times[times > times[widest]]
    outliers, rest = sorted((earlier, later), key=len)
    isolated = (
        steps[widest] > 50
        and later.min() - earlier.max() > 2 * np.ptp(rest)
        and len(np.unique(outliers)) <= 2 < len(np.unique(rest))
    )
    if isolated or steps.sum(dtype=float) - len(steps) > max(MAX_GAP_ROWS, 10 * len(steps)):
        before, after = (time_in_words(time, calendar) for time in times[widest : widest + 2])
        cure = (
            f", give a {option('frequency')} coarser than {calendar.frequency}, or take the rows "
            f"as they come with {option('frequency', 'irregular')}"
        )
        raise InputError(
            f"{records.series_name(widest)} jumps from {before} ({records.row_name(widest)}) to "
            f"{after} ({records.row_name(widest + 1)}), a gap of {steps[widest] - 1:,} steps; "
            f"correct the time{cure if calendar.dated else ''}"
        )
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
        raise InputError(
            f"the calendar is {calendar.frequency}, but {records.series_name(first[series])} has "
            f"a row only every {usual[series]} steps; keep each frequency in a file of its own, "
            f"or give one {option('frequency')} with {option('aggregate', 'sum')} or mean"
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
