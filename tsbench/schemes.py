"""Evaluation schemes: where each series is cut into a training window and a test part."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tsbench.checks import MAX_STEPS, require_choice, require_count
from tsbench.errors import InputError
from tsbench.protocol.scheme import MIN_TRAINING, Folds, Scheme, Timeline

_DATE = str | datetime.date | np.datetime64


def _share(fraction: float, n: int) -> int:
    return math.floor(fraction * n + 1e-9)  # 0.7 * 10 must not round down to 6


def _require_fraction_or_count(name: str, value: Any, other: str = "") -> None:
    is_count = (
        isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0
    )
    if not (is_count or (isinstance(value, float) and 0 < value < 1)):
        raise InputError(
            f"{name} must be a fraction between 0 and 1 or a count{other}, not {value!r}"
        )


def _require_refit(refit: Any) -> None:
    if not isinstance(refit, bool):
        require_count("refit (or False)", refit, 1)


def _require_gap_and_align(gap: Any, align: Any) -> None:
    require_count("gap", gap, 0, MAX_STEPS)
    require_choice("align", align, ("series", "time"))


def _extent(timeline: Timeline, align: str) -> tuple[int, int]:
    """Return how many times the origins are laid over, and how many precede the series."""
    if align == "series":
        return timeline.length, 0
    if timeline.panel_length is None:
        raise InputError(
            'align="time" needs series on one clock and a regular calendar, and in this data each '
            'series has its own; use align="series"'
        )
    return timeline.panel_length, timeline.offset


@dataclass(frozen=True, repr=False)
class Holdout(Scheme):
    """One split: the end of each series is forecast from the rest.

    `test` is the share, or the count, of points to score. `gap` more points before them are neither
    trained on nor scored. `align="series"` counts from each series' own end; `"time"` gives all
    series one cutoff, counted from the panel's end.

    >>> Holdout(test=12)
    Holdout(test=12)
    """

    test: float | int = 0.2
    _: KW_ONLY
    gap: int = 0
    align: str = "series"

    def __post_init__(self) -> None:
        _require_fraction_or_count("test", self.test)
        _require_gap_and_align(self.gap, self.align)

    def folds(self, timeline: Timeline) -> Folds:
        """Return the one origin of the series that has this `timeline`."""
        n, offset = _extent(timeline, self.align)
        test = n - _share(1 - self.test, n) if isinstance(self.test, float) else self.test
        return Folds([max(n - test - self.gap - offset, 0)], max(test, 1), gap=self.gap)


@dataclass(frozen=True, repr=False)
class OfficialSplit(Scheme):
    """A competition's own test part, for the datasets that have one.

    >>> from tsbench import Experiment, datasets
    >>> from tsbench.models import Naive
    >>> Experiment(datasets.m3("yearly"), {"naive": Naive()}, {"M3": OfficialSplit()}).baseline
    'naive'
    """

    def folds(self, timeline: Timeline) -> Folds:
        """Return the one origin of the series that has this `timeline`."""
        if not timeline.official_test:
            raise InputError(
                "OfficialSplit needs a competition's data, which has an official test part; use "
                "Holdout(test=...) for other data"
            )
        return Folds([timeline.length - timeline.official_test], timeline.official_test)


class _Origins(Scheme):
    horizon: int
    initial: Any
    step: int
    windows: int | None
    refit: int | bool
    gap: int
    align: str
    anchor: int | None

    def __post_init__(self) -> None:
        require_count("horizon", self.horizon, 1, MAX_STEPS)
        require_count("step", self.step, 1, MAX_STEPS)
        if not isinstance(self.initial, _DATE):
            _require_fraction_or_count("initial", self.initial, ", or a date")
        if self.windows is not None:
            require_count("windows", self.windows, 1, MAX_STEPS)
            if not (isinstance(self.initial, float) and self.initial == 0.8):
                raise InputError("initial and windows both place the first origin; give only one")
        if self.anchor is not None:
            require_count("anchor", self.anchor, 0, 2**31)
        _require_refit(self.refit)
        _require_gap_and_align(self.gap, self.align)

    def folds(self, timeline: Timeline) -> Folds:
        """Return the origins of the series that has this `timeline`."""
        n, offset = _extent(timeline, self.align)
        last, size = n - self.gap - self.horizon, getattr(self, "size", None)
        newest = last if self.anchor is None else last - (last - self.anchor) % self.step
        if self.windows is not None:
            stops = newest - self.step * np.arange(self.windows)[::-1]
        elif self.anchor is None:
            stops = np.arange(self._first_stop(timeline, n), last + 1, self.step)
        else:
            stops = np.arange(newest, self._first_stop(timeline, n) - 1, -self.step)[::-1]
        if newest < last and newest + self.step + self.gap < n:
            stops = np.append(stops, newest + self.step)  # which scores the newest points
        if size is not None or self.windows is None:
            stops = stops[stops >= (size or MIN_TRAINING)]
        # Those that will be skipped go last, so that `refit` counts from the first real origin.
        stops = np.roll(stops, -np.count_nonzero(stops < MIN_TRAINING))
        return Folds(stops - offset, self.horizon, gap=self.gap, size=size, refit=self.refit)

    def _first_stop(self, timeline: Timeline, n: int) -> int:
        if isinstance(self.initial, _DATE):
            return timeline.points_until(self.initial, in_panel=self.align == "time")
        return _share(self.initial, n) if isinstance(self.initial, float) else min(self.initial, n)


@dataclass(frozen=True, repr=False)
class RollingWindow(_Origins):
    """Origins `step` apart, each training on everything before it (an expanding window).

    From each origin, `gap` steps are left unscored and the next `horizon` are scored. The first
    window is `initial`: a fraction, a count, or its last date. `windows=k` takes instead the last k
    origins. `refit=k` estimates at every k-th origin and `refit=False` only at the first; in
    between, the model takes in new observations with frozen parameters. `align="series"` lays the
    origins over each series' own times; `"time"` lays them over the panel's, so that all series
    have the same cutoffs.

    With an `anchor`, the origins are whole steps away from that many points after the start, so
    they stay where they are as data arrives, and their fits are reused. One more origin then scores
    the newest points, over a shorter horizon.

    >>> RollingWindow(12, initial="1957-12", refit=6)
    RollingWindow(horizon=12, initial='1957-12', refit=6)
    """

    horizon: int = 1
    _: KW_ONLY
    initial: float | int | str | datetime.date = 0.8
    step: int = 1
    windows: int | None = None
    refit: int | bool = 1
    gap: int = 0
    align: str = "series"
    anchor: int | None = None


@dataclass(frozen=True, repr=False)
class MovingWindow(_Origins):
    """Origins that each train on the last `size` points; an origin with fewer is left out.

    `horizon`, `initial`, `step`, `windows`, `refit`, `gap`, `align` and `anchor` are as in
    `RollingWindow`.

    >>> MovingWindow(72, 12, windows=10)
    MovingWindow(72, horizon=12, windows=10)
    """

    size: int
    horizon: int = 1
    _: KW_ONLY
    initial: float | int | str | datetime.date = 0.8
    step: int = 1
    windows: int | None = None
    refit: int | bool = 1
    gap: int = 0
    align: str = "series"
    anchor: int | None = None

    def __post_init__(self) -> None:
        require_count("size", self.size, MIN_TRAINING, 2**31)
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class Cutoffs(Scheme):
    """Origins at the given `times`, each the last time of a training window.

    The times are dates, or integers if the data has no dates. From each, `gap` steps are left
    unscored and the next `horizon` are scored. A fit trains on the last `size` points, or with None
    on all. `refit` is as in `RollingWindow`.

    >>> Cutoffs(["1958-12", "1959-12"], 12)
    Cutoffs(('1958-12', '1959-12'), 12)
    """

    times: Iterable[Any]
    horizon: int
    _: KW_ONLY
    gap: int = 0
    size: int | None = None
    refit: int | bool = 1

    def __post_init__(self) -> None:
        is_many = isinstance(self.times, Iterable) and not isinstance(self.times, str)
        times = tuple(map(_plain_time, self.times if is_many else [self.times]))
        if not times:
            raise InputError('Cutoffs needs at least one time, as in Cutoffs(["2024-06"], 6)')
        object.__setattr__(self, "times", times)
        require_count("horizon", self.horizon, 1, MAX_STEPS)
        require_count("gap", self.gap, 0, MAX_STEPS)
        if self.size is not None:
            require_count("size", self.size, MIN_TRAINING, 2**31)
        _require_refit(self.refit)

    def folds(self, timeline: Timeline) -> Folds:
        """Return the origins of the series that has this `timeline`."""
        stops = np.sort([_stop_at(timeline, time) for time in self.times])
        stops[1:][stops[1:] == stops[:-1]] = 0  # two times within one step are one origin
        return Folds(stops, self.horizon, gap=self.gap, size=self.size, refit=self.refit)


def _stop_at(timeline: Timeline, time: Any) -> int:
    """Count the series' times up to this one, on a shared clock also those after its end."""
    stop = timeline.points_until(time)
    if stop < timeline.length or timeline.panel_length is None:
        return stop
    return max(stop, timeline.points_until(time, in_panel=True) - timeline.offset)


def _plain_time(time: Any) -> int | str:
    if isinstance(time, numbers.Integral) and not isinstance(time, bool):
        return int(time)
    if isinstance(time, _DATE) or hasattr(time, "start_time"):
        return str(getattr(time, "start_time", time)).removesuffix(" 00:00:00")
    raise InputError(f"a cutoff is a date, or an integer if the data has no dates, not {time!r}")
