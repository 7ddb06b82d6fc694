"""The calendar that a set of times lies on."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import (
    DAY,
    EVERY_DAY,
    HOUR,
    MINUTE,
    MONTH_END,
    SECOND,
    WEEKDAYS,
    Calendar,
    Ints,
    day_of_month,
    first_day_of,
    month_of,
    wall_clock,
    weekday_of,
)
from tsbench.data.options import Options, option
from tsbench.data.values.times import Times
from tsbench.errors import InputError

_MONTH = 30.436875
_LONGEST_CLOSURE = 7  # working days; markets close this long for the lunar new year
_UNITS: dict[str, tuple[Any, int]] = {
    "year|yearly|annual|y": ("month", 12),
    "half-yearly": ("month", 6),
    "quarter|quarterly|q": ("month", 3),
    "month|monthly": ("month", 1),
    "week|weekly|w": ("day", 7),
    "day|daily|d": ("day", 1),
    "hour|hourly|h": ("time", HOUR),
    "half-hourly": ("time", 30 * MINUTE),
    "minute|minutely|min": ("time", MINUTE),
    "second|s": ("time", SECOND),
}


@dataclass(frozen=True)
class Tally:
    """Sorted distinct values, and how often each occurs."""

    values: Ints
    counts: Ints

    @classmethod
    def of(cls, values: Ints) -> Tally:
        if (values[1:] > values[:-1]).all():
            return cls(values, np.ones(len(values), np.int64))
        if values[0] == values[-1] and (values == values[0]).all():
            return cls(values[:1].copy(), np.array([len(values)]))
        found, counts = map(np.asarray, pc.value_counts(values).flatten())
        order = np.argsort(found)
        return cls(found[order], counts[order])

    @classmethod
    def summed(cls, values: Ints, counts: Ints) -> Tally:
        encoded = pc.dictionary_encode(values)
        different = np.asarray(encoded.dictionary)
        order = np.argsort(different)
        return cls(different[order], np.bincount(encoded.indices, counts).astype(np.int64)[order])

    def __add__(self, other: Tally) -> Tally:
        return Tally.summed(np.r_[self.values, other.values], np.r_[self.counts, other.counts])

    def share(self, chosen: NDArray[np.bool_]) -> float:
        return float(self.counts[chosen].sum() / self.counts.sum())

    def quantile(self, share: float) -> int:
        running = np.cumsum(self.counts)
        return int(self.values[np.searchsorted(running, share * running[-1])])

    def positive(self) -> Tally:
        return Tally(self.values[self.values > 0], self.counts[self.values > 0])


@dataclass(frozen=True)
class Spacing:
    """All that decides a calendar. It is small, and the spacings of separate series add up."""

    dated: bool
    timezone: str | None
    gaps: Tally  # between neighbours in a series
    wall_gaps: Tally  # the same by the local clock
    days: Tally
    clocks: Tally
    series_days: int
    valued: Tally  # the times that have a value

    @classmethod
    def of(
        cls, times: Times, continues: NDArray[np.bool_], has_value: NDArray[np.bool_]
    ) -> Spacing:
        """`times` are in order within series; `continues[i]` if rows i and i + 1 share one."""
        gaps = Tally.of(np.diff(times.values)[continues]).positive()
        valued = Tally.of(times.values if has_value.all() else times.values[has_value])
        if not times.dated:
            nothing = Tally.of(times.values[:0])
            return cls(False, None, gaps, gaps, nothing, nothing, 0, valued)
        wall = wall_clock(times.values, times.timezone)
        wall_gaps = gaps if wall is times.values else Tally.of(np.diff(wall)[continues]).positive()
        dates = wall // DAY
        series_days = 1 + np.count_nonzero((dates[1:] != dates[:-1]) | ~continues)
        every = valued if has_value.all() else Tally.of(times.values)
        days, clocks = (
            Tally.summed(part, every.counts)
            for part in np.divmod(wall_clock(every.values, times.timezone), DAY)
        )
        return cls(True, times.timezone, gaps, wall_gaps, days, clocks, int(series_days), valued)

    @property
    def valued_days(self) -> Ints:
        """The local days on which some series has a value."""
        return np.unique(wall_clock(self.valued.values, self.timezone) // DAY)

    def __add__(self, other: Spacing) -> Spacing:
        sums = ("gaps", "wall_gaps", "days", "clocks", "series_days", "valued")
        return replace(self, **{name: getattr(self, name) + getattr(other, name) for name in sums})


def calendar_named(frequency: str) -> Calendar:
    """The calendar of words like "monthly", "15min" or "every 2 weeks"."""
    text = str(frequency).strip().lower()
    if text == "irregular":
        return Calendar("row")
    if text in ("weekdays", "trading days"):
        return Calendar("day", open_days=WEEKDAYS)
    for names, (unit, size) in _UNITS.items():
        if match := re.fullmatch(rf"(?:every )?([1-9]\d{{0,3}})?[ _]?(?:{names})s?", text):
            return Calendar(unit, size * int(match[1] or 1))
    raise InputError(
        f"{option('frequency')} is {frequency!r}; give yearly, quarterly, monthly, weekly, daily, "
        "weekdays, trading days, hourly, irregular, or a spacing like 15min"
    )


def choose_calendar(spacing: Spacing, options: Options) -> tuple[Calendar, bool]:
    """Return the calendar, and whether times must first be moved to the start of its periods."""
    found, frequency = infer_calendar(spacing), options.frequency
    if frequency is None:
        is_closed_at_times = not found.is_open(spacing.valued.values).all()
        if options.missing == "zero" and is_closed_at_times:  # then the other such days are zeros
            return replace(found, open_days=EVERY_DAY), False
        return found, False
    wanted = replace(calendar_named(frequency), timezone=spacing.timezone)
    if wanted.unit == "row" and spacing.dated:
        usual = spacing.gaps.quantile(0.5) if len(spacing.gaps.values) else DAY
        return replace(wanted, step=usual), False
    if not spacing.dated:
        raise InputError(f"{option('frequency')} needs dates, but the times are plain integers")
    if "trading" in frequency.lower():
        days = spacing.valued_days
        weekends = days[weekday_of(days) > 4].tolist()
        return replace(wanted, exceptions=tuple(sorted(_holidays(days) + weekends))), True
    if found.frequency == wanted.frequency and _is_exact(found, spacing):
        return found, False
    return replace(wanted, month_days=(1,) if wanted.unit == "month" else ()), True


def _is_exact(calendar: Calendar, spacing: Spacing) -> bool:
    """Return whether the times are on the calendar as they stand, each in a period of its own."""
    if calendar.unit == "time":
        return not (spacing.gaps.values % calendar.step).any()
    if calendar.unit == "day":
        return not (spacing.wall_gaps.values % (calendar.step * DAY)).any()
    steps = np.diff(replace(calendar, timezone=None).ticks(spacing.days.values * DAY))
    return len(spacing.clocks.values) == 1 and bool(
        ((steps > 0) & (steps % calendar.step == 0)).all()
    )


def infer_calendar(spacing: Spacing) -> Calendar:
    """Return the calendar that most of the times lie on."""
    if not spacing.dated:
        return Calendar(step=_common_step(spacing.gaps) if len(spacing.gaps.values) else 1)
    if not len(spacing.wall_gaps.values):
        calendar = Calendar("day")
    elif spacing.wall_gaps.quantile(0.25) < 20 * HOUR:
        calendar = _within_days(spacing)
    elif (
        (spacing.wall_gaps.values % DAY).any()
        and not (spacing.gaps.values % DAY).any()
        and _common_step(spacing.gaps) == DAY
    ):
        calendar = Calendar("time", DAY)  # days of UTC, shown in another zone
    else:
        gaps = spacing.wall_gaps
        in_days = Tally.summed((gaps.values + DAY // 2) // DAY, gaps.counts)
        calendar = _by_month(in_days, spacing.days) or _by_day(in_days.positive(), spacing)
    return replace(calendar, timezone=spacing.timezone)


def _common_step(gaps: Tally) -> int:
    """The commonest gap, or a divisor of it that is no accident. A stray time decides nothing."""
    commonest = int(gaps.values[np.argmax(gaps.counts)])
    divisor = int(np.gcd.reduce(gaps.values))
    if divisor == gaps.values[0] and gaps.share(gaps.values % commonest != 0) > 0.25:
        return divisor
    return commonest


def _within_days(spacing: Spacing) -> Calendar:
    step = _common_step(spacing.gaps)
    days, clocks = spacing.days, spacing.clocks
    # Times of day that recur on most days are opening hours, and the rest are no gaps.
    recurring = clocks.counts.min() >= max(3, 0.4 * spacing.series_days)
    if len(days.values) < 3 or not recurring:
        return Calendar("time", step)
    week = _working_week(spacing)
    all_day = len(clocks.values) * step >= DAY and not (np.diff(clocks.values) % step).any()
    if all_day and week.open_days == EVERY_DAY and not (spacing.gaps.values % step).any():
        return Calendar("time", step)
    return replace(week, clocks=tuple(clocks.values.tolist()))


def _by_month(gaps: Tally, days: Tally) -> Calendar | None:
    dates = day_of_month(days.values)
    dates[days.values + 1 == first_day_of(month_of(days.values) + 1)] = MONTH_END
    anchors = np.unique(dates).tolist()
    usual = gaps.quantile(0.25)
    if 8 <= usual <= 17 and len(anchors) == round(_MONTH / usual - 0.2) and len(dates) > 4:
        return Calendar("month", month_days=tuple(anchors))
    months = np.round(gaps.values / _MONTH).astype(np.int64)
    whole = (months > 0) & (np.abs(gaps.values - months * _MONTH) <= 5)
    if usual < 26 or gaps.share(whole) < 0.75:
        return None
    if len(anchors) > 1 and not (gaps.values % usual).any() and gaps.counts.sum() > 3:
        return None  # every 4 weeks, or every 30 days
    step = _common_step(Tally.summed(months[whole], gaps.counts[whole]))
    calendars = [Calendar("month", step, month_days=(day,)) for day in anchors]
    calendars += [
        Calendar("month", step, month_days=(1,), roll="forward"),
        Calendar("month", step, month_days=(MONTH_END,), roll="backward"),
    ]
    if not (gaps.values % 7).any():  # the second Tuesday, or the last Friday
        on_weekday = Calendar("month", step, weekday=int(weekday_of(days.values[:1])[0]))
        calendars += [replace(on_weekday, month_days=(d,), roll="forward") for d in (1, 8, 15, 22)]
        calendars.append(replace(on_weekday, month_days=(MONTH_END,), roll="backward"))
    anchored, share = _best_anchor(calendars, days)
    fiscal = _fiscal_months(days.values) if share < 1 else None
    return fiscal or (anchored if share >= 0.75 else Calendar("month", step))


def _fiscal_months(days: Ints) -> Calendar | None:
    """Return the calendar of months with 4, 4 and 5 weeks, in any order, if the days are its."""
    weeks, rest = np.divmod(np.diff(days), 7)
    if len(weeks) < 4 or rest.any():
        return None
    phase = np.angle(np.exp(2j * np.pi * (day_of_month(days) - 15) / _MONTH).sum())
    shift = round(phase * _MONTH / (2 * np.pi))
    months = month_of(days - shift)[1:] % 3
    longest = np.bincount(months, weeks == 5, minlength=3).argmax()
    pattern = 4 + (np.arange(3) == longest)
    if np.mean(weeks == pattern[months]) < 0.8:
        return None
    return Calendar("month", month_weeks=tuple(pattern.tolist()), month_shift=shift)


def _best_anchor(calendars: Sequence[Calendar], days: Tally) -> tuple[Calendar, float]:
    """Return the calendar that most days are on, and their share."""
    times = days.values * DAY
    shares = [days.share(c.advance(times, np.zeros_like(times)) == times) for c in calendars]
    return calendars[int(np.argmax(shares))], max(shares)


def _by_day(gaps: Tally, spacing: Spacing) -> Calendar:
    step = _common_step(gaps)
    days = spacing.days
    if gaps.quantile(0.5) == 7 and (gaps.values % 7).any() and gaps.values[0] >= 4:
        weekdays = np.bincount(weekday_of(days.values), days.counts)
        return Calendar("day", 7, weekday=int(np.argmax(weekdays)))
    if step == 1 or (gaps.quantile(0.25) <= 3 and (gaps.values % step).any()):
        week = _working_week(spacing)
        if week.open_days != EVERY_DAY:
            return week
    return Calendar("day", step)


def _working_week(spacing: Spacing) -> Calendar:
    """Return a calendar without the weekdays that (almost) never have a value.

    A holiday stays in it as a gap, so that every weekday keeps its place in the season.
    """
    days = spacing.valued_days
    possible = np.bincount(weekday_of(np.arange(days[0], days[-1] + 1)), minlength=7)
    present = np.bincount(weekday_of(days), minlength=7)
    is_open = (present > 0.1 * present.max()) | (possible == 0)
    open_days = "".join("01"[flag] for flag in is_open.tolist())
    weeks_needed = 1 if open_days == WEEKDAYS else 3
    if is_open.all() or is_open.sum() < 2 or possible[~is_open].min() < weeks_needed:
        return Calendar("day")
    # Among a few scattered days, a weekday is absent by chance.
    is_scattered = len(days) < 0.5 * possible[is_open].sum() and present[is_open].mean() < 10
    return Calendar("day", open_days=EVERY_DAY if is_scattered else open_days)


def _holidays(days: Ints) -> list[int]:
    """Return the weekdays that are not among the days. A long run of them is a gap instead."""
    working = np.arange(days[0], days[-1] + 1)
    working = working[weekday_of(working) < 5]
    absent = ~np.isin(working, days)
    runs = np.cumsum(~absent)[absent]
    return working[absent][np.bincount(runs)[runs] <= _LONGEST_CLOSURE].tolist()
