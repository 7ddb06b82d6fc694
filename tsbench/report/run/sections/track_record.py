"""How outside forecasts did by step, time, static column and series, and what they added."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import main_level
from tsbench.evaluation.tracking.record import entrants_of
from tsbench.evaluation.tracking.tables import track_record
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_OPEN = 3  # models whose tables are open at first


def build(view: View) -> Iterator[Markup]:
    if not entrants_of(view.folder):
        return
    text = (
        "WAPE is the sum of the errors' sizes over the sum of the actuals. Value added is the WAPE "
        "of the baseline, {}, less the model's own on the same rows, so above zero is better."
    )
    yield page.paragraph(html(text, view.chip(view.baseline)))
    yield from view.by_scheme(_of_scheme)


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    tables = track_record(view.folder, scheme, list(filter(None, [view.recommended(scheme)])))
    listed = set(tables["step"]["model"])
    for model in (it for it in view.board(scheme).index if it in listed):
        pieces = []
        for by, rows in tables.items():
            title = "The worst series" if by == "series" else f"By {by}"
            table = _table(view, by, rows[rows["model"] == model])
            pieces.append(page.box([page.heading(title, 4), table], "whole"))
        is_open = len(listed) <= _MOST_OPEN and model in entrants_of(view.folder)
        yield view.of_model(model, page.details(view.chip(model), pieces, is_open))


def _table(view: View, by: str, rows: pd.DataFrame) -> Markup:
    levels = view.experiment.levels
    headings = {
        "wape": "WAPE %",
        "promised_wape": "In the backtest",
        "value_added": "Value added",
        "bias_pct": "Bias %",
        "coverage": f"In the {main_level(levels):g}% interval" if levels else "",
    }
    columns = [
        page.texts(by.capitalize(), map(str, rows[by]), "name"),
        page.numbers("Forecasts", rows["n"], formats.whole, key="n"),
    ]
    columns += [
        page.numbers(heading, rows[name], partial(formats.fixed, decimals=1), key=name)
        for name, heading in headings.items()
        if name in rows and rows[name].notna().any()
    ]
    return page.table(columns, sortable=True)
