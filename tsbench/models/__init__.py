"""Forecasting models. Each is an immutable specification; fitting returns a new object."""

from tsbench.models.adapters import Statsmodels
from tsbench.models.auto_ets import AutoETS
from tsbench.models.auto_sarima import AutoSARIMA
from tsbench.models.base import Model
from tsbench.models.baselines import Drift, Mean, Naive, SeasonalNaive
from tsbench.models.conformal import Conformal
from tsbench.models.ensemble import Ensemble
from tsbench.models.fitted import Fitted
from tsbench.models.garch import GARCH
from tsbench.models.pipeline import Pipeline
from tsbench.models.regressors import Fourier
from tsbench.models.sarima import SARIMA
from tsbench.models.smoothing import ETS, SES, Holt, HoltWinters
from tsbench.models.theta import Naive2, Theta
from tsbench.models.trend_season import TrendSeason
from tsbench.models.var import VAR
from tsbench.transforms.forecast import Forecast

__all__ = [
    "ETS",
    "GARCH",
    "SARIMA",
    "SES",
    "VAR",
    "AutoETS",
    "AutoSARIMA",
    "Conformal",
    "Drift",
    "Ensemble",
    "Fitted",
    "Forecast",
    "Fourier",
    "Holt",
    "HoltWinters",
    "Mean",
    "Model",
    "Naive",
    "Naive2",
    "Pipeline",
    "SeasonalNaive",
    "Statsmodels",
    "Theta",
    "TrendSeason",
]
