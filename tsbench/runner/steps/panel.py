"""The steps that fit global and combining models.

A large panel is streamed: `Summarise` on each piece, one `Train`, and `Predict` on each piece.
`FitWhole` makes the same three calls in one task: for a small panel in memory, or for a model that
needs all its series at once.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from tsbench.data.panel import Panel
from tsbench.models.panel_model import (
    PanelModel,
    forecast_piece,
    summarise_piece,
    train_on_summaries,
    train_on_window,
)
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow
from tsbench.runner.fit.fitter import Applied, Failure
from tsbench.runner.fit.results import of_panel, to_tables
from tsbench.runner.isolation.processes import JOBLIB_CORES
from tsbench.runner.steps.inputs import (
    OriginInput,
    Training,
    TrainingInput,
    origin_input,
    training_window,
    with_members,
)
from tsbench.runner.steps.task import Step, Workspace

Answer = Applied | Failure
Memory = dict[str, Any]  # what a fitter keeps between calls, beside its model

_NO_HISTORY = Failure(
    "failed", "the series' group had no values when the model was last estimated; refit more often"
)
_LOST = Failure("crashed", "the model's process ended between its training and its forecast")
_MOST_TRAININGS = 2  # a trained model is lost if its process dies between two forecasts


class Learnt(NamedTuple):
    """A summary or a trained model on its way to the next task, or why there is none."""

    answer: Answer
    facts: PanelFacts | None
    seconds: float


@dataclass(frozen=True)
class Summarise(Step):
    """Returns what each training needs of one piece."""

    trainings: Sequence[Training]

    def run(self, workspace: Workspace, data: Panel) -> dict[Training, Learnt]:
        piece, summaries = workspace.piece(data), {}
        for training in self.trainings:
            began, is_reusable = time.perf_counter(), True
            window = training_window(piece, training)
            if window is None:
                given = origin_input(piece, training, training.origins[0])
                window, is_reusable = with_members(workspace, given)
            if len(window):
                answer = _call(workspace, training.model, is_reusable, _summarise, window)
                summaries[training] = Learnt(answer, window.facts, time.perf_counter() - began)
        return summaries


@dataclass(frozen=True)
class Train(Step):
    """Returns the model, trained on the summaries of all the pieces."""

    model: int
    threads: int

    def run(self, workspace: Workspace, data: Sequence[Learnt]) -> Learnt:
        if not data:
            return Learnt(_NO_HISTORY, None, 0.0)
        began, facts, answers = time.perf_counter(), data[0].facts, [each.answer for each in data]
        is_reusable = all(each.is_reusable for each in answers)
        summaries = [each.value for each in answers if isinstance(each, Applied)]
        answer: Answer
        if failures := [each for each in answers if isinstance(each, Failure)]:
            answer = failures[0]._replace(is_reusable=is_reusable)
        else:
            answer = _call(
                workspace, self.model, is_reusable, _train, summaries, facts, self.threads
            )
        seconds = time.perf_counter() - began + sum(each.seconds for each in data)
        return Learnt(answer, facts, seconds)


@dataclass(frozen=True)
class Predict(Step):
    """Stages the forecasts of one piece's series."""

    trained: Mapping[Training, Learnt]

    def run(self, workspace: Workspace, data: Panel) -> None:
        piece = workspace.piece(data)
        for training, learnt in self.trained.items():
            for origin in training.origins:
                began, given = time.perf_counter(), origin_input(piece, training, origin)
                if not len(given.pending.places):
                    continue
                window, is_reusable = with_members(workspace, given)
                answer = learnt.answer
                if isinstance(answer, Applied):
                    is_reusable &= answer.is_reusable
                    answer = _call(
                        workspace, training.model, is_reusable, _predict, answer.value, window
                    )
                share = len(window) / window.facts.n_series / len(training.origins)
                _stage(
                    workspace, given, answer, time.perf_counter() - began + share * learnt.seconds
                )


