"""Cautions that the ranking rests on less, or on something else, than it seems."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tsbench.evaluation.cautions.caution import MOST_NAMED, Caution, caution, recommended
from tsbench.evaluation.frames import time_text
from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.losses.profiles import profiles
from tsbench.evaluation.significance.samples import FEWEST_UNITS

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

_SPARSE = 0.25  # with fewer zeros among the actuals, no metric favours a forecast of zero
_FEW_SERIES, _FEW_DATES = 0.02, 0.1  # as shares of all
_HEAVY_SERIES, _HEAVY_DATE = 3, 5  # times the median loss
_DISAGREEMENT = 0.02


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
            yield caution(
                "rewards_zero",
                scheme,
                template,
                metric=label(experiment.metric),
                zero_score=zero_score,
                best_score=best_score,
                zero_share=float(zero_shares[scheme]),
            )


def few_series_decide(evaluation: Evaluation) -> Iterator[Caution]:
    """A few series bear most of the recommended model's error, or without them it loses."""
    for scheme, model in recommended(evaluation):
        standing, sample = evaluation.standings[scheme], evaluation.comparisons[scheme].sample
        eligible = standing.eligible
        if len(eligible) < 2 or sample.unit != "series" or not standing.gain_is_percent:
            continue
        by_series, names = evaluation.by_series[scheme], [standing.models[i] for i in eligible]
        losses, own = np.nan_to_num(by_series.losses[eligible]), names.index(model)
        if not losses[own].any():
            continue
        most = int(np.clip(_FEW_SERIES * sample.n, 2, MOST_NAMED))
        # Heavy weights are the user's own choice, so only the errors make a series stand out.
        errors = np.nan_to_num(by_series.scaled[eligible]).max(axis=0) * losses.any(axis=0)
        heaviest = np.argsort(-losses.max(axis=0), kind="stable")[:most]
        heaviest = heaviest[errors[heaviest] > _HEAVY_SERIES * np.median(errors[errors > 0])]
        for count in range(1, len(heaviest) + 1):
            rest = np.delete(losses, heaviest[:count], axis=1).sum(axis=1)
            share = 1 - rest[own] / losses[own].sum()
            if share > 0.5 or rest.min() < (1 - _DISAGREEMENT) * min(rest[0], rest[own]):
                verb, pronoun = ("bears", "it") if count == 1 else ("bear", "them")
                outcome = "still ranks first" if rest.argmin() == 0 else "would rank first"
                yield caution(
                    "few_series_decide",
                    scheme,
                    "<b>A few series weigh heavily.</b> {ids:series} "
                    f"{verb} {{share:share}} of the error of {{model}}. "
                    f"Without {pronoun}, {{first_without}} {outcome}.",
                    ids=by_series.ids.take(heaviest[:count]).to_pylist(),
                    share=float(share),
                    model=model,
                    first_without=names[rest.argmin()],
                )
                break


def few_dates_decide(evaluation: Evaluation) -> Iterator[Caution]:
    """A few dates bear most of the recommended model's error, or without them it loses."""
    data = evaluation.folder.manifest.data
    for scheme, model in recommended(evaluation):
        standing = evaluation.standings[scheme]
        if standing.n_series > 1 and data.clock == "own":
            continue
        dates, share = _heaviest_dates(evaluation, scheme, model)
        if not dates:
            continue
        first = evaluation.without(dates).standings[scheme].first
        if first and (share > 0.5 or first not in (standing.first, model)):
            outcome = "still ranks first" if first == standing.first else "would rank first"
            yield caution(
                "few_dates_decide",
                scheme,
                "<b>A few dates weigh heavily.</b> {share:share} of the error of {model} is on "
                f"{{dates:names}}. Without {'it' if len(dates) == 1 else 'them'}, "
                f"{{first_without}} {outcome}.",
                dates=[time_text(date, data) for date in dates],
                share=share,
                model=model,
                first_without=first,
            )


def _heaviest_dates(evaluation: Evaluation, scheme: str, model: str) -> tuple[list[int], float]:
    """Return a few dates that hold much of a leading model's loss, and their share of `model`'s."""
    standing = evaluation.standings[scheme]
    name, rivals = standing.ranked_by, standing.eligible.tolist()
    is_by_step = name in standing.metrics and name not in evaluation.experiment.losses
    if len(rivals) < 2 or not (is_by_step and standing.gain_is_percent):
        return [], 0.0
    own = standing.models.index(model)
    leading = [own, next(each for each in rivals if each != own)]
    weigh = partial(evaluation.by_series[scheme].step_weights_of, name)
    metrics = {name: standing.metrics[name]}
    found = profiles(evaluation.folder, {scheme: leading}, metrics, ["ds"], weigh)
    for profile in found.values():
        with np.errstate(all="ignore"):
            means = np.nan_to_num(profile.sums / profile.counts).max(axis=0)
        heaviest = np.argsort(-means, kind="stable")[
            : min(int(_FEW_DATES * len(means)), MOST_NAMED)
        ]
        is_heavy = means[heaviest] > max(_HEAVY_DATE * np.median(means), 0.1 * means.max())
        heaviest = np.sort(heaviest[is_heavy])
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(profile.sums[:, heaviest].sum(axis=1) / profile.sums.sum(axis=1))
        # Some of a few dozen squared errors are always large: under normal errors, a tenth of
        # them hold 44% of the sum.
        if shares.max() > (0.6 if len(heaviest) > 0.04 * len(means) else 0.4):
            return profile.keys[heaviest].tolist(), float(shares[0])
    return [], 0.0


def plain_errors_disagree(evaluation: Evaluation) -> Iterator[Caution]:
    """The recommended model is behind another in the data's own units."""
    metric = evaluation.experiment.metric
    for scheme, model in recommended(evaluation):
        standing = evaluation.standings[scheme]
        if not standing.is_scaled:
            continue
        plain = standing.mean(metric)
        best = standing.eligible[plain[standing.eligible].argmin()]
        own = plain[standing.models.index(model)]
        is_behind = own > (1 + _DISAGREEMENT) * plain[best] > 0
        if is_behind and standing.ranks[best] > standing.ranks[standing.models.index(model)]:
            yield caution(
                "plain_errors_disagree",
                scheme,
                "<b>The plain and the scaled errors disagree.</b> {model} ranks above "
                "{plain_first}, yet its mean {metric} is {excess:percent} higher. Large series "
                'count most in that mean; weights="volume" ranks that way.',
                model=model,
                metric=label(metric),
                excess=float(100 * (own / plain[best] - 1)),
                plain_first=standing.models[best],
            )


def thin_evidence(evaluation: Evaluation) -> Iterator[Caution]:
    for scheme, comparison in evaluation.comparisons.items():
        sample = comparison.sample
        if comparison.testable and sample.n < FEWEST_UNITS * sample.overlap:
            yield caution(
                "thin_evidence",
                scheme,
                "<b>The evidence is thin.</b> The forecasts from the {origins:,} dates overlap, "
                "and amount to about {trials} separate trials, so even a large gain may not be "
                "significant.",
                origins=sample.n,
                trials=round(comparison.tests.these_dates.trials),
            )
