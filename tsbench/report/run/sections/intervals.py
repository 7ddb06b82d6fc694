"""Whether the prediction intervals hold what they promise, and at what width."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.metrics import main_level
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View

_FEWEST_FOLDS = 10


def build(view: View) -> Iterator[Markup]:
    levels = view.experiment.levels
    if not levels:
        return
    level = main_level(levels)
    coverage = f"coverage_{level:g}"
    boards = {scheme: view.board(scheme).dropna(subset=coverage) for scheme in view.schemes}
    boards = {scheme: board for scheme, board in boards.items() if len(board)}
    if not boards:
        return
    yield page.paragraph(
        f"A {level:g}% interval should hold {level:g}% of the actuals. MSIS and pinball loss "
        "charge for both width and misses, so lower is better."
    )
    for scheme, board in boards.items():
        yield from view.scheme_heading(scheme)
        yield _table(view, board, level)
        forecast = view.board(scheme).query("folds > 0").index
        if without := [model for model in forecast if model not in board.index]:
            yield page.note(html("No intervals: {}.", page.listing(without)))
    yield page.note(
        f"Each bar runs from the promised {level:g}%, at the line, to the coverage reached. "
        "Coverage and width are from the folds that a model completed."
    )
    by_step = view.profiles.by(coverage, "step")
    # A step's coverage means little until several folds have had the chance to miss.
    by_step = {key: it for key, it in by_step.items() if it.counts.max() >= _FEWEST_FOLDS}
    if by_step:
        yield page.heading(f"Coverage of the {level:g}% intervals by horizon")
        yield from view.profiles.by_step(by_step, "Coverage, %", mark=level)


def _table(view: View, board: pd.DataFrame, main: float) -> Markup:
    def column(heading: str, key: str, is_loss: bool = False) -> page.Column:
        write = formats.percent if key.startswith("coverage") else view.format_of(key)
        bold = board[key].min() if is_loss else math.nan
        return page.numbers(heading, board[key], write, key=key, bold=bold)

    levels, covered = view.experiment.levels, board[f"coverage_{main:g}"]
    spans = [(min(share, main), share, max(share, main)) for share in covered]
    pens = [view.pens[model] for model in board.index]
    columns = [
        view.model_column(board.index),
        *(column(f"Coverage of {level:g}%", f"coverage_{level:g}") for level in levels),
        page.ranges(spans, pens, main, [min(covered.min(), main - 10), 100], f"Against {main:g}%"),
        *(column(f"Width of {level:g}%", f"width_{level:g}") for level in levels),
        column(f"MSIS of {main:g}%", "msis", is_loss=True),
        column("Pinball loss", "pinball", is_loss=True),
    ]
    return page.table(columns, sortable=True)
