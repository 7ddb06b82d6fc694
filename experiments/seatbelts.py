"""British drivers killed or seriously injured each month: do regressors help?

The seat belt law of 1983 is known ahead. Distance driven and the petrol price are only observed, so
each fold forecasts them from its own training window. Until the law comes in it is constant, and
is dropped with a note.
"""

from tsbench import Experiment, RollingWindow, datasets
from tsbench.models import SARIMA, AutoSARIMA, Pipeline, SeasonalNaive
from tsbench.transforms import Log

regressors = ("law", "kms", "petrol_price")

experiment = Experiment(
    data=datasets.seatbelts(),
    models={
        "seasonal naive": SeasonalNaive(),
        "SARIMA": Pipeline(Log(), SARIMA((1, 0, 1), seasonal=(0, 1, 1))),
        "SARIMAX": Pipeline(Log(), SARIMA((1, 0, 1), seasonal=(0, 1, 1), regressors=regressors)),
        "auto SARIMAX": Pipeline(Log(), AutoSARIMA(regressors=regressors)),
    },
    schemes={"rolling": RollingWindow(horizon=6, initial=120)},
)
