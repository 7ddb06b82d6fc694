"""The forecast that a model gives and a transform inverts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tsbench.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Point forecasts, with their distribution where the model has one.

    `yhat` has a value for each step. `lower` and `upper` map an interval's percentage to its
    bounds, and `quantiles` maps a probability to its quantile. `sigma` is the standard deviation.
    `notes` are stored with the fit.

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
    quantiles: Mapping[float, Array] = field(default_factory=dict)

    def map(self, function: Callable[[Array], Array], sigma: Array | None = None) -> Forecast:
        """Pass the point forecasts, bounds and quantiles through an increasing `function`.

        `sigma` is the standard deviation of the result, if it is known.
        """
        return Forecast(
            function(self.yhat),
            {level: function(bound) for level, bound in self.lower.items()},
            {level: function(bound) for level, bound in self.upper.items()},
            sigma,
            self.notes,
            {each: function(path) for each, path in self.quantiles.items()},
        )


def rearranged(forecast: Forecast, pick: Callable[[Array], Array]) -> Forecast:
    """Pass every array, `sigma` too, through `pick`, which selects or masks elements."""
    return forecast.map(pick, None if forecast.sigma is None else pick(forecast.sigma))


def join_forecasts(forecasts: Sequence[Forecast]) -> Forecast:
    """Join forecasts along their first axis. What only some of them have is NaN in the others."""

    def joined(paths: Sequence[Array | None]) -> Array:
        filled = [
            np.full(each.yhat.shape, np.nan) if path is None else path
            for each, path in zip(forecasts, paths, strict=True)
        ]
        return np.concatenate(filled)

    def bounds(sides: Sequence[Mapping[float, Array]]) -> dict[float, Array]:
        levels = {level for side in sides for level in side}
        return {level: joined([side.get(level) for side in sides]) for level in levels}

    if not forecasts:
        return Forecast(np.empty(0))
    sigmas = [each.sigma for each in forecasts]
    return Forecast(
        joined([each.yhat for each in forecasts]),
        bounds([each.lower for each in forecasts]),
        bounds([each.upper for each in forecasts]),
        None if all(sigma is None for sigma in sigmas) else joined(sigmas),
    )
