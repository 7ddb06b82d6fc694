"""Entering submissions in a run: their names, the schemes that they fill, and their faults."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tsbench.errors import InputError
from tsbench.evaluation.columns import instants
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.folds import Observations, read_series
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.submissions.reading import TIMES, Submission, read_submissions
from tsbench.evaluation.submissions.scored_run import ScoredRun, SubmittedModel, folds_of
from tsbench.protocol.answers import Answer, Column
from tsbench.protocol.intervals import level_of, quantiles_of
from tsbench.store.manifest import Entry, ExperimentRecord, Manifest
from tsbench.store.schemas import bound_columns, quantile_column

Matches = dict[str, dict[str, "Match"]]  # by scheme, then by submission
_MOST_NAMED = 3  # rows of each kind that a refusal names
_FAULT_WORDS = {
    "missing": "missing",
    "doubled": "doubled",
    "nan": "empty or not finite",
    "infinite": "empty or not finite",
    "crossed": "with a lower bound above the upper",
    "negative_sigma": "with a sigma below zero",
}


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


def wanted_rows(run: RunSource) -> dict[str, pd.DataFrame]:
    """Return every step of every fold by scheme, in the order of the run's parts.

    A fold that all the run's models failed is among them.
    """
    frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
    wanted = ["scheme", "model", "unique_id", "cutoff", "horizon", "gap", "period"]
    for parts in run.groups().values():
        series, fits = read_series(run, parts[0]), run.read_group("fits", parts, wanted)
        for scheme in run.manifest.experiment.schemes:
            folds = folds_of(fits, scheme.name, run.manifest)
            steps = Observations(series, folds, run.step_filter).steps(np.arange(len(folds)))
            columns = {
                "unique_id": folds["unique_id"].take(steps.fit).to_pandas(),
                "cutoff": instants(folds["cutoff"])[steps.fit],
                "ds": steps.ds,
                "step": steps.step,
                "y": steps.y,
            }
            frames[scheme.name].append(pd.DataFrame(columns))
    return {scheme: pd.concat(pieces, ignore_index=True) for scheme, pieces in frames.items()}


@dataclass(frozen=True)
class Match:
    columns: dict[str, np.ndarray]  # of the run's `forecasts`, with a value for each wanted row
    faults: list[str]
    distance: float  # how many rows are missing, extra or doubled
    other_actuals: int = 0  # rows whose own `y` is not the run's


def match(submission: Submission, scheme: str, wanted: pd.DataFrame, run: Manifest) -> Match:
    """Look each of a scheme's `wanted` rows up in a submission, and name the rows at fault."""
    rows = _rows_of_scheme(submission.rows, scheme, wanted)
    keys = [name for name in ("unique_id", "cutoff", "ds", "step") if name in rows]
    asked, given = pd.MultiIndex.from_frame(wanted[keys]), pd.MultiIndex.from_frame(rows[keys])
    if asked.has_duplicates:
        fault = "no column cutoff, which is needed to tell several folds of a series apart"
        return Match({}, [fault], abs(len(wanted) - len(rows)) + 0.5)
    places = asked.get_indexer(given)
    is_asked = places >= 0
    columns = {name: rows[name].to_numpy() for name in rows if _is_scored(name, run.experiment)}
    answer = Answer.of_table(columns, places, len(wanted))

    has_actual = wanted["y"].notna().to_numpy()  # a row without one may be absent, or hold anything
    faulty: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(wanted), bool))
    for found in answer.faults(run.experiment.levels):
        faulty[_FAULT_WORDS[found.kind]] |= found.rows
    wrong = {
        "missing": wanted[faulty["missing"] & has_actual],
        "extra": rows[~is_asked],
        "doubled": rows[is_asked & faulty["doubled"][places] & given.duplicated()],
    }
    distance = sum(map(len, wrong.values()))
    for words, is_faulty in faulty.items():
        wrong.setdefault(words, rows[is_asked & (is_faulty & has_actual)[places]])
    faults = [_describe(words, some, keys, run) for words, some in wrong.items() if len(some)]

    other_actuals = 0
    if "y" in rows:  # with room for values that were kept in single precision
        own, actual = rows["y"].to_numpy()[is_asked], wanted["y"].to_numpy()[places[is_asked]]
        other_actuals = int((np.isfinite(own) & (abs(own - actual) > 1e-5 * abs(actual))).sum())
    return Match(_forecast_columns(answer, run.experiment), faults, distance, other_actuals)


def _rows_of_scheme(rows: pd.DataFrame, scheme: str, wanted: pd.DataFrame) -> pd.DataFrame:
    """Return a submission's rows for one scheme, without the steps of its gap."""
    if "scheme" in rows:
        rows = rows[rows["scheme"] == scheme]
    if "unique_id" in rows:
        rows = rows.assign(unique_id=_unguarded(rows["unique_id"], wanted["unique_id"]))
    if "step" in rows:
        rows = rows[~rows["step"].between(1, wanted["step"].min() - 1)]
    return rows


def _unguarded(ids: pd.Series, known: pd.Series) -> pd.Series:
    """Remove the apostrophe that keeps an id in a CSV file from being a formula."""
    guarded = set(ids[ids.str.startswith("'")])
    return ids.mask(ids.isin(guarded - set(known.unique())), ids.str[1:]) if guarded else ids


def _is_scored(name: str, experiment: ExperimentRecord) -> bool:
    """Return whether the run has a use for a submission's column."""
    column = Column.parse(name)
    if column is None:
        return name in ("yhat", "sigma")
    return column.probability in (*experiment.quantiles, *quantiles_of(tuple(experiment.levels)))


def _forecast_columns(answer: Answer, experiment: ExperimentRecord) -> dict[str, np.ndarray]:
    """Return the columns of `forecasts` that an answer fills. An absent median is `yhat`."""
    columns = {"yhat": answer.yhat, "sigma": answer.sigma}
    lower, upper = answer.intervals(experiment.levels)
    for level in lower:
        columns.update(zip(bound_columns(level), (lower[level], upper[level]), strict=True))
    for probability in experiment.quantiles:
        values = answer.quantile(probability)
        is_absent_median = values is None and probability == 0.5
        columns[quantile_column(probability)] = answer.yhat if is_absent_median else values
    return {
        name: np.where(np.isfinite(values), values, np.nan)
        for name, values in columns.items()
        if values is not None
    }


def _describe(fault: str, rows: pd.DataFrame, keys: list[str], run: Manifest) -> str:
    """Count the rows that have a fault, and name the first few."""

    def key_text(key: str, value: int | str) -> str:
        if key == "unique_id":
            return repr(value)
        return f"{key} {time_text(int(value), run.data) if key in TIMES else value}"

    first, named = rows[:_MOST_NAMED], []
    for number, row in zip(first.index, first[keys].to_dict("records"), strict=True):
        text = ", ".join(key_text(key, row[key]) for key in keys)
        named.append(text if fault == "missing" else f"{text} (row {number})")
    if len(rows) > _MOST_NAMED:
        named.append("...")
    noun = "forecast" if len(rows) == 1 else "forecasts"
    return f"{len(rows):,} {noun} {fault}: {'; '.join(named)}"
