"""Every significance test of one scheme, on one sample."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from tsbench.evaluation import significance
from tsbench.evaluation.leaderboard import Standings
from tsbench.evaluation.metrics import METRICS
from tsbench.evaluation.samples import Sample


class Comparison:
    def __init__(self, standing: Standings, sample: Sample) -> None:
        self.standing, self.sample = standing, sample
        ranks = standing.ranks
        self.order = np.argsort(ranks, kind="stable")[: np.count_nonzero(~np.isnan(ranks))]
        self.testable = len(self.order) > 1 and sample.n >= sample.needed
        self._metric = METRICS.get(standing.experiment.metric)
        self.gain_is_percent = self._metric is None or self._metric.compared_by != "difference"

    @cached_property
    def _bootstrap(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Mean losses, their resamples, and the factor by which to widen those."""
        sample = self.sample
        block = significance.block_length(sample.n, sample.overlap, sample.unit == "origins")
        seed = self.standing.experiment.seed
        return (
            sample.losses.mean(axis=1),
            significance.resampled_means(sample.losses, block, seed),
            significance.widening(sample.n, block, sample.overlap),
        )

    def _gain(self) -> np.ndarray:
        standing = self.standing
        own, baseline = standing.criterion, standing.criterion[standing.baseline]
        return 100 * (1 - own / (baseline or np.nan)) if self.gain_is_percent else baseline - own

    def _gain_interval(self) -> np.ndarray:
        means, resampled, widening = self._bootstrap
        losses = np.vstack([means, resampled])
        with np.errstate(all="ignore"):
            if self.gain_is_percent and not self.standing.by_ratio:
                power = self._metric.power if self._metric else 1
                losses = power * np.log(np.maximum(losses, np.finfo(float).tiny))
            saved = losses[:, [self.standing.baseline]] - losses
            bounds = significance.interval(saved[0], saved[1:], widening)
            return 100 * (1 - np.exp(-bounds)) if self.gain_is_percent else bounds

    def _confidence_set(self) -> np.ndarray:
        """A model that fails too often cannot be best, so it is no candidate."""
        means, resampled, widening = self._bootstrap
        widened = means + widening * (resampled - means)
        p_values = np.full(len(means), np.nan)
        among = self.order[~self.standing.unreliable[self.order]]
        if len(among):
            p_values[among] = significance.confidence_set(means[among], widened[:, among])
        return p_values

    @cached_property
    def by_model(self) -> pd.DataFrame:
        gain = self._gain()
        lower = upper = p_values = np.full(len(gain), np.nan)
        mean_rank, distance = np.full(len(self.order), np.nan), np.nan
        if self.testable:
            lower, upper = np.where(np.isnan(gain), np.nan, self._gain_interval())
            p_values = self._confidence_set()
            if self.sample.unit == "series":
                mean_rank, distance = significance.mean_ranks(self.sample.losses[self.order])
        inside = pd.array(p_values[self.order] >= significance.ALPHA, dtype="boolean")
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
                [significance.diebold_mariano(each, sample.overlap) for each in differences]
            )
            p_value = significance.two_sided_p(statistic, sample.n - 1)
            freedom = significance.effective_freedom(sample.n, sample.overlap)
            adjusted = significance.holm(significance.two_sided_p(statistic, freedom))
        return pd.DataFrame(
            {
                "model": names[pairs[:, 0]],
                "other": names[pairs[:, 1]],
                "statistic": statistic,
                "p_value": p_value,
                "adjusted_p_value": adjusted,
            }
        )
