"""Which of a table's first rows names its columns, and where its data begins."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from tsbench.data import vocabulary as words
from tsbench.data.values.numbers import looks_like_number
from tsbench.data.values.spellings import looks_like_date

Row = Sequence[str]


def stacked_names(names: Row, above: Row, below: Sequence[Row]) -> list[tuple[str, ...]] | None:
    """Return each column's lines, if it takes two rows of the header to tell the columns apart."""
    if len(set(names[1:])) == len(names) - 1:
        return None
    for upper, lower in (*((names, row) for row in below[:1]), (above, names)):
        # A merged cell stands only in the first of its columns.
        spread = accumulate(upper[1:], _carried)
        pairs = [tuple(filter(None, pair)) for pair in zip(spread, lower[1:], strict=True)]
        if (
            len(set(pairs)) == len(pairs)
            and sum(map(bool, lower[1:])) > len(pairs) / 2
            and len(set(upper[1:]) - {""}) > 1
        ):
            firsts = [row[0] for row in (upper, lower, *below) if row[0]]
            return [tuple(firsts[-1:]), *pairs]
    return None


def _carried(before: str, name: str) -> str:
    return name or before


def with_years(names: list[str], above: list[str]) -> list[str]:
    """Return names with their years, where a row above months or quarters gives each year once."""
    year, dated = "", []
    for name, over in zip(names, above, strict=True):
        year = over if re.fullmatch(r"[12]\d{3}", over) else "" if over else year
        is_part = name.lower() in words.MONTHS or re.fullmatch("Q[1-4]", name)
        dated.append(f"{name} {year}" if year and is_part else name)
    return dated


def is_datum(cell: str) -> bool:
    """Return whether a cell is a number or a date."""
    return looks_like_number(cell) or looks_like_date(cell)


def is_text(cell: str) -> bool:
    """Return whether a cell is neither a datum nor missing."""
    return cell.lower() not in words.MISSING and not is_datum(cell)


def _is_void(row: Row) -> bool:
    return all(cell.lower() in words.MISSING for cell in row)


def data_columns(head: list[Row]) -> list[int]:
    """Return the columns that hold numbers or dates, judged by the rows with the most of them."""
    marks = np.array([[is_datum(cell) for cell in row] for row in head])
    counts = marks.sum(axis=1)
    if not counts.any():
        return list(range(marks.shape[1]))
    typical = marks[counts >= np.median(counts[counts > 0])]
    return np.flatnonzero(typical.mean(axis=0) >= 0.5).tolist() or [int(marks.sum(0).argmax())]


def find_header(head: list[Row], data: list[int]) -> tuple[int | None, int]:
    """Return the header's place, if there is one, and the body's."""
    labelled = [column for column in data if column] or data

    def is_full(row: Row) -> bool:
        filled = sum(bool(row[column]) for column in labelled)
        return filled > 0 and 2 * filled + bool(row[0]) > len(labelled)

    def is_label(row: Row) -> bool:
        texts = sum(is_text(row[column]) for column in data)
        dates = any(looks_like_date(row[column]) for column in data)
        named = texts and any(words.is_usual(row[column]) for column in data)
        return bool(named) or (texts > 0 and not dates and not any(is_datum(row[c]) for c in data))

    def is_data(row: Row) -> bool:
        cells = [row[column] for column in data]
        return 2 * sum(map(is_datum, cells)) > len(cells) and not any(map(is_text, cells))

    def is_property(row: Row) -> bool:
        """Whether a row has words where the dates should be, such as "Decimals,4"."""
        return is_dated and bool(re.fullmatch(r"\D{3,}", row[0])) and is_text(row[0])

    def merit(at: int) -> tuple[bool, int, int]:
        # The first of some properties is the series' title or code; else the nearest is likeliest.
        nearness = (
            -at
            if is_property(head[top - 1]) and not (top - 1 in labels and top - 1 in full)
            else at
        )
        if re.match(r"(?i)source|quelle|fuente|fonte|unit|frequency", head[at][0]):
            nearness = -len(head)  # it says where a series is from, and does not name it
        return any(map(words.is_usual, head[at])), len(set(head[at]) - {""}), nearness

    def is_above_months(at: int) -> bool:
        below = [cell.lower() for row in head[at + 1 : at + 2] for cell in row]
        return sum(cell in words.MONTHS or cell in ("q1", "q2", "q3") for cell in below) > 2

    starts = (at for at, row in enumerate(head) if is_data(row) and not is_above_months(at))
    top = next(starts, len(head) - 1)
    is_dated = 0 in data and len(head[0]) > 1 and any(looks_like_date(row[0]) for row in head[top:])
    labels = [at for at in range(top + 1) if is_label(head[at])]
    full = [at for at in range(top + 1) if is_full(head[at])]
    if headers := [at for at in labels if at in full]:
        header = max(headers, key=merit)
        start = header + 1
        # Units, a second line of labels, or properties. A lone row of words may be bad data.
        properties = [at for at in range(start, top) if is_property(head[at])]
        labels += properties if top - start > 1 else []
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
    months = [cell for cell in cells if re.fullmatch(r"[12]\d{3}\.(0[1-9]|1[0-2]?)", cell)]
    if len(months) > max(3, len(cells) - 3):
        return months == sorted(set(months))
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
