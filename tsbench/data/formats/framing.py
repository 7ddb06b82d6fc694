"""Find the table in a grid of text: below its title, above its notes, around its empty rows."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import SPACES, Column, Table, trimmed
from tsbench.data.values.numbers import looks_like_number
from tsbench.data.values.spellings import looks_like_date
from tsbench.errors import InputError

_HEAD_ROWS = 100
_FOOT_ROWS = 50
_JUDGED_COLUMNS = 24

Row = Sequence[str]


def frame(grid: list[Column], first_row: int = 1, delimiter: str | None = None) -> Table:
    """The header and body of `grid`, whose top row the user knows as `first_row`."""
    rows = _filled_rows(grid) if grid else np.array([], np.int64)
    if not len(rows):
        raise InputError("there is no data; the file or sheet is empty")
    grid = [column for column in grid if _has_content(column)]
    head = _read_rows(grid, rows[:_HEAD_ROWS])
    data = _data_columns(head)
    header, start = _find_header(head, data)
    foot = _read_rows(grid, rows[start:][-_FOOT_ROWS:])
    stop = len(rows) - _count_footer(foot, rows[len(rows) - len(foot) :], data)
    names = [""] * len(grid) if header is None else _names(grid, rows[header])
    if header:
        names = _with_years(names, _names(grid, rows[header - 1]))
    body = _without_interruptions(grid, rows[start:stop], names)
    if not len(body):
        raise InputError("there is a header but no rows of data below it")
    whole = body[-1] - body[0] + 1 == len(body)
    columns = [_part(column, name, body, whole) for column, name in zip(grid, names, strict=True)]
    columns = [column for column in columns if column.name or _has_content(column)]
    table = Table(
        [Column(c.name or f"column {n}", c.cells, c.exact) for n, c in enumerate(columns, 1)],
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


def _part(column: Column, name: str, rows: NDArray[np.int64], consecutive: bool) -> Column:
    if not consecutive:
        column = column.take(rows)
        return Column(name, column.cells, column.exact)
    part = slice(rows[0], rows[-1] + 1)
    return Column(name, column.cells[part], None if column.exact is None else column.exact[part])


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


def _with_years(names: list[str], above: list[str]) -> list[str]:
    """Months or quarters under a row that gives each year once."""
    year, dated = "", []
    for name, over in zip(names, above, strict=True):
        year = over if re.fullmatch(r"[12]\d{3}", over) else "" if over else year
        is_part = name.lower() in words.MONTHS or re.fullmatch("Q[1-4]", name)
        dated.append(f"{name} {year}" if year and is_part else name)
    return dated


def is_datum(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _is_text(cell: str) -> bool:
    return cell.lower() not in words.MISSING and not is_datum(cell)


def _is_void(row: Row) -> bool:
    return all(cell.lower() in words.MISSING for cell in row)


def _data_columns(head: list[Row]) -> list[int]:
    """The columns that hold numbers or dates, judged by the rows that have the most of them."""
    marks = np.array([[is_datum(cell) for cell in row] for row in head])
    counts = marks.sum(axis=1)
    if not counts.any():
        return list(range(marks.shape[1]))
    typical = marks[counts >= np.median(counts[counts > 0])]
    return np.flatnonzero(typical.mean(axis=0) >= 0.5).tolist() or [int(marks.sum(0).argmax())]


def _find_header(head: list[Row], data: list[int]) -> tuple[int | None, int]:
    """The header's place, if there is one, and the body's."""
    labelled = [column for column in data if column] or data

    def is_full(row: Row) -> bool:
        filled = sum(bool(row[column]) for column in labelled)
        return filled > 0 and 2 * filled + bool(row[0]) > len(labelled)

    def is_label(row: Row) -> bool:
        texts = sum(_is_text(row[column]) for column in data)
        dates = any(looks_like_date(row[column]) for column in data)
        named = texts and any(words.is_usual(row[column]) for column in data)
        return bool(named) or (texts > 0 and not dates and not any(is_datum(row[c]) for c in data))

    def is_data(row: Row) -> bool:
        cells = [row[column] for column in data]
        return 2 * sum(map(is_datum, cells)) > len(cells) and not any(map(_is_text, cells))

    def merit(at: int) -> tuple[bool, int, int]:
        return any(map(words.is_usual, head[at])), len(set(head[at]) - {""}), at

    def is_above_months(at: int) -> bool:
        below = [cell.lower() for row in head[at + 1 : at + 2] for cell in row]
        return sum(cell in words.MONTHS or cell in ("q1", "q2", "q3") for cell in below) > 2

    starts = (at for at, row in enumerate(head) if is_data(row) and not is_above_months(at))
    top = next(starts, len(head) - 1)
    labels = [at for at in range(top + 1) if is_label(head[at])]
    full = [at for at in range(top + 1) if is_full(head[at])]
    if headers := [at for at in labels if at in full]:
        header = max(headers, key=merit)
        start = header + 1
        # Units, or a second line of labels.
        while start < top and len(head[0]) > 1 and (start in labels or _is_void(head[start])):
            start += 1
        if not _heads_periods(head, top, data, header):
            return header, start
    for at in full:
        if _heads_periods(head, at, data, -1) or _heads_numbers(head, at, data):
            return at, at + 1
    first = next((at for at, row in enumerate(head) if any(is_datum(row[c]) for c in data)), 0)
    return None, first


def _heads_periods(head: list[Row], at: int, data: list[int], label: int) -> bool:
    """Whether this row, below any row of labels, is periods above numbers."""
    cells = [head[at][column] for column in data if is_datum(head[at][column])]
    if len(cells) < 2 or at == label or at + 1 == len(head):
        return False
    if sum(map(looks_like_date, cells)) > max(len(cells) // 2, 1):
        return sum(looks_like_date(head[at + 1][column]) for column in data) <= len(cells) // 2
    if not all(re.fullmatch(r"\d+", cell) for cell in cells):
        return False
    numbers = np.array(cells[:8], dtype=float)
    if label >= 0 and (len(cells) < 4 or len(set(head[label]) - {""}) > len(cells) // 2):
        return False
    if len(cells[0]) == 1:
        return len(cells) > 3 and numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())
    steps = np.diff(numbers)
    if len(cells[0]) == 4:
        return 1500 < numbers[0] < 2300 and set(steps) in ({1}, {-1}, {5}, {10})
    return len(cells[0]) in (5, 6, 8) and len(cells) > 3 and np.median(steps) in (1, 7, 30, 31, 100)


def _heads_numbers(head: list[Row], at: int, data: list[int]) -> bool:
    """Whether this row is a header although some of its names are numbers."""
    row, below = head[at], head[at + 1 : at + 4]
    over_dates = [c for c in data if below and all(looks_like_date(other[c]) for other in below)]
    if any(not looks_like_date(row[column]) for column in over_dates):
        return True
    return any(
        words.is_usual(cell) and all(other[column] != cell for other in below)
        for column, cell in enumerate(row)
    ) or (not row[0] and bool(below) and all(other[0] for other in below))


def _count_footer(foot: list[Row], rows: NDArray[np.int64], data: list[int]) -> int:
    """Notes and totals at the end. A row that may be data with a typo is left to be refused."""
    count = 0
    for at in range(len(foot) - 1, 0, -1):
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
        prose = new and _is_text(filled[0]) and (alone or apart or " " in filled[0])
        if len(row) == 1 and re.match(r"[-+]?\d", filled[0]):
            prose = False
        note = prose and not any(is_datum(row[column]) for column in data)
        caption = len(filled) <= 2 and re.match(r"# |\D+:$", filled[0]) and filled[0] not in usual
        if not (total or note or caption):
            break
        count += 1
    return count


def _without_interruptions(
    grid: list[Column], body: NDArray[np.int64], names: list[str]
) -> NDArray[np.int64]:
    """Drop comment lines, and the header where joined files or pages repeat it."""
    if not len(body):
        return body
    first = grid[0].cells
    marked = pc.starts_with(first, "#")
    if names[0]:
        marked = pc.or_(marked, pc.ends_with(first, names[0]))
    suspects = body[np.asarray(marked.fill_null(False))[body]]
    if not len(suspects):
        return body
    repeated, alone = np.ones(len(suspects), bool), np.full(len(suspects), len(grid) > 1)
    for number, (column, name) in enumerate(zip(grid, names, strict=True)):
        cells = trimmed(column.cells.take(suspects))
        repeated &= np.asarray(pc.equal(cells, name))
        alone &= np.asarray(pc.equal(cells, "") if number else pc.starts_with(cells, "#"))
    return body[~np.isin(body, suspects[repeated | alone])]


def _skipped_note(grid: list[Column], rows: list[int], first_row: int) -> str:
    shown = []
    for row in rows[:3]:
        text = next(filter(None, _names(grid, row)), "")
        shown.append(f"{row + first_row} ({text[:30]!r})")
    more = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
    return f"ignored row{'s' * (len(rows) > 1)} {', '.join(shown)}{more}"
