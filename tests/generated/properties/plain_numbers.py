"""What tsbench stores and reports equals the reference."""

import dataclasses

import numpy as np
import pandas as pd

import tsbench
from generated.edits import a_while_ago
from generated.reference.changes import compared_metric, data_changes, error_changes
from generated.reference.leaderboard import POOLED
from generated.reference.losses import FOLD, STEP, probabilities
from generated.trial import assert_equal

CLOSE = {"rtol": 1e-9, "atol": 1e-9}


def folds(trial, dice):
    """The series and their sums, each model's folds and scales, and the actuals."""
    series = pd.concat(trial.panel.series, names=["unique_id", "t"]).rename("y").reset_index()
    assert_equal("series", trial.in_places(trial.run.series), series, ["unique_id", "t"])
    for scheme, plan in trial.plans.items():
        for model in trial.case.models:
            what = f"{model} in {scheme}"
            fits = _of(trial.fits, scheme, model)
            skipped = fits.unique_id[fits.status == "skipped"].value_counts().to_dict()
            assert skipped == plan.skipped[plan.skipped > 0].to_dict(), f"skipped of {what}"
            fits = fits[fits.status != "skipped"]
            expected = plan.folds[[*FOLD, "n_train", "gap", "horizon", "scale"]]
            expected = expected.assign(period=trial.case.period)
            if trial.panel.group:
                expected["series_group"] = expected.unique_id.map(trial.panel.group)
            assert_equal(f"fits of {what}", fits, expected, FOLD, **CLOSE)

            done = fits[fits.status == "ok"]
            if model in ("plain", "witness"):  # others may be estimated at every origin
                expected = plan.folds[[*FOLD, "estimated_at"]].merge(done[FOLD])
                assert_equal(f"refits of {what}", done, expected, FOLD)
            expected = plan.steps[[*STEP, "step", "y"]].merge(done[FOLD])
            assert_equal(f"steps of {what}", _of(trial.forecasts, scheme, model), expected, STEP)
            reasons = fits.message[fits.status != "ok"]
            assert reasons.notna().all(), f"a failure of {what} has no message"


def _of(table, scheme, model):
    return table[(table.scheme == scheme) & (table.model == model)]


def _may_be_closed(window, period):
    """Whether some place in the season was a gap three times running, which changes forecasts."""
    is_gap = window.isna()
    twice_before = is_gap.shift(period, fill_value=False) & is_gap.shift(
        2 * period, fill_value=False
    )
    return period > 1 and (is_gap & twice_before).any()


def windows(trial, dice):
    """The witnesses' forecasts show that each fit saw the window and the prices that it should."""
    panel, case = trial.panel, trial.case
    for scheme, plan in trial.plans.items():
        for model in {"witness", "global witness"} & set(case.models):
            answers = _of(trial.forecasts, scheme, model).set_index(STEP).yhat.to_dict()
            for (name, cutoff), steps in plan.steps.groupby(FOLD):
                fold, history = steps.iloc[0], panel.history(name, cutoff)
                at = fold.estimated_at if model == "witness" else cutoff
                window = history.loc[:at].tail(case.schemes[scheme].get("size", at + 1))
                if window.count() < 2 or _may_be_closed(history, case.period):
                    continue
                expected = steps.step.to_numpy() + window.sum() + history.loc[at + 1 :].sum() / 2
                if model == "global witness" and "price" in case.known:
                    expected += panel.known_ahead(name, "price", cutoff, list(steps.t))
                got = np.array([answers.get((name, cutoff, t), np.nan) for t in steps.t])
                is_same = np.isclose(got, expected, **CLOSE) | np.isnan(expected)
                assert is_same.all(), f"{model} of {name} at {cutoff}: {got}, not {expected}"


def scores(trial, dice):
    """Each series' metrics, on the folds that the model completed."""
    for scheme, board in trial.boards.items():
        steps = board.losses.steps
        for model, own in board.losses.own.items():
            expected = board.own[model].copy()
            expected[["rmse", "rmsse", "scaled_rmse"]] **= 0.5
            actuals = steps.y[own.index].groupby(steps.unique_id)
            expected["n"] = actuals.size()
            expected["mean_actual"] = steps.y[own.index].abs().groupby(steps.unique_id).mean()
            for name, term in POOLED.items():
                if term in expected:
                    expected[name] = expected[term] / expected.mean_actual.replace(0, np.nan)
            expected = expected.join(board.facts[["volume", "first_history", "last_history"]])
            got = _of(trial.run.scores, scheme, model).set_index("unique_id")
            assert_equal(f"scores of {model} in {scheme}", got[got.n > 0], expected, **CLOSE)


