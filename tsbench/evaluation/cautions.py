"""What a reader must know before acting on a ranking. Each check stands beside its sentence."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tsbench.evaluation import counts
from tsbench.evaluation.losses.metrics import label, main_level
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT
from tsbench.evaluation.significance.samples import FEWEST_UNITS

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

_COVERAGE_MARGIN = 5  # points below nominal
_FAILING_SHARE = 0.15  # three times what chance gives
_SPARSE = 0.25  # with fewer zeros among the actuals, no metric favours a forecast of zero
_FEW_SERIES, _MOST_NAMED = 0.02, 5
_DISAGREEMENT = 0.02


@dataclass(frozen=True)
class Caution:
    """A finding: a `code` and `values` for programs, and a `template` of sentences for people.

    The template is a format string over the values, with its headline between `<b>` and `</b>`.
    Besides Python's own formats it may use these, which whoever shows it supplies: `number`,
    `percent`, `share` (of 1, as a whole percentage), `names` (a list), and `series` (a list of
    ids, followed by the value `more` if there are others).
    """

    code: str
    scheme: str | None  # None if it concerns the whole run
    template: str
    values: Mapping[str, Any]


def _caution(code: str, scheme: str | None, template: str, **values: Any) -> Caution:
    return Caution(code, scheme, template, values)


def find_cautions(evaluation: Evaluation) -> list[Caution]:
    """Return the run's cautions, the gravest kinds first."""
    checks = (
        rewards_zero,
        _few_series_decide,
        _plain_errors_disagree,
        _worse_than_baseline,
        _failed_fits,
        _unreliable_models,
        _short_series,
        _thin_evidence,
        _narrow_intervals,
        _correlated_residuals,
        _omitted_uncertainty,
        _pretrained,
        _no_shared_clock,
        _skipped_folds,
        _undefined_metric,
    )
    return [caution for check in checks for caution in check(evaluation)]


def rewards_zero(evaluation: Evaluation) -> Iterator[Caution]:
    """Yield a caution for each scheme in which forecasting zero throughout would win or tie."""
    experiment = evaluation.experiment
    # A user's loss is not at hand, and zero has no variance to score.
    if experiment.metric in (*experiment.losses, "qlike"):
        return
    zero_shares = {name: np.nanmean(it.zero_share) for name, it in evaluation.by_series.items()}
    sparse = [
        scheme
        for scheme, share in zero_shares.items()
        if evaluation.standings[scheme].first and _SPARSE <= share < 1
    ]
    if not sparse:
        return
    template = (
        "{zero_share:share} of the actuals are zero, and zero throughout would score "
        "{zero_score:number}, against the best model's {best_score:number}."
    )
    if experiment.metric == "rmse":  # which favours the mean, so the models are at fault
        template = "<b>No model beats forecasting zero.</b> " + template
    else:
        template = "<b>{metric} rewards forecasting zero on this data.</b> " + template
        template += ' To forecast the mean demand, rank by metric="rmse" (--metric rmse).'
    for scheme, zero_score in evaluation.zero_forecast_scores(sparse).items():
        standing = evaluation.standings[scheme]
        best_score = float(standing.criterion[standing.order[0]])
        if zero_score <= best_score * (1 + 1e-9):
            yield _caution(
                "rewards_zero",
                scheme,
                template,
                metric=label(experiment.metric),
                zero_score=zero_score,
                best_score=best_score,
                zero_share=float(zero_shares[scheme]),
            )


