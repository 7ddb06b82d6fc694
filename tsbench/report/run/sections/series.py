"""The explorer of every series, and the fitted models of the few that are shown in full."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from urllib.parse import quote

from markupsafe import Markup

from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.model_card import model_card
from tsbench.report.run.series_data import SeriesData
from tsbench.report.run.view import View


def link(unique_id: str) -> Markup:
    """A link that opens the explorer on this series."""
    return html('<a href="#series={}"><bdi>{}</bdi></a>', quote(unique_id, safe=""), unique_id)


def build(view: View, left_out: str) -> Iterator[Markup]:
    is_many = len(view.data_profile.ids) > 1
    if left_out:
        yield page.note(left_out)
    yield page.piece("explorer", is_many, file="run.html")
    for number, data in enumerate(view.shown_series):
        if cards := view.by_scheme(partial(_cards, data)):
            name = html(" to <bdi>{}</bdi>", data.unique_id) if is_many else ""
            title = page.titled(
                html("The models as last fitted{}", name), "coefficients, residuals"
            )
            yield page.only([page.details(title, cards)], series=number)
    if view.shown_series and len(view.shown_series) < len(view.data_profile.ids):
        shown = (
            html("{} ({})", link(it.unique_id), it.reason) if it.reason else link(it.unique_id)
            for it in view.shown_series
        )
        yield page.note(
            html(
                "Coefficients and residuals are shown for {}.<br>{} shows any other in full.",
                page.listing(shown),
                page.code("tsbench report RUN --series ID"),
            )
        )


def _cards(data: SeriesData, view: View, scheme: str) -> Iterator[Markup]:
    fitted = set(data.last_fits.loc[data.last_fits["scheme"] == scheme, "model"])
    models = [model for model in view.drawn(scheme) if model in fitted]
    for model in models:
        yield view.of_model(model, model_card(view, data, scheme, model, model == models[0]))
