"""The tasks of the stages, as they run on a worker."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.data.panel import Panel
from tsbench.errors import RunError
from tsbench.protocol.panel import PanelFacts, PanelWindow
from tsbench.runner.fit.backtest import Backtest, Pending
from tsbench.runner.fit.fitter import Applied, Failure
from tsbench.runner.fit.task import (
    LOST_FITS,
    StoreUnreachable,
    Task,
    fitters_for,
    is_cut_off,
    store_part,
)
from tsbench.runner.identity.keys import KeyMaker
from tsbench.runner.panels import steps
from tsbench.runner.panels.inputs import InputMaker, OriginInput, Training, TrainingInput
from tsbench.runner.panels.origins import Origin, PanelOrigins
from tsbench.runner.panels.plan import Group, Request, Survey, survey
from tsbench.runner.panels.tables import as_outcomes, with_sources
from tsbench.runner.plan.folds import (
    ESTIMATION_START,
    ESTIMATION_STOP,
    HORIZON,
    SLIDES,
    STOP,
    FoldRows,
)
from tsbench.runner.plan.inputs import as_fitted
from tsbench.runner.plan.job import Grouping
from tsbench.store.keys import FoldKeys, id_hashes
from tsbench.store.outcomes import Outcomes, merge
from tsbench.store.reuse import find_stored, staged_files

_NO_HISTORY = Failure(
    "failed", "the series' group had no values when the model was last estimated; refit more often"
)


class StageResult(NamedTuple):
    value: Any = None
    hashes: NDArray[np.uint32] | None = None  # of the series in the part that the task stored
    unwritten: Mapping[str, bytes] = {}  # for the client to store


class PieceOutline(NamedTuple):
    origins: list[Origin]
    fewest_folds: int  # of any one series, with those that it skips
    most_folds: int
    hashes: NDArray[np.uint32]


class Learnt(NamedTuple):
    """A summary or a trained model on its way to the next task, or why there is none."""

    answer: Applied | Failure
    facts: PanelFacts | None
    seconds: float


def run_stage_task(task: Task, data: Any) -> StageResult | StoreUnreachable:
    """Call the method of `Stage` that `task.work` names, on a piece of the panel or on `data`."""
    if is_cut_off(task):
        return StoreUnreachable()
    method, *arguments = task.work
    if data is None:  # an empty partition
        return StageResult()
    stage = Stage(task)
    with np.errstate(all="ignore"):
        value = method(
            stage, as_fitted(data, task.job) if isinstance(data, Panel) else data, *arguments
        )
    return stage.store(value)


class Stage:
    """What a task can be asked to do. It collects outcomes, and stores them as one part."""

    def __init__(self, task: Task) -> None:
        self._task, self._job, self._levels = task, task.job, task.job.asked_levels
        self._schemas = task.job.schemas(None)
        self._made: list[tuple[Outcomes, NDArray[np.object_], FoldKeys]] = []

    def store(self, value: Any) -> StageResult:
        made = [each for each in self._made if len(each[1])]
        if not made:
            return StageResult(value)
        outcomes, ids, keys = zip(*made, strict=True)
        every_id = np.concatenate(ids)
        files = staged_files(outcomes, every_id, FoldKeys.join(keys))
        return StageResult(value, id_hashes(set(every_id)), store_part(self._task, files))

    def _inputs(self, panel: Panel) -> InputMaker:
        assert self._task.plan is not None
        return InputMaker(self._job, self._task.plan, panel)

    def list_origins(self, panel: Panel) -> PieceOutline:
        origins = PanelOrigins(self._job, panel)
        counts = sum(np.bincount(each.series) for each in origins.per_scheme)
        fewest, most = int(np.min(counts)), int(np.max(counts))
        return PieceOutline(origins.listed(), fewest, most, id_hashes(panel.ids))

    def survey(self, panel: Panel, wanted: Sequence[tuple[Grouping, Origin]]) -> Survey:
        return survey(PanelOrigins(self._job, panel), wanted)

    def reuse(self, panel: Panel, requests: Sequence[Request]) -> set[tuple[Request, Group]]:
        """Copy what earlier runs have stored of these requests. Return the fits that they lack."""
        inputs, blocks, owners, tested = self._inputs(panel), [], [], []
        for request in requests:
            folds = inputs.origins.cut(request.origin).folds
            (series,) = np.nonzero(folds[:, HORIZON])
            blocks.append(inputs.keys.of_request(request, series, folds[series]))
            owners.append(series)
            tested.append(self._needs_residuals(request.model, inputs.origins, folds[series]))
        keys, diagnosed = FoldKeys.join(blocks), np.concatenate(tested)
        found = self._find(keys, diagnosed)
        (whole,), (bare,) = np.nonzero(diagnosed[found.slots]), np.nonzero(~diagnosed[found.slots])
        with_tests, without = (found.take(rows, found.slots[rows]) for rows in (whole, bare))
        found = merge([with_tests, without.without_diagnostics(0)], self._schemas)
        self._made.append(
            (found, panel.ids[np.concatenate(owners)[found.slots]], keys.take(found.slots))
        )
        is_missing = ~np.isin(np.arange(len(keys)), found.slots)
        missing = set()
        for request, series, lacking in zip(
            requests, owners, np.split(is_missing, np.cumsum(list(map(len, owners)))), strict=False
        ):
            needs = self._job.models[request.model].panel
            assert needs is not None
            groups, which = inputs.keys.groups(needs.grouping)
            missing |= {(request, groups[i]) for i in np.unique(which[series[lacking]])}
        return missing

    def _needs_residuals(
        self, model: int, origins: PanelOrigins, folds: FoldRows
    ) -> NDArray[np.bool_]:
        """Return the folds whose residuals are tested, or read by a combining model."""
        with_residuals = {
            each.number: each.panel.sources
            for each in self._job.models
            if each.panel and each.panel.residuals
        }
        is_read = any(model in sources for sources in with_residuals.values())
        is_tested = self._job.diagnostics & origins.is_last(folds)
        return (model in with_residuals) & (is_read | is_tested)

    def fit_local(
        self, panel: Panel, wanted: Mapping[int, Mapping[Origin, bool]], share: int, shares: int
    ) -> None:
        """Fit one share of the folds that combining models need of local ones.

        `wanted` maps each model to its origins, and each of those to whether residuals are needed.
        """
        origins, keys = PanelOrigins(self._job, panel), KeyMaker(self._job, panel, None)
        with fitters_for(self._job) as fitter_of:
            for number, at in wanted.items():
                model, folds = self._job.models[number], _distinct(origins, list(at), share, shares)
                series = np.searchsorted(panel.offsets, folds[:, ESTIMATION_START], "right") - 1
                is_reported = number < len(self._job.reported) and self._job.diagnostics
                cuts = [origins.cut(each).folds[:, STOP] for each, needed in at.items() if needed]
                diagnosed = np.isin(folds[:, STOP], cuts) | (is_reported & origins.is_last(folds))
                own = keys.with_model(model, keys.local_data(model, series, folds), folds)
                found = self._find(own, diagnosed)
                work = Pending(np.arange(len(own)), series, folds, diagnosed, own.content())
                fresh = Backtest(self._job, model, panel, self._schemas).run(
                    fitter_of(number), work.select(~np.isin(work.slots, found.slots))
                )
                self._made.append((merge([found, *fresh], self._schemas), panel.ids[series], own))

    def fit_whole(self, trainings: Sequence[TrainingInput], threads: int) -> None:
        """Train on whole windows, and forecast from each of their origins."""
        with fitters_for(self._job) as fitter_of:
            for number, training, origins in trainings:
                is_new = training is not None and not len(training)
                trained: Applied | Failure | None = _NO_HISTORY if is_new else None
                for given in origins:
                    began, (window, is_sound) = time.perf_counter(), self._with_sources(given)
                    arguments = self._levels, threads
                    if trained is None:
                        learnt = window if training is None else training
                        trained = fitter_of(number).apply(steps.train_and_keep, learnt, *arguments)
                    step = steps.predict_from_kept, window, *arguments
                    answer = _after(trained, is_sound, fitter_of(number), *step)
                    if (
                        isinstance(trained, Applied)
                        and getattr(answer, "status", "failed") != "failed"
                    ):
                        trained = None  # it was lost with its process
                    self._add(given, answer, time.perf_counter() - began)

    def summarise(self, panel: Panel, trainings: Sequence[Training]) -> dict[Training, Learnt]:
        """Reduce this piece to what each training needs of it."""
        inputs, summaries = self._inputs(panel), {}
        with fitters_for(self._job) as fitter_of:
            for training in trainings:
                began, window, is_sound = (
                    time.perf_counter(),
                    inputs.training_window(training),
                    True,
                )
                if window is None:
                    window, is_sound = self._with_sources(
                        inputs.at_origin(training, training.origins[0])
                    )
                if len(window):
                    answer = fitter_of(training.model).apply(steps.summarise, window, self._levels)
                    answer = answer._replace(is_reusable=answer.is_reusable and is_sound)
                    summaries[training] = Learnt(answer, window.facts, time.perf_counter() - began)
        return summaries

    def train(self, summaries: Sequence[Learnt], model: int, threads: int) -> Learnt:
        """Train on the summaries of all the pieces."""
        if not summaries:
            return Learnt(_NO_HISTORY, None, 0.0)
        began, facts, answers = (
            time.perf_counter(),
            summaries[0].facts,
            [each.answer for each in summaries],
        )
        worst = next((each for each in answers if isinstance(each, Failure)), answers[0])
        values = [each.value for each in answers if isinstance(each, Applied)]
        with fitters_for(self._job) as fitter_of:
            step = steps.train, values, facts, self._levels, threads
            answer = _after(
                worst, all(each.is_reusable for each in answers), fitter_of(model), *step
            )
        return Learnt(
            answer, facts, time.perf_counter() - began + sum(each.seconds for each in summaries)
        )

    def predict(self, panel: Panel, trained: Mapping[Training, Learnt]) -> None:
        """Forecast this piece's series."""
        inputs = self._inputs(panel)
        with fitters_for(self._job) as fitter_of:
            for training, learnt in trained.items():
                for origin in training.origins:
                    began, given = time.perf_counter(), inputs.at_origin(training, origin)
                    if not len(given.keys):
                        continue
                    window, is_sound = self._with_sources(given)
                    step = steps.predict, getattr(learnt.answer, "value", b""), window, self._levels
                    answer = _after(learnt.answer, is_sound, fitter_of(training.model), *step)
                    share = len(window) / window.facts.n_series / len(training.origins)
                    self._add(given, answer, time.perf_counter() - began + share * learnt.seconds)

    def _find(self, keys: FoldKeys, diagnosed: NDArray[np.bool_], keep: bool = False) -> Outcomes:
        return merge(
            find_stored(self._task.stored, keys, diagnosed, self._schemas, keep), self._schemas
        )

    def _with_sources(self, given: OriginInput) -> tuple[PanelWindow, bool]:
        """Return the window with its sources' forecasts, and whether all of those may be reused."""
        if not given.sources:
            return given.window, True
        keys = FoldKeys.join([keys for at in given.sources for keys in at.keys if keys is not None])
        found = self._find(keys, np.zeros(len(keys), bool), keep=True)
        if len(found.slots) != len(keys):
            raise RunError(LOST_FITS)
        is_sound = not found.tables["fits"]["content_key"].null_count
        return with_sources(self._job, given, found), is_sound

    def _add(self, given: OriginInput, answer: Applied | Failure, seconds: float) -> None:
        outcomes = as_outcomes(self._job, given, answer, seconds, self._schemas)
        self._made.append((outcomes, given.window.ids[given.window.horizons > 0], given.keys))


def _after(before: Applied | Failure, is_sound: bool, fitter: Any, *step: Any) -> Applied | Failure:
    """Take the next step, unless the one before failed. It is reusable only if that one was."""
    answer: Applied | Failure = before if isinstance(before, Failure) else fitter.apply(*step)
    return answer._replace(is_reusable=answer.is_reusable and before.is_reusable and is_sound)


def _distinct(
    origins: PanelOrigins, at: Sequence[Origin], share: int, shares: int
) -> NDArray[np.int64]:
    """Return one share of the different folds at these origins, those of an estimation together."""
    folds = np.concatenate([origins.cut(origin).folds for origin in at])
    folds = folds[folds[:, HORIZON] > 0]
    folds = folds[np.unique(folds[:, :SLIDES], axis=0, return_index=True)[1]]
    folds = folds[np.lexsort(folds[:, [STOP, ESTIMATION_STOP, ESTIMATION_START]].T)]
    _, estimations = np.unique(
        folds[:, [ESTIMATION_START, ESTIMATION_STOP]], axis=0, return_inverse=True
    )
    return folds[estimations.ravel() % shares == share]
