"""One date or period, in the ways that people write it."""

from __future__ import annotations

import functools
import re
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from tsbench.data.vocabulary import MONTHS, unaccented

_EPOCH = date(1970, 1, 1).toordinal()
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

# Python and Arrow both read these patterns.
_UNTIL = "(?: ?[\N{EN DASH}~] ?| - | to | bis )"
_DAY = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|(?:\d\d? )?[A-Za-z]{3,9}\.? (?:\d\d?,? )?\d{4})"
_DIGITS = r"(?:19|20)\d\d[01]\d[0-3]\d"
# An interval becomes its start, and a clock gets its colons.
RESPELLINGS = (
    (
        rf"(?i)^(.*?\d:\d\d[^ /]*(?: ?[ap]m)?(?: \(?[A-Z]{{3,4}}\)?)?)(?:{_UNTIL}|/).*\d:\d\d.*$",
        r"\1",
    ),
    (rf"^({_DAY})(?:{_UNTIL}|[-/]){_DAY}$", r"\1"),
    (rf"^(\d{{4}})(\d\d)(\d\d)(?:{_UNTIL}|[-/]){_DIGITS}$", r"\1-\2-\3"),
    (rf"^({_DIGITS})[T:_ ]([012]\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5"),
    (rf"^({_DIGITS})[T:_ ]([012]\d)(\d\d)(Z?)$", r"\1 \2:\3\4"),
    (rf"^({_DIGITS}|\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}})[T:_ ]([012]?\d)h?(Z?)$", r"\1 \2:00\3"),
    (r"^(\d{4})(\d\d)(\d\d)([T ]\d\d?:)", r"\1-\2-\3\4"),
)
CLOCK = (
    r"(?i)^(?P<date>.*?)(?:(?:^|,? +(?:at +)?|T|_)(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?:\s*[ap]\.?m\.?)?|\d\d?\s*[ap]m)\s*"
    rf"\(?(?P<offset>Z|UTC|GMT|{'|'.join(_ZONES)}|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)?\)?(?: Uhr)?)?$"
)
_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")
_FILLERS = {
    "st",
    "nd",
    "rd",
    "th",
    "of",
    "de",
    "er",
    "fy",
    "cy",
    "年",
    "月",
    "日",
    "년",
    "월",
    "일",
}
_PARTS = {
    **dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trimestre"), 3),
    **dict.fromkeys(("h", "s"), 6),
    **dict.fromkeys(("m", "p", "period"), 1),
    **dict.fromkeys(("w", "wk", "week", "kw", "cw"), 0),
}


def parse_date(text: str, order: str = "dmy") -> date | None:
    """The day, or a period's first day. `order` reads three numbers with no leading year."""
    if len(text) > 60 or "=" in text or text[:1] == "#":  # an index's base, or an order's number
        return None
    tokens = re.findall(r"[0-9]+|[^\W\d_]+", _WEEKDAY.sub("", text.lower()))
    numbers = [token for token in tokens if "0" <= token[0] <= "9"]
    words = [unaccented(t) for t in tokens if t not in numbers and t not in _FILLERS]
    try:
        if not words:
            return _from_numbers(numbers, order)
        if len(words) == 1 and words[0] in MONTHS:
            return _from_month_name(MONTHS[words[0]], numbers)
        if len(words) == 1 and words[0] in _PARTS:
            leads = tokens[0] == words[0] or (len(tokens[0]) == 1 and tokens[1] == words[0])
            return _from_part_of_year(_PARTS[words[0]], numbers, leads)
    except (ValueError, OverflowError):
        pass
    return None


def looks_like_date(text: str) -> bool:
    """A date or period that could not be a plain number."""
    if re.fullmatch(r"[-+]?[\d.,]*", text) and not re.fullmatch(
        r"\d+\.\d\d?\.\d+|0\d\.\d{4}", text
    ):
        return False
    return len(text) <= 80 and re.search(r"\d", text) is not None and _spells_date(text)


@functools.lru_cache(maxsize=2**12)
def _spells_date(text: str) -> bool:
    for pattern, replacement in RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    match = re.match(CLOCK, text)
    day = match["date"] if match else ""
    return not day.isdigit() and any(parse_date(day, order) for order in ("dmy", "mdy", "ymd"))


