"""What `compare` says of two runs: docs/forecasting.md."""

import numpy as np
import pandas as pd

from generated.reference.leaderboard import POOLED, across_series, average, has_units
from generated.reference.losses import FOLD, means_by

SAME_FOLD = [*FOLD, "gap", "horizon"]


def data_changes(before, after):
    """Count the series and observations that two panels differ in."""
    old, new = (pd.concat(panel.series).dropna() for panel in (before, after))
    shared = old.index.intersection(new.index)
    revised = shared[old[shared] != new[shared]]
    return {
        "new_series": len(set(after.series) - set(before.series)),
        "removed_series": len(set(before.series) - set(after.series)),
        "revised_series": len({name for name, _ in revised}),
        "new_observations": len(new) - len(shared),
        "revised_observations": len(revised),
        "removed_observations": len(old) - len(shared),
    }


def compared_metric(before, after):
    """`before` and `after` each list a run's leaderboards. The runs have the same settings."""
    metric, both = after[0].case.metric, [*before, *after]
    is_many = any(len(board.every) > 1 for board in both)
    is_signed = metric in after[0].case.losses and any(
        (terms[metric] < 0).any() for board in both for terms in board.losses.penalised.values()
    )
    if metric == "owa" or is_signed or (is_many and has_units(metric)):
        has_mase = any(board.of(board.every)["mase"].notna().any() for board in after)
        return "mase" if has_mase else "smape"
    return metric


def _errors(metric, sides, facts):
    """Return each side's error, over the series on which all sides have one.

    A side is a leaderboard and some of its steps.
    """
    term, means = POOLED.get(metric, metric), []
    for board, steps in sides:
        terms = pd.DataFrame({model: it[term] for model, it in board.losses.penalised.items()})
        table = means_by(terms.loc[steps.index], steps.unique_id)
        table.loc[table.isna().any(axis=1)] = np.nan
        means.append(table)
    ids = sorted(set.intersection(*(set(table.dropna().index) for table in means)))
    errors = []
    for (board, steps), table in zip(sides, means, strict=True):
        if has_units(metric):
            error = average(table.loc[ids] ** (0.5 if metric == "rmse" else 1), 1, facts)
        else:
            error = across_series(metric, table.loc[ids], steps, facts)
        errors.append(error.where(board.of(board.every)[metric].notna()))
    return errors


def error_changes(before, after, metric):
    """Return one scheme's counts of folds, and its models' errors on each kind of fold."""
    old, new = before.losses.steps, after.losses.steps
    old_keys, new_keys = (steps.set_index(SAME_FOLD).index for steps in (old, new))
    is_common, has_past = new_keys.isin(old_keys), new.unique_id.isin(old.unique_id)
    later = {
        "common": new[is_common],
        "new": new[~is_common & has_past],
        "new_series": new[~has_past],
    }
    earlier = {
        "common": old[old_keys.isin(new_keys)],
        "new": old[old.unique_id.isin(later["new"].unique_id)],
    }
    errors = {
        "overall before": before.of(before.every)[metric],
        "overall after": after.of(after.every)[metric],
        "new_series": _errors(metric, [(after, later["new_series"])], after.facts)[0],
    }
    for kind in earlier:
        sides = [(before, earlier[kind]), (after, later[kind])]
        errors[f"{kind} before"], errors[f"{kind} after"] = _errors(metric, sides, after.facts)
    counts = {f"{kind}_folds": len(steps.drop_duplicates(FOLD)) for kind, steps in later.items()}
    return counts, pd.DataFrame(errors)
