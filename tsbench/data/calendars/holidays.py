"""A country's public holidays, as a categorical regressor."""

from __future__ import annotations

import functools
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import (
    DAY,
    Calendar,
    Ints,
    month_of,
    wall_clock,
)
from tsbench.data.calendars.periods import days_covered
from tsbench.data.options import listed, option
from tsbench.data.panel import Panel
from tsbench.data.values.categories import code_of
from tsbench.errors import InputError

HOLIDAY = "holiday"

_YEARS_AHEAD = 50
# How the package decorates a holiday's name in some years: "(observed)", "(estimated)".
_DECORATION = re.compile(
    r"(?i)\s*\((?:(?:observed|estimated|in lieu|substituted?|tentative)\b[,; ]*)+[^()]*\)|\*+$"
)
_SUBSTITUTE = re.compile(r"(?i)^day off\b.*")


@dataclass(frozen=True, eq=False)
class HolidayCodes:
    """Gives each time the code of the first holiday in its day, week or month, or 0."""

    calendar: Calendar
    days: Ints  # sorted
    codes: NDArray[np.float64]
    starts_weeks: bool

    def __call__(self, ds: NDArray[Any]) -> NDArray[np.float64]:
        days = wall_clock(ds.view(np.int64), self.calendar.timezone) // DAY
        first, stop = days_covered(days, self.calendar, self.starts_weeks)
        following = np.searchsorted(self.days, first)
        is_inside = np.searchsorted(self.days, stop) > following
        return np.where(is_inside, np.r_[self.codes, 0.0][following], 0.0)


def with_holidays(panel: Panel, region: str, starts_weeks: bool) -> Panel:
    """Return the panel with the known regressor `holiday`, which has any future."""
    if not panel.calendar.dated:
        raise InputError(f"{option('holidays')} needs dates, but the times are plain integers")
    first, last = _years_of(panel)
    days, names = holidays_in(region, first - 1, last + _YEARS_AHEAD)
    codes = HolidayCodes(panel.calendar, days, np.array(list(map(code_of, names))), starts_weeks)
    labels = {code_of(name): name for name in ("", *sorted(set(names)))}
    return replace(
        panel,
        known=panel.known | {HOLIDAY: codes(panel.ds)},
        categories=panel.categories | {HOLIDAY: labels},
        derived={HOLIDAY: codes},
    )


def _years_of(panel: Panel) -> list[int]:
    return (1970 + month_of(np.array(panel.first_and_last()) // DAY) // 12).tolist()


def doubts_about_holidays(panel: Panel, region: str) -> list[str]:
    """Return a warning for each way in which a region's holidays may miss the data's."""
    found, (first, last) = [], _years_of(panel)
    days, _ = holidays_in(region, first - 1, last + _YEARS_AHEAD)
    years = 1970 + month_of(days) // 12
    if not len(years) or years[0] > first or years[-1] < last:
        span = f"only from {years[0]} to {years[-1]}" if len(years) else "for none of its years"
        found.append(
            f"The data runs from {first} to {last}, and the holidays of {region} are known {span}. "
            "In other years no day counts as one."
        )
    calendar, clocks = panel.calendar, np.unique(panel.times % DAY)
    is_daily = calendar.step >= DAY if calendar.unit == "time" else not calendar.clocks
    if calendar.timezone == "UTC" and is_daily and clocks.max() > DAY // 2:
        found.append(
            "The times look like local midnights written in UTC, which would miss their holidays "
            f"by a day. Give the data's own {option('timezone')}."
        )
    return found


def regional_note(region: str) -> str:
    """Say so if a country's regions have holidays of their own."""
    parts = () if "-" in region else _calendar(region.strip().upper()).subdivisions
    example = f"{region.strip().upper()}-{parts[0]}" if parts else ""
    return f"left out regional holidays, which a name like {example!r} adds" if parts else ""


def _calendar(country: str, *arguments: Any, **options: Any) -> Any:
    import holidays

    with warnings.catch_warnings(action="ignore"):  # one for each year that it lacks
        return holidays.country_holidays(country, *arguments, **options)


@functools.lru_cache(maxsize=8)
def holidays_in(region: str, first_year: int, last_year: int) -> tuple[Ints, list[str]]:
    """Return the holidays of a region such as "US-CA": their days since 1970, and their names."""
    country, _, part = region.strip().upper().partition("-")
    try:
        whole = _calendar(country)
        parts = {name.upper(): name for name in whole.subdivisions}
    except (NotImplementedError, AttributeError, TypeError):
        raise InputError(
            f"there are no holidays for {region!r}; give a country's ISO code, such as 'DE', or "
            "a region's, such as 'US-CA'"
        ) from None
    if part and part not in parts:
        others = f", or one of {listed((f'{country}-{name}' for name in parts), 60)}"
        raise InputError(
            f"{country} has no region {part!r}; give {country!r} alone{others if parts else ''}"
        )
    # Left open, the names would follow the machine's locale.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language
    years = range(max(first_year, 1), min(last_year, 9998) + 1)
    found = _calendar(country, parts.get(part), years, language=language)
    dates = sorted(found)
    days = np.array(dates, "datetime64[D]").view(np.int64)
    return days, [min(map(_plain_name, found.get_list(date))) for date in dates]


def _plain_name(name: str) -> str:
    return _SUBSTITUTE.sub("Day off", _DECORATION.sub("", name))
