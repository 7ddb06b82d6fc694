"""What every model provides, and the care that all of them share.

A model implements `_fit`, and its fitted class `_forecast` and `_update`. Callers inside tsbench
use `_estimate` and `_take_in`, which add the handling of gaps and of constant windows.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import corrected_aic
from tsbench.analysis.arrays import Array, as_values, fill_gaps, is_flat, is_line, require_count
from tsbench.analysis.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.models.intervals import Levels, as_levels, symmetric_forecast
from tsbench.transforms.base import Specification
from tsbench.transforms.forecast import Forecast

MAX_HORIZON = 1_000_000
MAX_PERIOD = 1_000_000

Columns = Mapping[str, Array]


class Window(NamedTuple):
    """All that a fit may see."""

    y: Array
    period: int
    columns: Columns = MappingProxyType({})  # regressors, aligned with y
    known: frozenset[str] = frozenset()  # those of them whose future will be given
    seed: int = 0
    slides: bool = False  # the window drops old points as it takes in new ones
    has_zero: bool = True  # false after a transform that makes ratios meaningless


class Model(Specification):
    """The base class of tsbench's models. A model of your own needs no base class.

    >>> from tsbench.models import Naive
    >>> isinstance(Naive(), Model)
    True
    """

    _min_points: ClassVar[int] = 2
    _skips_gaps: ClassVar[bool] = False  # otherwise they are filled from the window
    _shortcuts_constants: ClassVar[bool] = True
    _is_foreign: ClassVar[bool] = False  # runs code that may crash or hang

    def fit(
        self,
        y: ArrayLike,
        period: int = 1,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
    ) -> Fitted:
        """Estimate the model on `y`, where NaN is a gap. Regressors map names to columns."""
        require_count("period", period, 1, MAX_PERIOD)
        values = as_values(y)
        columns = _as_columns(len(values), known, observed)
        names = frozenset(() if known is None else known)
        return self._estimate(Window(values, period, columns, names))

    def _estimate(self, window: Window) -> Fitted:
        missing = np.isnan(window.y)
        gaps = np.count_nonzero(missing)
        self._require_points(len(missing) - gaps, self._min_points)
        y = fill_gaps(window.y, window.period) if gaps else window.y
        if self._shortcuts_constants:
            present = y[~missing] if gaps else y
            if is_flat(present):
                return _exact_fit(y, 0.0)
            if self._continues_lines() and is_line(line := fill_gaps(window.y) if gaps else y):
                return _exact_fit(line, (line[-1] - line[0]) / (len(line) - 1))
        if self._skips_gaps or not gaps:
            return self._fit(window)
        fitted = self._fit(window._replace(y=y))
        at_gaps = missing[len(missing) - len(fitted.residuals) :]
        return replace(
            fitted,
            residuals=np.where(at_gaps, np.nan, fitted.residuals),
            notes=(*fitted.notes, "gaps in the window were filled from the rest of it"),
        )

    def _require_points(self, count: int, needed: int) -> None:
        if count < needed:
            name = type(self).__name__
            raise FitError(f"{name} needs at least {needed} points, and the window has {count}")

    def _fit(self, window: Window) -> Fitted:
        raise NotImplementedError

    def _continues_lines(self) -> bool:
        return False

    def _members(self) -> Iterable[Model]:
        return ()

    def _columns_needed(self) -> Iterable[str]:
        return ()

    def _reads_all_columns(self) -> bool:
        return False

    def _libraries(self) -> Iterable[str]:
        """Modules to import before a fit's clock starts. Their versions enter its content key."""
        return ()

    def _walk(self) -> Iterator[Model]:
        yield self
        for member in self._members():
            yield from member._walk()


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
        return checked(self._forecast(horizon, as_levels(levels), _as_columns(horizon, known)))

    def update(
        self,
        y: ArrayLike,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
    ) -> Self:
        """The same model, with its parameters frozen, after the next observations."""
        values = as_values(np.atleast_1d(y))
        return self._take_in(values, _as_columns(len(values), known, observed))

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


def gaussian_loglik(sum_of_squares: float, n: int) -> float:
    """With the variance concentrated out; NaN for an exact fit."""
    if not sum_of_squares > 0:
        return math.nan
    return -n / 2 * (math.log(2 * math.pi * sum_of_squares / n) + 1)


def cut(columns: Columns, start: int, stop: int) -> Columns:
    return {name: values[start:stop] for name, values in columns.items()}


def checked(forecast: Forecast) -> Forecast:
    if not np.isfinite(forecast.yhat).all():
        raise FitError("the forecast holds NaN or infinity")
    return forecast


def _as_columns(length: int, *mappings: Mapping[str, ArrayLike] | None) -> Columns:
    columns = {}
    for mapping in mappings:
        for name, values in () if mapping is None else mapping.items():
            columns[name] = as_values(np.atleast_1d(values), f"the regressor {name!r}")
            if len(columns[name]) != length:
                raise InputError(
                    f"the regressor {name!r} has {len(columns[name])} values, not {length}"
                )
    return columns


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _ExactFit(Fitted):
    _last: float
    _slope: float

    def _forecast(self, horizon: int, levels: Levels, future: Columns) -> Forecast:
        yhat = self._last + self._slope * np.arange(1, horizon + 1)
        return symmetric_forecast(yhat, np.zeros(horizon), levels)

    def _update(self, y: Array, columns: Columns) -> Self:
        return replace(self, _last=float(y[-1]))


def _exact_fit(y: Array, slope: float) -> Fitted:
    """There is no noise to estimate a model from, and rounding must not stand in for it."""
    shape = "a straight line" if slope else "constant"
    note = f"the window is {shape}, so the forecast continues it"
    return _ExactFit(
        spec="line" if slope else "constant",
        residuals=np.zeros(len(y) - 1),
        decisions=(Decision("model", "variation", note),),
        notes=(note,),
        _last=float(y[-1]),
        _slope=slope,
    )
