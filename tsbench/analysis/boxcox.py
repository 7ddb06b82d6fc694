"""The Box-Cox transform, and the rules that choose its lambda."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsbench.checks import require_choice, require_count, require_number
from tsbench.core.arrays import Array, as_values, fill_gaps, is_flat
from tsbench.core.decision import Decision
from tsbench.errors import FitError

_Criterion = Callable[[Array], Array]  # from lambdas to values, of which the least wins


def boxcox(y: Array, lam: float) -> Array:
    return np.log(y) if lam == 0 else np.expm1(lam * np.log(y)) / lam


def inverse_boxcox(z: Array, lam: float) -> Array:
    """Outside the domain, its edge: 0, or infinity for a negative lambda."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.exp(z if lam == 0 else np.log1p(np.maximum(lam * z, -1.0)) / lam)


def log_derivative(y: Array, lam: float, unit: float = 1.0) -> Array:
    """That of `boxcox(y / unit, lam)`: each value's term in the Jacobian."""
    return (lam - 1) * np.log(y / unit) - math.log(unit)


def choose_unit(y: Array, lam: float) -> float:
    """What to divide by first: the geometric mean if y^lam would vanish beside the 1, or else 1."""
    log_mean = float(np.nanmean(np.log(y)))
    return math.exp(log_mean) if lam * log_mean < math.log(1e-3) else 1.0


def seasonal_groups(y: Array, size: int) -> Array:
    """Consecutive groups as rows, leaving out the oldest values that do not fill one."""
    return y[len(y) % size :].reshape(-1, size)


