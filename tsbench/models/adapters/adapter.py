"""The base class of adapters for other libraries' models of one series."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from tsbench.core.arrays import Array
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Columns


class Adapter:
    """Makes a library's model look like a user's class with `fit`.

    Its methods get the regressors as `known`: all numbers, with none missing.
    """

    handles_gaps = False
    takes_regressors = True
    regressors: tuple[str, ...] = ()  # those that the library's model names itself
    settings: tuple[str, ...] = ()  # columns that it needs even when they are constant


def as_matrix(known: Columns) -> Array | None:
    """Return the regressors side by side, or None if there are none."""
    return np.column_stack(list(known.values())) if known else None


def with_bounds(yhat: Any, levels: Levels, bounds: Callable[[float], Any]) -> Forecast:
    """Return a forecast whose `bounds` at a level are two columns. NaN there means none."""
    pairs = {level: np.asarray(bounds(level), float) for level in levels}
    pairs = {level: pair for level, pair in pairs.items() if not np.isnan(pair).any()}
    return Forecast(
        np.asarray(yhat),
        {level: pair[:, 0] for level, pair in pairs.items()},
        {level: pair[:, 1] for level, pair in pairs.items()},
    )


def as_pandas(y: Array, known: Columns, start: int) -> tuple[Any, Any]:
    """Return the values and the regressors, if any, indexed by their positions from `start`."""
    import pandas as pd

    index = pd.RangeIndex(start, start + len(y))
    return pd.Series(y.copy(), index), pd.DataFrame(known, index) if known else None
