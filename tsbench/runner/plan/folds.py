"""Laying a scheme's folds, or those of the future, over a panel."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.checks import MAX_STEPS, require_count
from tsbench.core.arrays import Indices, ranges
from tsbench.core.rows import concatenate, offsets_of, take
from tsbench.data.calendars.calendar import Calendar
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.limits import MOST_FUTURE_ROWS, require_in_proportion
from tsbench.protocol.scheme import MIN_TRAINING, Folds, Scheme, Timeline

# A horizon that is longer than this and than the history only means "to the series' end".
_LONGEST_UNSCORED = 1000


class FoldTable(NamedTuple):
    """Folds, with an element of each array for each. Rows count from the start of the `series`.

    A fold's window is rows `start:stop`, and its model was estimated on rows
    `estimation_start:estimation_stop`. The model is asked for `reach` steps, which does not depend
    on where the series ends. After the first `gap` of them, `horizon` steps are stored. A fold with
    no horizon is skipped.
    """

    series: Indices
    start: Indices
    stop: Indices
    estimation_start: Indices
    estimation_stop: Indices
    slides: Indices  # 1 in a moving window
    gap: Indices
    horizon: Indices
    reach: Indices
    as_of: Indices  # the time at which the data is seen
    planned_until: Indices  # the time up to which the known regressors are seen
    from_last: Indices  # how many of the series' folds come after this one

    @classmethod
    def of(cls, count: int, **columns: Any) -> FoldTable:
        """Build `count` folds from arrays or single numbers. A column that is not given is 0."""
        return cls(*(np.zeros(count, np.int64) + columns.get(name, 0) for name in cls._fields))

    @property
    def is_fitted(self) -> NDArray[np.bool_]:
        return self.horizon > 0

    @property
    def is_last(self) -> NDArray[np.bool_]:
        return self.from_last == 0

    @property
    def lengths(self) -> Indices:
        return self.stop - self.start


@dataclass(frozen=True)
class Future:
    """The plan of `forecast`: a fold for each series, which has no actuals, and its model.

    It reaches `horizon` steps, or with None as far as the scheme `tested` does. `models` maps ids
    to the names of the models that forecast them, and `default`, if there is one, does the rest.
    """

    tested: Scheme
    horizon: int | None = None
    include_ended: bool = False
    default: str | None = None
    models: Mapping[str, str] = field(default_factory=dict)
    is_hierarchy: bool = False

    def assigned(self, ids: Iterable[str], names: Sequence[str]) -> Indices:
        """Return the place among `names` of each series' model, or -1."""
        places: dict[str | None, int] = {name: i for i, name in enumerate(names)}
        return np.array([places.get(self.models.get(each, self.default), -1) for each in ids])

    def stops(self, panel: Panel) -> Indices:
        """Return how many rows of each series precede its forecasts, or 0 if it gets none.

        On a shared grid they start after the data's last value, unless the series has ended.
        """
        if not panel.has_shared_grid:
            return panel.lengths
        silence = panel.steps_to_end()
        stops = panel.lengths + silence
        # A hierarchy's sums count a part as 0 as soon as it stops.
        patience = 1 if self.is_hierarchy else panel.calendar.horizon
        has_ended = (silence >= patience) & (panel.sizes <= stops)
        return np.where(has_ended, panel.lengths if self.include_ended else 0, stops)

    def span(self, panel: Panel) -> tuple[Indices, Indices]:
        """Return where each series' forecasts start, and their number: 0 if it has ended."""
        stops = replace(self, include_ended=False).stops(panel)
        return stops, np.where(stops > 0, self.horizons(panel), 0)

    def horizons(self, panel: Panel) -> Indices:
        """Return how many steps each series is forecast."""
        require_in_proportion("horizon", self.horizon or 0, panel.lengths)
        distinct, which = timelines(panel)
        tested = [self.tested.folds(each) for each in distinct]
        horizons = np.array([self.horizon or each.gap + each.horizon for each in tested])[which]
        if horizons.sum() > MOST_FUTURE_ROWS:
            raise InputError(
                f"that makes {horizons.sum():,} forecasts, and the limit is "
                f"{MOST_FUTURE_ROWS:,}; give a shorter --horizon"
            )
        last = np.array(panel.first_and_last()[1]).view(panel.ds.dtype)
        panel.calendar.future(last, int(horizons.max()))  # refuses one past the calendar's end
        return horizons


FoldSource = Scheme | Future


def lay_folds(
    panel: Panel, source: FoldSource, low: float = 0.0, high: float = 1.0, *, unscored: bool = False
) -> FoldTable:
    """Return each series' folds, from the share `low` of them to the share `high`.

    With `unscored`, a fold that is skipped only because its series ends keeps its window and reach.
    """
    distinct, which = distinct_folds(panel, source, unscored=unscored)
    sizes = np.array([len(each.stop) for each in distinct])
    first = np.floor(low * sizes[which] + 1e-6).astype(np.int64)
    counts = np.floor(high * sizes[which] + 1e-6).astype(np.int64) - first
    folds = take(concatenate(distinct), ranges(offsets_of(sizes)[which] + first, counts))
    series = np.repeat(np.arange(len(panel)), counts)
    as_of = planned_until = panel.times_at(series, np.maximum(folds.stop - 1, 0))
    if panel.onsets:  # only a column's type depends on it
        planned_until = panel.times_at(series, np.maximum(folds.stop + folds.reach - 1, 0))
    folds = folds._replace(series=series, as_of=as_of, planned_until=planned_until)
    return _from_first_releases(folds, panel.unreleased_rows(series, as_of))


