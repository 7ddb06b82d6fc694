"""A fitted SARIMA: its state, its notes and its forecasts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from tsbench.analysis.arima_estimation import (
    Estimate,
    polynomials,
)
from tsbench.analysis.process import ArimaProcess, process_of
from tsbench.analysis.regressors import dropped_regressor
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.models.arima.armax import (
    ArmaxEstimate,
    LaggedRegression,
    conditional_filter,
    long_run_terms,
)
from tsbench.models.arima.differencing import Differencing
from tsbench.models.arima.filter import ArimaFilter
from tsbench.models.regression.regressors import (
    TIME_TERMS,
    Regression,
)
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates

_TRENDS: dict[tuple[str, ...], str] = {
    ("intercept",): "mean",
    ("drift",): "drift",
    ("intercept", "drift"): "trend",
    ("time^2",): "quadratic trend",
}


def fitted_sarima(
    differencing: Differencing, estimate: Estimate, decisions: list[Decision], notes: list[str]
) -> FittedSARIMA:
    """A regression with ARIMA errors."""
    problem, orders, window = estimate.problem, estimate.orders, differencing.window
    params = estimate.params()
    regression, effect = _regression(differencing, {name: params[name] for name in problem.names})
    start = ArimaFilter.start(
        *polynomials(orders, estimate.coefficients, window.period), problem.delta
    )
    state, residuals = start.take_in(window.y - effect)
    residuals = residuals * 0.0 if problem.is_exact else residuals
    if estimate.method == "ml":
        present = residuals[~np.isnan(residuals)]
        sigma2 = float(present @ present) / len(present)
    else:
        given = orders.p + window.period * orders.seasonal_p if estimate.method == "css" else 0
        sigma2 = estimate.sum_of_squares / max(problem.n - given, 1) * problem.scale**2
    return FittedSARIMA(
        spec=describe(estimate),
        params=params,
        residuals=residuals,
        **criteria(estimate.loglik, estimate.n_parameters, problem.n),
        **_shared_fields(differencing, estimate, regression, decisions, notes),
        sigma2=sigma2,
        _regression=regression,
        _filter=state,
    )


def fitted_armax(
    differencing: Differencing, found: ArmaxEstimate, decisions: list[Decision], notes: list[str]
) -> FittedSARIMA:
    """An equation with both lagged y and the regressors."""
    estimate = found.estimate
    problem, orders = estimate.problem, estimate.orders
    slopes = dict(zip(problem.names, found.slopes.tolist(), strict=True))
    params = estimate.params() | slopes
    ar, ma = polynomials(orders, estimate.coefficients, problem.period)
    regression, immediate = _regression(differencing, slopes)
    effect, lagged = LaggedRegression(regression, ar, np.zeros(0)).carry(immediate)
    state, residuals = conditional_filter(ar, ma, problem.delta).take_in(found.y - effect)
    present = residuals[~np.isnan(residuals)]
    if np.isnan(differencing.window.y[: len(state.delta)]).any():
        notes = [*notes, f"gaps among the first {len(state.delta)} values, the lags, were filled"]
    return _FittedARMAX(
        spec=describe(estimate).replace("ARIMA", "ARIMAX"),
        params=params,
        residuals=residuals,
        **criteria(found.loglik, estimate.n_parameters, len(present)),
        **_shared_fields(differencing, estimate, regression, decisions, notes),
        sigma2=float(present @ present) / len(present),
        _regression=lagged,
        _filter=state,
        _std_errors=dict(zip(params, found.std_errors.tolist(), strict=True)),
    )


def _regression(differencing: Differencing, slopes: dict[str, float]) -> tuple[Regression, Array]:
    """The regression after the window, and its effect over the window."""
    window, columns = differencing.window, differencing.columns
    regression = Regression.after(window, differencing.terms, columns, slopes)
    return regression, regression.effect(0, len(window.y), columns)


def _shared_fields(
    differencing: Differencing,
    estimate: Estimate,
    regression: Regression,
    decisions: list[Decision],
    notes: list[str],
) -> dict[str, Any]:
    problem = estimate.problem
    reason = "is a combination of the other terms, once differenced"
    dropped = [dropped_regressor(name, reason) for name in problem.dropped]
    decisions = [*differencing.decisions, *dropped, *decisions]
    notes = [*notes, *(item.conclusion for item in decisions if item.subject == "regressor")]
    if problem.is_exact:
        notes.append("the differences and the regression fit the window exactly")
    if regression.forecasters:
        notes.append(
            "the intervals omit the uncertainty in the forecasts of observed regressors: "
            + ", ".join(regression.forecasters)
        )
        decisions.append(Decision("intervals", "", notes[-1]))
    _, ma, _, seasonal_ma, _ = estimate.orders.split(estimate.coefficients)
    for name, d, polynomial in (
        ("d", problem.d, ma),
        ("seasonal_d", problem.seasonal_d, seasonal_ma),
    ):
        if d and (at_one := 1 + sum(polynomial.tolist())) < 0.02:
            reason = "an MA root is near 1, so one of these differences may be too many"
            decisions.append(Decision("over-differencing", name, reason, at_one))
    return {
        "d": problem.d,
        "seasonal_d": problem.seasonal_d,
        "decisions": tuple(decisions),
        "notes": tuple(notes),
        "arma_terms": sum(estimate.orders),
        "_differencing": differencing,
        "_estimate": estimate,
    }


def describe(estimate: Estimate) -> str:
    problem, (p, q, seasonal_p, seasonal_q) = estimate.problem, estimate.orders
    text = f"ARIMA({p},{problem.d},{q})"
    if seasonal_p or seasonal_q or problem.seasonal_d:
        text += f"({seasonal_p},{problem.seasonal_d},{seasonal_q})[{problem.period}]"
    own = tuple(name for name in TIME_TERMS if name in problem.names)
    parts = [_TRENDS.get(own, "trend")] if own else []
    if count := len(problem.names) - len(own):
        parts.append(f"{count} regressor{'s' if count > 1 else ''}")
    return f"{text} with {' and '.join(parts)}" if parts else text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedSARIMA(Fitted):
    sigma2: float
    _differencing: Differencing
    _estimate: Estimate
    _regression: Regression | LaggedRegression
    _filter: ArimaFilter
    _std_errors: dict[str, float] = field(default_factory=dict)  # filled on first use

    @property
    def std_errors(self) -> Mapping[str, float]:
        if not self._std_errors:
            values = self._estimate.problem.std_errors(self._estimate).tolist()
            self._std_errors.update(zip(self.params, values, strict=True))
        return {name: value for name, value in self._std_errors.items() if math.isfinite(value)}

    @property
    def process(self) -> ArimaProcess:
        """The fitted process, without the effects of any regressors."""
        problem, orders = self._estimate.problem, self._estimate.orders
        return process_of(
            self.params, orders, problem.d, problem.seasonal_d, problem.period, self.sigma2
        )

    def _details(self) -> list[str]:
        lines = [f"sigma^2 {self.sigma2:.5g}"]
        names = ("AR", "MA", "seasonal AR", "seasonal MA")
        for name, roots in zip(names, self.process.roots.values(), strict=True):
            if len(roots):
                moduli = ", ".join(f"{modulus:.3f}" for modulus in np.abs(roots))
                lines.append(f"moduli of the {name} roots: {moduli}")
        return lines

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        means, variances = self._filter.forecast(horizon)
        yhat = means + self._regression.forecast(horizon, future)
        forecast = symmetric_forecast(yhat, np.sqrt(self.sigma2 * variances), levels)
        return replace(forecast, notes=self._regression.notes(future))

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        return self._update_with_errors(y, new)[0]

    def _update_with_errors(self, y: Array, new: Covariates) -> tuple[Self, Array]:
        effect, regression = self._regression.take_in(len(y), new)
        state, errors = self._filter.take_in(y - effect)
        errors = np.concatenate([np.full(len(y) - len(errors), np.nan), errors])
        return replace(self, _regression=regression, _filter=state), errors


class _FittedARMAX(FittedSARIMA):
    @property
    def process(self) -> ArimaProcess:
        estimate = self._estimate
        ar, _ = polynomials(estimate.orders, estimate.coefficients, estimate.problem.period)
        terms = long_run_terms(self.params, ar)
        return replace(
            super().process,
            intercept=0.0 if self.d or self.seasonal_d else terms["intercept"],
            drift=terms["drift"],
        )
