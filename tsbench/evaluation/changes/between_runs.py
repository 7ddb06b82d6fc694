"""Comparing two runs, with only a few of their parts in memory at a time."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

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
from tsbench.evaluation.changes.rows import NumberedRun, Rows
from tsbench.evaluation.columns import factorize
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.metrics import QUANTILE_METRICS
from tsbench.evaluation.losses.penalty import sum_by
from tsbench.evaluation.ranking.averages import Average
from tsbench.store.folder import RunFolder
from tsbench.store.manifest import Entry

_SERIES_AT_ONCE = 5000
_SCATTERED = 20  # groups apart


def find_changes(earlier: RunFolder, later: RunFolder) -> Changes:
    before = NumberedRun(earlier)
    after = NumberedRun(later, like=before)
    old, new = earlier.manifest, later.manifest
    both = Evaluation(earlier), Evaluation(later)
    metric = _metric(*both, max(len(before.ids), len(after.ids)))
    errors = {
        name: _Errors(*both, name, metric, after)
        for name in both[1].standings
        if name in both[0].standings
    }
    earlier_losses = functools.lru_cache(maxsize=2)(before.losses)
    for own, theirs, series in _stretches(before, after) if errors else []:
        olds = [
            {name: it.select(np.isin(it.series, series)) for name, it in found.items()}
            for found in (earlier_losses(group, metric) for group in theirs)
        ]
        news = [after.losses(group, metric) for group in own]
        for name, each in errors.items():
            each.add([it[name] for it in olds], [it[name] for it in news])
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
    """The ranking metric, if both runs have it and it can be averaged over their series.

    OWA will not do either: it is relative to a model that may itself have changed.
    """
    name, old, new = after.experiment.metric, before.experiment, after.experiment
    metric = before.series_scores.metrics.get(name)
    is_alike = name not in QUANTILE_METRICS or old.quantiles == new.quantiles
    is_alike &= name not in ("msis", "pinball") or old.levels == new.levels
    is_alike &= name not in (*old.signed, *new.signed)  # a rise in those is no percentage
    if metric and is_alike and not (n_series > 1 and metric.compared_by == "ratio"):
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


def _stretches(
    before: NumberedRun, after: NumberedRun
) -> Iterator[tuple[range, list[int], np.ndarray]]:
    """Some of the later run's groups, the earlier run's that share a series, and their series."""
    first = size = 0
    for group in range(len(after.groups)):
        size += len(after.series_of(group))
        own = range(first, group + 1)
        series = np.concatenate([after.series_of(each) for each in own])
        theirs = np.unique(before.group_of[series[series < len(before.ids)]]).tolist()
        # Where the runs order their series differently, each reading must serve many of them.
        is_scattered = bool(theirs) and theirs[-1] - theirs[0] >= _SCATTERED
        if not is_scattered or size >= _SERIES_AT_ONCE or group == len(after.groups) - 1:
            yield own, theirs, series
            first, size = group + 1, 0


def _data_changes(before: NumberedRun, after: NumberedRun) -> DataChanges:
    old, new = before.folder.manifest.data, after.folder.manifest.data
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
    for own, theirs, series in _stretches(before, after):
        now = Rows.join([after.observations(group) for group in own])
        shared = (it.select(np.isin(it.series, series)) for it in map(earlier, theirs))
        then = Rows.join([now.select(np.zeros(len(now.series), bool)), *shared])
        places = now.places_in(then)
        kept = now.select(places >= 0)
        was = then.values[0, places[places >= 0]]
        revised = np.flatnonzero(was != kept.values[0])
        changes.new_observations += len(places) - len(was)
        changes.removed_observations += len(then.series) - len(was)
        changes.revised_observations += len(revised)
        changes.revised_series += len(np.unique(kept.series[revised]))
        for row in revised[: EXAMPLES - len(changes.first_revised)]:
            name, time = before.ids[kept.series[row]].as_py(), time_text(kept.keys[1, row], new)
            changes.first_revised.append(
                Revision(name, time, float(was[row]), float(kept.values[0, row]))
            )
    return changes


class _Errors:
    """One scheme's errors over the series added so far, weighted as in the later run."""

    def __init__(
        self, before: Evaluation, after: Evaluation, scheme: str, metric: str, numbered: NumberedRun
    ) -> None:
        self._runs, self._scheme, self._name = (before, after), scheme, metric
        self._standings = before.standings[scheme], after.standings[scheme]
        self._averages: dict[tuple[str, int], Average] = {}
        self._folds: Counter[str] = Counter()
        self._weights = np.zeros(numbered.numbers.max(initial=0) + 1)
        self._levels = np.zeros(len(self._weights), np.int64)
        if known := after.by_series.get(scheme):
            places = numbered.numbers[pc.index_in(known.ids, numbered.ids).to_numpy()]
            self._weights[places] = known.weight
            if after.experiment.hierarchy is not None:
                self._levels[places] = factorize(known.series_groups)[0]

    def add(self, earlier: list[Rows], later: list[Rows]) -> None:
        now = Rows.join(later)
        nothing = Rows(now.keys[:, :0], np.empty((len(self._standings[0].models) + 1, 0)))
        then = Rows.join([nothing, *earlier])
        places = now.places_in(then)
        is_common, was_common = places >= 0, np.zeros(len(then.series), bool)
        was_common[places[is_common]] = True
        has_past = np.isin(now.series, then.series)
        new = now.select(~is_common & has_past)
        self._add("common", then.select(was_common), now.select(is_common))
        self._add("new", then.select(np.isin(then.series, new.series)), new)
        self._add("new_series", None, now.select(~has_past))

    def _fractions(self, rows: Rows, series: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """What each of these sorted series adds to the metric's numerator and denominator."""
        metric = self._standings[1].metrics[self._name]
        sums = sum_by(np.searchsorted(series, rows.series), rows.values, len(series))
        if metric.pools:
            return sums[1:], sums[0]
        with np.errstate(all="ignore"):
            return (sums[1:] / sums[0]) ** metric.power, 1.0

    def _add(self, kind: str, then: Rows | None, now: Rows) -> None:
        series = np.unique(now.series)
        sides = {
            side: self._fractions(rows, series)
            for side, rows in enumerate((then, now))
            if rows is not None
        }
        defined = np.all([np.isfinite(each[0]).any(axis=0) for each in sides.values()], axis=0)
        levels = {str(it): self._levels[series] == it for it in np.unique(self._levels[series])}
        for side, (above, below) in sides.items():
            average = self._averages.setdefault((kind, side), Average(len(above)))
            average.add(np.where(defined, above, np.nan), below, self._weights[series], levels)
        self._folds[kind] += len(now.series)

    def _error(self, kind: str, side: int, model: str) -> float | None:
        standing = self._runs[side].all_series[self._scheme]
        if model not in standing.models:
            return None
        index = standing.models.index(model)
        value = standing.mean(self._name)[index]
        if kind != "overall" and not math.isnan(value):
            average = self._averages.get((kind, side))
            value = average.result()[index] if average else math.nan
        return float(value) if math.isfinite(value) else None

    def result(self) -> SchemeChanges:
        def pair(kind: str, model: str) -> Pair:
            return Pair(self._error(kind, 0, model), self._error(kind, 1, model))

        ranks = [
            {
                standing.models[i]: None if math.isnan(rank := standing.ranks[i]) else int(rank)
                for i in np.argsort(standing.ranks, kind="stable")
            }
            for standing in self._standings
        ]
        models = {
            model: ModelChanges(
                Pair(ranks[0].get(model), ranks[1].get(model)),
                pair("overall", model),
                pair("common", model),
                pair("new", model),
                self._error("new_series", 1, model),
            )
            for model in ranks[1] | ranks[0]
        }
        winners = Pair(*(run.recommendation(self._scheme).model for run in self._runs))
        folds = self._folds
        return SchemeChanges(winners, folds["common"], folds["new"], folds["new_series"], models)
