"""Writing future forecasts as CSV or Parquet."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from tsbench.api.forecast import ForecastResult
from tsbench.data.calendars.calendar import DAY, SECOND, wall_clock
from tsbench.errors import InputError
from tsbench.store.drafts import draft_of
from tsbench.store.fit_tables import reals
from tsbench.store.future import FutureForecasts

_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^-\d+(\.\d+)?$"


def checked_target(path: str, source: str) -> Path:
    """Refused before any work is done, if it can be."""
    target = Path(path).expanduser()
    if "://" in path or target.suffix.lower() not in (".csv", ".parquet") or target.is_dir():
        raise InputError(
            f"--to takes a local file's path that ends in .csv or .parquet, not {path}"
        )
    if "://" not in source and target.resolve().is_relative_to(Path(source).expanduser().resolve()):
        raise InputError(f"{path} would overwrite or join the data; give another --to")
    return target


def write_forecasts(result: ForecastResult, target: Path, *, m4_layout: bool) -> None:
    """Write a piece at a time. The file appears whole, or an earlier one stays as it was."""
    future = result.future
    is_csv, zone = target.suffix.lower() == ".csv", future.manifest.data.timezone
    unit = _coarsest_unit(future) if is_csv and future.manifest.data.dated else "us"

    def dressed(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_timestamp(column.type):
            column = (
                _readable(column, zone, unit) if is_csv else column.cast(pa.timestamp("us", zone))
            )
        return _inert(column) if is_csv and column.type == pa.string() else column

    try:
        with draft_of(target) as draft, draft.open("wb") as file, ExitStack() as stack:
            writer = None
            for table in filter(len, result.tables()):
                table = _row_per_series(table, future.summary.steps) if m4_layout else table
                table = pa.table(list(map(dressed, table.columns)), table.column_names)
                kind = pyarrow.csv.CSVWriter if is_csv else pq.ParquetWriter
                writer = writer or stack.enter_context(kind(file, table.schema))
                writer.write_table(table)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write {target} ({error.strerror}); give another --to") from error


def _row_per_series(forecasts: pa.Table, most_steps: int) -> pa.Table:
    """Return M4's submission layout, which has only point forecasts."""
    steps = forecasts["step"].to_numpy()
    is_first = steps == 1
    values = np.full((most_steps, is_first.sum()), np.nan)
    values[steps - 1, np.cumsum(is_first) - 1] = forecasts["yhat"].to_numpy()
    columns = {f"F{step}": reals(row) for step, row in enumerate(values, start=1)}
    return pa.table({"id": forecasts["unique_id"].filter(is_first)} | columns)


def _inert(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe before whatever a spreadsheet would run as a formula."""
    is_formula = pc.and_not(*(pc.match_substring_regex(texts, it) for it in (_FORMULA, _NUMBER)))
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", texts, ""), texts)


def _wall(times: pa.ChunkedArray, zone: str | None) -> np.ndarray:
    return wall_clock(times.cast(pa.int64()).to_numpy(), zone)


def _coarsest_unit(future: FutureForecasts) -> str:
    """Return the coarsest of days, seconds and microseconds that holds every time."""
    units = {"D": DAY, "s": SECOND, "us": 1}
    for table in future.tables():
        times = pa.chunked_array([*table["ds"].chunks, *table["cutoff"].chunks], table["ds"].type)
        wall = _wall(times, future.manifest.data.timezone)
        units = {name: size for name, size in units.items() if not (wall % size).any()}
    return next(iter(units))


def _readable(times: pa.ChunkedArray, zone: str | None, unit: str) -> pa.ChunkedArray:
    """Return dates if the unit is days; otherwise times, with the zone's offset if it has one."""
    if unit == "D":
        return pa.chunked_array([(_wall(times, zone) // DAY).astype("datetime64[D]")])
    local = times.cast(pa.timestamp(unit, zone))
    return pc.strftime(local, "%Y-%m-%d %H:%M:%S%Ez") if zone else local
