"""What was known at a cutoff. Every window, scale and key of a run is cut from a `Snapshot`."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.core.rows import last_value_rows, take
from tsbench.core.scales import describe_histories
from tsbench.data.onsets import type_changes, with_types_at
from tsbench.data.panel import TARGET, ColumnId, Panel, Revisions
from tsbench.data.vintages import with_delays
from tsbench.kernels.moments import seasonal_naive_errors
from tsbench.protocol.window import Covariates, only
from tsbench.runner.plan.folds import FoldTable
from tsbench.runner.plan.job import Job, ModelJob
from tsbench.store.keys import Keys, text_keys, window_keys

_KEPT_SNAPSHOTS = 2  # the unrevised data, and the latest revised version

Cells = dict[ColumnId, NDArray[np.bool_]]  # which of each column's revisions apply


class History:
    """One piece of the data, from which it can be seen as it stood at any fold's cutoff.

    Mostly all folds see the same columns, and differ only in the rows that they read. A fold sees
    other columns where values were released late or revised, a sum's parts had not all reported, or
    a column had another type.
    """

    def __init__(self, job: Job, panel: Panel) -> None:
        if job.period is not None:
            panel = replace(panel, periods=np.full(len(panel), job.period))
        self.panel = self._padded = with_delays(panel) if panel.delays else panel
        self._scores_first_releases = job.actuals == "first"
        # A real plan that lacks a value must be named, so nothing is carried into the future.
        self._carry_stops = None if job.future is None else job.future.stops(panel)
        self._type_changes = type_changes(panel)
        self._snapshots: dict[Hashable, Snapshot] = {}

    def latest(self, folds: FoldTable) -> Panel:
        """Return the data as it is known now, with rows for all that these folds reach."""
        sizes = self._padded.sizes
        np.maximum.at(sizes, folds.series, folds.stop + folds.reach)
        if (sizes > self._padded.sizes).any():
            self._padded = self.panel.with_rows(sizes)
            self._snapshots.clear()
        return self._padded

    def actuals(self, panel: Panel) -> Panel:
        """Return the `latest` data, with the release of each value that is scored."""
        return panel.with_first_releases() if self._scores_first_releases else panel

    def as_of(self, folds: FoldTable) -> Snapshot:
        """Return the data as these folds see it. They must all be seen at one time."""
        return self._snapshot(folds, self._cells(folds, list(self.panel.revisions)))

    def version(self, folds: FoldTable) -> Hashable:
        """Return a value that is equal for folds to which `as_of` gives the same columns."""
        return self._version(folds, self._cells(folds, list(self.panel.revisions)))

    def versions(
        self, folds: FoldTable, regressors: Sequence[str] = ()
    ) -> Iterator[tuple[Snapshot, Indices]]:
        """Divide any folds by the version of the target and the `regressors` that they see.

        Yield each version with the numbers of its folds.
        """
        columns = [
            each
            for each in self.panel.revisions
            if each == TARGET or (each.role in ("known", "observed") and each.name in regressors)
        ]
        kinds = np.column_stack([self._rounds(folds, columns), *self._types(folds, regressors)])
        if len(kinds) and (kinds == kinds[0]).all():
            yield (
                self._snapshot(folds, self._cells(folds, columns, kinds[0, 0])),
                np.arange(len(kinds)),
            )
            return
        self.latest(folds)
        for kind in np.unique(kinds, axis=0):
            numbers = np.flatnonzero((kinds == kind).all(axis=1))
            own = take(folds, numbers)
            yield self._snapshot(own, self._cells(own, columns, kind[0])), numbers

    def _rounds(self, folds: FoldTable, columns: list[ColumnId]) -> Indices:
        """Within each series, number the cutoffs that see a revision 1, 2, ...; others get 0.

        The folds of one round can share a snapshot, since each series has one cutoff in it.
        """
        is_revised = np.zeros(len(folds.series), bool)
        for column in columns:
            is_revised |= _applies_to_any(self.panel.revisions[column], folds)
        rounds = np.zeros(len(folds.series), np.int64)
        if is_revised.any():
            pairs = np.column_stack([folds.series, folds.as_of])[is_revised]
            cutoffs, which = np.unique(pairs, axis=0, return_inverse=True)
            numbers = np.arange(len(cutoffs)) - np.searchsorted(cutoffs[:, 0], cutoffs[:, 0])
            rounds[is_revised] = 1 + numbers[which.ravel()]
        return rounds

    def _types(self, folds: FoldTable, names: Sequence[str] | None = None) -> list[Any]:
        """Return, for each change of one of these columns' types, which folds come before it."""
        return [
            (folds.planned_until if name in self.panel.known else folds.as_of) < time
            for name, time in self._type_changes
            if names is None or name in names
        ]

    def _cells(self, folds: FoldTable, columns: list[ColumnId], round_: int = 1) -> Cells:
        """Return the revisions that apply to folds that have one cutoff for each series."""
        if not (round_ and columns):
            return {}
        as_of, is_seen = np.zeros(len(self.panel), np.int64), np.zeros(len(self.panel), bool)
        as_of[folds.series], is_seen[folds.series] = folds.as_of, True
        cells = {}
        for column in columns:
            revisions = self.panel.revisions[column]
            time = as_of[revisions.series]
            applies = (
                is_seen[revisions.series] & (revisions.since <= time) & (time < revisions.until)
            )
            if applies.any():
                cells[column] = applies
        return cells

    def _version(self, folds: FoldTable, cells: Cells) -> Hashable:
        types = tuple(bool(is_before[0]) for is_before in self._types(folds))
        return types, tuple((column, np.packbits(each).tobytes()) for column, each in cells.items())

    def _snapshot(self, folds: FoldTable, cells: Cells) -> Snapshot:
        panel, version = self.latest(folds), self._version(folds, cells)
        snapshot = self._snapshots.pop(version, None)
        if snapshot is None:
            for column, applies in cells.items():
                panel = panel.revised(column, take(self.panel.revisions[column], applies))
            if self._type_changes:
                panel = with_types_at(panel, int(folds.as_of[0]), int(folds.planned_until[0]))
            snapshot = Snapshot(_carried_forward(panel, self._carry_stops))
        self._snapshots = dict([*self._snapshots.items(), (version, snapshot)][-_KEPT_SNAPSHOTS:])
        return snapshot


