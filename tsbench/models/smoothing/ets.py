"""Exponential smoothing of a given form: SES, Holt, Holt-Winters and ETS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from tsbench.analysis.arrays import Array, as_values
from tsbench.checks import require_choice, require_number
from tsbench.errors import FitError, InputError
from tsbench.kernels import SMOOTHING_KERNELS
from tsbench.models.smoothing.estimation import Form, SmoothingProblem
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.model import Model, Tags, require_points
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

    def _name(self) -> str | None:
        return type(self).__name__

    @property
    def tags(self) -> Tags:
        return Tags(
            continues_lines=self._form.trend,
            seasonal=bool(self._form.seasonal),
            libraries=SMOOTHING_KERNELS,
        )

    def estimate(self, window: Window) -> Fitted:
        return self._fit_values(window.y, window.period)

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
    """Simple exponential smoothing. `alpha` is estimated unless given, as is the first level.

    >>> SES(alpha=1.0).fit([3.0, 5.0, 4.0]).forecast(2).yhat
    array([4., 4.])
    """

    alpha: float | None = None

    @property
    def _form(self) -> Form:
        return Form()


@dataclass(frozen=True, repr=False)
class Holt(_Smoother):
    """Holt's linear trend, optionally damped. Constants are estimated unless given.

    >>> Holt().fit([1.0, 3.0, 5.0, 7.0, 9.0]).forecast(2).yhat
    array([11., 13.])
    """

    alpha: float | None = None
    beta: float | None = None
    _: KW_ONLY
    damped: bool = False

    @property
    def _form(self) -> Form:
        return Form(trend=True, damped=bool(self.damped))


@dataclass(frozen=True, repr=False)
class HoltWinters(_Smoother):
    """Holt-Winters with an additive ("add") or multiplicative ("mul") season.

    Constants are estimated unless given. So are the initial states, unless `start` gives
    (level, trend, seasons) as they stand after the window's first cycle, as in R.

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

    `error` is "add" or "mul"; `trend` is None or "add"; `seasonal` is None, "add" or "mul".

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
        require_choice("trend", self.trend, (None, "add"))
        require_choice("seasonal", self.seasonal, (None, "add", "mul"))
        if self.damped and not self.trend:
            raise InputError('damped=True needs trend="add"')

    @property
    def _form(self) -> Form:
        return Form(self.error, bool(self.trend), bool(self.damped), self.seasonal)

    def _name(self) -> None:
        return None
