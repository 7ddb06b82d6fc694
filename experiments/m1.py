"""All 1,001 series of the first M competition, on its own split."""

from tsbench import Experiment, OfficialSplit, datasets
from tsbench.models import AutoETS, AutoSARIMA, Ensemble, Naive, Naive2, SeasonalNaive, Theta

experiment = Experiment(
    data=datasets.m1(),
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
