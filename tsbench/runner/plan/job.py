"""What every task of a run needs to know, in a form that can travel."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.data.panel import TARGET, Panel
from tsbench.errors import InputError
from tsbench.experiment import Experiment
from tsbench.kernels import MOMENTS_KERNELS, SARIMA_GAP_KERNELS, SARIMA_KERNELS
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose.totalled import totalled
from tsbench.models.compose.tuned import Judging, judged_by
from tsbench.models.compose.wrapped import resolve
from tsbench.models.panel_model import InnerOrigins, PanelModel, PanelRange
from tsbench.protocol.intervals import Levels, level_of, levels_for, quantiles_of
from tsbench.runner.identity.fingerprint import Fingerprint, fingerprint
from tsbench.runner.identity.libraries import library_versions
from tsbench.runner.identity.local_code import OURS, pickle_by_value
from tsbench.runner.plan.folds import FoldSource, Future
from tsbench.store.fit_tables import Schemas, without_fold_columns
from tsbench.store.schemas import bound_columns, quantile_column, schemas
from tsbench.version import fitting_digest

_BEHIND_EVERY_MODEL = ("numba", "scipy")  # and so NumPy and LLVM, which they require


class Grouping(NamedTuple):
    """What divides the series into the groups that a global model is fitted on."""

    columns: tuple[str, ...]
    by_level: bool


class PanelJob(NamedTuple):
    """A model's `PanelNeeds`, with each member as its place in the job's models."""

    grouping: Grouping
    members: tuple[tuple[int, PanelRange], ...]
    inner_origins: InnerOrigins
    fits_its_choice: bool
    reconciles: bool
    residuals: bool
    piecewise: bool
    keeps_training_rows: bool


@dataclass(frozen=True)
class ModelJob:
    """One model, with what the runner must know of it without loading it."""

    name: str
    number: int  # the place, in the job's models, of the first that is the same model
    model: Model | bytes  # pickled if it runs apart; a worker never loads users' code itself
    levels: Levels  # that it is asked for
    fingerprint: Fingerprint
    imports: tuple[str, ...]
    columns: tuple[str, ...]
    uses_dates: bool
    is_external: bool  # it holds code that is not tsbench's
    panel: PanelJob | None = None  # if it sees many series at once

    @property
    def is_guarded(self) -> bool:
        return isinstance(self.model, bytes)

    @property
    def has_residuals(self) -> bool:
        return self.panel is None or self.panel.residuals

    def identity(self, job: Job) -> str | None:
        """Return all that a fit depends on but its data, or None if it must not be reused.

        The libraries' versions and the environment are those of this process.
        """
        found = self.fingerprint
        may_read_unseen = self.is_external and not self.is_guarded  # files, or the network
        if found.digest is None or may_read_unseen:
            return None
        libraries = {*_BEHIND_EVERY_MODEL, *self.imports, *found.libraries}
        versions = {pair for name in libraries for pair in library_versions(name, job.folder)}
        variables = [(name, os.environ.get(name)) for name in sorted(found.variables)]
        columns = [(name, name in job.known) for name in self.columns]
        setting = fitting_digest(), sys.version_info[:2], self.levels, job.seed, columns, variables
        return repr((found.digest, setting, sorted(versions)))


class Bound(NamedTuple):
    """Where a column of `forecasts` stands in a `Forecast`."""

    side: Literal["lower", "upper"]
    level: float

    @classmethod
    def at(cls, quantile: float) -> Bound:
        return cls("lower" if quantile <= 0.5 else "upper", level_of(quantile))


@dataclass(frozen=True)
class Job:
    """A run's models and settings. `folder` is where the run is stored, and so names it."""

    folder: str
    models: tuple[ModelJob, ...]  # the reported ones, and then the other members of combining ones
    n_reported: int
    schemes: Mapping[str, FoldSource]
    future: Future | None  # the only one of the `schemes`, if the run forecasts beyond the data
    known: frozenset[str]
    period: int | None
    levels: Levels
    quantiles: tuple[float, ...]
    diagnostics: bool
    timeout: float | None
    seed: int
    hierarchy: tuple[tuple[str, ...], ...] | None
    actuals: str
    cumulative: bool

    @property
    def reported(self) -> tuple[ModelJob, ...]:
        return self.models[: self.n_reported]

    @property
    def members(self) -> set[int]:
        """The numbers of the models whose forecasts another model combines."""
        return {number for each in self.models if each.panel for number, _ in each.panel.members}

    def needs(self, model: int) -> PanelJob:
        """Return the needs of a model that sees many series."""
        needs = self.models[model].panel
        assert needs is not None
        return needs

    def depth(self, model: int) -> int:
        """Return 0 for a local model, and otherwise one more than its deepest member has."""
        needs = self.models[model].panel
        if needs is None:
            return 0
        return 1 + max((self.depth(number) for number, _ in needs.members), default=0)

    def bounds(self, *, staged: bool = False) -> dict[str, Bound]:
        """Return the run's columns of bounds and quantiles.

        A `staged` fit has both bounds of each level that a member is asked for, reported or not.
        """
        columns: dict[str, Bound] = {}
        for level in self.levels:
            lower, upper = bound_columns(level)
            columns |= {lower: Bound("lower", level), upper: Bound("upper", level)}
        columns |= {quantile_column(each): Bound.at(each) for each in self.quantiles}
        if staged:
            levels = {level for number in self.members for level in self.models[number].levels}
            for quantile in quantiles_of(tuple(levels)):
                if Bound.at(quantile) not in columns.values():
                    columns[quantile_column(quantile)] = Bound.at(quantile)
        return columns

    def all_have_residuals(self, numbers: Iterable[int]) -> bool:
        """Return whether these members' residuals can be combined. If not, none is read."""
        return all(self.models[number].has_residuals for number in numbers)

    def fit_schemas(self, *, staged: bool = False) -> Schemas:
        """Return the schemas of the `FitTables` of the run, or of its staged fits."""
        found = without_fold_columns(schemas(pa.int64(), self.levels, self.quantiles))
        for name in self.bounds(staged=staged):
            if name not in found["forecasts"].names:
                found["forecasts"] = found["forecasts"].append(pa.field(name, pa.float64()))
        return found

    def without_models(self) -> Job:
        """Return a light copy, for tasks that fit nothing."""
        return replace(self, models=tuple(replace(each, model=b"") for each in self.models))


