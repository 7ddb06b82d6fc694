"""What every kind of fit gives, and the one function that turns it into tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.analysis.residuals import MIN_RESIDUALS, TESTS, run_tests
from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.decision import Decision
from tsbench.core.rows import offsets_of, take
from tsbench.protocol.forecast import Forecast, rearranged
from tsbench.protocol.intervals import uncrossed
from tsbench.protocol.panel import PanelForecast, PanelWindow
from tsbench.runner.fit.fitter import Applied, Failure, Residuals, as_json
from tsbench.runner.plan.folds import FoldTable
from tsbench.runner.plan.job import Job
from tsbench.store.fit_tables import FitTables
from tsbench.store.keys import FitKeys
from tsbench.store.reuse import Wanted

Columns = dict[str, Any]


class Pending(NamedTuple):
    """Fits that a task wants, with an element of each array for each."""

    places: Indices  # among all that the task wants
    folds: FoldTable
    periods: Indices
    keys: FitKeys
    with_residuals: NDArray[np.bool_]

    def take(self, fits: Any) -> Pending:
        """Return some of the fits, chosen by their numbers or by a mask."""
        return Pending(
            self.places[fits],
            take(self.folds, fits),
            self.periods[fits],
            take(self.keys, fits),
            self.with_residuals[fits],
        )

    @property
    def wanted(self) -> Wanted:
        """The key, steps and residuals that a stored fit needs in order to be reused."""
        return Wanted(self.keys, self.folds.horizon, self.with_residuals)


@dataclass(frozen=True, kw_only=True)
class FitResults:
    """The results of some `Pending` fits, whether of a local, a global or a combining model."""

    columns: Mapping[str, Any]  # of `fits`: status, message, spec, params, seconds and the like
    is_ok: NDArray[np.bool_]
    is_reusable: NDArray[np.bool_]
    forecast: Forecast  # of the ok fits end to end, each over its whole reach
    decisions: Sequence[Sequence[Decision]] = field(default_factory=list)  # may be left out
    residuals: Sequence[Residuals]  # of each fit that is wanted `with_residuals`


def to_tables(results: FitResults, pending: Pending, job: Job, *, staged: bool) -> FitTables:
    """Turn results into the run's tables, or into those of its `staged` fits."""
    count, folds = len(pending.places), take(pending.folds, results.is_ok)
    is_reusable = pending.keys.is_reusable & results.is_reusable
    decisions = [decision for each in results.decisions for decision in each]
    diagnostics, n_tests = _diagnostics(results.residuals, pending.periods[pending.with_residuals])

    def where_wanted(counts: Sequence[int] | Indices) -> pa.Array:
        column = np.zeros(count, np.int32)
        column[pending.with_residuals] = counts
        return pa.array(column, mask=~pending.with_residuals)

    columns: dict[str, Columns] = {
        "fits": {
            **results.columns,
            "reused": np.zeros(count, bool),
            "content_key": pending.keys._replace(is_reusable=is_reusable).content_column(),
            "n_forecasts": np.where(results.is_ok, pending.folds.horizon, 0),
            "n_decisions": list(map(len, results.decisions)) or np.zeros(count, np.int32),
            "n_diagnostics": where_wanted(n_tests),
            "n_residuals": where_wanted([len(each.values) for each in results.residuals]),
        },
        "forecasts": _forecasts(results.forecast, folds, job, staged),
        "decisions": {name: [getattr(it, name) for it in decisions] for name in Decision._fields},
        "diagnostics": diagnostics,
        "residuals": _residuals(results.residuals),
    }
    return FitTables.of_columns(pending.places, columns, job.fit_schemas(staged=staged))


def _forecasts(forecast: Forecast, folds: FoldTable, job: Job, staged: bool) -> Columns:
    """Keep the steps that are stored: not those of the gap, nor any past the series' end."""
    if (folds.horizon < folds.reach).any():
        stored = ranges(offsets_of(folds.reach)[:-1] + folds.gap, folds.horizon)
        forecast = rearranged(forecast, lambda path: path[stored])
    forecast = uncrossed(forecast)
    bounds = {
        name: getattr(forecast, bound.side).get(bound.level)
        for name, bound in job.bounds(staged=staged).items()
    }
    return {"yhat": forecast.yhat, "sigma": forecast.sigma, **bounds}


def _residuals(fits: Sequence[Residuals]) -> Columns:
    values = np.concatenate([np.empty(0), *(each.values for each in fits)])
    original = np.full(len(values), np.nan)
    for each, stop in zip(fits, np.cumsum([len(each.values) for each in fits]), strict=True):
        count = min(len(each.values), len(each.original))  # both end at the window's last point
        original[stop - count : stop] = each.original[len(each.original) - count :]
    return {"residual": values, "residual_original": original}


