"""Comparing two runs, with only a few of their parts in memory at a time."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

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
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.leaderboard import RELATIVE, Standings, standings
from tsbench.evaluation.metrics import METRICS
from tsbench.evaluation.winners import winner
from tsbench.store.folder import RunFolder
from tsbench.store.manifest import Entry

_SERIES_AT_ONCE = 5000
_SCATTERED = 20  # groups apart


def compare(earlier: RunFolder, later: RunFolder) -> Changes:
    before = NumberedRun(earlier)
    after = NumberedRun(later, like=before)
    old, new = earlier.manifest, later.manifest
    ranked = standings(earlier), standings(later)
    metric = _metric(ranked[1], max(len(before.ids), len(after.ids)))
    errors = {
        name: _Errors(ranked[0][name], standing, metric)
        for name, standing in ranked[1].items()
        if name in ranked[0]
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


def _metric(by_scheme: Mapping[str, Standings], n_series: int) -> str:
    """The ranking metric, unless it is relative to a model that may itself have changed."""
    name = next(iter(by_scheme.values())).experiment.metric
    if name != "owa" and not (n_series > 1 and name in RELATIVE):
        return name
    has_mase = any(np.isfinite(each.mean("mase")).any() for each in by_scheme.values())
    return "mase" if has_mase else "smape"


def _definitions(before: Sequence[Entry], after: Sequence[Entry]) -> Definitions:
    old, new = ({entry.name: entry for entry in entries} for entries in (before, after))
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


def _by_series(rows: Rows, series: np.ndarray, power: float) -> np.ndarray:
    """The metric, as models by these sorted series. An undefined one is the worst of the others."""
    place = np.searchsorted(series, rows.series)
    n, *totals = (np.bincount(place, values, len(series)) for values in rows.values)
    with np.errstate(all="ignore"):
        values = (np.array(totals) / n) ** power
    values[~np.isfinite(values)] = np.nan
    return np.where(np.isnan(values), np.fmax.reduce(values), values)


class _Errors:
    """One scheme's errors, summed over the series added so far."""

    def __init__(self, before: Standings, after: Standings, metric: str) -> None:
        self._standings, self._metric = (before, after), metric
        self._sums: dict[tuple[str, int], np.ndarray] = {}
        self._series: Counter[str] = Counter()
        self._folds: Counter[str] = Counter()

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

    def _add(self, kind: str, then: Rows | None, now: Rows) -> None:
        series, power = np.unique(now.series), METRICS[self._metric].power
        sides = {
            side: _by_series(rows, series, power)
            for side, rows in enumerate((then, now))
            if rows is not None
        }
        defined = np.all([~np.isnan(values[0]) for values in sides.values()], axis=0)
        for side, values in sides.items():
            self._sums[kind, side] = self._sums.get((kind, side), 0) + values[:, defined].sum(1)
        self._series[kind] += int(defined.sum())
        self._folds[kind] += len(now.series)

    def _error(self, kind: str, side: int, model: str) -> float | None:
        standing = self._standings[side]
        if model not in standing.models:
            return None
        index = standing.models.index(model)
        value = standing.mean(self._metric)[index]
        if kind != "overall" and not math.isnan(value):
            count = self._series[kind]
            value = self._sums[kind, side][index] / count if count else math.nan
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
        winners, folds = Pair(*map(winner, self._standings)), self._folds
        return SchemeChanges(winners, folds["common"], folds["new"], folds["new_series"], models)
