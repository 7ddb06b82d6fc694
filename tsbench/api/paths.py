"""Simulated futures of any model, from its quantiles of each step and of each running total."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Array
from tsbench.errors import InputError
from tsbench.evaluation.columns import factorize, numbers, run_starts
from tsbench.protocol.hierarchy import BOTTOM, TOTAL, sum_ids
from tsbench.protocol.paths import GRID, chained, variances_of, with_quantiles
from tsbench.store.future import FutureForecasts, at_rows
from tsbench.store.schemas import quantile_column


class _Series(NamedTuple):
    rows: pa.Table  # its `ds` and `step`
    quantiles: Array  # steps by the `GRID`
    variances: Array
    total_variances: Array


def simulate_paths(
    steps: FutureForecasts, totals: FutureForecasts, count: int, *, adds_up: bool, cumulative: bool
) -> pa.Table:
    """Return rows of `unique_id`, `path`, `ds`, `step` and `y`.

    Series are drawn independently. If the forecast `adds_up`, the bottom series share a factor
    that gives the hierarchy's total its own variance, and the other series are their sums.
    """
    series, seed = dict(_read(steps, totals)), steps.manifest.experiment.seed
    parents = _parents(steps) if adds_up else {name: [] for name in series}
    parents = {name: sums for name, sums in parents.items() if name in series}
    shared_part = _shared_part(series, parents) if adds_up else 0.0
    horizon = max(len(each.rows) for each in series.values())
    shared = np.random.default_rng(seed).standard_normal((count, horizon))
    paths: dict[str, Array] = {}
    for name, sums in parents.items():
        own, rng = series[name], np.random.default_rng([seed, zlib.crc32(name.encode()), 1])
        shocks = np.sqrt(1 - shared_part) * rng.standard_normal((count, len(own.rows)))
        shocks += np.sqrt(shared_part) * shared[:, : len(own.rows)]
        scores = chained(shocks, np.sqrt(own.variances), own.total_variances)
        paths[name] = with_quantiles(scores, own.quantiles, rng)
        for parent in sums:
            paths[parent] = paths.get(parent, 0) + paths[name]
    tables = (
        _table(name, own.rows, paths[name].cumsum(axis=1) if cumulative else paths[name])
        for name, own in series.items()
        if name in paths
    )
    return pa.concat_tables(tables)


def _read(steps: FutureForecasts, totals: FutureForecasts) -> Iterator[tuple[str, _Series]]:
    columns = list(map(quantile_column, GRID))
    rows = steps.whole(["unique_id", "model", "ds", "step", *columns])
    summed = at_rows(totals.whole(["unique_id", "step", *columns]), rows)
    each, running = (
        np.column_stack([numbers(it[name]) for name in columns]) for it in (rows, summed)
    )
    if (lacks := np.isnan(each + running).any(axis=1)).any():
        raise InputError(
            f"the model {rows['model'][lacks.argmax()].as_py()!r} gives no whole distribution to "
            "draw paths from; wrap it in Calibrated, or choose another"
        )
    variances, total_variances = variances_of(each), variances_of(running)
    starts = run_starts(factorize(rows["unique_id"])[0]).tolist()
    for own in map(slice, starts, [*starts[1:], len(rows)]):
        times = rows.select(["ds", "step"])[own]
        found = _Series(times, each[own], variances[own], total_variances[own])
        yield rows["unique_id"][own.start].as_py(), found


def _parents(future: FutureForecasts) -> dict[str, list[str]]:
    """Return the sums that each bottom series is a part of."""
    folder, hierarchy = future.folders[0], future.manifest.experiment.hierarchy or ()
    fits = pa.concat_tables(folder.stream("fits", ["unique_id", "series_group"])).to_pandas()
    bottom = fits[fits["series_group"] == BOTTOM]
    if hierarchy:
        bottom = bottom[["unique_id"]].merge(pa.concat_tables(folder.stream("static")).to_pandas())
    static = {name: bottom[name].to_numpy() for level in hierarchy for name in level}
    sums = sum_ids(tuple(map(tuple, hierarchy)), static, len(bottom)).T
    return dict(sorted(zip(bottom["unique_id"], map(list, sums), strict=True)))


def _shared_part(series: dict[str, _Series], parents: dict[str, list[str]]) -> float:
    """Return the correlation between the bottom series that the total's variance implies."""
    if TOTAL not in series:
        return 0.0
    spreads = np.sqrt([series[name].variances for name in parents])
    unrelated, as_one = (spreads**2).sum(), (spreads.sum(axis=0) ** 2).sum()
    if as_one <= unrelated:
        return 0.0
    return float(np.clip((series[TOTAL].variances.sum() - unrelated) / (as_one - unrelated), 0, 1))


def _table(name: str, rows: pa.Table, paths: Array) -> pa.Table:
    path, step = np.divmod(np.arange(paths.size), len(rows))
    columns = {"unique_id": pa.repeat(name, paths.size), "path": path.astype(np.int32)}
    return pa.table(
        columns | {it: rows[it].take(step) for it in ("ds", "step")} | {"y": paths.ravel()}
    )
