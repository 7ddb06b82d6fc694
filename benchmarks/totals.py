"""`AutoEnsemble`'s 90% quantile of the horizon's total: `python benchmarks/totals.py [SET ...]`.

It prints a row a set: how often that quantile held, its loss over those of two rules of thumb, and
the time over the plain run's. The rules add up the steps' quantiles, or take the quantile of the
history's own totals. A large set is cut to 300 series.
"""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from real_sets import RealSet, real_sets

import tsbench
from tsbench.models import AutoEnsemble

SHARE, MOST_SERIES, SCORED_STEPS = 0.9, 300, 28
FOLD = ["unique_id", "cutoff"]


def backtest(chosen: RealSet, cumulative: bool) -> tuple[tsbench.Run, float]:
    data = chosen.read(MOST_SERIES)
    windows = 20 if len(data) == 1 else max(2, SCORED_STEPS // chosen.horizon)
    scheme = tsbench.RollingWindow(
        chosen.horizon, step=chosen.horizon, windows=windows, align="time"
    )
    experiment = tsbench.Experiment(
        data,
        {"auto": AutoEnsemble()},
        {"rolling": scheme},
        period=chosen.period,
        quantiles=[SHARE],
        cumulative=cumulative,
    )
    began = time.process_time()
    return tsbench.run(experiment, workers=0, out=tempfile.mkdtemp()), time.process_time() - began


def row(chosen: RealSet) -> str:
    (plain, plain_seconds), (totals, seconds) = (backtest(chosen, it) for it in (False, True))
    rows = totals.forecasts.query("step == @chosen.horizon").set_index(FOLD).dropna(subset="y")
    series = totals.series.set_index(["unique_id", "ds"])["y"]
    sums = series.groupby("unique_id").transform(lambda it: it.rolling(chosen.horizon).sum())
    own = sums.groupby("unique_id").transform(lambda it: it.expanding().quantile(SHARE))
    rows["history"] = own.rename_axis(FOLD)
    rows["summed"] = plain.forecasts.groupby(FOLD)["q_90"].sum()
    rows = rows.dropna(subset="history")

    def loss(bound: pd.Series) -> float:
        miss = rows["y"] - bound
        return float(np.maximum(SHARE * miss, (SHARE - 1) * miss).mean())

    ratios = [loss(rows["q_90"]) / loss(rows[rule]) for rule in ("summed", "history")]
    return (
        f"{chosen.name}: holds {(rows['y'] <= rows['q_90']).mean():.1%} of {len(rows):,}; loss "
        f"{ratios[0]:.2f} of the summed quantiles', {ratios[1]:.2f} of the history's; "
        f"time {seconds / plain_seconds:.2f}"
    )


if __name__ == "__main__":
    for each in real_sets(sys.argv[1:]):
        if each.path:
            print(row(each), flush=True)
