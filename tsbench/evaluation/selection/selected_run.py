"""A run, read as if it held only a selection."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.errors import InputError
from tsbench.evaluation.columns import factorize, instants, numbers, positions
from tsbench.evaluation.derived import DerivedRun
from tsbench.evaluation.losses.folds import Observations
from tsbench.evaluation.losses.user_losses import Loss
from tsbench.evaluation.ranking.pairs import require_ratios
from tsbench.evaluation.selection.choice import Selection
from tsbench.evaluation.source import FoldSteps, RunSource, StepFilter
from tsbench.store.folder import group_of, part_name
from tsbench.store.manifest import ExperimentRecord
from tsbench.store.schemas import ROW_COUNTS
from tsbench.wording.formats import listing

Mask = NDArray[np.bool_]
_FIT_COLUMNS = ("scheme", "model", "unique_id", "cutoff", "status", "horizon", "gap", "period")


class SelectedRun(DerivedRun):
    """A fit stays if it has a selected actual. Its other steps stay too, as steps with no actual.

    `losses` are the user's functions, without which a loss cannot be had for a part of a fold.
    `keeps_steps` selects further steps, by any rule.
    """

    def __init__(
        self,
        run: RunSource,
        selection: Selection,
        losses: Mapping[str, Loss],
        keeps_steps: StepFilter | None = None,
    ) -> None:
        super().__init__(run, run.manifest)
        self._selection, self._keeps_steps = selection, keeps_steps
        cuts_folds = selection.cuts_folds or keeps_steps is not None
        if cuts_folds:
            self.step_filter = self._is_selected
        self._own_steps = (
            own_steps(run, selection.steps) if isinstance(selection.steps, str) else None
        )
        self._kept: dict[str, Mask] = {}  # by part: which of its fits stay
        self._ids: dict[str, pa.Array] = {}  # by group: the series that stay
        schemes = self._find_fits()
        if words := selection.in_words(run.manifest.data):
            self.remarks = [*run.remarks, ("selection", f"This is a selection: {words}.")]
        self._describe(schemes)
        if cuts_folds or self.manifest.experiment.baseline != run.manifest.experiment.baseline:
            self._renew_losses(losses)
        self.count_fits()

    def _is_selected(self, fits: pa.Table, steps: FoldSteps) -> Mask:
        chosen = self._selection
        first, last = chosen.span
        is_selected = (first <= steps.ds) & (steps.ds <= last)
        for first, last in chosen.excluded:
            is_selected &= (steps.ds < first) | (last < steps.ds)
        if self._own_steps is not None:
            ids, own = self._own_steps
            places = pc.index_in(fits["unique_id"].cast(pa.string()), ids).to_numpy()
            is_selected &= steps.step == own[places][steps.fit]
        elif chosen.steps is not None:
            is_selected &= np.isin(steps.step, chosen.steps)
        for other in filter(None, (self._keeps_steps, self.run.step_filter)):
            is_selected &= other(fits, steps)
        return is_selected

    def _find_fits(self) -> set[str]:
        """Note the fits, series and parts that stay. Return the schemes that have some."""
        groups, schemes, seen = {}, set(), set()
        for group, parts in self.run.groups().items():
            kept = []
            for part in parts:
                fits = self.run.read_part("fits", part, _FIT_COLUMNS)
                self._kept[part] = self._stays(fits, part)
                kept.append(fits.filter(self._kept[part]))
                if self._selection.series is not None:
                    seen.update(fits["unique_id"].unique().to_pylist())
            if any(map(len, kept)):
                groups[group] = [part for part in parts if self._kept[part].any()]
                self._ids[group] = factorize(pa.concat_tables(kept)["unique_id"])[1]
                schemes.update(pa.concat_tables(kept)["scheme"].unique().to_pylist())
        if unknown := [name for name in self._selection.series or () if name not in seen]:
            raise InputError(f"the run has no series {listing(map(repr, unknown), 3)}")
        if not groups:
            words = self._selection.in_words(self.manifest.data)
            raise NothingSelected(
                f"the run has no forecast with an actual in the selection: {words}"
            )
        self._groups = groups
        return schemes

    def _stays(self, fits: pa.Table, part: str) -> Mask:
        chosen, stays = self._selection, self._is_owned(fits)
        if chosen.cutoffs is not None:
            is_skipped = positions(fits["status"], ["skipped"]) == 0
            stays &= np.isin(instants(fits["cutoff"]), chosen.cutoffs) & ~is_skipped
        if self.step_filter is not self.run.step_filter and stays.any():
            observations = Observations.read(self.run, part, fits, self.step_filter)
            stays[stays] = observations.count_actuals(np.flatnonzero(stays)) > 0
        return stays

    def _is_owned(self, rows: pa.Table) -> Mask:
        """Return which rows are of the selected models and series."""
        is_owned = np.ones(len(rows), bool)
        for column, names in (
            ("model", self._selection.models),
            ("unique_id", self._selection.series),
        ):
            if names is not None:
                is_owned &= positions(rows[column], names) >= 0
        return is_owned

    def _describe(self, schemes: set[str]) -> None:
        data = self.manifest.data
        n_series = sum(map(len, self._ids.values()))
        if n_series != data.n_series:
            lengths = (len(table) for table in self.stream("series", ["unique_id"]))
            data = replace(data, n_series=n_series, n_observations=sum(lengths))
        experiment = _selected(self.manifest.experiment, self._selection, schemes)
        self.manifest = replace(self.manifest, data=data, experiment=experiment)

    def _renew_losses(self, functions: Mapping[str, Loss]) -> None:
        """A stored loss is of a whole fold, and its penalty follows the run's own baseline."""
        experiment = self.manifest.experiment
        if experiment.metric in experiment.losses and experiment.metric not in functions:
            raise InputError(
                f"the run ranks by its own loss {experiment.metric!r}, and this selection needs "
                "its function; select from the result of tsbench.run, or choose another metric"
            )
        self.work_out_losses({it: functions[it] for it in experiment.losses if it in functions})

    def rows(self, table: str, part: str, columns: Sequence[str] | None) -> pa.Table:
        keys = ["unique_id", "model", "ds", "step"]
        wanted = columns and list(dict.fromkeys([*columns, *keys]))
        if table in ("series", "static"):
            rows = self.run.read_part(table, part_name(group_of(part)), wanted)
            return rows.filter(pc.is_in(rows["unique_id"], self._ids[group_of(part)]))
        rows, kept = self.run.read_part(table, part, wanted), self._kept[part]
        if table in ("fits", "losses"):
            return rows.filter(kept)
        fits = self.run.read_part("fits", part, [*_FIT_COLUMNS, ROW_COUNTS[table]])
        if table == "forecasts":
            return self._forecasts(rows, fits, kept)
        return rows.filter(np.repeat(kept, instants(fits[ROW_COUNTS[table]])))

    def _forecasts(self, rows: pa.Table, fits: pa.Table, kept: Mask) -> pa.Table:
        sizes = np.where(positions(fits["status"], ["ok"]) == 0, instants(fits["horizon"]), 0)
        fit = np.repeat(np.arange(len(fits)), sizes)
        rows, fit = rows.filter(kept[fit]), fit[kept[fit]]
        if self.step_filter is None or "y" not in rows.column_names:
            return rows
        steps = FoldSteps(fit, instants(rows["ds"]), instants(rows["step"]), numbers(rows["y"]))
        y = pa.array(steps.y, mask=np.isnan(steps.y) | ~self.step_filter(fits, steps))
        return rows.set_column(rows.column_names.index("y"), "y", y)


