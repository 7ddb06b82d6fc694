"""A fit on data with releases equals one on the release of its day, and a join equals one table."""

from dataclasses import replace

import numpy as np
import pandas as pd

import tsbench
from generated.experiments import length_of, time_at
from generated.reference.series import rows_of
from generated.trial import FIT, ROW, assert_equal, assert_same_runs, roles_of


def later_releases(trial, dice):
    """Each value is first released with an error, and corrected one to three periods later."""
    case, rows = trial.case, rows_of(trial.case).dropna(subset="y")
    horizon = dice.randint(1, 3)
    times = np.sort(rows.t.unique())
    cutoff = int(dice.choice(times[times < length_of(case) - horizon][-4:].tolist()))
    errors = dice.arrays.integers(1, 4, len(rows))
    first = rows.assign(y=rows.y + errors, released=rows.t)
    corrected = rows.assign(released=rows.t + dice.arrays.integers(1, 4, len(rows)))
    both = pd.concat([first, corrected])
    scheme = {"kind": "Cutoffs", "times": [time_at(case, cutoff)], "horizon": horizon}
    case = replace(
        case, schemes={"one": scheme}, known=[], observed=[], frame=rows[list(case.frame)]
    )

    def run_on(frame, **options):
        data = tsbench.read(frame, id=case.id, time="ds", value="y", **roles_of(case), **options)
        models = {
            name: model
            for name, model in case.models.items()
            if "regressors" not in repr(model) or name == case.baseline
        }
        return trial.of(replace(case, models=models), source=data)

    if "regressors" in repr(case.models[case.baseline]):
        return
    then = both[(both.released <= cutoff) | (both.t > cutoff)].sort_values("released")
    then = then.drop_duplicates(["unique_id", "t"], keep="last")
    real_time, frozen = run_on(both, as_of="released"), run_on(then)
    columns = [*FIT, "status", "spec", "scale", "n_train"]
    fits = [it.fits.loc[it.fits.status != "skipped", columns] for it in (real_time, frozen)]
    assert_equal("fits", *fits, FIT)
    forecasts = [it.forecasts.drop(columns="y") for it in (real_time, frozen)]
    assert_equal("forecasts", *forecasts, ROW)
    assert_equal("actuals", real_time.forecasts, frozen.forecasts[[*ROW, "y"]], ROW, rtol=1e-12)


def side_tables(trial, dice):
    """The static columns and the observed regressors move to tables of their own."""
    case, frame = trial.case, trial.case.frame
    static = [name for name in case.static if name not in case.id]
    observed = [
        name
        for name in case.observed
        if frame[name].dtype.kind == "f" and frame[name].nunique() > 1
    ]
    tables = []
    if static and not frame[static].isna().any(axis=None):
        tables.append(frame[[*case.id, *static]].drop_duplicates())
    if observed:
        tables.append(frame[[*case.id, "ds", *observed]].sample(frac=1, random_state=dice.arrays))
    moved = [name for table in tables for name in table if name not in (*case.id, "ds")]
    options = {"id": case.id, "time": "ds", "value": "y", "join": tables, **roles_of(case)}
    data = tsbench.read(frame.drop(columns=moved), **options)
    assert_same_runs(trial.of(case, source=data).run, trial.run)
