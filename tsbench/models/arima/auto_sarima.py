"""SARIMA with its differences and orders chosen on each window."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tsbench.analysis.arima_estimation import Orders
from tsbench.analysis.differencing import libraries_of_rule, require_differences
from tsbench.analysis.order_search import SPARE_POINTS, OrderSearch
from tsbench.analysis.seasonality import FOURIER_TERMS, LONGEST_SEASONAL_LAG
from tsbench.checks import require_choice, require_count
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.kernels import SARIMA_KERNELS
from tsbench.models.arima.differencing import Differencing
from tsbench.models.arima.filter import MAX_STATE, require_small_state
from tsbench.models.arima.fitted import describe, fitted_sarima
from tsbench.models.arima.sarima import MAX_ORDER
from tsbench.models.base import Model, Tags, fit_rows
from tsbench.models.regression.regressors import Fourier, Regressors, as_regressors, column_names
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window


@dataclass(frozen=True, repr=False, kw_only=True)
class AutoSARIMA(Model):
    """Choose D by seasonal strength, d by a unit-root rule, and the orders and constant by AICc.

    `d` and `seasonal_d` are each a number or a rule, and `regressors` column names and `Fourier`
    terms, as in `SARIMA`. `max_p`, `max_q`, `max_seasonal_p` and `max_seasonal_q` limit the orders
    p, q, P and Q. `search` is "stepwise" (Hyndman and Khandakar 2008) or "exhaustive", which tries
    all orders within the limits that sum to at most `max_order`. A period above 180 is modelled by
    Fourier terms. A D or d of its own choice is lowered if the window has too few values for it,
    with a decision that says so. `max_history` limits the window to its latest points, since the
    search on a long seasonal series takes seconds.

    >>> import numpy as np
    >>> from tsbench import datasets
    >>> AutoSARIMA().fit(np.log(datasets.airline().y), period=12).spec
    'ARIMA(0,1,1)(0,1,1)[12]'
    """

    d: int | str = "kpss"
    seasonal_d: int | str = "strength"
    max_p: int = 5
    max_q: int = 5
    max_seasonal_p: int = 2
    max_seasonal_q: int = 2
    max_order: int = 5
    search: str = "stepwise"
    regressors: Regressors = ()
    max_history: int | None = None

    def __post_init__(self) -> None:
        require_differences(self.d, self.seasonal_d)
        for name in ("max_p", "max_q", "max_seasonal_p", "max_seasonal_q", "max_order"):
            require_count(name, getattr(self, name), 0, MAX_ORDER)
        require_choice("search", self.search, ("stepwise", "exhaustive"))
        object.__setattr__(self, "regressors", as_regressors(self.regressors))
        if self.max_history is not None:
            require_count("max_history", self.max_history, self.tags.min_points)

    @property
    def tags(self) -> Tags:
        return Tags(
            min_points=4,
            handles_gaps=True,
            seasonal=True,
            regressors=column_names(self.regressors),
            libraries=(*SARIMA_KERNELS, *libraries_of_rule(self.d)),
        )

    def estimate(self, window: Window) -> Fitted:
        if self.max_history is not None:
            present = np.flatnonzero(~np.isnan(window.y))
            first = int(present[present > present[-1] - self.max_history][0])
            if first > present[0]:
                return fit_rows(self, window.rows(first, len(window.y)))
        terms = self.regressors
        decisions: list[Decision] = []
        if window.period > LONGEST_SEASONAL_LAG and self.seasonal_d in (0, "strength"):
            terms, decisions = _with_fourier_terms(terms, window)
            window = replace(window, period=1)
        differencing = self._differencing(window, terms)
        differences = differencing.d + differencing.seasonal_d
        constants = (
            (True,) if differencing.has_trend else (True, False) if differences < 2 else (False,)
        )
        problems = [differencing.problem(constant) for constant in constants]
        require_small_state(0, 0, len(problems[0].delta), problems[0].has_gaps)

        n, period = len(window.y), window.period
        room = MAX_STATE - len(problems[0].delta) - 1 - max(self.max_p, self.max_q)
        cycles = max(0, min(n // 3, room) // period) if period > 1 else 0
        below_period = period - 1 if cycles and self.max_seasonal_p + self.max_seasonal_q else n
        limits = Orders(
            min(self.max_p, n // 3, below_period),
            min(self.max_q, n // 3, below_period),
            min(self.max_seasonal_p, cycles),
            min(self.max_seasonal_q, cycles),
        )
        search = OrderSearch(problems, limits, self.max_order)
        best = search.stepwise() if self.search == "stepwise" else search.exhaustive()
        if best is None:
            count = np.count_nonzero(~np.isnan(window.y))
            reason = _shortage(differencing)
            raise FitError(
                f"no SARIMA can be estimated from the window's {count} points"
                + (f": {reason}" if reason else "")
            )
        reason = f"{describe(best)} has the least AICc of the {len(search.tried)} models tried"
        if best.problem.is_exact:
            reason = f"{describe(best)} fits exactly"
        return fitted_sarima(
            differencing, best, [*decisions, Decision("orders", "aicc", reason, best.aicc)], []
        )

    def _differencing(self, window: Window, terms: Regressors) -> Differencing:
        """What the rules choose, less any difference that the window cannot afford."""
        chosen = Differencing.choose(window, terms, self.d, self.seasonal_d)
        if isinstance(self.seasonal_d, str) and chosen.seasonal_d and (reason := _shortage(chosen)):
            before = [each for each in chosen.decisions if each.subject == "seasonal_d"]
            mended = Decision("seasonal_d", "length", f"D = 0 after all: {reason}")
            chosen = Differencing.choose(window, terms, self.d, 0)
            chosen = chosen._replace(decisions=[*before, mended, *chosen.decisions])
        while isinstance(self.d, str) and chosen.d and (reason := _too_few(chosen)):
            mended = Decision("d", "length", f"d = {chosen.d - 1} after all: {reason}")
            chosen = chosen._replace(d=chosen.d - 1, decisions=[*chosen.decisions, mended])
        return chosen


def _shortage(chosen: Differencing) -> str | None:
    """Why the window cannot afford these differences, if it cannot."""
    window = chosen.window
    if chosen.seasonal_d and chosen.filled is not window.y:
        seen = len(np.unique(np.flatnonzero(~np.isnan(window.y)) % window.period))
        if seen < window.period:
            return f"only {seen} of the {window.period} seasons have a value to difference"
    return _too_few(chosen)


def _too_few(chosen: Differencing) -> str | None:
    y, regressors = chosen.window.y, len(chosen.columns)
    count = np.count_nonzero(~np.isnan(y))
    left = count - chosen.d - chosen.window.period * chosen.seasonal_d
    if left >= SPARE_POINTS + regressors:
        return None
    if left > 1 and chosen.filled is y and chosen.problem(constant=False).is_exact:
        return None
    return (
        f"d = {chosen.d} and D = {chosen.seasonal_d} leave {max(left, 0)} of {count} values, and "
        f"comparing models takes {SPARE_POINTS + regressors}"
    )


def _with_fourier_terms(terms: Regressors, window: Window) -> tuple[Regressors, list[Decision]]:
    if any(isinstance(term, Fourier) for term in terms):
        reason = f"the season of {window.period} is left to the given Fourier terms"
    elif len(window.y) < 2 * window.period:
        reason = f"the season of {window.period} is ignored: the window has under two cycles"
    else:
        terms = (*terms, Fourier(window.period, FOURIER_TERMS))
        reason = f"the season of {window.period} is too long for SARIMA, so it has Fourier terms"
    return terms, [Decision("seasonality", "period", reason, window.period)]
