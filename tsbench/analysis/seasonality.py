"""Finding a season, taking it out, and decomposing a series into trend, seasons and remainder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import (
    Array,
    as_values,
    autocorrelations,
    centred_average,
    fill_gaps,
    harmonics,
    is_flat,
    magnitude,
    phase_means,
)
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.kernels import stl

STRONG_SEASON = 0.64
LONGEST_SEASONAL_LAG = 180  # a longer season is cheaper, and better, as Fourier terms
FOURIER_TERMS = 6
LONGEST_EXACT_GAPS = 30  # from this period on, identification fills gaps: skipping them is slow


def stl_components(y: Array, periods: Sequence[int]) -> tuple[Array, list[Array]]:
    """The trend and one season per period, shortest first: R's `mstl`, or STL for one period."""
    seasons = [np.zeros(len(y)) for _ in periods]
    centre = y.mean()
    adjusted = y - centre
    for _ in range(2 if len(periods) > 1 else 1):
        for i, period in enumerate(periods):
            adjusted += seasons[i]
            trend, seasons[i] = stl.decompose(adjusted, period, 11 + 4 * i)
            adjusted -= seasons[i]
    return trend + centre, seasons


def classical_season(y: Array, period: int, multiplicative: bool) -> Array:
    """Seasonal indices against a centred moving average; the first is that of `y[0]`."""
    trend = centred_average(y, period)
    if multiplicative:
        indices = phase_means(y / trend, period)
        return indices / indices.mean()
    indices = phase_means(y - trend, period)
    return indices - indices.mean()


def seasonal_strength(y: Array, period: int) -> float:
    """1 - var(remainder) / var(season + remainder), from STL (Wang, Smith and Hyndman 2006)."""
    trend, (season,) = stl_components(y, [period])
    detrended, size = y - trend, magnitude(y)
    if is_flat(y[1:] - y[:-1], size) or is_flat(detrended, size):
        return 0.0
    remainder = detrended - season
    detrended, remainder = detrended - detrended.mean(), remainder - remainder.mean()
    return max(0.0, float(1 - remainder @ remainder / (detrended @ detrended)))


def choose_seasonal_d(y: ArrayLike, period: int) -> tuple[int, list[Decision]]:
    """The number of seasonal differences, 0 or 1, by STL's seasonal strength, with the reason.

    `y` is the series and `period` its seasonal period.

    >>> choose_seasonal_d([10, 20, 30, 15] * 6, period=4)[0]
    1
    """
    require_count("period", period)
    values = fill_gaps(as_values(y), period)
    if period == 1:
        return 0, []
    if len(values) <= 2 * period:
        reason = f"D = 0: {len(values)} points are too few to judge a season of {period}"
        return 0, [Decision("seasonal_d", "length", reason, len(values))]
    strength = seasonal_strength(values, period)
    is_strong = strength > STRONG_SEASON
    reason = (
        f"D = {is_strong:d}: the seasonal strength is {'above' if is_strong else 'at most'} "
        f"{STRONG_SEASON}"
    )
    return int(is_strong), [Decision("seasonal_d", "stl-strength", reason, strength)]


def is_seasonal(y: Array, period: int) -> tuple[bool, Decision]:
    """The M4 competition's 90% test of the autocorrelation at the seasonal lag."""
    if len(y) < 3 * period:
        reason = f"not adjusted: {len(y)} points are fewer than three cycles of {period}"
        return False, Decision("seasonality", "length", reason, len(y))
    acf = autocorrelations(y, period)
    statistic = float(abs(acf[-1]) / np.sqrt((1 + 2 * acf[:-1] @ acf[:-1]) / len(y)))
    found = statistic > 1.645
    verdict = "adjusted: significant" if found else "not adjusted: no significant"
    reason = f"{verdict} autocorrelation at lag {period}"
    return found, Decision("seasonality", "seasonal-acf", reason, statistic)


def season_as_terms(length: int, period: int) -> tuple[int, dict[str, Array]]:
    """The period that is left to an ARIMA model, and the regressors that stand for a long one."""
    if period <= LONGEST_SEASONAL_LAG:
        return period, {}
    return 1, harmonics(
        np.arange(1.0, length + 1), period, FOURIER_TERMS if length >= 2 * period else 0
    )


@dataclass(frozen=True, eq=False)
class Decomposition:
    """`seasons` is by period. The remainder is NaN at gaps, and a classical trend at its ends."""

    trend: Array
    seasons: dict[int, Array]
    remainder: Array


def decompose(
    y: ArrayLike, periods: int | Sequence[int], *, method: str = "stl", seasonal: str = "add"
) -> Decomposition:
    """Split the series `y` into a trend, seasons and a remainder.

    `periods` is a seasonal period, or several. `method` is "stl" (MSTL, for several periods) or
    "classical", by moving averages. With `seasonal="add"` the parts add up to `y`, and with "mul"
    they multiply to it.

    >>> parts = decompose([1.0, 5.0, 3.0] * 4, 3, method="classical")
    >>> parts.seasons[3][:3].round(6) + 0
    array([-2.,  2.,  0.])
    """
    require_choice("method", method, ("stl", "classical"))
    require_choice("seasonal", seasonal, ("add", "mul"))
    given = list(periods) if isinstance(periods, Sequence) and periods else [periods]
    for period in given:
        require_count("each of periods", period, 2)
    ordered: list[int] = np.unique(np.array(given)).tolist()
    values, is_ratio = as_values(y), seasonal == "mul"
    if len(values) < 2 * ordered[-1]:
        raise FitError(f"a season of {ordered[-1]} needs two cycles, not {len(values)} points")
    filled = fill_gaps(values, ordered[0])
    if is_ratio and filled.min() <= 0:
        raise FitError('a multiplicative season needs positive values; use seasonal="add"')
    remove = np.divide if is_ratio else np.subtract
    if method == "stl":
        trend, seasons = stl_components(np.log(filled) if is_ratio else filled, ordered)
        if is_ratio:
            trend, seasons = np.exp(trend), [np.exp(season) for season in seasons]
    else:
        trend, seasons = centred_average(filled, ordered[-1]), []
        for period in ordered:
            seasons.append(np.resize(classical_season(filled, period, is_ratio), len(values)))
            filled = remove(filled, seasons[-1])
    remainder = remove.reduce([values, trend, *seasons])
    return Decomposition(trend, dict(zip(ordered, seasons, strict=True)), remainder)
