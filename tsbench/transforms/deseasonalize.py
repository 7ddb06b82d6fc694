"""Removing one season or several."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from tsbench.analysis.seasonality import classical_season, stl_components
from tsbench.checks import require_choice, require_count
from tsbench.core.arrays import Array, fill_gaps, is_flat
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.kernels import STL_KERNELS
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.transform import FittedTransform, Transform


@dataclass(frozen=True, repr=False)
class Deseasonalize(Transform):
    """Take out the season, and add its last cycle back to the forecasts.

    `periods` defaults to the series' period. `method` is "stl" (with several periods, MSTL) or
    "classical"; `seasonal` is "add" or "mul". Intervals take the season as known.

    >>> from tsbench.models import Naive, Pipeline
    >>> model = Pipeline(Deseasonalize(method="classical"), Naive())
    >>> model.fit([1.0, 5.0, 3.0] * 4, period=3).forecast(3).yhat.round(6)
    array([1., 5., 3.])
    """

    periods: int | Sequence[int] = ()
    _: KW_ONLY
    method: str = "stl"
    seasonal: str = "add"

    def __post_init__(self) -> None:
        periods = self.periods if isinstance(self.periods, Sequence) else [self.periods]
        for period in periods:
            require_count("each of periods", period, 2)
        object.__setattr__(self, "periods", tuple(sorted(set(periods))))
        require_choice("method", self.method, ("stl", "mstl", "classical"))
        require_choice("seasonal", self.seasonal, ("add", "mul"))

    @property
    def has_seasons(self) -> bool:
        return True

    @property
    def libraries(self) -> tuple[str, ...]:
        return STL_KERNELS

    def estimate(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        wanted = (
            tuple(self.periods)
            if isinstance(self.periods, Sequence) and self.periods
            else (period,)
        )
        periods = tuple(each for each in wanted if 1 < each <= len(y) // 2)
        decisions = tuple(
            Decision("seasonality", "length", f"period {each} is left in: under two cycles", len(y))
            for each in wanted
            if each > 1 and each not in periods
        )
        filled, is_ratio = fill_gaps(y, min(wanted)), self.seasonal == "mul"
        if is_ratio and filled.min() <= 0:
            raise FitError('a multiplicative season needs positive values; use seasonal="add"')
        remove = np.divide if is_ratio else np.subtract
        seasons: list[Array] = []
        if self.method == "classical":
            for each in periods:
                seasons.append(np.resize(classical_season(filled, each, is_ratio), len(y)))
                filled = remove(filled, seasons[-1])
        elif periods and not is_flat(np.diff(filled), np.abs(filled).max()):
            seasons = stl_components(np.log(filled) if is_ratio else filled, periods)[1]
            seasons = [np.exp(season) for season in seasons] if is_ratio else seasons
        for season in seasons:
            y = remove(y, season)
        kind = _Ratios if is_ratio else _Seasons
        return y, kind(
            spec=f"deseasonalize({','.join(map(str, periods))})" if periods else "",
            decisions=decisions,
            removed_periods=periods,
            cycles=tuple(season[-each:] for season, each in zip(seasons, periods, strict=False)),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class _Seasons(FittedTransform):
    cycles: tuple[Array, ...]
    position: int = 0

    def _ahead(self, count: int) -> list[Array]:
        time = np.arange(self.position, self.position + count)
        return [cycle[time % len(cycle)] for cycle in self.cycles]

    def apply(self, new: Array) -> tuple[Array, Self]:
        return new - sum(self._ahead(len(new))), replace(self, position=self.position + len(new))

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        season = sum(self._ahead(len(forecast.yhat)))
        return forecast.map(lambda values: values + season, forecast.sigma)

    def invert_residuals(self, residuals: Array, y: Array, transformed: Array) -> Array:
        return residuals


class _Ratios(_Seasons):
    keeps_zero: ClassVar[bool] = True

    def apply(self, new: Array) -> tuple[Array, Self]:
        season = np.prod(self._ahead(len(new)), axis=0)
        return new / season, replace(self, position=self.position + len(new))

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        season = np.prod(self._ahead(len(forecast.yhat)), axis=0)
        sigma = None if forecast.sigma is None else forecast.sigma * season
        return forecast.map(lambda values: values * season, sigma)

    def invert_residuals(self, residuals: Array, y: Array, transformed: Array) -> Array:
        return residuals * (y / transformed)
