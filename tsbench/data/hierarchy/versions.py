"""The sums as they stood at earlier cutoffs, added up from the parts as those stood then."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.rows import concatenate, take
from tsbench.data.hierarchy.summing import RunningSums
from tsbench.data.panel import FIRST_RELEASE, NEVER, TARGET, ColumnId, Panel, Revisions

# The cutoffs from the first up to the second see one version. None stands for the first releases.
Era = tuple[int, int] | None


def turning_points(parts: Panel | None) -> tuple[set[int], bool]:
    """Return the cutoffs at which some value changes, and whether first releases are kept."""
    revisions = {} if parts is None else parts.revisions
    cells = [each for column, each in revisions.items() if column != FIRST_RELEASE]
    times = {time for each in cells for time in np.union1d(each.since, each.until).tolist()}
    return times, FIRST_RELEASE in revisions


def parts_in(parts: Panel | None, era: Era) -> Panel | None:
    """Return a piece of the parts as it stood in an era."""
    if parts is None or era is None:
        return parts and parts.with_first_releases()
    return parts.as_of(era[0])


def with_version(sums: Panel, running: RunningSums | None, era: Era) -> Panel:
    """Return finished sums, with a revision wherever their version of an era differs."""
    if running is None:
        return sums
    series = np.repeat(np.arange(len(sums)), sums.sizes)
    rows = np.arange(len(series)) - sums.offsets[series]
    origin = np.array([sums.first_and_last()[0]])
    cells = series, sums.calendar.steps_between(origin, sums.times)
    since, until = (np.full(len(rows), time) for time in era or (NEVER, NEVER))
    revisions = dict(sums.revisions)

    def add(column: ColumnId, version: Revisions, stored: Array, must: np.ndarray | bool) -> None:
        is_same = (version.value == stored) | (np.isnan(version.value) & np.isnan(stored))
        new = take(version, (~is_same | must) & ((version.since < version.until) | (era is None)))
        revisions[column] = concatenate([revisions[column], new]) if column in revisions else new

    y, resumption = np.where(running.has_part, running.y, np.nan)[cells], running.resumption[cells]
    if era is None:
        first = np.where(resumption > 0, np.nan, y)
        add(FIRST_RELEASE, Revisions(series, rows, since, until, first), sums.y, False)
        return replace(sums, revisions=revisions)
    # As in the latest version, a sum is that of its other parts until one with a gap goes on.
    resumed = sums.calendar.advance(np.repeat(origin, len(rows)), resumption.astype(np.int64))
    turn = np.where(resumption > 0, np.clip(resumed, since, until), until)
    has_gap = np.isnan(sums.y) & (rows < sums.lengths[series])  # and so revisions of its own
    add(TARGET, Revisions(series, rows, since, turn, y), sums.y, has_gap)
    add(TARGET, Revisions(series, rows, turn, until, np.full(len(rows), np.nan)), sums.y, has_gap)
    for role, columns in (("known", sums.known), ("observed", sums.observed)):
        for name in columns.keys() - sums.derived.keys():
            with np.errstate(invalid="ignore"):
                mean = (running.totals[name] / running.counts.get(name, 1))[cells]
            column = ColumnId(role, name)  # type: ignore[arg-type]
            add(column, Revisions(series, rows, since, until, mean), columns[name], False)
    return replace(sums, revisions=revisions)
