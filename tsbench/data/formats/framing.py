"""Find the table in a grid of text: below its title, above its notes, around its empty rows."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data import vocabulary as words
from tsbench.data.formats.headers import (
    Row,
    data_columns,
    find_header,
    is_datum,
    is_text,
    stacked_names,
    with_years,
)
from tsbench.data.formats.interruptions import without_interruptions
from tsbench.data.formats.table import SPACES, Column, Table, trimmed, without_marks
from tsbench.data.options import Options, option
from tsbench.data.values.spellings import looks_like_date
from tsbench.errors import InputError

_HEAD_ROWS = 100
_FOOT_ROWS = 50
_JUDGED_COLUMNS = 24


def frame(
    grid: list[Column], options: Options, first_row: int = 1, delimiter: str | None = None
) -> Table:
    """Return the header and body of `grid`, whose top row the user knows as `first_row`."""
    rows = _filled_rows(grid) if grid else np.array([], np.int64)
    if options.skip:
        rows = rows[~np.isin(rows + first_row, options.skip)]
    if options.header:
        rows = rows[rows + first_row >= options.header]
        if not len(rows) or rows[0] + first_row != options.header:
            raise InputError(
                f"row {options.header} is empty, so it cannot be the {option('header')}"
            )
    if not len(rows):
        raise InputError("there is no data; the file or sheet is empty")
    grid = [column for column in grid if _has_content(column)]
    grid = [without_marks(column, options.na_values) for column in grid]
    comments = _count_comments(grid, rows) if options.header is None else 0
    head = _read_rows(grid, rows[comments : comments + _HEAD_ROWS])
    data = data_columns(head)
    header, start = find_header(head, data)
    if options.header is not None:
        header, start = (0, 1) if options.header else (None, 0)
    header, start = None if header is None else header + comments, start + comments
    foot = _read_rows(grid, rows[start:][-_FOOT_ROWS:])
    stop = len(rows) - _count_footer(foot, rows[len(rows) - len(foot) :], data)
    names, title = [""] * len(grid), ""
    lines: list[tuple[str, ...]] = [()] * len(grid)
    if header is not None:
        above = _names(grid, rows[header - 1]) if header else names
        below = [_names(grid, row) for row in rows[header + 1 : start][:2]]
        names, title = with_years(_names(grid, rows[header]), above), above[0]
        lines = stacked_names(names, above, below) or lines
    if start >= stop:
        raise InputError("there is a header but no rows of data below it")
    body, titles = without_interruptions(grid, rows[start:stop], names, title, first_row)
    if not len(body):
        raise InputError("there is a header but no rows of data below it")
    whole = body[-1] - body[0] + 1 == len(body)
    columns = [
        replace(_part(column, body, whole), name="/".join(parts) or name, parts=parts)
        for column, name, parts in zip(grid, names, lines, strict=True)
    ]
    columns = [column for column in columns if column.name or _has_content(column)]
    columns = [replace(c, name=c.name or f"column {n}") for n, c in enumerate(columns, 1)]
    table = Table(
        [titles, *columns] if titles else columns,
        lambda row: f"row {body[row] + first_row}",
        delimiter,
        headed=header is not None,
        row_numbers=body + first_row,
    )
    if len(body) + table.headed < len(rows):
        used = np.zeros(rows[-1] + 1, bool)
        used[body] = True
        skipped = [row for row in rows[~used[rows]] if header is None or row != rows[header]]
        table.notes.append(_skipped_note(grid, skipped, first_row))
    return _with_blank_values(table, body, first_row) if len(columns) == 1 else table


def _count_comments(grid: list[Column], rows: NDArray[np.int64]) -> int:
    """Return how many rows at the top are comments, but for the last, which may be the header."""
    top = [trimmed(column.cells[: rows[0] + 2000]) for column in grid[:2]]
    is_comment = np.asarray(pc.match_substring_regex(top[0], r"^#(\D|$)"))  # "#1001" is an order
    if len(top) > 1:
        is_prose = pc.match_substring_regex(top[0], r"\pL.* .*\pL")
        is_comment = is_comment | np.asarray(pc.and_(is_prose, pc.equal(top[1], "")))
    is_comment = is_comment[rows[rows < len(is_comment)]]
    count = int(np.argmin(is_comment))
    return count - 1 if count > _HEAD_ROWS // 5 else 0


def _part(column: Column, rows: NDArray[np.int64], consecutive: bool) -> Column:
    if not consecutive:
        return column.take(rows)
    part = slice(rows[0], rows[-1] + 1)
    return Column("", column.cells[part], None if column.exact is None else column.exact[part])


def _with_blank_values(table: Table, body: NDArray[np.int64], first_row: int) -> Table:
    """In a lone column an empty row is a missing value, unless every other row is empty."""
    column = table.columns[0]
    if (np.diff(body) > 1).all() or np.ptp(body) + 1 == len(body):
        return table
    places = np.full(np.ptp(body) + 1, -1)
    places[body - body[0]] = np.arange(len(body))
    cells = column.cells.take(pc.if_else(places < 0, None, places))
    exact = None if column.exact is None else column.exact[places] & (places >= 0)
    table.columns = [Column(column.name, cells, exact)]
    table.row_name = lambda row: f"row {body[0] + row + first_row}"
    table.row_numbers = body[0] + first_row + np.arange(len(places))
    return table


def _has_content(column: Column) -> bool:
    return any(
        pc.any(pc.not_equal(trimmed(cells), "")).as_py()
        for cells in (column.cells[:10], column.cells)
    )


def _filled_rows(grid: list[Column]) -> NDArray[np.int64]:
    filled = np.asarray(pc.not_equal(trimmed(grid[0].cells), "")).copy()
    for column in grid[1:]:
        doubtful = np.flatnonzero(~filled)
        if not len(doubtful):
            break
        filled[doubtful] = np.asarray(pc.not_equal(trimmed(column.cells.take(doubtful)), ""))
    return np.flatnonzero(filled)


def _read_rows(grid: list[Column], rows: NDArray[np.int64]) -> list[Row]:
    """A few rows, by their first columns and a spread of the others."""
    if not len(rows):
        return []
    if len(grid) > _JUDGED_COLUMNS:
        half = _JUDGED_COLUMNS // 2
        grid = grid[:half] + grid[half :: len(grid) // half]
    span = slice(rows[0], rows[-1] + 1)
    cells = [trimmed(column.cells[span].take(rows - rows[0])).to_pylist() for column in grid]
    return list(zip(*cells, strict=True))


def _names(grid: list[Column], row: int) -> list[str]:
    return [" ".join((c.cells[row].as_py() or "").strip(SPACES).split()) for c in grid]


def _count_footer(foot: list[Row], rows: NDArray[np.int64], data: list[int]) -> int:
    """Notes and totals at the end. A row that may be data with a typo is left to be refused."""
    count = _count_notes_apart(foot, rows, data)
    for at in range(len(foot) - 1 - count, 0, -1):
        row = foot[at]
        filled = [cell for cell in row if cell]
        if not filled:
            break
        apart = bool((np.diff(rows[max(at - 4, 0) : at + 1]) > 1).any())
        dated = any(map(looks_like_date, filled))
        usual = {other[0] for other in foot[:at]}
        totals = list(filter(None, map(words.TOTAL.fullmatch, filled)))
        # Where rows have no dates, "Total Care" may be the name of a product.
        free = apart or 0 in data or any(map(looks_like_date, foot[at - 1]))
        new = row[0] not in usual - {""}
        total = new and not dated and any(free or not match["of"] for match in totals)
        alone = len(filled) == 1 < len(row)
        prose = new and is_text(filled[0]) and (alone or apart or " " in filled[0])
        if len(row) == 1 and re.match(r"[-+]?\d", filled[0]):
            prose = False
        note = prose and not any(is_datum(row[column]) for column in data)
        caption = len(filled) <= 2 and re.match(r"# |\D+:$", filled[0]) and filled[0] not in usual
        if not (total or note or caption):
            break
        count += 1
    return count


def _count_notes_apart(foot: list[Row], rows: NDArray[np.int64], data: list[int]) -> int:
    """Count the last rows, if an empty row sets them apart and they hold words but no data."""
    count = 0
    for at in range(len(foot) - 1, 0, -1):
        if any(is_datum(foot[at][column]) for column in data) or not any(map(is_text, foot[at])):
            break
        if rows[at] - rows[at - 1] > 1:
            count = len(foot) - at
    return count


def _skipped_note(grid: list[Column], rows: list[int], first_row: int) -> str:
    shown = []
    for row in rows[:3]:
        text = next(filter(None, _names(grid, row)), "")
        shown.append(f"{row + first_row} ({text[:30]!r})")
    more = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
    return f"ignored row{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"
