"""A table becomes records, whichever way its series run."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tsbench.data import vocabulary as words
from tsbench.data.formats.sources import FILE_COLUMN
from tsbench.data.formats.table import Column, Table, stacked
from tsbench.data.layouts import roles as find
from tsbench.data.layouts.covariates import (
    Kinds,
    examples_of,
    kinds_in_words,
    kinds_of,
    static_values,
    with_regressors,
)
from tsbench.data.layouts.records import Floats, Records, id_labels, parse_ids, sorted_ids
from tsbench.data.layouts.roles import Roles
from tsbench.data.options import Options, listed, option
from tsbench.data.values.numbers import parse_numbers
from tsbench.data.values.spellings import looks_like_date
from tsbench.data.values.times import Times, joined, parse_times
from tsbench.errors import InputError

_NUMBERED_DATE = r"(1[5-9]|2[0-2])\d\d((0[1-9]|[1-5]\d)(\d\d)?)?|[2-5]\d{4}"
_NUMBERED_STEP = r"(?i)(|v|x|t|d|m|w|p|day|week|month|period|column)[ _]?\d{1,6}"


@dataclass(frozen=True)
class Layout:
    """How a table's series run."""

    in_words: str
    padded: bool = False  # series share their rows or columns, so a blank is like an absent row
    clock: str = "shared"


def records_of(table: Table, options: Options) -> tuple[Records, Layout]:
    """Return the table's observations, and how its columns were read."""
    if not len(table):
        raise InputError("there are no rows of data")
    roles = Roles.given(table, options)
    kinds = kinds_of(examples_of(roles, options), options)
    table.notes += kinds_in_words(kinds, options)
    free = roles.others(table)
    if options.layout == "rows" or not (options.layout or roles.time or roles.value):
        if months := _month_columns(free):
            return _from_years_by_months(table, roles, months, options, kinds)
        if periods := _period_columns(table, free, options.layout == "rows"):
            return _from_rows(table, roles, periods, options, kinds)
    roles = replace(roles, time=roles.time or find.time_columns(free))
    times = None
    if roles.time:
        table, roles = _without_unlabelled_total(table, roles, options)
        column = joined(roles.time)
        times = parse_times(column, options, table.place(column))
    free = replace(roles, static=[]).others(table)
    if not (roles.id or options.total) and options.layout != "wide" and free:
        moments = None if times is None else times.values
        roles = replace(roles, id=find.id_columns(free, moments, options.aggregate is not None))
    if not roles.value:
        roles = _with_values(table, roles, options)
    _note_ignored(table, roles.others(table))
    records = long_records(table, roles, times, options, kinds)
    if len(roles.value) > 1:
        return _from_wide(records, roles), Layout(f"Wide layout: {roles.in_words()}", padded=True)
    return records, Layout(f"Long layout: {roles.in_words()}")


def _with_values(table: Table, roles: Roles, options: Options) -> Roles:
    free = roles.others(table)
    # One label for all rows, such as a unit, does not make a table long.
    many = not all(map(find.is_constant, roles.id))
    long = many or options.layout == "long" or bool(options.id)
    values = find.value_columns(free, long, options.layout == "wide")
    return replace(roles, value=values, id=roles.id if long or len(values) == 1 else [])


def _without_unlabelled_total(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    """A last row with no time, whose last number is the sum of those above."""
    last = len(table) - 1
    numeric = [column for column in roles.others(table) + roles.value if find.holds_numbers(column)]
    if last < 2 or not numeric or roles.time[0].cells[last].as_py() not in (None, ""):
        return table, roles
    values = parse_numbers(numeric[-1], table, options.decimal)
    if not np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4):
        return table, roles
    table.notes.append(f"ignored the total in {table.row_name(last)}")
    shorter = table.take(np.arange(last))
    same = dict(zip(table.columns, shorter.columns, strict=True))
    return shorter, Roles(*([same[c] for c in group] for group in vars(roles).values()))


def _note_ignored(table: Table, columns: Sequence[Column]) -> None:
    if names := [column.name for column in columns if column.name != FILE_COLUMN]:
        table.notes.append(f"ignored column{'s' * (len(names) > 1)} {listed(names, 5)}")


def long_records(
    table: Table, roles: Roles, times: Times | None, options: Options, kinds: Kinds
) -> Records:
    """Return a record for each row. With several value columns, `y` has them end to end."""
    if roles.id:
        ids, codes = parse_ids(roles.id, table)
    else:
        ids = np.array([roles.value[0].name if table.headed else "y"], dtype=object)
        codes = np.zeros(len(table), np.int32)
    y = _stacked_values(table, roles.value, options)[0]
    static = static_values(table, roles, ids, codes, options, kinds)
    records = Records(ids, codes, times or _counted(codes), y, table.row_name, static=static)
    return with_regressors(records, table, roles, options, kinds)


