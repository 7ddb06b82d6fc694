"""One group of the M4 competition, on its own split.

Set TSBENCH_M4 to the folder with your copy of the organisers' files, such as Hourly-train.csv and
Hourly-test.csv, and TSBENCH_M4_GROUP to another group than hourly.
"""

import os

from tsbench import Experiment, OfficialSplit, datasets
from tsbench.models import AutoETS, AutoSARIMA, Ensemble, Naive, Naive2, SeasonalNaive, Theta

experiment = Experiment(
    data=datasets.m4(
        os.environ.get("TSBENCH_M4", "m4"), os.environ.get("TSBENCH_M4_GROUP", "hourly")
    ),
    models={
        "Naive2": Naive2(),
        "naive": Naive(),
        "seasonal naive": SeasonalNaive(),
        "auto SARIMA": AutoSARIMA(),
        "auto ETS": AutoETS(),
        "Theta": Theta(),
        "ensemble": Ensemble(),
    },
    schemes={"official": OfficialSplit()},
    metric="owa",
)