def _few_series_decide(evaluation: Evaluation) -> Iterator[Caution]:
    """A few series bear most of the first-ranked model's error, or without them it loses."""
    for scheme, comparison in evaluation.comparisons.items():
        standing, eligible = comparison.standing, comparison.standing.eligible
        if len(eligible) < 2 or comparison.sample.unit != "series" or not standing.gain_is_percent:
            continue
        by_series = evaluation.by_series[scheme]
        losses = np.nan_to_num(by_series.losses[eligible])  # the first-ranked model's come first
        if not losses[0].any():
            continue
        most = int(np.clip(_FEW_SERIES * comparison.sample.n, 2, _MOST_NAMED))
        # Heavy weights are the user's own choice, so only the errors make a series stand out.
        errors = np.nan_to_num(by_series.scaled[eligible]).max(axis=0) * losses.any(axis=0)
        heaviest = np.argsort(-losses.max(axis=0), kind="stable")[:most]
        heaviest = heaviest[errors[heaviest] > 3 * np.median(errors[errors > 0])]
        for count in range(1, len(heaviest) + 1):
            rest = np.delete(losses, heaviest[:count], axis=1).sum(axis=1)
            share = 1 - rest[0] / losses[0].sum()
            if share > 0.5 or rest.min() < (1 - _DISAGREEMENT) * rest[0]:
                verb, pronoun = ("bears", "it") if count == 1 else ("bear", "them")
                outcome = "still ranks first" if rest.argmin() == 0 else "would rank first"
                yield _caution(
                    "few_series_decide",
                    scheme,
                    "<b>A few series decide the ranking.</b> {ids:series} "
                    f"{verb} {{share:share}} of the error of {{first}}. "
                    f"Without {pronoun}, {{first_without}} {outcome}.",
                    ids=by_series.ids.take(heaviest[:count]).to_pylist(),
                    share=float(share),
                    first=standing.first,
                    first_without=standing.models[eligible[rest.argmin()]],
                )
                break


def _plain_errors_disagree(evaluation: Evaluation) -> Iterator[Caution]:
    metric = evaluation.experiment.metric
    for scheme, standing in evaluation.standings.items():
        eligible = standing.eligible
        if not standing.is_scaled or len(eligible) < 2:
            continue
        plain = standing.mean(metric)[eligible]
        if plain[0] > (1 + _DISAGREEMENT) * plain.min() > 0:
            yield _caution(
                "plain_errors_disagree",
                scheme,
                "<b>The plain and the scaled errors disagree.</b> {first} ranks first, yet its "
                "mean {metric} is {excess:percent} above that of {plain_first}. Large series count "
                'most in that mean; weights="volume" ranks that way.',
                first=standing.first,
                metric=label(metric),
                excess=float(100 * (plain[0] / plain.min() - 1)),
                plain_first=standing.models[eligible[plain.argmin()]],
            )


def _recommended(evaluation: Evaluation) -> Iterator[tuple[str, str]]:
    """Yield each scheme that recommends a model, with that model."""
    for scheme in evaluation.standings:
        model = evaluation.recommendation(scheme).model
        if model is not None:
            yield scheme, model


