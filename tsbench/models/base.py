"""The base classes of models of one series."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsbench.checks import MAX_STEPS, require_count
from tsbench.core.arrays import Array, Indices, as_values
from tsbench.errors import FitError
from tsbench.preparation.closed_days import fit_open
from tsbench.preparation.constants import exact_fit
from tsbench.preparation.daylight_saving import fit_on_clock
from tsbench.preparation.gaps import fit_filled
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.specification import Specification
from tsbench.protocol.window import Window, as_covariates, window_seed


@dataclass(frozen=True, kw_only=True)
class Tags:
    """What a model needs, and what it can cope with.

    A window with fewer than `min_points` values fails before the model sees it. Unless
    `handles_gaps`, gaps are filled from the rest of the window. Unless `handles_constants`, a
    constant window is continued without the model, and so is a straight line if `continues_lines`.
    `regressors` names the columns that the model reads, or is None for all of them. With
    `uses_dates`, its covariates carry their dates. A `seasonal` model finds a position in the
    season by counting rows, so it is given one row for each hour that the local clock shows.
    `members` are the models inside it, whose needs count too. `libraries` are modules to import
    before a fit is timed; their versions enter its content key.

    >>> from tsbench.models import AutoETS
    >>> AutoETS().tags.min_points
    5
    """

    min_points: int = 2
    handles_gaps: bool = False
    handles_constants: bool = False
    continues_lines: bool = False
    regressors: tuple[str, ...] | None = ()
    uses_dates: bool = False
    seasonal: bool = False
    members: tuple[Model, ...] = ()
    libraries: tuple[str, ...] = ()


_USUAL_TAGS = Tags()


class Model(Specification):
    """The base class of models. A subclass implements `estimate`, and may set `tags`.

    A plain function or class can be a model too, with no base class.

    >>> from tsbench.models import Naive
    >>> isinstance(Naive(), Model)
    True
    """

    @property
    def tags(self) -> Tags:
        """What the model needs and can cope with. A subclass may assign a `Tags` instead."""
        return _USUAL_TAGS

    def estimate(self, window: Window) -> Fitted:
        """Estimate the model on a `window` that meets its tags. Raise `FitError` on failure."""
        raise NotImplementedError

    def fit(
        self,
        y: ArrayLike,
        period: int = 1,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
        dates: ArrayLike | None = None,
    ) -> Fitted:
        """Estimate the model on the values `y`, in which NaN is a gap.

        `period` is the seasonal period. `known` and `observed` map regressors' names to columns as
        long as `y`; the future of a known one is given to `forecast`. `dates` are the times of `y`,
        for the models that use them.
        """
        require_count("period", period, 1, MAX_STEPS)
        values = as_values(y)
        covariates = as_covariates(len(values), dates, known, observed)
        names = frozenset(() if known is None else known)
        seed = window_seed(0, values)  # as in an experiment with the default seed
        return self.fit_window(Window(values, period, covariates, known=names, seed=seed))

    def fit_window(self, window: Window) -> Fitted:
        """Bring any `window` within the model's tags, and call `estimate`.

        A model that holds others fits them through this.
        """
        resolved = self._resolve()
        if resolved is not self:
            return resolved.fit_window(window)
        tags = self.tags

        def fit(rows: Window) -> Fitted:
            return fit_open(partial(fit_rows, self), rows, tags.seasonal and tags.handles_gaps)

        return fit_on_clock(fit, window) if tags.seasonal else fit(window)

    def _resolve(self) -> Model:
        """Return the model that is fitted in this one's place, by `fit` and by a run alike.

        A composite whose members must see many series returns a `PanelModel`.
        """
        return self


def fit_rows(model: Model, window: Window) -> Fitted:
    """Fit a window as a plain sequence, with no regard to clock changes or closures."""
    tags, y = model.tags, window.y
    present = y[~np.isnan(y)]
    require_points(model, len(present), tags.min_points)
    if not tags.handles_constants:
        exact = exact_fit(model.fit_window, window, present, tags.continues_lines)
        if exact is not None:
            return exact
    if tags.handles_gaps or len(present) == len(y):
        return model.estimate(window)
    return fit_filled(model.estimate, window)


def require_points(model: Model, count: int, needed: int) -> None:
    """Raise a `FitError` if the window's `count` of values is below what the model needs."""
    if count < needed:
        name = type(model).__name__
        raise FitError(f"{name} needs at least {needed} points, and the window has {count}")


def walk(model: Model) -> Iterator[Model]:
    """Yield the model and every model inside it."""
    yield model
    for member in model.tags.members:
        yield from walk(member)


class ManyForecasts(NamedTuple):
    """Forecasts, end to end, of the windows marked `ordinary`. The others need `fit`.

    `params` has a value for each ordinary window, and `residuals(i)` gives those of the i-th.
    """

    ordinary: NDArray[np.bool_]
    spec: str
    forecast: Forecast
    params: dict[str, Array]
    residuals: Callable[[int], Array]


class BatchModel(Model):
    """A model so cheap that it forecasts many windows in one call, with the results of `fit`."""

    def forecast_many(
        self,
        y: Array,
        starts: Indices,
        stops: Indices,
        periods: Indices,
        horizons: Indices,
        levels: Levels,
        cumulative: bool = False,
    ) -> ManyForecasts:
        """Forecast each window `y[starts[i] : stops[i]]`, with bounds at the `levels`.

        `periods` and `horizons` have an item for each window. If `cumulative`, the forecasts are of
        running totals.
        """
        raise NotImplementedError
