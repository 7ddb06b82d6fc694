"""`Reconciled`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tsbench.checks import require_choice
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.adapters.user import UserModel
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose.reconciled import algebra
from tsbench.models.compose.reconciled.evidence import FEWEST_ERRORS, Evidence, gather
from tsbench.models.panel_model import PanelModel, PanelNeeds, Sourcing
from tsbench.protocol.hierarchy import CROSSED, nesting_order
from tsbench.protocol.intervals import Levels, multiplier
from tsbench.protocol.panel import PanelFacts, PanelForecast, PanelWindow

_NAMES = {
    "mint": "MinT",
    "wls": "WLS",
    "ols": "OLS",
    "bottom_up": "bottom-up",
    "top_down": "top-down",
}
_EARLIER_ORIGINS = 3


class _Coherent(NamedTuple):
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
        return Tags(
            min_points=1,
            handles_gaps=True,
            members=(self.model,),
            libraries=("scipy.sparse.linalg",),
        )

    @property
    def needs(self) -> PanelNeeds:
        may_lack_errors = any(isinstance(each, UserModel | PanelModel) for each in walk(self.model))
        return PanelNeeds(
            sources=(self.model,),
            sourcing=Sourcing(_EARLIER_ORIGINS * may_lack_errors),
            residuals=True,
            hierarchy="nested" if self.method == "top_down" else "any",
        )

    def with_sources(self, sources: Sequence[Model]) -> Model:
        return replace(self, model=sources[0])

    def summarise(self, window: PanelWindow, levels: Levels) -> Evidence | None:
        return None if window.facts.hierarchy is None else gather(window, self.method == "mint")

    def train(
        self, summaries: Sequence[Any], facts: PanelFacts, levels: Levels
    ) -> _Coherent | None:
        from scipy import sparse

        if facts.hierarchy is None:  # a single series has nothing to add up to
            return None
        known = Evidence.join(summaries)
        rows = {name: i for i, name in enumerate(known.ids)}
        (bottom,) = np.nonzero(known.is_bottom)
        if not len(bottom):
            raise FitError("no bottom series reaches this cutoff")
        # A sum that is in a gap at the cutoff has no row, and constrains nothing.
        parents = np.array(
            [[rows.get(name, -1) for name in level] for level in known.sums[bottom].T]
        )
        level, part = np.nonzero(parents >= 0)
        summing = sparse.csr_matrix(
            (np.ones(len(part)), (parents[level, part], part)), (bottom[0], len(bottom))
        )
        sizes = np.r_[summing.getnnz(axis=1), np.ones(len(bottom))]
        variances, floors = _variances(known, sizes), np.where(known.never_negative, 0.0, -np.inf)
        notes: list[str] = []
        decisions: list[Decision] = []
        if self.method == "bottom_up":
            parts = known.base[bottom]
        elif self.method == "top_down":
            if (order := nesting_order(known.sums[bottom].T)) is None:
                raise FitError(CROSSED)
            paths = [parents[i] for i in order if (parents[i] >= 0).all()]
            parts = algebra.split_down(np.maximum(known.base, floors[:, None]), [*paths, bottom])
        else:
            kept = np.flatnonzero(known.is_bottom | known.has_forecast)
            covariance, decisions = self._covariance(known, variances, kept)
            parts = algebra.project(summing[kept[: -len(bottom)]], known.base[kept], covariance)
        if n_absent := np.count_nonzero(~known.has_forecast[bottom]):
            notes.append(
                f"{n_absent:,} bottom series had no forecast, and count in the sums at their "
                "recent mean"
            )
        parts = np.maximum(parts, floors[bottom, None])
        yhat = np.vstack([summing @ parts, parts])
        spreads = np.sqrt(known.mean_squares)
        return _Coherent(rows, yhat, spreads, floors, tuple(notes), tuple(decisions))

    def _covariance(
        self, known: Evidence, variances: Array, kept: Any
    ) -> tuple[algebra.Covariance, list[Decision]]:
        if self.method == "ols":
            return algebra.Covariance(np.ones(len(kept))), []
        are_residuals = known.are_residuals.any()
        source = "in-sample residuals" if are_residuals else "errors at earlier origins"
        errors = known.errors[kept][:, ~np.isnan(known.errors).all(axis=0)]
        if np.isnan(known.mean_squares).all():
            source = "the number of parts in each series, since the model has too few errors"
        if errors.shape[1] < FEWEST_ERRORS:
            reason = f"series are weighted by {source}"
            return algebra.Covariance(variances[kept]), [
                Decision("reconciliation", "weights", reason)
            ]
        counts = np.count_nonzero(~np.isnan(errors), axis=1)
        errors -= np.nansum(errors, axis=1, keepdims=True) / np.maximum(counts, 1)[:, None]
        errors[
            np.isnan(errors)
            | ((counts < FEWEST_ERRORS) | (known.are_residuals[kept] != are_residuals))[:, None]
        ] = 0
        centred = (errors**2).sum(axis=1) / np.maximum(counts - 1, 1)
        own = (
            np.where(centred > variances.min(), centred, variances[kept])
            if are_residuals
            else variances[kept]
        )
        covariance, shrinkage = algebra.shrunk_covariance(errors, own)
        reason = (
            f"the covariance of the last {errors.shape[1]:,} {source} is shrunk "
            f"{shrinkage:.0%} of the way to its diagonal"
        )
        return covariance, [Decision("reconciliation", "shrinkage", reason, shrinkage)]

    def predict(
        self, trained: _Coherent | None, window: PanelWindow, levels: Levels
    ) -> PanelForecast:
        (own,) = window.members
        if trained is None:
            return own
        rows = np.array([trained.rows.get(name, 0) for name in window.ids])
        yhat, floors = trained.yhat[rows], trained.floors[rows, None]
        floors = np.minimum(floors, yhat)

        def moved(bounds: Array, spreads_away: float) -> Array:
            fallback = spreads_away * trained.spreads[rows, None]
            return np.maximum(
                yhat + np.where(np.isnan(bounds), fallback, bounds - own.yhat), floors
            )

        name = _NAMES[self.method]
        return PanelForecast(
            yhat=yhat,
            lower={level: moved(own.lower[level], -multiplier(level)) for level in levels},
            upper={level: moved(own.upper[level], multiplier(level)) for level in levels},
            sigma=own.sigma,
            failures=own.failures,
            notes=trained.notes,
            decisions=trained.decisions,
            series_specs={row: f"{spec}, {name}" for row, spec in own.series_specs.items()},
            series_notes=own.series_notes,
        )


def _variances(known: Evidence, sizes: Array) -> Array:
    """Return each series' mean squared error. With none, it grows with the number of its parts."""
    per_part = (known.mean_squares / np.maximum(sizes, 1))[known.mean_squares > 0]
    typical = np.median(per_part) if len(per_part) else 1.0
    variances = np.where(
        np.isnan(known.mean_squares), typical * np.maximum(sizes, 1), known.mean_squares
    )
    return np.asarray(np.maximum(variances, 1e-9 * typical))  # an exact series is all but fixed
