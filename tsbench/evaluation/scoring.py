"""The `scores` table. This runs on workers, so it needs only NumPy and Arrow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import run_starts
from tsbench.evaluation.folds import OWNER, Folds
from tsbench.evaluation.metrics import all_metrics


def score(fits: pa.Table, forecasts: pa.Table, levels: Sequence[float]) -> pa.Table:
    """A row per scheme, model and series of one group, from the model's own ok folds."""
    return score_folds(Folds(fits, forecasts, levels))


def score_folds(folds: Folds, charge_failures: bool = False) -> pa.Table:
    """With `charge_failures`, the losses are those that models are compared on."""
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

    names = folds.fits.select([*OWNER, "series_group"]).take(starts[first_run])
    columns = {name: names[name].cast(pa.string()) for name in names.column_names}
    counts = {"n": folds.n, "folds": folds.ok, "failed": folds.failed, "skipped": folds.skipped}
    for name, per_fit in counts.items():
        columns[name] = pa.array(by_owner(by_run(per_fit)).astype(np.int64))

    metrics, sizes = all_metrics(folds.levels), by_run(folds.n)
    losses = {name: item for name, item in metrics.items() if charge_failures and item.compared_by}
    own = {name: item for name, item in metrics.items() if name not in losses}
    with np.errstate(all="ignore"):
        n = by_owner(sizes)
        means = {name: by_owner(total) / n for name, total in folds.totals(own, sizes).items()}
        if losses:
            per_fit, totals = folds.charged(losses)
            n = by_owner(by_run(per_fit))
            means |= {name: by_owner(by_run(total)) / n for name, total in totals.items()}
        for name, metric in metrics.items():
            value = means[name] ** metric.power
            columns[name] = pa.array(value, pa.float64(), mask=~np.isfinite(value))
    return pa.table(columns)
