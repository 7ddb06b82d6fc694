"""Combining members by their errors at inner origins, pooled over series.

This is the model behind `Calibrated`, `AutoEnsemble`, and an `Ensemble` that has learnt weights or
a global member.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core import rows as tables
from tsbench.core.arrays import Array, Indices
from tsbench.core.decision import Decision
from tsbench.models.adapters.libraries import as_model
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose.calibration import Calibration, calibrated_levels
from tsbench.models.compose.combining import combine, combine_errors, left_out, trimmed_mean
from tsbench.models.compose.dependence import Dependence
from tsbench.models.compose.recent import Recent, recent_values
from tsbench.models.compose.seasonal_widths import (
    SeasonalNoise,
    seasonal_noise,
    with_seasonal_widths,
)
from tsbench.models.compose.weights import Weights, learn_weights
from tsbench.models.panel_model import InnerOrigins, Member, PanelModel, PanelNeeds, PanelRange
from tsbench.preparation.closed_days import with_closures
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast, join_forecasts, rearranged
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.totals import levels_for_totals
from tsbench.protocol.window import Window

INNER_ORIGINS = InnerOrigins(fewest=2, most=8)
_MOST_ERRORS = 60_000  # of each member, in the sample that is learnt from
_FEWEST_SERIES = 30  # in that sample, if the panel has them
_LEAST_NAMED = 0.005  # a member with less weight is left out of the description
_NO_WEIGHTS = "the history is too short to learn weights from, so the members keep their own"
_NOT_CALIBRATED = "the history is too short to calibrate on, so the intervals are uncalibrated"


def composite_tags(*members: Model) -> Tags:
    """Return the tags of a model that hands every window to its members as it is."""
    return Tags(min_points=1, handles_gaps=True, handles_constants=True, members=members)


class StandsForPooled(Model):
    """The base class of public models that always resolve to a combining `PanelModel`."""

    @property
    def tags(self) -> Tags:
        return composite_tags(self._resolve())

    def estimate(self, window: Window) -> Fitted:
        """Treat the `window` as a panel of one series."""
        return self._resolve().fit_window(window)


@dataclass(frozen=True, repr=False)
class Calibrated(StandsForPooled):
    """Any `model`, with intervals and quantiles calibrated on earlier errors, pooled over series.

    The model is also fitted at 2 earlier origins inside the training window, or up to 8 if there
    are few series. Its intervals are stretched until they would have covered those errors. A model
    without any gets ones from each series' scale, and a sparse series gets those of a distribution
    on counts. Point forecasts are unchanged.

    >>> import numpy as np
    >>> def last_value(y, horizon, period):
    ...     return np.full(horizon, y[-1])
    >>> forecast = Calibrated(last_value).fit([10.0, 20.0] * 20).forecast(1)
    >>> forecast.lower[80], forecast.upper[80]
    (array([9.]), array([31.]))
    """

    model: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_model(self.model))

    def _resolve(self) -> Model:
        members = (Weighted(repr(self.model), self.model),)
        return PooledEnsemble(
            title=repr(self), members=members, calibrates=True, replaces_sparse_bounds=True
        )


class Weighted(NamedTuple):
    """A member that starts with the weight `prior`, and is fitted for these `panels`."""

    name: str
    model: Model
    prior: float = 1.0
    panels: PanelRange = PanelRange()


class _Sample(NamedTuple):
    """Folds at inner origins. Arrays are folds by steps, or have an element for each fold."""

    ids: NDArray[np.object_]
    ages: Indices  # 0 for the nearest origin
    actuals: Array
    recent: Recent
    noise: SeasonalNoise
    members: list[Forecast]

    def take(self, folds: Indices) -> _Sample:
        return _Sample(
            self.ids[folds],
            self.ages[folds],
            self.actuals[folds],
            tables.take(self.recent, folds),
            tables.take(self.noise, folds),
            [rearranged(each, lambda table: table[folds]) for each in self.members],
        )

    @classmethod
    def join(cls, pieces: Sequence[_Sample]) -> _Sample:
        """Return all the folds, in an order that does not depend on the pieces."""
        whole = cls(
            np.concatenate([each.ids for each in pieces]),
            np.concatenate([each.ages for each in pieces]),
            np.concatenate([each.actuals for each in pieces]),
            tables.concatenate([each.recent for each in pieces]),
            tables.concatenate([each.noise for each in pieces]),
            [join_forecasts(own) for own in zip(*(each.members for each in pieces), strict=True)],
        )
        by_age = np.argsort(whole.ages, kind="stable")
        return whole.take(by_age[np.argsort(whole.ids[by_age], kind="stable")])

    @property
    def errors(self) -> Array:
        """The members' errors, as folds by members by steps."""
        return np.stack([each.yhat - self.actuals for each in self.members], axis=1)


