"""A global or combining model that is fitted on a single series, outside a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.rows import last_value_rows
from tsbench.errors import FitError, InputError, survive
from tsbench.models.base import Model
from tsbench.models.panel_model import (
    PanelModel,
    forecast_piece,
    steps_back,
    train_on_window,
    training_window,
)
from tsbench.preparation.constants import exact_fit
from tsbench.protocol.fitted import Fitted, checked, residuals_in_units
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, uncrossed
from tsbench.protocol.panel import LONE_ID, InnerOrigin, PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.scheme import MIN_TRAINING
from tsbench.protocol.totals import psi_weights_of, spreads_of
from tsbench.protocol.window import Covariates, Window, extended, only, window_seed

_Made = TypeVar("_Made")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PanelOfOne(Fitted):
    """Does for one series what a run does for a panel, when a forecast is asked for."""

    _model: PanelModel
    _training: Window
    _window: Window  # the training window, followed by all that has been taken in
    _cache: dict[Any, Any] = field(default_factory=dict)  # what is made from the training window

    handles_gaps: ClassVar[bool] = True

    @classmethod
    def of(cls, model: PanelModel, window: Window) -> PanelOfOne:
        exact = exact_fit(model.fit_window, window, window.y[~np.isnan(window.y)], False)
        notes = exact.notes if exact else ()
        return cls(spec=repr(model), notes=notes, _model=model, _training=window, _window=window)

    def advance(self, y: Any, new: Covariates) -> Self:
        return replace(self, _window=extended(self._window, y, new))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return self._answer(horizon, levels, future).of_series(0, horizon)

    def _carry_over(self, steps: Forecast, future: Covariates) -> Array:
        """A trial error would need another training, for a shorter horizon."""
        return psi_weights_of(spreads_of(steps))

    def _details(self) -> list[str]:
        """List what the model learns for one season ahead, such as its members' weights."""
        if not self._model.needs.piecewise:  # a user's model records no decisions
            return []
        horizon = self._window.period
        try:
            answer = self._answer(horizon, (), _plausible_future(self._window, horizon))
        except FitError as error:
            return [f"it cannot forecast: {error}"]
        decisions = (*answer.decisions, *answer.series_decisions.get(0, ()))
        return [
            f"for a horizon of {horizon}: {answer.series_specs.get(0, answer.spec)}",
            *(f"{each.test}: {each.conclusion}" for each in decisions),
        ]

    def _answer(self, horizon: int, levels: Levels, future: Covariates) -> PanelForecast:
        model, needs = self._model, self._model.needs
        window = _as_panel(self._window, self._seed, horizon, future)
        if self._window.slides:
            window = replace(window, facts=replace(window.facts, size=len(self._training.y)))
            window = window if needs.keeps_training_rows else window.slid()
        if needs.members:
            window = self._with_members(window, model.member_levels(levels), future)
            trained = train_on_window(model, window, levels)
        else:
            learnt = training_window(_as_panel(self._training, self._seed, horizon, future))
            trained = self._once((horizon, levels), lambda: train_on_window(model, learnt, levels))
        answer = forecast_piece(model, trained, window, levels)
        if answer.failures:
            raise FitError(answer.failures[0])
        return answer

    @property
    def _seed(self) -> int:
        """The experiment's seed. A window's own is derived from that and its values."""
        seed = self._training.seed
        return 0 if seed == window_seed(0, self._training.y) else seed

    def _once(self, key: Any, make: Callable[[], _Made]) -> _Made:
        if key not in self._cache:
            self._cache[key] = make()
        return self._cache[key]

    def _with_members(self, window: PanelWindow, levels: Levels, future: Covariates) -> PanelWindow:
        needs, training, horizon = self._model.needs, self._training, window.facts.horizon
        size = 1, _points(training), bool(training.known)
        members = [each.model if each.panels.holds(*size) else None for each in needs.members]
        numbers = range(1, needs.inner_origins.count(1) + 1)
        stops = [len(training.y) - steps_back(number, horizon) for number in numbers]
        inner = self._once(
            (horizon, levels),
            lambda: tuple(self._inner_origin(members, stop, horizon, levels) for stop in stops),
        )
        if needs.fits_its_choice and len(self._window.y) == len(training.y):
            members = [None] * len(members)
        forecasts = self._member_forecasts(members, horizon, levels, future)
        return replace(window, members=forecasts, inner_origins=inner)

    def _inner_origin(
        self, members: list[Model | None], stop: int, horizon: int, levels: Levels
    ) -> InnerOrigin:
        if stop < MIN_TRAINING:
            absent = tuple(_blank(horizon) for _ in members)
            return InnerOrigin(np.array([max(stop, 0)]), _blank(horizon).yhat, absent)
        past, after = self._training.rows(0, stop), self._training.rows(stop, stop + horizon)
        then = PanelOfOne.of(self._model, replace(past, seed=window_seed(self._seed, past.y)))
        future = only(after.covariates, after.known)
        forecasts = then._member_forecasts(members, horizon, levels, future)
        return InnerOrigin(np.array([stop]), after.y[None], forecasts)

    def _member_forecasts(
        self, members: list[Model | None], horizon: int, levels: Levels, future: Covariates
    ) -> tuple[PanelForecast, ...]:
        new = self._window.rows(len(self._training.y), len(self._window.y))
        answers = tuple(_blank(horizon) for _ in members)
        for number, (member, answer) in enumerate(zip(members, answers, strict=True)):
            if member is None:
                continue
            try:
                if number not in self._cache:
                    self._cache[number] = member.fit_window(self._training)
                fitted = self._cache[number]
                updated = fitted.take_in(new.y, new.covariates) if len(new.y) else fitted
                answer.put(0, uncrossed(checked(updated.predict(horizon, levels, future))))
            except Exception as error:
                answer.failures[0] = survive(error)
                continue
            answer.series_specs[0] = fitted.spec
            answer.series_notes[0] = (*fitted.notes, *answer.series_notes.get(0, ()))
            answer.residuals[0] = fitted.residuals
            answer.residuals_original[0] = residuals_in_units(fitted)
        return answers


