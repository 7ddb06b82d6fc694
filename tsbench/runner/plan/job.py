"""What every task of a run needs to know, in a form that can travel."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.data.calendars.calendar import Calendar
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.experiment import Experiment
from tsbench.kernels import MOMENTS_KERNELS, SARIMA_GAP_KERNELS, SARIMA_KERNELS
from tsbench.models.across.resolve import resolve
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Model, Tags, walk
from tsbench.models.panel_model import PanelModel, Sourcing
from tsbench.protocol.intervals import Levels, levels_for
from tsbench.protocol.scheme import Scheme
from tsbench.runner.identity.fingerprint import Fingerprint, fingerprint
from tsbench.runner.identity.libraries import library_versions
from tsbench.runner.identity.local_code import OURS, pickle_by_value
from tsbench.runner.plan.future import Future
from tsbench.store.schemas import schemas, time_type
from tsbench.version import fitting_digest

_BEHIND_EVERY_MODEL = ("numba", "scipy")  # and so NumPy and LLVM, which they require


class Grouping(NamedTuple):
    """What divides the series into the groups that a global model is fitted on."""

    columns: tuple[str, ...]
    by_level: bool


class PanelJob(NamedTuple):
    """A model's `PanelNeeds`, with its sources as places in the job's models."""

    grouping: Grouping
    sources: tuple[int, ...]
    sourcing: Sourcing
    reconciles: bool
    residuals: bool
    piecewise: bool
    remembers: bool
    is_pretrained: bool


@dataclass(frozen=True)
class ModelJob:
    """One model, with what the runner must know of it without loading it."""

    name: str
    number: int  # the place, in the job's models, of the first that is the same model
    model: Model | bytes  # pickled if it runs apart; a worker never loads users' code itself
    fingerprint: Fingerprint
    imports: tuple[str, ...]
    columns: tuple[str, ...]
    uses_dates: bool
    is_external: bool  # it holds code that is not tsbench's
    panel: PanelJob | None = None  # if it sees many series at once
    depth: int = 0  # 0 for a local model, and otherwise one more than its deepest source

    @property
    def is_guarded(self) -> bool:
        return isinstance(self.model, bytes)

    def identity(self, job: Job) -> str | None:
        """Return all that a fit depends on but its data, or None if it must not be reused.

        The libraries' versions and the environment are those of this process.
        """
        found = self.fingerprint
        if found.digest is None or (self.is_external and not self.is_guarded):  # nothing watches it
            return None
        libraries = {*_BEHIND_EVERY_MODEL, *self.imports, *found.libraries}
        versions = {pair for name in libraries for pair in library_versions(name, job.folder)}
        variables = [(name, os.environ.get(name)) for name in sorted(found.variables)]
        columns = [(name, name in job.known) for name in self.columns]
        setting = (
            fitting_digest(),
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
    """A run's models and settings. `folder` is where the run is stored, and so names it."""

    folder: str
    models: tuple[ModelJob, ...]  # the experiment's, and then the other members of combining ones
    n_reported: int
    schemes: Mapping[str, Scheme]
    known: frozenset[str]
    period: int | None
    levels: Levels
    quantiles: tuple[float, ...]
    diagnostics: bool
    timeout: float | None
    seed: int
    hierarchy: tuple[tuple[str, ...], ...] | None

    @property
    def reported(self) -> tuple[ModelJob, ...]:
        return self.models[: self.n_reported]

    @property
    def future(self) -> Future | None:
        """The job's one scheme, if it forecasts beyond the data."""
        return next((each for each in self.schemes.values() if isinstance(each, Future)), None)

    @property
    def asked_levels(self) -> Levels:
        """The levels that give both the intervals and the quantiles."""
        return levels_for(self.levels, self.quantiles)

    def schemas(self, calendar: Calendar | None) -> dict[str, pa.Schema]:
        """Return the run's tables' schemas. Those of `Outcomes` need no calendar."""
        time = time_type(calendar.dated, calendar.timezone) if calendar else pa.int64()
        return schemas(time, self.levels, self.quantiles)

    def without_models(self) -> Job:
        """Return a light copy, for tasks that fit nothing."""
        return replace(self, models=tuple(replace(each, model=b"") for each in self.models))


