"""A `Pipeline` whose model is global: each series is transformed on its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsbench.core.arrays import Array, fill_gaps
from tsbench.errors import describe_error
from tsbench.models.base import Tags
from tsbench.models.panel_model import PanelModel, PanelNeeds
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.transform import FittedTransform, Transform


@dataclass(frozen=True, repr=False)
class Transformed(PanelModel):
    """The `transforms` are fitted on each series' window, and stay frozen between refits."""

    transforms: tuple[Transform, ...]
    model: PanelModel

    def __repr__(self) -> str:
        return f"Pipeline({', '.join(map(repr, (*self.transforms, self.model)))})"

    @property
    def tags(self) -> Tags:
        libraries = tuple(name for step in self.transforms for name in step.libraries)
        return Tags(seasonal=self.model.tags.seasonal, members=(self.model,), libraries=libraries)

    @property
    def needs(self) -> PanelNeeds:
        return replace(self.model.needs, remembers=True)

    def summarise(self, window: PanelWindow, levels: Levels) -> Any:
        ends = dict(zip(window.ids, window.times[window.offsets[1:] - 1], strict=True))
        inner = _TransformedWindow(self.transforms, window, {}).window
        return (self.model.summarise(inner, levels),) if len(inner) else (), ends

    def train(self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels) -> Any:
        inner = [each for found, _ in summaries for each in found]
        ends = {name: time for _, found in summaries for name, time in found.items()}
        return self.model.train(inner, facts, levels) if inner else None, ends, bool(inner)

    def predict(self, trained: Any, window: PanelWindow, levels: Levels) -> PanelForecast:
        state, ends, is_trained = trained
        changed = _TransformedWindow(self.transforms, window, ends)
        inner = changed.window.slid()
        if not (is_trained and inner.horizons.any()):
            return PanelForecast(yhat=window.by_step(), failures=changed.failures)
        own = self.model.predict(state, inner, levels)
        answer = PanelForecast(
            yhat=window.by_step(),
            failures=changed.failures,
            params=own.params,
            decisions=own.decisions,
        )
        for place, (row, fitted) in enumerate(changed.fitted.items()):
            if place in own.failures:
                answer.failures[row] = own.failures[place]
            elif horizon := int(inner.horizons[place]):
                forecast = own.of_series(place, horizon)
                for each in reversed(fitted):
                    # A global model has no weights, so its errors at each step count as unrelated.
                    forecast = each.invert(forecast, lambda steps=horizon: np.eye(steps)[0])  # type: ignore[misc]
                answer.put(row, forecast)
                specs = [*(each.spec for each in fitted), own.series_specs.get(place, own.spec)]
                answer.series_specs[row] = " > ".join(filter(None, specs))
                decisions = [decision for each in fitted for decision in each.decisions]
                answer.series_decisions[row] = (*decisions, *own.series_decisions.get(place, ()))
        return answer


class _TransformedWindow:
    """The series that could be transformed. `ends` has the time that each was estimated up to."""

    def __init__(
        self, transforms: Sequence[Transform], window: PanelWindow, ends: dict[str, Any]
    ) -> None:
        self.fitted: dict[int, list[FittedTransform]] = {}
        self.failures: dict[int, str] = {}
        values = []
        for row, name in enumerate(window.ids):
            rows = slice(*window.offsets[row : row + 2])
            known = int((window.times[rows] <= ends[name]).sum()) if name in ends else 0
            try:
                y, self.fitted[row] = _transform(
                    transforms, window.y[rows], known, int(window.periods[row])
                )
                values.append(y)
            except Exception as error:
                self.failures[row] = describe_error(error)
        kept = window.take(
            np.array(list(self.fitted), np.int64), np.array(list(map(len, values)), np.int64)
        )
        self.window = replace(kept, y=np.concatenate([np.empty(0), *values]))


def _transform(
    transforms: Sequence[Transform], y: Array, known: int, period: int
) -> tuple[Array, list[FittedTransform]]:
    """Estimate on the first `known` values, or with too few on all, and apply to the rest."""
    n_new, fitted = len(y) - known if known > 1 else 0, []
    for transform in transforms:
        y = y if transform.keeps_gaps else fill_gaps(y, period)
        old, each = transform.estimate(y[: len(y) - n_new], period)
        new, each = each.apply(y[len(y) - n_new :]) if n_new else (y[:0], each)
        y, period = np.concatenate([old, new]), 1 if period in each.removed_periods else period
        fitted.append(each)
    return y, fitted
