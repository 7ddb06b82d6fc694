"""The verdict says what the leaderboard shows, and a selection is a run of only those actuals."""

import re

import numpy as np
import pytest

from generated.experiments import time_at
from generated.trial import assert_equal
from tsbench import InputError


def verdict(trial, dice):
    """Each number and claim in the sentences, against the run's tables."""
    run = trial.run
    for scheme, board in run.leaderboard().groupby("scheme"):
        found, board = run.verdict(scheme), board.set_index("model")
        text, error = str(found), board[board.ranked_by.iloc[0]]
        if found.model is None:
            assert text.startswith("No model can be named best.")
            continue
        assert board["rank"][found.model] == 1, f"{found.model} does not rank first"
        if np.isfinite(found.gain) and "% lower" in text:
            gain = 100 * (1 - error[found.model] / error[trial.case.baseline])
            assert found.gain == pytest.approx(gain)
            assert f"{gain:,.1f}% lower than that of the baseline" in text

        scored = trial.forecasts[(trial.forecasts.scheme == scheme) & trial.forecasts.y.notna()]
        dates = scored.groupby("unique_id").cutoff.nunique().max()
        stated = re.search(
            r"We forecast (?:(\d+) to )?(\d+) \w+ ahead from (?:up to )?(\d+) ", text
        )
        first, last, most = int(stated[1] or stated[2]), int(stated[2]), int(stated[3])
        assert (first, last, most) == (scored.step.min(), scored.step.max(), dates), text

        if "every other model" in text:
            tests = run.significance().query("scheme == @scheme")
            assert (len(tests), tests.in_confidence_set.sum()) == (len(board), 1), text
        for other, rank in re.findall(r"In (\w+), .+? ranks (\d+)", text):
            assert _rank(run, other, found.model) == int(rank), text
        for other in re.findall(r"ranks first in (\w+)", text):
            assert _rank(run, other, found.model) == 1, text
        is_unranked = board["rank"].isna() & (board.folds > 0)
        codes = {caution.code for caution in found.cautions}
        assert is_unranked.any() <= ("never_compared" in codes), text
        assert (run.fits.status == "failed").any() == ("failed_fits" in codes), text


def _rank(run, scheme, model):
    return run.leaderboard().set_index(["scheme", "model"])["rank"][scheme, model]


def selection(trial, dice):
    """Steps, dates and series are chosen at random. Models that never fail need no penalty."""
    forecasts, ids = trial.forecasts.dropna(subset="y"), sorted(set(trial.fits.unique_id))
    if forecasts.empty:
        return
    steps = dice.some(sorted(set(forecasts.step)) * 2, 1, 2)
    left_out = dice.choice(sorted(set(forecasts.t)))
    series = dice.sample(ids, dice.randint(1, len(ids)))
    time = time_at(trial.case, left_out)
    kept = forecasts[
        forecasts.step.isin(steps) & (forecasts.t != left_out) & forecasts.unique_id.isin(series)
    ]
    try:
        view = trial.run.select(steps=steps, exclude=[(time, time)], series=series)
    except InputError:
        assert kept.empty
        return
    assert len(view.forecasts) == len(kept)
    _assert_errors(view.leaderboard(), kept, ["scheme", "model"])
    _assert_errors(trial.run.leaderboard(by="step"), forecasts, ["scheme", "step", "model"])
    assert "This is a selection" in str(view.verdict())
    view.report(f"{trial.new_folder()}/selection.html")


def _assert_errors(board, forecasts, keys):
    rows = forecasts.assign(error=forecasts.yhat - forecasts.y, size=forecasts.y.abs())
    rows = rows.assign(miss=rows.error.abs())
    totals = rows.groupby(keys)[["error", "size"]].sum()
    expected = (100 * totals.error / totals["size"].replace(0, np.nan)).to_frame("bias_pct")
    expected["mae"] = rows.groupby([*keys, "unique_id"]).miss.mean().groupby(keys).mean()
    got = board.set_index(keys).loc[expected.index]
    assert_equal("bias", got, expected[["bias_pct"]], rtol=1e-7, atol=1e-7)
    is_whole = (got.failed == 0) & got.mae.notna()
    assert_equal("errors", got[is_whole], expected[is_whole], rtol=1e-7, atol=1e-7)
