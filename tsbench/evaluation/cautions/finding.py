"""All the checks, in the order in which a reader should hear of them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tsbench.evaluation.cautions import of_the_model, of_the_ranking, of_the_run
from tsbench.evaluation.cautions.caution import Caution

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

_CHECKS = (
    of_the_run.doubts_about_the_data,  # data that was misread would spoil all the rest
    of_the_run.what_is_left_out,
    of_the_model.worse_than_baseline,
    of_the_ranking.rewards_zero,
    of_the_ranking.few_series_decide,
    of_the_ranking.few_dates_decide,
    of_the_ranking.plain_errors_disagree,
    of_the_run.failed_fits,
    of_the_run.unreliable_models,
    of_the_run.never_compared,
    of_the_run.short_series,
    of_the_run.unscored_totals,
    of_the_ranking.thin_evidence,
    of_the_model.failed_tail_tests,
    of_the_model.narrow_intervals,
    of_the_model.correlated_residuals,
    of_the_model.omitted_uncertainty,
    of_the_run.pretrained,
    of_the_run.no_shared_clock,
    of_the_run.skipped_folds,
    of_the_run.undefined_metric,
)


def find_cautions(evaluation: Evaluation) -> list[Caution]:
    """Return the run's cautions, the gravest kinds first."""
    checks = list(_CHECKS)
    if evaluation.experiment.is_pairwise:  # these ask what decides a mean over the same rows
        checks = [check for check in checks if check.__module__ != of_the_ranking.__name__]
    return [caution for check in checks for caution in check(evaluation)]
