"""What the sections of a run's report share: the evaluation, and how models are named in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from itertools import cycle

import pandas as pd
from markupsafe import Markup

from tsbench.evaluation import tallies
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.metrics import label
from tsbench.evaluation.significance import ALPHA
from tsbench.report.page import charts, formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import Column
from tsbench.report.run import series_data
from tsbench.report.run.profile_charts import ProfileCharts

_MOST_DRAWN = 8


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
        self.schemes = [name for name, standing in self.standings.items() if standing.n_series]
        self.main_scheme = max(
            self.schemes, key=lambda name: self.standings[name].count("folds").max(), default=""
        )
        self.many_series = any(standing.n_series > 1 for standing in self.standings.values())
        self.about_variance = self.metric == "qlike" or any(
            entry.kind == "GARCH" or "GARCH(" in entry.description
            for entry in self.experiment.models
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
        ranked = self.board(scheme)["rank"].dropna().index
        return ranked[0] if len(ranked) and ranked[0] not in self.unreliable(scheme) else None

    def drawn(self, scheme: str) -> list[str]:
        """As many of the best models as charts have room for, the baseline among them."""
        board = self.board(scheme)
        models = list(board.index[board["folds"] > 0])
        if self.baseline in models[_MOST_DRAWN:]:
            return [*models[: _MOST_DRAWN - 1], self.baseline]
        return models[:_MOST_DRAWN]

    @cached_property
    def messages(self) -> list[tallies.Message]:
        return tallies.messages(self.folder)

    @cached_property
    def residual_tests(self) -> dict[tuple[str, str, str], tuple[int, int]]:
        return tallies.residual_tests(self.folder, ALPHA)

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
        by_ratio = self.standings[scheme].by_ratio
        return f"relative {self.metric_label}" if by_ratio else self.metric_label

    def format_of(self, column: str) -> Callable[[float], str] | None:
        """For a column of the leaderboard. None leaves it to the size of the values."""
        if column.startswith("relative_") or column in ("mase", "owa", "qlike"):
            return partial(formats.fixed, decimals=3)
        if column in ("mape", "smape"):  # competitions publish three decimals
            return partial(formats.fixed, decimals=3 if self.many_series else 2)
        return None
