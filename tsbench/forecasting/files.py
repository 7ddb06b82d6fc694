"""Writing future forecasts as CSV or Parquet."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from tsbench.data.calendar import DAY, SECOND, wall_clock
from tsbench.errors import InputError
from tsbench.evaluation.columns import instants, numbers
from tsbench.store.drafts import draft_of
from tsbench.store.outcomes import reals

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


def row_per_series(forecasts: pa.Table) -> pa.Table:
    """M4's submission layout, which has only point forecasts."""
    steps = forecasts["step"].to_numpy()
    is_first = steps == 1
    values = np.full((steps.max(), is_first.sum()), np.nan)
    values[steps - 1, np.cumsum(is_first) - 1] = numbers(forecasts["yhat"])
    columns = {f"F{step}": reals(row) for step, row in enumerate(values, start=1)}
    return pa.table({"id": forecasts["unique_id"].filter(is_first)} | columns)


def write_table(table: pa.Table, target: Path, timezone: str | None) -> None:
    """The file appears whole, or an earlier one stays as it was."""
    is_csv = target.suffix.lower() == ".csv"
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_timestamp(column.type):
            column = (
                _readable(column, timezone) if is_csv else column.cast(pa.timestamp("us", timezone))
            )
        columns[name] = _inert(column) if is_csv and column.type == pa.string() else column
    try:
        with draft_of(target) as draft, draft.open("wb") as file:
            (pyarrow.csv.write_csv if is_csv else pq.write_table)(pa.table(columns), file)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot write {target} ({error.strerror}); give another --to") from error


def _inert(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """An apostrophe before whatever a spreadsheet would run as a formula."""
    is_formula = pc.and_not(*(pc.match_substring_regex(texts, it) for it in (_FORMULA, _NUMBER)))
    return pc.if_else(is_formula, pc.binary_join_element_wise("'", texts, ""), texts)


def _readable(times: pa.ChunkedArray, timezone: str | None) -> pa.ChunkedArray:
    """Dates where there is no time of day; otherwise with the zone's offset, if it has one."""
    wall = wall_clock(instants(times), timezone)
    if not (wall % DAY).any():
        return pa.chunked_array([(wall // DAY).astype("datetime64[D]")])
    unit = "us" if (wall % SECOND).any() else "s"
    local = times.cast(pa.timestamp(unit, timezone))
    return pc.strftime(local, "%Y-%m-%d %H:%M:%S%Ez") if timezone else local
