"""Finding which side table holds which column, and parsing each."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsbench.data.calendars.zones import in_zone
from tsbench.data.formats.table import Column, Table, first_true
from tsbench.data.layouts.covariates import (
    Kinds,
    examples_of,
    kinds_of,
    release_times,
    static_values,
    with_regressors,
)
from tsbench.data.layouts.records import Records, id_labels, parse_ids
from tsbench.data.layouts.roles import Roles
from tsbench.data.layouts.time_columns import time_columns
from tsbench.data.options import Options, listed, naming, option, shown
from tsbench.data.side_tables.side_table import SideTable
from tsbench.data.values.joined_times import joined
from tsbench.data.values.times import Times, parse_times
from tsbench.data.vintages import split_versions
from tsbench.errors import InputError

_ROLES = ("known", "observed", "static")


class Given(NamedTuple):
    """A side table as it was opened, with the options that name its own columns."""

    name: str
    table: Table
    options: Options


def has_column(table: Table, name: str) -> bool:
    """Return whether an option's name is that of one of a table's columns."""
    return any(shown(name).casefold() == shown(each.name).casefold() for each in table.columns)


def share_out(
    main: Table, sides: Sequence[tuple[str, Table]], options: Options
) -> tuple[Options, list[Given]]:
    """Give each regressor and static column to the table that has it, the main one first."""
    homes = {}
    for role in _ROLES:
        for name in getattr(options, role) if sides else ():
            holders = [i for i, (_, table) in enumerate(sides) if has_column(table, name)]
            if has_column(main, name):
                continue
            if len(holders) != 1:
                where = listed(sides[i][0] for i in holders) if holders else "none of the tables"
                raise InputError(
                    f"{option(role)} names {name!r}, which is in {where}; it must be in one"
                )
            homes[name] = holders[0]

    def own(table: Table, number: int | None) -> Options:
        roles = {
            role: tuple(name for name in getattr(options, role) if homes.get(name) == number)
            for role in _ROLES
        }
        has_releases = options.as_of is not None and has_column(table, options.as_of)
        as_of = options.as_of if has_releases or not is_in_a_side else None
        return replace(options, as_of=as_of, delay=(), **roles)  # type: ignore[arg-type]

    is_in_a_side = any(options.as_of and has_column(table, options.as_of) for _, table in sides)
    given = [Given(name, table, own(table, i)) for i, (name, table) in enumerate(sides)]
    for name, table, each in given:
        if not (each.known or each.observed or each.static):
            raise InputError(
                f"no column of {name} has a role; name some of "
                f"{listed(column.name for column in table.columns)} with {option('known')}, "
                f"{option('observed')} or {option('static')}"
            )
    return own(main, None), given


def parse_sides(
    given: Sequence[Given],
    ids: Sequence[str],
    times: Sequence[str],
    static: Collection[str],
    categories: Collection[str] = (),
) -> list[SideTable]:
    """Parse side tables for data whose columns of `ids`, `times` and `static` have these names.

    The columns named in `categories` hold labels, whatever they look like.
    """
    sides, static = [], list(static)
    for name, table, options in given:
        with naming(name, options):
            if options.as_of is not None and not has_column(table, options.as_of):
                options = replace(options, as_of=None)
            keys = [each for each in ids if has_column(table, each)]
            keys = keys or [each for each in static if has_column(table, each)]
            sides.append(_parsed(name, table, keys, times, options, categories))
        static += options.static
    return sides


def _parsed(
    name: str,
    table: Table,
    keys: list[str],
    times: Sequence[str],
    options: Options,
    categories: Collection[str],
) -> SideTable:
    if not len(table):
        raise InputError("there are no rows of data")
    roles = Roles.given(table, replace(options, id=tuple(keys), time=(), value=()))
    time = _time_columns(table, roles, times)
    if not (keys or time):
        raise InputError(
            f"it has neither an id column of the data nor a time, but "
            f"{listed(column.name for column in table.columns)}; give its columns "
            "the names that they have in the data"
        )
    ids, codes = np.array([""], object), np.zeros(len(table), np.int32)
    if keys:
        ids, codes = parse_ids(roles.id, table)
    parsed = Times(np.zeros(len(table), np.int64), dated=False)
    if time:
        parsed = parse_times(joined(time), options, table.place(joined(time)))
    kinds: Kinds = {
        **kinds_of(examples_of(roles, options), options),
        **dict.fromkeys(categories, "category"),
    }
    static = static_values(table, roles, ids, codes, options, kinds)
    records = Records(ids, codes, parsed, np.zeros(len(table)), table.row_name)
    records = with_regressors(records, table, roles, options, kinds)
    records = replace(
        records,
        static={each: static[each] for each in options.static},
        as_of=release_times(table, roles, options),
    )
    records, versions = split_versions(in_zone(records, options.timezone) if time else records)
    records = records.in_order()
    _refuse_doubled_keys(records, [*keys, *(column.name for column in time)])
    return SideTable(name, tuple(keys), bool(time), replace(records, row_name=str), versions)


def _time_columns(table: Table, roles: Roles, names: Sequence[str]) -> list[Column]:
    """A date among a table's attributes, such as that of a launch, is not its time."""
    if names and all(has_column(table, name) for name in names):
        return [table.named(name, "time") for name in names]
    is_by_key = bool(roles.id) and len(id_labels(roles.id)[0]) == len(table)
    has_regressors = bool(roles.known or roles.observed)
    return time_columns(roles.others(table)) if has_regressors and not is_by_key else []


def _refuse_doubled_keys(records: Records, names: list[str]) -> None:
    times = records.times.values
    if (is_twice := records.continues & (times[1:] == times[:-1])).any():
        row = first_true(is_twice)
        raise InputError(
            f"{records.row_name(row)} and {records.row_name(row + 1)} have the same "
            f"{' and '.join(names)}, so that key is there twice; remove one, or if they are "
            f"revisions, name the column of their dates with {option('as_of')}"
        )
