"""`tsbench.forecast`."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tsbench.api.futures import Futures
from tsbench.api.steps import WantedSteps
from tsbench.checks import MAX_STEPS, require_choice, require_count
from tsbench.data.futures import Plan, unseen_labels
from tsbench.data.options import listed
from tsbench.errors import InputError, RunError, and_more
from tsbench.evaluation.cautions.of_the_ranking import rewards_zero
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.per_series import Trial, choose_per_series
from tsbench.evaluation.tracking.issues import promise_of
from tsbench.experiment import Experiment, changed, require_experiment
from tsbench.limits import MOST_FUTURE_ROWS
from tsbench.protocol.scheme import Scheme
from tsbench.runner.executors.connection import DEFAULT_WAIT, ClusterOptions
from tsbench.runner.plan.folds import Future
from tsbench.runner.run import execute, executor_for
from tsbench.store.folder import RunFolder
from tsbench.store.future import FutureForecasts
from tsbench.store.issued import add_issue, record_url

_MOST_NAMED = 10


def forecast(
    experiment: Experiment,
    *,
    horizon: int | None = None,
    model: str | None = None,
    scheme: str | None = None,
    per_series: bool = False,
    include_ended: bool = False,
    steps: Iterable[int] | int | str | None = None,
    future: Any = None,
    explain: bool = False,
    paths: int = 0,
    issue: bool | None = None,
    client: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] = "results",
    fresh: bool = False,
    wait: float = DEFAULT_WAIT,
    progress: bool = False,
) -> pd.DataFrame:
    """Backtest an `experiment`, refit the recommended model on all the data, and forecast.

    The table has a row per series and step: `unique_id`, `model`, `ds`, `step`, `yhat`, the bounds
    and quantiles, and `cutoff`. `scheme` names the scheme that chooses the model, by default the
    one with the most folds, and `horizon` defaults to its reach. `model` names a model to use
    instead, and `per_series` uses each series' own winner. A series that the chosen model cannot
    forecast gets the next best, unless `model` was given. One that ended long before the rest is
    left out, unless `include_ended`. Series left out, and other cautions, are named in warnings.

    `steps` keeps only these steps, and chooses the model by them; a static column's name gives each
    series its own. `future` is a frame or path with ids, times and known regressors, which replace
    the data's own future. `explain` adds `base` and an `effect_NAME` for each known regressor,
    which add up to `yhat`. With `paths`, the table instead has that many simulated futures:
    `unique_id`, `path`, `ds`, `step` and `y`.

    The forecasts are also kept under `out` for `track`. `issue` says whether; by default they are,
    unless `future` is given.

    `client`, `workers`, `out`, `fresh`, `wait` and `progress` are as in `run`.

    >>> from tsbench import Experiment, datasets
    >>> from tsbench.models import Naive, SeasonalNaive
    >>> models = {"naive": Naive(), "seasonal": SeasonalNaive()}
    >>> table = forecast(Experiment(datasets.airline(), models), horizon=2, workers=0)
    >>> table["model"][0], table["yhat"].tolist()
    ('seasonal', [417.0, 391.0])
    """
    require_experiment("forecast", experiment)
    request = ForecastRequest(
        horizon,
        model,
        scheme,
        bool(per_series),
        bool(include_ended),
        steps=steps,
        future=future,
        explain=bool(explain),
        paths=paths,
        issue=issue,
    )
    cluster = ClusterOptions(client=client, workers=workers, wait=wait)
    result = make_forecast(experiment, request, cluster, out, fresh=fresh, progress=progress)
    try:
        for caution in result.cautions():
            warnings.warn(caution, stacklevel=2)
        result.require_any()
        frame: pd.DataFrame = pa.concat_tables(result.tables()).to_pandas()
        if request.issues:
            result.issue(out)
    finally:
        result.discard_copies()
    if zone := result.future.manifest.data.timezone:
        for name in frame.select_dtypes("datetimetz"):
            frame[name] = frame[name].dt.tz_convert(zone)
    return frame


@dataclass(frozen=True)
class ForecastRequest:
    """The arguments of `forecast` that say what to forecast."""

    horizon: int | None
    model: str | None
    scheme: str | None
    per_series: bool
    include_ended: bool
    _: KW_ONLY
    steps: Any = None
    future: Any = None
    explain: bool = False
    paths: int = 0
    issue: bool | None = None
    is_command: bool = False  # errors then name the flags, and not the arguments

    def __post_init__(self) -> None:
        if self.model is not None and self.per_series:
            both = f"{self.named('model')} and {self.named('per_series')}"
            raise InputError(f"{both} each say which model to use; give only one")
        if self.horizon is not None:
            require_count(self.named("horizon"), self.horizon, 1, MAX_STEPS)
        require_count(self.named("paths"), self.paths, 0, MOST_FUTURE_ROWS)
        if self.paths and self.explain:
            both = f"{self.named('paths')} and {self.named('explain')}"
            raise InputError(f"{both} give different tables; ask for one at a time")

    @property
    def issues(self) -> bool:
        """Whether the forecasts join the record. Those under another plan are only a question."""
        return self.future is None if self.issue is None else bool(self.issue)

    def named(self, argument: str) -> str:
        return f"--{argument.replace('_', '-')}" if self.is_command else argument

    def check_names(self, experiment: Experiment) -> None:
        if self.model is not None:
            require_choice(self.named("model"), self.model, tuple(experiment.models))
        if self.scheme is not None:
            require_choice(self.named("scheme"), self.scheme, tuple(experiment.schemes))


@dataclass(frozen=True)
class ForecastResult:
    """A backtest, the choice made from it, and the forecasts."""

    backtest: RunFolder
    scheme: str
    model: str  # for every series that has no winner of its own
    winners: dict[str, str] | None
    trial: Trial | None
    future: FutureForecasts
    is_only_preferred: bool  # the model does not rank first, but no test rules it out
    choice_warnings: Sequence[str]
    steps: WantedSteps
    paths: pa.Table | None
    scratch: Sequence[RunFolder]  # the runs behind the effects and the paths

    def tables(self) -> Iterator[pa.Table]:
        """Yield what was asked for, in pieces."""
        tables = self.future.tables() if self.paths is None else [self.paths]
        return map(self.steps.keep, tables)

    def cautions(self) -> list[str]:
        """Return what a user should know of these forecasts, a paragraph each."""
        summary, found = self.future.summary, list(self.choice_warnings)
        for name, ids in sorted(summary.unplanned.items()):
            found.append(
                f"{len(ids):,} series lack future values of {name!r}, and are forecast without "
                f"them; add rows for all the times ahead, with an empty target: {_some(ids)}."
            )
        if summary.steps > _steps_tested(self.backtest, self.scheme):
            found.append("The forecasts reach further ahead than the backtest did.")
        if self.winners is not None and (unjudged := summary.series - len(self.winners)):
            found.append(
                f"{unjudged:,} series had no errors to choose by, and get the winner, {self.model}."
            )
        if summary.late:
            found.append(
                f"{len(summary.late):,} series end before the others, so their forecasts start "
                f"earlier: {_some(summary.late)}."
            )
        if summary.substituted:
            found.append(
                f"{len(summary.substituted):,} series could not be forecast by the chosen model, "
                f"and get the next best, as the column `model` says: {_some(summary.substituted)}."
            )
        if summary.negative:
            found.append(
                f"{len(summary.negative):,} series that were never negative get a negative "
                f"forecast: {_some(summary.negative)}."
            )
        if failures := summary.failures:
            lines = [
                f"  {each['unique_id']} ({each['model']}): {each['message'][:300]}"
                for each in failures[:_MOST_NAMED]
            ]
            if len(failures) > _MOST_NAMED:
                lines.append(f"  and {len(failures) - _MOST_NAMED:,} more, which --json lists")
            head = (
                f"{len(failures):,} of {summary.series:,} final fits failed, and give no forecast:"
            )
            found.append("\n".join([head, *lines]))
        return found

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the backtest's report, with the forecasts of the future drawn in it."""
        from tsbench.report.run.document import write_report
        from tsbench.report.run.view import View

        write_report(View(Evaluation(self.backtest), (), self.future, self.cautions()), path)

    def issue(self, out: str | os.PathLike[str]) -> None:
        """Add the forecasts to the record that `track` reads, with what the backtest promises."""
        experiment = self.backtest.manifest.experiment
        url = record_url(out, experiment.name)
        promise = promise_of(self.backtest, self.scheme, self.model)
        about = {"model": self.model, "cumulative": experiment.cumulative, "promise": promise}
        add_issue(url, map(self.steps.keep, self.future.tables()), about)

    def require_any(self) -> None:
        if not self.future.summary.rows:
            raise RunError("no final fit succeeded, so nothing was written")

    def discard_copies(self) -> None:
        """Remove the future's folders, and the backtest's if it only repeats what is stored."""
        counts = dict(self.backtest.manifest.counts)
        is_copy = counts.pop("reused") >= sum(counts.values()) - counts["skipped"]
        for folder in (*self.future.folders, *self.scratch):
            folder.remove()
        if is_copy:
            self.backtest.remove()


