"""Regressors, which vary in time, and static columns, which describe a series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import from_wall_clock
from tsbench.data.calendars.holidays import regional_note
from tsbench.data.formats.table import Column, Table, first_true
from tsbench.data.layouts.records import Records, sorted_ids
from tsbench.data.layouts.roles import Roles
from tsbench.data.options import Options, listed, option
from tsbench.data.values.categories import Kind, examples, kind_of, labels_of, parse_categories
from tsbench.data.values.numbers import parse_numbers
from tsbench.data.values.times import parse_times
from tsbench.errors import InputError

Kinds = Mapping[str, Kind]

_RESERVED = ("unique_id", "ds", "y")  # the names of a model's own columns


def examples_of(roles: Roles, options: Options) -> dict[str, Column]:
    """Return a few cells of each regressor and static column, by the name that the user gave."""
    names = options.known + options.observed + options.static
    columns = roles.known + roles.observed + roles.static
    return {name: examples(column) for name, column in zip(names, columns, strict=True)}


def kinds_of(found: Mapping[str, Column], options: Options) -> Kinds:
    """Return what each column holds, from the result of `examples_of`."""
    return {name: kind_of(column, name in options.static) for name, column in found.items()}


def kinds_in_words(kinds: Kinds, options: Options) -> list[str]:
    """Return a note on each kind of regressor that is not read as plain numbers, or is added."""
    notes = {"flag": "took blanks in {} for 0", "category": "took {} for categories"}
    regressors = options.known + options.observed
    return [
        note.format(listed(names))
        for kind, note in notes.items()
        if (names := [name for name in regressors if kinds[name] == kind])
    ] + _holidays_in_words(options.holidays)


def _holidays_in_words(region: str | None) -> list[str]:
    return [] if region is None else [f"added the holidays of {region}", regional_note(region)]


def with_regressors(
    records: Records, table: Table, roles: Roles, options: Options, kinds: Kinds
) -> Records:
    """Return the records of a table's rows, with the values of its regressors."""
    values, categories = {}, {}
    names = options.known + options.observed
    for name, column in zip(names, roles.known + roles.observed, strict=True):
        if kinds[name] == "category":
            values[name], categories[name] = parse_categories(column)
        else:
            values[name] = parse_numbers(column, table, options.decimal)
    named = zip(names + options.static, roles.known + roles.observed + roles.static, strict=True)
    declared = {name for name, column in named if column.categorical or column in roles.id}
    return replace(
        records,
        known={name: values[name] for name in options.known},
        observed={name: values[name] for name in options.observed},
        categories=categories,
        declared=frozenset(declared | {column.name for column in roles.id}),
    )


def release_times(table: Table, roles: Roles, options: Options) -> NDArray[np.int64] | None:
    """Return when each row became known, if a column says so."""
    for column in roles.as_of:
        times = parse_times(column, options, table.place(column))
        is_local = times.dated and not times.timezone
        return from_wall_clock(times.values, options.timezone) if is_local else times.values
    return None


def static_names(id_names: Sequence[str], options: Options) -> tuple[str, ...]:
    """Return the names of the static columns: a composite id's parts, then those given."""
    given = {name.casefold() for name in options.static}
    parts = [name for name in id_names if name not in _RESERVED and name.casefold() not in given]
    return (*parts, *options.static) if len(id_names) > 1 else options.static


def static_values(
    table: Table,
    roles: Roles,
    ids: NDArray[Any],
    codes: NDArray[Any],
    options: Options,
    kinds: Kinds,
) -> dict[str, NDArray[Any]]:
    """Return each static column's value for each of `ids`. Row i belongs to `ids[codes[i]]`."""
    columns = {column.name: column for column in roles.id}
    columns |= dict(zip(options.static, roles.static, strict=True))
    static = {}
    for name in static_names([column.name for column in roles.id], options):
        column = columns[name]
        if column in roles.id:
            rows = np.zeros(len(ids), np.intp)
            rows[codes] = np.arange(len(codes))
        else:
            rows = _describing_rows(table, column, ids, codes)
        if column not in roles.id and kinds[name] == "number":
            static[name] = parse_numbers(column, table, options.decimal)[rows]
        else:
            labels, numbers = labels_of(column.take(rows))
            static[name] = labels.to_numpy(zero_copy_only=False)[numbers]
    return static


def _describing_rows(
    table: Table, column: Column, ids: NDArray[Any], codes: NDArray[Any]
) -> NDArray[np.intp]:
    """Return for each series a row that has its value, which its blank rows share."""
    found, numbers = labels_of(column)
    labels, places = sorted_ids(found)
    # Only a row that differs from the one before can say anything new.
    changes = np.flatnonzero(np.r_[True, (codes[1:] != codes[:-1]) | (numbers[1:] != numbers[:-1])])
    codes, cells = codes[changes], places[numbers[changes]]
    is_filled = (labels != "")[cells]
    rows = np.zeros(len(ids), np.intp)
    for candidates in (np.arange(len(codes)), np.flatnonzero(is_filled)):
        rows[codes[candidates][::-1]] = candidates[::-1]
    if (differs := is_filled & (cells != cells[rows][codes])).any():
        row = first_true(differs)
        first = rows[codes[row]]
        raise InputError(
            f"the static column {column.name!r} varies within series {ids[codes[row]]!r}: "
            f"{table.row_name(changes[first])} has {labels[cells[first]]!r} and "
            f"{table.row_name(changes[row])} has {labels[cells[row]]!r}; correct it, or make it a "
            f"regressor with {option('known')}"
        )
    return changes[rows]
