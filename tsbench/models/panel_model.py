"""The base class of global and combining models, and their use on a single series."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import FitError, InputError, describe_error
from tsbench.models.base import Model
from tsbench.protocol.fitted import Fitted, checked
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import EarlierOrigin, PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.scheme import MIN_TRAINING
from tsbench.protocol.window import Covariates, Window, extended, only

_ENOUGH_FOLDS = 40
T = TypeVar("T")


class PanelRange(NamedTuple):
    """The panels for which a source is worth fitting, judged at the cutoff."""

    least_points: int = 0
    most_points: float = math.inf
    least_length: int = 0  # of the average series
    most_series: float = math.inf
    known: bool = False  # whether it must have known regressors

    def holds(self, n_series: int, n_points: int, has_known: bool) -> bool:
        least = max(self.least_points, self.least_length * n_series)
        is_sized = least <= n_points <= self.most_points and n_series <= self.most_series
        return is_sized and has_known >= self.known


class Sourcing(NamedTuple):
    """How a combining model's work depends on the panel at the cutoff.

    It learns from `fewest_origins` earlier origins, or up to `most_origins` where the series are
    few. `ranges` has one for each source, or none if all are always fitted.
    """

    fewest_origins: int = 0
    most_origins: int = 0
    ranges: tuple[PanelRange, ...] = ()

    def earlier_origins(self, n_series: int) -> int:
        enough = math.ceil(_ENOUGH_FOLDS / max(n_series, 1))
        return max(min(enough, self.most_origins), self.fewest_origins)

    def used(
        self, sources: Sequence[T], n_series: int, n_points: int, has_known: bool
    ) -> list[T | None]:
        """Return the sources, with None for those that are not worth fitting."""
        return [
            each if not self.ranges or self.ranges[i].holds(n_series, n_points, has_known) else None
            for i, each in enumerate(sources)
        ]


_NO_SOURCES = Sourcing()


@dataclass(frozen=True, kw_only=True)
class PanelNeeds:
    """What the runner must arrange for a model that learns across series.

    `by` names the static columns whose groups are each fitted alone. A combining model has
    `sources`: it gets their forecasts at its own origin and at earlier ones, as `sourcing` says,
    and with `residuals` their in-sample errors at its own, if all are local. The forecasts of a
    source that is not used are NaN. A model that is not `piecewise` gets all its series in one
    window. One that `remembers` gets a moving window with all that has slid out of it since the
    training.
    """

    by: tuple[str, ...] = ()
    sources: tuple[Model, ...] = ()
    sourcing: Sourcing = _NO_SOURCES
    residuals: bool = False
    piecewise: bool = True
    remembers: bool = False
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

    def with_sources(self, sources: Sequence[Model]) -> Model:
        """Return the same combining model over other sources."""
        raise NotImplementedError

    def estimate(self, window: Window) -> Fitted:
        """Treat the series as a panel of one. Training waits until the horizon is known."""
        return _PanelOfOne(spec=repr(self), _model=self, _window=window, _size=len(window.y))


def spacing(reach: Any, step: int = 1) -> Any:
    """Return the distance between earlier origins: whole steps of the scheme, without overlap."""
    return -(-reach // step) * step


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _PanelOfOne(Fitted):
    _model: PanelModel
    _window: Window  # the one estimated on, followed by all that has been taken in
    _size: int
    _made: dict[Any, Any] = field(default_factory=dict)  # from the training window, for all updates

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _window=extended(self._window, y, new))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        model, needs, training = self._model, self._model.needs, self._window.rows(0, self._size)
        window = _as_panel(self._window, horizon, horizon, future)
        if self._window.slides:
            window = replace(window, facts=replace(window.facts, size=self._size))
            window = window if needs.remembers else window.slid()
        if needs.sources:
            used = needs.sourcing.used(needs.sources, 1, self._size, bool(training.known))
            stops = self._size - horizon * np.arange(1, needs.sourcing.earlier_origins(1) + 1)
            earlier = self._once(
                (horizon, levels),
                lambda: tuple(self._earlier(used, at, horizon, levels) for at in stops.tolist()),
            )
            members = tuple(self._ask(*each, horizon, levels, future) for each in enumerate(used))
            window = replace(window, members=members, earlier=earlier)
            trained = _train(model, window, levels)
        else:
            learnt = _as_panel(training, horizon, 0, future.rows(0, 0))
            trained = self._once((horizon, levels), lambda: _train(model, learnt, levels))
        answer = model.predict(trained, window, levels)
        if answer.failures:
            raise FitError(answer.failures[0])
        return answer.of_series(0, horizon)

    def _once(self, key: Any, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _ask(
        self, place: int, source: Model | None, horizon: int, levels: Levels, future: Covariates
    ) -> PanelForecast:
        answer = PanelForecast(yhat=np.full((1, horizon), np.nan))
        if source is None:
            return answer
        new = self._window.rows(self._size, len(self._window.y))
        try:
            training = self._window.rows(0, self._size)
            fitted = self._once(place, lambda: source.fit_window(training))
            answer.series_specs[0], answer.residuals[0] = fitted.spec, fitted.residuals
            fitted = fitted.take_in(new.y, new.covariates) if len(new.y) else fitted
            answer.put(0, checked(fitted.predict(horizon, levels, future)))
        except Exception as error:
            answer.failures[0] = describe_error(error)
        return answer

    def _earlier(
        self, sources: Sequence[Model | None], stop: int, horizon: int, levels: Levels
    ) -> EarlierOrigin:
        blank = np.full((1, horizon), np.nan)
        if stop < MIN_TRAINING:
            absent = tuple(PanelForecast(yhat=blank) for _ in sources)
            return EarlierOrigin(np.array([max(stop, 0)]), blank, absent)
        then = replace(self, _window=self._window.rows(0, stop), _size=stop, _made={})
        after = self._window.rows(stop, stop + horizon)
        future = only(after.covariates, after.known)
        members = tuple(then._ask(*each, horizon, levels, future) for each in enumerate(sources))
        return EarlierOrigin(np.array([stop]), after.y[None], members)


def _train(model: PanelModel, window: PanelWindow, levels: Levels) -> Any:
    return model.train([model.summarise(window, levels)], window.facts, levels)


def _as_panel(window: Window, reach: int, horizon: int, future: Covariates) -> PanelWindow:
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
        ids=np.array(["y"], dtype=object),
        offsets=np.array([0, n]),
        y=window.y,
        times=times,
        covariates=Covariates(past, times, past.categories),
        periods=np.array([window.period]),
        behind=np.array([0]),
        horizons=np.array([horizon]),
        future_times=ahead,
        future=Covariates(known, ahead, past.categories),
        static={},
        groups=np.array([None]),
        facts=PanelFacts(
            n_series=1, n_points=n, horizon=reach, known=window.known, seed=window.seed
        ),
    )
