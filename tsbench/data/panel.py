"""Validated series on a calendar, held end to end in flat arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import Calendar, wall_clock


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Series `i` is rows `offsets[i]:offsets[i + 1]` of `ds`, `y` and each regressor.

    Rows are consecutive on the calendar, so a gap is a NaN. A series starts with a value. Its
    first `lengths[i]` rows end with one, unless it is in a hierarchy and closed at the data's
    end. Any rows after them hold future `known` values.
    """

    ids: NDArray[np.object_]
    offsets: NDArray[np.int64]
    lengths: NDArray[np.int64]
    ds: NDArray[Any]  # int64, or datetime64[us], in UTC if the calendar has a zone
    y: NDArray[np.float64]
    periods: NDArray[np.int64]
    calendar: Calendar
    known: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    observed: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    test_sizes: NDArray[np.int64] | None = None  # a competition's own test part
    groups: NDArray[np.object_] | None = None
    name: str = "data"
    description: str = ""  # how the source was read, in a line or two
    warnings: tuple[str, ...] = ()  # doubts about that reading, for the terminal and the report
    static: dict[str, NDArray[Any]] = field(default_factory=dict)  # per series: text, or floats
    # A categorical regressor's column holds codes, each of which depends on its label alone.
    categories: dict[str, dict[float, str]] = field(default_factory=dict)
    # Known regressors that are functions of `ds`, and so have any future.
    derived: dict[str, Callable[[NDArray[Any]], NDArray[np.float64]]] = field(default_factory=dict)
    clock: str = "shared"  # or "own", where equal times in two series are not the same moment
    span: tuple[int, int] | None = None  # `first_and_last` of the data that this is a part of

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<{self.name}: {len(self)} series, {int(self.lengths.sum())} observations>"

    def collect(self) -> Panel:
        """Return the panel, which is in memory already."""
        return self

    def first_and_last(self) -> tuple[int, int]:
        """Return the first and last times with a value, in all the data that this is a part of."""
        times, starts = self.ds.view(np.int64), self.offsets[:-1]
        return self.span or (int(times[starts].min()), int(times[starts + self.lengths - 1].max()))

    def local_times(self) -> NDArray[Any]:
        """Return `ds` as the clocks of the calendar's zone showed it."""
        return wall_clock(self.ds.view(np.int64), self.calendar.timezone).view(self.ds.dtype)

    def slice(self, first: int, stop: int) -> Panel:
        """Series `first` to `stop - 1`, as views."""
        series = slice(first, stop)
        rows = slice(self.offsets[first], self.offsets[stop])
        return replace(
            self,
            ids=self.ids[series],
            offsets=self.offsets[first : stop + 1] - self.offsets[first],
            lengths=self.lengths[series],
            ds=self.ds[rows],
            y=self.y[rows],
            periods=self.periods[series],
            known={name: values[rows] for name, values in self.known.items()},
            observed={name: values[rows] for name, values in self.observed.items()},
            test_sizes=None if self.test_sizes is None else self.test_sizes[series],
            groups=None if self.groups is None else self.groups[series],
            static={name: values[series] for name, values in self.static.items()},
        )

    def with_rows(self, sizes: NDArray[np.int64]) -> Panel:
        """Return each series with this many rows: its own, and then empty ones on the calendar."""
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        wanted = np.arange(offsets[-1]) + np.repeat(self.offsets[:-1] - offsets[:-1], sizes)
        rows = np.minimum(wanted, np.repeat(self.offsets[1:] - 1, sizes))
        is_added = wanted > rows
        ds = self.ds[rows]
        times = ds.view(np.int64)
        times[is_added] = self.calendar.advance(times[is_added], (wanted - rows)[is_added])

        def extended(values: NDArray[np.float64]) -> NDArray[np.float64]:
            return np.where(is_added, np.nan, values[rows])

        return replace(
            self,
            offsets=offsets,
            ds=ds,
            y=extended(self.y),
            known={name: extended(values) for name, values in self.known.items()}
            | {name: compute(ds) for name, compute in self.derived.items()},
            observed={name: extended(values) for name, values in self.observed.items()},
        )

    def as_whole(self) -> Panel:
        """Return the panel with its `span` noted, so that its slices know it."""
        return self if self.span or len(self) == 1 else replace(self, span=self.first_and_last())
