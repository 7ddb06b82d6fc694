"""A run's observations and fold losses, a group at a time, under series numbers that two share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, instants, numbers
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import metrics_of
from tsbench.evaluation.losses.penalty import scheme_folds
from tsbench.store.folder import RunFolder


class Rows(NamedTuple):
    """Observations or folds. Each array has one for each of them along its last axis."""

    keys: np.ndarray  # the series' number, then the time, or the cutoff and the horizon
    values: np.ndarray  # the value; or what the metric divides by, then each model's summed loss

    @property
    def series(self) -> np.ndarray:
        return self.keys[0]

    def select(self, chosen: np.ndarray) -> Rows:
        rows = np.flatnonzero(chosen)
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:  # the usual case needs no copy
            return Rows(*(each[:, rows[0] : rows[-1] + 1] for each in self))
        return Rows(*(each.take(rows, axis=1) for each in self))

    @classmethod
    def join(cls, pieces: Sequence[Rows]) -> Rows:
        return cls._make(map(np.hstack, zip(*pieces, strict=True)))

    def places_in(self, other: Rows) -> np.ndarray:
        """Where each of these is among the others, or -1."""
        if np.array_equal(self.keys, other.keys):
            return np.arange(len(self.series))
        both = np.hstack([self.keys, other.keys])
        key = both[0]
        for row in both[1:]:
            codes, distinct = pd.factorize(row)
            key = key * len(distinct) + codes
        return pd.Index(key[len(self.series) :]).get_indexer(key[: len(self.series)])


class NumberedRun:
    """`numbers` gives each of `ids` its number. Only the ids are held in memory."""

    def __init__(self, folder: RunFolder, like: NumberedRun | None = None) -> None:
        self.folder, self.groups = folder, list(folder.groups().values())
        self._ids = [
            factorize(folder.read_group("scores", parts, ["unique_id"], ["unique_id"])[0])[1]
            for parts in self.groups
        ]
        self.ids = pa.concat_arrays([pa.array([], pa.string()), *self._ids])
        self.group_of = np.repeat(np.arange(len(self.groups)), list(map(len, self._ids)))
        self._starts = np.searchsorted(self.group_of, np.arange(len(self.groups) + 1))
        self.numbers = np.arange(len(self.ids))
        if like is not None:
            known = pc.index_in(self.ids, like.ids).fill_null(-1).to_numpy()
            self.numbers = np.where(known >= 0, known, len(like.ids) + self.numbers)

    def series_of(self, group: int) -> np.ndarray:
        return self.numbers[self._starts[group] : self._starts[group + 1]]

    def _numbered(self, group: int, column: pa.ChunkedArray) -> np.ndarray:
        codes, ids = factorize(column)
        return self.series_of(group)[pc.index_in(ids, self._ids[group]).to_numpy()][codes]

    def observations(self, group: int) -> Rows:
        table = self.folder.read_group("series", self.groups[group], dictionary=["unique_id"])
        keys = np.stack([self._numbered(group, table["unique_id"]), instants(table["ds"])])
        y = numbers(table["y"])
        return Rows(keys, y[None]).select(~np.isnan(y))

    def losses(self, group: int, name: str) -> dict[str, Rows]:
        """By scheme, the folds that some model forecast, with failures charged."""
        experiment, found = self.folder.manifest.experiment, {}
        metrics, every = metrics_of(experiment), Folds.read(self.folder, self.groups[group])
        series = self._numbered(group, every.fits["unique_id"])
        placing = (instants(every.fits[column]) for column in ("cutoff", "horizon", "gap"))
        keys = np.stack([series, *placing])
        for scheme, folds in scheme_folds(every, experiment):
            over = metrics[name].over
            sizes = every.totals({over: metrics[over]}, every.n)[over] if over else every.n
            values = np.vstack([sizes[folds.grid].max(axis=0), folds.totals(metrics[name])])
            found[scheme] = Rows(keys[:, folds.grid[0]], values).select(folds.ok.any(axis=0))
        return found
