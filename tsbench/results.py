"""A finished run, read back from its folder."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from tsbench.errors import InputError
from tsbench.evaluation.breakdown import leaderboard_by
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.selection.choice import Selection
from tsbench.evaluation.selection.overlap import rows_of_all
from tsbench.evaluation.selection.selected_run import SelectedRun
from tsbench.evaluation.source import RunSource
from tsbench.store.catalog import open_run
from tsbench.store.schemas import bound_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tsbench.evaluation.tracking.alerts import Alert
    from tsbench.evaluation.verdict import Verdict


def load(path: str | os.PathLike[str]) -> Run:
    """Open a stored run.

    `path` is a run's folder or URL, or an experiment's, whose latest complete run is then opened.

    >>> import tsbench
    >>> from tsbench.models import Naive
    >>> experiment = tsbench.Experiment(tsbench.datasets.airline(), {"naive": Naive()}, name="air")
    >>> run = tsbench.run(experiment, workers=0)
    >>> tsbench.load("results/air").path == run.path
    True
    """
    return Run(open_run(path))


def folder_of(run: Any) -> RunSource:
    """Return the folder of a `Run`, or open one by its path."""
    if not isinstance(run, Run | str | os.PathLike):
        raise InputError(f"a run is the result of tsbench.run, or its folder, not {run!r}")
    return run._folder if isinstance(run, Run) else open_run(run)


def losses_of(run: Any) -> dict[str, Loss]:
    """Return the experiment's own loss functions, which only the result of `run` still has."""
    return run._losses if isinstance(run, Run) else {}


