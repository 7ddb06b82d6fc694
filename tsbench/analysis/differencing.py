"""The rules that choose d, and a series after each choice of differences."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import ArimaProblem, Orders
from tsbench.analysis.autocorrelation import Correlogram, correlogram
from tsbench.analysis.seasonality import choose_seasonal_d
from tsbench.analysis.unit_roots import (
    MIN_POINTS,
    UNIT_ROOT_VERDICTS,
    dickey_fuller,
    dickey_fuller_sequence,
)
from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import (
    Array,
    as_values,
    difference,
    fill_gaps,
    is_flat,
    magnitude,
)
from tsbench.core.decision import Decision
from tsbench.errors import InputError

MAX_D = 2

# Kwiatkowski, Phillips, Schmidt and Shin (1992), table 1. P-values stop at its ends.
_KPSS_POINTS, _KPSS_P_VALUES = (0.347, 0.463, 0.574, 0.739), (0.10, 0.05, 0.025, 0.01)

_Outcome = tuple[bool, list[Decision]]  # whether to difference; the last decision says so


def _long_run_variance(centred: Array, lags: int) -> float:
    """Newey and West's, with Bartlett's weights."""
    total = float(centred @ centred)
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * float(centred[lag:] @ centred[:-lag])
    return total / len(centred)


def _kpss(y: Array) -> _Outcome:
    n = len(y)
    lags = int(3 * math.sqrt(n) / 13)
    centred = y - y.mean()
    sums = centred.cumsum()
    statistic = float(sums @ sums) / n**2 / _long_run_variance(centred, lags)
    p_value = float(np.interp(statistic, _KPSS_POINTS, _KPSS_P_VALUES))
    reason = f"stationarity is {'' if p_value < 0.05 else 'not '}rejected at 5%"
    return p_value < 0.05, [Decision("d", "kpss", reason, statistic, p_value)]


def _unit_root(test: str, statistic: float, p_value: float) -> _Outcome:
    reason = f"a unit root is {'' if p_value < 0.05 else 'not '}rejected at 5%"
    return p_value >= 0.05, [Decision("d", test, reason, statistic, p_value)]


def _adf(y: Array) -> _Outcome:
    test = dickey_fuller(y)
    return _unit_root("adf", test.tau, test.p_value)


def _phillips_perron(y: Array) -> _Outcome:
    """Z-tau with a constant (Hamilton 1994, 17.6), and R's number of lags.

    arch's own test can warn, and silencing a warning is not safe among threads.
    """
    from arch.unitroot.unitroot import mackinnonp

    n, lags = len(y) - 1, int(4 * (len(y) / 100) ** 0.25)
    earlier, later = (y[:-1] - y[:-1].mean()) / y.std(), (y[1:] - y[1:].mean()) / y.std()
    spread = earlier @ earlier
    rho = earlier @ later / spread if spread > 1e-20 else 0.0
    errors = later - rho * earlier
    variance = errors @ errors / n
    if min(spread, variance) <= 1e-20:
        return False, [Decision("d", "pp", "the test is undefined on these values")]
    long_run = _long_run_variance(errors, lags)
    tau = (rho - 1) * math.sqrt(spread * (n - 2) / n / long_run)
    statistic = float(tau - n * (long_run - variance) / (2 * math.sqrt(long_run * spread)))
    return _unit_root("pp", statistic, float(mackinnonp(statistic, "c")))


def _sequence(y: Array) -> _Outcome:
    verdict, decisions = dickey_fuller_sequence(y)
    return verdict in UNIT_ROOT_VERDICTS, [*decisions, Decision("d", "adf-sequence", verdict)]


def _variance(y: Array) -> _Outcome:
    ratio = float(np.diff(y).std(ddof=1) / y.std(ddof=1))
    reason = f"a difference {'lowers' if ratio < 1 else 'does not lower'} the standard deviation"
    return ratio < 1, [Decision("d", "variance", reason, ratio)]


_RULES: dict[str, tuple[Callable[[Array], _Outcome], int]] = {  # with the points that each needs
    "kpss": (_kpss, 4),
    "adf": (_adf, MIN_POINTS),
    "pp": (_phillips_perron, MIN_POINTS),
    "adf-sequence": (_sequence, MIN_POINTS),
    "variance": (_variance, 4),
}
D_RULES = tuple(_RULES)


def choose_d(y: ArrayLike, rule: str = "kpss") -> tuple[int, list[Decision]]:
    """The number of differences, at most 2, with the tests behind it.

    `y` is the series. `rule` is "kpss", "adf", "pp", "adf-sequence" or "variance", and is repeated
    after each difference. Take any seasonal difference first.

    >>> d, decisions = choose_d([5, 8, 11, 14, 17, 20])
    >>> d, decisions[-1].conclusion
    (1, 'd = 1: the values are constant')
    """
    require_choice("the rule for d", rule, D_RULES)
    values = fill_gaps(as_values(y))
    return apply_rule(values, rule, np.abs(values).max(initial=0.0))


def compare_d_rules(
    y: ArrayLike, period: int = 1, *, seasonal_d: int = 0
) -> dict[str, tuple[int, list[Decision]]]:
    """What `choose_d` gives by each of its five rules, after `seasonal_d` seasonal differences.

    `y` is the series and `period` its seasonal period.

    >>> from tsbench import datasets
    >>> log_gdp = datasets.macro().y.cumsum()
    >>> {rule: d for rule, (d, _) in compare_d_rules(log_gdp).items()}
    {'kpss': 1, 'adf': 1, 'pp': 1, 'adf-sequence': 1, 'variance': 1}
    """
    require_fixed_differences(0, seasonal_d, period)
    values = fill_gaps(as_values(y), period)
    adjusted, size = difference(values, 0, seasonal_d, period), np.abs(values).max(initial=0.0)
    return {rule: apply_rule(adjusted, rule, size) for rule in D_RULES}


def over_differencing(
    y: ArrayLike, period: int = 1, *, d: int, seasonal_d: int = 0
) -> list[Decision]:
    """Signs that a difference is one too many: it raised the variance, or an MA root undoes it.

    `y` is the series and `period` its seasonal period. `d` and `seasonal_d` are the differences and
    seasonal differences to judge.

    >>> noise = np.random.default_rng(0).normal(size=200)
    >>> [flag.test for flag in over_differencing(noise, d=1)]
    ['variance', 'ma-root']
    """
    require_fixed_differences(d, seasonal_d, period)
    values = fill_gaps(as_values(y), period)
    after = difference(values, d, seasonal_d, period)
    if len(after) < MIN_POINTS or is_flat(after, np.abs(values).max()):
        return []
    drift = {"drift": np.arange(1.0, len(values) + 1)}
    problem = ArimaProblem(values, d, seasonal_d, period, drift)
    params = problem.estimate(Orders(0, min(d, 1), 0, min(seasonal_d, 1))).params()
    flags = []
    for name, term, fewer in (
        (f"d = {d}", "ma1", (d - 1, seasonal_d)),
        (f"D = {seasonal_d}", "sma1", (d, seasonal_d - 1)),
    ):
        if term not in params:
            continue
        ratio = float(after.var() / difference(values, *fewer, period).var())
        if ratio > 1:
            reason = f"{name} may be too many: the last difference raised the variance"
            flags.append(Decision("over-differencing", "variance", reason, ratio))
        if params[term] < -0.95:
            reason = f"{name} may be too many: a trial MA fit has a root near 1, which undoes it"
            flags.append(Decision("over-differencing", "ma-root", reason, -1 / params[term]))
    return flags


def require_fixed_differences(d: int, seasonal_d: int, period: int) -> None:
    require_count("period", period)
    require_count("d", d, 0, MAX_D)
    require_count("seasonal_d", seasonal_d, 0, MAX_D)
    if seasonal_d and period == 1:
        raise InputError("a seasonal difference needs a period; give one such as period=12")


def apply_rule(y: Array, rule: str, size: float) -> tuple[int, list[Decision]]:
    """`size` is that of the values before any differencing, which sets their rounding noise."""
    test, needed = _RULES[rule]
    decisions: list[Decision] = []
    for d in range(MAX_D + 1):
        change = y[1:] - y[:-1]
        if is_flat(y, size):
            again, found = False, [Decision("d", "constant", "the values are constant")]
        elif d == MAX_D:
            again, found = False, [Decision("d", "limit", "no more differences are allowed")]
        elif len(y) > 2 and is_flat(change, size):
            again, found = True, [Decision("d", "line", "the values lie on a straight line")]
        elif len(y) < needed:
            again, found = False, [Decision("d", "length", f"{rule} needs {needed} points", len(y))]
        else:
            again, found = test(y)
        outcome = f"d > {d}" if again else f"d = {d}"
        decisions += [
            *found[:-1],
            found[-1]._replace(conclusion=f"{outcome}: {found[-1].conclusion}"),
        ]
        if not again:
            break
        y = change
    return d, decisions


def outcomes(rule: str, decisions: list[Decision]) -> list[Decision]:
    """Of a rule's decisions, the one for each number of differences that says whether to go on."""
    return [
        each for each in decisions if each.test in (rule, "constant", "limit", "line", "length")
    ]


