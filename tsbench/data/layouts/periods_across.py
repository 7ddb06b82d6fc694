"""Tables with periods across the top: a row per series, or a row per year."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from tsbench.data import vocabulary as words
from tsbench.data.calendars.calendar import MINUTE
from tsbench.data.formats.table import Column, Table
from tsbench.data.layouts import roles as find
from tsbench.data.layouts.covariates import (
    Kinds,
    static_values,
)
from tsbench.data.layouts.layout import Layout, note_ignored, stacked_values
from tsbench.data.layouts.records import Records, id_labels, parse_ids, sorted_ids
from tsbench.data.layouts.roles import Roles
from tsbench.data.layouts.time_columns import YEAR, time_columns
from tsbench.data.options import Options, listed, option
from tsbench.data.values.joined_times import joined
from tsbench.data.values.numbers import looks_like_number
from tsbench.data.values.spellings import looks_like_date
from tsbench.data.values.times import Times, parse_times
from tsbench.errors import InputError

_NUMBERED_DATE = r"(1[5-9]|2[0-2])\d\d((0[1-9]|[1-5]\d)(\d\d)?|\.(0[1-9]|1[0-2]?))?|[2-5]\d{4}"
_MOST_CAPTIONS = 3
_CLOCK_HEADING = r"([012]?\d):([0-5]\d)(?::00)?(?: ?[-\u2013] ?\d\d?:\d\d(?::00)?)?"
_NUMBERED_STEP = r"(?i)(|v|x|t|d|m|w|p|day|week|month|period|column)[ _]?\d{1,6}"


def period_columns(table: Table, free: Sequence[Column], sure: bool) -> list[Column]:
    """The columns of a table with a row per series, or none if it is not one."""
    free = find.without(free, _flag_columns(free))
    dated = [column for column in free if looks_like_date(column.name)]
    if len(dated) >= 2:
        return _with_misspelt(dated, free)
    for pattern in (_NUMBERED_DATE, _NUMBERED_STEP):
        found = [column for column in free if re.fullmatch(pattern, column.name)]
        if found and found[0] is free[0] and not find.holds_numbers(found[0]):
            found = found[1:]  # M4 calls its ids V1
        labels = find.without(free, found)
        if len(found) < 2:
            continue
        if sure:
            return found
        if pattern == _NUMBERED_STEP and len(found) <= min(len(labels), 7):
            continue
        if time_columns(labels) or any(map(find.holds_dates, labels + found[:2])):
            continue
        if find.named(labels, words.SURE_VALUE_NAMES):
            continue
        if _can_name_rows(labels, found, table):
            return _with_misspelt(found, free) if pattern == _NUMBERED_DATE else found
        if not labels and pattern == _NUMBERED_DATE:
            return found
    if not sure:
        return []
    found = [column for column in free[1:] if find.holds_numbers(column)]
    if not found:
        raise InputError(f"{option('layout', 'rows')} needs columns of numbers, and there are none")
    return found


def _can_name_rows(labels: Sequence[Column], periods: Sequence[Column], table: Table) -> bool:
    if not labels:
        return False
    ids = find.named(labels, words.ID_NAMES) or not all(map(find.holds_numbers, labels))
    repeats = len(id_labels(labels)[0]) < len(table)
    return bool(ids) and not (repeats and len(periods) < 4)


def _with_misspelt(periods: list[Column], free: Sequence[Column]) -> list[Column]:
    """Also the columns in between that are not totals, so that a bad header is refused."""
    span = free[free.index(periods[0]) : free.index(periods[-1]) + 1]
    sure = set(periods)
    summary = re.compile(r"(?i).*\b(total|sum|ytd)\b.*|(q[1-4]|fy)? ?(\d\d){0,2}")
    return [c for c in span if c in sure or (c.sample and not summary.fullmatch(c.name))]


def _flag_columns(columns: Sequence[Column]) -> list[Column]:
    """Return the columns of marks, such as p for provisional, that follow a period's values."""
    return [
        column
        for before, column in pairwise(columns)
        if column.is_unnamed and not find.holds_numbers(column) and find.holds_numbers(before)
    ]


