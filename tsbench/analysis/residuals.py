"""Tests of a model's residuals.

Each test takes many series of one length at once, a row each, which is far quicker than SciPy's and
statsmodels' one by one. benchmarks/residual_tests.py measures the gain.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tsbench.checks import require_count
from tsbench.core.arrays import ROUNDING, Array, as_values
from tsbench.core.decision import Decision

MIN_RESIDUALS = 8
TESTS = ("mean", "levene", "bartlett", "ljung-box", "shapiro-wilk", "arch-lm", "ljung-box-squared")
_NULLS = (
    "a zero mean",
    "equal variance over time",
    "equal variance over time",
    "no autocorrelation",
    "normality",
    "no volatility clustering",
    "no autocorrelation of the squares",
)

_Result = tuple[Array, Array]  # statistics and p-values


def _special() -> Any:
    from scipy import special

    return special


def mean_test(rows: Array) -> _Result:
    n = rows.shape[1]
    statistic = rows.mean(axis=1) / rows.std(axis=1, ddof=1) * np.sqrt(n)
    return statistic, 2 * _special().stdtr(n - 1, -np.abs(statistic))


def _levene(groups: list[Array]) -> _Result:
    """Centred on medians, as Brown and Forsythe recommend."""
    sizes = np.array([group.shape[1] for group in groups])
    deviations = []
    for group, size in zip(groups, sizes, strict=True):
        ordered = np.sort(group, axis=1)
        median = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
        deviations.append(np.abs(ordered - median[:, None]))
    means = np.column_stack([deviation.mean(axis=1) for deviation in deviations])
    grand = (means * sizes).sum(axis=1, keepdims=True) / sizes.sum()
    between = (sizes * (means - grand) ** 2).sum(axis=1) / (len(groups) - 1)
    within = sum(deviation.var(axis=1) * deviation.shape[1] for deviation in deviations)
    freedom = sizes.sum() - len(groups)
    statistic = between / (within / freedom)
    return statistic, _special().fdtrc(len(groups) - 1, freedom, statistic)


def _bartlett(groups: list[Array]) -> _Result:
    freedom = np.array([group.shape[1] - 1 for group in groups])
    variances = np.column_stack([group.var(axis=1, ddof=1) for group in groups])
    pooled = (variances * freedom).sum(axis=1, keepdims=True) / freedom.sum()
    correction = 1 + ((1 / freedom).sum() - 1 / freedom.sum()) / (3 * (len(groups) - 1))
    statistic = np.maximum((freedom * np.log(pooled / variances)).sum(axis=1) / correction, 0)
    return statistic, _special().chdtrc(len(groups) - 1, statistic)


def _ljung_box(rows: Array, lags: int, fitted_terms: ArrayLike) -> _Result:
    n = rows.shape[1]
    centred = rows - rows.mean(axis=1, keepdims=True)
    total = np.zeros(len(rows))
    for lag in range(1, min(lags, n - 1) + 1):
        total += np.einsum("ij,ij->i", centred[:, lag:], centred[:, :-lag]) ** 2 / (n - lag)
    statistic = n * (n + 2) * total / np.einsum("ij,ij->i", centred, centred) ** 2
    freedom = np.subtract(lags, fitted_terms)
    statistic = np.where((freedom > 0) & (lags < n), statistic, np.nan)
    return statistic, _special().chdtrc(freedom, statistic)


@functools.lru_cache(maxsize=512)
def _shapiro_weights(n: int) -> Array:
    """Royston's (1992) approximation."""
    scores = _special().ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    tail = scores[-2:] / np.sqrt(scores @ scores) + [
        np.polyval([-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0], n**-0.5),
        np.polyval([-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0], n**-0.5),
    ]
    middle = scores[2:-2] * np.sqrt((1 - 2 * tail @ tail) / (scores[2:-2] @ scores[2:-2]))
    return np.concatenate([-tail[::-1], middle, tail])


def _shapiro_wilk(rows: Array) -> _Result:
    rows = rows[:, -5000:]  # the approximation holds no further
    n = rows.shape[1]
    fit = np.einsum("ij,j->i", np.sort(rows, axis=1), _shapiro_weights(n))
    statistic = np.minimum(fit**2 / (n * rows.var(axis=1)), 1 - 1e-15)
    gap = np.log1p(-statistic)
    if n < 12:
        gap = -np.log(0.459 * n - 2.273 - gap)
        mean = np.polyval([-0.0006714, 0.025054, -0.39978, 0.544], n)
        log_deviation = np.polyval([-0.0020322, 0.062767, -0.77857, 1.3822], n)
    else:
        mean = np.polyval([0.0038915, -0.083751, -0.31082, -1.5861], np.log(n))
        log_deviation = np.polyval([0.0030302, -0.082676, -0.4803], np.log(n))
    return statistic, _special().ndtr((mean - gap) / np.exp(log_deviation))


