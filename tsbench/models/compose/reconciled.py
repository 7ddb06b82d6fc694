"""`Reconciled`: a model's forecasts of a hierarchy, adjusted to add up."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.checks import require_choice
from tsbench.core.arrays import Array, Indices
from tsbench.core.decision import Decision
from tsbench.core.rows import concatenate, take
from tsbench.errors import FitError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose import reconciliation
from tsbench.models.compose.pooled import composite_tags
from tsbench.models.panel_model import InnerOrigins, Member, PanelModel, PanelNeeds
from tsbench.protocol.forecast import rearranged
from tsbench.protocol.hierarchy import BOTTOM, CROSSED, nesting_order, sum_ids
from tsbench.protocol.intervals import Levels, multiplier
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

_NAMES = {
    "mint": "MinT",
    "wls": "WLS",
    "ols": "OLS",
    "bottom_up": "bottom-up",
    "top_down": "top-down",
}
_INNER_ORIGINS = 3  # for a model that may have no residuals
_SPREAD_LEVEL = 80  # the interval that gives the spread of a model without a sigma
_FEWEST_ERRORS = 3
_MOST_ERRORS = 20_000_000  # of all series together, which bounds MinT's memory
_ENDED = "the series had no value at the cutoff, so it counts as ended, and as 0 in its sums"


class _BaseForecasts(NamedTuple):
    """What reconciliation needs to know, with a row for each series that reaches the cutoff."""

    ids: NDArray[np.object_]
    sums: NDArray[np.object_]  # series by levels: those that a bottom series is part of, or None
    yhat: Array  # series by steps; where the model gave none, the recent mean stands in
    has_forecast: NDArray[np.bool_]
    is_silent: NDArray[np.bool_]
    never_negative: NDArray[np.bool_]
    mean_squares: Array  # of its errors; NaN with too few
    errors: Array  # for MinT alone: series by times, ending at the cutoff
    are_residuals: NDArray[np.bool_]  # and not errors at inner origins

    @property
    def is_bottom(self) -> NDArray[np.bool_]:
        return self.sums[:, 0].astype(bool)

    @classmethod
    def join(cls, pieces: Sequence[_BaseForecasts]) -> _BaseForecasts:
        """Return the series that have not ended: the sums and then the bottom ones, by id."""
        width = max(each.errors.shape[1] for each in pieces)
        whole = concatenate(
            [each._replace(errors=_pad_left(each.errors, width)) for each in pieces]
        )
        order = np.argsort(whole.ids, kind="stable")
        order = order[np.argsort(whole.is_bottom[order], kind="stable")]
        if (whole.is_bottom & ~whole.is_silent).any():  # if all are silent, none has ended
            order = order[~whole.is_silent[order]]
        return take(whole, order)


class _Coherent(NamedTuple):
    """Forecasts that add up. `rows` gives each series' row in the arrays."""

    rows: dict[str, int]
    yhat: Array
    spreads: Array  # of the base forecasts' errors
    floors: Array
    notes: tuple[str, ...]
    decisions: tuple[Decision, ...]


