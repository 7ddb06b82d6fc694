"""Augmented Dickey-Fuller regressions, and the sequence of tests that settles trend and drift."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import Array, as_values, fill_gaps, is_flat, nested_sums
from tsbench.core.decision import Decision
from tsbench.errors import FitError

UNIT_ROOT_VERDICTS = ("unit root", "unit root with drift")
MIN_POINTS = 10

_TERMS = {"none": 0, "drift": 1, "trend": 2}
# 5% points from Fuller (1976) and Dickey and Fuller (1981), for samples under these sizes.
_SIZES = (25, 50, 100, 250, 500)
_CRITICAL = {
    "tau1": (-1.95, -1.95, -1.95, -1.95, -1.95, -1.95),
    "tau2": (-3.00, -2.93, -2.89, -2.88, -2.87, -2.86),
    "tau3": (-3.60, -3.50, -3.45, -3.43, -3.42, -3.41),
    "phi1": (5.18, 4.86, 4.71, 4.63, 4.61, 4.59),
    "phi2": (5.68, 5.13, 4.88, 4.75, 4.71, 4.68),
    "phi3": (7.24, 6.73, 6.49, 6.34, 6.30, 6.25),
}


@dataclass(frozen=True)
class DickeyFuller:
    """The result of one Dickey-Fuller regression. The null is a unit root.

    `deterministic` and `lags` are as in `dickey_fuller`. `statistics` and `critical_5_percent` map
    the textbook names, such as "tau2" and "phi1", to the values and their critical values at 5%.

    >>> test = dickey_fuller([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8, 9, 7], "trend", lags=0)
    >>> sorted(test.statistics), test.critical_5_percent["tau3"]
    (['phi2', 'phi3', 'tau3'], -3.6)
    """

    deterministic: str
    lags: int
    statistics: dict[str, float]
    critical_5_percent: dict[str, float]

    @property
    def tau(self) -> float:
        """The t ratio of the lagged level, which tests the unit root alone."""
        return self.statistics[f"tau{_TERMS[self.deterministic] + 1}"]

    @property
    def p_value(self) -> float:
        """The p-value of tau, by MacKinnon's (1994) approximation."""
        from statsmodels.tsa.adfvalues import mackinnonp

        regression = {"none": "n", "drift": "c", "trend": "ct"}[self.deterministic]
        return float(mackinnonp(self.tau, regression))

    def rejects(self, statistic: str) -> bool:
        """Return whether the named `statistic`, such as "tau2", rejects its null at 5%."""
        value, critical = self.statistics[statistic], self.critical_5_percent[statistic]
        return value < critical if statistic.startswith("tau") else value > critical


