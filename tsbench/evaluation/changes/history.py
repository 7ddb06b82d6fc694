"""history.json: what a run knows of those before it, so that its report needs none of them."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import islice

from tsbench.errors import InputError
from tsbench.evaluation.changes.records import Changes
from tsbench.evaluation.source import RunSource
from tsbench.store.catalog import subfolders
from tsbench.store.folder import RunFolder
from tsbench.store.manifest import Manifest

_FILE = "history.json"
_MOST_RUNS = 36
_MOST_TRIED = 3


@dataclass(frozen=True)
class PastRun:
    run_id: str
    started: str
    errors: dict[str, dict[str, float | None]]  # by scheme and model


@dataclass(frozen=True)
class History:
    changes: Changes
    runs: list[PastRun]  # oldest first, up to the run itself, in the metric of `changes`


def read_history(folder: RunSource) -> History | None:
    """Return None for a first run, and for a file that cannot be understood."""
    if not isinstance(folder, RunFolder):  # the stored history does not describe submissions
        return None
    if folder.manifest.state == "forecast":
        return _history_of_backtest(folder)
    try:
        raw = json.loads(folder.read_bytes(_FILE))
        return History(Changes.from_dict(raw["changes"]), [PastRun(**it) for it in raw["runs"]])
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _history_of_backtest(folder: RunFolder) -> History | None:
    """`forecast`'s backtest stores no history. If it repeats the latest run, it has that run's."""
    latest = next(complete_runs_before(folder), None)
    if latest is None:
        return None
    own, other = folder.manifest, latest.manifest
    if (own.experiment, own.data.fingerprint) == (other.experiment, other.data.fingerprint):
        return read_history(latest)
    try:
        return _history(latest, folder)
    except InputError:  # a damaged earlier run must not cost this report
        return None


def record_history(folder: RunFolder, manifest: Manifest) -> None:
    """Compare a run, whose last manifest is yet to be written, with the latest sound one."""
    finished = folder.with_manifest(manifest)
    for earlier in islice(complete_runs_before(folder), _MOST_TRIED):
        try:
            history = _history(earlier, finished)
        except Exception:  # whatever became of an earlier run, it must not cost this one
            continue
        folder.write_bytes(_FILE, json.dumps(asdict(history), allow_nan=False).encode())
        return


def complete_runs_before(folder: RunSource) -> Iterator[RunFolder]:
    """Yield the same experiment's earlier complete runs, newest first."""
    for url in reversed(subfolders(folder.url.rpartition("/")[0])):
        earlier, state = RunFolder(url), None
        with contextlib.suppress(InputError, OSError):
            state = earlier.manifest.state if url < folder.url else None
        if state == "complete":
            yield earlier


def _history(earlier: RunFolder, later: RunFolder) -> History:
    # A first run need not load pandas for this.
    from tsbench.evaluation.changes.between_runs import find_changes

    changes, known = find_changes(earlier, later), read_history(earlier)
    previous, latest = (
        PastRun(
            getattr(changes.runs, side),
            getattr(changes.started, side),
            {
                name: {model: getattr(it.overall, side) for model, it in scheme.models.items()}
                for name, scheme in changes.errors.items()
            },
        )
        for side in ("before", "after")
    )
    older = known.runs[:-1] if known and known.changes.metric == changes.metric else []
    return History(changes, [*older, previous, latest][-_MOST_RUNS:])
