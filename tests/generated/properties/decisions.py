"""Totals, paths, plans and effects agree with the plain forecasts of the same experiment."""

import warnings

import numpy as np
import pytest

import tsbench
from generated.trial import FIT, ROW, assert_equal, experiment_of
from tsbench.experiment import changed

CLOSE = {"rtol": 1e-7, "atol": 1e-7}


def totals(trial, dice):
    """Actuals and points are running sums, a gap's steps included, and no quantiles cross."""
    experiment = changed(experiment_of(trial.case), cumulative=True)
    with warnings.catch_warnings(action="ignore"):
        run = tsbench.run(experiment, workers=0, out=trial.out)
    got, values = trial.in_places(run.forecasts), trial.in_places(run.series)
    by_series = {name: own.set_index("t").y for name, own in values.groupby("unique_id")}
    expected = [
        by_series[it.unique_id].loc[it.cutoff + 1 : it.t].sum(skipna=False)
        for it in got.itertuples()
    ]
    assert_equal("totals", got, got[ROW].assign(y=expected), ROW, **CLOSE)

    plain = trial.forecasts[trial.forecasts.groupby(FIT).step.transform("min") == 1]
    plain = plain.assign(yhat=plain.groupby(FIT).yhat.cumsum())
    is_whole = got.groupby(FIT).step.transform("min") == 1
    assert_equal("points", got[is_whole], plain[[*ROW, "yhat"]], ROW, **CLOSE)
    for level in trial.case.levels:
        assert not (got[f"lo_{level:g}"] > got[f"hi_{level:g}"]).any()
        needed = got[got.model.isin(trial.case.with_intervals) & is_whole].set_index(ROW)
        had_bounds = plain.set_index(ROW)[f"lo_{level:g}"].notna().groupby(FIT).cummin()
        assert needed[f"lo_{level:g}"][had_bounds.astype(bool)].notna().all()
    errors = (got.yhat - got.y).abs().groupby([got[name] for name in FIT[:3]]).mean().dropna()
    scores = trial.in_places(run.scores).set_index(FIT[:3])
    assert_equal("scores", scores.loc[errors.index], errors.to_frame("mae"), **CLOSE)
    run.report(f"{trial.new_folder()}/totals.html")


def _forecast(trial, model, **options):
    with warnings.catch_warnings(action="ignore"):
        experiment = experiment_of(trial.case)
        return tsbench.forecast(
            experiment, model=model, horizon=3, workers=0, out=trial.out, **options
        )


def _some_forecast(trial, dice, models):
    model = dice.choice(sorted(models))
    try:
        return model, _forecast(trial, model).set_index(["unique_id", "step"])
    except tsbench.RunError:
        return model, None


def paths(trial, dice):
    """Each step's paths fall below and above its bounds no more often than they should."""
    if not (trial.case.with_intervals and trial.case.levels):
        return
    model, plain = _some_forecast(trial, dice, trial.case.with_intervals)
    level = trial.case.levels[0]
    if plain is None or plain[f"lo_{level:g}"].isna().any():
        return
    drawn = _forecast(trial, model, paths=400).join(plain, ["unique_id", "step"], rsuffix="_plain")
    assert (drawn.ds == drawn.ds_plain).all()
    if trial.case.hierarchy is None:
        slack = 1e-6 * (1 + drawn.y.abs())
        for is_beyond in (
            drawn.y < drawn[f"lo_{level:g}"] - slack,
            drawn.y > drawn[f"hi_{level:g}"] + slack,
        ):
            assert (
                is_beyond.groupby([drawn.unique_id, drawn.step]).mean().max() <= 0.515 - level / 200
            )


def plans(trial, dice):
    """Effects add up to the forecast, and the data's own future as a plan changes nothing."""
    case = trial.case
    model, plain = _some_forecast(trial, dice, case.models)
    if plain is None:
        return
    explained = _forecast(trial, model, explain=True).set_index(["unique_id", "step"])
    assert_equal("explained", explained, plain)
    parts = explained.filter(regex="^base$|^effect_")
    assert parts.shape[1] == 1 + len(case.known) + bool(case.holidays)
    assert parts.sum(axis=1).to_numpy() == pytest.approx(plain.yhat.to_numpy(), abs=1e-6)
    ahead = case.frame[case.frame.ds.isin(plain.ds)].dropna(subset=case.known)
    if case.known and len(ahead) and np.isin(ahead.ds, plain.ds[plain.ds == plain.ds.max()]).any():
        planned = _forecast(trial, model, future=ahead[[*case.id, "ds", *case.known]])
        assert_equal("own plan", planned.set_index(["unique_id", "step"]), plain, **CLOSE)
