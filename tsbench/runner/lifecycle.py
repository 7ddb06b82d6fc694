"""A run from start to finish: its folder, its cluster and its manifest."""

from __future__ import annotations

import contextlib
import os
import platform
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from tsbench.data.panel import Panel
from tsbench.errors import InputError, RunError
from tsbench.experiment import Experiment
from tsbench.history.record import record_history
from tsbench.kernels.compiler import compile_all
from tsbench.runner.clusters import Where, open_executor
from tsbench.runner.dispatch import Dispatcher, Tally
from tsbench.runner.executors import Executor
from tsbench.runner.guard import retire_guards
from tsbench.runner.job import Job, make_job
from tsbench.runner.libraries import library_version
from tsbench.runner.plan import outline
from tsbench.runner.progress import Progress
from tsbench.store.catalog import experiment_url, new_run_id, runs_of
from tsbench.store.folder import RunFolder, writing_to
from tsbench.store.manifest import DataRecord, Entry, ExperimentRecord, Manifest
from tsbench.store.reuse import PartFinder, write_index
from tsbench.store.schemas import STATUSES
from tsbench.version import __version__, source_digest

_RECORDED = ("numpy", "scipy", "numba", "pandas", "pyarrow", "distributed", "statsmodels", "arch")


def name_of(experiment: Experiment) -> str:
    return experiment.name or experiment.data.name


def execute(
    experiment: Experiment,
    where: Where,
    out: str | os.PathLike[str],
    *,
    fresh: bool = False,
    progress: bool = False,
    on: Executor | None = None,
    state: str = "complete",
) -> RunFolder:
    """Run the experiment into a new folder, reusing what earlier runs under `out` have stored.

    `on` is open already, by `executor_for`. Ending in another `state`, it is nobody's latest run.
    """
    began, home = time.perf_counter(), experiment_url(out, name_of(experiment))
    run_id = new_run_id()
    folder = RunFolder(f"{home}/{run_id}")
    job = _checked_job(experiment, folder, where)
    manifest = _first_manifest(experiment, job, run_id)
    with writing_to(home):
        earlier = _earlier_parts(home, fresh)
        folder.write_manifest(manifest)
    try:
        opened = contextlib.nullcontext(on) if on else _executor(where, job)
        with opened as executor, Progress(progress, executor) as show:
            tally = Dispatcher(experiment, job, executor, earlier, show).run()
            cluster = executor.description
        with writing_to(home):
            write_index(folder, tally.parts)
            folder.remove_drafts()
            manifest = _last_manifest(manifest, tally, cluster, time.perf_counter() - began)
            if state == "complete":
                record_history(folder, manifest)
            folder.write_manifest(replace(manifest, state=state))
    except BaseException as error:
        is_kept = _abandon(
            folder, "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        )
        if is_kept and isinstance(error, RunError):
            raise RunError(f"{error}. Running again reuses what is already stored.") from error
        raise
    finally:
        retire_guards(folder.url)
    return folder


def survey(
    experiment: Experiment, where: Where, out: str | os.PathLike[str], *, fresh: bool = False
) -> Tally:
    """What `execute` would plan, and how much of it is stored. Writes nothing."""
    home = experiment_url(out, name_of(experiment))
    job = _checked_job(experiment, RunFolder(f"{home}/{new_run_id()}"), where)
    # A given cluster is asked, since its libraries' versions are part of each key.
    with open_executor(where if where.is_given else Where(workers=0)) as executor:
        return Dispatcher(
            experiment, job, executor, _earlier_parts(home, fresh), lambda _: None, only_count=True
        ).run()


def executor_for(
    experiment: Experiment, where: Where
) -> contextlib.AbstractContextManager[Executor]:
    """One cluster for several runs of the experiment's models."""
    return _executor(where, _checked_job(experiment, RunFolder(new_run_id()), where))


def _checked_job(experiment: Experiment, folder: RunFolder, where: Where) -> Job:
    if isinstance(data := experiment.data, Panel):
        planned = outline(data, experiment.schemes.values())
        if planned is None or not planned.possible_folds.any():
            raise InputError(
                f"no scheme has room for a fold, since the longest series has {data.lengths.max()} "
                "points; use a shorter horizon, test part or window"
            )
    return make_job(experiment, folder.url, guard_foreign=where.workers != 0)


@contextlib.contextmanager
def _executor(where: Where, job: Job) -> Iterator[Executor]:
    if not where.is_given:
        compile_all()  # here, once, and not in each local worker
    imports = {
        name for each in job.models if not isinstance(each.model, bytes) for name in each.imports
    }
    with open_executor(where, sorted(imports)) as executor:
        yield executor


def _earlier_parts(home: str, fresh: bool) -> PartFinder:
    """Another tsbench's keys never match, so its runs are not even opened."""
    runs = [] if fresh else runs_of(home)
    return PartFinder(
        run for run in runs if run.manifest.versions.get("tsbench_source") == source_digest()
    )


def _abandon(folder: RunFolder, state: str) -> bool:
    """Mark the run as unfinished, or remove it if it has stored nothing. Whether it is kept."""
    with contextlib.suppress(Exception):  # the store itself may be what failed
        if not folder.parts("fits"):
            folder.remove()
            return False
        folder.write_manifest(replace(folder.manifest, state=state))
    return True


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _entries(named: Any) -> list[Entry]:
    return [Entry(name, type(value).__name__, repr(value)) for name, value in named.items()]


def _first_manifest(experiment: Experiment, job: Job, run_id: str) -> Manifest:
    data = experiment.data
    libraries = sorted(
        {*_RECORDED, *(name for each in job.models for name in each.fingerprint.libraries)}
    )
    versions = {
        "tsbench": __version__,
        "tsbench_source": source_digest(),
        "python": platform.python_version(),
    }
    return Manifest(
        run_id,
        ExperimentRecord(
            name_of(experiment),
            _entries(experiment.models),
            _entries(experiment.schemes),
            experiment.baseline,
            experiment.metric,
            list(experiment.levels),
            experiment.diagnostics,
            experiment.timeout,
            experiment.seed,
        ),
        DataRecord(
            data.name, data.description, known=list(data.known), observed=list(data.observed)
        ),
        versions=versions
        | {name: version for name in libraries if (version := library_version(name, job.folder))},
        timings={"started": _now()},
    )


def _last_manifest(manifest: Manifest, tally: Tally, cluster: str, seconds: float) -> Manifest:
    assert tally.calendar is not None
    data = replace(
        manifest.data,
        fingerprint=f"{tally.fingerprint % 2**128:032x}",
        n_series=tally.series,
        n_observations=tally.observations,
        dated=tally.calendar.dated,
        frequency=tally.calendar.frequency,
        timezone=tally.calendar.timezone,
    )
    return replace(
        manifest,
        data=data,
        state="complete",
        cluster=cluster,
        timings=manifest.timings | {"finished": _now(), "seconds": round(seconds, 3)},
        counts={name: tally.counts[name] for name in (*STATUSES, "reused")},
    )