def needs_trend(decisions: list[Decision]) -> bool:
    """Whether the Dickey-Fuller sequence asked for a trend term in place of a difference."""
    return any(each.test == "trend-t" and each.p_value < 0.05 for each in decisions)


def require_differences(d: object, seasonal_d: object) -> None:
    if isinstance(d, str):
        require_choice("the rule for d", d, D_RULES)
    else:
        require_count("d", d, 0, MAX_D)
    if isinstance(seasonal_d, str):
        require_choice("the rule for the seasonal d", seasonal_d, ("strength",))
    else:
        require_count("the seasonal d", seasonal_d, 0, MAX_D)


def choose_differences(
    y: Array, period: int, d: int | str, seasonal_d: int | str, filled: Array | None = None
) -> tuple[int, int, list[Decision]]:
    """Settle D and then d, each a number or a rule's name, on a window that may have gaps.

    `filled` is the result of `fill_gaps`, if the caller has it.
    """
    decisions: list[Decision] = []
    filled = fill_gaps(y, period) if filled is None else filled
    if period == 1:
        seasonal_d = 0
    elif isinstance(seasonal_d, str):
        seasonal_d, decisions = choose_seasonal_d(filled, period)
    if isinstance(d, str):
        adjusted, size = difference(filled, 0, seasonal_d, period), magnitude(filled)
        if filled is not y:  # a filled value would pass for evidence of persistence
            real = adjusted[~np.isnan(difference(y, 0, seasonal_d, period))]
            adjusted = real if len(real) >= MIN_POINTS else adjusted
        d, reasons = apply_rule(adjusted, d, size)
        decisions += reasons
    return d, seasonal_d, decisions


