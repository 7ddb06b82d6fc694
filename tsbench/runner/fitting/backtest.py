"""Running one model over some folds of a panel."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.analysis.arrays import Array, Indices
from tsbench.analysis.decision import Decision
from tsbench.analysis.residuals import MIN_RESIDUALS, TESTS, run_tests
from tsbench.data.panel import Panel
from tsbench.protocol.batch import BatchModel
from tsbench.protocol.window import Window, only, window_seed
from tsbench.runner.fitting.fitter import Estimation, Failure, Fitter, Prediction
from tsbench.runner.fitting.paths import forecast_columns
from tsbench.runner.isolation.guard import GuardedFitter
from tsbench.runner.planning.folds import ESTIMATION_STOP, GAP, HORIZON, START, STOP, FoldRows
from tsbench.runner.planning.inputs import covariates_of
from tsbench.runner.planning.job import Job, ModelJob
from tsbench.store.outcomes import Outcomes

_NOT_FITTED = Estimation()
_SKIPPED = Failure("skipped", "the series is too short for this fold")
_ENDED = Failure(
    "skipped",
    "the series ended before the others; --include-ended (include_ended=True) forecasts it from "
    "its own end",
)


class Pending(NamedTuple):
    """Folds that one model has yet to fit."""

    slots: Indices
    series: Indices
    folds: FoldRows
    diagnosed: NDArray[np.bool_]
    keys: pa.Array

    def select(self, chosen: NDArray[np.bool_]) -> Pending:
        rows = np.flatnonzero(chosen)
        return Pending(
            self.slots[rows],
            self.series[rows],
            self.folds[rows],
            self.diagnosed[rows],
            self.keys.take(rows),
        )


class Backtest:
    def __init__(
        self, job: Job, model: ModelJob, panel: Panel, schemas: Mapping[str, pa.Schema]
    ) -> None:
        self._job, self._model, self._panel, self._schemas = job, model, panel, schemas
        self._covariates = covariates_of(panel, model)
        self._known = only(self._covariates, job.known)
        self.first_estimation_seconds = 0.0

    def run(self, fitter: Fitter | GuardedFitter, work: Pending) -> list[Outcomes]:
        outcomes = []
        if (
            isinstance(self._model.model, BatchModel)
            and len(work.slots)
            and self._covariates.dates is None
        ):
            together, work = self._all_at_once(self._model.model, work)
            outcomes.append(together)
        return [*outcomes, self._one_by_one(fitter, work)] if len(work.slots) else outcomes

    def _one_by_one(self, fitter: Fitter | GuardedFitter, work: Pending) -> Outcomes:
        y = self._panel.y
        rows: list[tuple[Estimation, Prediction | Failure, bool, float]] = []
        estimation: Estimation | Failure = _NOT_FITTED
        estimated_on, reached = None, 0
        for series, (_, stop, first, last, horizon, gap, slides) in zip(
            work.series.tolist(), work.folds.tolist(), strict=True
        ):
            if not horizon:
                rows.append((_NOT_FITTED, _ENDED if self._job.future else _SKIPPED, False, 0.0))
                continue
            began = time.perf_counter()
            if estimated_on != (first, last, slides) or stop < reached:
                estimation = fitter.estimate(self._window(series, first, last, bool(slides)))
                estimated_on, reached = (first, last, slides), last
                if not self.first_estimation_seconds:
                    self.first_estimation_seconds = time.perf_counter() - began
                began = began if stop == last else time.perf_counter()  # another fold's cost
            answer: Prediction | Failure
            if isinstance(estimation, Failure):
                answer = estimation
            else:
                new = self._covariates.rows(reached, stop)
                future = self._known.rows(stop, stop + gap + horizon)
                answer = fitter.forecast(y[reached:stop].copy(), new, gap + horizon, future)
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
        return Window(
            y,
            int(self._panel.periods[series]),
            self._covariates.rows(start, stop),
            known=frozenset(self._known),
            seed=window_seed(self._job.seed, y),
            slides=slides,
        )

    def _collect(
        self, work: Pending, estimations: Any, answers: Any, were_estimated: Any, seconds: Any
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
            forecast_columns(self._job, forecasts, work.folds[is_ok]),
            {name: [getattr(each, name) for each in flat] for name in Decision._fields},
            [each.residuals for each in tested],
            [each.arma_terms for each in tested],
            [each.standardised for each in tested],
        )

    def _all_at_once(self, model: BatchModel, work: Pending) -> tuple[Outcomes, Pending]:
        """The ordinary folds of a batch model, without a Python object per fit; and the rest."""
        began, y, folds = time.perf_counter(), self._panel.y, work.folds
        plain = (folds[:, HORIZON] > 0) & (folds[:, STOP] == folds[:, ESTIMATION_STOP])
        starts, stops, horizons = (
            folds[plain, START],
            folds[plain, STOP],
            folds[plain, GAP] + folds[plain, HORIZON],
        )
        periods = self._panel.periods[work.series[plain]]
        many = model.forecast_many(y, starts, stops, periods, horizons, self._job.asked_levels)
        plain[plain] = many.ordinary
        done, count = work.select(plain), int(plain.sum())
        pieces = [
            piece
            for name, values in many.params.items()
            for piece in (f', "{name}": ', pa.array(values).cast(pa.string()))
        ]
        fits = {
            "status": pa.repeat("ok", count),
            "spec": pa.repeat(many.spec, count),
            "params": pc.binary_join_element_wise("{" + pieces[0][2:], *pieces[1:], "}", ""),
            "seconds": np.full(count, (time.perf_counter() - began) / max(count, 1)),
            "content_key": done.keys,
            "n_forecasts": done.folds[:, HORIZON],
            "n_decisions": np.zeros(count, np.int32),
        }
        residuals = list(map(many.residuals, np.flatnonzero(done.diagnosed).tolist()))
        nothing = [0] * len(residuals)
        outcomes = self._outcomes(
            done,
            fits,
            forecast_columns(self._job, [many.forecast], done.folds),
            {},
            residuals,
            nothing,
            nothing,
        )
        return outcomes, work.select(~plain)

    def _outcomes(
        self,
        work: Pending,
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
        return Outcomes.of_columns(work.slots, columns, self._schemas)
