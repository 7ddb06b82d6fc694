"""A few series in full: forecasts against actuals, then each model's fit."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from tsbench.evaluation.metrics import label
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import size_for
from tsbench.report.page.pieces import html
from tsbench.report.run import series_charts
from tsbench.report.run.model_card import model_card
from tsbench.report.run.series_data import SeriesData, rows_of
from tsbench.report.run.view import View

_OTHER_SCHEMES_MOST = 3  # fans in each scheme but the main one, when there are many series


def build(view: View) -> Iterator[Markup]:
    if not view.shown_series:
        return
    levels = page.listing(f"{level:g}%" for level in view.experiment.levels)
    bands = html(", with {} intervals", levels) if levels else ""
    yield page.paragraph(html("Actuals are black, and forecasts in each model's colour{}.", bands))
    if len(view.shown_series) < view.manifest.data.n_series:
        command = page.code("tsbench report RUN --series ID")
        yield page.note(html("{} adds any other series.", command))
    for data in view.shown_series:
        if view.manifest.data.n_series > 1:
            yield page.heading(data.unique_id)
        yield page.note(_describe(data))
        for scheme in view.schemes:
            yield from _fans(view, data, scheme)
        yield from _cards(view, data)


def _describe(data: SeriesData) -> str:
    times, gaps = data.series["ds"], int(data.series["y"].isna().sum())
    text = formats.count(len(times), "observation")
    if len(times):
        text += f" from {formats.moment(times.iloc[0])} to {formats.moment(times.iloc[-1])}"
    text += f", {gaps:,} of them missing" * (gaps > 0) + f"; {data.reason}" * bool(data.reason)
    return text + "." + " It has no forecast." * data.fans.empty


def _fans(view: View, data: SeriesData, scheme: str) -> Iterator[Markup]:
    fans = data.fans[data.fans["scheme"] == scheme]
    models = [model for model in view.drawn(scheme) if (fans["model"] == model).any()]
    if view.many_series and scheme != view.main_scheme:
        models = models[:_OTHER_SCHEMES_MOST]
    if not models:
        return
    actuals = series_charts.fan_history(data.series, fans, int(data.last_fits["period"].max()))
    limits = series_charts.fan_limits(actuals, fans)
    metric = "rmse" if view.metric == "owa" else view.metric
    figures, size = [], size_for(len(models))
    for model in models:
        own, levels = fans[fans["model"] == model], view.experiment.levels
        chart = series_charts.fan(actuals, own, levels, limits, view.pens[model], size)
        value = formats.number(rows_of(data.scores, scheme, model)[metric].iloc[0])
        figures.append(chart.figure(page.titled(view.chip(model), f"{label(metric)} {value}")))
    shown = fans["cutoff"].nunique()
    folds = data.history.loc[data.history["scheme"] == scheme, "cutoff"].nunique()
    remark = f"{shown:,} of the {folds:,} folds are drawn; the scores are from all" * (
        shown < folds
    )
    yield page.details(
        page.titled(f"Forecasts: {scheme}", remark),
        [page.box(figures, size)],
        is_open=scheme == view.main_scheme or not view.many_series,
    )


def _cards(view: View, data: SeriesData) -> Iterator[Markup]:
    scheme = view.main_scheme
    fitted = data.last_fits.loc[data.last_fits["scheme"] == scheme, "model"]
    models = [model for model in view.drawn(scheme) if model in set(fitted)] if scheme else []
    if models:
        which = f" ({scheme})" * (len(view.schemes) > 1)
        yield page.heading(f"The models, as fitted in the last fold{which}", 4)
    with_residuals = [it for it in models if len(rows_of(data.residuals, scheme, it))]
    for model in models:
        is_open = model == (with_residuals or models)[0] and data is view.shown_series[0]
        yield model_card(view, data, scheme, model, is_open)
