"""The limits of an experiment. Each lies well above real use, and stops a slip within seconds."""

from collections.abc import Sized

import numpy as np

from tsbench.core.arrays import Indices
from tsbench.errors import InputError

MOST_LEVELS = 500
MOST_QUANTILES = 1000
MOST_HIERARCHY_LEVELS = 100
MOST_REGRESSORS = 1000
MOST_ROWS_PER_SERIES = 50_000_000  # of one model's forecasts; a series is scored in one piece
MOST_ROWS = 5_000_000_000  # of one model's forecasts
MOST_FUTURE_ROWS = 50_000_000
_ALWAYS_ALLOWED = 1000  # windows, or steps of the future
_MOST_EXCESS = 2_000_000  # of those over the series' lengths, summed over the series


def require_at_most(what: str, things: Sized, most: int) -> None:
    """Refuse more than `most` of some `things`."""
    if len(things) > most:
        raise InputError(f"there are {len(things):,} {what}, and the limit is {most:,}")


def require_in_proportion(name: str, count: int, lengths: Indices) -> None:
    """Refuse a `count` of windows or steps that is far beyond the series' `lengths`."""
    if count > _ALWAYS_ALLOWED and np.maximum(count - lengths, 0).sum() > _MOST_EXCESS:
        raise InputError(
            f"{name}={count:,} is far more than these {len(lengths):,} series have points (the "
            f"median is {np.median(lengths):,.0f}); give at most {_ALWAYS_ALLOWED:,}"
        )
