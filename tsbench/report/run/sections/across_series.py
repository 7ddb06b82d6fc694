"""With many series: the spread of results, pass rates, chosen forms, and a table to search."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pyarrow.compute as pc
from markupsafe import Markup

from tsbench.evaluation import counts
from tsbench.evaluation.series_scores import log_ratios
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.page.residual_readings import READINGS
from tsbench.report.run.view import View

_TABLE_BYTES = 6_000_000
_BYTES_A_NUMBER = 7


def build(view: View) -> Iterator[Markup]:
    if not view.many_series:
        return
    scheme = view.main_scheme
    if len(view.schemes) > 1:
        yield page.paragraph(html("This section uses <b>{}</b>, which has the most folds.", scheme))
    yield from _spread(view, scheme)
    yield from _pass_rates(view, scheme)
    yield from _forms(view, scheme)
    yield from _finder(view, scheme)


def _spread(view: View, scheme: str) -> Iterator[Markup]:
    comparison, values = (
        view.evaluation.comparisons[scheme],
        view.evaluation.by_series[scheme].values,
    )
    baseline = view.standings[scheme].baseline
    order = [index for index in comparison.order if index != baseline]
    if not order or baseline not in comparison.order:
        return
    values = values[:, ~np.isnan(values[baseline])]
    if not values.size:
        return
    if comparison.gain_is_percent:
        gains, write = -100 * np.expm1(log_ratios(values[order], values[baseline])), formats.percent
    else:
        gains, write = values[baseline] - values[order], partial(formats.fixed, decimals=3)
    low, median, high = np.percentile(gains, [10, 50, 90], axis=1)
    firsts = values[comparison.order] == values[comparison.order].min(axis=0)
    shares = dict(
        zip(comparison.order, 100 * (firsts / firsts.sum(axis=0)).mean(axis=1), strict=True)
    )
    models = [view.models[index] for index in order]
    spans = list(zip(low, median, high, strict=True))
    yield page.heading("How the gain varies")
    yield page.table(
        [
            view.model_column(models),
            page.numbers("10th percentile", low, write),
            page.numbers("Median", median, write),
            page.numbers("90th percentile", high, write),
            page.ranges(
                spans, [view.pens[it] for it in models], 0, [max(-100, low.min()), high.max()]
            ),
            page.numbers("Best on", (shares[index] for index in order), formats.percent),
        ],
        sortable=True,
    )
    yield page.note(
        f"The gain in {view.metric_label} over the baseline, series by series. The baseline itself "
        f"is best on {formats.percent(shares[baseline])} of them."
    )


def _pass_rates(view: View, scheme: str) -> Iterator[Markup]:
    tallies = {key[1:]: value for key, value in view.residual_tests.items() if key[0] == scheme}
    models = [it for it in view.board(scheme).index if any(it == model for model, _ in tallies)]
    if not models:
        return
    columns = [view.model_column(models)]
    for test, reading in READINGS.items():
        pairs = [tallies.get((model, test), (math.nan, 1)) for model in models]
        if any((model, test) in tallies for model in models):
            rates = (100 * passed / tested for passed, tested in pairs)
            write = partial(formats.fixed, decimals=0, unit="%")
            columns.append(
                page.numbers(
                    page.html("{}<br>{}", reading.null, reading.name), rates, write, key=test
                )
            )
    yield page.heading("Residual tests passed")
    yield page.table(columns, sortable=True)
    yield page.note(
        "The share of series whose residuals, in the last fold, pass at the 5% level. A model "
        "that is right for every series passes about 95% of the time."
    )


def _forms(view: View, scheme: str) -> Iterator[Markup]:
    found = counts.specifications(view.folder, scheme)
    board = view.board(scheme)
    models = [model for model in board.index if len(found[model]) > 1]
    if not models:
        return
    commonest = [
        Markup("<br>").join(
            html(
                "{} {}",
                page.code(formats.shorten(form, 120)),
                page.badge(formats.percent(100 * n / board.loc[model, "folds"])),
            )
            for form, n in sorted(found[model].items(), key=lambda item: (-item[1], item[0]))[:3]
        )
        for model in models
    ]
    table = page.table(
        [view.model_column(models), page.texts("Commonest forms", commonest, "prose")]
    )
    yield page.details(page.titled("What the models chose", "as a share of their fits"), [table])


def _finder(view: View, scheme: str) -> Iterator[Markup]:
    by_series, order = view.evaluation.by_series[scheme], view.evaluation.comparisons[scheme].order
    if not len(order):
        return
    hardest = np.argsort(-by_series.smape[order[0]], kind="stable")
    sizes = pc.binary_length(by_series.ids).to_numpy()[hardest] + 5 + _BYTES_A_NUMBER * len(order)
    kept = hardest[np.cumsum(sizes) <= _TABLE_BYTES]
    ids, values = by_series.ids.take(kept).to_pylist(), by_series.values[order][:, kept].T.tolist()
    rows = [[name, *map(_rounded, row)] for name, row in zip(ids, values, strict=True)]
    yield page.heading(f"{view.metric_label} of each series")
    yield page.piece("finder", ["Series", *(view.models[index] for index in order)], rows)
    text = "The hardest to forecast come first, and each row's best is tinted."
    if view.metric == "owa":
        text += " A series' sMAPE and MASE are divided by Naive2's means over all series."
    if len(kept) < len(hardest):
        text += (
            f" To keep this file small, the table holds the {len(kept):,} hardest of "
            f"{len(hardest):,} series; the run's scores table has all."
        )
    yield page.note(text)


def _rounded(value: float) -> float | None:
    return float(f"{value:.4g}") if math.isfinite(value) else None
