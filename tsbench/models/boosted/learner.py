"""The regressor: a ridge regression, and trees on what it leaves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.models.boosted.features import (
    PERSISTENCE,
    SPARSE,
    STEP,
    ZEROS,
    Columns,
    Feature,
)

PENALTY = 10.0
LABEL_PRIOR = 30  # rows; a label with fewer has no effect of its own
SOFT = 0.7  # scales; a residual is compressed from about here on
TREES, LEAVES, LEAF_ROWS = 38, 31, 50  # for 10,000 targets; they grow slowly with more
LEARNING_RATE = 0.19
BLOCK_ROWS = 1024  # of the design, which then stay in the processor's cache


class Plan(NamedTuple):
    """How much of each part to learn."""

    regression: float = 1.0  # the factor for its coefficients
    trees: float = 1.0  # the share of the usual number
    rate: float = 1.0  # the factor for their learning rate


class Regression(NamedTuple):
    """A ridge regression whose coefficients vary with the step and the series' persistence."""

    terms: tuple[Feature, ...]
    weights: Array
    skips_sparse: bool

    def predict(self, columns: Columns) -> Array:
        total = np.zeros(len(columns[STEP]))
        # A matrix product would round each row differently by its place in the piece.
        for weight, column in zip(self.weights, _design(columns, self.terms), strict=True):
            total += weight * column
        return np.where(self.skips_sparse & (columns[ZEROS] >= SPARSE), 0.0, total)


def _design(columns: Columns, terms: tuple[Feature, ...]) -> list[Array]:
    nearness = 1 / np.sqrt(columns[STEP]) - 0.4
    persistence = np.nan_to_num(columns[PERSISTENCE] - 1.2).clip(-0.5, 0.8)
    plain = [np.ones_like(nearness)]
    plain += [np.where(np.isnan(columns[each]), 0, columns[each]) for each in terms]
    return [*plain, *(each * factor for factor in (nearness, persistence) for each in plain)]


