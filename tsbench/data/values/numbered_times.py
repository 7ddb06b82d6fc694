"""Times that are written as plain numbers: years, 202001, spreadsheet dates and Unix times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import DAY, HOUR, MINUTE, SECOND, Ints, first_day_of
from tsbench.data.values.spellings import days_of

Floats = NDArray[np.float64]
Require = Callable[[Any, str], None]  # refuses the first of the cells marked, for a reason

YEARS = (1500, 2300)

_SPREADSHEET_EPOCH = 25569
_SERIALS = (15_000, 60_000)  # 1941 to 2064
_UNIX_SECONDS = (3e8, 4e9)  # 1979 to 2096
_PER_SECOND = (1, 10**3, 10**6, 10**9)
_UNLIKE = "is not a date like the column's other times"


def dates_in(numbers: Floats, require: Require) -> tuple[Ints, str | None, str] | None:
    """Return the times that these numbers plainly are, their zone and a note; or else None."""

    def mostly(low: float, high: float) -> bool:
        inside = (low <= numbers) & (numbers <= high)
        # Steps that count up through the range are not dates; a few typos among dates are.
        nearby = ~inside & (numbers > low - 2) & (numbers < high + 2)
        if inside.mean() < 0.9 or nearby.any():
            return False
        require(~inside, _UNLIKE)
        return True

    if mostly(*YEARS):
        months = 12 * numbers
        is_middle = (np.abs(months % 1 - 0.5) < 0.1).all()  # 2001.042 is mid-January
        starts = np.floor(months) if is_middle else np.round(months)
        require(~is_middle & (np.abs(months - starts) > 0.07), "is not the start of a month")
        return first_day_of(starts.astype(np.int64) - 12 * 1970) * DAY, None, ""
    if mostly(*_SERIALS):
        seconds = np.round((numbers - _SPREADSHEET_EPOCH) * 86400).astype(np.int64)
        return seconds * SECOND, None, "took the times for spreadsheet dates"
    if (numbers == np.round(numbers)).all():
        for digits in (2, 4):
            if mostly(YEARS[0] * 10**digits, YEARS[1] * 10**digits):
                days = _days_of_digits(numbers.astype(np.int64), digits)
                require(np.isnan(days), _UNLIKE)
                return days.astype(np.int64) * DAY, None, ""
        if (times := _with_more_digits(numbers)) is not None:
            return times, None, ""
    for per_second in _PER_SECOND:
        if mostly(*(per_second * limit for limit in _UNIX_SECONDS)):
            values = np.round(numbers * (SECOND / per_second)).astype(np.int64)
            return values, "UTC", "took the times for Unix times"
    return None


def are_stamps(numbers: Floats) -> bool:
    """Return whether numbers are Unix times, 2024013123 or decimal years, a steady step apart."""
    numbers = np.unique(numbers[~np.isnan(numbers)])
    if len(numbers) < 4:
        return False
    unix = [[scale * limit for limit in _UNIX_SECONDS] for scale in _PER_SECOND]
    is_unix = any(low <= numbers[0] and numbers[-1] <= high for low, high in unix)
    is_year = (
        YEARS[0] < numbers[0] and numbers[-1] < YEARS[1] and np.ptp(numbers) < len(numbers) / 3
    )
    if not (is_unix or is_year or _with_more_digits(numbers) is not None):
        return False
    steps = np.diff(numbers)
    return bool(np.isclose(steps, np.median(steps), rtol=0.11 if is_year else 0.04).mean() > 0.7)


def _days_of_digits(numbers: Ints, digits: int) -> Floats:
    """Return the days of years that are followed by so many digits; NaN where there is none."""
    different, codes = np.unique(numbers, return_inverse=True)
    years, parts = np.divmod(different, 10**digits)
    is_weekly = digits == 2 and np.mean(parts > 12) > 0.2
    form = "{}W{}" if is_weekly else "{}-{:03}" if digits == 3 else f"{{}}{{:0{digits}}}"
    return days_of(list(map(form.format, years.tolist(), parts.tolist())), "ymd")[codes]


def _with_more_digits(numbers: Floats) -> Ints | None:
    """Return the times of 2024031, or of 2024013123 with any minutes and seconds, if all are so."""
    digits = len(f"{numbers[0]:.0f}") - 4
    years = numbers / 10.0**digits
    if digits not in (3, 6, 8, 10) or years.min() < 1900 or years.max() > 2100:
        return None
    dates, clocks = numbers.astype(np.int64), np.zeros(len(numbers), np.int64)
    for unit, most in ((HOUR, 24), (MINUTE, 59), (SECOND, 59))[: max(digits - 4, 0) // 2][::-1]:
        dates, part = np.divmod(dates, 100)
        if part.max() > most:
            return None
        clocks += part * unit
    days = _days_of_digits(dates, min(digits, 4))
    return None if np.isnan(days).any() else days.astype(np.int64) * DAY + clocks
