"""Data too large for the client: a plan to read it on the workers, in panels of whole series."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from tsbench.data import vocabulary as words
from tsbench.data.calendars.calendar import Ints
from tsbench.data.calendars.holidays import HOLIDAY
from tsbench.data.dataset import Dataset, Pieces, Workers
from tsbench.data.doubts import warnings_about
from tsbench.data.formats.frames import from_pandas
from tsbench.data.formats.sources import Location
from tsbench.data.formats.table import Table
from tsbench.data.layouts import roles as find
from tsbench.data.layouts.covariates import kinds_in_words, static_names
from tsbench.data.layouts.id_columns import refuse_time_as_id
from tsbench.data.layouts.roles import Roles
from tsbench.data.layouts.time_columns import time_columns
from tsbench.data.layouts.value_columns import value_columns
from tsbench.data.options import Options, listed, naming, option
from tsbench.data.panel import Panel, join_panels
from tsbench.data.partitioned import pieces as work
from tsbench.data.partitioned.inventory import WAVE, Compute, Inventory, take_inventory
from tsbench.data.shared import Scan, Shared
from tsbench.data.side_tables.parsing import parse_sides, share_out
from tsbench.data.summary import in_one_line
from tsbench.data.values.numbers import is_numeric
from tsbench.errors import InputError

ROWS_PER_LOADER = 1_000_000
_MOST_READINGS = 3  # of the data, on average, before a shuffle is cheaper

_NO_SERIES = "no series has a value for a whole period; give a finer frequency"

Sources = Callable[[Options, Compute], list[Any]]  # gives Dask `Delayed`s of `work.Piece`
Sides = Sequence[tuple[str, Table]]  # each side table, with its name


class Unread(Dataset):
    """The base class of datasets whose partitions are computed by Dask."""

    def collect(self) -> Panel:
        """Load every series into this process."""
        pieces = self.open(Workers())
        panels = list(filter(None, pieces.workers.compute(*pieces.items)))
        if not panels:
            raise InputError(_NO_SERIES)
        return replace(
            join_panels(panels), description=pieces.description, warnings=pieces.warnings
        )

    def sample(self) -> Panel:
        pieces = self.open(_Unshuffled())
        for number in range(len(pieces)):
            if panel := pieces.load(number):
                return panel
        raise InputError(_NO_SERIES)

    def __repr__(self) -> str:
        return f"<{self.name}: read on the workers>"


class _Unshuffled(Workers):
    """Keeps nothing, so that one partition can be read without holding all the rows."""

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        return collections


class Partitioned(Unread):
    """A folder of Parquet files or a Dask DataFrame in the long layout, not yet read.

    Its `description` knows only the columns' names. That of its pieces has seen the rows.
    """

    def __init__(
        self,
        name: str,
        schema: Table,
        options: Options,
        sides: Sides,
        sources: Sources,
        extent: str,
    ) -> None:
        own, given = share_out(schema, sides, options)
        self._options, self._how = _settle_columns(schema, own)
        self._given = options
        self._sources, self._extent = sources, f"{extent}, read on the workers."
        self.name, self.description, self.warnings = name, f"{self._how}.\n{self._extent}", ()
        self.clock, self.id_names = options.clock or "shared", self._options.id
        self.known = options.known if options.holidays is None else (*options.known, HOLIDAY)
        self.observed, self.is_real_time = options.observed, options.as_of is not None
        static = static_names(self._options.id, self._options)
        self._sides = parse_sides(given, self._options.id, self._options.time, static)
        self.static = (*static, *(name for each in given for name in each.options.static))

    @classmethod
    def from_parquet(
        cls, files: list[Location], options: Options, sides: Sides, name: str
    ) -> Partitioned:
        extent = "1 Parquet file" if len(files) == 1 else f"{len(files):,} Parquet files"
        sources = partial(_parquet_pieces, files)
        return cls(name, work.schema_table(files[0]), options, sides, sources, extent)

    @classmethod
    def from_dask(cls, frame: Any, options: Options, sides: Sides) -> Partitioned:
        extent, sources = f"{frame.npartitions:,} Dask partitions", partial(_frame_pieces, frame)
        return cls("data", from_pandas(frame._meta), options, sides, sources, extent)

    def open(self, workers: Workers, *, is_reread: bool = False) -> Pieces:
        """Return partitions of whole series, all on one calendar.

        Series that are spread over many files are shuffled once, and kept by the workers.
        """
        from dask import delayed

        options = self._options
        sources = self._sources(options, workers.compute)
        inventory = take_inventory(sources, options, workers.compute)
        with naming(None, options):
            plan = replace(inventory.plan(options), given=self._given)
        shared_plan, buckets = delayed(plan, traverse=False), _buckets(sources, inventory, workers)
        # Parts go as arguments: inside a list, Dask lets go of the persisted ones.
        scans = [delayed(work.scan)(shared_plan, *parts) for parts in buckets]
        scan = reduce(Scan.plus, filter(None, _in_waves(workers.compute, scans)))
        with naming(None, options):
            shared = Shared.settle(scan, options, self._sides, options.id, self._given.delay)
        for_all = shared_plan, delayed(shared, traverse=False), self.name
        loaders = [delayed(work.panel)(*for_all, *parts) for parts in buckets]
        loaders = workers.cache(loaders) if is_reread else loaders

        joins, mismatches, revisions = shared.account(Pieces(loaders, workers, "", ()).map)
        notes = [self._how, *kinds_in_words(plan.kinds, options), *shared.grid.notes, *joins]
        warnings = (*shared.grid.warnings, *mismatches)
        if options.adds_up and not options.missing:
            warnings += (
                "A period with no rows counts as unknown, not as zero. If no row means that there "
                f"was nothing, give {option('missing', 'zero')}.",
            )
        description = f"{in_one_line(notes)}\n{self._extent}\n{revisions}".strip()
        return Pieces(loaders, workers, description, warnings)

    def collect(self) -> Panel:
        """Load every series into this process."""
        whole = super().collect()
        return replace(
            whole, warnings=whole.warnings or tuple(warnings_about(whole, self._options))
        )


def _settle_columns(schema: Table, options: Options) -> tuple[Options, str]:
    """Options that name every column, from names and types alone."""
    if options.layout not in (None, "long") or len(options.value) > 1:
        raise InputError("partitioned data must be in the long layout, with one value column")
    roles = Roles.given(schema, options)
    roles = replace(roles, time=roles.time or time_columns(roles.others(schema)))
    if not roles.time:
        names = listed(column.name for column in schema.columns)
        raise InputError(f"none of {names} looks like a time; name it with {option('time')}")
    free = [] if options.total else replace(roles, static=[]).others(schema)
    usual = find.named(free, words.SERIES_NAMES)[:1] or find.named(free, words.ID_NAMES)
    # Beside other names, an integer "id" numbers the rows.
    usual = [c for c in usual if c.is_text or words.plain(c.name) != "id"] or usual
    ids = roles.id or sorted(usual, key=free.index) or [column for column in free if column.is_text]
    if not (roles.id or usual) and len(ids) > 1:
        names = listed(column.name for column in ids)
        raise InputError(f"any of {names} could be the id; name it with {option('id')}")
    if not roles.id:
        refuse_time_as_id(ids)
    roles = replace(roles, id=ids)
    if not roles.value and options.aggregate != "count":
        free = roles.others(schema)
        numeric = [column for column in free if is_numeric(column.cells.type)]
        values = value_columns(numeric or free, long=True, wide=False)
        roles = replace(roles, value=values)
    how = f"Long layout: {roles.in_words()}"
    if ignored := roles.others(schema):
        how += f"; ignored {listed((column.name for column in ignored), 5)}"
    settled: Any = {
        role: tuple(c.name for c in getattr(roles, role)) for role in ("id", "time", "value")
    }
    return replace(options, **settled), how


def _in_waves(compute: Compute, tasks: list[Any]) -> Iterator[Any]:
    for first in range(0, len(tasks), WAVE):
        yield from compute(*tasks[first : first + WAVE])


def _runs(sizes: Sequence[int] | Ints) -> list[tuple[int, int]]:
    """Consecutive ranges that each add up to about one loader's rows."""
    if not len(sizes):
        return []
    total = max(int(np.sum(sizes)), 1)
    count = max(round(total / ROWS_PER_LOADER), 1)
    loader = np.minimum((np.cumsum(sizes) - sizes) * count // total, count - 1)
    return list(pairwise([0, *(np.flatnonzero(np.diff(loader)) + 1).tolist(), len(sizes)]))


def _loader_ranges(counts: Ints, firsts: Ints) -> list[tuple[int, int]]:
    """Divide series, in order of their first pieces, so that few pieces feed two loaders."""
    ranges: list[tuple[int, int]] = []
    rows = np.r_[0, np.cumsum(counts)]
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(firsts)) + 1).tolist(), len(firsts)]):
        if ranges and rows[stop] - rows[ranges[-1][0]] <= ROWS_PER_LOADER:
            ranges[-1] = ranges[-1][0], stop
        else:
            ranges += [(start + a, start + b) for a, b in _runs(counts[start:stop])]
    return ranges


