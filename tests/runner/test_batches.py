"""A fit's result depends neither on its batch, nor on its batch-mates' fate."""

import ctypes
import itertools
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_same_tables, monthly_frame

import tsbench
from tsbench import Experiment, MovingWindow, RollingWindow
from tsbench.models import SARIMA, AutoETS, Drift, Mean, Naive, Naive2, SeasonalNaive, Theta
from tsbench.runner.plan import batches as plan
from tsbench.runner.plan.folds import lay_folds

pytestmark = pytest.mark.cluster


def test_fit_that_crashes_exits_or_hangs_is_lost_alone_and_retried(client, tmp_path):
    frame, switch = monthly_frame(3), tmp_path / "broken"
    start = frame["y"][60]

    def fragile(y, horizon, period):
        if y[0] == start and switch.exists():
            faults = {
                52: lambda: ctypes.string_at(0),
                53: lambda: os._exit(3),
                54: lambda: sys.exit(4),
                55: lambda: time.sleep(1000),
                56: lambda: sum(range(10**18)),  # holds the interpreter's lock
            }
            faults.get(len(y), bool)()
        return np.full(horizon, y[-1])

    models = {"naive": Naive(), "fragile": fragile, "Theta": Theta()}
    experiment = Experiment(frame, models, {"rolling": RollingWindow(3, initial=50)}, timeout=2)
    workers = set(client.nthreads())
    undisturbed = tsbench.run(experiment, client=client, out=tmp_path / "undisturbed")
    switch.touch()
    broken = tsbench.run(experiment, client=client, out=tmp_path)
    lost = broken.fits[broken.fits["status"] != "ok"]
    assert lost[["n_train", "status", "message"]].to_numpy().tolist() == [
        [52, "crashed", "the model was killed by SIGSEGV"],
        [53, "crashed", "the model exited with code 3"],
        [54, "crashed", "the model exited with code 4"],
        [55, "timeout", "the fit took longer than timeout=2 s"],
        [56, "timeout", "the fit took longer than timeout=2 s"],
    ]
    assert set(client.nthreads()) == workers
    keys = ["model", "unique_id", "cutoff"]
    is_lost = undisturbed.forecasts.set_index(keys).index.isin(lost.set_index(keys).index)
    expected = undisturbed.forecasts[~is_lost].reset_index(drop=True)
    pd.testing.assert_frame_equal(broken.forecasts, expected, check_exact=True)

    switch.unlink()
    mended = tsbench.run(experiment, client=client, out=tmp_path)
    assert list(mended.fits.index[~mended.fits["reused"]]) == list(lost.index)
    assert_same_tables(mended, undisturbed)


def test_timeout_that_is_not_reached_changes_no_table(client, tmp_path):
    models = {type(m).__name__: m for m in (Naive(), SeasonalNaive(), Mean(), Drift(), Naive2())}
    data = monthly_frame(3).assign(y=lambda frame: frame["y"].round())
    plain, guarded = (
        tsbench.run(Experiment(data, models, timeout=timeout), client=client, out=tmp_path / name)
        for name, timeout in (("plain", None), ("guarded", 60))
    )
    assert_same_tables(plain, guarded)


def test_model_that_cannot_travel_is_refused_by_name(client, tmp_path):
    numbers = (number for number in range(3))
    experiment = Experiment(monthly_frame(1), {"mine": lambda y, h, period: [next(numbers)] * h})
    with pytest.raises(tsbench.InputError, match="'mine' cannot be sent to a worker"):
        tsbench.run(experiment, client=client, out=tmp_path)


def test_long_series_gives_the_same_tables_however_it_is_split(client, tmp_path, monkeypatch):
    def noisy(y, horizon, period):
        return y[-1] + np.random.normal(size=horizon)  # noqa: NPY002

    frame = monthly_frame(1, 200)
    frame.loc[[100, 171], "y"] = np.nan
    models = {"drift": Drift(), "ARIMA": SARIMA((1, 1, 1)), "ETS": AutoETS(), "noisy": noisy}
    schemes = {
        "every 7th": RollingWindow(3, initial=160, refit=7),
        "once": RollingWindow(3, initial=160, refit=False),
        "moving": MovingWindow(60, 3, initial=160, refit=9),
    }
    experiment = Experiment(frame, models, schemes)
    places = [{"workers": 0}, {"workers": 1}, {"client": client}]
    split = [tsbench.run(experiment, out=tmp_path, fresh=True, **place) for place in places]
    monkeypatch.setattr(plan.BatchSizer, "budget", lambda *_: plan.Budget(np.inf))
    whole = tsbench.run(experiment, workers=0, out=tmp_path, fresh=True)
    assert len(list(Path(whole.path, "fits").iterdir())) == 1
    assert set(whole.fits["status"]) == {"ok"}
    for run in split:
        assert len(list(Path(run.path, "fits").iterdir())) > 1
        assert_same_tables(run, whole)


@given(
    refits=st.lists(st.integers(0, 40), min_size=1, max_size=3),
    windows=st.integers(1, 320),
    weights=st.lists(st.floats(1, 50_000), min_size=1, max_size=5),
)
def test_pieces_of_a_series_hold_each_fold_once_and_begin_with_an_estimation(
    refits, windows, weights
):
    panel = tsbench.read(monthly_frame(1, 300)).as_whole()
    schemes = [RollingWindow(3, windows=windows, refit=each or False) for each in refits]
    queue, pieces = plan.BatchQueue(plan.outline(schemes, panel), 1), [[] for _ in schemes]
    for weight in itertools.cycle(weights):
        batch = queue.cut(plan.Budget(weight, whole_series=0))
        for i, scheme in enumerate(schemes):
            pieces[i].append(lay_folds(panel, scheme, *batch.shares(i)))
        assert sum(len(each[-1].stop) for each in pieces)
        if queue.is_finished:
            break
    assert queue.remaining == pytest.approx(0, abs=1e-6)
    for scheme, own in zip(schemes, pieces, strict=True):
        assert np.array_equal(np.hstack(own), lay_folds(panel, scheme))
        assert all((each.stop[:1] == each.estimation_stop[:1]).all() for each in own)


@pytest.mark.parametrize(
    ("refit", "on_cluster", "estimations"),
    [(False, False, 1), (37, False, 9), (37, True, 9), (False, True, 3)],
)
def test_only_a_worker_with_nothing_else_to_do_repeats_an_estimation(
    client, tmp_path, refit, on_cluster, estimations
):
    log = tmp_path / "estimations"

    class Counting:
        def fit(self, y, period):
            with log.open("a") as file:
                file.write("x")
            self.update(y)

        def update(self, y):
            self.last = y[-1]

        def forecast(self, horizon):
            return np.full(horizon, self.last)

    schemes = {"rolling": RollingWindow(1, windows=300, refit=refit)}
    experiment = Experiment(monthly_frame(1, 400), {"mine": Counting()}, schemes)
    place = {"client": client} if on_cluster else {"workers": 0}
    assert set(tsbench.run(experiment, out=tmp_path, **place).fits["status"]) == {"ok"}
    assert len(log.read_text()) == estimations