def _counted(codes: np.ndarray) -> Times:
    """With no time column, each series' rows are its steps 1, 2, ..."""
    order = np.argsort(codes, kind="stable")
    steps = np.empty(len(codes), np.int64)
    steps[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]) + 1
    return Times(steps, dated=False, note="found no time column, and took the rows in order")


def _stacked_values(
    table: Table, columns: Sequence[Column], options: Options
) -> tuple[Floats, Callable[[int], str]]:
    """The columns' numbers end to end, and the place of each."""

    def place(cell: int) -> str:
        number, row = divmod(cell, len(table))
        return table.place(columns[number])(row)

    if all(column.is_text for column in columns):
        return parse_numbers(stacked(columns, "values"), table, options.decimal, place), place
    return np.concatenate([parse_numbers(c, table, options.decimal) for c in columns]), place


def _from_wide(shared: Records, roles: Roles) -> Records:
    names = [column.name for column in roles.value]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"two columns are called {twice!r}; give each series its own name")
    labels = names
    if roles.id:
        labels = [f"{series}/{name}" for name in names for series in shared.ids]
    ids, places = sorted_ids(pa.array(labels))
    columns, rows = np.divmod(np.arange(len(shared.y)), len(shared.codes))
    codes = places[columns * len(shared.ids) + shared.codes[rows]]
    owners = np.argsort(places) % len(shared.ids)
    static = {name: values[owners] for name, values in shared.static.items()}
    return replace(shared.take(rows), ids=ids, codes=codes, y=shared.y, static=static)


def _period_columns(table: Table, free: Sequence[Column], sure: bool) -> list[Column]:
    """The columns of a table with a row per series, or none if it is not one."""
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
        if find.time_columns(labels) or any(map(find.holds_dates, labels + found[:2])):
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


def _from_rows(
    table: Table, roles: Roles, periods: list[Column], options: Options, kinds: Kinds
) -> tuple[Records, Layout]:
    if roles.known or roles.observed:
        raise InputError("a table with a row per series has no regressors; use the long layout")
    labels = find.without(roles.others(table), periods)
    id_columns = roles.id or _row_labels(labels + roles.static, table)
    _note_ignored(table, find.without(labels, id_columns))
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
    y, place = _stacked_values(table, periods, options)
    times = times.take(np.repeat(np.arange(len(names)), len(table)))
    how = f"id {listed(column.name for column in id_columns)}; " if id_columns else ""
    how = f"A row per series: {how}times {names[0]!r} to {names[-1]!r}"
    static = static_values(table, replace(roles, id=id_columns), ids, codes, options, kinds)
    records = Records(ids, np.tile(codes, len(names)), times, y, place, static=static)
    return records, Layout(how, padded=True, clock="own" if is_unlabelled else "shared")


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


def _month_columns(free: Sequence[Column]) -> list[Column]:
    months = [column for column in free if words.plain(column.name) in words.MONTHS]
    numbers = np.array([words.MONTHS[words.plain(column.name)] for column in months])
    in_turn = len(months) > 2 and (np.diff(numbers) % 12 == 1).all()
    return months if in_turn and not any(map(find.holds_dates, free[:3])) else []


def _from_years_by_months(
    table: Table, roles: Roles, months: list[Column], options: Options, kinds: Kinds
) -> tuple[Records, Layout]:
    """A row per year and a column per month, as R prints a series."""
    labels = find.without(roles.others(table), months)
    years = [c for c in labels if c.sample and all(re.fullmatch(r"[12]\d{3}", s) for s in c.sample)]
    if not years:
        return _from_rows(table, roles, months, options, kinds)
    if words.MONTHS[words.plain(months[0].name)] + len(months) > 13:
        raise InputError(
            f"the months run from {months[0].name!r} into the next year, so it is unclear which "
            "year a row names; use the long layout, with a date in each row"
        )
    year = (find.named(years, words.YEAR_NAMES) or years)[0]
    labels = [column for column in find.without(labels, [year]) if not find.holds_numbers(column)]
    count = len(table)
    y, place = _stacked_values(table, months, options)
    rows = np.tile(np.arange(count), len(months))
    names = pa.array([column.name for column in months]).take(np.arange(len(rows)) // count)
    time = joined([year.take(rows), Column("month", pa.chunked_array([names]))])
    id_columns = roles.id or labels
    ids, codes = np.array(["y"], dtype=object), np.zeros(count, np.int32)
    if id_columns:
        ids, codes = parse_ids(id_columns, table)
    _note_ignored(table, find.without(table.columns, months, [year], id_columns))
    static = static_values(table, replace(roles, id=id_columns), ids, codes, options, kinds)
    records = Records(ids, codes[rows], parse_times(time, options, place), y, place, static=static)
    return records, Layout(f"A row per year: years in {year.name!r}, months across", padded=True)
