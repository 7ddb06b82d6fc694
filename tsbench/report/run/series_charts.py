"""Charts of one series: forecast fans, and the four views of a model's residuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import special

from tsbench.analysis.arrays import autocorrelations
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import GREY, INK, Chart, Size
from tsbench.report.page.pieces import Pen
from tsbench.store.schemas import bound_columns

_MOST_LAGS, _MOST_QUANTILES = 60, 120


def fan_history(series: pd.DataFrame, fans: pd.DataFrame, period: int) -> pd.DataFrame:
    """The actuals under the fans, and enough before them to show where they came from."""
    first, last = series["ds"].searchsorted([fans["ds"].min(), fans["ds"].max()])
    lead = max(24, min(2 * period, 400), (last - first) // 2)
    return series.iloc[max(0, first - lead) : last + 1]


def fan_limits(actuals: pd.DataFrame, fans: pd.DataFrame) -> tuple[float, float]:
    """One scale for every model, which a wild forecast may leave but cannot flatten."""
    low, high = actuals["y"].min(), actuals["y"].max()
    span = (high - low) or abs(high) or 1
    drawn = fans.filter(regex="^(yhat|lo_|hi_)").to_numpy(float)
    low = max(min(low, np.nanmin(drawn)), low - 0.6 * span)
    high = min(max(high, np.nanmax(drawn)), high + 0.6 * span)
    return low - 0.04 * span, high + 0.04 * span


def fan(
    actuals: pd.DataFrame,
    forecasts: pd.DataFrame,
    levels: Sequence[float],
    limits: tuple[float, float],
    pen: Pen,
    size: Size,
) -> Chart:
    chart = Chart("Time", "Value", size)
    low, high = limits
    folds = (
        [forecasts] if forecasts["step"].max() == 1 else [f for _, f in forecasts.groupby("cutoff")]
    )
    for fold in folds:
        for level in levels:
            bounds = fold[list(bound_columns(level))].to_numpy(float).T.clip(low, high)
            if len(fold) == 1:
                chart.line(fold["ds"].repeat(2), bounds[:, 0], pen, 6, alpha=0.25)
            else:
                chart.band(fold["ds"], bounds[0], bounds[1], pen)
        chart.line(fold["ds"], fold["yhat"].clip(2 * low - high, 2 * high - low), pen, zorder=3)
    chart.line(actuals["ds"], actuals["y"], INK, 0.9, zorder=4)
    chart.axes.set_ylim(limits)
    return chart


def residual_figures(residuals: pd.DataFrame, period: int, pen: Pen) -> list[Markup]:
    values = residuals["residual"].dropna().to_numpy()
    over_time = Chart("Time", "Residual", "low")
    over_time.rule(0)
    over_time.line(residuals["ds"], residuals["residual"], Pen(pen.colour), 1)
    values = (values - values.mean()) / np.abs(values).max()
    lags = min(max(2 * period + 1, 20), _MOST_LAGS, len(values) // 2)
    return [
        over_time.figure(page.titled("Residuals", "should wander evenly around zero")),
        _normal_quantiles(values, pen).figure(
            page.titled("Normal QQ plot", "normal residuals follow the line")
        ),
        _correlogram(values, lags, pen).figure(
            page.titled("Autocorrelation", "19 bars in 20 should stay in the band")
        ),
        _correlogram(values**2, lags, pen).figure(
            page.titled("Autocorrelation of squares", "tall bars mean volatility clusters")
        ),
    ]


def _correlogram(values: np.ndarray, lags: int, pen: Pen) -> Chart:
    chart = Chart("Lag", "ACF", "low")
    limit = 1.96 / np.sqrt(len(values))
    chart.band([0, lags + 1], [-limit] * 2, [limit] * 2, GREY)
    chart.rule(0)
    chart.bars(np.arange(1, lags + 1), autocorrelations(values, lags), pen, 3)
    chart.axes.margins(0, 0.15)
    return chart


def _normal_quantiles(values: np.ndarray, pen: Pen) -> Chart:
    chart = Chart("Normal quantile", "Standardised", "low")
    expected = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    # Even spacing along the axis keeps every point of the tails.
    places = np.linspace(expected[0], expected[-1], _MOST_QUANTILES)
    kept = np.unique(np.searchsorted(expected, places))
    if len(values) <= _MOST_QUANTILES:
        kept = np.arange(len(values))
    chart.line(expected[[0, -1]], expected[[0, -1]], GREY, 0.9)
    chart.dots(expected[kept], np.sort(values)[kept] / values.std(), pen, 3.5)
    return chart
