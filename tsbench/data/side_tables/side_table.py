"""A parsed side table, and joining it to a panel."""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import take
from tsbench.data.aggregation import on_grid
from tsbench.data.calendars.grid import Grid
from tsbench.data.formats.table import Column
from tsbench.data.layouts.records import Records, id_labels
from tsbench.data.onsets import onsets_of
from tsbench.data.options import Options, listed, option
from tsbench.data.panel import NEVER, TARGET, Panel
from tsbench.data.vintages import Moments, Versions, VersionsByColumn, with_versions
from tsbench.errors import InputError, and_more

_MOST_NAMED = 3


@dataclass(frozen=True)
class _ByTime:
    """A column that is the same for all series, and so has a value for any row of the future."""

    times: Indices
    values: Array
    blank: float  # for a time that the table does not list, before its last

    def __call__(self, ds: NDArray[Any]) -> Array:
        times = ds.view(np.int64)
        places = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        absent = np.where(times < self.times[-1], self.blank, np.nan)
        return np.where(self.times[places] == times, self.values[places], absent)


class Matches(NamedTuple):
    """How a side table met some of the series. These add up."""

    n_series: int
    unmatched_series: int
    examples: list[str]  # of their ids
    n_rows: int  # with a value of the target, in the series that are matched
    unmatched_rows: int
    is_used: NDArray[np.bool_]  # for each of the table's own rows

    def plus(self, other: Matches) -> Matches:
        total = Matches(*map(operator.add, self, other))
        return total._replace(examples=sorted(total.examples)[:_MOST_NAMED])


