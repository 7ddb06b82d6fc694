"""The combining model behind `Calibrated`, `AutoEnsemble`, and an `Ensemble` across series."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.decision import Decision
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose.combination import combined_errors
from tsbench.models.compose.pooled.calibration import Calibration, Combined
from tsbench.models.compose.pooled.evidence import (
    Candidates,
    Evidence,
    candidates_of,
    gather,
    join,
)
from tsbench.models.compose.pooled.history import history_of
from tsbench.models.compose.pooled.weights import Weights, learn_weights, median, weighted_mean
from tsbench.models.panel_model import PanelModel, PanelNeeds, PanelRange, Sourcing
from tsbench.preparation.closed_days import with_closures
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.window import Window

_FEWEST_ORIGINS, _MOST_ORIGINS = 2, 8
_LEAST_NAMED = 0.005  # a member with less weight is left out of the description
_NO_WEIGHTS = "the history is too short to learn weights from, so the members keep their own"
_NO_STRETCH = "the history is too short to calibrate on, so the intervals are uncalibrated"


class Member(NamedTuple):
    """A model in a blend. It starts with the weight `prior`, and is fitted for these `panels`."""

    name: str
    model: Model
    prior: float = 1.0
    panels: PanelRange = PanelRange()


class _Learnt(NamedTuple):
    weights: tuple[Weights, Weights]  # for dense series, and for sparse ones
    calibration: Calibration | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Blend(PanelModel):
    """Combines its `members` by "median", "mean" or "learned" weights, and may calibrate them.

    `point` is the loss that weights are learnt under. If it `chooses`, a member may decline a
    series without that being a failure, a series that was never negative is kept so, and the
    members' residuals are in the data's units.
    """

    title: str
    members: tuple[Member, ...]
    combine: str = "mean"
    point: str = "mean"
    calibrates: bool = False
    chooses: bool = False

    def __repr__(self) -> str:
        return self.title

    @property
    def tags(self) -> Tags:
        models = tuple(each.model for each in self.members)
        return Tags(min_points=1, handles_gaps=True, members=models)

    @property
    def needs(self) -> PanelNeeds:
        learns = self.calibrates or self.combine == "learned"
        origins = (_FEWEST_ORIGINS, _MOST_ORIGINS) if learns else (0, 0)
        sourcing = Sourcing(*origins, tuple(each.panels for each in self.members))
        return PanelNeeds(
            sources=self.tags.members, sourcing=sourcing, residuals=self.chooses, remembers=True
        )

    def with_sources(self, sources: Sequence[Model]) -> Model:
        pairs = zip(self.members, sources, strict=True)
        return replace(self, members=tuple(each._replace(model=model) for each, model in pairs))

    def summarise(self, window: PanelWindow, levels: Levels) -> list[Evidence]:
        with np.errstate(all="ignore"):
            return gather(window, levels)

    def train(self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels) -> _Learnt:
        prior = np.array([each.prior for each in self.members])
        weights = (Weights(prior / prior.sum(), np.nan * prior, 0),) * 2
        if not (pieces := [each for summary in summaries for each in summary]):
            return _Learnt(weights, None)
        _, _, actuals, folds = join(pieces)
        with np.errstate(all="ignore"):
            if self.combine == "learned":
                errors = (folds.yhat - actuals[:, None]) / folds.history.scale[:, None, None]
                dense, sparse = (
                    learn_weights(errors[folds.history.is_sparse == kind], prior, self.point)
                    for kind in (False, True)
                )
                weights = dense, sparse
            if not (self.calibrates and levels):
                return _Learnt(weights, None)
            combined = self._combined(folds, weights)
            return _Learnt(weights, Calibration(combined, actuals, levels, not self.chooses))

    def _combined(self, folds: Candidates, weights: Sequence[Weights]) -> Combined:
        table = np.array([each.values for each in weights])[1 * folds.history.is_sparse]
        average = functools.partial(weighted_mean, weights=table)
        yhat, offsets = (
            median(each) if self.combine == "median" else average(each)
            # Offsets, not bounds, so that a member without intervals still moves them.
            for each in (folds.yhat, folds.bounds - folds.yhat[:, :, None])
        )
        return Combined(yhat, yhat[:, None] + offsets, folds.history)

    def predict(self, trained: _Learnt, window: PanelWindow, levels: Levels) -> PanelForecast:
        with np.errstate(all="ignore"):
            folds = candidates_of(window.members, levels, history_of(window, window.lengths))
            yhat, bounds, history = combined = self._combined(folds, trained.weights)
            sources = np.zeros(len(window), np.int64)
            if trained.calibration:
                bounds, sources = trained.calibration.apply(combined)
        if self.calibrates:
            is_positive = np.fmin.reduceat(window.y, window.offsets[:-1]) >= 0
            floors = np.where(is_positive[:, None], 0.0, -np.inf)
            yhat = np.maximum(yhat, floors) if self.chooses else yhat
            bounds = np.maximum(bounds, np.minimum(floors, yhat)[:, None])
        ordered = sorted(levels, reverse=True)
        answer = PanelForecast(
            yhat=yhat,
            lower={level: bounds[:, place] for place, level in enumerate(ordered)},
            upper={level: bounds[:, -1 - place] for place, level in enumerate(ordered)},
        )
        adds_up = any(isinstance(each, PanelModel) and each.needs.hierarchy for each in walk(self))
        answer = with_closures(answer, window) if self.calibrates and not adds_up else answer
        is_used = np.count_nonzero(~np.isnan(folds.yhat), axis=2)
        explain = functools.cache(functools.partial(self._explain, trained))
        for row in np.flatnonzero(window.horizons).tolist():
            used = tuple(np.flatnonzero(is_used[row]).tolist())
            reasons = explain(used, bool(history.is_sparse[row]), int(sources[row]))
            self._describe(answer, row, window.members, reasons)
            errors = [window.members[i].residuals.get(row, np.empty(0)) for i in used]
            if self.chooses and errors and all(map(len, errors)):
                answer.residuals[row] = combined_errors(errors, list(reasons.shares.values()))
        return answer

    def _explain(
        self, trained: _Learnt, used: tuple[int, ...], is_sparse: bool, source: int
    ) -> _Reasons:
        """Return what is the same for all series of one kind that have these members."""
        weights, reasons = trained.weights[is_sparse], _Reasons()
        shares = weights.values[list(used)] / weights.values[list(used)].sum()
        reasons.shares = dict(zip(used, shares.tolist(), strict=True))
        if self.combine == "learned" and len(used) > 1:
            reasons.notes += [_NO_WEIGHTS] * (not weights.n_folds)
            for i, share in reasons.shares.items():
                name = self.members[i].name
                text = f"{name} has the weight {share:.2f}"
                if np.isfinite(weights.errors[i]):
                    text += (
                        f": its mean scaled error was {weights.errors[i]:.3g} in "
                        f"{weights.n_folds:,} folds of {'sparse ' * is_sparse}series at earlier "
                        "origins"
                    )
                reasons.decisions.append(Decision("weight", name, text, share))
        if trained.calibration:
            reasons.decisions += trained.calibration.decisions(source)
            reasons.notes += [_NO_STRETCH] * (not trained.calibration.n_folds[source])
        return reasons

    def _describe(
        self, answer: PanelForecast, row: int, members: Sequence[PanelForecast], reasons: _Reasons
    ) -> None:
        failures = {
            member.name: own.failures[row]
            for member, own in zip(self.members, members, strict=True)
            if row in own.failures
        }
        left_out = [
            f"the member {name} failed and is left out: {why}" for name, why in failures.items()
        ]
        specs = {
            i: members[i].series_specs.get(row) or self.members[i].name for i in reasons.shares
        }
        if not specs:
            answer.failures[row] = "; ".join(left_out if len(members) > 1 else failures.values())
            return
        if self.combine != "learned" and len(members) > 1:
            spec = f"{self.combine} of {len(specs)}"
        elif len(specs) == 1:
            spec = next(iter(specs.values())) + ", calibrated" * self.calibrates
        else:
            shown = {i: share for i, share in reasons.shares.items() if share >= _LEAST_NAMED}
            spec = " + ".join(f"{share:.0%} {specs[i]}" for i, share in shown.items())
        own_notes = (note for i in specs for note in members[i].series_notes.get(row, ()))
        notes = (*left_out * (not self.chooses), *own_notes, *reasons.notes)
        answer.series_specs[row], answer.series_notes[row] = spec, tuple(dict.fromkeys(notes))
        answer.series_decisions[row] = tuple(reasons.decisions)


@dataclass
class _Reasons:
    shares: dict[int, float] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Blended(Model):
    """The base class of the public models that stand for a `Blend`."""

    def _blend(self) -> Blend | None:
        raise NotImplementedError

    @property
    def tags(self) -> Tags:
        members = tuple(filter(None, [self._blend()]))
        return Tags(min_points=1, handles_gaps=True, handles_constants=True, members=members)

    def estimate(self, window: Window) -> Fitted:
        """Treat the `window` as a panel of one series."""
        return self.tags.members[0].fit_window(window)
