"""The features of a row: lags, seasons, calendar and regressors, scaled by each series' changes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tsbench.analysis.calendar_seasons import calendar_features, seasons_of
from tsbench.core.arrays import Array, Indices
from tsbench.models.boosted.support import Support
from tsbench.models.boosted.tracks import Layout, Rows, Track, hashes
from tsbench.protocol.panel import PanelWindow

CYCLES = 6  # of a season, that its profile is averaged over
SCALE_CYCLES = 3
LONG_SCALE = 0.3
MAX_TERM = 12.0  # scales; a feature beyond this is cut back to it
SPARSE = 0.5  # the share of zeros from which a series' median is 0


class Feature(NamedTuple):
    """A column's name, the group that it is reported under, and how it is used.

    A "term" is in the target's units, and enters the regression as well as the trees. A "trait"
    enters only the trees, and a "label" is a category's code.
    """

    group: str
    name: str
    kind: Literal["term", "trait", "label"] = "term"


Columns = dict[Feature, Any]
Pairs = Iterator[tuple[Feature, Any]]

STEP = Feature("step", "step", "trait")
ZEROS = Feature("share of zeros", "lately", "trait")
LEVEL = Feature("level", "over scale", "trait")
LOGGED = Feature("level", "logged", "trait")
PERSISTENCE = Feature("volatility", "persistence", "trait")


class Described(NamedTuple):
    """Rows' features. A value is `centre + scale * scaled value`."""

    columns: Columns
    centre: Array
    scale: Array
    is_flat: Any  # the history up to the origin never varied


class Features:
    """Computes the features of any rows of a window, from running sums over its series."""

    def __init__(self, window: PanelWindow, regressors: Sequence[str] | None, point: str) -> None:
        self.support = Support(window)
        self.layout = layout = Layout(replace(window, y=self.support.to_model_scale(window)))
        self.y = y = layout.y
        self.point = point
        lasts = layout.offsets[1:] - 1
        firsts = np.minimum(layout.offsets[:-1] + 1, lasts)
        self.seasons = seasons_of(window.periods, layout.dates, firsts, lasts)
        ones = np.ones_like(window.periods)
        changes = _changes_across_gaps(y)
        self.moves = y.like(np.abs(changes))
        self.squares = y.like(changes**2)
        self.seasonal_moves = y.like(np.abs(y.changes(self.seasons.first)))
        self.double_moves = y.like(np.abs(y.changes(2 * ones)))
        self.zeros = y.like(np.where(np.isnan(y.values), np.nan, y.values == 0))
        self.sales = y.like(np.where(y.values == 0, np.nan, y.values))
        names = sorted(window.covariates if regressors is None else regressors)
        self.regressors = {name: layout.regressor(name) for name in names}
        self.responses = {}  # by numeric regressor: the sums for a regression of changes on its own
        for name, track in self.regressors.items():
            if name not in window.covariates.categories:
                own = track.changes(ones)
                own[np.isnan(changes)] = np.nan
                self.responses[name] = y.like(own * changes), y.like(own**2)
        self.static = {name: _static_column(values) for name, values in window.static.items()}

    def describe(self, rows: Rows) -> Described:
        at_origins = _AtOrigins(self, rows)
        columns = dict(at_origins.levels())
        columns.update(at_origins.traits())
        columns.update(at_origins.season("season", at_origins.period))
        columns.update(at_origins.season("second season", self.seasons.second[rows.series]))
        columns.update(at_origins.calendar())
        for name in self.regressors:
            columns.update(at_origins.regressor(name))
        for name, values in self.static.items():
            kind: Any = "label" if values.dtype.kind == "u" else "trait"
            columns[Feature(name, "static", kind)] = values[rows.series]
        stored = {each: _stored(each, values) for each, values in columns.items()}
        return Described(stored, at_origins.centre, at_origins.scale, at_origins.is_flat)


