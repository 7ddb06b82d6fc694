"""Ordering the stages: what is stored, then local members, global models, and combinations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.runner.fit.task import Task
from tsbench.runner.panels.inputs import InputMaker, Training, TrainingInput, join_inputs
from tsbench.runner.panels.origins import Origin, merge_origins
from tsbench.runner.panels.plan import (
    Group,
    GroupInputs,
    PanelPlan,
    Request,
    merge_surveys,
    reported_requests,
)
from tsbench.runner.panels.tasks import Learnt, Stage, run_stage_task
from tsbench.runner.plan.inputs import as_fitted
from tsbench.runner.plan.job import Job, PanelJob
from tsbench.runner.pool import TaskPool
from tsbench.store.folder import part_name
from tsbench.store.reuse import PartFinder, StagedParts, StoredPart

PIECE_POINTS = 1_000_000  # a larger panel is never in one task, unless the model needs it whole
_TASKS_PER_SLOT = 4
_TRAININGS_PER_PASS = 12  # their summaries are in the client's memory together
_BYTES_PER_CELL = 40  # a value in the window, in its pickle, in a frame, and in a model's copies

StageTask = tuple[Any, Sequence[StoredPart], Any]  # the work, the parts it reads, and its data


class Stages:
    """Makes every fit of a run's global and combining models, and of their members.

    `data` is the panel, or Dask's loaders of its partitions.
    """

    def __init__(
        self,
        pool: TaskPool,
        data: Panel | Sequence[Any],
        earlier: PartFinder,
        staged: StagedParts,
        on_progress: Callable[[str], None],
        on_warning: Callable[[str], None],
    ) -> None:
        self._pool, self._job, self._executor = pool, pool.job, pool.executor
        self._earlier, self._staged = earlier, staged
        self._on_progress, self._on_warning = on_progress, on_warning
        self._panel = data if isinstance(data, Panel) else None
        self._pieces = self._divide(data) if isinstance(data, Panel) else list(data)
        self._hashes: list[Any] = []  # of each piece's series
        self._numbers = itertools.count()
        self._plan: PanelPlan | None = None

    def _divide(self, panel: Panel) -> list[Any]:
        count = max(
            math.ceil(len(panel.y) / PIECE_POINTS),
            _TASKS_PER_SLOT * self._executor.slots if self._executor.slots > 1 else 1,
        )
        bounds = np.unique(np.searchsorted(panel.offsets, np.linspace(0, len(panel.y), count + 1)))
        return [panel.slice(*pair) for pair in itertools.pairwise(bounds.tolist())]

    def plan(self) -> PanelPlan:
        """Find the origins, and hash what each fit will see."""
        job, tasks = self._job, self._on_pieces([(Stage.list_origins,)], None)
        listed = self._run("finding the origins", tasks, len(self._pieces))
        self._pieces = list(itertools.compress(self._pieces, listed))  # a partition may be empty
        listed = list(filter(None, listed))
        self._hashes = [each.hashes for each in listed]
        origins = merge_origins(origin for each in listed for origin in each.origins)
        self._plan = PanelPlan({(each.scheme, each.label): each for each in origins}, {})
        most = max((each.most_folds for each in listed), default=0)
        fewest = min((each.fewest_folds for each in listed), default=0)
        if len(origins) > fewest and any(it.panel and it.panel.reconciles for it in job.models):
            raise InputError(
                "reconciling needs all series to have the same cutoffs, and here they start or end "
                "at different times; "
                + (
                    "leave out --include-ended (include_ended=True)"
                    if job.future
                    else 'give the schemes align="time"'
                )
            )
        if len(origins) > 2 * most:
            self._on_warning(
                f"the series end at different times, so a model that learns across them is fitted "
                f"at {len(origins):,} cutoffs, though no series has more than {most:,}; give the "
                'schemes align="time" to share the cutoffs'
            )
        self._survey(self._plan, set(reported_requests(job, origins)))
        return self._plan

    def _survey(self, plan: PanelPlan, requests: set[Request]) -> None:
        """Add these requests to the plan's survey, and then those that they lead to."""
        while requests := {each for each in requests if self._job.models[each.model].panel}:
            wanted = {(self._needs(each.model).grouping, each.origin) for each in requests}
            if new := sorted(wanted - plan.survey.keys()):
                pieces = self._over_pieces("hashing the windows", Stage.survey, new)
                plan.survey.update(merge_surveys(pieces))
            requests = {
                source for each in requests for source in plan.source_requests(self._job, each)
            }

    def fit(self) -> None:
        """Work down from the reported models to what is not stored, and then fit upwards."""
        assert self._plan is not None
        job, layers = self._job, []
        waiting = set(reported_requests(job, list(self._plan.origins.values())))
        with_residuals: set[Request] = set()
        for depth in range(max(each.depth for each in job.models), 0, -1):
            requests = sorted(each for each in waiting if job.models[each.model].depth == depth)
            layers.append(missing := self._missing(requests))
            for request in {request for request, _ in missing}:
                waiting.update(sources := self._plan.source_requests(job, request))
                are_local = not any(job.models[each.model].panel for each in sources)
                if self._needs(request.model).residuals and are_local:
                    with_residuals.update(each for each in sources if each.origin == request.origin)
        trainings = [self._trainings(missing) for missing in reversed(layers)]
        for training in itertools.chain(*trainings):
            self._require_room(training)
        self._fit_local(
            sorted(each for each in waiting if not job.models[each.model].panel), with_residuals
        )
        for layer in trainings:
            self._fit_whole([each for each in layer if not self._is_streamed(each)])
            streamed = [each for each in layer if self._is_streamed(each)]
            for first in range(0, len(streamed), _TRAININGS_PER_PASS):
                self._fit_streamed(streamed[first : first + _TRAININGS_PER_PASS])

    def _needs(self, model: int) -> PanelJob:
        needs = self._job.models[model].panel
        assert needs is not None
        return needs

    def _inputs(self, model: int, origin: Origin, group: Group) -> GroupInputs:
        assert self._plan is not None
        return self._plan.inputs(self._job, Request(model, origin))[group]

    def _missing(self, requests: Sequence[Request]) -> list[tuple[Request, Group]]:
        """Return each different fit that is not stored, once."""
        assert self._plan is not None
        fits = {
            (request.model, self._plan.digest(self._job, request, group)): (request, group)
            for request in reversed(requests)
            for group, inputs in self._plan.inputs(self._job, request).items()
            if inputs.current.targets
        }
        missing = list(reversed(fits.values()))
        if not (missing and self._earlier):
            return missing
        distinct = sorted({request for request, _ in missing})
        lacking = set().union(
            *self._over_pieces(
                "looking for stored fits", Stage.reuse, distinct, among=self._earlier
            )
        )
        return [each for each in missing if each in lacking]

    def _trainings(self, fits: Iterable[tuple[Request, Group]]) -> list[Training]:
        """Gather the origins that share a training, as between refits, in bounded numbers."""
        shared: dict[Any, list[Origin]] = {}
        for (model, origin), group in fits:
            learnt = (
                origin
                if self._needs(model).sources
                else (self._inputs(model, origin, group).training, origin.gap, origin.horizon)
            )
            shared.setdefault((model, group, learnt), []).append(origin)
        trainings = []
        for (model, group, _), origins in shared.items():
            most = max(
                1, 10 * PIECE_POINTS // self._points(Training(model, group, tuple(origins[-1:])))
            )
            trainings += [
                Training(model, group, tuple(origins[i : i + most]))
                for i in range(0, len(origins), most)
            ]
        return trainings

    def _points(self, training: Training) -> int:
        return sum(
            self._inputs(training.model, each, training.group).current.points
            for each in training.origins
        )

    def _is_streamed(self, training: Training) -> bool:
        is_small = self._panel is not None and len(self._panel.y) <= PIECE_POINTS
        return self._needs(training.model).piecewise and not is_small

    def _require_room(self, training: Training) -> None:
        model = self._job.models[training.model]
        rows = self._points(training) // len(training.origins)
        needed = rows * (len(model.columns) + 3) * _BYTES_PER_CELL
        if not self._needs(training.model).piecewise and needed > (
            room := self._executor.memory_per_worker
        ):
            raise InputError(
                f"the model {model.name!r} gets a history of {rows:,} rows, which needs about "
                f"{needed / 2**30:.2g} GB, and a worker has {room / 2**30:.2g} GB; fit it by group "
                "with by=, or on less history with MovingWindow"
            )

    def _threads(self, n_tasks: int) -> int:
        has_idle_workers = n_tasks < self._executor.slots
        return max(1, self._executor.spare_cores // n_tasks) if has_idle_workers else 1

    def _fit_local(self, requests: Sequence[Request], with_residuals: set[Request]) -> None:
        wanted = {
            model: {each.origin: each in with_residuals for each in own}
            for model, own in itertools.groupby(requests, lambda each: each.model)
        }
        slots = self._executor.slots
        shares = math.ceil(_TASKS_PER_SLOT * slots / len(self._pieces)) if slots > 1 else 1
        work = [(Stage.fit_local, wanted, share, shares) for share in range(shares) if wanted]
        self._run(
            "fitting the members",
            self._on_pieces(work, self._earlier),
            len(work) * len(self._pieces),
        )

    def _fit_whole(self, trainings: Sequence[Training]) -> None:
        most = math.ceil(len(trainings) / (2 * _TASKS_PER_SLOT * self._executor.slots))
        batches: list[list[Training]] = []
        for training in trainings:
            if (
                batches
                and len(batches[-1]) < most
                and sum(map(self._points, batches[-1])) < PIECE_POINTS
            ):
                batches[-1].append(training)
            else:
                batches.append([training])
        if not batches:
            return
        assert self._plan is not None
        maker = (
            None
            if self._panel is None
            else InputMaker(self._job, self._plan, as_fitted(self._panel, self._job))
        )
        work, sources = (Stage.fit_whole, self._threads(len(batches))), self._staged.every()
        tasks = (
            (
                work,
                sources if any(self._needs(each.model).sources for each in batch) else [],
                list(map(maker.whole, batch)) if maker else self._gather(batch),
            )
            for batch in batches
        )
        self._run(self._fitting(trainings), tasks, len(batches))

    def _gather(self, trainings: list[Training]) -> Any:
        """Have the workers copy the windows out of the partitions, and join them."""
        from dask import delayed

        request = delayed((self._job.without_models(), self._plan, trainings), traverse=False)
        pieces = [delayed(_inputs_in)(request, loader) for loader in self._pieces]
        return self._executor.load(delayed(join_inputs)(*pieces))

    def _fit_streamed(self, trainings: Sequence[Training]) -> None:
        doing, sources = self._fitting(trainings), self._staged.finder()
        pieces = self._over_pieces(doing, Stage.summarise, trainings, among=sources)
        threads = self._threads(len(trainings))
        tasks: Iterator[StageTask] = (
            (
                (Stage.train, each.model, threads),
                [],
                [piece.pop(each) for piece in pieces if each in piece],
            )
            for each in trainings
        )
        trained: dict[Training, Learnt] = dict(
            zip(trainings, self._run(doing, tasks, len(trainings)), strict=True)
        )
        self._over_pieces(doing, Stage.predict, trained, among=sources)

    def _fitting(self, trainings: Iterable[Training]) -> str:
        return "fitting " + ", ".join(
            dict.fromkeys(self._job.models[each.model].name for each in trainings)
        )

    def _over_pieces(self, doing: str, *work: Any, among: PartFinder | None = None) -> list[Any]:
        return self._run(doing, self._on_pieces([work], among), len(self._pieces))

    def _on_pieces(
        self, works: Sequence[tuple[Any, ...]], among: PartFinder | None
    ) -> Iterator[StageTask]:
        for number, piece in enumerate(self._pieces if works else ()):
            stored = among.parts_with(self._hashes[number]) if among else []
            data = piece if isinstance(piece, Panel) else self._executor.load(piece)
            yield from ((work, stored, data) for work in works)

    def _run(self, doing: str, tasks: Iterable[StageTask], count: int) -> list[Any]:
        """Run the tasks, and return their values in order."""
        values: dict[str, Any] = {}

        def numbered() -> Iterator[tuple[Task, Any]]:
            for work, stored, data in tasks:
                part = part_name(f"{next(self._numbers):09d}")
                yield Task(self._job, work, self._staged.folder.url, part, stored, self._plan), data

        for task, result in self._pool.run_all(
            run_stage_task,
            numbered(),
            lambda: self._on_progress(f"{doing}: {len(values):,} of {count:,} tasks"),
        ):
            values[task.part] = result.value
            if result.hashes is not None:
                self._staged.add(task.part, result.hashes, is_kept=self._is_worth_keeping(task))
        return [values[part] for part in sorted(values)]

    def _is_worth_keeping(self, task: Task) -> bool:
        """A later run can reuse members' fits, which the run's own tables may not hold."""
        has_members = any(each.panel and each.panel.sources for each in self._job.models)
        return has_members and task.work[0] is not Stage.reuse


def _inputs_in(
    request: tuple[Job, PanelPlan, list[Training]], panel: Panel | None
) -> list[TrainingInput] | None:
    job, plan, trainings = request
    return (
        None
        if panel is None
        else list(map(InputMaker(job, plan, as_fitted(panel, job)).whole, trainings))
    )
