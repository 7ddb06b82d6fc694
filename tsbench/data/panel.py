"""Validated series on a calendar, held end to end in flat arrays."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import concatenate, offsets_of, take
from tsbench.data.calendars.calendar import Calendar, wall_clock
from tsbench.data.dataset import Dataset, Pieces, Slices, Workers

NEVER = np.iinfo(np.int64).max  # a time after all others
ALWAYS = -NEVER  # and one before all others


class ColumnId(NamedTuple):
    role: Literal["target", "known", "observed", "static"]
    name: str = ""


TARGET = ColumnId("target")
# Its cells apply at no cutoff. They hold the first release of each value that was revised.
FIRST_RELEASE = ColumnId("target", "first")


class Revisions(NamedTuple):
    """Cells of one column that had another `value` at the cutoffs from `since` to before `until`.

    `row` counts from the start of the `series`, and is 0 for a static column. Where two apply to
    one cell, the later in the table holds.
    """

    series: Indices
    row: Indices
    since: Indices
    until: Indices
    value: NDArray[Any]


class Onsets(NamedTuple):
    """When a column first held each kind of cell, in any series. Its type follows from these."""

    value: int = NEVER  # anything but a blank
    other_than_one: int = NEVER  # until then it is a flag, whose blanks are 0
    word: int = NEVER  # until then it holds numbers


@dataclass(frozen=True, eq=False, repr=False)
class Panel(Dataset):
    """Series `i` is rows `offsets[i]:offsets[i + 1]` of `ds`, `y` and each regressor.

    Rows are consecutive on the calendar, so a gap is a NaN. A series starts with a value. Its
    first `lengths[i]` rows end with one, unless it is in a hierarchy and closed at the data's
    end. Any rows after them hold future `known` values.

    The columns are as they are known at the data's end. `revisions` and `onsets` say how they
    looked at earlier cutoffs.
    """

    ids: NDArray[np.object_]
    offsets: Indices
    lengths: Indices
    ds: NDArray[Any]  # int64, or datetime64[us], in UTC if the calendar has a zone
    y: Array
    periods: Indices
    calendar: Calendar
    known: dict[str, Array] = field(default_factory=dict)
    observed: dict[str, Array] = field(default_factory=dict)
    test_sizes: Indices | None = None  # a competition's own test part
    groups: NDArray[np.object_] | None = None
    name: str = "data"
    description: str = ""
    warnings: tuple[str, ...] = ()
    static: dict[str, NDArray[Any]] = field(default_factory=dict)  # per series: text, or floats
    # A categorical regressor's column holds codes, each of which depends on its label alone.
    categories: dict[str, dict[float, str]] = field(default_factory=dict)
    # Known regressors that are functions of `ds`, and so have any future.
    derived: dict[str, Callable[[NDArray[Any]], Array]] = field(default_factory=dict)
    clock: str = "shared"
    span: tuple[int, int] | None = None  # `first_and_last` of the data that this is a part of
    revisions: Mapping[ColumnId, Revisions] = field(default_factory=dict)
    onsets: Mapping[str, Onsets] = field(default_factory=dict)  # of columns of inferred type
    delays: Mapping[str, int] = field(default_factory=dict)  # of regressors that are published late
    is_real_time: bool = False
    id_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<{self.name}: {len(self)} series, {int(self.lengths.sum())} observations>"

    @property
    def in_memory(self) -> Panel:
        return self

    def open(self, workers: Workers, *, is_reread: bool = False) -> Pieces:
        return Slices([self.as_whole()], workers, self.description, self.warnings)

    def collect(self) -> Panel:
        """Return the panel, which is in memory already."""
        return self

    def sample(self) -> Panel:
        return self

    @property
    def times(self) -> Indices:
        """`ds` as integers."""
        return self.ds.view(np.int64)

    @property
    def sizes(self) -> Indices:
        """The rows of each series, with those of its future."""
        return np.diff(self.offsets)

    @property
    def has_shared_grid(self) -> bool:
        """Whether all series are on one clock and a regular calendar."""
        return self.clock == "shared" and self.calendar.unit != "row"

    def first_and_last(self) -> tuple[int, int]:
        """Return the first and last times with a value, in all the data that this is a part of."""
        if self.span is not None:
            return self.span
        starts = self.offsets[:-1]
        return int(self.times[starts].min()), int(self.times[starts + self.lengths - 1].max())

    def steps_to_end(self) -> Indices:
        """Return the steps from each series' end to that of all the data, on a shared grid."""
        lasts = self.times[self.offsets[:-1] + self.lengths - 1]
        return self.calendar.steps_between(lasts, np.array(self.first_and_last()[1:]))

    def times_at(self, series: Indices, rows: Indices) -> Indices:
        """Return the time of a row of each of these series, also past the rows that it has."""
        own = np.minimum(rows, self.sizes[series] - 1)
        times = self.times[self.offsets[series] + own]
        is_beyond = rows > own
        times[is_beyond] = self.calendar.advance(times[is_beyond], (rows - own)[is_beyond])
        return times

    def rows_at(self, series: Indices, times: Indices) -> Indices:
        """Return the row that each of these series has at its time, or -1."""
        axis = np.unique(self.times)
        own = np.repeat(np.arange(len(self)), self.sizes) * len(axis) + np.searchsorted(
            axis, self.times
        )
        wanted = series.astype(np.int64) * len(axis) + np.searchsorted(axis, times)
        rows = np.searchsorted(own, wanted).clip(max=len(own) - 1)
        is_found = (own[rows] == wanted) & (self.times[rows] == times)
        return np.where(is_found, rows - self.offsets[series], -1)

    def revised(self, column: ColumnId, cells: Revisions) -> Panel:
        """Return the panel with these cells' values in a column."""
        if column.role == "static":
            values = self.static[column.name].copy()
            values[cells.series] = cells.value
            return replace(self, static=self.static | {column.name: values})
        cells = take(cells, cells.row < self.sizes[cells.series])
        columns = {column.name: self.y} if column.role == "target" else getattr(self, column.role)
        values = columns[column.name].copy()
        values[self.offsets[cells.series] + cells.row] = cells.value
        if column.role == "target":
            return replace(self, y=values)
        changes: dict[str, Any] = {column.role: columns | {column.name: values}}
        return replace(self, **changes)

    def as_of(self, cutoff: int) -> Panel:
        """Return the columns as the fits at one cutoff saw them."""
        panel = self
        for column, cells in self.revisions.items():
            panel = panel.revised(
                column, take(cells, (cells.since <= cutoff) & (cutoff < cells.until))
            )
        return panel

    def with_first_releases(self) -> Panel:
        """Return the panel with each value of the target as it was first released."""
        firsts = self.revisions.get(FIRST_RELEASE)
        return self if firsts is None else self.revised(TARGET, firsts)

    def unreleased_rows(self, series: Indices, cutoffs: Indices) -> Indices:
        """Count the rows at each series' start that had no value yet at its cutoff."""
        counts, cells = np.zeros(len(series), np.int64), self.revisions.get(TARGET)
        if cells is None:
            return counts
        for i in np.unique(cells.series[(cells.row == 0) & np.isnan(cells.value)]).tolist():
            own = self.slice(i, i + 1)
            for fold in np.flatnonzero(series == i).tolist():
                is_missing = np.isnan(own.as_of(cutoffs[fold]).y)
                counts[fold] = np.argmin(np.append(is_missing, False))
        return counts

    def local_times(self) -> NDArray[Any]:
        """Return `ds` as the clocks of the calendar's zone showed it."""
        return wall_clock(self.times, self.calendar.timezone).view(self.ds.dtype)

    def slice(self, first: int, stop: int) -> Panel:
        """Return series `first` to `stop - 1`, as views."""
        return self._select(slice(first, stop), slice(self.offsets[first], self.offsets[stop]))

    def take(self, series: Indices) -> Panel:
        """Return a copy of these series, in this order."""
        return self._select(series, ranges(self.offsets[series], self.sizes[series]))

    def _select(self, series: Any, rows: Any) -> Panel:
        revisions = {}
        if self.revisions:
            new_numbers = np.full(len(self), -1)
            new_numbers[series] = np.arange(len(self.ids[series]))
            for column, cells in self.revisions.items():
                kept = take(cells, new_numbers[cells.series] >= 0)
                revisions[column] = kept._replace(series=new_numbers[kept.series])
        return replace(
            self,
            ids=self.ids[series],
            offsets=offsets_of(self.offsets[1:][series] - self.offsets[:-1][series]),
            lengths=self.lengths[series],
            ds=self.ds[rows],
            y=self.y[rows],
            periods=self.periods[series],
            known={name: values[rows] for name, values in self.known.items()},
            observed={name: values[rows] for name, values in self.observed.items()},
            test_sizes=None if self.test_sizes is None else self.test_sizes[series],
            groups=None if self.groups is None else self.groups[series],
            static={name: values[series] for name, values in self.static.items()},
            revisions=revisions,
        )

    def divided(self, count: int, most_points: int) -> list[Panel]:
        """Return about `count` slices of equal size, or more if they would exceed `most_points`."""
        count = max(count, math.ceil(len(self.y) / most_points))
        bounds = np.unique(np.searchsorted(self.offsets, np.linspace(0, len(self.y), count + 1)))
        return [self.slice(first, stop) for first, stop in itertools.pairwise(bounds.tolist())]

    def with_rows(self, sizes: Indices) -> Panel:
        """Return each series with this many rows: its own, and then empty ones on the calendar."""
        if np.array_equal(sizes, self.sizes):
            return self
        series, steps = np.repeat(np.arange(len(self)), sizes), ranges(0, sizes)
        ds = self.times_at(series, steps).view(self.ds.dtype)
        is_added = steps >= self.sizes[series]
        rows = np.where(is_added, 0, self.offsets[series] + steps)

        def extended(values: Array) -> Array:
            return np.where(is_added, np.nan, values[rows])

        return replace(
            self,
            offsets=offsets_of(sizes),
            ds=ds,
            y=extended(self.y),
            known={name: extended(values) for name, values in self.known.items()}
            | {name: compute(ds) for name, compute in self.derived.items()},
            observed={name: extended(values) for name, values in self.observed.items()},
        )

    def as_whole(self) -> Panel:
        """Return the panel with its `span` noted, so that its slices know it."""
        return self if self.span or len(self) == 1 else replace(self, span=self.first_and_last())


