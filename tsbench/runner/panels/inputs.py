"""The windows that a global or combining model is given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.data.panel import Panel
from tsbench.protocol.panel import PanelFacts, PanelWindow, join_windows, offsets_of, take_rows
from tsbench.protocol.window import Covariates, only
from tsbench.runner.identity.keys import KeyMaker
from tsbench.runner.panels.origins import Cut, Origin, PanelOrigins
from tsbench.runner.panels.plan import Group, PanelPlan, Request, Totals
from tsbench.runner.plan.folds import GAP, HORIZON, START, STOP
from tsbench.runner.plan.inputs import covariates_of
from tsbench.runner.plan.job import Job
from tsbench.store.keys import FoldKeys


class Training(NamedTuple):
    """One training of a model on one group, and the origins that it forecasts from."""

    model: int
    group: Group
    origins: tuple[Origin, ...]


class SourceInput(NamedTuple):
    """Where to find the sources' forecasts at one origin, and what came true there."""

    rows: Indices  # the window's series that are forecast there
    keys: list[FoldKeys | None]  # by source; None if it is not used
    lengths: Indices
    actuals: Array


class OriginInput(NamedTuple):
    window: PanelWindow
    keys: FoldKeys  # of the series that it forecasts
    sources: list[SourceInput]  # a combining model's: at this origin, then at the earlier ones


class TrainingInput(NamedTuple):
    model: int
    window: PanelWindow | None  # None for a combining model, which learns at each origin
    origins: list[OriginInput]


class InputMaker:
    """Copies what fits may see out of one panel, or one piece of it."""

    def __init__(self, job: Job, plan: PanelPlan, panel: Panel) -> None:
        self._job, self._plan, self._panel = job, plan, panel
        self.origins, self.keys = PanelOrigins(job, panel), KeyMaker(job, panel, plan)
        self._by_id = np.argsort(panel.ids, kind="stable")

    def whole(self, training: Training) -> TrainingInput:
        """Return all that one training and its forecasts need."""
        origins = [self.at_origin(training, origin) for origin in training.origins]
        return TrainingInput(training.model, self.training_window(training), origins)

    def training_window(self, training: Training) -> PanelWindow | None:
        """Return the window that a global model is trained on."""
        needs, origin = self._job.models[training.model].panel, training.origins[0]
        if needs and needs.sources:
            return None
        cut = self.origins.cut(origin, training=True)
        totals = self._plan.inputs(self._job, Request(training.model, origin))[
            training.group
        ].training
        facts = _facts(self._job, totals, origin, self._panel)
        return self._window(training, cut, self._series(training, cut), facts)

    def at_origin(self, training: Training, origin: Origin) -> OriginInput:
        """Return the window that forecasts are made from."""
        request, cut = Request(training.model, origin), self.origins.cut(origin)
        totals = self._plan.inputs(self._job, request)[training.group].current
        series = self._series(training, cut)
        needs = self._job.models[training.model].panel
        seen = self.origins.since_training(origin) if needs and needs.remembers else cut
        window = self._window(
            training, seen, series, _facts(self._job, totals, origin, self._panel)
        )
        targets = series[window.horizons > 0]
        at, used = self._plan.sources(self._job, request)
        sources = [self._sources(used, each, series, seen, each != origin) for each in at]
        return OriginInput(
            window, self.keys.of_request(request, targets, cut.folds[targets]), sources
        )

    def _series(self, training: Training, cut: Cut) -> Indices:
        needs = self._job.models[training.model].panel
        assert needs is not None
        groups, which = self.keys.groups(needs.grouping)
        number = groups.index(training.group) if training.group in groups else -1
        return self._by_id[((which == number) & (cut.lengths > 0))[self._by_id]]

    def _sources(
        self,
        sources: Sequence[int | None],
        origin: Origin,
        series: Indices,
        now: Cut,
        is_past: bool,
    ) -> SourceInput:
        folds = self.origins.cut(origin).folds[series]
        (rows,) = np.nonzero(folds[:, HORIZON])
        keys = [
            None
            if each is None
            else self.keys.of_request(Request(each, origin), series[rows], folds[rows])
            for each in sources
        ]
        actuals = np.full((len(series), origin.gap + origin.horizon), np.nan)
        if is_past:  # the actuals of the fit's own origin lie after the cutoff
            owners, steps = (
                np.repeat(np.arange(len(series)), folds[:, HORIZON]),
                ranges(folds[:, GAP], folds[:, HORIZON]),
            )
            actuals[owners, steps] = self._panel.y[folds[owners, STOP] + steps]
        lengths = np.maximum(folds[:, STOP] - now.folds[series, START], 0)
        return SourceInput(rows, keys, lengths, actuals)

    def _window(
        self, training: Training, cut: Cut, series: Indices, facts: PanelFacts
    ) -> PanelWindow:
        panel, lengths, steps = self._panel, cut.lengths[series], cut.steps[series]
        rows, ahead = (
            ranges(cut.folds[series, START], lengths),
            ranges(cut.folds[series, STOP], steps),
        )
        every = covariates_of(panel, self._job.models[training.model])
        past, future = take_rows(every, rows), take_rows(only(every, panel.known), ahead)
        past.categories = future.categories = _labels_seen(past, future)
        return PanelWindow(
            ids=panel.ids[series],
            offsets=offsets_of(lengths),
            y=panel.y[rows],
            times=panel.ds[rows],
            covariates=past,
            periods=panel.periods[series],
            behind=cut.behind[series],
            horizons=steps,
            future_times=panel.ds[ahead],
            future=future,
            static={name: values[series] for name, values in panel.static.items()},
            groups=np.full(len(series), None) if panel.groups is None else panel.groups[series],
            facts=facts,
        )


def _labels_seen(past: Covariates, future: Covariates) -> dict[str, dict[float, str]]:
    """Leave out the categories that first appear after the cutoff."""
    seen = {}
    for name, labels in past.categories.items():
        codes = np.array(sorted(labels))
        is_seen = np.isin(codes, past[name]) | np.isin(codes, future.get(name, np.empty(0)))
        seen[name] = {code: labels[code] for code in codes[is_seen].tolist()}
    return seen


def _facts(job: Job, totals: Totals, origin: Origin, panel: Panel) -> PanelFacts:
    return PanelFacts(
        n_series=totals.series,
        n_points=totals.points,
        horizon=origin.gap + origin.horizon,
        gap=origin.gap,
        known=job.known,
        seed=job.seed,
        size=origin.size,
        timezone=panel.calendar.timezone,
        hierarchy=job.hierarchy,
    )


def join_inputs(*pieces: list[TrainingInput] | None) -> list[TrainingInput]:
    """Join what each piece of a panel holds for the same trainings of a global model."""

    def origin(parts: Sequence[OriginInput]) -> OriginInput:
        ids = np.concatenate([each.window.ids[each.window.horizons > 0] for each in parts])
        keys = FoldKeys.join([each.keys for each in parts]).take(np.argsort(ids, kind="stable"))
        return OriginInput(join_windows([each.window for each in parts]), keys, [])

    return [
        TrainingInput(
            parts[0].model,
            join_windows([each.window for each in parts]),
            [origin(each) for each in zip(*(part.origins for part in parts), strict=True)],
        )
        for parts in zip(*filter(None, pieces), strict=True)
    ]
