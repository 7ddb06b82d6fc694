"""Named columns of cells that have no meaning yet, and that know where they came from."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data.options import listed, option, shown
from tsbench.data.vocabulary import MISSING
from tsbench.errors import InputError

MAX_CELLS = 1_000_000_000
MAX_COLUMNS = 100_000  # each takes about 8 kB, however few its cells
SPACES = " \t\r\n\v\f\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff"
FILE_COLUMN = "file name"  # added to the tables of a folder
TITLE_COLUMN = "table title"  # added to tables that stand one below the other
UNSAVED = "#UNSAVED!"  # stands for a workbook's formula that has no saved value
_MISSING = pa.array(MISSING)
_RUN_SAMPLE = 1000  # cells


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: pa.ChunkedArray
    exact: NDArray[np.bool_] | None = None  # text cells that were stored as numbers
    categorical: bool = False  # declared so by a frame or a Parquet file
    parts: tuple[str, ...] = ()  # the name's lines in a stacked header, or the columns it joins

    @property
    def is_text(self) -> bool:
        return self.cells.type in (pa.string(), pa.large_string())

    @property
    def is_unnamed(self) -> bool:
        return re.fullmatch(r"column \d+", self.name) is not None

    def take(self, rows: NDArray[Any]) -> Column:
        exact = None if self.exact is None else self.exact[rows]
        return replace(self, cells=self.cells.take(rows), exact=exact)

    def text(self) -> pa.ChunkedArray:
        """Every cell as trimmed text, a missing one as ''."""
        return trimmed(as_text(self.cells))

    @cached_property
    def sample(self) -> list[str]:
        """A few cells that are not missing, from all along the column, as text."""
        size = len(self.cells)
        starts = range(0, size, max(size // 5, 6))
        spread = [chunk for start in starts for chunk in self.cells[start : start + 6].chunks]
        for cells in (pa.chunked_array(spread, self.cells.type), self.cells):
            text = trimmed(as_text(cells))
            found = text.filter(pc.invert(is_missing(text)))
            if len(found) > 2:
                break
        return [cell[:200] for cell in found[:40].to_pylist()]


@dataclass
class Table:
    columns: list[Column]
    row_name: Callable[[int], str] = "row {}".format
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)  # what was ignored or assumed
    warnings: list[str] = field(default_factory=list)  # what was guessed, and may well be wrong
    headed: bool = True
    row_numbers: NDArray[np.int64] | None = None  # in the file, if they do not count from 0

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def take(self, rows: NDArray[Any]) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_name=lambda row: self.row_name(rows[row]))

    def place(self, column: Column) -> Callable[[int], str]:
        return lambda row: f"{self.row_name(row)}, column {column.name!r}"

    def named(self, name: str, role: str) -> Column:
        """The column that an option names, in any case if no spelling is exact."""
        wanted = shown(name).casefold()
        found = [column for column in self.columns if column.name == name] or [
            column for column in self.columns if shown(column.name).casefold() == wanted
        ]
        if len(found) == 1:
            return found[0]
        cure = f". If those are not the file's, give {option('header')} or {option('delimiter')}"
        raise InputError(
            f"{option(role)} names {listed([name])}, which {len(found) or 'none'} of the columns "
            f"{'are' if found else 'is'} called; they are "
            f"{listed((column.name for column in self.columns), 20)}"
            + (cure if self.delimiter and not found else "")
        )


def as_text(cells: Any) -> Any:
    """Return cells as text, in which a whole float reads like the integer, and NaN is null."""
    if not pa.types.is_floating(cells.type):
        return cells.cast(pa.string())
    cells = cells.cast(pa.float64()) if cells.type == pa.float16() else cells
    whole = pc.and_(pc.equal(pc.trunc(cells), cells), pc.less(pc.abs(cells), 2.0**53))
    integers = pc.if_else(whole, cells, None).cast(pa.int64())
    others = pc.if_else(pc.is_nan(cells), None, cells)
    return pc.coalesce(integers.cast(pa.string()), others.cast(pa.string()))


def trimmed(text: Any) -> Any:
    return pc.utf8_trim(text.fill_null(""), SPACES)


def normalized(text: pa.Array, form: Literal["NFC", "NFKC"]) -> pa.Array:
    """Return text in a Unicode normal form. Before version 26, Arrow's own never composes."""
    if pc.all(pc.string_is_ascii(text)).as_py():
        return text
    return pa.array([unicodedata.normalize(form, cell) for cell in text.to_pylist()], pa.string())


