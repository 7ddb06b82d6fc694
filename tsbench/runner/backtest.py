"""Running one model over some folds of a panel."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.analysis.arrays import Array
from tsbench.analysis.residuals import MIN_RESIDUALS, TESTS, run_tests
from tsbench.data.panel import Panel
from tsbench.models.baselines import Baseline
from tsbench.models.window import Columns, Window
from tsbench.runner.fitter import Estimation, Failure, Fitter, Prediction
from tsbench.runner.guard import GuardedFitter
from tsbench.runner.job import Job, ModelJob
from tsbench.schemes import ESTIMATION_STOP, HORIZON, START, STOP, Folds
from tsbench.store.outcomes import Indices, Outcomes, own_schema, reals
from tsbench.store.schemas import bound_columns
from tsbench.transforms.forecast import Forecast

_NOT_FITTED = Estimation()


class Work(NamedTuple):
    """Folds of one scheme that one model has yet to fit."""

    slots: Indices
    series: Indices
    folds: Folds
    diagnosed: NDArray[np.bool_]
    keys: pa.Array
    slides: bool

    def select(self, chosen: NDArray[np.bool_]) -> Work:
        rows = np.flatnonzero(chosen)
        return Work(
            self.slots[rows],
            self.series[rows],
            self.folds[rows],
            self.diagnosed[rows],
            self.keys.take(rows),
            self.slides,
        )


class Backtest:
    def __init__(
        self, job: Job, model: ModelJob, panel: Panel, schemas: Mapping[str, pa.Schema]
    ) -> None:
        self._job, self._model, self._panel, self._schemas = job, model, panel, schemas
        columns = panel.known | panel.observed
        self._columns = {name: columns[name] for name in model.columns}
        self._known = {name: values for name, values in self._columns.items() if name in job.known}
        self.first_estimation_seconds = 0.0

    def run(self, fitter: Fitter | GuardedFitter, work: Work) -> list[Outcomes]:
        outcomes = []
        if isinstance(self._model.model, Baseline) and len(work.slots):
            together, work = self._all_at_once(self._model.model, work)
            outcomes.append(together)
        return [*outcomes, self._one_by_one(fitter, work)] if len(work.slots) else outcomes

    def _one_by_one(self, fitter: Fitter | GuardedFitter, work: Work) -> Outcomes:
        y = self._panel.y
        rows: list[tuple[Estimation, Prediction | Failure, bool, float]] = []
        estimation: Estimation | Failure = _NOT_FITTED
        estimated_on, reached = None, 0
        for series, (_, stop, horizon, first, last) in zip(
            work.series.tolist(), work.folds.tolist(), strict=True
        ):
            if not horizon:
                message = "the series is too short for this fold"
                rows.append((_NOT_FITTED, Failure("skipped", message), False, 0.0))
                continue
            began = time.perf_counter()
            if estimated_on != (first, last):
                estimation = fitter.estimate(self._window(series, first, last, work.slides))
                estimated_on, reached = (first, last), last
                if not self.first_estimation_seconds:
                    self.first_estimation_seconds = time.perf_counter() - began
                began = began if stop == last else time.perf_counter()  # another fold's cost
            answer: Prediction | Failure
            if isinstance(estimation, Failure):
                answer = estimation
            else:
                new = _copies(self._columns, reached, stop)
                future = _copies(self._known, stop, stop + horizon)
                answer = fitter.forecast(y[reached:stop].copy(), new, horizon, future)
                if isinstance(answer, Prediction):
                    reached = stop
                elif answer.status != "failed":
                    estimated_on = None  # the estimate was lost with its process
            described = _NOT_FITTED if isinstance(estimation, Failure) else estimation
            rows.append((described, answer, stop == last, time.perf_counter() - began))
        return self._collect(work, *zip(*rows, strict=True))

    def _window(self, series: int, start: int, stop: int, slides: bool) -> Window:
        """Copies, because a view would lead back to the whole series."""
        y = self._panel.y[start:stop].copy()
        seed = hashlib.sha256(b"%d %b" % (self._job.seed, y.tobytes())).digest()[:4]
        period, columns = int(self._panel.periods[series]), _copies(self._columns, start, stop)
        return Window(y, period, columns, frozenset(self._known), int.from_bytes(seed) >> 1, slides)

    def _collect(
        self, work: Work, estimations: Any, answers: Any, were_estimated: Any, seconds: Any
    ) -> Outcomes:
        is_ok = [isinstance(answer, Prediction) for answer in answers]
        forecasts = [answer.forecast for answer, ok in zip(answers, is_ok, strict=True) if ok]
        decisions = [
            each.decisions if own else ()
            for each, own in zip(estimations, were_estimated, strict=True)
        ]
        fits: dict[str, Any] = dict(
            zip(Estimation._fields, zip(*estimations, strict=True), strict=True)
        )
        fits |= {
            "status": [getattr(answer, "status", "ok") for answer in answers],
            "message": [
                "; ".join((*each.notes, *answer.forecast.notes)) or None if ok else answer.message
                for each, answer, ok in zip(estimations, answers, is_ok, strict=True)
            ],
            "seconds": seconds,
            "content_key": pc.if_else(
                pa.array([each.is_reusable for each in answers]), work.keys, None
            ),
            "n_forecasts": work.folds[:, HORIZON] * is_ok,
            "n_decisions": list(map(len, decisions)),
        }
        tested = [
            estimations[i] if is_ok[i] else _NOT_FITTED
            for i in np.flatnonzero(work.diagnosed).tolist()
        ]
        flat = [decision for each in decisions for decision in each]
        return self._outcomes(
            work,
            fits,
            self._paths(forecasts),
            {name: [getattr(each, name) for each in flat] for name in self._own("decisions").names},
            [each.residuals for each in tested],
            [each.arma_terms for each in tested],
            [each.standardised for each in tested],
        )

    def _all_at_once(self, model: Baseline, work: Work) -> tuple[Outcomes, Work]:
        """The ordinary folds of a baseline, without a Python object per fit; and the rest."""
        began, y, folds = time.perf_counter(), self._panel.y, work.folds
        plain = (folds[:, HORIZON] > 0) & (folds[:, STOP] == folds[:, ESTIMATION_STOP])
        starts, stops, horizons = (folds[plain, column] for column in (START, STOP, HORIZON))
        periods = self._panel.periods[work.series[plain]]
        many = model._forecast_many(y, starts, stops, periods, horizons, self._job.levels)
        plain[plain] = many.ordinary
        done, count = work.select(plain), int(plain.sum())
        pieces = [
            piece
            for name, values in many.params.items()
            for piece in (f', "{name}": ', pa.array(values).cast(pa.string()))
        ]
        fits = {
            "status": pa.repeat("ok", count),
            "spec": pa.repeat(model._spec, count),
            "params": pc.binary_join_element_wise("{" + pieces[0][2:], *pieces[1:], "}", ""),
            "seconds": np.full(count, (time.perf_counter() - began) / max(count, 1)),
            "content_key": done.keys,
            "n_forecasts": done.folds[:, HORIZON],
            "n_decisions": np.zeros(count, np.int32),
        }
        lags = model._lags(periods[many.ordinary])
        details = (done.folds[:, START], done.folds[:, STOP], lags, many.means)
        residuals = [
            model._residuals(y[start:stop], lag, mean)
            for start, stop, lag, mean in zip(
                *(each[done.diagnosed].tolist() for each in details), strict=True
            )
        ]
        nothing = [0] * len(residuals)
        outcomes = self._outcomes(
            done, fits, self._paths([many.forecast]), {}, residuals, nothing, nothing
        )
        return outcomes, work.select(~plain)

    def _paths(self, forecasts: list[Forecast]) -> dict[str, Array]:
        def joined(paths: list[Array | None]) -> Array:
            pairs = zip(paths, forecasts, strict=True)
            whole = [
                np.full(len(each.yhat), np.nan) if path is None else path for path, each in pairs
            ]
            return whole[0] if len(whole) == 1 else np.concatenate([np.empty(0), *whole])

        paths = {
            "yhat": joined([each.yhat for each in forecasts]),
            "sigma": joined([each.sigma for each in forecasts]),
        }
        for level in self._job.levels:
            low, high = bound_columns(level)
            paths[low] = joined([each.lower.get(level) for each in forecasts])
            paths[high] = joined([each.upper.get(level) for each in forecasts])
        return paths

    def _outcomes(
        self,
        work: Work,
        fits: dict[str, Any],
        forecasts: Mapping[str, Any],
        decisions: Mapping[str, Any],
        residuals: list[Array],
        arma_terms: list[int],
        standardised: list[Any],
    ) -> Outcomes:
        """The last three have an item for each diagnosed fold."""
        flat = np.concatenate([np.empty(0), *residuals])
        present = (
            residuals
            if np.isfinite(flat).all()
            else [each[np.isfinite(each)] for each in residuals]
        )
        periods = self._panel.periods[work.series[work.diagnosed]].tolist()
        results = run_tests(present, periods, arma_terms, standardised)
        applies = np.ones(results.shape[:2], dtype=bool)
        applies[:, -1] = standardised
        applies[np.array([len(each) < MIN_RESIDUALS for each in present], dtype=bool)] = False
        diagnostics = {
            "test": pa.array(TESTS).take(np.nonzero(applies)[1]),
            "statistic": results[applies, 0],
            "p_value": results[applies, 1],
        }
        for name, counts in (
            ("n_diagnostics", applies.sum(axis=1)),
            ("n_residuals", list(map(len, residuals))),
        ):
            column = np.zeros(len(work.slots), np.int32)
            column[work.diagnosed] = counts
            fits[name] = pa.array(column, mask=~work.diagnosed)
        fits["reused"] = np.zeros(len(work.slots), dtype=bool)
        columns = {
            "fits": fits,
            "forecasts": forecasts,
            "decisions": decisions,
            "diagnostics": diagnostics,
            "residuals": {"residual": flat},
        }
        return Outcomes(
            work.slots, {name: _table(self._own(name), each) for name, each in columns.items()}
        )

    def _own(self, table: str) -> pa.Schema:
        return own_schema(self._schemas[table])


def _copies(columns: Columns, start: int, stop: int) -> Columns:
    return {name: values[start:stop].copy() for name, values in columns.items()}


def _table(schema: pa.Schema, columns: Mapping[str, Any]) -> pa.Table:
    """A column that is not given is null."""
    length = len(next(iter(columns.values()), ()))

    def column(item: pa.Field) -> pa.Array:
        values = columns.get(item.name)
        if values is None:
            return pa.nulls(length, item.type)
        if isinstance(values, pa.Array):
            return values
        return reals(values) if item.type == pa.float64() else pa.array(values, item.type)

    return pa.Table.from_arrays([column(item) for item in schema], schema=schema)
