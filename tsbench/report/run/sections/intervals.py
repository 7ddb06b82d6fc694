"""Whether the prediction intervals hold what they promise, and at what width."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import main_level
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart, extent, size_for
from tsbench.report.page.pieces import html
from tsbench.report.run.tallies import quantile_shares
from tsbench.report.run.view import View
from tsbench.wording import formats

_FEWEST_FOLDS = 10


def build(view: View) -> list[Markup]:
    shares = quantile_shares(view.folder) if view.experiment.quantiles else None
    return view.by_scheme(partial(_of_scheme, shares))


def _of_scheme(shares: np.ndarray | None, view: View, scheme: str) -> Iterator[Markup]:
    if view.experiment.levels:
        yield from _coverage(view, scheme)
    if shares is not None:
        yield from _calibration(view, scheme, shares[:, :, list(view.standings).index(scheme)])


def _coverage(view: View, scheme: str) -> Iterator[Markup]:
    level = main_level(view.experiment.levels)
    coverage = f"coverage_{level:g}"
    board = view.board(scheme).dropna(subset=coverage)
    if board.empty:
        return
    yield page.paragraph(
        f"A {level:g}% interval should hold {level:g}% of the actuals. MSIS and pinball loss "
        "charge for both width and misses, so lower is better."
    )
    yield _table(view, board, level)
    forecast = view.board(scheme).query("folds > 0").index
    without = [model for model in forecast if model not in board.index]
    yield page.note(
        html(
            "Each bar runs from the promised {:g}%, at the line, to the coverage reached. "
            "Coverage and width are from the folds that a model completed.{}",
            level,
            html(" No intervals: {}.", page.listing(without)) if without else "",
        )
    )
    by_step = view.profiles.by(scheme, coverage, "step")
    # A step's coverage means little until several folds have had the chance to miss.
    fewest = _FEWEST_FOLDS * (5 if len(by_step) > 1 else 1)
    by_step = {key: it for key, it in by_step.items() if it.counts.max() >= fewest}
    if by_step:
        figures = view.profiles.by_step(scheme, by_step, "Coverage, %", mark=level)
        yield page.heading(f"Coverage of the {level:g}% intervals")
        yield view.profiles.legend(scheme)
        yield page.box(figures, size_for(len(figures)))


def _calibration(view: View, scheme: str, shares: np.ndarray) -> Iterator[Markup]:
    """`shares` has the percent of actuals below and at or below, by quantile and model."""
    order = np.argsort(view.experiment.quantiles)
    promised = 100 * np.array(view.experiment.quantiles)[order]
    own = {it: shares[:, order, view.models.index(it)] for it in view.board(scheme).index}
    own = {model: rows for model, rows in own.items() if not np.isnan(rows).all()}
    if not own:
        return
    misses = {it: np.clip(promised, *own[it]) - promised for it in view.drawn(scheme) if it in own}
    chart = Chart("Quantile, %", "Percentage points", "half")
    chart.rule(0)
    in_view = [row for model, row in misses.items() if model not in view.hopeless(scheme)]
    chart.x_limits, chart.y_limits = (0, 100), extent([*in_view, [-2, 2]])
    for model, row in reversed(misses.items()):
        chart.line(promised, row, view.pens[model], 1.8)
        chart.dots(promised, row, view.pens[model], 5)

    def cell(below: float, at_most: float) -> page.Cell:
        if at_most - below < 1:
            return page.Cell(formats.percent(at_most), None if np.isnan(at_most) else at_most)
        return page.Cell(f"{below:.0f} to {at_most:.0f}%")

    columns = [
        page.Column(
            f"{share:.8g}%", [cell(*rows[:, i].tolist()) for rows in own.values()], "number"
        )
        for i, share in enumerate(promised)
    ]
    has_ties = any((rows[1] - rows[0] >= 1).any() for rows in own.values())
    ties = (
        " Where actuals equal it, as counts do, the share is a range that should hold the promise."
    )
    yield page.heading("Calibration of the quantiles")
    yield page.paragraph(
        f"The share of the actuals that fell below each quantile.{ties * has_ties}"
    )
    figure = chart.figure(page.titled("Share less promise", "above zero, a quantile is too high"))
    yield page.box([figure, page.box([page.table([view.model_column(own), *columns])], "")], "pair")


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
