"""A series after each choice of differences, to be compared by eye."""

from dataclasses import dataclass

import numpy as np

from tsbench.analysis.autocorrelation import Correlogram, correlogram
from tsbench.analysis.differencing import MAX_D
from tsbench.core.arrays import Array, difference, is_flat


@dataclass(frozen=True, eq=False)
class Differenced:
    """The transformed series after one choice of d and D. Constant values have no correlogram."""

    d: int
    seasonal_d: int
    values: Array
    std: float
    correlogram: Correlogram | None


def differenced_views(y: Array, period: int, chosen_seasonal_d: int) -> list[Differenced]:
    """Every d, with D of 0, of 1 if there are two cycles, and as chosen."""
    views, size = [], np.nanmax(np.abs(y))
    for seasonal_d in sorted({0, int(1 < period < len(y) / 2), chosen_seasonal_d}):
        for d in range(MAX_D + 1):
            values = difference(y, d, seasonal_d, period)
            present = values[~np.isnan(values)]
            if len(present) > 1:
                varies = not is_flat(present, size)
                std = float(present.std(ddof=1)) * varies
                picture = correlogram_of(values, period) if varies else None
                views.append(Differenced(d, seasonal_d, values, std, picture))
    return views


def correlogram_of(values: Array, period: int) -> Correlogram | None:
    """Over three cycles, or two long ones, as far as half the series."""
    present = values[~np.isnan(values)]
    if len(present) < 4 or is_flat(present):
        return None
    lags = max(24, (3 if period <= 12 else 2) * period + 2)
    return correlogram(values, min(lags, len(values) // 2))
