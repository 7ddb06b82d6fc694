"""Monthly sales that must add up: stores within regions, crossed with departments."""

from simulated import monthly_sales

from tsbench import Experiment, RollingWindow, read
from tsbench.models import AutoETS, Reconciled, SeasonalNaive

experiment = Experiment(
    data=read(
        monthly_sales(),  # or the path of your own file
        id=["store", "item"],
        time="date",
        value="units",
        static=["region", "department"],
    ),
    models={
        "seasonal naive": SeasonalNaive(),
        "ETS": AutoETS(),  # fitted once for all four
        "bottom-up": Reconciled(AutoETS(), "bottom_up"),
        "WLS": Reconciled(AutoETS(), "wls"),
        "MinT": Reconciled(AutoETS(), "mint"),
    },
    schemes={"rolling": RollingWindow(horizon=6, step=3, windows=6, align="time")},
    hierarchy=[["region"], ["store"], ["department"], ["region", "department"]],
    metric="rmsse",
)
