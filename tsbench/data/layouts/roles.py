"""Which column is the time, which the id and which the value: by option, name, then content."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import Column, Table, distinct
from tsbench.data.options import Options, listed, option
from tsbench.data.values.numbers import is_numeric, looks_like_number
from tsbench.data.values.spellings import looks_like_date
from tsbench.data.values.times import YEARS
from tsbench.errors import InputError


def named(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    """The columns with one of these names, the likeliest first."""
    ranks = {name: rank for rank, name in enumerate(names)}
    found = [column for column in columns if words.plain(column.name) in ranks]
    return sorted(found, key=lambda column: ranks[words.plain(column.name)])


def without(columns: Sequence[Column], *taken: Sequence[Column]) -> list[Column]:
    gone = {column for group in taken for column in group}
    return [column for column in columns if column not in gone]


def holds_dates(column: Column) -> bool:
    if not column.is_text:
        return pa.types.is_timestamp(column.cells.type) or pa.types.is_date(column.cells.type)
    return 2 * sum(map(looks_like_date, column.sample)) > len(column.sample)


def holds_numbers(column: Column) -> bool:
    """A column with many bad cells still counts, so that they are named and not ignored."""
    if not column.is_text:
        return is_numeric(column.cells.type)
    return 3 * sum(map(looks_like_number, column.sample)) >= len(column.sample) > 0


def _integers(column: Column) -> list[int]:
    whole = [cell for cell in column.sample if re.fullmatch(r"-?\d{1,18}(\.0*)?", cell)]
    return [int(float(cell)) for cell in whole] if len(whole) == len(column.sample) else []


def _counts_up(column: Column) -> bool:
    numbers = _integers(column)
    if len(numbers) < 3 or not holds_numbers(column):
        return False
    head = pd.to_numeric(column.text()[:50].to_pandas(), errors="coerce")
    # The count may start again with each series.
    follows = (np.diff(head) == 1) | ((head[1:] == numbers[0]) & (head[:-1].to_numpy() > 3))
    return bool(follows.all()) and numbers[0] in (0, 1)


def _holds_numbered_dates(column: Column) -> bool:
    """Years, 202001 or 20200131, mostly rising or falling by a steady step."""
    numbers = np.array(_integers(column))
    if len(numbers) < 3 or numbers.min() < YEARS[0]:
        return False
    years = numbers // 10 ** (len(str(numbers[0])) - 4)
    head = pd.to_numeric(column.text()[:500].to_pandas(), errors="coerce").dropna()
    steps = np.diff(np.unique(head))
    steady = len(steps) > 1 and float(np.isin(steps, (1, 7, 100)).mean()) > 0.6
    return (
        len(str(numbers[0])) in (4, 6, 8) and steady and 1700 <= years.min() <= years.max() < 2100
    )


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """The time column, or the columns that make it up together; empty if there is none."""
    usual = named(columns, words.TIME_NAMES)
    if usual and words.plain(usual[0].name) == "ds":
        return usual[:1]
    dates = next((c for c in [*usual, *columns[:20], *columns[-2:]] if holds_dates(c)), None)
    if dates:
        return [dates, *_clock(without(columns, [dates]), dates)]
    year = named(columns, words.YEAR_NAMES)[:1]
    if year and (month := named(columns, words.MONTH_NAMES)[:1]):
        day = named(columns, words.DAY_NAMES)[:1]
        return year + month + day + (named(columns, words.CLOCK_NAMES)[:1] if day else [])
    if year:
        return year + named(columns, words.WEEK_NAMES + words.QUARTER_NAMES)[:1]
    if len(columns) == 1:
        return []
    # "data" is a date in some languages and a value in others.
    usual = [c for c in usual if words.plain(c.name) != "data" or not holds_numbers(c)]
    found = usual or [column for column in columns[:3] if _holds_numbered_dates(column)]
    if found:
        return found[:1]
    dated = [c for c in columns[:20] if re.search("date|time|year|month|week", c.name.lower())]
    return [c for c in dated if _integers(c)][:1] or [c for c in columns[:2] if _counts_up(c)][:1]


def _clock(columns: Sequence[Column], dates: Column) -> list[Column]:
    if any(re.search(r"(?<![-+\d])(?!00:00)\d\d?:\d\d", cell[:16]) for cell in dates.sample):
        return []
    for column in named(columns, words.CLOCK_NAMES):
        hours = words.plain(column.name) in ("hour", "hr")
        pattern = r"(?i)\d\d?:\d\d[\d:.]*( ?[ap]m)?" + (r"|\d\d?" if hours else "")
        if column.sample and all(re.fullmatch(pattern, cell) for cell in column.sample):
            return [column]
    return []


@dataclass(frozen=True)
class Roles:
    id: list[Column]
    time: list[Column]
    value: list[Column]  # several in a wide table
    known: list[Column]
    observed: list[Column]
    static: list[Column]  # which may be parts of the id too

    @classmethod
    def given(cls, table: Table, options: Options) -> Roles:
        roles = ("id", "time", "value", "known", "observed", "static")
        return cls(
            *([table.named(name, role) for name in getattr(options, role)] for role in roles)
        )

    def others(self, table: Table) -> list[Column]:
        return without(table.columns, *vars(self).values())

    def in_words(self) -> str:
        return "; ".join(
            f"{role} {listed((column.name for column in columns), 4)}"
            for role, columns in vars(self).items()
            if columns
        )


def id_columns(free: Sequence[Column], times: np.ndarray | None, aggregates: bool) -> list[Column]:
    """The fewest likely columns that leave each time once in a series."""
    usual = named(free, words.ID_NAMES)
    if sure := named(free, words.SERIES_NAMES):
        return sure[:1]
    usual += [c for c in without(free, usual) if re.search(r"(?i:[ _]id)$|[a-z]I[dD]$", c.name)]
    texts = [
        c for c in without(free, usual) if c.sample and not (holds_numbers(c) or holds_dates(c))
    ]
    if not usual and not texts and len(free) < 2:
        return []
    rows = len(free[0].cells)
    keys = np.zeros(rows, np.int64) if times is None else pd.factorize(times)[0]
    if times is None:
        return [c for c in usual + texts if 2 * len(distinct(c.cells)[0]) <= rows][:1]
    count = keys.max() + 1
    if count == rows:
        if len(free) > 2 and (_are_codes(free) or not named(free, words.VALUE_NAMES)):
            # In a wide table, numbers under a name like "KEY" are one more series.
            usual = [column for column in usual if not holds_numbers(column)]
        lasting = [c for c in usual if 2 * len(distinct(c.cells)[0]) <= rows and _divides(c, times)]
        return lasting[:1] or [c for c in texts if is_constant(c)][:1]
    first = [c for c in without(free[:3], usual, texts) if _integers(c)]
    numeric = sum(map(holds_numbers, without(free, usual)))
    codes = without(first, named(first, words.VALUE_NAMES))[: numeric - 1]
    return sorted(_telling_apart(usual, texts + codes, keys, aggregates), key=free.index)


def is_constant(column: Column) -> bool:
    return len(set(column.sample)) <= 1 and len(distinct(column.cells)[0]) == 1


def _divides(column: Column, times: np.ndarray) -> bool:
    """Whether a column names series that share no time, not a label along one even series."""
    labels, codes = distinct(column.cells)
    gaps = np.diff(np.sort(times))
    if gaps.max() > 1.2 * gaps.min():
        return True
    return int(np.count_nonzero(np.diff(codes[np.argsort(times)]))) < len(labels)


def _telling_apart(
    usual: list[Column], others: list[Column], keys: np.ndarray, aggregates: bool
) -> list[Column]:
    rows, count = len(keys), keys.max() + 1
    chosen: list[Column] = []
    for column in usual + others:
        # A few repeated times are a fault to report, not a sign of more series.
        if count == rows or (column not in usual and count > 0.8 * rows):
            break
        if aggregates and chosen and column not in usual:
            break
        labels, codes = distinct(column.cells)
        if 2 * len(labels) > rows and len(labels) > 2:
            continue
        combined = keys * len(labels) + codes
        if (finer := _count_different(combined)) == count and (chosen or column not in usual):
            continue
        if column not in usual and (aggregates or holds_numbers(column)) and finer < 0.9 * rows:
            continue
        if finer > count and chosen and is_constant(chosen[0]):
            chosen = []
        chosen.append(column)
        count = finer
        if count < rows:
            keys = pd.factorize(combined)[0]
    return chosen


def _count_different(keys: np.ndarray) -> int:
    if keys.max() > 20 * len(keys):
        return len(pd.unique(keys))
    seen = np.zeros(keys.max() + 1, bool)
    seen[keys] = True
    return int(np.count_nonzero(seen))


def value_columns(free: Sequence[Column], long: bool, wide: bool) -> list[Column]:
    """The one column to forecast, or the series of a wide table."""
    numeric = [c for c in free if holds_numbers(c) or (not long and _holds_quantities(c))]
    numeric = [c for c in numeric if not _numbers_rows(c)] or numeric
    usual = named(free, words.VALUE_NAMES)
    sure = named(free, words.SURE_VALUE_NAMES)
    if wide and numeric:
        return numeric
    alike = len({words.plain(column.name) for column in sure[:2]}) < len(sure[:2])
    if not long and _are_codes(numeric):
        return numeric
    if sure and not alike:
        return sure[:1]
    if len(usual) == 1 and (usual[0] in numeric or _holds_quantities(usual[0]) or not numeric):
        return usual
    if len(numeric) > 1 and long:
        raise InputError(
            f"the columns {listed(column.name for column in numeric)} all hold numbers; name the "
            f"one to forecast with {option('value')}"
        )
    if not free:
        raise InputError(f"no column is left to forecast; name one with {option('value')}")
    return numeric or [free[-1]]


def _numbers_rows(column: Column) -> bool:
    unnamed = re.fullmatch(r"(?i)column 1|unnamed: 0|index|row|id|no\.?|nr\.?|#", column.name)
    return unnamed is not None and bool(_integers(column))


def _holds_quantities(column: Column) -> bool:
    """Cells like "12 kg", which should be refused and not passed over."""
    found = [cell for cell in column.sample if re.fullmatch(r"-?\d[\d.,]* ?[^\W\d]+", cell)]
    return 2 * len(found) > len(column.sample)


def _are_codes(columns: Sequence[Column]) -> bool:
    """Series called x, y and z, or by tickers among which Y is just one."""
    codes = all(re.fullmatch(r"[a-z]|[A-Z]{1,4}", column.name) for column in columns)
    usual = named(columns, words.VALUE_NAMES)
    return len(columns) > 2 and codes and all(len(column.name) == 1 for column in usual)
