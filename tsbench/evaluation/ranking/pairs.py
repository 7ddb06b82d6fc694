"""Relative skill: ranking models that forecast different rows, each pair on the rows it shares.

This is the pairwise comparison of forecast hubs (Cramer et al. 2022), as scoringutils has it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import Array
from tsbench.errors import InputError
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import label, metrics_of
from tsbench.evaluation.losses.penalty import FailurePenalty
from tsbench.store.manifest import ExperimentRecord


def require_ratios(experiment: ExperimentRecord) -> None:
    """Refuse a metric that is no mean of a loss at each row, or that has no natural zero."""
    if experiment.metric in ("owa", "qlike", *experiment.losses):
        raise InputError(
            f"relative skill is not defined for {label(experiment.metric)}; rank by another "
            'metric, or give missing="common"'
        )


def overlap_sums(
    groups: Sequence[Folds], experiment: ExperimentRecord, scheme: str, ids: pa.ChunkedArray
) -> Array:
    """Sum each model's losses on the rows that each rival has too, as rivals by models by `ids`."""
    metric, n_models = metrics_of(experiment)[experiment.metric], len(experiment.models)
    sums = np.zeros((n_models, n_models, len(ids)))
    for folds in groups:
        grid = dict(folds.grids(experiment)).get(scheme)
        if grid is None:
            continue
        losses, _ = FailurePenalty(folds, experiment).step_losses(metric, grid.ravel())
        losses = losses.reshape(n_models, -1)
        is_given = ~folds.is_absent(grid.ravel()).reshape(n_models, -1) & ~np.isnan(losses)
        series = np.repeat(pc.index_in(folds.ids(grid[0]), ids).to_numpy(), folds.n[grid[0]])
        for rival, model in np.ndindex(n_models, n_models):
            is_shared = is_given[rival] & is_given[model]
            sums[rival, model] += np.bincount(series[is_shared], losses[model, is_shared], len(ids))
    return sums


def relative_skill(sums: Array, power: float) -> Array:
    """Return the geometric mean of each model's ratios to its rivals, itself among them.

    `sums` is rivals by models, and a metric is their mean to this `power`. A pair that shares no
    row has no ratio, and a model that shares none with any other has no skill.
    """
    with np.errstate(all="ignore"):
        logs = power * np.log(sums / sums.T)
        np.fill_diagonal(logs, 0)
        n_ratios = np.count_nonzero(~np.isnan(logs), axis=0)
        return np.where(n_ratios > 1, np.exp(np.nansum(logs, axis=0) / n_ratios), np.nan)