class Run:
    """The results of one run. Each table is read when it is first used.

    `run` and `load` return one; its `folder`, the opened store, is not for users to make.

    >>> import tsbench
    >>> from tsbench.models import Naive, SeasonalNaive
    >>> models = {"naive": Naive(), "seasonal": SeasonalNaive()}
    >>> run = tsbench.run(tsbench.Experiment(tsbench.datasets.airline(), models), workers=0)
    >>> len(run.forecasts)
    58
    >>> run.leaderboard()["model"].tolist()
    ['seasonal', 'naive']
    >>> run.report("airline.html").name
    'airline.html'
    """

    def __init__(self, folder: RunSource, _losses: Mapping[str, Loss] | None = None) -> None:
        self._folder = folder
        self._losses = dict(_losses or {})  # the experiment's own functions, for `score`
        self._evaluation = Evaluation(folder)

    def __repr__(self) -> str:
        return f"<Run {self.path}>"

    def _repr_html_(self) -> str:
        from tsbench.report.run.notebook import notebook_html
        from tsbench.report.run.view import View

        return str(notebook_html(View(self._evaluation)))

    @property
    def path(self) -> str:
        """The run's folder or URL."""
        return self._folder.url

    @property
    def manifest(self) -> dict[str, Any]:
        """The contents of manifest.json."""
        return asdict(self._folder.manifest)

    def _read(self, table: str) -> pd.DataFrame:
        rows = pa.concat_tables(self._folder.stream(table))
        if table == "forecasts" and self._folder.step_filter is not None:
            rows = rows.filter(rows["y"].is_valid())
        if table == "forecasts" and self._folder.manifest.experiment.is_pairwise:
            rows = rows.filter(rows["yhat"].is_valid())
        return to_frame(rows, self._folder.manifest)

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row per observation."""
        return self._read("series")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row per forecast step of each successful fit."""
        return self._read("forecasts")

    @cached_property
    def fits(self) -> pd.DataFrame:
        """A row per model and fold, whatever became of the fit."""
        return self._read("fits")

    @cached_property
    def decisions(self) -> pd.DataFrame:
        """A row per test behind an automatic choice."""
        return self._read("decisions")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row per model and series, from the folds that the model completed."""
        return self._read("scores")

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A row per residual test of the last fold."""
        return self._read("diagnostics")

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A row per residual of the last fold."""
        return self._read("residuals")

    def verdict(self, scheme: str | None = None) -> Verdict:
        """Say which model to use, how much better it is, how sure that is, and what to beware of.

        The result has `model`, its `gain` over the baseline, and `cautions`, each with a `code` and
        a `text`. `str()` gives the sentences of the report's first screen, and all the cautions.
        `scheme` defaults to the one with the most folds.
        """
        from tsbench.evaluation.verdict import verdict_of

        return verdict_of(self._evaluation, scheme)

    def select(
        self,
        *,
        steps: Iterable[int] | int | str | None = None,
        start: Any = None,
        end: Any = None,
        exclude: Iterable[Any] | None = None,
        series: Iterable[str] | str | None = None,
        models: Iterable[str] | str | None = None,
        baseline: str | None = None,
        metric: str | None = None,
    ) -> Run:
        """Return a view of some of the forecasts, with every method of a run. Nothing is refitted.

        `steps` lists steps ahead, or names a static column that gives each series its own. `start`,
        `end` and the pairs in `exclude` are inclusive times of the actuals, and "2020" or "2020-03"
        covers that whole year or month. `series` and `models` list those to keep. `baseline` and
        `metric` replace the experiment's. The view's report says what was selected.
        """
        selection = Selection.of(
            self._folder.manifest,
            steps=steps,
            start=start,
            end=end,
            exclude=exclude,
            series=series,
            models=models,
            baseline=baseline,
            metric=metric,
        )
        return Run(SelectedRun(self._folder, selection, self._losses), self._losses)

    def leaderboard(
        self, group: str | None = None, *, by: str | Iterable[str] | None = None
    ) -> pd.DataFrame:
        """A row per scheme and model, best first; `ranked_by` names the column that decides.

        Models are compared on the same folds: a failed fold is charged at least twice the
        baseline's error, and a model that failed more than 10% of its folds ranks after the rest.
        Series far shorter than the others do not count in the rank. `group` gives the leaderboard
        of those, as "short", or of one `series_group`, such as a level of the hierarchy. `by` gives
        one for each "step", each "cutoff", each value of a static column, or a list of these.
        """
        if by is not None:
            return leaderboard_by(self._evaluation, by, group, self._losses)
        if group is not None:
            return self._evaluation.of_group(group)
        return self._evaluation.leaderboard.copy()

    def significance(self) -> pd.DataFrame:
        """How sure the ranking is: a row per scheme and ranked model, best first.

        `gain` is over the baseline in the ranking metric (in percent; for QLIKE a difference),
        and `gain_lo` to `gain_hi` is its 95% bootstrap interval. `in_confidence_set` is false for
        a model that the 95% Model Confidence Set rules out as the best on other dates, by its
        `p_value`; `p_value_these_dates` speaks only for the dates tested. `corrected_gain` takes
        off the winner's luck in being picked. Two values of
        `mean_rank` differ when they are more than `critical_distance` apart. `n` counts the
        `unit` that is resampled, series or origins; with too few, the tests are null.
        """
        return self._evaluation.stack(lambda comparison: comparison.by_model)

    def diebold_mariano(self) -> pd.DataFrame:
        """A row per scheme and pair of models, of which `model` ranks above `other`.

        `statistic`, negative when `model` has the lower loss, and `p_value` are those of R's
        `dm.test`. Judge by `adjusted_p_value`, which also allows for the number of pairs, and for
        how few independent origins overlapping forecasts leave.
        """
        return self._evaluation.stack(lambda comparison: comparison.by_pair)

    def clark_west(self, small: str, large: str) -> pd.DataFrame:
        """Test whether the model `large` beats `small`, which is nested in it: a row per scheme.

        Between nested models, Diebold-Mariano's test favours the smaller. Clark and West's
        `statistic` is positive when `large` is better, and its `p_value` is one-sided. `n` counts
        the `unit` that is tested over: origins, or the series of a panel with under 10 origins.
        """
        from tsbench.evaluation.significance.nested import clark_west

        source = self._folder
        if source.manifest.experiment.is_pairwise:
            source = rows_of_all(self.select(models=[small, large])._folder)
        return clark_west(source, small, large)

    def tail_tests(self) -> pd.DataFrame:
        """Backtest each stored bound and quantile: a row per scheme, model, series and `bound`.

        `breaches` counts the actuals beyond it, among `n` forecasts of the nearest scored `step`;
        `select(steps=)` tests another. Kupiec's test asks whether there are as many as `expected`,
        and Christoffersen's whether one makes the next more likely, which only makes sense for
        forecasts that do not overlap.
        """
        return self._evaluation.tail_tests.copy()

    def to_wide(self, scheme: str | None = None) -> pd.DataFrame:
        """Return one `scheme`'s forecasts in the layout of statsforecast's `cross_validation`.

        The columns are `unique_id`, `ds`, `cutoff`, `y`, and for each model its name and bounds
        such as `name-lo-95`. A failed fit is NaN. With one scheme, it need not be named.
        """
        experiment = self._folder.manifest.experiment
        schemes = [entry.name for entry in experiment.schemes]
        if scheme is None and len(schemes) == 1:
            scheme = schemes[0]
        if scheme not in schemes:
            raise InputError(f"scheme must be one of {schemes}, not {scheme!r}")
        keys = ["unique_id", "cutoff", "ds"]
        long = self.forecasts[self.forecasts["scheme"] == scheme].set_index(keys)
        wide = long.loc[~long.index.duplicated(), ["y"]].sort_index()
        for model in (entry.name for entry in experiment.models):
            if model in (*keys, "y"):
                raise InputError(f"the wide layout has its own column {model!r}; rename that model")
            own = long[long["model"] == model]
            wide[model] = own["yhat"]
            for level in experiment.levels:
                for column in bound_columns(level):
                    if own[column].notna().any():
                        wide[f"{model}-{column.replace('_', '-')}"] = own[column]
        return wide.reset_index()[["unique_id", "ds", "cutoff", *wide.columns]]

    def report(self, path: str | os.PathLike[str], *, series: Iterable[str] = ()) -> Path:
        """Write the HTML report to `path`. `series` names more series to show in full."""
        from tsbench.report.run.document import write_report
        from tsbench.report.run.view import View

        named = [series] if isinstance(series, str) else [str(name) for name in series]
        return write_report(View(self._evaluation, named), path)

    def plot(
        self,
        unique_id: str | None = None,
        *,
        scheme: str | None = None,
        models: Iterable[str] | None = None,
    ) -> Figure:
        """Return a matplotlib figure of one series' latest forecasts against its actuals.

        `unique_id` defaults to the series on the report's first screen, `scheme` to the one with
        the most folds, and `models` to the recommended model and the baseline. The first of the
        models is drawn with its intervals.
        """
        from tsbench.report.run.plot import plot_series
        from tsbench.report.run.view import View

        names = [models] if isinstance(models, str) else list(models or ())
        name = None if unique_id is None else str(unique_id)
        return plot_series(View(self._evaluation), name, scheme, names)


class TrackedRun(Run):
    """What `track` returns: a `Run`, with the `alerts` about its newest actuals."""

    def __init__(
        self, folder: RunSource, _losses: Mapping[str, Loss], alerts: Iterable[Alert]
    ) -> None:
        super().__init__(folder, _losses)
        self.alerts = list(alerts)
