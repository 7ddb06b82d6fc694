"""Forecasting models. Each is an immutable specification; fitting returns a new object."""

from tsbench.models.adapters.adapted import Adapted, Statsmodels
from tsbench.models.adapters.global_model import Global
from tsbench.models.arima.auto_sarima import AutoSARIMA
from tsbench.models.arima.sarima import SARIMA
from tsbench.models.base import Model, Tags
from tsbench.models.baselines import Drift, Mean, Naive, SeasonalNaive
from tsbench.models.boosted import Boosted
from tsbench.models.compose.auto import AutoEnsemble
from tsbench.models.compose.conformal import Conformal
from tsbench.models.compose.ensemble import Ensemble
from tsbench.models.compose.pipeline import Pipeline
from tsbench.models.compose.pooled import Calibrated
from tsbench.models.compose.reconciled import Reconciled
from tsbench.models.compose.tuned import Tuned
from tsbench.models.intermittent.methods import ADIDA, IMAPA, TSB, Croston
from tsbench.models.regression.regressors import Fourier
from tsbench.models.regression.ridge import Ridge
from tsbench.models.regression.trend_season import TrendSeason
from tsbench.models.regression.var import VAR
from tsbench.models.smoothing.auto_ets import AutoETS
from tsbench.models.smoothing.ets import ETS, SES, Holt, HoltWinters
from tsbench.models.smoothing.theta import Naive2, Theta
from tsbench.models.volatility.garch import GARCH
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.window import Covariates, Window

__all__ = [
    "ADIDA",
    "ETS",
    "GARCH",
    "IMAPA",
    "SARIMA",
    "SES",
    "TSB",
    "VAR",
    "Adapted",
    "AutoETS",
    "AutoEnsemble",
    "AutoSARIMA",
    "Boosted",
    "Calibrated",
    "Conformal",
    "Covariates",
    "Croston",
    "Drift",
    "Ensemble",
    "Fitted",
    "Forecast",
    "Fourier",
    "Global",
    "Holt",
    "HoltWinters",
    "Mean",
    "Model",
    "Naive",
    "Naive2",
    "Pipeline",
    "Reconciled",
    "Ridge",
    "SeasonalNaive",
    "Statsmodels",
    "Tags",
    "Theta",
    "TrendSeason",
    "Tuned",
    "Window",
]
