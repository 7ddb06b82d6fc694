"""Every model's metrics, scheme by scheme."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT, Standings, board
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View
from tsbench.wording import formats

_ALWAYS = ("rmse", "relative_rmse", "mae", "mape", "smape", "mase", "owa", "bias", "bias_pct")


def build(view: View) -> Iterator[Markup]:
    if not view.schemes:
        return
    yield page.paragraph(
        html(
            "Lower is better, except for gain, win rate and bias (forecast less actual, best near "
            "zero). The tinted column decides the rank, and the gain is on the baseline, {}. An "
            "<i>origin</i> is a past date from which we forecast, a <i>fold</i> is one series' "
            "forecast from one origin, and a <i>scheme</i>, or test, is a choice of origins.",
            view.chip(view.baseline),
        )
    )
    yield from view.by_scheme(_of_scheme)
    yield page.note(_method(view))
    if combining := [model for model in view.models if model in view.combining]:
        text = "The fitting time of {} leaves out the fits of the models inside."
        yield page.note(html(text, page.listing(combining)))
    if len(view.schemes) > 1:
        yield page.heading("The schemes side by side")
        yield _side_by_side(view)
        yield page.note(
            f"Each cell is the {view.criterion_label(view.main_scheme)}, with the rank in "
            "brackets. Schemes test different periods and horizons, so compare down a column."
        )


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    standing = view.evaluation.all_series[scheme]
    gains = view.evaluation.comparisons[scheme].by_model.set_index("model")["gain"]
    yield _table(view, view.board(scheme).assign(gain=gains), view.standings[scheme])
    gaps = [
        f"{label(name)} is undefined{f' on {n:,} series' * view.many_series} ({why})."
        for name, why in (("mape", "an actual is zero"), ("mase", "the history has no scale"))
        if (n := standing.undefined(name))
    ]
    if gaps:
        yield page.note(" ".join(gaps))
    if short := view.evaluation.short.get(scheme):
        yield page.note("The rank and the tinted column leave out the short series.")
        rows = board(scheme, short, short).astype({"rank": float}).set_index("model")
        title = page.titled("Short series", formats.count(short.n_series, "series"))
        yield page.details(title, [_table(view, rows, short)])


def compact(view: View, scheme: str, most: int) -> Markup:
    """The leading models with their rank, error and gain, and whether to use them."""
    rows, ranking = view.board(scheme), view.standings[scheme].criterion_name
    rows = rows[rows.index.isin(view.leading(scheme, most))]
    tests = view.evaluation.comparisons[scheme].by_model.set_index("model").reindex(rows.index)
    gains = tests["gain"].astype(float)
    low, high = (tests[name].astype(float).fillna(gains) for name in ("gain_lo", "gain_hi"))
    remarks = {view.baseline: html("<small>baseline</small>")}
    remarks |= dict.fromkeys(view.unreliable(scheme), page.badge("fails too often", "bad"))
    remarks |= dict.fromkeys(view.verdicts[scheme].alternatives, page.badge("would do"))
    if model := view.recommended(scheme):
        is_chosen = model == view.recommended(view.main_scheme)
        remarks[model] = page.badge("use" if is_chosen else "favoured", "good")
    columns = [
        page.numbers("Rank", rows["rank"], formats.whole),
        view.model_column(rows.index),
        page.numbers(view.criterion_heading(scheme), rows[ranking], view.format_of(ranking)),
    ]
    if len(rows) > 1 and gains.notna().any():
        columns += [
            page.numbers("Gain", gains, view.gain_format(scheme)),
            view.gain_bars(scheme, list(rows.index), list(zip(low, gains, high, strict=True))),
        ]
    columns.append(page.texts("", (remarks.get(it, "") for it in rows.index)))
    places = view.board(scheme).index.get_indexer(rows.index)
    for row in np.flatnonzero(np.diff(places) > 1)[::-1]:
        left_out = html("<small>{} more</small>", places[row + 1] - places[row] - 1)
        marks = ["\N{VERTICAL ELLIPSIS}", left_out, *[""] * (len(columns) - 2)]
        columns = [
            replace(it, cells=[*it.cells[: row + 1], page.Cell(mark), *it.cells[row + 1 :]])
            for it, mark in zip(columns, marks, strict=True)
        ]
    return page.table(columns)


def _side_by_side(view: View) -> Markup:
    models = list(view.board(view.main_scheme).index)
    order = [view.models.index(model) for model in models]
    columns = [view.model_column(models)]
    for scheme in view.schemes:
        standing = view.standings[scheme]
        values, ranks = standing.criterion[order], standing.ranks[order]
        write = view.format_of(standing.criterion_name) or formats.alike(values)
        cells = [
            page.Cell(formats.MISSING)
            if math.isnan(rank)
            else page.Cell(
                html("<b>{} ({})</b>" if rank == 1 else "{} ({})", write(value), int(rank)), value
            )
            for value, rank in zip(values, ranks, strict=True)
        ]
        columns.append(page.Column(scheme, cells, "number"))
    return page.box([page.table(columns, sortable=True)], "whole")


def _heading(column: str) -> str:
    percentages = {"mape": "MAPE", "smape": "sMAPE", "bias_pct": "Bias"}
    if column in percentages:
        return f"{percentages[column]}\N{NO-BREAK SPACE}%"
    name = column.removeprefix("relative_") if column in _ALWAYS else column
    text = label(name) if name == column else f"relative {label(name)}"
    return text[0].upper() + text[1:]


def _table(view: View, board: pd.DataFrame, standing: Standings) -> Markup:
    ranking, own = standing.criterion_name, view.experiment.losses
    shown = dict.fromkeys([ranking, *["qlike"] * view.evaluation.about_variance, *own, *_ALWAYS])
    if "mape" not in (ranking, *own) and 2 * standing.undefined("mape") > standing.n_series:
        del shown["mape"]  # it would speak for a few series only
    eligible = board.drop(list(compress(view.models, standing.unreliable)))
    columns = [
        page.numbers("Rank", board["rank"], formats.whole, key="rank"),
        view.model_column(board.index),
    ]
    for name in shown:
        if board[name].notna().any():
            is_signed = name in ("bias", "bias_pct")
            has_best = name == ranking if view.experiment.is_pairwise else not is_signed
            write = formats.alike(board["mae"], 3) if name == "bias" else view.format_of(name)
            columns.append(
                page.numbers(
                    _heading(name),
                    board[name],
                    write,
                    key=name,
                    main=name == ranking,
                    bold=eligible[name].min() if has_best else math.nan,
                )
            )
        if name == ranking and len(board) > 1 and "gain" in board and board["gain"].notna().any():
            columns.append(page.numbers("Gain", board["gain"], standing.gain_in_words, key="gain"))
    win_rate = partial(formats.fixed, decimals=0, unit="%")
    if "submitted" in board and board["submitted"].min() < 1:
        share = partial(formats.fixed, decimals=3)
        columns.append(page.numbers("Share submitted", board["submitted"], share, key="submitted"))
    if not view.experiment.is_pairwise:
        columns.append(page.numbers("Win rate", board["win_rate"], win_rate, key="win_rate"))
    columns += [
        page.numbers("Failed", board["failed"], formats.whole, key="failed"),
        page.numbers("Fitting time", board["seconds"], formats.duration, key="seconds"),
    ]
    return page.table(columns, sortable=True)


def _method(view: View) -> str:
    if view.experiment.is_pairwise:
        return (
            f"Each pair of models is compared by the ratio of their {view.metric_label} on the "
            "rows that both forecast. Relative skill is the geometric mean of a model's ratios. "
            "The other columns are of each model's own rows, and so cannot be compared."
        )
    if view.many_series:
        text = (
            "WAPE, WQL, SQL and Bias % pool all series. Any other metric is worked out per series "
            "and then averaged. A scaled one divides each "
            "error by the series' typical change before the cutoff, so that units do not matter. "
            "A relative one is the geometric mean of the ratio to the baseline. "
            "Win rate is the share of series on which a model beats the baseline. "
        )
    else:
        text = (
            "Errors are pooled over all folds and steps. Win rate is the share of folds on which "
            "a model beats the baseline. "
        )
    if view.many_series and view.experiment.weights:
        text += (
            f"In the metrics without units, each series is weighted by {view.experiment.weights}. "
        )
    if view.experiment.hierarchy is not None:
        text += "In the metrics without units, each level of the hierarchy counts equally. "
    if not view.evaluation.leaderboard["failed"].any():
        return text + "All models are compared on the same folds, and no fit failed."
    return text + (
        "All models are compared on the same folds. A failed fold is charged at least twice the "
        "baseline's error, and a model that failed more than "
        f"{FAILURE_LIMIT:.0%} of its folds ranks after the rest."
    )
