"""The answer in plain sentences, each of which states a fact of the run's tables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsbench.checks import require_choice
from tsbench.evaluation.cautions.caution import Caution
from tsbench.evaluation.evaluation import Evaluation
from tsbench.evaluation.losses.metrics import label
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT
from tsbench.evaluation.significance.comparison import Lead
from tsbench.evaluation.significance.samples import FEWEST_UNITS
from tsbench.wording import formats
from tsbench.wording.sentence import Sentence, sentence

NO_CAUTION = "No check raised a caution. Still, a backtest speaks only for a future like the past."
_CLEAR_WIN_RATE = 75  # percent
_NEAR = 0.25  # how far above the least error that of an alternative may be
_USELESS_BOUND = -100  # percent; an interval that allows twice the baseline's error says nothing
_UNITS = {
    "yearly": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
    "hourly": "hour",
}
_BASELINES = {
    "Naive": "repeats the last value",
    "SeasonalNaive": "repeats the value of one season before",
    "Naive2": "repeats the last value, adjusted for the season",
    "Mean": "forecasts the mean of the past",
    "Drift": "continues the past's mean change",
}


@dataclass(frozen=True)
class Verdict:
    """Which `model` to use, by one `scheme`, with its `gain` and the `cautions`.

    `model` is None if none can be named. `gain` is over the `baseline`, as in `Run.significance`,
    and NaN if there is none. Each caution has a `code` for programs and a `text` for people.
    `str()` gives the sentences of the report's first screen, and all the cautions.
    """

    scheme: str
    model: str | None
    baseline: str
    gain: float
    cautions: Sequence[Caution]
    alternatives: Sequence[str]  # the models that would also do
    headline: Sentence = field(repr=False)
    basis: Sequence[Sentence] = field(repr=False)
    answers: Mapping[str, Sequence[Sentence]] = field(repr=False)  # by the question

    def __str__(self) -> str:
        lines = [self.headline.text, " ".join(map(str, self.basis))]
        lines += [f"{name}: {' '.join(map(str, each))}" for name, each in self.answers.items()]
        lines += [f"Beware: {caution.text}" for caution in self.cautions]
        if self.model and not self.cautions:
            lines.append(NO_CAUTION)
        return "\n".join(lines)

    def as_dict(self) -> dict[str, Any]:
        """Return the verdict as values that JSON can hold."""
        return {
            "scheme": self.scheme,
            "model": self.model,
            "baseline": self.baseline,
            "gain": self.gain if math.isfinite(self.gain) else None,
            "cautions": [{"code": each.code, "text": each.text} for each in self.cautions],
            "text": str(self),
        }


def verdict_of(evaluation: Evaluation, scheme: str | None = None) -> Verdict:
    """Return the verdict of a scheme, by default the main one."""
    if scheme is not None:
        require_choice("scheme", scheme, tuple(evaluation.standings))
    with np.errstate(all="ignore"):
        return _Writer(evaluation, scheme or evaluation.main_scheme).verdict()


class _Writer:
    def __init__(self, evaluation: Evaluation, scheme: str) -> None:
        self._evaluation, self._scheme = evaluation, scheme
        self._standing, self._comparison = (
            evaluation.standings[scheme],
            evaluation.comparisons[scheme],
        )
        self._model = evaluation.recommendation(scheme).model
        self._baseline = evaluation.experiment.baseline
        self._tests = self._comparison.by_model.set_index("model")
        self._metric = label(self._standing.ranked_by)
        if evaluation.experiment.is_pairwise:
            self._metric = f"relative skill in {label(evaluation.experiment.metric)}"

    def verdict(self) -> Verdict:
        model, alternatives = self._model, self._alternatives()
        if model is None:
            answers = {"Why": [self._why_no_winner()]}
        else:
            answers = {
                "How much better": list(self._gain(model)),
                "How sure": list(self._sure(model)),
            }
        if alternatives:
            answers["Would also do"] = [sentence("{models:names}", models=alternatives)]
        return Verdict(
            scheme=self._scheme,
            model=model,
            baseline=self._baseline,
            gain=math.nan if model is None else float(self._tests.loc[model, "gain"]),
            cautions=[it for it in self._evaluation.cautions if it.scheme in (self._scheme, None)],
            alternatives=alternatives,
            headline=self._headline(),
            basis=[*self._what_was_done(), *self._other_schemes()],
            answers=answers,
        )

    def _headline(self) -> Sentence:
        if self._model is None:
            return sentence("No model can be named best.")
        if len(self._standing.models) == 1:
            return sentence("<b>{model}</b> is the only model.", model=self._model)
        if self._model != self._evaluation.recommendation().model:
            return sentence("This test favours <b>{model}</b>.", model=self._model)
        return sentence("Use <b>{model}</b>.", model=self._model)

    def _what_was_done(self) -> Iterator[Sentence]:
        evaluation, reach = self._evaluation, self._evaluation.reaches.get(self._scheme)
        if reach is None:
            return
        unit = _UNITS.get(evaluation.folder.manifest.data.frequency, "step")
        n_series = evaluation.all_series[self._scheme].n_series
        ahead = formats.count(reach.last_step, unit)
        if reach.first_step < reach.last_step:
            ahead = f"{reach.first_step} to {ahead}"
        dates = formats.count(reach.most_cutoffs, "past date")
        if reach.n_cutoffs > reach.most_cutoffs:
            dates = f"up to {dates} a series" if reach.most_cutoffs > 1 else f"{dates} a series"
        template = "We forecast {ahead} ahead from {dates}"
        if evaluation.experiment.cumulative:
            template += ", as running totals"
        if n_series > 1:
            template += ", for {n_series:,} series"
        template += ", and compared that with what happened, by {metric}."
        yield sentence(template, ahead=ahead, dates=dates, n_series=n_series, metric=self._metric)
        if evaluation.folder.manifest.data.is_real_time:
            yield sentence(
                "This is in real time: each forecast used only the data released by then, and is "
                "scored on the {release} release.",
                release=evaluation.experiment.actuals,
            )
        kind = evaluation.experiment.models[self._standing.baseline].kind
        if kind in _BASELINES and len(self._standing.models) > 1:
            yield sentence(f"The baseline, {{name}}, {_BASELINES[kind]}.", name=self._baseline)

    def _other_schemes(self) -> Iterator[Sentence]:
        """Say where the model stands in each other scheme, by its rank there."""
        evaluation, model = self._evaluation, self._model
        others = {
            name: standing
            for name, standing in evaluation.standings.items()
            if name != self._scheme and standing.n_series
        }
        if not others:
            return
        yield sentence("That is the test called {scheme}.", scheme=self._scheme)
        main = evaluation.recommendation()
        if main.model not in (model, None):
            template = (
                "The recommendation is still {model}, from {main}, which has the most forecasts."
            )
            yield sentence(template, model=main.model, main=main.scheme)
            return
        if model is None or len(self._standing.models) == 1:
            return
        if wins := [name for name, standing in others.items() if standing.rank_of(model) == 1]:
            too = " too" if self._standing.rank_of(model) == 1 else ""
            yield sentence(
                f"{{model}} ranks first in {{names:names}}{too}.", model=model, names=wins
            )
        for name, standing in others.items():
            if name not in wins and standing.first:
                rank = standing.rank_of(model)
                place = "has no rank" if rank is None else f"ranks {formats.ordinal(rank)}"
                template = f"In {{name}}, {{model}} {place}, and {{first}} is first."
                yield sentence(template, name=name, model=model, first=standing.first)

    def _why_no_winner(self) -> Sentence:
        standing = self._standing
        if not standing.n_series:
            has_failed = standing.count("failed").any()
            return sentence("No fit succeeded." if has_failed else "Every fold was skipped.")
        if np.isnan(standing.ranks).all():
            template = "{metric} is undefined for every model; rank by another metric."
            return sentence(template, metric=label(standing.experiment.metric))
        template = "Every ranked model failed more than {limit:share} of its forecasts."
        return sentence(template, limit=FAILURE_LIMIT)

    def _gain(self, model: str) -> Iterator[Sentence]:
        standing, row = self._standing, self._tests.loc[model]
        error = {"metric": self._metric, "error": standing.criterion_of(model)}
        if model == self._baseline:
            is_first = len(standing.models) > 1 and standing.rank_of(model) == 1
            template = "It is the baseline" + (", and no model ranks above it" if is_first else "")
            yield sentence(template + ". Its {metric} is {error:number}.", **error)
            return
        if math.isnan(row["gain"]):
            template = (
                "Its {metric} is {error:number}. The baseline, {name}, gives nothing to compare."
            )
            yield sentence(template, name=self._baseline, **error)
            return
        write, direction = standing.gain_in_words, "lower" if row["gain"] >= 0 else "higher"
        template = (
            f"Its {{what}} is <b>{{size}} {direction}</b> than that of the baseline, {{name}}"
        )
        if standing.gain_is_percent and row["gain_lo"] < _USELESS_BOUND and row["gain"] >= 0:
            template += ", but these dates are too few to say how much of that will last"
        elif self._comparison.testable:
            of_what = "" if row["gain"] >= 0 else " of the gain"
            template += f" (95% interval{of_what}: {{low}} to {{high}})"
        yield sentence(
            f"{template}.",
            what="error" if standing.gain_is_percent else self._metric,
            size=write(abs(row["gain"])),
            name=self._baseline,
            low=write(row["gain_lo"]),
            high=write(row["gain_hi"]),
        )
        if row["gain"] - row["corrected_gain"] > 0.05 * abs(row["gain"]):
            template = "Allowing for its having been picked, expect {gain}."
            yield sentence(template, gain=write(row["corrected_gain"]))

    def _sure(self, model: str) -> Iterator[Sentence]:
        comparison, standing = self._comparison, self._standing
        if len(comparison.order) < 2:
            yield sentence("There is no other ranked model to compare it with.")
            return
        if standing.experiment.is_pairwise:
            yield from self._on_common_rows()
            return
        if model != standing.first:
            yield from self._cost_of_preference(model)
        beats_baseline = (
            self._tests.loc[model, "gain_lo"] > 0 and self._baseline not in comparison.candidates
        )
        if beats_baseline and (comparison.lead.certainty == "chance" or model != standing.first):
            yield sentence("It is significantly better than the baseline.")
        if model == standing.first:
            yield from _certainty(comparison.lead, len(standing.eligible) == len(standing.models))
        yield from self._record_against_baseline(model)

    def _on_common_rows(self) -> Iterator[Sentence]:
        common = self._evaluation.on_common_rows
        standing = common.standings.get(self._scheme) if common else None
        if common is None or standing is None or standing.first is None:
            yield sentence("A test needs rows that every model forecast, and there are none.")
            return
        template = "A test needs the rows that every model forecast. On those, {first} ranks first."
        yield sentence(template, first=standing.first)
        lead = common.comparisons[self._scheme].lead
        yield from _certainty(lead, len(standing.eligible) == len(standing.models))

    def _cost_of_preference(self, model: str) -> Iterator[Sentence]:
        standing, first = self._standing, self._standing.first
        assert first is not None
        template = "{first} ranks first, and {model} {rank:ordinal}, with an error {cost} higher."
        cost = standing.gain_in_words(standing.excess(model))
        yield sentence(template, first=first, model=model, rank=standing.rank_of(model), cost=cost)
        if self._comparison.testable:
            yield sentence("The experiment prefers {model}, and no test rules it out.", model=model)
        else:
            template = (
                "The experiment prefers {model}, and there is too little evidence for a test."
            )
            yield sentence(template, model=model)

    def _record_against_baseline(self, model: str) -> Iterator[Sentence]:
        """Explain why a model that nearly always beat the baseline is not shown to be better."""
        comparison, every = self._comparison, self._evaluation.all_series[self._scheme]
        if (
            every.n_series > 1
            or not comparison.testable
            or self._baseline not in comparison.candidates
        ):
            return
        wins, trials = (
            every.win_rate[every.models.index(model)],
            comparison.tests.these_dates.trials,
        )
        if wins >= _CLEAR_WIN_RATE and trials < min(FEWEST_UNITS, comparison.sample.n):
            yield sentence(
                "It did beat the baseline from {wins:.0f}% of the dates, but errors carry over "
                "from one to the next, so they count as only about {trials} separate trials.",
                wins=wins,
                trials=round(trials),
            )

    def _alternatives(self) -> list[str]:
        """Return the other models that tie for first even on these dates, and did nearly as well.

        With thin evidence even a far worse model ties, and that is no reason to use it.
        """
        comparison, standing = self._comparison, self._standing
        if not (comparison.testable and comparison.candidates):
            return []
        first = comparison.candidates[0]
        least = standing.criterion_of(first)
        limit = least + _NEAR * (least if standing.gain_is_percent else 1)
        limit = min(limit, standing.criterion_of(self._baseline))
        unwanted = {self._model, *self._evaluation.failing_tails(self._scheme)}
        if self._tests.loc[first, "gain_lo"] > 0:
            unwanted.add(self._baseline)
        tied = (first, *comparison.lead.rivals_here)
        return [it for it in tied if standing.criterion_of(it) <= limit and it not in unwanted]


def _certainty(lead: Lead, all_were_compared: bool) -> Iterator[Sentence]:
    """Say how sure a lead is and, if it is not sure, what would settle it."""
    if lead.certainty == "lasting":
        others = (
            "every other model" if all_were_compared else "the models that it was compared with"
        )
        yield sentence(f"Significantly better than {others}, and should be next time too.")
        return
    if lead.certainty == "untested":
        yield sentence("Too few forecasts to judge whether the lead is more than chance.")
    elif lead.certainty == "these_dates":
        yield sentence(
            "It led clearly on these dates. But all the series were tested on the same few, so on "
            "other dates {rivals:names} could do as well.",
            rivals=lead.rivals,
        )
    else:
        yield sentence("Cannot be told apart from {rivals:names}.", rivals=lead.rivals_here)
        if beaten := [model for model in lead.rivals if model not in lead.rivals_here]:
            template = "It beat {beaten:names} on these dates, but might not on others."
            yield sentence(template, beaten=beaten)
    if lead.origins_needed is None:
        if lead.rivals:
            template = "More dates are unlikely to separate it from {closest}."
            yield sentence(template, closest=lead.rivals[0])
        return
    unit = 10 ** max(len(str(lead.origins_needed)) - 2, 0)  # it is good to two digits at best
    template = "To tell may take {needed:,} past dates or more. This run had {had:,}"
    template += "; a shorter horizon would help too." if lead.overlap > 1 else "."
    yield sentence(template, needed=math.ceil(lead.origins_needed / unit) * unit, had=lead.origins)
