"""What the stages and the batches of one run share, on the client."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from tsbench.data.calendars.calendar import Calendar
from tsbench.data.dataset import Pieces
from tsbench.runner.plan.job import Job
from tsbench.runner.scheduler.pool import TaskPool
from tsbench.store.folder import RunFolder
from tsbench.store.keys import IdHashes
from tsbench.store.reuse import PartFinder, Staging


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
    stage_share: float = 0.0  # how much of that is done
    warnings: list[str] = field(default_factory=list)
    parts: dict[str, IdHashes] = field(default_factory=dict)  # the series in each

    @property
    def fits_done(self) -> int:
        return self.counts.total() - self.counts["reused"]

    @property
    def fits_expected(self) -> int:
        return round(self.fits / (self.share_planned or 1.0))


@dataclass(frozen=True)
class RunContext:
    job: Job
    pieces: Pieces
    pool: TaskPool
    folder: RunFolder
    staging: Staging
    earlier: PartFinder  # the parts of earlier runs
    on_progress: Callable[[RunCounts], None]
    is_dry: bool = False  # nothing is fitted or written
    tally: RunCounts = field(default_factory=RunCounts)

    def report_progress(self) -> None:
        self.pool.executor.note_progress(self.tally.fits_done, self.tally.fits_expected)
        self.on_progress(self.tally)
