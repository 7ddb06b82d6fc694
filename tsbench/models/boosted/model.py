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
from tsbench.errors import FitError
from tsbench.models.base import Tags
from tsbench.models.boosted.features import STEP, Features
from tsbench.models.boosted.learner import (
    Learner,
    Settings,
    feature_shares,
    require_regressor,
    train,
)
from tsbench.models.boosted.quantiles import LOGGED_KIND, ErrorQuantiles, kinds_of
from tsbench.models.boosted.sampling import Sample, draw_sample, join_samples, recent_history
from tsbench.models.boosted.tracks import Rows
from tsbench.models.panel_model import PanelModel, PanelNeeds
from tsbench.protocol.intervals import Levels
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

MIN_TARGETS = 12
ROWS_AT_ONCE = 20_000
SMEARING_GRID = [(i + 0.5) / 20 for i in range(20)]  # probabilities that stand for all errors


class _Trained(NamedTuple):
    learner: Learner
    errors: ErrorQuantiles
    decisions: tuple[Decision, ...]
    n_rows: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Boosted(PanelModel):
    """Gradient boosting across series, on lags, seasons, the calendar and regressors.

    One model forecasts every series and step directly, in units of each series' recent changes.
    `point` is "mean", which suits squared errors and totals, or "median", which suits absolute
    errors. `regressors` names the known and observed columns to use; None takes all. Static columns
    are always used. `estimator` is a scikit-learn regressor to use in place of the built-in trees,
    with its own loss, which must allow negative targets. `by` names static columns, and makes one
    fit for each of their groups.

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
            require_regressor(self.estimator)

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
        with _one_thread():
            learner, held_out = train(sample, Settings(self.point, self.estimator, facts.seed))
            decisions = feature_shares(learner, sample)
        return _Trained(learner, ErrorQuantiles(held_out), decisions, len(sample.key))

    def predict(self, trained: _Trained, window: PanelWindow, levels: Levels) -> PanelForecast:
        window = recent_history(window)
        series, step = window.future_places()
        lower = {level: 0.5 - level / 200 for level in levels}
        upper = {level: 0.5 + level / 200 for level in levels}
        probabilities = sorted({*lower.values(), *upper.values()})
        yhat = np.full(len(series), np.nan)
        quantiles = {each: np.full(len(series), np.nan) for each in probabilities}
        with np.errstate(all="ignore"), _one_thread():
            features = self._features(window)
            origins = features.y.latest(features.layout.offsets[:-1], window.lengths)
            rows = Rows(series, origins[series], window.lengths[series] + step + 1)
            (usable,) = np.nonzero(rows.origin)
            for start in range(0, len(usable), ROWS_AT_ONCE):
                part = usable[start : start + ROWS_AT_ONCE]
                yhat[part], found = _forecast(trained, features, rows.take(part), probabilities)
                for probability, values in found.items():
                    quantiles[probability][part] = values
        empty = np.flatnonzero((origins == 0) & (window.horizons > 0))
        return PanelForecast(
            yhat=window.by_step(yhat),
            lower={level: window.by_step(quantiles[each]) for level, each in lower.items()},
            upper={level: window.by_step(quantiles[each]) for level, each in upper.items()},
            failures=dict.fromkeys(empty.tolist(), "the window holds no values"),
            spec=repr(self),
            params={"rows": trained.n_rows, "features": len(trained.learner.inputs)},
            decisions=trained.decisions,
        )

    def _features(self, window: PanelWindow) -> Features:
        for name in self.regressors or ():
            if name not in window.covariates:
                raise FitError(f"the data has no regressor {name!r}; give it as known or observed")
        return Features(window, self.regressors, self.point)


def _forecast(
    trained: _Trained, features: Features, rows: Rows, probabilities: list[float]
) -> tuple[Array, dict[float, Array]]:
    """Return the rows' forecasts and their quantiles by probability, in the data's units."""
    columns, centre, scale, is_flat = features.describe(rows)
    yhat = np.where(is_flat, centre, centre + scale * trained.learner.predict(columns))
    support = features.support
    yhat = support.capped(yhat, rows.series)
    size = np.where(scale > 0, yhat / scale, 0.0)
    step, kinds = columns[STEP], kinds_of(columns)
    table = trained.errors.around(size, step, kinds, probabilities) * scale[:, None]

    logged = kinds == LOGGED_KIND
    if features.point == "mean" and logged.any():
        # The exponential of a mean log is below the mean: Duan's (1983) smearing estimate.
        draws = trained.errors.around(size[logged], step[logged], kinds[logged], SMEARING_GRID)
        errors = (draws - draws.mean(axis=1, keepdims=True)) * scale[logged, None]
        yhat[logged] += np.log(np.exp(errors).mean(axis=1))
        yhat = support.capped(yhat, rows.series)

    quantiles = {
        probability: support.to_data_scale(values, rows.series)
        for probability, values in zip(probabilities, table.T, strict=True)
    }
    return support.restrict(support.to_data_scale(yhat, rows.series), quantiles, rows.series)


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
