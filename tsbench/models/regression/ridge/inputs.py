"""The calendar and the regressors as columns of numbers, coded as the training window decides."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.calendar_seasons import DAY, YEAR_DAYS, seasons_of
from tsbench.core.arrays import Array, Indices, harmonics, is_flat
from tsbench.protocol.window import Window

MOST_DUMMIES = 12  # a longer season is smooth
MOST_LABELS = 24
KNOTS = (0.15, 0.5, 0.85)  # the quantiles at which an effect may bend
RARE_CYCLES, RARE_SHARE = (
    5,
    0.9,
)  # so few cycles hold so much of a rare regressor's variation
POINTS_TO_BEND = 150
FEWEST_CYCLES, FEWEST_YEARS = 2.5, 1.2  # for a season's lags, and for the year's waves
# One penalty serves all columns, so the smaller a column is, the more its effect is shrunk.
WAVE_SIZE, BEND_SIZE, SHARED_SIZE = 0.5, 0.4, 2.0


class Seasons(NamedTuple):
    """A series' seasons in steps (1 for none)."""

    short: int
    long: int
    year: float
    start: int  # the steps from midnight to the window's first time
    year_terms: int  # pairs of waves

    @classmethod
    def of(cls, window: Window) -> Seasons:
        """Return the seasons of the window's period and dates that it is long enough for."""
        n, dates = len(window.y), window.covariates.dates
        times = np.arange(n) if dates is None else dates
        found = seasons_of(np.array([window.period]), times, np.array([0]), np.array([n - 1]))
        first, second, days = int(found.first[0]), int(found.second[0]), float(found.step_days[0])
        usable = sorted(each for each in (first, second) if 1 < each <= n / FEWEST_CYCLES)
        short, long = [*usable, 1, 1][:2]
        year = YEAR_DAYS / days if days > 0 else YEAR_DAYS if second == 364 else 1.0
        terms = 2 if short > MOST_DUMMIES else min(int(2 * n / year), 10)
        start = (times[0] - times[0].astype("datetime64[D]")) / DAY / days if days < 1 else 0
        has_year = 2 * short < year <= n / FEWEST_YEARS
        return cls(short, long, year, round(start), terms if has_year else 0)

    @property
    def cycle(self) -> int:
        """The short season, or a few steps if there is none."""
        return self.short if self.short > 1 else 4

    @property
    def week(self) -> int:
        """The long season if it is only a few short ones, and otherwise the cycle."""
        return self.long if 1 < self.long <= MOST_DUMMIES * self.short else self.cycle

    def weekday_dummies(self, time: Indices) -> NDArray[np.bool_]:
        """Return a row for each short season in the long one, if those are few."""
        n_days = self.week // self.short if self.week > self.cycle else 0
        day = (time + self.start) // self.short
        return day % max(n_days, 1) == np.arange(n_days)[:, None]


def waves(time: Indices, period: float, terms: int) -> Array:
    """Return a season's first sines and cosines, as rows."""
    found = harmonics(time.astype(float), period, min(terms, int(period // 2)))
    return WAVE_SIZE * np.array(list(found.values())).reshape(-1, len(time))


class Numeric(NamedTuple):
    """A regressor that is standardised, and whose effect may bend at the `knots`."""

    mean: float
    spread: float
    limits: tuple[float, float]
    knots: Array
    is_rare: bool = False

    def terms(self, values: Array) -> Array:
        """Return the value, and then its distance beyond each knot, as rows."""
        own = ((_carried_forward(values, self.mean) - self.mean) / self.spread).clip(*self.limits)
        bends = np.maximum(own - self.knots[:, None], 0)
        return np.vstack([own, BEND_SIZE * bends])


class Categorical(NamedTuple):
    """A regressor whose labels each have an effect, shrunk towards one that they share."""

    usual: float
    others: Array
    is_rare: bool

    def terms(self, values: Array) -> Array:
        """Return whether the label is not the usual one, and then a dummy for each, as rows."""
        is_unusual = (values != self.usual) & ~np.isnan(values)
        return np.vstack([SHARED_SIZE * is_unusual, values == self.others[:, None]])


Coding = Numeric | Categorical


def coding_of(values: Array, is_categorical: bool, cycle: int) -> Coding | None:
    """Choose how a regressor enters, from its training values. None if they never vary."""
    present = values[~np.isnan(values)]
    if not len(present) or is_flat(present):
        return None
    labels, counts = np.unique(present, return_counts=True)
    if is_categorical or len(labels) == 2:
        usual, *others = labels[np.argsort(-counts, kind="stable")[: MOST_LABELS + 1]]
        is_rare = _is_rare((values != usual) & ~np.isnan(values), cycle)
        return Categorical(usual, np.array(others if len(others) > 1 else []), is_rare)
    mean, spread = float(present.mean()), float(present.std())
    own = (present - mean) / spread
    knots = np.unique(np.quantile(own, KNOTS if len(own) >= POINTS_TO_BEND else []))
    least, most = float(own.min()), float(own.max())
    if _is_rare(np.nan_to_num((values - np.median(present)) / spread), cycle):
        return Numeric(mean, spread, (least, most), np.empty(0), is_rare=True)
    limits = 2 * least - most, 2 * most - least
    return Numeric(mean, spread, limits, knots[(knots > least) & (knots < most)])


def _is_rare(departures: NDArray[Any], cycle: int) -> bool:
    """Whether a few cycles hold nearly all of a regressor's `departures` from its usual value.

    The hours of one holiday are many rows, but one event. A regression would fit that day's
    accidents with the regressor's lags and averages, and extrapolate them wildly.
    """
    by_cycle = np.bincount(np.arange(len(departures)) // cycle, departures.astype(float) ** 2)
    few = min(RARE_CYCLES, len(by_cycle) // 3)
    return bool(np.sort(by_cycle)[::-1][:few].sum() >= RARE_SHARE * by_cycle.sum())


def _carried_forward(values: Array, first: float) -> Array:
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    return np.nan_to_num(values[latest], nan=first)
