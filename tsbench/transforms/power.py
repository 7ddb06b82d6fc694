"""Log and Box-Cox."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np

from tsbench.analysis.boxcox import (
    LAMBDA_RULES,
    boxcox,
    choose_lambda,
    choose_shift,
    choose_unit,
    inverse_boxcox,
    log_derivative,
)
from tsbench.checks import require_choice, require_number
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.transform import FittedTransform, Transform

BY_LIKELIHOOD = "likelihood"  # the rule that needs the model, so `Pipeline` applies it
_MOST_RATIO = 1e6  # of a bound to its forecast, where the inverse would reach infinity


@dataclass(frozen=True, repr=False, kw_only=True)
class Log(Transform):
    """Take the logarithm of the values plus `shift`, which must be positive.

    Forecasts come back as medians, or as means with `bias_adjust`.

    >>> from tsbench.models import Drift, Pipeline
    >>> Pipeline(Log(), Drift()).fit([1.0, 2.0, 4.0, 8.0]).forecast(2).yhat.round(6)
    array([16., 32.])
    """

    shift: float = 0.0
    bias_adjust: bool = False

    def __post_init__(self) -> None:
        require_number("shift", self.shift, -1e300, 1e300)

    def estimate(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        return _Power(
            spec="log", boxcox_lambda=0.0, shift=self.shift, bias_adjust=self.bias_adjust
        ).apply(y)


@dataclass(frozen=True, repr=False)
class BoxCox(Transform):
    """((y + shift)^lam - 1) / lam, the log at 0.

    `lam` is a number, or the rule that chooses it within `bounds` on each window: "guerrero",
    "ar-rmse", "range-mean" or "likelihood". The last fits the pipeline's model at about 20 lambdas,
    and takes the least `aicc_original`. Without a `shift`, a window that is not positive gets one.
    Forecasts come back as medians, or as means with `bias_adjust`.

    >>> from tsbench.models import Drift, Pipeline
    >>> Pipeline(BoxCox(0.5), Drift()).fit([1.0, 4.0, 9.0, 16.0]).forecast(2).yhat.round(6)
    array([25., 36.])
    """

    lam: float | str = "guerrero"
    _: KW_ONLY
    shift: float | None = None
    bounds: tuple[float, float] = (0.0, 1.0)
    bias_adjust: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.lam, str):
            require_choice("the rule for lam", self.lam, (*LAMBDA_RULES, BY_LIKELIHOOD))
        else:
            require_number("lam", self.lam, -5, 5)
        if self.shift is not None:
            require_number("shift", self.shift, -1e300, 1e300)
        if not isinstance(self.bounds, tuple | list) or len(self.bounds) != 2:
            raise InputError(f"bounds must be a pair such as (0, 1), not {self.bounds!r}")
        object.__setattr__(self, "bounds", tuple(self.bounds))
        require_number("the lower bound of lam", self.bounds[0], -5, 5)
        require_number("the upper bound of lam", self.bounds[1], self.bounds[0], 5)

    def estimate(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        if self.lam == BY_LIKELIHOOD:
            raise FitError(
                'BoxCox("likelihood") needs a Pipeline whose model is fitted on one series; use '
                "another rule"
            )
        decisions = []
        shift = choose_shift(y) if self.shift is None else self.shift
        if shift and self.shift is None:
            reason = f"shifted by {shift:.6g}, since the window's least value is {np.nanmin(y):.6g}"
            decisions.append(Decision("shift", "minimum", reason, shift))
        _require_positive(y, shift)
        if isinstance(self.lam, str):
            lam, reasons = choose_lambda(y + shift, period, self.lam, self.bounds)
            decisions += reasons
        else:
            lam = float(self.lam)
        if (unit := choose_unit(y + shift, lam)) != 1:
            reason = f"divided by the geometric mean, {unit:.6g}, to keep precision"
            decisions.append(Decision("shift", "precision", reason, unit))
        return _Power(
            spec=f"Box-Cox({lam:.2g})",
            decisions=tuple(decisions),
            boxcox_lambda=lam,
            shift=shift,
            unit=unit,
            chooses_shift=self.shift is None,
            bias_adjust=self.bias_adjust,
        ).apply(y)


def _require_positive(y: Array, shift: float) -> None:
    if (y + shift <= 0).any():
        raise FitError(
            "the transform needs positive values, and the window has some that are not; use "
            "BoxCox(), which chooses a shift whenever it is fitted, or give a larger shift="
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class _Power(FittedTransform):
    shift: float
    bias_adjust: bool
    unit: float = 1.0
    chooses_shift: bool = False
    notes: tuple[str, ...] = ()

    def apply(self, new: Array) -> tuple[Array, Self]:
        if self.chooses_shift and (outside := new + self.shift <= 0).any():
            note = "a value too low for the frozen shift was taken as a gap"
            return replace(self, notes=(note,)).apply(np.where(outside, np.nan, new))
        _require_positive(new, self.shift)
        return boxcox((new + self.shift) / self.unit, self.boxcox_lambda), self

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        lam = self.boxcox_lambda
        # The inverse has a pole for a negative lambda, and that of the log can overflow.
        ceiling = _MOST_RATIO * inverse_boxcox(forecast.yhat, lam) if lam <= 0 else np.inf

        def inverse(z: Array) -> Array:
            return np.minimum(inverse_boxcox(z, lam), ceiling) * self.unit - self.shift

        result = forecast.map(inverse)
        result = replace(result, notes=(*result.notes, *self.notes))
        paths = (forecast.yhat, *forecast.lower.values(), *forecast.upper.values())
        if lam and any((lam * path < -1).any() for path in paths):
            note = "a bound or forecast left the inverse Box-Cox's domain, and is set to its edge"
            result = replace(result, notes=(*result.notes, note))
        if not self.bias_adjust:
            return result
        if forecast.sigma is None:
            raise FitError("bias_adjust needs a model with a forecast variance, and this has none")
        variance = forecast.sigma**2
        if lam == 0:
            factor = np.exp(variance / 2)
        else:  # to second order, which cannot hold within a standard deviation of the edge
            room = np.maximum((lam * forecast.yhat + 1) ** 2, lam**2 * variance + 1e-300)
            factor = 1 + variance * (1 - lam) / (2 * room)
        return replace(result, yhat=(result.yhat + self.shift) * factor - self.shift)

    def invert_residuals(self, residuals: Array, y: Array, transformed: Array) -> Array:
        actual, expected = inverse_boxcox(
            np.array([transformed, transformed - residuals]), self.boxcox_lambda
        )
        return np.where(np.isinf(expected), np.nan, actual - expected) * self.unit

    def log_jacobian(self, y: Array) -> Array:
        return log_derivative(y + self.shift, self.boxcox_lambda, self.unit)
