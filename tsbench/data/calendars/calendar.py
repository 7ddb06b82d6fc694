"""Which times follow which: the grid that every series of a panel lies on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from tsbench.checks import MAX_STEPS
from tsbench.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Ints = NDArray[np.int64]

STAMP = np.dtype("datetime64[us]")
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
EVERY_DAY = "1111111"
WEEKDAYS = "1111100"
MONTH_END = 31

_CLOCK_UNITS = {"hour": HOUR, "minute": MINUTE, "second": SECOND, "microsecond": 1}
_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def month_of(days: Ints) -> Ints:
    """Months since 1970, of days since 1970."""
    return days.view("datetime64[D]").astype("datetime64[M]").view(np.int64)


def first_day_of(months: Ints) -> Ints:
    return months.view("datetime64[M]").astype("datetime64[D]").view(np.int64)


def day_of_month(days: Ints) -> Ints:
    return days - first_day_of(month_of(days)) + 1


def weekday_of(days: Ints) -> Ints:
    """Monday is 0."""
    return (days + 3) % 7


def wall_clock(times: Ints, timezone: str | None) -> Ints:
    """What the zone's clocks showed at these UTC microseconds."""
    if timezone in (None, "UTC"):
        return times
    import pandas as pd

    local = pd.DatetimeIndex(times.view(STAMP), tz="UTC").tz_convert(timezone)
    return local.tz_localize(None).to_numpy().view(np.int64)


def from_wall_clock(wall: Ints, timezone: str | None, summer: Any = True) -> Ints:
    """The inverse of `wall_clock`; `summer` picks the first of a repeated time."""
    if timezone in (None, "UTC"):
        return wall
    import pandas as pd

    local = pd.DatetimeIndex(wall.view(STAMP)).tz_localize(
        timezone, ambiguous=np.full(len(wall), summer), nonexistent="shift_forward"
    )
    return local.tz_convert(None).to_numpy().astype(STAMP).view(np.int64)


