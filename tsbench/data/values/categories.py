"""Whether a column holds numbers, flags or categories, and the codes of categories."""

from __future__ import annotations

import hashlib
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data.formats.table import Column, as_text, distinct, is_missing, normalized, trimmed
from tsbench.data.values.numbers import looks_like_number
from tsbench.data.vocabulary import TRUTHS

Kind = Literal["number", "flag", "category"]  # a flag is 1 or blank

_MOST_EXAMPLES = 1000


def examples(column: Column) -> Column:
    """Return enough of a column's different cells, as text, to tell its kind."""
    different = pc.unique(column.cells[: 5 * _MOST_EXAMPLES])
    if len(different) < _MOST_EXAMPLES:
        different = pc.unique(column.cells)[:_MOST_EXAMPLES]
    text = trimmed(as_text(different))
    return Column(column.name, pa.chunked_array([text]), categorical=column.categorical)


def kind_of(examples: Column, is_static: bool) -> Kind:
    """Return what a regressor or a static column holds, judged by its `examples`."""
    text = pc.unique(examples.cells)
    filled = text.filter(pc.invert(is_missing(text))).to_pylist()
    truths = {TRUTHS.get(cell.lower(), cell.removesuffix(".0")) for cell in filled}
    if examples.categorical:
        return "category"
    if truths <= {"0", "1"} and not is_static:
        return "flag" if truths == {"1"} and len(filled) < len(text) else "number"
    numbers = sum(map(_is_number, filled))
    # A regressor with a few words among its numbers has bad cells, which are then refused.
    is_numeric = numbers == len(filled) if is_static else 2 * numbers > len(filled)
    return "number" if is_numeric else "category"


def _is_number(text: str) -> bool:
    is_code = text.isdigit() and text.startswith("0") and text != "0"  # 007 is not the number 7
    return looks_like_number(text) and not is_code


def is_word(label: str, is_static: bool = False) -> bool:
    """Return whether a label is neither blank nor a number. A regressor's yes or no is a number."""
    if not is_static and label.lower() in TRUTHS:
        return False
    return not (_is_number(label) or is_missing(pa.array([label]))[0].as_py())


def number_in(label: str | None) -> float:
    """Return the number that a label spells, or NaN."""
    text = label or ""
    try:
        return float(TRUTHS.get(text.lower(), text).replace(",", "."))
    except ValueError:
        return np.nan


def code_of(label: str) -> float:
    """Return a category's code. It depends on the label alone, and is 0 for a blank."""
    digest = hashlib.blake2b(label.encode(), digest_size=6).digest()
    return float(int.from_bytes(digest) + 1) if label else 0.0


def labels_of(column: Column) -> tuple[pa.Array, NDArray[np.int32]]:
    """Return a column's cells as labels, which may repeat, and each row's number among them."""
    different, numbers = distinct(column.cells)
    text = normalized(trimmed(as_text(different)), "NFC")
    # Spreadsheets are told to keep 007 as text by ="007".
    return pc.replace_substring_regex(text, '^="(.*)"$', r"\1"), numbers


def parse_categories(column: Column) -> tuple[NDArray[np.float64], dict[float, str]]:
    """Return each cell's code, and the label of each code. A blank is a category too."""
    found, numbers = labels_of(column)
    labels = found.to_pylist()
    codes = list(map(code_of, labels))
    return np.array(codes)[numbers], dict(sorted(zip(codes, labels, strict=True)))