def _parquet_pieces(files: list[Location], options: Options, compute: Compute) -> list[Any]:
    from dask import delayed

    batches = [files[first : first + 50] for first in range(0, len(files), 50)]
    footers = compute(*(delayed(partial(work.row_group_sizes, batch))() for batch in batches))
    return [
        delayed(partial(work.load_parquet, file, [*range(a, b)], sum(sizes[:a]), options))()
        for file, sizes in zip(files, (sizes for batch in footers for sizes in batch), strict=True)
        for a, b in _runs(sizes)
    ]


def _frame_pieces(frame: Any, options: Options, compute: Compute) -> list[Any]:
    from dask import delayed

    load = delayed(partial(work.load_frame, options=options))
    return [load(part, number) for number, part in enumerate(frame.to_delayed())]


def _buckets(pieces: list[Any], inventory: Inventory, workers: Workers) -> list[list[Any]]:
    """Return, for each loader, the parts of the pieces that hold its series."""
    from dask import delayed

    hashes, counts, first, last = inventory.series()
    order = np.argsort(first, kind="stable")
    groups = [order[start:stop] for start, stop in _loader_ranges(counts[order], first[order])]
    spans = [slice(first[group].min(), last[group].max() + 1) for group in groups]
    rows_read = sum(sum(inventory.sizes[span]) for span in spans)
    if rows_read <= _MOST_READINGS * sum(inventory.sizes):
        wanted = [delayed(hashes[group], traverse=False) for group in groups]
        return [
            [delayed(work.select)(piece, series) for piece in pieces[span]]
            for series, span in zip(wanted, spans, strict=True)
        ]
    count = len(groups)
    split = delayed(work.split, nout=count)
    parts = workers.persist(*(part for piece in pieces for part in split(piece, count)))
    return [list(parts[number::count]) for number in range(count)]
