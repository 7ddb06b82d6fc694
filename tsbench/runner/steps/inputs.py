"""The windows that a global or combining model is given, and its members' forecasts in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import concatenate, offsets_of, take
from tsbench.data.panel import Panel
from tsbench.errors import RunError
from tsbench.protocol.panel import (
    InnerOrigin,
    PanelFacts,
    PanelForecast,
    PanelWindow,
    join_windows,
    take_rows,
)
from tsbench.protocol.window import Covariates, only
from tsbench.runner.fit.results import MemberFits, Pending
from tsbench.runner.plan.digests import Group, PanelPlan, Request, Totals
from tsbench.runner.plan.folds import FoldTable
from tsbench.runner.plan.history import with_labels_seen
from tsbench.runner.plan.job import Job
from tsbench.runner.plan.origins import Origin, WindowBounds
from tsbench.runner.steps.task import LOST_FITS, Piece, Workspace
from tsbench.store.keys import FitKeys
from tsbench.store.reuse import Wanted


class Training(NamedTuple):
    """One training of a model on one group, and the origins that it forecasts from."""

    model: int
    group: Group
    origins: tuple[Origin, ...]


class MemberInput(NamedTuple):
    """Where to find the members' forecasts at one origin, and what came true there."""

    rows: Indices  # the window's series that are forecast there
    gap: int
    steps: Indices  # how many forecasts each of those has
    keys: list[tuple[int, FitKeys] | None]  # each member's number and keys; None if it is not used
    lengths: Indices  # of each series' history there
    actuals: Array  # series by steps


class OriginInput(NamedTuple):
    """What a model forecasts from at one origin."""

    window: PanelWindow
    pending: Pending  # the fits that it makes: one for each series that is asked for
    members: list[MemberInput]  # a combining model's: at this origin, then at the inner ones


class TrainingInput(NamedTuple):
    model: int
    window: PanelWindow | None  # None for a combining model, which learns at each origin
    origins: list[OriginInput]


def training_window(piece: Piece, training: Training) -> PanelWindow | None:
    """Return the window that a global model is trained on, or None for a combining model."""
    if piece.job.needs(training.model).members:
        return None
    request = Request(training.model, training.origins[0])
    bounds = piece.origins.training(request.origin)
    series = _series_of(piece, request, training.group, bounds)
    totals = piece.plan.groups(piece.job, request)[training.group].training
    return _window(piece, request, bounds, series, totals)


def origin_input(piece: Piece, training: Training, origin: Origin) -> OriginInput:
    """Return the window that forecasts are made from, and where its members' forecasts are."""
    job, request = piece.job, Request(training.model, origin)
    current = bounds = piece.origins.current(origin)
    if job.needs(training.model).keeps_training_rows:
        bounds = piece.origins.since_training(origin)
    series = _series_of(piece, request, training.group, current)
    totals = piece.plan.groups(job, request)[training.group].current
    window = _window(piece, request, bounds, series, totals)

    asked = take(current.folds, series[window.horizons > 0])
    count, keys = len(asked.series), piece.keys.of_request(request, asked)
    periods = piece.panel.periods[asked.series]
    pending = Pending(np.arange(count), asked, periods, keys, np.ones(count, bool))
    outer = take(bounds.folds, series)
    inputs = [
        _member_input(piece, members, at, outer, is_inner=at.back != origin.back)
        for at, members in piece.plan.members(job, request).items()
    ]
    return OriginInput(window, pending, inputs)


def _series_of(piece: Piece, request: Request, group: Group, bounds: WindowBounds) -> Indices:
    """Return the group's series that have rows at this origin, in order of id."""
    groups, which = piece.keys.groups(request)
    number = groups.index(group) if group in groups else -1
    series = np.flatnonzero((which == number) & (bounds.folds.lengths > 0))
    return series[np.argsort(piece.panel.ids[series], kind="stable")]


def _window(
    piece: Piece, request: Request, bounds: WindowBounds, series: Indices, totals: Totals
) -> PanelWindow:
    job, origin = piece.job, request.origin
    snapshot, folds = piece.origins.snapshot(origin), take(bounds.folds, series)
    panel, firsts = snapshot.panel, snapshot.panel.offsets[series]
    rows, ahead = (
        ranges(firsts + folds.start, folds.lengths),
        ranges(firsts + folds.stop, folds.reach),
    )
    every = snapshot.covariates(job.models[request.model])
    future = take_rows(only(every, panel.known), ahead)
    past = with_labels_seen(take_rows(every, rows), future)
    return PanelWindow(
        ids=panel.ids[series],
        offsets=offsets_of(folds.lengths),
        y=panel.y[rows],
        times=panel.ds[rows],
        covariates=past,
        periods=panel.periods[series],
        behind=bounds.behind[series],
        silence=bounds.silence[series],
        horizons=folds.reach,
        future_times=panel.ds[ahead],
        future=Covariates(future, future.dates, past.categories),
        static={name: values[series] for name, values in panel.static.items()},
        groups=np.full(len(series), None) if panel.groups is None else panel.groups[series],
        facts=PanelFacts(
            n_series=max(totals.series, 1),
            n_points=totals.points,
            horizon=origin.reach,
            gap=origin.gap,
            known=job.known,
            seed=job.seed,
            size=origin.size,
            timezone=panel.calendar.timezone,
            hierarchy=job.hierarchy,
        ),
    )


