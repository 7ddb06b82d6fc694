"""Times that are spread over several columns, and periods of several lengths in one."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import Column, distinct, trimmed

_PERIODS = {
    "monthly": r"\d{4}[-/ ]?(M ?(0?\d|1[0-2])|[^\W\d]{3,9})|[^\W\d]{3,9}[- ]\d{4}|\d{4}-\d\d",
    "quarterly": r"\d{4}[- ]?Q0?[1-4]|Q[1-4][- ]\d{4}",
    "yearly": r"\d{4}( ?M13| annual| total| year)?",
}


def joined(columns: Sequence[Column]) -> Column:
    """Return one time column from several: a date and a clock, or a year and its parts."""
    if len(columns) == 1:
        return columns[0]
    text, is_after_year = columns[0].text(), words.part_named(columns[0].name) == "year"
    if pa.types.is_timestamp(columns[0].cells.type):
        text = pc.utf8_slice_codeunits(text, 0, 10)
    elif is_after_year:
        text = pc.replace_substring_regex(text, r"(?i)^(?:FY ?)?(\d{4})(?:[-/]\d+|\.0*)?$", r"\1")
        text = pc.replace_substring_regex(text, r"(?i)^FY ?(\d\d)$", r"20\1")
    if pc.all(pc.match_substring_regex(text[:1000], r"^(\d{4})?$")).as_py():
        # Printed tables give each year only beside its first month.
        text = pc.fill_null_forward(pc.if_else(pc.equal(text, ""), None, text)).fill_null("")
    for column in columns[1:]:
        part, cells, between = words.part_named(column.name), column.text(), " "
        if set(column.sample) <= words.MIDDLE_MONTHS.keys() and len(set(column.sample)) > 4:
            cells = pc.add(pc.index_in(cells, pa.array(list(words.MIDDLE_MONTHS))), 1)
            cells = cells.cast(pa.string()).fill_null("?")
        elif part in ("quarter", "week"):
            cells = pc.replace_substring_regex(cells, r"^\D*(\d\d?)\D*$", r"\1")
            between = " Q" if part == "quarter" else " W"
        elif part == "day of year" or (part == "day" and is_after_year and column is columns[1]):
            cells = pc.utf8_lpad(cells, 3, "0")
        elif part in ("hour", "clock"):
            cells = pc.replace_substring_regex(
                cells, r"^\D{0,5}(\d\d?)( ?\p{Pd} ?\d\d)?$", r"\1:00"
            )
        elif part == "minute":
            text = pc.replace_substring_regex(text, ":00$", "")
            cells, between = pc.utf8_lpad(cells, 2, "0"), ":"
        text = pc.binary_join_element_wise(text, cells, between)
    names = tuple(column.name for column in columns)
    return Column(" + ".join(names), text, parts=names)


def numbered_periods(text: pa.Array, column: Column) -> tuple[NDArray[np.int64], ...] | None:
    """Return years and numbers, if these are a year and a period whose length has no name."""
    if len(column.parts) != 2 or words.part_named(column.parts[1]) not in ("period", None):
        return None
    found = pc.extract_regex(text, r"(?i)^(?P<year>\d{4}) (?:p|period)? ?(?P<number>\d{1,3})$")
    if found.null_count:
        return None
    return tuple(np.asarray(field.cast(pa.int64())) for field in found.flatten())


def period_lengths(column: Column) -> dict[str, NDArray[np.intp]]:
    """Return the rows of each frequency, finest first, if a column mixes years with their parts."""
    if not (column.is_text and column.sample and all(map(_length, column.sample))):
        return {}
    different, codes = distinct(column.cells)
    lengths = np.array([_length(cell) for cell in trimmed(different).to_pylist()])
    if (lengths == "").any() or len(set(lengths)) == 1:
        return {}
    return {name: np.flatnonzero((lengths == name)[codes]) for name in _PERIODS if name in lengths}


def _length(cell: str) -> str:
    found = (name for name in reversed(_PERIODS) if re.fullmatch(_PERIODS[name], cell, re.I))
    return next(found, "")
