"""The future as a fold with no actuals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tsbench.core.arrays import Indices
from tsbench.data.panel import Panel
from tsbench.errors import InputError
from tsbench.protocol.scheme import Folds, Scheme, Timeline

_MOST_ROWS = 50_000_000


@dataclass(frozen=True, repr=False)
class Future(Scheme):
    """One origin at each series' last value.

    It forecasts `horizon` steps, or with None as far as the scheme `tested` does. A series that has
    ended is skipped unless `include_ended`. `models` maps ids to the names of the models that
    forecast them, and `default`, if there is one, forecasts the rest.
    """

    tested: Scheme
    horizon: int | None = None
    include_ended: bool = False
    default: str | None = None
    models: Mapping[str, str] = field(default_factory=dict)
    is_hierarchy: bool = False  # its sums count a series as 0 as soon as it stops

    def __repr__(self) -> str:
        return "the future"

    def assigned(self, ids: Iterable[str], names: Sequence[str]) -> Indices:
        """Return the place among `names` of each series' model, or -1."""
        places: dict[str | None, int] = {name: i for i, name in enumerate(names)}
        return np.array([places.get(self.models.get(each, self.default), -1) for each in ids])

    def folds(self, timeline: Timeline, patience: float = math.inf) -> Folds:
        """Return the one origin of the series that has this `timeline`.

        A series has ended if the others run on for `patience` steps after its last value.
        """
        tested = self.tested.folds(timeline)
        horizon = self.horizon or tested.gap + tested.horizon
        silence = (timeline.panel_length or timeline.length) - timeline.offset - timeline.length
        has_ended = silence >= (1 if self.is_hierarchy else patience) and not self.include_ended
        return Folds([0 if has_ended else timeline.length], horizon)


def with_future(panel: Panel, horizons: Indices) -> Panel:
    """Give each series its horizon of empty rows: the data's own, then the calendar's."""
    starts, sizes = panel.offsets[:-1], panel.lengths + horizons
    if horizons.sum() > _MOST_ROWS:
        raise InputError(
            f"that makes {horizons.sum():,} forecasts, and the limit is {_MOST_ROWS:,}; give a "
            "shorter --horizon"
        )
    last = panel.ds[starts + panel.lengths - 1].max()
    panel.calendar.future(last, int(horizons.max()))  # refuses a horizon past the calendar's end
    return panel.with_rows(sizes)
