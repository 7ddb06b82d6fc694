"""Lines of a metric by step or by origin, a line a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import METRICS, all_metrics, main_level
from tsbench.evaluation.losses.profiles import Profile, profiles
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart, extent, size_for

if TYPE_CHECKING:
    from tsbench.report.run.view import View

_MOST_CHARTS, _MOST_STEPS, _MOST_MARKED = 9, 60, 14


class ProfileCharts:
    """One pass over the forecasts serves both the errors' and the intervals' sections."""

    def __init__(self, view: View) -> None:
        self._view = view
        self.models = {
            scheme: [it for it in view.drawn(scheme) if it not in view.unreliable(scheme)]
            for scheme in view.schemes
        }
        self.metric = self._choose_metric()
        levels = view.experiment.levels
        names = [self.metric, *([f"coverage_{main_level(levels):g}"] if levels else [])]
        places = {name: list(map(view.models.index, it)) for name, it in self.models.items()}
        metrics = {name: all_metrics(levels, view.experiment.quantiles)[name] for name in names}
        self._profiles = profiles(view.folder, places, metrics)

    def _choose_metric(self) -> str:
        """The ranking metric, unless its units would let the largest series draw the chart."""
        view = self._view
        metric = METRICS.get(view.metric)
        if metric and not metric.over and not (view.many_series and metric.has_units):
            return view.metric
        if (
            view.metric in ("rmse", "mae")
            and view.evaluation.leaderboard["scaled_mae"].notna().any()
        ):
            return f"scaled_{view.metric}"
        return "mase" if view.evaluation.leaderboard["mase"].notna().any() else "smape"

    def by(self, scheme: str, metric: str, by: str) -> dict[str, Profile]:
        """Each group's profile by "step" or "cutoff", wherever there is more than one."""
        found = {}
        for key, profile in self._profiles.items():
            known = profile.counts.any(axis=0)
            if (key.scheme, key.metric, key.by) == (scheme, metric, by) and known.sum() > 1:
                columns = profile.sums[:, known], profile.counts[:, known]
                found[key.group] = Profile(profile.keys[known], *columns)
        return dict(sorted(found.items())[:_MOST_CHARTS])

    def by_step(
        self,
        scheme: str,
        found: dict[str, Profile],
        y_label: str,
        power: float = 1,
        mark: float | None = None,
    ) -> list[Markup]:
        """A figure for each group; `mark` is a value to rule across them."""
        figures, size = [], size_for(max(len(found), 2))
        for group, profile in found.items():
            steps, means = profile.means(_MOST_STEPS)
            chart = Chart("Steps ahead", y_label, size)
            if mark is not None:
                chart.rule(mark)
            title = group if len(self._view.evaluation.groups[scheme]) > 1 else "By step ahead"
            figures.append(self.lines(scheme, chart, steps, means**power, title, mark))
        return figures

    def legend(self, scheme: str) -> Markup:
        return self._view.legend(self.models[scheme])

    def lines(
        self,
        scheme: str,
        chart: Chart,
        x: Any,
        rows: np.ndarray,
        title: str,
        mark: float | None = None,
    ) -> Markup:
        """A line for each model. A hopeless one does not set the axis, and may leave it."""
        lines = dict(zip(self.models[scheme], rows, strict=True))
        hopeless = self._view.hopeless(scheme)
        in_view = [row for model, row in lines.items() if model not in hopeless] or [rows]
        low, high = chart.y_limits = extent([*in_view, np.nan if mark is None else mark])
        for model, row in reversed(lines.items()):  # the best lies on top
            chart.line(x, row, self._view.pens[model], 1.8)
            if len(x) <= _MOST_MARKED:
                chart.dots(x, row, self._view.pens[model], 5)
        beyond = [it for it, row in lines.items() if ((row < low) | (row > high)).any()]
        remark = page.html("({} off the scale)", page.listing(beyond, 3)) if beyond else ""
        return chart.figure(page.titled(title, remark))
