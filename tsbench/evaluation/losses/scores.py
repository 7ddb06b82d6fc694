"""The `scores` table. This runs on workers, so it needs only NumPy and Arrow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import run_starts
from tsbench.evaluation.losses.folds import OWNER, Folds
from tsbench.evaluation.losses.metrics import Metric, all_metrics

# Of the series alone: its period, its mean size up to the first cutoff, and how many values it had
# at the first cutoff and at the last.
FACTS = ("period", "volume", "first_history", "last_history")


def score(
    fits: pa.Table,
    forecasts: pa.Table,
    levels: Sequence[float],
    quantiles: Sequence[float] = (),
    series: pa.Table | None = None,
) -> pa.Table:
    """A row per scheme, model and series of one group, from the model's own ok folds."""
    folds = Folds(fits, forecasts, levels, quantiles, None if series is None else lambda: series)
    return score_folds(folds, all_metrics(levels, quantiles))


def score_folds(folds: Folds, metrics: Mapping[str, Metric]) -> pa.Table:
    """The same, for these metrics."""
    key = np.zeros(len(folds.ok), dtype=np.int64)
    for codes in folds.codes.values():
        key = key * (codes.max(initial=0) + 1) + codes
    # An owner's fits are one run of rows in each part, and a long series has several parts.
    starts = run_starts(key)
    _, first_run, owner = np.unique(key[starts], return_index=True, return_inverse=True)

    def by_run(per_fit: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_fit, starts, dtype=np.result_type(per_fit, np.int64))

    def by_owner(per_run: np.ndarray) -> np.ndarray:
        return np.bincount(owner, per_run, len(first_run))

    def extreme(which: np.ufunc, per_fit: np.ndarray) -> np.ndarray:
        found = np.full(len(first_run), np.nan)
        which.at(found, owner, which.reduceat(np.where(folds.skipped, np.nan, per_fit), starts))
        return found

    names = folds.fits.select([*OWNER, "series_group"]).take(starts[first_run])
    columns = {name: names[name].cast(pa.string()) for name in names.column_names}
    counts = {"n": folds.n, "folds": folds.ok, "failed": folds.failed, "skipped": folds.skipped}
    for name, per_fit in counts.items():
        columns[name] = pa.array(by_owner(by_run(per_fit)).astype(np.int64))

    sizes = by_run(folds.n)
    with np.errstate(all="ignore"):
        n, totals = by_owner(sizes), folds.totals(metrics, sizes)
        values = finish({name: by_owner(total) / n for name, total in totals.items()}, metrics)
        length, volume = folds.per_fit("length"), folds.per_fit("volume")
        is_first = length == np.repeat(
            extreme(np.fmin, length)[owner], np.diff(starts, append=len(key))
        )
        values |= {
            "period": extreme(np.fmax, folds.per_fit("period")),
            "volume": extreme(np.fmax, np.where(is_first, np.nan_to_num(volume), np.nan)),
            "first_history": extreme(np.fmin, length),
            "last_history": extreme(np.fmax, length),
        }
    for name, value in values.items():
        columns[name] = pa.array(value, pa.float64(), mask=~np.isfinite(value))
    return pa.table(columns)


def finish(means: Mapping[str, np.ndarray], metrics: Mapping[str, Metric]) -> dict[str, np.ndarray]:
    """Turn mean terms into metrics. Those that are not finite become NaN."""
    found = {}
    with np.errstate(all="ignore"):
        for name, mean in means.items():
            metric = metrics[name]
            value = mean / means[metric.over] if metric.over else mean**metric.power
            found[name] = np.where(np.isfinite(value), value, np.nan)
    return found