def _assert_board(what, got, board, expected, ranked_ids):
    got = got.set_index("model")
    doubt, win_rate = expected.pop("win_rate_doubt"), expected.pop("win_rate")
    assert_equal(what, got, expected.assign(ranked_by=board.ranked_by), **CLOSE)
    assert_equal(what, got, win_rate.to_frame(), atol=doubt.to_numpy() + 1e-9)
    # Ranked by its own column, just checked, since rounding may break a tie either way.
    ranks = board.ranks(got[board.ranked_by], ranked_ids)
    assert_equal(what, got, ranks.to_frame("rank"))
    assert ranks.fillna(np.inf).is_monotonic_increasing, f"{what} is not in order of rank"


def assert_leaderboards(run, boards):
    overall = run.leaderboard()
    for scheme, board in boards.items():
        got = overall[overall.scheme == scheme]
        _assert_board(scheme, got, board, board.overall(), board.every - board.short)
        for group, ids in board.groups().items():
            got = run.leaderboard(group)
            _assert_board(
                f"{group} in {scheme}", got[got.scheme == scheme], board, board.of(ids), ids
            )


def leaderboard(trial, dice):
    """Every column and rank: overall, for each level, and for the short series."""
    assert_leaderboards(trial.run, trial.boards)


def score(trial, dice):
    """An outside forecast is ranked as a model with those forecasts would be."""
    case, entries, entered = trial.case, [], []
    has_bounds = dice.chance(0.7)
    for scheme, plan in trial.plans.items():
        yhat = plan.steps.last_value + dice.arrays.normal(size=len(plan.steps))
        entry = plan.steps[STEP].assign(scheme=scheme, model="entry", yhat=yhat)
        for name, probability in probabilities(case).items():
            if has_bounds or probability == 0.5:
                entry[name] = yhat + 9 * (probability - 0.5)
        entries.append(entry)
        entered.append(plan.folds[FOLD].assign(scheme=scheme, model="entry", status="ok"))
    entry = pd.concat(entries, ignore_index=True)
    frame = entry.assign(cutoff=case.calendar[entry.cutoff], ds=case.calendar[entry.t])
    frame = frame.drop(columns=["t", "model"]).sample(frac=1, random_state=dice.arrays)
    scored = tsbench.score(trial.run, {"entry": frame})

    forecasts = pd.concat([trial.forecasts.dropna(axis=1, how="all"), entry])
    fits = pd.concat([trial.fits[["scheme", "model", *FOLD, "status"]], *entered])
    assert_leaderboards(scored, trial.boards_of([*case.models, "entry"], forecasts, fits))


def compare(trial, dice):
    """The changes since a run on older data, and each model's error on each kind of fold."""
    earlier = trial.of(a_while_ago(trial.case, dice))
    changes = tsbench.compare(earlier.run, trial.run)
    expected = data_changes(earlier.panel, trial.panel)
    got = {name: getattr(changes.data, name) for name in expected}
    assert got == expected, f"the data's changes are {got}, not {expected}"
    metric = compared_metric(list(earlier.boards.values()), list(trial.boards.values()))
    assert changes.metric == metric, f"compared by {changes.metric}, not {metric}"

    for scheme, board in trial.boards.items():
        counts, errors = error_changes(earlier.boards[scheme], board, metric)
        found = dataclasses.asdict(changes.errors[scheme])
        got = {name: found[name] for name in counts}
        assert got == counts, f"the folds of {scheme} are {got}, not {counts}"
        for side, run in (("before", earlier.run), ("after", trial.run)):
            ranks = run.leaderboard().set_index(["scheme", "model"])["rank"]
            errors[f"rank {side}"] = ranks[scheme]
        table = pd.json_normalize(list(found["models"].values()), sep=" ").astype(float)
        table.index = list(found["models"])
        assert_equal(f"errors in {scheme}", table, errors, **CLOSE)
