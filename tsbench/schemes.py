"""Evaluation schemes: where each series is cut into a training window and a test part."""

from __future__ import annotations

import datetime
import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.arrays import require_count
from tsbench.errors import InputError
from tsbench.transforms.base import Specification

MAX_STEPS = 1_000_000
MIN_TRAINING = 2

# A fold is a row of positions in its series. One that cannot be made is all zeros.
START, STOP, HORIZON, ESTIMATION_START, ESTIMATION_STOP = range(5)
Folds = NDArray[np.int64]


class Scheme(Specification):
    _slides: ClassVar[bool] = False

    def _folds(self, n: int, anchor: int) -> Folds:
        """The folds of `n` points. `anchor` is the series' official test size, or its points up to
        `_initial_date`."""
        raise NotImplementedError

    @property
    def _initial_date(self) -> Any:
        return None


def _single_fold(stop: int, horizon: int) -> Folds:
    possible = stop >= MIN_TRAINING and horizon > 0
    return np.array([[0, stop, horizon, 0, stop]], dtype=np.int64) * possible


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


@dataclass(frozen=True, repr=False)
class Holdout(Scheme):
    """One split: the last `test` share, or count, of each series is forecast from the rest.

    >>> Holdout(test=12)
    Holdout(test=12)
    """

    test: float | int = 0.2

    def __post_init__(self) -> None:
        _require_fraction_or_count("test", self.test)

    def _folds(self, n: int, anchor: int) -> Folds:
        stop = _share(1 - self.test, n) if isinstance(self.test, float) else n - min(self.test, n)
        return _single_fold(stop, n - stop)


@dataclass(frozen=True, repr=False)
class OfficialSplit(Scheme):
    """A competition's own test part, for the datasets that have one.

    >>> from tsbench import Experiment, datasets
    >>> from tsbench.models import Naive
    >>> Experiment(datasets.m3("yearly"), {"naive": Naive()}, {"M3": OfficialSplit()}).baseline
    'naive'
    """

    def _folds(self, n: int, anchor: int) -> Folds:
        return _single_fold(n - anchor, anchor)


class _Origins(Scheme):
    horizon: int
    initial: Any
    step: int
    windows: int | None
    refit: int | bool

    def __post_init__(self) -> None:
        require_count("horizon", self.horizon, 1, MAX_STEPS)
        require_count("step", self.step, 1, MAX_STEPS)
        if self._initial_date is None:
            _require_fraction_or_count("initial", self.initial, ", or a date")
        if self.windows is not None:
            require_count("windows", self.windows, 1, MAX_STEPS)
            if not (isinstance(self.initial, float) and self.initial == 0.8):
                raise InputError("initial and windows both place the first origin; give only one")
        if not isinstance(self.refit, bool):
            require_count("refit (or False)", self.refit, 1)

    @property
    def _initial_date(self) -> Any:
        return (
            self.initial if isinstance(self.initial, str | datetime.date | np.datetime64) else None
        )

    def _folds(self, n: int, anchor: int) -> Folds:
        last = n - self.horizon
        if self.windows is not None:
            stops = last - self.step * np.arange(self.windows)[::-1]
        elif self._initial_date is not None:
            stops = np.arange(anchor, last + 1, self.step)
        else:
            first = (
                _share(self.initial, n) if isinstance(self.initial, float) else min(self.initial, n)
            )
            stops = np.arange(first, last + 1, self.step)
        size = getattr(self, "size", None)
        if size is not None:
            stops = stops[stops >= size]
        if self.windows is None:
            stops = stops[stops >= MIN_TRAINING]
        folds = np.zeros((max(len(stops), 1), 5), dtype=np.int64)
        stops = stops[stops >= MIN_TRAINING]
        starts = np.zeros_like(stops) if size is None else stops - size
        every = min(int(self.refit), len(folds)) or len(folds)
        estimated = np.arange(len(stops)) // every * every
        horizons = np.full_like(stops, self.horizon)
        folds[len(folds) - len(stops) :] = np.column_stack(
            [starts, stops, horizons, starts[estimated], stops[estimated]]
        )
        return folds


@dataclass(frozen=True, repr=False)
class RollingWindow(_Origins):
    """Origins `step` apart, each training on everything before it (an expanding window).

    The first window is `initial`: a fraction, a count, or its last date. `windows=k` takes instead
    the last k origins. `refit=k` estimates at every k-th origin and `refit=False` only at the
    first; in between, the model takes in new observations with frozen parameters.

    >>> RollingWindow(12, initial="1957-12", refit=6)
    RollingWindow(horizon=12, initial='1957-12', refit=6)
    """

    horizon: int = 1
    _: KW_ONLY
    initial: float | int | str | datetime.date = 0.8
    step: int = 1
    windows: int | None = None
    refit: int | bool = 1


@dataclass(frozen=True, repr=False)
class MovingWindow(_Origins):
    """Like `RollingWindow`, training on the last `size` points; an origin with fewer is left out.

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

    _slides: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_count("size", self.size, MIN_TRAINING, 2**31)
        super().__post_init__()
