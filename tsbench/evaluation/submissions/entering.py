"""Entering submissions in a run: their names, the schemes that they fill, and what is left out."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from tsbench.checks import require_choice
from tsbench.errors import InputError
from tsbench.evaluation.derived import DerivedRun
from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.ranking.pairs import require_ratios
from tsbench.evaluation.selection.overlap import rows_of_all, rows_of_any
from tsbench.evaluation.source import RunSource
from tsbench.evaluation.submissions.matching import (
    Match,
    Matcher,
    last_actuals,
    needed_columns,
    wanted_rows,
)
from tsbench.evaluation.submissions.reading import Submission, read_submissions
from tsbench.evaluation.submissions.scored_run import ScoredRun, SubmittedModel
from tsbench.protocol.intervals import level_of
from tsbench.store.manifest import DataRecord, Entry, Manifest
from tsbench.wording import formats

MISSING = ("refuse", "common", "pairwise")
Matches = dict[str, dict[str, Match]]  # by scheme, then by submission


@dataclass(frozen=True)
class Rules:
    """How submissions are entered. With `is_tracked`, a row counts only if some entrant has it."""

    missing: str = "refuse"
    scheme: str | None = None
    baseline: str | None = None
    is_tracked: bool = False

    def __post_init__(self) -> None:
        require_choice("missing", self.missing, MISSING)

    @property
    def allows_partial(self) -> bool:
        """Whether a submission may lack some of the run's rows."""
        return self.missing != "refuse" or self.is_tracked


def read_entrants(given: Any, data: DataRecord, models: Sequence[str]) -> dict[str, Submission]:
    """Read and name the submissions that are to stand beside these `models`."""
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
    submissions = []
    for name, source in pairs:
        if name in models:
            raise InputError(
                f"the run has a model {name!r} already; give the submission another name"
            )
        submissions += read_submissions(source, data, name)
    return _named(_with_rounds_joined(submissions), models)


def _with_rounds_joined(submissions: list[Submission]) -> list[Submission]:
    """Join the files of a hub's model, which has one for each round."""
    joined: dict[Any, Submission] = {}
    for place, each in enumerate(submissions):
        key = each.name if each.is_of_a_hub else place
        if first := joined.get(key):
            left_out = Counter(first.left_out) + Counter(each.left_out)
            each = replace(first, rows=pd.concat([first.rows, each.rows]), left_out=left_out)
        joined[key] = each
    return list(joined.values())


def _named(submissions: list[Submission], models: Sequence[str]) -> dict[str, Submission]:
    """Name the submissions. A name that is taken gains its file's."""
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


def enter_submissions(
    run: RunSource, submissions: Mapping[str, Submission], rules: Rules, losses: Mapping[str, Loss]
) -> tuple[DerivedRun, list[str]]:
    """Return the run with the submissions beside its models, and notes for the user."""
    manifest, schemes = run.manifest, [entry.name for entry in run.manifest.experiment.schemes]
    if rules.scheme is not None and rules.scheme not in schemes:
        raise InputError(f"--scheme must be one of {schemes}, not {rules.scheme!r}")
    losses, notes = _usable_losses(manifest, rules, losses)
    wanted = {it: rows for it, rows in wanted_rows(run).items() if rules.scheme in (None, it)}
    if not any(map(len, wanted.values())):
        raise InputError(f"no series is long enough for a fold of {', '.join(wanted)}")
    submissions, target_notes = _of_one_target(submissions, pd.concat(wanted.values()))
    ends = last_actuals(run)
    matchers = [
        Matcher(manifest, *it, ends, rules.allows_partial) for it in wanted.items() if len(it[1])
    ]
    matches, unmatched = _matches(submissions, matchers, rules)
    submissions = {name: it for name, it in submissions.items() if name not in unmatched}
    if rules.scheme is None and (left_out := [name for name in schemes if name not in matches]):
        notes.append(f"Left out, since the submissions do not cover it: {', '.join(left_out)}.")
    notes += _notes(submissions, matches, manifest)

    shares = _shares(matches, wanted, rules)
    models = [
        SubmittedModel(
            Entry(
                name,
                "Submission",
                f"submitted in {PurePath(it.source).name}",
                submitted=shares[name],
            ),
            {scheme: wanted[scheme].assign(**own[name].columns) for scheme, own in matches.items()},
        )
        for name, it in submissions.items()
    ]
    scored = _on_chosen_rows(run, models, rules, losses)
    remarks = [*target_notes, *_rows_left_out(submissions, matches), *_partial(shares, rules)]
    if unmatched:
        remarks.append(f"Left out, with no forecast to score: {formats.listing(unmatched)}.")
    scored.remarks = [*scored.remarks, *(("left_out", text) for text in remarks)]
    return scored, [*notes, *remarks]


