"""Which scheme speaks for a run, and which model wins it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tsbench.evaluation.leaderboard import Standings


def main_scheme(by_scheme: Mapping[str, Standings]) -> str:
    """The one with the most evidence."""
    return max(by_scheme, key=lambda name: by_scheme[name].count("folds").max())


def winner(standing: Standings) -> str | None:
    """None if no model is ranked, or every one fails too often."""
    first = np.flatnonzero((standing.ranks == 1) & ~standing.unreliable)
    return standing.models[first[0]] if len(first) else None