def _from_first_releases(folds: FoldTable, unreleased: Indices) -> FoldTable:
    """Start windows after the rows that were filled in later. Skip folds that keep too few."""
    if not unreleased.any():
        return folds
    is_kept = (unreleased == 0) | (folds.stop - unreleased >= MIN_TRAINING)
    is_too_early = (unreleased > 0) & (folds.estimation_stop - unreleased < MIN_TRAINING)
    return folds._replace(
        start=np.clip(unreleased, folds.start, folds.stop),
        estimation_start=np.clip(unreleased, folds.estimation_start, folds.stop),
        estimation_stop=np.where(is_too_early, folds.stop, folds.estimation_stop),
        horizon=np.where(is_kept, folds.horizon, 0),
        reach=np.where(is_kept, folds.reach, 0),
    )


def distinct_folds(
    panel: Panel, source: FoldSource, *, unscored: bool = False
) -> tuple[list[FoldTable], Indices]:
    """Return each different series' folds once, without times, and which ones each series has."""
    if isinstance(source, Future):
        pairs = np.column_stack([source.stops(panel), source.horizons(panel)])
        different, which = np.unique(pairs, axis=0, return_inverse=True)
        return [_future_fold(stop, horizon) for stop, horizon in different.tolist()], which.ravel()
    distinct, which = timelines(panel)
    unscored &= panel.has_shared_grid
    return [_scheme_folds(source.folds(each), each.length, unscored) for each in distinct], which


def _future_fold(stop: int, horizon: int) -> FoldTable:
    horizon = horizon if stop else 0
    return FoldTable.of(1, stop=stop, estimation_stop=stop, horizon=horizon, reach=horizon)


def _scheme_folds(folds: Folds, length: int, unscored: bool) -> FoldTable:
    """Turn a scheme's answer into a table: the skipped folds, and then the others in order."""
    require_count("a scheme's horizon", folds.horizon, 1, 2**31)
    require_count("a scheme's gap", folds.gap, 0, MAX_STEPS)
    listed = np.asarray(folds.stops, dtype=np.int64).ravel()
    is_kept = listed >= (folds.size or MIN_TRAINING)
    is_scored = listed + folds.gap < length
    if (np.diff(listed[is_kept & is_scored]) <= 0).any():
        raise InputError("a scheme must give its origins in order of time, and each only once")
    places = np.flatnonzero(is_kept if unscored else is_kept & is_scored)
    stops = listed[places]
    starts = np.zeros_like(stops) if folds.size is None else stops - folds.size
    refit_every = min(int(folds.refit), len(listed)) or max(len(listed), 1)
    estimated = np.searchsorted(places, places // refit_every * refit_every)
    horizons = np.clip(length - stops - folds.gap, 0, folds.horizon)
    longest = np.maximum(np.maximum(horizons, stops), _LONGEST_UNSCORED)
    kept = FoldTable.of(
        len(stops),
        start=starts,
        stop=stops,
        estimation_start=starts[estimated],
        estimation_stop=stops[estimated],
        slides=folds.size is not None,
        gap=folds.gap,
        horizon=horizons,
        reach=folds.gap + np.minimum(folds.horizon, longest),
    )
    count = max(len(listed), 1)
    table = concatenate([FoldTable.of(count - len(stops)), kept])
    table = take(table, np.argsort(table.is_fitted, kind="stable"))
    return table._replace(from_last=np.arange(count)[::-1])


def timelines(panel: Panel) -> tuple[list[Timeline], Indices]:
    """Return each different timeline once, and which one each series has."""
    firsts, calendar = panel.times[panel.offsets[:-1]], panel.calendar
    tests = np.zeros(len(panel), np.int64) if panel.test_sizes is None else panel.test_sizes
    # On an irregular calendar, no two series are taken to have the same times.
    starts = np.arange(len(panel)) if calendar.unit == "row" else firsts
    kinds = np.column_stack([panel.lengths, tests, starts])
    _, examples, which = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    offsets, total, origin = np.zeros(len(examples), np.int64), None, None
    if panel.has_shared_grid:
        origin, last = (np.array([time]) for time in panel.first_and_last())
        offsets = calendar.steps_between(origin, firsts[examples])
        total = int(calendar.steps_between(origin, last)[0]) + 1
    elif len(panel) == 1 and panel.span is None:
        total = int(panel.lengths[0])
    locate = functools.cache(functools.partial(_locate, calendar, origin))
    distinct = [
        Timeline(
            int(panel.lengths[i]),
            official_test=int(tests[i]),
            offset=int(offset),
            panel_length=total,
            _times=panel.times[panel.offsets[i] :][: panel.lengths[i]],
            _locate=locate,
        )
        for i, offset in zip(examples.tolist(), offsets.tolist(), strict=True)
    ]
    return distinct, which.ravel()


def _locate(calendar: Calendar, origin: Indices | None, time: object) -> tuple[int, int | None]:
    """Return a user's time as it is stored, and how many of the panel's times are not after it."""
    if isinstance(time, int | np.integer):
        if calendar.dated:
            raise InputError(f"the data has dates, so {time} is no time in it; write it as text")
        stored = np.array([time], np.int64)
    else:
        stored = np.array([calendar.locate(time)]).view(np.int64)
    if origin is None:
        return int(stored[0]), None
    steps = np.maximum(calendar.steps_between(origin, stored), 0)
    return int(stored[0]), int((steps + (calendar.advance(origin, steps) <= stored))[0])


def cutoffs_of(sources: Sequence[FoldSource], panel: Panel) -> tuple[Indices, Indices, Indices]:
    """Return the series, stop and reach of every fold that a model may be asked for."""
    folds = concatenate([lay_folds(panel, source, unscored=True) for source in sources])
    folds = take(folds, folds.reach > 0)
    return folds.series, folds.stop, folds.reach
