"""Nothing at a cutoff depends on what comes after it, but for the known regressors' horizon."""

from dataclasses import replace

import numpy as np

from generated.edits import emptied, first_id, joined, more_rows, new_series, redrawn, with_rows
from generated.experiments import length_of, time_at
from generated.reference.series import rows_of
from generated.trial import FIT, ROW, assert_equal


def _assert_unmoved(one, other, last_cutoff):
    """Compare the folds, up to the last cutoff, that both trials have."""
    columns = [*FIT, "status", "spec", "scale", "n_train", "estimated_at"]
    fits = [it.fits.loc[it.fits.cutoff.between(0, last_cutoff), columns] for it in (one, other)]
    shared = fits[0][FIT].merge(fits[1][FIT])
    assert len(shared), "the runs share no fold"
    assert_equal("fits", fits[1].merge(shared), fits[0].merge(shared), FIT)
    steps = one.forecasts[ROW].merge(other.forecasts[ROW]).merge(shared)
    forecasts = [it.forecasts.drop(columns="y").merge(steps) for it in (other, one)]
    assert_equal("forecasts", *forecasts, ROW)


def later_values(trial, dice):
    """Other values after a cutoff, under the case's own schemes."""
    case, rows = trial.case, rows_of(trial.case)
    cutoff = dice.choice(sorted(set(trial.plans["first"].folds.cutoff)))
    other = with_rows(case, redrawn(rows, rows.t > cutoff, ["y", *case.observed], dice))
    _assert_unmoved(trial, trial.of(other), cutoff)


def _with_fixed_cutoffs(case, dice):
    """Return the case under a scheme that no row can move, a cutoff, and its horizon's end."""
    horizon, gap, step = dice.randint(1, 4), dice.choice([0, 0, 2]), dice.randint(1, 3)
    cutoff = length_of(case) - 1 - horizon - gap - dice.randint(0, 4)
    scheme = {"horizon": horizon, "gap": gap, "refit": dice.choice([1, 2, False])}
    if isinstance(time_at(case, 0), str) and dice.chance(0.3):
        initial = time_at(case, cutoff - 3)
        scheme |= {"kind": "RollingWindow", "initial": initial, "step": 3, "align": "time"}
    else:
        times = [time_at(case, t) for t in (cutoff - step, cutoff)]
        scheme |= {"kind": "Cutoffs", "times": times, "size": dice.choice([None, None, 10])}
    return replace(case, schemes={"fixed": scheme}), cutoff, cutoff + gap + horizon


def later_rows(trial, dice):
    """Series end, pause, resume and begin after the cutoff."""
    case, cutoff, reach = _with_fixed_cutoffs(trial.case, dice)
    rows, end, pieces = rows_of(case), length_of(case), []
    rows = redrawn(rows, rows.t > cutoff, ["y", *case.observed], dice)
    rows = redrawn(rows, rows.t > reach, case.known, dice)
    for name, own in rows.groupby("unique_id"):
        fate = dice.choice(["ends", "ends", "pauses", "goes on", "stays"])
        if fate == "ends" and name != first_id(case):
            last = dice.choice([cutoff, dice.randint(cutoff, reach)])
            own = emptied(case, own, own.t > last, reach)
        elif fate == "pauses" and name != first_id(case):
            own = emptied(case, own, own.t.between(cutoff + 1, cutoff + 2), reach)
        elif fate == "goes on":
            start = max(own.t.max(), reach if case.known else cutoff) + 1
            pieces.append(more_rows(case, dice, own.iloc[0], start, end + 2))
        pieces.append(own)
    if dice.chance(0.6):
        pieces.append(new_series(case, dice, dice.randint(cutoff + 1, end - 1), end + 1))
    _assert_unmoved(trial.of(case), trial.of(with_rows(case, joined(*pieces))), cutoff)


def later_types(trial, dice):
    """Later cells make a flag a number, fill an empty column, and put text in a static one."""
    case, cutoff, reach = _with_fixed_cutoffs(trial.case, dice)
    rows = rows_of(case)
    flags = np.where(dice.arrays.random(len(rows)) < 0.3, 1.0, np.nan)
    rows = rows.assign(strike=flags, stock=np.nan, floor=rows.groupby("unique_id").ngroup() + 1.0)
    roles = {
        "known": list(case.known),
        "observed": list(case.observed),
        "static": list(case.static),
    }
    for name, role in (("strike", "observed"), ("stock", "observed"), ("floor", "static")):
        if name not in case.frame:
            roles[role].append(name)
    columns = list(dict.fromkeys([*case.frame, "strike", "stock", "floor"]))
    case = replace(case, frame=rows[columns], **roles)

    later = new_series(case, dice, reach + 1, reach + 3)
    change = dice.choice(["flag", "empty column", "static text"])
    if change == "flag":
        later["strike"] = dice.choice([0.0, 2.0])
    elif change == "empty column":
        later["stock"] = dice.choice([1.0, 3.5])
    else:
        rows, later = rows.assign(floor=rows.floor.astype(str)), later.assign(floor="roof")
    _assert_unmoved(trial.of(case), trial.of(with_rows(case, joined(rows, later))), cutoff)
