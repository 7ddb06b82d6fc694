"""The first screen: the verdict, beside a picture and the leading models."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa
from markupsafe import Markup

from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.verdict import NO_CAUTION
from tsbench.report.page import charts
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.fan import Fans
from tsbench.report.run.sections import leaderboard
from tsbench.report.run.sections.series import link
from tsbench.report.run.sentences import as_html
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_ROWS = 6


def build(view: View) -> Iterator[Markup]:
    for scheme in sorted(view.standings, key=lambda name: name != view.main_scheme):
        words = [page.paragraph(headline(view, scheme), "headline"), *answers(view, scheme)]
        sides = [words]
        if scheme in view.schemes:
            words.append(page.note(html('<a href="#{}">{}</a>', *_statistics(view, scheme))))
            sides.append([*_picture(view, scheme), leaderboard.compact(view, scheme, _MOST_ROWS)])
        boxes = map(page.box, sides, ("answers", "evidence"))
        yield from view.in_scheme(scheme, [page.box(boxes, "verdict")])


def _statistics(view: View, scheme: str) -> tuple[str, str]:
    if view.evaluation.comparisons[scheme].testable:
        return "significance", "The statistics behind this"
    return "leaderboard", "The full leaderboard"


def headline(view: View, scheme: str) -> str:
    return as_html([view.verdicts[scheme].headline])


def answers(view: View, scheme: str) -> Iterator[Markup]:
    """Yield how much better the recommended model is, how sure that is, and what to beware of."""
    verdict = view.verdicts[scheme]
    warnings = [as_html([caution]) for caution in verdict.cautions]
    yield page.note(as_html(verdict.basis))
    found: dict[str, str] = {name: as_html(answer) for name, answer in verdict.answers.items()}
    if warnings:
        found["Beware"] = html('<span class="beware">{}</span>', warnings[0])
    elif verdict.model:
        found["Beware"] = NO_CAUTION
    yield page.facts(found)
    if len(warnings) > 1:
        summary = formats.count(len(warnings) - 1, "more caution")
        yield page.details(summary, [page.bullets(warnings[1:])])


def _picture(view: View, scheme: str) -> Iterator[Markup]:
    data = view.shown_series[0]
    rows = view.future_of(pa.array([data.unique_id]))
    future = None if rows is None else to_frame(rows.drop_columns("scheme"), view.manifest)
    models = view.leading(scheme, 2)
    fans = Fans.of(data, scheme, models, view.bands, future)
    drawn = list(dict.fromkeys([*fans.folds, *fans.future["model"]]))
    if not drawn:
        return
    legend = [page.chip("actual", charts.INK), *(view.of_model(it, view.chip(it)) for it in drawn)]
    if fans.bands:
        names = page.listing(sorted(name for name, *_ in fans.bands))
        swatch = html('<i class="swatch" style="--pen:{}"></i>', view.pens[drawn[0]].colour)
        legend.append(view.of_model(drawn[0], html("{}{} intervals", swatch, names)))
    title = "The backtest, and the future" if len(fans.future) else "Forecasts against actuals"
    if view.experiment.cumulative:
        title += ", as running totals"
    remark = ""
    if len(view.data_profile.ids) > 1:
        remark = html("{}{}", link(data.unique_id), f", {data.reason}" * bool(data.reason))
    yield fans.chart(view.pens).figure(page.titled(title, remark), legend)