class _AtOrigins:
    """Yields the features of some rows, each from its series' values up to its origin."""

    def __init__(self, source: Features, rows: Rows) -> None:
        self.source, self.y = source, source.y
        self.series, self.origin, self.target = rows
        self.start = source.layout.offsets[rows.series]
        self.step = rows.target - rows.origin
        self.period = source.seasons.first[rows.series]
        self.cycle = np.maximum(self.period, 4)
        self.memory = SCALE_CYCLES * np.maximum(self.cycle, 8)
        self.count = self.y.count(self.start, self.origin)
        self.level = self.mean(self.y, self.period)
        self.zero_share = self.mean(source.zeros, self.memory)
        spread = np.sqrt(np.nan_to_num(self.mean(source.squares)))
        lately = np.sqrt(np.nan_to_num(self.mean(source.squares, self.memory)))
        size = np.abs(self.mean(self.y))
        self.is_flat = ~(spread > 1e-12 * size)
        # A few changes say little of the next, so a young series' size counts too.
        self.scale = (1 - LONG_SCALE) * lately + LONG_SCALE * spread + 0.3 * size / self.count**2
        sparse = self.zero_share >= SPARSE
        usual = self.mean(self.y, self.memory) if source.point == "mean" else 0.0
        self.centre = np.where(sparse, usual, self.level)

    def mean(self, track: Track, width: Any = None, back: Any = 0) -> Array:
        return track.mean(self.start, self.origin - back, width)

    def scaled(self, values: Array) -> Array:
        return (values - self.centre) / self.scale

    def levels(self) -> Pairs:
        y, cycle = self.y, self.cycle
        for width in (1, 2, 4):
            yield Feature("recent values", f"mean of {width}"), self.scaled(self.mean(y, width))
        widths = {"half": np.maximum(cycle // 2, 3), "two": 2 * cycle, "long": 2 * self.memory}
        for name, width in widths.items():
            yield Feature("averages", name), self.scaled(self.mean(y, width))
        lags = y.at(self.start, self.origin - np.arange(7)[:, None])
        yield Feature("averages", "median"), self.scaled(_median(lags))
        damped = 20 * (1 - 0.95**self.step) + (self.period - 1) / 2
        ahead = damped / self.scale
        recent = (self.level - self.mean(y, self.period, self.period)) / self.period
        yield Feature("trend", "recent"), ahead * recent
        for name, span in (("long", self.memory), ("whole", self.origin)):
            back = np.minimum(span, self.origin - self.period)
            slope = (self.level - self.mean(y, self.period, np.maximum(back, 0))) / back
            yield Feature("trend", name), ahead * slope * (back / (back + 3)) * (back > 0)

    def traits(self) -> Pairs:
        source = self.source
        moves = self.mean(source.moves, self.memory)
        yield STEP, self.step
        yield LOGGED, source.support.is_logged[self.series]
        yield ZEROS, self.zero_share
        last_sale = source.sales.latest(self.start, self.origin)
        yield Feature("share of zeros", "in a row", "trait"), self.origin - last_sale
        yield LEVEL, _rounded(self.mean(self.y, self.cycle) / self.scale)
        if source.layout.window.facts.n_series > 1:
            yield Feature("level", "scale", "trait"), np.log(self.scale)
            yield Feature("level", "age", "trait"), np.minimum(self.count, self.memory)
        ratios = {
            "latest": self.mean(source.moves, self.cycle) / self.scale,
            "seasonal": self.mean(source.seasonal_moves, self.memory) / moves,
        }
        for name, ratio in ratios.items():
            yield Feature("volatility", name, "trait"), _rounded(ratio)
        yield PERSISTENCE, _rounded(self.mean(source.double_moves, self.memory) / moves)

    def season(self, group: str, period: Indices) -> Pairs:
        """Yield the seasonal lags and seasonal indices of the target and of the origin."""
        if (period == 1).all():
            return
        y, start, origin = self.y, self.start, self.origin
        blank = np.where(period > 1, 1 / self.scale, np.nan)
        cycles = np.arange(CYCLES)[:, None]
        back = (_cycles_to_cover(self.step, period) + cycles) * period
        level = self.mean(y, period)

        def departures(position: Indices, width: Any = 1) -> Array:
            """Return values minus their cycle's mean, rescaled to the current level."""
            end = np.clip(position + period // 2, period, None).clip(None, origin)
            around = y.mean(start, end, period)
            own = y.at(start, position) if np.isscalar(width) else y.mean(start, position, width)
            growth = np.where((around > 0) & (level > 0), (level / around).clip(0.5, 2), 1.0)
            return (own - around) * growth * blank

        same = y.at(start, self.target - back)
        at_target = departures(self.target - back)
        profile, trust = _average(at_target)
        yield Feature(group, "last"), (same[0] - self.centre) * blank
        yield Feature(group, "median"), (_median(same[:5]) - self.centre) * blank
        yield Feature(group, "profile"), profile
        yield Feature(group, "sure profile"), profile * trust
        yield Feature(group, "recent profile"), _average(at_target[:2])[0]
        reach = np.maximum(period // 24, 1)
        around = np.minimum(self.target - back[:3] + reach, origin)
        yield Feature(group, "smooth profile"), _average(departures(around, 2 * reach + 1))[0]
        earlier = origin - (cycles[:4] + 1) * period
        for name, width in (("last", 1), ("recent", np.maximum(self.cycle // 4, 2))):
            usual = _average(departures(earlier, width))[0]
            now = y.at(start, origin) if np.isscalar(width) else self.mean(y, width)
            yield Feature(group, f"adjusted {name}"), (now - level) * blank - usual
        then = y.mean(start, origin - back[:3], self.period)
        yield Feature(group, "change"), _average(same[:3] - then)[0] * blank

    def calendar(self) -> Pairs:
        dates = self.source.layout.dates[self.start + self.target]
        days = self.source.seasons.step_days[self.series]
        facts = self.source.layout.window.facts
        length = facts.n_points / facts.n_series
        for name, values in calendar_features(dates, self.period, days, length).items():
            yield Feature(name, "calendar", "trait"), values

    def regressor(self, name: str) -> Pairs:
        track, start = self.source.regressors[name], self.start
        is_known = name in self.source.layout.window.facts.known
        position: Any = self.target if is_known else self.origin
        now = track.at(start, position)
        season_ago: Any = self.target - _cycles_to_cover(self.step, self.period) * self.period
        if name not in self.source.responses:
            yield Feature(name, "label", "label"), _codes(now)
            if is_known:
                yield Feature(name, "before", "label"), _codes(track.at(start, position - 1))
                yield Feature(name, "season ago", "label"), _codes(track.at(start, season_ago))
            return
        products, squares = (self.mean(each) for each in self.source.responses[name])
        surplus = now - self.mean(track, self.cycle)
        unit = np.sqrt(squares)
        yield Feature(name, "surplus"), surplus / unit
        if is_known:
            response = products / squares / self.scale
            yield Feature(name, "value", "trait"), now
            yield Feature(name, "effect"), response * surplus
            yield Feature(name, "since season"), (now - track.at(start, season_ago)) / unit
            yield Feature(name, "since origin"), (now - track.at(start, self.origin)) / unit
            yield Feature(name, "change"), (now - track.at(start, position - 1)) / unit


def _cycles_to_cover(steps: Indices, period: Indices) -> Indices:
    return (steps + period - 1) // period


def _changes_across_gaps(y: Track) -> Array:
    """Return each value minus the one before it in its series, however far back that is."""
    is_kept = ~np.isnan(y.values)
    is_kept[y.offsets[:-1]] = True
    changes = np.full(len(is_kept), np.nan)
    changes[is_kept] = np.diff(y.values[is_kept], prepend=np.nan)
    return changes


def _average(cycles: Array) -> tuple[Array, Array]:
    """Return each column's mean without NaN, and the share of its square that is not noise."""
    count, total, squares = np.zeros((3, cycles.shape[1]))
    for row in cycles:  # NumPy's own sum would round differently for a single column
        is_there = ~np.isnan(row)
        values = np.where(is_there, row, 0.0)
        count, total, squares = count + is_there, total + values, squares + values**2
    mean = total / count
    noise = (squares - count * mean**2 + 0.25) / count**2
    return mean, mean**2 / (mean**2 + noise)


def _median(values: Array) -> Array:
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2


def _rounded(values: Array) -> Array:
    """Drop the rounding noise, on which a tree could split and which differs between units."""
    return np.rint(values * 2.0**14) / 2.0**14


def _stored(feature: Feature, values: Array) -> Any:
    """Return a column as the learner gets it: labels as they are, numbers as finite float32."""
    if feature.kind == "label":
        return values
    if feature.kind == "term":
        values = _rounded(values.clip(-MAX_TERM, MAX_TERM))
    single = values.astype(np.float32)
    single[np.isinf(single)] = np.nan
    return single


def _codes(values: Array) -> Any:
    return np.where(np.isnan(values), np.nan, values).view(np.uint64)  # one code for every NaN


def _static_column(values: Any) -> Any:
    return values.astype(float) if values.dtype.kind in "fiub" else hashes(map(str, values))
