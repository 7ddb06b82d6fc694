"""What is in `live-record`: a backtest of totals on revised data, and three issued forecasts.

Run this file with a release installed to pin them: `python pinned_record.py FOLDER`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import tsbench
from tsbench.models import SES, Naive, Tuned

MONTHS = pd.date_range("2020-01", periods=42, freq="MS")
ISSUED_AT = (36, 37, 38)


def sales(n_months):
    """Three items, each month of which is first given 2 too low, and corrected a month later."""
    time, frames = np.arange(n_months), []
    for number in range(3):
        y = (30 + 5 * number + 4 * np.sin(time**2 * (number + 1.0))).round(2)
        final = pd.DataFrame({"unique_id": f"i{number}", "ds": MONTHS[time], "y": y})
        frames.append(final.assign(y=y - 2, as_of=MONTHS[time + 1]))
        frames.append(final.iloc[:-1].assign(as_of=MONTHS[time[:-1] + 2]))
    return pd.concat(frames, ignore_index=True)


def experiment(n_months):
    return tsbench.Experiment(
        tsbench.read(sales(n_months), as_of="as_of"),
        {"naive": Naive(), "tuned": Tuned(SES, {"alpha": [0.1, 0.9]})},
        {"rolling": tsbench.RollingWindow(2, windows=3, align="time")},
        name="record",
        quantiles=[0.9],
        cumulative=True,
    )


def tracked(out):
    return tsbench.track(experiment(ISSUED_AT[-1] + 2), workers=0, out=out)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        run = tsbench.run(experiment(ISSUED_AT[0]), workers=0, out=scratch)
        shutil.copytree(run.path, target / "run", ignore=shutil.ignore_patterns("_staged"))
        run.leaderboard().to_csv(target / "leaderboard.csv", index=False)
        for n_months in ISSUED_AT:
            tsbench.forecast(
                experiment(n_months), model="tuned", issue=True, workers=0, out=scratch
            )
        shutil.copytree(Path(scratch, "_issued"), target / "_issued")
        tracked(scratch).leaderboard().to_csv(target / "tracked.csv", index=False)
