"""The report of a run, made from its folder alone."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.run.explorer.contents import Contents
from tsbench.report.run.sections import (
    data,
    failures,
    future,
    history,
    intervals,
    leaderboard,
    models,
    provenance,
    series,
    significance,
    verdict,
    volatility,
    wins,
)
from tsbench.report.run.view import View

_SCRIPTS = ("controls.js", "chart.js", "series.js", "detail.js", "explorer.js")


def subtitle(view: View) -> str:
    record = view.manifest.data
    parts = [
        formats.count(len(view.models), "model"),
        formats.count(record.n_series, "series"),
        formats.count(record.n_observations, "observation"),
        str(view.manifest.timings.get("started", ""))[:10],
    ]
    return " · ".join(filter(None, parts))


def write_report(view: View, path: str | os.PathLike[str]) -> Path:
    with np.errstate(all="ignore"):
        contents = Contents(view)
        sections = {
            "Verdict": verdict.build(view),
            "Series": [*future.build(view), *series.build(view, contents.what_is_left_out())],
            "Leaderboard": leaderboard.build(view),
            "Since the last run": history.build(view),
            "Wins and losses": wins.build(view),
            "Intervals": intervals.build(view),
            "Volatility": volatility.build(view),
            "Models": models.build(view),
            "Significance": significance.build(view),
            "Data": data.build(view),
            "Failures and notes": failures.build(view),
            "Provenance": provenance.build(view),
        }
        switches = list(view.standings), view.evaluation.main_scheme, [*map(view.chip, view.models)]
        text = page.render(
            "Forecast comparison",
            view.experiment.name,
            subtitle(view),
            sections,
            controls=page.piece("controls", *switches, file="run.html"),
            styles=["run.css"],
            scripts=_SCRIPTS,
            data=contents.blocks(),
        )
    return page.write(path, text)