def own_steps(run: RunSource, column: str) -> tuple[pa.ChunkedArray, np.ndarray]:
    """Return the series' ids, and the step that a static column gives each."""
    static = pa.concat_tables(run.stream("static", ["unique_id", column]))
    if not pa.types.is_floating(static[column].type) or (numbers(static[column]) % 1 > 0).any():
        raise InputError(f"the column {column!r} must hold whole numbers of steps")
    return static["unique_id"], numbers(static[column])


class NothingSelected(InputError):
    """The selection holds no forecast that has an actual."""


def _selected(run: ExperimentRecord, chosen: Selection, schemes: set[str]) -> ExperimentRecord:
    models = [entry for entry in run.models if chosen.models is None or entry.name in chosen.models]
    names = [entry.name for entry in models]
    metric = chosen.metric or run.metric
    if metric == "owa" and not any(entry.kind == "Naive2" for entry in models):
        raise InputError("OWA is relative to Naive2, which is not among the models")
    if run.is_pairwise:
        require_ratios(replace(run, metric=metric))
    return replace(
        run,
        models=models,
        schemes=[entry for entry in run.schemes if entry.name in schemes],
        baseline=chosen.baseline or (run.baseline if run.baseline in names else names[0]),
        metric=metric,
        prefer=run.prefer if run.prefer in names else None,
    )
