"""Which fits a run's global and combining models need, and a digest of what each one sees."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Indices
from tsbench.data.panel import Panel
from tsbench.runner.panels.origins import Origin, PanelOrigins
from tsbench.runner.plan.folds import ESTIMATION_START, ESTIMATION_STOP, START, STOP
from tsbench.runner.plan.job import Grouping, Job
from tsbench.store.keys import KEY_BYTES, window_keys

Group = tuple[Any, ...]  # a value for each column of a `Grouping`


class Request(NamedTuple):
    """One model's forecasts at one origin."""

    model: int
    origin: Origin


class Totals(NamedTuple):
    """Of one group in one cut. They add up over the pieces of a panel, in any order."""

    digest: int = 0
    series: int = 0
    points: int = 0
    targets: int = 0

    def plus(self, other: Totals) -> Totals:
        return Totals(*map(sum, zip(self, other, strict=True)))


class GroupInputs(NamedTuple):
    """What one group's fit at one origin sees."""

    current: Totals
    training: Totals


Survey = dict[tuple[Grouping, Origin], dict[Group, GroupInputs]]


def reported_requests(job: Job, origins: Sequence[Origin]) -> list[Request]:
    """Return the forecasts of global and combining models that the run reports."""
    numbers = sorted({each.number for each in job.reported if each.panel})
    return [Request(number, origin) for number in numbers for origin in origins]


def groups_of(panel: Panel, grouping: Grouping) -> tuple[list[Group], Indices]:
    """Return the different groups, and which one each series is in."""
    columns = [panel.static[name].tolist() for name in grouping.columns]
    if grouping.by_level and panel.groups is not None:
        columns.append(panel.groups.tolist())
    if not columns:
        return [()], np.zeros(len(panel), np.int64)
    places: dict[Group, int] = {}
    rows = (
        tuple(each if each == each else None for each in row) for row in zip(*columns, strict=True)
    )
    which = [places.setdefault(row, len(places)) for row in rows]
    return list(places), np.array(which)


def survey(origins: PanelOrigins, wanted: Sequence[tuple[Grouping, Origin]]) -> Survey:
    """Hash and count what each group sees at each origin, in this piece of the panel."""
    panel, distinct = origins.panel, sorted({origin for _, origin in wanted})
    cuts = [origins.cut(each, training=training) for each in distinct for training in (False, True)]
    regressors, own = panel.known | panel.observed, _series_hashes(panel)
    names = sorted(regressors)
    past = np.column_stack([panel.y, panel.ds.view(np.float64), *(regressors[n] for n in names)])
    future = np.ascontiguousarray(past[:, [False, True, *(name in panel.known for name in names)]])
    rows = []
    for i, cut in enumerate(cuts):
        hashed = (cut if i % 2 else origins.since_training(distinct[i // 2])).folds
        # A local member is estimated on its series' own window, whatever the origin's is.
        ages = cut.folds[:, [STOP]] - cut.folds[:, [START, ESTIMATION_START, ESTIMATION_STOP]]
        facts = cut.steps, ages, cut.behind, cut.reach, own
        rows.append(np.column_stack([hashed[:, [START, STOP]], *facts]))
    # In this order a growing window is hashed only once.
    different, which = np.unique(np.concatenate(rows), axis=0, return_inverse=True)
    keys = window_keys(past, future, different.tolist())[which.ravel()]
    words = keys.view(np.uint32).reshape(len(cuts), len(panel), -1)
    groupings = {grouping: groups_of(panel, grouping) for grouping, _ in wanted}
    places, found = {origin: 2 * i for i, origin in enumerate(distinct)}, {}
    for grouping, origin in wanted:
        groups, members = groupings[grouping]
        current, training = (
            _totals(words[i], cuts[i].lengths, cuts[i].steps, members, len(groups))
            for i in (places[origin], places[origin] + 1)
        )
        found[grouping, origin] = dict(
            zip(groups, map(GroupInputs, current, training), strict=True)
        )
    return found


def _series_hashes(panel: Panel) -> Indices:
    """Hash what a series is, apart from its rows."""
    groups = [None] * len(panel) if panel.groups is None else panel.groups
    static = [panel.static[name].tolist() for name in sorted(panel.static)]
    rows = zip(panel.ids, groups, panel.periods.tolist(), *static, strict=True)
    digests = b"".join(hashlib.sha256(repr(row).encode()).digest()[:8] for row in rows)
    return np.frombuffer(digests, np.int64)


def _totals(
    words: NDArray[np.uint32], lengths: Indices, steps: Indices, members: Indices, n_groups: int
) -> list[Totals]:
    is_present = lengths > 0
    values = np.column_stack([words, is_present, lengths, steps > 0])
    sums = np.zeros((n_groups, values.shape[1]), np.int64)
    np.add.at(sums, members[is_present], values[is_present])
    return [
        Totals(sum(word << 32 * i for i, word in enumerate(row[:-3])), *row[-3:])
        for row in sums.tolist()
    ]


def merge_surveys(pieces: Iterable[Survey]) -> Survey:
    """Add up the surveys of a panel's pieces."""
    whole: Survey = {}
    for piece in pieces:
        for name, groups in piece.items():
            sums = whole.setdefault(name, {})
            for group, inputs in groups.items():
                before = sums.get(group, GroupInputs(Totals(), Totals()))
                sums[group] = GroupInputs(*map(Totals.plus, before, inputs))
    return whole


class PanelPlan(NamedTuple):
    """A run's origins and their survey, from which any task can tell the keys of any fit."""

    origins: Mapping[tuple[int, int], Origin]  # by scheme and label
    survey: Survey

    def inputs(self, job: Job, request: Request) -> Mapping[Group, GroupInputs]:
        needs = job.models[request.model].panel
        assert needs is not None
        return self.survey[needs.grouping, request.origin]

    def sources(self, job: Job, request: Request) -> tuple[list[Origin], list[int | None]]:
        """Return where a combining model needs its sources, and each source, or None if unused.

        The first origin is the model's own, and the others are earlier.
        """
        needs = job.models[request.model].panel
        if needs is None or not needs.sources:
            return [], []
        totals = [each.training for each in self.inputs(job, request).values()]
        n_series, n_points = (
            sum(each.series for each in totals),
            sum(each.points for each in totals),
        )
        earlier = request.origin.earlier(needs.sourcing.earlier_origins(n_series))
        used = needs.sourcing.used(needs.sources, n_series, n_points, bool(job.known))
        return [request.origin, *earlier], used

    def source_requests(self, job: Job, request: Request) -> list[Request]:
        """Return the forecasts that a combining model needs."""
        origins, sources = self.sources(job, request)
        return [Request(each, at) for at in origins for each in sources if each is not None]

    def digest(self, job: Job, request: Request, group: Group) -> bytes:
        """Hash all the data that one fit depends on."""
        origin, needs = request.origin, job.models[request.model].panel
        step = origin.step if needs and needs.sources else 0  # it places the earlier origins
        inputs = self.inputs(job, request)[group]
        text = repr((inputs, origin.horizon, origin.gap, step))
        return hashlib.sha256(text.encode()).digest()[:KEY_BYTES]
