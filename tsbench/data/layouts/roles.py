"""The roles of a table's columns, and what a column holds."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import pyarrow as pa

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import Column, Table, distinct
from tsbench.data.options import Options, listed
from tsbench.data.values.numbers import is_numeric, looks_like_number
from tsbench.data.values.spellings import looks_like_date


@dataclass(frozen=True)
class Roles:
    """The columns that have each role."""

    id: list[Column]
    time: list[Column]
    value: list[Column]  # several in a wide table
    known: list[Column]
    observed: list[Column]
    static: list[Column]  # which may be parts of the id too
    as_of: list[Column] = field(default_factory=list)

    @classmethod
    def given(cls, table: Table, options: Options) -> Roles:
        """Return the columns that the options name."""
        found = {
            role: [table.named(name, role) for name in getattr(options, role)]
            for role in ("id", "time", "known", "observed", "static")
        }
        values = [column for name in options.value for column in _under(name, table)]
        as_of = [] if options.as_of is None else [table.named(options.as_of, "as_of")]
        return cls(value=values, as_of=as_of, **found)

    def replaced(self, same: Mapping[Column, Column]) -> Roles:
        """Return the same roles in another table, which has the `same` columns."""
        return Roles(*([same[column] for column in group] for group in vars(self).values()))

    def others(self, table: Table) -> list[Column]:
        """Return the columns with no role."""
        return without(table.columns, *vars(self).values())

    def in_words(self) -> str:
        """Return the roles as the description lists them."""
        return "; ".join(
            f"{role} {listed((column.name for column in columns), 4)}"
            for role, columns in vars(self).items()
            if columns
        )


def _under(name: str, table: Table) -> list[Column]:
    """Return the column with this name, or all that have it in one line of a stacked header."""
    found = [c for c in table.columns if name.casefold() in map(str.casefold, c.parts)]
    return found or [table.named(name, "value")]


def named(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """Return the columns with one of these names, the likeliest first."""
    ranks = {name: rank for rank, name in enumerate(names)}
    found = [column for column in columns if words.plain(column.name) in ranks]
    return sorted(found, key=lambda column: ranks[words.plain(column.name)])


def without(columns: Sequence[Column], *taken: Sequence[Column]) -> list[Column]:
    """Return the columns that are in none of the groups `taken`."""
    gone = {column for group in taken for column in group}
    return [column for column in columns if column not in gone]


def holds_dates(column: Column) -> bool:
    """Return whether most cells are dates or periods that could not be plain numbers."""
    if not column.is_text:
        return pa.types.is_timestamp(column.cells.type) or pa.types.is_date(column.cells.type)
    return 2 * sum(map(looks_like_date, column.sample)) > len(column.sample)


def holds_numbers(column: Column) -> bool:
    """Return whether a column has numbers. Many bad cells are allowed, so that they get named."""
    if not column.is_text:
        return is_numeric(column.cells.type)
    needed = max(math.ceil(len(column.sample) / 3), 1)
    return len(list(islice(filter(looks_like_number, column.sample), needed))) == needed


def holds(column: Column, pattern: str) -> bool:
    """Return whether all the cells of a column's sample match a pattern."""
    return bool(column.sample) and all(re.fullmatch(pattern, cell) for cell in column.sample)


def integers(column: Column) -> list[int]:
    """Return a column's sample as integers, or nothing if any cell is not one."""
    return [int(float(c)) for c in column.sample] if holds(column, r"-?\d{1,19}(\.0*)?") else []


def is_constant(column: Column) -> bool:
    """Return whether all cells are equal."""
    return len(set(column.sample)) <= 1 and len(distinct(column.cells)[0]) == 1
