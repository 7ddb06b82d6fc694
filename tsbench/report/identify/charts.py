"""The plots of an identification."""

from __future__ import annotations

import numpy as np
import pandas as pd
from markupsafe import Markup

from tsbench.analysis import Identification
from tsbench.analysis.autocorrelation import Correlogram
from tsbench.analysis.boxcox import RangeMean
from tsbench.core.arrays import Array
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import GREY, INK, PENS, Chart, Size, extent
from tsbench.wording import formats

BLUE, ORANGE = PENS[:2]
_MOST_BARS = 120


def over_time(times: pd.Index, values: Array, label: str, size: Size) -> Chart:
    """`values` end at the last of `times`."""
    chart = Chart("Time", label, size)
    times = times[len(times) - len(values) :]
    chart.line(times, values, INK, 1.1 if len(values) < 300 else 0.7)
    return chart


def marked_series(found: Identification, times: pd.Index) -> Chart:
    chart = over_time(times, found.y, "Value", "whole" if found.boxcox_lambda == 1 else "half")
    for each in found.outliers:
        if each.kind == "outlier":
            chart.ring(times[[each.position]], found.y[[each.position]], ORANGE)
        else:
            span = np.nanmin(found.y), np.nanmax(found.y)
            chart.line(times[[each.position] * 2], span, BLUE._replace(dash="dashed"), 1.4)
    return chart


def range_mean_figures(rungs: list[RangeMean]) -> list[Markup]:
    flattest = min(rungs, key=lambda rung: abs(rung.slope))
    figures = []
    for rung in rungs:
        chart, pen = Chart("Mean", "Range", "third"), BLUE if rung is flattest else GREY
        ends = np.array([rung.means.min(), rung.means.max()])
        shown = slice(None, None, -(-len(rung.means) // 300))
        chart.line(ends, rung.ranges.mean() + rung.slope * (ends - rung.means.mean()), pen)
        chart.dots(rung.means[shown], rung.ranges[shown], INK, 4.5)
        chart.x_limits, chart.y_limits = extent([ends]), (0, 1.15 * rung.ranges.max() or 1)
        remark = f"slope {formats.fixed(rung.slope, 2)}, p {formats.p_value(rung.p_value)}"
        title = f"λ = {rung.boxcox_lambda:g}".replace("-", formats.MINUS)
        figures.append(chart.figure(page.titled(title, remark)))
    return figures


def correlogram_figures(found: Correlogram, period: int, of: str, size: Size) -> list[Markup]:
    """The ACF and the PACF, on one scale."""
    reach = 1.1 * np.abs([*found.acf, *found.pacf, *found.acf_band]).max()
    lags = np.arange(1, len(found.acf) + 1)
    is_seasonal = (lags % period == 0) & (period > 1)
    width = float(np.clip(130 / len(lags), 0.5, 4))
    figures = []
    for name, values, band in (
        ("ACF", found.acf, found.acf_band),
        ("PACF", found.pacf, np.full(len(lags), found.pacf_band)),
    ):
        chart, edges = Chart("Lag", name, size), np.pad(band, 1, "edge")
        chart.band(np.arange(len(edges)), -edges, edges, GREY)
        chart.rule(0)
        if len(lags) > _MOST_BARS:
            chart.line(lags, values, BLUE, 0.7)
        else:
            chart.bars(lags, values, BLUE, width)
        chart.bars(lags[is_seasonal], values[is_seasonal], ORANGE, max(width, 1.5))
        chart.x_limits, chart.y_limits = (0, len(lags) + 1), (-min(reach, 1.05), min(reach, 1.05))
        figures.append(chart.figure(page.titled(name, of)))
    return figures
