"""`tsbench.score`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tsbench.evaluation.losses.user_losses import as_losses
from tsbench.evaluation.submissions.entering import Rules, enter_submissions, read_entrants
from tsbench.results import Run, folder_of, losses_of


def score(
    run: Run | str | os.PathLike[str],
    submissions: Mapping[str, Any] | Sequence[str | os.PathLike[str]],
    *,
    scheme: str | None = None,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    missing: str = "refuse",
) -> Run:
    """Rank outside forecasts beside the models of a `run`, which stays as it is.

    `run` is a `Run` or a folder. `submissions` maps names to frames or paths, or lists paths. Each
    has the columns `unique_id`, `cutoff`, `ds` and `yhat`, or is the output of statsforecast's
    `cross_validation`, or has M4's row per series, or is a forecast hub's file or folder. One that
    holds several models keeps their names.
    `scheme` says whose folds they forecast, by default all that they cover. A folder holds no code,
    so to score a loaded run by its experiment's own losses, give them again as `metrics`.

    `missing` says what to do if an entrant lacks some rows: "refuse" it, score only the rows that
    all have in "common", or compare each pair on its own overlap, "pairwise", and rank by
    `relative_skill`. The column `submitted` is each entrant's share of the rows.

    The result reads like any run: it has `leaderboard()`, `significance()` and `report(path)`.

    >>> import tsbench
    >>> from tsbench.models import Naive
    >>> experiment = tsbench.Experiment(tsbench.datasets.airline(), {"naive": Naive()})
    >>> run = tsbench.run(experiment, workers=0)
    >>> mine = run.forecasts[["unique_id", "cutoff", "ds"]].assign(yhat=440.0)
    >>> score(run, {"mine": mine}).leaderboard()["model"].tolist()
    ['mine', 'naive']
    """
    scored, notes = score_with_notes(run, submissions, Rules(missing, scheme), metrics)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return scored


def score_with_notes(
    run: Run | str | os.PathLike[str],
    submissions: Any,
    rules: Rules,
    metrics: Mapping[str, Callable[..., float]] | None,
) -> tuple[Run, list[str]]:
    """Do the same, and return what a user should be told instead of warning of it."""
    losses = losses_of(run) | as_losses({} if metrics is None else metrics)
    folder = folder_of(run)
    models = [entry.name for entry in folder.manifest.experiment.models]
    entrants = read_entrants(submissions, folder.manifest.data, models)
    scored, notes = enter_submissions(folder, entrants, rules, losses)
    return Run(scored, losses), notes
