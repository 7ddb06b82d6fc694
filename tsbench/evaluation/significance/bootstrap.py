"""Bootstrap tests of model differences, for the tested dates and for other dates."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tsbench.evaluation.significance import methods
from tsbench.evaluation.significance.samples import Sample
from tsbench.evaluation.significance.shocks import SharedShocks

_NOTICEABLE = 1.25  # a smaller widening costs less power than a test over origins would
_UNEXPLAINED = 2  # times the spread that the series suggest: the origins show shared shocks
_MOST_HIDDEN = 2  # times the spread of the ratios
_FEW_BLOCKS = 1.6  # a widening by which few blocks make the test over origins weak


@dataclass(frozen=True)
class Resamples:
    """Mean losses and their bootstrap errors, in logarithms where gains are percentages."""

    sample: Sample
    means: np.ndarray
    errors: np.ndarray  # replications by models
    widening: float
    trials: float  # how many separate ones the units amount to

    @classmethod
    def of(cls, sample: Sample, eligible: np.ndarray, in_logs: bool, seed: int) -> Resamples:
        is_ordered = sample.unit == "origins"
        persistence = (
            methods.persistence(sample.losses[eligible], sample.overlap) if is_ordered else 0.0
        )
        block = methods.block_length(sample.n, sample.overlap, is_ordered, persistence)
        means = sample.losses.mean(axis=1)
        resampled = methods.resampled_means(sample.losses, block, seed)
        if in_logs:  # an exact model must neither be infinitely good, nor set the others' spread
            least = 1e-12 * np.nanmin(means, where=means > 0, initial=np.finfo(float).max)
            means = np.maximum(means, least)
            means, resampled = np.log(means), np.log(np.maximum(resampled, 1e-3 * means))
            resampled[:, ~sample.losses.any(axis=1)] = np.log(least)
        widening = methods.widening(sample.n, block, sample.overlap, persistence)
        does_persist = block > methods.block_length(sample.n, sample.overlap, is_ordered)
        trials = sample.n / (block if does_persist else sample.overlap)
        return cls(sample, means, resampled - means, widening, trials)

    def spread(self, model: int) -> np.ndarray:
        """Return the widened standard error of each model's difference from this one."""
        return np.asarray(self.widening * (self.errors - self.errors[:, [model]]).std(axis=0))

    def confidence_set(self, eligible: np.ndarray) -> np.ndarray:
        """Return the Model Confidence Set's p-value for these models, and NaN for the rest."""
        p_values = np.full(len(self.means), np.nan)
        if len(eligible):
            resampled = self.means[eligible] + self.widening * self.errors[:, eligible]
            p_values[eligible] = methods.confidence_set(self.means[eligible], resampled)
        return p_values

    def pair_p_values(self, pairs: np.ndarray) -> np.ndarray:
        """Return the two-sided p-value of the difference within each of these pairs of models."""
        first, second = pairs.T
        spreads = {model: self.spread(model) for model in set(first.tolist())}
        spread = np.array([spreads[a][b] for a, b in pairs.tolist()]) + np.finfo(float).tiny
        with np.errstate(over="ignore"):
            return methods.two_sided_p((self.means[first] - self.means[second]) / spread, np.inf)

    def interval(self, baseline: int) -> np.ndarray:
        """Return the lower and the upper bound of what each model saves on the baseline."""
        saved = self.means[baseline] - self.means
        errors = self.errors[:, [baseline]] - self.errors
        return methods.interval(saved, saved + errors, self.widening)

    def optimism(self, eligible: np.ndarray) -> float:
        """Estimate the winner's curse: how much the best model gains by having been picked."""
        errors = self.errors[:, eligible] - self.errors[:, eligible].mean(axis=0)
        picked = (self.means[eligible] + errors).argmin(axis=1)
        return max(0.0, -float(errors[np.arange(len(errors)), picked].mean()))


