"""Keeping a seasonal global model on the local clock, as `clock` does for one series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.preparation.daylight_saving import Clock, even_rows
from tsbench.protocol.panel import PanelForecast, PanelWindow, offsets_of, take_rows
from tsbench.protocol.window import Covariates


class EvenPanel(NamedTuple):
    """A `window` with one row for each local time, and the step in it of each step asked for."""

    window: PanelWindow
    steps: Indices | None = None  # series by steps; None where nothing had to change

    @classmethod
    def of(cls, window: PanelWindow) -> EvenPanel:
        if not _has_clock_change(window):
            return cls(window)
        starts, steps = window.future_offsets, np.zeros((len(window), window.facts.horizon), int)
        pieces: list[tuple[Any, ...]] = []
        for row, horizon in enumerate(window.horizons.tolist()):
            own, future = window.series(row), window.future.rows(*starts[row : row + 2])
            past = even_rows(Clock.before(own), own.covariates, len(own.y))
            ahead = even_rows(past.clock, future, horizon, least=min(horizon, 1))
            steps[row, :horizon] = ahead.places.clip(min=0)
            past_rows, future_rows = past.sources + window.offsets[row], ahead.sources + starts[row]
            times = past.covariates.dates, ahead.covariates.dates
            pieces.append((past.filled(own.y), past_rows, future_rows, past.is_skipped, *times))
        y, past_rows, future_rows, is_skipped, *dates = map(
            np.concatenate, zip(*pieces, strict=True)
        )
        horizons = np.array([len(piece[2]) for piece in pieces])
        even = replace(
            window,
            offsets=offsets_of(np.array([len(piece[1]) for piece in pieces])),
            y=y,
            times=window.times[past_rows] - is_skipped.astype("timedelta64[us]"),  # in order still
            covariates=_dated(take_rows(window.covariates, past_rows), dates[0]),
            horizons=horizons,
            future_times=window.future_times[future_rows],
            future=_dated(take_rows(window.future, future_rows), dates[1]),
            facts=replace(window.facts, horizon=max(window.facts.horizon, int(horizons.max()))),
        )
        return cls(even, steps)

    def restored(self, forecast: PanelForecast, original: PanelWindow) -> PanelForecast:
        """Return the even window's `forecast` at the steps that the `original` one asks for."""
        if (steps := self.steps) is None:
            return forecast
        series, step = original.future_places()

        def pick(table: Array) -> Array:
            return original.by_step(table[series, steps[series, step]])

        return replace(
            forecast,
            yhat=pick(forecast.yhat),
            lower={level: pick(table) for level, table in forecast.lower.items()},
            upper={level: pick(table) for level, table in forecast.upper.items()},
            sigma=None if forecast.sigma is None else pick(forecast.sigma),
        )


def _has_clock_change(window: PanelWindow) -> bool:
    past, future = window.covariates.dates, window.future.dates
    if past is None or past.dtype.kind != "M" or not len(past):
        return False
    offset = past[0] - window.times[0]
    is_steady = (past - window.times == offset).all()
    return not (is_steady and (future is None or (future - window.future_times == offset).all()))


def _dated(covariates: Covariates, dates: Any) -> Covariates:
    return Covariates(covariates, dates, covariates.categories)
