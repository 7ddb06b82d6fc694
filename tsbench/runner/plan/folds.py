"""Laying a scheme's folds over a panel."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.checks import MAX_STEPS, require_count
from tsbench.core.arrays import Indices, ranges
from tsbench.data.calendars.calendar import Calendar
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.protocol.scheme import MIN_TRAINING, Folds, Scheme, Timeline
from tsbench.runner.plan.future import Future
from tsbench.store.keys import id_hashes

MAX_ROWS_PER_SERIES = 50_000_000  # a series is scored in one piece
FOLD_WEIGHT = 100  # the fixed cost of a fold, in training points

# A fold is a row: four positions in its series, then three counts. A skipped one is all zeros.
START, STOP, ESTIMATION_START, ESTIMATION_STOP, HORIZON, GAP, SLIDES = range(7)
POSITIONS = slice(START, HORIZON)
FoldRows = NDArray[np.int64]


class PanelFolds(NamedTuple):
    series: Indices
    folds: FoldRows  # positions are rows of the panel
    from_last: Indices  # how many of the series' folds come after it

    @property
    def is_last(self) -> NDArray[np.bool_]:
        return self.from_last == 0


def fold_rows(folds: Folds, length: int, fewest: int = MIN_TRAINING) -> FoldRows:
    """Turn a scheme's answer into rows: the skipped folds, and then the others in order."""
    require_count("a scheme's horizon", folds.horizon, 1, 2**31)
    require_count("a scheme's gap", folds.gap, 0, MAX_STEPS)
    listed = np.asarray(folds.stops, dtype=np.int64).ravel()
    (places,) = np.nonzero((listed >= (folds.size or fewest)) & (listed + folds.gap < length))
    stops = listed[places]
    if (np.diff(stops) <= 0).any():
        raise InputError("a scheme must give its origins in order of time, and each only once")
    starts = np.zeros_like(stops) if folds.size is None else stops - folds.size
    every = min(int(folds.refit), len(listed)) or max(len(listed), 1)
    estimated = np.searchsorted(places, places // every * every)
    rows = np.zeros((max(len(listed), 1), SLIDES + 1), dtype=np.int64)
    possible = rows[len(rows) - len(stops) :]
    possible[:, POSITIONS] = np.column_stack([starts, stops, starts[estimated], stops[estimated]])
    possible[:, HORIZON] = np.minimum(folds.horizon, length - stops - folds.gap)
    possible[:, GAP], possible[:, SLIDES] = folds.gap, folds.size is not None
    return rows


def timelines(panel: Panel) -> tuple[list[Timeline], Indices]:
    """Return each different timeline once, and which one each series has."""
    firsts, calendar = panel.ds.view(np.int64)[panel.offsets[:-1]], panel.calendar
    tests = np.zeros(len(panel), np.int64) if panel.test_sizes is None else panel.test_sizes
    is_regular = calendar.unit != "row"
    kinds = np.column_stack([panel.lengths, tests, firsts if is_regular else np.arange(len(panel))])
    _, examples, which = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    offsets, total, origin = np.zeros(len(examples), np.int64), None, None
    if panel.clock == "shared" and is_regular:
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
            _times=panel.ds.view(np.int64)[panel.offsets[i] :][: panel.lengths[i]],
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


def _distinct_folds(panel: Panel, scheme: Scheme) -> tuple[list[FoldRows], Indices]:
    distinct, which = timelines(panel)
    if isinstance(scheme, Future):  # its folds lie beyond the data, and one value is enough
        listed = (scheme.folds(each, panel.calendar.horizon) for each in distinct)
        return [fold_rows(each, 2**62, fewest=1) for each in listed], which
    return [fold_rows(scheme.folds(each), each.length) for each in distinct], which


def lay_folds(panel: Panel, scheme: Scheme, low: float = 0.0, high: float = 1.0) -> PanelFolds:
    """Return each series' folds, from the share `low` of them to the share `high`."""
    distinct, which = _distinct_folds(panel, scheme)
    sizes = np.array([len(folds) for folds in distinct])
    first, stop = (np.floor(share * sizes[which] + 1e-6).astype(np.int64) for share in (low, high))
    series, numbers = np.repeat(np.arange(len(panel)), stop - first), ranges(first, stop - first)
    folds = np.concatenate(distinct)[(sizes.cumsum() - sizes)[which][series] + numbers]
    folds[:, POSITIONS] += panel.offsets[series, None]
    return PanelFolds(series, folds, sizes[which][series] - 1 - numbers)


class SchemeSize(NamedTuple):
    """One scheme's work on one series, for one model."""

    folds: int
    possible_folds: int
    forecast_rows: int
    weight: int
    folds_per_estimation: int  # at most
    last_estimation: int  # the number of the last fold that estimates


class Outline(NamedTuple):
    """What the client needs to know of a panel that may be on a worker. Counts are per series."""

    calendar: Calendar
    hashes: NDArray[np.uint32]
    lengths: Indices
    folds: Indices
    possible_folds: Indices
    forecast_rows: Indices  # of one model
    weights: Indices
    by_scheme: Indices  # the fields of `SchemeSize`, for each series and scheme


def outline(schemes: Iterable[Scheme], panel: Panel | None) -> Outline | None:
    """Count the folds of each series, and estimate what they cost."""
    if panel is None:
        return None
    per_scheme = []
    for scheme in schemes:
        distinct, which = _distinct_folds(panel, scheme)
        per_scheme.append(np.array([_measure(folds) for folds in distinct])[which])
    folds, possible, rows, weights = np.sum(per_scheme, axis=0).T[:4]
    if rows.max() > MAX_ROWS_PER_SERIES:
        raise InputError(
            f"the series {panel.ids[rows.argmax()]!r} would get {rows.max():,} forecasts per "
            f"model, and the limit is {MAX_ROWS_PER_SERIES:,}; use a larger step or fewer windows"
        )
    hashes, by_scheme = id_hashes(panel.ids), np.stack(per_scheme, axis=1)
    return Outline(panel.calendar, hashes, panel.lengths, folds, possible, rows, weights, by_scheme)


def _measure(folds: FoldRows) -> SchemeSize:
    (estimating,) = np.nonzero(folds[:, STOP] == folds[:, ESTIMATION_STOP])  # or skipped
    rows = int(folds[:, HORIZON].sum())
    points = int((folds[estimating, STOP] - folds[estimating, START]).sum())
    return SchemeSize(
        len(folds),
        int(np.count_nonzero(folds[:, HORIZON])),
        rows,
        FOLD_WEIGHT * len(folds) + rows + points,
        int(np.diff(estimating, append=len(folds)).max()),
        int(estimating[-1]),
    )
