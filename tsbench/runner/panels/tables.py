"""Forecasts of many series as stored outcomes, and stored outcomes as such forecasts."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tsbench.analysis.arrays import Array, Indices, ranges
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.panel import EarlierOrigin, PanelForecast, PanelWindow
from tsbench.runner.fitting.fitter import Applied, Failure
from tsbench.runner.fitting.paths import forecast_columns, signed_levels
from tsbench.runner.panels.inputs import OriginInput
from tsbench.runner.planning.folds import GAP, HORIZON, SLIDES
from tsbench.runner.planning.job import Job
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
        "n_diagnostics": nothing,
        "n_residuals": nothing,
    }
    flat = [decision for each in decisions for decision in each]
    columns = {
        "fits": fits,
        "forecasts": forecast_columns(job, [paths], folds),
        "decisions": dict(zip(flat[0]._fields, zip(*flat, strict=True), strict=True))
        if flat
        else {},
    }
    return Outcomes.of_columns(np.arange(len(rows)), columns, schemas)


def with_sources(job: Job, given: OriginInput, found: Outcomes) -> PanelWindow:
    """Attach the sources' forecasts. `found` has them by origin, then source, then series."""
    forecasts, start = [], 0
    for origin in given.sources:
        by_source = []
        for keys in origin.keys:
            if keys is None:
                by_source.append(PanelForecast(yhat=given.window.by_step()))
                continue
            own = np.arange(start, start := start + len(origin.rows))
            by_source.append(_as_forecast(job, given.window, origin.rows, found.take(own, own)))
        forecasts.append(tuple(by_source))
    earlier = [
        EarlierOrigin(origin.lengths, origin.actuals, members)
        for origin, members in zip(given.sources, forecasts, strict=True)
    ]
    return replace(given.window, members=forecasts[0], earlier=tuple(earlier[1:]))


def _as_forecast(job: Job, window: PanelWindow, rows: Indices, found: Outcomes) -> PanelForecast:
    fits, counts = found.tables["fits"], found.counts("forecasts")
    places = np.repeat(rows, counts), ranges(np.full(len(rows), window.facts.gap), counts)

    def by_step(column: str) -> Array:
        table = window.by_step()
        table[places] = found.tables["forecasts"][column].to_numpy()
        return table

    forecast = PanelForecast(yhat=by_step("yhat"), sigma=by_step("sigma"))
    forecast.lower, forecast.upper = (
        {level: window.by_step() for level in job.asked_levels} for _ in "lu"
    )
    for column, level in signed_levels(job).items():
        for side in [forecast.lower] * (level <= 0) + [forecast.upper] * (level >= 0):
            side[abs(level)] = by_step(column)
    sizes = found.counts("residuals")
    residuals = np.split(found.tables["residuals"]["residual"].to_numpy(), sizes.cumsum()[:-1])
    described = (fits[name].to_pylist() for name in ("status", "message", "spec"))
    for row, errors, status, message, spec in zip(
        rows.tolist(), residuals, *described, strict=False
    ):
        if status != "ok":
            forecast.failures[row] = message
            continue
        forecast.series_specs[row] = spec or ""
        if message:
            forecast.series_notes[row] = (message,)
        if len(errors):
            forecast.residuals[row] = errors
    return forecast
