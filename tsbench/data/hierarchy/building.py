"""Data with its sums: made at once if it is in memory, and otherwise by the workers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from tsbench.data.closed_times import through_closures
from tsbench.data.hierarchy.structure import Parts, find_sums
from tsbench.data.hierarchy.summing import add_parts, as_panel
from tsbench.data.panel import Panel
from tsbench.data.partitioned import plan
from tsbench.errors import InputError
from tsbench.protocol.hierarchy import BOTTOM, CROSSED, Level, nesting_order, sum_ids

_PARTITIONS_PER_WAVE = 4  # no more are in the workers' memory at once
_MOST_GAPS = 0.2


def with_sums(
    data: Panel | plan.Partitioned,
    levels: tuple[Level, ...],
    weights: str | None,
    period: int | None,
) -> Panel | plan.Partitioned:
    """Return the data with a series for the total and for each sum of the `levels`."""
    _require_static(data, levels)
    if not isinstance(data, Panel):
        return _PartitionedWithSums(data, levels, weights, period)
    data = _as_bottom(data, period)
    parts = Parts.of(data)
    assert parts is not None
    sums = find_sums([parts], levels, weights)
    running = add_parts(sums, None, data)
    assert running is not None
    summed = as_panel(sums, running)
    counts = f"{len(summed):,} sums on {len(levels) + 1} levels" if levels else "the total"
    described = f"Hierarchy: {counts}."
    return replace(
        plan.concatenated([data, summed]),
        description=f"{data.description}\n{described}".strip(),
        warnings=(*data.warnings, *_doubts(data, summed)),
        span=None,
    )


def require_nested(data: Panel | plan.Partitioned, levels: tuple[Level, ...]) -> None:
    """Refuse crossed levels. Partitioned data is not read for this, and fails as it is fitted."""
    _require_static(data, levels)
    if not isinstance(data, Panel):
        return
    find_sums(list(filter(None, [Parts.of(data)])), levels, None)  # its errors come first
    if nesting_order(sum_ids(levels, data.static, len(data))) is None:
        raise InputError(CROSSED)


def _require_static(data: Panel | plan.Partitioned, levels: tuple[Level, ...]) -> None:
    for name in (name for level in levels for name in level if name not in data.static):
        raise InputError(
            f"the hierarchy's column {name!r} is not a static column of the data, which has "
            f"{list(data.static) or 'none'}; name it in read(..., static=[{name!r}]) (--static)"
        )


def _as_bottom(panel: Any, period: int | None) -> Any:
    if not panel:
        return panel
    periods = panel.periods if period in (None, 1) else np.full(len(panel), period)
    groups = np.full(len(panel), BOTTOM, object)
    return through_closures(replace(panel, periods=periods, groups=groups, test_sizes=None))


def _doubts(parts: Panel, sums: Panel) -> list[str]:
    doubts = []
    lasts = parts.ds.view(np.int64)[parts.offsets[:-1] + parts.lengths - 1]
    if n_ended := np.count_nonzero(lasts < lasts.max()):
        doubts.append(f"{n_ended:,} series end before the others, and count as 0 in later sums.")
    if (share := np.isnan(sums.y[: sums.lengths[0]]).mean()) > _MOST_GAPS:
        doubts.append(
            f"{share:.0%} of the total is gaps, since a gap in any part is one in its sums. If a "
            "missing row means zero, say missing='zero' (--missing zero)."
        )
    return doubts


class _PartitionedWithSums(plan.Partitioned):
    def __init__(
        self,
        data: plan.Partitioned,
        levels: tuple[Level, ...],
        weights: str | None,
        period: int | None,
    ) -> None:
        vars(self).update(vars(data))
        self.levels, self.weights, self.period = levels, weights, period

    def loaders(
        self, compute: plan.Compute, persist: plan.Compute | None = None, keep: plan.Keep = list
    ) -> list[Any]:
        """Return loaders of the sums, which stay in the workers' memory, and then of the parts."""
        from dask import delayed

        loaders = super().loaders(compute, persist)
        loaders = keep([delayed(_as_bottom)(each, self.period) for each in loaders])
        persist = persist or _unchanged
        pieces = compute(*map(delayed(Parts.of), loaders))
        found = [(loader, each) for loader, each in zip(loaders, pieces, strict=True) if each]
        if not found:
            return loaders
        sums = find_sums([each for _, each in found], self.levels, self.weights)
        size = max(plan.ROWS_PER_LOADER // sums.rows, 1)
        buckets = [
            delayed(sums.slice(i, i + size), traverse=False) for i in range(0, len(sums.ids), size)
        ]
        waves = self._waves(found, {name: i // size for i, name in enumerate(sums.ids)})
        last_wave = {bucket: wave for wave in waves for bucket in wave}
        running: dict[int, Any] = {}
        summed: dict[int, Any] = {}
        for wave in waves:
            adding = (delayed(add_parts)(buckets[i], running.get(i), *wave[i]) for i in wave)
            running.update(zip(wave, persist(*adding), strict=True))
            compute(*(delayed(bool)(running[i]) for i in wave))  # so that the partitions are let go
            for i in (i for i in wave if last_wave[i] is wave):
                (summed[i],) = keep([*persist(delayed(as_panel)(buckets[i], running.pop(i)))])
        return [*map(summed.get, sorted(summed)), *(each for each, _ in found)]

    def _waves(
        self, found: list[tuple[Any, Parts]], bucket_of: dict[str, int]
    ) -> list[dict[int, list[Any]]]:
        """Return for each few partitions the buckets of sums that they add to, with the loaders."""
        waves: list[dict[int, list[Any]]] = []
        for number, (loader, parts) in enumerate(found):
            if number % _PARTITIONS_PER_WAVE == 0:
                waves.append({})
            parents = sum_ids(self.levels, parts.static, len(parts.ids)).ravel()
            for bucket in sorted({bucket_of[name] for name in parents}):
                waves[-1].setdefault(bucket, []).append(loader)
        return waves


def _unchanged(*values: Any) -> tuple[Any, ...]:
    return values
