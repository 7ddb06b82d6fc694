"""The `scores` table: fold losses grouped by series. Workers make it, with only NumPy and Arrow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Array, Indices
from tsbench.evaluation.columns import factorize
from tsbench.evaluation.losses.fold_losses import FoldLosses
from tsbench.evaluation.losses.folds import KEY_COLUMNS, Folds, Observations
from tsbench.evaluation.losses.metrics import all_metrics

COUNTS = ("folds", "failed", "skipped")  # of fits; "folds" are those that succeeded
# Of the series alone: its period, its mean size up to the first cutoff, and how many values it had
# at the first cutoff and at the last.
SERIES_FACTS = ("period", "volume", "first_history", "last_history")


def score(
    fits: pa.Table,
    forecasts: pa.Table,
    levels: Sequence[float],
    quantiles: Sequence[float] = (),
    series: pa.Table | None = None,
    cumulative: bool = False,
) -> pa.Table:
    """Return one group's `scores` as they are stored: from each model's own successful folds."""
    observe = None if series is None else partial(Observations, series, fits, None, cumulative)
    folds = Folds(fits, forecasts, levels, quantiles, observe)
    return scores_table(FoldLosses.of(folds, all_metrics(levels, quantiles)))


def scores_table(losses: FoldLosses) -> pa.Table:
    """Group fold losses into a row per scheme, model and series. An undefined metric is null."""
    folds = losses.folds
    first_fits, rows = _group_fits(folds.fits)

    def total(per_fit: np.ndarray) -> Array:
        return np.bincount(rows, per_fit, len(first_fits)).astype(float)

    keys = folds.fits.select([*KEY_COLUMNS, "series_group"]).take(first_fits)
    columns = {name: keys[name].cast(pa.string()) for name in keys.column_names}
    steps = {name: total(losses.steps_counted(name)) for name in losses.metrics}
    counts = {
        "n": np.max(list(steps.values()), axis=0),
        "folds": total(folds.ok & ((folds.n_absent < folds.n) | (folds.n == 0))),
        "failed": total(folds.failed),
        "skipped": total(folds.skipped),
    }
    columns |= {name: pa.array(count.astype(np.int64)) for name, count in counts.items()}

    with np.errstate(all="ignore"):
        mean_terms = {name: total(sums) / steps[name] for name, sums in losses.sums.items()}
    values = {name: metric.of_series(name, mean_terms) for name, metric in losses.metrics.items()}
    for name, value in (values | _series_facts(folds, rows, len(first_fits))).items():
        columns[name] = pa.array(value, pa.float64(), mask=~np.isfinite(value))
    return pa.table(columns)


def _group_fits(fits: pa.Table) -> tuple[Indices, Indices]:
    """Return the first fit of each row of `scores`, and the row of each fit."""
    key = np.zeros(len(fits), np.int64)
    for name in KEY_COLUMNS:
        codes, texts = factorize(fits[name])
        key = key * len(texts) + codes
    _, first_fits, rows = np.unique(key, return_index=True, return_inverse=True)
    return first_fits, rows


def _series_facts(folds: Folds, rows: Indices, n_rows: int) -> dict[str, Array]:
    """Return the `SERIES_FACTS` of each row of `scores`, from its fits that were not skipped."""

    def extreme(which: np.ufunc, per_fit: Array) -> Array:
        found = np.full(n_rows, np.nan)
        which.at(found, rows, np.where(folds.skipped, np.nan, per_fit))
        return found

    cutoffs = np.unique(folds.cutoffs, return_inverse=True)[1].astype(float)  # as ranks
    is_first = cutoffs == extreme(np.fmin, cutoffs)[rows]
    is_last = cutoffs == extreme(np.fmax, cutoffs)[rows]
    n_values, volume = folds.fold_column("n_values"), np.nan_to_num(folds.fold_column("volume"))
    return {
        "period": extreme(np.fmax, folds.fold_column("period")),
        "volume": extreme(np.fmax, np.where(is_first, volume, np.nan)),
        "first_history": extreme(np.fmax, np.where(is_first, n_values, np.nan)),
        "last_history": extreme(np.fmax, np.where(is_last, n_values, np.nan)),
    }
