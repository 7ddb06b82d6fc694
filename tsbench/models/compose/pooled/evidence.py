"""Members' forecasts side by side, and a bounded sample of those at earlier origins."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.models.compose.pooled.history import History, history_of
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelForecast, PanelWindow

_MOST_ERRORS = 60_000  # of each member
_FEWEST_SERIES = 30


class Candidates(NamedTuple):
    """The members' forecasts of some folds, with NaN for what a member did not give."""

    yhat: Array  # folds by members by steps
    bounds: Array  # folds by members by bounds by steps, from the lowest bound to the highest
    history: History

    def take(self, folds: Any) -> Candidates:
        history = History(*(each[folds] for each in self.history))
        return Candidates(self.yhat[folds], self.bounds[folds], history)


def candidates_of(
    members: Sequence[PanelForecast], levels: Levels, history: History, rows: Any = slice(None)
) -> Candidates:
    """Stack the members' forecasts of these `rows`, whose `history` is given."""
    yhat = np.stack([each.yhat[rows] for each in members], axis=1)
    bounds = np.full((*yhat.shape[:2], 2 * len(levels), yhat.shape[2]), np.nan)
    for i, member in enumerate(members):
        for place, level in enumerate(sorted(levels, reverse=True)):
            if level in member.lower:
                bounds[:, i, place] = member.lower[level][rows]
                bounds[:, i, -1 - place] = member.upper[level][rows]
    return Candidates(yhat, bounds, history)


class Evidence(NamedTuple):
    """Folds at earlier origins, and what came true in them."""

    ids: NDArray[np.object_]
    ages: Indices  # 0 for the nearest origin
    actuals: Array
    candidates: Candidates


def gather(window: PanelWindow, levels: Levels) -> list[Evidence]:
    """Return this piece's part of the sample. A series is in it or not by its id alone."""
    facts = window.facts
    wanted = max(_MOST_ERRORS / facts.horizon / max(len(window.earlier), 1), _FEWEST_SERIES)
    draws = np.array([zlib.crc32(str(name).encode()) for name in window.ids]) / 2**32
    (sampled,) = np.nonzero(draws * facts.n_series < wanted)
    small, found = window.take(sampled), []
    for age, origin in enumerate(window.earlier):
        history = history_of(small, origin.lengths[sampled])
        candidates = candidates_of(origin.members, levels, history, sampled)
        actuals = origin.actuals[sampled]
        (kept,) = np.nonzero(~np.isnan(candidates.yhat - actuals[:, None]).all(axis=(1, 2)))
        ages = np.full(len(kept), age)
        found.append(Evidence(small.ids[kept], ages, actuals[kept], candidates.take(kept)))
    return found


def join(pieces: Sequence[Evidence]) -> Evidence:
    """Return all the folds in an order that does not depend on the pieces."""
    ids, ages, actuals, candidates = zip(*pieces, strict=True)
    yhat, bounds, histories = zip(*candidates, strict=True)
    history = History(*map(np.concatenate, zip(*histories, strict=True)))
    order = np.argsort(np.concatenate(ages), kind="stable")
    order = order[np.argsort(np.concatenate(ids)[order], kind="stable")]
    return Evidence(
        np.concatenate(ids)[order],
        np.concatenate(ages)[order],
        np.concatenate(actuals)[order],
        Candidates(np.concatenate(yhat), np.concatenate(bounds), history).take(order),
    )
