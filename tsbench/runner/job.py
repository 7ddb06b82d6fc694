"""What every task of a run needs to know, in a form that can travel."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from tsbench.errors import InputError
from tsbench.experiment import Experiment
from tsbench.models import Model
from tsbench.models.intervals import Levels
from tsbench.runner.fingerprint import Fingerprint, fingerprint
from tsbench.runner.libraries import library_versions
from tsbench.runner.local_code import pickle_by_value
from tsbench.runner.outside_reads import Watch
from tsbench.schemes import Scheme
from tsbench.version import source_digest

_BEHIND_EVERY_MODEL = ("numba", "scipy")  # and so NumPy and LLVM, which they require


@dataclass(frozen=True)
class ModelJob:
    name: str
    model: Model | bytes  # pickled if it runs apart; a worker never loads users' code itself
    fingerprint: Fingerprint
    imports: tuple[str, ...]
    columns: tuple[str, ...]
    is_foreign: bool  # it holds code that is not tsbench's

    def watch(self) -> Watch | None:
        found = self.fingerprint
        return Watch(found.marks, found.variables, found.digest or "") if self.is_foreign else None

    def identity(self, job: Job) -> str | None:
        """All but the data that the result depends on, with the libraries of this very process."""
        found = self.fingerprint
        if found.digest is None:
            return None
        libraries = {*_BEHIND_EVERY_MODEL, *self.imports, *found.libraries}
        versions = {pair for name in libraries for pair in library_versions(name, job.folder)}
        variables = [(name, os.environ.get(name)) for name in sorted(found.variables)]
        columns = [(name, name in job.known) for name in self.columns]
        setting = source_digest(), sys.version_info[:2], job.levels, job.seed, columns, variables
        return repr((found.digest, setting, sorted(versions)))


@dataclass(frozen=True)
class Job:
    folder: str
    models: tuple[ModelJob, ...]
    schemes: Mapping[str, Scheme]
    known: frozenset[str]
    period: int | None
    levels: Levels
    diagnostics: bool
    timeout: float | None
    seed: int


def make_job(
    experiment: Experiment, folder: str, *, guard_foreign: bool, guard_all: bool = False
) -> Job:
    """A guarded model runs in a process of its own, where it can crash, or be stopped, alone."""
    data, jobs = experiment.data, []
    for name, model in experiment.models.items():
        parts = list(model._walk())
        columns = {column for part in parts for column in part._columns_needed()}
        if any(part._reads_all_columns() for part in parts):
            columns = {*data.known, *data.observed}
        found = fingerprint(model)
        is_foreign = bool(found.marks) or any(part._is_foreign for part in parts)
        is_guarded = guard_all or experiment.timeout is not None or (guard_foreign and is_foreign)
        imports = tuple(sorted({module for part in parts for module in part._libraries()}))
        payload = _pickled(name, model) if is_guarded else model
        jobs.append(ModelJob(name, payload, found, imports, tuple(sorted(columns)), is_foreign))
    return Job(
        folder,
        tuple(jobs),
        dict(experiment.schemes),
        frozenset(data.known),
        experiment.period,
        experiment.levels,
        experiment.diagnostics,
        experiment.timeout,
        experiment.seed,
    )


def _pickled(name: str, model: Model) -> bytes:
    try:
        return pickle_by_value(model)
    except Exception as error:
        raise InputError(
            f"the model {name!r} cannot be sent to a worker ({error}); create such objects inside "
            "the function that uses them, or run with workers=0 (--workers 0)"
        ) from error