def make_job(
    experiment: Experiment, folder: str, *, guard_external: bool, guard_all: bool = False
) -> Job:
    """Return the job that runs `experiment` into `folder`.

    A guarded model runs in a child process, where it can crash or be stopped alone. Those with
    others' code are guarded if `guard_external`, and all are if `guard_all` or there is a timeout.
    """
    data, hierarchy = experiment.data, getattr(experiment, "hierarchy", None)
    names, models = list(experiment.models), list(map(resolve, experiment.models.values()))
    prints = list(map(fingerprint, models))

    def number_of(model: Model, found: Fingerprint) -> int | None:
        """A model that several need is fitted once."""
        for i, other in enumerate(models):
            is_same_object = _unwrapped(other) is _unwrapped(model)
            if is_same_object or (found.digest is not None and found.digest == prints[i].digest):
                return i
        return None

    def add_source(source: Model) -> int:
        model = resolve(source)
        if (number := number_of(model, found := fingerprint(model))) is not None:
            return number
        names.append(repr(source))
        models.append(model)
        prints.append(found)
        return len(models) - 1

    jobs: list[ModelJob] = []
    may_have_gaps = not isinstance(data, Panel) or bool(np.isnan(data.y).any())
    for name, model, found in zip(names, models, prints, strict=True):  # they grow meanwhile
        parts = list(walk(model))
        tags = [part.tags for part in parts]
        columns = {column for each in tags for column in each.regressors or ()}
        if any(each.regressors is None for each in tags):
            columns = {*data.known, *data.observed}
        is_external = _is_external(parts, found)
        is_guarded = guard_all or experiment.timeout is not None or (guard_external and is_external)
        panel = None
        if isinstance(model, PanelModel):
            needs = model.needs
            panel = PanelJob(
                Grouping(needs.by, hierarchy is not None and not needs.sources),
                tuple(map(add_source, needs.sources)),
                needs.sourcing,
                needs.hierarchy is not None,
                needs.residuals,
                needs.piecewise,
                needs.remembers,
                needs.is_pretrained,
            )
        jobs.append(
            ModelJob(
                name,
                number_of(model, found) or 0,
                _pickled(name, model) if is_guarded else model,
                found,
                _imports(tags, may_have_gaps),
                tuple(sorted(columns)),
                panel is not None or any(each.uses_dates for each in tags),
                is_external,
                panel,
                _depth(model),
            )
        )
    return Job(
        folder,
        tuple(jobs),
        len(experiment.models),
        dict(experiment.schemes),
        frozenset(data.known),
        experiment.period,
        experiment.levels,
        experiment.quantiles,
        experiment.diagnostics,
        experiment.timeout,
        experiment.seed,
        hierarchy,
    )


def _unwrapped(model: Model) -> object:
    return model.source if isinstance(model, UserModel) else model


def _imports(tags: list[Tags], may_have_gaps: bool) -> tuple[str, ...]:
    """The modules to import, and the kernels to compile, before a model's first fit."""
    modules = {*MOMENTS_KERNELS, *(module for each in tags for module in each.libraries)}
    if may_have_gaps and modules.issuperset(SARIMA_KERNELS):
        modules.update(SARIMA_GAP_KERNELS)
    return tuple(sorted(modules))


def _depth(model: Model) -> int:
    if not isinstance(model, PanelModel):
        return 0
    return 1 + max((_depth(resolve(each)) for each in model.needs.sources), default=0)


def _is_external(parts: list[Model], found: Fingerprint) -> bool:
    """Return whether a model holds a user's code, or an object of another library."""
    return (
        found.has_users_code
        or not found.libraries <= {OURS, "numpy", *sys.stdlib_module_names}
        or any(isinstance(each, UserModel) or getattr(each, "is_external", False) for each in parts)
    )


def _pickled(name: str, model: Model) -> bytes:
    try:
        return pickle_by_value(model)
    except Exception as error:
        raise InputError(
            f"the model {name!r} cannot be sent to a worker ({error}); create such objects inside "
            "the function that uses them, or run with workers=0 (--workers 0)"
        ) from error
