"""The choice of training rows. A series' rows depend only on itself and the whole panel's facts."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, ranges
from tsbench.models.boosted.tracks import Rows, Timeline
from tsbench.protocol.panel import PanelFacts, PanelWindow

USUAL_ROWS, MOST_ROWS = 30_000, 120_000
ONE_SERIES_ROWS = 12_000
ROWS_PER_POINT = 4
RECENCY = 2.0  # a target's age is the series' length times a uniform draw to this power
MANY_SERIES = 20
MOST_POINTS = 25_000_000  # that a whole fit reads, unless that would cut a series below the next
LEAST_HISTORY, LEAST_CYCLES = 800, 10
FEWEST_SERIES = 2000  # to learn from, in a panel that has them
POINTS_PER_ROW = 60  # the most that are summed for each row drawn


def row_budget(facts: PanelFacts) -> int:
    """Return the most rows that a whole fit learns from."""
    by_size = min(max(USUAL_ROWS, facts.n_points // 100), MOST_ROWS)
    return min(by_size, ONE_SERIES_ROWS * facts.n_series)


def recent_history(window: PanelWindow, for_training: bool = False) -> PanelWindow:
    """Cut a large panel's series to their ends, and for training keep only a share of them."""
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
    return hashes(f"{window.facts.seed} {each}" for each in window.ids)


def sample_rows(timeline: Timeline) -> Rows:
    """Draw an equal share of the budget from each series, with recent targets more often."""
    window, facts = timeline.window, timeline.window.facts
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

    start = timeline.offsets[series]
    rows = Rows(series, timeline.y.latest(start, target - step), target)
    return rows.take((rows.origin > 0) & ~np.isnan(timeline.y.at(start, target)))


def hashes(texts: Iterable[str]) -> NDArray[np.uint64]:
    """Hash each text, to the same number in every process."""
    encoded = (text.encode(errors="surrogatepass") for text in texts)
    digests = b"".join(hashlib.blake2b(each, digest_size=8).digest() for each in encoded)
    return np.frombuffer(digests, "<u8")


def _uniform(counters: NDArray[np.uint64]) -> Array:
    """Turn each counter into a draw from [0, 1), by SplitMix64."""
    bits = counters * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> 31)) >> 11) / 2.0**53