@dataclass(frozen=True)
class Calendar:
    """Times are `step` ticks apart. A tick is, by `unit`:

    - "step": an integer, with no date;
    - "month": a month, or one of several `month_days` in it;
    - "day": an open day, or one of several `clocks` in it;
    - "time": a microsecond of elapsed time;
    - "row": a dated row, however far from the last; `step` is then the usual distance.
    """

    unit: Literal["step", "month", "day", "time", "row"] = "step"
    step: int = 1
    timezone: str | None = None
    month_days: tuple[int, ...] = ()  # empty: each series keeps its own day
    roll: Literal["forward", "backward"] | None = None  # where a weekend's month day moves
    # The usual day of weeks that a holiday may shift, or the one that a month day rolls to.
    weekday: int | None = None
    month_weeks: tuple[int, ...] = ()  # fiscal months of whole weeks, such as 4, 4 and 5
    month_shift: int = 0  # the days by which their dates lie after the middle of a month
    open_days: str = EVERY_DAY  # Monday first
    exceptions: tuple[int, ...] = field(default=(), repr=False)  # days against `open_days`
    clocks: tuple[int, ...] = field(default=(), repr=False)  # times of day, in microseconds

    @property
    def dated(self) -> bool:
        return self.unit != "step"

    @property
    def frequency(self) -> str:
        """The spacing in words, such as "monthly" or "every 15 minutes"."""
        if self.unit == "step":
            return "steps" if self.step == 1 else f"every {self.step} steps"
        if self.unit == "row":
            return "irregular"
        if self.unit == "time":
            return _duration_in_words(self.step)
        if self.unit == "month":
            return self._months_in_words()
        if not self.clocks:
            return self._days_in_words()
        daily = f"{len(self.clocks)} times a day"
        return daily if self.open_days == EVERY_DAY else f"{daily} on {self._days_in_words()}"

    @property
    def period(self) -> int:
        """The default seasonal period: the shortest natural cycle."""
        if self.unit == "month":
            return _steps_in(self.step, 12 * max(len(self.month_days), 1))
        if self.unit == "time":
            cycles = (MINUTE, HOUR, DAY) if self.step < 5 * MINUTE else (DAY, 7 * DAY)
            return _steps_in(self.step, *cycles)
        if self.unit != "day":
            return 1
        if self.clocks:
            return len(self.clocks)
        if self.step == 1:
            # With holidays taken out, a weekday has no fixed place.
            return 1 if self.exceptions else self.open_days.count("1")
        return _steps_in(self.step, 364) if self.step % 7 == 0 else 1

    @property
    def horizon(self) -> int:
        """A default horizon: about what the M competitions ask at this frequency."""
        if self.period == 1:
            return 6
        if self.unit == "month":
            return max(self.period, 4)
        if self.unit == "day" and not self.clocks:
            return 2 * self.period if self.step == 1 else max(self.period // 4, 4)
        return self.period

    def future(self, last: Any, count: int) -> NDArray[Any]:
        """The `count` times after `last`, a value of `Panel.ds`."""
        if count > MAX_STEPS:
            raise InputError(f"a horizon of {count:,} is above the limit of {MAX_STEPS:,} steps")
        dtype = STAMP if self.dated else np.dtype(np.int64)
        start = np.full(count, last, dtype=dtype).view(np.int64)
        times = self.advance(start, np.arange(1, count + 1)).view(dtype)
        if self.dated and count and not times[0] <= times[-1] < np.datetime64("10000-01-01"):
            raise InputError(f"a horizon of {count:,} ends after the year 9999; shorten it")
        return times

    def locate(self, when: Any) -> np.datetime64:
        """A user's date as a value of `Panel.ds`. One with no zone is in the calendar's."""
        import pandas as pd

        if not self.dated:
            raise InputError(f"{when!r} is a date, but the data has none; give a count instead")
        try:
            stamp = when.start_time if isinstance(when, pd.Period) else pd.Timestamp(when)
        except (ValueError, TypeError):
            stamp = pd.NaT
        if stamp is pd.NaT:
            raise InputError(f"{when!r} is not a date; write it like 2024-01-31")
        if stamp.tz is not None and self.timezone:
            return stamp.tz_convert(None).to_datetime64().astype(STAMP)
        wall = np.array([stamp.tz_localize(None).to_datetime64()]).astype(STAMP)
        return from_wall_clock(wall.view(np.int64), self.timezone).view(STAMP)[0]

    def to_pandas(self, ds: NDArray[Any]) -> pd.Index:
        """Values of `Panel.ds` as an index, in the calendar's zone."""
        import pandas as pd

        index = pd.Index(ds)
        return index.tz_localize("UTC").tz_convert(self.timezone) if self.timezone else index

    def time_in_words(self, time: int) -> str:
        """Return a stored time as the user would write it."""
        if not self.dated:
            return str(time)
        wall = wall_clock(np.array([time]), self.timezone).view(STAMP)[0]
        text = np.datetime_as_string(wall, unit="s").replace("T", " ")
        return text.removesuffix(":00").removesuffix(" 00:00")

    def is_open(self, times: Ints) -> NDArray[np.bool_]:
        """Return whether each time is on a day that the calendar has."""
        if self.open_days == EVERY_DAY:
            return np.ones(len(times), bool)
        days = wall_clock(times, self.timezone) // DAY
        usual = np.array([flag == "1" for flag in self.open_days])
        return usual[weekday_of(days)] != np.isin(days, self.exceptions)

    def ticks(self, times: Ints) -> Ints:
        """The tick that each time falls in."""
        if self.unit in ("step", "time", "row"):
            return times
        wall = wall_clock(times, self.timezone)
        days = wall // DAY
        if self.unit == "month":
            if len(self.month_days) < 2:
                return month_of(days - self.month_shift)
            part = np.searchsorted(self.month_days, day_of_month(days))
            return month_of(days) * len(self.month_days) + part
        ticks = self._day_ticks(days)
        if self.clocks:
            return ticks * len(self.clocks) + np.searchsorted(self.clocks, wall - days * DAY)
        return ticks

    def steps_between(self, earlier: Ints, later: Ints) -> Ints:
        """Return how many whole steps lead from each earlier time to the later one."""
        return (self.ticks(later) - self.ticks(earlier)) // self.step

    def advance(self, times: Ints, steps: Ints) -> Ints:
        """Each time moved on by its own number of steps, or back by a negative one."""
        if self.unit in ("step", "time", "row") or not len(times):
            return times + steps * self.step
        days, clock = np.divmod(wall_clock(times, self.timezone), DAY)
        ticks = self.ticks(times) + steps * self.step
        if self.clocks:
            ticks, slot = np.divmod(ticks, len(self.clocks))
            clock = np.array(self.clocks)[slot]
        find = self._days_of_month_ticks if self.unit == "month" else self._days_of_day_ticks
        return from_wall_clock(find(ticks, days) * DAY + clock, self.timezone)

    def _day_ticks(self, days: Ints) -> Ints:
        if self.weekday is not None:
            return days + 3 - (weekday_of(days) - self.weekday + 3) % 7
        if self.open_days == EVERY_DAY:
            return days
        usual = np.array([flag == "1" for flag in self.open_days])
        weeks, weekday = np.divmod(days + 3, 7)
        exceptions = np.array(self.exceptions, dtype=np.int64)
        shifts = np.cumsum(np.r_[0, np.where(usual[weekday_of(exceptions)], -1, 1)])
        earlier_in_week = (np.cumsum(usual) - usual)[weekday]
        return weeks * usual.sum() + earlier_in_week + shifts[np.searchsorted(exceptions, days)]

    def _days_of_day_ticks(self, ticks: Ints, origins: Ints) -> Ints:
        if self.open_days == EVERY_DAY:
            return ticks
        first = origins.min(keepdims=True)
        if (back := self._day_ticks(first)[0] - ticks.min()) > 0:
            first = first - 7 * (back + len(self.exceptions))
        weeks = ticks.max() - self._day_ticks(first)[0] + len(self.exceptions) + 2
        days = first + np.arange(7 * weeks)
        # A closed day shares the tick of the next open one, so take the last that has it.
        return days[np.searchsorted(self._day_ticks(days), ticks, side="right") - 1]

    def _days_of_month_ticks(self, ticks: Ints, origins: Ints) -> Ints:
        if self.month_weeks:
            quarters, month = np.divmod([ticks, month_of(origins - self.month_shift)], 3)
            weeks = 13 * quarters + np.cumsum(self.month_weeks)[month]
            return origins + 7 * (weeks[0] - weeks[1])
        months, part = np.divmod(ticks, max(len(self.month_days), 1))
        anchor = np.array(self.month_days)[part] if self.month_days else day_of_month(origins)
        days = np.minimum(first_day_of(months) + anchor, first_day_of(months + 1)) - 1
        if self.roll:
            allowed = WEEKDAYS if self.weekday is None else _DAY_NAMES[self.weekday]
            rolled = np.busday_offset(days.view("datetime64[D]"), 0, self.roll, allowed)
            return rolled.view(np.int64)
        return days

    def _months_in_words(self) -> str:
        if len(self.month_days) > 1:
            return f"{len(self.month_days)} times a month"
        names = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}
        if self.step in names:
            return names[self.step]
        return f"every {self.step} months" if self.step % 12 else f"every {self.step // 12} years"

    def _days_in_words(self) -> str:
        if self.open_days == WEEKDAYS:
            return "trading days" if self.exceptions else "weekdays"
        if self.open_days != EVERY_DAY:
            flags = zip(_DAY_NAMES, self.open_days, strict=True)
            return "/".join(name for name, flag in flags if flag == "1")
        if self.step in (1, 7):
            return "daily" if self.step == 1 else "weekly"
        return f"every {self.step} days" if self.step % 7 else f"every {self.step // 7} weeks"


def _steps_in(step: int, *cycles: int) -> int:
    return next((cycle // step for cycle in cycles if cycle > step and cycle % step == 0), 1)


def _duration_in_words(length: int) -> str:
    name, size = next(unit for unit in _CLOCK_UNITS.items() if length % unit[1] == 0)
    if length == size:
        return "hourly" if size == HOUR else f"every {name}"
    return f"every {length // size} {name}s"
