"""For models of variance: the path of the forecast spread, and tests of the tails."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation.significance.methods import ALPHA
from tsbench.evaluation.significance.tails import FEWEST_ORIGINS
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart
from tsbench.report.run.series_data import SeriesData, rows_of
from tsbench.report.run.view import View
from tsbench.wording import formats

_FEWEST_EXPECTED = 10  # breaches; with fewer, twice the promised rate would often pass


def build(view: View) -> list[Markup]:
    return view.by_scheme(_of_scheme) if view.evaluation.about_variance else []


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    tests = view.evaluation.tail_tests
    tests = tests[(tests["scheme"] == scheme) & (tests["n"] >= FEWEST_ORIGINS)]
    for data in view.shown_series:
        paths, own = _paths(view, data, scheme), tests[tests["unique_id"] == data.unique_id]
        if view.many_series and (paths or len(own)):
            yield page.heading(data.unique_id)
        if paths:
            yield page.box(_figures(view, paths), "half")
            yield page.note(
                "The line is the standard deviation forecast one step ahead, and the grey behind "
                "it the size of the error that followed. RMSE says little of that spread. QLIKE, "
                "the mean of log variance plus squared error over variance, is lowest for the true "
                "variance."
            )
        if len(own):
            yield page.heading("Tails", 4)
            yield _tail_tests(view, pd.concat(own[own["model"] == it] for it in view.drawn(scheme)))
            yield page.note(
                f"A breach is an actual beyond a bound at step {own['step'].iloc[0]}. Kupiec tests "
                "whether breaches come as often as promised, and Christoffersen whether one makes "
                "the next more likely."
            )


def _paths(view: View, data: SeriesData, scheme: str) -> dict[str, pd.DataFrame]:
    paths = {
        model: rows_of(data.first_steps, scheme, model).dropna(subset=["y", "sigma"])
        for model in view.drawn(scheme)
    }
    return {model: path for model, path in paths.items() if len(path) >= FEWEST_ORIGINS}


def _figures(view: View, paths: dict[str, pd.DataFrame]) -> Iterator[Markup]:
    errors = {model: (path["y"] - path["yhat"]).abs() for model, path in paths.items()}
    top = 1.05 * max(error.max() for error in errors.values()) or 1
    for model, path in paths.items():
        chart = Chart("Time", "Size of error", "low")
        chart.line(path["ds"], errors[model], page.Pen("#ccd2d9"), 0.8)
        chart.line(path["ds"], path["sigma"], page.Pen(view.pens[model].colour), 1.4)
        chart.y_limits = 0, top
        yield view.of_model(model, chart.figure(view.chip(model)))


def _tail_tests(view: View, tests: pd.DataFrame) -> Markup:
    tails = (
        f"lower {100 * each:g}%" if each <= 0.5 else f"upper {100 * (1 - each):.6g}%"
        for each in tests["probability"]
    )
    return page.table(
        [
            view.model_column(tests["model"]),
            page.texts("Tail", tails, "number"),
            page.texts("Reading", map(_reading, tests.to_dict("records"))),
            page.numbers("Breaches", tests["breaches"], formats.whole, key="breaches"),
            page.numbers("Expected", tests["expected"], partial(formats.fixed, decimals=1)),
            page.numbers("Kupiec p-value", tests["kupiec_p_value"], formats.p_value),
            page.numbers(
                "Christoffersen p-value", tests["christoffersen_p_value"], formats.p_value
            ),
        ]
    )


def _reading(test: Mapping[Any, Any]) -> Markup:
    faults = []
    if test["kupiec_p_value"] < ALPHA:
        faults.append("too many" if test["breaches"] > test["expected"] else "too few")
    if test["christoffersen_p_value"] < ALPHA:
        faults.append("not independent")
    if faults:
        return page.badge(", ".join(faults), "bad")
    if test["expected"] < _FEWEST_EXPECTED:
        return page.badge("too few to tell")
    return page.badge("pass", "good")
