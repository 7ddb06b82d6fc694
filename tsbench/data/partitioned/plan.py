"""Data too large for the client: a plan to read it on the workers, in panels of whole series."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add, or_
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data import vocabulary as words
from tsbench.data.assembly import Grid
from tsbench.data.calendars.calendar import Ints
from tsbench.data.calendars.holidays import HOLIDAY
from tsbench.data.calendars.inference import choose_calendar
from tsbench.data.formats.frames import from_pandas
from tsbench.data.formats.sources import Location
from tsbench.data.formats.table import Column, Table, stacked
from tsbench.data.layouts import roles as find
from tsbench.data.layouts.covariates import kinds_of, static_names
from tsbench.data.layouts.roles import Roles
from tsbench.data.options import Options, listed, option
from tsbench.data.panel import Panel
from tsbench.data.partitioned import pieces as work
from tsbench.data.values.categories import examples
from tsbench.data.values.numbers import is_numeric
from tsbench.data.values.times import parse_times
from tsbench.errors import InputError

ROWS_PER_LOADER = 1_000_000
_WAVE = 64  # results that the client holds at a time
_SERIES_PER_WAVE = 1_000_000
_MOST_READINGS = 3  # of the data, on average, before a shuffle is cheaper

Compute = Callable[..., Sequence[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Partitioned:
    """A folder of Parquet files or a Dask DataFrame in the long layout, not yet read."""

    name: str
    description: str
    _options: Options
    _pieces: Callable[[Compute], list[Any]]
    warnings: tuple[str, ...] = ()

    @property
    def static(self) -> tuple[str, ...]:
        return static_names(self._options.id, self._options)

    @property
    def clock(self) -> str:
        return self._options.clock or "shared"

    @property
    def known(self) -> tuple[str, ...]:
        return self._options.known + (HOLIDAY,) * (self._options.holidays is not None)

    @property
    def observed(self) -> tuple[str, ...]:
        return self._options.observed

    def __repr__(self) -> str:
        return f"<{self.name}: read on the workers>"

    @classmethod
    def from_parquet(cls, files: list[Location], options: Options, name: str) -> Partitioned:
        options, how = _settle_columns(work.schema_table(files[0]), options)
        description = f"{how}.\n{len(files):,} Parquet file{'s' * (len(files) > 1)}"
        pieces = partial(_parquet_pieces, files, options)
        return cls(name, f"{description}, read on the workers.", options, pieces)

    @classmethod
    def from_dask(cls, frame: Any, options: Options) -> Partitioned:
        options, how = _settle_columns(from_pandas(frame._meta), options)
        description = f"{how}.\n{frame.npartitions:,} Dask partitions, read on the workers."
        return cls("data", description, options, partial(_frame_pieces, frame, options))

    def loaders(self, compute: Compute, persist: Compute | None = None) -> list[Any]:
        """Dask `Delayed`s that each give a panel of whole series, or None, all on one calendar.

        `compute` and `persist` are like Dask's. Series that are spread over many pieces are
        shuffled once with `persist`; without it, each loader reads all the pieces it needs.
        """
        from dask import delayed

        pieces = self._pieces(compute)
        survey = _surveyed(pieces, self._options, compute)
        plan = delayed(survey.plan(self._options), traverse=False)
        buckets = _buckets(pieces, survey, persist)
        # Parts go as arguments: inside a list, Dask lets go of the persisted ones.
        spacings = _in_waves(compute, [delayed(work.spacing)(plan, *parts) for parts in buckets])
        spacing = reduce(add, filter(None, spacings))
        grid = Grid.of(spacing, *choose_calendar(spacing, self._options.frequency))
        shared = delayed(grid, traverse=False)
        return [delayed(work.panel)(plan, shared, self.name, *parts) for parts in buckets]

    def collect(self) -> Panel:
        """Load every series into this process."""
        import dask

        compute = partial(dask.compute, scheduler="synchronous")
        loaders = self.loaders(compute, partial(dask.persist, scheduler="synchronous"))
        panels = [panel for panel in compute(*loaders) if panel is not None]
        if not panels:
            raise InputError(f"every value is missing; name another column with {option('value')}")
        return replace(concatenated(panels), description=self.description, span=None)


def _settle_columns(schema: Table, options: Options) -> tuple[Options, str]:
    """Options that name every column, from names and types alone."""
    if options.layout not in (None, "long") or len(options.value) > 1:
        raise InputError("partitioned data must be in the long layout, with one value column")
    roles = Roles.given(schema, options)
    roles = replace(roles, time=roles.time or find.time_columns(roles.others(schema)))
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
    roles = replace(roles, id=ids)
    if not roles.value:
        free = roles.others(schema)
        numeric = [column for column in free if is_numeric(column.cells.type)]
        values = find.value_columns(numeric or free, long=True, wide=False)
        roles = replace(roles, value=values)
    how = f"Long layout: {roles.in_words()}"
    if ignored := roles.others(schema):
        how += f"; ignored {listed((column.name for column in ignored), 5)}"
    settled: Any = {
        role: tuple(c.name for c in getattr(roles, role)) for role in ("id", "time", "value")
    }
    return replace(options, **settled), how


def _in_waves(compute: Compute, tasks: list[Any]) -> Iterator[Any]:
    for first in range(0, len(tasks), _WAVE):
        yield from compute(*tasks[first : first + _WAVE])


def _runs(sizes: Sequence[int] | Ints) -> list[tuple[int, int]]:
    """Consecutive ranges that each add up to about one loader's rows."""
    if not len(sizes):
        return []
    loader = (np.cumsum(sizes) - sizes) // ROWS_PER_LOADER
    return list(pairwise([0, *(np.flatnonzero(np.diff(loader)) + 1).tolist(), len(sizes)]))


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


