"""A run's observations and fold losses, a group at a time, under series numbers that two share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, instants, numbers
from tsbench.evaluation.folds import OWNER, Folds
from tsbench.evaluation.metrics import METRICS
from tsbench.store.folder import RunFolder
from tsbench.store.schemas import bound_columns


class Rows(NamedTuple):
    """Observations or folds. Each array has one for each of them along its last axis."""

    keys: np.ndarray  # the series' number, then the time, or the cutoff and the horizon
    values: np.ndarray  # the value, or the steps scored and then each model's summed loss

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

    def losses(self, group: int, metric: str) -> dict[str, Rows]:
        """By scheme, the folds that were scored, with failures charged as in the leaderboard."""
        experiment, parts = self.folder.manifest.experiment, self.groups[group]
        levels = experiment.levels if metric in ("msis", "pinball") else []
        texts = [*OWNER, "status"]
        columns = ["y", "yhat", "sigma", *(name for at in levels for name in bound_columns(at))]
        fits = self.folder.read_group("fits", parts, [*texts, "cutoff", "horizon", "scale"], texts)
        folds = Folds(fits, self.folder.read_group("forecasts", parts, columns), levels)
        n, totals = folds.charged({metric: METRICS[metric]})
        series = self._numbered(group, fits["unique_id"])
        keys = np.stack([series, instants(fits["cutoff"]), instants(fits["horizon"])])
        found = {}
        for scheme, grid in folds.grids([entry.name for entry in experiment.models]):
            rows = Rows(keys[:, grid[0]], np.vstack([n[grid[0]], totals[metric][grid]]))
            found[scheme] = rows.select(n[grid[0]] > 0)
        return found
