"""Estimating any member of the exponential smoothing family on one window."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tsbench.analysis.arima_estimation import corrected_aic, gaussian_loglik
from tsbench.analysis.seasonality import classical_season
from tsbench.core.arrays import Array
from tsbench.errors import FitError
from tsbench.kernels import smoothing
from tsbench.kernels.smoothing import ALPHA, BETA, GAMMA, LEVEL, PHI, SEASONS, TREND
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates

_MOST_ESTIMATED_SEASONS = 24  # a longer season starts from its classical decomposition
_CONSTANTS = np.array([0.3, 0.05, 0.05, 0.97])  # alpha, beta, gamma and phi to start from
_SLOTS = {"alpha": ALPHA, "beta": BETA, "gamma": GAMMA, "phi": PHI}
_KINDS = {
    None: smoothing.ADDITIVE,
    "add": smoothing.ADDITIVE,
    "mul": smoothing.MULTIPLICATIVE,
    "winters": smoothing.WINTERS,
}


class Form(NamedTuple):
    error: str = "add"
    trend: bool = False
    damped: bool = False
    seasonal: str | None = None  # "add", "mul", or "winters" for Holt-Winters' multiplicative
    growth: bool = False  # the trend is multiplicative

    def __str__(self) -> str:
        trend = ("M" if self.growth else "A" if self.trend else "N") + "d" * self.damped
        return f"ETS({self.error[0].upper()},{trend},{(self.seasonal or 'n')[0].upper()})"

    @property
    def is_multiplicative(self) -> bool:
        return self.error == "mul" or self.growth or self.seasonal in ("mul", "winters")

    @property
    def kinds(self) -> tuple[int, bool]:
        """The season's and the trend's, as the kernels take them."""
        return _KINDS[self.seasonal], self.growth

    def n_parameters(self, period: int) -> int:
        """Constants, free initial states and the variance."""
        return 3 + 2 * self.trend + self.damped + (period if self.seasonal else 0)


class SmoothingEstimate(NamedTuple):
    form: Form
    x: Array  # the kernel's parameter vector, on the problem's scale
    loglik: float
    aicc: float
    n_parameters: int


class SmoothingProblem:
    """A scaled window, with the starting values that its candidate models share."""

    def __init__(self, y: Array, period: int) -> None:
        self._period, self._original = period, y
        self._scale = float(np.abs(y).mean()) or 1.0
        self._y = y / self._scale
        self._season_parameters = {False: period, True: period}  # by whether it is a ratio
        self._guesses: dict[tuple[str | None, bool], Array] = {}

    def _first_guess(self, form: Form) -> Array:
        key = form.seasonal, form.growth
        if key not in self._guesses:
            self._guesses[key] = np.concatenate([_CONSTANTS, *self._initial_states(*key)])
        return self._guesses[key].copy()

    def _initial_states(self, seasonal: str | None, growth: bool) -> tuple[list[float], Array]:
        """Level and trend, from a line through the first adjusted values, and the seasons."""
        count = min(len(self._y), max(10, self._period))
        head, seasons = self._y[:count], np.zeros(1)
        if seasonal:
            seasons = classical_season(self._y, self._period, seasonal != "add")
            if self._period > _MOST_ESTIMATED_SEASONS:
                seasons = self._denoised(seasons, seasonal != "add")
            repeated = seasons[np.arange(count) % self._period]
            head = head - repeated if seasonal == "add" else head / repeated
        time = np.arange(count) - (count - 1) / 2
        slope = float(head @ time / (time @ time))
        if growth:
            middle = max(head.mean(), self._y.min())
            ratio = 1 + np.clip(count * slope / middle, -1, 3) / count
            return [middle / ratio ** ((count + 1) / 2), ratio], seasons
        return [float(head.mean()) - slope * (count + 1) / 2, slope], seasons

    def _denoised(self, seasons: Array, is_ratio: bool) -> Array:
        """Only the harmonics that BIC would keep: a long season is mostly noise otherwise."""
        n, period = len(self._y), self._period
        values = np.log(self._y) if is_ratio else self._y
        noise = np.diff(values[period:] - values[:-period]).var() / 4
        harmonics = np.fft.rfft(np.log(seasons) if is_ratio else seasons)
        is_real = np.abs(harmonics / period) ** 2 > math.log(n) * noise / (n - period)
        self._season_parameters[is_ratio] = min(2 * int(is_real[1:].sum()) + 1, period)
        smooth = np.fft.irfft(harmonics * is_real, period)
        return np.exp(smooth) if is_ratio else smooth

    def estimate(
        self,
        form: Form,
        *,
        given: Mapping[str, float | None] | None = None,
        states: Array | None = None,
        start: Array | None = None,
        alpha: float = 0.3,
        beta_penalty: float = 0.0,
        tolerance: float = 1e-5,
    ) -> SmoothingEstimate:
        """Climb from `start`, a similar model's vector. `given` and `states` stay fixed."""
        lower, upper = _bounds(form, self._period if form.seasonal else 1)
        n = len(self._y)
        if start is not None:
            x = start.copy()
        elif states is None:
            x = self._first_guess(form)
            x[ALPHA] = alpha
            if not form.trend:
                x[LEVEL] += x[TREND] / max(alpha, 0.2)
        else:
            x = np.concatenate([_CONSTANTS, states / self._units(form)[LEVEL:]])
            x[ALPHA] = alpha
        n_parameters = form.n_parameters(self._season_parameters[form.seasonal != "add"])
        if given or states is not None or len(x) - SEASONS > _MOST_ESTIMATED_SEASONS:
            lower, upper = lower.copy(), upper.copy()
        if len(x) - SEASONS > _MOST_ESTIMATED_SEASONS:
            lower[SEASONS:] = upper[SEASONS:] = x[SEASONS:]
        for name, value in given.items() if given else ():
            if value is not None:
                lower[_SLOTS[name]] = upper[_SLOTS[name]] = value
                n_parameters -= 1
        if states is not None:
            lower[LEVEL:] = upper[LEVEL:] = x[LEVEL:]
            n_parameters -= 1 + form.trend + len(states[2:]) - 1
        arguments = self._y, *form.kinds, form.error == "mul", beta_penalty
        least = smoothing.estimate(*arguments, x, lower, upper, tolerance)
        if not least < math.inf and form.is_multiplicative and states is None:
            # The first guess forecast a value below zero; one that follows the data will not.
            x[[ALPHA, BETA, LEVEL, TREND]] = 0.9, 0.0, self._y[0], float(form.growth)
            least = smoothing.estimate(*arguments, x, lower, upper, tolerance)
        # Exact fits tie, so that rounding noise chooses no model.
        loglik = gaussian_loglik(max(least, n * 1e-16), n) - n * math.log(self._scale)
        return SmoothingEstimate(
            form, x, loglik, corrected_aic(loglik, n_parameters, n), n_parameters
        )

    def _units(self, form: Form) -> Array:
        units = np.ones(SEASONS + (self._period if form.seasonal else 1))
        units[LEVEL : None if form.seasonal == "add" else SEASONS] = self._scale
        units[TREND] = 1.0 if form.growth else self._scale
        return units

    def fitted(self, estimate: SmoothingEstimate, spec: str | None = None) -> FittedSmoothing:
        """Under a `spec` of its own, a model reports Holt's beta and Winters' gamma, not ETS's."""
        form, y = estimate.form, self._original
        if not math.isfinite(estimate.loglik):
            raise FitError(
                f"{spec or form} forecasts values below zero here; use an additive model"
            )
        x = estimate.x * self._units(form)
        state, one_step = smoothing.take_in(y, *form.kinds, x)
        residuals = y / one_step - 1 if form.error == "mul" else y - one_step
        alpha, beta, gamma, phi, level, trend = x[:SEASONS].tolist()
        if spec is None:
            beta, gamma = alpha * beta, (1 - alpha) * gamma
        values = {
            "alpha": alpha,
            "beta": beta,
            "gamma": gamma,
            "phi": phi,
            "level": level,
            "trend": trend,
        }
        used = (True, form.trend, form.seasonal, form.damped, True, form.trend)
        spare = max(len(y) - estimate.n_parameters + 1, 1)
        return FittedSmoothing(
            spec=spec or str(form),
            params={
                name: value for (name, value), use in zip(values.items(), used, strict=True) if use
            },
            residuals=residuals,
            residuals_original=y - one_step if form.error == "mul" else None,
            **criteria(estimate.loglik, estimate.n_parameters, len(y)),
            _form=form,
            _state=state,
            _sigma2=float(residuals @ residuals) / spare,
        )


@functools.cache
def _bounds(form: Form, seasons: int) -> tuple[Array, Array]:
    lower, upper = np.full(SEASONS + seasons, -np.inf), np.full(SEASONS + seasons, np.inf)
    lower[:PHI], upper[:PHI] = 1e-4, 0.9999
    lower[PHI], upper[PHI] = (0.8, 0.98) if form.damped else (1.0, 1.0)
    unused = [] if form.trend else [BETA, TREND]
    unused += [-1] if form.seasonal else [GAMMA, SEASONS]  # the last season follows from the rest
    lower[unused] = upper[unused] = 0.0
    return lower, upper


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedSmoothing(Fitted):
    _form: Form
    _state: Array
    _sigma2: float

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        kinds, is_relative = self._form.kinds, self._form.error == "mul"
        yhat, variances = smoothing.forecast(
            self._state, *kinds, is_relative, self._sigma2, horizon
        )
        return symmetric_forecast(yhat, np.sqrt(variances), levels)

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _state=smoothing.take_in(y, *self._form.kinds, self._state)[0])
