"""A file's cells with no layout or calendar, for tables that are not series to forecast."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import STAMP, from_wall_clock
from tsbench.data.formats.frames import from_pandas
from tsbench.data.formats.sources import Location, table_of
from tsbench.data.formats.table import Table
from tsbench.data.layouts.records import id_labels
from tsbench.data.options import Options, naming
from tsbench.data.values.numbers import parse_numbers
from tsbench.data.values.times import parse_times


def read_table(path: str | os.PathLike[str] | Location) -> pd.DataFrame:
    """The header and rows of a CSV, workbook or Parquet file.

    Text stays text, trimmed; a workbook's numbers become text that `to_numbers` reads exactly.
    The index has the rows' numbers as the user sees them, for messages.
    """
    location = path if isinstance(path, Location) else Location.of(path)
    raw = location.read()
    with naming(location.shown):
        table = table_of(raw, Options())
    columns = {}
    for number, column in enumerate(table.columns):
        cells = (column.text() if column.is_text else column.cells).to_pandas()
        columns[number] = cells.array
    frame = pd.DataFrame(columns, index=_row_numbers(table))
    frame.columns = [column.name for column in table.columns]
    frame.attrs.update(delimiter=table.delimiter, decimal=None if table.delimiter else ".")
    return frame


def to_numbers(column: pd.Series, decimal: str | None = None) -> NDArray[np.float64]:
    """A column of `read_table` as floats, NaN where missing. Infinity is refused."""
    table = _table(column)
    return np.array(parse_numbers(table.columns[0], table, decimal or column.attrs.get("decimal")))


def to_times(
    column: pd.Series, timezone: str | None = None, dated: bool = True
) -> NDArray[np.generic]:
    """A column of `read_table` like `Panel.ds`: integers, or times in UTC if they have a zone.

    `timezone` is that of times which name none. Unless `dated`, 2020 is a step and not a year.
    """
    table = _table(column)
    cells = table.columns[0]
    with naming(None, Options(dayfirst=True)):  # the callers have no such option to advise
        times = parse_times(
            cells if dated else replace(cells, name="step"), Options(), table.place(cells)
        )
    if not times.dated:
        return times.values
    return from_wall_clock(times.values, None if times.timezone else timezone).view(STAMP)


def joined_ids(columns: pd.DataFrame) -> NDArray[np.object_]:
    """Return the id that `read` would make of each row of these columns."""
    labels, numbers = id_labels(from_pandas(columns.reset_index(drop=True)).columns)
    return np.asarray(labels.to_numpy(zero_copy_only=False)[numbers])


def _row_numbers(table: Table) -> pd.Index:
    return pd.RangeIndex(len(table)) if table.row_numbers is None else pd.Index(table.row_numbers)


def _table(column: pd.Series) -> Table:
    table = from_pandas(column.reset_index(drop=True))
    table.row_name = lambda row: f"row {column.index[row]}"
    table.delimiter = column.attrs.get("delimiter")
    return table
