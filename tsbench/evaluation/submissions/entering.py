"""Entering submissions in a run: their names, and the schemes that they fill."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from tsbench.errors import InputError
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.submissions.matching import Match, match, wanted_rows
from tsbench.evaluation.submissions.reading import Submission, read_submissions
from tsbench.evaluation.submissions.scored_run import ScoredRun, SubmittedModel
from tsbench.protocol.intervals import level_of
from tsbench.store.manifest import Entry, Manifest

Matches = dict[str, dict[str, Match]]  # by scheme, then by submission


def enter_submissions(
    run: RunSource, given: Any, scheme: str | None, losses: Mapping[str, Loss]
) -> tuple[ScoredRun, list[str]]:
    """Return the run with the submissions beside its models, and notes for the user."""
    manifest, experiment = run.manifest, run.manifest.experiment
    schemes = [entry.name for entry in experiment.schemes]
    if scheme is not None and scheme not in schemes:
        raise InputError(f"--scheme must be one of {schemes}, not {scheme!r}")
    lacking = [name for name in experiment.losses if name not in losses]
    cure = "give it in metrics={...}, or name the experiment's file with --experiment"
    if experiment.metric in lacking:
        raise InputError(
            f"the run ranks by its own loss {experiment.metric!r}, which it cannot store; {cure}"
        )
    submissions = _named(list(_read(given, manifest)), manifest)
    wanted = wanted_rows(run)
    matches = _matches(submissions, {scheme: wanted[scheme]} if scheme else wanted, manifest)
    notes = [f"The loss {name!r} is left out; to score it, {cure}." for name in lacking]
    left_out = [name for name in schemes if name not in matches]
    if scheme is None and left_out:
        notes.append(f"Left out, since the submissions do not cover it: {', '.join(left_out)}.")
    notes += _notes(submissions, matches, manifest)
    models = [
        SubmittedModel(
            Entry(name, "Submission", f"submitted in {PurePath(submission.source).name}"),
            {it: wanted[it].assign(**found[name].columns) for it, found in matches.items()},
        )
        for name, submission in submissions.items()
    ]
    return ScoredRun(run, models, losses), notes


def _read(given: Any, run: Manifest) -> Iterator[Submission]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, str | os.PathLike):
        pairs = [(None, given)]
    else:
        is_listed = isinstance(given, Iterable) and not hasattr(given, "columns")
        pairs = [(None, each) for each in given] if is_listed else []
    if not pairs or not all(
        (isinstance(name, str) and name.strip())
        or (name is None and isinstance(source, str | os.PathLike))
        for name, source in pairs
    ):
        raise InputError('submissions must map names to frames or paths, as in {"mine": frame}')
    for name, source in pairs:
        if any(entry.name == name for entry in run.experiment.models):
            raise InputError(
                f"the run has a model {name!r} already; give the submission another name"
            )
        yield from read_submissions(source, run, name)


def _named(submissions: list[Submission], run: Manifest) -> dict[str, Submission]:
    """Name the submissions. A name that is taken gains its file's."""
    models = {entry.name for entry in run.experiment.models}
    named: dict[str, Submission] = {}
    for each in submissions:
        names = [
            each.name,
            f"{each.name} ({PurePath(each.source).name})",
            f"{each.name} ({each.source})",
        ]
        name = next((it for it in names if it not in models and it not in named), None)
        if name is None or any(
            it.source == each.source and it.name == each.name for it in named.values()
        ):
            raise InputError(f"{each.source} is given twice; name each submission once")
        named[name] = each
    return named


def _matches(
    submissions: Mapping[str, Submission], wanted: Mapping[str, pd.DataFrame], run: Manifest
) -> Matches:
    """Keep the schemes that every submission fills. Refuse one that fills none."""
    matches: Matches = {scheme: {} for scheme, rows in wanted.items() if len(rows)}
    if not matches:
        raise InputError(f"no series is long enough for a fold of {', '.join(wanted)}")
    known = [entry.name for entry in run.experiment.schemes]
    for name, submission in submissions.items():
        claimed = list(submission.rows["scheme"].unique()) if "scheme" in submission.rows else []
        unknown = [scheme for scheme in claimed if scheme not in known]
        if unknown:
            raise InputError(
                f"{submission.source}: the run has the schemes {known}, not {unknown[0]!r}"
            )
        tried = {scheme: match(submission, scheme, wanted[scheme], run) for scheme in matches}
        faulty = [scheme for scheme, found in tried.items() if found.faults]
        blamed = [scheme for scheme in faulty if scheme in claimed]
        if not blamed and len(faulty) == len(tried):
            blamed = faulty
        if blamed:
            closest = min(blamed, key=lambda scheme: tried[scheme].distance)
            raise InputError(
                f"{submission.source}: {submission.name!r} must forecast each step of the scheme "
                f"{closest!r} once, as in the run's forecasts table, but has\n  "
                + "\n  ".join(tried[closest].faults)
            )
        matches = {it: matches[it] | {name: tried[it]} for it in matches if it not in faulty}
    return matches


def _notes(submissions: Mapping[str, Submission], matches: Matches, run: Manifest) -> Iterator[str]:
    for name, submission in submissions.items():
        used = {*run.experiment.levels, *map(level_of, run.experiment.quantiles)}
        unused = [f"{it:g}%" for it in submission.levels if it not in used]
        if unused:
            yield f"{name}: the run has no {' or '.join(unused)} interval, so that is not scored."
        count = max(found[name].other_actuals for found in matches.values())
        if count:
            yield f"{name}: y differs from the run's actual in {count:,} rows; the run's is used."