def _arch_lm(rows: Array) -> _Result:
    """Engle's (1982) n R^2 of the squares on their own lags."""
    lags = min(5, rows.shape[1] // 5)
    squares, n = rows**2 - (rows**2).mean(axis=1, keepdims=True), rows.shape[1] - lags
    columns = [squares[:, shift : shift + n] for shift in range(lags + 1)]  # the target is last
    sums = [column.sum(axis=1) for column in columns]
    gram = np.zeros((lags + 1, lags + 1, len(rows)))
    for i in range(lags + 1):
        for j in range(i + 1):
            products = np.einsum("ij,ij->i", columns[i], columns[j])
            gram[i, j] = gram[j, i] = products - sums[i] * sums[j] / n
    total = np.where(gram[-1, -1] > ROUNDING, gram[-1, -1], np.nan)
    for i in range(lags):  # eliminate the lags one by one, passing over any that is redundant
        pivot = np.where(gram[i, i] > ROUNDING, gram[i, i], np.inf)
        gram = gram - gram[:, i, None] * gram[None, i] / pivot
    statistic = n * (1 - gram[-1, -1] / total)
    return statistic, _special().chdtrc(lags, statistic)


def _usual_lags(n: int, period: int, fitted_terms: int) -> int:
    """The rule of R's `checkresiduals`, capped for long seasons."""
    return max(min(2 * period if period > 1 else 10, n // 5, 400), fitted_terms + 3)


def _run_tests(rows: Array, fitted_terms: list[int], lags: int, groups: int) -> Array:
    rows = rows / np.abs(rows).max(axis=1, keepdims=True)
    rows[~(np.ptp(rows, axis=1) > 1e-9)] = np.nan
    parts = np.array_split(rows, groups, axis=1)
    results = [
        mean_test(rows),
        _levene(parts),
        _bartlett(parts),
        _ljung_box(rows, lags, fitted_terms),
        _shapiro_wilk(rows),
        _arch_lm(rows),
    ]
    return np.transpose(results, (2, 0, 1))


def run_tests(
    residuals: Sequence[Array],
    periods: Sequence[int],
    fitted_terms: Sequence[int],
    standardised: Sequence[bool],
    lags: int | None = None,
    groups: int = 3,
) -> Array:
    """`[series, test]` holds a statistic and a p-value, NaN where a test is undefined."""
    results = np.full((len(residuals), len(TESTS), 2), np.nan)
    alike: dict[tuple[int, int, bool], list[int]] = {}
    for i, (n, period, terms, with_squares) in enumerate(
        zip(map(len, residuals), periods, fitted_terms, standardised, strict=True)
    ):
        own_lags = _usual_lags(n, period, terms) if lags is None else lags
        alike.setdefault((n, own_lags, with_squares), []).append(i)
    with np.errstate(all="ignore"):
        for (n, own_lags, with_squares), members in alike.items():
            block = max(1, 2**16 // max(n, 1))  # rows that stay in the processor's cache
            for start in range(0, len(members) if n >= MIN_RESIDUALS else 0, block):
                chosen = members[start : start + block]
                rows = np.array([residuals[i] for i in chosen])
                results[chosen, :-1] = _run_tests(
                    rows, [fitted_terms[i] for i in chosen], own_lags, groups
                )
                if with_squares:
                    results[chosen, -1] = np.transpose(_ljung_box(rows**2, min(10, n // 5), 0))
    results[~np.isfinite(results).all(axis=2)] = np.nan
    return results


def residual_tests(
    residuals: ArrayLike,
    period: int = 1,
    *,
    fitted_terms: int = 0,
    lags: int | None = None,
    groups: int = 3,
) -> dict[str, Decision]:
    """Test `residuals` for a zero mean, equal variance, autocorrelation, normality and ARCH.

    Ljung-Box looks at `lags` lags, by default twice the seasonal `period`, or 10 without one, and
    at most a fifth of the values. It loses a degree of freedom for each of the `fitted_terms` ARMA
    coefficients. Levene's and Bartlett's tests compare this many consecutive `groups`. A test that
    is undefined on these residuals is left out.

    >>> import numpy as np
    >>> residual_tests(np.sin(np.arange(60)))["ljung-box"].conclusion
    'no autocorrelation is rejected at 5%'
    """
    require_count("period", period)
    values = as_values(residuals, "residuals")
    values = values[~np.isnan(values)]
    require_count("groups, of two values or more each,", groups, 2, max(len(values) // 2, 3))
    (results,) = run_tests([values], [period], [fitted_terms], [False], lags, groups)
    return {
        test: Decision(
            "residuals", test, f"{null} is {'' if p < 0.05 else 'not '}rejected at 5%", statistic, p
        )
        for test, null, (statistic, p) in zip(TESTS, _NULLS, results.tolist(), strict=True)
        if not np.isnan(p)
    }
