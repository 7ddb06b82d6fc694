"""A dataset with its sums, which are added up a few pieces at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from tsbench.data.closed_times import through_closures
from tsbench.data.dataset import Dataset, Pieces, Workers
from tsbench.data.hierarchy.structure import Parts, Sums, find_sums
from tsbench.data.hierarchy.summing import add_parts, as_panel
from tsbench.data.hierarchy.versions import Era, parts_in, turning_points, with_version
from tsbench.data.panel import Panel
from tsbench.data.partitioned import plan
from tsbench.errors import InputError
from tsbench.protocol.hierarchy import BOTTOM, TOTAL, Level, sum_ids

_PIECES_PER_WAVE = 4  # no more are in the workers' memory at once
_MOST_GAPS = 0.2


def with_sums(
    data: Dataset,
    levels: tuple[Level, ...],
    weights: str | None,
    period: int | None,
    must_nest: bool,
) -> Dataset:
    """Return the data with a series for the total and for each sum of the `levels`.

    The static column `weights` is summed too. `period` overrides the calendar's in telling closed
    days from gaps. With `must_nest`, crossed levels are refused.
    """
    for name in (name for level in levels for name in level if name not in data.static):
        raise InputError(
            f"the hierarchy's column {name!r} is not a static column of the data, which has "
            f"{list(data.static) or 'none'}; name it in read(..., static=[{name!r}]) (--static)"
        )
    summed = _WithSums(data, levels, weights, period, must_nest)
    return summed if data.in_memory is None else summed.collect()


class _WithSums(plan.Unread):
    def __init__(
        self,
        parts: Dataset,
        levels: tuple[Level, ...],
        weights: str | None,
        period: int | None,
        must_nest: bool,
    ) -> None:
        self._parts, self._levels, self._weights = parts, levels, weights
        self._period, self._must_nest = period, must_nest
        self.name, self.description, self.warnings = parts.name, parts.description, parts.warnings
        self.known, self.observed, self.static = parts.known, parts.observed, parts.static
        self.clock, self.is_real_time = parts.clock, parts.is_real_time
        self.id_names = parts.id_names

    def open(self, workers: Workers, *, is_reread: bool = False) -> Pieces:
        """Return pieces of sums, which stay in the workers' memory, and then those of the parts."""
        from dask import delayed

        source = self._parts.open(workers)
        loaders = [delayed(each, traverse=False) for each in source.items]
        bottom = Pieces(loaders, workers, source.description, source.warnings)
        bottom = bottom.changed(_as_bottom, [self._period] * len(bottom))
        bottom = replace(bottom, items=workers.cache(bottom.items))
        pairs = zip(bottom.items, bottom.map(Parts.of), strict=True)
        found = [(loader, parts) for loader, parts in pairs if parts is not None]
        if not found:
            return bottom
        all_parts = [parts for _, parts in found]
        sums = find_sums(all_parts, self._levels, self._weights, self._must_nest)
        summed = _add_up(sums, found, workers, lambda _, bucket, it: delayed(as_panel)(bucket, it))
        for era in _eras(bottom) if self.is_real_time else ():
            summed = _add_version(sums, summed, found, workers, era)

        n_levels = len(self._levels) + 1
        counts = f"{len(sums.ids):,} sums on {n_levels} levels" if self._levels else "the total"
        (gap_share,) = workers.compute(delayed(_gap_share_of_total)(summed[0]))
        n_ended = sum(parts.n_ended for parts in all_parts)
        return Pieces(
            [*summed, *(loader for loader, _ in found)],
            workers,
            f"{source.description}\nHierarchy: {counts}.".strip(),
            (*source.warnings, *_warnings(n_ended, gap_share)),
        )


def _as_bottom(panel: Panel | None, period: int | None) -> Panel | None:
    if panel is None:
        return None
    periods = panel.periods if period is None else np.full(len(panel), period)
    groups = np.full(len(panel), BOTTOM, object)
    return through_closures(replace(panel, periods=periods, groups=groups, test_sizes=None))


def _eras(bottom: Pieces) -> list[Era]:
    found = bottom.map(turning_points)
    eras: list[Era] = list(pairwise(sorted({time for times, _ in found for time in times})))
    return [*eras, None] if any(has_first for _, has_first in found) else eras


def _add_version(
    sums: Sums, summed: list[Any], pieces: list[tuple[Any, Parts]], workers: Workers, era: Era
) -> list[Any]:
    """Return loaders of the same sums, which also know how they stood in an era."""
    from dask import delayed

    def finish(number: int, bucket: Any, running: Any) -> Any:
        return delayed(with_version)(summed[number], running, era)

    then = [(delayed(parts_in)(loader, era), parts) for loader, parts in pieces]
    return _add_up(sums, then, workers, finish)


def _add_up(
    sums: Sums,
    pieces: list[tuple[Any, Parts]],
    workers: Workers,
    finish: Callable[[int, Any, Any], Any],
) -> list[Any]:
    """Return loaders of the sums, in buckets of about one partition's size.

    `finish` makes a loader from a bucket's number, its `Sums` and its `RunningSums`.
    """
    from dask import delayed

    size = max(plan.ROWS_PER_LOADER // sums.rows, 1)
    firsts = range(0, len(sums.ids), size)
    buckets = [delayed(sums.slice(first, first + size), traverse=False) for first in firsts]
    waves = _waves(pieces, sums.levels, {name: i // size for i, name in enumerate(sums.ids)})
    last_wave = {bucket: wave for wave in waves for bucket in wave}
    running: dict[int, Any] = {}
    summed: dict[int, Any] = {}
    for wave in waves:
        adding = [delayed(add_parts)(buckets[i], running.get(i), *wave[i]) for i in wave]
        running.update(zip(wave, workers.persist(*adding), strict=True))
        workers.compute(*(delayed(bool)(running[i]) for i in wave))  # so that the pieces are let go
        for i in wave:
            if last_wave[i] is wave:
                finished = workers.persist(finish(i, buckets[i], running.pop(i)))
                (summed[i],) = workers.cache(finished)
    return [summed[i] for i in sorted(summed)]


def _waves(
    pieces: list[tuple[Any, Parts]], levels: tuple[Level, ...], bucket_of: dict[str, int]
) -> list[dict[int, list[Any]]]:
    """Divide the pieces into waves. Each maps a bucket of sums to the loaders that add to it."""
    waves: list[dict[int, list[Any]]] = []
    for number, (loader, parts) in enumerate(pieces):
        if number % _PIECES_PER_WAVE == 0:
            waves.append({})
        parents = sum_ids(levels, parts.static, len(parts.ids)).ravel()
        for bucket in sorted({bucket_of[name] for name in parents}):
            waves[-1].setdefault(bucket, []).append(loader)
    return waves


def _gap_share_of_total(sums: Panel) -> float:
    assert sums.ids[0] == TOTAL
    return float(np.isnan(sums.y[: sums.lengths[0]]).mean())


def _warnings(n_ended: int, gap_share: float) -> list[str]:
    warnings = []
    if n_ended:
        warnings.append(f"{n_ended:,} series end before the others, and count as 0 in later sums.")
    if gap_share > _MOST_GAPS:
        warnings.append(
            f"{gap_share:.0%} of the total is gaps, since a gap in any part is one in its sums. If "
            "a missing row means zero, say missing='zero' (--missing zero)."
        )
    return warnings
