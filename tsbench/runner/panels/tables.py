"""Forecasts of many series as stored outcomes, and stored outcomes as such forecasts."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.panel import EarlierOrigin, PanelForecast, PanelWindow, offsets_of
from tsbench.runner.fit.diagnostics import diagnosed_columns
from tsbench.runner.fit.fitter import Applied, Failure
from tsbench.runner.fit.paths import forecast_columns, signed_levels
from tsbench.runner.panels.inputs import OriginInput
from tsbench.runner.plan.folds import GAP, HORIZON, SLIDES
from tsbench.runner.plan.job import Job
from tsbench.store.outcomes import Outcomes

Schemas = Mapping[str, pa.Schema]


def as_outcomes(
    job: Job, given: OriginInput, answer: Applied | Failure, seconds: float, schemas: Schemas
) -> Outcomes:
    """Return a row of `fits` for each series that was to be forecast, with its other rows."""
    window, gap = given.window, given.window.facts.gap
    (targets,) = np.nonzero(window.horizons)
    forecast: PanelForecast
    if isinstance(answer, Failure):
        failures = dict.fromkeys(targets.tolist(), answer.message)
        forecast, status = PanelForecast(yhat=window.by_step(), failures=failures), answer.status
    else:
        forecast, status = answer.value, "failed"
    steps = np.arange(window.facts.horizon)
    is_needed = steps < window.horizons[:, None]
    is_broken = (~np.isfinite(forecast.yhat) & is_needed & (steps >= gap)).any(axis=1)
    failures = dict.fromkeys(
        np.flatnonzero(is_broken).tolist(), "the forecast holds NaN or infinity"
    )
    failures |= forecast.failures
    is_needed[list(failures)] = False
    is_ok, rows = is_needed[targets, 0], targets.tolist()
    folds = np.zeros((is_ok.sum(), SLIDES + 1), np.int64)
    folds[:, GAP], folds[:, HORIZON] = gap, window.horizons[targets[is_ok]] - gap
    sigma = None if forecast.sigma is None else forecast.sigma[is_needed]
    paths = Forecast(forecast.yhat, forecast.lower, forecast.upper).map(
        lambda a: a[is_needed], sigma
    )
    decisions = [
        () if row in failures else (*forecast.decisions, *forecast.series_decisions.get(row, ()))
        for row in rows
    ]
    params = {name: value for name, value in forecast.params.items() if math.isfinite(value)}
    nothing = np.zeros(len(rows), np.int32)
    fits = {
        "status": [status if row in failures else "ok" for row in rows],
        "message": [
            failures.get(row)
            or "; ".join((*forecast.notes, *forecast.series_notes.get(row, ())))
            or None
            for row in rows
        ],
        "spec": [forecast.series_specs.get(row, forecast.spec) or None for row in rows],
        "params": [json.dumps(params) if params else None] * len(rows),
        "seconds": np.full(len(rows), seconds / max(len(rows), 1)),
        "reused": nothing.astype(bool),
        "content_key": given.keys.content(answer.is_reusable),
        "n_forecasts": (window.horizons[targets] - gap) * is_ok,
        "n_decisions": list(map(len, decisions)),
    }
    residuals = [forecast.residuals.get(row, np.empty(0)) for row in rows]
    periods, none = window.periods[targets].tolist(), nothing.tolist()
    tested = diagnosed_columns(nothing == 0, residuals, periods, none, none)
    flat = [decision for each in decisions for decision in each]
    columns = tested | {
        "fits": fits | tested["fits"],
        "forecasts": forecast_columns(job, [paths], folds),
        "decisions": dict(zip(flat[0]._fields, zip(*flat, strict=True), strict=True))
        if flat
        else {},
    }
    return Outcomes.of_columns(np.arange(len(rows)), columns, schemas)


def with_sources(job: Job, given: OriginInput, found: Outcomes) -> PanelWindow:
    """Attach the sources' forecasts. `found` has them by origin, then source, then series."""
    stored, forecasts, start = _StoredFits(job, given.window, found), [], 0
    for origin in given.sources:
        by_source = []
        for keys in origin.keys:
            if keys is None:
                by_source.append(PanelForecast(yhat=given.window.by_step()))
            else:
                by_source.append(stored.as_forecast(start, origin.rows))
                start += len(origin.rows)
        forecasts.append(tuple(by_source))
    earlier = [
        EarlierOrigin(origin.lengths, origin.actuals, members)
        for origin, members in zip(given.sources, forecasts, strict=True)
    ]
    return replace(given.window, members=forecasts[0], earlier=tuple(earlier[1:]))


class _StoredFits:
    """Outcomes taken out of Arrow once, to be cut into forecasts of a window's series."""

    def __init__(self, job: Job, window: PanelWindow, found: Outcomes) -> None:
        self._window, self._levels, tables = window, signed_levels(job), found.tables
        self._asked = job.asked_levels
        names = ("yhat", "sigma", *self._levels)
        self._columns = {name: tables["forecasts"][name].to_numpy() for name in names}
        self._offsets = offsets_of(found.counts("forecasts"))
        self._residuals = tables["residuals"]["residual"].to_numpy()
        self._residual_offsets = offsets_of(found.counts("residuals")).tolist()
        described = (tables["fits"][name].to_pylist() for name in ("status", "message", "spec"))
        self._fits = list(zip(*described, strict=True))

    def as_forecast(self, first: int, rows: Indices) -> PanelForecast:
        """Return the fits from `first` on as the forecasts of the window's `rows`."""
        window, offsets = self._window, self._offsets[first : first + len(rows) + 1]
        counts = np.diff(offsets)
        places = np.repeat(rows, counts), ranges(np.full(len(rows), window.facts.gap), counts)

        def by_step(column: str) -> Array:
            table = window.by_step()
            table[places] = self._columns[column][offsets[0] : offsets[-1]]
            return table

        forecast = PanelForecast(yhat=by_step("yhat"), sigma=by_step("sigma"))
        forecast.lower, forecast.upper = (
            {at: window.by_step() for at in self._asked} for _ in "lu"
        )
        for column, level in self._levels.items():
            for side in [forecast.lower] * (level <= 0) + [forecast.upper] * (level >= 0):
                side[abs(level)] = by_step(column)
        for fit, row in enumerate(rows.tolist(), first):
            status, message, spec = self._fits[fit]
            if status != "ok":
                forecast.failures[row] = message
                continue
            forecast.series_specs[row] = spec or ""
            if message:
                forecast.series_notes[row] = (message,)
            if len(errors := self._residuals[slice(*self._residual_offsets[fit : fit + 2])]):
                forecast.residuals[row] = errors
        return forecast
