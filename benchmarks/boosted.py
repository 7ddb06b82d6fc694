"""`Boosted` beside mlforecast with LightGBM: `python benchmarks/boosted.py [SET ...]`.

Each side forecasts the last window of each set on one thread, and is timed in CPU seconds from a
frame in memory to its forecasts, the least of three tries. A single series is judged over several
windows.
"""

import argparse
import functools
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from real_sets import RealSet, real_sets

QUICK = ("hospital", "nn5", "orange_juice", "us_births", "m3_quarterly")
TRIES = 3  # so that neither side's imports are timed, nor a slow spell of the machine
PEERS = ("differenced", "scaled")
DATE_FEATURES = {
    "30min": ["hour", "minute", "dayofweek", "month"],
    "h": ["hour", "dayofweek", "month"],
    "D": ["dayofweek", "day", "month"],
    "W-SUN": ["week"],
    "MS": ["month"],
    "QS": ["quarter"],
}


def own_forecasts(data: RealSet, windows: int, back: int) -> tuple[pd.DataFrame, float]:
    """Backtest `Boosted` as a user would. The time includes planning and storing the run."""
    from tsbench import Experiment, RollingWindow, read, run
    from tsbench.models import Boosted

    frame = data.frame()
    times = frame.groupby("unique_id")["ds"] if data.clock == "own" else frame["ds"]
    frame = frame[times.rank(method="dense", ascending=False) > back * data.horizon]
    roles = {"known": data.known, "observed": data.observed, "static": data.static}
    align = "time" if data.clock == "shared" else "series"
    scheme = RollingWindow(data.horizon, step=data.horizon, windows=windows, align=align)
    with tempfile.TemporaryDirectory() as store:
        began = time.process_time()
        experiment = Experiment(
            read(frame, clock=data.clock, **roles),
            {"boosted": Boosted(point="median")},
            {"last": scheme},
            period=data.period,
            levels=(),
            diagnostics=False,
        )
        result = run(experiment, workers=0, out=store)
        seconds = time.process_time() - began
        rows = result.forecasts[["unique_id", "cutoff", "ds", "y", "yhat"]]
    fold = rows.groupby("unique_id")["cutoff"].rank(method="dense", ascending=False)
    return rows.assign(fold=fold), seconds


def peer_forecasts(data: RealSet, rows: pd.DataFrame, variant: str) -> tuple[Any, float]:
    """Forecast the same rows by mlforecast. It refuses gaps, so the last value fills them."""
    frame, parts, seconds = _without_gaps(data), [], 0.0
    for _, fold in rows.groupby("fold"):
        cutoffs = frame["unique_id"].map(fold.groupby("unique_id")["cutoff"].first())
        is_past = frame["ds"] <= cutoffs
        history = frame[is_past].dropna(subset="y").drop(columns=list(data.observed))
        model = _peer(data, variant, int(history.groupby("unique_id").size().median()))
        began = time.process_time()
        model.fit(history, static_features=list(data.static), dropna=False)
        future = model.make_future_dataframe(data.horizon)
        future = future.merge(frame[["unique_id", "ds", *data.known]], how="left")
        answer = model.predict(data.horizon, X_df=future if data.known else None)
        seconds += time.process_time() - began
        parts.append(fold.drop(columns="yhat").merge(answer, how="left"))
    return pd.concat(parts), seconds


def _peer(data: RealSet, variant: str, length: int) -> Any:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import ExpandingMean, RollingMean
    from mlforecast.target_transforms import Differences, LocalStandardScaler

    period = data.period if length >= 3 * data.period else 1
    cycle = max(period, 4)
    lags = {*range(1, min(cycle, 12) + 1), period, 2 * period}
    lags |= {7 * period} if data.frequency in ("h", "30min") else set()
    means = [RollingMean(size, min_samples=1) for size in (cycle, 2 * cycle)]
    differences = [Differences([period])] if variant == "differenced" else []
    return MLForecast(
        {"yhat": LGBMRegressor(n_jobs=1, verbosity=-1, random_state=0)},
        freq=1 if data.frequency == "int" else data.frequency,
        lags=sorted(lags),
        lag_transforms={1: [ExpandingMean(), *means]},
        date_features=DATE_FEATURES.get(data.frequency, []),
        target_transforms=[*differences, LocalStandardScaler()],
    )