def libraries_of_rule(d: int | str) -> tuple[str, ...]:
    """Return the modules that a rule for d imports, to load before a fit is timed."""
    if d == "adf":
        return ("statsmodels.tsa.adfvalues",)
    return ("arch.unitroot",) if d == "pp" else ()


@dataclass(frozen=True, eq=False)
class Differenced:
    """The transformed series after one choice of d and D. Constant values have no correlogram."""

    d: int
    seasonal_d: int
    values: Array
    std: float
    correlogram: Correlogram | None


def differenced_views(y: Array, period: int, chosen_seasonal_d: int) -> list[Differenced]:
    """Every d, with D of 0, of 1 if there are two cycles, and as chosen."""
    views, size = [], np.nanmax(np.abs(y))
    for seasonal_d in sorted({0, int(1 < period < len(y) / 2), chosen_seasonal_d}):
        for d in range(MAX_D + 1):
            values = difference(y, d, seasonal_d, period)
            present = values[~np.isnan(values)]
            if len(present) > 1:
                varies = not is_flat(present, size)
                std = float(present.std(ddof=1)) * varies
                picture = correlogram_of(values, period) if varies else None
                views.append(Differenced(d, seasonal_d, values, std, picture))
    return views


def correlogram_of(values: Array, period: int) -> Correlogram | None:
    """Over three cycles, or two long ones, as far as half the series."""
    present = values[~np.isnan(values)]
    if len(present) < 4 or is_flat(present):
        return None
    lags = max(24, (3 if period <= 12 else 2) * period + 2)
    return correlogram(values, min(lags, len(values) // 2))
