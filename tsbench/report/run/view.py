"""What the sections of a run's report share: the evaluation, and how models are named in it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup

from tsbench.evaluation import counts
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.losses.metrics import label, main_level
from tsbench.evaluation.verdict import Verdict, verdict_of
from tsbench.report.page import charts
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import Cell, Column, Pen
from tsbench.report.run import series_data
from tsbench.report.run.data_profile import DataProfile
from tsbench.report.run.profile_charts import ProfileCharts
from tsbench.report.run.tallies import mean_decisions
from tsbench.store.future import FutureForecasts
from tsbench.store.schemas import bound_columns, quantile_column
from tsbench.wording import formats

_MOST_DRAWN = 10
_COMBINING = {"AutoEnsemble", "Calibrated", "Reconciled", "Tuned"}
_UNITLESS = ("mase", "owa", "qlike", "rmsse", "wape", "wql", "sql")


class View:
    """`future` and its `future_cautions` come from `tsbench forecast`."""

    def __init__(
        self,
        evaluation: Evaluation,
        named_series: Sequence[str] = (),
        future: FutureForecasts | None = None,
        future_cautions: Sequence[str] = (),
    ) -> None:
        self.evaluation, self.folder = evaluation, evaluation.folder
        self._named_series = named_series
        self.future, self.future_cautions = future, future_cautions
        self.manifest = self.folder.manifest
        self.experiment = self.manifest.experiment
        self.metric = self.experiment.metric
        self.metric_label = label(self.metric)
        self.models = [entry.name for entry in self.experiment.models]
        self.baseline = self.experiment.baseline
        self.standings = evaluation.standings
        boards = evaluation.leaderboard.astype({"rank": float}).set_index("model")
        self._boards = dict(iter(boards.groupby("scheme")))
        # The schemes in which anything was forecast, and the one with the most evidence.
        self.schemes = [name for name, it in evaluation.all_series.items() if it.n_series]
        self.main_scheme = evaluation.main_scheme if self.schemes else ""
        self.many_series = any(each.n_series > 1 for each in evaluation.all_series.values())

    @cached_property
    def pens(self) -> dict[str, Pen]:
        """Lines differ in pattern as well as in colour. The recommended model's is solid blue."""
        recommended, dashes = self.recommended(self.evaluation.main_scheme), list(charts.DASHES)
        others = [it for it in self.models if it != self.baseline or it == recommended]
        others.sort(key=lambda model: model != recommended)
        pens = {}
        for number, model in enumerate(self.models):
            pens[model] = Pen(charts.GREY.colour, "dashed", number)
            if model in others:
                turn, place = divmod(others.index(model), len(charts.PENS))
                dash = dashes[(turn + place) % len(dashes)]
                pens[model] = Pen(charts.PENS[place].colour, dash, number)
        return pens

    @cached_property
    def learned(self) -> dict[tuple[str, str, str], dict[str, float]]:
        """Mean weights, stretches and shares of features, by scheme, model and subject."""
        return mean_decisions(self.folder)

    @cached_property
    def combining(self) -> set[str]:
        """The models whose members are fitted apart, and so do not count in their time."""
        named = {it.name for it in self.experiment.models if _COMBINING & {it.kind, *it.parts}}
        return named | {model for _, model, subject in self.learned if subject == "weight"}

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        return {scheme: verdict_of(self.evaluation, scheme) for scheme in self.standings}

    @cached_property
    def bands(self) -> list[tuple[str, str, str]]:
        """The name and the columns of each interval to draw, the main one first."""
        levels, quantiles = self.experiment.levels, sorted(self.experiment.quantiles)
        if levels:
            ordered = sorted(levels, key=lambda level: level != main_level(levels))
            return [(f"{level:g}%", *bound_columns(level)) for level in ordered]
        if len(quantiles) < 2:
            return []
        low, high = quantiles[0], quantiles[-1]
        return [(f"{100 * (high - low):.8g}%", quantile_column(low), quantile_column(high))]

    @cached_property
    def shown_series(self) -> list[series_data.SeriesData]:
        """The few series whose fits are shown in full. The verdict draws the first."""
        chosen = series_data.choose(self.evaluation, self.main_scheme, self._named_series)
        return series_data.read(self.folder, chosen)

    @cached_property
    def data_profile(self) -> DataProfile:
        return DataProfile(self.folder)

    @cached_property
    def traits(self) -> list[tuple[str, pa.Array]]:
        """The level or group of each series of the profile, and its static columns, as text."""
        profile, static = self.data_profile, self.manifest.data.static
        name = "Group" if self.experiment.hierarchy is None else "Level"
        (groups,) = profile.aligned("scores", ["series_group"])
        found = [(name, groups)] if len(groups.unique()) > 1 else []
        if static and self.folder.parts("static"):
            found += zip(static, profile.aligned("static", static), strict=True)
        return found

    def future_of(self, ids: pa.Array) -> pa.Table | None:
        """Return these series' forecasts of the future, if there are any."""
        if self.future is None:
            return None
        tables = (table for folder in self.future.folders for table in folder.stream("forecasts"))
        rows = pa.concat_tables(it.filter(pc.is_in(it["unique_id"], ids)) for it in tables)
        return self.future.with_effects(rows)

    def board(self, scheme: str) -> pd.DataFrame:
        """A scheme's leaderboard by model, best first."""
        return self._boards[scheme]

    def unreliable(self, scheme: str) -> list[str]:
        flags = self.standings[scheme].unreliable
        return [model for model, flag in zip(self.models, flags, strict=True) if flag]

    def recommended(self, scheme: str) -> str | None:
        return self.evaluation.recommendation(scheme).model

    def leading(self, scheme: str, most: int) -> list[str]:
        """The best few models, the recommended one first, and the baseline among them."""
        first = self.recommended(scheme)
        models = sorted(self.board(scheme).index, key=lambda model: model != first)
        if self.baseline in models[most:]:
            return [*models[: most - 1], self.baseline]
        return models[:most]

    def drawn(self, scheme: str) -> list[str]:
        """As many of the leading models as charts have room for."""
        folds = self.board(scheme)["folds"]
        return [model for model in self.leading(scheme, _MOST_DRAWN) if folds[model] > 0]

    def hopeless(self, scheme: str) -> list[str]:
        """The models that are too far behind to have a say in a chart's axes."""
        standing = self.standings[scheme]
        if not len(standing.order):
            return []
        errors = standing.criterion
        best, baseline = errors[standing.order[0]], errors[standing.baseline]
        limit = max(2 * best, min(1.75 * baseline, 20 * best)) or baseline
        if not standing.gain_is_percent:
            limit = baseline + max(1, baseline - best)
        return [model for model, error in zip(self.models, errors, strict=True) if error > limit]

    @cached_property
    def messages(self) -> list[counts.Message]:
        return counts.messages(self.folder)

    @cached_property
    def profiles(self) -> ProfileCharts:
        return ProfileCharts(self)

    def chip(self, model: str) -> Markup:
        return page.chip(model, self.pens[model])

    def of_model(self, model: str, *pieces: Markup) -> Markup:
        """Pieces that the model's switch shows and hides."""
        return page.only(pieces, model=self.pens[model].model)

    def legend(self, models: Iterable[str]) -> Markup:
        return page.box((self.of_model(model, self.chip(model)) for model in models), "legend")

    def model_column(self, models: Iterable[str]) -> Column:
        cells = [Cell(self.chip(model), model=self.pens[model].model) for model in models]
        return Column("Model", cells, "name")

    def in_scheme(self, scheme: str, pieces: Iterable[Markup]) -> list[Markup]:
        """Pieces for one scheme. The switch shows them; without scripts, a heading names them."""
        if len(self.standings) == 1:
            return list(pieces)
        name = page.paragraph(page.html("<b>Test: {}</b>", scheme), "scheme-name")
        return [page.only([name, *pieces], scheme=list(self.standings).index(scheme))]

    def by_scheme(self, build: Callable[[View, str], Iterable[Markup]]) -> list[Markup]:
        """What `build` yields for each scheme, the main one first; nothing if it yields nothing."""
        found = {scheme: list(build(self, scheme)) for scheme in self.schemes}
        if not any(found.values()):
            return []
        nothing = [page.note("This scheme has nothing to show here.")]
        return [
            piece
            for scheme in sorted(self.standings, key=lambda name: name != self.main_scheme)
            for piece in self.in_scheme(scheme, found.get(scheme) or nothing)
        ]

    def on_common_rows(self, build: Callable[[View], list[Markup]]) -> list[Markup]:
        """Build a section that compares models, on the rows that all of them forecast."""
        common = self.evaluation.on_common_rows
        if common is self.evaluation:
            return build(self)
        if common is None or list(common.standings) != list(self.standings):
            return []
        view = View(common)
        view.pens = self.pens
        pieces = build(view)
        note = page.note("This section is of the rows that every model forecast.")
        return [note, *pieces] if pieces else []

    def criterion_label(self, scheme: str) -> str:
        return label(self.standings[scheme].criterion_name)

    def criterion_heading(self, scheme: str) -> str:
        text = self.criterion_label(scheme)
        is_words = self.standings[scheme].criterion_name != self.metric
        return text[0].upper() + text[1:] if is_words else text

    def gain_format(self, scheme: str) -> Callable[[float], str]:
        return self.standings[scheme].gain_in_words

    def gain_bars(
        self, scheme: str, models: Sequence[str], spans: Sequence[tuple[float, float, float]]
    ) -> Column:
        """Gains over the baseline, each (start, point, end), on an axis that no straggler sets."""
        ends = [end for span in spans for end in span]
        low, high = charts.extent([ends, 0.0], margin=0)
        floor = -max(1.5 * high, 25 if self.standings[scheme].gain_is_percent else 0.25)
        return page.ranges(spans, [self.pens[it] for it in models], 0, [max(low, floor), high])

    def format_of(self, column: str) -> Callable[[float], str] | None:
        """For a column of the leaderboard. None leaves it to the size of the values."""
        if column.startswith(("relative_", "scaled_")) or column in _UNITLESS:
            return partial(formats.fixed, decimals=3)
        if column == "bias_pct":
            return partial(formats.fixed, decimals=1)
        if column in ("mape", "smape"):  # competitions publish three decimals
            return partial(formats.fixed, decimals=3 if self.many_series else 2)
        return None
