"""Which sums a hierarchy has, worked out from the series' static columns alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.protocol.hierarchy import Level, level_name, sum_ids


class Parts(NamedTuple):
    """What the structure needs to know of some bottom series."""

    ids: NDArray[np.object_]
    static: Mapping[str, NDArray[Any]]
    rows: int  # the most times that any of their sums can span

    @classmethod
    def of(cls, panel: Panel | None) -> Parts | None:
        if panel is None:
            return None
        if panel.clock != "shared" or panel.calendar.unit == "row":
            raise InputError(
                "a hierarchy adds series up time by time, so they need one clock and a regular "
                "calendar; name it with frequency= (--frequency), or clock='shared' (--clock)"
            )
        first, last = (np.array([time]) for time in panel.first_and_last())
        ahead = int((np.diff(panel.offsets) - panel.lengths).max())
        return cls(
            panel.ids, panel.static, int(panel.calendar.steps_between(first, last)[0]) + 1 + ahead
        )


class Sums(NamedTuple):
    """Some sums of a hierarchy, a row each."""

    levels: tuple[Level, ...]
    ids: NDArray[np.object_]
    groups: NDArray[np.object_]
    static: dict[str, NDArray[Any]]
    rows: int

    def slice(self, first: int, stop: int) -> Sums:
        static = {name: values[first:stop] for name, values in self.static.items()}
        return self._replace(
            ids=self.ids[first:stop], groups=self.groups[first:stop], static=static
        )


def find_sums(pieces: Sequence[Parts], levels: tuple[Level, ...], weights: str | None) -> Sums:
    """Return every sum, level by level, with the static values that all its parts share.

    The static column `weights` is added up instead.
    """
    ids = np.concatenate([each.ids for each in pieces])
    static = {
        name: np.concatenate([each.static[name] for each in pieces]) for name in pieces[0].static
    }
    for name in {name for level in levels for name in level}:
        if (is_blank := pd.isna(static[name]) | (static[name] == "")).any():
            raise InputError(
                f"the series {ids[is_blank][0]!r} has no {name!r}, so the hierarchy has no place "
                "for it; fill that column in"
            )
    table = pd.DataFrame(
        {name: pd.Series(values, dtype=values.dtype) for name, values in static.items()},
        index=range(len(ids)),
    )
    names, groups, shared = [], [], []
    for level, parents in zip(((), *levels), sum_ids(levels, static, len(ids)), strict=True):
        by_sum = table.groupby(parents)
        common = by_sum.first().where(by_sum.nunique(dropna=False) == 1)
        if level and common[list(level)].isna().any(axis=None):
            raise InputError(
                f"two sums of {level_name(level)!r} get one id; take / and = out of its values"
            )
        if weights in static and weights not in level:
            common[weights] = by_sum[weights].sum()
        names += list(common.index)
        groups += [level_name(level)] * len(common)
        shared.append(common)
    if clashes := [name for name, count in Counter([*ids, *names]).items() if count > 1]:
        raise InputError(
            f"the hierarchy's sum {clashes[0]!r} has the id of another series; leave sums out of "
            "the data, since hierarchy= builds them, or rename that series"
        )
    whole = pd.concat(shared)
    values = {
        name: whole[name].to_numpy(each.dtype, na_value=None if each.dtype == object else np.nan)
        for name, each in static.items()
    }
    rows = max(each.rows for each in pieces)
    return Sums(levels, np.array(names, object), np.array(groups, object), values, rows)
