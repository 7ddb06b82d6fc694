"""The results of some folds in columns, before they are told which series and times they are for.

Fresh fits and reused ones both take this form, so there is one way into a part.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Indices, ranges
from tsbench.core.scales import HISTORY_COLUMNS

# Each of these tables has a run of rows for each row of `fits`, as long as this column says.
ROW_COUNTS = {
    "forecasts": "n_forecasts",
    "decisions": "n_decisions",
    "diagnostics": "n_diagnostics",
    "residuals": "n_residuals",
}
# Columns that follow from the data and the scheme, and so are never reused.
CONTEXT = {"scheme", "model", "unique_id", "cutoff", "ds", "step", "y"}
CONTEXT |= {"series_group", "period", "n_train", "horizon", "gap", "estimated_at", "scale"}
CONTEXT |= set(HISTORY_COLUMNS)


def own_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema(item for item in schema if item.name not in CONTEXT)


def reals(values: Any) -> pa.Array:
    """A column in which NaN is null."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    missing = np.isnan(array)
    validity = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(pa.float64(), len(array), [validity, pa.py_buffer(array)])


class Outcomes(NamedTuple):
    slots: Indices  # the row of the batch's `fits` that each outcome belongs in
    tables: dict[str, pa.Table]

    @classmethod
    def of_columns(
        cls,
        slots: Indices,
        columns: Mapping[str, Mapping[str, Any]],
        schemas: Mapping[str, pa.Schema],
    ) -> Outcomes:
        """Build each table from its columns. A column that is not given is null."""
        names = ("fits", *ROW_COUNTS)
        return cls(
            slots,
            {name: _table(own_schema(schemas[name]), columns.get(name, {})) for name in names},
        )

    def counts(self, table: str) -> Indices:
        return self.tables["fits"][ROW_COUNTS[table]].fill_null(0).to_numpy().astype(np.int64)

    def take(self, rows: Indices, slots: Indices) -> Outcomes:
        if np.array_equal(rows, np.arange(len(self.slots))):
            return Outcomes(slots, self.tables)
        tables = {"fits": self.tables["fits"].take(rows)}
        for name in ROW_COUNTS:
            counts = self.counts(name)
            tables[name] = self.tables[name].take(
                ranges((counts.cumsum() - counts)[rows], counts[rows])
            )
        return Outcomes(slots, tables)

    def replace_column(self, name: str, values: Any) -> Outcomes:
        fits = self.tables["fits"]
        at = fits.schema.get_field_index(name)
        return Outcomes(
            self.slots, self.tables | {"fits": fits.set_column(at, fits.field(at), values)}
        )

    def without_diagnostics(self, count: int | None = None) -> Outcomes:
        """Drop the residuals and their tests. A `count` of 0 says that the fits have none."""
        bare = self._replace(tables=dict(self.tables))
        for name in ("diagnostics", "residuals"):
            bare.tables[name] = self.tables[name].slice(0, 0)
            bare = bare.replace_column(
                ROW_COUNTS[name], pa.repeat(pa.scalar(count, pa.int32()), len(self.slots))
            )
        return bare


def merge(pieces: Sequence[Outcomes], schemas: Mapping[str, pa.Schema]) -> Outcomes:
    """All of them, in the order of their slots."""
    if not pieces:
        return Outcomes.of_columns(np.empty(0, np.int64), {}, schemas)
    slots = np.concatenate([piece.slots for piece in pieces])
    tables = {
        name: pa.concat_tables(piece.tables[name] for piece in pieces) for name in pieces[0].tables
    }
    order = np.argsort(slots, kind="stable")
    return Outcomes(slots, tables).take(order, slots[order])


def _table(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    length = len(next(iter(columns.values()), ()))

    def column(item: pa.Field) -> pa.Array:
        values = columns.get(item.name)
        if values is None:
            return pa.nulls(length, item.type)
        if isinstance(values, pa.Array):
            return values
        return reals(values) if item.type == pa.float64() else pa.array(values, item.type)

    return pa.Table.from_arrays([column(item) for item in schema], schema=schema)