@dataclass(frozen=True)
class BootstrapTests:
    """The tests of one scheme. `eligible` are the models that may be best, best first.

    A sample of series speaks only for its own dates. It carries over to others once it is widened
    for the series' `shocks`, or if a test over the `origins` agrees.
    """

    sample: Sample
    eligible: np.ndarray
    in_logs: bool
    seed: int
    shocks: SharedShocks = field(default_factory=SharedShocks)
    origins: Sample | None = None

    @cached_property
    def these_dates(self) -> Resamples:
        return Resamples.of(self.sample, self.eligible, self.in_logs, self.seed)

    @cached_property
    def other_dates(self) -> list[Resamples]:
        """The resamples that must all find a difference, for it to be expected to last."""
        plain = self.these_dates
        if self.sample.unit == "origins" or len(self.eligible) < 2:
            return [plain]
        factor = self.shocks.widening(self._effective_series())
        widened = replace(
            plain, errors=self._shocked_errors(factor), widening=plain.widening * factor
        )
        if self.origins is None or not self.origins.is_enough:
            return [widened]
        by_origin = Resamples.of(self.origins, self.eligible, self.in_logs, self.seed)
        first, rivals = self.eligible[0], self.eligible[1:]
        origins_spread = np.maximum(by_origin.spread(first)[rivals], 1e-300)
        series_spread = np.maximum(widened.spread(first)[rivals], 1e-300)
        ratio = np.median(origins_spread / series_spread)
        is_weak = by_origin.widening > _FEW_BLOCKS
        is_telling = factor > _NOTICEABLE and (ratio < 1 or not is_weak)
        if is_telling or ratio > _UNEXPLAINED * by_origin.widening:
            return [plain, by_origin]
        return [widened]

    def _shocked_errors(self, factor: float) -> np.ndarray:
        """Return the bootstrap errors, enlarged for the variance that a shared shock hides.

        A large shock raises every loss, and so hides how much their ratios vary. The spread of the
        plain differences is not misled by it, but it never rules out a hopeless model. So it
        counts, up to a limit, in the part of the variance that the shocks add.
        """
        plain, first = self.these_dates, self.eligible[0]
        if not self.in_logs:
            return plain.errors
        errors, lead = plain.errors - plain.errors[:, [first]], plain.means - plain.means[first]
        with np.errstate(all="ignore"):
            differences = np.exp(lead + plain.errors) - np.exp(plain.errors[:, [first]])
            ratio = differences.std(axis=0) / errors.std(axis=0) * lead / np.expm1(lead)
        ratio = np.clip(np.nan_to_num(ratio, nan=1), 1, _MOST_HIDDEN)
        return np.asarray(errors * np.sqrt(1 + (factor**2 - 1) * ratio**2) / factor)

    def _effective_series(self) -> float:
        """Return the effective number of series: fewer, if a few make most of the differences."""
        losses = self.sample.losses[self.eligible]
        with np.errstate(all="ignore"):
            if self.in_logs:
                losses = losses / losses.mean(axis=1, keepdims=True)
            differences = losses[1:] - losses[0]
            differences -= differences.mean(axis=1, keepdims=True)
            # For normal differences, this ratio is 2 / pi of their number.
            counts = np.abs(differences).sum(axis=1) ** 2 / (differences**2).sum(axis=1)
        most = np.pi / 2 * np.nan_to_num(counts).max()
        return float(np.clip(most, 1, self.sample.n)) if most else self.sample.n

    @cached_property
    def p_values(self) -> np.ndarray:
        """Each model's p-value in the confidence set for other dates."""
        return np.asarray(
            np.max([it.confidence_set(self.eligible) for it in self.other_dates], axis=0)
        )

    def interval(self, baseline: int) -> np.ndarray:
        """Return the widest bounds, on other dates, of what each model saves on the baseline."""
        lower, upper = np.stack([it.interval(baseline) for it in self.other_dates], axis=1)
        return np.array([lower.min(axis=0), upper.max(axis=0)])
