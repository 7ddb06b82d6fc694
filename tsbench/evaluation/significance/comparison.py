"""One scheme's tests as tables, and as a verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from tsbench.evaluation.ranking.standings import Standings
from tsbench.evaluation.significance import methods
from tsbench.evaluation.significance.bootstrap import Evidence
from tsbench.evaluation.significance.methods import ALPHA
from tsbench.evaluation.significance.samples import (
    FEWEST_UNITS,
    Sample,
    origin_samples,
    series_sample,
)
from tsbench.evaluation.significance.shared_shocks import SharedShocks, shared_shocks

if TYPE_CHECKING:
    from tsbench.evaluation.evaluation import Evaluation

_MOST_GROWTH = 20  # a lead that needs more than this many times the origins is as good as none


@dataclass(frozen=True)
class Lead:
    """How sure it is that the first-ranked model is the best.

    "untested": there is too little evidence for any test. "chance": its lead could be chance.
    "these_dates": it did better than every rival on the dates tested, but the series move together,
    and these dates are too few to speak for others. "lasting": it should do better next time.
    """

    certainty: Literal["untested", "chance", "these_dates", "lasting"]
    rivals: list[str]  # the other models that could be the best on other dates
    rivals_here: list[str]  # those of them that cannot be told apart even on these dates
    # Roughly how many origins would settle it; None if it is settled, or too close for that.
    origins_needed: int | None
    origins: int  # how many there are
    overlap: int  # above 1, a shorter horizon or a longer step would help too


def compare_models(evaluation: Evaluation) -> dict[str, Comparison]:
    """Test each scheme over its series if there are enough, and otherwise over its origins."""
    standings = evaluation.standings
    series = {name: series_sample(each) for name, each in evaluation.by_series.items()}
    # Without a shared clock, many series' cutoffs do not line up.
    is_aligned = evaluation.folder.manifest.data.clock != "own"
    folds = {
        name: int((it.count("folds") + it.count("failed")).max()) / max(it.n_series, 1)
        for name, it in standings.items()
    }
    origins = origin_samples(
        evaluation,
        [
            n
            for n, it in series.items()
            if not it.is_enough or (is_aligned and folds[n] >= FEWEST_UNITS / 2)
        ],
    )
    has_many = any(each.is_enough for each in series.values())
    shocks = shared_shocks(evaluation.folder) if has_many else SharedShocks()
    found = {}
    for name, standing in standings.items():
        nothing = Sample(np.empty((len(standing.models), 0)), "origins")
        is_many = name in series and series[name].is_enough
        sample = series[name] if is_many else origins.get(name, nothing)
        among = standing.order[~standing.unreliable[standing.order]]
        seed, in_logs = standing.experiment.seed, standing.gain_is_percent
        evidence = Evidence(sample, among, in_logs, seed, shocks, origins.get(name))
        found[name] = Comparison(standing, evidence, round(folds[name]))
    return found


class Comparison:
    """A model that fails too often cannot be best, so it is no candidate for a confidence set."""

    def __init__(self, standing: Standings, evidence: Evidence, folds_per_series: int) -> None:
        self.standing, self.evidence, self.sample = standing, evidence, evidence.sample
        self.order, self.gain_is_percent = standing.order, standing.gain_is_percent
        self.testable = len(self.order) > 1 and self.sample.is_enough
        self._folds_per_series = folds_per_series

    def _named(self, p_values: np.ndarray) -> list[str]:
        return [self.standing.models[i] for i in self.evidence.among if p_values[i] >= ALPHA]

    @cached_property
    def candidates(self) -> list[str]:
        """The models that no test rules out as the best, best first."""
        untested = np.ones(len(self.standing.models))
        return self._named(self.evidence.p_values if self.testable else untested)

    @cached_property
    def lead(self) -> Lead:
        evidence, rivals = self.evidence, self.candidates[1:]
        origins = evidence.origins
        sizes = (origins.n, origins.overlap) if origins else (self._folds_per_series, 1)
        fewest = origins.needed if origins else FEWEST_UNITS
        if not self.testable:
            return Lead("untested", rivals, rivals, fewest if rivals else None, *sizes)
        if not rivals:
            return Lead("lasting", [], [], None, *sizes)
        here = self._named(evidence.these_dates.confidence_set(evidence.among))[1:]
        here = [model for model in here if model in rivals]
        needed = None
        if not here and sizes[0] < fewest:
            needed = fewest
        elif (growth := self._growth(self.standing.models.index(rivals[0]))) <= _MOST_GROWTH:
            needed = max(math.ceil(sizes[0] * growth), sizes[0] + 1)
            needed = max(needed, fewest) if self.sample.unit == "origins" else needed
        return Lead("chance" if here else "these_dates", rivals, here, needed, *sizes)

    def _growth(self, rival: int) -> float:
        """How many times the evidence it takes to find a true lead of this size, 4 times in 5."""
        first, tests = self.evidence.among[0], self.evidence.other_dates
        lead = tests[0].means[rival] - tests[0].means[first]
        spread = max(each.spread(first)[rival] for each in tests)
        with np.errstate(all="ignore"):
            return float((2.8 * spread / lead) ** 2)

    def _as_gain(self, saved: np.ndarray) -> np.ndarray:
        """From the scale of the resamples."""
        with np.errstate(all="ignore"):
            return (
                -100 * np.expm1(-self.standing.power * saved) + 0 if self.gain_is_percent else saved
            )

    def _gain(self) -> np.ndarray:
        standing = self.standing
        own, baseline = standing.criterion, standing.criterion[standing.baseline]
        return 100 * (1 - own / (baseline or np.nan)) if self.gain_is_percent else baseline - own

    def _corrected(self, gain: np.ndarray) -> np.ndarray:
        """The gain and its bounds, once the winner's luck in being picked is taken off."""
        evidence, baseline = self.evidence, self.standing.baseline
        saved, corrected = evidence.interval(baseline), gain.copy()
        if len(evidence.among) and (first := evidence.among[0]) != baseline:
            resamples = evidence.these_dates
            seen = resamples.means[baseline] - resamples.means[first]
            luck = min(resamples.optimism(evidence.among), max(seen, 0))
            saved[0, first] -= luck
            if luck:
                corrected[first] = min(gain[first], self._as_gain(seen - luck))
        return np.where(np.isnan(gain), np.nan, np.vstack([corrected, self._as_gain(saved)]))

    @cached_property
    def by_model(self) -> pd.DataFrame:
        gain = self._gain()
        corrected = lower = upper = p_values = p_here = np.full(len(gain), np.nan)
        mean_rank, distance = np.full(len(self.order), np.nan), np.nan
        if self.testable:
            corrected, lower, upper = self._corrected(gain)
            p_values = self.evidence.p_values
            p_here = self.evidence.these_dates.confidence_set(self.evidence.among)
            if self.sample.unit == "series":
                mean_rank, distance = methods.mean_ranks(self.sample.losses[self.order])
        inside = pd.array(p_values[self.order] >= ALPHA, dtype="boolean")
        if not self.testable:
            inside[:] = pd.NA
        return pd.DataFrame(
            {
                "model": pd.Series(self.standing.models).to_numpy()[self.order],
                "unit": self.sample.unit,
                "n": self.sample.n,
                "gain": gain[self.order],
                "gain_lo": lower[self.order],
                "gain_hi": upper[self.order],
                "p_value": p_values[self.order],
                "in_confidence_set": inside,
                "mean_rank": mean_rank,
                "critical_distance": distance,
                "corrected_gain": corrected[self.order],
                "p_value_these_dates": p_here[self.order],
            }
        )

    @cached_property
    def by_pair(self) -> pd.DataFrame:
        sample, names = self.sample, np.array(self.standing.models, dtype=object)
        pairs = np.array(list(combinations(self.order, 2)), dtype=int).reshape(-1, 2)
        statistic = p_value = adjusted = np.full(len(pairs), np.nan)
        if self.testable:
            differences = (sample.losses[a] - sample.losses[b] for a, b in pairs)
            statistic = np.array(
                [methods.diebold_mariano(each, sample.overlap) for each in differences]
            )
            p_value = methods.two_sided_p(statistic, sample.n - 1)
            lasting = np.max([it.pair_p_values(pairs) for it in self.evidence.other_dates], axis=0)
            adjusted = methods.holm(np.maximum(lasting, p_value))
        return pd.DataFrame(
            {
                "model": names[pairs[:, 0]],
                "other": names[pairs[:, 1]],
                "statistic": statistic,
                "p_value": p_value,
                "adjusted_p_value": adjusted,
            }
        )
