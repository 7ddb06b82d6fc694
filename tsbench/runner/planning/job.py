"""What every task of a run needs to know, in a form that can travel."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from tsbench.errors import InputError
from tsbench.experiment import Experiment
from tsbench.models.adapters.user import UserModel
from tsbench.protocol.intervals import Levels, levels_for
from tsbench.protocol.model import Model, walk
from tsbench.protocol.scheme import Scheme
from tsbench.runner.identity.fingerprint import Fingerprint, fingerprint
from tsbench.runner.identity.libraries import library_versions
from tsbench.runner.identity.local_code import pickle_by_value
from tsbench.runner.isolation.outside_reads import Watch
from tsbench.runner.planning.future import Future
from tsbench.version import source_digest

_BEHIND_EVERY_MODEL = ("numba", "scipy")  # and so NumPy and LLVM, which they require


@dataclass(frozen=True)
class ModelJob:
    name: str
    model: Model | bytes  # pickled if it runs apart; a worker never loads users' code itself
    fingerprint: Fingerprint
    imports: tuple[str, ...]
    columns: tuple[str, ...]
    uses_dates: bool
    is_external: bool  # it holds code that is not tsbench's

    def watch(self) -> Watch | None:
        found = self.fingerprint
        return Watch(found.marks, found.variables, found.digest or "") if self.is_external else None

    def identity(self, job: Job) -> str | None:
        """All but the data that the result depends on, with the libraries of this very process."""
        found = self.fingerprint
        if found.digest is None:
            return None
        libraries = {*_BEHIND_EVERY_MODEL, *self.imports, *found.libraries}
        versions = {pair for name in libraries for pair in library_versions(name, job.folder)}
        variables = [(name, os.environ.get(name)) for name in sorted(found.variables)]
        columns = [(name, name in job.known) for name in self.columns]
        setting = (
            source_digest(),
            sys.version_info[:2],
            job.levels,
            job.quantiles,
            job.seed,
            columns,
            variables,
        )
        return repr((found.digest, setting, sorted(versions)))


@dataclass(frozen=True)
class Job:
    folder: str
    models: tuple[ModelJob, ...]
    schemes: Mapping[str, Scheme]
    known: frozenset[str]
    period: int | None
    levels: Levels
    quantiles: tuple[float, ...]
    diagnostics: bool
    timeout: float | None
    seed: int

    @property
    def future(self) -> Future | None:
        """The job's one scheme, if it forecasts beyond the data."""
        return next((each for each in self.schemes.values() if isinstance(each, Future)), None)

    @property
    def asked_levels(self) -> Levels:
        """The levels that give both the intervals and the quantiles."""
        return levels_for(self.levels, self.quantiles)


def make_job(
    experiment: Experiment, folder: str, *, guard_external: bool, guard_all: bool = False
) -> Job:
    """A guarded model runs in a process of its own, where it can crash, or be stopped, alone."""
    data, jobs = experiment.data, []
    for name, model in experiment.models.items():
        parts = list(walk(model))
        tags = [part.tags for part in parts]
        columns = {column for each in tags for column in each.regressors or ()}
        if any(each.regressors is None for each in tags):
            columns = {*data.known, *data.observed}
        found = fingerprint(model)
        is_external = bool(found.marks) or any(map(_is_external, parts))
        is_guarded = guard_all or experiment.timeout is not None or (guard_external and is_external)
        imports = tuple(sorted({module for each in tags for module in each.libraries}))
        payload = _pickled(name, model) if is_guarded else model
        jobs.append(
            ModelJob(
                name,
                payload,
                found,
                imports,
                tuple(sorted(columns)),
                any(each.uses_dates for each in tags),
                is_external,
            )
        )
    return Job(
        folder,
        tuple(jobs),
        dict(experiment.schemes),
        frozenset(data.known),
        experiment.period,
        experiment.levels,
        experiment.quantiles,
        experiment.diagnostics,
        experiment.timeout,
        experiment.seed,
    )


def _is_external(model: Model) -> bool:
    kinds = [type(each) for each in (model, *getattr(model, "transforms", ()))]
    return isinstance(model, UserModel) or not all(
        kind.__module__.startswith("tsbench.") for kind in kinds
    )


def _pickled(name: str, model: Model) -> bytes:
    try:
        return pickle_by_value(model)
    except Exception as error:
        raise InputError(
            f"the model {name!r} cannot be sent to a worker ({error}); create such objects inside "
            "the function that uses them, or run with workers=0 (--workers 0)"
        ) from error
