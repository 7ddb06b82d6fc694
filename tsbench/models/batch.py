"""Models so cheap that a Python object per fit would be most of their cost."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.models.base import Model
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels


class ManyForecasts(NamedTuple):
    """Forecasts, end to end, of the windows marked `ordinary`. The others need `fit`.

    `params` has a value for each ordinary window, and `residuals(i)` gives those of the i-th.
    """

    ordinary: NDArray[np.bool_]
    spec: str
    forecast: Forecast
    params: dict[str, Array]
    residuals: Callable[[int], Array]


class BatchModel(Model):
    """A model that can forecast many windows in one call, with the results of `fit`."""

    def forecast_many(
        self,
        y: Array,
        starts: Indices,
        stops: Indices,
        periods: Indices,
        horizons: Indices,
        levels: Levels,
    ) -> ManyForecasts:
        """Forecast each window `y[starts[i] : stops[i]]`, with bounds at the `levels`.

        `periods` and `horizons` have an item for each window.
        """
        raise NotImplementedError