def _member_input(
    piece: Piece, members: Sequence[int | None], origin: Origin, outer: FoldTable, is_inner: bool
) -> MemberInput:
    """Describe one origin of the members. `outer` has the combining model's own windows."""
    folds = take(piece.origins.current(origin).folds, outer.series)
    rows = np.flatnonzero(folds.is_fitted)
    asked = take(folds, rows)
    keys = [
        None if each is None else (each, piece.keys.of_request(Request(each, origin), asked))
        for each in members
    ]
    actuals = np.full((len(outer.series), origin.reach), np.nan)
    if is_inner:  # the actuals of the model's own origin lie after the cutoff
        panel = piece.origins.snapshot(origin).panel
        steps = ranges(asked.gap, asked.horizon)
        targets = np.repeat(panel.offsets[asked.series] + asked.stop, asked.horizon) + steps
        actuals[np.repeat(rows, asked.horizon), steps] = panel.y[targets]
    lengths = np.clip(folds.stop - outer.start, 0, outer.lengths)
    return MemberInput(rows, origin.gap, asked.horizon, keys, lengths, actuals)


def with_members(workspace: Workspace, given: OriginInput) -> tuple[PanelWindow, bool]:
    """Return the window with its members' staged forecasts, and whether all may be reused."""
    if not given.members:
        return given.window, True
    used = [(at, member[1]) for at in given.members for member in at.keys if member is not None]
    keys, steps = (
        concatenate([own for _, own in used]),
        np.concatenate([at.steps for at, _ in used]),
    )
    wanted = Wanted(keys, steps, with_residuals=np.zeros(len(steps), bool))
    numbers = [member[0] for member in given.members[0].keys if member is not None]
    can_combine = workspace.job.all_have_residuals(numbers)
    found = workspace.find(wanted, staged=True, keep_residuals=can_combine)
    if len(found.places) != len(steps):
        raise RunError(LOST_FITS)

    window, fits, first = given.window, MemberFits(workspace.job, found), 0
    origins = []
    for at in given.members:
        forecasts = []
        for member in at.keys:
            if member is None:
                forecasts.append(PanelForecast(yhat=window.by_step()))
            else:
                forecasts.append(fits.forecast(member[0], first, window, at.rows, at.gap))
                first += len(at.rows)
        origins.append(InnerOrigin(at.lengths, at.actuals, tuple(forecasts)))
    own, *inner = origins
    is_reusable = not found.tables["fits"]["content_key"].null_count
    return replace(window, members=own.members, inner_origins=tuple(inner)), is_reusable


@dataclass(frozen=True)
class WholeInputs:
    """Copies out of a piece all that some trainings and their forecasts need."""

    job: Job
    plan: PanelPlan
    trainings: Sequence[Training]

    def __call__(self, panel: Panel | None) -> list[TrainingInput] | None:
        if panel is None:
            return None
        piece = Piece(self.job, self.plan, panel)
        return [
            TrainingInput(
                training.model,
                training_window(piece, training),
                [origin_input(piece, training, origin) for origin in training.origins],
            )
            for training in self.trainings
        ]


def join_inputs(*pieces: list[TrainingInput] | None) -> list[TrainingInput]:
    """Join what `WholeInputs` took of each piece.

    A combining model is fitted whole only on data in memory, which is one piece.
    """
    present = [each for each in pieces if each is not None]
    if len(present) == 1:
        return present[0]
    joined = []
    for parts in zip(*present, strict=True):
        window = join_windows([each.window for each in parts])
        origins = zip(*(each.origins for each in parts), strict=True)
        joined.append(TrainingInput(parts[0].model, window, list(map(_join_origin, origins))))
    return joined


def _join_origin(parts: Sequence[OriginInput]) -> OriginInput:
    assert not any(each.members for each in parts)
    ids = np.concatenate([each.window.ids[each.window.horizons > 0] for each in parts])
    pending = Pending(
        places=np.arange(len(ids)),
        folds=concatenate([each.pending.folds for each in parts]),
        periods=np.concatenate([each.pending.periods for each in parts]),
        keys=concatenate([each.pending.keys for each in parts]),
        with_residuals=np.ones(len(ids), bool),
    )
    pending = pending.take(np.argsort(ids, kind="stable"))._replace(places=pending.places)
    return OriginInput(join_windows([each.window for each in parts]), pending, [])
