"""A row's forecasts agree with one another."""

import itertools
from dataclasses import replace

import numpy as np

from generated.experiments import LEVELS, QUANTILES
from generated.reference.losses import probabilities
from generated.trial import FIT, ROW, assert_equal


def _assert_none(rows, is_wrong, what):
    examples = rows[is_wrong].head(3)
    assert examples.empty, f"{is_wrong.sum()} rows {what}:\n{examples.to_string()}"


def one_distribution(trial, dice):
    """Bounds and quantiles are all null, or all finite, in order, and equal where they coincide."""
    rows, columns = trial.forecasts, probabilities(trial.case)
    values = rows[list(columns)].astype(float)
    _assert_none(rows, ~np.isfinite(rows.yhat), "have no finite forecast")
    # A model that has intervals may go without them, as on a short window, only with a note.
    has_note = rows[FIT].merge(trial.fits[trial.fits.status == "ok"], "left").message.notna()
    may_lack_them = ~rows.model.isin(trial.case.with_intervals) | has_note.to_numpy()
    may_be_null = values.isna().all(axis=1) & may_lack_them
    _assert_none(rows, ~np.isfinite(values).all(axis=1) & ~may_be_null, "lack a finite bound")
    for low, high in itertools.pairwise(sorted(columns, key=columns.get)):
        _assert_none(rows, values[low] > values[high], f"have {low} above {high}")
        if columns[low] == columns[high]:
            _assert_none(rows, values[low] < values[high], f"have {low} unequal to {high}")


def reconciled_adds_up(trial, dice):
    """Wherever a sum and all of its parts have a reconciled forecast."""
    rows = trial.forecasts[trial.forecasts.model == "reconciled"]
    table = rows.pivot(index=["scheme", "cutoff", "step"], columns="unique_id", values="yhat")
    for name, parts in trial.panel.parts.items():
        whole = table.reindex(columns=[name, *parts]).dropna()
        is_wrong = ~np.isclose(whole[name], whole[parts].sum(axis=1), rtol=1e-9, atol=1e-9)
        _assert_none(whole, is_wrong, f"of {name} are not the sum of its parts")


def another_quantile(trial, dice):
    """Asking for one more quantile, or level, moves nothing else."""
    case = trial.case
    if dice.chance(0.7):
        extra = dice.choice([q for q in QUANTILES if q not in case.stored_quantiles])
        wider = replace(case, quantiles=(*case.stored_quantiles, extra))
    else:
        extra = dice.choice([level for level in LEVELS if level not in case.levels])
        wider = replace(case, levels=(*case.levels, extra))
    other = trial.of(wider)
    assert_equal(f"with {extra} too", other.forecasts, trial.forecasts, ROW, rtol=1e-9, atol=1e-9)
    one_distribution(other, dice)
