"""Partial outside forecasts are scored on just their rows, and `track` finds their folds."""

import numpy as np
import pandas as pd
import pytest

import tsbench
from generated.trial import assert_equal, experiment_of

ENTRANTS = ("one", "other")
KEYS = ["unique_id", "cutoff", "ds"]


def _scored_rows(trial, dice):
    """The rows of a model that never failed, in one scheme."""
    fits, forecasts = trial.run.fits, trial.run.forecasts.dropna(subset="y")
    failures = fits[fits.status == "failed"]
    owners = sorted({*zip(forecasts.scheme, forecasts.model, strict=True)})
    owners = [it for it in owners if it not in {*zip(failures.scheme, failures.model, strict=True)}]
    if not owners:
        return None, None, None
    scheme, model = dice.choice(owners)
    return scheme, model, forecasts[(forecasts.scheme == scheme) & (forecasts.model == model)]


def partial_entries(trial, dice):
    scheme, model, rows = _scored_rows(trial, dice)
    if rows is None or len(rows) < 4:
        return
    run = trial.run.select(models=[model], metric="mae")
    rows = rows.assign(**{it: rows.y + dice.arrays.normal(size=len(rows)) for it in ENTRANTS})
    given = {it: dice.arrays.random(len(rows)) < 0.7 for it in ENTRANTS}
    given["one"][0] = given["other"][0] = True
    entries = {it: rows[KEYS].assign(yhat=rows[it])[own] for it, own in given.items()}
    errors = rows[["one", "other"]].assign(**{model: rows.yhat}).sub(rows.y, axis=0).abs()
    given[model] = np.ones(len(rows), bool)

    def board(missing):
        scored = tsbench.score(run, entries, scheme=scheme, missing=missing)
        scored.report(f"{trial.new_folder()}/scored.html")
        return scored.leaderboard().set_index("model")

    both = given["one"] & given["other"]
    expected = errors[both].groupby(rows.unique_id[both]).mean().mean().to_frame("mae")
    expected["submitted"] = pd.Series({it: own.mean() for it, own in given.items()})
    assert_equal("common rows", board("common"), expected, rtol=1e-7, atol=1e-7)

    if errors[model][both].sum() > 1e-6:
        for it, own in given.items():
            overlaps = {rival: errors[own & theirs].sum() for rival, theirs in given.items()}
            ratios = [sums[it] / sums[rival] for rival, sums in overlaps.items()]
            expected.loc[it, "relative_skill"] = np.exp(np.log(ratios).mean())
            expected.loc[it, "mae"] = errors[it][own].groupby(rows.unique_id[own]).mean().mean()
        assert_equal("pairs", board("pairwise"), expected, rtol=1e-7, atol=1e-7)


def tracked_folds(trial, dice):
    """A backtest's own forecasts, handed to `track`, meet the same actuals at the same steps."""
    _, _, rows = _scored_rows(trial, dice)
    if rows is None:
        return
    experiment = tsbench.experiment.changed(
        experiment_of(trial.case),
        models={"naive": tsbench.models.Naive()},
        baseline="naive",
        metric="mae",
        metrics={},
    )
    entry = rows[[*KEYS, "step", "yhat"]].drop(columns=dice.choice(["cutoff", "ds", "step"]))
    tracked = tsbench.track(experiment, {"entry": entry}, workers=0, out=trial.new_folder())
    got = tracked.forecasts.query("model == 'entry'").merge(rows, on=KEYS, suffixes=("", "_run"))
    assert len(got) == len(rows) == len(tracked.forecasts.query("model == 'entry'"))
    for name in ("y", "yhat", "step"):
        assert list(got[name]) == pytest.approx(list(got[f"{name}_run"]))
