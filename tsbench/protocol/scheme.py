"""The base class of schemes, what a scheme is told, and what it answers."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from tsbench.protocol.specification import Specification

MIN_TRAINING = 2


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of one series, which is all that a scheme may know of it.

    `length` counts its points. `official_test` is the size of a competition's test part, or 0.
    Where the series share a clock, the whole panel spans `panel_length` times, of which `offset`
    come before this series starts; otherwise `panel_length` is None.

    >>> Timeline(10).panel_length is None
    True
    """

    length: int
    _: KW_ONLY
    official_test: int = 0
    offset: int = 0
    panel_length: int | None = None
    _times: Any = field(default=None, repr=False)
    _locate: Any = field(default=None, repr=False)

    def points_until(self, time: Any, *, in_panel: bool = False) -> int:
        """Count the series' points up to and including `time`, a date or an integer time.

        With `in_panel`, count the whole panel's times instead.
        """
        stored, count = self._locate(time)
        return int(count if in_panel and count is not None else (self._times <= stored).sum())


@dataclass(frozen=True, eq=False)
class Folds:
    """Where a scheme cuts one series.

    `stops` gives, for each origin in order of time, the number of points up to its cutoff. The
    next `gap` points are left unscored, and the `horizon` points after them are scored, or as many
    as the series has. A fit trains on the last `size` points, or with None on all. The model is
    estimated at every `refit`-th origin, or with False only at the first. An origin with fewer than
    2 points, fewer than `size`, or none to score, is counted as skipped.

    >>> Folds([8, 12, 16], horizon=4).gap
    0
    """

    stops: ArrayLike
    horizon: int
    _: KW_ONLY
    gap: int = 0
    size: int | None = None
    refit: int | bool = 1


class Scheme(Specification):
    """The base class of evaluation schemes. A subclass implements `folds`.

    >>> class LastYear(Scheme):
    ...     def folds(self, timeline):
    ...         return Folds([timeline.length - 12], horizon=12)
    >>> LastYear().folds(Timeline(60)).stops
    [48]
    """

    def folds(self, timeline: Timeline) -> Folds:
        """Return the origins of the series that has this `timeline`."""
        raise NotImplementedError
