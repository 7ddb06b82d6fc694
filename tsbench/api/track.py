"""`tsbench.track`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsbench.checks import require_choice, require_number
from tsbench.data.calendars.calendar import Calendar
from tsbench.errors import InputError
from tsbench.evaluation.derived import DerivedRun
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.metrics import DECILES
from tsbench.evaluation.submissions.entering import Rules, enter_submissions, read_entrants
from tsbench.evaluation.submissions.reading import Submission
from tsbench.evaluation.tracking.alerts import find_alerts
from tsbench.evaluation.tracking.issues import ISSUED, issued_forecasts, promised_sums
from tsbench.evaluation.tracking.record import figures
from tsbench.experiment import Experiment, changed, require_experiment
from tsbench.results import TrackedRun
from tsbench.runner.executors.connection import DEFAULT_WAIT, ClusterOptions
from tsbench.runner.manifest import name_of
from tsbench.runner.run import execute
from tsbench.schemes import Cutoffs
from tsbench.store.issued import read_issues, record_url
from tsbench.store.manifest import DataRecord

SCHEME = "live"


def track(
    experiment: Experiment,
    forecasts: Mapping[str, Any]
    | Sequence[str | os.PathLike[str]]
    | str
    | os.PathLike[str]
    | None = None,
    *,
    baseline: str | None = None,
    missing: str = "common",
    fail_if_worse: float | None = None,
    fail_if_bias: float | None = None,
    client: Any = None,
    workers: int | None = None,
    out: str | os.PathLike[str] = "results",
    fresh: bool = False,
    wait: float = DEFAULT_WAIT,
    progress: bool = False,
) -> TrackedRun:
    """Score forecasts that were really issued, beside the `experiment`'s models at their cutoffs.

    `forecasts` maps names to frames or paths, as in `score`, or is a hub's folder. Each row needs
    its `cutoff` or its `step`. None means all that `forecast` has issued under `out`, as the model
    "issued", and `{"issued": None, ...}` sets that beside others. `baseline` may name an entrant.
    `missing` is as in `score`. An experiment that names no quantiles takes the entrants'.

    The result reads like a run, and has `alerts` about each entrant's newest cutoff with actuals:
    if its scaled error is more than `fail_if_worse` percent above the mean of the earlier cutoffs',
    and above nearly all of them, or if its bias is beyond `fail_if_bias` percent. An alert has a
    `code`, a `model`, a `percent`, the `series` that moved, and a `text`.

    `client`, `workers`, `out`, `fresh`, `wait` and `progress` are as in `run`.

    >>> from tsbench import Experiment, datasets
    >>> from tsbench.models import Naive
    >>> plan = pd.DataFrame({"cutoff": ["1960-10-01"], "ds": ["1960-11-01"], "yhat": [400]})
    >>> experiment = Experiment(datasets.airline(), {"naive": Naive()})
    >>> record = track(experiment, {"plan": plan}, workers=0)
    >>> record.leaderboard()[["model", "mae"]].values.tolist()
    [['plan', 10.0], ['naive', 71.0]]
    """
    require_experiment("track", experiment)
    request = TrackRequest(forecasts, baseline, missing, fail_if_worse, fail_if_bias)
    cluster = ClusterOptions(client=client, workers=workers, wait=wait)
    tracked, notes = track_with_notes(
        experiment, request, cluster, out, fresh=fresh, progress=progress
    )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return tracked


@dataclass(frozen=True)
class TrackRequest:
    """The arguments of `track` that say what to judge, and how."""

    forecasts: Any
    baseline: str | None
    missing: str
    fail_if_worse: float | None
    fail_if_bias: float | None
    adds_issued: bool = False  # beside the `forecasts`
    may_choose_metric: bool = False  # nobody has named one

    def __post_init__(self) -> None:
        for name in ("fail_if_worse", "fail_if_bias"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), 0, 1e6)


def track_with_notes(
    experiment: Experiment,
    request: TrackRequest,
    cluster: ClusterOptions,
    out: str | os.PathLike[str],
    *,
    fresh: bool,
    progress: bool,
) -> tuple[TrackedRun, list[str]]:
    """Track the forecasts, and return the result with the notes that a user should be told."""
    rules = Rules(request.missing, baseline=request.baseline, is_tracked=True)
    sample = experiment.data.sample()
    calendar = sample.calendar
    data = DataRecord(
        n_series=len(sample),
        dated=calendar.dated,
        timezone=calendar.timezone,
        id_names=list(experiment.data.id_names),
    )
    entrants, promises = _entrants(request, experiment, data, out)
    if request.baseline is not None:
        require_choice("baseline", request.baseline, (*experiment.models, *entrants))
    entrants = {name: _with_cutoffs(each, calendar) for name, each in entrants.items()}
    experiment = _for_entrants(experiment, list(entrants.values()), request.may_choose_metric)
    last_time = sample.first_and_last()[1] if experiment.data.in_memory else None
    scheme = _scheme_of(list(entrants.values()), calendar, data, last_time)
    experiment = changed(experiment, schemes={SCHEME: scheme}, diagnostics=False)
    run = execute(experiment, cluster, out, fresh=fresh, progress=progress, state="track")
    scored, notes = enter_submissions(run, entrants, rules, experiment.metrics)
    _note_promises(scored, promises)
    alerts, alert_notes = find_alerts(
        scored, SCHEME, request.fail_if_worse, request.fail_if_bias, promises
    )
    scored.remarks = [*((each.code, each.text) for each in alerts), *scored.remarks]
    return TrackedRun(scored, experiment.metrics, alerts), [*notes, *alert_notes]


def _entrants(
    request: TrackRequest, experiment: Experiment, data: DataRecord, out: str | os.PathLike[str]
) -> tuple[dict[str, Submission], dict[str, pd.DataFrame]]:
    """Read the forecasts to track. Return also what the backtest of the issued ones promised."""
    given, models = request.forecasts, list(experiment.models)
    wants_record = given is None or request.adds_issued
    if isinstance(given, Mapping) and given.get(ISSUED, ()) is None:
        wants_record = True
        given = {name: source for name, source in given.items() if name != ISSUED} or None
    entrants = {} if given is None else read_entrants(given, data, models)
    if not wants_record and (request.baseline != ISSUED or ISSUED in entrants):
        return entrants, {}
    url = record_url(out, name_of(experiment))
    issues = [it for it in read_issues(url) if it.about["cumulative"] == experiment.cumulative]
    if not issues:
        raise InputError(
            f"nothing has been issued in {url}; run `tsbench forecast` first, or name the "
            "forecasts to track"
        )
    record = read_entrants({ISSUED: issued_forecasts(issues)}, data, [*models, *entrants])
    record = {ISSUED: replace(record[ISSUED], source=url)}
    return record | entrants, {ISSUED: promised_sums(issues)}


def _with_cutoffs(entrant: Submission, calendar: Calendar) -> Submission:
    """Give each row both its cutoff and its time, from whichever two of those and `step` it has."""
    rows = entrant.rows.drop(columns="scheme", errors="ignore")
    absent = [name for name in ("cutoff", "ds") if name not in rows]
    if absent and len(rows):
        if len(absent) == 2 or "step" not in rows or not (rows["step"] % 1 == 0).all():
            raise InputError(
                f"{entrant.source}: to track forecasts, each row needs its time ds, and a cutoff, "
                "which is the last time with data when it was made; or a step, counted from 1"
            )
        steps = rows["step"].to_numpy(np.int64)
        if "ds" in rows:
            rows["cutoff"] = calendar.advance(rows["ds"].to_numpy(), -steps)
        else:
            rows["ds"] = calendar.advance(rows["cutoff"].to_numpy(), steps)
    return replace(entrant, rows=rows.drop(columns="step", errors="ignore") if len(rows) else rows)


def _for_entrants(
    experiment: Experiment, entrants: Sequence[Submission], may_choose_metric: bool
) -> Experiment:
    """Take the quantiles that the entrants share, and a hub's metric, unless others are set."""
    offered = [{it.probability for it in each.distribution if it.kind == "q"} for each in entrants]
    shared = tuple(sorted(set.intersection(*filter(None, offered)))) if any(offered) else ()
    if shared and (not experiment.quantiles or experiment.quantiles is DECILES):
        experiment = changed(experiment, quantiles=shared)
    if may_choose_metric and shared and all(each.is_of_a_hub for each in entrants):
        experiment = changed(experiment, metric="wql")
    return experiment


