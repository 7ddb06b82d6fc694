"""Small operations on one series that the analyses and the models share."""

import functools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsbench.errors import FitError, InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

ROUNDING = 1e-12  # variation below this share of a series' size is rounding noise


def as_values(y: ArrayLike, name: str = "y") -> Array:
    """A private, read-only copy, which therefore shows nothing of the array it was cut from."""
    try:
        values = np.array(y, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from error
    if values.ndim != 1:
        raise InputError(f"{name} must be one series of numbers, not of shape {values.shape}")
    if np.count_nonzero(np.isinf(values)):
        raise InputError(f"{name} holds an infinite value; mark a missing value with NaN")
    values.flags.writeable = False
    return values


def ranges(starts: Any, counts: Any) -> Indices:
    """`starts[i]`, `starts[i] + 1`, ... for `counts[i]` values each, end to end."""
    ends = np.cumsum(counts)
    return np.arange(ends[-1] if len(ends) else 0) + np.repeat(starts - (ends - counts), counts)


def magnitude(values: Array) -> float:
    """The greatest absolute value, which sets the size of rounding noise."""
    return float(np.abs(values).max())


def is_flat(values: Array, size: float | None = None) -> bool:
    """Constant but for rounding in numbers as large as `size`, by default the values' own."""
    if len(values) == 0:
        return True
    low, high = values.min(), values.max()
    return bool(high - low <= ROUNDING * (max(high, -low) if size is None else size))


def _lags(d: int, seasonal_d: int, period: int) -> list[int]:
    """The lag of each difference to take, the seasonal ones first."""
    return [period] * seasonal_d + [1] * d


def difference(y: Array, d: int, seasonal_d: int = 0, period: int = 1) -> Array:
    """Take `d` ordinary and `seasonal_d` seasonal differences along the last axis."""
    for lag in _lags(d, seasonal_d, period):
        y = y[..., lag:] - y[..., :-lag]
    return y


def differencing_weights(d: int, seasonal_d: int = 0, period: int = 1) -> Array:
    """delta, such that the differenced y is y[t] - sum_j delta[j] y[t - 1 - j]."""
    polynomial = np.zeros(d + seasonal_d * period + 1)
    polynomial[0] = 1.0
    for lag in _lags(d, seasonal_d, period):
        polynomial[lag:] = polynomial[lag:] - polynomial[:-lag]
    return -polynomial[1:]


def fill_gaps(y: Array, period: int = 1) -> Array:
    """Straight lines across gaps, through the seasonally adjusted values if there are enough."""
    missing = np.isnan(y)
    if not missing.any():
        return y
    if missing.all():
        raise FitError("the window holds no values")
    time, present = np.arange(len(y)), ~missing
    filled = np.interp(time, time[present], y[present])
    if period > 1 and present.sum() >= 2 * period:
        for _ in range(3):  # the moving average improves as the gaps get their season
            surplus = np.where(present, filled - centred_average(filled, period), np.nan)
            season = phase_means(surplus, period)[time % period]
            filled = np.interp(time, time[present], (y - season)[present]) + season
        filled = np.where(present, y, filled.clip(y[present].min(), y[present].max()))
    filled.flags.writeable = False
    return filled


def centred_average(y: Array, period: int) -> Array:
    """The moving average over one cycle, with NaN where it does not fit."""
    weights, average = _cycle_weights(period), np.full(len(y), np.nan)
    if len(y) >= len(weights):
        average[period // 2 : len(y) - period // 2] = np.correlate(y, weights, "valid")
    return average


@functools.lru_cache(maxsize=64)
def _cycle_weights(period: int) -> Array:
    weights = np.full(period | 1, 1 / period)
    if period % 2 == 0:
        weights[[0, -1]] /= 2
    return weights


def phase_means(values: Array, period: int) -> Array:
    """The mean at each position in the cycle, ignoring NaN; 0 for a position never seen."""
    (present,) = np.nonzero(~np.isnan(values))
    phases = present % period
    counts = np.bincount(phases, minlength=period)
    return np.bincount(phases, values[present], period) / np.maximum(counts, 1)


def autocorrelations(y: Array, lags: int) -> Array:
    """Lags 1 to `lags`; zeros for a constant series."""
    if is_flat(y):
        return np.zeros(lags)
    centred = np.concatenate([y - y.mean(), np.zeros(lags)])
    products = np.correlate(centred, centred[: len(y)], "valid")
    return products[1:] / products[0]


def nested_sums(design: Array, target: Array) -> tuple[Array, float]:
    """Residual sums of squares on the first 0, 1, ... columns, and the last one's signed effect."""
    triangle = np.asarray(np.linalg.qr(np.column_stack([design, target]), mode="r"))
    sums = np.cumsum(triangle[::-1, -1] ** 2)[::-1]
    effect = float(triangle[-2, -1] * np.sign(triangle[-2, -2]))
    return np.maximum(sums, 1e-16 * sums[0] + 1e-300), effect  # an exact fit is a tie, not noise


def harmonics(time: Array, period: float, terms: int) -> dict[str, Array]:
    """Sines and cosines of a season, slowest first, without the sine that is always 0."""
    columns = {}
    for k in range(1, terms + 1):
        angle = 2 * np.pi * (k * time % period) / period
        if 2 * k != period:
            columns[f"sin{k}_{period:g}"] = np.sin(angle)
        columns[f"cos{k}_{period:g}"] = np.cos(angle)
    return columns
