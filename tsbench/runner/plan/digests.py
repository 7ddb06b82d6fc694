"""Which fits a run's global and combining models need, and a hash of the data that each sees."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Indices
from tsbench.data.panel import Panel
from tsbench.protocol.window import Covariates
from tsbench.runner.plan.history import Snapshot
from tsbench.runner.plan.job import Grouping, Job
from tsbench.runner.plan.origins import Origin, Origins, WindowBounds
from tsbench.store.keys import KEY_BYTES, Keys, text_keys

Group = tuple[Any, ...]  # a value for each column of a `Grouping`


class Request(NamedTuple):
    """One model's forecasts at one origin."""

    model: int
    origin: Origin


class Totals(NamedTuple):
    """A group's data hash and counts at one origin. They can be summed across pieces."""

    digest: int = 0
    series: int = 0
    points: int = 0
    asked: int = 0  # the series that are forecast

    def plus(self, other: Totals) -> Totals:
        return Totals(*map(sum, zip(self, other, strict=True)))


class GroupTotals(NamedTuple):
    """The totals of the windows that a group is forecast from, and of those it is trained on."""

    current: Totals = Totals()
    training: Totals = Totals()


TotalsByOrigin = dict[tuple[Grouping, Origin], dict[Group, GroupTotals]]


class PanelPlan(NamedTuple):
    """A run's origins and their totals, from which any task can tell the keys of any fit."""

    origins: Mapping[tuple[int, int], Origin]  # by scheme and label
    totals: TotalsByOrigin

    def groups(self, job: Job, request: Request) -> Mapping[Group, GroupTotals]:
        """Return the groups that a model is fitted on at an origin."""
        return self.totals[job.needs(request.model).grouping, request.origin]

    def members(self, job: Job, request: Request) -> dict[Origin, list[int | None]]:
        """Return where a combining model needs its members: each one there, or None if unused.

        The first origin is the model's own, and the others are its inner origins.
        """
        needs = job.needs(request.model)
        if not needs.members:
            return {}
        totals = [each.training for each in self.groups(job, request).values()]
        n_series = sum(each.series for each in totals)
        n_points = sum(each.points for each in totals)
        origin = request.origin
        if job.cumulative:  # the steps of a gap count in a total
            origin = origin._replace(gap=0)
        inner = origin.inner(needs.inner_origins.count(n_series))
        members = [
            number if panels.holds(n_series, n_points, bool(job.known)) else None
            for number, panels in needs.members
        ]
        found = dict.fromkeys([origin, *inner], members)
        if needs.fits_its_choice and origin.is_refit:
            found[origin] = [None] * len(members)
        return found

    def member_requests(self, job: Job, request: Request) -> list[Request]:
        """Return the forecasts that a combining model needs."""
        wanted = self.members(job, request).items()
        return [Request(each, at) for at, members in wanted for each in members if each is not None]

    def digest(self, job: Job, request: Request, group: Group) -> bytes:
        """Hash all the data that one fit depends on."""
        origin = request.origin
        step = origin.step if job.needs(request.model).members else 0  # it places the inner origins
        text = repr((self.groups(job, request)[group], origin.reach, origin.gap, step))
        return hashlib.sha256(text.encode()).digest()[:KEY_BYTES]


def groups_of(panel: Panel, grouping: Grouping) -> tuple[list[Group], Indices]:
    """Return the different groups, and which one each series is in."""
    columns = [panel.static[name].tolist() for name in grouping.columns]
    if grouping.by_level and panel.groups is not None:
        columns.append(panel.groups.tolist())
    if not columns:
        return [()], np.zeros(len(panel), np.int64)
    places: dict[Group, int] = {}
    which = []
    for row in zip(*columns, strict=True):
        group = tuple(each if each == each else None for each in row)  # NaN is not equal to itself
        which.append(places.setdefault(group, len(places)))
    return list(places), np.array(which)