def _usable_losses(
    run: Manifest, rules: Rules, losses: Mapping[str, Loss]
) -> tuple[Mapping[str, Loss], list[str]]:
    experiment = run.experiment
    if rules.missing == "pairwise":
        require_ratios(experiment)
        why = "it is of whole folds, and entrants may have parts of them"
        return {}, [f"The loss {name!r} is left out: {why}." for name in experiment.losses]
    lacking = [name for name in experiment.losses if name not in losses]
    cure = "give it in metrics={...}, or name the experiment's file with --experiment"
    if experiment.metric in lacking:
        raise InputError(
            f"the run ranks by its own loss {experiment.metric!r}, which it cannot store; {cure}"
        )
    return losses, [f"The loss {name!r} is left out; to score it, {cure}." for name in lacking]


def _of_one_target(
    submissions: Mapping[str, Submission], wanted: pd.DataFrame
) -> tuple[Mapping[str, Submission], list[str]]:
    """Keep, of a hub's several targets, the one whose forecasts are nearest to the actuals."""
    tables = [each.rows for each in submissions.values() if "target" in each.rows]
    if not tables or (rows := pd.concat(tables))["target"].nunique() == 1:
        return submissions, []
    keys = [name for name in ("unique_id", "cutoff", "ds", "step") if name in rows]
    both = rows.merge(wanted, on=keys).dropna(subset=["y", "yhat"])
    if not len(both):
        return submissions, []
    target = (both["yhat"] - both["y"]).abs().groupby(both["target"]).median().idxmin()
    kept = dict(submissions)
    for name, each in submissions.items():
        if "target" in each.rows:
            is_ours = each.rows["target"] == target
            left_out = {**each.left_out, "of other targets": int((~is_ours).sum())}
            kept[name] = replace(each, rows=each.rows[is_ours], left_out=left_out)
    return kept, [f"Of the hub's targets, {target!r} is scored, as the nearest to the data."]


def _matches(
    submissions: Mapping[str, Submission], matchers: Sequence[Matcher], rules: Rules
) -> tuple[Matches, list[str]]:
    """Keep the schemes that every submission is in. Return also those that have no row in any."""
    matches: Matches = {each.scheme: {} for each in matchers}
    unmatched = {}
    for name, submission in submissions.items():
        tried = {it.scheme: it.match(submission) for it in matchers if it.scheme in matches}
        kept = _sound_schemes(submission, tried, matchers[0].run, rules)
        if rules.allows_partial:
            wanted = {it.scheme: it.wanted for it in matchers}
            kept = [it for it in kept if _is_given(tried[it], wanted[it]).any()]
        if kept:
            matches = {it: matches[it] | {name: tried[it]} for it in kept}
        else:
            unmatched[name] = Counter(submission.left_out) + Counter(tried.popitem()[1].left_out)
    if len(unmatched) == len(submissions):
        name, counts = unmatched.popitem()
        reasons = _counted(counts) or "no forecast of a value that the data has"
        raise InputError(f"no forecast can be scored: {name!r} has {reasons}")
    return matches, list(unmatched)


def _sound_schemes(
    submission: Submission, tried: Mapping[str, Match], run: Manifest, rules: Rules
) -> list[str]:
    """Return the schemes in which a submission has no fault. Refuse it if it must be in another."""
    known = [entry.name for entry in run.experiment.schemes]
    claimed = list(submission.rows["scheme"].unique()) if "scheme" in submission.rows else []
    if unknown := [scheme for scheme in claimed if scheme not in known]:
        raise InputError(
            f"{submission.source}: the run has the schemes {known}, not {unknown[0]!r}"
        )
    faulty = [scheme for scheme, found in tried.items() if found.faults]
    blamed = [scheme for scheme in faulty if scheme in claimed]
    if rules.allows_partial:
        blamed += [scheme for scheme in faulty if tried[scheme].columns]
    if not blamed and len(faulty) == len(tried):
        blamed = faulty
    if not blamed:
        return [scheme for scheme in tried if scheme not in faulty]
    closest = min(blamed, key=lambda scheme: tried[scheme].distance)
    faults = tried[closest].faults
    if rules.allows_partial:
        raise InputError(f"{submission.source}: {submission.name!r} has\n  " + "\n  ".join(faults))
    cure = '\nTo score a part, give missing="common" or "pairwise" (--missing).'
    raise InputError(
        f"{submission.source}: {submission.name!r} must forecast each step of the scheme "
        f"{closest!r} once, as in the run's forecasts table, but has\n  "
        + "\n  ".join(faults)
        + (cure if any(" missing: " in fault for fault in faults) else "")
    )


