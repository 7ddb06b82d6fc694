"""The keys by which a fold's result is stored and found."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from tsbench.core.arrays import Indices
from tsbench.data.panel import Panel
from tsbench.runner.panels.origins import fold_labels
from tsbench.runner.panels.plan import Group, PanelPlan, Request, groups_of
from tsbench.runner.plan.folds import (
    ESTIMATION_START,
    ESTIMATION_STOP,
    GAP,
    HORIZON,
    SLIDES,
    STOP,
    FoldRows,
    PanelFolds,
)
from tsbench.runner.plan.inputs import covariates_of
from tsbench.runner.plan.job import Grouping, Job, ModelJob
from tsbench.store.keys import KEY_BYTES, FoldKeys, Keys, id_keys, window_keys, with_model


class KeyMaker:
    """Makes the keys of one panel's folds. A data key hashes all that a fit sees."""

    def __init__(self, job: Job, panel: Panel, plan: PanelPlan | None) -> None:
        self._job, self._panel, self._plan = job, panel, plan
        self._identities: dict[int, str | None] = {}
        self._groups: dict[Grouping, tuple[list[Group], Indices]] = {}

    def of_batch(self, per_scheme: Sequence[PanelFolds]) -> FoldKeys:
        """Return the keys of the reported models: by scheme, then model, then fold."""
        blocks = []
        for scheme, laid in enumerate(per_scheme):
            by_inputs: dict[object, Keys] = {}
            for model in self._job.reported:
                inputs = model.number if model.panel else (model.columns, model.uses_dates)
                if inputs not in by_inputs:
                    by_inputs[inputs] = (
                        self._of_scheme(model, scheme, laid)
                        if model.panel
                        else self.local_data(model, laid.series, laid.folds)
                    )
                blocks.append(self.with_model(model, by_inputs[inputs], laid.folds))
        return FoldKeys.join(blocks)

    def of_request(self, request: Request, series: Indices, folds: FoldRows) -> FoldKeys:
        """Return the keys of these series at one origin, where they have these folds."""
        model = self._job.models[request.model]
        if model.panel:
            return self.with_model(model, self._panel_data(request)[series], folds)
        return self.with_model(model, self.local_data(model, series, folds), folds)

    def with_model(self, model: ModelJob, data: Keys, folds: FoldRows) -> FoldKeys:
        """Turn data keys into the keys of one model's fits."""
        if model.number not in self._identities:
            self._identities[model.number] = model.identity(self._job)
        identity, is_possible = self._identities[model.number], folds[:, HORIZON] > 0
        setting = self._setting if model.panel else ""
        return FoldKeys(
            with_model(data, f"{identity}{setting}"),
            is_possible & (identity is not None),
            with_model(data, str(model.number)),
            is_possible,
        )

    @functools.cached_property
    def _setting(self) -> str:
        """What a model of many series is told of the data, beyond its rows."""
        panel = self._panel
        names = sorted(panel.known), sorted(panel.observed), sorted(panel.static)
        return repr(
            (names, panel.clock, panel.calendar.dated, panel.calendar.timezone, self._job.hierarchy)
        )

    def local_data(self, model: ModelJob, series: Indices, folds: FoldRows) -> Keys:
        """Hash the data that each fold shows to a local model."""
        panel, covariates = self._panel, covariates_of(self._panel, model)
        dates = [] if covariates.dates is None else [covariates.dates.view(np.float64)]
        past = np.column_stack([panel.y, *covariates.values(), *dates])
        future = past[
            :, [False, *(name in panel.known for name in covariates), *[True] * len(dates)]
        ]
        first, stop, last = folds[:, ESTIMATION_START], folds[:, STOP], folds[:, ESTIMATION_STOP]
        details = (
            folds[:, GAP],
            last - first,
            (stop > last) * folds[:, SLIDES],
            panel.periods[series],
        )
        rows = np.column_stack([first, stop, folds[:, GAP] + folds[:, HORIZON], *details])
        return window_keys(past, np.ascontiguousarray(future), rows.tolist())

    @functools.cached_property
    def _ids(self) -> Keys:
        return id_keys(self._panel.ids)

    def groups(self, grouping: Grouping) -> tuple[list[Group], Indices]:
        """Return the different groups, and which one each series is in."""
        if grouping not in self._groups:
            self._groups[grouping] = groups_of(self._panel, grouping)
        return self._groups[grouping]

    def _panel_data(self, request: Request) -> Keys:
        needs = self._job.models[request.model].panel
        assert needs is not None
        assert self._plan is not None
        groups, which = self.groups(needs.grouping)
        digests = b"".join(self._plan.digest(self._job, request, group) for group in groups)
        return np.frombuffer(digests, np.uint8).reshape(-1, KEY_BYTES)[which] ^ self._ids

    def _of_scheme(self, model: ModelJob, scheme: int, laid: PanelFolds) -> Keys:
        assert self._plan is not None
        keys = np.zeros((len(laid.series), KEY_BYTES), np.uint8)
        labels, is_possible = fold_labels(self._panel, laid), laid.folds[:, HORIZON] > 0
        for label in np.unique(labels[is_possible]).tolist():
            chosen, origin = is_possible & (labels == label), self._plan.origins[scheme, label]
            keys[chosen] = self._panel_data(Request(model.number, origin))[laid.series[chosen]]
        return keys
