"""The report of a run, made from its folder alone."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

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
    track_record,
    verdict,
    volatility,
    wins,
)
from tsbench.report.run.view import View
from tsbench.wording import formats

_SCRIPTS = ("controls.js", "chart.js", "series.js", "detail.js", "address.js", "explorer.js")
_OF_A_RUN = "Forecast comparison"


def is_report_of_a_run(path: Path) -> bool:
    """Return whether a file is a backtest's report, with no forecasts of the future."""
    try:
        with path.open("rb") as file:
            return f"{_OF_A_RUN}</title>".encode() in file.read(4096)
    except OSError:
        return False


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
            "Forecasts": future.build(view),
            "Leaderboard": leaderboard.build(view),
            "Track record": track_record.build(view),
            "Series": series.build(view, contents.what_is_left_out()),
            "Since the last run": history.build(view),
            "Wins and losses": view.on_common_rows(wins.build),
            "Intervals": intervals.build(view),
            "Volatility": volatility.build(view),
            "Models": models.build(view),
            "Significance": view.on_common_rows(significance.build),
            "Data": data.build(view),
            "Failures and notes": failures.build(view),
            "Provenance": provenance.build(view),
        }
        switches = list(view.standings), view.evaluation.main_scheme, [*map(view.chip, view.models)]
        text = page.render(
            _OF_A_RUN if view.future is None else "Forecasts",
            view.experiment.name,
            subtitle(view),
            sections,
            controls=page.piece("controls", *switches, file="run.html"),
            styles=["run.css"],
            scripts=_SCRIPTS,
            data=contents.blocks(),
        )
    return page.write(path, text)