def _fit_regression(
    columns: Columns, terms: tuple[Feature, ...], y: Array, point: str, repeats: float
) -> Regression:
    design = np.array(_design(columns, terms))
    if point == "median" and (is_sparse := columns[ZEROS] >= SPARSE).any():
        design, y = design[:, ~is_sparse], y[~is_sparse]
    weights: Any = np.zeros(len(design))
    for _ in range(4):  # reweighted towards the absolute loss
        gram, moments = PENALTY * repeats * np.eye(len(design)), np.zeros(len(design))
        for start in range(0, len(y), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            block = design[:, rows].astype(float)
            errors = np.abs(y[rows] - weights @ block)
            root = np.maximum(errors, 0.2 if point == "median" else 1.0) ** -0.5
            block *= root
            gram += block @ block.T
            moments += block @ (y[rows] * root)
        weights = np.linalg.solve(gram, moments)
    return Regression(terms, weights, point == "median")


class LabelEffects(NamedTuple):
    """The mean residual under each frequent label, which stands for the label in the trees."""

    codes: Any
    effects: Array

    def of(self, codes: Any) -> Array:
        place = np.searchsorted(self.codes, codes).clip(None, len(self.codes) - 1)
        return np.where(self.codes[place] == codes, self.effects[place], 0.0)


def _label_effects(codes: Any, residuals: Array, least: float) -> LabelEffects:
    labels, label, counts = np.unique(codes, return_inverse=True, return_counts=True)
    effects = np.bincount(label, residuals - residuals.mean()) / (counts + least)
    return LabelEffects(labels, np.where(counts >= least, effects, 0.0))


@dataclass(frozen=True)
class Learner:
    """Maps rows' features to their scaled targets."""

    regression: Regression
    inputs: tuple[Feature, ...]
    labels: dict[Feature, LabelEffects]
    trees: Any
    fills: Array | None  # for each input's missing values, if the estimator refuses them

    def predict(self, columns: Columns) -> Array:
        return np.add(*self.parts(columns))

    def parts(self, columns: Columns) -> tuple[Array, Array]:
        """Return the regression's forecasts, and the trees' corrections to them."""
        blank = np.full(len(columns[STEP]), np.nan, np.float32)
        columns = dict.fromkeys(self.inputs, blank) | columns
        linear = self.regression.predict(columns)
        matrix = _matrix(columns, self.inputs, self.labels, linear)
        if self.fills is not None:
            matrix = np.where(np.isnan(matrix), self.fills, matrix)
        return linear, np.ravel(self.trees.predict(matrix))


def fit_learner(
    columns: Columns,
    y: Array,
    n_targets: int,
    point: str,
    estimator: Any,
    seed: int,
    plan: Plan,
) -> Learner:
    """Learn `y` from rows that hold `n_targets` different values."""
    from sklearn.utils import get_tags

    inputs = tuple(each for each, values in columns.items() if _varies(values))
    terms = tuple(each for each in inputs if each.kind == "term")
    repeats = len(y) / n_targets
    regression = _fit_regression(columns, terms, y, point, repeats)
    regression = regression._replace(weights=plan.regression * regression.weights)
    linear = regression.predict(columns)
    residuals = np.round(y - linear, 6)
    if point == "median" and estimator is None and not _needs_absolute_loss(columns, inputs):
        # Squared loss is faster, and on compressed residuals it comes near their median.
        residuals, point = SOFT * np.arcsinh(residuals / SOFT), "mean"
    labels = {
        each: _label_effects(
            columns[each], residuals, LABEL_PRIOR if each.name == "static" else 2 * repeats
        )
        for each in inputs
        if each.kind == "label"
    }
    matrix, fills = _matrix(columns, inputs, labels, linear), None
    trees = (
        _own_trees(n_targets, repeats, point, seed, plan)
        if estimator is None
        else _seeded(estimator, seed)
    )
    if not get_tags(trees).input_tags.allow_nan:
        fills = np.nanmedian(matrix, axis=0)
        matrix = np.where(np.isnan(matrix), fills, matrix)
    return Learner(regression, inputs, labels, trees.fit(matrix, residuals), fills)


def _needs_absolute_loss(columns: Columns, inputs: tuple[Feature, ...]) -> bool:
    """Whether values pile up at zero, or regressors may explain the spikes that asinh flattens."""
    has_regressors = any(each.name in ("surplus", "label") for each in inputs)
    return has_regressors or bool(np.mean(columns[ZEROS] >= 0.3) >= 0.1)


def _varies(values: Any) -> bool:
    return bool(np.fmin.reduce(values) < np.fmax.reduce(values))


def _matrix(
    columns: Columns,
    inputs: tuple[Feature, ...],
    labels: dict[Feature, LabelEffects],
    linear: Array,
) -> Array:
    plain = [labels[each].of(columns[each]) if each in labels else columns[each] for each in inputs]
    return np.array([*plain, np.round(linear, 6)], dtype=float).T


def _own_trees(n_targets: int, repeats: float, point: str, seed: int, plan: Plan) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    size = min(n_targets / 10_000, 5)
    trees = max(int(TREES * size**0.4), 5)
    return HistGradientBoostingRegressor(
        loss="squared_error" if point == "mean" else "absolute_error",
        max_iter=max(int(trees * plan.trees), 3),
        learning_rate=LEARNING_RATE * plan.rate,
        max_leaf_nodes=max(int(LEAVES * size**0.35), 3),
        min_samples_leaf=int(LEAF_ROWS * min(size, 1) ** 0.3 * repeats**0.5),
        max_features=0.5,
        max_bins=63,
        early_stopping=False,
        categorical_features=None,
        random_state=seed % 2**32,
    )


def _seeded(estimator: Any, seed: int) -> Any:
    """Clone the user's estimator, and seed every part of it that has no seed."""
    from sklearn.base import clone

    own = clone(estimator)
    unset = [name for name, value in own.get_params().items() if value is None]
    return own.set_params(**{name: seed % 2**32 for name in unset if name.endswith("random_state")})
