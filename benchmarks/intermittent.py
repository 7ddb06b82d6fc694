"""The intermittent models beside statsforecast's: speed, agreement, and the quantiles' accuracy.

Run it where statsforecast is installed (peers.txt). The accuracy needs TSBENCH_REAL.
"""

import argparse
import tempfile
import time

import numpy as np
import pandas as pd
import real_sets
import statsforecast
import workloads

import tsbench
from tsbench.models import ADIDA, IMAPA, TSB, Croston
from tsbench.protocol.intervals import levels_for

DECILES = np.arange(1, 10) / 10
LEVELS = levels_for((), DECILES.tolist())


def pairs():
    from statsforecast import models as peer

    return {
        "Croston": (Croston("classic"), peer.CrostonClassic()),
        "SBA": (Croston(), peer.CrostonSBA()),
        "TSB": (TSB(), peer.TSB(0.1, 0.1)),
        "ADIDA": (ADIDA(), peer.ADIDA()),
        "IMAPA": (IMAPA(), peer.IMAPA()),
    }


def sparse_sales(count, length):
    """Poisson counts whose rates differ by series. About two thirds are zero, as in M5."""
    rng = np.random.default_rng(0)
    return rng.poisson(rng.lognormal(-1.1, 1.1, (count, 1)), (count, length)).astype(float)


def timed(function, *arguments, **options):
    """The least processor time of three, and the result."""
    times = []
    for _ in range(3):
        start = time.process_time()
        result = function(*arguments, **options)
        times.append(time.process_time() - start)
    return min(times), result


def backtest(data, models, horizon, **options):
    experiment = tsbench.Experiment(data, models, {"last": tsbench.Holdout(horizon)}, **options)
    with tempfile.TemporaryDirectory() as folder:
        return tsbench.run(experiment, workers=0, out=folder).forecasts


def one_by_one(forecast, sales):
    """Microseconds a series."""
    return 1e6 * timed(lambda: [forecast(y) for y in sales[:200]])[0] / len(sales[:200])


def windows_of(sales, horizon):
    count, length = sales.shape
    starts = length * np.arange(count)
    return sales.ravel(), starts, starts + length, np.full(count, 1), np.full(count, horizon)


def speed(count, length, horizon):
    sales = sparse_sales(count, length)
    frame, windows = workloads.long_frame(list(sales)), windows_of(sales, horizon)
    print(f"\n{count:,} series of {length:,} points, {horizon} steps: microseconds a series")
    rows = {}
    for name, (own, peer) in pairs().items():
        engine = statsforecast.StatsForecast([peer], freq=1)
        theirs, table = timed(engine.forecast, df=frame, h=horizon)
        ours, many = timed(own.forecast_many, *windows, ())
        expected = table.iloc[:, -1].to_numpy()[np.repeat(many.ordinary, horizon)]
        rows[name] = {
            "statsforecast": 1e6 * theirs / count,
            "tsbench": 1e6 * ours / count,
            "ratio": theirs / ours,
            "whole run": 1e6 * timed(backtest, frame, {name: own}, horizon)[0] / count,
            "theirs alone": one_by_one(lambda y, peer=peer: peer.forecast(y, horizon), sales),
            "ours alone": one_by_one(lambda y, own=own: own.fit(y).forecast(horizon, ()), sales),
            "differ by 1e-5": np.mean(~np.isclose(many.forecast.yhat, expected, 1e-5, 1e-9)),
        }
    print(pd.DataFrame(rows).T.round(3).to_string())


def scale():
    windows = windows_of(sparse_sales(30_490, 1941), 28)
    print("\n30,490 series of 1,941 points, 28 steps and 9 quantiles: seconds")
    for name, (own, _) in pairs().items():
        print(f"{name:10}{timed(own.forecast_many, *windows, LEVELS)[0]:7.2f}")


def wql(actual, quantiles):
    errors = actual[:, None] - quantiles
    return 2 * np.maximum(DECILES * errors, (DECILES - 1) * errors).mean(1).sum() / actual.sum()


def accuracy(name):
    (data,) = real_sets.real_sets([name])
    models = {name: own for name, (own, _) in pairs().items()}
    forecasts = backtest(data.read(), models, data.horizon, quantiles=DECILES).dropna(subset="y")
    history = data.frame().merge(forecasts[["unique_id", "cutoff"]].drop_duplicates())
    past = history[history["ds"] <= history["cutoff"]].groupby("unique_id")["y"]
    print(f"\n{name}, the last {data.horizon} steps: WQL, and the share inside the 80% interval")
    for model, rows in forecasts.groupby("model", observed=True):
        actual, quantiles = rows["y"].to_numpy(), rows.filter(regex="^q_").to_numpy()
        inside = rows["y"].between(rows["lo_80"], rows["hi_80"]).mean()
        print(f"{model:10}{wql(actual, quantiles):7.3f}{inside:7.3f}")
    empirical = past.quantile(DECILES).unstack().loc[rows["unique_id"]].to_numpy()
    print(f"{'empirical':10}{wql(actual, empirical):7.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=2000, help="how many series to time")
    parser.add_argument("--accuracy", nargs="+", metavar="SET", help="score these sets instead")
    arguments = parser.parse_args()
    for each in arguments.accuracy or ():
        accuracy(each)
    if not arguments.accuracy:
        speed(arguments.series, 51, 12)
        speed(arguments.series, 1941, 28)
        scale()
