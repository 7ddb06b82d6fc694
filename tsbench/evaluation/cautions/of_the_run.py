"""Cautions about the data, and about what was and was not compared."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from tsbench.evaluation.cautions.caution import MOST_NAMED, Caution, caution
from tsbench.evaluation.columns import numbers
from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

_MOST_UNSCORED = 0.05


def doubts_about_the_data(evaluation: Evaluation) -> Iterator[Caution]:
    for text in evaluation.folder.manifest.data.warnings:
        yield caution("doubtful_data", None, "{text}", text=text)


def what_is_left_out(evaluation: Evaluation) -> Iterator[Caution]:
    for code, text in evaluation.folder.remarks:
        yield caution(code, None, "{text}", text=text)


def never_compared(evaluation: Evaluation) -> Iterator[Caution]:
    """A model made forecasts, but lacks the metric, such as QLIKE without a sigma."""
    for scheme, standing in evaluation.standings.items():
        lacks_metric = np.isnan(standing.ranks) & (standing.count("folds") > 0)
        if standing.first and lacks_metric.any():
            yield caution(
                "never_compared",
                scheme,
                "<b>Not every model was compared.</b> There is no {metric} for {models:names}.",
                metric=label(standing.criterion_name),
                models=[standing.models[i] for i in np.flatnonzero(lacks_metric)],
            )


def failed_fits(evaluation: Evaluation) -> Iterator[Caution]:
    every = list(evaluation.all_series.values())
    failed = np.sum([it.count("failed") for it in every], axis=0)
    tried = np.sum([it.tried for it in every], axis=0)
    if not failed.any():
        return
    models, baseline = every[0].models, every[0].baseline
    noun = "fit" if tried.sum() == 1 else "fits"
    where = ", in all the tests together" if len(every) > 1 else ""
    template = f"<b>{{failed:,}} of {{fits:,}} {noun} failed</b>{where}: {{by_model:names}}. "
    template += "Each is charged at least twice the baseline's error."
    baseline_failed = any(it.count("failed")[baseline] for it in evaluation.standings.values())
    if baseline_failed and failed[baseline] < tried[baseline]:
        template += " The baseline's own failures make every gain over it look larger."
    yield caution(
        "failed_fits",
        None,
        template,
        failed=int(failed.sum()),
        fits=int(tried.sum()),
        by_model=[f"{n:,} for {model}" for model, n in zip(models, failed, strict=True) if n],
    )


def unreliable_models(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, standing in evaluation.standings.items():
        if standing.n_series and standing.unreliable.any():
            yield caution(
                "unreliable_models",
                scheme,
                "{models:names} failed more than {limit:share} of the forecasts, and so cannot "
                "be named best.",
                models=[standing.models[i] for i in np.flatnonzero(standing.unreliable)],
                limit=FAILURE_LIMIT,
            )


def short_series(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, short in evaluation.short.items():
        by_series = evaluation.by_series[scheme]
        ids = by_series.ids.filter(by_series.is_short)[:MOST_NAMED].to_pylist()
        more = short.n_series - len(ids)
        verb = "is" if short.n_series == 1 else "are"
        template = f"<b>{{count:,}} series {verb} too short to help choose the model</b>, and "
        template += "ranked apart: {ids:series}" + (", among others." if more else ".")
        if short.first:
            template += " There {first} does best."
        yield caution(
            "short_series",
            scheme,
            template,
            count=short.n_series,
            ids=ids,
            first=short.first,
        )


def pretrained(evaluation: Evaluation) -> Iterator[Caution]:
    models = [entry.name for entry in evaluation.experiment.models if entry.is_pretrained]
    if models:
        yield caution(
            "pretrained",
            None,
            "<b>A pretrained model may have seen public data.</b> If these series are public, the "
            "errors of {models:names} may be lower here than they will be on new data.",
            models=models,
        )


def no_shared_clock(evaluation: Evaluation) -> Iterator[Caution]:
    data = evaluation.folder.manifest.data
    models = [entry.name for entry in evaluation.experiment.models if entry.is_global]
    if models and data.clock == "own" and data.n_series > 1:
        yield caution(
            "no_shared_clock",
            None,
            "The series share no clock, so for {models:names} the k-th last folds of all series "
            "were fitted together, each series cut at its own cutoff.",
            models=models,
        )


def skipped_folds(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, standing in evaluation.all_series.items():
        skipped = int(standing.count("skipped").max())
        if skipped:
            noun = "forecast" if skipped == 1 else "forecasts"
            template = (
                f"{{folds:,}} {noun} had to be skipped for lack of data, by every model alike."
            )
            yield caution("skipped_folds", scheme, template, folds=skipped)


def unscored_totals(evaluation: Evaluation) -> Iterator[Caution]:
    """One missing actual leaves every later total of its fold without one."""
    if not evaluation.experiment.cumulative:
        return
    n_rows = n_missing = 0
    for table in evaluation.folder.stream("forecasts", ["y"]):
        n_rows, n_missing = n_rows + len(table), n_missing + np.isnan(numbers(table["y"])).sum()
    if n_missing > _MOST_UNSCORED * n_rows:
        yield caution(
            "unscored_totals",
            None,
            "<b>{share:share} of the totals are not scored</b>, since they lack an actual. "
            'If those are days without trading, read the data with frequency="trading days"; if '
            'nothing was sold, with missing="zero".',
            share=float(n_missing / n_rows),
        )


def undefined_metric(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, standing in evaluation.standings.items():
        undefined = max(standing.undefined(part) for part in standing.parts())
        if 0 < undefined < standing.n_series:
            yield caution(
                "undefined_metric",
                scheme,
                "The {metric} is undefined on {series:,} series, which the ranking leaves out.",
                metric=label(standing.ranked_by),
                series=undefined,
            )
