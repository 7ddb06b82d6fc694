"""Lines of a metric by step or by origin, a line a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from tsbench.evaluation.metrics import METRICS, all_metrics, main_level
from tsbench.evaluation.profiles import Key, Profile, profiles
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart, size_for

if TYPE_CHECKING:
    from tsbench.report.run.view import View

_MOST_CHARTS, _MOST_STEPS, _MOST_MARKED = 12, 60, 24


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
        if metric and not metric.over and not (view.many_series and metric.compared_by == "ratio"):
            return view.metric
        if (
            view.metric in ("rmse", "mae")
            and view.evaluation.leaderboard["scaled_mae"].notna().any()
        ):
            return f"scaled_{view.metric}"
        return "mase" if view.evaluation.leaderboard["mase"].notna().any() else "smape"

    def by(self, metric: str, by: str) -> dict[Key, Profile]:
        """By "step" or "cutoff", wherever there is more than one."""
        found = {
            key: profile
            for key, profile in self._profiles.items()
            if (key.metric, key.by) == (metric, by)
            and len(profile.keys) > 1
            and profile.counts.any()
        }
        schemes = list(self.models)
        order = sorted(found, key=lambda key: (schemes.index(key.scheme), key.group))
        return {key: found[key] for key in order[:_MOST_CHARTS]}

    def by_step(
        self, found: dict[Key, Profile], y_label: str, power: float = 1, mark: float | None = None
    ) -> list[Markup]:
        """A legend and a chart for each profile; `mark` is a value to rule across them."""
        figures, size = [], size_for(len(found))
        for key, profile in found.items():
            steps, means = profile.means(_MOST_STEPS)
            chart = self.lines(key.scheme, steps, means**power, Chart("Steps ahead", y_label, size))
            if mark is not None:
                chart.rule(mark, dashed=True)
            names = [key.scheme] * (len(self.models) > 1 or not key.group) + [key.group]
            figures.append(chart.figure(", ".join(filter(None, names))))
        return [self.legend(), page.box(figures, size)]

    def legend(self) -> Markup:
        drawn = {model for models in self.models.values() for model in models}
        return self._view.legend(model for model in self._view.models if model in drawn)

    def lines(self, scheme: str, x: Any, rows: np.ndarray, chart: Chart) -> Chart:
        marker = "o" if len(x) <= _MOST_MARKED else ""
        for model, row in reversed(list(zip(self.models[scheme], rows, strict=True))):
            chart.line(x, row, self._view.pens[model], marker=marker)  # the best lies on top
        return chart
