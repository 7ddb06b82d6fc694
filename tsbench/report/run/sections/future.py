"""The forecasts of the future, if `tsbench forecast` has made some."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
from markupsafe import Markup

from tsbench.evaluation.frames import to_frame
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.view import View
from tsbench.store.schemas import quantile_column
from tsbench.wording import formats

_MOST_OPEN_ROWS = 31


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
    for data in view.shown_series:
        rows = view.future_of(pa.array([data.unique_id]))
        if rows:
            title = page.titled(data.unique_id, data.reason) if summary.series > 1 else "The values"
            table = _table(view, to_frame(rows.drop_columns("scheme"), view.manifest))
            yield page.details(title, [table], is_open=len(rows) <= _MOST_OPEN_ROWS)
    if summary.series > len(view.shown_series):
        yield page.note("The section Series has the forecasts of the other series.")


def _table(view: View, rows: pd.DataFrame) -> Markup:
    columns = ["yhat", *(name for _, *pair in view.bands for name in pair)]
    columns += map(quantile_column, view.experiment.quantiles)
    columns += [name for name in rows if name == "base" or name.startswith("effect_")]
    write = formats.alike(rows["yhat"], digits=6)
    values = [
        page.numbers("Forecast" if name == "yhat" else name, rows[name], write, key=name)
        for name in dict.fromkeys(columns)
        if rows[name].notna().any()
    ]
    return page.table([page.texts("Time", map(formats.moment, rows["ds"]), "name"), *values])
