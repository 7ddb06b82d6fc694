"""The report of a run, made from its folder alone."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from tsbench.evaluation.evaluation import Evaluation
from tsbench.report.page import charts, formats
from tsbench.report.page import pieces as page
from tsbench.report.run.sections import (
    across_series,
    errors,
    failures,
    history,
    intervals,
    leaderboard,
    provenance,
    series,
    significance,
    verdict,
    volatility,
)
from tsbench.report.run.view import View

SECTIONS = {
    "Verdict": verdict,
    "Leaderboard": leaderboard,
    "Since the last run": history,
    "Significance": significance,
    "Where errors arise": errors,
    "Intervals": intervals,
    "Volatility": volatility,
    "Across series": across_series,
    "Series in detail": series,
    "Failures and notes": failures,
    "Provenance": provenance,
}


def write_report(
    evaluation: Evaluation, path: str | os.PathLike[str], named_series: Sequence[str]
) -> Path:
    view = View(evaluation, named_series)
    data = view.manifest.data
    subtitle = [
        formats.count(len(view.models), "model"),
        formats.count(data.n_series, "series"),
        formats.count(data.n_observations, "observation"),
        f"ranked by {view.metric_label}",
        str(view.manifest.timings.get("started", ""))[:10],
    ]
    with charts.style():
        sections = {title: section.build(view) for title, section in SECTIONS.items()}
        text = page.render(
            "Forecast comparison",
            view.experiment.name,
            " · ".join(filter(None, subtitle)),
            sections,
        )
    return page.write(path, text)
