"""Cautions about the model that is recommended."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from scipy.special import bdtrc

from tsbench.evaluation import counts
from tsbench.evaluation.cautions.caution import Caution, caution, recommended
from tsbench.evaluation.losses.metrics import main_level
from tsbench.evaluation.significance.methods import ALPHA

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

_COVERAGE_MARGIN = 5  # points below nominal
_FAILING_SHARE = 0.15  # three times what chance gives


def worse_than_baseline(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, model in recommended(evaluation):
        standing = evaluation.standings[scheme]
        if standing.ranks[standing.models.index(model)] > standing.ranks[standing.baseline]:
            yield caution(
                "worse_than_baseline",
                scheme,
                "<b>{model} did worse than the baseline.</b> It is named only because the "
                "experiment prefers it; without prefer=, {first} would be.",
                model=model,
                first=standing.first,
            )


def failed_tail_tests(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, model in recommended(evaluation):
        if bounds := evaluation.failing_tails(scheme).get(model):
            yield caution(
                "failed_tail_tests",
                scheme,
                "<b>{model} fails a tail test.</b> Its {bounds:names} had too many breaches, too "
                "few, or breaches in runs.",
                model=model,
                bounds=bounds,
            )


def narrow_intervals(evaluation: Evaluation) -> Iterator[Caution]:
    if not evaluation.experiment.levels:
        return
    level = main_level(evaluation.experiment.levels)
    for scheme, model in recommended(evaluation):
        standing = evaluation.all_series[scheme]
        coverage = standing.mean(f"coverage_{level:g}")[standing.models.index(model)]
        if coverage < level - _COVERAGE_MARGIN:
            yield caution(
                "narrow_intervals",
                scheme,
                "<b>Intervals cover too little.</b> The {level:g}% intervals of {model} held "
                "{coverage:percent} of the actuals.",
                level=level,
                model=model,
                coverage=float(coverage),
            )


def correlated_residuals(evaluation: Evaluation) -> Iterator[Caution]:
    template = "<b>Residuals are correlated.</b> {model} fails the Ljung-Box test"
    if any(standing.n_series > 1 for standing in evaluation.all_series.values()):
        template += " on {failed:,} of {tested:,} series"
    template += ", so a better model may exist."
    for scheme, model in recommended(evaluation):
        passed, tested = evaluation.residual_tests.get((scheme, model, "ljung-box"), (0, 0))
        failed = tested - passed
        is_beyond_chance = tested == 1 or bdtrc(failed - 1, tested, ALPHA) < ALPHA
        if failed > _FAILING_SHARE * tested and is_beyond_chance:
            yield caution(
                "correlated_residuals", scheme, template, model=model, failed=failed, tested=tested
            )


def omitted_uncertainty(evaluation: Evaluation) -> Iterator[Caution]:
    if not evaluation.folder.manifest.data.observed:
        return
    models = counts.models_deciding(evaluation.folder, "intervals")
    for scheme, model in recommended(evaluation):
        if model in models:
            yield caution(
                "omitted_uncertainty",
                scheme,
                "For {model}, the intervals omit the uncertainty in the forecasts of observed "
                "regressors.",
                model=model,
            )
