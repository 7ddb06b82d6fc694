"""Prediction intervals from a mean and a standard deviation."""

import functools
import numbers
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

from tsbench.analysis.arrays import Array
from tsbench.errors import InputError
from tsbench.transforms.forecast import Forecast

Levels = tuple[float, ...]


def as_levels(levels: Any) -> Levels:
    given = tuple(levels) if isinstance(levels, Iterable) else (levels,)
    # Anything below 1 is surely a fraction meant as a percentage.
    if not all(isinstance(level, numbers.Real) and 1 < float(level) < 100 for level in given):
        raise InputError(
            f"levels must be percentages between 1 and 100, such as (80, 95), not {levels!r}"
        )
    return tuple(sorted({int(level) if level == int(level) else float(level) for level in given}))


@functools.lru_cache(maxsize=4096)
def multiplier(level: float, freedom: int | None = None) -> float:
    """Standard deviations to each bound: normal, or Student's t with these degrees of freedom."""
    if freedom is None:
        return NormalDist().inv_cdf(0.5 + level / 200)
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.5 + level / 200))


def symmetric_forecast(
    yhat: Array, sigma: Array, levels: Levels, freedom: int | None = None
) -> Forecast:
    widths = {level: multiplier(level, freedom) * sigma for level in levels}
    return Forecast(
        yhat,
        {level: yhat - width for level, width in widths.items()},
        {level: yhat + width for level, width in widths.items()},
        sigma,
    )
