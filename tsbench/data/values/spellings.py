"""One date or period, in the ways that people write it."""

from __future__ import annotations

import re
from datetime import date

from tsbench.data.vocabulary import MONTHS, unaccented

# Python and Arrow both read this pattern.
CLOCK = (
    r"(?i)^(?P<date>.*?)(?:(?:^|,? +(?:at +)?|T|_)(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?:\s*[ap]\.?m\.?)?|\d\d?\s*[ap]m)\s*"
    r"(?P<offset>Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)?)?$"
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
    **dict.fromkeys(("q", "qtr", "quarter", "t"), 3),
    **dict.fromkeys(("h", "s"), 6),
    "m": 1,
    **dict.fromkeys(("w", "wk", "week", "kw", "cw"), 0),
}


def parse_date(text: str, order: str = "dmy") -> date | None:
    """The day, or a period's first day. `order` reads three numbers with no leading year."""
    if len(text) > 60:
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
    match = re.match(CLOCK, text) if len(text) <= 80 else None
    day = match["date"] if match else ""
    return not day.isdigit() and any(parse_date(day, order) for order in ("dmy", "mdy", "ymd"))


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
        return 0
    return int(f"{match[1]}1") * (60 * int(match[2]) + int(match[3] or 0)) * 60_000_000


def _year(text: str) -> int:
    if len(text) == 2:
        # Two-digit years run from 1946 to 2045; `times` moves a longer history back.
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
