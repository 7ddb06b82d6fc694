"""How series' metrics become one figure: weighted within a level, and the levels equally."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tsbench.evaluation.losses.metrics import Metric

ONE_LEVEL: Mapping[str, np.ndarray | slice] = {"": slice(None)}


def fraction(
    name: str, metric: Metric, values: Mapping[str, np.ndarray], steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float]:
    """What each series adds to the numerator and to the denominator of a metric's average."""
    with np.errstate(all="ignore"):
        if metric.pools:
            return steps * values[metric.pools], steps * (values[metric.over] if metric.over else 1)
        return values[name] ** (1 / metric.power) if metric.root_last else values[name], 1.0


class Average:
    """A weighted mean for each model, added to piece by piece. NaN is left out."""

    def __init__(self, n_models: int) -> None:
        self.count = np.zeros(n_models, np.int64)
        self._sums: dict[str, np.ndarray] = {}

    def add(
        self,
        numerators: np.ndarray,
        denominators: np.ndarray | float = 1.0,
        weights: np.ndarray | float = 1.0,
        levels: Mapping[str, np.ndarray | slice] = ONE_LEVEL,
    ) -> None:
        """`numerators` is models by series, and `levels` maps each name to its series."""
        present = ~np.isnan(numerators + denominators)
        self.count += present.sum(axis=1)
        with np.errstate(all="ignore"):
            terms = [np.where(present, weights * it, 0) for it in (numerators, denominators)]
        for level, series in levels.items():
            # Extended precision, so that the way series were batched does not show in the result.
            sums = np.array([it[:, series].sum(axis=1, dtype=np.longdouble) for it in terms])
            self._sums[level] = self._sums.get(level, 0) + sums

    def shares(self, model: int) -> dict[str, float]:
        """By level, what a weighted numerator is multiplied by in the result."""
        totals = {level: sums[1, model] for level, sums in self._sums.items() if sums[1, model] > 0}
        return {level: float(1 / total / len(totals)) for level, total in totals.items()}

    def result(self) -> np.ndarray:
        total, levels = np.zeros((2, len(self.count)), np.longdouble)
        with np.errstate(all="ignore"):
            for _, (numerator, denominator) in sorted(self._sums.items()):
                total += np.where(denominator > 0, numerator / denominator, 0)
                levels += denominator > 0
            mean = (total / levels).astype(float)
        return np.where(np.isfinite(mean), mean, np.nan)
