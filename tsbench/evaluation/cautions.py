"""What a reader must know before acting on a ranking, as facts. The report puts them in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tsbench.evaluation import counts
from tsbench.evaluation.losses.metrics import main_level, parts_of
from tsbench.evaluation.ranking.standings import Standings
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
    scheme: str | None  # None if it concerns the whole run


@dataclass(frozen=True)
class RewardsZero(Caution):
    """Forecasting zero throughout would score as well as the first-ranked model, or better."""

    zero_score: float
    best_score: float
    zero_share: float  # of the actuals


@dataclass(frozen=True)
class FewSeriesDecide(Caution):
    """A few series bear most of the first-ranked model's error, or without them it loses."""

    ids: list[str]
    share: float  # of its error
    first_without: str  # the model that ranks first on the other series


@dataclass(frozen=True)
class PlainErrorsDisagree(Caution):
    """By the mean error in the data's units, in which large series count most, another is best."""

    first: str
    plain_first: str
    excess: float  # percent by which the plain error of `first` is higher


@dataclass(frozen=True)
class WorseThanBaseline(Caution):
    """The preferred model is kept since no test rules it out, yet it lost to the baseline."""

    model: str


@dataclass(frozen=True)
class FailedFits(Caution):
    by_model: dict[str, int]
    fits: int
    inflates_gains: bool  # the baseline is among them


@dataclass(frozen=True)
class UnreliableModels(Caution):
    models: list[str]


@dataclass(frozen=True)
class ShortSeries(Caution):
    """These are left out of the ranking."""

    count: int
    ids: list[str]  # the first few
    first: str | None  # the best model on them


@dataclass(frozen=True)
class ThinEvidence(Caution):
    origins: int
    separate: int  # trials that the overlapping origins amount to


@dataclass(frozen=True)
class NarrowIntervals(Caution):
    model: str
    level: float
    coverage: float


@dataclass(frozen=True)
class CorrelatedResiduals(Caution):
    model: str
    failed: int  # series, by the Ljung-Box test
    tested: int


@dataclass(frozen=True)
class OmittedUncertainty(Caution):
    """The intervals leave out the uncertainty in the forecasts of observed regressors."""

    models: list[str]


@dataclass(frozen=True)
class Pretrained(Caution):
    """These models may have seen the data, if it is public."""

    models: list[str]


@dataclass(frozen=True)
class NoSharedClock(Caution):
    """These models were fitted on the k-th last folds of all series together."""

    models: list[str]


@dataclass(frozen=True)
class SkippedFolds(Caution):
    folds: int


@dataclass(frozen=True)
class UndefinedMetric(Caution):
    series: int


def find_cautions(evaluation: Evaluation) -> list[Caution]:
    """Return the run's cautions, the gravest kinds first."""
    found = [*rewards_zero(evaluation), *_failures(evaluation), *_of_models(evaluation)]
    for scheme in evaluation.standings:
        for check in (_few_series, _plain_errors, _left_out, _thin_evidence, _of_the_choice):
            found += check(evaluation, scheme)
    kinds = Caution.__subclasses__()
    return sorted(found, key=lambda caution: kinds.index(type(caution)))


def rewards_zero(evaluation: Evaluation) -> Iterator[RewardsZero]:
    """Yield a caution for each scheme in which zero throughout would win."""
    experiment, zeros, shares = evaluation.experiment, {}, {}
    for scheme, by_series in evaluation.by_series.items():
        standing, shares[scheme] = evaluation.standings[scheme], np.nanmean(by_series.zero_share)
        # A user's loss is not at hand, and zero has no variance to score.
        is_known = experiment.metric not in (*experiment.losses, "qlike")
        if is_known and standing.first and _SPARSE <= shares[scheme] < 1:
            zeros[scheme] = Standings(experiment, standing.is_scaled)
    if not zeros:
        return
    names = {name for it in zeros.values() for name in parts_of(it.ranked_by)}
    names |= {evaluation.series_scores.metrics[name].pools or name for name in names}
    for block in evaluation.series_scores.zero_forecast(sorted(names)):
        if block.scheme in zeros:
            zeros[block.scheme].add(block.take(block.was_forecast & ~block.facts["is_short"]))
    for scheme, zero in zeros.items():
        standing = evaluation.standings[scheme]
        first = standing.order[0]
        score = sum(it * zero.mean(name)[first] for name, it in standing.parts().items())
        if score <= (best := standing.criterion[first]) * (1 + 1e-9):
            yield RewardsZero(scheme, float(score), float(best), float(shares[scheme]))


