"""The content key of each fold of a batch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tsbench.data.panel import Panel
from tsbench.runner.planning.folds import (
    ESTIMATION_START,
    ESTIMATION_STOP,
    GAP,
    HORIZON,
    SLIDES,
    STOP,
    PanelFolds,
)
from tsbench.runner.planning.inputs import covariates_of
from tsbench.runner.planning.job import Job, ModelJob
from tsbench.store.keys import Keys, key_column, window_keys, with_model


def content_keys(
    job: Job, panel: Panel, per_scheme: Sequence[PanelFolds], identities: Sequence[str | None]
) -> pa.Array:
    """Return a key for each scheme, model and fold; null for one that is never reused."""
    blocks, valid = [], []
    for laid in per_scheme:
        by_inputs: dict[object, Keys] = {}
        for model, identity in zip(job.models, identities, strict=True):
            inputs = model.columns, model.uses_dates
            if inputs not in by_inputs:
                by_inputs[inputs] = _data_keys(job, model, panel, laid)
            blocks.append(with_model(by_inputs[inputs], identity or ""))
            valid.append((laid.folds[:, HORIZON] > 0) & (identity is not None))
    return key_column(np.concatenate(blocks), np.concatenate(valid))


def _data_keys(job: Job, model: ModelJob, panel: Panel, laid: PanelFolds) -> Keys:
    """Hash the data that each fold shows to the model."""
    covariates, folds = covariates_of(panel, model), laid.folds
    dates = [] if covariates.dates is None else [covariates.dates.view(np.float64)]
    past = np.column_stack([panel.y, *covariates.values(), *dates])
    future = past[:, [False, *(name in job.known for name in covariates), *[True] * len(dates)]]
    first, stop, last = folds[:, ESTIMATION_START], folds[:, STOP], folds[:, ESTIMATION_STOP]
    slides = (stop > last) * folds[:, SLIDES]
    details = folds[:, GAP], last - first, slides, panel.periods[laid.series]
    rows = np.column_stack([first, stop, folds[:, GAP] + folds[:, HORIZON], *details])
    return window_keys(past, np.ascontiguousarray(future), rows.tolist())
