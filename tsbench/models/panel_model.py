"""The base class of global and combining models, and the three calls that fit one."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tsbench.core.rows import last_value_rows
from tsbench.errors import survive
from tsbench.models.base import Model, require_points, walk
from tsbench.preparation.closed_days import with_closures
from tsbench.preparation.constants import exact_fit
from tsbench.preparation.daylight_saving import panel_on_clock
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.window import Window

_ENOUGH_FOLDS = 40  # to learn weights from


class PanelRange(NamedTuple):
    """The panels for which a member is worth fitting, judged at the cutoff."""

    least_points: int = 0
    most_points: float = math.inf
    least_length: int = 0  # of the average series
    most_series: float = math.inf
    needs_known: bool = False  # whether the data must have known regressors

    def holds(self, n_series: int, n_points: int, has_known: bool) -> bool:
        least = max(self.least_points, self.least_length * n_series)
        is_sized = least <= n_points <= self.most_points and n_series <= self.most_series
        return is_sized and (has_known or not self.needs_known)


class Member(NamedTuple):
    """A model whose forecasts a combining model gets, on the `panels` that suit it."""

    model: Model
    panels: PanelRange = PanelRange()


class InnerOrigins(NamedTuple):
    """The origins inside the training window at which a combining model tests its members.

    There are `fewest`, or up to `most` where the series are few.
    """

    fewest: int = 0
    most: int = 0

    def count(self, n_series: int) -> int:
        enough = math.ceil(_ENOUGH_FOLDS / max(n_series, 1))
        return max(min(enough, self.most), self.fewest)


def steps_back(number: int, reach: Any, step: int = 1) -> Any:
    """Return how far before the cutoff an inner origin lies. The nearest is `number` 1.

    They are whole multiples of the scheme's `step` apart, so that a rolling backtest shares their
    fits, and at least `reach` apart, so that their forecasts do not overlap.
    """
    return number * -(-reach // step) * step


@dataclass(frozen=True, kw_only=True)
class PanelNeeds:
    """What must be arranged for a model that learns across series."""

    by: tuple[str, ...] = ()  # static columns, whose groups are each fitted alone
    # A combining model gets its members' forecasts at the cutoff and at its inner origins. Those
    # of a member that does not suit the panel are NaN.
    members: tuple[Member, ...] = ()
    inner_origins: InnerOrigins = InnerOrigins()  # noqa: RUF009
    # It picks one member, and fits that itself at a cutoff where the members would be estimated.
    fits_its_choice: bool = False
    residuals: bool = False  # it reads its members' in-sample errors, and may have its own
    piecewise: bool = True  # otherwise it gets all its series in one window
    # Between refits, also pass the rows that the moving window has dropped since the training.
    keeps_training_rows: bool = False
    hierarchy: Literal["any", "nested"] | None = None  # the kind that the experiment must have
    is_pretrained: bool = False


class PanelModel(Model):
    """A model of many series at one cutoff, fitted in three steps.

    Workers `summarise` pieces of the panel, one task calls `train` on the summaries, and workers
    `predict` piece by piece. The result must not depend on how the panel was divided, nor on the
    order of the pieces. A global model summarises the window that it is estimated on, which has no
    future rows; a combining model summarises the window that it forecasts from.
    """

    @property
    def needs(self) -> PanelNeeds:
        return PanelNeeds()

    def summarise(self, window: PanelWindow, levels: Levels) -> Any:
        """Reduce one piece to what `train` needs. All the summaries must fit in one process."""
        return None

    def train(self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels) -> Any:
        """Return what `predict` needs, which must be picklable if the model is piecewise."""
        return None

    def predict(self, trained: Any, window: PanelWindow, levels: Levels) -> PanelForecast:
        """Forecast one piece's series, without changing `trained`."""
        raise NotImplementedError

    def member_levels(self, levels: Levels) -> Levels:
        """Return the levels to ask the members for, to give bounds at these `levels`."""
        return levels

    def with_members(self, models: Sequence[Model]) -> Model | None:
        """Return the same combining model over other members, or None if it cannot be rebuilt."""
        return None

    def estimate(self, window: Window) -> Fitted:
        """Treat the series as a panel of one. Training waits until the horizon is known."""
        from tsbench.models.panel_of_one import PanelOfOne

        return PanelOfOne.of(self, window)

    def fit_window(self, window: Window) -> Fitted:
        """Call `estimate`. The window is prepared later, just as a panel is in a run."""
        require_points(self, int((~np.isnan(window.y)).sum()), 1)
        return self.estimate(window)


