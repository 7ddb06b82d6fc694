"""The tables of some fits, without the columns that say which series and times they are for.

Fresh fits and reused ones both take this form, so there is one way into a part.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Indices, ranges
from tsbench.store.schemas import FIT_TABLES, FOLD_COLUMNS, ROW_COUNTS

Schemas = Mapping[str, pa.Schema]


def without_fold_columns(schemas: Schemas) -> dict[str, pa.Schema]:
    """Return the schemas of `FitTables`, from those of a run's tables."""
    return {
        name: pa.schema(item for item in schemas[name] if item.name not in FOLD_COLUMNS)
        for name in FIT_TABLES
    }


def reals(values: Any) -> pa.Array:
    """Return a column of floats in which NaN is null."""
    array = np.ascontiguousarray(values, dtype=np.float64)
    missing = np.isnan(array)
    validity = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(pa.float64(), len(array), [validity, pa.py_buffer(array)])


class FitTables(NamedTuple):
    """The `FIT_TABLES` of some fits. `places` numbers each fit among those that a task wants."""

    places: Indices
    tables: dict[str, pa.Table]

    @classmethod
    def of_columns(
        cls, places: Indices, columns: Mapping[str, Mapping[str, Any]], schemas: Schemas
    ) -> FitTables:
        """Build each table from its columns. A column that is not given is null."""
        tables = {name: _table(schemas[name], columns.get(name, {})) for name in FIT_TABLES}
        return cls(places, tables)

    @classmethod
    def join(cls, pieces: Sequence[FitTables], schemas: Schemas) -> FitTables:
        """Return the fits of all the pieces, in the order of their places."""
        if not pieces:
            return cls.of_columns(np.empty(0, np.int64), {}, schemas)
        places = np.concatenate([piece.places for piece in pieces])
        tables = {
            name: pa.concat_tables(piece.tables[name] for piece in pieces) for name in FIT_TABLES
        }
        order = np.argsort(places, kind="stable")
        return cls(places, tables).take(order, places[order])

    def counts(self, table: str) -> Indices:
        """Return how many rows each fit has in a table."""
        return self.tables["fits"][ROW_COUNTS[table]].fill_null(0).to_numpy().astype(np.int64)

    def take(self, fits: Indices, places: Indices) -> FitTables:
        """Return the fits of these numbers, at new `places`."""
        if np.array_equal(fits, np.arange(len(self.places))):
            return FitTables(places, self.tables)
        tables = {"fits": self.tables["fits"].take(fits)}
        for name in ROW_COUNTS:
            counts = self.counts(name)
            starts = counts.cumsum() - counts
            tables[name] = self.tables[name].take(ranges(starts[fits], counts[fits]))
        return FitTables(places, tables)

    def with_column(self, name: str, values: pa.Array) -> FitTables:
        """Replace a column of `fits`."""
        fits = self.tables["fits"]
        at = fits.schema.get_field_index(name)
        changed = fits.set_column(at, fits.field(at), values)
        return FitTables(self.places, self.tables | {"fits": changed})

    def first_steps(self, horizons: Indices) -> FitTables:
        """Keep at most this many forecasts of each fit."""
        counts = self.counts("forecasts")
        kept = np.minimum(counts, horizons)
        if np.array_equal(kept, counts):
            return self
        forecasts = self.tables["forecasts"].take(ranges(counts.cumsum() - counts, kept))
        shorter = FitTables(self.places, self.tables | {"forecasts": forecasts})
        return shorter.with_column("n_forecasts", pa.array(kept, pa.int32()))

    def without_residuals(self) -> FitTables:
        """Drop the residuals and their tests, and leave their counts null."""
        bare = self
        for name in ("diagnostics", "residuals"):
            bare = FitTables(self.places, bare.tables | {name: self.tables[name].slice(0, 0)})
            bare = bare.with_column(ROW_COUNTS[name], pa.nulls(len(self.places), pa.int32()))
        return bare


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
