"""`read`: from any source to a panel, with an account of how."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tsbench.data.calendars.holidays import holidays_in
from tsbench.data.calendars.inference import calendar_named
from tsbench.data.calendars.zones import in_zone
from tsbench.data.dataset import Slices, Workers
from tsbench.data.doubts import vintages_advice, warnings_about
from tsbench.data.formats.frames import from_arrow_stream, from_pandas
from tsbench.data.formats.sources import Location, table_of, table_of_folder, typed_table
from tsbench.data.formats.table import Table
from tsbench.data.formats.tsf import is_tsf, read_tsf
from tsbench.data.layouts.arrangements import records_of
from tsbench.data.layouts.layout import Layout
from tsbench.data.layouts.records import Records
from tsbench.data.options import Options, column_names, delays_of, listed, naming, skipped_rows
from tsbench.data.panel import Panel
from tsbench.data.partitioned.plan import Partitioned, Sides
from tsbench.data.shared import Scan, Shared
from tsbench.data.side_tables.parsing import parse_sides, share_out
from tsbench.data.side_tables.side_table import SideTable
from tsbench.data.summary import described
from tsbench.data.vintages import split_versions
from tsbench.errors import InputError


def read(
    source: Any,
    *,
    id: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    known: str | Sequence[str] = (),
    observed: str | Sequence[str] = (),
    static: str | Sequence[str] = (),
    layout: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    frequency: str | None = None,
    aggregate: str | None = None,
    missing: str | None = None,
    holidays: str | None = None,
    clock: str | None = None,
    join: Any = (),
    as_of: str | None = None,
    delay: Mapping[str, int] | None = None,
    header: int | None = None,
    skip: int | Sequence[int] | None = None,
    delimiter: str | None = None,
    na_values: Any = (),
) -> Panel | Partitioned:
    """Read series from a file, folder, URL or data frame.

    Whatever is not given is inferred. The result's `description` says how, and its `warnings`
    what is doubtful. Where the data is ambiguous, an `InputError` names the option that settles it.
    A folder of Parquet files or a Dask DataFrame is read later, on the workers; `collect()` on any
    result gives all of it in memory.

    - `source`: a path or URL; a pandas, polars or Dask DataFrame; a Series; or an Arrow table.
    - `id`: the column that names the series, or several. `[]` adds all series up to one total.
    - `time`: the time column, or its parts, such as year and month.
    - `value`: the column to forecast. Several are one series each.
    - `known`: regressors that are known ahead. Text and pandas Categoricals are categories.
    - `observed`: regressors that are known only up to the cutoff.
    - `static`: columns that describe a series. The parts of a composite id are static anyway.
    - `layout`: "long", "wide" (a column per series) or "rows" (a row per series).
    - `sheet`: a workbook's sheet, by name or by number from 1.
    - `encoding`: the text's encoding, such as "cp1252".
    - `decimal`: the decimal mark, "." or ",".
    - `dayfirst`: whether 01/02/2024 is the first of February.
    - `timezone`: the zone of local times, such as "Europe/Berlin".
    - `frequency`: "monthly", "daily", "15min" and so on, or "irregular" for rows as they come.
    - `aggregate`: "sum", "mean", "min", "max" or "count" of the rows of one series and period.
    - `missing`: whether a period with no row is a "gap" (the default) or "zero".
    - `holidays`: a country or region, "DE" or "US-CA". Adds the known regressor `holiday`.
    - `clock`: "shared" if equal times are the same moment in all series, or else "own". Only
      M4's layout and .tsf files with no dates have their own by default.
    - `join`: side tables, as paths or frames. Each is matched on the id columns and the time that
      it has, and its columns take roles by `known`, `observed` and `static`.
    - `as_of`: the column that says when a row became known, in the data or a side table. Rows for
      one series and time are then revisions, and each fit sees only those released by then.
    - `delay`: maps observed regressors to how many periods late they are published.
    - `header`: the header's row, counted from 1 as a spreadsheet does, or 0 if there is none.
    - `skip`: how many rows at the top to leave out, or a list of rows' numbers.
    - `delimiter`: the character between cells, or " " for columns set apart by spaces.
    - `na_values`: more texts or numbers that stand for a missing value.

    >>> from pathlib import Path
    >>> _ = Path("sales.csv").write_text("Month;Tea\\nJan 2024;1,5\\nFeb 2024;2\\nApr 2024;3\\n")
    >>> print(read("sales.csv").description)
    Long layout: time 'Month'; value 'Tea'.
    1 series, monthly, period 12, 2024-01-01 to 2024-04-01, 1 missing value.
    """
    total = id is not None and not column_names(id)
    options = Options(
        id=column_names(id),
        time=column_names(time),
        value=column_names(value),
        known=column_names(known),
        observed=column_names(observed),
        static=column_names(static),
        layout=layout,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        dayfirst=dayfirst,
        timezone=timezone,
        frequency=frequency,
        aggregate=aggregate or ("sum" if total else None),
        missing=missing,
        holidays=holidays,
        clock=clock,
        total=total,
        as_of=as_of,
        delay=delays_of(delay),
        header=0 if header is False else header,
        skip=skipped_rows(skip),
        delimiter="\t" if delimiter in ("tab", r"\t") else delimiter,
        na_values=column_names(na_values),
    )
    if holidays is not None:
        holidays_in(holidays, 2000, 2000)
    if frequency is not None:
        calendar_named(frequency)
    sides = side_tables(join, options.for_side_tables())
    if isinstance(source, str | os.PathLike):
        return _from_location(Location.of(source), options, sides)
    with naming(None, options):
        if hasattr(source, "to_delayed") and hasattr(source, "columns"):
            return Partitioned.from_dask(source, options, sides)
        return _from_table(_table_of_frame(source, options), options, sides, "data")


def _table_of_frame(source: Any, options: Options) -> Table:
    if isinstance(source, pd.DataFrame | pd.Series):
        return typed_table(from_pandas(source), options)
    if hasattr(source, "collect_schema") and hasattr(source, "collect"):
        source = source.collect()  # a polars LazyFrame
    if hasattr(source, "__arrow_c_stream__"):
        return typed_table(from_arrow_stream(source), options)
    raise InputError(
        f"cannot read a {type(source).__name__}; give a path, a URL, a pandas, polars or Dask "
        "DataFrame, a Series or an Arrow table"
    )


def side_tables(join: Any, options: Options) -> Sides:
    sides = []
    for number, source in enumerate(join if isinstance(join, list | tuple) else [join], 1):
        if isinstance(source, str | os.PathLike):
            location = Location.of(source)
            files = location.files()
            raw = b"" if files else location.read()
            with naming(location.shown, options):
                table = table_of_folder(files, options) if files else table_of(raw, options)
            sides.append((location.shown, table))
        elif source is not None:
            frame = source.compute() if hasattr(source, "to_delayed") else source
            sides.append((f"side table {number}", _table_of_frame(frame, options)))
    return sides


def _from_location(location: Location, options: Options, sides: Sides) -> Panel | Partitioned:
    files = location.files()
    raw = b"" if files else location.read()
    with naming(location.shown, options):
        if files and files[0].is_parquet:
            return Partitioned.from_parquet(files, options, sides, location.stem)
        if is_tsf(raw):
            if sides or options.as_of:
                raise InputError("a .tsf file has no columns to join on, and no releases")
            return _from_tsf(raw, options, location.stem)
        table = table_of_folder(files, options) if files else table_of(raw, options)
        del raw
        return _from_table(table, options, sides, location.stem)


def _from_table(table: Table, options: Options, sides: Sides, name: str) -> Panel:
    own, given = share_out(table, sides, options)
    records, layout = records_of(table, own)
    if advice := vintages_advice(records, own) if layout.padded else "":
        table.warnings.append(advice)
    parsed = parse_sides(given, layout.ids, layout.times, records.static)
    panel = _panel(records, layout, own, table.notes, parsed, options.delay)
    return replace(panel, name=name, warnings=(*dict.fromkeys(table.warnings), *panel.warnings))


def _from_tsf(raw: bytes, options: Options, name: str) -> Panel:
    if options.time or options.value or options.known or options.observed:
        raise InputError("a .tsf file has no time, value or regressor columns to name")
    records, declared, horizon = read_tsf(raw, options)
    dated = records.times.dated
    layout = Layout(
        "Monash .tsf",
        clock="shared" if dated else "own",
        calendar=declared if dated and not (options.frequency or options.timezone) else None,
        period=declared.period if declared and not dated else None,
    )
    panel = replace(_panel(records, layout, options, []), name=name)
    if horizon and not options.frequency:
        return replace(panel, test_sizes=np.full(len(panel), horizon))
    return panel


def _panel(
    records: Records,
    layout: Layout,
    options: Options,
    notes: list[str],
    sides: Sequence[SideTable] = (),
    delays: Sequence[tuple[str, int]] = (),
) -> Panel:
    """Put the records on their calendar, and say how they were read."""
    records = in_zone(records, options.timezone)
    if options.total and len(records.ids) > 1:
        records = records.as_one_series("total")
    records, versions = split_versions(records.in_order())
    settled = replace(options, clock=options.clock or layout.clock, time=layout.times)
    scan = Scan.of(records, versions)
    shared = Shared.settle(scan, settled, sides, layout.ids, delays, layout.calendar)
    panel = shared.panel(records, versions, layout.padded)
    if panel is None:
        raise InputError("no series has a value for a whole period; give a finer frequency")
    if period := layout.period or records.times.period:
        panel = replace(panel, periods=np.full(len(panel), period))
    whole = Slices([panel], Workers(), "", ())
    joins, mismatches, revisions = shared.account(whole.map)
    notes = [
        layout.in_words,
        *notes,
        records.times.note,
        *shared.grid.notes,
        panel.description,
        *joins,
    ]
    warnings = [
        *shared.grid.warnings,
        *panel.warnings,
        *mismatches,
        *warnings_about(panel, options),
    ]
    if empty := len(panel) < len(records.ids) and sorted(set(records.ids) - set(panel.ids)):
        notes.append(f"ignored series with no values: {listed(empty, 3)}")
        if records.known:
            warnings.append(
                f"{len(empty):,} series have only future rows, so they get no forecast: "
                f"{listed(empty, 3)}."
            )
    panel = described(replace(panel, span=None, warnings=tuple(warnings)), notes)
    return replace(panel, description=f"{panel.description}\n{revisions}".strip())
