"""Seasonal ARIMA with regressors, of given orders."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from tsbench.analysis.arima_estimation import Orders
from tsbench.analysis.differencing import (
    libraries_of_rule,
    require_differences,
)
from tsbench.analysis.residuals import mean_test
from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import difference, is_flat
from tsbench.core.decision import Decision
from tsbench.errors import InputError
from tsbench.kernels import SARIMA_KERNELS
from tsbench.models.arima.armax import ArmaxProblem
from tsbench.models.arima.differencing import Differencing
from tsbench.models.arima.filter import require_small_state
from tsbench.models.arima.fitted import fitted_armax, fitted_sarima
from tsbench.models.base import Model, Tags
from tsbench.models.regression.regressors import (
    Regressors,
    as_regressors,
    column_names,
)
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window

MAX_ORDER = 50


@dataclass(frozen=True, repr=False)
class SARIMA(Model):
    """A regression with ARIMA (p, d, q)(P, D, Q) errors: (1 - phi B)(1 - B)^d y = (1 + theta B) e.

    `order` is (p, d, q) and `seasonal` is (P, D, Q). d may name a rule ("kpss", "adf", "pp",
    "adf-sequence", "variance") and D may be "strength". With `constant=None` there is a mean when d
    + D = 0, and a drift when d + D = 1 and a t-test finds one. `constant=True` with given
    differences d + D = 2 is a quadratic trend. `method` is "ml" (exact likelihood), "css" or "uls"
    (conditional or unconditional least squares) or, for a pure AR, "yule-walker". `regressors` are
    column names and `Fourier` terms. With `regression="errors"` the ARIMA is that of y less their
    effect. With "armax" they share one equation with lagged y, as in y[t] = c + phi y[t-1] + beta
    x[t] + e[t], so their effect carries over to later times.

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
    regression: str = "errors"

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
        require_choice("method", self.method, ("ml", "css", "uls", "yule-walker"))
        require_choice("regression", self.regression, ("errors", "armax"))
        if self.regression == "armax" and self.method != "ml":
            raise InputError(f'regression="armax" is estimated by method="ml", not {self.method!r}')
        if self.method == "yule-walker" and any(self._orders[1:]):
            raise InputError('method="yule-walker" is for a pure, non-seasonal AR; use "ml"')
        if self.constant and self._given_differences > (1 if self.regression == "armax" else 2):
            raise InputError('constant=True needs d + D of at most 2, or 1 with regression="armax"')

    @property
    def _given_differences(self) -> int:
        return _fixed(self.order[1]) + _fixed(self.seasonal[1])

    @property
    def _orders(self) -> Orders:
        return Orders(self.order[0], self.order[2], self.seasonal[0], self.seasonal[2])

    @property
    def tags(self) -> Tags:
        needs_solvers = self.regression == "armax" or self.method == "uls"
        solvers = ("scipy.optimize", "scipy.signal") if needs_solvers else ()
        return Tags(
            handles_gaps=True,
            seasonal=self.seasonal != (0, 0, 0) or column_names(self.regressors) != self.regressors,
            regressors=column_names(self.regressors),
            libraries=(
                "scipy.special",
                *solvers,
                *SARIMA_KERNELS,
                *libraries_of_rule(self.order[1]),
            ),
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
        problem = differencing.problem(
            constant,
            skip_gaps=self.method == "ml",
            quadratic=bool(self.constant) and self._given_differences == 2,
        )
        if self.regression == "armax" and not problem.is_exact:
            design = differencing.design(problem.names)
            found = ArmaxProblem(problem, orders, window.y, differencing.filled, design).estimate()
            return fitted_armax(differencing, found, decisions, notes)
        return fitted_sarima(differencing, problem.estimate(orders, self.method), decisions, notes)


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
