"""Columns that are set apart by spaces, as R and many observatories print them."""

from __future__ import annotations

import re
from bisect import bisect
from collections import Counter

_CELL = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?')
_JUDGED_LINES = 200


def is_comment(line: str) -> bool:
    """Return whether a line starts with #, perhaps inside a spreadsheet's quotes."""
    return line.lstrip('" ').startswith("#")


def spaces_to_tabs(text: str) -> str:
    """Return the text with tabs between cells. In aligned columns an empty one keeps its place."""
    lines = re.split(r"\r\n?|\n", text)
    head = [list(_CELL.finditer(line)) for line in lines[:_JUDGED_LINES] if not is_comment(line)]
    numeric = [
        n for n, row in enumerate(head) if 2 * sum(_is_numeric(c[0]) for c in row) >= len(row) > 0
    ]
    width = Counter(len(head[n]) for n in numeric[::-1]).most_common(1)[0][0] if numeric else 1
    spans = [[cell.span() for cell in head[n]] for n in numeric]
    header = [cell.span() for cell in head[numeric[0] - 1]] if numeric and numeric[0] else []
    # The header shows columns that are empty so far, unless it is not aligned with them.
    starts = _column_starts([header, *spans]) if len(header) >= width else []
    starts = starts if len(starts) == len(header) + 1 else _column_starts(spans)
    width = max(width, len(starts))
    rows = []
    for line, below in zip(lines, [*lines[1:], ""], strict=True):
        if is_comment(line):
            names = _CELL.findall(line.lstrip('" #'))
            # The last comment may be the header.
            is_header = len(names) == width and not is_comment(below) and "." not in line
            rows.append(names if is_header else [" ".join(line.replace('"', "").split())])
        else:
            rows.append(_cells(line, width, starts))
    return "\n".join("\t".join(row) for row in rows)


def _is_numeric(cell: str) -> bool:
    return re.match(r'"?[-+.]?\d', cell) is not None


def _column_starts(rows: list[list[tuple[int, int]]]) -> list[int]:
    """Return where the columns begin, if blank strips that run through all rows set them apart."""
    starts, end = [], -1
    for first, stop in sorted(span for row in rows for span in row):
        if first > end:
            starts.append(first)
        end = max(end, stop)
    is_aligned = all(len({bisect(starts, first) for first, _ in row}) == len(row) for row in rows)
    return starts if is_aligned else []


def _cells(line: str, width: int, starts: list[int]) -> list[str]:
    found = list(_CELL.finditer(line))
    cells = [cell[0] for cell in found]
    if not any(map(_is_numeric, cells)):
        # R gives the column of row names no header.
        return ["", *cells] if len(cells) == width - 1 > 1 else cells
    placed = {bisect(starts, cell.end() - 1) - 1: cell[0] for cell in found}
    if len(placed) == len(cells) < len(starts) and min(placed) >= 0:
        return [placed.get(number, "") for number in range(len(starts))]
    return cells
