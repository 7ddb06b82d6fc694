"""The default experiment's models and schemes, as the calls that make them, within a budget."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from tsbench.defaults.cost import backtest_seconds
from tsbench.defaults.shape import Shape
from tsbench.models.compose.auto import SUITS_RIDGE

_AUTO = "auto ensemble"
_ABSOLUTE_METRICS = ("mae", "mase", "smape", "mape", "wape", "owa")
_SPARSE_SHARE = 0.2  # of the series, from which the intermittent models are worth a row
_BOOSTED_POINTS = 1000
_SARIMA_HISTORY, _SARIMA_CYCLES = 2000, 10

_TESTED_SHARE = 0.3  # of a typical series, at its end
# So few numbers of origins that growing data seldom moves from one to another.
_ORIGINS = (36, 24, 12, 6, 3)
# Processor seconds. Origins beyond the fewest are taken while the whole costs under the first.
# Parts of the experiment are left out while it costs over the second.
_COMFORTABLE, _TOLERABLE = 60, 160
_LARGE_POINTS = 250_000  # a larger file may take twice as long
_FAR_SPLIT = 30  # the most for an 80/20 split that reaches ten horizons ahead


def keywords(values: Mapping[str, Any]) -> str:
    """Write arguments as they stand in a call."""
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


class Plan:
    """`models` and `schemes` map names to calls. `savings` says what was done to keep it quick."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._sarima_history = max(_SARIMA_HISTORY, _SARIMA_CYCLES * shape.period)
        self.savings: list[str] = []
        self.models = self._simple_models() | self._searching_models() | self._learning_models()
        self._has_split = True
        if shape.data.in_memory:  # partitions are meant for a cluster, and their size is unknown
            self._keep_within_budget()
        if shape.typical_length > self._sarima_history and "auto SARIMA" in self.models:
            self.savings.append(f"auto SARIMA reads the last {self._sarima_history:,} points")
        self.schemes = self._schemes()

    def _simple_models(self) -> dict[str, str]:
        """The first is the baseline, which must be able to forecast every series."""
        shape, models = self._shape, {}
        if shape.period > 1 and 0.6 * shape.typical_length >= shape.period:
            option = "or_last=True" if shape.has_young_series and not shape.is_single else ""
            models["seasonal naive"] = f"SeasonalNaive({option})"
        models |= {"naive": "Naive()", "drift": "Drift()"}
        if shape.chosen.metric == "owa":
            models["naive 2"] = "Naive2()"  # which that metric is relative to
        return models

    def _searching_models(self) -> dict[str, str]:
        shape, limit = self._shape, {}
        if shape.typical_length > self._sarima_history:
            limit["max_history"] = self._sarima_history
        models = {"auto SARIMA": f"AutoSARIMA({keywords(limit)})"}
        models |= {"auto ETS": "AutoETS()", "Theta": "Theta()"}
        if shape.regressors:
            arguments = keywords({"regressors": shape.regressors, **limit})
            models["auto SARIMAX"] = f"AutoSARIMA({arguments})"
        if shape.sparse_share >= _SPARSE_SHARE:
            models |= {"Croston": "Croston()", "TSB": "TSB()", "IMAPA": "IMAPA()"}
        return models

    def _learning_models(self) -> dict[str, str]:
        shape, models = self._shape, {}
        is_long = shape.typical_length >= SUITS_RIDGE.least_length
        if is_long and shape.n_series <= SUITS_RIDGE.most_series:
            models["ridge"] = "Ridge()"
        if shape.has_many_cutoffs:
            return models | {"ensemble": "Ensemble()"}
        point = 'point="median"' if shape.chosen.metric in _ABSOLUTE_METRICS else ""
        if shape.n_series * shape.typical_length >= _BOOSTED_POINTS:
            models["boosted"] = f"Boosted({point})"
        models[_AUTO] = f"AutoEnsemble({point})"
        if shape.chosen.hierarchy is not None:
            models["auto ETS, reconciled"] = "Reconciled(AutoETS())"
            models[f"{_AUTO}, reconciled"] = f'Reconciled({models[_AUTO]}, "wls")'
        return models

    def _split_seconds(self) -> float:
        horizon = self._shape.typical_length // 5
        return backtest_seconds(self._shape, self.models, horizon, 1, self._sarima_history)

    def _seconds(self, origins: int) -> float:
        shape = self._shape
        with_newest = origins + 1
        rolling = backtest_seconds(
            shape, self.models, shape.horizon, with_newest, self._sarima_history
        )
        return rolling + (self._split_seconds() if self._has_split else 0)

    def _keep_within_budget(self) -> None:
        shape, fewest = self._shape, min(_ORIGINS)
        budget = _TOLERABLE * (2 if len(shape.sample.y) > _LARGE_POINTS else 1)
        is_far = shape.typical_length // 5 > 10 * shape.horizon
        if self._seconds(fewest) > budget or (is_far and self._split_seconds() > _FAR_SPLIT):
            self._has_split = False
            self.savings.append("there is no 80/20 split")
        for name in ("auto SARIMAX", "auto SARIMA"):
            if name in self.models and self._seconds(fewest) > budget:
                del self.models[name]
                self.savings.append(f"{name} is left out")

    def _most_origins(self) -> int:
        shape = self._shape
        if not shape.data.in_memory:
            return 3 if len(shape.sample) >= 100 else 12
        most = 36 if shape.n_series < 10 else 12  # few series need many for a test to say anything
        affordable = (n for n in _ORIGINS if n <= most and self._seconds(n) <= _COMFORTABLE)
        return next(affordable, min(_ORIGINS))

    def _schemes(self) -> dict[str, str]:
        shape, windows = self._shape, self._most_origins()
        span = max(int(_TESTED_SHARE * shape.typical_length) - shape.horizon - shape.gap, 0)
        step = shape.horizon
        while step > max(1, span // (windows - 1)):
            step //= 2
        shared: dict[str, Any] = {"gap": shape.gap} if shape.gap else {}
        placing: dict[str, Any] = {"windows": min(span + 1, windows), "step": step}
        if shape.shares_cutoffs:
            if 0 < span < windows - 1 and shape.typical_length == shape.sample.lengths.max():
                placing = {"initial": 1 - _TESTED_SHARE}  # which stays true as the data grows
            # The scored steps start at midnight, so that they are whole days.
            placing["anchor"] = (shape.points_before_midnight - shape.gap) % step
            shared |= {} if shape.is_single else {"align": "time"}
        schemes = {"80/20": f"Holdout({keywords(shared)})"} if self._has_split else {}
        rolling = keywords({"horizon": shape.horizon, **placing, **shared})
        return schemes | {"rolling": f"RollingWindow({rolling})"}
