"""What the default experiment depends on: the user's few choices, and the shape of the data."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsbench.analysis.calendar_seasons import PERIODS_OF_A_DAY
from tsbench.checks import MAX_STEPS, require_count
from tsbench.data.dataset import Dataset
from tsbench.errors import InputError
from tsbench.models.compose.recent import is_sparse
from tsbench.runner.plan.folds import timelines

_MOST_SPANS = 3  # with more, a model across series would be fitted at too many cutoffs


@dataclass(frozen=True)
class Choices:
    """What a user may choose of the default experiment. None leaves it to the data."""

    horizon: int | None = None
    period: int | None = None
    gap: int | None = None
    metric: str | None = None
    quantiles: Sequence[float] | None = None
    weights: str | None = None
    hierarchy: Sequence[Sequence[str]] | None = None
    actuals: str | None = None
    cumulative: bool | None = None

    def __post_init__(self) -> None:
        for name, least in (("horizon", 1), ("period", 1), ("gap", 0)):
            if getattr(self, name) is not None:
                require_count(f"--{name}", getattr(self, name), least, MAX_STEPS)


class Shape:
    """The data's size and calendar, judged by all of it or by one partition."""

    def __init__(self, data: Dataset, chosen: Choices) -> None:
        self.data, self.chosen, self.sample = data, chosen, data.sample()
        sample, self.gap = self.sample, chosen.gap or 0
        self.n_series = len(sample) if data.in_memory else math.inf
        self.typical_length = int(np.median(sample.lengths))
        self._check_choices(int(sample.lengths.max()))
        self.period = chosen.period or int(sample.periods.max())
        self.horizon = chosen.horizon or sample.calendar.horizon
        while not chosen.horizon and self.horizon > max(1, self.typical_length // 5):
            self.horizon //= 2  # by halves, so that it seldom changes as data grows
        self.regressors = [*data.known, *data.observed]
        self.shares_cutoffs = self._shares_cutoffs()

    def _check_choices(self, longest: int) -> None:
        chosen = self.chosen
        if (chosen.horizon or 0) + self.gap > max(longest - 2, 0):
            given = " with ".join(
                f"--{name} {getattr(chosen, name)}"
                for name in ("horizon", "gap")
                if getattr(chosen, name)
            )
            raise InputError(
                f"{given} leaves nothing to train on: the longest series has {longest} points"
            )
        if (chosen.period or 0) > max(longest, self.sample.calendar.period):
            raise InputError(
                f"--period {chosen.period} is longer than the longest series, of {longest} points"
            )

    def _shares_cutoffs(self) -> bool:
        """Return whether cutoffs near the end of the panel would test most series."""
        distinct, which = timelines(self.sample)
        length = distinct[0].panel_length
        if length is None:
            return False
        ends = np.array([each.offset + each.length for each in distinct])[which]
        return bool(np.median(ends) > length - self.horizon) or self.chosen.hierarchy is not None

    @property
    def is_single(self) -> bool:
        return self.n_series == 1 and self.chosen.hierarchy is None

    @property
    def has_many_cutoffs(self) -> bool:
        """Whether ragged ends would multiply the fits of a model that learns across series."""
        sample, firsts = self.sample, self.sample.offsets[:-1]
        spans = set(zip(sample.ds[firsts].tolist(), sample.lengths.tolist(), strict=True))
        return not self.shares_cutoffs and sample.clock == "shared" and len(spans) > _MOST_SPANS

    @property
    def has_young_series(self) -> bool:
        """Whether some series may have less than a season at a cutoff."""
        lengths = self.sample.lengths
        return not self.data.in_memory or bool(lengths.min() < self.period + 0.4 * lengths.max())

    @functools.cached_property
    def sparse_share(self) -> float:
        starts, y = self.sample.offsets[:-1], self.sample.y
        counts = (np.add.reduceat(each, starts, dtype=int) for each in (y == 0, y < 0, y >= 0))
        return float(np.mean(is_sparse(*counts)))

    @property
    def points_before_midnight(self) -> int:
        """The points before the first whole day of hourly or finer data, and otherwise 0."""
        sample = self.sample
        if not sample.calendar.dated or sample.calendar.period not in PERIODS_OF_A_DAY:
            return 0
        first = sample.offsets[:-1][sample.times[sample.offsets[:-1]].argmin()]
        days = sample.local_times()[first:][: sample.calendar.period].astype("datetime64[D]")
        return int(np.count_nonzero(days == days[0])) % sample.calendar.period
