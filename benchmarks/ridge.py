"""`Ridge` beside `Ensemble()` on the long single series: `python benchmarks/ridge.py [SET ...]`.

Both forecast the last windows of each set, on one thread. The ensemble is given the last eight
weeks of an hourly series and three years of a daily one, since its time grows with the window.
"""

import argparse
import tempfile
import time
from typing import Any

import numpy as np
import pandas as pd
from real_sets import RealSet, real_sets

from tsbench import Experiment, MovingWindow, RollingWindow, read, run
from tsbench.models import Ensemble, Ridge

SETS = ("epf_be", "epf_de", "vic_elec", "bike_daily", "us_births")
HOLIDAYS = {"us_births": "US"}
ENSEMBLE_CYCLES = {"D": 156, "h": 56, "30min": 56}


def backtest(data: RealSet, frame: pd.DataFrame, model: Any, scheme: Any) -> list[float]:
    """Return the MASE, the coverages and the CPU seconds an origin, which include storing it."""
    panel = read(frame, known=data.known, holidays=HOLIDAYS.get(data.name))
    experiment = Experiment(
        panel, {"it": model}, {"last": scheme}, period=data.period, diagnostics=False
    )
    with tempfile.TemporaryDirectory() as store:
        began = time.process_time()
        result = run(experiment, workers=0, out=store)
        seconds, rows = time.process_time() - began, result.forecasts
    # Both sides are scaled by the whole history, whatever window they were given.
    scales = frame.set_index("ds")["y"].diff(data.period).abs().expanding().mean()
    errors = (rows["y"] - rows["yhat"]).abs() / rows["cutoff"].map(scales)
    covered = [rows["y"].between(rows[f"lo_{p}"], rows[f"hi_{p}"]).mean() for p in (80, 95)]
    return [errors.mean(), *np.multiply(covered, 100), seconds / rows["cutoff"].nunique()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS)
    parser.add_argument("--windows", type=int, default=20)
    parser.add_argument("--back", type=int, default=0, help="leave out this many last windows")
    options = parser.parse_args()
    Ensemble().fit(np.random.default_rng(0).normal(size=40), 4)  # loads the kernels
    print(f"{'':12}{'':10}{'MASE':>8}{'80%':>6}{'95%':>6}{'seconds':>9}")
    for data in real_sets(options.sets):
        frame = data.frame()
        frame = frame[: len(frame) - options.back * data.horizon]
        step = min(data.horizon, len(frame) // 2 // options.windows)  # half is always history
        origins = {"step": step, "windows": options.windows}
        whole = RollingWindow(data.horizon, **origins)
        size = ENSEMBLE_CYCLES[data.frequency] * data.period
        recent = MovingWindow(size, data.horizon, **origins) if len(frame) > 2 * size else whole
        for model, scheme in ((Ridge(), whole), (Ensemble(), recent)):
            mase, narrow, wide, seconds = backtest(data, frame, model, scheme)
            figures = f"{mase:8.3f}{narrow:6.0f}{wide:6.0f}{seconds:9.2f}"
            print(f"{data.name:12}{type(model).__name__:10}{figures}", flush=True)


if __name__ == "__main__":
    main()
