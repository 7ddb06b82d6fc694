"""Gradient boosting across series."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tsbench.checks import as_names, require_choice
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.models.base import Tags
from tsbench.models.boosted.features import STEP, ZEROS, Features
from tsbench.models.boosted.learner import Learner, Plan, fit_learner
from tsbench.models.boosted.quantiles import ErrorQuantiles
from tsbench.models.boosted.sampling import recent_history
from tsbench.models.boosted.tracks import Rows, Timeline
from tsbench.models.boosted.training import (
    Sample,
    draw_sample,
    feature_shares,
    join_samples,
    validate,
)
from tsbench.models.panel_model import PanelModel, PanelNeeds
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

MIN_TARGETS = 12
ROWS_AT_ONCE = 20_000


class _Trained(NamedTuple):
    learner: Learner
    errors: ErrorQuantiles | None
    decisions: tuple[Decision, ...]
    n_rows: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Boosted(PanelModel):
    """Gradient boosting across series, on lags, seasons, the calendar and regressors.

    One model forecasts every series and step directly, in units of each series' recent changes.
    `point` is "mean", which suits squared errors and totals, or "median", which suits absolute
    errors. `regressors` names the known and observed columns to use; None takes all. Static columns
    are always used. `estimator` is a scikit-learn regressor to use in place of the built-in trees,
    with its own loss. `by` names static columns, and makes one fit for each of their groups.

    Intervals come from the errors on the latest part of the window. The decisions with the subject
    "feature" say which features mattered. docs/boosted.md has the method.

    >>> import numpy as np
    >>> y = np.tile([10.0, 20.0, 60.0, 30.0], 30) + np.random.default_rng(0).normal(size=120)
    >>> Boosted().fit(y, period=4).forecast(4).yhat.round(-1)
    array([10., 20., 60., 30.])
    """

    point: str = "mean"
    regressors: Sequence[str] | None = None
    estimator: Any = None
    by: Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_choice("point", self.point, ("mean", "median"))
        for name in ("regressors", "by"):
            object.__setattr__(self, name, as_names(name, getattr(self, name)))
        if self.estimator is not None:
            _require_regressor(self.estimator)

    @property
    def tags(self) -> Tags:
        own = () if self.estimator is None else (type(self.estimator).__module__,)
        return Tags(
            min_points=1,
            handles_gaps=True,
            continues_lines=True,
            regressors=None if self.regressors is None else tuple(self.regressors),
            uses_dates=True,
            seasonal=True,
            libraries=("sklearn.ensemble", *(each for each in own if each != "__main__")),
        )

    @property
    def needs(self) -> PanelNeeds:
        return PanelNeeds(by=tuple(self.by or ()))

    def summarise(self, window: PanelWindow, levels: Levels) -> Sample | None:
        window = recent_history(window, for_training=True)
        if not len(window):
            return None
        with np.errstate(all="ignore"):  # what cannot be computed is NaN: a missing feature
            return draw_sample(self._features(window))

    def train(
        self, summaries: Sequence[Sample | None], facts: PanelFacts, levels: Levels
    ) -> _Trained:
        sample = join_samples([each for each in summaries if each is not None])
        if sample.n_targets < MIN_TARGETS:
            raise FitError(
                f"Boosted has too few points to learn from: {sample.n_targets} that follow a "
                f"varying history, and it needs {MIN_TARGETS}; give it longer or more series"
            )

        def fit(rows: Sample, plan: Plan) -> Learner:
            settings = self.point, self.estimator, facts.seed, plan
            return fit_learner(rows.columns, rows.y, rows.n_targets, *settings)

        with _one_thread():
            plan, held_out = validate(sample, fit, self.point)
            learner = fit(sample, plan)
            errors = ErrorQuantiles(held_out, _probabilities(levels)) if levels else None
            return _Trained(learner, errors, feature_shares(learner, sample), len(sample.key))

    def predict(self, trained: _Trained, window: PanelWindow, levels: Levels) -> PanelForecast:
        window = recent_history(window)
        series, step = window.future_places()
        paths = np.full((len(series), 1 + 2 * len(levels)), np.nan)
        with np.errstate(all="ignore"), _one_thread():
            features = self._features(window)
            timeline = features.timeline
            origins = timeline.y.latest(timeline.offsets[:-1], window.lengths)
            rows = Rows(series, origins[series], window.lengths[series] + step + 1)
            (usable,) = np.nonzero(rows.origin)
            for start in range(0, len(usable), ROWS_AT_ONCE):
                part = usable[start : start + ROWS_AT_ONCE]
                paths[part] = _forecast(trained, features, rows.take(part), bool(levels))
        yhat, *bounds = map(window.by_step, _within_support(paths, timeline, series).T)
        ordered = sorted(levels)
        empty = np.flatnonzero((origins == 0) & (window.horizons > 0))
        return PanelForecast(
            yhat=yhat,
            lower=dict(zip(ordered, bounds[: len(levels)][::-1], strict=True)),
            upper=dict(zip(ordered, bounds[len(levels) :], strict=True)),
            failures=dict.fromkeys(empty.tolist(), "the window holds no values"),
            spec=repr(self),
            params={"rows": trained.n_rows, "features": len(trained.learner.inputs)},
            decisions=trained.decisions,
        )

    def _features(self, window: PanelWindow) -> Features:
        for name in self.regressors or ():
            if name not in window.covariates:
                raise FitError(f"the data has no regressor {name!r}; give it as known or observed")
        return Features(Timeline(window), self.regressors, self.point)


def _forecast(trained: _Trained, features: Features, rows: Rows, with_bounds: bool) -> Array:
    """Return each row's forecast, followed by its quantiles."""
    columns, centre, scale, is_flat = features.describe(rows)
    yhat = np.where(is_flat, centre, centre + scale * trained.learner.predict(columns))
    if trained.errors is None or not with_bounds:
        return yhat[:, None]
    size = np.where(scale > 0, yhat / scale, 0.0)
    quantiles = trained.errors.around(size, columns[STEP], columns[ZEROS])
    return np.column_stack([yhat, quantiles * scale[:, None]])


def _within_support(paths: Array, timeline: Timeline, series: Any) -> Array:
    """Keep a series that was never negative from going so, and give small counts whole bounds."""
    values, starts = timeline.y.values, timeline.offsets[:-1]
    least = np.fmin.reduceat(values, starts)
    paths = np.where(least[series, None] >= 0, np.maximum(paths, 0.0), paths)
    is_count = (least == 0) & ~np.logical_or.reduceat(np.rint(values) - values > 0, starts)
    is_count &= ~np.logical_or.reduceat(np.rint(values) - values < 0, starts)
    paths[is_count[series], 1:] = np.rint(paths[is_count[series], 1:])
    return paths


def _probabilities(levels: Levels) -> Array:
    return np.sort([0.5 + side * level / 200 for level in levels for side in (-1, 1)])


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Keep sums in one order, so that no result depends on the machine's threads."""
    with _thread_pools().limit(limits=1):
        yield


@functools.cache
def _thread_pools() -> Any:
    import sklearn.ensemble  # noqa: F401  (its OpenMP must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _require_regressor(estimator: Any) -> None:
    if isinstance(estimator, type):
        raise InputError(f"estimator must be an instance: write {estimator.__name__}()")
    is_estimator = all(hasattr(estimator, name) for name in ("fit", "predict", "get_params"))
    if not is_estimator or hasattr(estimator, "predict_proba"):
        raise InputError(
            f"estimator must be a scikit-learn regressor, such as Ridge(), not {estimator!r}"
        )
