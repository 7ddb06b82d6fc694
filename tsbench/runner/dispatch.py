"""Feeding an executor with batches, a few at a time, and storing what comes back."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.data.calendars.calendar import Calendar
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.evaluation.losses.scores import score
from tsbench.experiment import Experiment
from tsbench.runner.executors.inline import Executor
from tsbench.runner.executors.partition_cache import Keeper
from tsbench.runner.fit.task import Task, run_task
from tsbench.runner.panels.plan import PanelPlan
from tsbench.runner.panels.stages import Stages
from tsbench.runner.plan.batches import BatchQueue, BatchSizer
from tsbench.runner.plan.folds import Outline, outline
from tsbench.runner.plan.job import Job
from tsbench.runner.pool import TaskPool
from tsbench.store.folder import RunFolder, encode, group_of, part_name
from tsbench.store.locations import writing_to
from tsbench.store.reuse import PartFinder, StagedParts


@dataclass
class RunCounts:
    """How far a run has got. The plan's figures grow as partitions are read."""

    calendar: Calendar | None = None
    series: int = 0
    observations: int = 0
    folds: int = 0
    possible_fits: int = 0
    fits: int = 0  # with those that will be skipped
    share_planned: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    fingerprint: int = 0
    stage: str = ""  # what is being done before the batches
    warnings: list[str] = field(default_factory=list)
    parts: dict[str, NDArray[np.uint32]] = field(default_factory=dict)  # their series' hashes

    @property
    def fits_done(self) -> int:
        return self.counts.total() - self.counts["reused"]

    @property
    def fits_expected(self) -> int:
        return round(self.fits / (self.share_planned or 1.0))


@dataclass
class _Chunk:
    number: int
    panel: Any  # a Panel, or the future of one
    outline: Outline
    queue: BatchQueue


@dataclass
class _SplitSeries:
    parts: list[str] = field(default_factory=list)
    is_cut: bool = False  # to its end
    n_stored: int = 0


