"""The regression for one lead: an average of ridge fits that forget at different rates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.models.regression.ridge.design import Design
from tsbench.models.regression.ridge.inputs import MOST_DUMMIES

MIN_ROWS, ENOUGH_ROWS, MOST_ROWS = 12, 500, 2200
HALF_LIVES_IN_DAYS = (40, 500)  # of a row's weight, where each time of day has its own regression
HALF_LIFE_IN_ROWS = 700  # where all share one
ERROR_ROWS = 200  # the latest, whose errors size the intervals
LATELY = 21  # cycles, whose errors count for half of that size
OPTIMISM = 1.06  # new errors exceed the leave-one-out ones by about this
PENALTIES = np.geomspace(1e-2, 1e3, 16)


class Regression(NamedTuple):
    """Coefficients, and the mean absolute error to expect of them."""

    intercept: float
    weights: Array
    mean_error: float
    lead: int
    stretch: float
    most: float  # the size of the largest target

    def predict(self, features: Array) -> float:
        """Forecast one row. Undoing asinh would magnify a wild extrapolation, so it is cut back."""
        value = self.intercept + self.weights @ np.ascontiguousarray(features)
        return min(max(float(value), -self.most - 1), self.most + 1)


def slot_reach(design: Design) -> int | None:
    """Return how many times of day on each side lend a regression their rows; None for all."""
    short = design.layout.calendar.short
    reach = int(ENOUGH_ROWS * short / len(design.filled) / 2 + 0.5)
    return reach if short > MOST_DUMMIES and 2 * reach + 1 < short else None


def fit_regression(design: Design, lead: int, slot: int) -> Regression:
    """Learn to forecast `lead` steps ahead, for a target at this place in the short season."""
    calendar, reach, n = design.layout.calendar, slot_reach(design), len(design.filled)
    target = np.arange(min(calendar.week, n // 4) + lead - 1, n)
    if reach is None:
        half_lives, stride = [HALF_LIFE_IN_ROWS], 1.0
    else:
        target = target[(target - slot + reach) % calendar.short <= 2 * reach]
        half_lives = [days * (2 * reach + 1) for days in HALF_LIVES_IN_DAYS]
        stride = calendar.short / (2 * reach + 1)
    # Filled values are smoother than real ones, so rows that rest on them are a last resort.
    has_target = ~np.isnan(design.y[target])
    for is_clean in (has_target & ~np.isnan(design.y[target - lead]), has_target):
        if is_clean.sum() >= MIN_ROWS:
            target = target[is_clean]
            break
    target = target[-MOST_ROWS:]
    origin = target - lead
    stretch = design.stretch(origin, target)
    x = design.rows(origin, target, stretch, with_season=reach != 0)
    y = design.scaled(design.filled[target], origin, stretch)
    fits = [_ridge(x[:, -5 * life :], y[-5 * life :], life) for life in half_lives]
    intercept, weights, errors = (np.mean(each, axis=0) for each in zip(*fits, strict=True))
    # Rows less than a lead apart share their errors, so leaving one out flatters the fit.
    overlap = 1 + 3 * (lead - 1) / stride / len(y)
    sizes = np.abs(errors)
    lately = sizes[-max(round(LATELY * calendar.cycle / stride), MIN_ROWS) :]
    mean_error = float(OPTIMISM * overlap * (sizes.mean() + lately.mean()) / 2)
    return Regression(float(intercept), weights, mean_error, lead, stretch, float(np.abs(y).max()))


def _ridge(x: Array, y: Array, half_life: int) -> tuple[float, Array, Array]:
    """Fit with the penalty that generalised cross-validation prefers.

    Return the intercept, the weights and the latest rows' leave-one-out errors.
    """
    weight = 0.5 ** (np.arange(len(y))[::-1] / half_life)
    total, root = weight.sum(), np.sqrt(weight)
    x_mean, y_mean = x @ weight / total, y @ weight / total
    x, y = (x - x_mean[:, None]) * root, (y - y_mean) * root
    values, vectors = np.linalg.eigh(x @ x.T)
    values, along = np.maximum(values, 0), vectors.T @ (x @ y)
    inverse = 1 / (values + PENALTIES[:, None])
    squares = y @ y - (along**2 * inverse * (2 - values * inverse)).sum(axis=1)
    used = (1 + (values * inverse).sum(axis=1)) * (weight @ weight) / total**2
    scores = np.maximum(squares, 1e-9 * total) / np.maximum(1 - used, 1e-3 / (1 + used)) ** 2
    best, late = inverse[np.argmin(scores)], slice(-ERROR_ROWS, None)
    weights = vectors @ (along * best)
    leverage = best @ (vectors.T @ x[:, late]) ** 2 + weight[late] / total
    errors = (y[late] - weights @ x[:, late]) / root[late] / (1 - leverage)
    return y_mean - weights @ x_mean, weights, errors
