"""The levels of a hierarchy, and the names of its sums."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.errors import InputError

Level = tuple[str, ...]  # static columns; the total has none
TOTAL, BOTTOM = "total", "bottom"
CROSSED = (
    'method="top_down" needs nested levels, and some of this hierarchy\'s cross; use "mint", '
    '"wls", "ols" or "bottom_up"'
)


def as_hierarchy(levels: Any) -> tuple[Level, ...]:
    """Check a user's levels. The total is always built, and is not among those returned."""
    usage = 'hierarchy is a list of levels, each a list of static columns: [["store"], ["item"]]'
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        raise InputError(f"{usage}, not {levels!r}")
    found: dict[frozenset[str], Level] = {}
    for level in levels:
        columns = tuple(level) if isinstance(level, list | tuple) else (level,)
        if not all(isinstance(name, str) for name in columns):
            raise InputError(f"{usage}, not {levels!r}")
        if columns in ((TOTAL,), (BOTTOM,)):
            raise InputError(
                f"the level {columns[0]!r} has a built-in level's name; rename that column"
            )
        found.setdefault(frozenset(columns), tuple(dict.fromkeys(columns)))
    return tuple(filter(None, found.values()))


def level_name(level: Level) -> str:
    """Return the `series_group` of a level's sums."""
    return "/".join(level) or TOTAL


def sum_ids(
    levels: Sequence[Level], static: Mapping[str, NDArray[Any]], count: int
) -> NDArray[np.object_]:
    """Return the sums that each of `count` series is part of: levels by series, the total first."""

    def pairs(name: str) -> list[str]:
        values = static[name].tolist()
        return [
            f"{name}={each}" if isinstance(each, str) else f"{name}={each:.15g}" for each in values
        ]

    ids = [list(map("/".join, zip(*map(pairs, level), strict=True))) for level in levels]
    return np.array([[TOTAL] * count, *ids], dtype=object).reshape(len(levels) + 1, count)


def nesting_order(sums: NDArray[Any]) -> list[int] | None:
    """Order the rows of `sum_ids` from the top down. Return None if some levels cross."""
    order = sorted(range(len(sums)), key=lambda level: len(set(sums[level])))
    for upper, lower in itertools.pairwise(order):
        if len(set(zip(sums[upper], sums[lower], strict=True))) > len(set(sums[lower])):
            return None
    return order
