"""Local times across a clock change."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from tsbench.data.calendars.calendar import HOUR, Ints, from_wall_clock, wall_clock
from tsbench.data.formats.table import first_true
from tsbench.data.layouts.records import Records
from tsbench.data.options import option
from tsbench.errors import InputError

# One zone for each common rule of when clocks change.
_USUAL_ZONES = (
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
    "America/Sao_Paulo",
    "America/Mexico_City",
    "Asia/Jerusalem",
)


def in_zone(records: Records, timezone: str | None) -> Records:
    """Records, still in the source's order, with local times turned into UTC."""
    times = records.times
    if timezone is None or times.timezone == timezone:
        return records
    if not times.dated:
        raise InputError(f"{option('timezone')} needs dates, but the times are plain integers")
    if times.timezone:
        return replace(records, times=replace(times, timezone=timezone))
    utc = from_wall_clock(times.values, timezone).copy()
    # A date alone may well name a day whose midnight was skipped.
    skipped = (wall_clock(utc, timezone) != times.values) & (times.values % (24 * HOUR) != 0)
    if skipped.any() and np.isnan(records.y[skipped]).all():
        return in_zone(records.take(np.flatnonzero(~skipped)), timezone)
    if skipped.any():
        row = first_true(skipped & ~np.isnan(records.y))
        raise InputError(
            f"{records.row_name(row)} has {_moment(times.values[row])}, which the clock change in "
            f"{timezone} skips; give the right zone, or UTC if these clocks never change"
        )
    later = from_wall_clock(times.values, timezone, summer=False)
    if (later != utc).any():
        second = _second_passes(records, later != utc)
        utc[second] = later[second]
    return replace(records, times=replace(times, values=utc, timezone=timezone))


def _second_passes(records: Records, twofold: np.ndarray) -> list[int]:
    """The rows of a repeated hour that come after the clocks went back, by the rows' order."""
    order = np.argsort(records.codes, kind="stable")
    codes, wall = records.codes[order], records.times.values[order]
    releases = codes if records.as_of is None else records.as_of[order]
    seen: dict[tuple[int, int, int], int] = {}
    second = []
    for at in np.flatnonzero(twofold[order]).tolist():
        before = seen.setdefault((codes[at], wall[at], releases[at]), at)
        if before == at:
            continue
        around = np.arange(max(before - 3, 0), min(at + 4, len(codes)))
        around = around[(codes[around] == codes[at]) & ~twofold[order[around]]]
        moves = np.sign(wall[around] - wall[at]) * np.sign(around - before)
        if not len(moves) or (moves != moves[0]).any() or np.ptp(wall[around]) > 24 * HOUR:
            raise InputError(
                f"{records.series_name(order[at])} has {_moment(wall[at])} twice at a clock "
                f"change ({records.row_name(order[before])} and {records.row_name(order[at])}), "
                "and the rows' order does not tell which came first; sort them, or add UTC offsets"
            )
        second.append(order[at if moves[0] > 0 else before])
    return second


def refuse_clock_change(wall: Ints, repeated: bool) -> None:
    """Raise if one of these zoneless times, repeated or absent, is where clocks change."""
    night = np.unique(wall[(wall + HOUR) % (24 * HOUR) < 5 * HOUR])
    for time in night[:2000].tolist():
        moment = _moment(time)
        for name in _USUAL_ZONES:
            first, second = (
                moment.replace(tzinfo=ZoneInfo(name), fold=fold).utcoffset() for fold in (0, 1)
            )
            if (
                first is not None
                and second is not None
                and first != second
                and (first > second) == repeated
            ):
                raise InputError(
                    f"{moment} is {'repeated' if repeated else 'absent'}, as at the clock "
                    f"change in zones like {name}; give the data's zone, such as "
                    f"{option('timezone', name)}, or UTC if its clocks never change"
                )


def _moment(time: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=int(time))
