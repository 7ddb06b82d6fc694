"""A table becomes records, whichever way its series run."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tsbench.data import vocabulary as words
from tsbench.data.calendars.inference import calendar_named
from tsbench.data.formats.table import Column, Table
from tsbench.data.layouts import roles as find
from tsbench.data.layouts.covariates import (
    Kinds,
    examples_of,
    kinds_in_words,
    kinds_of,
    release_times,
    static_values,
    with_regressors,
)
from tsbench.data.layouts.id_columns import id_columns, id_columns_of_vintages
from tsbench.data.layouts.layout import Layout, note_ignored, stacked_values
from tsbench.data.layouts.periods_across import (
    clock_columns,
    from_days_by_clocks,
    from_rows,
    from_years_by_months,
    month_columns,
    period_columns,
)
from tsbench.data.layouts.records import Records, parse_ids, sorted_ids
from tsbench.data.layouts.roles import Roles
from tsbench.data.layouts.time_columns import time_columns, unread_times_warning
from tsbench.data.layouts.value_columns import value_columns
from tsbench.data.options import Options, option
from tsbench.data.values.joined_times import joined, period_lengths
from tsbench.data.values.numbers import parse_numbers
from tsbench.data.values.times import Times, parse_times
from tsbench.errors import InputError


def records_of(table: Table, options: Options) -> tuple[Records, Layout]:
    """Return the table's observations, and how its columns were read."""
    if not len(table):
        raise InputError("there are no rows of data")
    roles = Roles.given(table, options)
    kinds = kinds_of(examples_of(roles, options), options)
    table.notes += kinds_in_words(kinds, options)
    free = roles.others(table)
    is_open = not (options.layout or roles.time or roles.value or roles.as_of)
    if options.layout == "rows" or is_open:
        if months := month_columns(free):
            return from_years_by_months(table, roles, months, options, kinds)
        if periods := period_columns(table, free, options.layout == "rows"):
            return from_rows(table, roles, periods, options, kinds)
    roles = replace(roles, time=roles.time or time_columns(free))
    times = None
    if roles.time:
        table, roles = _without_total(table, roles, options)
        column = joined(roles.time)
        if lengths := period_lengths(column):
            table, roles = _with_one_frequency(table, roles, lengths, options)
            column = joined(roles.time)
        times = parse_times(column, options, table.place(column))
    elif warning := unread_times_warning(free):
        table.warnings.append(warning)
    free = replace(roles, static=[]).others(table)
    if not (roles.id or options.total) and options.layout != "wide" and free:
        if times is not None and (as_of := release_times(table, roles, options)) is not None:
            ids = id_columns_of_vintages(table, free, times.values, as_of, options)
        else:
            ids = id_columns(table, free, None if times is None else times.values, options)
        roles = replace(roles, id=ids)
    if clocks := clock_columns(roles.others(table)) if times and not roles.value else []:
        return from_days_by_clocks(table, roles, clocks, options, kinds)
    if not roles.value and options.aggregate != "count":
        roles = _with_values(table, roles, options)
    note_ignored(table, roles.others(table))
    records = long_records(table, roles, times, options, kinds)
    names = tuple(c.name for c in roles.id), tuple(c.name for c in roles.time)
    if len(roles.value) > 1:
        layout = Layout(f"Wide layout: {roles.in_words()}", padded=True, times=names[1])
        return _from_wide(records, roles), layout
    return records, Layout(f"Long layout: {roles.in_words()}", ids=names[0], times=names[1])


def _with_values(table: Table, roles: Roles, options: Options) -> Roles:
    free = roles.others(table)
    # One label for all rows, such as a unit, does not make a table long.
    many = not all(map(find.is_constant, roles.id))
    long = many or options.layout == "long" or bool(options.id)
    values = value_columns(free, long, options.layout == "wide")
    # A lone series may be named by a label, but not by a status flag.
    names_series = len(values) == 1 and not any(map(_is_status, roles.id))
    return replace(roles, value=values, id=roles.id if long or names_series else [])


