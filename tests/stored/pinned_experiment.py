"""The experiment behind `release-eec7b76`, and the figures that the release gave for it.

Run this file with a release installed to pin a run: `python pinned_experiment.py FOLDER`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import tsbench
from tsbench.models import SES, Calibrated, Drift, Ensemble, Global, Naive, Pipeline, Reconciled
from tsbench.transforms import Log


def shrunk_mean(history, future):
    means = history.groupby("unique_id")["y"].mean()
    return future.assign(yhat=future["unique_id"].map(0.9 * means + 0.1 * means.mean()))


def stock_cost(y, yhat):
    return np.mean(3 * np.maximum(y - yhat, 0) + np.maximum(yhat - y, 0))


def sales():
    """Twelve items in two stores, from formulas, so that no generator's version matters."""
    time, frames = np.arange(44), []
    for number in range(12):
        noise = 4 * np.sin(time**2 * (number + 1.0))
        y = 30 + 5 * number + 0.2 * time + 6 * np.sin(time * np.pi / 6 + number) + noise
        columns = {"store": "NS"[number % 2], "item": f"i{number // 2}", "value": 1.0 + number % 5}
        months = pd.date_range("2020-01", periods=len(time), freq="MS")
        frames.append(pd.DataFrame(columns | {"ds": months, "y": y.round(2)}))
    return pd.concat(frames, ignore_index=True)


def experiment():
    return tsbench.Experiment(
        tsbench.read(sales(), id=["store", "item"], value="y", static="value"),
        {
            "naive": Naive(),
            "global": Global(shrunk_mean),
            "learned": Ensemble(Drift(), SES(), Global(shrunk_mean), combine="learned"),
            "calibrated": Pipeline(Log(), Calibrated(SES())),
            "MinT": Reconciled(SES()),
        },
        {"rolling": tsbench.RollingWindow(2, windows=3, step=2, gap=1, align="time")},
        name="pinned",
        quantiles=(0.1, 0.5, 0.9),
        hierarchy=[["store"]],
        weights="value",
        metrics={"cost": stock_cost},
        metric="wql",
    )


if __name__ == "__main__":
    target = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        run = tsbench.run(experiment(), workers=0, out=scratch)
        shutil.copytree(run.path, target / "run", ignore=shutil.ignore_patterns("_staged"))
        run.leaderboard().to_csv(target / "leaderboard.csv", index=False)
        run.leaderboard("store").to_csv(target / "leaderboard-store.csv", index=False)
        run.significance().to_csv(target / "significance.csv", index=False)
        run.diebold_mariano().to_csv(target / "diebold-mariano.csv", index=False)
