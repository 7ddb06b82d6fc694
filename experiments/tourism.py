"""All 1,311 series of the Tourism competition, on its own split."""

from tsbench import Experiment, OfficialSplit, datasets
from tsbench.models import AutoETS, AutoSARIMA, Ensemble, Naive, Naive2, SeasonalNaive, Theta

experiment = Experiment(
    data=datasets.tourism(),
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
