"""Daily S&P 500 returns: does a changing variance beat a constant one?

Returns themselves are close to unforecastable, so RMSE says little. QLIKE judges the variance.
"""

from tsbench import Experiment, MovingWindow, datasets
from tsbench.models import GARCH, SARIMA, Mean

experiment = Experiment(
    data=datasets.sp500(),
    models={
        "constant variance": Mean(),
        "GARCH": GARCH(),
        "GJR, skewed t": GARCH(dist="skewt", asymmetric=True),
        "AR(1) with GARCH errors": GARCH(mean=SARIMA((1, 0, 0)), dist="t"),
    },
    # Estimate once a month or so; in between, the variance still takes in each new day.
    schemes={"moving": MovingWindow(size=1000, horizon=1, refit=20)},
    levels=(95, 99),
    metric="qlike",
)
