"""What workers do to the pieces of a large source: load, tally, split and assemble them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from tsbench.data.calendars.zones import in_zone
from tsbench.data.formats.frames import from_arrow, from_pandas, read_parquet
from tsbench.data.formats.sources import Location, typed_table
from tsbench.data.formats.table import Column, Table, stacked
from tsbench.data.layouts.arrangements import long_records
from tsbench.data.layouts.covariates import Kinds, examples_of
from tsbench.data.layouts.records import Records, id_labels
from tsbench.data.layouts.roles import Roles
from tsbench.data.options import Options, naming, shown
from tsbench.data.panel import Panel
from tsbench.data.shared import Scan, Shared
from tsbench.data.values.joined_times import joined
from tsbench.data.values.times import Times, parse_times, zone_of
from tsbench.data.vintages import split_versions
from tsbench.errors import InputError

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Piece:
    """Rows with their columns chosen, and where each came from."""

    columns: list[Column]  # time, value, regressors, static columns, the parts of the id, as_of
    hashes: Hashes  # of each row's id
    rows: NDArray[np.int64]
    source: str

    def take(self, rows: NDArray[np.intp]) -> Piece:
        columns = [column.take(rows) for column in self.columns]
        return Piece(columns, self.hashes[rows], self.rows[rows], self.source)

    def row_name(self, row: int) -> str:
        return f"row {self.rows[row]} of {self.source}"

    def __sizeof__(self) -> int:
        # Dask spills to disk by this figure.
        return sum(column.cells.nbytes for column in self.columns) + 2 * self.rows.nbytes


@dataclass(frozen=True)
class Census:
    """One piece's series, and its times if they are spelt and not typed."""

    hashes: Hashes
    counts: NDArray[np.int64]
    spellings: pa.Array | None
    examples: dict[str, Column]  # of the regressors and static columns
    timezone: str | None
    source: str


@dataclass(frozen=True)
class Plan:
    """What all pieces must agree on."""

    options: Options
    kinds: Kinds
    spellings: pa.Array | None
    times: Times | None  # of the spellings
    given: Options | None = None  # by the user, before the columns were settled


def schema_table(file: Location) -> Table:
    with file.reaching(), file.filesystem.open(file.path) as stream:
        return _with_keys(pq.read_schema(stream).empty_table(), file)


def _with_keys(table: pa.Table, file: Location) -> Table:
    for key, value in file.folder_keys.items():
        if key not in table.column_names:
            table = table.append_column(key, pa.repeat(value, len(table)))
    return from_arrow(table)


def row_group_sizes(files: Sequence[Location]) -> list[list[int]]:
    sizes = []
    for file in files:
        with file.reaching():
            if not file.filesystem.exists(file.path):  # the client has just listed it
                raise InputError(
                    f"a worker cannot see {file.path}; put the folder on a shared disk or behind "
                    "a URL such as s3://, or pass its rows as a pandas DataFrame"
                )
            with file.filesystem.open(file.path) as stream:
                footer = pq.read_metadata(stream)
        sizes.append([footer.row_group(n).num_rows for n in range(footer.num_row_groups)])
    return sizes


def load_parquet(file: Location, groups: list[int], first_row: int, options: Options) -> Piece:
    wanted = {shown(name).casefold() for name in _names(options)}
    with file.reaching(), file.filesystem.open(file.path) as stream:
        parquet = pq.ParquetFile(stream)
        names = [name for name in parquet.schema_arrow.names if shown(name).casefold() in wanted]
        table = read_parquet(parquet, options, groups, names)
    return _piece(_with_keys(table, file), options, file.shown, first_row)


def load_frame(frame: pd.DataFrame, number: int, options: Options) -> Piece:
    return _piece(from_pandas(frame), options, f"partition {number}", 0)


def _names(options: Options) -> tuple[str, ...]:
    return (
        options.id
        + options.time
        + options.value
        + options.known
        + options.observed
        + options.static
        + (() if options.as_of is None else (options.as_of,))
    )


