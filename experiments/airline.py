"""The classic: monthly airline passengers, 1949 to 1960, under three schemes."""

from tsbench import Experiment, Holdout, MovingWindow, RollingWindow, datasets
from tsbench.models import SARIMA, AutoSARIMA, Drift, HoltWinters, Pipeline, SeasonalNaive
from tsbench.transforms import BoxCox, Log

experiment = Experiment(
    data=datasets.airline(),
    models={
        "seasonal naive": SeasonalNaive(),  # the first model is the baseline
        "drift": Drift(),
        "airline": Pipeline(Log(), SARIMA((0, 1, 1), seasonal=(0, 1, 1))),
        # Lambda, D, d and the orders are all chosen anew on each training window.
        "auto SARIMA": Pipeline(BoxCox(), AutoSARIMA(d="adf")),
        "Holt-Winters": HoltWinters(seasonal="mul"),
    },
    schemes={
        "80/20": Holdout(),
        "rolling": RollingWindow(horizon=6, initial=72),
        "moving": MovingWindow(size=72, horizon=6, initial=72),
    },
)
