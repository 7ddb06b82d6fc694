"""Which column holds the time, or which columns make it up: by name, then by content."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tsbench.data import vocabulary as words
from tsbench.data.formats.table import Column, distinct
from tsbench.data.layouts.roles import (
    holds,
    holds_dates,
    holds_numbers,
    integers,
    is_constant,
    named,
)
from tsbench.data.options import listed
from tsbench.data.values.numbered_times import are_stamps

YEAR = r"(?i)(FY ?)?(1[5-9]|2[0-2])\d\d(\.0*|[-/]\d\d(\d\d)?)?|FY ?\d\d"

_JUDGED_ROWS = 2000
_CLOCK = r"(?i)\d\d?:\d\d[\d:.]*( ?[ap]m)?( ?[-\u2013] ?\d\d?:\d\d.*)?|\d\d? ?[ap]m"
_HOURS = r"[012]\d ?[-\u2013] ?[012]\d"
_UP_TO = {"month": 13, "period": 53, "quarter": 4, "week": 53, "day": 366, "day of year": 366}
_UP_TO |= {"hour": 24, "minute": 59, "weekday": 7}
_LIKE_A_TIME = (
    r".*(\d:\d\d|\d[-/.]\d\d?[-/.]\d|(?<!\d)(19|20)\d\d([01]\d[0-3]\d)?(?!\d)).*|\d\d?[-/ ]\w{2,9}"
)


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """Return the time column, or the columns that make it up together, or none."""
    usual = named(columns, words.TIME_NAMES)
    if usual and words.plain(usual[0].name) == "ds":
        return usual[:1]
    near = [*columns[:20], *columns[20:][-2:]]
    parts = {part_of_time(column): column for column in reversed([*usual, *near])}
    dates = next((column for column in [*usual, *near] if holds_dates(column)), None)
    if dates and dates is not parts.get("year"):
        return [dates, *_clock(parts, dates)]
    if found := _year_and_parts(parts, near):
        return found
    if dates or len(columns) == 1:
        return [dates] if dates else []
    # "data" is a date in some languages and a value in others.
    usual = [c for c in usual if words.plain(c.name) != "data" or not holds_numbers(c)]
    dated = [c for c in near if re.search("date|time|year|month|week", c.name.lower())]
    # Beside real dates, "T" is a temperature.
    days = [c for c in columns[:3] if holds(c, r"\d{8}") and _holds_numbered_dates(c)]
    found = (
        named(usual, words.DATE_NAMES)
        or days
        or usual
        or [column for column in columns[:3] if _holds_numbered_dates(column)]
        or [column for column in near if _holds_stamps(column)]
        or [column for column in dated if integers(column)]
        or [column for column in columns[:2] if _counts_up(column)]
    )
    return found[:1] + (_clock(parts, found[0]) if found and holds(found[0], r"\d{8}") else [])


def part_of_time(column: Column) -> str | None:
    """Return which part of a time a column holds, such as "month", if name and cells agree."""
    part, cells = words.part_named(column.name), column.sample
    if not cells:  # a schema has only names
        return part if not len(column.cells) else None
    if all(words.month_number(cell) for cell in cells):
        return "month"
    if len(set(cells)) > 4 and set(cells) <= words.MIDDLE_MONTHS.keys():
        return "month"
    if holds(
        column, r"(?i)q(tr|uarter)? ?[1-4]|[1-4](\.|st|nd|rd|th)? ?(q|quarter|quartal|trimestre)"
    ):
        return "quarter"
    if holds(column, _CLOCK) or (part in ("hour", "clock") and holds(column, _HOURS)):
        return "clock"
    if part == "year":
        return part if holds(column, YEAR) else None
    if part in _UP_TO and holds(column, r"[^\W\d]{0,7}[ .]{0,2}\d{1,3}(\.0*)?"):
        highest = max(int(re.findall(r"\d+", cell)[0]) for cell in cells)
        return part if highest <= _UP_TO[part] else None
    return None


def restates_time(column: Column) -> bool:
    """Return whether a column of numbers is a time or a part of one, and so no amount."""
    # MO and HR may as well be Missouri and Croatia.
    return (len(column.name) > 2 and part_of_time(column) is not None) or _holds_stamps(column)


def unread_times_warning(columns: Sequence[Column]) -> str | None:
    """Return a warning, for a table with no time column, if some column looks like one."""
    for column in columns[:20]:
        is_varied = 2 * len(set(column.sample)) > len(column.sample)
        if is_varied and not holds_numbers(column) and holds(column, _LIKE_A_TIME):
            return (
                f"The column {listed([column.name])} looks like times, but "
                f"{listed(column.sample[:1])} cannot be read as one, so the rows are taken in "
                "order, with no season. Write the times like 2024-01-31 13:00."
            )
    return None


def _year_and_parts(parts: dict[str | None, Column], columns: Sequence[Column]) -> list[Column]:
    usual = named(columns, words.YEAR_NAMES)
    year = parts.get("year") or next(iter(usual or _unnamed_years(columns)), None)
    if year is None:
        return []
    following = list(columns[columns.index(year) + 1 :][:2]) if year in columns else []
    numbered = [
        column
        for column in following[:1]
        if holds(column, r"0?[1-9]|1[0-2]") and (column.is_unnamed or _is_month(following, year))
    ]
    month = parts.get("month") or next(iter(named(columns, words.MONTH_NAMES) + numbered), None)
    days = [c for c in following[1:] if following[0] is month and _turns(c, month, 28)]
    if month and (day := parts.get("day") or next(iter(days), None)):
        return [year, month, day, *_clock(parts, year)]
    if day := parts.get("day of year") or (None if "week" in parts else parts.get("day")):
        return [year, day, *_clock(parts, year)]
    # Beside weeks, a month or a quarter only groups them.
    period = parts["period"] if "period" in parts and not is_constant(parts["period"]) else None
    finer = parts.get("week") or month or period or parts.get("quarter")
    return [year, finer] if finer else usual[:1]


def _is_month(following: Sequence[Column], year: Column) -> bool:
    """A column that never changes is a month only if days follow it."""
    month, *days = following
    has_days = any(_turns(day, month, 28) and not is_constant(day) for day in days)
    return _turns(month, year, 12) and (has_days or np.ptp(_head(month, _JUDGED_ROWS)) == 11)


def _turns(column: Column, coarser: Column, least_top: int) -> bool:
    """Return whether a column counts on by one, and starts again just when the `coarser` moves on.

    That makes it a month or a day, whatever it is called. It counts to `least_top` or beyond.
    """
    if words.part_named(column.name) or not holds(column, r"[0-3]?\d"):
        return False
    values, outer = _head(column, _JUDGED_ROWS), _head(coarser, _JUDGED_ROWS)
    steps, has_moved = np.diff(values), np.diff(outer) != 0
    wraps = has_moved & (values[1:] == 1) & (values[:-1] >= least_top)
    is_in_turn = wraps | (~has_moved & np.isin(steps, (0, 1)))
    is_in_range = 1 <= values.min() <= values.max() <= (31 if least_top > 12 else 12)
    return bool(is_in_range and len(steps) and is_in_turn.mean() > 0.95)


def _unnamed_years(columns: Sequence[Column]) -> list[Column]:
    years = [column for column in columns[:3] if holds(column, YEAR)]
    return [c for c in years if c.is_unnamed or len(set(c.sample)) < len(c.sample)]


def _clock(parts: dict[str | None, Column], dates: Column) -> list[Column]:
    if any(re.search(r"(?<![-+\d])(?!00:00)\d\d?:\d\d", cell[:16]) for cell in dates.sample):
        return []
    if (clock := parts.get("clock")) and clock is not dates:
        # Under another name, such as "sunrise", only round times within a day are the rows' own.
        is_named = clock.is_unnamed or words.part_named(clock.name) in ("hour", "clock", "period")
        is_round = holds(clock, r"\d+:\d[05]\b.*") and len(set(clock.sample[:3])) > 1
        if is_named or (is_round and len(set(dates.sample[:3])) < 3):
            return [clock]
    if "hour" not in parts or len(distinct(dates.cells)[0]) == len(dates.cells):
        return []
    return [parts[part] for part in ("hour", "minute") if part in parts]


def _head(column: Column, size: int) -> np.ndarray:
    text = Column("", column.cells[:size]).text()
    return pd.to_numeric(text.to_pandas(), errors="coerce").to_numpy(float)


def _holds_stamps(column: Column) -> bool:
    return holds(column, r"\d{9,19}(\.\d*)?|\d{4}\.\d+") and are_stamps(_head(column, 500))


def _counts_up(column: Column) -> bool:
    numbers = integers(column)
    if len(numbers) < 3 or numbers[0] not in (0, 1):
        return False
    head = _head(column, 50)
    # The count may start again with each series.
    return bool(((np.diff(head) == 1) | ((head[1:] == numbers[0]) & (head[:-1] > 3))).all())


def _holds_numbered_dates(column: Column) -> bool:
    """Return whether a column has years, 202001 or 20200131, mostly a steady step apart."""
    if len(column.sample) < 3 or not holds(column, r"(1[7-9]|20)\d\d(\d\d){0,2}(\.0*)?"):
        return False
    steps = np.diff(pd.Series(np.unique(_head(column, 500))).dropna())
    return len(steps) > 1 and float(np.isin(steps, (1, 7, 100)).mean()) > 0.6
