"""Which scheme speaks for a run, and which model wins it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tsbench.evaluation.leaderboard import Standings


def main_scheme(by_scheme: Mapping[str, Standings]) -> str:
    """The one with the most evidence."""
    return max(by_scheme, key=lambda name: by_scheme[name].count("folds").max())


class Recommendation(NamedTuple):
    scheme: str
    model: str | None  # None if no model is ranked, or every one fails too often
    order: list[str]  # the models to fall back on, best first


def recommend(by_scheme: Mapping[str, Standings], scheme: str | None) -> Recommendation:
    """Name the model to use, by the given scheme or the main one."""
    scheme = scheme or main_scheme(by_scheme)
    standing = by_scheme[scheme]
    order = [standing.models[i] for i in np.argsort(standing.ranks, kind="stable")]
    return Recommendation(scheme, winner(standing), order)


def winner(standing: Standings) -> str | None:
    """None if no model is ranked, or every one fails too often."""
    first = np.flatnonzero((standing.ranks == 1) & ~standing.unreliable)
    return standing.models[first[0]] if len(first) else None
