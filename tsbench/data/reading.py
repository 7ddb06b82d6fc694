"""`read`: from any source to a panel, with an account of how."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data.assembly import Grid, assemble, time_in_words
from tsbench.data.calendars.holidays import holidays_in
from tsbench.data.calendars.inference import calendar_named, choose_calendar
from tsbench.data.calendars.zones import in_zone
from tsbench.data.formats.frames import from_pandas
from tsbench.data.formats.sources import Location, naming, table_of, table_of_folder
from tsbench.data.formats.table import Table, distinct, normalized
from tsbench.data.formats.tsf import is_tsf, read_tsf
from tsbench.data.layouts.arrangements import records_of
from tsbench.data.layouts.records import Records
from tsbench.data.options import Options, column_names, listed, option
from tsbench.data.panel import Panel
from tsbench.data.partitioned.plan import Partitioned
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
) -> Panel | Partitioned:
    """Read series from a file, folder, URL, pandas DataFrame or Series, or Dask DataFrame.

    Whatever is not given is inferred, and the result's `description` says how. Where the data
    is ambiguous, an `InputError` names the option that settles it.

    - `id`, `time`, `value`: the columns. Several make a compound id, a time in parts, or the
      series of a wide table.
    - `known`, `observed`: regressors that are known ahead, or only up to the cutoff.
    - `layout`: "long", "wide" (a column per series) or "rows" (a row per series).
    - `sheet`: a workbook's sheet, by name or by number from 1.
    - `encoding`, `decimal` ("." or ","), `dayfirst`: how text, numbers and dates are written.
    - `timezone`: the zone of local times, such as "Europe/Berlin".
    - `frequency`: "monthly", "daily", "15min" and so on, or "irregular" for rows as they come.
    - `aggregate`: "sum", "mean", "min" or "max" of the rows that share a series and time.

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
    )
    if holidays is not None:
        holidays_in(holidays, 2000, 2000)
    if frequency is not None:
        calendar_named(frequency)
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_table(from_pandas(source), options, "data")
    if hasattr(source, "to_delayed") and hasattr(source, "columns"):
        return Partitioned.from_dask(source, options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"cannot read a {type(source).__name__}; give a path, a URL, a pandas DataFrame or "
            "Series, or a Dask DataFrame"
        )
    return _from_location(Location.of(source), options)


def _from_location(location: Location, options: Options) -> Panel | Partitioned:
    files = location.files()
    raw = b"" if files else location.read()
    with naming(location.shown):
        if files and files[0].is_parquet:
            return Partitioned.from_parquet(files, options, location.stem)
        if is_tsf(raw):
            return _from_tsf(raw, options, location.stem)
        table = table_of_folder(files, options) if files else table_of(raw, options)
        del raw
        return _from_table(table, options, location.stem)


def _from_table(table: Table, options: Options, name: str) -> Panel:
    records, layout = records_of(table, options)
    options = replace(options, clock=options.clock or layout.clock)
    panel = _panel(records, options, layout.padded and not options.known)
    return _described(panel, records, name, layout.in_words, table.notes)


def _from_tsf(raw: bytes, options: Options, name: str) -> Panel:
    if options.time or options.value or options.known or options.observed:
        raise InputError("a .tsf file has no time, value or regressor columns to name")
    records, declared, horizon = read_tsf(raw, options)
    options = replace(options, clock=options.clock or ("shared" if records.times.dated else "own"))
    if records.times.dated and declared and not (options.frequency or options.timezone):
        records = records.in_order()
        panel = _required(assemble(records, Grid.of(records.spacing(), declared, False), options))
    else:
        panel = _panel(records, options, padded=False)
    if declared and not records.times.dated:
        panel = replace(panel, periods=np.full(len(panel), declared.period))
    if horizon and not options.frequency:
        panel = replace(panel, test_sizes=np.full(len(panel), horizon))
    return _described(panel, records, name, "Monash .tsf", [])


def _panel(records: Records, options: Options, padded: bool) -> Panel:
    records = in_zone(records, options.timezone).in_order()
    spacing = records.spacing()
    grid = Grid.of(spacing, *choose_calendar(spacing, options.frequency))
    panel = _required(assemble(records, grid, options))
    return _without_future(panel) if padded else panel


def _required(panel: Panel | None) -> Panel:
    if panel is None:
        raise InputError(f"every value is missing; name another column with {option('value')}")
    return panel


def _without_future(panel: Panel) -> Panel:
    sizes = np.diff(panel.offsets)
    kept = np.arange(len(panel.y)) < np.repeat(panel.offsets[:-1] + panel.lengths, sizes)
    return replace(
        panel,
        offsets=np.r_[0, np.cumsum(panel.lengths)],
        ds=panel.ds[kept],
        y=panel.y[kept],
        known={name: values[kept] for name, values in panel.known.items()},
        observed={name: values[kept] for name, values in panel.observed.items()},
    )


def _described(panel: Panel, records: Records, name: str, how: str, notes: list[str]) -> Panel:
    calendar, ds = panel.calendar, panel.ds.view(np.int64)
    first = time_in_words(ds[panel.offsets[:-1]].min(), calendar)
    last = time_in_words(ds[panel.offsets[:-1] + panel.lengths - 1].max(), calendar)
    future = len(panel.y) - int(panel.lengths.sum())
    gaps = int(np.isnan(panel.y).sum()) - future
    facts = [
        f"{len(panel):,} series",
        calendar.frequency + (f" in {calendar.timezone}" if calendar.timezone else ""),
        f"period {panel.periods[0]}",
        f"{first} to {last}",
        f"{gaps:,} missing value{'s' * (gaps > 1)}" if gaps else "no gaps",
    ]
    if future:
        facts.append(f"{future:,} future row{'s' * (future > 1)}")
    notes = [*dict.fromkeys(notes), records.times.note]
    if len(panel) < len(records.ids):
        empty = sorted(set(records.ids) - set(panel.ids))
        notes.append(f"ignored series with no values: {listed(empty, 3)}")
    if alike := _lookalikes(panel.ids):
        notes.append(f"kept the ids {listed(alike)} apart, though they look alike")
    account = "; ".join(filter(None, [how, *notes]))
    return replace(panel, name=name, span=None, description=f"{account}.\n{', '.join(facts)}.")


def _lookalikes(ids: np.ndarray) -> list[str]:
    """The first ids that differ only in case, spacing or a full stop: perhaps a typo."""
    folded = pc.utf8_lower(pa.chunked_array([normalized(pa.array(ids, pa.string()), "NFKC")]))
    different, codes = distinct(pc.replace_substring_regex(folded, r"\s|\.$", ""))
    return [] if len(different) == len(ids) else list(ids[codes == np.bincount(codes).argmax()])
