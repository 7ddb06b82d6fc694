"""Intervals and quantiles. They are one distribution: the 0.1 quantile is the lower 80% bound.

Models are asked only for intervals, so a quantile is asked for by its level, and the median by 0.
"""

import functools
import numbers
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import InputError
from tsbench.protocol.forecast import Forecast

Levels = tuple[float, ...]


def as_levels(levels: Any) -> Levels:
    """Check a user's percentages, and sort them."""
    given = tuple(levels) if isinstance(levels, Iterable) else (levels,)
    # Anything below 1 is surely a fraction meant as a percentage.
    if not all(isinstance(level, numbers.Real) and 1 < float(level) < 100 for level in given):
        raise InputError(
            f"levels must be percentages between 1 and 100, such as (80, 95), not {levels!r}"
        )
    return tuple(sorted({int(level) if level == int(level) else float(level) for level in given}))


def as_quantiles(quantiles: Any) -> tuple[float, ...]:
    """Check a user's probabilities, and sort them."""
    given = tuple(quantiles) if isinstance(quantiles, Iterable) else (quantiles,)
    if not all(
        isinstance(each, numbers.Real) and 1e-6 <= float(each) <= 1 - 1e-6 for each in given
    ):
        raise InputError(
            f"quantiles must be probabilities between 0 and 1, such as (0.1, 0.5, 0.9), not "
            f"{quantiles!r}"
        )
    return tuple(sorted({round(float(each), 8) for each in given}))


def level_of(quantile: float) -> float:
    """Return the percentage of the interval that ends at this quantile."""
    level = round(abs(200 * quantile - 100), 6)
    return int(level) if level == int(level) else level


def quantiles_of(levels: Levels) -> tuple[float, ...]:
    """Return the probabilities of these intervals' bounds, in order."""
    return as_quantiles([0.5 + side * level / 200 for level in levels for side in (-1, 1)])


def levels_for(levels: Levels, quantiles: Iterable[float]) -> Levels:
    """Return the levels to ask a model for, to get these intervals and these quantiles."""
    return tuple(sorted({*levels, *map(level_of, quantiles)}))


def quantile_of(forecast: Forecast, quantile: float) -> Array | None:
    """Read a quantile off a forecast's bounds; None if it has no such bound."""
    return (forecast.lower if quantile <= 0.5 else forecast.upper).get(level_of(quantile))


def uncrossed(forecast: Forecast) -> Forecast:
    """Sort each step's bounds if some cross, as those of a user's model may. NaN stays in place."""
    places = [("lower", level) for level in sorted(forecast.lower, reverse=True)]
    places += [("upper", level) for level in sorted(forecast.upper) if level]
    paths = [getattr(forecast, side)[level] for side, level in places]
    if all((lower <= upper).all() for lower, upper in pairwise(paths)):
        return forecast
    by_step = np.stack(paths, axis=-1)
    ordered = np.sort(by_step)
    by_step[~np.isnan(by_step)] = ordered[~np.isnan(ordered)]
    sides: dict[str, dict[float, Array]] = {"lower": {}, "upper": {}}
    for number, (side, level) in enumerate(places):
        sides[side][level] = by_step[..., number]
    if 0 in sides["lower"]:  # the median is both bounds of level 0
        sides["upper"][0] = sides["lower"][0]
    return replace(forecast, lower=sides["lower"], upper=sides["upper"])


@functools.lru_cache(maxsize=4096)
def multiplier(level: float, freedom: int | None = None) -> float:
    """Return how many standard deviations reach a bound: normal, or t with this `freedom`."""
    if freedom is None:
        return NormalDist().inv_cdf(0.5 + level / 200)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.5 + level / 200))


def symmetric_forecast(
    yhat: Array, sigma: Array, levels: Levels, freedom: int | None = None
) -> Forecast:
    """Return a forecast with normal intervals, or Student's t with these degrees of `freedom`."""
    widths = {level: multiplier(level, freedom) * sigma for level in levels}
    return Forecast(
        yhat,
        {level: yhat - width for level, width in widths.items()},
        {level: yhat + width for level, width in widths.items()},
        sigma,
    )
