"""`Ensemble`, and the recipe that it stands for when it is given no members."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsbench.analysis.calendar_seasons import PERIODS_OF_A_DAY
from tsbench.checks import require_choice
from tsbench.errors import InputError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.arima.auto_sarima import AutoSARIMA
from tsbench.models.arima.sarima import SARIMA
from tsbench.models.base import Model, Tags
from tsbench.models.compose.combination import fit_combination
from tsbench.models.compose.pipeline import Pipeline
from tsbench.models.compose.pooled import PooledEnsemble, Weighted, composite_tags
from tsbench.models.panel_model import sees_many_series
from tsbench.models.smoothing.auto_ets import AutoETS
from tsbench.models.smoothing.theta import Theta
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window
from tsbench.transforms import BoxCox, Deseasonalize, Difference


@dataclass(frozen=True, init=False, repr=False)
class Ensemble(Model):
    """A combination of several `models`' forecasts, and of their intervals' widths.

    `combine` is "median", "mean" or "learned". Learnt weights minimise the squared scaled errors at
    2 earlier origins inside the training window, or up to 8 if there are few series. They are
    pooled over series, and shrunk towards equal. The models may be local or global.

    A member that fails is left out and named; the ensemble fails when all do. With no members,
    `Ensemble()` is a fixed recipe of local models, which docs/ensembles.md describes.

    >>> from tsbench.models import Drift, Mean, Naive
    >>> Ensemble(Mean(), Naive(), Drift()).fit([1.0, 2.0, 6.0]).forecast(2).yhat
    array([6., 6.])
    """

    models: tuple[Model, ...]
    combine: str

    def __init__(self, *models: Any, combine: str = "median") -> None:
        require_choice("combine", combine, ("median", "mean", "learned"))
        if not models and combine != "median":
            raise InputError("Ensemble() combines in its own way; name the models to use combine=")
        object.__setattr__(self, "models", tuple(map(as_model, models)))
        object.__setattr__(self, "combine", combine)

    def __repr__(self) -> str:
        option = [] if self.combine == "median" else [f"combine={self.combine!r}"]
        return f"Ensemble({', '.join([*map(repr, self.models), *option])})"

    def _resolve(self) -> Model:
        if self.combine != "learned" and not any(map(sees_many_series, self.models)):
            return self
        members = tuple(Weighted(repr(each), each) for each in self.models)
        return PooledEnsemble(
            title=repr(self), members=members, combine=self.combine, has_residuals=True
        )

    @property
    def tags(self) -> Tags:
        resolved = self._resolve()
        if resolved is not self:
            return composite_tags(resolved)
        return composite_tags(*(self.models or [Recipe()]))

    def estimate(self, window: Window) -> Fitted:
        """Fit the members on the `window`."""
        resolved = self._resolve()
        if resolved is not self:
            return resolved.fit_window(window)
        if not self.models:
            return Recipe().fit_window(window)
        return fit_combination(self.models, self.combine, window)


_ROOT, _LOG = BoxCox(0.5), BoxCox(0.0)  # unlike Log, this shifts a window with zeros
_GENERAL = (
    Pipeline(_ROOT, AutoSARIMA()),
    AutoETS(average=True, trend_penalty=60),
    Theta(),
    Pipeline(_ROOT, Theta()),
)


def _day_and_week(week: int) -> tuple[Model, ...]:
    """Return three models of a daily season, whose weekly cycle is absent, fixed or wandering."""
    small = AutoSARIMA(max_p=3, max_q=3, max_seasonal_p=1, max_seasonal_q=1)
    return (
        Pipeline(_LOG, SARIMA((2, 0, 1), (1, 1, 1), constant=False)),
        Pipeline(_LOG, Deseasonalize(week, method="classical"), small),
        Pipeline(_LOG, Difference(0, 1, period=week), SARIMA((2, 0, 1), (1, 0, 1), constant=False)),
    )


@dataclass(frozen=True, repr=False)
class Recipe(Model):
    """What `Ensemble()` means. docs/ensembles.md describes it."""

    tags = Tags(handles_gaps=True, continues_lines=True, members=(*_GENERAL, *_day_and_week(168)))

    def estimate(self, window: Window) -> Fitted:
        week = 7 * window.period
        if window.period in PERIODS_OF_A_DAY and len(window.y) >= 3 * week:
            fitted = fit_combination(_day_and_week(week), "median", window)
        else:
            fitted = fit_combination(_GENERAL, "mean", window)
        return replace(fitted, _never_negative=window.has_zero and bool(np.nanmin(window.y) >= 0))
