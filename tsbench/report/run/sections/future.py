"""What heads the explorer when `tsbench forecast` has added the forecasts of the future."""

from __future__ import annotations

from collections.abc import Iterator

from markupsafe import Markup

from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View


def build(view: View) -> Iterator[Markup]:
    if view.future is None:
        return
    summary = view.future.summary
    used = [
        html("<b>{}</b>{}", model, f" for {count:,} series" * (summary.series > 1))
        for model, count in summary.models.most_common()
    ]
    yield page.paragraph(
        html(
            "The next {} forecast by {}, refitted on all the data. The pictures draw these "
            "forecasts on a grey ground, after the backtest's.",
            "step is" if summary.steps == 1 else f"{formats.count(summary.steps, 'step')} are",
            page.listing(used),
        )
    )
    if view.future_cautions:
        yield page.bullets(view.future_cautions, "warnings")
