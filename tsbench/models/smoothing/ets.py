"""Exponential smoothing of a given form: SES, Holt, Holt-Winters and ETS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from tsbench.checks import require_choice, require_number
from tsbench.core.arrays import Array, as_values
from tsbench.errors import FitError, InputError
from tsbench.kernels import SMOOTHING_KERNELS
from tsbench.models.base import Model, Tags, require_points
from tsbench.models.smoothing.estimation import Form, SmoothingProblem
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window


class _Smoother(Model):
    @property
    def _form(self) -> Form:
        raise NotImplementedError

    def __post_init__(self) -> None:
        for name, value in self._given().items():
            if value is not None:
                require_number(name, value, 0, 1)

    def _given(self) -> dict[str, float | None]:
        return {name: getattr(self, name, None) for name in ("alpha", "beta", "gamma")}

    @property
    def _states(self) -> Array | None:
        """The level, trend and season before the first value, if the user gave them."""
        return None

    def _name(self) -> str | None:
        return type(self).__name__

    @property
    def tags(self) -> Tags:
        return Tags(
            handles_constants=self._states is not None,  # a given start need not lie on the line
            continues_lines=self._form.trend,
            seasonal=bool(self._form.seasonal),
            libraries=SMOOTHING_KERNELS,
        )

    def estimate(self, window: Window) -> Fitted:
        return self._fit_values(window.y, window.period, self._states)

    def _fit_values(self, y: Array, period: int, states: Array | None = None) -> Fitted:
        form = self._form
        notes: tuple[str, ...] = ()
        if form.seasonal and period == 1:
            form, states = form._replace(seasonal=None), None
            notes = ("the period is 1, so the season is left out",)
        if form.is_multiplicative and y.min() <= 0:
            raise FitError(
                'a multiplicative model needs positive values, and the window has others; use "add"'
            )
        if states is None:
            needed = max(form.n_parameters(period), 2 * period if form.seasonal else 0)
            require_points(self, len(y), needed)
        problem, given = SmoothingProblem(y, period), self._given()
        given["gamma"] = given["gamma"] if form.seasonal else None
        estimates = [
            problem.estimate(form, given=given, states=states, alpha=alpha)
            for alpha in (0.3, 0.05, 0.8)
        ]
        best = max(estimates, key=lambda estimate: np.nan_to_num(estimate.loglik, nan=-np.inf))
        return replace(problem.fitted(best, self._name()), notes=notes)


@dataclass(frozen=True, repr=False)
class SES(_Smoother):
    """Simple exponential smoothing.

    `alpha` is the smoothing constant, from 0 to 1. `start` is the level before the window's first
    value, and so that value's forecast. Each is estimated unless given.

    >>> SES(alpha=0.5, start=2).fit([4.0, 5.0, 8.0]).forecast(2).yhat
    array([6., 6.])
    """

    alpha: float | None = None
    _: KW_ONLY
    start: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start is not None:
            require_number("start", self.start, -1e300, 1e300)

    @property
    def _states(self) -> Array | None:
        return None if self.start is None else np.array([self.start, 0.0, 0.0])

    @property
    def _form(self) -> Form:
        return Form()


@dataclass(frozen=True, repr=False)
class Holt(_Smoother):
    """Holt's linear trend, which flattens out if `damped`.

    `alpha` smooths the level and `beta` the trend, each from 0 to 1. `start` is (level, trend)
    before the window's first value, whose forecast is their sum. Each is estimated unless given.

    >>> Holt().fit([1.0, 3.0, 5.0, 7.0, 9.0]).forecast(2).yhat
    array([11., 13.])
    """

    alpha: float | None = None
    beta: float | None = None
    _: KW_ONLY
    damped: bool = False
    start: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start is not None:
            if not isinstance(self.start, tuple | list) or len(self.start) != 2:
                raise InputError(f"start must be (level, trend), not {self.start!r}")
            for value in self.start:
                require_number("each of start", value, -1e300, 1e300)
            object.__setattr__(self, "start", tuple(self.start))

    @property
    def _states(self) -> Array | None:
        return None if self.start is None else np.array([*self.start, 0.0])

    @property
    def _form(self) -> Form:
        return Form(trend=True, damped=bool(self.damped))


@dataclass(frozen=True, repr=False)
class HoltWinters(_Smoother):
    """Holt-Winters smoothing of a level, a trend and a season.

    `seasonal` is "add" or "mul", and the trend flattens out if `damped`. `alpha`, `beta` and
    `gamma` smooth the level, trend and season, each from 0 to 1. `start` is (level, trend, seasons)
    after the window's first cycle, as in R. Constants and states are estimated unless given.

    >>> from tsbench import datasets
    >>> fitted = HoltWinters("mul", alpha=0.3).fit(datasets.airline().y, period=12)
    >>> fitted.spec, fitted.params["alpha"]
    ('Holt-Winters(mul)', 0.3)
    """

    seasonal: str = "add"
    _: KW_ONLY
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    damped: bool = False
    start: tuple[float, float, Sequence[float]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("seasonal", self.seasonal, ("add", "mul"))
        if self.start is not None:
            if not isinstance(self.start, tuple | list) or len(self.start) != 3:
                raise InputError(f"start must be (level, trend, seasons), not {self.start!r}")
            level, trend = as_values(self.start[:2], "start").tolist()
            seasons = tuple(as_values(self.start[2], "start's seasons").tolist())
            object.__setattr__(self, "start", (level, trend, seasons))

    @property
    def _form(self) -> Form:
        return Form("add", True, bool(self.damped), "add" if self.seasonal == "add" else "winters")

    def _name(self) -> str:
        return f"Holt-Winters({self.seasonal})"

    def estimate(self, window: Window) -> Fitted:
        if self.start is None:
            return super().estimate(window)
        level, trend, seasons = self.start
        if len(seasons) != window.period:
            raise FitError(f"start has {len(seasons)} seasons, and the period is {window.period}")
        require_points(self, len(window.y), window.period + 2)
        states = np.array([level, trend, *seasons])
        return self._fit_values(window.y[window.period :], window.period, states)


@dataclass(frozen=True, repr=False)
class ETS(_Smoother):
    """One state space model of the ETS family, by maximum likelihood.

    `error` is "add" or "mul". `trend` and `seasonal` are each None, "add" or "mul". The trend
    flattens out if `damped`.

    >>> from tsbench import datasets
    >>> ETS("mul", "add", "mul", damped=True).fit(datasets.airline().y, period=12).spec
    'ETS(M,Ad,M)'
    """

    error: str = "add"
    trend: str | None = None
    seasonal: str | None = None
    _: KW_ONLY
    damped: bool = False

    def __post_init__(self) -> None:
        require_choice("error", self.error, ("add", "mul"))
        require_choice("trend", self.trend, (None, "add", "mul"))
        require_choice("seasonal", self.seasonal, (None, "add", "mul"))
        if self.damped and not self.trend:
            raise InputError('damped=True needs trend="add" or "mul"')

    @property
    def _form(self) -> Form:
        growth = self.trend == "mul"
        return Form(self.error, bool(self.trend), bool(self.damped), self.seasonal, growth)

    def _name(self) -> None:
        return None
