"""A country's public holidays, as a categorical regressor."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import (
    DAY,
    Calendar,
    Ints,
    first_day_of,
    month_of,
    wall_clock,
    weekday_of,
)
from tsbench.data.options import listed, option
from tsbench.data.panel import Panel
from tsbench.data.values.categories import code_of
from tsbench.errors import InputError

HOLIDAY = "holiday"

_YEARS_AHEAD = 50
_FRIDAY = 4


@dataclass(frozen=True, eq=False)
class HolidayCodes:
    """Gives each time the code of the first holiday in its day, week or month, or 0."""

    calendar: Calendar
    days: Ints  # sorted
    codes: NDArray[np.float64]

    def __call__(self, ds: NDArray[Any]) -> NDArray[np.float64]:
        first, stop = self._days_covered(
            wall_clock(ds.view(np.int64), self.calendar.timezone) // DAY
        )
        following = np.searchsorted(self.days, first)
        is_inside = np.searchsorted(self.days, stop) > following
        return np.where(is_inside, np.r_[self.codes, 0.0][following], 0.0)

    def _days_covered(self, days: Ints) -> tuple[Ints, Ints]:
        step = self.calendar.step
        if self.calendar.unit == "month" and len(self.calendar.month_days) < 2:
            months = month_of(days) // step * step
            return first_day_of(months), first_day_of(months + step)
        if self.calendar.unit != "day":
            return days, days + 1
        # By custom, a week that is dated Friday to Sunday ends on that day.
        first = days - (step - 1) * ((weekday_of(days) >= _FRIDAY) & (step % 7 == 0))
        return first, first + step


def with_holidays(panel: Panel, region: str) -> Panel:
    """Return the panel with the known regressor `holiday`, which has any future."""
    if not panel.calendar.dated:
        raise InputError(f"{option('holidays')} needs dates, but the times are plain integers")
    first, last = (
        1970 + int(month_of(np.array([t // DAY]))[0]) // 12 for t in panel.first_and_last()
    )
    days, names = holidays_in(region, first - 1, last + _YEARS_AHEAD)
    codes = HolidayCodes(panel.calendar, days, np.array(list(map(code_of, names))))
    labels = {code_of(name): name for name in ("", *sorted(set(names)))}
    return replace(
        panel,
        known=panel.known | {HOLIDAY: codes(panel.ds)},
        categories=panel.categories | {HOLIDAY: labels},
        derived={HOLIDAY: codes},
    )


@functools.lru_cache(maxsize=8)
def holidays_in(region: str, first_year: int, last_year: int) -> tuple[Ints, list[str]]:
    """Return the holidays of a region such as "US-CA": their days since 1970, and their names."""
    import holidays

    country, _, part = region.strip().upper().partition("-")
    try:
        whole = holidays.country_holidays(country)
        parts = {name.upper(): name for name in whole.subdivisions}
    except (NotImplementedError, AttributeError, TypeError):
        raise InputError(
            f"there are no holidays for {region!r}; give a country's ISO code, such as 'DE', or "
            "a region's, such as 'US-CA'"
        ) from None
    if part and part not in parts:
        raise InputError(
            f"{country} has no region {part!r}; give {country!r} alone"
            + (
                f", or one of {listed((f'{country}-{name}' for name in parts), 60)}"
                if parts
                else ""
            )
        )
    # Left open, the names would follow the machine's locale.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language
    years = range(max(first_year, 1), min(last_year, 9998) + 1)
    found = holidays.country_holidays(country, parts.get(part), years, language=language)
    dates = sorted(found)
    days = np.array(dates, "datetime64[D]").view(np.int64)
    return days, [min(found.get_list(date)) for date in dates]
