"""Tables held as named tuples of arrays, and runs of rows held end to end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from tsbench.core.arrays import Array, Indices, ranges

Table = TypeVar("Table", bound=tuple[Any, ...])  # each field has an element per row


def take(table: Table, rows: Any) -> Table:
    """Return some rows of a table, chosen by their numbers or by a mask."""
    return type(table)(*(column[rows] for column in table))


def concatenate(tables: Sequence[Table]) -> Table:
    """Return the rows of several tables of one kind, one table after another."""
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def offsets_of(lengths: Indices) -> Indices:
    """Return where each run of these lengths starts, and where the last one stops."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def last_value_rows(values: Array) -> Indices:
    """Return, for each row, the last row up to it that is not NaN, or -1 if there is none."""
    return np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))


def running_totals(values: Array, sizes: Indices) -> Array:
    """Return the cumulative sums within consecutive ranges of these sizes."""
    is_used = np.arange(sizes.max(initial=0)) < sizes[:, None]
    table = np.zeros(is_used.shape)
    table[is_used] = values
    return table.cumsum(axis=1)[is_used]


def totals_after(y: Array, starts: Indices, gaps: Indices, counts: Indices) -> Array:
    """Return `counts` running totals of `y` from each start, after the first `gaps` of them."""
    sizes = np.where(counts > 0, gaps + counts, 0)
    return running_totals(y[ranges(starts, sizes)], sizes)[
        ranges(0, sizes) >= np.repeat(gaps, sizes)
    ]