def days_of(dates: list[str], order: str) -> NDArray[np.float64]:
    """Return the days since 1970 of dates that belong together; NaN for what is no date."""
    parsed = [parse_date(text, order) for text in dates]
    if any(
        day is None and re.search(r"(?i)w\D*53\b", text)
        for day, text in zip(parsed, dates, strict=True)
    ):
        parsed = list(map(_epidemiological_week, dates))
    if not any(re.search(r"\d{4}", text) for text in dates):
        parsed = _in_one_run(parsed)
    return np.array([day and day.toordinal() - _EPOCH for day in parsed], dtype=float)


def _epidemiological_week(text: str) -> date | None:
    """Return a week's Sunday. Week 1 has 4 January, so its years of 53 weeks are not ISO's."""
    found = re.fullmatch(r"(?i)(\d{4})\W*w\D*(\d\d?)", text)
    if found is None or not 1 < int(found[1]) < 9999:
        return None
    fourth = date(int(found[1]), 1, 4)
    sunday = fourth - timedelta(fourth.isoweekday() % 7) + timedelta(weeks=int(found[2]) - 1)
    return sunday if (sunday + timedelta(3)).year == fourth.year else None


def _in_one_run(days: list[date | None]) -> list[date | None]:
    """Move two-digit years that straddle the century's pivot together, into the past."""
    years = {day.year for day in days if day}
    if not {1946, 2045} <= years or len(years) == 100:
        return days
    first = next(year for year in range(2045, 1945, -1) if year not in years) + 1
    return [parse_date(f"{d.year - 100}{d:%m%d}") if d and d.year >= first else d for d in days]


def parse_clock(text: str) -> int | None:
    """Microseconds since midnight."""
    text = text.lower().replace(",", ".")
    hour, minute, second = [*map(float, re.findall(r"\d+(?:\.\d+)?", text)), 0, 0, 0][:3]
    if "m" in text and hour <= 12:
        hour = hour % 12 + 12 * ("p" in text)
    seconds = 3600 * hour + 60 * minute + second
    return round(seconds * 1e6) if minute < 60 and second < 60 and seconds <= 86400 else None


def parse_offset(text: str) -> int:
    """Microseconds ahead of UTC."""
    match = re.search(r"([-+])(\d\d?):?(\d\d)?$", text)
    if not match:
        return _ZONES.get(text.upper(), 0) * 3_600_000_000
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0)) * 60_000_000


def _year(text: str) -> int:
    if len(text) == 2:
        # Two-digit years run from 1946 to 2045; `days_of` moves a longer history back.
        return int(text) + (2000 if int(text) <= 45 else 1900)
    if len(text) != 4:
        raise ValueError(text)
    return int(text)


def _from_numbers(numbers: list[str], order: str) -> date | None:
    if len(numbers) == 1:
        digits = numbers[0]
        if len(digits) not in (4, 6, 8):
            return None
        return date(int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1))
    if len(numbers) == 2:
        year, month = sorted(numbers, key=len, reverse=True)
        if len(numbers[1]) == 3 and re.fullmatch(r"(19|20)\d\d", year):  # the day of the year
            day = date(int(year), 1, 1) + timedelta(int(month) - 1)
            return day if day.year == int(year) else None
        return date(int(year), int(month), 1) if len(year) == 4 and len(month) <= 2 else None
    if len(numbers) != 3:
        return None
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    if len(parts["m"]) > 2 or len(parts["d"]) > 2:
        return None
    return date(_year(parts["y"]), int(parts["m"]), int(parts["d"]))


def _from_month_name(month: int, numbers: list[str]) -> date | None:
    if len(numbers) == 1:
        return date(_year(numbers[0]), month, 1)
    day, year = numbers[::-1] if numbers and len(numbers[0]) == 4 else numbers
    return date(_year(year), month, int(day))


def _from_part_of_year(months: int, numbers: list[str], part_leads: bool) -> date | None:
    if not months and len(numbers) == 3:
        return date.fromisocalendar(_year(numbers[0]), int(numbers[1]), int(numbers[2]))
    part, year = numbers if part_leads else numbers[::-1]
    if len(part) == 4:
        part, year = year, part
    if not months:
        return date.fromisocalendar(_year(year), int(part), 1)
    return date(_year(year), months * (int(part) - 1) + 1, 1)
