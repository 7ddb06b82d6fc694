"""For models of variance: the path of the forecast spread, and tests of the tails."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import main_level
from tsbench.evaluation.significance.methods import ALPHA, christoffersen, kupiec
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart
from tsbench.report.run.series_data import SeriesData, rows_of
from tsbench.report.run.view import View
from tsbench.store.schemas import bound_columns

_FEWEST_ORIGINS = 50
_FEWEST_EXPECTED = 10  # breaches; with fewer, twice the promised rate would often pass


def build(view: View) -> list[Markup]:
    return view.by_scheme(_of_scheme) if view.about_variance else []


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    cases = [(data, paths) for data in view.shown_series if (paths := _paths(view, data, scheme))]
    if not cases:
        return
    yield page.paragraph(
        "A model of variance is judged by its spread, about which RMSE says little. QLIKE, the "
        "mean of log variance plus squared error over variance, is lowest for the true variance."
    )
    for data, paths in cases:
        if view.many_series:
            yield page.heading(data.unique_id)
        yield page.box(_figures(view, paths), "half")
        yield page.note(
            "The line is the standard deviation forecast one step ahead, and the grey behind it "
            "the size of the error that followed."
        )
        if view.experiment.levels:
            yield page.heading("Tails", 4)
            yield _tail_tests(view, paths)
            yield page.note(
                "A breach is an actual beyond a one-step bound. Kupiec tests whether breaches come "
                "as often as promised, and Christoffersen whether one makes the next more likely."
            )


def _paths(view: View, data: SeriesData, scheme: str) -> dict[str, pd.DataFrame]:
    paths = {
        model: rows_of(data.first_steps, scheme, model).dropna(subset=["y", "sigma"])
        for model in view.drawn(scheme)
    }
    return {model: path for model, path in paths.items() if len(path) >= _FEWEST_ORIGINS}


def _figures(view: View, paths: dict[str, pd.DataFrame]) -> Iterator[Markup]:
    errors = {model: (path["y"] - path["yhat"]).abs() for model, path in paths.items()}
    top = 1.05 * max(error.max() for error in errors.values()) or 1
    for model, path in paths.items():
        chart = Chart("Time", "Size of error", "low")
        chart.line(path["ds"], errors[model], page.Pen("#ccd2d9"), 0.8)
        chart.line(path["ds"], path["sigma"], page.Pen(view.pens[model].colour), 1.4)
        chart.y_limits = 0, top
        yield view.of_model(model, chart.figure(view.chip(model)))


def _tail_tests(view: View, paths: dict[str, pd.DataFrame]) -> Markup:
    levels = view.experiment.levels
    rows = []
    for model, path in paths.items():
        for level in sorted({main_level(levels), max(levels)}):
            lower, upper = bound_columns(level)
            rate = (100 - level) / 200
            tails = {"lower": path["y"] < path[lower], "upper": path["y"] > path[upper]}
            for side, beyond in tails.items():
                breaches = beyond.to_numpy(int)
                often, clustered = kupiec(breaches, rate)[1], christoffersen(breaches)[1]
                faults = ["too many" if breaches.mean() > rate else "too few"] * (often < ALPHA)
                faults += ["not independent"] * (clustered < ALPHA)
                reading = page.badge("pass", "good")
                if faults:
                    reading = page.badge(", ".join(faults), "bad")
                elif rate * len(path) < _FEWEST_EXPECTED:
                    reading = page.badge("too few to tell")
                tail = f"{side} {100 * rate:g}%"
                rows.append(
                    (model, tail, breaches.sum(), rate * len(path), often, clustered, reading)
                )
    models, names, counts, expected, kupiec_p, christoffersen_p, readings = zip(*rows, strict=True)
    return page.table(
        [
            view.model_column(models),
            page.texts("Tail", names, "number"),
            page.numbers("Breaches", counts, formats.whole, key="breaches"),
            page.numbers("Expected", expected, partial(formats.fixed, decimals=1)),
            page.numbers("Kupiec p-value", kupiec_p, formats.p_value),
            page.numbers("Christoffersen p-value", christoffersen_p, formats.p_value),
            page.texts("Reading", readings),
        ]
    )