def _is_given(found: Match, wanted: pd.DataFrame) -> np.ndarray:
    """Return which of the wanted rows have both a forecast and an actual."""
    return np.asarray(~np.isnan(found.columns["yhat"]) & wanted["y"].notna().to_numpy())


def _shares(
    matches: Matches, wanted: Mapping[str, pd.DataFrame], rules: Rules
) -> dict[str, dict[str, float]]:
    """Return each entrant's share of the rows that count, by scheme. Refuse too little overlap."""
    shares: dict[str, dict[str, float]] = {}
    for scheme, own in matches.items():
        given = np.array([_is_given(found, wanted[scheme]) for found in own.values()])
        n_rows = given.any(axis=0).sum() if rules.is_tracked else wanted[scheme]["y"].count()
        for name, count in zip(own, given.sum(axis=1), strict=True):
            shares.setdefault(name, {})[scheme] = float(count / n_rows) if n_rows else 1.0
        cure = 'give missing="pairwise" (--missing pairwise)'
        if rules.missing == "common" and not given.all(axis=0).any():
            raise InputError(f"no row was forecast by all of {formats.listing(own)}; {cure}")
        if rules.missing == "refuse" and given.sum(axis=1).min() < n_rows:
            raise InputError(f'the entrants forecast different rows; {cure}, or "common"')
    return shares


def _on_chosen_rows(
    run: RunSource, models: Sequence[SubmittedModel], rules: Rules, losses: Mapping[str, Loss]
) -> DerivedRun:
    changes: dict[str, Any] = {"is_pairwise": rules.missing == "pairwise"}
    if rules.baseline is not None:
        names = [
            each.name for each in (*run.manifest.experiment.models, *(it.entry for it in models))
        ]
        require_choice("baseline", rules.baseline, tuple(names))
        changes["baseline"] = rules.baseline
    scored = ScoredRun(run, models, **changes)
    if rules.missing == "pairwise":
        return rows_of_any(scored, [it.entry.name for it in models]) if rules.is_tracked else scored
    if not rules.allows_partial:
        scored.work_out_losses(losses)
        return scored
    common = rows_of_all(scored)
    common.work_out_losses(losses)
    return common


def _notes(submissions: Mapping[str, Submission], matches: Matches, run: Manifest) -> Iterator[str]:
    for name, submission in submissions.items():
        used = {*run.experiment.levels, *map(level_of, run.experiment.quantiles)}
        unused = [f"{it:g}%" for it in submission.levels if it not in used]
        if unused:
            yield f"{name}: the run has no {' or '.join(unused)} interval, so that is not scored."
        if submission.is_interpolated:
            yield f"{name} has no point forecast or median; one is interpolated from its quantiles."
        if needed_columns(run.experiment) and len(submission.distribution) <= 1:
            yield f"{name} has only point forecasts, and so no {label(run.experiment.metric)}."
        count = max(found[name].other_actuals for found in matches.values())
        if count:
            yield f"{name}: y differs from the run's actual in {count:,} rows; the run's is used."


def _rows_left_out(submissions: Mapping[str, Submission], matches: Matches) -> Iterator[str]:
    """Count the entrants' rows that are not scored, in one sentence."""
    counts: Counter[str] = Counter()
    owners = []
    for name, submission in submissions.items():
        fewest = min((Counter(it[name].left_out) for it in matches.values()), key=Counter.total)
        if own := Counter(submission.left_out) + fewest:
            counts += own
            owners.append(name)
    if owners:
        yield f"Not scored, of {formats.listing(owners, 3)}: {_counted(counts)}."


def _counted(counts: Mapping[str, int]) -> str:
    return formats.listing(f"{formats.count(n, 'row')} {why}" for why, n in counts.items() if n)


def _partial(shares: Mapping[str, Mapping[str, float]], rules: Rules) -> Iterator[str]:
    lacking = {name: 1 - min(own.values()) for name, own in shares.items() if min(own.values()) < 1}
    if lacking:
        listed = formats.listing((f"{name} {100 * it:.3g}%" for name, it in lacking.items()), 10)
        how = "Only the rows that all have are scored, for every model."
        if rules.missing == "pairwise":
            how = "Each pair of models is compared on the rows that both have."
        yield f"Some entrants left rows out: {listed}. {how}"
