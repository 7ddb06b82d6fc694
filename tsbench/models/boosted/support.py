"""The values that each series can take, and the scale on which it is modelled."""

from __future__ import annotations

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.protocol.panel import PanelWindow

# The least that a spiky series has of each:
SPIKY_CHANGES = 0.35  # the standard deviation of the log's changes
SPIKY_TRANSIENCE = 0.7  # that, over the log's own, which a trend or a random walk makes large
SPIKY_SKEW = 1.0  # the skewness of the values
POINTS_TO_LOG = 40
LOG_ORIGIN = 10.0  # the log of a series' first value; the features read a value of 0 as no sale
LOG_HEADROOM = 2.0  # times its greatest value, beyond which a logged series has no bound
FLOOR_SHARE = 0.25  # of its least value, below which a positive series is not forecast


class Support:
    """The range of each series in a window, and whether it is modelled on logs.

    A positive series with large upward spikes, such as promotions make, is logged. On its own scale
    the errors are larger than its usual values, so that forecasts would often be negative.
    """

    def __init__(self, window: PanelWindow) -> None:
        y, starts = window.y, window.offsets[:-1]
        self._least = np.fmin.reduceat(y, starts)
        self._greatest = np.fmax.reduceat(y, starts)
        has_fractions = np.logical_or.reduceat(np.abs(np.rint(y) - y) > 0, starts)
        self._is_count = (self._least == 0) & ~has_fractions
        self.is_logged = np.zeros(len(window), bool)
        self._first = np.ones(len(window))
        has_range = (self._least > 0) & (self._greatest > 2 * self._least)
        for series in np.flatnonzero(has_range):
            values = y[starts[series] : window.offsets[series + 1]]
            values = values[~np.isnan(values)]
            self.is_logged[series] = _is_spiky(values)
            self._first[series] = values[0]

    def to_model_scale(self, window: PanelWindow) -> Array:
        """Return the window's values, with the logged series on their log scale."""
        if not self.is_logged.any():
            return window.y
        logs = np.log(window.y / np.repeat(self._first, window.lengths)) + LOG_ORIGIN
        return np.where(np.repeat(self.is_logged, window.lengths), logs, window.y)

    def capped(self, yhat: Array, series: Indices) -> Array:
        """Keep logged forecasts below the greatest value, since `exp` magnifies extrapolation."""
        most = np.log(self._greatest[series] / self._first[series]) + LOG_ORIGIN
        return np.where(self.is_logged[series], np.minimum(yhat, most), yhat)

    def to_data_scale(self, values: Array, series: Indices) -> Array:
        """Undo `to_model_scale` for one value of each of these series."""
        unlogged = self._first[series] * np.exp(values - LOG_ORIGIN)
        unlogged = np.minimum(unlogged, LOG_HEADROOM * self._greatest[series])
        return np.where(self.is_logged[series], unlogged, values)

    def restrict(
        self, yhat: Array, quantiles: dict[float, Array], series: Indices
    ) -> tuple[Array, dict[float, Array]]:
        """Floor the forecasts of series that were never negative, and round quantiles of counts.

        Quantiles below the median may reach 0, and do not exceed a forecast that is on the floor.
        """
        least = self._least[series]
        floor = np.where(least >= 0, FLOOR_SHARE * least, -np.inf)
        is_floored = yhat <= floor
        restricted = {}
        for probability, values in quantiles.items():
            if probability < 0.5:
                values = np.where(is_floored, np.minimum(values, floor), values)
                values = np.maximum(values, np.minimum(floor, 0.0))
            else:
                values = np.maximum(values, floor)
            restricted[probability] = np.where(self._is_count[series], np.rint(values), values)
        return np.maximum(yhat, floor), restricted


def _is_spiky(values: Array) -> bool:
    """Whether positive values jump by large factors and back, and are more symmetric on logs."""
    if len(values) < POINTS_TO_LOG:
        return False
    logs = np.log(values)
    if np.diff(logs).std() < max(SPIKY_CHANGES, SPIKY_TRANSIENCE * logs.std()):
        return False
    return _skewness(values / values.max()) > max(SPIKY_SKEW, abs(_skewness(logs)))


def _skewness(values: Array) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)
