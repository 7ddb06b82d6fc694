"""The forecast that a model gives and a transform inverts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from tsbench.analysis.arrays import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Point forecasts, with interval bounds by level and a standard deviation where there are any.

    >>> from tsbench.models import Naive
    >>> forecast = Naive().fit([4.0, 5.0, 4.0, 5.0]).forecast(2, levels=(95,))
    >>> forecast.yhat, forecast.upper[95].round(2)
    (array([5., 5.]), array([6.96, 7.77]))
    """

    yhat: Array
    lower: Mapping[float, Array] = field(default_factory=dict)
    upper: Mapping[float, Array] = field(default_factory=dict)
    sigma: Array | None = None
    notes: tuple[str, ...] = ()


def map_forecast(
    forecast: Forecast, function: Callable[[Array], Array], sigma: Array | None
) -> Forecast:
    """Pass the point forecasts and the bounds through an increasing function."""
    return Forecast(
        function(forecast.yhat),
        {level: function(bound) for level, bound in forecast.lower.items()},
        {level: function(bound) for level, bound in forecast.upper.items()},
        sigma,
        forecast.notes,
    )
