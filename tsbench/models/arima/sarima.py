"""Seasonal ARIMA with regressors, of given orders."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tsbench.analysis.arima_estimation import ArimaProblem, Estimate, Orders, multiply_out
from tsbench.analysis.arrays import Array, difference, fill_gaps, is_flat
from tsbench.analysis.decision import Decision
from tsbench.analysis.differencing import (
    choose_differences,
    libraries_of_rule,
    needs_trend,
    require_differences,
)
from tsbench.analysis.process import ArimaProcess, process_of
from tsbench.analysis.residuals import mean_test
from tsbench.checks import require_choice, require_count
from tsbench.errors import InputError
from tsbench.kernels import SARIMA_KERNELS
from tsbench.models.arima.filter import ArimaFilter, require_small_state
from tsbench.models.regression.regressors import (
    Regression,
    Regressors,
    as_regressors,
    column_names,
    dropped_regressor,
    time_terms,
    window_columns,
)
from tsbench.protocol.fitted import Fitted, criteria
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.model import Model, Tags
from tsbench.protocol.window import Columns, Covariates, Window

MAX_ORDER = 50


@dataclass(frozen=True, repr=False)
class SARIMA(Model):
    """A regression with ARIMA (p, d, q)(P, D, Q) errors: (1 - phi B)(1 - B)^d y = (1 + theta B) e.

    d may name a rule ("kpss", "adf", "pp", "adf-sequence", "variance") and D may be "strength".
    With `constant=None` there is a mean when d + D = 0, and a drift when d + D = 1 and a t-test
    finds one. `method` is "ml" (exact likelihood), "css" or, for a pure AR, "yule-walker".
    `regressors` are column names and `Fourier` terms.

    The fitted model also has `sigma2` and `process`.

    >>> import numpy as np
    >>> from tsbench import datasets
    >>> y = np.log(datasets.airline().y)
    >>> fitted = SARIMA((0, 1, 1), seasonal=(0, 1, 1)).fit(y, period=12)
    >>> round(fitted.params["ma1"], 3), round(fitted.loglik, 2)
    (-0.402, 244.7)
    """

    order: tuple[int, int | str, int]
    seasonal: tuple[int, int | str, int] = (0, 0, 0)
    _: KW_ONLY
    constant: bool | None = None
    method: str = "ml"
    regressors: Regressors = ()

    def __post_init__(self) -> None:
        for name in ("order", "seasonal"):
            triple = getattr(self, name)
            if not isinstance(triple, tuple | list) or len(triple) != 3:
                raise InputError(
                    f"{name} must be three values such as (0, 1, 1), not {triple!r}; the period "
                    "belongs to the data"
                )
            object.__setattr__(self, name, tuple(triple))
            require_count(f"the AR part of {name}", triple[0], 0, MAX_ORDER)
            require_count(f"the MA part of {name}", triple[2], 0, MAX_ORDER)
        object.__setattr__(self, "regressors", as_regressors(self.regressors))
        require_differences(self.order[1], self.seasonal[1])
        require_choice("constant", self.constant, (None, True, False))
        require_choice("method", self.method, ("ml", "css", "yule-walker"))
        if self.method == "yule-walker" and any(self._orders[1:]):
            raise InputError('method="yule-walker" is for a pure, non-seasonal AR; use "ml"')
        if self.constant and sum(_fixed(d) for d in (self.order[1], self.seasonal[1])) > 1:
            raise InputError("constant=True needs d + D of at most 1; more removes any drift")

    @property
    def _orders(self) -> Orders:
        return Orders(self.order[0], self.order[2], self.seasonal[0], self.seasonal[2])

    @property
    def tags(self) -> Tags:
        return Tags(
            handles_gaps=True,
            seasonal=self.seasonal != (0, 0, 0) or column_names(self.regressors) != self.regressors,
            regressors=column_names(self.regressors),
            libraries=("scipy.special", *SARIMA_KERNELS, *libraries_of_rule(self.order[1])),
        )

    def estimate(self, window: Window) -> Fitted:
        period, orders, notes = window.period, self._orders, []
        if period == 1 and self.seasonal != (0, 0, 0):
            orders = Orders(orders.p, orders.q)
            notes.append("the period is 1, so the seasonal part is left out")
        has_gaps = bool(np.isnan(window.y).any())
        lags = orders.p + period * orders.seasonal_p, orders.q + period * orders.seasonal_q
        require_small_state(*lags, period * _fixed(self.seasonal[1]), has_gaps)
        differencing = Differencing.choose(window, self.regressors, self.order[1], self.seasonal[1])
        require_small_state(*lags, differencing.d + period * differencing.seasonal_d, has_gaps)
        constant = self.constant
        decisions: list[Decision] = []
        if constant is None:
            constant, decisions = _constant_by_test(differencing)
        if has_gaps and self.method != "ml":
            notes.append(f"gaps were filled for estimation by {self.method}")
        problem = differencing.problem(constant, skip_gaps=self.method == "ml")
        return differencing.fitted(problem.estimate(orders, self.method), decisions, notes)


def _fixed(d: int | str) -> int:
    return 0 if isinstance(d, str) else d


def _constant_by_test(differencing: Differencing) -> tuple[bool, list[Decision]]:
    if differencing.d + differencing.seasonal_d != 1:
        return differencing.d + differencing.seasonal_d == 0, []
    changes = difference(
        differencing.adjusted, differencing.d, differencing.seasonal_d, differencing.window.period
    )
    changes, size = changes[~np.isnan(changes)], np.nanmax(np.abs(differencing.adjusted))
    if len(changes) < 2 or is_flat(changes, size):
        found = len(changes) > 1 and not is_flat(np.array([0.0, changes[0]]), size)
        reason = f"{'a' if found else 'no'} drift: the differences do not vary"
        return found, [Decision("constant", "variation", reason)]
    statistic, p_value = (float(values[0]) for values in mean_test(changes[None] / size))
    found = p_value < 0.05
    verdict = "significant" if found else "not significant"
    reason = f"{'a' if found else 'no'} drift: the mean difference is {verdict} at 5%"
    return found, [Decision("constant", "t-test", reason, statistic, p_value)]


class Differencing(NamedTuple):
    """What is settled before the ARMA orders: the regressors and the differences."""

    window: Window
    terms: Regressors
    columns: Columns
    filled: Array  # the window, with its gaps filled
    adjusted: Array  # the window, less a least-squares fit of the regressors
    d: int
    seasonal_d: int
    has_trend: bool
    decisions: list[Decision]

    @classmethod
    def choose(
        cls, window: Window, terms: Regressors, d: int | str, seasonal_d: int | str
    ) -> Differencing:
        columns, dropped = window_columns(terms, window)
        adjusted, filled = window.y, fill_gaps(window.y, window.period)
        if columns:
            design = np.column_stack([(x - x.mean()) / (x.std() or 1.0) for x in columns.values()])
            adjusted = window.y - design @ np.linalg.lstsq(design, filled - filled.mean(), 1e-9)[0]
        d, seasonal_d, tests = choose_differences(
            adjusted, window.period, d, seasonal_d, None if columns else filled
        )
        return cls(
            window,
            terms,
            columns,
            filled,
            adjusted,
            d,
            seasonal_d,
            needs_trend(tests),
            dropped + tests,
        )

    def problem(self, constant: bool, *, skip_gaps: bool = True) -> ArimaProblem:
        differences = self.d + self.seasonal_d
        names = ["intercept"] if constant and differences == 0 else []
        if constant and (differences == 1 or (differences == 0 and self.has_trend)):
            names.append("drift")
        y = self.window.y
        columns = time_terms(names, 0, len(y)) | dict(self.columns)
        return ArimaProblem(
            y,
            self.d,
            self.seasonal_d,
            self.window.period,
            columns,
            skip_gaps=skip_gaps,
            filled=self.filled,
        )

    def fitted(
        self, estimate: Estimate, decisions: list[Decision], notes: list[str]
    ) -> FittedSARIMA:
        problem, orders, window = estimate.problem, estimate.orders, self.window
        ar, ma, seasonal_ar, seasonal_ma, _ = orders.split(estimate.coefficients)
        params = estimate.params()
        slopes = {name: params[name] for name in problem.names}
        regression = Regression.after(window, self.terms, self.columns, slopes)
        noise = window.y - regression.effect(0, len(window.y), self.columns)
        state, residuals = ArimaFilter.start(
            multiply_out(ar, seasonal_ar, window.period, -1.0),
            multiply_out(ma, seasonal_ma, window.period, 1.0),
            problem.delta,
        ).take_in(noise)
        residuals = residuals * 0.0 if problem.is_exact else residuals
        if estimate.method == "ml":
            present = residuals[~np.isnan(residuals)]
            sigma2 = float(present @ present) / len(present)
        else:
            given = orders.p + window.period * orders.seasonal_p if estimate.method == "css" else 0
            sigma2 = estimate.sum_of_squares / max(problem.n - given, 1) * problem.scale**2

        reason = "is a combination of the other terms, once differenced"
        dropped = [dropped_regressor(name, reason) for name in problem.dropped]
        decisions = [*self.decisions, *dropped, *decisions]
        notes = [*notes, *(item.conclusion for item in decisions if item.subject == "regressor")]
        if problem.is_exact:
            notes.append("the differences and the regression fit the window exactly")
        if regression.forecasters:
            notes.append(
                "the intervals omit the uncertainty in the forecasts of observed regressors: "
                + ", ".join(regression.forecasters)
            )
            decisions.append(Decision("intervals", "", notes[-1]))
        for name, d, polynomial in (
            ("d", self.d, ma),
            ("seasonal_d", self.seasonal_d, seasonal_ma),
        ):
            if d and 1 + polynomial.sum() < 0.02:
                reason = "an MA root is near 1, so one of these differences may be too many"
                decisions.append(Decision("over-differencing", name, reason, 1 + polynomial.sum()))
        return FittedSARIMA(
            spec=describe(estimate),
            params=params,
            residuals=residuals,
            **criteria(estimate.loglik, estimate.n_parameters, problem.n),
            d=self.d,
            seasonal_d=self.seasonal_d,
            decisions=tuple(decisions),
            notes=tuple(notes),
            sigma2=sigma2,
            arma_terms=sum(orders),
            _estimate=estimate,
            _regression=regression,
            _filter=state,
        )


def describe(estimate: Estimate) -> str:
    problem, (p, q, seasonal_p, seasonal_q) = estimate.problem, estimate.orders
    text = f"ARIMA({p},{problem.d},{q})"
    if seasonal_p or seasonal_q or problem.seasonal_d:
        text += f"({seasonal_p},{problem.seasonal_d},{seasonal_q})[{problem.period}]"
    own = [name for name in ("intercept", "drift") if name in problem.names]
    parts = {0: [], 1: ["mean" if own == ["intercept"] else "drift"], 2: ["trend"]}[len(own)]
    if count := len(problem.names) - len(own):
        parts.append(f"{count} regressor{'s' if count > 1 else ''}")
    return f"{text} with {' and '.join(parts)}" if parts else text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedSARIMA(Fitted):
    sigma2: float
    _estimate: Estimate
    _regression: Regression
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
