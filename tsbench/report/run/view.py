"""What the sections of a run's report share: the evaluation, and how models are named in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import cycle

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation import counts
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.metrics import label
from tsbench.report.page import charts, formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import Column
from tsbench.report.run import series_data
from tsbench.report.run.profile_charts import ProfileCharts

_MOST_DRAWN = 8
_UNITLESS = ("mase", "owa", "qlike", "rmsse", "wape", "wql", "sql")


class View:
    def __init__(self, evaluation: Evaluation, named_series: Sequence[str]) -> None:
        self.evaluation, self.folder = evaluation, evaluation.folder
        self.manifest = self.folder.manifest
        self.experiment = self.manifest.experiment
        self.metric = self.experiment.metric
        self.metric_label = label(self.metric)
        self.models = [entry.name for entry in self.experiment.models]
        self.baseline = self.experiment.baseline
        pens = cycle(charts.PENS)
        self.pens = {it: charts.GREY if it == self.baseline else next(pens) for it in self.models}
        self.standings = evaluation.standings
        boards = evaluation.leaderboard.astype({"rank": float}).set_index("model")
        self._boards = dict(iter(boards.groupby("scheme")))
        # The schemes in which anything was forecast, and the one with the most evidence.
        self.schemes = [name for name, it in evaluation.all_series.items() if it.n_series]
        self.main_scheme = evaluation.main_scheme if self.schemes else ""
        self.many_series = any(each.n_series > 1 for each in evaluation.all_series.values())
        self.residual_tests = evaluation.residual_tests
        # Runs that did not record their models' parts show a variance model by its own test.
        self.about_variance = (
            self.metric == "qlike"
            or any("GARCH" in (entry.kind, *entry.parts) for entry in self.experiment.models)
            or any(test == "ljung-box-squared" for _, _, test in self.residual_tests)
        )
        chosen = series_data.choose(evaluation, self.main_scheme, named_series)
        self.shown_series = series_data.read(self.folder, chosen)

    def board(self, scheme: str) -> pd.DataFrame:
        """A scheme's leaderboard by model, best first."""
        return self._boards[scheme]

    def unreliable(self, scheme: str) -> list[str]:
        flags = self.standings[scheme].unreliable
        return [model for model, flag in zip(self.models, flags, strict=True) if flag]

    def best(self, scheme: str) -> str | None:
        """The first-ranked model. `evaluation.recommendation` names the one to use."""
        return self.standings[scheme].first

    def drawn(self, scheme: str) -> list[str]:
        """As many of the best models as charts have room for, the baseline among them."""
        board = self.board(scheme)
        models = list(board.index[board["folds"] > 0])
        if self.baseline in models[_MOST_DRAWN:]:
            return [*models[: _MOST_DRAWN - 1], self.baseline]
        return models[:_MOST_DRAWN]

    @cached_property
    def messages(self) -> list[counts.Message]:
        return counts.messages(self.folder)

    @cached_property
    def profiles(self) -> ProfileCharts:
        return ProfileCharts(self)

    def chip(self, model: str) -> Markup:
        return page.chip(model, self.pens[model])

    def legend(self, models: Iterable[str]) -> Markup:
        return page.box(map(self.chip, models), "legend")

    def model_column(self, models: Iterable[str]) -> Column:
        return page.texts("Model", map(self.chip, models), "name")

    def scheme_heading(self, scheme: str) -> list[Markup]:
        """None where there is only one scheme."""
        return [page.heading(scheme)] if len(self.standings) > 1 else []

    def criterion_label(self, scheme: str) -> str:
        return label(self.standings[scheme].ranked_by)

    def format_of(self, column: str) -> Callable[[float], str] | None:
        """For a column of the leaderboard. None leaves it to the size of the values."""
        if column.startswith(("relative_", "scaled_")) or column in _UNITLESS:
            return partial(formats.fixed, decimals=3)
        if column in ("mape", "smape"):  # competitions publish three decimals
            return partial(formats.fixed, decimals=3 if self.many_series else 2)
        return None
