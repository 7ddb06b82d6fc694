"""Which sums a hierarchy has, worked out from the series' static columns alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsbench.core.arrays import Indices
from tsbench.core.rows import concatenate, take
from tsbench.data.panel import NEVER, ColumnId, Panel, Revisions
from tsbench.errors import InputError
from tsbench.protocol.hierarchy import CROSSED, Level, level_name, nesting_order, sum_ids


class Parts(NamedTuple):
    """What the structure needs to know of some bottom series."""

    ids: NDArray[np.object_]
    static: Mapping[str, NDArray[Any]]
    starts: Indices  # the time of each one's first value
    n_ended: int  # before the data's end
    rows: int  # the most times that any of their sums can span

    @classmethod
    def of(cls, panel: Panel | None) -> Parts | None:
        if panel is None:
            return None
        if not panel.has_shared_grid:
            raise InputError(
                "a hierarchy adds series up time by time, so they need one clock and a regular "
                "calendar; name it with frequency= (--frequency), or clock='shared' (--clock)"
            )
        first, last = panel.first_and_last()
        span = int(panel.calendar.steps_between(np.array([first]), np.array([last]))[0]) + 1
        ahead = int((panel.sizes - panel.lengths).max())
        starts, n_ended = panel.times[panel.offsets[:-1]], np.count_nonzero(panel.steps_to_end())
        return cls(panel.ids, panel.static, starts, int(n_ended), span + ahead)


class Sums(NamedTuple):
    """Some sums of a hierarchy, a row each. `revisions` has their earlier static values."""

    levels: tuple[Level, ...]
    ids: NDArray[np.object_]
    groups: NDArray[np.object_]
    static: dict[str, NDArray[Any]]
    revisions: dict[ColumnId, Revisions]
    rows: int

    def slice(self, first: int, stop: int) -> Sums:
        revisions = {}
        for column, cells in self.revisions.items():
            kept = take(cells, (cells.series >= first) & (cells.series < stop))
            revisions[column] = kept._replace(series=kept.series - first)
        return self._replace(
            ids=self.ids[first:stop],
            groups=self.groups[first:stop],
            static={name: values[first:stop] for name, values in self.static.items()},
            revisions=revisions,
        )


def find_sums(
    pieces: Sequence[Parts], levels: tuple[Level, ...], weights: str | None, must_nest: bool
) -> Sums:
    """Return every sum, level by level, with the static values that all its parts share.

    The static column `weights` is added up instead. With `must_nest`, crossed levels are refused.
    """
    ids = np.concatenate([each.ids for each in pieces])
    # In order of start and then of id, so that no sum of weights depends on the pieces.
    starts = np.concatenate([each.starts for each in pieces])
    order = np.lexsort((np.argsort(np.argsort(ids)), starts))
    ids, starts = ids[order], starts[order]
    static = {
        name: np.concatenate([each.static[name] for each in pieces])[order]
        for name in pieces[0].static
    }
    _require_places(ids, static, levels)
    parents = sum_ids(levels, static, len(ids))
    if must_nest and nesting_order(parents) is None:
        raise InputError(CROSSED)

    names: list[str] = []
    groups: list[str] = []
    histories: dict[str, list[Revisions]] = {name: [] for name in static}
    for level, own in zip(((), *levels), parents, strict=True):
        level_ids, numbers = np.unique(own, return_inverse=True)
        for name, values in static.items():
            is_summed = name == weights and name not in level and values.dtype != object
            history = _static_history(len(names) + numbers, starts, values, is_summed)
            if name in level and pd.isna(history.value).any():
                raise InputError(
                    f"two sums of {level_name(level)!r} get one id; take / and = out of its values"
                )
            histories[name].append(history)
        names += level_ids.tolist()
        groups += [level_name(level)] * len(level_ids)
    if clashes := [name for name, count in Counter([*ids, *names]).items() if count > 1]:
        raise InputError(
            f"the hierarchy's sum {clashes[0]!r} has the id of another series; leave sums out of "
            "the data, since hierarchy= builds them, or rename that series"
        )

    latest, revisions = {}, {}
    for name, by_level in histories.items():
        history = concatenate(by_level)
        latest[name] = history.value[history.until == NEVER]
        if (history.until < NEVER).any():
            revisions[ColumnId("static", name)] = take(history, history.until < NEVER)
    rows = max(each.rows for each in pieces)
    return Sums(levels, np.array(names, object), np.array(groups, object), latest, revisions, rows)


def _require_places(
    ids: NDArray[np.object_], static: Mapping[str, NDArray[Any]], levels: tuple[Level, ...]
) -> None:
    for name in {name for level in levels for name in level}:
        is_blank = pd.isna(static[name]) | (static[name] == "")
        if is_blank.any():
            raise InputError(
                f"the series {min(ids[is_blank])!r} has no {name!r}, so the hierarchy has no place "
                "for it; fill that column in"
            )


def _static_history(
    sums: Indices, starts: Indices, values: NDArray[Any], is_summed: bool
) -> Revisions:
    """Return each value that a static column of the sums takes as their parts begin.

    Part `i` belongs to `sums[i]`, and the parts are in order of `starts`. A sum's last value lasts
    until `NEVER`.
    """
    order = np.argsort(sums, kind="stable")
    sums, starts, values = sums[order], starts[order], values[order]
    if is_summed:
        so_far = pd.Series(np.nan_to_num(values)).groupby(sums).cumsum().to_numpy()
    else:
        firsts = values[np.searchsorted(sums, sums)]
        has_differed = pd.Series(values != firsts).groupby(sums).cummax().to_numpy()
        so_far = firsts.copy()
        so_far[has_differed] = None if values.dtype == object else np.nan
    # Parts that begin together make one change, and a part that changes nothing makes none.
    is_last = np.r_[(np.diff(sums) != 0) | (np.diff(starts) != 0), True]
    sums, starts, so_far = sums[is_last], starts[is_last], so_far[is_last]
    codes = pd.factorize(so_far)[0]
    is_change = np.r_[True, (np.diff(sums) != 0) | (np.diff(codes) != 0)]
    sums, starts, so_far = sums[is_change], starts[is_change], so_far[is_change]
    until = np.where(np.r_[np.diff(sums) == 0, False], np.roll(starts, -1), NEVER)
    return Revisions(sums, np.zeros_like(sums), starts, until, so_far)
