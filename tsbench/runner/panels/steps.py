"""The calls to a global or combining model, as `Fitter.apply` makes them beside the model.

What passes between tasks is pickled here, so that a worker never loads a user's objects itself.
"""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cloudpickle

from tsbench.models.panel_model import PanelModel
from tsbench.preparation.closed_days import with_closures
from tsbench.preparation.panel_clock import EvenPanel
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

Memory = dict[str, Any]


def _threads(count: int) -> contextlib.AbstractContextManager[Any]:
    """Let a fit use the cores that no other task needs."""
    if count == 1:
        return contextlib.nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(count)


def train_and_keep(
    model: PanelModel, memory: Memory, window: PanelWindow, levels: Levels, threads: int
) -> None:
    memory.clear()
    with _threads(threads):
        memory["trained"] = model.train([_summary(model, window, levels)], window.facts, levels)


def predict_from_kept(
    model: PanelModel, memory: Memory, window: PanelWindow, levels: Levels, threads: int
) -> PanelForecast:
    with _threads(threads):
        return _forecast(model, memory["trained"], window, levels)


def summarise(model: PanelModel, _: Memory, window: PanelWindow, levels: Levels) -> bytes:
    return cloudpickle.dumps(_summary(model, window, levels))


def train(
    model: PanelModel,
    _: Memory,
    summaries: Sequence[bytes],
    facts: PanelFacts,
    levels: Levels,
    threads: int,
) -> bytes:
    with _threads(threads):
        return cloudpickle.dumps(model.train(list(map(pickle.loads, summaries)), facts, levels))


def predict(
    model: PanelModel, _: Memory, trained: bytes, window: PanelWindow, levels: Levels
) -> PanelForecast:
    return _forecast(model, pickle.loads(trained), window, levels)


def _on_clock(model: PanelModel, window: PanelWindow) -> EvenPanel:
    return EvenPanel.of(window) if model.tags.seasonal else EvenPanel(window)


def _summary(model: PanelModel, window: PanelWindow, levels: Levels) -> Any:
    # The facts are the whole panel's, so they must not depend on this piece's clock changes.
    return model.summarise(replace(_on_clock(model, window).window, facts=window.facts), levels)


def _forecast(
    model: PanelModel, trained: Any, window: PanelWindow, levels: Levels
) -> PanelForecast:
    even = _on_clock(model, window)
    forecast = even.restored(model.predict(trained, even.window, levels), window)
    # A combining model's sources have their zeros already, and its sums must still add up.
    return forecast if model.needs.sources else with_closures(forecast, window)
