"""Other versions of a case's data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from generated.experiments import length_of
from generated.panels import draw_regressors, draw_rows, draw_static, draw_values
from generated.reference.folds import Plan
from generated.reference.series import Panel, rows_of


def with_rows(case, rows):
    """Return the case with these rows, less any columns that the reference added."""
    return replace(case, frame=rows[list(case.frame)].reset_index(drop=True))


def first_id(case):
    """The series that spans the calendar."""
    return next(iter(case.traits))


def a_while_ago(case, dice):
    """Return the case with fewer times, a few other values, and perhaps a series less."""
    rows = rows_of(case)
    shorter = rows[rows.t < length_of(case) - dice.choice([0, 1, 2, 3])]
    if len(Plan(Panel(with_rows(case, shorter)), case.schemes["first"]).folds):
        rows = shorter.copy()
    if len(case.traits) > 2 and dice.chance(0.3):
        rows = rows[rows.unique_id != list(case.traits)[-1]].copy()
    for row in dice.some(rows.index, 0, 2):
        rows.loc[row, dice.choice(["y", "price"]) if "price" in rows else "y"] += 1
    return with_rows(case, rows)


def redrawn(rows, is_chosen, columns, dice):
    """Return the rows with other values in some cells. An empty target stays empty."""
    fresh = draw_regressors(dice, len(rows))
    shape = dice.choice(["seasonal", "sparse", "signed"])
    fresh["y"] = np.where(rows.y.isna(), np.nan, draw_values(dice, shape, len(rows), 1))
    return rows.assign(**{name: rows[name].mask(is_chosen, fresh[name]) for name in columns})


def more_rows(case, dice, labels, start, stop):
    """Return rows from `start` to `stop - 1`, for the series with these id and static columns."""
    shape, columns = dice.choice(["seasonal", "sparse"]), [*case.known, *case.observed]
    rows = draw_rows(dice, case.calendar[start:stop], case.period, shape, columns)
    return rows.assign(**{name: labels[name] for name in [*case.id, *case.static]})


def new_series(case, dice, start, stop):
    """Return the rows of a series whose id sorts before the others or among them."""
    labels = {
        "store": dice.choice("ans"),
        "item": dice.choice("0z"),
        "unique_id": dice.choice("am"),
    }
    return more_rows(case, dice, labels | draw_static(dice), start, stop)


def emptied(case, rows, is_chosen, known_until):
    """Remove some rows, but keep their known regressors up to the time `known_until`."""
    rows = rows.assign(**{name: rows[name].mask(is_chosen) for name in ["y", *case.observed]})
    is_kept = (rows.t <= known_until) & bool(case.known)
    return rows[~is_chosen | is_kept]


def with_absent_rows(case, rows, times):
    """Give each series that reaches the `times` a row at each, with no value if it had none."""
    added = []
    for _, own in rows.sort_values("t").groupby("unique_id"):
        for t in sorted(set(times) - set(own.t)):
            if own.t.min() < t and own.t.max() >= min(times):
                row = own[own.t < t].tail(1).assign(t=t, ds=case.calendar[t])
                added.append(row.assign(**dict.fromkeys(["y", *case.observed], np.nan)))
    return joined(rows, *added)


def joined(*frames):
    return pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
