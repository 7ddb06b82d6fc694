"""A column of cells as times. The whole column decides how each cell is read."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data import vocabulary as words
from tsbench.data.calendars.calendar import (
    DAY,
    MINUTE,
    SECOND,
    Ints,
    day_of_month,
    first_day_of,
    month_of,
)
from tsbench.data.formats.table import Column, distinct, first_true, is_missing, trimmed
from tsbench.data.options import Options, listed, option
from tsbench.data.values.numbers import is_numeric
from tsbench.data.values.spellings import CLOCK, parse_clock, parse_date, parse_offset
from tsbench.errors import InputError

Place = Callable[[int], str]

YEARS = (1500, 2300)
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = 25569
_SERIALS = (15_000, 60_000)  # 1941 to 2064
_COUNTED = r"^(?:[A-Za-z]+[ _]?)(\d{1,9})$"  # d_1, V2, Week 3


@dataclass(frozen=True)
class Times:
    values: Ints  # steps, or microseconds since 1970, in UTC if there is a zone
    dated: bool = True
    timezone: str | None = None
    note: str = ""

    def take(self, rows: Any) -> Times:
        return replace(self, values=self.values[rows])


def joined(columns: Sequence[Column]) -> Column:
    """One time column from several: a date and a clock, or a year and its parts."""
    if len(columns) == 1:
        return columns[0]
    text = columns[0].text()
    if pa.types.is_timestamp(columns[0].cells.type):
        text = pc.utf8_slice_codeunits(text, 0, 10)
    for column in columns[1:]:
        name, part, between = words.plain(column.name), column.text(), " "
        if name in words.QUARTER_NAMES + words.WEEK_NAMES:
            part = pc.replace_substring_regex(part, r"^\D+", "")
            between = " Q" if name in words.QUARTER_NAMES else " W"
        elif name in words.CLOCK_NAMES:
            part = pc.replace_substring_regex(part, r"^(\d\d?)$", r"\1:00")
        text = pc.binary_join_element_wise(text, part, between)
    return Column(" + ".join(column.name for column in columns), text)


def parse_times(column: Column, options: Options, place: Place) -> Times:
    cells, kind = column.cells, column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        _require(cells.is_null(), cells, place)
        zone = getattr(kind, "tz", None)
        stamps = cells.cast(pa.timestamp("us", zone), safe=False)
        return Times(_integers(stamps), timezone=zone and (options.timezone or zone))
    if column.is_text and not cells.null_count:
        try:
            return Times(_integers(cells.cast(pa.timestamp("us"))))
        except pa.ArrowInvalid:
            pass
    elif not (column.is_text or is_numeric(kind) or pa.types.is_null(kind)):
        raise InputError(
            f"column {column.name!r} holds {kind}, not dates or integers; name the time column "
            f"with {option('time')}"
        )
    different, codes = distinct(cells)
    text = trimmed(different.cast(pa.string()))

    def first_place(number: int) -> str:
        return place(first_true(codes == number))

    _require(is_missing(text), text, first_place)
    if len(text) <= 12 and _are_months_in_turn(text.to_pylist()):
        return Times(codes + np.int64(1), dated=False, note="found no year for the months")
    if _matches(text, r"^\d{4}\.(0[1-9]|1[0-2]?)$").all() and _matches(text, r"\.0").any():
        # Months, of which October may have lost its zero as the number 2020.1.
        text = pc.utf8_rpad(pc.replace_substring(text, ".", ""), 6, "0")
    times = _from_numbers(text, column.name, first_place)
    return (times or _from_text(text, options, first_place)).take(codes)


def _are_months_in_turn(cells: list[str]) -> bool:
    months = np.array([words.MONTHS.get(words.unaccented(cell), 0) for cell in cells])
    return bool(months.all() and (np.diff(months) % 12 == 1).all())


def _integers(stamps: Any) -> Ints:
    return np.asarray(stamps.cast(pa.int64()))


def _require(
    wrong: Any, cells: Any, place: Place, why: str = "is not a date or an integer"
) -> None:
    if np.asarray(wrong).any():
        row = first_true(wrong)
        cell = cells[row].as_py()
        problem = f"has {str(cell)[:60]!r}, which {why}" if cell else "has no time"
        raise InputError(
            f"{place(row)} {problem}; correct or remove it, or name another column with "
            f"{option('time')}"
        )


def _matches(text: Any, pattern: str) -> Any:
    return np.asarray(pc.match_substring_regex(text, pattern))


def _from_numbers(text: pa.Array, name: str, place: Place) -> Times | None:
    """Numbers are steps unless they are plainly years, 202001, spreadsheet dates or Unix times."""
    if _matches(text, _COUNTED).all() and not parse_date(text[0].as_py()):
        prefixes = pc.unique(pc.replace_substring_regex(text, r"\d", ""))
        if len(prefixes) == 1:
            return Times(_integers(pc.replace_substring_regex(text, _COUNTED, r"\1")), dated=False)
    if _matches(text, r"^\d\d?\.\d{4}$").all():
        return None
    numeric = _matches(text, r"^-?\d+([.,]\d*)?([eE][-+]?\d\d?)?$")
    if not numeric.all():
        if numeric.mean() > 0.5:
            _require(~numeric, text, place, "is not a number like the column's other times")
        return None
    numbers = np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))
    whole = numbers == np.round(numbers)
    counts = words.plain(name) in words.STEP_NAMES
    if not counts and (times := _dates_in(numbers, whole.all(), text, place)):
        return times
    _require(~whole | (np.abs(numbers) > 2**53), text, place)
    return Times(numbers.astype(np.int64), dated=False)


def _dates_in(numbers: Any, whole: bool, text: pa.Array, place: Place) -> Times | None:
    def mostly(low: float, high: float) -> bool:
        inside = (low <= numbers) & (numbers <= high)
        # Steps that count up through the range are not dates; a few typos among dates are.
        nearby = ~inside & (numbers > low - 2) & (numbers < high + 2)
        if inside.mean() < 0.9 or nearby.any():
            return False
        _require(~inside, text, place, "is not a date like the column's other times")
        return True

    if mostly(*YEARS):
        months = np.round(12 * numbers)
        _require(np.abs(12 * numbers - months) > 0.07, text, place, "is not the start of a month")
        return Times(first_day_of(months.astype(np.int64) - 12 * 1970) * DAY)
    if mostly(*_SERIALS):
        seconds = np.round((numbers - _SPREADSHEET_EPOCH) * 86400).astype(np.int64)
        return Times(seconds * SECOND, note="took the times for spreadsheet dates")
    for scale in (100, 10_000):
        if whole and mostly(YEARS[0] * scale, YEARS[1] * scale):
            years, parts = (part.tolist() for part in np.divmod(numbers.astype(np.int64), scale))
            weekly = scale == 100 and np.mean(np.array(parts) > 12) > 0.2
            form = "{}W{}" if weekly else "{}{:02}" if scale == 100 else "{}{:04}"
            days = _days(list(map(form.format, years, parts)), "ymd")
            _require(np.isnan(days), text, place)
            return Times(days.astype(np.int64) * DAY)
    for per_second in (1, 10**3, 10**6, 10**9):
        if mostly(3e8 * per_second, 4e9 * per_second):
            values = np.round(numbers * (SECOND / per_second)).astype(np.int64)
            return Times(values, timezone="UTC", note="took the times for Unix times")
    return None


def _from_text(text: pa.Array, options: Options, place: Place) -> Times:
    parts = pc.extract_regex(pc.replace_substring_regex(text, "[\u00a0\u202f\\s]+", " "), CLOCK)
    dates, date_codes = distinct(pa.chunked_array([parts.field("date")]))
    days, note = _settle_order(
        dates.to_pylist(), options.dayfirst, lambda n: place(first_true(date_codes == n))
    )
    clocks = _each(parts.field("clock"), parse_clock)
    _require(np.isnan(days[date_codes] + clocks), text, place)
    wall = days.astype(np.int64)[date_codes] * DAY + clocks.astype(np.int64)
    has_offset = np.asarray(pc.not_equal(parts.field("offset"), ""))
    if not has_offset.any():
        return Times(wall, note=note)
    _require(~has_offset, text, place, "has no UTC offset, unlike other times in the column")
    offsets = _each(parts.field("offset"), parse_offset).astype(np.int64)
    utc = wall - offsets
    if options.timezone or (offsets == offsets[0]).all():
        return Times(utc, timezone=options.timezone or _zone_name(offsets[0]), note=note)
    # Offsets that change name no zone. Times that follow the local clock are read by it.
    follows_clock = len(np.unique(wall % DAY)) < len(np.unique(utc % DAY))
    if follows_clock and np.ptp(wall) > 2 * DAY and len(np.unique(wall)) == len(np.unique(utc)):
        return Times(wall, note=note)
    return Times(utc, timezone="UTC", note=note)


def _each(text: pa.Array, parse: Callable[[str], int | None]) -> Any:
    different, codes = distinct(pa.chunked_array([text]))
    return np.array([parse(cell) for cell in different.to_pylist()], dtype=float)[codes]


def _zone_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _days(dates: list[str], order: str) -> Any:
    parsed = [parse_date(text, order) for text in dates]
    if not any(re.search(r"\d{4}", text) for text in dates):
        parsed = _in_one_run(parsed)
    return np.array([day and day.toordinal() - _EPOCH for day in parsed], dtype=float)


def _in_one_run(days: list[date | None]) -> list[date | None]:
    """Two-digit years that straddle the century's pivot belong together, in the past."""
    years = {day.year for day in days if day}
    if not {1946, 2045} <= years or len(years) == 100:
        return days
    first = next(year for year in range(2045, 1945, -1) if year not in years) + 1
    return [day.replace(day.year - 100) if day and day.year >= first else day for day in days]


