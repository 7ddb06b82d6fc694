"""A column of cells as times. The whole column decides how each cell is read."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data import vocabulary as words
from tsbench.data.calendars.calendar import DAY, MINUTE, Ints, day_of_month, month_of
from tsbench.data.formats.table import (
    Column,
    as_text,
    distinct,
    first_true,
    is_missing,
    refuse_unsaved,
    trimmed,
)
from tsbench.data.options import Options, Refusal, listed, option
from tsbench.data.values.joined_times import numbered_periods
from tsbench.data.values.numbered_times import dates_in
from tsbench.data.values.numbers import is_numeric
from tsbench.data.values.spellings import (
    CLOCK,
    RESPELLINGS,
    days_of,
    parse_clock,
    parse_date,
    parse_offset,
)
from tsbench.errors import InputError

Place = Callable[[int], str]

_COUNTED = r"^(?:[A-Za-z]+[ _]?)(\d{1,9})$"  # d_1, V2, Week 3
_UTC = r"(?i)(etc/)?(utc|uct|gmt|zulu|universal|z)?([-+]?0+(:00)?)?"
_NO_TIME = "is not a date or an integer"
_YEARS_1_TO_9999 = (-719_162 * DAY, 2_932_896 * DAY)


@dataclass(frozen=True)
class Times:
    values: Ints  # steps, or microseconds since 1970, in UTC if there is a zone
    dated: bool = True
    timezone: str | None = None
    note: str = ""
    period: int | None = None  # of steps that are numbered within their years

    def take(self, rows: Any) -> Times:
        return replace(self, values=self.values[rows])


def parse_times(column: Column, options: Options, place: Place) -> Times:
    """Return a column's times. `place` names a row's cell for a message."""
    cells, kind = column.cells, column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        _require(cells.is_null(), cells, place)
        values = _integers(cells.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False))
        if (
            len(values)
            and not _YEARS_1_TO_9999[0] <= values.min() <= values.max() <= _YEARS_1_TO_9999[1]
        ):
            raise InputError(f"column {column.name!r} has a time outside the years 1 to 9999")
        return Times(values, timezone=zone_of(kind, options))
    if column.is_text and not cells.null_count:
        try:
            cells[:1].cast(pa.timestamp("us"))  # Arrow is slow to fail on many cells
            return Times(_integers(cells.cast(pa.timestamp("us"))))
        except pa.ArrowInvalid:
            pass
    elif not (column.is_text or is_numeric(kind) or pa.types.is_null(kind)):
        raise Refusal(
            f"column {column.name!r} holds {kind}, not dates or integers",
            time=f"name the time column with {option('time')}",
        )
    different, codes = distinct(cells)
    text = trimmed(as_text(different))

    def first_place(number: int) -> str:
        return place(first_true(codes == number))

    _require(is_missing(text), text, first_place)
    return _from_cells(text, column, options, first_place).take(codes)


def zone_of(kind: pa.DataType, options: Options) -> str | None:
    """Return the zone that timestamps of this type are read in. UTC has one name."""
    zone = getattr(kind, "tz", None)
    return zone and (options.timezone or ("UTC" if re.fullmatch(_UTC, zone) else zone))


def _from_cells(text: pa.Array, column: Column, options: Options, place: Place) -> Times:
    """Return the times of a column's different cells, which are in order of appearance."""
    if len(text) <= 12 and _are_months_in_turn(text.to_pylist()):
        return Times(np.arange(1, len(text) + 1), False, note="found no year for the months")
    if periods := numbered_periods(text, column):
        return _from_periods(periods[0], periods[1], text, place)
    if _matches(text, r"^\d{4}\.(0[1-9]|1[0-2]?)$").all() and _matches(text, r"\.0").any():
        # Months, of which October may have lost its zero as the number 2020.1.
        text = pc.utf8_rpad(pc.replace_substring(text, ".", ""), 6, "0")
    if _matches(text, r"^\d\d?[-/]\d\d?$").all():
        raise InputError(
            f"{place(0)} has {text[0].as_py()!r}, and no time in the column has a year of four "
            "digits; write the years in full, like 2001-01, even if they only count from 1"
        )
    times = _from_numbers(text, column.name, place) or _from_text(text, options, place)
    if column.parts and times.dated:
        _refuse_fiscal_years(times.values, text, place)
    return times


def _are_months_in_turn(cells: list[str]) -> bool:
    months = np.array(list(map(words.month_number, cells)))
    return bool(months.all() and (np.diff(months) % 12 == 1).all())


def _from_periods(years: Ints, numbers: Ints, text: pa.Array, place: Place) -> Times:
    """Return the times of periods numbered within years. The highest tells their length."""
    _require(numbers == 0, text, place, "is no period: they count from 1")
    most = int(numbers.max())
    if most in (13, 26):  # of whole weeks, from a day that is not known
        note = f"took a year to have {most} periods"
        return Times(most * years + numbers - 1, False, note=note, period=most)
    name, form = "months", "{}M{}"
    if most > 12:
        name, form = ("days", "{}-{:03}") if most > 53 else ("weeks", "{}W{}")
    elif most in (2, 4) and np.ptp(years):
        name, form = ("halves", "{}H{}") if most == 2 else ("quarters", "{}Q{}")
    days = days_of(list(map(form.format, years.tolist(), numbers.tolist())), "ymd")
    _require(np.isnan(days), text, place)
    return Times(days.astype(np.int64) * DAY, note=f"took the periods for {name}, from January")


