"""Our scores beside the published ones: `python benchmarks/published_tasks.py MODEL [TASK ...]`.

MODEL is "auto", "chronos" or "both", which is `AutoEnsemble` with Chronos-2 as an extra member.
TSBENCH_TASKS names a folder with tasks of fev-bench and GIFT-Eval: an index.csv with their windows
and roles, a published.csv with the published scores, and a Parquet file for each.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from auto_ensemble import DECILES, scales

import tsbench
from tsbench.models import AutoEnsemble, Global

SET_ASIDE = ("ett", "rossmann", "saugeen")  # sources that play no part in any choice


def model_named(name: str) -> Any:
    if name == "auto":
        return AutoEnsemble(point="median")
    from chronos import Chronos2Pipeline

    source = os.environ.get("TSBENCH_CHRONOS", "amazon/chronos-2")
    chronos = Global(Chronos2Pipeline.from_pretrained(source), cross_learning=True)
    return {"chronos": chronos, "both": AutoEnsemble(point="median", extra=[chronos])}[name]


def backtest(frame: pd.DataFrame, task: pd.Series, model: Any, out: str) -> tsbench.Run:
    roles = {role: task[role].split() for role in ("known", "observed", "static")}
    is_aligned = frame.groupby("unique_id")["ds"].max().nunique() == 1
    data = tsbench.read(frame, clock="shared" if is_aligned else "own", **roles)
    windows = {name: task[name] for name in ("horizon", "step", "windows")}
    scheme = tsbench.RollingWindow(**windows, align="time" if is_aligned else "series")
    settings = {"quantiles": DECILES, "levels": [80], "diagnostics": False}
    experiment = tsbench.Experiment(data, {"m": model}, {"s": scheme}, **settings)
    return tsbench.run(experiment, workers=0, out=out)


def scores(run: tsbench.Run, period: int) -> pd.Series:
    """Pool each window's scaled errors over its series and steps, and average the windows."""
    rows = run.forecasts.dropna(subset="y").set_index(["unique_id", "cutoff"])
    scale = scales(run.series, rows.index, period)["abs"].to_numpy()
    misses = rows[["y"]].to_numpy() - rows[[f"q_{10 * i}" for i in range(1, 10)]].to_numpy()
    terms = {
        "mase": (rows["y"] - rows["yhat"]).abs().to_numpy() / scale,
        "sql": 2 * np.maximum(DECILES * misses, (DECILES - 1) * misses).mean(axis=1) / scale,
        "cover": 100.0 * rows["y"].between(rows["lo_80"], rows["hi_80"]).to_numpy(),
    }
    cutoffs = run.fits.dropna(subset="cutoff").set_index(["unique_id", "cutoff"], drop=False)[
        "cutoff"
    ]
    window = cutoffs.groupby(level=0).rank(ascending=False).reindex(rows.index).to_numpy()
    return pd.DataFrame(terms).groupby(window).mean().mean()


def main(folder: Path, model: Any, names: list[str]) -> None:
    tasks = pd.read_csv(folder / "index.csv", index_col="name", keep_default_na=False)
    published, rows = pd.read_csv(folder / "published.csv", index_col="name"), {}
    for name in names or tasks.index:
        frame, task, theirs = (
            pd.read_parquet(folder / f"{name}.parquet"),
            tasks.loc[name],
            published.loc[name],
        )
        with tempfile.TemporaryDirectory() as out:
            began = time.process_time()
            run = backtest(frame, task, model, out)
            seconds, ours = time.process_time() - began, scores(run, task["period"])
        rows[name] = {
            "MASE": ours["mase"],
            "over Chronos-2": ours["mase"] / theirs["chronos2_mase"],
            "over seasonal naive": ours["mase"] / theirs["snaive_mase"],
            "SQL": ours["sql"],
            "SQL over Chronos-2": ours["sql"] / theirs["chronos2_sql"],
            "80% cover": ours["cover"],
            "seconds": seconds,
        }
        print(
            f"{name}:", ", ".join(f"{key} {it:.4g}" for key, it in rows[name].items()), flush=True
        )
    logs = np.log(pd.DataFrame(rows).T.filter(like="over "))
    is_aside = logs.index.str.startswith(SET_ASIDE)
    means = {"all": logs, "tuned on": logs[~is_aside], "set aside": logs[is_aside]}
    print(pd.DataFrame({name: np.exp(it.mean()) for name, it in means.items()}).round(3))


if __name__ == "__main__":
    main(Path(os.environ["TSBENCH_TASKS"]), model_named(sys.argv[1]), sys.argv[2:])
