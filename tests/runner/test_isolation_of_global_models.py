"""A model across series has the same protection, and the same child, as one of a single series."""

import itertools
import os
import time

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame
from threadpoolctl import threadpool_info

import tsbench
from tsbench import Experiment, RollingWindow, read
from tsbench.models import Global
from tsbench.runner.executors import connection
from tsbench.runner.isolation.guard import Guard

pytestmark = pytest.mark.cluster


def in_two_shops():
    frame = monthly_frame(2, 30)
    return read(frame.assign(shop=np.repeat(["a", "b"], 30)), static="shop")


def test_timeout_crash_and_error_each_fail_one_group_at_one_origin(tmp_path):
    def fragile(history, future):
        case = history["shop"].iloc[0], len(history)
        if case == ("a", 27):
            time.sleep(100)
        if case == ("b", 28):
            os._exit(3)
        return future.assign(yhat=history["price" if case == ("a", 29) else "y"].mean())

    models, schemes = {"mine": Global(fragile, by="shop")}, {"rolling": RollingWindow(initial=26)}
    experiment = Experiment(in_two_shops(), models, schemes, timeout=3)
    fits = tsbench.run(experiment, workers=0, out=tmp_path).fits
    assert list(fits["status"]) == ["ok", "timeout", "ok", "failed", "ok", "ok", "crashed", "ok"]
    line = fragile.__code__.co_firstlineno + 6
    assert fits["message"][3] == f"KeyError: 'price' ({os.path.basename(__file__)}, line {line})"
    assert fits["content_key"].isna().equals(fits["status"] != "ok")


class Pretrained:
    """Logs each time that it is unpickled or copied, and each forecast."""

    def __init__(self, log):
        self.log, self.weights = log, np.ones(10**6)

    def _note(self, event):
        with open(self.log, "a") as file:
            file.write(f"{event} {os.getpid()}\n")

    def __setstate__(self, state):
        vars(self).update(state)
        self._note("made")

    def forecast(self, history, future):
        self._note("used")
        return future.assign(yhat=self.weights.sum())


def test_weights_reach_a_worker_once_and_no_fit_copies_them(tmp_path):
    models = {"mine": Global(Pretrained(str(tmp_path / "log")), by="shop")}
    schemes = {"short": RollingWindow(1, windows=5), "long": RollingWindow(2, windows=5)}
    run = tsbench.run(Experiment(in_two_shops(), models, schemes), workers=1, out=tmp_path)
    assert set(run.forecasts["yhat"]) == {10**6}
    log = pd.read_csv(tmp_path / "log", sep=" ", names=["event", "pid"])
    assert list(log["event"]) == ["made"] + ["used"] * 20
    assert log["pid"].nunique() == 1


def test_lone_fit_has_every_core_and_many_fits_have_one_each(tmp_path, monkeypatch):
    def threads(history, future):
        return future.assign(yhat=max(pool["num_threads"] for pool in threadpool_info()))

    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(connection, "machine_cores", lambda: 2)
    for windows, expected in ((1, 2), (4, 1)):
        schemes = {"rolling": RollingWindow(windows=windows)}
        experiment = Experiment(monthly_frame(2), {"mine": Global(threads)}, schemes)
        run = tsbench.run(experiment, workers=2, out=tmp_path, fresh=True)
        assert set(run.forecasts["yhat"]) == {expected}


def test_a_trained_model_that_is_lost_between_two_forecasts_is_trained_again(tmp_path, monkeypatch):
    class Remembers:
        def fit(self, history):
            self.rows = len(history)

        def forecast(self, history, future):
            return future.assign(yhat=float(self.rows))

    calls, run = itertools.count(1), Guard.run

    def die_before_the_third_call(guard, *arguments):
        if next(calls) == 3:  # after the training and the first forecast
            guard.stop()
        return run(guard, *arguments)

    monkeypatch.setattr(Guard, "run", die_before_the_third_call)
    schemes = {"frozen": RollingWindow(initial=26, refit=False)}
    experiment = Experiment(monthly_frame(1, 30), {"m": Global(Remembers())}, schemes, timeout=60)
    assert list(tsbench.run(experiment, workers=0, out=tmp_path).forecasts["yhat"]) == [26] * 4
    assert next(calls) > 6
