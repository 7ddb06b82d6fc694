"""Cells as numbers, however they are dressed."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data.formats.table import (
    UNSAVED,
    Column,
    Table,
    first_true,
    is_missing,
    refuse_unsaved,
)
from tsbench.data.options import Refusal, listed, option
from tsbench.data.vocabulary import TRUTHS
from tsbench.errors import InputError

_SPACE = "[ \u00a0\u2009\u202f]"
_UNIT = (
    "(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪₫₱฿￥]|%|USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK"
    r"|PLN|CZK|HUF|ZAR|kr\.?|Fr\.|Rs\.?|zł|Kč|Ft|円|元)"
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _number_pattern(point: str, comma: str) -> str:
    """Groups are of three digits, or of two further left as in India."""
    mark = f"(?:[{comma}'\u2019]|{_SPACE})"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}})"
    return rf"^[-+]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}$"


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_UNDRESS = (
    ("[\u2212\u2013]", "-"),
    ('^\'|^="|"$', ""),
    (rf"^([-+(]?){_SPACE}*{_UNIT}{_SPACE}*", r"\1"),
    (rf"{_SPACE}*{_UNIT}([-)]?)$", r"\1"),
    (r"^\((.+)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (rf"^([-+]){_SPACE}+", r"\1"),
)
_NUMBER = re.compile("|".join([*_PATTERNS.values(), "^[-+]?[iI]nf(?:inity)?$"]), re.ASCII)
# Statistical offices mark figures as provisional, estimated and so on. No flag is a K or an M.
_FLAG = r"(?:\*{1,3}|†|[(\[][A-Za-z]{1,2}[)\]]|[bcdefinprsuvz]{1,3}|[EPR])"
_FLAGGED = rf"^(.*[\d)%]|:|-|\.\.) ?{_FLAG}$"
_SCALES = {"K": 1e3, "k": 1e3, "M": 1e6, "B": 1e9}
# In telling what a column holds, 5B and 101b are codes.
_ANNOTATED = re.compile(rf"^< ?|(?<=\d)(?: {_FLAG}|\*+)$|([.,]\d+|\d{{5}})(?:[KkMB]|{_FLAG})$")
_FULL_WIDTH = [chr(ord(plain) + 0xFEE0) for plain in "0123456789.,-"]


def looks_like_number(text: str) -> bool:
    """Return whether a cell is a number, however it is dressed."""
    if len(text) > 60:
        return False
    return bool(_NUMBER.match(text) or text == UNSAVED or _NUMBER.match(_bare(text)))


def _bare(text: str) -> str:
    if not re.search(r"\d", text):
        return text
    text = _ANNOTATED.sub(r"\1", text)
    for pattern, replacement in _UNDRESS:
        text = re.sub(pattern, replacement, text)
    return text


def parse_numbers(
    column: Column, table: Table, decimal: str | None, place: Callable[[int], str] | None = None
) -> NDArray[np.float64]:
    """A column of `table` as floats, NaN where missing. `place` names a cell for a message."""
    place = place or table.place(column)
    if column.is_text:
        parsed = _parse_text(column, table, decimal, place)
    elif column.cells.type in (pa.bool_(), pa.null()) or is_numeric(column.cells.type):
        parsed = column.cells.cast(pa.float64(), safe=False)
    else:
        raise Refusal(
            f"column {column.name!r} holds {column.cells.type}, not numbers",
            value=f"name the column to forecast with {option('value')}",
        )
    values = np.asarray(parsed, dtype=float)
    if (infinite := np.isinf(values)).any():
        raise InputError(f"{place(first_true(infinite))} is infinite; correct it or leave it empty")
    return values


def is_numeric(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _parse_text(
    column: Column, table: Table, decimal: str | None, place: Callable[[int], str]
) -> pa.ChunkedArray:
    # A point among the first cells that cannot mark thousands settles it for a plain column.
    head = column.cells[:1000]
    plain = decimal == "." or (decimal is None and _shows_decimal_point(head))
    if decimal is None and not plain:
        plain = not pc.any(pc.match_substring(column.cells, ".")).as_py()
    if plain and (parsed := _cast(column.cells)) is not None:
        return parsed
    typed = column.text()
    text = pc.if_else(is_missing(typed), None, typed)
    if (parsed := _cast(text)) is not None and (plain or _all_exact(column, text)):
        return parsed
    lowered = pc.utf8_lower(text)
    if set(pc.unique(lowered[:1000]).to_pylist()) <= {*TRUTHS, None}:
        for word, digit in TRUTHS.items():
            text = pc.if_else(pc.equal(lowered, word), digit, text)
    text, factors = _without_annotations(text, table)
    text = _undressed(text)
    exact = np.zeros(len(text), bool) if column.exact is None else column.exact
    fits = {
        mark: np.asarray(pc.match_substring_regex(text, pattern).fill_null(True))
        for mark, pattern in _PATTERNS.items()
    }
    if (wrong := ~(fits["."] | fits[","] | exact)).any():
        row = first_true(wrong)
        refuse_unsaved(typed[row].as_py(), place(row))
        cell = typed[row].as_py()[:60]
        raise Refusal(
            f"{place(row)} has {cell!r}, which is not a finite number",
            "correct it or leave it empty",
            f"take it for a missing value with {option('na_values', cell)}",
        )
    only = {mark: fits[mark] & ~fits[other] & ~exact for mark, other in (".,", ",.")}
    mark = decimal or _decimal_mark(text, only, exact, table, place)
    other = "," if mark == "." else "."
    if only[other].any():
        row = first_true(only[other])
        raise Refusal(
            f"{place(row)} has {typed[row].as_py()!r}, but the column's decimal mark is {mark!r}",
            "correct the cell",
            decimal=f"give {option('decimal', other)}",
        )
    bare = pc.replace_substring_regex(text, f"[{other}'\u2019]|{_SPACE}", "")
    parsed = pc.if_else(exact, text, pc.replace_substring(bare, ",", ".")).cast(pa.float64())
    return parsed if factors is None else pc.multiply(parsed, factors)


def _without_annotations(text: Any, table: Table) -> tuple[Any, NDArray[np.float64] | None]:
    """Return cells without flags, K, M, B or <, and the factors that those stand for."""
    if not pc.any(pc.match_substring_regex(text, r"^<|[*†\])A-Za-z]$")).as_py():
        return text, None

    def marked(pattern: str, note: str) -> NDArray[np.bool_]:
        found = np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))
        if found.any():
            table.notes.append(note.format(listed([text[first_true(found)].as_py()])))
        return found

    if marked(_FLAGGED, "ignored the marks after numbers, as in {}").any():
        text = pc.replace_substring_regex(text, _FLAGGED, r"\1")
        text = pc.if_else(is_missing(text), None, text)
    factors = np.where(marked(r"^< ?\d", "took cells like {} for half their limit"), 0.5, 1.0)
    if marked(
        r"\d[KkMB]$", "took K, M and B, as in {}, for thousands, millions and billions"
    ).any():
        for letter, scale in _SCALES.items():
            factors[np.asarray(pc.ends_with(text, letter).fill_null(False))] *= scale
    return pc.replace_substring_regex(text, r"^< ?(\d)|(\d)[KkMB]$", r"\1\2"), factors


def _undressed(text: Any) -> Any:
    if not pc.any(pc.match_substring_regex(text, r"[^-\d.,]|-$")).as_py():
        return text
    for digit, wide in enumerate(_FULL_WIDTH if _has_full_width(text) else ""):
        text = pc.replace_substring(text, wide, "0123456789.,-"[digit])
    for pattern, replacement in _UNDRESS:
        text = pc.replace_substring_regex(text, pattern, replacement)
    # Accountants' formats show an empty amount as "$ -".
    return pc.if_else(pc.equal(text, "-"), None, text)


def _has_full_width(text: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, "[\uff10-\uff19]")).as_py())


def _cast(text: Any) -> Any:
    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _all_exact(column: Column, text: Any) -> bool:
    return column.exact is not None and bool((column.exact | np.asarray(text.is_null())).all())


def _shows_decimal_point(text: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, r"\.(\d\d?|\d{4,})$")).as_py())


def _decimal_mark(
    text: Any,
    only: dict[str, NDArray[np.bool_]],
    exact: NDArray[np.bool_],
    table: Table,
    place: Callable[[int], str],
) -> str:
    """The column's own evidence decides, then the other columns', then the delimiter's custom."""
    if only["."].any() or only[","].any():
        return "." if only["."].sum() >= only[","].sum() else ","
    marked = np.asarray(pc.match_substring_regex(text, "[.,]").fill_null(False)) & ~exact
    if not marked.any():
        return "."
    row = first_true(marked)
    example = text[row].as_py()
    seen = "." if "." in example else ","
    # 987 beside 1.234 suggests thousands, whatever the custom.
    hundreds = np.asarray(pc.match_substring_regex(text, r"^-?\d{3}$").fill_null(False))
    small = np.asarray(pc.match_substring_regex(text, r"^-?\d\d?[.,]").fill_null(False))
    grouped = hundreds.any() and small[marked].mean() > 0.5
    mark = _mark_elsewhere(table)
    if mark is None and table.delimiter == ";":
        mark = "," if seen == "," and not grouped else None
    elif mark is None and (not grouped if seen == "." else table.delimiter == ","):
        # Those who write dates with dots seldom group thousands with commas.
        mark = None if seen == "," and _has_dotted_dates(table) else "."
    if mark is None:
        raise InputError(
            f"{place(row)} has {example!r}, where {seen!r} could mark decimals or thousands; say "
            f"which mark is the decimal one with {option('decimal', '.')} or "
            f"{option('decimal', ',')}"
        )
    if "," in (seen, mark):
        meaning = "decimals" if seen == mark else "thousands"
        table.notes.append(f"took {seen!r} in {example} to mark {meaning}")
    return mark


def _has_dotted_dates(table: Table) -> bool:
    cells = (cell for column in table.columns[:50] for cell in column.sample[:1])
    return any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in cells)


def _mark_elsewhere(table: Table) -> str | None:
    marks = set()
    for column in table.columns[:50]:
        if column.is_text and column.exact is None:
            for cell in map(_bare, column.sample):
                fitting = [mark for mark in ".," if re.match(_PATTERNS[mark], cell)]
                # 01.2020 is a month, and says nothing.
                if len(fitting) == 1 and not re.fullmatch(r"\d\d?\.\d{4}|\d{4}\.\d\d", cell):
                    marks.update(fitting)
    return marks.pop() if len(marks) == 1 else None
