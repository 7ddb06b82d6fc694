"""`AutoEnsemble` beside `Ensemble()`, a row a set: `python benchmarks/auto_ensemble.py [SET ...]`.

A panel is scored on its last window, and a single series on its last 20. The sets are those of
real_sets.py, and M4 hourly if TSBENCH_M4 is set. M1 and Tourism run only when named, as m1_monthly.
"""

import csv
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from real_sets import real_sets

import tsbench
from tsbench import Experiment, OfficialSplit, RollingWindow, datasets
from tsbench.models import AutoEnsemble, Ensemble, Naive

DECILES = np.arange(1, 10) / 10
SINGLE_WINDOWS = 20
SCALE_PERIODS = {"nn5": 1, "orange_juice": 1, "electricity_weekly": 1}  # as published
MODELS = {"fixed": Ensemble(), "median": AutoEnsemble(point="median"), "mean": AutoEnsemble()}


class Case(NamedTuple):
    data: Any
    scheme: Any
    period: int | None


class Backtest(NamedTuple):
    series: pd.DataFrame
    forecasts: pd.DataFrame
    seconds: float  # of the processor


def case_of(name: str) -> Case:
    kind, _, group = name.partition("_")
    if name == "m4_hourly":
        return Case(datasets.m4(os.environ["TSBENCH_M4"], "hourly"), OfficialSplit(), None)
    if kind in ("m1", "tourism") and group in ("yearly", "quarterly", "monthly"):
        return Case(getattr(datasets, kind)(group), OfficialSplit(), None)
    (real,) = real_sets([name])
    data = tsbench.read(real.frame(), holidays="US") if name == "us_births" else real.read()
    windows = SINGLE_WINDOWS if len(data.ids) == 1 else 1
    align = "time" if real.clock == "shared" else "series"
    scheme = RollingWindow(real.horizon, step=real.horizon, windows=windows, align=align)
    return Case(data, scheme, real.period)


def backtest(case: Case, model: Any) -> Backtest:
    experiment = Experiment(
        case.data,
        {"m": model},
        {"s": case.scheme},
        period=case.period,
        quantiles=DECILES,
        diagnostics=False,
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        run = tsbench.run(experiment, workers=0, out=folder)
        seconds = time.process_time() - began
        forecasts = run.forecasts.set_index(["unique_id", "cutoff", "step"])
        return Backtest(run.series, forecasts, seconds)


def scales(series: pd.DataFrame, folds: pd.MultiIndex, period: int) -> pd.DataFrame:
    """Return each fold's mean absolute and mean squared seasonal change up to its cutoff."""
    change = series.groupby("unique_id")["y"].diff(period)
    sums = pd.DataFrame({"abs": change.abs(), "square": change**2, "n": change.notna()}).fillna(0)
    sums = sums.groupby(series["unique_id"]).cumsum().set_index([series["unique_id"], series["ds"]])
    sums = sums.reindex(folds)
    return sums[["abs", "square"]].div(sums["n"], axis=0).where(sums["abs"] > 0)


def scores(rows: pd.DataFrame, scale: pd.DataFrame) -> dict[str, float]:
    errors, fold = rows["y"] - rows["yhat"], ["unique_id", "cutoff"]
    misses = rows[["y"]].to_numpy() - rows[[f"q_{10 * i}" for i in range(1, 10)]].to_numpy()
    return {
        "mase": (errors.abs().groupby(fold).mean() / scale["abs"]).mean(),
        "rmse": np.sqrt(((errors**2).groupby(fold).mean() / scale["square"]).mean()),
        "wql": 2 * np.abs(misses * ((misses <= 0) - DECILES)).mean() / rows["y"].abs().mean(),
        **{
            f"cover{level}": 100
            * rows["y"].between(rows[f"lo_{level}"], rows[f"hi_{level}"]).mean()
            for level in (80, 95)
        },
    }


def scored_alike(name: str, case: Case, runs: list[Backtest]) -> list[dict[str, float]]:
    """Score each run on the folds that the first could forecast."""
    scored = runs[0].forecasts.dropna(subset="y").index
    period = SCALE_PERIODS.get(name) or case.period or int(case.data.periods[0])
    scale = scales(runs[0].series, scored.droplevel("step").unique(), period)
    return [scores(each.forecasts.loc[scored], scale) for each in runs]


def compare(name: str) -> dict[str, float]:
    case = case_of(name)
    runs = [backtest(case, each) for each in MODELS.values()]
    fixed, median, mean = scored_alike(name, case, runs)
    seconds = [each.seconds for each in runs]
    return {
        "Ensemble": fixed["mase"],
        "MASE": median["mase"],
        "ratio": median["mase"] / fixed["mase"],
        "RMSE ratio": mean["rmse"] / fixed["rmse"],
        "WQL": median["wql"],
        "best WQL": best_published(name),
        "80%": median["cover80"],
        "95%": median["cover95"],
        "seconds": max(seconds[1:]),
        "time ratio": max(seconds[1:]) / seconds[0],
    }


def best_published(name: str) -> float:
    path = Path(os.environ.get("TSBENCH_REAL", ""), "published.csv")
    rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else ()
    values = [
        float(row["value"]) for row in rows if (row["dataset"], row["metric"]) == (name, "WQL")
    ]
    return min(values, default=np.nan)


def tuning_sets() -> list[str]:
    return [each.name for each in real_sets()] + ["m4_hourly"] * ("TSBENCH_M4" in os.environ)


def warm_up() -> None:
    """Import and compile, which are not to be timed."""
    for model in (Naive(), *MODELS.values()):
        model.fit(np.random.default_rng(0).poisson(9, 600), 7).forecast(1)


def table_of(names: list[str], measure: Callable[[str], dict[str, float]]) -> pd.DataFrame:
    """Measure each set, and print its row as soon as it is known."""
    rows = {}
    for name in names:
        rows[name] = measure(name)
        if len(rows) == 1:
            print(" " * 26, *(f"{column:>10}" for column in rows[name]))
        print(f"{name:26}", *(f"{value:10.4g}" for value in rows[name].values()), flush=True)
    return pd.DataFrame(rows).T


def main(names: list[str]) -> None:
    warm_up()
    table = table_of(names or tuning_sets(), compare)
    ratios = np.exp(np.log(table[["ratio", "RMSE ratio"]]).mean())
    print(f"geometric mean: MASE ratio {ratios.iloc[0]:.3f}, RMSE ratio {ratios.iloc[1]:.3f}")
    print(f"mean coverage: {table['80%'].mean():.1f} and {table['95%'].mean():.1f}")


if __name__ == "__main__":
    main(sys.argv[1:])
