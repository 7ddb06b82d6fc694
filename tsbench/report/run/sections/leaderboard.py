"""Every model's metrics, scheme by scheme."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import compress

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT, Standings, board
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View

_NEAR = 0.25  # how far above the least error that of an alternative may be
_ALWAYS = ("rmse", "relative_rmse", "mae", "mape", "smape", "mase", "owa", "bias")


def build(view: View) -> Iterator[Markup]:
    if not view.schemes:
        return
    yield page.paragraph(
        html(
            "Lower is better, except for bias (forecast less actual, best near zero) and win rate. "
            "The tinted column decides the rank, and the baseline is {}.",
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
    yield _table(view, view.board(scheme), view.standings[scheme])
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


def would_do(view: View, scheme: str) -> list[str]:
    """The models that tie for first even on these dates, and did nearly as well.

    With thin evidence even a far worse model ties, and that is no reason to use it.
    """
    comparison, standing = view.evaluation.comparisons[scheme], view.standings[scheme]
    if not comparison.testable or not comparison.candidates:
        return []
    errors, first = view.board(scheme)[standing.ranked_by], comparison.candidates[0]
    limit = errors[first] + _NEAR * (errors[first] if standing.gain_is_percent else 1)
    limit = min(limit, errors[view.baseline])
    tied = [model for model in (first, *comparison.lead.rivals_here) if errors[model] <= limit]
    has_gain = comparison.by_model.set_index("model")["gain_lo"][first] > 0
    return [model for model in tied if not (has_gain and model == view.baseline)]


def compact(view: View, scheme: str, most: int) -> Markup:
    """The leading models with their rank, error and gain, and whether to use them."""
    rows, ranking = view.board(scheme), view.standings[scheme].ranked_by
    rows = rows[rows.index.isin(view.leading(scheme, most))]
    tests = view.evaluation.comparisons[scheme].by_model.set_index("model").reindex(rows.index)
    gains = tests["gain"].astype(float)
    low, high = (tests[name].astype(float).fillna(gains) for name in ("gain_lo", "gain_hi"))
    remarks = {view.baseline: html("<small>baseline</small>")}
    remarks |= dict.fromkeys(view.unreliable(scheme), page.badge("fails too often", "bad"))
    remarks |= dict.fromkeys(would_do(view, scheme), page.badge("would do"))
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
    return page.table([*columns, page.texts("", (remarks.get(it, "") for it in rows.index))])


def _side_by_side(view: View) -> Markup:
    models = list(view.board(view.main_scheme).index)
    order = [view.models.index(model) for model in models]
    columns = [view.model_column(models)]
    for scheme in view.schemes:
        standing = view.standings[scheme]
        values, ranks = standing.criterion[order], standing.ranks[order]
        write = view.format_of(standing.ranked_by) or formats.alike(values)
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
    name = column.removeprefix("relative_") if column in _ALWAYS else column
    text = label(name) if name == column else f"relative {label(name)}"
    return text if name == column == "smape" else text[0].upper() + text[1:]


def _table(view: View, board: pd.DataFrame, standing: Standings) -> Markup:
    ranking, own = standing.ranked_by, view.experiment.losses
    shown = dict.fromkeys([ranking, *["qlike"] * view.about_variance, *own, *_ALWAYS])
    if "mape" not in (ranking, *own) and 2 * standing.undefined("mape") > standing.n_series:
        del shown["mape"]  # it would speak for a few series only
    eligible = board.drop(list(compress(view.models, standing.unreliable)))
    columns = [
        page.numbers("Rank", board["rank"], formats.whole, key="rank"),
        view.model_column(board.index),
    ]
    for name in shown:
        if board[name].notna().any():
            signed = name == "bias"
            columns.append(
                page.numbers(
                    _heading(name) + "\N{NO-BREAK SPACE}%" * (name in ("mape", "smape")),
                    board[name],
                    formats.alike(board["mae"], 3) if signed else view.format_of(name),
                    key=name,
                    main=name == ranking,
                    bold=math.nan if signed else eligible[name].min(),
                )
            )
    win_rate = partial(formats.fixed, decimals=0, unit="%")
    columns += [
        page.numbers("Win rate", board["win_rate"], win_rate, key="win_rate"),
        page.numbers("Failed", board["failed"], formats.whole, key="failed"),
        page.numbers("Fitting time", board["seconds"], formats.duration, key="seconds"),
    ]
    return page.table(columns, sortable=True)


def _method(view: View) -> str:
    if view.many_series:
        text = (
            "Each metric is worked out per series and then averaged. A scaled one divides each "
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
