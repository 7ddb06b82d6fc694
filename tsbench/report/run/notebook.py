"""A run as a notebook shows it: the verdict and a compact leaderboard."""

from __future__ import annotations

import numpy as np

from tsbench.report.page import pieces as page
from tsbench.report.run.document import subtitle
from tsbench.report.run.sections import leaderboard, verdict
from tsbench.report.run.view import View


def notebook_html(view: View) -> str:
    scheme = view.evaluation.main_scheme
    with np.errstate(all="ignore"):
        return page.piece(
            "notebook",
            f"{view.experiment.name} · {subtitle(view)}",
            verdict.headline(view, scheme),
            page.box(verdict.answers(view, scheme), ""),
            leaderboard.compact(view, scheme, len(view.models)) if view.schemes else "",
            file="run.html",
        )