def from_rows(
    table: Table, roles: Roles, periods: list[Column], options: Options, kinds: Kinds
) -> tuple[Records, Layout]:
    if roles.known or roles.observed:
        raise InputError("a table with a row per series has no regressors; use the long layout")
    if roles.as_of:
        raise InputError(f"{option('as_of')} needs the long layout, with a row for each release")
    table, roles, periods = _without_captions(table, roles, periods)
    labels = find.without(roles.others(table), periods, _flag_columns(table.columns))
    id_columns = roles.id or _row_labels(labels + roles.static, table)
    note_ignored(table, find.without(labels, id_columns))
    if id_columns:
        ids, codes = parse_ids(id_columns, table)
    else:
        ids, codes = sorted_ids(pa.array([str(row + 1) for row in range(len(table))]))
    names = [column.name for column in periods]
    # M4's columns count each series' own steps.
    is_unlabelled = re.fullmatch(r"(?i)(v|column )\d+", names[0])
    if is_unlabelled or not re.search(r"\d", names[0]):
        times = Times(np.arange(1, len(names) + 1), dated=False)
    else:
        header = Column("header", pa.chunked_array([names]))
        times = parse_times(
            header, options, lambda number: f"the header of column {names[number]!r}"
        )
    y, place = stacked_values(table, periods, options)
    times = times.take(np.repeat(np.arange(len(names)), len(table)))
    how = f"id {listed(column.name for column in id_columns)}; " if id_columns else ""
    how = f"A row per series: {how}times {names[0]!r} to {names[-1]!r}"
    static = static_values(table, replace(roles, id=id_columns), ids, codes, options, kinds)
    records = Records(ids, np.tile(codes, len(names)), times, y, place, static=static)
    clock = "own" if is_unlabelled else "shared"
    return records, Layout(how, padded=True, clock=clock, ids=tuple(c.name for c in id_columns))


def _without_captions(
    table: Table, roles: Roles, periods: list[Column]
) -> tuple[Table, Roles, list[Column]]:
    """Leave out the rows at the top that have no id and no number, such as one of units."""
    count = 0
    while count < min(len(table) - 1, _MOST_CAPTIONS) and table.columns[0] not in periods:
        cells = [str(c.cells[count].as_py() or "").strip() for c in (table.columns[0], *periods)]
        if cells[0] or any(map(looks_like_number, cells)):
            break
        table.notes.append(f"ignored {table.row_name(count)}")
        count += 1
    if not count:
        return table, roles, periods
    shorter = table.take(np.arange(count, len(table)))
    same = dict(zip(table.columns, shorter.columns, strict=True))
    return shorter, roles.replaced(same), [same[column] for column in periods]


def _row_labels(labels: Sequence[Column], table: Table) -> list[Column]:
    """One column that tells the rows apart, or else as many as it takes."""
    usual = find.named(labels, words.ID_NAMES)
    others = [c for c in find.without(labels, usual) if c.sample and not find.holds_dates(c)]
    others = [c for c in others if not words.TOTAL.fullmatch(c.name)]
    candidates = usual + sorted(others, key=find.holds_numbers)
    chosen: list[Column] = []
    count = 0
    for column in candidates:
        if len(id_labels([column])[0]) == len(table) and not (
            chosen and find.holds_numbers(column)
        ):
            return [column]
        if (finer := len(id_labels([*chosen, column])[0])) > count and count < len(table):
            chosen, count = [*chosen, column], finer
    return chosen


def month_columns(free: Sequence[Column]) -> list[Column]:
    """Return the columns that are called by months or quarters in turn, with no year."""
    found = [column for column in free if _month_of(column)]
    steps = set(np.diff([_month_of(column) for column in found]) % 12)
    if len(found) < 3 or steps not in ({1}, {3}) or any(map(find.holds_dates, free[:3])):
        return []
    if all(words.month_number(words.plain(column.name)) for column in found):
        return found
    # Bare numbers, or Q1 to Q4, could name anything unless they make up a year beside one.
    is_whole_year = len(found) * steps.pop() == 12 >= len(free) - 4
    return found if is_whole_year and any(find.holds(c, YEAR) for c in free[:3]) else []


