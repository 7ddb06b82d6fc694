"""Fitting one local model to some folds."""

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

from tsbench.core.arrays import Array
from tsbench.core.rows import take
from tsbench.models.base import BatchModel
from tsbench.preparation.daylight_saving import spans_clock_change
from tsbench.protocol.forecast import join_forecasts
from tsbench.protocol.window import Window, only, window_seed
from tsbench.runner.fit.fitter import AnyFitter, Call, Estimation, Failure, Prediction, Residuals
from tsbench.runner.fit.results import FitResults, Pending
from tsbench.runner.plan.folds import FoldTable
from tsbench.runner.plan.history import History, Snapshot, with_labels_seen
from tsbench.runner.plan.job import Job, ModelJob
from tsbench.store.fit_tables import reals

_NOT_FITTED = Estimation()
# The fields of an `Estimation` that are columns of `fits`.
_COLUMNS = [name for name in Estimation._fields if name not in ("notes", "decisions", "residuals")]


def fit_locally(
    job: Job, model: ModelJob, fitter: AnyFitter, history: History, pending: Pending
) -> Iterator[tuple[FitResults, Pending]]:
    """Fit the pending folds, none of which is skipped. Yield results with the fits they are of."""
    for snapshot, numbers in history.versions(pending.folds, model.columns):
        backtest, left = _Backtest(job, model, snapshot), pending.take(numbers)
        if isinstance(model.model, BatchModel):
            results, is_done = backtest.all_at_once(model.model, left)
            yield results, left.take(is_done)
            left = left.take(~is_done)
        if len(left.places):
            yield backtest.one_by_one(fitter, left), left


class _Fold(NamedTuple):
    """One fold, with its rows counted from the start of the panel."""

    stop: int
    estimation_start: int
    estimation_stop: int
    reach: int
    slides: int
    period: int

    def follows(self, other: _Fold) -> bool:
        """Return whether the model can move on to this fold from the other, with no estimation."""
        return (
            (self.estimation_start, self.estimation_stop, self.slides)
            == (other.estimation_start, other.estimation_stop, other.slides)
        ) and self.stop >= other.stop


class _Fit(NamedTuple):
    estimation: Estimation
    answer: Prediction | Failure
    is_refit: bool
    seconds: float

    @property
    def message(self) -> str | None:
        if isinstance(self.answer, Failure):
            return self.answer.message
        return "; ".join((*self.estimation.notes, *self.answer.forecast.notes)) or None


def _sharing_an_estimate(folds: Sequence[_Fold]) -> Iterator[Sequence[_Fold]]:
    """Split folds into runs, each of which moves forward from one estimation."""
    first = 0
    for number, (before, fold) in enumerate(itertools.pairwise(folds), 1):
        if not fold.follows(before):
            yield folds[first:number]
            first = number
    yield folds[first:]


