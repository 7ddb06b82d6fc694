"""Comparing two runs, with only a few of their parts in memory at a time."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.errors import InputError
from tsbench.evaluation.changes.records import (
    EXAMPLES,
    Changes,
    DataChanges,
    Definitions,
    ModelChanges,
    Pair,
    Revision,
    SchemeChanges,
)
from tsbench.evaluation.columns import factorize, instants, numbers, sum_by
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import read_series
from tsbench.evaluation.losses.metrics import QUANTILE_METRICS, metrics_of
from tsbench.evaluation.ranking.standings import Average
from tsbench.evaluation.source import RunSource
from tsbench.store.manifest import Entry

_SERIES_AT_ONCE = 5000
_SCATTERED = 20  # groups apart
_FOLD_KEYS = ("cutoff", "horizon", "gap")


def find_changes(earlier: RunSource, later: RunSource) -> Changes:
    """Compare two runs' data, definitions, ranks and errors."""
    if earlier.manifest.experiment.cumulative != later.manifest.experiment.cumulative:
        raise InputError(
            "one run is of running totals and the other is not, so their errors differ"
        )
    before = NumberedRun(earlier)
    after = NumberedRun(later, like=before)
    old, new = earlier.manifest, later.manifest
    evaluations = {"before": Evaluation(earlier), "after": Evaluation(later)}
    metric = _metric(**evaluations, n_series=max(len(before.ids), len(after.ids)))
    errors = {
        scheme: _Errors(evaluations, scheme, metric, after)
        for scheme in evaluations["after"].standings
        if scheme in evaluations["before"].standings
    }
    earlier_losses = functools.lru_cache(maxsize=2)(before.losses)
    for batch in _batches(before, after) if errors else []:
        olds = [
            {scheme: rows.of_series(batch.series) for scheme, rows in by_scheme.items()}
            for by_scheme in (earlier_losses(group, metric) for group in batch.earlier_groups)
        ]
        news = [after.losses(group, metric) for group in batch.later_groups]
        for scheme, each in errors.items():
            each.add(
                Rows.concat([before.no_folds(), *(it[scheme] for it in olds if scheme in it)]),
                Rows.concat([after.no_folds(), *(it[scheme] for it in news if scheme in it)]),
            )
    return Changes(
        Pair(old.run_id, new.run_id),
        Pair(old.timings.get("started", ""), new.timings.get("started", "")),
        metric,
        _data_changes(before, after),
        _definitions(old.experiment.models, new.experiment.models),
        _definitions(old.experiment.schemes, new.experiment.schemes),
        {
            name: Pair(old.versions[name], version)
            for name, version in new.versions.items()
            if old.versions.get(name, version) != version
        },
        {name: each.result() for name, each in errors.items()},
    )


def _metric(before: Evaluation, after: Evaluation, n_series: int) -> str:
    """Return the ranking metric, if both runs have it and it can be averaged over their series.

    OWA will not do either: it is relative to a model that may itself have changed.
    """
    name, old, new = after.experiment.metric, before.experiment, after.experiment
    metric = before.metrics.get(name)
    is_alike = name not in QUANTILE_METRICS or old.quantiles == new.quantiles
    is_alike &= name not in ("msis", "pinball") or old.levels == new.levels
    is_alike &= name not in (*old.signed, *new.signed)  # a rise in those is no percentage
    if metric and is_alike and not (n_series > 1 and metric.has_units):
        return name
    has_mase = any(np.isfinite(each.mean("mase")).any() for each in after.all_series.values())
    return "mase" if has_mase else "smape"


def _definitions(before: Sequence[Entry], after: Sequence[Entry]) -> Definitions:
    old, new = ({it.name: (it.kind, it.description) for it in each} for each in (before, after))
    return Definitions(
        [name for name in new if name not in old],
        [name for name in old if name not in new],
        [name for name, entry in new.items() if old.get(name, entry) != entry],
    )


class _Batch(NamedTuple):
    """Some of the later run's groups, their series, and the earlier groups that share any."""

    later_groups: range
    series: np.ndarray
    earlier_groups: list[int]


def _batches(before: NumberedRun, after: NumberedRun) -> Iterator[_Batch]:
    first = 0
    for group in range(len(after.groups)):
        groups = range(first, group + 1)
        series = np.concatenate([after.series_of(each) for each in groups])
        earlier = np.unique(before.group_of[series[series < len(before.ids)]]).tolist()
        # Where the runs order their series differently, each reading must serve many of them.
        is_scattered = bool(earlier) and earlier[-1] - earlier[0] >= _SCATTERED
        if not is_scattered or len(series) >= _SERIES_AT_ONCE or group == len(after.groups) - 1:
            yield _Batch(groups, series, earlier)
            first = group + 1


