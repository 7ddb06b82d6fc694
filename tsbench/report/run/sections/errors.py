"""Errors by scheme, by step, over time and by group of series."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.metrics import METRICS, label
from tsbench.evaluation.profiles import Profile
from tsbench.evaluation.standings import FAILURE_LIMIT, Standings
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View

_MOST_ORIGINS, _MOST_GROUPS = 120, 12


def build(view: View) -> Iterator[Markup]:
    if len(view.schemes) > 1:
        yield page.heading("The schemes side by side")
        yield _side_by_side(
            view, {name: view.standings[name] for name in view.schemes}, view.main_scheme
        )
        yield page.note(
            f"Each cell is the {view.criterion_label(view.main_scheme)}, with the rank in "
            "brackets. Schemes test different periods and horizons, so compare down a column."
        )
    for scheme in view.schemes:
        groups = view.evaluation.groups[scheme]
        if len(groups) > 1:
            largest = sorted(groups, key=lambda name: -groups[name].n_series)[:_MOST_GROUPS]
            named = {f"{name} ({groups[name].n_series:,})": groups[name] for name in largest}
            yield page.heading("By group of series" + f": {scheme}" * (len(view.schemes) > 1))
            yield _side_by_side(view, named, scheme)
            yield page.note(
                f"Each cell is the {view.criterion_label(scheme)}, with the rank in brackets. "
                "Headings count the series."
            )
    yield from _profiles(view)


def _side_by_side(view: View, standings: dict[str, Standings], scheme: str) -> Markup:
    models = list(view.board(scheme).index)
    order = [view.models.index(model) for model in models]
    columns = [view.model_column(models)]
    for name, standing in standings.items():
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
        columns.append(page.Column(name, cells, "number"))
    return page.table(columns, sortable=True)


def _profiles(view: View) -> Iterator[Markup]:
    metric = view.profiles.metric
    name, power = label(metric), METRICS[metric].power
    by_step = view.profiles.by(metric, "step")
    if by_step:
        yield page.heading("By horizon")
        yield from view.profiles.by_step(by_step, name, power)
        if view.many_series:
            yield page.note("Where horizons differ, the later steps come from fewer series.")
    over_time = {
        key.scheme: profile
        for key, profile in view.profiles.by(metric, "cutoff").items()
        if view.standings[key.scheme].count("folds").max() > view.standings[key.scheme].n_series
    }
    if over_time:
        yield page.heading("Over time")
        yield view.profiles.legend()
        figures = [it for scheme in over_time for it in _over_time(view, scheme, over_time[scheme])]
        yield page.box(figures, "half")
    if (by_step or over_time) and view.evaluation.leaderboard["failed"].any():
        yield page.note(
            "These charts use the folds that every model in them completed, and leave out models "
            f"that failed more than {FAILURE_LIMIT:.0%} of theirs."
        )


def _over_time(view: View, scheme: str, profile: Profile) -> Iterator[Markup]:
    name, power = label(view.profiles.metric), METRICS[view.profiles.metric].power
    cutoffs, means = profile.means(_MOST_ORIGINS)
    chart = view.profiles.lines(
        scheme, _times(view, cutoffs), means**power, Chart("Forecast origin", name, "half")
    )
    yield chart.figure(page.titled(scheme, f"{name} of the forecasts made at each origin"))
    models = view.profiles.models[scheme]
    if view.baseline in models and len(models) > 1:
        losses = np.nan_to_num(profile.sums / profile.counts)
        saved = np.cumsum(losses[models.index(view.baseline)] - losses, axis=1)
        unit = "Squared error saved" if power != 1 else f"{name} saved"
        chart = view.profiles.lines(
            scheme, _times(view, profile.keys), saved, Chart("Forecast origin", unit, "half")
        )
        yield chart.figure(page.titled(scheme, "running gain on the baseline; rising is better"))


def _times(view: View, instants: np.ndarray) -> np.ndarray | pd.DatetimeIndex:
    data = view.manifest.data
    if not data.dated:
        return instants
    return pd.to_datetime(instants, unit="us", utc=True).tz_convert(data.timezone)
