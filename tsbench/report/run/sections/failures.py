"""Fits that failed or were skipped, and notes on those that did not, grouped by message."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from tsbench.evaluation.counts import Message
from tsbench.report.page import pieces as page
from tsbench.report.run.sections.series import link
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_ROWS = 25
_KINDS = {
    "Failed fits": ("failed", "timeout", "crashed"),
    "Skipped fits": ("skipped",),
    "Notes on fits that succeeded": ("ok",),
}


def build(view: View) -> Iterator[Markup]:
    for title, statuses in _KINDS.items():
        messages = [message for message in view.messages if message.status in statuses]
        if messages:
            yield page.heading(title)
            yield _table(view, messages[:_MOST_ROWS], with_status=len(statuses) > 1)
        if len(messages) > _MOST_ROWS:
            yield page.note(f"The run's fits table has {len(messages) - _MOST_ROWS:,} rarer ones.")
    if view.messages:
        yield page.note("Messages that differ only in their numbers are counted together.")


def _table(view: View, messages: list[Message], with_status: bool) -> Markup:
    def models(message: Message) -> page.Cell:
        if len(message.models) == 1:
            return view.model_column(message.models).cells[0]
        if len(message.models) == len(view.models):
            return page.Cell("every model")
        names = (model for model in view.models if model in message.models)
        return page.Cell(Markup("").join(view.of_model(it, view.chip(it)) for it in names))

    columns = [
        page.numbers("Fits", (it.models.total() for it in messages), formats.whole, key="fits"),
        page.texts("Message", (formats.shorten(it.example[1]) for it in messages), "prose"),
        page.Column("Models", [*map(models, messages)], "name"),
    ]
    if with_status:
        columns.insert(1, page.texts("Status", (page.badge(it.status, "bad") for it in messages)))
    if view.manifest.data.n_series > 1:
        columns.append(page.texts("Example series", (link(it.example[0]) for it in messages)))
    return page.table(columns)
