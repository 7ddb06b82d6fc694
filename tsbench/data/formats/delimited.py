"""CSV and its kin: bytes in any encoding and dialect become a table of text."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tsbench.data.formats.framing import frame, is_datum
from tsbench.data.formats.table import Column, Table, check_size, first_true
from tsbench.data.options import option
from tsbench.data.values.numbers import looks_like_number
from tsbench.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp932 gbk cp949 cp950"
_SIGN_IN_WORD = re.compile(r"[^\W\d][£¥¹³¿¾¼½]|[£¥¹³¾¼½][^\W\d]")  # cp1250 letters, misread
_NO_DELIMITER = "\x1f"
_SAMPLE_ROWS = 60


def read_delimited(raw: bytes, encoding: str | None) -> Table:
    data, guessed = to_utf8(raw, encoding)
    data = _tidied(data)
    declared = re.match(rb'"?sep=(.)"?[,;]*\r?\n?', data)
    data = data[declared.end() :] if declared else data
    head = _head(data)
    delimiter = declared[1].decode("latin-1") if declared else _sniff(head)
    if delimiter == " ":
        data, delimiter = _spaces_to_tabs(data), "\t"
    elif re.search(f'[{delimiter}] +"', head):
        data = re.sub(b'(?<=[%s]) +(?=")' % delimiter.encode(), b"", data)
    rows = _split(io.StringIO(_head(data), newline=""), delimiter, _SAMPLE_ROWS)
    grid, ragged = _parse(data, delimiter, _usual_width(rows))
    table = frame(grid, 2 if declared else 1, delimiter)
    if ragged:
        _refuse_overlong_rows(table)
    if guessed:
        table.notes.append(f"took the encoding to be {guessed}")
    return table


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8, and its code page if that had to be guessed."""
    guessed = None
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:4000].count(0) > len(raw[:4000]) / 5:
        encoding = "utf-16-le" if raw[1:4000:2].count(0) > raw[:4000:2].count(0) else "utf-16-be"
    if encoding is None:
        if b"\0" in raw[:4000].rstrip(b"\0"):
            raise InputError("this is not a CSV, workbook, Parquet or .tsf file; save it as one")
        if raw.isascii() or _decodes(raw, "utf-8"):
            return raw, None
        encoding = guessed = _guess_code_page(raw)
    try:
        return raw.decode(encoding).encode(), guessed
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not {encoding} text; give the right {option('encoding')}"
        ) from None


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess_code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # Only words with unusual bytes carry evidence, and numbers would drown them.
    fields = (m[0] for m in re.finditer(rb'[^,;\t\r\n"]+', raw) if not m[0].isascii())
    sample = b" ".join(dict.fromkeys(islice(fields, 5000)))
    if _decodes(sample, "utf-8") or re.search(rb"\xc3[\x80-\xbf]\w", sample):
        return "utf-8"  # with a damaged line, which the caller names
    # Western text has an accent here and there; other scripts have runs of high bytes.
    western = not re.search(rb"[\x80-\xff]{3}", sample) and _decodes(sample, "cp1252")
    if western and not _SIGN_IN_WORD.search(sample.decode("cp1252")):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES.split()).best()
    if best is None:
        raise InputError(
            f"the text is not UTF-8, and its code page is unclear; give it, like "
            f"{option('encoding', 'cp1252')}"
        )
    return best.encoding


def _tidied(data: bytes) -> bytes:
    while data.startswith(codecs.BOM_UTF8):
        data = data[3:]
    if b"\r\r\n" in data[:100_000]:
        data = data.replace(b"\r\r\n", b"\n")
    return data.rstrip(b"\x1a\0") if data[-1:] in (b"\x1a", b"\0") else data


def _head(data: bytes) -> str:
    ends = [end.end() for end in islice(re.finditer(rb"\r\n?|\n", data), _SAMPLE_ROWS)]
    return (data[: ends[-1]] if len(ends) == _SAMPLE_ROWS else data).decode()


def _split(lines: Iterable[str], delimiter: str, most: int | None = None) -> list[list[str]]:
    try:
        return list(islice(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), most))
    except csv.Error:
        raise InputError("a cell never ends; look for a quotation mark left open") from None


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if row)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _sniff(head: str) -> str:
    """The delimiter that leaves the most rows of clean cells.

    `csv.Sniffer` is misled by titles and decimal commas.
    """
    lines = [line[:2000] for line in re.split(r"\r\n?|\n", head) if line.strip()]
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
    spaced = [line.split() for line in lines if not is_datum(line.strip('"'))]
    if sum(len(row) > 1 and is_datum(row[-1]) for row in spaced) * 2 > len(lines):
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


def _spaces_to_tabs(data: bytes) -> bytes:
    lines = (
        re.findall(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?', line) for line in data.decode().splitlines()
    )
    return "\n".join("\t".join(line) for line in lines).encode()


def _parse(data: bytes, delimiter: str, width: int) -> tuple[list[Column], bool]:
    """Every row as text, and whether any is not `width` long."""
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
    if quoted and len(even) + len(ragged) < max(data.count(b"\n"), data.count(b"\r")):
        _refuse_open_quote(even, ragged, delimiter)
    if not ragged:
        return [Column("", cells) for cells in even.columns], False
    rows = [_split([text], delimiter)[0] for text in ragged.values()]
    total, widest = len(even) + len(rows), max(width, *map(len, rows))
    check_size(total, widest)
    is_ragged = np.zeros(total, bool)
    is_ragged[list(ragged)] = True
    order = np.where(is_ragged, len(even) + np.cumsum(is_ragged), np.cumsum(~is_ragged)) - 1
    grid = []
    for number in range(widest):
        above = even.column(number).chunks if number < width else [pa.nulls(len(even), pa.string())]
        below = pa.array([row[number] if number < len(row) else "" for row in rows], pa.string())
        grid.append(Column("", pa.chunked_array([*above, below]).take(order)))
    return grid, True


def _refuse_open_quote(even: pa.Table, ragged: dict[int, str], delimiter: str) -> None:
    """An open quote swallows rows, which must not pass for one long note."""
    swallowed = rf"([\r\n][^\r\n]*[{delimiter}][^\r\n]*\d[^\r\n]*){{2}}"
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
            f"that contains {table.delimiter!r}, or name every column"
        )
