"""Sorted records reduced to one row for each series and time of the grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tsbench.data.calendars.calendar import DAY, Ints
from tsbench.data.calendars.grid import Grid
from tsbench.data.calendars.periods import Readings, period_starts
from tsbench.data.formats.table import first_true
from tsbench.data.layouts.records import Floats, Records
from tsbench.data.options import Options, Refusal, listed, option

_AS_OF = f"if they are revisions, name the column of their dates with {option('as_of')}"


def on_grid(records: Records, grid: Grid, options: Options) -> Records:
    """Return records without closed days and part periods, and with each time once in a series."""
    if not (is_open := grid.calendar.is_open(records.times.values)).all():
        _refuse_far_strays(records, ~is_open, grid)
        records = records.take(np.flatnonzero(is_open))
    if grid.floor and len(records.y):
        records = _in_periods(records, grid)
    times = records.times.values
    repeats = (times[1:] == times[:-1]) & records.continues
    if options.aggregate == "count":
        records = replace(records, y=np.where(np.isnan(records.y), np.nan, 1.0))
    if not repeats.any():
        return records
    if options.aggregate is None or options.as_of is not None:
        row = first_true(repeats)
        raise Refusal(
            f"{records.series_name(row)} has {grid.calendar.time_in_words(times[row])} twice, in "
            f"{records.row_name(row)} and {records.row_name(row + 1)}",
            "remove one",
            *([_AS_OF] if options.as_of is None else []),
            aggregate=f"combine them with {option('aggregate', 'sum')} or mean",
            id=f"name the columns that tell series apart with {option('id')}",
        )
    how = "sum" if options.adds_up else options.aggregate
    return _aggregated(records, np.flatnonzero(np.r_[True, ~repeats]), how)


def _refuse_far_strays(records: Records, is_closed: np.ndarray, grid: Grid) -> None:
    """Refuse a value on a closed day far from all open ones, which is more likely a typo."""
    times, (first, last) = records.times.values, grid.span
    is_far = is_closed & ((times < first - 31 * DAY) | (times > last + 31 * DAY))
    if (is_far := is_far & ~np.isnan(records.y)).any():
        row = first_true(is_far)
        raise Refusal(
            f"{records.series_name(row)} has {grid.calendar.time_in_words(times[row])} "
            f"({records.row_name(row)}), far from all other times",
            "correct the time",
        )


def _in_periods(records: Records, grid: Grid) -> Records:
    starts = period_starts(records.times.values, grid.calendar)
    is_part = np.isin(starts, grid.part_periods)
    if grid.readings:
        is_own_part = _in_own_part_period(records, starts, grid.readings) & ~is_part
        if names := list(records.ids[np.unique(records.codes[is_own_part])]):
            note = f"left out an incomplete first or last period of {listed(names, 3)}"
            records = replace(records, notes=(*records.notes, note))
        is_part |= is_own_part
    y = np.where(is_part, np.nan, records.y)
    records = replace(records, times=replace(records.times, values=starts), y=y)
    # With known regressors, an unfinished period is the first of the future.
    return records if records.known or not is_part.any() else records.take(np.flatnonzero(~is_part))


def _in_own_part_period(records: Records, starts: Ints, readings: Readings) -> np.ndarray:
    """Mark the rows of a period in which their series' regular readings begin or end."""
    rows = np.flatnonzero(~np.isnan(records.y))
    periods = np.full((2, len(records.ids)), np.iinfo(np.int64).min)
    if len(rows):
        times, codes = records.times.values[rows], records.codes[rows]
        is_first = np.r_[True, codes[1:] != codes[:-1]]
        first, last = np.flatnonzero(is_first), np.flatnonzero(np.r_[is_first[1:], True])
        counts = np.add.reduceat(is_first | np.r_[True, np.diff(times) > 0], first, dtype=np.int64)
        _, late, early = readings.part_periods(times[first], times[last], counts)
        steps = readings.coarse.steps_between(starts[rows[first]], starts[rows[last]])
        has_whole = steps + 1 > late.astype(int) + early
        for side, (ends, is_part) in enumerate(((first, late), (last, early))):
            chosen = rows[ends[is_part & has_whole]]
            periods[side, records.codes[chosen]] = starts[chosen]
    return (periods[:, records.codes] == starts).any(axis=0)


def _aggregated(records: Records, first: Ints, how: str) -> Records:
    """Combine each run of rows that starts at one of `first`."""
    groups = np.repeat(np.arange(len(first)), np.diff(first, append=len(records.y)))

    def regressor(name: str, values: Floats) -> Floats:
        # A price or a flag would mean nothing as a sum, and a category nothing as a mean.
        if name in records.categories:
            return _commonest(values, first, groups)
        return _combined(values, first, groups, "mean")

    y = _combined(records.y, first, groups, how)
    notes = records.notes
    if how == "sum" and (blanks := int((np.isnan(records.y) & ~np.isnan(y)[groups]).sum())):
        notes += (f"summed past {blanks:,} blank value{'s' * (blanks > 1)}",)
    return replace(
        records.take(first),
        y=y,
        known={name: regressor(name, values) for name, values in records.known.items()},
        observed={name: regressor(name, values) for name, values in records.observed.items()},
        notes=notes,
    )


def _commonest(codes: Floats, first: Ints, groups: Ints) -> Floats:
    """Return each group's commonest category. A blank counts only where there is no other."""
    codes = codes[np.lexsort((codes, groups))]
    runs = np.flatnonzero(np.r_[True, (np.diff(codes) != 0) | (np.diff(groups) != 0)])
    counts = np.diff(runs, append=len(codes)) * (codes[runs] != 0)
    ranked = runs[np.lexsort((-counts, groups[runs]))]
    return codes[ranked[np.searchsorted(runs, first)]]


def _combined(values: Floats, first: Ints, groups: Ints, how: str) -> Floats:
    if how in ("min", "max"):
        return (np.fmin if how == "min" else np.fmax).reduceat(values, first)
    # Adding in order of size makes the rounding independent of the rows' order.
    values = values[np.lexsort((values, groups))]
    counts = np.add.reduceat(~np.isnan(values), first, dtype=float)
    sums = np.where(counts > 0, np.add.reduceat(np.nan_to_num(values), first), np.nan)
    return sums / counts if how == "mean" else sums
