"""Every metric, as the mean of a term over forecast steps. A new one is a function and a line.

A term is NaN or infinite where it is undefined, and that makes the series' metric null.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np


@dataclass
class Steps:
    """Forecast steps that have an actual. What a model does not give is NaN."""

    y: np.ndarray
    yhat: np.ndarray
    sigma: np.ndarray
    scale: np.ndarray
    bounds: dict[float, tuple[np.ndarray, np.ndarray]]

    @cached_property
    def error(self) -> np.ndarray:
        return self.yhat - self.y

    @cached_property
    def absolute_error(self) -> np.ndarray:
        return np.abs(self.error)

    @cached_property
    def interval_scores(self) -> dict[float, np.ndarray]:
        """The width, plus 2 / alpha times the miss (Gneiting and Raftery 2007)."""
        scores = {}
        for level, (lower, upper) in self.bounds.items():
            miss = np.maximum(np.maximum(lower - self.y, self.y - upper), 0)
            scores[level] = upper - lower + 200 / (100 - level) * miss
        return scores


@dataclass(frozen=True)
class Metric:
    label: str
    term: Callable[[Steps], np.ndarray]
    # How models compare across series. "ratio": the geometric mean of the ratio to the baseline,
    # for a loss in the data's units. "mean": a loss without units. "difference": the same, with
    # no natural zero. None: not a loss, so it ranks nothing and no failure is charged to it.
    compared_by: Literal["ratio", "mean", "difference"] | None
    power: float = 1  # the metric is the mean term raised to this


def _squared_error(steps: Steps) -> np.ndarray:
    return steps.error**2


def _percentage_error(steps: Steps) -> np.ndarray:
    return 100 * steps.absolute_error / np.abs(steps.y)


def _symmetric_percentage_error(steps: Steps) -> np.ndarray:
    size = np.abs(steps.y) + np.abs(steps.yhat)
    return 200 * steps.absolute_error / np.maximum(size, np.finfo(float).tiny)  # 0 for 0 is exact


def _qlike(steps: Steps) -> np.ndarray:
    return 2 * np.log(steps.sigma) + (steps.error / steps.sigma) ** 2


def _covered(level: float, steps: Steps) -> np.ndarray:
    lower, upper = steps.bounds[level]
    return np.where(np.isnan(lower), np.nan, 100.0 * ((lower <= steps.y) & (steps.y <= upper)))


def _width(level: float, steps: Steps) -> np.ndarray:
    lower, upper = steps.bounds[level]
    return upper - lower


def _scaled_interval_score(level: float, steps: Steps) -> np.ndarray:
    return steps.interval_scores[level] / steps.scale


def _pinball(level: float, steps: Steps) -> np.ndarray:
    """The mean quantile loss of the two bounds, which is alpha / 4 of the interval score."""
    return (100 - level) / 400 * steps.interval_scores[level]


def main_level(levels: Sequence[float]) -> float:
    """The level that stands for all where there is room for one: the nearest to 95."""
    return min(sorted(levels, reverse=True), key=lambda level: abs(level - 95))


def _main_interval_score(steps: Steps) -> np.ndarray:
    if not steps.bounds:
        return np.full_like(steps.y, np.nan)
    return _scaled_interval_score(main_level(list(steps.bounds)), steps)


def _mean_pinball(steps: Steps) -> np.ndarray:
    total = sum((_pinball(level, steps) for level in steps.bounds), np.zeros_like(steps.y))
    return total / len(steps.bounds)


METRICS = {
    "rmse": Metric("RMSE", _squared_error, "ratio", power=0.5),
    "mae": Metric("MAE", lambda steps: steps.absolute_error, "ratio"),
    "mape": Metric("MAPE", _percentage_error, "mean"),
    "smape": Metric("sMAPE", _symmetric_percentage_error, "mean"),
    "mase": Metric("MASE", lambda steps: steps.absolute_error / steps.scale, "mean"),
    "bias": Metric("bias", lambda steps: steps.error, None),
    "qlike": Metric("QLIKE", _qlike, "difference"),
    "msis": Metric("MSIS", _main_interval_score, "mean"),
    "pinball": Metric("pinball loss", _mean_pinball, "ratio"),
}

# OWA is no mean of a term: it averages these two, each relative to Naive2's.
OWA_PARTS = ("smape", "mase")

RANKING_METRICS = (*(name for name, metric in METRICS.items() if metric.compared_by), "owa")


def parts_of(name: str) -> tuple[str, ...]:
    return OWA_PARTS if name == "owa" else (name,)


def label(name: str) -> str:
    return "OWA" if name == "owa" else METRICS[name].label


def all_metrics(levels: Sequence[float]) -> dict[str, Metric]:
    """The metrics above and those of each interval, by their column in `scores`."""
    metrics = dict(METRICS)
    for level in levels:
        metrics |= {
            f"coverage_{level:g}": Metric("coverage", partial(_covered, level), None),
            f"width_{level:g}": Metric("width", partial(_width, level), None),
            f"msis_{level:g}": Metric("MSIS", partial(_scaled_interval_score, level), "mean"),
            f"pinball_{level:g}": Metric("pinball loss", partial(_pinball, level), "ratio"),
        }
    return metrics