class _Learnt(NamedTuple):
    dense: Weights
    sparse: Weights
    calibration: Calibration | None = None
    dependence: Dependence = Dependence()


class _Reasons(NamedTuple):
    """What is the same for all series of one kind that have the same members."""

    shares: dict[int, float]  # by the member's number
    decisions: tuple[Decision, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class PooledEnsemble(PanelModel):
    """Combines its `members` by "median", "mean" or "learned" weights, and may calibrate them."""

    title: str
    members: tuple[Weighted, ...]
    combine: str = "mean"
    point: str = "mean"  # weights minimise squared errors, or for "median" absolute ones
    calibrates: bool = False
    replaces_sparse_bounds: bool = False  # by those of a distribution on counts
    members_may_decline: bool = False  # a member's failure on a series is then not worth a note
    floors_at_zero: bool = False  # the point forecasts of a series that was never negative
    has_residuals: bool = False
    has_seasonal_widths: bool = False
    cumulative: bool = False  # it forecasts running totals

    def __repr__(self) -> str:
        return self.title

    @property
    def tags(self) -> Tags:
        return composite_tags(*(each.model for each in self.members))

    @property
    def needs(self) -> PanelNeeds:
        learns = self.calibrates or self.cumulative or self.combine == "learned"
        return PanelNeeds(
            members=tuple(Member(each.model, each.panels) for each in self.members),
            inner_origins=INNER_ORIGINS if learns else InnerOrigins(),
            residuals=self.has_residuals,
            keeps_training_rows=True,
        )

    def _step_levels(self, levels: Levels) -> Levels:
        return levels_for_totals(levels) if self.cumulative else levels

    def member_levels(self, levels: Levels) -> Levels:
        levels = self._step_levels(levels)
        return tuple(sorted({*levels, *calibrated_levels(levels)})) if self.calibrates else levels

    def with_members(self, models: Sequence[Model]) -> Model:
        pairs = zip(self.members, models, strict=True)
        return replace(self, members=tuple(each._replace(model=model) for each, model in pairs))

    def summarise(self, window: PanelWindow, levels: Levels) -> list[_Sample]:
        """Return this piece's part of the sample. A series is in it or not by its id alone."""
        facts, n_origins = window.facts, max(len(window.inner_origins), 1)
        n_wanted = max(_MOST_ERRORS / facts.horizon / n_origins, _FEWEST_SERIES)
        draws = np.array([zlib.crc32(str(name).encode()) for name in window.ids]) / 2**32
        sampled = np.flatnonzero(draws * facts.n_series < n_wanted)
        series, samples = window.take(sampled), []
        for age, origin in enumerate(window.inner_origins):
            sample = _Sample(
                series.ids,
                np.full(len(sampled), age),
                origin.actuals[sampled],
                recent_values(series, origin.lengths[sampled]),
                self._noise(series, origin.lengths[sampled]),
                [rearranged(each.paths, lambda table: table[sampled]) for each in origin.members],
            )
            has_errors = ~np.isnan(sample.errors).all(axis=(1, 2))
            samples.append(sample.take(np.flatnonzero(has_errors)))
        return samples

    @np.errstate(all="ignore")
    def train(self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels) -> _Learnt:
        prior = np.array([each.prior for each in self.members])
        learnt = _Learnt(Weights.untried(prior), Weights.untried(prior))
        pieces = [piece for summary in summaries for piece in summary]
        if not pieces:
            return learnt
        sample = _Sample.join(pieces)
        if self.combine == "learned":
            errors = sample.errors / sample.recent.scale[:, None, None]
            is_sparse = sample.recent.is_sparse
            learnt = _Learnt(
                dense=learn_weights(errors[~is_sparse], prior, self.point),
                sparse=learn_weights(errors[is_sparse], prior, self.point),
            )
        if not (levels and (self.calibrates or self.cumulative)):
            return learnt
        combined, recent = self._combined(sample.members, sample.recent, learnt), sample.recent
        combined = with_seasonal_widths(combined, sample.noise)
        if self.calibrates:
            calibration = Calibration(
                combined,
                recent,
                sample.actuals,
                self._step_levels(levels),
                self.replaces_sparse_bounds,
            )
            learnt = learnt._replace(calibration=calibration)
            combined = calibration.apply(combined, recent)[0] if self.cumulative else combined
        if self.cumulative:
            learnt = learnt._replace(dependence=Dependence.learnt(combined, recent, sample.actuals))
        return learnt

    def _noise(self, window: PanelWindow, lengths: Indices) -> SeasonalNoise:
        """A sparse series' bounds are counts, which keep their own widths."""
        if not self.has_seasonal_widths:
            return seasonal_noise(window, np.zeros_like(lengths))
        return seasonal_noise(
            window, np.where(recent_values(window, lengths).is_sparse, 0, lengths)
        )

    def _combined(self, members: Sequence[Forecast], recent: Recent, learnt: _Learnt) -> Forecast:
        if self.combine == "median":
            return combine(members, None)
        dense, sparse = learnt.dense.values[:, None], learnt.sparse.values[:, None]
        weights = np.where(recent.is_sparse, sparse, dense)[:, :, None]
        mean = combine(members, weights)
        if self.point != "median":
            return mean
        # One member that is far off at some step should not carry a median with it.
        middle = trimmed_mean(np.array([each.yhat for each in members]), weights)
        return replace(mean.map(lambda path: path + (middle - mean.yhat), mean.sigma), yhat=middle)

    @np.errstate(all="ignore")
    def predict(self, trained: _Learnt, window: PanelWindow, levels: Levels) -> PanelForecast:
        recent = recent_values(window, window.lengths)
        paths = self._combined([each.paths for each in window.members], recent, trained)
        paths = with_seasonal_widths(paths, self._noise(window, window.lengths))
        kinds = np.zeros(len(window), np.int64)
        if trained.calibration is not None:
            paths, kinds = trained.calibration.apply(paths, recent)
        answer = PanelForecast(yhat=paths.yhat).with_paths(paths)
        if self.calibrates:
            answer = self._within_support(answer, window)
        if self.cumulative:
            answer = answer.with_paths(trained.dependence.totals(answer.paths, recent, levels))

        has_forecast = np.array([~np.isnan(each.yhat).all(axis=1) for each in window.members])
        explain = functools.cache(functools.partial(self._explain, trained))
        for row in np.flatnonzero(window.horizons).tolist():
            used = tuple(np.flatnonzero(has_forecast[:, row]).tolist())
            reasons = explain(used, bool(recent.is_sparse[row]), int(kinds[row]))
            self._describe(answer, row, window.members, reasons)
            if self.has_residuals and used:
                self._add_residuals(answer, row, window.members, reasons.shares)
        return answer

    def _within_support(self, answer: PanelForecast, window: PanelWindow) -> PanelForecast:
        """Keep calibrated bounds from going negative, and at zero where a series is closed."""
        was_never_negative = np.fmin.reduceat(window.y, window.offsets[:-1]) >= 0
        floors = np.where(was_never_negative[:, None], 0.0, -np.inf)
        yhat = np.maximum(answer.yhat, floors) if self.floors_at_zero else answer.yhat
        floors = np.minimum(floors, yhat)
        paths = answer.paths.map(lambda table: np.maximum(table, floors))
        answer = answer.with_paths(replace(paths, yhat=yhat))
        adds_up = any(isinstance(each, PanelModel) and each.needs.hierarchy for each in walk(self))
        return answer if adds_up else with_closures(answer, window)

    def _explain(
        self, trained: _Learnt, used: tuple[int, ...], is_sparse: bool, kind: int
    ) -> _Reasons:
        weights = trained.sparse if is_sparse else trained.dense
        values = weights.values[list(used)]
        shares = dict(zip(used, (values / values.sum()).tolist(), strict=True))
        decisions: list[Decision] = []
        notes = []
        if self.combine == "learned" and len(used) > 1:
            if not weights.n_folds:
                notes.append(_NO_WEIGHTS)
            for number, share in shares.items():
                name = self.members[number].name
                text = f"{name} has the weight {share:.2f}"
                if np.isfinite(weights.errors[number]):
                    series = "sparse series" if is_sparse else "series"
                    text += (
                        f": its mean scaled error was {weights.errors[number]:.3g} in "
                        f"{weights.n_folds:,} folds of {series} at earlier origins"
                    )
                decisions.append(Decision("weight", name, text, share))
        if trained.calibration is not None:
            decisions += trained.calibration.decisions(kind)
            if not trained.calibration.n_folds[kind]:
                notes.append(_NOT_CALIBRATED)
        if self.cumulative and not is_sparse:
            decisions.append(trained.dependence.decision())
        return _Reasons(shares, tuple(decisions), tuple(notes))

    def _describe(
        self, answer: PanelForecast, row: int, members: Sequence[PanelForecast], reasons: _Reasons
    ) -> None:
        """Set one series' spec, notes and decisions, or its failure if no member forecast it."""
        failures = {
            member.name: own.failures[row]
            for member, own in zip(self.members, members, strict=True)
            if row in own.failures
        }
        notes = [left_out(name, reason) for name, reason in failures.items()]
        if not reasons.shares:
            answer.failures[row] = "; ".join(notes if len(members) > 1 else failures.values())
            return
        if self.members_may_decline:
            notes = []
        for number in reasons.shares:
            notes += members[number].series_notes.get(row, ())
        specs = {
            i: members[i].series_specs.get(row) or self.members[i].name for i in reasons.shares
        }
        answer.series_specs[row] = self._spec(specs, reasons.shares)
        answer.series_notes[row] = tuple(dict.fromkeys((*notes, *reasons.notes)))
        answer.series_decisions[row] = reasons.decisions

    def _spec(self, specs: dict[int, str], shares: dict[int, float]) -> str:
        if self.combine != "learned" and len(self.members) > 1:
            return f"{self.combine} of {len(specs)}"
        if len(specs) == 1:
            (spec,) = specs.values()
            return f"{spec}, calibrated" if self.calibrates else spec
        named = [i for i, share in shares.items() if share >= _LEAST_NAMED]
        return " + ".join(f"{shares[i]:.0%} {specs[i]}" for i in named)

    def _add_residuals(
        self,
        answer: PanelForecast,
        row: int,
        members: Sequence[PanelForecast],
        shares: dict[int, float],
    ) -> None:
        errors = [members[i].residuals_original.get(row, np.empty(0)) for i in shares]
        if all(len(each) for each in errors):
            weights = None if self.combine == "median" else np.array(list(shares.values()))
            answer.residuals[row] = combine_errors(errors, weights)
