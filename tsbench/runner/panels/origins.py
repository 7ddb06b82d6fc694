"""The origins of a panel, and the rows of each series that a fit there may see."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Indices
from tsbench.data.panel import Panel
from tsbench.models.panel_model import spacing
from tsbench.protocol.scheme import MIN_TRAINING
from tsbench.runner.plan.folds import (
    ESTIMATION_START,
    ESTIMATION_STOP,
    GAP,
    HORIZON,
    SLIDES,
    START,
    STOP,
    FoldRows,
    PanelFolds,
    lay_folds,
)
from tsbench.runner.plan.job import Job


class Origin(NamedTuple):
    """The folds that are fitted together.

    On a shared clock `label` is their cutoff, and `estimated` the cutoff last estimated on.
    Otherwise both are k, for each series' k-th last fold. `back` leads from there to the earlier
    origins that combining models learn from: (2,) is the second before it, and (2, 1) the first
    before that one.
    """

    scheme: int
    label: int
    estimated: int
    horizon: int  # the longest of its folds'
    gap: int
    size: int  # of a moving window, or 0
    step: int  # between the scheme's origins
    back: tuple[int, ...] = ()

    def earlier(self, count: int) -> list[Origin]:
        """Return the origins that a combining model learns from, the nearest first."""
        return [self._replace(back=(*self.back, k)) for k in range(1, count + 1)]


def merge_origins(found: Iterable[Origin]) -> list[Origin]:
    """Join what different series say of the same origin."""
    merged: dict[tuple[int, int], Origin] = {}
    for origin in found:
        other = merged.get((origin.scheme, origin.label), origin)
        merged[origin.scheme, origin.label] = origin._replace(
            estimated=min(origin.estimated, other.estimated),
            horizon=max(origin.horizon, other.horizon),
            size=max(origin.size, other.size),
        )
    return sorted(merged.values())


class Cut(NamedTuple):
    """A fold for each series of a panel. With no horizon, the series is only learnt from."""

    folds: FoldRows
    behind: Indices  # steps from the series' last row to the cutoff
    reach: Indices  # the horizon that its earlier origins have

    @property
    def lengths(self) -> Indices:
        return self.folds[:, STOP] - self.folds[:, START]

    @property
    def steps(self) -> Indices:
        """How many steps each series needs, with the gap."""
        return self.folds[:, GAP] + self.folds[:, HORIZON]


class PanelOrigins:
    """Cuts one panel, or one piece of it, at any origin."""

    def __init__(self, job: Job, panel: Panel) -> None:
        self.job, self.panel = job, panel
        self._times, self._is_shared = panel.ds.view(np.int64), panel.clock == "shared"
        self._cuts: dict[tuple[Origin, bool], Cut] = {}

    @functools.cached_property
    def per_scheme(self) -> list[PanelFolds]:
        return [lay_folds(self.panel, scheme) for scheme in self.job.schemes.values()]

    @functools.cached_property
    def _labels(self) -> list[Indices]:
        return [fold_labels(self.panel, laid) for laid in self.per_scheme]

    @functools.cached_property
    def _after_last_value(self) -> Indices:
        """For each stop, the stop that leaves out the gaps just before it."""
        rows = np.arange(1, len(self.panel.y) + 1)
        return np.r_[0, np.maximum.accumulate(np.where(np.isnan(self.panel.y), 0, rows))]

    def is_last(self, folds: FoldRows) -> NDArray[np.bool_]:
        """Return which folds have the cutoff of their series' last one, under some scheme."""
        lasts = np.concatenate([each.folds[each.is_last, STOP] for each in self.per_scheme])
        return np.isin(folds[:, STOP], lasts)

    def listed(self) -> list[Origin]:
        """Return the schemes' origins."""
        found = []
        for i, scheme in enumerate(self.job.schemes.values()):
            is_possible = self.per_scheme[i].folds[:, HORIZON] > 0
            folds, labels = self.per_scheme[i].folds[is_possible], self._labels[i][is_possible]
            estimated = self._times[folds[:, ESTIMATION_STOP] - 1] if self._is_shared else labels
            sizes = folds[:, SLIDES] * (folds[:, STOP] - folds[:, START])
            rows = np.column_stack([labels, estimated, folds[:, HORIZON], folds[:, GAP], sizes])
            step = int(getattr(scheme, "step", 1))
            found += [Origin(i, *row, step) for row in np.unique(rows, axis=0).tolist()]  # type: ignore[call-arg]
        return merge_origins(found)

    def cut(self, origin: Origin, *, training: bool = False) -> Cut:
        """Return the rows that forecasts are made from, or those that a model is trained on."""
        if (origin, training) not in self._cuts:
            make = self._training if training else self._earlier if origin.back else self._scheduled
            self._cuts[origin, training] = make(origin)
        return self._cuts[origin, training]

    def since_training(self, origin: Origin) -> Cut:
        """Return an origin's cut, with the rows that have slid out of it since its training."""
        cut, training = self.cut(origin), self.cut(origin, training=True)
        folds, has_both = cut.folds.copy(), (cut.lengths > 0) & (training.lengths > 0)
        folds[has_both, START] = np.minimum(folds[:, START], training.folds[:, START])[has_both]
        return cut._replace(folds=folds)

    def _scheduled(self, origin: Origin) -> Cut:
        laid = self.per_scheme[origin.scheme]
        chosen = (self._labels[origin.scheme] == origin.label) & (laid.folds[:, HORIZON] > 0)
        series, firsts = laid.series[chosen], self.panel.offsets[:-1]
        nothing = np.zeros_like(firsts)
        cut = (
            self._until(origin.label, origin)
            if self._is_shared
            else self._history(firsts, firsts, nothing, nothing.copy())
        )
        cut.folds[series], cut.behind[series] = laid.folds[chosen], 0
        if not self._is_shared:
            cut.reach[series] = laid.folds[chosen, HORIZON]
        return cut

    def _training(self, origin: Origin) -> Cut:
        if self._is_shared and not origin.back:
            return self._until(origin.estimated, origin)
        folds, behind, reach = self.cut(origin)
        return self._history(folds[:, ESTIMATION_START], folds[:, ESTIMATION_STOP], behind, reach)

    def _earlier(self, origin: Origin) -> Cut:
        later, behind, reach = self.cut(origin._replace(back=origin.back[:-1]), training=True)
        back = origin.back[-1] * spacing(reach + origin.gap, origin.step)
        starts = later[:, START]
        stops = np.clip(later[:, STOP] + behind - back, starts, later[:, STOP])
        horizons = np.minimum(reach, later[:, STOP] - stops - origin.gap)
        cut = self._history(starts, stops, np.maximum(behind - back, 0), reach)
        wanted = (stops - starts >= MIN_TRAINING) & (horizons > 0)
        for column, values in ((STOP, stops), (ESTIMATION_STOP, stops), (HORIZON, horizons)):
            cut.folds[wanted, column] = values[wanted]
        cut.folds[wanted, GAP], cut.behind[wanted] = origin.gap, 0
        return cut

    def _until(self, time: int, origin: Origin) -> Cut:
        """Return every series up to a time on the shared clock."""
        panel, firsts = self.panel, self.panel.offsets[:-1]
        counts = np.add.reduceat(self._times <= time, firsts, dtype=np.int64)
        stops, behind = firsts + np.minimum(counts, panel.lengths), np.zeros_like(firsts)
        if panel.calendar.unit != "row":
            behind = panel.calendar.steps_between(self._times[stops - 1], np.array([time]))
        starts = np.clip(stops + behind - origin.size, firsts, stops) if origin.size else firsts
        return self._history(starts, stops, behind, np.full(len(panel), origin.horizon))

    def _history(self, starts: Indices, stops: Indices, behind: Indices, reach: Indices) -> Cut:
        """End each series at a value: gaps after it would show that the series goes on."""
        ends = np.maximum(self._after_last_value[stops], starts)
        folds = np.zeros((len(starts), SLIDES + 1), np.int64)
        folds[:, [START, ESTIMATION_START]] = starts[:, None]
        folds[:, [STOP, ESTIMATION_STOP]] = ends[:, None]
        return Cut(folds, behind + stops - ends, reach)


def fold_labels(panel: Panel, laid: PanelFolds) -> Indices:
    """Return the label of each fold's origin."""
    if panel.clock == "shared":
        return panel.ds.view(np.int64)[laid.folds[:, STOP] - 1]
    return laid.from_last