def _without_gaps(data: RealSet) -> pd.DataFrame:
    frame = _on_grid(data).copy()
    values = ["y", *data.known, *data.static]
    frame[values] = frame.groupby("unique_id")[values].ffill()
    return frame.astype(dict.fromkeys(data.static, "category"))


@functools.cache
def _on_grid(data: RealSet) -> pd.DataFrame:
    """Return the set with a row for every time from each series' first to its last."""
    frame = data.frame()
    spans = frame.groupby("unique_id")["ds"].agg(["min", "max"]).reset_index()
    first, last = spans["min"].min(), spans["max"].max()
    is_dated = data.frequency != "int"
    times = pd.date_range(first, last, freq=data.frequency) if is_dated else range(first, last + 1)
    grid = spans.merge(pd.DataFrame({"ds": times}), how="cross").query("min <= ds <= max")
    return grid[["unique_id", "ds"]].merge(frame, how="left")


def mase(data: RealSet, rows: pd.DataFrame) -> float:
    """Average over series and windows. Weekly data is scaled by its last value, as fev does."""
    frame = _on_grid(data)
    moves = frame.groupby("unique_id")["y"].diff(1 if data.period == 52 else data.period).abs()
    sums, counts = (
        each.groupby(frame["unique_id"]).cumsum() for each in (moves.fillna(0), moves.notna())
    )
    scales = frame[["unique_id"]].assign(cutoff=frame["ds"], scale=sums / counts)
    rows = rows.merge(scales).query("scale > 0")
    errors = (rows["y"] - rows["yhat"]).abs() / rows["scale"]
    return float(errors.groupby([rows["unique_id"], rows["fold"]]).mean().mean())


def quickest(forecast: Any, *arguments: Any) -> tuple[pd.DataFrame, float]:
    return min((forecast(*arguments) for _ in range(TRIES)), key=lambda each: each[1])


def serve_peer(name: str, path: str) -> None:
    """In the peers' environment: print each variant's MASE and time on the rows at `path`."""
    warnings.simplefilter("ignore")
    (data,), rows = real_sets([name]), pd.read_parquet(path)
    answers = (quickest(peer_forecasts, data, rows, variant) for variant in PEERS)
    print(json.dumps([[mase(data, forecasts), seconds] for forecasts, seconds in answers]))


def main() -> None:
    from run import peer_python, timed

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*")
    parser.add_argument("--quick", action="store_true", help="five sets, and two windows")
    parser.add_argument("--back", type=int, default=0, help="leave out this many last windows")
    parser.add_argument("--peer-python", type=Path, help="a Python that has mlforecast")
    options = parser.parse_args()
    python, table = options.peer_python or peer_python(), []
    print(f"{'MASE, CPU seconds':26}" + "".join(f"{each:>16}" for each in ("Boosted", *PEERS)))
    for data in real_sets(options.sets or (QUICK if options.quick else ())):
        is_single = data.frame()["unique_id"].nunique() == 1
        windows = (2 if options.quick else 5) if is_single else 1
        rows, seconds = quickest(own_forecasts, data, windows, options.back)
        with tempfile.TemporaryDirectory() as folder:
            rows.to_parquet(path := Path(folder, "rows.parquet"))
            answer = timed([python, Path(__file__).absolute(), "--serve", data.name, path])
        peers = json.loads(answer.output.splitlines()[-1])
        table.append(np.array([[mase(data, rows), seconds], *peers]) / [1, windows])
        _print_row(data.name, table[-1])
    _print_row("geometric mean", np.exp(np.log(table).mean(axis=0)))


def _print_row(name: str, figures: Any) -> None:
    cells = "".join(f"{error:10.3f}{seconds:6.2f}" for error, seconds in figures)
    print(f"{name:26}{cells}", flush=True)


if __name__ == "__main__":
    serve_peer(*sys.argv[2:]) if sys.argv[1:2] == ["--serve"] else main()