class _Survey:
    """For each series, its rows and the first and last piece that has any."""

    def __init__(self) -> None:
        self.sizes: list[int] = []
        self._series = [(np.empty(0, np.uint64), *np.empty((3, 0), np.int64))]
        self._spellings = pa.array([], pa.string())
        self._sources: list[tuple[int, str]] = []
        self._typed: str | None = None
        self._examples: dict[str, Column] = {}

    def add(self, census: work.Census) -> None:
        piece = np.full(len(census.hashes), len(self.sizes))
        self.sizes.append(int(census.counts.sum()))
        self._series.append((census.hashes, census.counts, piece, piece))
        if sum(len(part[0]) for part in self._series) > 2 * len(self._series[0][0]):
            self._series = [self.series()]
        if not len(census.hashes):
            return
        for name, column in census.examples.items():
            self._examples[name] = examples(
                stacked([self._examples.get(name, column), column], name)
            )
        if census.spellings is None:
            self._typed = census.source
            return
        self._spellings = pc.unique(pa.concat_arrays([self._spellings, census.spellings]))
        self._sources.append((len(self._spellings), census.source))

    def series(self) -> tuple[Any, ...]:
        hashes, counts, first, last = map(np.concatenate, zip(*self._series, strict=True))
        order = np.argsort(hashes, kind="stable")
        different, starts = np.unique(hashes[order], return_index=True)
        return (
            different,
            np.add.reduceat(counts[order], starts),
            np.minimum.reduceat(first[order], starts),
            np.maximum.reduceat(last[order], starts),
        )

    def plan(self, options: Options) -> work.Plan:
        """Spelt times are parsed here, once, since only the whole column settles 01/02/2020."""
        if not sum(self.sizes):
            raise InputError("there are no rows of data")
        kinds = kinds_of(self._examples, options)
        if not self._sources:
            return work.Plan(options, kinds, None, None)
        if self._typed:
            raise InputError(
                f"times are timestamps in {self._typed} but not in {self._sources[0][1]}; write "
                "all parts with one type"
            )

        def place(number: int) -> str:
            return "a row of " + next(source for stop, source in self._sources if number < stop)

        column = Column(" + ".join(options.time), pa.chunked_array([self._spellings]))
        return work.Plan(options, kinds, self._spellings, parse_times(column, options, place))


def _surveyed(pieces: list[Any], options: Options, compute: Compute) -> _Survey:
    """Count the pieces in waves, the smaller the more series each has."""
    from dask import delayed

    survey, wave = _Survey(), 2
    while waiting := pieces[len(survey.sizes) :][:wave]:
        censuses = compute(
            *(delayed(partial(work.census, options=options))(piece) for piece in waiting)
        )
        for census in censuses:
            survey.add(census)
        most = max(len(census.hashes) for census in censuses)
        wave = int(np.clip(_SERIES_PER_WAVE // (most + 1), 2, _WAVE))
    return survey


def _buckets(pieces: list[Any], survey: _Survey, persist: Compute | None) -> list[list[Any]]:
    """For each loader, the parts of pieces that hold its series."""
    from dask import delayed

    hashes, counts, first, last = survey.series()
    order = np.argsort(first, kind="stable")
    groups = [order[start:stop] for start, stop in _runs(counts[order])]
    spans = [slice(first[group].min(), last[group].max() + 1) for group in groups]
    rows_read = sum(sum(survey.sizes[span]) for span in spans)
    if persist is None or rows_read <= _MOST_READINGS * sum(survey.sizes):
        wanted = [delayed(hashes[group], traverse=False) for group in groups]
        return [
            [delayed(work.select)(piece, series) for piece in pieces[span]]
            for series, span in zip(wanted, spans, strict=True)
        ]
    count = len(groups)
    split = delayed(work.split, nout=count)
    parts = persist(*(part for piece in pieces for part in split(piece, count)))
    return [list(parts[number::count]) for number in range(count)]


def concatenated(panels: list[Panel]) -> Panel:
    """One panel, with the series in order of id."""
    ids = np.concatenate([panel.ids for panel in panels])
    order = np.asarray(pc.sort_indices(pa.array(ids)))
    sizes = np.concatenate([np.diff(panel.offsets) for panel in panels])
    offsets = np.r_[0, np.cumsum(sizes[order])]
    moves = (np.cumsum(sizes) - sizes)[order] - offsets[:-1]
    rows = np.arange(offsets[-1]) + np.repeat(moves, sizes[order])

    def gathered(get: Callable[[Panel], Any], places: Any = rows) -> Any:
        return np.concatenate([get(panel) for panel in panels])[places]

    def columns(role: str, places: Any = rows) -> dict[str, Any]:
        parts = [getattr(panel, role) for panel in panels]
        return {name: np.concatenate([part[name] for part in parts])[places] for name in parts[0]}

    return replace(
        panels[0],
        ids=ids[order],
        offsets=offsets,
        lengths=gathered(lambda panel: panel.lengths, order),
        periods=gathered(lambda panel: panel.periods, order),
        ds=gathered(lambda panel: panel.ds),
        y=gathered(lambda panel: panel.y),
        known=columns("known"),
        observed=columns("observed"),
        static=columns("static", order),
        groups=None if panels[0].groups is None else gathered(lambda panel: panel.groups, order),
        categories={
            name: reduce(or_, (panel.categories[name] for panel in panels))
            for name in panels[0].categories
        },
    )
