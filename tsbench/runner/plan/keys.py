"""The keys by which a fit is stored and found: a hash of its data, joined to one of its model."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from tsbench.core.arrays import Indices
from tsbench.core.rows import concatenate, take
from tsbench.runner.plan.digests import Group, PanelPlan, Request, groups_of
from tsbench.runner.plan.folds import FoldTable
from tsbench.runner.plan.job import ModelJob
from tsbench.runner.plan.origins import Origins, origin_labels
from tsbench.store.keys import KEY_BYTES, FitKeys, Keys, text_keys


class KeyMaker:
    """Makes the keys of the fits on one piece of the data."""

    def __init__(self, origins: Origins, plan: PanelPlan) -> None:
        self._origins, self._plan = origins, plan
        self._job, self._history, self._panel = origins.job, origins.history, origins.panel
        self._identities: dict[int, str | None] = {}

    def of_batch(self, per_scheme: Sequence[FoldTable]) -> FitKeys:
        """Return the keys of the reported models: by scheme, then model, then fold."""
        blocks = []
        for scheme, folds in enumerate(per_scheme):
            local: dict[object, Keys] = {}  # by the columns read, which models may share
            for model in self._job.reported:
                inputs = model.columns, model.uses_dates
                if model.panel is None and inputs not in local:
                    local[inputs] = self._local_data(model, folds)
                data = self._scheme_data(model, scheme, folds) if model.panel else local[inputs]
                blocks.append(self._with_model(model, data, folds))
        return concatenate(blocks)

    def of_request(self, request: Request, folds: FoldTable) -> FitKeys:
        """Return the keys of one model's fits of these folds, which are of one origin."""
        model = self._job.models[request.model]
        if model.panel is None:
            return self.of_local(model, folds)
        return self._with_model(model, self._panel_data(request)[folds.series], folds)

    def of_local(self, model: ModelJob, folds: FoldTable) -> FitKeys:
        """Return the keys of a local model's fits of any folds."""
        return self._with_model(model, self._local_data(model, folds), folds)

    def groups(self, request: Request) -> tuple[list[Group], Indices]:
        """Return the groups that a model is fitted on, and which one each series is in."""
        grouping = self._job.needs(request.model).grouping
        panel = self._origins.snapshot(request.origin).panel if grouping.columns else self._panel
        return groups_of(panel, grouping)

    def _with_model(self, model: ModelJob, data: Keys, folds: FoldTable) -> FitKeys:
        if model.number not in self._identities:
            self._identities[model.number] = model.identity(self._job)
        identity = self._identities[model.number]
        setting = self._panel_setting if model.panel else ""
        return FitKeys(
            content=data ^ text_keys([f"{identity}{setting}"]),
            in_run=data ^ text_keys([str(model.number)]),
            is_reusable=np.full(len(data), identity is not None),
            is_fitted=folds.is_fitted,
        )

    @functools.cached_property
    def _panel_setting(self) -> str:
        """What a model of many series is told of the data, beyond its rows."""
        panel, calendar = self._panel, self._panel.calendar
        names = sorted(panel.known), sorted(panel.observed), sorted(panel.static)
        return repr((names, panel.clock, calendar.dated, calendar.timezone, self._job.hierarchy))

    def _local_data(self, model: ModelJob, folds: FoldTable) -> Keys:
        """Hash the data that each fold shows to a local model."""
        keys = np.zeros((len(folds.series), KEY_BYTES), np.uint8)
        fitted = np.flatnonzero(folds.is_fitted)
        for snapshot, numbers in self._history.versions(take(folds, fitted), model.columns):
            own = take(folds, fitted[numbers])
            windows = np.column_stack([own.estimation_start, own.stop, own.reach])
            has_slid = (own.stop > own.estimation_stop) & (own.slides > 0)
            size, period = (
                own.estimation_stop - own.estimation_start,
                self._panel.periods[own.series],
            )
            details = np.column_stack([own.gap, size, has_slid, period])
            covariates = snapshot.covariates(model)
            keys[fitted[numbers]] = snapshot.hash_windows(covariates, own.series, windows, details)
        return keys

    @functools.cached_property
    def _id_keys(self) -> Keys:
        return text_keys(self._panel.ids)

    def _panel_data(self, request: Request) -> Keys:
        """Return for each series the hash of its group's data, joined to that of its id."""
        groups, which = self.groups(request)
        digests = b"".join(self._plan.digest(self._job, request, group) for group in groups)
        return np.frombuffer(digests, np.uint8).reshape(-1, KEY_BYTES)[which] ^ self._id_keys

    def _scheme_data(self, model: ModelJob, scheme: int, folds: FoldTable) -> Keys:
        keys = np.zeros((len(folds.series), KEY_BYTES), np.uint8)
        labels = origin_labels(self._panel, folds)
        for label in np.unique(labels[folds.is_fitted]).tolist():
            is_here = folds.is_fitted & (labels == label)
            request = Request(model.number, self._plan.origins[scheme, label])
            keys[is_here] = self._panel_data(request)[folds.series[is_here]]
        return keys
