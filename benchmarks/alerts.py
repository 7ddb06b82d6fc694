"""How often `track` raises an alert on real data: `python benchmarks/alerts.py [SET ...]`.

For each of a set's last 12 periods, `AutoETS` issues its forecasts, the next period comes in, and
`track` judges it. It prints how often each margin was passed, and whether both alerts fire when the
last period is halved. A large set is cut to 100 series.
"""

import sys
import tempfile
import warnings
from collections import Counter
from itertools import pairwise

import pandas as pd
from real_sets import RealSet, real_sets

import tsbench
from tsbench.models import AutoETS

PERIODS, MOST_SERIES = 12, 100
MARGINS = {"fail_if_worse": 50, "fail_if_bias": 20}


def row(chosen: RealSet, out: str) -> str:
    frame = chosen.frame(MOST_SERIES)[["unique_id", "ds", "y"]]
    times, counts = sorted(frame["ds"].unique())[-PERIODS - 1 :], Counter[str]()

    def experiment(rows: pd.DataFrame) -> tsbench.Experiment:
        schemes = {"rolling": tsbench.RollingWindow(1, windows=PERIODS, align="time")}
        return tsbench.Experiment(rows, {"ETS": AutoETS()}, schemes, period=chosen.period)

    def alerts(rows: pd.DataFrame) -> list[str]:
        tracked = tsbench.track(experiment(rows), **MARGINS, workers=0, out=out)
        return [alert.code for alert in tracked.alerts]

    for cutoff, following in pairwise(times):
        tsbench.forecast(experiment(frame[frame["ds"] <= cutoff]), workers=0, out=out)
        counts.update(alerts(frame[frame["ds"] <= following]))
    halved = frame.assign(y=frame["y"].mask(frame["ds"] == times[-1], frame["y"] / 2))
    return f"{chosen.name}: of {PERIODS}, {dict(counts) or 'none'}; when halved, {alerts(halved)}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for each in real_sets(sys.argv[1:]):
        with tempfile.TemporaryDirectory() as folder:
            print(row(each, folder), flush=True)
