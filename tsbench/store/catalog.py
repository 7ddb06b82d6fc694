"""Making and finding runs under an output folder."""

from __future__ import annotations

import os
import re
import secrets
from datetime import UTC, datetime

from tsbench.errors import InputError
from tsbench.store.folder import RunFolder
from tsbench.store.locations import absolute, list_names, open_location

_NAME_BYTES = 240  # of the 255 that file systems allow
# Windows reads these as devices, whatever follows a dot.
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|(?:com|lpt)[0-9¹²³])(?= *(?:\.|$))", re.IGNORECASE)


def file_name(experiment: str) -> str:
    """Return an experiment's name as one component of a path, harmless on any system."""
    name = re.sub(r"[^\w.\- ]", "_", experiment).strip(". ").lstrip("-")[:80]
    name = name.encode()[:_NAME_BYTES].decode(errors="ignore").rstrip(". ")
    return _WINDOWS_DEVICE.sub(r"\1_", name) or "experiment"


def experiment_url(out: str | os.PathLike[str], experiment: str) -> str:
    return f"{absolute(out)}/{file_name(experiment)}"


def new_run_id() -> str:
    """Ids sort by time, and two runs started at once still differ."""
    now = datetime.now(UTC)
    return f"{now:%Y%m%d-%H%M%S}-{now.microsecond // 1000:03d}{secrets.token_hex(3)}"


def subfolders(location: str | os.PathLike[str]) -> list[str]:
    url = absolute(location)
    return [f"{url}/{name}" for name in list_names(*open_location(url))]


def runs_of(experiment_folder: str | os.PathLike[str]) -> list[RunFolder]:
    """Every run that this version can open, finished or not, oldest first."""
    return [run for run in map(RunFolder, subfolders(experiment_folder)) if _opens(run)]


def _opens(run: RunFolder) -> bool:
    try:
        return run.exists() and run.manifest is not None
    except (InputError, FileNotFoundError):
        return False


def open_run(location: str | os.PathLike[str]) -> RunFolder:
    """A complete run's folder, or the latest complete run in an experiment's folder."""
    run = RunFolder(location)
    if run.exists():
        candidates = [run]
    else:
        candidates = [run for run in map(RunFolder, subfolders(location)) if run.exists()]
    if not candidates:
        raise InputError(
            f"{os.fspath(location)} holds no run; give a run's folder, or an experiment's, such "
            "as results/airline (`tsbench runs` lists them)"
        )
    for run in reversed(candidates):
        if run.manifest.state == "complete":
            return run
    raise InputError(
        f"{candidates[-1].url} is not complete (its state is {candidates[-1].manifest.state!r}); "
        "run the experiment again, which reuses what is stored"
    )
