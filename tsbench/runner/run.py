"""A run from start to finish: its folder, its cluster and its manifest."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Iterator
from dataclasses import replace

from tsbench.data.panel import Panel
from tsbench.errors import InputError, RunError
from tsbench.experiment import Experiment
from tsbench.kernels.compiler import compile_kernels
from tsbench.runner.dispatch import Dispatcher, RunCounts
from tsbench.runner.executors.connection import ClusterOptions, open_executor
from tsbench.runner.executors.inline import Executor
from tsbench.runner.isolation.guard import retire_guards
from tsbench.runner.manifest import finish_run, first_manifest, name_of
from tsbench.runner.plan.folds import outline
from tsbench.runner.plan.job import Job, make_job
from tsbench.runner.progress import Progress
from tsbench.store.catalog import experiment_url, new_run_id, runs_of
from tsbench.store.folder import RunFolder
from tsbench.store.locations import require_atomic_writes, writing_to
from tsbench.store.reuse import PartFinder, parts_of, write_index
from tsbench.version import fitting_digest

_SMALL_POINTS = 200_000
_SMALL_FITS = 5_000


def execute(
    experiment: Experiment,
    where: ClusterOptions,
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
    with writing_to(home):
        require_atomic_writes(home)
    run_id = new_run_id()
    folder = RunFolder(f"{home}/{run_id}")
    job = _checked_job(experiment, folder, where)
    manifest = first_manifest(experiment, job, run_id)
    with writing_to(home):
        earlier = _earlier_parts(home, fresh)
        folder.write_manifest(manifest)
    try:
        opened = contextlib.nullcontext(on) if on else _executor(where, job, experiment)
        with opened as executor, Progress(progress, executor) as show:
            tally = Dispatcher(experiment, job, executor, earlier, show).run()
            cluster = executor.description
        with writing_to(home):
            write_index(folder, tally.parts)
            folder.remove_drafts()
            seconds = time.perf_counter() - began
            finish_run(folder, experiment, tally, cluster, seconds, state)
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
    experiment: Experiment,
    where: ClusterOptions,
    out: str | os.PathLike[str],
    *,
    fresh: bool = False,
) -> RunCounts:
    """What `execute` would plan, and how much of it is stored. Writes nothing."""
    home = experiment_url(out, name_of(experiment))
    job = _checked_job(experiment, RunFolder(f"{home}/{new_run_id()}"), where)
    # A given cluster is asked, since its libraries' versions are part of each key.
    with open_executor(where if where.is_given else ClusterOptions(workers=0)) as executor:
        return Dispatcher(
            experiment, job, executor, _earlier_parts(home, fresh), lambda _: None, only_count=True
        ).run()


def executor_for(
    experiment: Experiment, where: ClusterOptions
) -> contextlib.AbstractContextManager[Executor]:
    """One cluster for several runs of the experiment's models."""
    return _executor(where, _checked_job(experiment, RunFolder(new_run_id()), where), experiment)


def _checked_job(experiment: Experiment, folder: RunFolder, where: ClusterOptions) -> Job:
    if isinstance(data := experiment.data, Panel):
        planned = outline(experiment.schemes.values(), data)
        if planned is None or not planned.possible_folds.any():
            raise InputError(
                f"no scheme has room for a fold, since the longest series has {data.lengths.max()} "
                "points; use a shorter horizon, test part or window"
            )
    return make_job(experiment, folder.url, guard_external=where.workers != 0)


@contextlib.contextmanager
def _executor(where: ClusterOptions, job: Job, experiment: Experiment) -> Iterator[Executor]:
    if not where.is_given:
        compile_kernels(name for each in job.models for name in each.imports)  # not in each worker
    imports = {
        name for each in job.models if not isinstance(each.model, bytes) for name in each.imports
    }
    with open_executor(where, sorted(imports), may_begin_here=_looks_small(experiment)) as executor:
        yield executor


def _looks_small(experiment: Experiment) -> bool:
    """Whether the run might end before a cluster had started, if its models are quick."""
    if not isinstance(data := experiment.data, Panel) or len(data.y) > _SMALL_POINTS:
        return False
    planned = outline(experiment.schemes.values(), data)
    return planned is None or planned.folds.sum() * len(experiment.models) <= _SMALL_FITS


def _earlier_parts(home: str, fresh: bool) -> PartFinder:
    """Another tsbench's keys never match, so its runs are not even opened."""
    runs = [] if fresh else runs_of(home)
    return PartFinder(
        parts_of(
            run for run in runs if run.manifest.versions.get("tsbench_fitting") == fitting_digest()
        )
    )


def _abandon(folder: RunFolder, state: str) -> bool:
    """Mark the run as unfinished, or remove it if it has stored nothing. Whether it is kept."""
    with contextlib.suppress(Exception):  # the store itself may be what failed
        if not any(parts_of([folder])):
            folder.remove()
            return False
        folder.write_manifest(replace(folder.manifest, state=state))
    return True