def _applies_to_any(revisions: Revisions, folds: FoldTable) -> NDArray[np.bool_]:
    """Return the folds at whose cutoff some cell of their series had another value."""
    times = np.unique(folds.as_of)

    def places(series: Indices, when: Indices) -> Indices:
        return series * (len(times) + 1) + np.searchsorted(times, when)

    cutoffs = places(folds.series, folds.as_of)
    begun = np.searchsorted(np.sort(places(revisions.series, revisions.since)), cutoffs, "right")
    ended = np.searchsorted(np.sort(places(revisions.series, revisions.until)), cutoffs, "right")
    return begun > ended


def _carried_forward(panel: Panel, stops: Indices | None) -> Panel:
    """Give each absent row the known regressors of the row before, up to each series' `stops`.

    An absent row is not scored, so its lack of regressors must not fail the whole fold.
    """
    known = dict(panel.known)
    for name, values in panel.known.items():
        is_absent = np.isnan(values) & np.isnan(panel.y)
        if stops is not None:
            is_absent &= np.arange(len(values)) < np.repeat(panel.offsets[:-1] + stops, panel.sizes)
        if is_absent.any():
            rows = np.maximum.accumulate(np.where(is_absent, 0, np.arange(len(values))))
            known[name] = values[rows]
    return replace(panel, known=known)


class Snapshot:
    """One version of the data. A fold may read its window, and the known regressors ahead of it."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    @functools.cached_property
    def _local_times(self) -> NDArray[Any]:
        return self.panel.local_times()

    def covariates(self, model: ModelJob) -> Covariates:
        """Return the regressors and dates that a model gets, for all the rows.

        Where the clocks change, every model gets dates, so that its seasons follow the local clock.
        """
        panel, calendar = self.panel, self.panel.calendar
        columns = panel.known | panel.observed
        has_local_clock = calendar.unit == "time" and calendar.timezone not in (None, "UTC")
        return Covariates(
            {name: columns[name] for name in model.columns},
            self._local_times if model.uses_dates or has_local_clock else None,
            {name: panel.categories[name] for name in model.columns if name in panel.categories},
        )

    @functools.cached_property
    def _last_value_rows(self) -> Indices:
        return last_value_rows(self.panel.y)

    def after_last_value(self, series: Indices, stops: Indices) -> Indices:
        """Map each window's end to the row after its last non-missing value, or to 0."""
        firsts = self.panel.offsets[series]
        lasts = firsts + np.clip(stops, 1, self.panel.sizes[series]) - 1
        return np.where(stops > 0, np.maximum(self._last_value_rows[lasts] + 1 - firsts, 0), 0)

    def hash_windows(
        self, covariates: Covariates, series: Indices, windows: Indices, details: Indices
    ) -> Keys:
        """Hash what some fits see. `windows` has a start, a stop and a reach for each.

        That is the target and the `covariates` in the window, the known ones and the dates over the
        reach, and each fit's row of `details`.
        """
        dates = [] if covariates.dates is None else [covariates.dates.view(np.float64)]
        past = np.column_stack([self.panel.y, *covariates.values(), *dates])
        ahead = [*only(covariates, self.panel.known).values(), *dates]
        future = np.column_stack(ahead) if ahead else np.empty((0, 0))
        starts, stops = windows[:, :2].T + self.panel.offsets[series]
        keys = window_keys(past, future, starts, stops, windows[:, 2], details)
        return keys ^ text_keys([repr(sorted(covariates.categories))])

    def scales(self, folds: FoldTable) -> dict[str, Array]:
        """Return the columns of `fits` that describe each fold's history up to its cutoff."""
        panel = self.panel
        stops = panel.offsets[folds.series] + folds.stop
        columns = describe_histories(panel.y, panel.offsets, panel.periods, folds.series, stops)
        scale = seasonal_naive_errors(panel.y, panel.offsets, panel.periods)[stops - 1]
        return columns | {"scale": scale}


def with_labels_seen(covariates: Covariates, *more: Covariates) -> Covariates:
    """Keep only the categories that stand in these rows or in `more`, and none from later ones."""
    seen = {}
    for name, labels in covariates.categories.items():
        codes = np.array(sorted(labels))
        is_seen = np.zeros(len(codes), bool)
        for rows in (covariates, *more):
            is_seen |= np.isin(codes, rows.get(name, np.empty(0)))
        seen[name] = {code: labels[code] for code in codes[is_seen].tolist()}
    return Covariates(covariates, covariates.dates, seen) if seen else covariates
