"""The training sample. A series' rows depend only on itself and the whole panel's facts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.models.boosted.features import Columns, Features
from tsbench.models.boosted.tracks import Layout, Rows, hashes
from tsbench.protocol.panel import LONE_ID, PanelFacts, PanelWindow

MAX_TARGET = 20.0  # scales; a target beyond this is clipped
USUAL_ROWS, MOST_ROWS = 30_000, 120_000
ONE_SERIES_ROWS = 12_000
ROWS_PER_POINT = 4
RECENCY = 2.0  # a target's age is the series' length times a uniform draw to this power
MANY_SERIES = 20
MOST_POINTS = 25_000_000  # that a whole fit reads
LEAST_HISTORY, LEAST_CYCLES = 800, 10  # no series is truncated below either
FEWEST_SERIES = 2000  # to learn from, in a panel that has them
POINTS_PER_ROW = 60  # the most that are summed for each row drawn


class Sample(NamedTuple):
    """Training rows. Those of one series are together."""

    columns: Columns
    key: Any  # a hash of the series' id
    age: Indices  # steps from the target to the cutoff
    centre: Array  # over the scale
    actual: Array  # over the scale

    @property
    def y(self) -> Array:
        return (self.actual - self.centre).clip(-MAX_TARGET, MAX_TARGET)

    @property
    def n_targets(self) -> int:
        """How many different values the rows predict. Rows with the same target are together."""
        if not len(self.key):
            return 0
        is_new = (self.key[1:] != self.key[:-1]) | (self.age[1:] != self.age[:-1])
        return 1 + int(is_new.sum())

    def take(self, rows: Any) -> Sample:
        columns = {each: values[rows] for each, values in self.columns.items()}
        return Sample(columns, self.key[rows], self.age[rows], self.centre[rows], self.actual[rows])


def draw_sample(features: Features) -> Sample:
    """Draw one piece's share of the training rows, and compute their features."""
    layout, window = features.layout, features.layout.window
    rows = sample_rows(layout)
    columns, centre, scale, is_flat = features.describe(rows)
    actual = layout.y.at(layout.offsets[rows.series], rows.target) / scale
    age = (window.lengths + window.behind)[rows.series] - rows.target
    sample = Sample(columns, hashes(map(str, window.ids))[rows.series], age, centre / scale, actual)
    return sample.take(~is_flat & np.isfinite(actual - sample.centre))


def join_samples(samples: Sequence[Sample]) -> Sample:
    """Join the pieces' rows, in an order that depends only on the series' ids."""
    columns = {}
    for feature in sorted({each for sample in samples for each in sample.columns}):
        columns[feature] = np.concatenate(
            [
                each.columns.get(feature, np.full(len(each.key), np.nan, np.float32))
                for each in samples
            ]
        )
    whole = Sample(
        columns,
        key=np.concatenate([each.key for each in samples]),
        age=np.concatenate([each.age for each in samples]),
        centre=np.concatenate([each.centre for each in samples]),
        actual=np.concatenate([each.actual for each in samples]),
    )
    return whole.take(np.argsort(whole.key, kind="stable"))


def row_budget(facts: PanelFacts) -> int:
    """Return the most rows that a whole fit learns from."""
    by_size = min(max(USUAL_ROWS, facts.n_points // 100), MOST_ROWS)
    return min(by_size, ONE_SERIES_ROWS * facts.n_series)


def recent_history(window: PanelWindow, for_training: bool = False) -> PanelWindow:
    """Truncate a large panel's series to their latest points. For training, subsample series."""
    facts, lengths = window.facts, window.lengths
    most = max(MOST_POINTS // facts.n_series, LEAST_HISTORY)
    kept = np.minimum(lengths, np.maximum(most, LEAST_CYCLES * window.periods))
    share = _training_share(facts) if for_training else 1.0
    series = np.flatnonzero(_uniform(_keys(window) - 1) < share)
    if len(series) == len(window) and (kept == lengths).all():
        return window
    return window.take(series, kept[series])


def _training_share(facts: PanelFacts) -> float:
    """Return the share of the series to learn from. Reading one for a few rows is wasteful."""
    points = min(facts.n_points, max(MOST_POINTS, LEAST_HISTORY * facts.n_series))
    wanted = POINTS_PER_ROW * row_budget(facts) / points
    return min(max(wanted, FEWEST_SERIES / facts.n_series), 1.0)


def _keys(window: PanelWindow) -> NDArray[np.uint64]:
    # A lone series' id must not matter, since `.fit()` is given none.
    ids = window.ids if window.facts.n_series > 1 else [LONE_ID] * len(window)
    return hashes(f"{window.facts.seed} {each}" for each in ids)


def sample_rows(layout: Layout) -> Rows:
    """Draw an equal share of the budget from each series, with recent targets more often."""
    window, facts = layout.window, layout.window.facts
    lengths, keys = window.lengths, _keys(window)
    # Where other series may be that young, the first origins are worth learning from.
    warm_up = np.clip(np.minimum(window.periods, lengths // 4), 1, None)
    earliest = warm_up if facts.n_series < MANY_SERIES else np.ones_like(lengths)
    n_targets = np.maximum(lengths - earliest - facts.gap, 0)
    n_steps = facts.horizon - facts.gap
    n_series = facts.n_series * _training_share(facts)
    share = np.floor(row_budget(facts) / n_series + _uniform(keys)).astype(np.int64)
    quotas = np.minimum(share, n_targets * min(n_steps, ROWS_PER_POINT))

    series, draw = np.repeat(np.arange(len(window)), quotas), ranges(0, quotas)
    counters = keys[series] + 2 * draw.astype(np.uint64)
    strata = (draw + _uniform(counters + 1)) / quotas[series]
    age = (n_targets[series] * strata**RECENCY).astype(np.int64)
    target = lengths[series] - np.minimum(age, n_targets[series] - 1)
    reach = np.minimum(n_steps, target - earliest[series] - facts.gap)
    step = facts.gap + 1 + (reach * _uniform(counters + 2)).astype(np.int64)

    start = layout.offsets[series]
    rows = Rows(series, layout.y.latest(start, target - step), target)
    return rows.take((rows.origin > 0) & ~np.isnan(layout.y.at(start, target)))


def _uniform(counters: NDArray[np.uint64]) -> Array:
    """Turn each counter into a draw from [0, 1), by SplitMix64."""
    bits = counters * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> 31)) >> 11) / 2.0**53
