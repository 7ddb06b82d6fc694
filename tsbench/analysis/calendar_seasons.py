"""The seasons that a series' period and its dates imply, and where a date lies in them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices

DAY = np.timedelta64(1, "D")
YEAR_DAYS = 365.25
PERIODS_OF_A_DAY = (24, 48, 96)  # which have a weekly cycle too
_CYCLES_IN_DAYS = (1.0, 7.0, YEAR_DAYS)
_LONGER_SEASON = {7: 364, 24: 168, 48: 336, 96: 672}  # what a period suggests without dates


class Seasons(NamedTuple):
    """For each series, two seasons in steps (1 for none), and its step in days (NaN if undated)."""

    first: Indices
    second: Indices
    step_days: Array


def seasons_of(periods: Indices, dates: NDArray[Any], firsts: Indices, lasts: Indices) -> Seasons:
    """Take each series' period, and the shortest cycles of its calendar that differ from it.

    A series' `dates` run from its row in `firsts` to its row in `lasts`. They may be integers.
    """
    if dates.dtype.kind != "M":
        second = np.array([_LONGER_SEASON.get(period, 1) for period in periods.tolist()], np.int64)
        return Seasons(periods, second, np.full(len(periods), np.nan))
    first, second = periods, np.ones_like(periods)
    with np.errstate(divide="ignore", invalid="ignore"):  # one date has no step
        days = (dates[lasts] - dates[firsts]) / DAY / (lasts - firsts)
        lengths = [np.nan_to_num(cycle / days, posinf=0.0) for cycle in _CYCLES_IN_DAYS]
    for steps in lengths:
        first = np.where((first == 1) & (steps > 1.5), np.rint(steps), first).astype(np.int64)
        # Whole first seasons keep the weekday: the year of daily data is 364 steps.
        whole = np.where(steps > first, np.rint(steps / first) * first, np.rint(steps))
        is_new = (second == 1) & (whole > 1) & (np.abs(whole - first) > 0.25 * first)
        second = np.where(is_new, whole, second).astype(np.int64)
    return Seasons(first, second, days)


def calendar_features(
    dates: NDArray[Any], season: Indices, step_days: Array, length: float
) -> dict[str, Array]:
    """Place each date in the cycles that are longer than its series' step.

    A month or a year that does not recur in the usual `length` of a series would only name dates.
    """
    if dates.dtype.kind != "M":
        return {"place in season": (dates % season).astype(float)}
    day, month, year = (dates.astype(f"datetime64[{unit}]") for unit in "DMY")
    has_months = (step_days > 0.9) & (step_days < 20) & (length * step_days > 180)
    in_year = np.where(step_days < 20, (day - year) / DAY, month.astype(np.int64) % 12)
    return {
        "time of day": np.where(step_days < 0.9, (dates - day) / DAY, np.nan),
        "weekday": np.where(step_days < 6, (day.astype(np.int64) + 3) % 7, np.nan),
        "day of month": np.where(has_months, (day - month) / DAY, np.nan),
        "days to the month's end": np.where(has_months, ((month + 1) - day) / DAY, np.nan),
        "time of year": np.where(length * step_days > YEAR_DAYS, in_year, np.nan),
    }
