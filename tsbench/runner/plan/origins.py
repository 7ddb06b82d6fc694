"""The origins at which a model across series is fitted, and each series' window there."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Indices
from tsbench.core.rows import concatenate, take
from tsbench.data.closed_times import is_only_closed
from tsbench.data.panel import NEVER, Panel
from tsbench.models.panel_model import steps_back
from tsbench.protocol.scheme import MIN_TRAINING
from tsbench.runner.plan.folds import FoldTable, lay_folds
from tsbench.runner.plan.history import History, Snapshot
from tsbench.runner.plan.job import Job

Mask = NDArray[np.bool_]


class Origin(NamedTuple):
    """The folds that are fitted together.

    On a shared clock `label` is their cutoff, and `estimated` the cutoff last estimated on.
    Otherwise both are k, for each series' k-th last fold. `back` leads from there to the inner
    origins of combining models: (2,) is the second before it, and (2, 1) the first before that one.
    """

    scheme: int
    label: int
    estimated: int
    reach: int  # the longest of its folds'
    gap: int
    size: int  # of a moving window, or 0
    is_scored: bool  # whether any series has an actual to forecast there
    step: int  # between the scheme's origins
    back: tuple[int, ...] = ()

    @property
    def is_refit(self) -> bool:
        """Whether the models are estimated here. At an inner origin they always are."""
        return self.label == self.estimated or bool(self.back)

    def inner(self, count: int) -> list[Origin]:
        """Return the origins that a combining model learns from, the nearest first."""
        return [self._replace(back=(*self.back, number)) for number in range(1, count + 1)]


def merge_origins(found: Iterable[Origin]) -> list[Origin]:
    """Join what different series say of the same origin."""
    merged: dict[tuple[int, int], Origin] = {}
    for origin in found:
        other = merged.get((origin.scheme, origin.label), origin)
        merged[origin.scheme, origin.label] = origin._replace(
            estimated=min(origin.estimated, other.estimated),
            reach=max(origin.reach, other.reach),
            size=max(origin.size, other.size),
            is_scored=origin.is_scored or other.is_scored,
        )
    return sorted(merged.values())


def origin_labels(panel: Panel, folds: FoldTable) -> Indices:
    """Return the label of each fold's origin."""
    return folds.as_of if panel.clock == "shared" else folds.from_last


class WindowBounds(NamedTuple):
    """The window of each series of a panel at one origin. One with no horizon is only learnt from.

    A series that has a value at the cutoff is forecast whether or not its data goes on, so that a
    model cannot tell which series are about to end.
    """

    folds: FoldTable
    behind: Indices  # steps from the window's last row to the cutoff
    silence: Indices  # as in `PanelWindow`
    n_points: Indices  # rows up to the window's last value
    inner_reach: Indices  # the reach at this origin's inner origins
    scored: Indices  # how many of its forecasts the run reports


