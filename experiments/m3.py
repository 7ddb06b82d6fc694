"""All 3,003 series of the M3 competition, on its own split."""

from tsbench import Experiment, OfficialSplit, datasets
from tsbench.models import AutoETS, AutoSARIMA, Ensemble, Naive, Naive2, SeasonalNaive, Theta

experiment = Experiment(
    data=datasets.m3(),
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
