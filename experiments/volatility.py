"""Daily S&P 500 returns: does a changing variance beat a constant one?

Returns themselves are close to unforecastable, so RMSE says little. QLIKE judges the variance.
The forecasts are of running totals, so step 1 is tomorrow's return and step 10 that of ten days.
`q_1` is the 99% value at risk, and `tsbench.load(...).select(steps=10).tail_tests()` backtests it.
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
    # The ten days do not overlap. Between estimations, the variance still takes in each new day.
    schemes={"moving": MovingWindow(size=1000, horizon=10, initial=1000, step=10, refit=4)},
    levels=(95, 99),
    quantiles=[0.01],
    cumulative=True,
    metric="qlike",
)
