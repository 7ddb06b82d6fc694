"""Every metric, as the mean of a term over forecast steps. A new one is a function and a line.

A term is NaN or infinite where it is undefined, and that makes the series' metric null.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from tsbench.store.schemas import bound_columns, quantile_column

if TYPE_CHECKING:
    from tsbench.store.manifest import ExperimentRecord

_ROUNDING = 1e-11  # an error this small, beside the series' own size, is no error
DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


class Steps:
    """Forecast steps that have an actual. What a model does not give is NaN.

    `column` gives a value for each step: a column of `forecasts`, or a figure of the step's fold,
    such as its scale.
    """

    def __init__(
        self,
        column: Callable[[str], np.ndarray],
        levels: Sequence[float] = (),
        quantiles: Sequence[float] = (),
    ) -> None:
        self.column, self.levels, self.quantiles = cache(column), levels, quantiles
        self.y = self.column("y")

    def bounds(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = bound_columns(level)
        return self.column(lower), self.column(upper)

    @cached_property
    def error(self) -> np.ndarray:
        error = self.column("yhat") - self.y
        size = np.fmax(self.column("scale"), np.abs(self.y))
        return np.where(np.abs(error) <= _ROUNDING * np.where(size > 0, size, _ROUNDING), 0, error)

    @cached_property
    def absolute_error(self) -> np.ndarray:
        return np.abs(self.error)

    @cached_property
    def interval_scores(self) -> dict[float, np.ndarray]:
        """The width, plus 2 / alpha times the miss (Gneiting and Raftery 2007)."""
        scores = {}
        for level in self.levels:
            lower, upper = self.bounds(level)
            miss = np.maximum(np.maximum(lower - self.y, self.y - upper), 0)
            scores[level] = upper - lower + 200 / (100 - level) * miss
        return scores

    @cached_property
    def quantile_loss(self) -> np.ndarray:
        """Twice the pinball loss, averaged over the quantiles, as fev has it."""
        total = np.zeros_like(self.y)
        for quantile in self.quantiles:
            miss = self.y - self.column(quantile_column(quantile))
            total += 2 * np.abs(miss * ((miss <= 0) - quantile))
        return total / len(self.quantiles)


@dataclass(frozen=True)
class Metric:
    """A term for each step, and how the terms are averaged within and across series.

    `compared_by` says how models are compared across series:

    - "ratio": a loss in the data's units. It is shown as a ratio to the baseline's, and many
      series are ranked by its `scaled_` twin.
    - "mean": a loss without units, which is averaged over the series.
    - "difference": the same, but with no natural zero, so a gain is not a percentage.
    - None: not a loss. It ranks nothing, and has no failure penalty.
    """

    label: str
    term: Callable[[Steps], np.ndarray]
    compared_by: Literal["ratio", "mean", "difference"] | None
    power: float = 1  # a series' metric is its mean term raised to this
    root_last: bool = False  # across series, average the mean terms first and apply `power` after
    pools: str | None = None  # across series, average this metric over all their steps together
    over: str | None = None  # divide by the mean of this metric

    @property
    def is_loss(self) -> bool:
        return self.compared_by is not None

    @property
    def has_units(self) -> bool:
        return self.compared_by == "ratio"

    def of_series(self, name: str, mean_terms: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each series' metric, from the mean terms of every metric. Undefined is NaN."""
        with np.errstate(all="ignore"):
            values = mean_terms[name] ** self.power
            if self.over:
                values = values / mean_terms[self.over]
        return np.where(np.isfinite(values), values, np.nan)

    def fraction(
        self, name: str, values: Mapping[str, np.ndarray], n: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Return what each series adds to the numerator and the denominator of the average.

        `values` has the series' metrics by name, and `n` their numbers of steps.
        """
        with np.errstate(all="ignore"):
            if self.pools:
                return n * values[self.pools], n * values[self.over] if self.over else n
            if self.root_last:
                return values[name] ** (1 / self.power), 1.0
        return values[name], 1.0

    def of_average(self, average: np.ndarray) -> np.ndarray:
        """Return the metric across series, from the average of their fractions."""
        return average**self.power if self.root_last else average


def _squared_error(steps: Steps) -> np.ndarray:
    return steps.error**2


def _absolute_error(steps: Steps) -> np.ndarray:
    return steps.absolute_error


def _percentage_error(steps: Steps) -> np.ndarray:
    return 100 * steps.absolute_error / np.abs(steps.y)


def _symmetric_percentage_error(steps: Steps) -> np.ndarray:
    size = np.abs(steps.y) + np.abs(steps.column("yhat"))
    return 200 * steps.absolute_error / np.maximum(size, np.finfo(float).tiny)  # 0 for 0 is exact


def _scaled(scale: str, term: Callable[[Steps], np.ndarray], steps: Steps) -> np.ndarray:
    return term(steps) / steps.column(scale)


def _scaled_square(scale: str, steps: Steps) -> np.ndarray:
    return (steps.error / steps.column(scale)) ** 2


def _qlike(steps: Steps) -> np.ndarray:
    sigma = steps.column("sigma")
    return 2 * np.log(sigma) + (steps.error / sigma) ** 2


def _covered(level: float, steps: Steps) -> np.ndarray:
    lower, upper = steps.bounds(level)
    is_inside = (lower <= steps.y) & (steps.y <= upper)
    return np.where(np.isnan(lower) | np.isnan(upper), np.nan, 100.0 * is_inside)


def _width(level: float, steps: Steps) -> np.ndarray:
    lower, upper = steps.bounds(level)
    return upper - lower


def _scaled_interval_score(level: float, steps: Steps) -> np.ndarray:
    return steps.interval_scores[level] / steps.column("scale")


def _pinball(level: float, steps: Steps) -> np.ndarray:
    """The mean quantile loss of the two bounds, which is alpha / 4 of the interval score."""
    return (100 - level) / 400 * steps.interval_scores[level]


def main_level(levels: Sequence[float]) -> float:
    """Return the level nearest to 95, which is shown where there is room for only one."""
    return min(sorted(levels, reverse=True), key=lambda level: abs(level - 95))


def _main_interval_score(steps: Steps) -> np.ndarray:
    if not steps.levels:
        return np.full_like(steps.y, np.nan)
    return _scaled_interval_score(main_level(steps.levels), steps)


def _mean_pinball(steps: Steps) -> np.ndarray:
    total = sum((_pinball(level, steps) for level in steps.levels), np.zeros_like(steps.y))
    return total / len(steps.levels)


def _quantile_loss(steps: Steps) -> np.ndarray:
    return steps.quantile_loss


def user_loss_column(name: str) -> str:
    """Return the name under which `Steps` has a user's loss, which is stored for each fold."""
    return f"losses.{name}"


def _user_loss(name: str, steps: Steps) -> np.ndarray:
    return steps.column(user_loss_column(name))


METRICS = {
    "rmse": Metric("RMSE", _squared_error, "ratio", power=0.5),
    "mae": Metric("MAE", _absolute_error, "ratio"),
    "mape": Metric("MAPE", _percentage_error, "mean"),
    "smape": Metric("sMAPE", _symmetric_percentage_error, "mean"),
    "mase": Metric("MASE", partial(_scaled, "scale", _absolute_error), "mean"),
    "bias": Metric("bias", lambda steps: steps.error, None),
    "qlike": Metric("QLIKE", _qlike, "difference"),
    "msis": Metric("MSIS", _main_interval_score, "mean"),
    "pinball": Metric("pinball loss", _mean_pinball, "ratio"),
    "scaled_rmse": Metric(
        "scaled RMSE",
        partial(_scaled_square, "floored_scale_rms"),
        "mean",
        power=0.5,
        root_last=True,
    ),
    "scaled_mae": Metric("scaled MAE", partial(_scaled, "floored_scale", _absolute_error), "mean"),
    "scaled_pinball": Metric(
        "scaled pinball loss", partial(_scaled, "floored_scale", _mean_pinball), "mean"
    ),
    "rmsse": Metric("RMSSE", partial(_scaled_square, "scale_rms"), "mean", power=0.5),
    "wape": Metric("WAPE", _absolute_error, "mean", pools="mae", over="mean_actual"),
    "mean_actual": Metric("mean absolute actual", lambda steps: np.abs(steps.y), None),
    "zero_share": Metric("share of zeros", lambda steps: 1.0 * (steps.y == 0), None),
}
QUANTILE_METRICS = {
    "quantile_loss": Metric("quantile loss", _quantile_loss, "ratio"),
    "wql": Metric("WQL", _quantile_loss, "mean", pools="quantile_loss", over="mean_actual"),
    "sql": Metric("SQL", partial(_scaled, "scale", _quantile_loss), "mean", pools="sql"),
}
OF_THE_DATA = ("mean_actual", "zero_share")  # the same for every model

# OWA is no mean of a term: it averages these two, each relative to Naive2's.
OWA_PARTS = ("smape", "mase")


def _can_rank(name: str, metric: Metric) -> bool:
    """Return whether an experiment may name this metric. One with units needs a scaled twin."""
    if metric.has_units:
        return f"scaled_{name}" in METRICS
    return metric.is_loss and not name.startswith("scaled_")


RANKING_METRICS = (
    *(name for name, metric in (METRICS | QUANTILE_METRICS).items() if _can_rank(name, metric)),
    "owa",
)


def parts_of(name: str) -> tuple[str, ...]:
    """Return the metrics of which this one is a weighted sum: itself, unless it is OWA."""
    return OWA_PARTS if name == "owa" else (name,)


def label(name: str) -> str:
    """Return a metric's name for people. A user's own loss keeps the name that it was given."""
    labels = {key: metric.label for key, metric in (METRICS | QUANTILE_METRICS).items()}
    return (labels | {"owa": "OWA", "relative_skill": "relative skill"}).get(name, name)


def all_metrics(levels: Sequence[float], quantiles: Sequence[float] = ()) -> dict[str, Metric]:
    """Return the built-in metrics that these levels and quantiles allow, by column of `scores`."""
    metrics = METRICS | (QUANTILE_METRICS if quantiles else {})
    for level in levels:
        metrics |= {
            f"coverage_{level:g}": Metric("coverage", partial(_covered, level), None),
            f"width_{level:g}": Metric("width", partial(_width, level), None),
            f"msis_{level:g}": Metric("MSIS", partial(_scaled_interval_score, level), "mean"),
            f"pinball_{level:g}": Metric("pinball loss", partial(_pinball, level), "ratio"),
        }
    return metrics


def metrics_of(experiment: ExperimentRecord) -> dict[str, Metric]:
    """Return a run's metrics, its user's losses included."""
    metrics = all_metrics(experiment.levels, experiment.quantiles)
    for name in experiment.losses:
        is_signed = name in experiment.signed
        metrics[name] = Metric(
            name, partial(_user_loss, name), "difference" if is_signed else "mean"
        )
    return metrics


def needed_for(names: Iterable[str], metrics: Mapping[str, Metric]) -> dict[str, Metric]:
    """Return the metrics that must be summed to average these ones across series."""
    needed: dict[str, Metric] = {}
    for name in names:
        for part in parts_of(name):
            inputs = filter(None, (part, metrics[part].pools, metrics[part].over))
            needed |= {each: metrics[each] for each in inputs}
    return needed
