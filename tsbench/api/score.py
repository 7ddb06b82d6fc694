"""`tsbench.score`."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from tsbench.evaluation.losses.user_losses import as_losses
from tsbench.evaluation.submissions.entering import enter_submissions
from tsbench.results import Run, folder_of, losses_of


def score(
    run: Run | str | os.PathLike[str],
    submissions: Mapping[str, Any] | Sequence[str | os.PathLike[str]],
    *,
    scheme: str | None = None,
    metrics: Mapping[str, Callable[..., float]] | None = None,
) -> Run:
    """Rank outside forecasts beside the models of a `run`, which stays as it is.

    `run` is a `Run` or a folder. `submissions` maps names to frames or paths, or lists paths. Each
    has the columns `unique_id`, `cutoff`, `ds` and `yhat`, or is the output of statsforecast's
    `cross_validation`, or has M4's row per series; one that holds several models keeps their names.
    `scheme` says whose folds they forecast, by default all that they cover. A folder holds no code,
    so to score a loaded run by its experiment's own losses, give them again as `metrics`.

    The result reads like any run: it has `leaderboard()`, `significance()` and `report(path)`.

    >>> import tsbench
    >>> from tsbench.models import Naive
    >>> experiment = tsbench.Experiment(tsbench.datasets.airline(), {"naive": Naive()})
    >>> run = tsbench.run(experiment, workers=0)
    >>> mine = run.forecasts[["unique_id", "cutoff", "ds"]].assign(yhat=440.0)
    >>> score(run, {"mine": mine}).leaderboard()["model"].tolist()
    ['mine', 'naive']
    """
    scored, notes = score_with_notes(run, submissions, scheme, metrics)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return scored


def score_with_notes(
    run: Run | str | os.PathLike[str],
    submissions: Any,
    scheme: str | None,
    metrics: Mapping[str, Callable[..., float]] | None,
) -> tuple[Run, list[str]]:
    """Do the same, and return what a user should be told instead of warning of it."""
    losses = losses_of(run) | as_losses({} if metrics is None else metrics)
    folder, notes = enter_submissions(folder_of(run), submissions, scheme, losses)
    return Run(folder, losses), notes
