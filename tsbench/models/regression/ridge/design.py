"""Ridge's design matrix: the seasons, the regressors' codings, and the lags known at an origin."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.calendar_seasons import DAY, YEAR_DAYS, seasons_of
from tsbench.core.arrays import Array, Indices, fill_gaps, harmonics, is_flat
from tsbench.protocol.window import Window

MOST_DUMMIES = 12  # a longer season is smooth
MOST_LABELS = 24
KNOTS = (0.15, 0.5, 0.85)  # the quantiles at which an effect may bend
# A regressor is rare if this many cycles hold this share of its variation.
RARE_CYCLES, RARE_SHARE = 5, 0.9
POINTS_TO_BEND = 150
FEWEST_CYCLES, FEWEST_YEARS = 2.5, 1.2  # for a season's lags, and for the year's waves
# One penalty serves all columns, so the smaller a column is, the more its effect is shrunk.
WAVE_SIZE, BEND_SIZE, SHARED_SIZE = 0.5, 0.4, 2.0

LINEAR_SPREADS = 1.6  # a distance from the level is compressed from about here on
SLOPE_PENALTY = 1.0
RECENT_SHARE = 0.6  # of the scale; the rest is the whole window's spread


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


class Layout(NamedTuple):
    """What the training window fixes."""

    calendar: Seasons
    codings: Mapping[str, Coding]
    spread: float  # the mean distance of the values from their recent level
    slopes: Mapping[str, Array]  # of the values on each known regressor's terms


def layout_of(window: Window, calendar: Seasons, codings: Mapping[str, Coding]) -> Layout:
    """Measure the window's spread, and regress its seasonal changes on the known regressors'."""
    lag, names = calendar.short, [name for name in codings if name in window.known]
    filled = fill_gaps(window.y, lag)
    spread = float(np.abs(filled - _trailing_mean(filled, max(lag, 4))).mean())
    terms = [codings[name].terms(window.covariates[name]) for name in names]
    table = np.vstack([window.y, *terms])[:, -400 * max(lag, 6) :]
    changes = table[:, lag:] - table[:, :-lag]
    y, x = np.nan_to_num(changes[0]), changes[1:] * ~np.isnan(changes[0])
    slopes = np.linalg.solve(x @ x.T + SLOPE_PENALTY * np.eye(len(x)), x @ y)
    by_name = np.split(slopes, np.cumsum([len(each) for each in terms], dtype=int))
    return Layout(calendar, codings, spread, dict(zip(names, by_name, strict=False)))


class _Places(NamedTuple):
    """Some rows' positions, and the latest ones with the target's time of day and of week."""

    origin: Indices
    target: Indices
    days: Indices
    weeks: Indices


class Design:
    """A window, with any future rows after it, from which any rows can be described.

    Values are taken as distances from the level at the origin, in units of the spread around it,
    and compressed by asinh so that a spike does not decide a regression. The effects of known
    categories, such as holidays, are taken out first, and are not compressed. So is that of a rare
    regressor, which gets no columns in the regression.

    The names say "day" for the short season and "week" for the long one, as in hourly data.
    """

    def __init__(self, layout: Layout, window: Window) -> None:
        calendar = layout.calendar
        cycle, week, quarter = calendar.cycle, calendar.week, max(calendar.cycle // 4, 2)
        self.layout, self.y, self._known = layout, window.y, window.known
        self.last = int(np.flatnonzero(~np.isnan(window.y))[-1])
        self._regressors = {}
        self._effect, self._offset = np.zeros((2, len(window.y)))
        for name, coding in layout.codings.items():
            terms = coding.terms(window.covariates[name])
            if not coding.is_rare:
                means = [_trailing_mean(terms[0], width) for width in (quarter, cycle, week)]
                self._regressors[name] = terms, means
            is_offset = coding.is_rare or isinstance(coding, Categorical)
            total = self._offset if is_offset else self._effect
            for slope, term in zip(layout.slopes.get(name, ()), terms, strict=False):
                total += slope * term
        self._usual_effect = _trailing_mean(self._effect, week)
        self.filled = y = fill_gaps((window.y - self._offset)[: self.last + 1], calendar.short)
        time = np.arange(len(window.y))
        self._level, self._day_mean = _trailing_mean(y, week), _trailing_mean(y, cycle)
        lately = _trailing_mean(np.abs(y - self._level), 4 * week)
        self._scale = LINEAR_SPREADS * (RECENT_SHARE * lately + (1 - RECENT_SHARE) * layout.spread)
        widths = sorted({quarter, 2 * quarter, 3 * quarter, cycle, 2 * week, 4 * week} - {week})
        self._means = np.array([_trailing_mean(y, width) for width in widths])
        self._weekdays = calendar.weekday_dummies(time)
        self._year = waves(time, calendar.year, calendar.year_terms)
        self._season = waves(np.arange(calendar.short), calendar.short, MOST_DUMMIES // 2)

    def rows(self, origin: Indices, target: Indices, stretch: Any, with_season: bool) -> Array:
        """Return the features by rows. `with_season` adds the target's place in the short one."""
        calendar = self.layout.calendar
        days = self._same_season(origin, target, calendar.short)
        at = _Places(origin, target, days, self._same_season(origin, target, calendar.week)[:4])
        lags = np.vstack([*self._lags(at), *self._adjusted_lags(at)])
        # The level holds the year's effect up to the origin, so only its change is to be learnt.
        year = self._year[:, target] - self._year[:, np.maximum(origin - calendar.week // 2, 0)]
        blocks = [self.scaled(lags, origin, stretch), self._weekdays[:, target], year]
        if with_season:
            blocks.append(self._season[:, target % calendar.short])
        for name in self._regressors:
            blocks += self._regressor(name, at)
        return np.vstack(blocks)

    def stretch(self, origin: Indices, target: Indices) -> float:
        """Return a factor for the scale, so that a far target's usual distance is not a spike."""
        distance = np.abs(self.filled[target] - self._level[origin]).mean()
        return max(float(distance) / (LINEAR_SPREADS * self.layout.spread), 1.0)

    def scaled(self, values: Array, origin: Indices, stretch: Any) -> Array:
        """Turn filled values into the regression's units, as seen from each origin."""
        return np.arcsinh((values - self._level[origin]) / (stretch * self._scale[origin]))

    def unscaled(self, values: Array, target: Indices, stretch: Array) -> Array:
        """Turn the regression's units, as seen from the last value, into the data's."""
        distance = stretch * self._scale[self.last] * np.sinh(values.clip(-8, 8))
        return self._level[self.last] + self._offset[target] + distance

    def _lags(self, at: _Places) -> Iterator[Array]:
        y, calendar, (origin, target, days, weeks) = self.filled, self.layout.calendar, at
        level = self._level[origin]
        yield y[np.maximum(origin - np.arange(3)[:, None], 0)]
        yield self._means[:, origin]
        if calendar.short == 1:
            return
        yield y[days[:3]]
        yield (usual := y[days].mean(axis=0))
        # Beside the last values, these say how far the series now is from its usual profile.
        before = y[self._same_season(origin - 1, origin, calendar.short)]
        yield before.mean(axis=0)
        if calendar.short > MOST_DUMMIES:
            yield before[0]
            yield y[np.clip(days[0] + np.array([[-1], [1]]), 0, origin)]
        if calendar.week > calendar.short:
            yield y[weeks[:2]]
            yield level + (y[weeks] - self._level[weeks]).mean(axis=0)
            yield self._day_mean[np.maximum(origin - calendar.week, 0)]
        elif calendar.long > 1:
            back = -(-(target - origin) // calendar.long) * calendar.long
            change = y[np.maximum(target - back, 0)] - self._level[np.maximum(origin - back, 0)]
            yield np.where(origin >= back, level + change, usual)

    def _adjusted_lags(self, at: _Places) -> Iterator[Array]:
        """Earlier values, as they would have been with the known regressors of the target."""
        if self.layout.slopes:
            y, effect, (origin, target, days, _) = self.filled, self._effect, at
            yield effect[target] + self._level[origin] - self._usual_effect[origin]
            yield effect[target] + y[origin] - effect[origin]
            yield effect[target] + y[days[0]] - effect[days[0]]
            yield effect[target] + (y[days] - effect[days]).mean(axis=0)

    def _regressor(self, name: str, at: _Places) -> list[Array]:
        calendar, (origin, target, days, weeks) = self.layout.calendar, at
        terms, (quarter_mean, day_mean, week_mean) = self._regressors[name]
        value = terms[0]
        if name not in self._known:
            return [terms[:, origin], value[days[0]], day_mean[origin], week_mean[origin]]
        blocks = [terms[:, target], value[target - 1], day_mean[target]]
        blocks += [value[origin], week_mean[origin]]
        blocks.append((terms if calendar.short > MOST_DUMMIES else terms[:1])[:, days[0]])
        if calendar.week > calendar.cycle:
            blocks += [value[weeks[0]], day_mean[origin], quarter_mean[target]]
        return blocks

    def _same_season(self, origin: Indices, target: Indices, season: int) -> Indices:
        """Return the latest positions up to the origin that have the target's place in a season.

        One that would lie before the window is replaced by the earliest inside it.
        """
        count = 7 if season > MOST_DUMMIES else 4
        back = -(-(target - origin) // season) + np.arange(count)[:, None]
        position = np.maximum(target - back * season, target % season)
        return np.minimum(position, np.maximum(origin, 0))


def _trailing_mean(values: Array, width: int) -> Array:
    sums = np.cumsum(values - values[0])
    sums[width:] = sums[width:] - sums[:-width]
    return values[0] + sums / np.minimum(np.arange(1, len(values) + 1), width)
