"""Validated series on a calendar, held end to end in flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from tsbench.data.calendar import Calendar


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Series `i` is rows `offsets[i]:offsets[i + 1]` of `ds`, `y` and each regressor.

    Rows are consecutive on the calendar, so a gap is a NaN. A series starts with a value. Its
    first `lengths[i]` rows end with one; any rows after them hold future `known` values.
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

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<{self.name}: {len(self)} series, {int(self.lengths.sum())} observations>"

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
        )
