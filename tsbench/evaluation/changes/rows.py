"""A run's observations and fold losses, a group at a time, under series numbers that two share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, instants, numbers
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import read_series
from tsbench.evaluation.losses.metrics import metrics_of
from tsbench.evaluation.source import RunSource

_FOLD_KEYS = ("cutoff", "horizon", "gap")


class Rows(NamedTuple):
    """Observations or folds, which run along each array's last axis."""

    keys: dict[str, np.ndarray]  # `series`, and either `ds` or the `_FOLD_KEYS`
    values: np.ndarray  # the observations, or the summed losses as models by folds
    divisors: np.ndarray  # what the metric divides a fold's sum by, usually its number of steps

    @property
    def series(self) -> np.ndarray:
        return self.keys["series"]

    def select(self, chosen: np.ndarray) -> Rows:
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        keys = {name: key[rows] for name, key in self.keys.items()}
        return Rows(keys, self.values[..., rows], self.divisors[rows])

    def of_series(self, series: np.ndarray) -> Rows:
        return self.select(np.isin(self.series, series))

    @classmethod
    def concat(cls, pieces: Sequence[Rows]) -> Rows:
        return cls(
            {name: np.hstack([it.keys[name] for it in pieces]) for name in pieces[0].keys},
            np.hstack([it.values for it in pieces]),
            np.hstack([it.divisors for it in pieces]),
        )

    def places_in(self, other: Rows) -> np.ndarray:
        """Return where each of these rows is among the others, or -1."""
        n = len(self.series)
        if all(np.array_equal(key, other.keys[name]) for name, key in self.keys.items()):
            return np.arange(n)
        combined = np.zeros(n + len(other.series), np.int64)
        for name, key in self.keys.items():
            codes, distinct = pd.factorize(np.hstack([key, other.keys[name]]))
            combined = combined * len(distinct) + codes
        return pd.Index(combined[n:]).get_indexer(combined[:n])


class NumberedRun:
    """A run whose `ids` have `numbers`, the same as in the run `like`. Only those are in memory."""

    def __init__(self, source: RunSource, like: NumberedRun | None = None) -> None:
        self.source, self.groups = source, list(source.groups().values())
        self._ids = [
            factorize(source.read_group("scores", parts, ["unique_id"], ["unique_id"])[0])[1]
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
        table = read_series(self.source, self.groups[group][0])
        keys = {"series": self._numbered(group, table["unique_id"]), "ds": instants(table["ds"])}
        y = numbers(table["y"])
        return Rows(keys, y, np.ones(len(y), np.int8)).select(~np.isnan(y))

    def losses(self, group: int, name: str) -> dict[str, Rows]:
        """Return a metric's sums by fold, with penalties, for each scheme that has folds."""
        experiment = self.source.manifest.experiment
        metrics = metrics_of(experiment)
        over = metrics[name].over
        needed = {each: metrics[each] for each in (name, over) if each}
        losses = FoldLosses.read(self.source, self.groups[group], needed)
        fits = losses.folds.fits
        keys = {"series": self._numbered(group, fits["unique_id"])}
        for key in _FOLD_KEYS:  # older runs have no `gap`
            keys[key] = (
                instants(fits[key]) if key in fits.column_names else np.zeros(len(fits), int)
            )
        divisors = losses.sums[over] if over else losses.folds.n
        return {
            scheme: Rows(
                {key: values[grid[0]] for key, values in keys.items()},
                losses.by_model(name, grid),
                divisors[grid[0]],
            )
            for scheme, grid in losses.folds.grids(experiment)
        }

    def no_folds(self) -> Rows:
        keys = dict.fromkeys(("series", *_FOLD_KEYS), np.empty(0, np.int64))
        return Rows(keys, np.empty((len(self.source.manifest.experiment.models), 0)), np.empty(0))
