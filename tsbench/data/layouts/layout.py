"""What all layouts share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tsbench.data.calendars.calendar import Calendar
from tsbench.data.formats.table import FILE_COLUMN, TITLE_COLUMN, Column, Table, stacked
from tsbench.data.layouts.records import Floats
from tsbench.data.options import Options, listed
from tsbench.data.values.numbers import parse_numbers


@dataclass(frozen=True)
class Layout:
    """How a table's series run."""

    in_words: str
    padded: bool = False  # series share their rows or columns, so a blank is like an absent row
    clock: str = "shared"
    calendar: Calendar | None = None  # if the file declares one
    period: int | None = None  # likewise, for series with no dates
    ids: tuple[str, ...] = ()  # the names of the columns that side tables may share
    times: tuple[str, ...] = ()


def note_ignored(table: Table, columns: Sequence[Column]) -> None:
    """Name the columns that have no role in the table's description."""
    if names := [c.name for c in columns if c.name not in (FILE_COLUMN, TITLE_COLUMN)]:
        table.notes.append(f"ignored column{'s' * (len(names) > 1)} {listed(names, 5)}")


def stacked_values(
    table: Table, columns: Sequence[Column], options: Options
) -> tuple[Floats, Callable[[int], str]]:
    """Return the columns' numbers end to end, and the place of each."""

    def place(cell: int) -> str:
        number, row = divmod(cell, len(table))
        return table.place(columns[number])(row)

    if all(column.is_text for column in columns):
        return parse_numbers(stacked(columns, "values"), table, options.decimal, place), place
    return np.concatenate([parse_numbers(c, table, options.decimal) for c in columns]), place