def dickey_fuller(
    y: ArrayLike, deterministic: str = "drift", lags: int | None = None
) -> DickeyFuller:
    """Run the augmented Dickey-Fuller test for a unit root in the series `y`.

    `deterministic` is "none", "drift" or "trend". `lags` is the number of lagged differences, by
    default the one with the least AIC.

    >>> dickey_fuller([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8, 2, 7], lags=0).rejects("tau2")
    True
    """
    require_choice("deterministic", deterministic, tuple(_TERMS))
    values, terms = fill_gaps(as_values(y)), _TERMS[deterministic]
    if len(values) < MIN_POINTS or is_flat(np.diff(values), np.abs(values).max()):
        raise FitError(f"the test needs {MIN_POINTS} points that do not lie on a straight line")
    values = (values - (values.mean() if terms else 0)) / np.diff(values).std()
    if lags is None:
        lags = _lags_by_aic(values, terms)
    require_count("lags", lags, 0, (len(values) - terms - 3) // 2)

    # In this order of columns, each null hypothesis drops the last few.
    change, lagged, fixed, level = _regressors(values, terms, lags)
    design = np.column_stack([lagged, fixed, level])
    residual_sums, last_effect = nested_sums(design, change)
    variance = residual_sums[-1] / (len(change) - design.shape[1])
    statistics = {f"tau{terms + 1}": last_effect / math.sqrt(variance)}
    for name, dropped in {0: {}, 1: {"phi1": 2}, 2: {"phi2": 3, "phi3": 2}}[terms].items():
        statistics[name] = float(
            (residual_sums[-1 - dropped] - residual_sums[-1]) / dropped / variance
        )
    row = int(np.searchsorted(_SIZES, len(values) - 1, side="right"))
    critical = {name: _CRITICAL[name][row] for name in statistics}
    return DickeyFuller(deterministic, lags, statistics, critical)


def _regressors(y: Array, terms: int, lags: int) -> tuple[Array, Array, Array, Array]:
    history = np.lib.stride_tricks.sliding_window_view(np.diff(y), lags + 1)[:, ::-1]
    fixed = np.vander(np.linspace(-1, 1, len(history)), terms, increasing=True)
    return history[:, 0], history[:, 1:], fixed, y[lags:-1]


def _lags_by_aic(y: Array, terms: int) -> int:
    """Up to Schwert's limit, but with three points for each coefficient."""
    most = max(0, min(math.ceil(12 * (len(y) / 100) ** 0.25), (len(y) - 1) // 4 - terms))
    change, lagged, fixed, level = _regressors(y, terms, most)
    sums = nested_sums(np.column_stack([fixed, level, lagged]), change)[0][terms + 1 :]
    return int(np.argmin(len(change) * np.log(sums) + 2 * np.arange(most + 1)))


def dickey_fuller_sequence(y: ArrayLike) -> tuple[str, list[Decision]]:
    """Test `y` for a unit root with a trend, a drift and neither; return a verdict and the tests.

    The verdict is "stationary around zero", "stationary around a mean", "stationary around a
    trend", "unit root" or "unit root with drift".

    >>> import numpy as np
    >>> dickey_fuller_sequence(np.arange(100) + np.random.default_rng(0).normal(size=100))[0]
    'stationary around a trend'
    """
    values = fill_gaps(as_values(y))
    decisions: list[Decision] = []

    def rejects(test: DickeyFuller, name: str, null: str) -> bool:
        outcome = "rejected" if test.rejects(name) else "not rejected"
        reason = f"{null} is {outcome} at 5% (critical value {test.critical_5_percent[name]})"
        decisions.append(Decision("d", f"adf-{name}", reason, test.statistics[name]))
        return test.rejects(name)

    def has_term(terms: int, lags: int, name: str) -> bool:
        """Once the series is stationary, an ordinary t-test applies."""
        scaled = (values - (values.mean() if terms == 2 else 0)) / values.std()
        change, lagged, fixed, level = _regressors(scaled, terms, lags)
        sums, effect = nested_sums(np.column_stack([lagged, level, fixed]), change)
        statistic = effect / math.sqrt(sums[-1] / (len(change) - lags - terms - 1))
        p_value = math.erfc(abs(statistic) / math.sqrt(2))
        reason = f"the {name} is {'' if p_value < 0.05 else 'not '}significant at 5%"
        decisions.append(Decision("d", f"{name}-t", reason, statistic, p_value))
        return p_value < 0.05

    def stationary(test: DickeyFuller) -> str:
        if test.deterministic == "trend" and has_term(2, test.lags, "trend"):
            return "stationary around a trend"
        if test.deterministic != "none" and has_term(1, test.lags, "mean"):
            return "stationary around a mean"
        return "stationary around zero"

    def verdict() -> str:
        trend = dickey_fuller(values, "trend")
        if rejects(trend, "tau3", "a unit root, allowing for a trend,"):
            return stationary(trend)
        if rejects(trend, "phi3", "a unit root with no trend"):
            # With a real trend term tau is normal (West 1988).
            return stationary(trend) if trend.tau < -1.645 else "unit root with drift"
        has_drift = rejects(trend, "phi2", "a unit root with no trend or drift")
        drift = dickey_fuller(values, "drift")
        if rejects(drift, "tau2", "a unit root, allowing for a mean,"):
            return stationary(drift)
        if rejects(drift, "phi1", "a unit root with no drift") or has_drift:
            return "unit root with drift"
        neither = dickey_fuller(values, "none")
        return stationary(neither) if rejects(neither, "tau1", "a unit root") else "unit root"

    return verdict(), decisions
