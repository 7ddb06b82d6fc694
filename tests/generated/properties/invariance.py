"""A result depends on its inputs, and on nothing else."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from generated.edits import a_while_ago
from generated.knobs import small_batches
from generated.models import FAILING, draw_model
from generated.trial import ROW, assert_equal, assert_same_runs


def batch_size(trial, dice):
    expected = trial.run
    with small_batches(dice.choice([20, 70, 130]), dice.choice([12, 40, 150])):
        assert_same_runs(trial.of(trial.case).run, expected)


def workers(trial, dice, client):
    assert_same_runs(trial.of(trial.case, client=client).run, trial.run)


def row_order(trial, dice):
    frame = trial.case.frame.sample(frac=1, random_state=dice.arrays).reset_index(drop=True)
    assert_same_runs(trial.of(replace(trial.case, frame=frame)).run, trial.run)


def parquet_folder(trial, dice):
    """The files hold whole series, or stretches of time, in one partition or several."""
    expected, folder = trial.run, Path(trial.new_folder())
    frame = trial.case.frame
    if dice.chance(0.5):
        frame = frame.sort_values("ds", kind="stable")
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), dice.randint(1, 3))):
        frame.iloc[rows].to_parquet(folder / f"{number}.parquet", index=False)
    with small_batches(dice.choice([100, 10**6]), 10**6):
        assert_same_runs(trial.of(trial.case, source=folder).run, expected)


def reuse(trial, dice):
    """After a run on older data, perhaps with other settings, and then after the same run."""
    case, out = trial.case, trial.new_folder()
    other = dice.choice([{}, {}, {"seed": case.seed + 1}, {"levels": (70,)}, {"quantiles": (0.3,)}])
    older = replace(case, **other) if other else a_while_ago(case, dice)
    assert len(trial.of(older, out=out).run.fits)
    assert_same_runs(trial.of(case, out=out).run, trial.run)
    again = trial.of(case, out=out).run
    assert_same_runs(again, trial.run)
    plain = again.fits.query("model == 'plain' and status == 'ok'")
    assert plain.reused.all(), "a stored fit was made again"


def another_model(trial, dice):
    """One more model, listed first, changes no other's forecasts or figures."""
    case = trial.case
    extra = dice.choice(FAILING) if dice.chance(0.5) else draw_model(dice, case)
    other = trial.of(replace(case, models={"extra": extra.model} | case.models))
    forecasts = other.forecasts[other.forecasts.model != "extra"]
    assert_equal("forecasts", forecasts, trial.forecasts, ROW)

    for scheme, board in trial.boards.items():
        # One more model may rightly move a loss by being the first, or the only one, to have it.
        wider = other.boards[scheme].means
        unmoved = [
            name
            for name, means in board.means.items()
            if means.dropna(how="all").index.equals(wider[name].dropna(how="all").index)
        ]
        got, expected = (
            each.run.leaderboard().set_index(["scheme", "model"]).loc[scheme]
            for each in (other, trial)
        )
        assert_equal(scheme, got.drop("extra"), expected[unmoved], rtol=1e-12, atol=1e-12)
