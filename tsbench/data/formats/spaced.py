"""Columns that are set apart by spaces, as R and many observatories print them."""

from __future__ import annotations

import re
from collections import Counter

_CELL = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?')
_JUDGED_LINES = 200


def is_comment(line: str) -> bool:
    """Return whether a line starts with #, perhaps inside a spreadsheet's quotes."""
    return line.lstrip('" ').startswith("#")


def spaces_to_tabs(text: str) -> str:
    """Return the text with tabs between cells. In aligned columns an empty one keeps its place."""
    lines = re.split(r"\r\n?|\n", text)
    judged = [line for line in lines[:_JUDGED_LINES] if re.search(r"\d", line)]
    spans = [[cell.span() for cell in _CELL.finditer(x)] for x in judged if not is_comment(x)]
    width = Counter(map(len, spans[::-1])).most_common(1)[0][0] if spans else 1
    edges = _edges(spans[len(spans) > 3 :])
    width = max(width, len(edges[1]))
    rows = []
    for line, below in zip(lines, [*lines[1:], ""], strict=True):
        if is_comment(line):
            names = _CELL.findall(line.lstrip('" #'))
            # The last comment may be the header.
            is_header = len(names) == width and not is_comment(below) and "." not in line
            rows.append(names if is_header else [" ".join(line.replace('"', "").split())])
        else:
            rows.append(_cells(line, width, edges))
    return "\n".join("\t".join(row) for row in rows)


def _edges(spans: list[list[tuple[int, int]]]) -> tuple[int, list[int]]:
    """Return the side that the columns are aligned on (0 is left) and their places, if they are."""
    widest = max(map(len, spans), default=0)
    for side in (1, 0):
        places = sorted({span[side] for line in spans for span in line})
        if len(places) == widest:
            return side, places
    return 0, []


def _cells(line: str, width: int, edges: tuple[int, list[int]]) -> list[str]:
    found = list(_CELL.finditer(line))
    side, places = edges
    if 0 < len(found) < width and all(cell.span()[side] in places for cell in found):
        by_place = {cell.span()[side]: cell[0] for cell in found}
        return [by_place.get(place, "") for place in places]
    cells = [cell[0] for cell in found]
    # R gives the column of row names no header.
    is_header = len(cells) == width - 1 and not any(re.match(r'"?[-+.]?\d', c) for c in cells)
    return ["", *cells] if is_header and width > 2 else cells
