"""Which column is to be forecast, or which columns are the series of a wide table."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import Column
from tsbench.data.layouts.roles import holds_numbers, integers, is_constant, named, without
from tsbench.data.layouts.time_columns import restates_time
from tsbench.data.options import listed, option
from tsbench.errors import InputError

_FEWEST_TO_JUDGE, _LEAST_SERIAL = 12, 100_000
_FLAG_NAME = re.compile(r"(?i:^is[ _]|flag|holiday|promo|weekend|working|\?$)|^is[A-Z]")


def value_columns(free: Sequence[Column], long: bool, wide: bool) -> list[Column]:
    """Return the one column to forecast, or the series of a wide table."""
    if not free:
        raise InputError(f"no column is left to forecast; name one with {option('value')}")
    numeric = [c for c in free if holds_numbers(c) or (not long and _holds_quantities(c))]
    if amounts := [c for c in numeric if not (_is_label(c) or restates_time(c))]:
        free, numeric = without(free, without(numeric, amounts)), amounts
    if amounts := [] if wide else [column for column in numeric if not _only_labels(column)]:
        free, numeric = without(free, without(numeric, amounts)), amounts
    if wide and numeric:
        return numeric
    if amounts := [column for column in numeric if not _is_flag(column, long)]:
        free = [column for column in free if not _is_flag(column, long)]
        numeric = amounts
    if not long and are_codes(numeric):
        return numeric
    if stacked := _under_a_usual_name(numeric):
        return stacked
    sure = named(free, words.SURE_VALUE_NAMES) or _closing_price(numeric)
    if sure and len({words.plain(column.name) for column in sure[:2]}) == len(sure[:2]):
        return sure[:1]
    usual = named(free, words.VALUE_NAMES)
    if len(usual) == 1 and (usual[0] in numeric or _holds_quantities(usual[0]) or not numeric):
        return usual
    if len(numeric) > 1 and long:
        raise InputError(
            f"the columns {listed(column.name for column in numeric)} all hold numbers; name the "
            f"one to forecast with {option('value')}"
        )
    if not numeric and len(free) > 1:
        # Its bad cells are then named, which those of a yes/no column would not be.
        return [c for c in free if not _is_flag(c, long)][-1:] or [free[-1]]
    return numeric or [free[-1]]


def are_codes(columns: Sequence[Column]) -> bool:
    """Return whether series are called x, y and z, or by tickers among which Y is just one."""
    if not all(re.fullmatch(r"[a-z]|[A-Z]{1,4}", column.name) for column in columns):
        return False
    return len(columns) > 2 and all(len(c.name) == 1 for c in named(columns, words.VALUE_NAMES))


def _under_a_usual_name(columns: Sequence[Column]) -> list[Column]:
    """Return the columns of a stacked header that share the likeliest name, such as Close."""
    lines = [(column, set(map(words.plain, column.parts))) for column in columns if column.parts]
    groups = ([column for column, names in lines if name in names] for name in words.VALUE_NAMES)
    return next(filter(None, groups), [])


def _closing_price(columns: Sequence[Column]) -> list[Column]:
    is_quote = len(named(columns, words.QUOTE_NAMES)) > 1
    return named(columns, words.LAST_PRICE_NAMES) if is_quote else []


def _is_label(column: Column) -> bool:
    """Return whether numbers only count the rows, or say where all of them were measured."""
    if re.fullmatch(r"(?i).*[ _]id|stn|lat(itude)?|lon(gitude)?", column.name):
        return is_constant(column)
    name = re.fullmatch(r"(?i)column 1|unnamed: 0|index|row|(row )?id|no\.?|nr\.?|#", column.name)
    return name is not None and bool(integers(column))


def _only_labels(column: Column) -> bool:
    """Return whether the values are one long number throughout, or count the rows from 0 or 1."""
    numbers = integers(column)
    if len(column.cells) < _FEWEST_TO_JUDGE or not numbers:
        return False
    if words.plain(column.name) in words.VALUE_NAMES:
        return False
    if numbers[0] >= _LEAST_SERIAL:
        return is_constant(column)
    counted = map(str, range(numbers[0], numbers[0] + len(column.cells)))
    return (
        numbers[0] in (0, 1)
        and numbers[1:2] == [numbers[0] + 1]
        and column.text().to_pylist() == list(counted)
    )


def _is_flag(column: Column, long: bool) -> bool:
    """Return whether a column says yes or no. In a wide table, 0 and 1 may be a slow seller's."""
    cells = {cell.lower() for cell in column.sample}
    if cells and cells <= words.TRUTHS.keys():
        return True
    if not (cells and cells <= {"0", "1"}) or words.plain(column.name) in words.VALUE_NAMES:
        return False
    is_named_so = _FLAG_NAME.search(column.name) is not None
    return (long or is_named_so) and set(pc.unique(column.text()).to_pylist()) <= {"0", "1", ""}


def _holds_quantities(column: Column) -> bool:
    """Return whether cells are like "12 kg", which should be refused and not passed over."""
    found = [cell for cell in column.sample if re.fullmatch(r"-?\d[\d.,]* ?[^\W\d]+", cell)]
    return 2 * len(found) > len(column.sample)
