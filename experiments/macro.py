"""Quarterly growth of US real GDP: do consumption and investment help to forecast it?"""

from tsbench import Experiment, MovingWindow, RollingWindow, datasets
from tsbench.models import SARIMA, VAR, AutoSARIMA, Mean

experiment = Experiment(
    data=datasets.macro(),
    models={
        "mean": Mean(),
        "AR(2)": SARIMA((2, 0, 0)),
        "auto ARIMA": AutoSARIMA(),
        "VAR": VAR(),  # of the target and the observed columns, with lags by AIC
    },
    schemes={
        "rolling": RollingWindow(horizon=2, initial="1984-12-31"),
        "moving": MovingWindow(size=80, horizon=2, initial="1984-12-31"),
    },
    period=1,  # the data is seasonally adjusted
)