def _settle_order(dates: list[str], dayfirst: bool | None, place: Place) -> tuple[Any, str]:
    """Day and month are settled by which reading is possible, then by which is regular."""
    unclear = [text for text in dates if re.search(r"(?<!\d)\d\d?[-/. ]+\d\d?[-/. ]+\d\d", text)]
    if not unclear:
        return _days(dates, "dmy"), ""
    if dayfirst is not None:
        return _days(dates, "dmy" if dayfirst else "mdy"), ""
    readings = {order: _days(dates, order) for order in ("dmy", "mdy")}
    if not any(re.search(r"\d{4}", text) for text in unclear):
        readings["ymd"] = _days(dates, "ymd")
    fewest = min(np.isnan(days).sum() for days in readings.values())
    if fewest:
        _refuse_mixed_orders(readings, dates, place)
        return next(days for days in readings.values() if np.isnan(days).sum() == fewest), ""
    scores = {o: _regularity(days) for o, days in readings.items() if not np.isnan(days).any()}
    best = max(scores.values())
    close = [o for o, score in scores.items() if score > (0.9 if best == 1 else 0.5) * best]
    rivals = close[:2] == ["dmy", "mdy"] and (readings["dmy"] != readings["mdy"]).any()
    # Nobody writes the month first with dots.
    if rivals and "." not in unclear[0]:
        row = first_true(readings["dmy"] != readings["mdy"])
        raise InputError(
            f"{place(row)}: dates like {listed(dates[row : row + 2])} could have the day or the "
            f"month first; give {option('dayfirst', True)} or {option('dayfirst', False)}"
        )
    leader = {"d": "day", "m": "month", "y": "year"}[close[0][0]]
    return readings[close[0]], f"took dates to have the {leader} first" if len(scores) > 1 else ""


def _refuse_mixed_orders(readings: dict[str, Any], dates: list[str], place: Place) -> None:
    not_dmy, not_mdy = np.isnan(readings["dmy"]), np.isnan(readings["mdy"])
    if (not_mdy & ~not_dmy).any() and (not_dmy & ~not_mdy).any():
        one, other = first_true(not_mdy & ~not_dmy), first_true(not_dmy & ~not_mdy)
        raise InputError(
            f"{place(one)} has the day first ({dates[one]!r}) and {place(other)} the month first "
            f"({dates[other]!r}); write all dates one way"
        )


def _regularity(days: Any) -> float:
    """The share of its grid that a reading fills."""
    ticks = np.unique(days.astype(np.int64))
    if len(ticks) < 2:
        return 1.0
    if np.diff(ticks).min() >= 26 and np.ptp(np.minimum(day_of_month(ticks), 28)) <= 4:
        ticks = month_of(ticks)
    return float((len(ticks) - 1) * np.gcd.reduce(np.diff(ticks)) / np.ptp(ticks))