def _month_of(column: Column) -> int:
    name = words.plain(column.name)
    if quarter := re.fullmatch(r"q(?:tr|uarter)?([1-4])", name):
        return 3 * int(quarter[1]) - 2
    number = re.fullmatch(r"[mp]?(0?[1-9]|1[0-2])", name)
    return int(number[1]) if number else words.month_number(name)


def from_years_by_months(
    table: Table, roles: Roles, months: list[Column], options: Options, kinds: Kinds
) -> tuple[Records, Layout]:
    """A row per year and a column per month, as R prints a series."""
    labels = find.without(roles.others(table), months)
    years = [c for c in labels if find.holds(c, r"(FY ?)?[12]\d{3}")]
    if not years:
        return from_rows(table, roles, months, options, kinds)
    if _month_of(months[0]) > _month_of(months[-1]) or len(months) > 12:
        raise InputError(
            f"the months run from {months[0].name!r} into the next year, so it is unclear which "
            "year a row names; use the long layout, with a date in each row"
        )
    year = (find.named(years, words.YEAR_NAMES) or years)[0]
    labels = [column for column in find.without(labels, [year]) if not find.holds_numbers(column)]
    count = len(table)
    y, place = stacked_values(table, months, options)
    rows = np.tile(np.arange(count), len(months))
    names = pa.array([str(_month_of(column)) for column in months]).take(
        np.arange(len(rows)) // count
    )
    time = joined([year.take(rows), Column("month", pa.chunked_array([names]))])
    id_columns = roles.id or labels
    ids, codes = np.array(["y"], dtype=object), np.zeros(count, np.int32)
    if id_columns:
        ids, codes = parse_ids(id_columns, table)
    note_ignored(table, find.without(table.columns, months, [year], id_columns))
    static = static_values(table, replace(roles, id=id_columns), ids, codes, options, kinds)
    records = Records(ids, codes[rows], parse_times(time, options, place), y, place, static=static)
    how = (
        f"A row per year: years in {year.name!r}, {months[0].name!r} to {months[-1].name!r} across"
    )
    return records, Layout(how, padded=True)


def clock_columns(free: Sequence[Column]) -> list[Column]:
    """Return the columns that are called by times of day, if they are evenly spaced."""
    found = [column for column in free if re.fullmatch(_CLOCK_HEADING, column.name)]
    steps = set(np.diff(list(map(_minutes, found))) % (24 * 60))
    return found if len(found) > 3 and len(steps) == 1 else []


def _minutes(column: Column) -> int:
    hour, minute = re.findall(r"\d+", column.name)[:2]
    return 60 * int(hour) + int(minute)


def from_days_by_clocks(
    table: Table, roles: Roles, clocks: list[Column], options: Options, kinds: Kinds
) -> tuple[Records, Layout]:
    """A row per day and a column per time of day, as meters and exchanges publish."""
    if roles.known or roles.observed or roles.as_of:
        raise InputError("a table with a row per day has no regressors; use the long layout")
    day = joined(roles.time)
    days = parse_times(day, options, table.place(day))
    if not days.dated:
        raise InputError(f"the columns are times of day, so {day.name!r} must hold dates")
    minutes = _minutes(clocks[0]) + np.arange(len(clocks)) * (
        (_minutes(clocks[1]) - _minutes(clocks[0])) % (24 * 60)
    )
    # Row by row, so that the order tells apart the two passes of a repeated hour.
    order = np.arange(len(table) * len(clocks)).reshape(len(clocks), -1).T.ravel()
    times = replace(days, values=(days.values[:, None] + minutes * MINUTE).ravel())
    y, place = stacked_values(table, clocks, options)
    ids, codes = np.array(["y"], dtype=object), np.zeros(len(table), np.int32)
    if roles.id:
        ids, codes = parse_ids(roles.id, table)
    note_ignored(table, find.without(roles.others(table), clocks))
    static = static_values(table, roles, ids, codes, options, kinds)
    codes = np.repeat(codes, len(clocks))
    records = Records(ids, codes, times, y[order], lambda row: place(order[row]), static=static)
    how = f"A row per day: days in {day.name!r}, {clocks[0].name!r} to {clocks[-1].name!r} across"
    return records, Layout(how, padded=True, ids=tuple(column.name for column in roles.id))
