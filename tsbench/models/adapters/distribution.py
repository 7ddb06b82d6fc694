"""Between the levels that tsbench asks for, and the intervals and quantiles that users give."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from tsbench.core.arrays import Array
from tsbench.protocol.intervals import Levels, level_of, quantiles_of

Paths = Mapping[float, Array]


@functools.lru_cache(maxsize=64)
def requested(levels: Levels) -> Mapping[str, tuple[float, ...]]:
    """Return the `levels` and `quantiles` to offer. Users get level 0 as the quantile 0.5 only."""
    return {"levels": tuple(level for level in levels if level), "quantiles": quantiles_of(levels)}


def as_bounds(
    levels: Levels, yhat: Array, lower: Paths, upper: Paths, quantiles: Paths
) -> tuple[dict[float, Array], dict[float, Array]]:
    """Return the lower and upper bounds at those `levels` for which the model gave both.

    Quantiles stand in for absent bounds. They are sorted at each step, since those estimated one
    by one often cross. A model with intervals and no median gets `yhat`, kept within them.
    """
    lower, upper = dict(lower), dict(upper)
    if quantiles:
        paths = np.array([quantiles[each] for each in sorted(quantiles)])
        paths = np.where(np.isnan(paths).any(axis=0), np.nan, np.sort(paths, axis=0))
        for quantile, path in zip(sorted(quantiles), paths, strict=True):
            level = level_of(quantile)
            if quantile < 0.5 or not level:
                lower.setdefault(level, path)
            if quantile > 0.5 or not level:
                upper.setdefault(level, path)
    if (given := lower.keys() & upper.keys()) and 0 in levels and 0 not in given:
        lower[0] = upper[0] = np.clip(yhat, lower[min(given)], upper[min(given)])
        given.add(0)
    kept = [level for level in levels if level in given]
    return {level: lower[level] for level in kept}, {level: upper[level] for level in kept}


def absence_notes(levels: Levels, bounds: Paths) -> tuple[str, ...]:
    """Return a note of the `levels` without `bounds`, for a model that has a distribution."""
    absent = [f"{level:g}" for level in levels if level and level not in bounds]
    return (f"the model's intervals lack the levels {', '.join(absent)}",) if absent else ()