def _few_series(evaluation: Evaluation, scheme: str) -> Iterator[Caution]:
    standing, comparison = evaluation.standings[scheme], evaluation.comparisons[scheme]
    among = comparison.evidence.among
    if len(among) < 2 or comparison.sample.unit != "series" or not standing.gain_is_percent:
        return
    by_series = evaluation.by_series[scheme]
    losses = np.nan_to_num(by_series.losses[among])
    if not losses[0].any():
        return
    most = int(np.clip(_FEW_SERIES * comparison.sample.n, 2, _MOST_NAMED))
    # Heavy weights are the user's own choice, so only the errors make a series stand out.
    burden = np.nan_to_num(by_series.scaled[among]).max(axis=0) * losses.any(axis=0)
    heaviest = np.argsort(-losses.max(axis=0), kind="stable")[:most]
    heaviest = heaviest[burden[heaviest] > 3 * np.median(burden[burden > 0])]
    for count in range(1, len(heaviest) + 1):
        rest = np.delete(losses, heaviest[:count], axis=1).sum(axis=1)
        share, other = 1 - rest[0] / losses[0].sum(), int(rest.argmin())
        if share > 0.5 or rest[other] < (1 - _DISAGREEMENT) * rest[0]:
            ids = by_series.ids.take(heaviest[:count]).to_pylist()
            yield FewSeriesDecide(scheme, ids, float(share), standing.models[among[other]])
            return


def _plain_errors(evaluation: Evaluation, scheme: str) -> Iterator[Caution]:
    standing, among = evaluation.standings[scheme], evaluation.comparisons[scheme].evidence.among
    if standing.is_scaled and len(among) > 1:
        plain = standing.mean(evaluation.experiment.metric)[among]
        if plain[0] > (1 + _DISAGREEMENT) * plain.min() > 0:
            names = (standing.models[among[place]] for place in (0, plain.argmin()))
            excess = float(100 * (plain[0] / plain.min() - 1))
            yield PlainErrorsDisagree(scheme, next(names), next(names), excess)


def _failures(evaluation: Evaluation) -> Iterator[Caution]:
    every = list(evaluation.all_series.values())
    failed, folds = (
        np.sum([it.count(name) for it in every], axis=0) for name in ("failed", "folds")
    )
    if not failed.any():
        return
    models, baseline = every[0].models, every[0].baseline
    by_model = {model: int(n) for model, n in zip(models, failed, strict=True) if n}
    ranked = any(it.count("failed")[baseline] for it in evaluation.standings.values())
    yield FailedFits(
        None, by_model, int(failed.sum() + folds.sum()), ranked and folds[baseline] > 0
    )
    for scheme, standing in evaluation.standings.items():
        if standing.n_series and standing.unreliable.any():
            yield UnreliableModels(scheme, [models[i] for i in np.flatnonzero(standing.unreliable)])


def _left_out(evaluation: Evaluation, scheme: str) -> Iterator[Caution]:
    standing = evaluation.standings[scheme]
    if short := evaluation.short.get(scheme):
        by_series = evaluation.by_series[scheme]
        ids = by_series.ids.filter(by_series.is_short)[:_MOST_NAMED].to_pylist()
        yield ShortSeries(scheme, short.n_series, ids, short.first)
    if skipped := int(evaluation.all_series[scheme].count("skipped").max()):
        yield SkippedFolds(scheme, skipped)
    undefined = max(standing.undefined(part) for part in standing.parts())
    if 0 < undefined < standing.n_series:
        yield UndefinedMetric(scheme, undefined)


def _thin_evidence(evaluation: Evaluation, scheme: str) -> Iterator[Caution]:
    comparison = evaluation.comparisons[scheme]
    sample = comparison.sample
    if comparison.testable and sample.n < FEWEST_UNITS * sample.overlap:
        yield ThinEvidence(scheme, sample.n, round(sample.n / sample.overlap))


def _of_the_choice(evaluation: Evaluation, scheme: str) -> Iterator[Caution]:
    standing, model = evaluation.standings[scheme], evaluation.recommendation(scheme).model
    if model is None:
        return
    place = standing.models.index(model)
    if standing.ranks[place] > standing.ranks[standing.baseline]:
        yield WorseThanBaseline(scheme, model)
    if levels := evaluation.experiment.levels:
        level = main_level(levels)
        coverage = evaluation.all_series[scheme].mean(f"coverage_{level:g}")[place]
        if coverage < level - _COVERAGE_MARGIN:
            yield NarrowIntervals(scheme, model, level, float(coverage))
    passed, tested = evaluation.residual_tests.get((scheme, model, "ljung-box"), (0, 0))
    if tested - passed > _FAILING_SHARE * tested:
        yield CorrelatedResiduals(scheme, model, tested - passed, tested)


def _of_models(evaluation: Evaluation) -> Iterator[Caution]:
    entries, data = evaluation.experiment.models, evaluation.folder.manifest.data
    if data.observed and (models := counts.models_deciding(evaluation.folder, "intervals")):
        yield OmittedUncertainty(None, models)
    if models := [entry.name for entry in entries if entry.is_pretrained]:
        yield Pretrained(None, models)
    models = [entry.name for entry in entries if entry.is_global]
    if models and data.clock == "own" and data.n_series > 1:
        yield NoSharedClock(None, models)
