"""The stages that come before a run's batches, if it has global or combining models.

They find the fits that are not stored, and make members before the models that use them. Each fit
goes to the run's staging folder, where later stages and the batches find it by its key.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from tsbench.errors import InputError
from tsbench.runner.plan.digests import Group, GroupTotals, PanelPlan, Request, merge_totals
from tsbench.runner.plan.origins import Origin, merge_origins
from tsbench.runner.scheduler.context import RunContext
from tsbench.runner.steps.inputs import Training, WholeInputs, join_inputs
from tsbench.runner.steps.panel import FitWhole, Predict, Summarise, Train
from tsbench.runner.steps.staging import (
    CopyStored,
    FitLocalMembers,
    HashWindows,
    ListOrigins,
    PieceOrigins,
    Use,
)
from tsbench.runner.steps.task import Step, Task
from tsbench.store.folder import part_name
from tsbench.store.keys import IdHashes
from tsbench.store.reuse import PartFinder, StoredPart

PIECE_POINTS = 1_000_000  # a larger panel is never in one task, unless the model needs it whole
_TASKS_PER_SLOT = 4
_MEMBER_SECONDS = 5.0  # in one task, which is what an interruption loses
_FIRST_SHARE, _LEAST_SHARE = 1 / 32, 1 / 512  # of a piece's member fits, in one task
_TRAININGS_PER_PASS = 12  # their summaries are in the client's memory together
_BYTES_PER_CELL = 40  # a value in the window, in its pickle, in a frame, and in a model's copies

Work = tuple[Step, Sequence[StoredPart], Any]  # a step, the parts that it reads, and its data


class Stages:
    """Makes every fit of a run's global and combining models, and of their members."""

    def __init__(self, context: RunContext) -> None:
        self._context, self._job, self._executor = context, context.job, context.pool.executor
        slots = self._executor.slots
        self._n_tasks = _TASKS_PER_SLOT * slots if slots > 1 else 1  # to keep all workers busy
        self._pieces = context.pieces.divided(self._n_tasks, PIECE_POINTS)
        self._hashes: list[IdHashes] = []  # of each piece's series
        self._numbers = itertools.count()
        self._plan = PanelPlan({}, {})

    def plan(self) -> PanelPlan:
        """Find the origins, and hash what each fit will see."""
        listed = self._over_pieces("finding the origins", ListOrigins())
        kept = list(itertools.compress(self._pieces.items, listed))  # a partition may be empty
        self._pieces, listed = replace(self._pieces, items=kept), list(filter(None, listed))
        self._hashes = [each.hashes for each in listed]
        merged = merge_origins(origin for each in listed for origin in each.origins)
        origins = {(each.scheme, each.label): each for each in merged if each.is_scored}
        self._check_cutoffs(len(origins), listed)
        self._plan = PanelPlan(origins, {})

        # How many inner origins a model has depends on the counts, so this goes level by level.
        requests = set(self._reported())
        while requests:
            wanted = {(self._job.needs(each.model).grouping, each.origin) for each in requests}
            if new := sorted(wanted - self._plan.totals.keys()):
                found = merge_totals(self._over_pieces("hashing the windows", HashWindows(new)))
                self._plan = PanelPlan(origins, self._plan.totals | found)
            members = (
                it for each in requests for it in self._plan.member_requests(self._job, each)
            )
            requests = {each for each in members if self._job.models[each.model].panel}
        return self._plan

    def _check_cutoffs(self, n_origins: int, pieces: Sequence[PieceOrigins]) -> None:
        fewest = min((each.fewest_folds for each in pieces), default=0)
        most = max((each.most_folds for each in pieces), default=0)
        if n_origins > fewest and any(it.panel and it.panel.reconciles for it in self._job.models):
            cure = 'give the schemes align="time"'
            if self._job.future:
                cure = "leave out --include-ended (include_ended=True)"
            raise InputError(
                "reconciling needs all series to have the same cutoffs, and here they start or end "
                f"at different times; {cure}"
            )
        if n_origins > 2 * most:
            self._context.tally.warnings.append(
                f"the series end at different times, so a model that learns across them is fitted "
                f"at {n_origins:,} cutoffs, though no series has more than {most:,}; give the "
                'schemes align="time" to share the cutoffs'
            )
            self._context.report_progress()

    def _reported(self) -> list[Request]:
        """Return the forecasts of global and combining models that the run reports."""
        numbers = sorted({each.number for each in self._job.reported if each.panel})
        return [Request(each, origin) for each in numbers for origin in self._plan.origins.values()]

    def fit(self) -> None:
        """Find the missing fits from the reported models down. Make them from the members up."""
        job, layers = self._job, []
        uses = dict.fromkeys(self._reported(), Use())
        for depth in range(max(map(job.depth, range(len(job.models)))), 0, -1):
            missing = self._missing(
                {it: use for it, use in uses.items() if job.depth(it.model) == depth}
            )
            layers.append(self._trainings(missing))
            for request in {request for request, _ in missing}:
                for member, use in self._member_uses(request).items():
                    uses[member] = use.plus(uses.get(member, Use()))
        for training in itertools.chain(*layers):
            self._require_room(training)
        self._fit_local({it: use for it, use in sorted(uses.items()) if not job.depth(it.model)})
        for layer in reversed(layers):
            self._fit_whole([each for each in layer if not self._is_streamed(each)])
            streamed = [each for each in layer if self._is_streamed(each)]
            for first in range(0, len(streamed), _TRAININGS_PER_PASS):
                self._fit_streamed(streamed[first : first + _TRAININGS_PER_PASS])
        self._context.tally.stage = ""

    def _member_uses(self, request: Request) -> dict[Request, Use]:
        members = self._plan.member_requests(self._job, request)
        can_combine = self._job.all_have_residuals(each.model for each in members)
        reads_residuals = can_combine and self._job.needs(request.model).residuals
        return {
            each: Use(
                is_member=True,
                with_residuals=reads_residuals and each.origin.back == request.origin.back,
            )
            for each in members
        }

    def _totals(self, model: int, origin: Origin, group: Group) -> GroupTotals:
        return self._plan.groups(self._job, Request(model, origin))[group]

    def _missing(self, uses: Mapping[Request, Use]) -> list[tuple[Request, Group]]:
        """Stage the fits that earlier runs have stored. Return each of the others once."""
        fits: dict[tuple[int, bytes], tuple[Request, Group]] = {}
        distinct: dict[Request, Use] = {}
        for request, use in sorted(uses.items()):
            for group, totals in self._plan.groups(self._job, request).items():
                if totals.current.asked:
                    digest = self._plan.digest(self._job, request, group)
                    first, _ = fits.setdefault((request.model, digest), (request, group))
                    distinct[first] = use.plus(distinct.get(first, Use()))
        if not (fits and self._context.earlier.parts):
            return list(fits.values())
        found = self._over_pieces(
            "looking for stored fits", CopyStored(distinct), self._context.earlier
        )
        lacking = set().union(*found)
        return [each for each in fits.values() if each in lacking]

    def _trainings(self, fits: Iterable[tuple[Request, Group]]) -> list[Training]:
        """Group the origins that share one training. Split a group that has too many points."""
        shared: dict[Any, list[Origin]] = {}
        for (model, origin), group in fits:
            learnt_from: Any = origin  # a combining model learns anew at each
            if not self._job.needs(model).members:
                learnt_from = self._totals(model, origin, group).training, origin.gap, origin.reach
            shared.setdefault((model, group, learnt_from), []).append(origin)
        trainings = []
        for (model, group, _), origins in shared.items():
            points = self._totals(model, origins[-1], group).current.points
            most = max(1, 10 * PIECE_POINTS // max(points, 1))
            for first in range(0, len(origins), most):
                trainings.append(Training(model, group, tuple(origins[first : first + most])))
        return trainings

    def _points(self, training: Training) -> int:
        model, group, origins = training
        return sum(self._totals(model, origin, group).current.points for origin in origins)

    def _is_streamed(self, training: Training) -> bool:
        is_small = self._context.pieces.fits_in_one(PIECE_POINTS)
        return self._job.needs(training.model).piecewise and not is_small

    def _require_room(self, training: Training) -> None:
        if self._job.needs(training.model).piecewise:
            return
        model = self._job.models[training.model]
        rows = self._points(training) // len(training.origins)
        needed = rows * (len(model.columns) + 3) * _BYTES_PER_CELL
        room = self._executor.memory_per_worker
        if needed > room:
            raise InputError(
                f"the model {model.name!r} gets a history of {rows:,} rows, which needs about "
                f"{needed / 2**30:.2g} GB, and a worker has {room / 2**30:.2g} GB; fit it by group "
                "with by=, or on less history with MovingWindow"
            )

    def _threads(self, n_tasks: int) -> int:
        has_idle_workers = n_tasks < self._executor.slots
        return max(1, self._executor.spare_cores // n_tasks) if has_idle_workers else 1

    def _fit_local(self, uses: Mapping[Request, Use]) -> None:
        if not uses:
            return
        widest = 1 / math.ceil(self._n_tasks / len(self._pieces))
        width = min(widest, _FIRST_SHARE)  # of a piece's fits, in the next task

        def steps() -> Iterator[Step]:
            high = 0.0
            while high < 1:
                low, high = high, min(high + width, 1.0)
                yield FitLocalMembers(uses, low, high)

        def resize(step: FitLocalMembers, seconds: float) -> float:
            nonlocal width
            done = step.high - step.low
            width = min(widest, max(done * _MEMBER_SECONDS / max(seconds, 1e-6), _LEAST_SHARE))
            return done

        work = self._on_pieces(steps, self._context.earlier)
        self._run("fitting the members", work, len(self._pieces), resize)

    def _fit_whole(self, trainings: Sequence[Training]) -> None:
        if not trainings:
            return
        most = math.ceil(len(trainings) / (2 * _TASKS_PER_SLOT * self._executor.slots))
        batches: list[list[Training]] = [[]]
        for training in trainings:
            if len(batches[-1]) >= most or sum(map(self._points, batches[-1])) >= PIECE_POINTS:
                batches.append([])
            batches[-1].append(training)
        step, staged = FitWhole(self._threads(len(batches))), self._context.staging.finder().parts

        def work(batch: list[Training]) -> Work:
            has_members = any(self._job.needs(each.model).members for each in batch)
            inputs = WholeInputs(self._job.without_models(), self._plan, batch)
            data = self._context.pieces.gather(inputs, join_inputs)
            return step, staged[::-1] if has_members else [], data

        self._run(self._fitting(trainings), map(work, batches), len(batches))

    def _fit_streamed(self, trainings: Sequence[Training]) -> None:
        doing, staged = self._fitting(trainings), self._context.staging.finder()
        summaries = self._over_pieces(f"{doing}, reading", Summarise(trainings), staged)
        threads = self._threads(len(trainings))

        def work(training: Training) -> Work:
            own = [piece.pop(training) for piece in summaries if training in piece]
            return Train(training.model, threads), [], own

        trained = self._run(f"{doing}, training", map(work, trainings), len(trainings))
        predict = Predict(dict(zip(trainings, trained, strict=True)))
        self._over_pieces(f"{doing}, forecasting", predict, staged)

    def _fitting(self, trainings: Iterable[Training]) -> str:
        names = dict.fromkeys(self._job.models[each.model].name for each in trainings)
        return f"fitting {', '.join(names)}"

    def _over_pieces(self, doing: str, step: Step, among: PartFinder | None = None) -> list[Any]:
        """Run a step on each piece, with the parts `among` which it may find fits."""
        return self._run(doing, self._on_pieces(lambda: [step], among), len(self._pieces))

    def _on_pieces(
        self, steps: Callable[[], Iterable[Step]], among: PartFinder | None
    ) -> Iterator[Work]:
        for number in range(len(self._pieces)):
            stored = [] if among is None else among.parts_with(self._hashes[number])
            data = self._pieces.load(number)
            for step in steps():
                yield step, stored, data

    def _run(
        self,
        doing: str,
        work: Iterator[Work],
        total: int,
        on_value: Callable[[Any, Any], float] = lambda step, value: 1,
    ) -> list[Any]:
        """Run the tasks, and return their values in order.

        `on_value` gets each finished step with its value, and says how much of the `total` it was.
        """
        context, staging = self._context, self._context.staging
        context.tally.stage, context.tally.stage_share = doing, 0.0
        context.report_progress()
        values: dict[str, Any] = {}

        def next_task() -> tuple[Task, Any] | None:
            for step, stored, data in work:
                part = part_name(f"{next(self._numbers):09d}")
                return Task(self._job, self._plan, step, staging.folder.url, part, stored), data
            return None

        for task, result in context.pool.run(next_task, context.report_progress):
            context.tally.stage_share += on_value(task.step, result.value) / total
            values[task.part] = result.value
            if result.hashes is not None:
                # A later run can reuse members' fits, which the run's own tables may not hold.
                is_kept = bool(self._job.members) and task.step.makes_fits
                staging.add(task.part, result.hashes, result.checksums, is_kept=is_kept)
        return [values[part] for part in sorted(values)]
