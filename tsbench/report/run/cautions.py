"""The evaluation's cautions, in words."""

from __future__ import annotations

from functools import singledispatch

from tsbench.evaluation import cautions as facts
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.sections.series import link
from tsbench.report.run.view import View


def cautions(view: View, scheme: str) -> list[str]:
    """Those of this scheme and of the whole run, the gravest first."""
    found = [it for it in view.evaluation.cautions if it.scheme in (scheme, None)]
    # Data that was misread would spoil all the rest.
    return [*view.manifest.data.warnings, *(in_words(each, view) for each in found)]


@singledispatch
def in_words(caution: facts.Caution, view: View) -> str:
    raise NotImplementedError(type(caution))


@in_words.register
def _(caution: facts.RewardsZero, view: View) -> str:
    head = html("{} rewards forecasting zero on this data.", view.metric_label)
    cure = ' To forecast the mean demand, rank by metric="rmse" (--metric rmse).'
    if view.metric == "rmse":  # which favours the mean, so the models are at fault
        head, cure = html("No model beats forecasting zero."), ""
    return html(
        "<b>{}</b> {} of the actuals are zero, and zero throughout would score {}, against the "
        "best model's {}.{}",
        head,
        formats.fixed(100 * caution.zero_share, 0, "%"),
        formats.number(caution.zero_score),
        formats.number(caution.best_score),
        cure,
    )


@in_words.register
def _(caution: facts.FewSeriesDecide, view: View) -> str:
    first, is_one = view.best(caution.scheme or ""), len(caution.ids) == 1
    return html(
        "<b>A few series decide the ranking.</b> {} {} {} of the error of {}. Without {}, {} {}.",
        page.listing(map(link, caution.ids)),
        "bears" if is_one else "bear",
        formats.fixed(100 * caution.share, 0, "%"),
        first,
        "it" if is_one else "them",
        caution.first_without,
        "still ranks first" if caution.first_without == first else "would rank first",
    )


@in_words.register
def _(caution: facts.PlainErrorsDisagree, view: View) -> str:
    return html(
        "<b>The plain and the scaled errors disagree.</b> {} ranks first, yet its mean {} is {} "
        'above that of {}. Large series count most in that mean; weights="volume" ranks that way.',
        caution.first,
        view.metric_label,
        formats.percent(caution.excess),
        caution.plain_first,
    )


@in_words.register
def _(caution: facts.WorseThanBaseline, view: View) -> str:
    return html(
        "<b>{} did worse than the baseline</b>, though not by enough to rule it out.",
        caution.model,
    )


@in_words.register
def _(caution: facts.FailedFits, view: View) -> str:
    return html(
        "<b>{} of {} failed</b>: {}. Each is charged at least twice the baseline's error.{}",
        formats.whole(sum(caution.by_model.values())),
        formats.count(caution.fits, "fit"),
        page.listing(f"{n:,} for {model}" for model, n in caution.by_model.items()),
        " The baseline's own failures make every gain over it look larger."
        * bool(caution.inflates_gains),
    )


@in_words.register
def _(caution: facts.UnreliableModels, view: View) -> str:
    return html(
        "{} failed more than {} of the folds, and so cannot be named best.",
        page.listing(caution.models),
        f"{FAILURE_LIMIT:.0%}",
    )


@in_words.register
def _(caution: facts.ShortSeries, view: View) -> str:
    more = caution.count - len(caution.ids)
    return html(
        "<b>{} too short to help choose the model</b>, and ranked apart: {}.{}",
        formats.count(caution.count, "series") + (" is" if caution.count == 1 else " are"),
        page.listing([*map(link, caution.ids), *[f"{more:,} more"] * (more > 0)]),
        html(" There {} does best.", caution.first) if caution.first else "",
    )


@in_words.register
def _(caution: facts.ThinEvidence, view: View) -> str:
    return html(
        "<b>The evidence is thin.</b> The {} origins overlap, and amount to about {} separate "
        "trials, so even a large gain may not be significant.",
        f"{caution.origins:,}",
        caution.separate,
    )


@in_words.register
def _(caution: facts.NarrowIntervals, view: View) -> str:
    return html(
        "<b>Intervals cover too little.</b> The {}% intervals of {} held {} of the actuals.",
        f"{caution.level:g}",
        caution.model,
        formats.percent(caution.coverage),
    )


@in_words.register
def _(caution: facts.CorrelatedResiduals, view: View) -> str:
    return html(
        "<b>Residuals are correlated.</b> {} fails the Ljung-Box test{}, so a better model may "
        "exist.",
        caution.model,
        f" on {caution.failed:,} of {caution.tested:,} series" * view.many_series,
    )


@in_words.register
def _(caution: facts.OmittedUncertainty, view: View) -> str:
    return html(
        "For {}, the intervals omit the uncertainty in the forecasts of observed regressors.",
        page.listing(caution.models),
    )


@in_words.register
def _(caution: facts.Pretrained, view: View) -> str:
    return html(
        "<b>A pretrained model may have seen public data.</b> If these series are public, the "
        "errors of {} may be lower here than they will be on new data.",
        page.listing(caution.models),
    )


@in_words.register
def _(caution: facts.NoSharedClock, view: View) -> str:
    return html(
        "The series share no clock, so for {} the k-th last folds of all series were fitted "
        "together, each series cut at its own cutoff.",
        page.listing(caution.models),
    )


@in_words.register
def _(caution: facts.SkippedFolds, view: View) -> str:
    folds = formats.count(caution.folds, "fold")
    return f"{folds} had to be skipped, for every model alike."


@in_words.register
def _(caution: facts.UndefinedMetric, view: View) -> str:
    label = view.criterion_label(caution.scheme or "")
    return (
        f"The {label} is undefined on {formats.count(caution.series, 'series')}"
        ", which the ranking leaves out."
    )