def _blank(horizon: int) -> PanelForecast:
    return PanelForecast(yhat=np.full((1, horizon), np.nan))


def _points(window: Window) -> int:
    """Count the rows up to the last value."""
    return int(last_value_rows(window.y)[-1]) + 1


def _plausible_future(window: Window, horizon: int) -> Covariates:
    """Continue the dates, and hold each known regressor at its last value."""
    past, dates = window.covariates, window.covariates.dates
    if dates is not None:
        step = dates[-1] - dates[max(len(dates) - 2, 0)]
        dates = dates[-1] + step * np.arange(1, horizon + 1)
    known = {name: np.full(horizon, past[name][-1]) for name in window.known}
    return Covariates(known, dates, past.categories)


def _as_panel(window: Window, seed: int, horizon: int, future: Covariates) -> PanelWindow:
    n, past = len(window.y), window.covariates
    times, ahead = past.dates, future.dates
    if times is None:
        times, ahead = np.arange(1, n + 1), np.arange(n + 1, n + horizon + 1)
    elif ahead is None:
        raise InputError("the model was fitted with dates, so give those to forecast too: dates=")
    known = {
        name: future.get(name, np.full(horizon, np.nan)) for name in past if name in window.known
    }
    return PanelWindow(
        ids=np.array([LONE_ID], dtype=object),
        offsets=np.array([0, n]),
        y=window.y,
        times=times,
        covariates=Covariates(past, times, past.categories),
        periods=np.array([window.period]),
        behind=np.array([0]),
        silence=np.array([0]),
        horizons=np.array([horizon]),
        future_times=ahead,
        future=Covariates(known, ahead, past.categories),
        static={},
        groups=np.array([None]),
        facts=PanelFacts(
            n_series=1, n_points=_points(window), horizon=horizon, known=window.known, seed=seed
        ),
    )
