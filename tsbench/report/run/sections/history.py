"""What changed since the run before, and each model's error across runs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from markupsafe import Markup

from tsbench.evaluation.changes.history import History, read_history
from tsbench.evaluation.losses.metrics import label
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart
from tsbench.report.run import change_words
from tsbench.report.run.view import View


def build(view: View) -> Iterator[Markup]:
    history = read_history(view.folder)
    if history is None:
        return
    changes = history.changes
    earlier = page.html(
        "{}, of {}", page.code(changes.runs.before), change_words.started(changes.started.before)
    )
    yield page.facts({"Compared with": earlier, **change_words.facts(changes)})
    yield from view.by_scheme(partial(_of_scheme, history))


def _of_scheme(history: History, view: View, scheme: str) -> Iterator[Markup]:
    changes = history.changes
    if (errors := changes.errors.get(scheme)) is None:
        return
    yield page.paragraph(change_words.summary(changes, scheme))
    names = [
        view.model_column([it]).cells[0] if it in view.pens else page.Cell(it)
        for it in errors.models
    ]
    cells = change_words.columns(changes, scheme).items()
    columns = [page.texts(heading, texts, "number") for heading, texts in cells]
    table = page.table([page.Column("Model", names, "name"), *columns])
    has_moved = any(it.overall.before != it.overall.after for it in errors.models.values())
    yield table if has_moved else page.details("No model's error has changed", [table])
    yield page.note(change_words.method(changes))
    yield from _across_runs(view, history, scheme)


def _across_runs(view: View, history: History, scheme: str) -> Iterator[Markup]:
    metric = label(history.changes.metric)
    days = np.array([run.started[:10] for run in history.runs], dtype="datetime64[D]")
    # Dates would heap up the runs of one day.
    by_date = bool((np.diff(days) > np.timedelta64(0)).all())
    x = days if by_date else np.arange(1 - len(days), 1)
    chart = Chart("Date of the run" if by_date else "Run (0 is this one)", metric, "whole")
    rows = [
        [run.errors.get(scheme, {}).get(model) for run in history.runs]
        for model in view.profiles.models[scheme]
    ]
    title = f"{metric} on all of each run's folds"
    yield page.heading(f"Across the last {len(days)} runs")
    yield view.profiles.legend(scheme)
    yield page.box([view.profiles.lines(scheme, chart, x, np.array(rows, float), title)], "whole")
