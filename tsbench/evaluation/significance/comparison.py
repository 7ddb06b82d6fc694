"""One scheme's tests as tables, and as a verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd

from tsbench.evaluation.ranking.by_series import BySeries
from tsbench.evaluation.ranking.standings import Standings
from tsbench.evaluation.significance import methods
from tsbench.evaluation.significance.bootstrap import BootstrapTests
from tsbench.evaluation.significance.methods import ALPHA
from tsbench.evaluation.significance.samples import (
    FEWEST_UNITS,
    Sample,
    origin_samples,
    series_sample,
)
from tsbench.evaluation.significance.shocks import SharedShocks, shared_shocks
from tsbench.evaluation.source import RunSource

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


def compare_models(
    source: RunSource, standings: Mapping[str, Standings], by_series: Mapping[str, BySeries]
) -> dict[str, Comparison]:
    """Test each scheme over its series if there are enough, and otherwise over its origins."""
    if source.manifest.experiment.is_pairwise:  # a test needs the same rows of every model
        return {name: _untested(standing) for name, standing in standings.items()}
    series = {name: series_sample(each) for name, each in by_series.items()}
    # Without a shared clock, many series' cutoffs do not line up.
    is_aligned = source.manifest.data.clock != "own"
    folds = {name: int(it.tried.max()) / max(it.n_series, 1) for name, it in standings.items()}
    tested_by_origin = {
        name: standings[name]
        for name, sample in series.items()
        if not sample.is_enough or (is_aligned and folds[name] >= FEWEST_UNITS / 2)
    }
    origins = origin_samples(source, tested_by_origin, by_series)
    has_many = any(each.is_enough for each in series.values())
    shocks = shared_shocks(source) if has_many else SharedShocks()
    found = {}
    for name, standing in standings.items():
        if name in series and series[name].is_enough:
            sample = series[name]
        else:
            sample = origins.get(name, _no_sample(standing))
        tests = BootstrapTests(
            sample,
            standing.eligible,
            in_logs=standing.gain_is_percent,
            seed=standing.experiment.seed,
            shocks=shocks,
            origins=origins.get(name),
        )
        found[name] = Comparison(standing, tests, round(folds[name]))
    return found


def _no_sample(standing: Standings) -> Sample:
    return Sample(np.empty((len(standing.models), 0)), "origins")


def _untested(standing: Standings) -> Comparison:
    tests = BootstrapTests(_no_sample(standing), standing.eligible, in_logs=True, seed=0)
    return Comparison(standing, tests, 0)


class Comparison:
    """One scheme's tests. A model that fails too often is no candidate for a confidence set."""

    def __init__(self, standing: Standings, tests: BootstrapTests, folds_per_series: int) -> None:
        self.standing, self.tests, self.sample = standing, tests, tests.sample
        self.order, self.gain_is_percent = standing.order, standing.gain_is_percent
        self.testable = len(self.order) > 1 and self.sample.is_enough
        self._folds_per_series = folds_per_series

    def _named(self, p_values: np.ndarray) -> list[str]:
        return [self.standing.models[i] for i in self.tests.eligible if p_values[i] >= ALPHA]

    @cached_property
    def candidates(self) -> list[str]:
        """The models that no test rules out as the best, best first."""
        untested = np.ones(len(self.standing.models))
        return self._named(self.tests.p_values if self.testable else untested)

    @cached_property
    def lead(self) -> Lead:
        rivals, origins = self.candidates[1:], self.tests.origins
        n_origins = origins.n if origins else self._folds_per_series
        overlap = origins.overlap if origins else 1
        fewest = origins.needed if origins else FEWEST_UNITS
        if not self.testable:
            return Lead("untested", rivals, rivals, fewest if rivals else None, n_origins, overlap)
        if not rivals:
            return Lead("lasting", [], [], None, n_origins, overlap)
        candidates_here = self._named(self.tests.these_dates.confidence_set(self.tests.eligible))
        here = [model for model in candidates_here[1:] if model in rivals]
        growth = self._growth(self.standing.models.index(rivals[0]))
        needed = None
        if not here and n_origins < fewest:
            needed = fewest
        elif growth <= _MOST_GROWTH:
            needed = max(math.ceil(n_origins * growth), n_origins + 1)
            if self.sample.unit == "origins":
                needed = max(needed, fewest)
        return Lead("chance" if here else "these_dates", rivals, here, needed, n_origins, overlap)

    def _growth(self, rival: int) -> float:
        """Return how many times the origins it takes to find this lead with a power of 80%."""
        first, resamples = self.tests.eligible[0], self.tests.other_dates
        lead = resamples[0].means[rival] - resamples[0].means[first]
        spread = max(each.spread(first)[rival] for each in resamples)
        with np.errstate(all="ignore"):
            return float((2.8 * spread / lead) ** 2)

    def _as_gain(self, saved: np.ndarray) -> np.ndarray:
        """Convert a saving on the scale of the resamples into a gain."""
        if not self.gain_is_percent:
            return saved
        with np.errstate(all="ignore"):
            return -100 * np.expm1(-self.standing.power * saved) + 0  # adding 0 turns -0 into 0

    def _gain(self) -> np.ndarray:
        standing = self.standing
        own, baseline = standing.criterion, standing.criterion[standing.baseline]
        return 100 * (1 - own / (baseline or np.nan)) if self.gain_is_percent else baseline - own

    def _corrected(self, gain: np.ndarray) -> np.ndarray:
        """Return the gain and its bounds, once the winner's luck in being picked is taken off."""
        tests, baseline = self.tests, self.standing.baseline
        saved, corrected = tests.interval(baseline), gain.copy()
        if len(tests.eligible) and tests.eligible[0] != baseline:
            first, resamples = tests.eligible[0], tests.these_dates
            seen = resamples.means[baseline] - resamples.means[first]
            luck = min(resamples.optimism(tests.eligible), max(seen, 0))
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
            p_values = self.tests.p_values
            p_here = self.tests.these_dates.confidence_set(self.tests.eligible)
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
            lasting = np.max([it.pair_p_values(pairs) for it in self.tests.other_dates], axis=0)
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
