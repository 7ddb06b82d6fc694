"""Alerts: an entrant's newest forecasts did worse than its earlier ones, or were biased."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tsbench.evaluation.frames import time_text
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.tracking.record import entrants_of, error_sums, figures
from tsbench.wording import formats

# An error that this share of the earlier cutoffs reached too is no news, whatever the margin.
_USUAL_SHARE = 0.05
_EXPLAINED = 0.8  # the series that are named make up this share of what moved


@dataclass(frozen=True)
class Alert:
    """The newest forecasts of a `model` went past a margin. `code` is "worse" or "bias".

    `percent` is the rise in the error, or the bias. `series` names those that moved, most first.
    """

    code: str
    model: str
    percent: float
    series: list[str]
    text: str

    def __str__(self) -> str:
        return self.text


def find_alerts(
    source: RunSource,
    scheme: str,
    worse: float | None,
    bias: float | None,
    promises: Mapping[str, pd.DataFrame],
) -> tuple[list[Alert], list[str]]:
    """Judge each entrant's forecasts from its newest cutoff that has actuals. Return notes too.

    `promises` has, by entrant, a backtest's `error_sums` by cutoff and step.
    """
    alerts: list[Alert] = []
    notes = []
    for model in entrants_of(source) if worse is not None or bias is not None else ():
        sums = error_sums(source, scheme, ["cutoff", "step"], [model]).loc[model]
        cutoff = int(sums.index.get_level_values("cutoff").max())
        by_series = error_sums(source, scheme, ["cutoff", "unique_id"], [model]).loc[model, cutoff]
        subject = f"The forecasts of {model} from {time_text(cutoff, source.manifest.data)}"
        if worse is not None:
            earlier = _earlier_errors(sums, cutoff, promises.get(model))
            if len(earlier):
                alerts += _worse(model, subject, by_series, earlier, worse)
            else:
                notes.append(f"{subject} have no earlier record to be worse than.")
        if bias is not None:
            alerts += _biased(model, subject, by_series, bias)
    return alerts, notes


def _earlier_errors(sums: pd.DataFrame, cutoff: int, promise: pd.DataFrame | None) -> pd.Series:
    """Return the scaled error from each earlier cutoff, live or promised, at the same steps."""
    steps, earlier = sums.loc[cutoff].index, sums.drop(cutoff, level="cutoff")
    if promise is not None:
        earlier = pd.concat([earlier, promise])
        earlier = earlier[~earlier.index.duplicated()]
    same = earlier[earlier.index.isin(steps, level="step")]
    same = same[same.index.get_level_values("cutoff") < cutoff]
    return figures(same.groupby(level="cutoff").sum())["scaled_mae"].dropna()


def _worse(
    model: str, subject: str, by_series: pd.DataFrame, earlier: pd.Series, margin: float
) -> Iterator[Alert]:
    usual, error = earlier.mean(), figures(by_series.sum().to_frame().T)["scaled_mae"].item()
    if error > max(usual * (1 + margin / 100), earlier.quantile(1 - _USUAL_SHARE)):
        rise = float(100 * (error / usual - 1)) if usual else np.inf
        moved = _largest(by_series["scaled_error"] - usual * by_series["n_scaled"])
        text = (
            f"{subject} erred {formats.percent(rise)} more than those from "
            f"{formats.count(len(earlier), 'earlier date')}, most of all for {_named(moved)}."
        )
        yield Alert("worse", model, rise, moved, text)


def _biased(model: str, subject: str, by_series: pd.DataFrame, margin: float) -> Iterator[Alert]:
    error, actual = by_series["error"].sum(), by_series["actual"].sum()
    if 100 * abs(error) > margin * actual:
        bias = float(100 * error / actual) if actual else np.copysign(np.inf, error)
        moved = _largest(np.sign(error) * by_series["error"])
        text = (
            f"{subject} were {formats.percent(abs(bias))} too {'high' if error > 0 else 'low'}, "
            f"most of all for {_named(moved)}."
        )
        yield Alert("bias", model, bias, moved, text)


def _largest(moves: pd.Series) -> list[str]:
    """Return the fewest series that make up most of the positive `moves`."""
    moves = moves[moves > 0].sort_values(ascending=False, kind="stable")
    return list(moves.index[moves.cumsum() - moves < _EXPLAINED * moves.sum()])


def _named(ids: list[str]) -> str:
    return formats.listing(ids, 5)