@dataclass(frozen=True, repr=False)
class Reconciled(PanelModel):
    """A `model`'s forecasts of every level of the experiment's hierarchy, adjusted to add up.

    `method` is "bottom_up", "top_down" (by forecast proportions, for nested levels), or the nearest
    coherent forecasts by "ols", by "wls" (weighted by each series' mean squared error) or by "mint"
    (by the errors' covariance, shrunk to its diagonal). The errors are the model's residuals. A
    global model, or one of your own, is also fitted at three earlier origins, whose errors serve
    if it has no residuals. Each series keeps its own intervals, moved with its forecast.

    >>> import pandas as pd, tsbench
    >>> from tsbench.models import SES
    >>> frame = pd.DataFrame({"a": [1, 3, 2, 5, 4, 6], "b": [9, 7, 8, 4, 7, 2]}, range(1, 7))
    >>> experiment = tsbench.Experiment(frame, {"MinT": Reconciled(SES())}, hierarchy=[])
    >>> yhat = tsbench.forecast(experiment, horizon=1, workers=0).set_index("unique_id")["yhat"]
    >>> bool(abs(yhat["a"] + yhat["b"] - yhat["total"]) < 1e-9)
    True
    """

    model: Any
    method: str = "mint"

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_model(self.model))
        require_choice("method", self.method, tuple(_NAMES))

    @property
    def tags(self) -> Tags:
        return replace(composite_tags(self.model), libraries=("scipy.sparse.linalg",))

    @property
    def needs(self) -> PanelNeeds:
        may_lack_errors = any(isinstance(each, UserModel | PanelModel) for each in walk(self.model))
        return PanelNeeds(
            members=(Member(self.model),),
            inner_origins=InnerOrigins(_INNER_ORIGINS if may_lack_errors else 0),
            residuals=True,
            hierarchy="nested" if self.method == "top_down" else "any",
        )

    def member_levels(self, levels: Levels) -> Levels:
        return tuple(sorted({*levels, _SPREAD_LEVEL}))

    def with_members(self, models: Sequence[Model]) -> Model:
        return replace(self, model=models[0])

    def summarise(self, window: PanelWindow, levels: Levels) -> _BaseForecasts | None:
        if window.facts.hierarchy is None:  # a single series has nothing to add up to
            return None
        return _base_forecasts(window, with_errors=self.method == "mint")

    def train(
        self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels
    ) -> _Coherent | None:
        if facts.hierarchy is None:
            return None
        base = _BaseForecasts.join(summaries)
        rows = {name: row for row, name in enumerate(base.ids)}
        bottom = np.flatnonzero(base.is_bottom)
        if not len(bottom):
            raise FitError("no bottom series reaches this cutoff")
        # Levels by bottom series. A sum with no row at the cutoff is -1, and constrains nothing.
        parents = np.array([[rows.get(name, -1) for name in ids] for ids in base.sums[bottom].T])
        summing = reconciliation.summing_matrix(parents, n_sums=bottom[0])
        floors = np.where(base.never_negative, 0.0, -np.inf)
        decisions: tuple[Decision, ...] = ()
        if self.method == "bottom_up":
            parts = base.yhat[bottom]
        elif self.method == "top_down":
            order = nesting_order(base.sums[bottom].T)
            if order is None:
                raise FitError(CROSSED)
            paths = [parents[level] for level in order if (parents[level] >= 0).all()]
            floored = np.maximum(base.yhat, floors[:, None])
            parts = reconciliation.split_down(floored, [*paths, bottom])
        else:
            n_parts = np.r_[summing.getnnz(axis=1), np.ones(len(bottom))]
            kept = np.flatnonzero(base.is_bottom | base.has_forecast)
            covariance, decisions = self._covariance(base, _variances(base, n_parts), kept)
            kept_sums = summing[kept[: -len(bottom)]]
            parts = reconciliation.project(kept_sums, base.yhat[kept], covariance)

        notes: tuple[str, ...] = ()
        if n_absent := np.count_nonzero(~base.has_forecast[bottom]):
            notes = (
                f"{n_absent:,} bottom series had no forecast, and count in the sums at their "
                "recent mean",
            )
        parts = np.maximum(parts, floors[bottom, None])
        yhat = np.vstack([summing @ parts, parts])
        return _Coherent(rows, yhat, np.sqrt(base.mean_squares), floors, notes, decisions)

    def _covariance(
        self, base: _BaseForecasts, variances: Array, kept: Indices
    ) -> tuple[reconciliation.Covariance, tuple[Decision, ...]]:
        """Return the covariance of the `kept` series' errors by this method, and its reason."""
        if self.method == "ols":
            return reconciliation.Covariance(np.ones(len(kept))), ()
        are_residuals = base.are_residuals.any()
        source = "in-sample residuals" if are_residuals else "errors at earlier origins"
        if np.isnan(base.mean_squares).all():
            source = "the number of parts in each series, since the model has too few errors"
        errors = base.errors[kept][:, ~np.isnan(base.errors).all(axis=0)]
        if errors.shape[1] < _FEWEST_ERRORS:
            decision = Decision("reconciliation", "weights", f"series are weighted by {source}")
            return reconciliation.Covariance(variances[kept]), (decision,)

        counts = np.count_nonzero(~np.isnan(errors), axis=1)
        errors -= np.nansum(errors, axis=1, keepdims=True) / np.maximum(counts, 1)[:, None]
        is_unusable = (counts < _FEWEST_ERRORS) | (base.are_residuals[kept] != are_residuals)
        errors[np.isnan(errors) | is_unusable[:, None]] = 0
        diagonal = variances[kept]
        if are_residuals:
            centred = (errors**2).sum(axis=1) / np.maximum(counts - 1, 1)
            diagonal = np.where(centred > variances.min(), centred, diagonal)
        covariance, shrinkage = reconciliation.shrunk_covariance(errors, diagonal)
        reason = (
            f"the covariance of the last {errors.shape[1]:,} {source} is shrunk "
            f"{shrinkage:.0%} of the way to its diagonal"
        )
        return covariance, (Decision("reconciliation", "shrinkage", reason, shrinkage),)

    def predict(
        self, trained: _Coherent | None, window: PanelWindow, levels: Levels
    ) -> PanelForecast:
        (own,) = window.members
        if trained is None:
            return own
        rows = np.array([trained.rows.get(name, -1) for name in window.ids])
        yhat, spreads = trained.yhat[rows], trained.spreads[rows, None]
        floors = np.minimum(trained.floors[rows, None], yhat)

        def moved(bounds: Mapping[float, Array], level: float, sign: int) -> Array:
            distance = bounds.get(level, np.nan) - own.yhat
            normal = sign * multiplier(level) * spreads
            return np.maximum(yhat + np.where(np.isnan(distance), normal, distance), floors)

        name = _NAMES[self.method]
        answer = PanelForecast(
            yhat=yhat,
            lower={level: moved(own.lower, level, -1) for level in levels},
            upper={level: moved(own.upper, level, 1) for level in levels},
            sigma=own.sigma,
            failures=own.failures,
            notes=trained.notes,
            decisions=trained.decisions,
            series_specs={row: f"{spec}, {name}" for row, spec in own.series_specs.items()},
            series_notes=own.series_notes | dict.fromkeys(np.flatnonzero(rows < 0), (_ENDED,)),
        )
        has_ended = rows[:, None] < 0
        return answer.with_paths(rearranged(answer.paths, lambda it: np.where(has_ended, 0.0, it)))