def is_missing(text: Any) -> Any:
    return pc.is_in(pc.utf8_lower(text), _MISSING)


def without_marks(column: Column, marks: Sequence[str]) -> Column:
    """Return a column with no value in the cells that hold one of a user's marks for that."""
    if not marks or pa.types.is_temporal(column.cells.type):
        return column
    spellings = {*marks, *(mark.removesuffix(".0") for mark in marks)}
    spellings |= {f"{mark}.0" for mark in marks}
    is_marked = pc.is_in(column.text(), pa.array(sorted(spellings)))
    return replace(
        column, cells=pc.if_else(is_marked, "" if column.is_text else None, column.cells)
    )


def refuse_unsaved(cell: str | None, place: str) -> None:
    """Raise if a cell that is needed is a formula with no saved value."""
    if cell and UNSAVED in cell:
        raise InputError(
            f"{place} is a formula with no saved value; open the workbook in Excel or "
            "LibreOffice and save it, which calculates its formulas"
        )


def first_true(mask: Any) -> int:
    return int(np.argmax(np.asarray(mask)))


def distinct(cells: pa.ChunkedArray) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different cells in order of appearance, and each cell's number among them."""
    if (starts := _run_starts(cells)) is not None:
        cells, sizes = cells.take(starts), np.diff(starts, append=len(cells))
    encoded = pc.dictionary_encode(cells, null_encoding="encode").combine_chunks()
    numbers = encoded.indices.to_numpy()
    return encoded.dictionary, numbers if starts is None else np.repeat(numbers, sizes)


def _run_starts(cells: pa.ChunkedArray) -> NDArray[np.intp] | None:
    """Where each run of equal cells starts, if the runs are long, as a sorted table's ids are."""

    def starts(some: pa.ChunkedArray) -> NDArray[np.intp]:
        is_new = pc.not_equal(some[1:], some[:-1]).fill_null(True).to_numpy()
        return np.r_[0, np.flatnonzero(is_new) + 1]

    is_label = pa.types.is_integer(cells.type) or cells.type in (pa.string(), pa.large_string())
    if is_label and len(cells) > _RUN_SAMPLE and 8 * len(starts(cells[:_RUN_SAMPLE])) < _RUN_SAMPLE:
        return starts(cells)
    return None


def stacked(columns: Sequence[Column], name: str) -> Column:
    """Return columns end to end, as text if their types differ."""
    categorical = any(column.categorical for column in columns)
    if len({column.cells.type for column in columns}) > 1:
        columns = [_as_text(column) for column in columns]
    chunks = [chunk for column in columns for chunk in column.cells.chunks]
    cells = pa.chunked_array(chunks, columns[0].cells.type)
    if all(column.exact is None for column in columns):
        return Column(name, cells, None, categorical)
    masks = [np.zeros(len(c.cells), bool) if c.exact is None else c.exact for c in columns]
    return Column(name, cells, np.concatenate(masks), categorical)


def _as_text(column: Column) -> Column:
    exact = column.exact if column.is_text else np.ones(len(column.cells), bool)
    return Column(column.name, as_text(column.cells), exact)


def column_of_objects(name: str, cells: Sequence[Any]) -> Column:
    """Python values of mixed types, as a workbook or an object column has them."""
    exact = np.array([isinstance(cell, int | float | Decimal | np.number) for cell in cells], bool)
    return Column(name, pa.chunked_array([list(map(cell_text, cells))], pa.string()), exact)


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        whole = cell.is_integer() and 0 < abs(cell) < 1e16
        return "" if math.isnan(cell) else str(int(cell) if whole or not cell else float(cell))
    if isinstance(cell, datetime.datetime) and cell.microsecond in (1000, 999000):
        # Spreadsheets hold times as fractions of a day, which can miss by a millisecond.
        cell = (cell + datetime.timedelta(milliseconds=1)).replace(microsecond=0)
    return "" if cell is None else str(cell)


def check_size(rows: int, columns: int, limit: int = MAX_CELLS) -> None:
    """Refuse a table that would fill the memory."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"a row has {columns:,} cells, above the limit of {MAX_COLUMNS:,}; check the line "
            "ends, or use the long layout"
        )
    if rows * columns > limit:
        raise InputError(
            f"the table spans {rows:,} rows and {columns:,} columns, above the limit of "
            f"{limit:,} cells; remove any stray cell far from the data, or save it as Parquet"
        )