def _diagnostics(fits: Sequence[Residuals], periods: Indices) -> tuple[Columns, Indices]:
    """Test each fit's residuals. Return the columns of `diagnostics`, and each fit's row count."""
    present = [each.values[np.isfinite(each.values)] for each in fits]
    standardised = [each.standardised for each in fits]
    outcomes = run_tests(
        present, periods.tolist(), [each.arma_terms for each in fits], standardised
    )
    applies = np.ones(outcomes.shape[:2], dtype=bool)  # fits by tests
    applies[:, -1] = standardised  # the last test is of standardised residuals only
    applies[np.array([len(each) < MIN_RESIDUALS for each in present], dtype=bool)] = False
    statistics, p_values = outcomes[applies].T
    names = pa.array(TESTS).take(np.nonzero(applies)[1])
    return {"test": names, "statistic": statistics, "p_value": p_values}, applies.sum(axis=1)


def of_panel(window: PanelWindow, answer: Applied | Failure, seconds: float) -> FitResults:
    """Return a global or combining model's answer as a fit of each series that it was asked for."""
    rows = np.flatnonzero(window.horizons).tolist()
    if isinstance(answer, Failure):
        forecast = PanelForecast(
            yhat=window.by_step(), failures=dict.fromkeys(rows, answer.message)
        )
    else:
        forecast = answer.value
    steps = np.arange(window.facts.horizon)
    is_asked = steps < window.horizons[:, None]
    is_broken = (~np.isfinite(forecast.yhat) & is_asked & (steps >= window.facts.gap)).any(axis=1)
    failures = dict.fromkeys(
        np.flatnonzero(is_broken).tolist(), "the forecast holds NaN or infinity"
    )
    failures |= forecast.failures
    is_asked[list(failures)] = False

    def message(row: int) -> str | None:
        notes = (*forecast.notes, *forecast.series_notes.get(row, ()))
        return failures.get(row) or "; ".join(notes) or None

    def decisions(row: int) -> tuple[Decision, ...]:
        return (
            ()
            if row in failures
            else (*forecast.decisions, *forecast.series_decisions.get(row, ()))
        )

    failed = answer.status if isinstance(answer, Failure) else "failed"
    errors = [forecast.residuals.get(row, np.empty(0)) for row in rows]
    return FitResults(
        columns={
            "status": [failed if row in failures else "ok" for row in rows],
            "message": list(map(message, rows)),
            "spec": [forecast.series_specs.get(row, forecast.spec) or None for row in rows],
            "params": [as_json(forecast.params)] * len(rows),
            "seconds": np.full(len(rows), seconds / max(len(rows), 1)),
        },
        is_ok=is_asked[rows, 0],
        is_reusable=np.full(len(rows), answer.is_reusable),
        forecast=rearranged(forecast.paths, lambda table: table[is_asked]),
        decisions=list(map(decisions, rows)),
        residuals=[Residuals(each, each) for each in errors],
    )


class MemberFits:
    """Stored fits, taken out of Arrow once, to be handed to a combining model."""

    def __init__(self, job: Job, fits: FitTables) -> None:
        self._job, self._bounds = job, job.bounds(staged=True)
        forecasts, residuals = fits.tables["forecasts"], fits.tables["residuals"]
        self._paths = {name: forecasts[name].to_numpy() for name in forecasts.column_names}
        self._path_offsets = offsets_of(fits.counts("forecasts"))
        self._residuals = residuals["residual"].to_numpy()
        self._original = residuals["residual_original"].to_numpy()
        self._residual_offsets = offsets_of(fits.counts("residuals")).tolist()
        self._fits = fits.tables["fits"].select(["status", "message", "spec"]).to_pydict()

    def forecast(
        self, model: int, first: int, window: PanelWindow, rows: Indices, gap: int
    ) -> PanelForecast:
        """Return a model's fits, from number `first` on, as forecasts of the window's `rows`."""
        offsets = self._path_offsets[first : first + len(rows) + 1]
        counts = np.diff(offsets)
        cells = np.repeat(rows, counts), ranges(gap, counts)

        def by_step(column: str) -> Array:
            table = window.by_step()
            table[cells] = self._paths[column][offsets[0] : offsets[-1]]
            return table

        forecast = PanelForecast(yhat=by_step("yhat"), sigma=by_step("sigma"))
        for column, bound in self._bounds.items():
            if bound.level in self._job.models[model].levels:
                getattr(forecast, bound.side)[bound.level] = by_step(column)
        if 0 in forecast.lower:  # the median is both bounds of level 0
            forecast.upper[0] = forecast.lower[0]
        for fit, row in enumerate(rows.tolist(), first):
            self._describe(forecast, row, fit)
        return forecast

    def _describe(self, forecast: PanelForecast, row: int, fit: int) -> None:
        message = self._fits["message"][fit]
        if self._fits["status"][fit] != "ok":
            forecast.failures[row] = message
            return
        forecast.series_specs[row] = self._fits["spec"][fit] or ""
        if message:
            forecast.series_notes[row] = (message,)
        start, stop = self._residual_offsets[fit : fit + 2]
        if stop > start:
            forecast.residuals[row] = self._residuals[start:stop]
            if not np.isnan(self._original[start:stop]).all():
                forecast.residuals_original[row] = self._original[start:stop]