def _is_status(column: Column) -> bool:
    is_usual = find.named([column], words.ID_NAMES)
    return not is_usual and (
        find.holds(column, r"\w|(?i:ok|final|valid|actual|provisional|true|false)")
        or re.search(r"(?i)flag|status|quality|source", column.name) is not None
    )


def _without_total(table: Table, roles: Roles, options: Options) -> tuple[Table, Roles]:
    """Leave out a first or last row that has no time, and holds the sum of the others."""
    numeric = [column for column in roles.others(table) + roles.value if find.holds_numbers(column)]
    for row in (len(table) - 1, 0) if len(table) > 2 else ():
        time = str(roles.time[0].cells[row].as_py() or "")
        if re.search(r"\d", time) or words.month_number(time):
            continue
        if any(_holds_its_sum(column, row, table, options) for column in numeric[-3:]):
            table.notes.append(f"ignored the total in {table.row_name(row)}")
            return _with_rows(table, roles, np.delete(np.arange(len(table)), row))
    return table, roles


def _holds_its_sum(column: Column, row: int, table: Table, options: Options) -> bool:
    try:
        values = parse_numbers(column, replace(table, notes=[]), options.decimal)
    except InputError:  # perhaps in a column that nobody uses
        return False
    with np.errstate(over="ignore"):
        return bool(np.isclose(np.nansum(np.delete(values, row)), values[row], rtol=1e-4))


def _with_one_frequency(
    table: Table, roles: Roles, lengths: dict[str, np.ndarray], options: Options
) -> tuple[Table, Roles]:
    """Keep the rows of the frequency asked for, or else of the finest."""
    wanted = calendar_named(options.frequency).frequency if options.frequency else ""
    kept = wanted if wanted in lengths else next(iter(lengths))
    others = " and ".join(name for name in lengths if name != kept)
    table.notes.append(f"ignored the {others} rows")
    if not wanted:
        table.warnings.append(
            f"The table has {others} rows beside its {kept} ones, and only the {kept} ones are "
            f"read. Choose with {option('frequency', kept)} or another."
        )
    return _with_rows(table, roles, lengths[kept])


def _with_rows(table: Table, roles: Roles, rows: np.ndarray) -> tuple[Table, Roles]:
    shorter = table.take(rows)
    same = dict(zip(table.columns, shorter.columns, strict=True))
    return shorter, roles.replaced(same)


def long_records(
    table: Table, roles: Roles, times: Times | None, options: Options, kinds: Kinds
) -> Records:
    """Return a record for each row. With several value columns, `y` has them end to end."""
    if roles.id:
        ids, codes = parse_ids(roles.id, table)
    else:
        name = "count" if not roles.value else roles.value[0].name if table.headed else "y"
        ids = np.array([name], dtype=object)
        codes = np.zeros(len(table), np.int32)
    y = np.ones(len(table)) if not roles.value else stacked_values(table, roles.value, options)[0]
    static = static_values(table, roles, ids, codes, options, kinds)
    records = Records(ids, codes, times or _counted(codes), y, table.row_name, static=static)
    records = replace(records, as_of=release_times(table, roles, options))
    return with_regressors(records, table, roles, options, kinds)


def _counted(codes: np.ndarray) -> Times:
    """With no time column, each series' rows are its steps 1, 2, ..."""
    order = np.argsort(codes, kind="stable")
    steps = np.empty(len(codes), np.int64)
    steps[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order]) + 1
    return Times(steps, dated=False, note="found no time column, and took the rows in order")


def _from_wide(shared: Records, roles: Roles) -> Records:
    # In a stacked header, a line that all the columns share names no series.
    common = set.intersection(*(set(column.parts) for column in roles.value))
    names = ["/".join(p for p in c.parts if p not in common) or c.name for c in roles.value]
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
