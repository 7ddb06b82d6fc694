"""A user's own composite model, when a member of it must see many series."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import FitError, survive
from tsbench.models.base import Model, Tags
from tsbench.models.compose.pooled import composite_tags
from tsbench.models.panel_model import Member, PanelModel, PanelNeeds, sees_many_series
from tsbench.protocol.fitted import Fitted, checked
from tsbench.protocol.forecast import Forecast, rearranged
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelForecast, PanelWindow
from tsbench.protocol.window import Covariates, Window


def resolve(model: Model) -> Model:
    """Return the model as a run fits it, which is a `PanelModel` if it sees many series."""
    resolved = model._resolve()
    if isinstance(resolved, PanelModel) or not sees_many_series(resolved):
        return resolved
    return Wrapped(resolved)


def _panel_members(model: Model) -> Iterator[Model]:
    """Yield the outermost models inside this one that resolve to a `PanelModel`."""
    for member in model.tags.members:
        if isinstance(member._resolve(), PanelModel):
            yield member
        else:
            yield from _panel_members(member)


@dataclass(frozen=True, repr=False)
class Wrapped(PanelModel):
    """Fits the user's `model` on each series, with its global members' forecasts made beforehand.

    A member answers with those only if the model hands it the series as it is. For any other
    window it is fitted on that series alone, and a note says so.
    """

    model: Model

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def tags(self) -> Tags:
        return composite_tags(self.model)

    @property
    def needs(self) -> PanelNeeds:
        return PanelNeeds(members=tuple(map(Member, _panel_members(self.model))))

    def predict(self, trained: Any, window: PanelWindow, levels: Levels) -> PanelForecast:
        stand_ins: dict[int, _StandIn] = {}
        for member, forecast in zip(_panel_members(self.model), window.members, strict=True):
            stand_ins[id(member)] = _StandIn(member, window, forecast, levels)
        # As deepcopy's memo, they take the members' places in the copy.
        model = copy.deepcopy(self.model, dict(stand_ins))
        answer = PanelForecast(yhat=window.by_step())
        for row in np.flatnonzero(window.horizons).tolist():
            for each in stand_ins.values():
                each.turn_to(row)
            try:
                fitted = model.fit_window(window.series(row))
                horizon = int(window.horizons[row])
                answer.put(row, checked(fitted.predict(horizon, levels, window.future_of(row))))
            except Exception as error:
                answer.failures[row] = survive(error)
                continue
            notes = [*fitted.notes, *answer.series_notes.get(row, ())]
            notes += [each.note for each in stand_ins.values() if not each.stayed_global]
            answer.series_specs[row], answer.series_notes[row] = fitted.spec, tuple(notes)
            answer.series_decisions[row] = fitted.decisions
        return answer


@dataclass(eq=False, repr=False)
class _StandIn(Model):
    """Takes a global member's place inside the user's model, for one series at a time."""

    member: Model
    window: PanelWindow
    forecast: PanelForecast
    levels: Levels
    row: int = 0
    outcomes: set[str] = field(default_factory=set)  # "global", "alone", or both

    def __repr__(self) -> str:
        return repr(self.member)

    def turn_to(self, row: int) -> None:
        self.row, self.outcomes = row, set()

    @property
    def stayed_global(self) -> bool:
        return self.outcomes == {"global"}

    @property
    def note(self) -> str:
        return (
            f"{self.member!r} was not asked for this series' own window and horizon, so any use of "
            "it saw this series alone; use Pipeline or Ensemble to keep it global"
        )

    @property
    def tags(self) -> Tags:
        return self.member.tags

    def estimate(self, window: Window) -> Fitted:
        return self.fit_window(window)

    def fit_window(self, window: Window) -> Fitted:
        own = self.window.series(self.row)
        is_same = window.period == own.period and _is_unchanged(window.y, own.y)
        if not (is_same and _are_unchanged(window.covariates, own.covariates)):
            return self.fit_alone(window)
        spec = self.forecast.series_specs.get(self.row) or repr(self.member)
        return _LookedUp(spec=spec, _stand_in=self, _window=window)

    def fit_alone(self, window: Window) -> Fitted:
        self.outcomes.add("alone")
        return self.member.fit_window(window)

    def look_up(self, horizon: int, levels: Levels, future: Covariates) -> Forecast | None:
        """Return the member's forecast of this series, or None if it was not made that way."""
        if horizon > self.window.horizons[self.row] or not set(levels) <= set(self.levels):
            return None
        if not _are_unchanged(future, self.window.future_of(self.row).rows(0, horizon)):
            return None
        if self.row in self.forecast.failures:
            raise FitError(self.forecast.failures[self.row])
        self.outcomes.add("global")
        whole = self.forecast.of_series(self.row, self.window.facts.horizon)
        # The steps of a scheme's gap are not stored, and nobody reads them.
        steps = np.maximum(np.arange(horizon), self.window.facts.gap)
        own = rearranged(whole, lambda path: path[steps])
        lower = {level: path for level, path in own.lower.items() if level in levels}
        upper = {level: path for level, path in own.upper.items() if level in levels}
        return replace(own, lower=lower, upper=upper)


def _is_unchanged(given: Array, own: Array) -> bool:
    """Return whether a model hands on a column as it got it. Its gaps may have been filled."""
    return len(given) == len(own) and bool(((given == own) | np.isnan(own)).all())


def _are_unchanged(given: Covariates, own: Covariates) -> bool:
    is_complete = given.keys() == own.keys()
    return is_complete and all(_is_unchanged(given[name], own[name]) for name in own)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _LookedUp(Fitted):
    _stand_in: _StandIn
    _window: Window

    handles_gaps: ClassVar[bool] = True

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        found = self._stand_in.look_up(horizon, levels, future)
        return found or self._stand_in.fit_alone(self._window).predict(horizon, levels, future)

    def advance(self, y: Array, new: Covariates) -> Any:
        return self._stand_in.fit_alone(self._window).take_in(y, new)
