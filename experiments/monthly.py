"""A monthly cycle over your own sales.csv, in the working directory. After each new month:

    tsbench run experiments/monthly.py
    tsbench compare results/monthly --fail-if-worse 25
    tsbench forecast experiments/monthly.py

With origins one month apart, all but the newest are reused from last month's run.
"""

from tsbench import Experiment, RollingWindow, read
from tsbench.models import AutoETS, SeasonalNaive, Theta

experiment = Experiment(
    data=read("sales.csv"),
    models={"seasonal naive": SeasonalNaive(), "auto ETS": AutoETS(), "Theta": Theta()},
    schemes={"rolling": RollingWindow(horizon=6, windows=12)},
    metric="mase",
)
