"""The seasons of each series, and the calendar's features."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.arrays import Array, Indices
from tsbench.models.across.boosted.timeline import Timeline

_DAY = np.timedelta64(1, "D")
_CYCLES_IN_DAYS = (1.0, 7.0, 365.25)
_LONGER_SEASON = {7: 364, 24: 168, 48: 336, 96: 672}  # what a period suggests without dates


class Seasons(NamedTuple):
    """For each series, two seasons in steps (1 for none), and its step in days (NaN if undated)."""

    first: Indices
    second: Indices
    step_days: Array


def seasons_of(timeline: Timeline) -> Seasons:
    """Take each series' period, and the shortest cycles of its calendar that differ from it."""
    periods, dates = timeline.window.periods, timeline.dates
    if dates.dtype.kind != "M":
        second = np.array([_LONGER_SEASON.get(period, 1) for period in periods.tolist()], np.int64)
        return Seasons(periods, second, np.full(len(periods), np.nan))
    starts, ends = timeline.offsets[:-1], timeline.offsets[1:] - 1
    days = (dates[ends] - dates[np.minimum(starts + 1, ends)]) / _DAY / (timeline.sizes - 1)
    first, second = periods, np.ones_like(periods)
    for cycle in _CYCLES_IN_DAYS:
        steps = np.nan_to_num(cycle / days, posinf=0.0)
        first = np.where((first == 1) & (steps > 1.5), np.rint(steps), first).astype(np.int64)
        # Whole first seasons keep the weekday: the year of daily data is 364 steps.
        steps = np.where(steps > first, np.rint(steps / first) * first, np.rint(steps))
        is_new = (second == 1) & (steps > 1) & (np.abs(steps - first) > 0.25 * first)
        second = np.where(is_new, steps, second).astype(np.int64)
    return Seasons(first, second, days)


def calendar_features(dates: NDArray[Any], season: Indices, step_days: Array) -> dict[str, Array]:
    """Place each date in the cycles that are longer than its series' step."""
    if dates.dtype.kind != "M":
        return {"place in season": (dates % season).astype(float)}
    day, month, year = (dates.astype(f"datetime64[{unit}]") for unit in "DMY")
    return {
        "time of day": np.where(step_days < 0.9, (dates - day) / _DAY, np.nan),
        "weekday": np.where(step_days < 6, (day.astype(np.int64) + 3) % 7, np.nan),
        "day of month": np.where(
            (step_days > 0.9) & (step_days < 20), (day - month) / _DAY, np.nan
        ),
        "time of year": np.where(step_days < 20, (day - year) / _DAY, month.astype(np.int64) % 12),
    }
