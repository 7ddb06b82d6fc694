"""Daily sales by store and item, many of them sparse, with prices and holidays known in advance.

Orders are placed two days ahead for two weeks, and stock is set by the 0.9 quantile.
"""

from simulated import daily_sales

from tsbench import Experiment, RollingWindow, read
from tsbench.models import IMAPA, TSB, AutoEnsemble, Boosted, Croston, SeasonalNaive

experiment = Experiment(
    data=read(
        daily_sales(),  # or the path of your own file
        id=["store", "item"],
        time="date",
        value="units",
        known=["price"],
        static=["region", "department"],
        holidays="US",
    ),
    models={
        "seasonal naive": SeasonalNaive(),
        "Croston": Croston(),
        "TSB": TSB(),
        "IMAPA": IMAPA(),
        "boosted": Boosted(),
        "auto ensemble": AutoEnsemble(),
    },
    schemes={"rolling": RollingWindow(horizon=14, gap=2, step=16, windows=6, align="time")},
    quantiles=(0.1, 0.5, 0.9),
    metric="rmsse",
    weights="volume",
)
