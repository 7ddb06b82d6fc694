"""A run from start to finish: its folder, its cluster, its stages and its batches."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from tsbench.data.dataset import Pieces
from tsbench.data.hierarchy.plans import with_plans
from tsbench.errors import RunError
from tsbench.experiment import Experiment
from tsbench.kernels.compiler import compile_kernels
from tsbench.runner.executors.connection import ClusterOptions, open_executor
from tsbench.runner.executors.inline import Executor
from tsbench.runner.executors.partition_cache import PartitionCache
from tsbench.runner.isolation.guard import retire_guards
from tsbench.runner.manifest import finish_run, first_manifest, name_of
from tsbench.runner.plan.batches import outline
from tsbench.runner.plan.digests import PanelPlan
from tsbench.runner.plan.folds import Future, cutoffs_of
from tsbench.runner.plan.job import Job, make_job
from tsbench.runner.progress import Progress
from tsbench.runner.scheduler.batches import Batches, require_room_for_folds
from tsbench.runner.scheduler.context import RunContext, RunCounts
from tsbench.runner.scheduler.pool import TaskPool
from tsbench.runner.scheduler.stages import Stages
from tsbench.runner.steps.batch import StoreBatch
from tsbench.store.catalog import experiment_url, new_run_id, runs_of
from tsbench.store.folder import RunFolder
from tsbench.store.locations import require_atomic_writes, writing_to
from tsbench.store.reuse import PartFinder, Staging, parts_of, write_index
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
    future: Future | None = None,
    state: str = "complete",
) -> RunFolder:
    """Backtest the experiment, or forecast its `future`, into a new folder under `out`.

    Unless `fresh`, it reuses what earlier runs there have stored. `on` is an executor that is open
    already. `state` is written to the final manifest; only a "complete" run counts as the latest.
    """
    began, home = time.perf_counter(), experiment_url(out, name_of(experiment))
    with writing_to(home):
        require_atomic_writes(home)
    run_id = new_run_id()
    folder = RunFolder(f"{home}/{run_id}")
    job = _checked_job(experiment, folder.url, where, future)
    with writing_to(home):
        earlier = _earlier_parts(home, fresh)
        folder.write_manifest(first_manifest(experiment, job, run_id))
    try:
        opened = contextlib.nullcontext(on) if on else _executor(where, job, experiment)
        with Progress(progress, "forecasting" if future else "") as shown, opened as executor:
            show = functools.partial(shown.update, executor)
            show(RunCounts())
            context = _schedule(experiment, job, executor, folder, earlier, show)
            cluster = executor.description
        with writing_to(home):
            context.staging.close()
            write_index(folder, context.tally.parts)
            folder.remove_drafts()
            finish_run(context, experiment, cluster, time.perf_counter() - began, state)
    except BaseException as error:
        is_interrupted = isinstance(error, KeyboardInterrupt)
        is_kept = _abandon(folder, "interrupted" if is_interrupted else "failed")
        if is_kept and isinstance(error, RunError):
            raise RunError(f"{error}. Running again reuses what is already stored.") from error
        raise
    finally:
        retire_guards(folder.url)
    return folder


def dry_run(
    experiment: Experiment,
    where: ClusterOptions,
    out: str | os.PathLike[str],
    *,
    fresh: bool = False,
) -> RunCounts:
    """Count what `execute` would plan, and how much of it is stored. Write nothing."""
    home = experiment_url(out, name_of(experiment))
    folder = RunFolder(f"{home}/{new_run_id()}")
    job, earlier = _checked_job(experiment, folder.url, where), _earlier_parts(home, fresh)
    # A given cluster is asked, since its libraries' versions are part of each key.
    with open_executor(where if where.is_given else ClusterOptions(workers=0)) as executor:
        context = _schedule(experiment, job, executor, folder, earlier, lambda _: None, is_dry=True)
    return context.tally


def _schedule(
    experiment: Experiment,
    job: Job,
    executor: Executor,
    folder: RunFolder,
    earlier: PartFinder,
    on_progress: Callable[[RunCounts], None],
    is_dry: bool = False,
) -> RunContext:
    """Run the job's stages, if it has global or combining models, and then its batches."""
    has_stages = any(each.panel for each in job.reported)
    guarded = functools.partial(
        make_job, experiment, job.folder, guard_external=True, guard_all=True, future=job.future
    )
    pieces, pool = _open_data(experiment, job, executor, has_stages), TaskPool(executor, guarded)
    context = RunContext(job, pieces, pool, folder, Staging(folder), earlier, on_progress, is_dry)
    plan = PanelPlan({}, {})
    if has_stages:
        stages = Stages(context)
        plan = stages.plan()
        if not is_dry:
            stages.fit()
    Batches(context, plan, experiment.weights).run()
    return context


def _open_data(experiment: Experiment, job: Job, executor: Executor, is_reread: bool) -> Pieces:
    pieces = experiment.data.open(PartitionCache(executor), is_reread=is_reread)
    reads_known = any(job.known.intersection(each.columns) for each in job.models)
    if job.hierarchy is not None and reads_known:
        cutoffs = functools.partial(cutoffs_of, list(job.schemes.values()))
        pieces = with_plans(pieces, job.hierarchy, cutoffs, is_future=job.future is not None)
    return pieces


@contextlib.contextmanager
def executor_for(
    experiment: Experiment, where: ClusterOptions, progress: bool = False
) -> Iterator[Executor]:
    """Open one cluster for several runs of the experiment's models."""
    job = _checked_job(experiment, new_run_id(), where)
    with contextlib.ExitStack() as stack:
        with Progress(progress, "starting"):
            executor = stack.enter_context(_executor(where, job, experiment))
        yield executor


def _checked_job(
    experiment: Experiment, folder: str, where: ClusterOptions, future: Future | None = None
) -> Job:
    job = make_job(experiment, folder, guard_external=where.workers != 0, future=future)
    if panel := experiment.data.in_memory:  # a mistake is then named before any cluster starts
        planned = outline(job.schemes.values(), panel)
        require_room_for_folds(int(planned.possible_folds.sum()), int(panel.lengths.max()))
    return job


@contextlib.contextmanager
def _executor(where: ClusterOptions, job: Job, experiment: Experiment) -> Iterator[Executor]:
    if not where.is_given:
        compile_kernels(name for each in job.models for name in each.imports)  # not in each worker
    imports = {name for each in job.models if not each.is_guarded for name in each.imports}
    imports.add(StoreBatch.__module__)
    with open_executor(where, sorted(imports), may_begin_here=_looks_small(experiment)) as executor:
        yield executor


def _looks_small(experiment: Experiment) -> bool:
    """Return whether the run might end before a cluster had started, if its models are quick."""
    panel = experiment.data.in_memory
    if panel is None or len(panel.y) > _SMALL_POINTS:
        return False
    n_folds = int(outline(experiment.schemes.values(), panel).folds.sum())
    return n_folds * len(experiment.models) <= _SMALL_FITS


def _earlier_parts(home: str, fresh: bool) -> PartFinder:
    """Return the parts that earlier runs have stored. Another tsbench's keys would never match."""
    runs = [] if fresh else runs_of(home)
    ours = [run for run in runs if run.manifest.versions.get("tsbench_fitting") == fitting_digest()]
    return PartFinder(parts_of(ours))


def _abandon(folder: RunFolder, state: str) -> bool:
    """Mark the run as unfinished, or remove it if it is empty. Return whether it stays."""
    with contextlib.suppress(Exception):  # the store itself may be what failed
        if not any(parts_of([folder])):
            folder.remove()
            return False
        folder.write_manifest(replace(folder.manifest, state=state))
    return True