def make_job(
    experiment: Experiment,
    folder: str,
    *,
    guard_external: bool,
    guard_all: bool = False,
    future: Future | None = None,
) -> Job:
    """Return the job that backtests `experiment` into `folder`, or forecasts its `future`.

    A guarded model runs in a child process, where it can crash or be stopped alone. Those with
    others' code are guarded if `guard_external`, and all are if `guard_all` or there is a timeout.
    """
    reported = dict(experiment.models)
    if future is not None:
        used = {future.default, *future.models.values()}
        reported = {name: model for name, model in reported.items() if name in used}
    levels = levels_for(experiment.levels, experiment.quantiles)
    models = _ModelList()
    metric = experiment.metrics.get(experiment.metric, experiment.metric)
    for name, declared in reported.items():
        model = judged_by(declared, Judging(metric, experiment.levels, experiment.quantiles))
        models.append(name, totalled(model) if experiment.cumulative else model, levels)

    in_memory = experiment.data.in_memory
    may_have_gaps = in_memory is None or _has_gaps(in_memory)
    jobs = []
    for entry in models.entries:  # members are appended meanwhile
        parts = list(walk(entry.model))
        tags = [part.tags for part in parts]
        panel = _panel_job(entry, models, has_hierarchy=experiment.hierarchy is not None)
        is_external = _is_external(parts, entry.fingerprint)
        is_guarded = guard_all or experiment.timeout is not None or (guard_external and is_external)
        jobs.append(
            ModelJob(
                name=entry.name,
                number=models.number_of(entry),
                model=_pickled(entry.name, entry.model) if is_guarded else entry.model,
                levels=entry.levels,
                fingerprint=entry.fingerprint,
                imports=_imports(tags, may_have_gaps),
                columns=_columns(tags, experiment),
                uses_dates=panel is not None or any(each.uses_dates for each in tags),
                is_external=is_external,
                panel=panel,
            )
        )
    return Job(
        folder=folder,
        models=tuple(jobs),
        n_reported=len(reported),
        schemes=dict(experiment.schemes) if future is None else {"future": future},
        future=future,
        known=frozenset(experiment.data.known),
        period=experiment.period,
        levels=experiment.levels,
        quantiles=experiment.quantiles,
        diagnostics=experiment.diagnostics and future is None,
        timeout=experiment.timeout,
        seed=experiment.seed,
        hierarchy=experiment.hierarchy,
        actuals=experiment.actuals,
        cumulative=experiment.cumulative,
    )


