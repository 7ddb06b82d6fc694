"""The models themselves: what their accuracy costs, what they learned, and how well they fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from markupsafe import Markup

from tsbench.evaluation import counts
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart, extent
from tsbench.report.page.pieces import html
from tsbench.report.page.residual_readings import READINGS
from tsbench.report.run.tallies import tuning
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_SHARES = 12
_SHARES = {  # by subject: the title, and the headings of the names and of the shares
    "weight": ("the weights of its members", "Member", "Mean weight"),
    "feature": ("the features that move its forecasts", "Feature", "Share of the effect"),
}
_DURATIONS = {
    0.001: "1 ms",
    0.01: "10 ms",
    0.1: "0.1 s",
    1: "1 s",
    10: "10 s",
    60: "1 min",
    600: "10 min",
    3600: "1 h",
    36_000: "10 h",
    360_000: "100 h",
}


def build(view: View) -> list[Markup]:
    return view.by_scheme(_of_scheme)


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    panels = list(_cost(view, scheme))
    for model in view.board(scheme).index:
        for subject, words in _SHARES.items():
            if shares := view.learned.get((scheme, model, subject)):
                panels.append(_shares(view, model, shares, words))
        if chosen := view.learned.get((scheme, model, "choice")):
            panels.append(_tuning(view, scheme, model, chosen))
        if stretches := view.learned.get((scheme, model, "calibration")):
            panels.append(_stretches(view, model, stretches))
    if panels:
        yield page.box(panels, "pair")
    if view.many_series:
        yield from _pass_rates(view, scheme)
        yield from _forms(view, scheme)


def _tuning(view: View, scheme: str, model: str, chosen: dict[str, float]) -> Markup:
    found = tuning(view.folder, scheme, model)
    names = sorted(found.scores, key=lambda name: -chosen.get(name, 0))[:_MOST_SHARES]
    shares = [100 * chosen.get(name, 0) for name in names]
    columns = [
        page.texts("Settings", names, "name"),
        page.numbers("Mean score at earlier origins", [found.scores[name] for name in names]),
        page.numbers("Chosen", shares, formats.percent),
    ]
    pieces = [page.heading(html("{}: its settings", view.chip(model)), 4), page.table(columns)]
    if found.n_chances:
        text = (
            f"The choice changed {found.n_changes:,} of {found.n_chances:,} times between origins."
        )
        pieces.append(page.note(text))
    return view.of_model(model, *pieces)


def _cost(view: View, scheme: str) -> Iterator[Markup]:
    ranking = view.standings[scheme].criterion_name
    board = view.board(scheme).loc[view.drawn(scheme)].dropna(subset=[ranking, "seconds"])
    beyond = [model for model in view.hopeless(scheme) if model in board.index]
    board = board.drop(beyond)
    if len(board) < 2:
        return
    times = np.log10(board["seconds"].clip(lower=min(_DURATIONS)))
    chart = Chart(
        "Fitting time of all folds, on a log scale", view.criterion_heading(scheme), "whole"
    )
    low, high = chart.x_limits = times.min() - 0.55, times.max() + 0.55
    chart.y_limits = extent([board[ranking]], margin=0.15)
    marks = ((math.log10(seconds), text) for seconds, text in _DURATIONS.items())
    chart.x_ticks = [(place, text) for place, text in marks if low <= place <= high]
    for model, error in board[ranking].items():
        chart.dots([times[model]], [error], view.pens[model], 10)
        chart.label(times[model], error, model + "*" * (model in view.combining), view.pens[model])
    remark = html("; {} off the scale", page.listing(beyond, 3)) if beyond else ""
    title = page.titled("Accuracy against fitting time", html("lower left is best{}", remark))
    pieces = [chart.figure(title)]
    if view.combining & set(board.index):
        pieces.append(page.note("* Its time leaves out the fits of the models inside it."))
    yield page.box(pieces, "cost")


def _shares(
    view: View, model: str, shares: dict[str, float], words: tuple[str, str, str]
) -> Markup:
    names = sorted(shares, key=lambda name: (-round(shares[name], 9), name))[:_MOST_SHARES]
    bar = '<span class="share" style="width:{:.0f}%;--pen:{}"></span>'
    largest, colour = shares[names[0]] or 1, view.pens[model].colour
    columns = [
        page.texts(words[1], names),
        page.numbers(words[2], (100 * shares[name] for name in names), formats.percent),
        page.texts("", (html(bar, 100 * shares[it] / largest, colour) for it in names), "bar"),
    ]
    title = page.heading(html("{}: {}", view.chip(model), words[0]), 4)
    return view.of_model(model, title, page.table(columns))


def _stretches(view: View, model: str, stretches: dict[str, float]) -> Markup:
    columns = [
        page.texts("Interval", stretches),
        page.numbers(
            "Mean factor on its width", stretches.values(), partial(formats.fixed, decimals=2)
        ),
    ]
    title = page.heading(html("{}: how its intervals were calibrated", view.chip(model)), 4)
    return view.of_model(model, title, page.table(columns))


def _pass_rates(view: View, scheme: str) -> Iterator[Markup]:
    tests = view.evaluation.residual_tests
    tallies = {key[1:]: value for key, value in tests.items() if key[0] == scheme}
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