def range_mean_group_size(period: int) -> int:
    """Whole cycles, and at least four points, for a range to mean something."""
    return period * -(-4 // period)


def _guerrero(y: Array, period: int) -> _Criterion | None:
    """The coefficient of variation of sd / mean^(1 - lambda) across groups (Guerrero 1993)."""
    groups = seasonal_groups(y, max(period, 2))
    if len(groups) < 2 or len(y) <= 2 * period:
        return None
    log_means, deviations = np.log(groups.mean(axis=1)), groups.std(axis=1, ddof=1)
    if is_flat(log_means, 1.0) or deviations.max() < 1e-12:
        return None

    def criterion(lambdas: Array) -> Array:
        ratios = deviations * np.exp(np.outer(lambdas - 1, log_means))
        return ratios.std(axis=1, ddof=1) / ratios.mean(axis=1)

    return criterion


def _ar_rmse(y: Array, period: int) -> _Criterion | None:
    """The residual RMSE of an autoregression, comparable because the geometric mean is 1."""
    lags = [1, 2, *([period, period + 1] if 2 < period <= len(y) // 3 else [])]
    if len(y) < lags[-1] + 2 * len(lags) + 2:
        return None

    def rmse(lam: float) -> float:
        history = np.lib.stride_tricks.sliding_window_view(boxcox(y, lam), lags[-1] + 1)[:, ::-1]
        design = np.column_stack([np.ones(len(history)), history[:, lags]])
        errors = history[:, 0] - design @ np.linalg.lstsq(design, history[:, 0])[0]
        return float(np.sqrt(np.mean(errors**2)))

    return lambda lambdas: np.array([rmse(lam) for lam in lambdas])


def _range_mean(y: Array, period: int) -> _Criterion | None:
    """The slope of range on mean across groups, relative to the spread of each."""
    groups = seasonal_groups(y, range_mean_group_size(period))
    if len(groups) < 3 or is_flat(groups.mean(axis=1)) or np.ptp(groups, axis=1).max() < 1e-12:
        return None

    def dependence(lam: float) -> float:
        transformed = boxcox(groups, lam)
        ranges, means = np.ptp(transformed, axis=1), transformed.mean(axis=1)
        return float(abs(np.mean(ranges * (means - means.mean()))) / means.std() / ranges.mean())

    return lambda lambdas: np.array([dependence(lam) for lam in lambdas])


_RULES = {  # with the steps of the grids that each searches in turn
    "guerrero": (_guerrero, (0.1, 0.005, 0.0002)),
    "ar-rmse": (_ar_rmse, (0.1,)),
    "range-mean": (_range_mean, (0.1,)),
}
LAMBDA_RULES = tuple(_RULES)


def _relative(y: ArrayLike, period: int) -> Array:
    """Filled, and divided by the geometric mean, so that neither units nor rounding decide."""
    require_count("period", period)
    values = fill_gaps(as_values(y), period)
    if len(values) == 0 or values.min() <= 0:
        raise FitError("Box-Cox needs positive values; add a shift first")
    logs = np.log(values)
    return np.exp(logs - logs.mean())


def choose_shift(y: Array) -> float:
    """What makes the values positive: in proportion to them, so that units change nothing."""
    low = float(np.nanmin(y))
    return 0.0 if low > 0 else (0.1 * (float(np.nanmax(y)) - low) or -low or 1.0) - low


def choose_lambda(
    y: ArrayLike, period: int = 1, rule: str = "guerrero", bounds: tuple[float, float] = (-1, 2)
) -> tuple[float, list[Decision]]:
    """Choose Box-Cox's lambda, and return it with the reason.

    `y` holds positive values, and `period` is their seasonal period. `rule` is "guerrero",
    "ar-rmse" or "range-mean". `bounds` are the least and greatest lambda allowed.

    >>> from tsbench import datasets
    >>> round(choose_lambda(datasets.airline().y, period=12)[0], 2)
    -0.29
    """
    require_choice("the rule for lambda", rule, LAMBDA_RULES)
    values = _relative(y, period)
    build, steps = _RULES[rule]
    criterion = None if is_flat(values) else build(values, period)
    if criterion is None:
        lam = float(np.clip(1.0, *bounds))
        reason = (
            f"lambda = {lam:g}: the window has too few groups, or too little variation, to choose"
        )
        return lam, [Decision("boxcox_lambda", rule, reason)]
    lam, least = search_lambda(criterion, bounds, steps)
    reason = f"lambda = {lam:.3g} is the best from {bounds[0]:g} to {bounds[1]:g}"
    return lam, [Decision("boxcox_lambda", rule, reason, least)]


def search_lambda(
    criterion: _Criterion, bounds: tuple[float, float], steps: Sequence[float]
) -> tuple[float, float]:
    """The lambda with the least criterion, and that value, on ever finer grids around the best."""
    low, high = bounds
    for step in steps:
        grid = np.linspace(low, high, round((high - low) / step) + 1).round(10)
        scores = criterion(grid)
        lam = float(grid[np.argmin(scores)]) + 0.0
        low, high = max(bounds[0], lam - step), min(bounds[1], lam + step)
    return lam, float(scores.min())


@dataclass(frozen=True, eq=False)
class RangeMean:
    """The groups at one lambda, and the slope of range on mean with its t-test's p-value."""

    boxcox_lambda: float
    means: Array
    ranges: Array
    slope: float
    p_value: float


def range_mean(
    y: ArrayLike, period: int = 1, lambdas: Sequence[float] = (-1, -0.5, 0, 0.5, 1, 2)
) -> list[RangeMean]:
    """The range and mean of each cycle, at each lambda. The right lambda leaves no slope.

    `y` holds positive values, `period` is their seasonal period, and `lambdas` are those to try.
    Values are divided by their geometric mean first, so the lambdas share a scale. Without a
    season, a group is about the square root of the length.

    >>> from tsbench import datasets
    >>> [round(rung.slope, 2) for rung in range_mean(datasets.airline().y, 12, [0, 1])]
    [0.1, 0.56]
    """
    from scipy.special import stdtr

    values = _relative(y, period)
    size = range_mean_group_size(period) if period > 1 else max(4, math.isqrt(len(values)))
    groups = seasonal_groups(values, size)
    if len(groups) < 3 or is_flat(groups.mean(axis=1)):
        raise FitError(f"a range-mean table needs three groups of {size} points whose means differ")
    rungs = []
    for lam in lambdas:
        require_number("each of lambdas", lam, -5, 5)
        transformed = boxcox(groups, lam)
        means, ranges = transformed.mean(axis=1), np.ptp(transformed, axis=1)
        slope, p_value = 0.0, 1.0
        if not is_flat(ranges, 1 + np.abs(transformed).max()):
            r, freedom = float(np.corrcoef(means, ranges)[0, 1]), len(groups) - 2
            slope = float(r * ranges.std() / means.std())
            p_value = 2 * float(
                stdtr(freedom, -abs(r) * math.sqrt(freedom / max(1 - r * r, 1e-16)))
            )
        rungs.append(RangeMean(float(lam), means, ranges, slope, p_value))
    return rungs
