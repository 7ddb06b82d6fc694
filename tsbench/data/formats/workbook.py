"""One sheet of a workbook as a table of text."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from dataclasses import replace
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from tsbench.data.formats.delimited import are_whole_lines, read_delimited
from tsbench.data.formats.framing import frame
from tsbench.data.formats.table import UNSAVED, Table, check_size, column_of_objects
from tsbench.data.options import Options, listed, option
from tsbench.errors import InputError

MAX_UNPACKED = 1_000_000_000
MAX_SHEET_CELLS = 50_000_000

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>]*(?<!/)>""")
_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^>]*?\bt=)["']e["']""")
_FORMULA = re.compile(
    rb"<c\s([^<>]*)>\s*<f(?:\s[^<>]*)?(?:/>|>[^<]*</f>)\s*(?:<v\s*/>|<v>([^<]*)</v>)?\s*</c>"
)


def read_workbook(raw: bytes, options: Options) -> Table:
    """Return the table in the sheet that the options name, or in the only one with data."""
    try:
        if zipfile.is_zipfile(io.BytesIO(raw)):
            raw = _checked(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if options.sheet is not None:
            return _table(book, _chosen(book.sheet_names, options.sheet), options)
        return _only_table(book, options)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"the workbook is damaged or has a password ({error}); save it again, without one"
        ) from None


def _checked(raw: bytes) -> bytes:
    """Refuse what would fill the memory, since calamine allocates a sheet's whole rectangle.

    It also reads #DIV/0! as an empty cell, so cells with errors are relabelled as text.
    """
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED:
            raise InputError(
                f"the workbook unpacks to {size / 1e9:.1f} GB, above the limit of "
                f"{MAX_UNPACKED / 1e9:.0f} GB; save the sheet as CSV or Parquet"
            )
        copy = io.BytesIO()
        settings = (
            archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        )
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
        with zipfile.ZipFile(copy, "w") as changed:
            for name in dict.fromkeys(archive.namelist()):
                content = archive.read(name)
                if "worksheets/" in name and name.endswith(".xml"):
                    _check_extent(content)
                    content = _ERROR.sub(rb'\1"str"', _with_unsaved_marked(content, is_stale))
                changed.writestr(name, content)
    return copy.getvalue()


def _with_unsaved_marked(sheet: bytes, is_stale: bool) -> bytes:
    """Mark formulas that were never calculated, which programs save as nothing or all as 0."""
    if b"<f" not in sheet:
        return sheet
    has_placeholders = is_stale and all(m[2] in (None, b"", b"0") for m in _FORMULA.finditer(sheet))

    def marked(cell: re.Match[bytes]) -> bytes:
        is_empty_text = b't="str"' in cell[1]
        if not has_placeholders and (cell[2] or is_empty_text):
            return cell[0]
        place = re.sub(rb'\bt="\w*"', b"", cell[1])
        return b'<c %s t="str"><v>%s</v></c>' % (place, UNSAVED.encode())

    return _FORMULA.sub(marked, sheet)


def _check_extent(sheet: bytes) -> None:
    rows, letters = 0, set()
    for cell in _CELL.finditer(sheet):
        rows = max(rows, int(cell[2][:10]))
        letters.add(cell[1])
    widths = (sum((c - 64) * 26**n for n, c in enumerate(reversed(name))) for name in letters)
    check_size(rows, max(widths, default=0), MAX_SHEET_CELLS)


def _chosen(names: list[str], sheet: str | int) -> str:
    for name in sorted(names, key=lambda name: name != sheet):
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"there is no sheet {sheet!r}; give {option('sheet')} one of {listed(names, 20)}, or its "
        "number from 1"
    )


def _only_table(book: Any, options: Options) -> Table:
    """The one visible sheet with data. Covers and notes have few numbers."""
    names = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if len(names) > 1:
        counts = {name: _count_numbers(book, name) for name in names}
        names = [name for name in names if counts[name] >= min(4, max(counts.values()))]
    if len(names) != 1:
        raise InputError(
            f"the workbook has data in the sheets {listed(names or book.sheet_names, 20)}; choose "
            f"one with {option('sheet')}"
        )
    table = _table(book, names[0], options)
    if len(book.sheet_names) > 1:
        table.notes.append(f"read only the sheet {names[0]!r}")
    return table


def _count_numbers(book: Any, name: str) -> int:
    rows = book.get_sheet_by_name(name).to_python(nrows=200)
    numbers = re.compile(rf"[-+$€£]?\d[\d.,]*|{UNSAVED}")
    return sum(bool(numbers.fullmatch(str(cell))) for row in rows for cell in row)


def _table(book: Any, name: str, options: Options) -> Table:
    sheet = book.get_sheet_by_name(name)
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    if rows and len(rows[0]) == 1 and are_whole_lines([str(row[0]) for row in rows[:60]]):
        text = "\n" * top + "\n".join(str(row[0]) for row in rows)
        return read_delimited(text.encode(), replace(options, encoding=None))
    for (first, column), (last, right) in sheet.merged_cell_ranges or ():
        # An id merged down its rows belongs to each of them.
        if column == right and first >= top and rows and 0 <= column - left < len(rows[0]):
            merged = rows[first - top : last - top + 1]
            for row in merged[1:]:
                row[column - left] = merged[0][column - left]
    return frame(
        [column_of_objects("", cells) for cells in zip(*rows, strict=True)], options, top + 1
    )