class _Backtest:
    """Fits one model to folds that see the same snapshot of the data."""

    def __init__(self, job: Job, model: ModelJob, snapshot: Snapshot) -> None:
        self._job, self._model, self._panel = job, model, snapshot.panel
        self._covariates = snapshot.covariates(model)
        self._known = only(self._covariates, job.known)

    def one_by_one(self, fitter: AnyFitter, pending: Pending) -> FitResults:
        table, firsts = pending.folds, self._panel.offsets[pending.folds.series]
        rows = [
            firsts + each for each in (table.stop, table.estimation_start, table.estimation_stop)
        ]
        columns = np.column_stack([*rows, table.reach, table.slides, pending.periods])
        folds = list(map(_Fold._make, columns.tolist()))
        fits: list[_Fit] = []
        while len(fits) < len(folds):  # again after each crash or timeout
            fits += self._fit_until_lost(fitter, folds[len(fits) :])
        return _results(fits, pending.with_residuals)

    def _fit_until_lost(self, fitter: AnyFitter, folds: list[_Fold]) -> Iterator[_Fit]:
        """Yield the folds' fits, as far as the fitter's process lives to make them."""
        answers = deque(fitter.run(self._calls(folds)))
        for sharing in _sharing_an_estimate(folds):
            if not answers:
                return
            estimation, estimation_seconds = answers.popleft()
            has_failed = isinstance(estimation, Failure)
            for fold in sharing:
                if not (answers or has_failed):
                    return
                answer, seconds = answers.popleft() if answers else (estimation, 0.0)
                is_refit = fold.stop == fold.estimation_stop
                if is_refit:
                    seconds += estimation_seconds
                yield _Fit(_NOT_FITTED if has_failed else estimation, answer, is_refit, seconds)

    def _calls(self, folds: list[_Fold]) -> Iterator[Call]:
        """Yield each estimation, and then a forecast for each fold that shares it."""
        for sharing in _sharing_an_estimate(folds):
            yield "estimate", (self._window(sharing[0]),)
            reached = sharing[0].estimation_stop
            for fold in sharing:
                new = self._panel.y[reached : fold.stop].copy()
                columns = with_labels_seen(self._covariates.rows(reached, fold.stop))
                future = with_labels_seen(self._known.rows(fold.stop, fold.stop + fold.reach))
                yield "forecast", (new, columns, fold.reach, future)
                reached = fold.stop

    def _window(self, fold: _Fold) -> Window:
        """Return a copy of the rows to estimate on. A view would lead back to the whole series."""
        start, stop = fold.estimation_start, fold.estimation_stop
        y = self._panel.y[start:stop].copy()
        return Window(
            y,
            fold.period,
            with_labels_seen(self._covariates.rows(start, stop)),
            known=frozenset(self._known),
            seed=window_seed(self._job.seed, y),
            slides=bool(fold.slides),
        )

    def all_at_once(
        self, model: BatchModel, pending: Pending
    ) -> tuple[FitResults, NDArray[np.bool_]]:
        """Fit the ordinary folds as arrays. Return their results, and which folds those are."""
        began, is_done = time.perf_counter(), self._is_plain(model, pending.folds)
        folds = take(pending.folds, is_done)
        firsts = self._panel.offsets[folds.series]
        many = model.forecast_many(
            self._panel.y,
            firsts + folds.start,
            firsts + folds.stop,
            pending.periods[is_done],
            folds.reach,
            self._model.levels,
        )
        is_done[is_done] = many.ordinary
        count = int(is_done.sum())
        errors = map(many.residuals, np.flatnonzero(pending.with_residuals[is_done]).tolist())
        results = FitResults(
            columns={
                "status": pa.repeat("ok", count),
                "spec": pa.repeat(many.spec, count),
                "params": _json_objects(many.params),
                "seconds": np.full(count, (time.perf_counter() - began) / max(count, 1)),
            },
            is_ok=np.ones(count, bool),
            is_reusable=np.ones(count, bool),
            forecast=many.forecast,
            residuals=[Residuals(each, each) for each in errors],
        )
        return results, is_done

    def _is_plain(self, model: BatchModel, folds: FoldTable) -> NDArray[np.bool_]:
        """Return the folds that estimate, and whose seasons no clock change disturbs."""
        is_plain: NDArray[np.bool_] = folds.stop == folds.estimation_stop
        dates, firsts = self._covariates.dates, self._panel.offsets[folds.series]
        if model.tags.seasonal and dates is not None:
            ends = firsts + folds.stop + folds.reach
            is_plain &= ~spans_clock_change(dates, firsts + folds.start, ends)
        return is_plain


def _results(fits: Sequence[_Fit], with_residuals: NDArray[np.bool_]) -> FitResults:
    answers = [fit.answer for fit in fits]
    is_ok = np.array([isinstance(answer, Prediction) for answer in answers])
    columns: dict[str, Any] = {
        "status": [each.status if isinstance(each, Failure) else "ok" for each in answers],
        "message": [fit.message for fit in fits],
        "seconds": [fit.seconds for fit in fits],
    }
    columns |= {name: [getattr(fit.estimation, name) for fit in fits] for name in _COLUMNS}
    return FitResults(
        columns=columns,
        is_ok=is_ok,
        is_reusable=np.array([answer.is_reusable for answer in answers]),
        forecast=join_forecasts([it.forecast for it in answers if isinstance(it, Prediction)]),
        decisions=[fit.estimation.decisions if fit.is_refit else () for fit in fits],
        residuals=[
            fits[i].estimation.residuals if is_ok[i] else Residuals()
            for i in np.flatnonzero(with_residuals).tolist()
        ],
    )


def _json_objects(params: Mapping[str, Array]) -> pa.Array:
    """Return a JSON object for each fit. Python's own encoder would take longer than the fits."""
    pieces: list[Any] = []
    for name, values in params.items():
        numbers = reals(np.where(np.isinf(values), np.nan, values)).cast(pa.string())
        pieces += [", " if pieces else "{", f'"{name}": ', numbers.fill_null("null")]
    return pc.binary_join_element_wise(*pieces, "}", "")
