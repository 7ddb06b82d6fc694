"""The periods that rows are combined into, and those that the data covers only in part."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import (
    DAY,
    HOUR,
    Calendar,
    Ints,
    first_day_of,
    from_wall_clock,
    month_of,
    wall_clock,
    weekday_of,
)

_FRIDAY = 4
_FULL = 0.9  # the share of their calendar that regular readings fill
_FEWEST_READINGS = 6
# Events that come at random pause for this many of their mean gaps one time in fifty.
_LONGEST_PAUSE = 4


def period_starts(times: Ints, calendar: Calendar) -> Ints:
    """Return the start of the period that each time is in. Weeks start on Monday."""
    wall = wall_clock(times, calendar.timezone)
    if calendar.unit == "time":
        # Longer periods that began by the local clock would be uneven when it changes.
        return times - (wall if calendar.step <= HOUR else times) % calendar.step
    days = wall // DAY
    if calendar.unit == "month":
        days = first_day_of(month_of(days) // calendar.step * calendar.step)
    else:
        monday = -weekday_of(np.array(0))
        days = days - (days - monday) % calendar.step
    return from_wall_clock(days * DAY, calendar.timezone)


def period_stops(times: Ints, calendar: Calendar) -> Ints:
    """Return the end of the period that each time is in."""
    unbroken = replace(calendar, open_days="1111111", exceptions=())
    return unbroken.advance(period_starts(times, calendar), np.ones_like(times))


def days_covered(days: Ints, calendar: Calendar, starts_weeks: bool = False) -> tuple[Ints, Ints]:
    """Return the first day of the period that each local day names, and the day after its last.

    By custom, a week that is dated Friday to Sunday ends on that day, unless it `starts_weeks`.
    """
    step = calendar.step
    if calendar.unit == "month" and len(calendar.month_days) < 2:
        months = month_of(days) // step * step
        return first_day_of(months), first_day_of(months + step)
    if calendar.unit != "day" or calendar.clocks:
        return days, days + 1
    ends_week = (weekday_of(days) >= _FRIDAY) & (step % 7 == 0) & (not starts_weeks)
    first = days - (step - 1) * ends_week
    return first, first + step


def last_instants(times: Ints, calendar: Calendar) -> Ints:
    """Return the last instant of the period that each time names."""
    if calendar.unit in ("step", "row"):
        return times
    following = calendar.advance(times, np.ones_like(times))
    _, stops = days_covered(wall_clock(times, calendar.timezone) // DAY, calendar)
    return np.minimum(following, from_wall_clock(stops * DAY, calendar.timezone)) - 1


@dataclass(frozen=True)
class Readings:
    """Regular readings on the calendar `fine`, to be summed on the calendar `coarse`."""

    fine: Calendar
    coarse: Calendar

    def part_periods(
        self, first: Ints, last: Ints, count: Ints
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
        """Judge series that have `count` readings from `first` to `last`.

        Return which are regular, which begin late in a period, and which end early in one.
        """
        fine = replace(self.fine, weekday=None) if self.fine.unit == "day" else self.fine
        is_regular = (count >= _FEWEST_READINGS) & (
            count >= _FULL * (self.fine.steps_between(first, last) + 1)
        )
        begins_late = fine.steps_between(period_starts(first, self.coarse), first) > 0
        left = fine.ticks(period_stops(last, self.coarse)) - fine.ticks(last)
        return is_regular, is_regular & begins_late, is_regular & (left > fine.step)


def pauses_at_ends(times: Ints, calendar: Calendar) -> tuple[float, float]:
    """Judge the pauses before the first and after the last of some events, within their periods.

    Each is 0 or less if other periods have such pauses too, and above 1 if it can be no chance.
    """
    starts = period_starts(times, calendar)
    first = np.flatnonzero(np.r_[True, np.diff(starts) != 0])
    if len(first) < 2:
        return 0.0, 0.0
    last = np.r_[first[1:], len(times)] - 1
    before, after = (times - starts)[first], period_stops(times[last], calendar) - times[last]
    by_chance = _LONGEST_PAUSE * np.ptp(times) / (len(times) - 1)
    return (
        float(before[0] - np.quantile(before[1:], 0.95)) / by_chance,
        float(after[-1] - np.quantile(after[:-1], 0.95)) / by_chance,
    )