def _scheme_of(
    entrants: Sequence[Submission], calendar: Calendar, data: DataRecord, last_time: int | None
) -> Cutoffs:
    """Return the entrants' own cutoffs, with their longest horizon."""
    pairs = [each.rows[["cutoff", "ds"]].drop_duplicates() for each in entrants if len(each.rows)]
    cutoffs, times = pd.concat(pairs).to_numpy().T if pairs else np.empty((2, 0), np.int64)
    is_ahead = times > cutoffs
    if not is_ahead.any():
        raise InputError("no forecast is of a time after its cutoff")
    cutoffs, times = cutoffs[is_ahead], times[is_ahead]
    if last_time is not None and cutoffs.min() >= last_time:
        raise InputError(
            f"no forecast has an actual yet: the data ends at {time_text(last_time, data)}; track "
            "again when there is more"
        )
    horizon = int(calendar.steps_between(cutoffs, times).max())
    listed = np.unique(cutoffs).tolist()
    return Cutoffs([time_text(it, data) if data.dated else it for it in listed], max(horizon, 1))


def _note_promises(scored: DerivedRun, promises: Mapping[str, pd.DataFrame]) -> None:
    """Put each entrant's promised WAPE by step in the manifest, for the report."""
    experiment, models = scored.manifest.experiment, []
    for entry in experiment.models:
        if entry.name in promises:
            wape = figures(promises[entry.name].groupby(level="step").sum())["wape"].dropna()
            entry = replace(entry, promised={str(step): value for step, value in wape.items()})
        models.append(entry)
    scored.manifest = replace(scored.manifest, experiment=replace(experiment, models=models))
