"""A series as trend, seasons and remainder."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.seasonality import classical_season, stl_components
from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import Array, as_values, centred_average, fill_gaps
from tsbench.errors import FitError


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