def _some(ids: list[str]) -> str:
    return and_more(ids[:_MOST_NAMED], len(ids))


def make_forecast(
    experiment: Experiment,
    request: ForecastRequest,
    cluster: ClusterOptions,
    out: str | os.PathLike[str],
    *,
    fresh: bool,
    progress: bool,
) -> ForecastResult:
    """Backtest, choose and refit, all on one cluster. None of it joins the experiment's history."""
    request.check_names(experiment)
    plan = None if request.future is None else Plan.read(request.future, experiment.data)
    steps = WantedSteps.checked(request.steps, experiment.data.static)
    with executor_for(experiment, cluster, progress) as executor:
        run = functools.partial(
            execute, where=cluster, out=out, progress=progress, on=executor, state="forecast"
        )
        backtest = run(experiment, fresh=fresh)
        steps = steps.of_series(backtest)
        evaluation = Evaluation(steps.tested_in(backtest, experiment.metrics))
        recommended = evaluation.recommendation(request.scheme)
        scheme, model = recommended.scheme, request.model or recommended.model
        if model is None:
            option = request.named("model")
            raise RunError(f"no model can be named best in {scheme}; choose one with {option}")
        winners, trial = None, None
        if request.per_series:
            winners, trial = choose_per_series(evaluation, scheme, model)
        folds = Future(
            tested=experiment.schemes[scheme],
            horizon=steps.horizon(request.horizon, _steps_tested(backtest, scheme)),
            include_ended=request.include_ended,
            default=model,
            models=winners or {},
            is_hierarchy=experiment.hierarchy is not None,
        )
        doubts = [*_warnings_about_choice(evaluation, scheme, folds.tested), *steps.doubts()]
        if plan is not None:
            doubts += plan.doubts(experiment.data.open(executor), folds.span)
            experiment = changed(experiment, data=plan.applied_to(experiment.data, folds.span))
        futures = Futures(functools.partial(run, fresh=fresh), experiment, folds)
        future = futures.forecast(() if request.model else recommended.order)
        if read := futures.regressors_read(future):
            doubts += unseen_labels(experiment.data.open(executor), folds.span, read)
        if plan is not None and (unread := sorted(plan.table.records.known.keys() - set(read))):
            doubts.append(
                f"The plan's {listed(unread)} changes nothing, since the chosen model does not "
                f"read it; name one that does with {request.named('model')}."
            )
        if request.explain and future.summary.rows:
            future = futures.explained(future)
        paths = futures.paths(future, request.paths) if request.paths else None
    is_only_preferred = not (request.model or request.per_series) and model != recommended.first
    return ForecastResult(
        backtest,
        scheme,
        model,
        winners,
        trial,
        future,
        is_only_preferred,
        doubts,
        steps,
        paths,
        futures.scratch,
    )


def _steps_tested(backtest: RunFolder, scheme: str) -> int:
    most = 0
    for fits in backtest.stream("fits", ["scheme", "gap", "horizon"]):
        reaches = fits["gap"].to_numpy() + fits["horizon"].to_numpy()
        most = int(np.max(reaches, where=fits["scheme"].to_numpy() == scheme, initial=most))
    return most


def _warnings_about_choice(evaluation: Evaluation, name: str, scheme: Scheme) -> Iterator[str]:
    """Yield the ways in which the backtest may mislead about these forecasts."""
    if size := getattr(scheme, "size", None):
        yield (
            f"The backtest trained on windows of {size:,} points, and these forecasts come from "
            "the whole history; cut the data if its older part no longer applies."
        )
    metric = evaluation.experiment.metric
    if metric != "rmse" and any(each.scheme == name for each in rewards_zero(evaluation)):
        yield (
            f"{label(metric)} rewards forecasting zero on this data, so the forecasts may add up "
            'to far too little. To forecast the mean demand, give metric="rmse" (--metric rmse).'
        )