class Origins:
    """Finds the windows of one piece of the data at any origin."""

    def __init__(self, job: Job, history: History) -> None:
        self.job, self.history, self.panel = job, history, history.panel
        self._series = np.arange(len(self.panel))
        self._bounds: dict[tuple[Origin, bool], WindowBounds] = {}

    @functools.cached_property
    def per_scheme(self) -> list[FoldTable]:
        return [lay_folds(self.panel, each, unscored=True) for each in self.job.schemes.values()]

    def listed(self) -> list[Origin]:
        """Return the schemes' origins, as far as this piece's series have them."""
        found = []
        for number, scheme in enumerate(self.job.schemes.values()):
            folds = take(self.per_scheme[number], self.per_scheme[number].reach > 0)
            labels = estimated = origin_labels(self.panel, folds)
            if self.panel.clock == "shared":
                estimated = self.panel.times_at(folds.series, folds.estimation_stop - 1)
            columns = (
                labels,
                estimated,
                folds.reach,
                folds.gap,
                folds.slides * (getattr(scheme, "size", None) or folds.lengths),
            )
            rows = np.unique(np.column_stack([*columns, folds.is_fitted]), axis=0).tolist()
            step = int(getattr(scheme, "step", 1))
            found += [Origin._make((number, *row, step, ())) for row in rows]
        return merge_origins(found)

    def is_last(self, folds: FoldTable) -> Mask:
        """Return which folds have the cutoff of their series' last one, under some scheme."""
        every = concatenate(self.per_scheme)
        lasts = take(every, every.is_last & every.is_fitted)
        return np.isin((folds.series << 32) + folds.stop, (lasts.series << 32) + lasts.stop)

    def snapshot(self, origin: Origin) -> Snapshot:
        """Return the data as it is seen at an origin, with rows for all its windows."""
        return self.history.as_of(self.current(origin).folds)

    def current(self, origin: Origin) -> WindowBounds:
        """Return the windows that forecasts are made from."""
        if (origin, False) not in self._bounds:
            make = self._inner if origin.back else self._scheduled
            self._bounds[origin, False] = make(origin)
        return self._bounds[origin, False]

    def training(self, origin: Origin) -> WindowBounds:
        """Return the windows that a model is trained on. Each ends with a value."""
        if (origin, True) not in self._bounds:
            current = self.current(origin)
            if self.panel.clock == "shared" and not origin.back:
                starts, cutoffs = self._window_until(origin.estimated, origin.size)
            else:
                starts = current.folds.estimation_start
                cutoffs = current.folds.estimation_stop + current.behind
            self._bounds[origin, True] = self._ended(origin, starts, cutoffs, current.inner_reach)
        return self._bounds[origin, True]

    def since_training(self, origin: Origin) -> WindowBounds:
        """Return the current windows, with the rows that have slid out since the training."""
        current, training = self.current(origin), self.training(origin).folds
        has_both = (current.folds.lengths > 0) & (training.lengths > 0)
        earliest = np.minimum(current.folds.start, training.start)
        starts = np.where(has_both, earliest, current.folds.start)
        return current._replace(folds=current.folds._replace(start=starts))

    def _scheduled(self, origin: Origin) -> WindowBounds:
        laid = self.per_scheme[origin.scheme]
        own = take(laid, (origin_labels(self.panel, laid) == origin.label) & (laid.reach > 0))

        def by_series(values: Indices) -> Indices:
            column = np.zeros(len(self.panel), np.int64)
            column[own.series] = values
            return column

        has_fold, scored = by_series(own.reach) > 0, by_series(own.horizon)
        if self.panel.clock == "shared":
            starts, cutoffs = self._window_until(origin.label, origin.size)
            reach = np.full(len(self.panel), origin.reach)
        else:
            starts, cutoffs, reach = by_series(own.start), by_series(own.stop), by_series(own.reach)
        starts = np.where(has_fold, by_series(own.start), starts)
        bounds = self._forecast_from(origin, starts, cutoffs, reach, has_fold, scored > 0)

        # A local member is estimated just where the scheme says for its series.
        folds, is_asked = bounds.folds, bounds.folds.is_fitted
        folds = folds._replace(
            estimation_start=np.where(is_asked, by_series(own.estimation_start), folds.start),
            estimation_stop=np.where(is_asked, by_series(own.estimation_stop), folds.stop),
            slides=by_series(own.slides),
        )
        return bounds._replace(folds=folds, scored=scored)

    def _inner(self, origin: Origin) -> WindowBounds:
        outer = self.training(origin._replace(back=origin.back[:-1]))
        starts, reach = outer.folds.start, outer.inner_reach
        cutoffs = outer.folds.stop + outer.behind - steps_back(origin.back[-1], reach, origin.step)
        cutoffs = np.where(outer.folds.lengths > 0, np.maximum(cutoffs, starts), starts)
        is_long = cutoffs - starts >= MIN_TRAINING
        has_actuals = is_long & (outer.folds.stop > cutoffs + origin.gap)
        may_ask = is_long & self.panel.has_shared_grid
        return self._forecast_from(origin, starts, cutoffs, reach, may_ask, has_actuals)

    def _window_until(self, time: int, size: int) -> tuple[Indices, Indices]:
        """Return where each series' window starts, and how many of its rows precede `time`.

        On a regular calendar that counts the rows that a series which has ended would have had.
        """
        panel, firsts = self.panel, self.panel.offsets[:-1]
        counts = np.add.reduceat(panel.times <= time, firsts, dtype=np.int64)
        cutoffs = np.minimum(counts, panel.lengths)
        if panel.has_shared_grid:
            behind = panel.calendar.steps_between(
                panel.times[firsts + cutoffs - 1], np.array([time])
            )
            cutoffs = np.where(cutoffs > 0, cutoffs + behind, 0)
        return np.maximum(cutoffs - size, 0) if size else np.zeros_like(cutoffs), cutoffs

    def _ended(
        self, origin: Origin, starts: Indices, cutoffs: Indices, inner_reach: Indices
    ) -> WindowBounds:
        """End each series at its last value: gaps after it would show that the series goes on."""
        as_of = origin.label if self.panel.clock == "shared" else NEVER
        planned_until = np.array([as_of])
        if as_of != NEVER and self.panel.onsets:
            planned_until = self.panel.calendar.advance(np.array([as_of]), np.array([origin.reach]))
        folds = FoldTable.of(
            len(starts), series=self._series, as_of=as_of, planned_until=planned_until, from_last=-1
        )
        stops = self.history.as_of(folds).after_last_value(self._series, cutoffs)
        starts = np.maximum(starts, self.panel.unreleased_rows(self._series, folds.as_of))
        starts = np.minimum(starts, stops)
        folds = folds._replace(
            start=starts, stop=stops, estimation_start=starts, estimation_stop=stops
        )
        nothing = np.zeros_like(starts)
        return WindowBounds(folds, cutoffs - stops, nothing, stops - starts, inner_reach, nothing)

    def _forecast_from(
        self,
        origin: Origin,
        starts: Indices,
        cutoffs: Indices,
        reach: Indices,
        may_ask: Mask,
        must_ask: Mask,
    ) -> WindowBounds:
        """Return windows to forecast from. Those in `may_ask` are forecast unless they are silent.

        A series that fell silent lately runs up to the cutoff in gaps, whether or not it goes on.
        """
        ended = self._ended(origin, starts, cutoffs, reach)
        gaps, has_values = ended.behind, ended.n_points > 0
        is_present = has_values & (gaps == 0)
        is_recent = np.zeros_like(is_present)
        if self.panel.has_shared_grid:
            is_present |= self._is_expected_back(has_values & (gaps > 0), cutoffs, gaps, reach)
            is_recent = has_values & (gaps < self.panel.calendar.horizon)
        is_asked = must_ask | (may_ask & is_present)
        reaches_cutoff = is_asked | is_present | is_recent
        starts = np.where(reaches_cutoff & ~has_values, starts, ended.folds.start)
        stops = np.where(reaches_cutoff, cutoffs, ended.folds.stop)
        folds = ended.folds._replace(
            start=starts,
            stop=stops,
            estimation_start=starts,
            estimation_stop=stops,
            gap=np.where(is_asked, origin.gap, 0),
            horizon=np.where(is_asked, reach - origin.gap, 0),
            reach=np.where(is_asked, reach, 0),
        )
        is_silent = reaches_cutoff & ~is_present & self.panel.has_shared_grid
        silence = np.where(is_silent, np.minimum(gaps, stops - starts), 0)
        return ended._replace(folds=folds, behind=cutoffs - stops, silence=silence)

    def _is_expected_back(
        self, has_gaps: Mask, cutoffs: Indices, gaps: Indices, reach: Indices
    ) -> Mask:
        """Return which series that lack their last values have plans, or are only closed."""
        panel = self.panel
        series = np.flatnonzero(has_gaps)
        is_expected = np.zeros(len(panel), bool)
        if self.job.future is not None:
            is_expected[series] = panel.sizes[series] > cutoffs[series]
        firsts, sizes = panel.offsets[series], panel.sizes[series]
        ahead = firsts + np.minimum(cutoffs[series], sizes)
        beyond = firsts + np.minimum(cutoffs[series] + reach[series], sizes)
        for counts in self._planned_counts if len(series) else ():
            is_expected[series] |= counts[beyond] > counts[ahead]

        # A closed time was a gap one or two cycles ago too, which rules out most series quickly.
        lags = panel.periods[series, None] * np.array([1, 2, 7, 14])
        earlier = np.clip(cutoffs[series, None] - 1 - lags, 0, sizes[:, None] - 1)
        may_be_closed = np.isnan(panel.y[firsts[:, None] + earlier]).any(axis=1)
        for i in series[may_be_closed & ~is_expected[series]].tolist():
            is_expected[i] = is_only_closed(panel, i, int(cutoffs[i] - gaps[i]), int(gaps[i]))
        return is_expected

    @functools.cached_property
    def _planned_counts(self) -> list[Indices]:
        """For each known regressor that the data lists, how many values precede each row."""
        names = self.panel.known.keys() - self.panel.derived.keys()
        return [np.r_[0, np.cumsum(~np.isnan(self.panel.known[name]))] for name in names]
