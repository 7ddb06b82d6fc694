"""What every fitted model provides.

A subclass implements `_forecast` and `_update`. Callers use `_take_in`, which handles gaps.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import corrected_aic
from tsbench.analysis.arrays import Array, as_values, require_count
from tsbench.analysis.decision import Decision
from tsbench.errors import FitError
from tsbench.models.intervals import Levels, as_levels
from tsbench.models.window import Columns, as_columns, cut
from tsbench.transforms.forecast import Forecast

MAX_HORIZON = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fitted:
    """A model estimated on one window.

    `residuals` end at the window's last point, without the start-up, with NaN at gaps. They, the
    likelihood and the criteria describe the window estimated on, also after an `update`. What a
    model does not have is NaN or None.

    >>> from tsbench.models import SES
    >>> fitted = SES(alpha=0.5).fit([3.0, 5.0, 4.0, 4.0, 4.0])
    >>> fitted.spec, fitted.params["alpha"]
    ('SES', 0.5)
    >>> fitted.update([8.0]).forecast(1).yhat.round(1)
    array([6.])
    """

    spec: str
    params: Mapping[str, float] = field(default_factory=dict)
    residuals: Array = field(default_factory=lambda: np.empty(0))
    loglik: float = math.nan
    aic: float = math.nan
    aicc: float = math.nan
    bic: float = math.nan
    d: int | None = None
    seasonal_d: int | None = None
    boxcox_lambda: float = math.nan
    decisions: tuple[Decision, ...] = ()
    notes: tuple[str, ...] = ()
    _arma_terms: int = 0  # the degrees of freedom that Ljung-Box loses
    _standardised: bool = False  # the residuals are divided by a changing standard deviation

    @property
    def std_errors(self) -> Mapping[str, float]:
        """The standard error of each parameter that has one."""
        return {}

    def forecast(
        self,
        horizon: int,
        levels: Iterable[float] = (80, 95),
        *,
        known: Mapping[str, ArrayLike] | None = None,
    ) -> Forecast:
        """The next `horizon` values. `known` gives the future of the known regressors."""
        require_count("horizon", horizon, 1, MAX_HORIZON)
        return checked(self._forecast(horizon, as_levels(levels), as_columns(horizon, known)))

    def update(
        self,
        y: ArrayLike,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """The same model, with its parameters frozen, after the next observations."""
        values = as_values(np.atleast_1d(y))
        return self._take_in(values, as_columns(len(values), known, observed))

    def summary(self) -> str:
        """The estimates and the reasons for every automatic choice, as text."""
        errors, width = self.std_errors, max(map(len, self.params), default=0)
        lines = [self.spec]
        if self.params:
            lines += [
                "",
                f"{'':{width}} {'estimate':>12}" + (f" {'std error':>12}" if errors else ""),
            ]
        for name, value in self.params.items():
            lines.append(
                f"{name:{width}} {value:12.5g}"
                + (f" {errors[name]:12.5g}" if name in errors else "")
            )
        criteria = {
            "log-likelihood": self.loglik,
            "AIC": self.aic,
            "AICc": self.aicc,
            "BIC": self.bic,
        }
        shown = [f"{name} {value:.2f}" for name, value in criteria.items() if math.isfinite(value)]
        details = [*([", ".join(shown)] if shown else []), *self._details()]
        details += [f"{item.test}: {item.conclusion}" for item in self.decisions]
        details += [f"note: {note}" for note in self.notes]
        return "\n".join([*lines, *(["", *details] if details else [])])

    def __repr__(self) -> str:
        return f"<fitted {self.spec}>"

    def _details(self) -> list[str]:
        return []

    def _forecast(self, horizon: int, levels: Levels, future: Columns) -> Forecast:
        raise NotImplementedError

    def _update(self, y: Array, columns: Columns) -> Self:
        """Two updates must give exactly what one of their joined values does."""
        raise NotImplementedError

    def _takes_gaps(self) -> bool:
        return False

    def _take_in(self, y: Array, columns: Columns) -> Self:
        """A gap is replaced by its forecast, so it never depends on what comes after it."""
        fitted, start = self, 0
        for gap in () if self._takes_gaps() else np.flatnonzero(np.isnan(y)).tolist():
            if gap > start:
                fitted = fitted._update(y[start:gap], cut(columns, start, gap))
            row = cut(columns, gap, gap + 1)
            fitted, start = fitted._update(fitted._forecast(1, (), row).yhat, row), gap + 1
        return fitted._update(y[start:], cut(columns, start, len(y))) if start < len(y) else fitted

    def _psi_weights(self, horizon: int, future: Columns) -> Array:
        """How the forecasts move with the next one-step error, found by trying one."""
        if horizon == 1:
            return np.ones(1)
        now, later = cut(future, 0, 1), cut(future, 1, horizon)
        one_step = self._forecast(1, (), now)
        spread = abs(one_step.yhat[0]) / 100 if one_step.sigma is None else one_step.sigma[0]
        error = spread if spread > 0 else 1.0
        calm, shocked = (
            self._take_in(one_step.yhat + shock, now)._forecast(horizon - 1, (), later).yhat
            for shock in (0.0, error)
        )
        return np.concatenate([[1.0], (shocked - calm) / error])


class Criteria(TypedDict):
    loglik: float
    aic: float
    aicc: float
    bic: float


def criteria(loglik: float, n_parameters: int, n: int) -> Criteria:
    return {
        "loglik": loglik,
        "aic": -2 * loglik + 2 * n_parameters,
        "aicc": corrected_aic(loglik, n_parameters, n),
        "bic": -2 * loglik + math.log(n) * n_parameters,
    }


def checked(forecast: Forecast) -> Forecast:
    if not np.isfinite(forecast.yhat).all():
        raise FitError("the forecast holds NaN or infinity")
    return forecast


_SHARED = [item.name for item in fields(Fitted)]


def shared_fields(fitted: Fitted) -> dict[str, Any]:
    """What a wrapper reports on behalf of the model inside it."""
    return {name: getattr(fitted, name) for name in _SHARED}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Wrapper(Fitted):
    """Changes the forecasts of the fitted model inside it."""

    _inner: Fitted

    @property
    def std_errors(self) -> Mapping[str, float]:
        return self._inner.std_errors

    def _details(self) -> list[str]:
        return self._inner._details()

    def _takes_gaps(self) -> bool:
        return True

    def _update(self, y: Array, columns: Columns) -> Self:
        return replace(self, _inner=self._inner._take_in(y, columns))
