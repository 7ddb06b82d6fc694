"""What a run's manifest says as the run starts, and as it ends."""

from __future__ import annotations

import platform
from dataclasses import replace
from datetime import UTC, datetime
from numbers import Integral
from typing import Any

from tsbench.evaluation.changes.history import record_history
from tsbench.evaluation.losses.user_losses import store_losses
from tsbench.experiment import Experiment
from tsbench.models.base import Model, walk
from tsbench.models.panel_model import PanelModel
from tsbench.protocol.scheme import Scheme
from tsbench.runner.identity.libraries import library_version
from tsbench.runner.plan.job import Job, ModelJob
from tsbench.runner.scheduler.context import RunContext, RunCounts
from tsbench.store.manifest import DataRecord, Entry, ExperimentRecord, Manifest
from tsbench.store.schemas import STATUSES
from tsbench.version import __version__, fitting_digest, source_digest

_RECORDED = ("numpy", "scipy", "numba", "pandas", "pyarrow", "distributed", "statsmodels", "arch")


def name_of(experiment: Experiment) -> str:
    return experiment.name or experiment.data.name


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _entry(name: str, value: Any) -> Entry:
    return Entry(name, type(value).__name__, repr(value))


def _scheme_entry(name: str, scheme: Scheme) -> Entry:
    horizon = getattr(scheme, "horizon", None)
    return replace(
        _entry(name, scheme), horizon=int(horizon) if isinstance(horizon, Integral) else None
    )


def _model_entry(model: ModelJob, declared: Model) -> Entry:
    return replace(
        _entry(model.name, declared),
        is_global=model.panel is not None,
        is_pretrained=any(
            isinstance(it, PanelModel) and it.needs.is_pretrained for it in walk(declared)
        ),
        parts=sorted({type(part).__name__ for part in walk(declared)}),
    )


def first_manifest(experiment: Experiment, job: Job, run_id: str) -> Manifest:
    """Describe a run that is about to start."""
    data = experiment.data
    libraries = sorted(
        {*_RECORDED, *(name for each in job.models for name in each.fingerprint.libraries)}
    )
    versions = {
        "tsbench": __version__,
        "tsbench_source": source_digest(),
        "tsbench_fitting": fitting_digest(),
        "python": platform.python_version(),
    }
    for name in libraries:
        if version := library_version(name, job.folder):
            versions[name] = version
    return Manifest(
        run_id,
        ExperimentRecord(
            name_of(experiment),
            [_model_entry(each, experiment.models[each.name]) for each in job.reported],
            [_scheme_entry(name, scheme) for name, scheme in experiment.schemes.items()],
            experiment.baseline,
            experiment.metric,
            list(experiment.levels),
            job.diagnostics,
            experiment.timeout,
            experiment.seed,
            quantiles=list(experiment.quantiles),
            hierarchy=None if job.hierarchy is None else list(map(list, job.hierarchy)),
            weights=experiment.weights,
            prefer=experiment.prefer,
            losses=list(experiment.metrics),
            actuals=experiment.actuals,
            cumulative=experiment.cumulative,
        ),
        DataRecord(
            data.name,
            data.description,
            known=list(data.known),
            observed=list(data.observed),
            static=list(data.static),
            clock=data.clock,
            is_real_time=data.is_real_time,
            id_names=list(data.id_names),
            warnings=list(data.warnings),
        ),
        versions=versions,
        timings={"started": _now()},
    )


def finish_run(
    context: RunContext, experiment: Experiment, cluster: str, seconds: float, state: str
) -> None:
    """Store what is worked out once all the fits are in, and then the manifest's final `state`."""
    folder, pieces = context.folder, context.pieces
    manifest = _last_manifest(folder.manifest, context.tally, cluster, seconds)
    data = replace(manifest.data, description=pieces.description, warnings=list(pieces.warnings))
    manifest = replace(manifest, data=data)
    if experiment.metrics and context.job.future is None:
        manifest = store_losses(folder, manifest, experiment.metrics)
    manifest = replace(manifest, checksum=folder.seal())
    if state == "complete":
        record_history(folder, manifest)
    folder.write_manifest(replace(manifest, state=state))


def _last_manifest(manifest: Manifest, tally: RunCounts, cluster: str, seconds: float) -> Manifest:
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