def sees_many_series(model: Model) -> bool:
    """Return whether the model, or one inside it, is a `PanelModel`."""
    return any(isinstance(part, PanelModel) for part in walk(model))


class _Untrained(enum.Enum):
    EXACT = "a lone series that is constant or a straight line, from which nothing can be learnt"


def summarise_piece(model: PanelModel, window: PanelWindow, levels: Levels) -> Any:
    """Prepare one piece of a panel, and return the model's summary of it."""
    if _exact_fit(model, window) is not None:
        return _Untrained.EXACT
    even = panel_on_clock(window)[0] if model.tags.seasonal else window
    # The facts are the whole panel's, so they must not depend on this piece's clock changes.
    return model.summarise(replace(even, facts=window.facts), levels)


def train_on_summaries(
    model: PanelModel, summaries: Sequence[Any], facts: PanelFacts, levels: Levels
) -> Any:
    """Train the model on the summaries of all the pieces."""
    if summaries[0] is _Untrained.EXACT:
        return _Untrained.EXACT
    return model.train(summaries, facts, levels)


def train_on_window(model: PanelModel, window: PanelWindow, levels: Levels) -> Any:
    """Train the model on a panel that is in one piece."""
    return train_on_summaries(model, [summarise_piece(model, window, levels)], window.facts, levels)


def forecast_piece(
    model: PanelModel, trained: Any, window: PanelWindow, levels: Levels
) -> PanelForecast:
    """Prepare one piece of a panel, forecast it, and undo the preparation."""
    if trained is _Untrained.EXACT:
        if fitted := _exact_fit(model, window):
            return _continued(fitted, window, levels)
        trained = train_on_window(model, training_window(window), levels)  # it has left its line
    if window.silence.any() and not model.needs.piecewise:
        return _forecast_silent_apart(model, trained, window, levels)
    return _forecast(model, trained, window, levels)


def _forecast_silent_apart(
    model: PanelModel, trained: Any, window: PanelWindow, levels: Levels
) -> PanelForecast:
    """Forecast as if the silent series had ended, and then again for those that are asked for.

    A model that sees all series at once could otherwise learn from which of them come back.
    """
    answer = PanelForecast(yhat=window.by_step())
    ended = window.as_if_ended(window.silence)
    if ended.horizons.any():
        rows = np.flatnonzero(ended.lengths)
        own = _forecast(model, trained, ended.take(rows), levels)
        answer.spec, answer.params, answer.decisions = own.spec, own.params, own.decisions
        answer.put_series(rows, own, np.arange(len(rows)))
    returning = np.flatnonzero((window.silence > 0) & (window.horizons > 0))
    try:
        if len(returning):
            answer.put_series(returning, _forecast(model, trained, window, levels), returning)
    except Exception as error:
        answer.failures |= dict.fromkeys(returning.tolist(), survive(error))
    return answer


def _forecast(
    model: PanelModel, trained: Any, window: PanelWindow, levels: Levels
) -> PanelForecast:
    if model.tags.seasonal:
        even, undo = panel_on_clock(window)
        forecast = undo(model.predict(trained, even, levels))
    else:
        forecast = model.predict(trained, window, levels)
    # A combining model's members have their zeros already, and its sums must still add up.
    return forecast if model.needs.members else with_closures(forecast, window)


def training_window(window: PanelWindow) -> PanelWindow:
    """Return a window as a model is trained on it: each series ends with a value, and no future."""
    stops = window.offsets[1:]
    ended = window.as_if_ended(stops - 1 - last_value_rows(window.y)[stops - 1])
    return replace(ended, horizons=np.zeros_like(stops)).take(np.arange(len(window)))


def _exact_fit(model: PanelModel, window: PanelWindow) -> Fitted | None:
    if model.tags.handles_constants or window.facts.n_series != 1 or not len(window):
        return None
    own = window.series(0)
    return exact_fit(model.fit_window, own, own.y[~np.isnan(own.y)], model.tags.continues_lines)


def _continued(fitted: Fitted, window: PanelWindow, levels: Levels) -> PanelForecast:
    forecast = PanelForecast(
        yhat=window.by_step(), spec=fitted.spec, notes=fitted.notes, decisions=fitted.decisions
    )
    forecast.put(0, fitted.predict(int(window.horizons[0]), levels, window.future))
    return with_closures(forecast, window)
