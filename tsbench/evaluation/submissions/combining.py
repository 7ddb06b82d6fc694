"""A copy of a run in which submissions stand beside the models."""

from __future__ import annotations

import contextlib
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.errors import InputError
from tsbench.evaluation.scoring import score
from tsbench.evaluation.submissions.matching import Match, folds_of, match, wanted_rows
from tsbench.evaluation.submissions.reading import Submission, read_submissions
from tsbench.store.folder import RunFolder, encode
from tsbench.store.manifest import Entry, Manifest
from tsbench.store.outcomes import ROW_COUNTS, reals
from tsbench.store.schemas import STATUSES

_OF_THE_FOLD = (
    *("scheme", "unique_id", "cutoff", "series_group"),
    *("period", "n_train", "horizon", "scale"),
)
Matches = dict[str, dict[str, Match]]  # by scheme, then by submission


@contextlib.contextmanager
def combined_run(
    run: RunFolder, paths: Sequence[str], scheme: str | None, say: Callable[[str], None]
) -> Iterator[RunFolder]:
    """It lies in a temporary folder, so that nothing takes it for a run of the experiment."""
    manifest = run.manifest
    schemes = [entry.name for entry in manifest.experiment.schemes]
    if scheme is not None and scheme not in schemes:
        raise InputError(f"--scheme must be one of {schemes}, not {scheme!r}")
    submissions = _named(
        [it for path in paths for it in read_submissions(path, manifest)], manifest
    )
    wanted = wanted_rows(run)
    matches = _matches(submissions, {scheme: wanted[scheme]} if scheme else wanted, manifest)
    if scheme is None and (left_out := [name for name in schemes if name not in matches]):
        say(f"Left out, since the submissions do not cover it: {', '.join(left_out)}.")
    for note in _notes(submissions, matches, manifest):
        say(note)
    with tempfile.TemporaryDirectory(prefix="tsbench-") as scratch:
        combined = RunFolder(scratch)
        counts = _copy(run, combined, wanted, matches)
        entries = [
            Entry(name, "Submission", f"submitted in {PurePath(it.source).name}")
            for name, it in submissions.items()
        ]
        experiment = replace(
            manifest.experiment,
            models=[*manifest.experiment.models, *entries],
            schemes=[entry for entry in manifest.experiment.schemes if entry.name in matches],
        )
        by_status = {status: counts[status] for status in STATUSES}
        combined.write_manifest(replace(manifest, experiment=experiment, counts=by_status))
        yield combined


def _named(submissions: list[Submission], run: Manifest) -> dict[str, Submission]:
    """A name that is taken gains its file's."""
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
    """The schemes that every submission fills. One that fills none is refused."""
    matches: Matches = {scheme: {} for scheme, rows in wanted.items() if len(rows)}
    if not matches:
        raise InputError(f"no series is long enough for a fold of {', '.join(wanted)}")
    known = [entry.name for entry in run.experiment.schemes]
    for name, submission in submissions.items():
        claimed = list(submission.rows["scheme"].unique()) if "scheme" in submission.rows else []
        if unknown := [scheme for scheme in claimed if scheme not in known]:
            raise InputError(
                f"{submission.source}: the run has the schemes {known}, not {unknown[0]!r}"
            )
        tried = {scheme: match(submission, scheme, wanted[scheme], run) for scheme in matches}
        faulty = [scheme for scheme, found in tried.items() if found.faults]
        blamed = faulty if len(faulty) == len(tried) else []
        if blamed := [scheme for scheme in faulty if scheme in claimed] or blamed:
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
        if unused := [f"{it:g}%" for it in submission.levels if it not in run.experiment.levels]:
            yield f"{name}: the run has no {' or '.join(unused)} interval, so that is not scored."
        if count := max(found[name].other_actuals for found in matches.values()):
            yield f"{name}: y differs from the run's actual in {count:,} rows; the run's is used."


def _copy(
    run: RunFolder, target: RunFolder, wanted: Mapping[str, pd.DataFrame], matches: Matches
) -> Counter[str]:
    """Returns the fits by status."""
    counts: Counter[str] = Counter()
    reached = dict.fromkeys(matches, 0)
    for parts in run.groups().values():
        for part in parts:
            stored = {name: run.read_part(name, part) for name in ("fits", *ROW_COUNTS)}
            pieces: dict[str, list[pa.Table]] = {name: [] for name in stored}
            for scheme, by_name in matches.items():
                for name, table in stored.items():
                    pieces[name].append(table.filter(pc.field("scheme") == scheme))
                folds = folds_of(stored["fits"], scheme, run.manifest)
                rows = slice(reached[scheme], reached[scheme] + folds["horizon"].to_numpy().sum())
                reached[scheme] = rows.stop
                for name, found in by_name.items():
                    columns = {key: reals(values[rows]) for key, values in found.values.items()}
                    columns |= {key: pa.array(it) for key, it in wanted[scheme][rows].items()}
                    columns |= {"scheme": scheme, "model": name}
                    pieces["forecasts"].append(_like(stored["forecasts"], columns))
                    pieces["fits"].append(_fits(folds, name))
            tables = {name: pa.concat_tables(each) for name, each in pieces.items()}
            counts.update(tables["fits"]["status"].to_pylist())
            target.write_part(part, {name: encode(table) for name, table in tables.items()})
        fits, forecasts = (target.read_group(name, parts) for name in ("fits", "forecasts"))
        scores = encode(score(fits, forecasts, run.manifest.experiment.levels))
        target.write_part(
            parts[0], {"series": run.read_bytes(f"series/{parts[0]}"), "scores": scores}
        )
    return counts


def _fits(folds: pa.Table, name: str) -> pa.Table:
    is_skipped = pc.equal(folds["status"], "skipped")
    own = {
        "model": name,
        "status": pc.if_else(is_skipped, "skipped", "ok"),
        "message": pc.if_else(is_skipped, folds["message"], None),
        "reused": False,
        "n_forecasts": folds["horizon"],
        "n_decisions": 0,
    }
    return _like(folds, {key: folds[key] for key in _OF_THE_FOLD} | own)


def _like(table: pa.Table, columns: Mapping[str, Any]) -> pa.Table:
    """In the table's schema. A single value is repeated, and a column not given is null."""
    size = len(columns["unique_id"])

    def column(item: pa.Field) -> pa.Array:
        values = columns.get(item.name)
        if isinstance(values, pa.Array | pa.ChunkedArray):
            return values.cast(item.type)
        return pa.repeat(pa.scalar(values, item.type), size)

    return pa.table([column(item) for item in table.schema], schema=table.schema)
