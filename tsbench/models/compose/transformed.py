"""A `Pipeline` whose model is global: each series is transformed on its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array, fill_gaps
from tsbench.errors import survive
from tsbench.models.base import Tags
from tsbench.models.panel_model import PanelModel, PanelNeeds
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow
from tsbench.protocol.transform import FittedTransform, Transform


class _Learnt(NamedTuple):
    """A summary of a piece, or the trained model."""

    ends: dict[str, Any]  # the last time of each series in the training window
    inner: list[Any]  # the global model's own; empty if no series could be transformed


@dataclass(frozen=True, repr=False)
class Transformed(PanelModel):
    """The `transforms` are fitted on each series' window, and stay frozen between refits."""

    transforms: tuple[Transform, ...]
    model: PanelModel

    def __repr__(self) -> str:
        return f"Pipeline({', '.join(map(repr, (*self.transforms, self.model)))})"

    @property
    def tags(self) -> Tags:
        inner = self.model.tags
        return Tags(
            handles_constants=inner.handles_constants,
            seasonal=inner.seasonal or any(step.has_seasons for step in self.transforms),
            members=(self.model,),
            libraries=tuple(name for step in self.transforms for name in step.libraries),
        )

    @property
    def needs(self) -> PanelNeeds:
        return replace(self.model.needs, keeps_training_rows=True)

    def summarise(self, window: PanelWindow, levels: Levels) -> _Learnt:
        ends = dict(zip(window.ids, window.times[window.offsets[1:] - 1], strict=True))
        inner = _TransformedWindow(self.transforms, window, {}).window
        return _Learnt(ends, [self.model.summarise(inner, levels)] if len(inner) else [])

    def train(self, summaries: Sequence[_Learnt], facts: PanelFacts, levels: Levels) -> _Learnt:
        inner = [summary for each in summaries for summary in each.inner]
        ends = {name: time for each in summaries for name, time in each.ends.items()}
        return _Learnt(ends, [self.model.train(inner, facts, levels)] if inner else [])

    def predict(self, trained: _Learnt, window: PanelWindow, levels: Levels) -> PanelForecast:
        changed = _TransformedWindow(self.transforms, window, trained.ends)
        inner = changed.window.slid()
        answer = PanelForecast(yhat=window.by_step(), failures=changed.failures)
        if not (trained.inner and inner.horizons.any()):
            return answer
        own = self.model.predict(trained.inner[0], inner, levels)
        answer.params, answer.decisions = own.params, own.decisions
        for place, (row, fitted) in enumerate(changed.fitted.items()):
            horizon = int(inner.horizons[place])
            if place in own.failures:
                answer.failures[row] = own.failures[place]
            elif horizon:
                try:
                    answer.put(row, _inverted(own.of_series(place, horizon), fitted))
                except Exception as error:
                    answer.failures[row] = survive(error)
                specs = [*(each.spec for each in fitted), own.series_specs.get(place, own.spec)]
                answer.series_specs[row] = " > ".join(filter(None, specs))
                decisions = [decision for each in fitted for decision in each.decisions]
                answer.series_decisions[row] = (*decisions, *own.series_decisions.get(place, ()))
        return answer


def _inverted(forecast: Forecast, transforms: Sequence[FittedTransform]) -> Forecast:
    # A global model has no psi weights, so its errors at each step count as unrelated.
    psi_weights = np.zeros(len(forecast.yhat))
    psi_weights[0] = 1.0
    for transform in reversed(transforms):
        forecast = transform.invert(forecast, lambda: psi_weights)
    return forecast


class _TransformedWindow:
    """Transforms each series of a window. `ends` has the time that each was estimated up to."""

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
                self.failures[row] = survive(error)
        lengths = np.array([len(each) for each in values], np.int64)
        kept = window.take(np.array(list(self.fitted), np.int64), lengths)
        self.window = replace(kept, y=np.concatenate([np.empty(0), *values]))


def _transform(
    transforms: Sequence[Transform], y: Array, known: int, period: int
) -> tuple[Array, list[FittedTransform]]:
    """Estimate on the first `known` values, and apply to the rest. Under 2, estimate on all."""
    n_new = len(y) - known if known > 1 else 0
    fitted = []
    for transform in transforms:
        if not transform.keeps_gaps:
            y = fill_gaps(y, period)
        old, new = y[: len(y) - n_new], y[len(y) - n_new :]
        old, estimated = transform.estimate(old, period)
        if n_new:
            new, estimated = estimated.apply(new)
        if period in estimated.removed_periods:
            period = 1
        y = np.concatenate([old, new])
        fitted.append(estimated)
    return y, fitted
