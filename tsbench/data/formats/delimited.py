"""CSV and its kin: bytes in any encoding and dialect become a table of text."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tsbench.data.formats.encodings import to_utf8
from tsbench.data.formats.framing import frame
from tsbench.data.formats.headers import is_datum
from tsbench.data.formats.spaced import is_comment, spaces_to_tabs
from tsbench.data.formats.table import MAX_CELLS, Column, Table, check_size, first_true
from tsbench.data.options import Options, option
from tsbench.data.values.numbers import looks_like_number
from tsbench.errors import InputError

_NO_DELIMITER = "\x1f"
_SAMPLE_ROWS = 60
_HEAD_BYTES = 2**20
_QUOTED_CELL = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|""){1,5000}+"(?![^,;\t|\r\n])')
_PROSE = re.compile(r"^[^,;\t|]*(?:[=:] |[^\W\d]{2} [^\W\d]+ [^\W\d]{2})[^;\t|]*$")
_QUOTED_LINE = r'"((?:[^"\r\n]|"")*+)"[,;]*'


def read_delimited(raw: bytes, options: Options) -> Table:
    """Return the table in a text file's bytes."""
    data, guessed = to_utf8(raw, options.encoding)
    data = _tidied(data)
    declared = re.match(rb'"?sep=([\t ,;|:^~])"?[,;]*\r?\n?', data)
    data = data[declared.end() :] if declared else data
    first_row = 2 if declared else 1
    data = _blanked_above(data, _first_wanted(options) - first_row)
    head = _head(data)
    if not options.delimiter and are_whole_lines(
        [
            match[1] if (match := re.fullmatch(_QUOTED_LINE, line)) else ""
            for line in head.splitlines()
            if line
        ]
    ):
        lines = re.sub(f"(?m)^{_QUOTED_LINE}(?=\r?$)", r"\1", data.decode())
        data = lines.replace('""', '"').encode()
        head = _head(data)
    delimiter = options.delimiter or (declared[1].decode("latin-1") if declared else _sniff(head))
    if delimiter == " ":
        data, delimiter = spaces_to_tabs(data.decode()).encode(), "\t"
    elif re.search(f'{re.escape(delimiter)} +"', head):
        data = re.sub(b'(?<=%s) +(?=")' % re.escape(delimiter).encode(), b"", data)
    rows = _split(io.StringIO(_head(data), newline=""), delimiter)
    grid, ragged = _parse(data, delimiter, _usual_width(rows))
    table = frame(grid, options, first_row, delimiter)
    if ragged:
        _refuse_overlong_rows(table)
    if guessed:
        table.notes.append(f"took the encoding to be {guessed}")
    return table


def are_whole_lines(cells: list[str]) -> bool:
    """Return whether a lone column's cells are the lines of a CSV file, as after a wrong import."""
    lines = [cell for cell in cells if re.search(r"\d", cell) and not looks_like_number(cell)]
    return any(2 * sum(mark in line for line in lines) > len(cells) > 2 for mark in ",;\t|")


def _tidied(data: bytes) -> bytes:
    while data.startswith(codecs.BOM_UTF8):
        data = data[3:]
    if b"\r\r\n" in data[:100_000]:
        data = data.replace(b"\r\r\n", b"\n")
    return data.rstrip(b"\x1a\0") if data[-1:] in (b"\x1a", b"\0") else data


def _first_wanted(options: Options) -> int:
    """Return the number of the first row that the user has not ruled out."""
    skipped = set(options.skip)
    return next(row for row in itertools.count(options.header or 1) if row not in skipped)


def _blanked_above(data: bytes, count: int) -> bytes:
    """Empty the first lines, so that they cannot mislead the guesses about the rest."""
    ends = list(islice(re.finditer(rb"\r\n?|\n", data), max(count, 0)))
    return b"\n" * len(ends) + data[ends[-1].end() :] if ends else data


def _head(data: bytes) -> str:
    """Return the lines to judge the dialect by: the first, but for a long legend at the top.

    A quoted cell's line breaks become spaces.
    """
    text = _QUOTED_CELL.sub(_in_one_line, data[:_HEAD_BYTES].decode(errors="ignore"))
    lines = [line for line in re.split(r"[\r\n]+", text) if line]
    if len(data) > _HEAD_BYTES and len(lines) > 2:
        lines.pop()
    is_legend = [is_comment(line) or _PROSE.search(line) is not None for line in lines[:2000]]
    first = is_legend.index(False) if False in is_legend else 0
    first = first - 1 if first > _SAMPLE_ROWS // 4 else 0  # the last may be the header
    return "\n".join(lines[first : first + _SAMPLE_ROWS]) + "\n"


def _in_one_line(cell: re.Match[str]) -> str:
    return cell[0].replace("\r", " ").replace("\n", " ")