def add_up_windows(origins: Origins, wanted: Sequence[tuple[Grouping, Origin]]) -> TotalsByOrigin:
    """Hash and count what each group sees at each origin, in this piece of the data."""
    by_version: dict[Hashable, list[Origin]] = {}
    for origin in sorted({origin for _, origin in wanted}):
        folds = origins.current(origin).folds
        origins.history.latest(folds)  # so that one snapshot has rows for all its origins
        by_version.setdefault(origins.history.version(folds), []).append(origin)

    found: TotalsByOrigin = {}
    for alike in by_version.values():
        snapshot = origins.snapshot(alike[0])
        keys = dict(zip(alike, _hash_windows(snapshot, origins, alike), strict=True))
        groupings = {grouping: groups_of(snapshot.panel, grouping) for grouping, _ in wanted}
        for grouping, origin in (each for each in wanted if each[1] in keys):
            groups, which = groupings[grouping]
            current_keys, training_keys = keys[origin]
            current = _totals(current_keys, origins.current(origin), which, len(groups))
            training = _totals(training_keys, origins.training(origin), which, len(groups))
            pairs = map(GroupTotals, current, training)
            found[grouping, origin] = dict(zip(groups, pairs, strict=True))
    return found


def _hash_windows(snapshot: Snapshot, origins: Origins, at: Sequence[Origin]) -> Keys:
    """Return hashes as origins by 2 by series: of the current window, and of the training one."""
    rows = []
    for origin in at:
        current, training = origins.current(origin), origins.training(origin)
        rows.append(_described(current, origins.since_training(origin).folds.start))
        rows.append(_described(training, training.folds.start))
    # In this order a growing window is hashed only once.
    different, which = np.unique(np.concatenate(rows), axis=0, return_inverse=True)
    panel, series = snapshot.panel, different[:, 0]
    regressors = dict(sorted((panel.known | panel.observed).items()))
    covariates = Covariates(regressors, panel.ds, panel.categories)
    keys = snapshot.hash_windows(covariates, series, different[:, 1:4], different[:, 4:])
    keys = keys ^ _series_keys(panel)[series]
    return keys[which.ravel()].reshape(len(at), 2, len(panel), KEY_BYTES)


def _described(bounds: WindowBounds, first_seen: Indices) -> Indices:
    """Return a row for each series: its number, the rows to hash, and what else a fit is told."""
    folds = bounds.folds
    ages = [
        folds.stop - row for row in (folds.start, folds.estimation_start, folds.estimation_stop)
    ]
    details = *ages, bounds.behind, bounds.silence, bounds.inner_reach
    return np.column_stack([folds.series, first_seen, folds.stop, folds.reach, *details])


def _series_keys(panel: Panel) -> Keys:
    """Hash what each series is, apart from its rows."""
    groups = [None] * len(panel) if panel.groups is None else panel.groups
    static = [panel.static[name].tolist() for name in sorted(panel.static)]
    return text_keys(
        map(repr, zip(panel.ids, groups, panel.periods.tolist(), *static, strict=True))
    )


def _totals(keys: Keys, bounds: WindowBounds, which: Indices, n_groups: int) -> list[Totals]:
    has_rows = bounds.folds.lengths > 0

    def by_group(values: NDArray[Any]) -> list[Any]:
        sums = np.zeros((n_groups, *values.shape[1:]), np.int64)
        np.add.at(sums, which[has_rows], values[has_rows])
        return list(sums.tolist())

    words = by_group(np.ascontiguousarray(keys).view(np.uint32))
    digests = [sum(word << 32 * i for i, word in enumerate(row)) for row in words]
    counts = bounds.n_points > 0, bounds.n_points, bounds.folds.is_fitted
    return list(map(Totals, digests, *map(by_group, counts)))


def merge_totals(pieces: Iterable[TotalsByOrigin]) -> TotalsByOrigin:
    """Add up the totals of the data's pieces."""
    whole: TotalsByOrigin = {}
    for piece in pieces:
        for name, groups in piece.items():
            sums = whole.setdefault(name, {})
            for group, totals in groups.items():
                sums[group] = GroupTotals(*map(Totals.plus, sums.get(group, GroupTotals()), totals))
    return whole
