"""Data too large for the client: a plan to read it on the workers, in panels of whole series."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from operator import add, or_
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data import vocabulary as words
from tsbench.data.calendars.calendar import Ints
from tsbench.data.calendars.grid import Grid, choose_grid
from tsbench.data.calendars.holidays import HOLIDAY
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
from tsbench.data.panel import Panel
from tsbench.data.partitioned import pieces as work
from tsbench.data.partitioned.survey import WAVE, Compute, Survey, surveyed
from tsbench.data.summary import doubts, in_one_line
from tsbench.data.values.numbers import is_numeric
from tsbench.errors import InputError

ROWS_PER_LOADER = 1_000_000
_MOST_READINGS = 3  # of the data, on average, before a shuffle is cheaper

Pieces = Callable[[Options, Compute], list[Any]]
Keep = Callable[[list[Any]], list[Any]]


class Partitioned:
    """A folder of Parquet files or a Dask DataFrame in the long layout, not yet read.

    `description` and `warnings` know only the columns' names until `loaders` has seen the rows.
    """

    def __init__(
        self, name: str, schema: Table, options: Options, pieces: Pieces, extent: str
    ) -> None:
        self._options, self._how = _settle_columns(schema, options)
        self._given = options
        self._pieces, self._extent = pieces, f"{extent}, read on the workers."
        self.name = name
        self.description = f"{self._how}.\n{self._extent}"
        self.warnings: tuple[str, ...] = ()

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
        extent = f"{len(files):,} Parquet file{'s' * (len(files) > 1)}"
        return cls(
            name, work.schema_table(files[0]), options, partial(_parquet_pieces, files), extent
        )

    @classmethod
    def from_dask(cls, frame: Any, options: Options) -> Partitioned:
        extent = f"{frame.npartitions:,} Dask partitions"
        return cls("data", from_pandas(frame._meta), options, partial(_frame_pieces, frame), extent)

    def loaders(
        self, compute: Compute, persist: Compute | None = None, keep: Keep = list
    ) -> list[Any]:
        """Dask `Delayed`s that each give a panel of whole series, or None, all on one calendar.

        `compute` and `persist` are like Dask's. Series that are spread over many pieces are
        shuffled once with `persist`; without it, each loader reads all the pieces it needs.
        `keep` may replace loaders by ones that are quicker to compute again.
        """
        from dask import delayed

        options = self._options
        pieces = self._pieces(options, compute)
        survey = surveyed(pieces, options, compute)
        with naming(None, options):
            plan = replace(survey.plan(options), given=self._given)
        shared = delayed(plan, traverse=False)
        buckets = _buckets(pieces, survey, persist)
        # Parts go as arguments: inside a list, Dask lets go of the persisted ones.
        spacings = _in_waves(compute, [delayed(work.spacing)(shared, *parts) for parts in buckets])
        spacing = reduce(add, filter(None, spacings))
        with naming(None, options):
            grid = choose_grid(spacing, options)
        self._describe(plan, grid)
        placed = delayed(grid, traverse=False)
        return keep([delayed(work.panel)(shared, placed, self.name, *parts) for parts in buckets])

    def _describe(self, plan: work.Plan, grid: Grid) -> None:
        options = self._options
        notes = [self._how, *kinds_in_words(plan.kinds, options), *grid.notes]
        self.description = f"{in_one_line(notes)}\n{self._extent}"
        self.warnings = grid.warnings
        if options.aggregate == "sum" and not options.missing:
            self.warnings += (
                "A period with no rows counts as unknown, not as zero. If no row means that there "
                f"was nothing, give {option('missing', 'zero')}.",
            )

    def collect(self) -> Panel:
        """Load every series into this process."""
        import dask

        compute = partial(dask.compute, scheduler="synchronous")
        loaders = self.loaders(compute, partial(dask.persist, scheduler="synchronous"))
        panels = [panel for panel in compute(*loaders) if panel is not None]
        if not panels:
            raise InputError("no series has a value for a whole period; give a finer frequency")
        whole = replace(concatenated(panels), description=self.description, span=None)
        return replace(whole, warnings=self.warnings or tuple(doubts(whole, self._options)))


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
    if not roles.value:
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


def _buckets(pieces: list[Any], survey: Survey, persist: Compute | None) -> list[list[Any]]:
    """For each loader, the parts of pieces that hold its series."""
    from dask import delayed

    hashes, counts, first, last = survey.series()
    order = np.argsort(first, kind="stable")
    groups = [order[start:stop] for start, stop in _loader_ranges(counts[order], first[order])]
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
