"""Cutting the pieces of the data into batches, each of which becomes one part of the run."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Any

from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.evaluation.losses.scores import score
from tsbench.experiment import require_some_weight
from tsbench.runner.plan.batches import BatchQueue, BatchSizer, Outline
from tsbench.runner.plan.digests import PanelPlan
from tsbench.runner.scheduler.context import RunContext
from tsbench.runner.steps.batch import BatchReceipt, OutlinePiece, StoreBatch
from tsbench.runner.steps.task import Step, Task, TaskResult
from tsbench.store.folder import encode, group_of, part_name
from tsbench.store.locations import writing_to
from tsbench.store.reuse import StoredPart


def require_room_for_folds(n_folds: int, longest: int) -> None:
    """Refuse an experiment whose every fold would be skipped."""
    if not n_folds:
        raise InputError(
            f"no scheme has room for a fold, since the longest series has {longest} points; use a "
            "shorter horizon, test part or window"
        )


@dataclass
class _OpenPiece:
    number: int
    data: Any  # a panel, or the future of one on a worker
    outline: Outline
    queue: BatchQueue


@dataclass
class _SplitSeries:
    """A series whose folds are spread over several batches."""

    parts: list[str] = field(default_factory=list)
    is_cut: bool = False  # to its end
    n_stored: int = 0


class Batches:
    """Feeds the pool with batches, sized from the speed so far, and keeps count of them."""

    def __init__(self, context: RunContext, plan: PanelPlan, weights: str | None) -> None:
        self._context, self._plan, self._weights = context, plan, weights
        self._job, self._tally, self._executor = context.job, context.tally, context.pool.executor
        self._staged, self._sizer = context.staging.finder(), BatchSizer()
        self._unread = deque(range(len(context.pieces)))
        self._being_read: dict[str, tuple[int, Any]] = {}  # by the name of the task
        self._open: deque[_OpenPiece] = deque()
        self._split: dict[str, _SplitSeries] = {}  # by group of parts, until it is scored
        self._n_read, self._work_read, self._longest, self._total_weight = 0, 0.0, 0, 0.0

    def run(self) -> None:
        for task, result in self._context.pool.run(self._next_task, self._context.report_progress):
            if isinstance(task.step, StoreBatch):
                self._receive(task.part, task.step, result)
            else:
                self._add_piece(*self._being_read.pop(task.part), result.value)
        if not self._tally.series:
            raise InputError("no series has a value for a whole period; give a finer frequency")
        require_room_for_folds(self._tally.folds, self._longest)
        require_some_weight(self._total_weight, self._weights)

    def _task(self, step: Step, part: str, stored: list[StoredPart]) -> Task:
        folder, is_dry = self._context.folder.url, self._context.is_dry
        return Task(self._job, self._plan, step, folder, part, stored, is_dry)

    def _next_task(self) -> tuple[Task, Any] | None:
        # Only a few partitions are in memory at once, anywhere.
        while self._unread and len(self._being_read) + len(self._open) < self._executor.slots:
            number = self._unread.popleft()
            data = self._context.pieces.load(number)
            if not isinstance(data, Panel):
                self._being_read[f"outline-{number}"] = number, data
                return self._task(OutlinePiece(self._weights), f"outline-{number}", []), data
            self._add_piece(number, data, OutlinePiece(self._weights).of(self._job, data))
        return self._next_batch() if self._open else None

    def _add_piece(self, number: int, data: Any, found: tuple[Outline, float] | None) -> None:
        tally, n_models = self._tally, len(self._job.reported)
        self._n_read += 1
        tally.share_planned = self._n_read / len(self._context.pieces)
        if found is None:  # an empty partition
            return
        sizes, weight = found
        queue = BatchQueue(sizes, n_models, len(self._job.bounds()))
        self._open.append(_OpenPiece(number, data, sizes, queue))
        self._work_read += queue.total
        self._total_weight += weight
        self._longest = max(self._longest, int(sizes.lengths.max()))
        tally.calendar = sizes.calendar
        tally.series += len(sizes.lengths)
        tally.observations += int(sizes.lengths.sum())
        tally.folds += int(sizes.possible_folds.sum())
        tally.possible_fits = tally.folds * n_models
        tally.fits += int(sizes.folds.sum()) * n_models

    def _next_batch(self) -> tuple[Task, Any]:
        piece, total = self._open[0], self._work_read / self._tally.share_planned
        remaining = total - self._work_read + sum(each.queue.remaining for each in self._open)
        batch = piece.queue.cut(self._sizer.budget(remaining, total, self._executor.slots))
        if piece.queue.is_finished:
            self._open.popleft()
        part = part_name(f"{piece.number:05d}-{batch.first:09d}", batch.chunk)
        hashes = self._tally.parts[part] = piece.outline.hashes[batch.first : batch.stop]
        if not (batch.is_whole or self._context.is_dry):
            split = self._split.setdefault(group_of(part), _SplitSeries())
            split.parts.append(part)
            split.is_cut = not piece.queue.is_within_series
        data = piece.data
        if isinstance(data, Panel):  # only the batch's own series need to travel
            data = data.slice(batch.first, batch.stop)
        stored = [*self._staged.parts_with(hashes), *self._context.earlier.parts_with(hashes)]
        return self._task(StoreBatch(batch, self._context.is_dry), part, stored), data

    def _receive(self, part: str, step: StoreBatch, result: TaskResult) -> None:
        receipt: BatchReceipt = result.value
        self._context.folder.note_written(result.checksums)
        self._sizer.record(step.batch, receipt.seconds)
        self._tally.counts.update(receipt.counts)
        self._tally.fingerprint += receipt.fingerprint
        group = group_of(part)
        if split := self._split.get(group):
            split.n_stored += 1
            if split.is_cut and split.n_stored == len(split.parts):
                self._score(group, self._split.pop(group).parts)

    def _score(self, group: str, parts: list[str]) -> None:
        """Score a series that no one task has seen whole, while the workers go on."""
        folder, keys = self._context.folder, ("scheme", "model", "unique_id")
        fits = folder.read_group("fits", parts, dictionary=keys)
        forecasts = folder.read_group("forecasts", parts, dictionary=keys)
        series = folder.read_group("series", parts, dictionary=["unique_id"])
        scores = score(fits, forecasts, self._job.levels, self._job.quantiles, series)
        with writing_to(folder.url):
            folder.write_part(part_name(group), {"scores": encode(scores)})
