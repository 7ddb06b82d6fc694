"""Parsed observations, one a row, in any order and on no calendar yet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.data.calendars.inference import Spacing
from tsbench.data.formats.table import UNSAVED, Column, Table, distinct, first_true, refuse_unsaved
from tsbench.data.options import Refusal, option
from tsbench.data.values.categories import labels_of
from tsbench.data.values.times import Times

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Records:
    """A row for each observation."""

    ids: NDArray[np.object_]  # sorted
    codes: NDArray[Any]  # each row's place in `ids`
    times: Times
    y: Floats
    row_name: Callable[[int], str]
    known: dict[str, Floats] = field(default_factory=dict)
    observed: dict[str, Floats] = field(default_factory=dict)
    categories: dict[str, dict[float, str]] = field(default_factory=dict)
    static: dict[str, NDArray[Any]] = field(default_factory=dict)  # for each of `ids`
    declared: frozenset[str] = frozenset()  # columns that are categories whatever they hold
    notes: tuple[str, ...] = ()  # what was left out of them
    carried: tuple[str, ...] = ()  # the known regressors that were carried into rows put in
    as_of: NDArray[np.int64] | None = None  # when each row became known

    @property
    def continues(self) -> NDArray[np.bool_]:
        """Whether each row but the last is followed by one of the same series."""
        return self.codes[1:] == self.codes[:-1]

    def series_name(self, row: int) -> str:
        return f"series {self.ids[self.codes[row]]!r}"

    def with_values(self, change: Callable[[Floats], Floats]) -> Records:
        return replace(
            self,
            y=change(self.y),
            known={name: change(values) for name, values in self.known.items()},
            observed={name: change(values) for name, values in self.observed.items()},
        )

    def take(self, rows: NDArray[Any]) -> Records:
        name = self.row_name
        return replace(
            self.with_values(lambda values: values[rows]),
            codes=self.codes[rows],
            times=self.times.take(rows),
            row_name=lambda row: name(rows[row]),
            as_of=None if self.as_of is None else self.as_of[rows],
        )

    def in_order(self) -> Records:
        """Sorted by series, then time; equal rows keep their order."""
        codes, times = self.codes, self.times.values
        in_time = ((times[1:] >= times[:-1]) | ~self.continues).all()
        if in_time and (codes[1:] >= codes[:-1]).all():
            return self
        n_series, n_runs = np.count_nonzero(np.bincount(codes)), np.sum(~self.continues) + 1
        if in_time and n_runs == n_series:
            return self.take(_stable_order(codes))
        # NumPy sorts 16-bit integers in linear time, so rank the times and sort twice.
        different, numbers = distinct(pa.chunked_array([times]))
        ranks = np.argsort(np.argsort(np.asarray(different))).astype(np.int32)[numbers]
        order = _stable_order(ranks)
        return self.take(order[_stable_order(codes[order])])

    def as_one_series(self, name: str) -> Records:
        """Return the rows under one id, so that they can be added up."""
        ids = np.array([name], dtype=object)
        return replace(self, ids=ids, codes=np.zeros_like(self.codes), static={})

    def spacing(self) -> Spacing:
        return Spacing.of(self.times, self.continues, ~np.isnan(self.y))


def _stable_order(codes: NDArray[Any]) -> NDArray[np.intp]:
    order = np.argsort(codes.astype(np.uint16), kind="stable")
    if codes.max() >> 16:
        order = order[np.argsort((codes[order] >> 16).astype(np.uint16), kind="stable")]
    return order


def id_labels(columns: Sequence[Column]) -> tuple[pa.Array, NDArray[np.int32]]:
    """Ids as text, which may repeat, and each row's number among them. Parts join with '/'."""
    if len(columns) == 1:
        return labels_of(columns[0])
    found = [labels_of(column) for column in columns]
    keys = np.zeros(len(columns[0].cells), np.int32)
    for labels, numbers in found:
        different, keys = distinct(pa.chunked_array([keys * np.int64(len(labels)) + numbers]))
    rows = np.zeros(len(different), np.intp)
    rows[keys] = np.arange(len(keys))
    # Escaping keeps ("a/b", "c") apart from ("a", "b/c").
    parts = [
        pc.replace_substring_regex(labels, r"[/\\]", r"\\\0").take(numbers[rows])
        for labels, numbers in found
    ]
    return pc.replace_substring_regex(pc.binary_join_element_wise(*parts, "/"), "^/+$", ""), keys


def sorted_ids(labels: pa.Array) -> tuple[NDArray[np.object_], NDArray[np.int32]]:
    """The distinct labels in order, and each label's place among them."""
    ids = pc.unique(labels).sort()
    return ids.to_numpy(zero_copy_only=False), pc.index_in(labels, ids).to_numpy()


def parse_ids(
    columns: Sequence[Column], table: Table
) -> tuple[NDArray[np.object_], NDArray[np.int32]]:
    labels, numbers = id_labels(columns)
    ids, places = sorted_ids(labels)
    codes = places[numbers]
    if UNSAVED in ids:
        refuse_unsaved(UNSAVED, table.place(columns[0])(first_true((ids == UNSAVED)[codes])))
    if ids[0] == "":
        raise Refusal(
            f"{table.place(columns[0])(first_true(codes == 0))} has no id",
            "fill it in",
            skip=f"leave the row out with {option('skip')}",
            id=f"name another column with {option('id')}",
        )
    return ids, codes