@dataclass(frozen=True)
class SideTable:
    """`records` has a row for each of the table's keys and times. The keys stand for its series."""

    name: str
    keys: tuple[str, ...]  # the id or static columns that it is matched on
    has_time: bool
    records: Records
    versions: VersionsByColumn

    def on_grid(self, grid: Grid, options: Options) -> SideTable:
        """Return the table with its times on the data's calendar."""
        if not self.has_time:
            return self
        if self.records.times.dated != grid.calendar.dated:
            raise InputError(
                f"{self.name} and the data must both have dates, or both integer times"
            )
        if not grid.floor:
            return self
        whole = replace(grid, part_periods=(), readings=None, span=(-NEVER // 2, NEVER // 2))
        records = on_grid(self.records, whole, replace(options, aggregate="mean"))
        if self.versions and not np.array_equal(records.times.values, self.records.times.values):
            raise InputError(
                f"{self.name} has releases, so it must have the data's {option('frequency')}"
            )
        return replace(self, records=records)

    def _keys_of(self, panel: Panel) -> Indices:
        """Return each series' key as its place among the table's, or -1."""
        if not self.keys:
            return np.zeros(len(panel), np.int64)
        values = [panel.static.get(name, panel.ids) for name in self.keys]
        labels, numbers = id_labels([Column("", pa.chunked_array([each])) for each in values])
        return np.asarray(pd.Index(self.records.ids).get_indexer(labels.to_pylist())[numbers])

    def _rows_for(self, panel: Panel, keys: Indices) -> Indices:
        """Return the table's row for each of the panel's, or -1."""
        keys, records = np.repeat(keys, panel.sizes), self.records
        if not self.has_time:
            return keys
        axis = np.unique(records.times.values)
        own = records.codes.astype(np.int64) * len(axis) + np.searchsorted(
            axis, records.times.values
        )
        places = np.searchsorted(axis, panel.times).clip(max=len(axis) - 1)
        wanted = keys * len(axis) + places
        rows = np.searchsorted(own, wanted).clip(max=len(own) - 1)
        return np.where((own[rows] == wanted) & (axis[places] == panel.times), rows, -1)

    def joined_to(self, panel: Panel, moments: Moments, n_ids: int) -> Panel:
        """Return the panel with this table's columns. Its id has `n_ids` parts."""
        records, keys = self.records, self._keys_of(panel)
        is_shared = self.has_time and not (self.keys or self.versions)
        if self.has_time and records.known and not is_shared:
            panel = panel.with_rows(self._sizes(panel, keys, is_own=len(self.keys) == n_ids))
        rows, onsets = self._rows_for(panel, keys), onsets_of(replace(records, static={}))
        ends = np.zeros(len(records.ids), np.int64)
        ends[records.codes] = records.times.values
        is_covered = (np.repeat(keys, panel.sizes) < 0) | (panel.times < ends.max())

        def blank(name: str) -> float:
            """A table of events or promotions lists only the times that have one."""
            is_flag = name in onsets and onsets[name].other_than_one == NEVER
            return 0.0 if is_flag or name in records.categories else np.nan

        def column(name: str, values: Array) -> Array:
            absent = np.where(is_covered | (name not in records.categories), blank(name), np.nan)
            return np.where(rows >= 0, filled(name, values)[rows], absent)

        def filled(name: str, values: Array) -> Array:
            return np.where(np.isnan(values), blank(name), values)

        derived = {
            name: _ByTime(records.times.values, filled(name, values), blank(name))
            for name, values in records.known.items()
            if is_shared
        }
        panel = replace(
            panel,
            known=panel.known | {name: column(name, it) for name, it in records.known.items()},
            observed=panel.observed
            | {name: column(name, it) for name, it in records.observed.items()},
            static=panel.static
            | {name: _by_series(it, keys) for name, it in records.static.items()},
            categories=panel.categories
            | {name: it | {0.0: ""} for name, it in records.categories.items()},
            derived=panel.derived | derived,
        )
        versions = {
            column: _for_each_series(cells, keys)
            for column, cells in self.versions.items()
            if column != TARGET and self.has_time
        }
        return with_versions(panel, versions, moments)

    def known_at(self, panel: Panel) -> tuple[dict[str, Array], NDArray[np.bool_]]:
        """Return the table's regressors at the panel's rows, or NaN, and which keys match."""
        keys = self._keys_of(panel)
        rows, is_matched = self._rows_for(panel, keys), np.zeros(len(self.records.ids), bool)
        is_matched[keys[keys >= 0]] = True
        is_listed = (rows >= 0) & (np.repeat(keys, panel.sizes) >= 0)
        onsets, found = onsets_of(replace(self.records, static={})), {}
        for name, values in self.records.known.items():
            is_flag = name in onsets and onsets[name].other_than_one == NEVER
            if is_flag or name in self.records.categories:
                values = np.nan_to_num(values)
            found[name] = np.where(is_listed, values[rows], np.nan)
        return found, is_matched

    def _sizes(self, panel: Panel, keys: Indices, is_own: bool) -> Indices:
        """Return how many rows each series needs to hold the table's future.

        A table that several series share says nothing of whether one that has ended comes back.
        """
        if panel.calendar.unit == "row":
            return panel.sizes
        lasts = np.zeros(len(self.records.ids), np.int64)
        lasts[self.records.codes] = self.records.times.values
        firsts = panel.times[panel.offsets[:-1]]
        wanted = panel.calendar.steps_between(firsts, lasts[keys]) + 1
        if panel.has_shared_grid and not is_own:
            silence = panel.steps_to_end()
            has_ended = silence >= panel.calendar.horizon
            wanted = np.where(has_ended, np.minimum(wanted, panel.lengths + silence), wanted)
        return np.where(keys >= 0, np.maximum(panel.sizes, wanted), panel.sizes)

    def matches(self, panel: Panel | None) -> Matches:
        """Count what the table leaves unmatched in a panel that it has been joined to."""
        is_used = np.zeros(len(self.records.y), bool)
        if panel is None:
            return Matches(0, 0, [], 0, 0, is_used)
        keys = self._keys_of(panel)
        rows = self._rows_for(panel, keys)
        is_used[rows[rows >= 0]] = True
        counts = ~np.isnan(panel.y) & (np.repeat(keys, panel.sizes) >= 0)
        examples = panel.ids[keys < 0][:_MOST_NAMED].tolist()
        unmatched = int((counts & (rows < 0)).sum())
        return Matches(
            len(panel), int((keys < 0).sum()), examples, int(counts.sum()), unmatched, is_used
        )

    def account(self, found: Matches, span: tuple[int, int]) -> tuple[str, list[str]]:
        """Return a note on how the table was joined, and a warning of each kind of mismatch."""
        records, on = (
            self.records,
            " and ".join([*self.keys, *(["the time"] if self.has_time else [])]),
        )
        columns = listed([*records.known, *records.observed, *records.static])
        if not found.is_used.any():
            raise InputError(
                f"no row of {self.name} matches the data on {on}; write those the same in both"
            )
        warnings = []
        if found.unmatched_series:
            which = and_more(list(map(repr, found.examples)), found.unmatched_series)
            warnings.append(
                f"{found.unmatched_series:,} of {found.n_series:,} series have no row in "
                f"{self.name}, and lack {columns}: {which}."
            )
        if found.unmatched_rows:
            warnings.append(
                f"{found.unmatched_rows:,} of {found.n_rows:,} times of the series have no row in "
                f"{self.name}. There a flag is 0, a category blank, and a number missing."
            )
        times = records.times.values
        is_inside = (span[0] <= times) & (times <= span[1]) if self.has_time else True
        note = f"joined {columns} from {self.name} on {on}"
        if unused := np.count_nonzero(~found.is_used & is_inside):
            note += f", of which {unused:,} rows match no series or time"
        return note, warnings


def _by_series(values: NDArray[Any], keys: Indices) -> NDArray[Any]:
    return np.append(values, "" if values.dtype == object else np.nan)[keys]


def _for_each_series(cells: Versions, keys: Indices) -> Versions:
    """Repeat each key's versions for the series that have that key."""
    series = np.flatnonzero(keys >= 0)
    firsts = np.searchsorted(cells.series, keys[series])
    counts = np.searchsorted(cells.series, keys[series], "right") - firsts
    return take(cells, ranges(firsts, counts))._replace(series=np.repeat(series, counts))
