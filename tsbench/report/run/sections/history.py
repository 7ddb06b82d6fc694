"""What changed since the run before, and each model's error across runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from tsbench.evaluation.changes.history import History, read_history
from tsbench.evaluation.metrics import label
from tsbench.report.page import charts
from tsbench.report.page import pieces as page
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
    for scheme, errors in changes.errors.items():
        yield from view.scheme_heading(scheme)
        yield page.paragraph(change_words.summary(changes, scheme))
        names = (view.chip(it) if it in view.pens else it for it in errors.models)
        cells = change_words.columns(changes, scheme).items()
        columns = [page.texts(heading, texts, "number") for heading, texts in cells]
        table = page.table([page.texts("Model", names, "name"), *columns])
        has_moved = any(it.overall.before != it.overall.after for it in errors.models.values())
        yield table if has_moved else page.details("No model's error has changed", [table])
    if changes.errors:
        yield page.note(change_words.method(changes))
    yield from _across_runs(view, history)


def _across_runs(view: View, history: History) -> Iterator[Markup]:
    schemes = [scheme for scheme in view.schemes if scheme in history.changes.errors]
    if not schemes:
        return
    metric, size = label(history.changes.metric), charts.size_for(len(schemes))
    days = np.array([run.started[:10] for run in history.runs], dtype="datetime64[D]")
    # Dates would heap up the runs of one day.
    by_date = bool((np.diff(days) > np.timedelta64(0)).all())
    x = days if by_date else np.arange(1 - len(days), 1)
    figures, drawn = [], set()
    for scheme in schemes:
        chart = charts.Chart("Date of the run" if by_date else "Run (0 is this one)", metric, size)
        for model in reversed(view.drawn(scheme)):
            errors = [run.errors.get(scheme, {}).get(model) for run in history.runs]
            chart.line(x, np.array(errors, dtype=float), view.pens[model], marker="o")
            drawn.add(model)
        figures.append(chart.figure(page.titled(scheme, f"{metric} on all of each run's folds")))
    yield page.heading(f"Across the last {len(days)} runs")
    yield view.legend(model for model in view.models if model in drawn)
    yield page.box(figures, size)
