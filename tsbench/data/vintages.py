"""Data as it was known at the time: the versions of each value, and the cutoffs that saw each.

A fit for a cutoff is made at a *moment*: when the first value for that cutoff was released, or if
the target has no releases, at the end of the cutoff's period. It sees what was released by then.
"""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.core.rows import concatenate, take
from tsbench.data.calendars.calendar import Calendar
from tsbench.data.calendars.periods import last_instants
from tsbench.data.formats.table import first_true
from tsbench.data.layouts.records import Records
from tsbench.data.options import Refusal, option
from tsbench.data.panel import ALWAYS, FIRST_RELEASE, NEVER, TARGET, ColumnId, Panel, Revisions


class Versions(NamedTuple):
    """The successive values of one column's cells, by series, time and release."""

    series: Indices
    time: Indices
    as_of: Indices
    value: Array

    @property
    def is_first(self) -> np.ndarray:
        """Whether each is the first version of its cell."""
        is_same = (self.series[1:] == self.series[:-1]) & (self.time[1:] == self.time[:-1])
        return np.r_[True, ~is_same][: len(self.time)]


VersionsByColumn = Mapping[ColumnId, Versions]


def split_versions(records: Records) -> tuple[Records, VersionsByColumn]:
    """Return a record for each series and time with the latest values, and all the versions.

    A blank cell revises nothing.
    """
    if records.as_of is None:
        return records, {}
    records = records.take(np.lexsort((records.as_of, records.times.values, records.codes)))
    times, as_of = records.times.values, np.asarray(records.as_of)
    is_new = np.r_[True, ~records.continues | (times[1:] != times[:-1])]
    if (is_twice := ~is_new[1:] & (as_of[1:] == as_of[:-1])).any():
        row = first_true(is_twice)
        raise Refusal(
            f"{records.series_name(row)} has one time twice in one release, in "
            f"{records.row_name(row)} and {records.row_name(row + 1)}",
            "remove one",
            id=f"name the columns that tell series apart with {option('id')}",
        )
    cell = np.cumsum(is_new) - 1
    columns = {TARGET: records.y}
    columns |= {ColumnId("known", name): values for name, values in records.known.items()}
    columns |= {ColumnId("observed", name): values for name, values in records.observed.items()}
    versions = {}
    for column, values in columns.items():
        given = take(Versions(records.codes, times, as_of, values), ~np.isnan(values))
        versions[column] = take(given, given.is_first | (given.value != np.roll(given.value, 1)))

    def latest(values: Array) -> Array:
        found, has_value = np.full(cell[-1] + 1, np.nan), ~np.isnan(values)
        found[cell[has_value]] = values[has_value]  # the last of a cell's stays
        return found

    firsts = records.take(np.flatnonzero(is_new))
    merged = records.with_values(latest)
    return replace(
        firsts, y=merged.y, known=merged.known, observed=merged.observed, as_of=None
    ), versions


class Releases(NamedTuple):
    """The times that have a value, in order, and when the first value for each was released."""

    times: Indices
    first: Indices

    @classmethod
    def of(cls, times: Indices, as_of: Indices) -> Releases:
        order = np.lexsort((as_of, times))
        different, starts = np.unique(times[order], return_index=True)
        return cls(different, as_of[order][starts])

    def plus(self, other: Releases) -> Releases:
        return Releases.of(*concatenate([self, other]))


class Moments(NamedTuple):
    """Cutoffs in order, and the moment at which the fit for each is made."""

    cutoffs: Indices
    moments: Indices

    @classmethod
    def of_releases(cls, releases: Releases) -> Moments:
        # A time that was filled in late must not let its fits see what later cutoffs could not.
        return cls(releases.times, np.minimum.accumulate(releases.first[::-1])[::-1])

    @classmethod
    def at_period_ends(cls, times: Indices, calendar: Calendar) -> Moments:
        return cls(times, last_instants(times, calendar))

    def first_cutoff(self, as_of: Indices) -> Indices:
        """Return the first cutoff whose fit sees each release.

        The last cutoff sees all, since a forecast from there is made now.
        """
        places = np.minimum(np.searchsorted(self.moments, as_of), len(self.cutoffs) - 1)
        return np.where(places == 0, ALWAYS, self.cutoffs[places])


def with_versions(
    panel: Panel, versions: VersionsByColumn, moments: Moments, unreleased: float = np.nan
) -> Panel:
    """Return the panel with the revisions that these versions make. Their series are its own.

    A value of the target is `unreleased` until its first release.
    """
    revisions = dict(panel.revisions)
    for column, cells in versions.items():
        rows = panel.rows_at(cells.series, cells.time)
        cells, rows = take(cells, rows >= 0), rows[rows >= 0]
        is_first, seen = cells.is_first, moments.first_cutoff(cells.as_of)
        # Each version ends the one before it, or the time in which the cell had no value.
        blank = unreleased if column == TARGET else np.nan
        earlier = Revisions(
            series=cells.series.astype(np.int64),
            row=rows,
            since=np.where(is_first, ALWAYS, np.roll(seen, 1)),
            until=seen,
            value=np.where(is_first, blank, np.roll(cells.value, 1)),
        )
        visible_from = ALWAYS if column.role == "known" else cells.time
        was_seen = earlier.until > np.maximum(earlier.since, visible_from)
        if was_seen.any():
            revisions[column] = take(earlier, was_seen)
        if column == TARGET:
            never = np.full(len(rows), NEVER)
            firsts = Revisions(earlier.series, rows, never, never, cells.value)
            revisions[FIRST_RELEASE] = take(firsts, is_first & ~np.roll(is_first, -1))
    return replace(panel, revisions=revisions)


def with_delays(panel: Panel) -> Panel:
    """Return the panel with a revision for each value of a regressor that is published late."""
    revisions = dict(panel.revisions)
    series = np.repeat(np.arange(len(panel)), panel.sizes)
    rows = np.arange(len(series)) - panel.offsets[series]
    for name, delay in panel.delays.items():
        published = panel.times_at(series, rows + delay)
        late = Revisions(series, rows, panel.times, published, np.full(len(rows), np.nan))
        column = ColumnId("observed", name)
        revisions[column] = concatenate([revisions[column], late]) if column in revisions else late
    return replace(panel, revisions=revisions)


class RevisionSizes(NamedTuple):
    """How much the target was revised, from its first release to its latest. These add up."""

    values: int = 0
    revised: int = 0
    change: float = 0.0  # the sum of the changes
    absolute_change: float = 0.0
    size: float = 0.0  # the sum of the latest values' sizes

    @classmethod
    def of(cls, panel: Panel | None) -> RevisionSizes:
        if panel is None or FIRST_RELEASE not in panel.revisions:
            return cls()
        changes = np.nan_to_num(panel.y - panel.with_first_releases().y)
        return cls(
            values=int(np.count_nonzero(~np.isnan(panel.y))),
            revised=int(np.count_nonzero(changes)),
            change=changes.sum(),
            absolute_change=np.abs(changes).sum(),
            size=np.nansum(np.abs(panel.y)),
        )

    def plus(self, other: RevisionSizes) -> RevisionSizes:
        return RevisionSizes(*map(operator.add, self, other))

    def in_words(self) -> str:
        """Say that the run is in real time, and how large the revisions were."""
        text = "In real time: each fit sees only what had been released at its cutoff."
        if not self.revised:
            return f"{text} No value of the target was revised."
        return (
            f"{text} {self.revised:,} of {self.values:,} values were revised after their first "
            f"release, by {self.absolute_change / self.size:.1%} of the total in size and "
            f"{self.change / self.size:+.1%} on balance."
        )