def _base_forecasts(window: PanelWindow, with_errors: bool) -> _BaseForecasts:
    """Collect one piece's base forecasts. The errors themselves are kept only `with_errors`."""
    (own,), facts = window.members, window.facts
    live = np.flatnonzero(window.behind == 0)
    is_bottom = window.groups[live] == BOTTOM
    sums = np.full((len(live), len(facts.hierarchy or ()) + 1), None)
    static = {name: values[live[is_bottom]] for name, values in window.static.items()}
    sums[is_bottom] = sum_ids(facts.hierarchy or (), static, int(is_bottom.sum())).T

    yhat, has_forecast = own.yhat[live], np.isfinite(own.yhat[live, facts.gap])
    never_negative, mean_squares = np.zeros(len(live), bool), np.full(len(live), np.nan)
    inner = [(each.actuals - each.members[0].yhat)[:, facts.gap :] for each in window.inner_origins]
    inner_errors = np.hstack([np.empty((len(window), 0)), *inner])
    spreads = _one_step_spreads(own, facts.gap)
    most_errors = max(_MOST_ERRORS // facts.n_series, 100)
    kept_errors = []
    for i, row in enumerate(live.tolist()):
        y = window.y[window.offsets[row] : window.offsets[row + 1]]
        never_negative[i] = not (y < 0).any()
        if not has_forecast[i]:
            recent = y[~np.isnan(y)][-max(window.periods[row], _FEWEST_ERRORS) :]
            yhat[i] = recent.sum() / max(len(recent), 1)
        errors = inner_errors[row]
        if row in own.residuals:
            errors = _in_data_units(own.residuals[row], spreads[row], facts.gap)
        has_enough = np.count_nonzero(~np.isnan(errors)) >= _FEWEST_ERRORS
        mean_squares[i] = np.nanmean(errors**2) if has_enough else spreads[row] ** 2
        kept_errors.append(errors[-most_errors:] if with_errors else errors[:0])
    table = np.full((len(live), max(map(len, kept_errors), default=0)), np.nan)
    for i, errors in enumerate(kept_errors):
        table[i, table.shape[1] - len(errors) :] = errors
    return _BaseForecasts(
        ids=window.ids[live],
        sums=sums,
        yhat=yhat,
        has_forecast=has_forecast,
        is_silent=window.silence[live] > 0,
        never_negative=never_negative,
        mean_squares=mean_squares,
        errors=table,
        are_residuals=np.isin(live, list(own.residuals)),
    )


def _pad_left(table: Array, width: int) -> Array:
    return np.pad(table, ((0, 0), (width - table.shape[1], 0)), constant_values=np.nan)


def _one_step_spreads(forecast: PanelForecast, step: int) -> Array:
    """Return each series' standard deviation at a step, from its sigma or else its interval."""
    absent = np.full(forecast.yhat.shape, np.nan)
    width = forecast.upper.get(_SPREAD_LEVEL, absent) - forecast.lower.get(_SPREAD_LEVEL, absent)
    sigma = absent if forecast.sigma is None else forecast.sigma
    return np.where(np.isnan(sigma), width / (2 * multiplier(_SPREAD_LEVEL)), sigma)[:, step]


def _in_data_units(residuals: Array, spread: float, gap: int) -> Array:
    """Rescale residuals to `spread` if their size is so far from it that their units differ."""
    present = residuals[~np.isnan(residuals)]
    size = np.sqrt(np.mean(present**2)) if len(present) else 0.0
    if size > 0 and spread > 0 and not 1 / 2 < spread / size < 2 * np.sqrt(gap + 1):
        return np.asarray(residuals * spread / size)
    return residuals


def _variances(base: _BaseForecasts, n_parts: Array) -> Array:
    """Return each series' mean squared error. With none, it grows with the number of its parts."""
    n_parts = np.maximum(n_parts, 1)
    per_part = (base.mean_squares / n_parts)[base.mean_squares > 0]
    typical = np.median(per_part) if len(per_part) else 1.0
    variances = np.where(np.isnan(base.mean_squares), typical * n_parts, base.mean_squares)
    return np.asarray(np.maximum(variances, 1e-9 * typical))  # an exact series is all but fixed