def _piece(table: Table, options: Options, source: str, first_row: int) -> Piece:
    with naming(source, options):
        roles = Roles.given(typed_table(table, options), options)
    hashes = np.zeros(len(table), np.uint64)
    if roles.id and len(table):
        labels, codes = id_labels(roles.id)
        hashes = pd.util.hash_array(labels.to_numpy(zero_copy_only=False), categorize=False)[codes]
    columns = [
        joined(roles.time),
        *roles.value,
        *roles.known,
        *roles.observed,
        *roles.static,
        *roles.id,
        *roles.as_of,
    ]
    return Piece(columns, hashes, first_row + np.arange(len(table)), source)


def _roles(columns: list[Column], options: Options) -> Roles:
    """Return the roles of a piece's columns after its time."""
    groups = options.value, options.known, options.observed, options.static, options.id
    sizes = [*map(len, groups), int(options.as_of is not None)]
    value, known, observed, static, ids, as_of = (
        columns[first:stop] for first, stop in pairwise(accumulate(sizes, initial=0))
    )
    parts = {column.name: column for column in ids}
    return Roles(ids, [], value, known, observed, [parts.get(c.name, c) for c in static], as_of)


def census(piece: Piece, options: Options) -> Census:
    hashes, counts = np.unique(piece.hashes, return_counts=True)
    time = piece.columns[0]
    typed = pa.types.is_temporal(time.cells.type)
    examples = examples_of(_roles(piece.columns[1:], options), options)
    zone = zone_of(time.cells.type, options)
    spellings = None if typed else pc.unique(time.text())
    return Census(hashes, counts, spellings, examples, zone, piece.source)


def select(piece: Piece, hashes: Hashes) -> Piece:
    is_wanted = pd.Index(piece.hashes).isin(hashes)  # NumPy's would sort the rows
    return piece if is_wanted.all() else piece.take(np.flatnonzero(is_wanted))


def split(piece: Piece, count: int) -> list[Piece]:
    buckets = piece.hashes % np.uint64(count)
    order = np.argsort(buckets, kind="stable")
    edges = np.searchsorted(buckets[order], np.arange(1, count, dtype=np.uint64))
    return [piece.take(rows) for rows in np.split(order, edges)]


def scan(plan: Plan, *pieces: Piece) -> Scan | None:
    """Scan pieces that hold whole series."""
    with naming(None, plan.given):
        records = _records(pieces, plan)
        return None if records is None else Scan.of(*split_versions(records))


def panel(plan: Plan, shared: Shared, name: str, *pieces: Piece) -> Panel | None:
    """Return the panel of pieces that hold whole series, or None if they have no value."""
    with naming(None, plan.given):
        records = _records(pieces, plan)
        built = None if records is None else shared.panel(*split_versions(records))
    if built is None:
        return None
    period = plan.times and plan.times.period
    return replace(built, name=name, periods=np.full(len(built), period or built.periods[0]))


def _records(pieces: Sequence[Piece], plan: Plan) -> Records | None:
    pieces = [piece for piece in pieces if len(piece.rows)]
    if not pieces:
        return None
    starts = np.cumsum([0, *(len(piece.rows) for piece in pieces)])

    def row_name(row: int) -> str:
        number = np.searchsorted(starts, row, side="right") - 1
        return pieces[number].row_name(row - starts[number])

    by_role = list(zip(*(piece.columns for piece in pieces), strict=True))
    columns = [stacked(parts, parts[0].name) for parts in by_role[1:]]
    table = Table(columns or [Column("", pa.chunked_array([pa.nulls(starts[-1])]))], row_name)
    options = plan.options
    times = [_times(piece, plan) for piece in pieces]
    all_times = replace(times[0], values=np.concatenate([each.values for each in times]))
    records = long_records(table, _roles(columns, options), all_times, options, plan.kinds)
    return in_zone(records, options.timezone).in_order()


def _times(piece: Piece, plan: Plan) -> Times:
    time = piece.columns[0]
    if plan.times is None:
        return parse_times(time, plan.options, piece.row_name)
    places: Any = pc.index_in(time.text(), plan.spellings)
    if places.null_count:
        raise InputError(f"{piece.source} changed while it was being read; run again")
    return plan.times.take(np.asarray(places))