class _Entry(NamedTuple):
    name: str
    model: Model
    levels: Levels
    fingerprint: Fingerprint

    def is_same(self, other: _Entry) -> bool:
        """Return whether the fits of one serve the other."""
        if self.levels != other.levels:
            return False
        digest = self.fingerprint.digest
        is_same_object = _unwrapped(self.model) is _unwrapped(other.model)
        return is_same_object or (digest is not None and digest == other.fingerprint.digest)


def _unwrapped(model: Model) -> object:
    """Return a user's function or object. A subclass of its wrapper adds settings of its own."""
    return model.source if type(model) is UserModel else model


class _ModelList:
    """A job's models. One that several need is listed, and so fitted, once."""

    def __init__(self) -> None:
        self.entries: list[_Entry] = []

    def append(self, name: str, model: Model, levels: Levels) -> _Entry:
        resolved = resolve(model)
        self.entries.append(_Entry(name, resolved, levels, fingerprint(resolved)))
        return self.entries[-1]

    def number_of(self, entry: _Entry) -> int:
        return next(i for i, other in enumerate(self.entries) if other.is_same(entry))

    def add_member(self, model: Model, levels: Levels) -> int:
        number = self.number_of(self.append(repr(model), model, levels))
        if number < len(self.entries) - 1:
            self.entries.pop()
        return number


def _panel_job(entry: _Entry, models: _ModelList, has_hierarchy: bool) -> PanelJob | None:
    if not isinstance(entry.model, PanelModel):
        return None
    needs, levels = entry.model.needs, entry.model.member_levels(entry.levels)
    return PanelJob(
        grouping=Grouping(needs.by, by_level=has_hierarchy and not needs.members),
        members=tuple(
            (models.add_member(each.model, levels), each.panels) for each in needs.members
        ),
        inner_origins=needs.inner_origins,
        fits_its_choice=needs.fits_its_choice,
        reconciles=needs.hierarchy is not None,
        residuals=needs.residuals,
        piecewise=needs.piecewise,
        keeps_training_rows=needs.keeps_training_rows,
    )


def _columns(tags: list[Tags], experiment: Experiment) -> tuple[str, ...]:
    """Return the regressors that a model and those inside it read."""
    if any(each.regressors is None for each in tags):
        return tuple(sorted({*experiment.data.known, *experiment.data.observed}))
    return tuple(sorted({column for each in tags for column in each.regressors or ()}))


def _imports(tags: list[Tags], may_have_gaps: bool) -> tuple[str, ...]:
    """Return the modules to import, and the kernels to compile, before a model's first fit."""
    modules = {*MOMENTS_KERNELS, *(module for each in tags for module in each.libraries)}
    if may_have_gaps and modules.issuperset(SARIMA_KERNELS):
        modules.update(SARIMA_GAP_KERNELS)
    return tuple(sorted(modules))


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


def _has_gaps(panel: Panel) -> bool:
    """Return whether a window may have gaps, as one of a series that ends early does."""
    if TARGET in panel.revisions:
        return True
    return bool(np.isnan(panel.y).any() or (panel.has_shared_grid and panel.steps_to_end().any()))
