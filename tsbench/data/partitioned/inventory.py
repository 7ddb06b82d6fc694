"""A first pass over the pieces of a large source, to learn what they must all agree on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.data.formats.table import Column, stacked
from tsbench.data.layouts.covariates import kinds_of
from tsbench.data.options import Options, Refusal, option
from tsbench.data.partitioned import pieces as work
from tsbench.data.values.categories import examples
from tsbench.data.values.times import parse_times
from tsbench.errors import InputError

Compute = Callable[..., Sequence[Any]]

WAVE = 64  # results that the client holds at a time
_SERIES_PER_WAVE = 1_000_000


class Inventory:
    """For each series, its rows and the first and last piece that has any."""

    def __init__(self) -> None:
        self.sizes: list[int] = []
        self._series = [(np.empty(0, np.uint64), *np.empty((3, 0), np.int64))]
        self._spellings = pa.array([], pa.string())
        self._sources: list[tuple[int, str]] = []
        self._zones: dict[str | None, str] = {}  # of typed times, with a piece that has each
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
            self._zones.setdefault(census.timezone, census.source)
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
        typed = list(self._zones.values())
        if len(typed) > 1:
            raise Refusal(
                f"the time zones of {typed[0]} and {typed[1]} differ",
                "write all parts with one",
                timezone=f"give the one to read them in with {option('timezone')}"
                * (None not in self._zones),
            )
        kinds = kinds_of(self._examples, options)
        if not self._sources:
            return work.Plan(options, kinds, None, None)
        if typed:
            raise InputError(
                f"times are timestamps in {typed[0]} but not in {self._sources[0][1]}; write "
                "all parts with one type"
            )

        def place(number: int) -> str:
            return "a row of " + next(source for stop, source in self._sources if number < stop)

        spellings = pa.chunked_array([self._spellings])
        column = Column(" + ".join(options.time), spellings, parts=options.time)
        return work.Plan(options, kinds, self._spellings, parse_times(column, options, place))


def take_inventory(pieces: list[Any], options: Options, compute: Compute) -> Inventory:
    """Count the pieces in waves, the smaller the more series each has."""
    from dask import delayed

    inventory, wave = Inventory(), 2
    while waiting := pieces[len(inventory.sizes) :][:wave]:
        censuses = compute(
            *(delayed(partial(work.census, options=options))(piece) for piece in waiting)
        )
        for census in censuses:
            inventory.add(census)
        most = max(len(census.hashes) for census in censuses)
        wave = int(np.clip(_SERIES_PER_WAVE // (most + 1), 2, WAVE))
    return inventory