def _worse_than_baseline(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, model in _recommended(evaluation):
        standing = evaluation.standings[scheme]
        if standing.ranks[standing.models.index(model)] > standing.ranks[standing.baseline]:
            yield _caution(
                "worse_than_baseline",
                scheme,
                "<b>{model} did worse than the baseline</b>, though not by enough to rule it out.",
                model=model,
            )


def _failed_fits(evaluation: Evaluation) -> Iterator[Caution]:
    every = list(evaluation.all_series.values())
    failed = np.sum([it.count("failed") for it in every], axis=0)
    tried = np.sum([it.tried for it in every], axis=0)
    if not failed.any():
        return
    models, baseline = every[0].models, every[0].baseline
    noun = "fit" if tried.sum() == 1 else "fits"
    template = f"<b>{{failed:,}} of {{fits:,}} {noun} failed</b>: {{by_model:names}}. "
    template += "Each is charged at least twice the baseline's error."
    baseline_failed = any(it.count("failed")[baseline] for it in evaluation.standings.values())
    if baseline_failed and failed[baseline] < tried[baseline]:
        template += " The baseline's own failures make every gain over it look larger."
    yield _caution(
        "failed_fits",
        None,
        template,
        failed=int(failed.sum()),
        fits=int(tried.sum()),
        by_model=[f"{n:,} for {model}" for model, n in zip(models, failed, strict=True) if n],
    )


def _unreliable_models(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, standing in evaluation.standings.items():
        if standing.n_series and standing.unreliable.any():
            yield _caution(
                "unreliable_models",
                scheme,
                "{models:names} failed more than {limit:share} of the folds, and so cannot be "
                "named best.",
                models=[standing.models[i] for i in np.flatnonzero(standing.unreliable)],
                limit=FAILURE_LIMIT,
            )


def _short_series(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, short in evaluation.short.items():
        by_series = evaluation.by_series[scheme]
        ids = by_series.ids.filter(by_series.is_short)[:_MOST_NAMED].to_pylist()
        more = short.n_series - len(ids)
        verb = "is" if short.n_series == 1 else "are"
        template = f"<b>{{count:,}} series {verb} too short to help choose the model</b>, and "
        template += "ranked apart: {ids:series}."
        if short.first:
            template += " There {first} does best."
        yield _caution(
            "short_series",
            scheme,
            template,
            count=short.n_series,
            ids=ids,
            more=more,
            first=short.first,
        )


def _thin_evidence(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, comparison in evaluation.comparisons.items():
        sample = comparison.sample
        if comparison.testable and sample.n < FEWEST_UNITS * sample.overlap:
            yield _caution(
                "thin_evidence",
                scheme,
                "<b>The evidence is thin.</b> The {origins:,} origins overlap, and amount to about "
                "{trials} separate trials, so even a large gain may not be significant.",
                origins=sample.n,
                trials=round(sample.n / sample.overlap),
            )


def _narrow_intervals(evaluation: Evaluation) -> Iterator[Caution]:
    if not evaluation.experiment.levels:
        return
    level = main_level(evaluation.experiment.levels)
    for scheme, model in _recommended(evaluation):
        standing = evaluation.all_series[scheme]
        coverage = standing.mean(f"coverage_{level:g}")[standing.models.index(model)]
        if coverage < level - _COVERAGE_MARGIN:
            yield _caution(
                "narrow_intervals",
                scheme,
                "<b>Intervals cover too little.</b> The {level:g}% intervals of {model} held "
                "{coverage:percent} of the actuals.",
                level=level,
                model=model,
                coverage=float(coverage),
            )


def _correlated_residuals(evaluation: Evaluation) -> Iterator[Caution]:
    template = "<b>Residuals are correlated.</b> {model} fails the Ljung-Box test"
    if any(standing.n_series > 1 for standing in evaluation.all_series.values()):
        template += " on {failed:,} of {tested:,} series"
    template += ", so a better model may exist."
    for scheme, model in _recommended(evaluation):
        passed, tested = evaluation.residual_tests.get((scheme, model, "ljung-box"), (0, 0))
        failed = tested - passed
        if failed > _FAILING_SHARE * tested:
            yield _caution(
                "correlated_residuals", scheme, template, model=model, failed=failed, tested=tested
            )


def _omitted_uncertainty(evaluation: Evaluation) -> Iterator[Caution]:
    if not evaluation.folder.manifest.data.observed:
        return
    models = counts.models_deciding(evaluation.folder, "intervals")
    if models:
        yield _caution(
            "omitted_uncertainty",
            None,
            "For {models:names}, the intervals omit the uncertainty in the forecasts of observed "
            "regressors.",
            models=models,
        )


def _pretrained(evaluation: Evaluation) -> Iterator[Caution]:
    models = [entry.name for entry in evaluation.experiment.models if entry.is_pretrained]
    if models:
        yield _caution(
            "pretrained",
            None,
            "<b>A pretrained model may have seen public data.</b> If these series are public, the "
            "errors of {models:names} may be lower here than they will be on new data.",
            models=models,
        )


def _no_shared_clock(evaluation: Evaluation) -> Iterator[Caution]:
    data = evaluation.folder.manifest.data
    models = [entry.name for entry in evaluation.experiment.models if entry.is_global]
    if models and data.clock == "own" and data.n_series > 1:
        yield _caution(
            "no_shared_clock",
            None,
            "The series share no clock, so for {models:names} the k-th last folds of all series "
            "were fitted together, each series cut at its own cutoff.",
            models=models,
        )


def _skipped_folds(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, standing in evaluation.all_series.items():
        skipped = int(standing.count("skipped").max())
        if skipped:
            noun = "fold" if skipped == 1 else "folds"
            template = f"{{folds:,}} {noun} had to be skipped, for every model alike."
            yield _caution("skipped_folds", scheme, template, folds=skipped)


def _undefined_metric(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, standing in evaluation.standings.items():
        undefined = max(standing.undefined(part) for part in standing.parts())
        if 0 < undefined < standing.n_series:
            yield _caution(
                "undefined_metric",
                scheme,
                "The {metric} is undefined on {series:,} series, which the ranking leaves out.",
                metric=label(standing.ranked_by),
                series=undefined,
            )