@dataclass(frozen=True)
class FitWhole(Step):
    """Trains on whole windows, and stages the forecasts from each of their origins.

    The trained model stays beside the fitter, since a user's may be large or have no pickle.
    """

    threads: int

    def run(self, workspace: Workspace, data: Sequence[TrainingInput]) -> None:
        for model, learnt_from, origins in data:
            trained: Answer | None = None
            if learnt_from is not None and not len(learnt_from):
                trained = _NO_HISTORY
            for given in origins:
                began = time.perf_counter()
                window, is_reusable = with_members(workspace, given)
                training = window if learnt_from is None else learnt_from
                for _ in range(_MOST_TRAININGS):
                    if trained is None:
                        trained = _call(
                            workspace, model, is_reusable, _train_kept, training, self.threads
                        )
                    answer = self._forecast(workspace, model, trained, window)
                    if answer is not _LOST:
                        break
                    trained = None
                _stage(workspace, given, answer, time.perf_counter() - began)

    def _forecast(
        self, workspace: Workspace, model: int, trained: Answer, window: PanelWindow
    ) -> Answer:
        if isinstance(trained, Failure):
            return trained
        answer = _call(workspace, model, trained.is_reusable, _predict_kept, window, self.threads)
        return _LOST if isinstance(answer, Applied) and answer.value is None else answer


def _call(
    workspace: Workspace,
    model: int,
    is_reusable: bool,
    function: Callable[..., Any],
    *arguments: Any,
) -> Answer:
    """Call a function in the model's process. Its answer is reusable only if its inputs are."""
    levels = workspace.job.models[model].levels
    answer = workspace.fitter(model).apply(function, levels, *arguments)
    return answer._replace(is_reusable=answer.is_reusable and is_reusable)


def _stage(workspace: Workspace, given: OriginInput, answer: Answer, seconds: float) -> None:
    window, pending = given.window, given.pending
    fits = to_tables(of_panel(window, answer, seconds), pending, workspace.job, staged=True)
    workspace.stage(fits, window.ids[window.horizons > 0], pending.keys)


# The functions below run beside the model, which may be in a child process. What passes between
# tasks is pickled there, so that a worker never loads a user's objects itself.


def _summarise(model: PanelModel, _: Memory, levels: Levels, window: PanelWindow) -> bytes:
    return cloudpickle.dumps(summarise_piece(model, window, levels))


def _train(
    model: PanelModel,
    _: Memory,
    levels: Levels,
    summaries: Sequence[bytes],
    facts: PanelFacts,
    threads: int,
) -> bytes:
    with _threads(threads):
        trained = train_on_summaries(model, list(map(pickle.loads, summaries)), facts, levels)
    return cloudpickle.dumps(trained)


def _predict(
    model: PanelModel, _: Memory, levels: Levels, trained: bytes, window: PanelWindow
) -> PanelForecast:
    return forecast_piece(model, pickle.loads(trained), window, levels)


def _train_kept(
    model: PanelModel, memory: Memory, levels: Levels, window: PanelWindow, threads: int
) -> None:
    memory.clear()
    with _threads(threads):
        memory["trained"] = train_on_window(model, window, levels)


def _predict_kept(
    model: PanelModel, memory: Memory, levels: Levels, window: PanelWindow, threads: int
) -> PanelForecast | None:
    """Forecast with the kept model, or return None if this process has none."""
    if "trained" not in memory:
        return None
    with _threads(threads):
        return forecast_piece(model, memory["trained"], window, levels)


@contextlib.contextmanager
def _threads(count: int) -> Iterator[None]:
    """Let a fit use the cores that no other task needs."""
    with contextlib.ExitStack() as stack:
        if count > 1:
            from threadpoolctl import threadpool_limits

            stack.enter_context(threadpool_limits(count))
            if share := os.environ.get(JOBLIB_CORES):
                stack.callback(os.environ.update, {JOBLIB_CORES: share})
                os.environ[JOBLIB_CORES] = str(count)
        yield
