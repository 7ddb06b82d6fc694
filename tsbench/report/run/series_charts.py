"""Charts of one series: forecast fans, and the four views of a model's residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import special

from tsbench.report.page import pieces as page
from tsbench.report.page.charts import GREY, INK, Chart, Limits, extent
from tsbench.report.page.pieces import Pen
from tsbench.report.run.series_data import SeriesData, rows_of

_MOST_LAGS, _MOST_QUANTILES = 60, 120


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
        rows = {model: own for model in models if len(own := rows_of(data.fans, scheme, model))}
        folds = {
            model: [own] if own["cutoff"].is_unique else [it for _, it in own.groupby("cutoff")]
            for model, own in rows.items()
        }
        banded = [*list(rows.values())[:1], future]
        bands = [band for band in bands if any(it[band[1]].notna().any() for it in banded)]
        actuals = data.series
        if rows:  # enough before the forecasts to show where they came from
            first = actuals["ds"].searchsorted(min(own["ds"].min() for own in rows.values()))
            lead = max(30, min(2 * data.period, 400), (len(actuals) - first) // 2)
            actuals = actuals.iloc[max(0, first - lead) :]
        drawn = [own["yhat"] for own in (*rows.values(), future)]
        drawn += [own[column] for own in banded for _, *pair in bands for column in pair]
        return cls(actuals, folds, future, bands, _limits(actuals["y"], drawn))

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


def _limits(actuals: pd.Series, forecasts: list[pd.Series]) -> Limits:
    """A scale that a wild forecast may leave, but cannot flatten."""
    low, high = extent([actuals], margin=0.64)
    least, most = extent([actuals, *(each.to_numpy(float) for each in forecasts)], margin=0.04)
    return max(low, least), min(high, most)


def residual_figures(residuals: pd.DataFrame, period: int, pen: Pen) -> list[Markup]:
    values = residuals["residual"].dropna().to_numpy()
    over_time = Chart("Time", "Residual", "low")
    over_time.rule(0)
    over_time.line(residuals["ds"], residuals["residual"], pen, 1)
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
    # Not from `analysis`, whose import would take longer than the whole page.
    centred = values - values.mean()
    products = np.correlate(np.pad(centred, (0, lags)), centred, "valid")
    chart.bars(np.arange(1, lags + 1), products[1:] / products[0], pen, 3)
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
