"""pandas objects and Arrow tables as tables of typed cells."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from tsbench.data.formats.table import Column, Table, cell_text, column_of_objects
from tsbench.data.options import Options
from tsbench.errors import InputError


def from_pandas(source: pd.DataFrame | pd.Series) -> Table:
    """Return a frame's columns, after the levels of its index that say something."""
    if isinstance(source, pd.Series):
        source = source.to_frame("y" if source.name is None else source.name)
    columns = [
        replace(_column(_label(name), source.iloc[:, number]), parts=_parts(name))
        for number, name in enumerate(source.columns)
    ]
    names = {column.name for column in columns}
    for number in reversed(range(source.index.nlevels)):
        level = source.index.get_level_values(number)
        # Unnamed integers only number the rows.
        counts_rows = level.name is None and level.dtype.kind in "iu" and source.index.nlevels == 1
        if (not counts_rows or _are_years(level)) and _label(level.name) not in names:
            columns.insert(0, _column(_label(level.name) or _unnamed(number), level))
    if not columns:
        raise InputError("the frame has no columns")
    return Table(columns)


def from_arrow_stream(source: Any) -> Table:
    """Return the columns of a polars frame or Series, or of anything else that Arrow can take."""
    try:
        cells = pa.chunked_array(source)
    except pa.ArrowException as error:
        raise InputError(f"cannot read this {type(source).__name__}: {error}") from None
    if not pa.types.is_struct(cells.type):
        return from_arrow(pa.table({getattr(source, "name", "") or "y": cells}))
    columns = pa.table(cells.flatten(), names=[field.name for field in cells.type])
    return from_arrow(source if isinstance(source, pa.Table) else columns)


def from_arrow(source: pa.Table) -> Table:
    """A Parquet file's columns, with what pandas noted about them."""
    notes = (source.schema.pandas_metadata or {}).get("columns", [])
    kinds = {note["field_name"]: str(note["numpy_type"]) for note in notes}
    declared = {note["field_name"] for note in notes if note["pandas_type"] == "categorical"}
    columns = []
    for name, cells in zip(source.column_names, source.columns, strict=True):
        kind = kinds.get(name, "")
        if kind.startswith("period["):
            chunks = [getattr(chunk, "storage", chunk) for chunk in cells.chunks]
            ordinals = pa.chunked_array(chunks, pa.int64()).fill_null(pd.NaT.value).to_numpy()
            columns.append(_column(name, pd.PeriodIndex.from_ordinals(ordinals, freq=kind[7:-1])))
        elif not (name.startswith("__") and name.endswith("__") and cells.type == pa.int64()):
            is_category = name in declared or pa.types.is_dictionary(cells.type)
            columns.append(Column(name.strip(), _simple(cells), categorical=is_category))
    columns = [column for column in columns if not pa.types.is_nested(column.cells.type)]
    if not columns:
        raise InputError("there is no column of plain values; lists and structs are not read")
    return Table(columns)


def read_parquet(
    file: Any, options: Options, groups: list[int] | None = None, columns: list[str] | None = None
) -> pa.Table:
    """Read some row groups and columns of a `ParquetFile`.

    Spark's INT96 timestamps name no zone, but hold UTC.
    """
    table = file.read(columns) if groups is None else file.read_row_groups(groups, columns)
    for leaf in file.schema if options.timezone else ():
        if leaf.physical_type == "INT96" and leaf.path in table.column_names:
            in_utc = table[leaf.path].cast(pa.timestamp("ns", "UTC"))
            table = table.set_column(table.column_names.index(leaf.path), leaf.path, in_utc)
    return table


def _unnamed(level: int) -> str:
    return f"(index {level})" if level else "(index)"


def _are_years(index: pd.Index) -> bool:
    return len(index) > 0 and 1800 <= index.min() <= index.max() <= 2100


def _parts(name: Any) -> tuple[str, ...]:
    return tuple(filter(None, map(_label, name))) if isinstance(name, tuple) else ()


def _label(name: Any) -> str:
    if isinstance(name, tuple):
        return "/".join(_parts(name))
    return cell_text(name.start_time if isinstance(name, pd.Period) else name).strip()


def _column(name: str, values: Any) -> Column:
    if isinstance(getattr(values.dtype, "categories", None), pd.PeriodIndex | pd.IntervalIndex):
        values = values.astype(object)
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.array.to_dense()
    if values.dtype == object and pd.api.types.infer_dtype(values) == "period":
        values = pd.PeriodIndex(values)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    try:
        cells = pa.array(values, from_pandas=True)
        if values.dtype != object or not _loses_meaning(cells.type):
            whole = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
            return Column(name, _simple(whole), categorical=pa.types.is_dictionary(whole.type))
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return column_of_objects(name, list(values))


def _loses_meaning(kind: pa.DataType) -> bool:
    """Arrow gives mixed objects the first one's type: its zone, or a date with no clock."""
    return pa.types.is_temporal(kind) or pa.types.is_nested(kind)


def _simple(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(cells.type):
        kind = cells.type.value_type
        kind = pa.string() if kind == pa.string_view() else kind
        cells = pa.chunked_array(
            [c.dictionary.cast(kind).take(c.indices) for c in cells.chunks], kind
        )
    if isinstance(cells.type, pa.BaseExtensionType) or "binary" in str(cells.type):
        return column_of_objects("", list(map(_decoded, cells.to_pylist()))).cells
    return cells.cast(pa.string()) if cells.type == pa.string_view() else cells


def _decoded(cell: Any) -> Any:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
