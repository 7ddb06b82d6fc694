"""The base class of fitted models."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import corrected_aic
from tsbench.checks import MAX_STEPS, require_count
from tsbench.core.arrays import Array, as_values
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import (
    Levels,
    as_levels,
    as_quantiles,
    levels_for,
    quantile_of,
    uncrossed,
)
from tsbench.protocol.paths import GRID, moving_average, with_quantiles
from tsbench.protocol.totals import (
    coherence_of,
    levels_for_totals,
    psi_weights_of,
    running_total,
    spreads_of,
)
from tsbench.protocol.window import Covariates, as_covariates

_MOST_SIMULATED = 100_000_000  # values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fitted:
    """A model estimated on one window. A subclass implements `predict` and `advance`.

    `spec` describes the model as fitted, and `params` maps its parameters' names to their values.
    `residuals` end at the window's last point, without the start-up, with NaN at gaps; they are
    `standardised` if divided by a changing standard deviation, and Ljung-Box loses `arma_terms`
    degrees of freedom on them. Where they are relative or transformed, `residuals_original` holds
    the one-step errors in the data's units. `loglik`, `aic`, `aicc` and `bic` are of `nobs` values
    on the scale that the model saw; `aicc_original` is in the data's units, and so compares across
    transforms. These all describe the window estimated on, also after an `update`.
    `d`, `seasonal_d` and `boxcox_lambda` are its differences and its lambda.
    `decisions` holds the tests behind each automatic choice, and `notes` what a reader should know.
    What a model does not have is NaN or None.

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
    residuals_original: Array | None = None
    nobs: int | None = None
    loglik: float = math.nan
    aic: float = math.nan
    aicc: float = math.nan
    bic: float = math.nan
    aicc_original: float = math.nan
    d: int | None = None
    seasonal_d: int | None = None
    boxcox_lambda: float = math.nan
    decisions: tuple[Decision, ...] = ()
    notes: tuple[str, ...] = ()
    arma_terms: int = 0
    standardised: bool = False

    @property
    def handles_gaps(self) -> bool:
        """Whether `advance` accepts NaN. A subclass may assign True instead."""
        return False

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
        dates: ArrayLike | None = None,
        quantiles: Iterable[float] = (),
    ) -> Forecast:
        """Forecast the next `horizon` values.

        `levels` are the intervals' percentages, and `quantiles` probabilities such as 0.9. `known`
        maps each known regressor to its future values, and `dates` are the times to forecast, for
        the models that use them.
        """
        require_count("horizon", horizon, 1, MAX_STEPS)
        wanted, probabilities = as_levels(levels), as_quantiles(quantiles)
        future = as_covariates(horizon, dates, known)
        whole = uncrossed(checked(self.predict(horizon, levels_for(wanted, probabilities), future)))
        paths = {each: quantile_of(whole, each) for each in probabilities}
        return replace(
            whole,
            lower={level: whole.lower[level] for level in wanted if level in whole.lower},
            upper={level: whole.upper[level] for level in wanted if level in whole.upper},
            quantiles={each: path for each, path in paths.items() if path is not None},
        )

    def simulate(
        self,
        horizon: int,
        paths: int = 1000,
        seed: int = 0,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        dates: ArrayLike | None = None,
    ) -> Array:
        """Simulate the next `horizon` values, as an array of `paths` by steps.

        Each step has the forecast's own quantiles, and the steps go together as the psi weights
        say. GARCH runs its recursion instead. `known` and `dates` are as in `Fitted.forecast`.
        The same `seed` gives the same paths.
        """
        require_count("horizon", horizon, 1, MAX_STEPS)
        require_count("paths", paths, 1, _MOST_SIMULATED // horizon)
        require_count("seed", seed, 0)
        future = as_covariates(horizon, dates, known)
        return self._simulate(horizon, paths, np.random.default_rng(seed), future)

    def _simulate(
        self, horizon: int, paths: int, rng: np.random.Generator, future: Covariates
    ) -> Array:
        steps = uncrossed(checked(self.predict(horizon, levels_for((), GRID), future)))
        quantiles = [quantile_of(steps, each) for each in GRID]
        if any(each is None or np.isnan(each).any() for each in quantiles):
            raise FitError("the model gives no distribution to simulate; wrap it in Calibrated")
        psi_weights = self._carry_over(steps, future)
        scores = moving_average(rng.standard_normal((paths, horizon)), psi_weights)
        return with_quantiles(scores, np.array(quantiles).T, rng)

    def _totals(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        """Forecast the running totals of the next values."""
        steps = checked(self.predict(horizon, levels_for_totals(levels), future))
        spreads, coherence = spreads_of(steps), np.ones(horizon)
        if not np.isnan(spreads).all():
            coherence = coherence_of(self._carry_over(steps, future), spreads)
        return running_total(steps, coherence, levels)

    def _carry_over(self, steps: Forecast, future: Covariates) -> Array:
        """Return the psi weights, or if the model cannot be tried, those that its widths imply."""
        with contextlib.suppress(Exception):  # it may refuse values that never happened
            weights = self.psi_weights(len(steps.yhat), future)
            # Trying an error shows nothing of a model that only looks its state up.
            if np.isfinite(weights).all() and weights[1:].any():
                return weights
        return psi_weights_of(spreads_of(steps))

    def update(
        self,
        y: ArrayLike,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
        dates: ArrayLike | None = None,
    ) -> Self:
        """Return the model after the next observations `y`, with its parameters frozen.

        `known`, `observed` and `dates` are those of the new observations, as in `Model.fit`.
        """
        values = as_values(np.atleast_1d(y))
        return self.take_in(values, as_covariates(len(values), dates, known, observed))

    def summary(self) -> str:
        """Return the estimates and the reasons for every automatic choice, as text."""
        lines = [self.spec]
        if self.params:
            lines += ["", *coefficient_table(self.params, self.std_errors)]
        criteria = {
            "log-likelihood": self.loglik,
            "AIC": self.aic,
            "AICc": self.aicc,
            "BIC": self.bic,
        }
        if self.aicc_original != self.aicc:
            criteria["AICc in the data's units"] = self.aicc_original
        shown = [f"{name} {value:.2f}" for name, value in criteria.items() if math.isfinite(value)]
        details = [", ".join(shown)] if shown else []
        details += self._details()
        details += [f"{item.test}: {item.conclusion}" for item in self.decisions]
        details += [f"note: {note}" for note in self.notes]
        if details:
            lines += ["", *details]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<fitted {self.spec}>"

    def _details(self) -> list[str]:
        return []

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        """Forecast `horizon` steps, with bounds at the `levels` if the model has intervals.

        A level is a percentage. Level 0 asks for the median, as both bounds. `future` holds the
        known regressors and the dates of those steps.
        """
        raise NotImplementedError

    def advance(self, y: Array, new: Covariates) -> Self:
        """Return a copy that has taken in the next values `y`, whose covariates are `new`.

        The parameters stay frozen. Two calls must give exactly what one on their joined values
        does, since results must not depend on batching.
        """
        raise NotImplementedError

    def take_in(self, y: Array, new: Covariates) -> Self:
        """Call `advance` on values `y` that may have gaps, with their covariates `new`.

        Unless the model handles gaps, each is replaced by its forecast. A model that holds others
        updates them through this.
        """
        fitted, start = self, 0
        for gap in () if self.handles_gaps else np.flatnonzero(np.isnan(y)).tolist():
            if gap > start:
                fitted = fitted.advance(y[start:gap], new.rows(start, gap))
            row = new.rows(gap, gap + 1)
            fitted, start = fitted.advance(fitted.predict(1, (), row).yhat, row), gap + 1
        return fitted.advance(y[start:], new.rows(start, len(y))) if start < len(y) else fitted

    def psi_weights(self, horizon: int, future: Covariates) -> Array:
        """Return how far each of `horizon` forecasts moves per unit of the next one-step error.

        `future` is as in `predict`. The default finds them by trying an error.
        """
        if horizon == 1:
            return np.ones(1)
        now, later = future.rows(0, 1), future.rows(1, horizon)
        one_step = self.predict(1, (), now)
        spread = abs(one_step.yhat[0]) / 100 if one_step.sigma is None else one_step.sigma[0]
        error = spread if spread > 0 else 1.0
        calm, shocked = (
            self.take_in(one_step.yhat + shock, now).predict(horizon - 1, (), later).yhat
            for shock in (0.0, error)
        )
        return np.concatenate([[1.0], (shocked - calm) / error])


def coefficient_table(params: Mapping[str, float], errors: Mapping[str, float]) -> list[str]:
    """Return the lines of a summary's table of estimates and their standard errors."""
    width = max(map(len, params))
    lines = [f"{'':{width}} {'estimate':>12}" + (f" {'std error':>12}" if errors else "")]
    for name, value in params.items():
        error = f" {errors[name]:12.5g}" if name in errors else ""
        lines.append(f"{name:{width}} {value:12.5g}{error}")
    return lines


class Criteria(TypedDict):
    nobs: int
    loglik: float
    aic: float
    aicc: float
    bic: float
    aicc_original: float


def criteria(loglik: float, n_parameters: int, n: int) -> Criteria:
    """Return the information criteria of a fit to `n` values, as fields of `Fitted`."""
    aicc = corrected_aic(loglik, n_parameters, n)
    return {
        "nobs": n,
        "loglik": loglik,
        "aic": -2 * loglik + 2 * n_parameters,
        "aicc": aicc,
        "aicc_original": aicc,
        "bic": -2 * loglik + math.log(n) * n_parameters,
    }


def residuals_in_units(fitted: Fitted) -> Array:
    """Return the one-step errors in the data's units, which are empty if the model has none."""
    if fitted.residuals_original is not None:
        return fitted.residuals_original
    return np.empty(0) if fitted.standardised else fitted.residuals


def moved_residuals(fitted: Fitted, move: Callable[[Array], Array]) -> dict[str, Any]:
    """Return both kinds of residuals, as fields, after `move` has put them on a wrapper's rows."""
    kinds = {"residuals": fitted.residuals, "residuals_original": fitted.residuals_original}
    return {name: move(each) for name, each in kinds.items() if each is not None and len(each)}


def checked(forecast: Forecast) -> Forecast:
    """Return the forecast, or raise `FitError` if a point forecast is not finite."""
    if np.count_nonzero(np.isfinite(forecast.yhat)) < np.size(forecast.yhat):
        raise FitError("the forecast holds NaN or infinity")
    return forecast


_SHARED = [item.name for item in fields(Fitted)]


def shared_fields(fitted: Fitted) -> dict[str, Any]:
    """Return the fields of `Fitted`, for a wrapper to report on behalf of the model inside it."""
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

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _inner=self._inner.take_in(y, new))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Transparent(Wrapper):
    """A wrapper that the data calls for, not the user. It shows the model's own attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._inner, name)