def _refuse_fiscal_years(times: Ints, text: pa.Array, place: Place) -> None:
    """Refuse months that run on past December within one year, which would put them out of turn."""
    steps = np.diff(month_of(times // DAY))
    steps = steps if (steps == 1).sum() >= (steps == -1).sum() else -steps
    if (steps == -11).any() and (steps == 13).any() and np.isin(steps, (1, -11, 13)).mean() > 0.8:
        row = first_true(steps == -11)
        raise InputError(
            f"{place(row + 1)} has {text[row + 1].as_py()!r} after {text[row].as_py()!r}, so the "
            "years seem to be fiscal ones; give each month its calendar year, or number the "
            "months from the start of the fiscal year"
        )


def _integers(stamps: Any) -> Ints:
    return np.asarray(stamps.cast(pa.int64()))


def _require(wrong: Any, cells: Any, place: Place, why: str = _NO_TIME) -> None:
    if np.asarray(wrong).any():
        row = first_true(wrong)
        cell = cells[row].as_py()
        refuse_unsaved(cell, place(row))
        problem = f"has {str(cell)[:60]!r}, which {why}" if cell else "has no time"
        raise Refusal(
            f"{place(row)} {problem}",
            "correct or remove it",
            skip=f"leave the row out with {option('skip')}",
            time=f"name another column with {option('time')}",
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
    _require(np.isinf(numbers), text, place)
    if words.plain(name) not in words.STEP_NAMES and (
        found := dates_in(numbers, lambda wrong, why: _require(wrong, text, place, why))
    ):
        return Times(found[0], timezone=found[1], note=found[2])
    _require((numbers != np.round(numbers)) | (np.abs(numbers) > 2**53), text, place)
    return Times(numbers.astype(np.int64), dated=False)


def _from_text(text: pa.Array, options: Options, place: Place) -> Times:
    starts = pc.replace_substring_regex(text, "[\u00a0\u202f\\s]+", " ")
    for pattern, replacement in RESPELLINGS:
        if _matches(starts[:50], pattern).any():
            starts = pc.replace_substring_regex(starts, pattern, replacement)
    parts = pc.extract_regex(starts, CLOCK)
    dates, date_codes = distinct(pa.chunked_array([parts.field("date")]))
    days, note = _settle_order(
        dates.to_pylist(), options.dayfirst, lambda n: place(first_true(date_codes == n))
    )
    clocks = _each(parts.field("clock"), parse_clock)
    _require(np.isnan(days[date_codes] + clocks), text, place)
    wall = days.astype(np.int64)[date_codes] * DAY + clocks.astype(np.int64)
    has_offset = np.asarray(pc.not_equal(parts.field("offset"), ""))
    # No place has so many offsets: they are the ends of intervals such as 10:00-11:00.
    if not has_offset.any() or _are_ends(parts.field("offset"), clocks):
        return Times(wall, note=note)
    _require(~has_offset, text, place, "has no UTC offset, unlike other times in the column")
    offsets = _each(parts.field("offset"), parse_offset).astype(np.int64)
    _require(np.abs(offsets) >= DAY, text, place)
    utc = wall - offsets
    if options.timezone or (offsets == offsets[0]).all():
        return Times(utc, timezone=options.timezone or _zone_name(offsets[0]), note=note)
    # Offsets that change name no zone. Times that follow the local clock are read by it.
    follows_clock = len(np.unique(wall % DAY)) < len(np.unique(utc % DAY))
    if follows_clock and np.ptp(wall) > 2 * DAY and len(np.unique(wall)) == len(np.unique(utc)):
        return Times(wall, note=note)
    return Times(utc, timezone="UTC", note=note)


def _are_ends(offsets: pa.Array, clocks: Any) -> bool:
    if len(pc.unique(offsets)) < 4:
        return False
    return len(np.unique((_each(offsets, parse_offset) + clocks) % DAY)) == 1


def _each(text: pa.Array, parse: Callable[[str], int | None]) -> Any:
    different, codes = distinct(pa.chunked_array([text]))
    return np.array([parse(cell) for cell in different.to_pylist()], dtype=float)[codes]


def _zone_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _settle_order(dates: list[str], dayfirst: bool | None, place: Place) -> tuple[Any, str]:
    """Day and month are settled by which reading is possible, then by which is regular."""
    unclear = [text for text in dates if re.search(r"(?<!\d)\d\d?[-/. ]+\d\d?[-/. ]+\d\d", text)]
    if not unclear:
        return days_of(dates, "dmy"), ""
    if dayfirst is not None:
        return days_of(dates, "dmy" if dayfirst else "mdy"), ""
    readings = {order: days_of(dates, order) for order in ("dmy", "mdy")}
    if not any(re.search(r"\d{4}", text) for text in unclear):
        readings["ymd"] = days_of(dates, "ymd")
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
        raise Refusal(
            f"{place(row)}: dates like {listed(dates[row : row + 2])} could have the day or the "
            "month first",
            "write them as in 2024-01-31",
            dayfirst=f"give {option('dayfirst', True)} or {option('dayfirst', False)}",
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
