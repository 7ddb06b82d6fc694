"""`tsbench.forecast`."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tsbench.checks import MAX_STEPS, require_choice, require_count
from tsbench.errors import InputError, RunError, and_more
from tsbench.evaluation.cautions.of_the_ranking import rewards_zero
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.per_series import Trial, choose_per_series
from tsbench.evaluation.tracking.issues import promise_of
from tsbench.experiment import Experiment, require_experiment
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

    The forecasts are also kept under `out` for `track`, unless `issue` is False.

    `client`, `workers`, `out`, `fresh`, `wait` and `progress` are as in `run`.

    >>> from tsbench import Experiment, datasets
    >>> from tsbench.models import Naive, SeasonalNaive
    >>> models = {"naive": Naive(), "seasonal": SeasonalNaive()}
    >>> table = forecast(Experiment(datasets.airline(), models), horizon=2, workers=0)
    >>> table["model"][0], table["yhat"].tolist()
    ('seasonal', [417.0, 391.0])
    """
    require_experiment("forecast", experiment)
    request = ForecastRequest(horizon, model, scheme, bool(per_series), bool(include_ended))
    cluster = ClusterOptions(client=client, workers=workers, wait=wait)
    result = make_forecast(experiment, request, cluster, out, fresh=fresh, progress=progress)
    try:
        for caution in result.cautions():
            warnings.warn(caution, stacklevel=2)
        result.require_any()
        frame: pd.DataFrame = pa.concat_tables(result.future.tables()).to_pandas()
        if issue is not False:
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
    is_command: bool = False  # errors then name the flags, and not the arguments

    def __post_init__(self) -> None:
        if self.model is not None and self.per_series:
            both = f"{self.named('model')} and {self.named('per_series')}"
            raise InputError(f"{both} each say which model to use; give only one")
        if self.horizon is not None:
            require_count(self.named("horizon"), self.horizon, 1, MAX_STEPS)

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

    def cautions(self) -> list[str]:
        """Return what a user should know of these forecasts, a paragraph each."""
        summary, found = self.future.summary, list(self.choice_warnings)
        for name, ids in sorted(summary.unplanned.items()):
            found.append(
                f"{len(ids):,} series lack future values of {name!r}, and are forecast without "
                f"them; add rows for all the times ahead, with an empty target: {_some(ids)}."
            )
        if summary.steps > self._steps_tested():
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

    def _steps_tested(self) -> int:
        most = 0
        for fits in self.backtest.stream("fits", ["scheme", "gap", "horizon"]):
            is_ours = fits["scheme"].to_numpy() == self.scheme
            most = int(
                np.max(
                    fits["gap"].to_numpy() + fits["horizon"].to_numpy(), where=is_ours, initial=most
                )
            )
        return most

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the backtest's report, with the forecasts of the future drawn in it."""
        from tsbench.report.run.document import write_report
        from tsbench.report.run.view import View

        write_report(View(Evaluation(self.backtest), (), self.future, self.cautions()), path)

    def issue(self, out: str | os.PathLike[str]) -> None:
        """Add the forecasts to the record that `track` reads, with what the backtest promises."""
        url = record_url(out, self.backtest.manifest.experiment.name)
        promise = promise_of(self.backtest, self.scheme, self.model)
        add_issue(url, self.future.tables(), {"model": self.model, "promise": promise})

    def require_any(self) -> None:
        if not self.future.summary.rows:
            raise RunError("no final fit succeeded, so nothing was written")

    def discard_copies(self) -> None:
        """Remove the future's folders, and the backtest's if it only repeats what is stored."""
        counts = dict(self.backtest.manifest.counts)
        is_copy = counts.pop("reused") >= sum(counts.values()) - counts["skipped"]
        for folder in self.future.folders:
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
    with executor_for(experiment, cluster, progress) as executor:
        run = functools.partial(
            execute, experiment, cluster, out, fresh=fresh, on=executor, state="forecast"
        )

        def run_future(default: str | None, models: dict[str, str]) -> RunFolder:
            plan = Future(
                tested=experiment.schemes[scheme],
                horizon=request.horizon,
                include_ended=request.include_ended,
                default=default,
                models=models,
                is_hierarchy=experiment.hierarchy is not None,
            )
            return run(future=plan, progress=progress)

        backtest = run(progress=progress)
        evaluation = Evaluation(backtest)
        recommended = evaluation.recommendation(request.scheme)
        scheme, model = recommended.scheme, request.model or recommended.model
        if model is None:
            option = request.named("model")
            raise RunError(f"no model can be named best in {scheme}; choose one with {option}")
        winners, trial = None, None
        if request.per_series:
            winners, trial = choose_per_series(evaluation, scheme, model)
        future = FutureForecasts([run_future(model, winners or {})])
        for substitute in () if request.model else recommended.order:
            failed = [
                each
                for each in future.failures()
                if each["model"] != substitute and each["status"] != "skipped"
            ]
            if failed:
                again = run_future(None, {each["unique_id"]: substitute for each in failed})
                future = FutureForecasts([*future.folders, again])
    is_only_preferred = not (request.model or request.per_series) and model != recommended.first
    choice_warnings = list(_warnings_about_choice(evaluation, scheme, experiment.schemes[scheme]))
    return ForecastResult(
        backtest, scheme, model, winners, trial, future, is_only_preferred, choice_warnings
    )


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
