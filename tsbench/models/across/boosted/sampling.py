"""The choice of training rows. A series' rows depend only on itself and the whole panel's facts."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tsbench.analysis.arrays import Array, ranges
from tsbench.models.across.boosted.timeline import Rows, Timeline
from tsbench.protocol.panel import PanelFacts

USUAL_ROWS, MOST_ROWS = 30_000, 200_000
ONE_SERIES_ROWS = 12_000
ROWS_PER_POINT = 4
RECENCY = 2.0  # a target's age is the series' length times a uniform draw to this power
MANY_SERIES = 20


def row_budget(facts: PanelFacts) -> int:
    """Return the most rows that a whole fit learns from."""
    by_size = min(max(USUAL_ROWS, facts.n_points // 100), MOST_ROWS)
    return min(by_size, ONE_SERIES_ROWS * facts.n_series)


def sample_rows(timeline: Timeline) -> Rows:
    """Draw an equal share of the budget from each series, with recent targets more often."""
    window, facts = timeline.window, timeline.window.facts
    lengths, keys = window.lengths, hashes(f"{facts.seed} {each}" for each in window.ids)
    # Where other series may be that young, the first origins are worth learning from.
    warm_up = np.clip(np.minimum(window.periods, lengths // 4), 1, None)
    earliest = warm_up if facts.n_series < MANY_SERIES else np.ones_like(lengths)
    n_targets = np.maximum(lengths - earliest - facts.gap, 0)
    n_steps = facts.horizon - facts.gap
    share = np.floor(row_budget(facts) / facts.n_series + _uniform(keys)).astype(np.int64)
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
