"""Stock for a 95% service level, where each item has a lead time of its own. The data is simulated.

    tsbench run experiments/stock.py
    tsbench report results/stock --steps lead_time    # judge each item at its own lead time
    tsbench forecast experiments/stock.py --steps lead_time

The forecast's `q_95` is the stock that meets an item's whole demand until the next delivery, 19
times in 20. Adding up the months' own 95% quantiles would not give that.
"""

import numpy as np
import pandas as pd

from tsbench import Experiment, RollingWindow, read
from tsbench.models import TSB, AutoEnsemble, AutoETS, Naive

SERVICE_LEVEL = 0.95

random = np.random.default_rng(0)
months = pd.date_range("2019-01", periods=72, freq="MS")
items = pd.DataFrame({"item": [f"part {number:02}" for number in range(60)]})
items["lead_time"] = random.integers(1, 7, len(items))
items["price"] = random.lognormal(3, 0.5, len(items)).round(2)
drift = random.normal(0, 0.06, (len(items), len(months))).cumsum(axis=1)
rates = random.lognormal(0.5, 1.2, (len(items), 1)) * np.exp(drift)
sales = pd.DataFrame({"item": items["item"].repeat(len(months)), "month": [*months] * len(items)})
sales["units"] = random.poisson(rates * random.gamma(4, 0.25, rates.shape)).ravel()


def stock_cost(y, yhat, quantiles, static):
    """A unit short costs 19 times what a unit left over does, in proportion to its price."""
    left_over = quantiles[SERVICE_LEVEL] - y
    cost = np.maximum((1 - SERVICE_LEVEL) * left_over, -SERVICE_LEVEL * left_over)
    return static["price"] * cost.mean()


experiment = Experiment(
    data=read(sales, id="item", join=[items], static=["lead_time", "price"]),
    models={"naive": Naive(), "ETS": AutoETS(), "TSB": TSB(), "auto ensemble": AutoEnsemble()},
    schemes={"rolling": RollingWindow(horizon=6, step=6, windows=4)},
    quantiles=[SERVICE_LEVEL],
    cumulative=True,
    metrics={"stock cost": stock_cost},
    metric="sql",
)
