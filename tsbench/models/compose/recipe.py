"""What `Ensemble()` means. docs/ensembles.md describes it."""

from dataclasses import dataclass, replace

import numpy as np

from tsbench.analysis.calendar_seasons import PERIODS_OF_A_DAY
from tsbench.models.arima.auto_sarima import AutoSARIMA
from tsbench.models.arima.sarima import SARIMA
from tsbench.models.base import Model, Tags
from tsbench.models.compose.combination import fit_combination
from tsbench.models.compose.pipeline import Pipeline
from tsbench.models.smoothing.auto_ets import AutoETS
from tsbench.models.smoothing.theta import Theta
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window
from tsbench.transforms import BoxCox, Deseasonalize, Difference

_ROOT, _LOG = BoxCox(0.5), BoxCox(0.0)  # unlike Log, this shifts a window with zeros

_GENERAL = (
    Pipeline(_ROOT, AutoSARIMA()),
    AutoETS(average=True, trend_penalty=60),
    Theta(),
    Pipeline(_ROOT, Theta()),
)


def _day_and_week(week: int) -> tuple[Model, ...]:
    """Three views of the weekly cycle: absent, fixed, and wandering."""
    small = AutoSARIMA(max_p=3, max_q=3, max_seasonal_p=1, max_seasonal_q=1)
    return (
        Pipeline(_LOG, SARIMA((2, 0, 1), (1, 1, 1), constant=False)),
        Pipeline(_LOG, Deseasonalize(week, method="classical"), small),
        Pipeline(_LOG, Difference(0, 1, period=week), SARIMA((2, 0, 1), (1, 0, 1), constant=False)),
    )


@dataclass(frozen=True, repr=False)
class Recipe(Model):
    tags = Tags(handles_gaps=True, continues_lines=True)

    def estimate(self, window: Window) -> Fitted:
        week = 7 * window.period
        if window.period in PERIODS_OF_A_DAY and len(window.y) >= 3 * week:
            fitted = fit_combination(_day_and_week(week), "median", window)
        else:
            fitted = fit_combination(_GENERAL, "mean", window)
        return replace(fitted, _never_negative=window.has_zero and bool(np.nanmin(window.y) >= 0))