def join_panels(panels: Sequence[Panel]) -> Panel:
    """Return the series of several pieces of one dataset as one panel, in order of id."""
    first = panels[0]

    def joined(field: str) -> Any:
        return np.concatenate([getattr(panel, field) for panel in panels])

    def joined_columns(field: str) -> dict[str, Any]:
        pieces = [getattr(panel, field) for panel in panels]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    revisions: dict[ColumnId, list[Revisions]] = {}
    starts = itertools.accumulate(map(len, panels), initial=0)
    for panel, start in zip(panels, starts, strict=False):
        for column, cells in panel.revisions.items():
            revisions.setdefault(column, []).append(cells._replace(series=cells.series + start))
    whole = replace(
        first,
        ids=joined("ids"),
        offsets=offsets_of(joined("sizes")),
        lengths=joined("lengths"),
        periods=joined("periods"),
        ds=joined("ds"),
        y=joined("y"),
        known=joined_columns("known"),
        observed=joined_columns("observed"),
        static=joined_columns("static"),
        groups=None if first.groups is None else joined("groups"),
        categories={
            name: functools.reduce(operator.or_, (panel.categories[name] for panel in panels))
            for name in first.categories
        },
        revisions={column: concatenate(pieces) for column, pieces in revisions.items()},
        span=None,
    )
    return whole.take(np.asarray(pc.sort_indices(pa.array(whole.ids)), np.int64))
