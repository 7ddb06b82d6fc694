"""The forecast fan: one series' latest forecasts against its actuals.

Its layout is decided here for the first screen, `Run.plot` and the explorer. The explorer's script
gets each fit's mark and the `script_settings`, since its reader may switch models and origins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsbench.report.page.charts import INK, Chart, Limits, extent
from tsbench.report.page.pieces import Pen

if TYPE_CHECKING:
    from tsbench.report.run.series_data import SeriesData

OVERLAPPED, EARLIER, RECENT = range(3)
_RECENT_STEPS, _RECENT_ONE_STEP_FOLDS = 36, 120
# Of the actuals' range: how far beyond them a forecast and a bound may pull the scale, and the room
# around all.
_REACH, _BOUNDS_REACH, _MARGIN = 0.64, 4.0, 0.04


def mark_fans(backtests: np.ndarray, origins: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Mark each fit by whether its fold is drawn. `backtests` numbers each series and scheme.

    A fit forecasts `n` steps from the place `origins` in its series. From a backtest's last fold
    backwards, the folds that do not overlap are drawn: the RECENT ones at once, and the EARLIER
    ones with the whole history. The rest are OVERLAPPED.
    """
    keys = list(zip(backtests.tolist(), origins.tolist(), n.tolist(), strict=True))
    folds = sorted({key for key, size in zip(keys, n.tolist(), strict=True) if size}, reverse=True)
    marks = {}
    for backtest, group in groupby(folds, key=lambda fold: fold[0]):
        latest_first = [(origin, size) for _, origin, size in group]
        longest = max(size for _, size in latest_first)
        room = _RECENT_ONE_STEP_FOLDS if longest == 1 else max(2, _RECENT_STEPS // longest)
        next_origin = np.inf
        for origin, size in latest_first:
            if origin + size <= next_origin:
                marks[backtest, origin, size] = RECENT if room > 0 else EARLIER
                next_origin, room = origin, room - 1
    return np.array([marks.get(key, OVERLAPPED) for key in keys], np.int64)


def _least_lead(period: int) -> int:
    """Return the fewest actuals to draw before the first forecast."""
    return max(30, min(2 * period, 400))


def script_settings(period: int) -> dict[str, float]:
    return {
        "earlier": EARLIER,
        "recent": RECENT,
        "leastLead": _least_lead(period),
        "reach": _REACH,
        "boundsReach": _BOUNDS_REACH,
        "margin": _MARGIN,
    }


@dataclass(frozen=True)
class Fans:
    """What to draw of one series. The intervals, `bands`, are those of the first model."""

    actuals: pd.DataFrame
    folds: dict[str, list[pd.DataFrame]]  # by model; one-step forecasts make a single line
    future: pd.DataFrame
    bands: list[tuple[str, str, str]]
    limits: Limits

    @classmethod
    def of(
        cls,
        data: SeriesData,
        scheme: str,
        models: Sequence[str],
        bands: Sequence[tuple[str, str, str]],
        future: pd.DataFrame | None = None,
    ) -> Fans:
        future = data.fans[:0] if future is None else future
        by_model = dict(iter(data.fans[data.fans["scheme"] == scheme].groupby("model")))
        rows = {model: by_model[model] for model in models if model in by_model}
        folds = {
            model: [own] if own["cutoff"].is_unique else [it for _, it in own.groupby("cutoff")]
            for model, own in rows.items()
        }
        banded = [*list(rows.values())[:1], future]
        bands = [band for band in bands if any(it[band[1]].notna().any() for it in banded)]
        actuals = data.series
        if rows:  # enough before the forecasts to show where they came from
            cutoff = min(own["cutoff"].min() for own in rows.values())
            first = actuals["ds"].searchsorted(cutoff, side="right")
            lead = max(_least_lead(data.period), (len(actuals) - first) // 2)
            actuals = actuals.iloc[max(0, first - lead) :]
        if data.is_cumulative:
            actuals = _totals(next(iter(rows.values()), data.fans[:0]))
        drawn = [own["yhat"] for own in (*rows.values(), future)]
        bounds = [own[column] for own in banded for _, *pair in bands for column in pair]
        limits = _limits(actuals["y"], drawn, _REACH), _limits(actuals["y"], bounds, _BOUNDS_REACH)
        return cls(actuals, folds, future, bands, extent(limits, margin=0))

    def chart(self, pens: dict[str, Pen]) -> Chart:
        chart = Chart("", "", "whole")
        chart.y_limits = self.limits
        leading = [(model, fold) for model in list(self.folds)[:1] for fold in self.folds[model]]
        if len(self.future):
            leading.append((self.future["model"].iloc[0], self.future))
            edges = pd.concat([self.future["cutoff"][:1], self.future["ds"][-1:]])
            chart.band(edges, [-np.inf] * 2, [np.inf] * 2, INK, 0.06)
        for model, fold in leading:
            for _, lower, upper in self.bands:
                if len(fold) == 1:
                    chart.spans(fold["ds"], fold[lower], fold[upper], pens[model], 8, 0.2)
                else:
                    chart.band(fold["ds"], fold[lower], fold[upper], pens[model], 0.14)
        for model in list(self.folds)[1:]:
            for fold in self.folds[model]:
                chart.line(fold["ds"], fold["yhat"], pens[model], 1.3)
        chart.line(
            self.actuals["ds"], self.actuals["y"], INK, 1.3 if len(self.actuals) < 400 else 0.8
        )
        for model, fold in leading:
            chart.line(fold["ds"], fold["yhat"], pens[model], 2.2)
        return chart


def _totals(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Return the actual running totals of some folds, with a break before each fold."""
    breaks = pd.DataFrame({"ds": forecasts["cutoff"].unique(), "y": np.nan})
    return pd.concat([forecasts[["ds", "y"]], breaks]).sort_values("ds", kind="stable")


def _limits(actuals: pd.Series, forecasts: list[pd.Series], reach: float) -> Limits:
    """Return a scale that a wild forecast may leave, but cannot flatten."""
    low, high = extent([actuals], margin=reach)
    least, most = extent([actuals, *(each.to_numpy(float) for each in forecasts)], margin=_MARGIN)
    return max(low, least), min(high, most)
