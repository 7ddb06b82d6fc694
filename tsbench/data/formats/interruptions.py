"""Rows inside a table that are no data: comments, repeated headers and the titles above them."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data.formats.table import TITLE_COLUMN, UNSAVED, Column, trimmed
from tsbench.data.options import option
from tsbench.errors import InputError

Rows = NDArray[np.int64]


def without_interruptions(
    grid: list[Column], body: Rows, names: list[str], title: str, first_row: int
) -> tuple[Rows, Column | None]:
    """Return the body's rows of data and, if they are tables under different titles, each one's.

    `title` is that of the first table, and `first_row` the number of the grid's top row.
    """
    first = grid[0].cells
    marked = pc.starts_with(first, "#")
    if names[0]:
        marked = pc.or_(marked, pc.ends_with(first, names[0]))
    suspects = body[np.asarray(marked.fill_null(False))[body]]
    if not len(suspects):
        return body, None
    cells = [trimmed(column.cells.take(suspects)) for column in grid]
    same = np.array([np.asarray(pc.equal(c, name)) for c, name in zip(cells, names, strict=True)])
    is_comment = np.asarray(pc.and_(pc.starts_with(cells[0], "#"), pc.not_equal(cells[0], UNSAVED)))
    is_comment = is_comment & _are_alone(grid, suspects)
    headers = suspects[same.all(axis=0)]
    for row in suspects[same[0] & ~same.all(axis=0)][:20]:
        _refuse_other_header([_cell(column, row) for column in grid], row + first_row)
    body = body[~np.isin(body, suspects[is_comment])]
    above = body[np.maximum(np.searchsorted(body, headers) - 1, 0)]
    has_title = _are_alone(grid, above) & ~_are_times(grid[0], above)
    body = body[~np.isin(body, np.r_[headers, above[has_title]])]
    titles = pa.array([title, *trimmed(first.take(above)).to_pylist()], pa.string())
    if not (title and has_title.all() and len(pc.unique(titles)) > 1):
        return body, None
    return body, Column(
        TITLE_COLUMN, pa.chunked_array([titles.take(np.searchsorted(headers, body))])
    )


def _cell(column: Column, row: int) -> str:
    return (column.cells[row].as_py() or "").strip()


def _are_alone(grid: list[Column], rows: Rows) -> NDArray[np.bool_]:
    """Return which rows have nothing after their first cell, in a grid of several columns."""
    alone = np.full(len(rows), len(grid) > 1)
    for column in grid[1:]:
        if not alone.any():
            break
        alone &= np.asarray(pc.equal(trimmed(column.cells.take(rows)), ""), bool)
    return alone


def _are_times(column: Column, rows: Rows) -> NDArray[np.bool_]:
    cells = trimmed(column.cells.take(rows))
    return np.asarray(pc.match_substring_regex(cells, r"^\d|^\pL{3}\W*\d+$"), bool)


def _refuse_other_header(cells: list[str], row: int) -> None:
    if any(cells[1:]) and not any(re.match(r"[-+$(]?\d", cell) for cell in cells):
        raise InputError(
            f"a second table, with other columns, begins in row {row}; keep each table in a file "
            f"or sheet of its own, or leave its rows out with {option('skip')}"
        )
