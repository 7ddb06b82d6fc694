"""A panel as the models get it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tsbench.data.panel import Panel
from tsbench.protocol.window import Covariates
from tsbench.runner.plan.folds import HORIZON, lay_folds
from tsbench.runner.plan.future import with_future
from tsbench.runner.plan.job import Job, ModelJob


def as_fitted(panel: Panel, job: Job) -> Panel:
    """Set the experiment's period, carry known regressors across gaps, and add any future rows.

    A row that is absent is not scored, so its lack of regressors must not fail the whole fold.
    """
    known = dict(panel.known)
    for name in (name for name, values in panel.known.items() if np.isnan(values).any()):
        rows, values = np.arange(len(panel.y)), known[name]
        is_inside = rows < np.repeat(panel.offsets[:-1] + panel.lengths, np.diff(panel.offsets))
        is_absent = np.isnan(values) & np.isnan(panel.y) & is_inside
        known[name] = values[np.maximum.accumulate(np.where(is_absent, 0, rows))]
    periods = panel.periods if job.period is None else np.full(len(panel), job.period)
    panel = replace(panel, periods=periods, known=known)
    if job.future is None:
        return panel
    return with_future(panel, lay_folds(panel, job.future).folds[:, HORIZON])


def covariates_of(panel: Panel, model: ModelJob) -> Covariates:
    """Return the regressors and dates that a model gets, for all the panel's rows.

    Where the clocks change, every model gets dates, so that its seasons follow the local clock.
    """
    columns, calendar = panel.known | panel.observed, panel.calendar
    has_local_clock = calendar.unit == "time" and calendar.timezone not in (None, "UTC")
    return Covariates(
        {name: columns[name] for name in model.columns},
        panel.local_times() if model.uses_dates or has_local_clock else None,
        {name: panel.categories[name] for name in model.columns if name in panel.categories},
    )