def _data_changes(before: NumberedRun, after: NumberedRun) -> DataChanges:
    old, new = before.source.manifest.data, after.source.manifest.data
    if old.fingerprint and old.fingerprint == new.fingerprint:
        return DataChanges(identical=True)
    is_new = after.numbers >= len(before.ids)
    is_removed = ~np.isin(before.numbers, after.numbers)
    changes = DataChanges(
        new_series=int(is_new.sum()),
        removed_series=int(is_removed.sum()),
        first_new=after.ids.filter(is_new).sort()[:EXAMPLES].to_pylist(),
        first_removed=before.ids.filter(is_removed).sort()[:EXAMPLES].to_pylist(),
    )
    earlier = functools.lru_cache(maxsize=2)(before.observations)
    for group in np.unique(before.group_of[is_removed]).tolist():
        changes.removed_observations += int(is_removed[earlier(group).series].sum())
    for batch in _batches(before, after):
        now = Rows.concat([after.observations(group) for group in batch.later_groups])
        shared = [earlier(group).of_series(batch.series) for group in batch.earlier_groups]
        then = Rows.concat([now.of_series(np.empty(0)), *shared])
        places = now.places_in(then)
        kept = now.select(places >= 0)
        was = then.values[places[places >= 0]]
        revised = np.flatnonzero(was != kept.values)
        changes.new_observations += len(places) - len(was)
        changes.removed_observations += len(then.series) - len(was)
        changes.revised_observations += len(revised)
        changes.revised_series += len(np.unique(kept.series[revised]))
        for row in revised[: EXAMPLES - len(changes.first_revised)]:
            name, time = before.ids[kept.series[row]].as_py(), time_text(kept.keys["ds"][row], new)
            revision = Revision(name, time, float(was[row]), float(kept.values[row]))
            changes.first_revised.append(revision)
    return changes


class _Errors:
    """One scheme's errors over the series added so far, weighted as in the later run.

    A `side` is "before" or "after", and a `kind` of folds is "common", "new" or "new_series".
    """

    def __init__(
        self, evaluations: dict[str, Evaluation], scheme: str, metric: str, later: NumberedRun
    ) -> None:
        self._evaluations, self._scheme, self._name = evaluations, scheme, metric
        self._averages: dict[tuple[str, str], Average] = {}
        self._n_folds: Counter[str] = Counter()
        self._weights = np.zeros(later.numbers.max(initial=0) + 1)
        self._levels = np.zeros(len(self._weights), np.int64)
        by_series = evaluations["after"].by_series.get(scheme)
        if by_series:
            places = later.numbers[pc.index_in(by_series.ids, later.ids).to_numpy()]
            self._weights[places] = by_series.weight
            if evaluations["after"].experiment.hierarchy is not None:
                self._levels[places] = factorize(by_series.series_groups)[0]

    def add(self, then: Rows, now: Rows) -> None:
        """Add some series, from their folds in the earlier run and in the later."""
        places = now.places_in(then)
        is_common, was_common = places >= 0, np.zeros(len(then.series), bool)
        was_common[places[is_common]] = True
        has_past = np.isin(now.series, then.series)
        new = now.select(~is_common & has_past)
        self._add("common", before=then.select(was_common), after=now.select(is_common))
        self._add("new", before=then.of_series(new.series), after=new)
        self._add("new_series", after=now.select(~has_past))

    def _add(self, kind: str, **sides: Rows) -> None:
        series = np.unique(sides["after"].series)
        fractions = {side: self._fraction(folds, series) for side, folds in sides.items()}
        is_defined = np.ones(len(series), bool)
        for numerators, _ in fractions.values():
            is_defined &= np.isfinite(numerators).any(axis=0)
        levels = {str(it): self._levels[series] == it for it in np.unique(self._levels[series])}
        for side, (numerators, denominators) in fractions.items():
            average = self._averages.setdefault((kind, side), Average(len(numerators)))
            numerators = np.where(is_defined, numerators, np.nan)
            average.add(numerators, denominators, self._weights[series], levels)
        self._n_folds[kind] += len(sides["after"].series)

    def _fraction(self, folds: Rows, series: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Return what these sorted series add to the metric's numerator and denominator."""
        metric = self._evaluations["after"].metrics[self._name]
        places = np.searchsorted(series, folds.series)
        sums = sum_by(places, folds.values, len(series))
        divisors = np.bincount(places, folds.divisors, len(series))
        if metric.pools:
            return sums, divisors
        with np.errstate(all="ignore"):
            return (sums / divisors) ** metric.power, 1.0

    def _error(self, kind: str, side: str, model: str) -> float | None:
        standing = self._evaluations[side].all_series[self._scheme]
        if model not in standing.models:
            return None
        index = standing.models.index(model)
        value = standing.mean(self._name)[index]
        if kind != "overall" and not math.isnan(value):
            average = self._averages.get((kind, side))
            value = average.result()[index] if average else math.nan
        return float(value) if math.isfinite(value) else None

    def _ranks(self, side: str) -> dict[str, int | None]:
        """Return each model's rank, best first."""
        standing = self._evaluations[side].standings[self._scheme]
        ranks = standing.ranks
        return {
            standing.models[i]: None if math.isnan(ranks[i]) else int(ranks[i])
            for i in np.argsort(ranks, kind="stable")
        }

    def result(self) -> SchemeChanges:
        def errors(kind: str, model: str) -> Pair:
            return Pair(self._error(kind, "before", model), self._error(kind, "after", model))

        before, after = self._ranks("before"), self._ranks("after")
        models = {
            model: ModelChanges(
                rank=Pair(before.get(model), after.get(model)),
                overall=errors("overall", model),
                common=errors("common", model),
                new=errors("new", model),
                new_series=self._error("new_series", "after", model),
            )
            for model in after | before
        }
        winners = {
            side: evaluation.recommendation(self._scheme).model
            for side, evaluation in self._evaluations.items()
        }
        n = self._n_folds
        horizons = {
            side: next(
                it.horizon for it in evaluation.experiment.schemes if it.name == self._scheme
            )
            for side, evaluation in self._evaluations.items()
        }
        return SchemeChanges(
            Pair(**winners), n["common"], n["new"], n["new_series"], models, Pair(**horizons)
        )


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
