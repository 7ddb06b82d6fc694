"""Running one model over some folds of a panel."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.core.decision import Decision
from tsbench.data.panel import Panel
from tsbench.models.batch import BatchModel
from tsbench.preparation.daylight_saving import spans_clock_change
from tsbench.protocol.window import Window, only, window_seed
from tsbench.runner.fit.diagnostics import diagnosed_columns
from tsbench.runner.fit.fitter import Call, Estimation, Failure, Fitter, Prediction
from tsbench.runner.fit.paths import forecast_columns
from tsbench.runner.isolation.guard import GuardedFitter
from tsbench.runner.plan.folds import ESTIMATION_STOP, GAP, HORIZON, START, STOP, FoldRows
from tsbench.runner.plan.inputs import covariates_of
from tsbench.runner.plan.job import Job, ModelJob
from tsbench.store.outcomes import Outcomes, reals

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


class _Fold(NamedTuple):
    """A row of `FoldRows`, after the number of its series."""

    series: int
    start: int
    stop: int
    estimation_start: int
    estimation_stop: int
    horizon: int
    gap: int
    slides: int


class _Fit(NamedTuple):
    estimation: Estimation
    answer: Prediction | Failure
    is_refit: bool
    seconds: float


def _sharing_an_estimate(folds: Sequence[_Fold]) -> Iterator[Sequence[_Fold]]:
    """Split folds into runs, each of which moves forward from one estimation."""
    first = 0
    for i, (one, other) in enumerate(itertools.pairwise(folds), 1):
        if (
            one.estimation_stop != other.estimation_stop
            or one.estimation_start != other.estimation_start
            or one.slides != other.slides
            or one.stop > other.stop
        ):
            yield folds[first:i]
            first = i
    yield folds[first:]


class Backtest:
    """Fits one of the `job`'s models to folds of `panel`, into tables with these `schemas`."""

    def __init__(
        self, job: Job, model: ModelJob, panel: Panel, schemas: Mapping[str, pa.Schema]
    ) -> None:
        self._job, self._model, self._panel, self._schemas = job, model, panel, schemas
        self._covariates = covariates_of(panel, model)
        self._known = only(self._covariates, job.known)

    def run(self, fitter: Fitter | GuardedFitter, work: Pending) -> list[Outcomes]:
        """Fit the folds in `work`, and return their outcomes."""
        outcomes = []
        if isinstance(self._model.model, BatchModel) and len(work.slots):
            together, work = self._all_at_once(self._model.model, work)
            outcomes.append(together)
        return [*outcomes, self._one_by_one(fitter, work)] if len(work.slots) else outcomes

    def _one_by_one(self, fitter: Fitter | GuardedFitter, work: Pending) -> Outcomes:
        folds = list(map(_Fold._make, np.column_stack([work.series, work.folds]).tolist()))
        possible = [fold for fold in folds if fold.horizon]
        fits: deque[_Fit] = deque()
        while len(fits) < len(possible):  # again after each crash or timeout
            fits.extend(self._fit_until_lost(fitter, possible[len(fits) :]))
        skipped = _Fit(_NOT_FITTED, _ENDED if self._job.future else _SKIPPED, False, 0.0)
        rows = [fits.popleft() if fold.horizon else skipped for fold in folds]
        return self._collect(work, *zip(*rows, strict=True))

    def _fit_until_lost(self, fitter: Fitter | GuardedFitter, folds: list[_Fold]) -> Iterator[_Fit]:
        """Yield the folds' fits, as far as the fitter's process lives to make them."""
        answers = deque(fitter.run(self._calls(folds)))
        for sharing in _sharing_an_estimate(folds):
            if not answers:
                return
            estimation, setup = answers.popleft()
            has_failed = isinstance(estimation, Failure)
            for fold in sharing:
                if not (answers or has_failed):
                    return
                answer, seconds = answers.popleft() if answers else (estimation, 0.0)
                is_refit = fold.stop == fold.estimation_stop
                described = _NOT_FITTED if has_failed else estimation
                yield _Fit(described, answer, is_refit, seconds + is_refit * setup)

    def _calls(self, folds: list[_Fold]) -> Iterator[Call]:
        """Yield each estimation, and then a forecast for each fold that shares it."""
        for sharing in _sharing_an_estimate(folds):
            yield "estimate", (self._window(sharing[0]),)
            reached = sharing[0].estimation_stop
            for fold in sharing:
                stop, steps = fold.stop, fold.gap + fold.horizon
                new = self._panel.y[reached:stop].copy(), self._covariates.rows(reached, stop)
                yield "forecast", (*new, steps, self._known.rows(stop, stop + steps))
                reached = stop

    def _window(self, fold: _Fold) -> Window:
        """Return a copy of the rows to estimate on. A view would lead back to the whole series."""
        start, stop = fold.estimation_start, fold.estimation_stop
        y = self._panel.y[start:stop].copy()
        return Window(
            y,
            int(self._panel.periods[fold.series]),
            self._covariates.rows(start, stop),
            known=frozenset(self._known),
            seed=window_seed(self._job.seed, y),
            slides=bool(fold.slides),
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
        """Fit the ordinary folds as arrays. Return their outcomes, and the other folds."""
        began, y, folds = time.perf_counter(), self._panel.y, work.folds
        plain = (folds[:, HORIZON] > 0) & (folds[:, STOP] == folds[:, ESTIMATION_STOP])
        if model.tags.seasonal and (dates := self._covariates.dates) is not None:
            ends = folds[:, STOP] + folds[:, GAP] + folds[:, HORIZON]
            plain &= ~spans_clock_change(dates, folds[:, START], ends)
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
            for piece in (
                f', "{name}": ',
                reals(np.where(np.isinf(values), np.nan, values))
                .cast(pa.string())
                .fill_null("null"),
            )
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
        """Test the residuals, and make the tables. The lists have an item per diagnosed fold."""
        periods = self._panel.periods[work.series[work.diagnosed]].tolist()
        columns = diagnosed_columns(work.diagnosed, residuals, periods, arma_terms, standardised)
        columns["fits"] = fits | columns["fits"] | {"reused": np.zeros(len(work.slots), bool)}
        columns |= {"forecasts": dict(forecasts), "decisions": dict(decisions)}
        return Outcomes.of_columns(work.slots, columns, self._schemas)