class Dispatcher:
    """Runs one job: its stages, and then its batches."""

    def __init__(
        self,
        experiment: Experiment,
        job: Job,
        executor: Executor,
        earlier: PartFinder,
        on_progress: Callable[[RunCounts], None],
        only_count: bool = False,
    ) -> None:
        self._experiment, self._job, self._executor = experiment, job, executor
        self._earlier, self._on_progress, self._only_count = earlier, on_progress, only_count
        self._folder, self._pace = RunFolder(job.folder), BatchSizer()
        self._unread: deque[tuple[int, Any]] = deque()
        self._reading: dict[Any, tuple[int, Any]] = {}
        self._ready: deque[_Chunk] = deque()
        self._pool, self._staged = TaskPool(experiment, job, executor), StagedParts(self._folder)
        self._staged_finder = self._staged.finder()
        self._plan: PanelPlan | None = None
        self._split: dict[str, _SplitSeries] = {}  # by group, until it is scored
        self._n_chunks, self._n_read, self._weight_read = 1, 0, 0.0
        self.tally = RunCounts()

    def run(self) -> RunCounts:
        data, executor = self._experiment.data, self._executor
        if isinstance(data, Panel):
            self._fit_panel_models(data := data.as_whole())
            self._add_chunk(0, data, outline(self._job.schemes.values(), data))
        else:
            is_reread = self._is_staged or self._experiment.hierarchy is not None
            keep = Keeper(executor) if is_reread else list
            self._fit_panel_models(
                loaders := data.loaders(executor.compute, executor.persist, keep)
            )
            self._unread.extend(enumerate(loaders))
            self._n_chunks = len(self._unread)
        while self._unread or self._reading or self._ready or self._pool.running:
            self._read_ahead()
            while self._ready and self._pool.has_room:
                self._submit_next()
            for future in executor.wait([*self._reading, *self._pool.running]):
                if future in self._reading:
                    self._add_chunk(*self._reading.pop(future), executor.result(future))
                else:
                    self._receive(future)
            self._report_progress()
        if not self.tally.series:
            raise InputError(f"{data.name} holds no series")
        if not self._only_count:
            with writing_to(self._folder.url):
                self._staged.clear_up()
        return self.tally

    def _report_progress(self) -> None:
        self._executor.note_progress(self.tally.fits_done, self.tally.fits_expected)
        self._on_progress(self.tally)

    @property
    def _is_staged(self) -> bool:
        return any(each.panel for each in self._job.reported)

    def _fit_panel_models(self, data: Any) -> None:
        """Make the fits of global and combining models, for the batches to find."""
        if not self._is_staged:
            return

        def show(stage: str) -> None:
            self.tally.stage = stage
            self._report_progress()

        def warn(message: str) -> None:
            self.tally.warnings.append(message)
            self._on_progress(self.tally)

        stages = Stages(self._pool, data, self._earlier, self._staged, show, warn)
        self._plan = stages.plan()
        if not self._only_count:
            stages.fit()
        self._staged_finder, self.tally.stage = self._staged.finder(), ""

    def _read_ahead(self) -> None:
        """Only a few partitions are in memory at once, anywhere."""
        while self._unread and len(self._reading) + len(self._ready) < self._executor.slots:
            number, loader = self._unread.popleft()
            panel, schemes = self._executor.load(loader), list(self._job.schemes.values())
            future = self._executor.submit(outline, schemes, panel, name="outline")
            self._reading[future] = number, panel

    def _add_chunk(self, number: int, panel: Any, found: Outline | None) -> None:
        tally, n_models = self.tally, len(self._job.reported)
        self._n_read += 1
        tally.share_planned = self._n_read / self._n_chunks
        if found is not None:
            self._ready.append(_Chunk(number, panel, found, BatchQueue(found, n_models)))
            self._weight_read += self._ready[-1].queue.total
            tally.calendar = found.calendar
            tally.series += len(found.lengths)
            tally.observations += int(found.lengths.sum())
            tally.folds += int(found.possible_folds.sum())
            tally.possible_fits = tally.folds * n_models
            tally.fits += int(found.folds.sum()) * n_models

    def _submit_next(self) -> None:
        chunk, total = self._ready[0], self._weight_read / self.tally.share_planned
        remaining = total - self._weight_read + sum(each.queue.remaining for each in self._ready)
        batch = chunk.queue.cut(self._pace.budget(remaining, total, self._executor.slots))
        if chunk.queue.is_finished:
            self._ready.popleft()
        part = part_name(f"{chunk.number:05d}-{batch.first:09d}", batch.piece)
        hashes = self.tally.parts[part] = chunk.outline.hashes[batch.first : batch.stop]
        if not (batch.is_whole or self._only_count):
            split = self._split.setdefault(group_of(part), _SplitSeries())
            split.parts.append(part)
            split.is_cut = not chunk.queue.is_within_series
        panel = (
            chunk.panel.slice(batch.first, batch.stop)
            if isinstance(chunk.panel, Panel)
            else chunk.panel
        )
        stored = [*self._staged_finder.parts_with(hashes), *self._earlier.parts_with(hashes)]
        task = Task(self._job, batch, self._job.folder, part, stored, self._plan, self._only_count)
        self._pool.submit(run_task, task, panel)

    def _receive(self, future: Any) -> None:
        if (finished := self._pool.receive(future)) is None:
            return
        task, receipt = finished
        self._pace.record(task.work, receipt.seconds)
        self.tally.counts.update(receipt.counts)
        self.tally.fingerprint += receipt.fingerprint
        if split := self._split.get(group := group_of(task.part)):
            split.n_stored += 1
            if split.is_cut and split.n_stored == len(split.parts):
                self._score(group, self._split.pop(group).parts)

    def _score(self, group: str, parts: list[str]) -> None:
        """Score a series that no one task has seen whole, while the workers go on."""
        fits, forecasts = (
            self._folder.read_group(name, parts, dictionary=("scheme", "model", "unique_id"))
            for name in ("fits", "forecasts")
        )
        series = self._folder.read_group("series", parts, dictionary=["unique_id"])
        scores = score(fits, forecasts, self._job.levels, self._job.quantiles, series)
        with writing_to(self._folder.url):
            self._folder.write_part(part_name(group), {"scores": encode(scores)})
