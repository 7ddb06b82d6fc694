"""Which differences are more than chance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from markupsafe import Markup

from tsbench.evaluation.significance.comparison import Comparison
from tsbench.evaluation.significance.methods import ALPHA
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_PAIRED = 16


def build(view: View) -> list[Markup]:
    return view.by_scheme(_of_scheme)


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    comparison = view.evaluation.comparisons[scheme]
    if len(comparison.order) < 2:
        return
    if not comparison.testable:
        yield page.paragraph(_too_few(comparison))
        return
    yield page.paragraph(
        "The Model Confidence Set holds, with 95% confidence, the model that is best on other "
        "dates too. Being inside it is no pass: with little evidence it holds them all. Each "
        "interval is of the gain over the baseline taken alone, so the set is the stricter test."
    )
    yield _gains(view, scheme)
    yield page.note(_resampling(comparison))
    if comparison.sample.unit == "series":
        yield page.details(
            page.titled("Mean ranks", "Nemenyi's test"), _mean_ranks(view, comparison)
        )
    yield page.details(
        page.titled("Every pair of models", "Diebold-Mariano tests"), _pairs(view, comparison)
    )


def _too_few(comparison: Comparison) -> str:
    sample = comparison.sample
    has = formats.count(sample.n, "origin" if sample.unit == "origins" else "series")
    overlap = f" whose forecasts overlap {sample.overlap} deep" * (sample.overlap > 1)
    return f"No test is reliable on {has}{overlap}; it takes at least {sample.needed}."


def _resampling(comparison: Comparison) -> str:
    sample = comparison.sample
    if sample.unit == "series":
        tests, text = comparison.tests, f"From resampling the {sample.n:,} series"
        if len(tests.other_dates) > 1:
            return f"{text} and, since they share their dates, blocks of the origins too."
        widening = tests.other_dates[0].widening / tests.these_dates.widening
        if widening < 1.05:
            return f"{text}, which show no sign of moving together."
        return (
            f"{text}, widened {widening:.1f} times. Their changes have a typical correlation of "
            f"{tests.shocks.correlation:.2g}, and over many series even a little adds up."
        )
    text = f"From resampling blocks of the {sample.n:,} origins."
    trials = comparison.tests.these_dates.trials
    reasons = [f"Their forecasts overlap {sample.overlap} deep"] * (sample.overlap > 1)
    if trials < sample.n / sample.overlap:
        reasons.append("some errors persist longer still" if reasons else "Some errors persist")
    if reasons:
        text += (
            f" {', and '.join(reasons)}, which leaves the evidence of about {round(trials):,} "
            "separate trials; the tests allow for that."
        )
    return text


def _gains(view: View, scheme: str) -> Markup:
    rows, write = view.evaluation.comparisons[scheme].by_model, view.gain_format(scheme)
    spans = list(zip(rows["gain_lo"], rows["gain"], rows["gain_hi"], strict=True))
    intervals = [
        "baseline" if model == view.baseline else f"{write(low)} to {write(high)}"
        for model, (low, _, high) in zip(rows["model"], spans, strict=True)
    ]
    membership = [
        page.badge("failed too often", "bad")
        if math.isnan(p_value)
        else page.badge("not ruled out")
        if p_value >= ALPHA
        else page.badge("ruled out", "bad")
        for p_value in rows["p_value"]
    ]
    gains = [
        page.numbers(f"Gain in {view.criterion_label(scheme)}", rows["gain"], write, key="gain"),
        page.texts("95% interval", intervals, "number"),
        view.gain_bars(scheme, list(rows["model"]), spans),
    ]
    return page.table(
        [
            view.model_column(rows["model"]),
            *(gains if rows["gain"].notna().any() else []),
            page.texts("Confidence set", membership),
            page.numbers("p-value", rows["p_value"], formats.p_value, key="p_value"),
        ]
    )


def _mean_ranks(view: View, comparison: Comparison) -> Iterator[Markup]:
    rows = comparison.by_model.sort_values("mean_rank", kind="stable")
    ranks, distance = rows["mean_rank"], rows["critical_distance"].iloc[0]
    spans = [(rank - distance / 2, rank, rank + distance / 2) for rank in ranks]
    pens = [view.pens[model] for model in rows["model"]]
    behind = ["worse" if rank - ranks.min() > distance else "too close" for rank in ranks]
    yield page.table(
        [
            view.model_column(rows["model"]),
            page.numbers("Mean rank", ranks, partial(formats.fixed, decimals=2), key="mean_rank"),
            page.ranges(spans, pens, spans[0][2], [spans[0][0], spans[-1][2]]),
            page.texts("Against the first", ["", *behind[1:]]),
        ]
    )
    yield page.note(
        "Ranks count how often a model won on these dates, not by how much. Two differ at 5% when "
        f"their bars do not overlap: Nemenyi's critical distance is {distance:.2f}."
    )


def _pairs(view: View, comparison: Comparison) -> Iterator[Markup]:
    models = list(comparison.by_model["model"][:_MOST_PAIRED])
    cells = {}
    for row in comparison.by_pair.itertuples():
        text = formats.p_value(row.adjusted_p_value)
        for pair, statistic in (
            ((row.model, row.other), row.statistic),
            ((row.other, row.model), -row.statistic),
        ):
            mark, tone = ("▲", "good") if statistic < 0 else ("▼", "bad")
            shown = page.badge(f"{mark} {text}", tone) if row.adjusted_p_value < ALPHA else text
            cells[pair] = html("{}<br><small>{}</small>", shown, formats.fixed(statistic, 2))
    columns = [
        page.Column(
            other,
            [page.Cell(cells.get((model, other), "")) for model in models],
            "number",
            model=view.pens[other].model,
        )
        for other in models
    ]
    yield page.table([view.model_column(models), *columns])
    yield page.note(
        "▲ The row's model is significantly better than the column's; ▼ it is worse. Each cell "
        "has the statistic, with Harvey's correction, under its two-sided p-value, which allows "
        "for overlapping forecasts and for series that move together, and is "
        f"adjusted by Holm's method for {formats.count(len(comparison.by_pair), 'pair')}."
    )