def _split(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise InputError(
            "a cell is too long or never ends; look for a quotation mark left open"
        ) from None


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if row and (len(row) > 1 or not is_comment(row[0])))
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _sniff(head: str) -> str:
    """The delimiter that leaves the most rows of clean cells.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    lines = [line[:2000] for line in re.split(r"\r\n?|\n", head) if line.strip()]
    if 2 * sum(bool(re.match(r'"?#\d', line)) for line in lines) < len(
        lines
    ):  # else ids, as "#1001"
        lines = [line for line in lines if not is_comment(line)] or lines
    for delimiter in "\t;|,":
        rows = _split(lines, delimiter)
        split = [row for row in rows if len(row) > 1]
        clean = [row for row in split if any(is_datum(cell.strip()) for cell in row[:12])]
        if len(clean) * 2 >= sum(bool(re.search(r"\d", line)) for line in lines) and split:
            if delimiter == "," and _is_lone_column(lines):
                return _NO_DELIMITER
            return delimiter
    for delimiter in "\t;,":
        if sum(delimiter in line for line in lines) * 2 > len(lines) and not all(
            map(looks_like_number, (line.strip('"') for line in lines[len(lines) // 2 :]))
        ):
            return delimiter
    spaced = [line.split() for line in lines if "  " in line or not is_datum(line.strip('"'))]
    if sum(len(row) > 1 and is_datum(row[-1]) for row in spaced) * 2 >= max(len(lines), 2):
        return " "
    return _NO_DELIMITER


def _is_lone_column(lines: list[str]) -> bool:
    """Numbers with decimal commas under one name, not two columns."""
    body = [line.strip() for line in lines if re.match(r"\s*-?\d", line)]
    heading = [line for line in lines if line.strip() not in body]
    if not all(map(looks_like_number, body)) or any("," in line for line in heading):
        return False
    counting = [line.partition(",")[0] for line in body]
    if heading or not all(cell.isdigit() for cell in counting):
        return bool(body)
    return len(set(np.diff(np.array(counting, dtype=float)))) > 1


def _parse(data: bytes, delimiter: str, width: int) -> tuple[list[Column], bool]:
    """Every row as text, and whether any is not `width` long."""
    check_size(1, width)
    ragged: dict[int, str] = {}

    def keep(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(number) for number in range(width)]
    quoted = b'"' in data

    def read(threads: bool) -> pa.Table:
        # Rows are numbered only without threads, and a block must hold the longest.
        block = min(len(data) + 1, 2**30) if not threads else max(2**22, 1000 * width)
        return pyarrow.csv.read_csv(
            pa.BufferReader(data or b"\n"),
            pyarrow.csv.ReadOptions(use_threads=threads, block_size=block, column_names=names),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=None if threads else keep,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )

    try:
        even = read(threads=True)
    except pa.ArrowInvalid:
        try:
            even = read(threads=False)
        except pa.ArrowInvalid as error:
            raise InputError(f"the text is not a table: {error}") from None
    has_breaks = quoted and len(even) + len(ragged) < max(data.count(b"\n"), data.count(b"\r"))
    if has_breaks and (ragged or data.count(b'"') % 2 or not _closes_its_cells(data, delimiter)):
        _refuse_open_quote(even, ragged, delimiter)
    if not ragged:
        return [Column("", cells) for cells in even.columns], False
    rows = [_split([text], delimiter)[0] for text in ragged.values()]
    total, widest = len(even) + len(rows), max(width, *map(len, rows))
    # One long row must not make a small file into a huge table.
    check_size(total, widest, min(MAX_CELLS, max(20_000_000, 100 * len(data))))
    is_ragged = np.zeros(total, bool)
    is_ragged[list(ragged)] = True
    order = np.where(is_ragged, len(even) + np.cumsum(is_ragged), np.cumsum(~is_ragged)) - 1
    grid = []
    for number in range(widest):
        above = even.column(number).chunks if number < width else [pa.nulls(len(even), pa.string())]
        below = pa.array([row[number] if number < len(row) else "" for row in rows], pa.string())
        grid.append(Column("", pa.chunked_array([*above, below]).take(order)))
    return grid, True


def _closes_its_cells(data: bytes, delimiter: str) -> bool:
    """Return whether every quotation mark opens a cell, closes one, or is doubled inside one."""
    edge = re.escape(delimiter).encode() + rb"\r\n"
    return b'"' not in re.sub(rb'(?<![^%s])"(?:[^"]++|"")*+"(?![^%s])' % (edge, edge), b"", data)


def _refuse_open_quote(even: pa.Table, ragged: dict[int, str], delimiter: str) -> None:
    """An open quote swallows rows, which must not pass for one long note."""
    swallowed = rf"([\r\n][^\r\n]*{re.escape(delimiter)}[^\r\n]*\d[^\r\n]*){{2}}"
    cells = [(row, text) for row, text in ragged.items() if text.count('"') % 2]
    for column in even.columns[-1:] + even.columns[:3]:
        if (long := np.asarray(pc.match_substring(column, "\n"))).any():
            cells += [(row, column[row].as_py()) for row in np.flatnonzero(long)[-20:]]
    for row, text in cells:
        if re.search(swallowed, text[:2000]):
            raise InputError(
                f"a quotation mark near row {row + 1} is never closed, and hides the rows after "
                "it; close or remove it"
            )


def _refuse_overlong_rows(table: Table) -> None:
    """A cell past the header's end is most often half of a number such as 1,234."""
    last = table.columns[-1]
    if not (table.headed and last.name == f"column {len(table.columns)}"):
        return
    extra = last.text()
    row = first_true(pc.not_equal(extra, ""))
    if looks_like_number(extra[row].as_py()):
        raise InputError(
            f"{table.row_name(row)} has more cells than the header; put quotes around any cell "
            f"that contains {table.delimiter!r}, name every column, or give {option('header')} or "
            f"{option('skip')}"
        )
