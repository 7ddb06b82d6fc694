"""One series' forecasts as a matplotlib figure. Only `Run.plot` imports this."""

from __future__ import annotations

import io
from collections.abc import Sequence

from matplotlib import dates
from matplotlib.figure import Figure

from tsbench.checks import require_choice
from tsbench.errors import InputError
from tsbench.report.page.charts import INK, wall_clock
from tsbench.report.run import series_data
from tsbench.report.run.fan import Fans
from tsbench.report.run.view import View


class _NotebookFigure(Figure):
    """A notebook shows it whether or not pyplot was ever imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plot_series(
    view: View, unique_id: str | None, scheme: str | None, models: Sequence[str] | None
) -> Figure:
    scheme = view.evaluation.main_scheme if scheme is None else scheme
    require_choice("scheme", scheme, tuple(view.standings))
    for model in models or ():
        require_choice("models", model, tuple(view.models))
    if unique_id is None and not view.schemes:
        raise InputError("the run has no forecast; name the series to plot")
    if unique_id is None:
        unique_id = next(iter(series_data.choose(view.evaluation, view.main_scheme, ())))
    (data,) = series_data.read(view.folder, {unique_id: ""})
    fans = Fans.of(data, scheme, models or view.leading(scheme, 2), view.bands)

    figure = _NotebookFigure(figsize=(9, 4), layout="constrained")
    axes = figure.add_subplot()
    times = wall_clock(fans.actuals["ds"])
    handles = {"actual": axes.plot(times, fans.actuals["y"], color=INK.colour, lw=1, zorder=3)[0]}
    for place, (model, folds) in enumerate(fans.folds.items()):
        pen, name = view.pens[model], f"{model} (forecast)" if model == "actual" else model
        for fold in folds:
            x, marker = wall_clock(fold["ds"]), "o" if len(fold) == 1 else ""
            (handles[name],) = axes.plot(
                x, fold["yhat"], color=pen.colour, ls=pen.dash, marker=marker, label=name
            )
            for _, lower, upper in fans.bands if place == 0 else ():
                axes.fill_between(x, fold[lower], fold[upper], color=pen.colour, alpha=0.14, lw=0)
    if times.dtype.kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set_ylim(fans.limits)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title(f"{unique_id} ({scheme})", loc="left", parse_math=False)
    legend = figure.legend(
        handles.values(), [""] * len(handles), loc="outside lower center", ncols=4, frameon=False
    )
    for text, name in zip(legend.get_texts(), handles, strict=True):  # users' names stay text
        text.set(text=name, parse_math=False)
    return figure
