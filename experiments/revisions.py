"""What ignoring revisions costs, on simulated weekly counts that are reported late.

A week's first release has about 60% of its cases, and the rest arrive over the next two weeks.
`python experiments/revisions.py` backtests twice. Today's file says that the naive forecast is
best. With the data as it stood, the model that skips the newest weeks is far better.
"""

import numpy as np
import pandas as pd

import tsbench
from tsbench import Experiment, RollingWindow, read
from tsbench.models import Naive

REPORTED = (0.6, 0.9, 1.0)  # the share of the cases in a week's first, second and third release

random = np.random.default_rng(0)
weeks = pd.date_range("2022-01-01", periods=150, freq="7D")
cases = 1000 * np.exp(random.normal(0, 0.05, len(weeks)).cumsum())
releases = pd.concat(
    pd.DataFrame({"week": weeks, "released": weeks + pd.Timedelta(days=4 + 7 * age)}).assign(
        cases=np.rint(cases * share)
    )
    for age, share in enumerate(REPORTED)
)


def last_complete_week(y, horizon, period):
    return np.full(horizon, y[-len(REPORTED)])


def on(data, name):
    models = {"naive": Naive(), "last complete week": last_complete_week}
    schemes = {"rolling": RollingWindow(horizon=2, windows=60)}
    return Experiment(data, models, schemes, name=name, metric="mape", period=1)


experiment = on(read(releases, time="week", value="cases", as_of="released"), "revisions")
in_hindsight = on(read(pd.Series(np.rint(cases), weeks)), "revisions ignored")

if __name__ == "__main__":
    for each in (in_hindsight, experiment):
        board = tsbench.run(each, workers=0).leaderboard()
        print(each.name, board[["model", "mape"]].round(1).to_string(index=False), sep="\n")
