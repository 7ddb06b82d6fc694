"""The steps before any global or combining model is fitted: planning, reuse and local members."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.rows import concatenate, offsets_of, take
from tsbench.data.panel import Panel
from tsbench.runner.fit.local import fit_locally
from tsbench.runner.fit.results import Pending, to_tables
from tsbench.runner.plan.digests import Group, Request, TotalsByOrigin, add_up_windows
from tsbench.runner.plan.folds import FoldTable
from tsbench.runner.plan.job import Grouping
from tsbench.runner.plan.origins import Origin
from tsbench.runner.steps.task import Piece, Step, Workspace
from tsbench.store.fit_tables import FitTables
from tsbench.store.keys import IdHashes, id_hashes
from tsbench.store.reuse import Wanted


class PieceOrigins(NamedTuple):
    origins: list[Origin]
    fewest_folds: int  # of any one series, with those that it skips
    most_folds: int
    hashes: IdHashes


class ListOrigins(Step):
    """Returns the origins that a piece's series have."""

    def run(self, workspace: Workspace, data: Panel) -> PieceOrigins:
        origins = workspace.piece(data).origins
        counts = np.bincount(concatenate(origins.per_scheme).series)
        return PieceOrigins(
            origins.listed(), int(counts.min()), int(counts.max()), id_hashes(data.ids)
        )


@dataclass(frozen=True)
class HashWindows(Step):
    """Returns a piece's share of the hashes and counts of these groupings at these origins."""

    wanted: Sequence[tuple[Grouping, Origin]]

    def run(self, workspace: Workspace, data: Panel) -> TotalsByOrigin:
        return add_up_windows(workspace.piece(data).origins, self.wanted)


class Use(NamedTuple):
    """What the run needs of one model's fits at one origin, beyond the steps that it reports."""

    is_member: bool = False  # all its forecasts are read, also of series that end
    with_residuals: bool = False

    def plus(self, other: Use) -> Use:
        return Use(self.is_member or other.is_member, self.with_residuals or other.with_residuals)


@dataclass(frozen=True)
class CopyStored(Step):
    """Stages what earlier runs have stored of these requests. Returns the fits that they lack."""

    requests: Mapping[Request, Use]
    makes_fits: ClassVar[bool] = False

    def run(self, workspace: Workspace, data: Panel) -> set[tuple[Request, Group]]:
        piece, per_request, keys, with_residuals = workspace.piece(data), [], [], []
        for request, use in self.requests.items():
            bounds = piece.origins.current(request.origin)
            folds = bounds.folds if use.is_member else bounds.folds._replace(horizon=bounds.scored)
            folds = take(folds, folds.is_fitted)
            per_request.append(folds)
            keys.append(piece.keys.of_request(request, folds))
            with_residuals.append(_wants_residuals(piece, request.model, folds, use.with_residuals))
        folds = concatenate(per_request)
        wanted = Wanted(concatenate(keys), folds.horizon, np.concatenate(with_residuals))
        found = workspace.find(wanted, staged=True)
        workspace.stage(
            found, data.ids[folds.series[found.places]], take(wanted.keys, found.places)
        )

        is_missing = ~np.isin(np.arange(len(folds.series)), found.places)
        offsets = offsets_of(np.array([len(each.series) for each in per_request]))
        missing = set()
        for number, request in enumerate(self.requests):
            series = per_request[number].series[is_missing[offsets[number] : offsets[number + 1]]]
            groups, which = piece.keys.groups(request)
            missing |= {(request, groups[i]) for i in np.unique(which[series])}
        return missing


def _wants_residuals(
    piece: Piece, number: int, folds: FoldTable, are_read: bool | NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Return the folds whose residuals a combining model reads, or the run tests."""
    job = piece.job
    is_tested = piece.origins.is_last(folds) & (job.diagnostics and number < job.n_reported)
    return (is_tested | are_read) & job.models[number].has_residuals


@dataclass(frozen=True)
class FitLocalMembers(Step):
    """Stages the local fits that combining models need, from the share `low` of them to `high`.

    Returns the seconds that they take, or took in the run that they are copied from.
    """

    requests: Mapping[Request, Use]
    low: float
    high: float

    def run(self, workspace: Workspace, data: Panel) -> float:
        job, piece, seconds = workspace.job, workspace.piece(data), 0.0
        for number in sorted({request.model for request in self.requests}):
            pending = self._pending(piece, number)
            found = workspace.find(pending.wanted, staged=True)
            new = pending.take(~np.isin(pending.places, found.places))
            made = fit_locally(
                job, job.models[number], workspace.fitter(number), piece.history, new
            )
            fresh = [to_tables(results, own, job, staged=True) for results, own in made]
            fits = FitTables.join([found, *fresh], job.fit_schemas(staged=True))
            workspace.stage(fits, data.ids[pending.folds.series], pending.keys)
            seconds += float(np.nansum(fits.tables["fits"]["seconds"].to_numpy()))
        return seconds

    def _pending(self, piece: Piece, number: int) -> Pending:
        """Return this task's share of a model's fits. Those of one estimation stay together."""
        uses = {each.origin: use for each, use in self.requests.items() if each.model == number}
        folds = concatenate([piece.origins.current(origin).folds for origin in uses])
        are_read = np.repeat([use.with_residuals for use in uses.values()], len(piece.panel))
        order = np.lexsort(
            [folds.stop, folds.estimation_stop, folds.estimation_start, folds.series]
        )
        order = order[folds.is_fitted[order]]
        windows = np.column_stack([folds.series, folds.estimation_start, folds.estimation_stop])
        estimations = np.unique(windows[order], axis=0, return_inverse=True)[1].ravel()
        shares = estimations / (estimations.max(initial=0) + 1)
        order = order[(self.low <= shares) & (shares < self.high)]
        folds, are_read = take(folds, order), are_read[order]

        # An inner origin is often another fold's own, and then the two have one key.
        keys = piece.keys.of_local(piece.job.models[number], folds)
        fits = np.column_stack([folds.series, keys.in_run.view(np.int64)])
        _, firsts, which = np.unique(fits, axis=0, return_index=True, return_inverse=True)
        are_read = (np.bincount(which.ravel(), are_read, len(firsts)) > 0)[which.ravel()]
        with_residuals = _wants_residuals(piece, number, folds, are_read)
        periods = piece.panel.periods[folds.series]
        every = Pending(np.arange(len(order)), folds, periods, keys, with_residuals)
        return every.take(np.sort(firsts))._replace(places=np.arange(len(firsts)))
