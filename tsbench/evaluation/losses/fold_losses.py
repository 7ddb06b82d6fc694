"""The table of losses by fold. Scores, rankings, tests and comparisons are group-bys on it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.evaluation.losses.folds import Folds
from tsbench.evaluation.losses.metrics import OF_THE_DATA, Metric, Steps
from tsbench.evaluation.losses.penalty import FailurePenalty
from tsbench.evaluation.source import RunSource
from tsbench.store.manifest import ExperimentRecord

_BLOCK = 1 << 14  # steps whose temporaries stay in the processor's cache


@dataclass(frozen=True)
class FoldLosses:
    """A row per scheme, model, series and cutoff of one group: those of `folds`, which has `n`.

    By metric, `sums` has the sum of a fold's terms, and `penalised` whether the failure penalty is
    in that sum. A failed fit that is not penalised counts for nothing.
    """

    folds: Folds
    metrics: Mapping[str, Metric]
    sums: dict[str, Array]
    penalised: dict[str, np.ndarray]

    @classmethod
    def of(cls, folds: Folds, metrics: Mapping[str, Metric]) -> FoldLosses:
        """Return the models' own losses, with no penalty."""
        fits = np.flatnonzero(folds.ok & (folds.n > 0))
        sums = _sum_terms(folds, fits, metrics, folds.steps)
        return cls(folds, metrics, sums, dict.fromkeys(metrics, np.zeros(len(folds.n), bool)))

    @classmethod
    def of_zero_forecast(
        cls, folds: Folds, metrics: Mapping[str, Metric], fits: Indices
    ) -> FoldLosses:
        """Return the losses that these fits would have had by forecasting zero."""

        def zeros(some: Indices) -> Steps:
            steps = folds.steps(some)
            return folds.point_forecast(steps, np.zeros_like(steps.y))

        sums = _sum_terms(folds, fits, metrics, zeros)
        return cls(folds, metrics, sums, dict.fromkeys(metrics, folds.failed))

    @classmethod
    def read(
        cls, source: RunSource, parts: Sequence[str], metrics: Mapping[str, Metric]
    ) -> FoldLosses:
        """Return the losses on which models are compared, for these parts of one group."""
        own = cls.of(Folds.read(source, parts), metrics)
        return own.with_penalties(source.manifest.experiment)

    def with_penalties(self, experiment: ExperimentRecord) -> FoldLosses:
        """Return the table with the failure penalty wherever a loss is missing or not finite."""
        folds, sums, penalised = self.folds, dict(self.sums), dict(self.penalised)
        penalty = FailurePenalty(folds, experiment)
        for name, metric in self.metrics.items():
            # A figure of the data is known for a failed fit too, and must cover the same steps.
            if not (metric.is_loss or name in OF_THE_DATA):
                continue
            penalised[name] = (folds.n > 0) & (folds.failed | ~np.isfinite(sums[name]))
            fits = np.flatnonzero(penalised[name])
            if len(fits):
                terms, _ = penalty.step_losses(metric, fits)
                terms = np.where(folds.is_absent(fits), 0, terms)
                sums[name] = sums[name].copy()
                sums[name][fits] = sum_by_fold(terms, folds.n[fits])
        return FoldLosses(folds, self.metrics, sums, penalised)

    def steps_counted(self, name: str) -> Indices:
        """Return the number of terms in each of a metric's sums."""
        return np.where(self.folds.ok | self.penalised[name], self.folds.n - self.folds.n_absent, 0)

    def by_model(self, name: str, grid: Indices) -> Array:
        """Return a metric's sums as models by folds. A fold undefined for one is NaN for all."""
        sums = self.sums[name][grid]
        is_defined = np.isfinite(sums) & (self.folds.n_absent[grid] == 0)
        return np.where(is_defined.all(axis=0), sums, np.nan)


def sum_by_fold(terms: Array, n: Indices) -> Array:
    """Sum terms along the last axis, over consecutive folds of `n` steps, none of them empty."""
    with np.errstate(all="ignore"):
        return np.add.reduceat(terms, np.cumsum(n) - n, axis=-1)


def _sum_terms(
    folds: Folds,
    fits: Indices,
    metrics: Mapping[str, Metric],
    steps_of: Callable[[Indices], Steps],
) -> dict[str, Array]:
    """Return each metric's summed term for these fits, and 0 for the others."""
    sums = {name: np.zeros(len(folds.n)) for name in metrics}
    if not len(fits):
        return sums
    n_blocks = min(len(fits), 1 + int(folds.n[fits].sum()) // _BLOCK)
    for block in np.array_split(fits, n_blocks):
        steps = steps_of(block)
        with np.errstate(all="ignore"):
            terms = np.array([metric.term(steps) for metric in metrics.values()])
        if folds.n_absent.any():
            terms[:, folds.is_absent(block)] = 0
        for name, row in zip(metrics, sum_by_fold(terms, folds.n[block]), strict=True):
            sums[name][block] = row
    return sums
