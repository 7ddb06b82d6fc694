"""The learner: a ridge regression, and boosted trees on its residuals."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import InputError
from tsbench.models.boosted.features import (
    PERSISTENCE,
    SPARSE,
    STEP,
    ZEROS,
    Columns,
    Feature,
)
from tsbench.models.boosted.quantiles import HeldOut, kinds_of
from tsbench.models.boosted.sampling import Sample

PENALTY = 10.0
LABEL_PRIOR = 30  # rows; a label with fewer has no effect of its own
SOFT = 0.7  # scales; a residual is compressed from about here on
TREES, LEAVES, LEAF_ROWS = 38, 31, 50  # for 10,000 targets; they grow slowly with more
LEARNING_RATE = 0.19
HELD_OUT = 0.35  # the share of the rows that validate
TRIAL_ROWS = 8000  # of more than these, the trial learns from every second
TREES_COST = 0.002  # the share of the loss that all the trees must save, to be worth their time
REPORTED_FEATURES = 8
# How scikit-learn, LightGBM, XGBoost and CatBoost name a loss, and the losses that need y >= 0.
_LOSS_PARAMETER = re.compile(r"(.*__)?(loss|loss_function|criterion|objective.*|app|application)")
_POSITIVE_LOSS = re.compile(r"poisson|tweedie|gamma|squaredlog|entropy", re.IGNORECASE)
BLOCK_ROWS = 1024  # of the design, which then stay in the processor's cache


class Shrinkage(NamedTuple):
    """Factors that scale down the regression and the trees, against overfitting."""

    regression: float = 1.0  # the factor for its coefficients
    trees: float = 1.0  # the share of the usual number
    rate: float = 1.0  # the factor for their learning rate


TRIAL = Shrinkage(trees=0.25, rate=2.5)  # for the quick fit that validates the others
SHRINKAGES = [
    Shrinkage(regression, trees) for regression in (1.0, 0.7, 0.4) for trees in (1.0, 0.6, 0.3, 0.1)
]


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
    is_sparse = columns[ZEROS] >= SPARSE
    if point == "median" and is_sparse.any():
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
    """Target encoding: the trees see a label as its shrunk mean residual, or 0 if it is rare."""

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


class Settings(NamedTuple):
    """`Boosted`'s arguments that the learner reads, and the fit's seed."""

    point: str
    estimator: Any
    seed: int


def train(sample: Sample, settings: Settings) -> tuple[Learner, HeldOut]:
    """Choose the shrinkage on the latest rows, then fit on all. Also return the held-out rows."""
    shrinkage, held_out = _validate(sample, settings)
    return _fit_learner(sample, settings, shrinkage), held_out


def _validate(sample: Sample, settings: Settings) -> tuple[Shrinkage, HeldOut]:
    """Fit a quick learner on the earlier rows, and pick the shrinkage that best fits the later."""
    is_late = sample.age <= np.quantile(sample.age, HELD_OUT)
    if is_late.mean() > 0.75:  # the series are too short to divide in time
        is_late = np.arange(len(is_late)) >= len(is_late) // 2
    earlier = np.flatnonzero(~is_late)
    if len(earlier) > TRIAL_ROWS:
        earlier = earlier[::2]
    late = sample.take(is_late)
    linear, trees = _fit_learner(sample.take(earlier), settings, TRIAL).parts(late.columns)
    power = 1 if settings.point == "median" else 2

    def predicted(shrinkage: Shrinkage) -> Array:
        return shrinkage.regression * (linear + shrinkage.trees * trees)

    def loss(shrinkage: Shrinkage) -> float:
        errors = np.abs(late.y - predicted(shrinkage)) ** power
        return float(errors.mean()) * (1 + TREES_COST * shrinkage.trees)

    best = min(SHRINKAGES, key=loss)
    forecast = late.centre + predicted(best)
    return best, HeldOut(
        late.columns[STEP], kinds_of(late.columns), forecast, late.actual, late.key
    )


def _fit_learner(sample: Sample, settings: Settings, shrinkage: Shrinkage) -> Learner:
    from sklearn.utils import get_tags

    columns, y, n_targets = sample.columns, sample.y, sample.n_targets
    point, estimator, seed = settings
    inputs = tuple(each for each, values in columns.items() if _varies(values))
    terms = tuple(each for each in inputs if each.kind == "term")
    repeats = len(y) / n_targets  # rows for each target, which is forecast from several origins
    regression = _fit_regression(columns, terms, y, point, repeats)
    regression = regression._replace(weights=shrinkage.regression * regression.weights)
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
        _own_trees(n_targets, repeats, point, seed, shrinkage)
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


def _own_trees(n_targets: int, repeats: float, point: str, seed: int, shrinkage: Shrinkage) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    size = min(n_targets / 10_000, 5)
    trees = max(int(TREES * size**0.4), 5)
    return HistGradientBoostingRegressor(
        loss="squared_error" if point == "mean" else "absolute_error",
        max_iter=max(int(trees * shrinkage.trees), 3),
        learning_rate=LEARNING_RATE * shrinkage.rate,
        max_leaf_nodes=max(int(LEAVES * size**0.35), 3),
        min_samples_leaf=int(LEAF_ROWS * min(size, 1) ** 0.3 * repeats**0.5),
        max_features=0.5,
        max_bins=63,
        early_stopping=False,
        categorical_features=None,
        random_state=seed % 2**32,
    )


def require_regressor(estimator: Any) -> None:
    """Refuse an `estimator` that is not a regressor, or cannot learn residuals of either sign."""
    if isinstance(estimator, type):
        raise InputError(f"estimator must be an instance: write {estimator.__name__}()")
    is_estimator = all(hasattr(estimator, name) for name in ("fit", "predict", "get_params"))
    if not is_estimator or hasattr(estimator, "predict_proba"):
        raise InputError(
            f"estimator must be a scikit-learn regressor, such as Ridge(), not {estimator!r}"
        )
    loss = _positive_loss(estimator)
    if loss is not None:
        raise InputError(
            f"estimator cannot use {loss}, which needs targets that are never negative: Boosted "
            "trains it on a regression's residuals, which have both signs even for positive "
            "sales. Give it a squared, absolute or Huber loss, or list it inside an MLForecast"
        )


def _positive_loss(estimator: Any) -> str | None:
    """Name the loss of the estimator, or of a part of it, that refuses negative targets."""
    for name, value in {"": estimator, **estimator.get_params(deep=True)}.items():
        if isinstance(value, str):
            if _LOSS_PARAMETER.fullmatch(name) and _POSITIVE_LOSS.search(value):
                return f"{name}={value!r}"
        elif hasattr(value, "fit") and _POSITIVE_LOSS.search(type(value).__name__):
            is_normal = getattr(value, "power", 1) == 0 and getattr(value, "link", "") != "log"
            if not is_normal:  # as TweedieRegressor is by default
                return f"the loss of {type(value).__name__}"
    return None


def _seeded(estimator: Any, seed: int) -> Any:
    """Clone the user's estimator, and seed every part of it that has no seed."""
    from sklearn.base import clone

    own = clone(estimator)
    unset = [name for name, value in own.get_params().items() if value is None]
    return own.set_params(**{name: seed % 2**32 for name in unset if name.endswith("random_state")})


def feature_shares(learner: Learner, sample: Sample) -> tuple[Decision, ...]:
    """Permutation importance: how far the forecasts move when a group of features is shuffled."""
    groups = sorted({each.group for each in learner.inputs})
    rows = np.random.default_rng(0).permutation(len(sample.key))[:200]
    shuffled = np.roll(rows, 1)
    trials = {
        each: values[
            np.concatenate([rows, *(shuffled if each.group == g else rows for g in groups)])
        ]
        for each, values in sample.columns.items()
    }
    plain, *changed = learner.predict(trials).reshape(len(groups) + 1, -1)
    moves = np.array([np.abs(each - plain).mean() for each in changed])
    ranked = np.argsort(-moves, kind="stable")[:REPORTED_FEATURES]
    shares = {groups[i]: float(moves[i] / moves.sum()) for i in ranked if moves[i] > 0}
    return tuple(
        Decision("feature", name, f"{name}: {share:.0%} of the features' effect", share)
        for name, share in shares.items()
    )
