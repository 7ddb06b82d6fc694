"""Does learning across the Tourism competition's quarterly series beat a SARIMA for each?"""

from tsbench import Experiment, RollingWindow, datasets
from tsbench.models import AutoSARIMA, Boosted, Global, SeasonalNaive


def pooled_growth(history, future, period):
    """Last year's values, grown at the median rate of all the series."""
    back = history.groupby("unique_id").cumcount(ascending=False)
    years = history[back < 2 * period].groupby(["unique_id", back // period])["y"].sum().unstack()
    growth = (years[0] / years[1]).median()
    last_year = history.set_index(["unique_id", period - 1 - back])["y"]
    step = future.groupby("unique_id").cumcount()
    same_season = last_year.reindex(zip(future["unique_id"], step % period, strict=True))
    return future.assign(yhat=same_season.to_numpy() * growth ** (1 + step // period))


experiment = Experiment(
    data=datasets.tourism("quarterly"),
    models={
        "seasonal naive": SeasonalNaive(),
        "auto SARIMA": AutoSARIMA(),
        "boosted": Boosted(point="median"),
        "pooled growth": Global(pooled_growth),
    },
    schemes={"rolling": RollingWindow(horizon=4, step=4, windows=3)},
    metric="mase",
)
