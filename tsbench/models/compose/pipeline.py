"""Transforms followed by a model."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tsbench.analysis.boxcox import search_lambda
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.base import Model, Tags
from tsbench.models.compose.transformed import Transformed
from tsbench.models.panel_model import PanelModel
from tsbench.protocol.fitted import Fitted, Wrapper, residuals_in_units, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.transform import FittedTransform, Transform
from tsbench.protocol.window import Covariates, Window
from tsbench.transforms.power import BY_LIKELIHOOD, BoxCox

_LAMBDA_STEPS = (0.2, 0.05, 0.01)


@dataclass(frozen=True, init=False, repr=False)
class Pipeline(Model):
    """Transforms, each fitted on the training window, and then a model.

    `steps` are the transforms, in order, and last the model. Forecasts come back in the data's
    units. Parameters, residuals and the likelihood stay on the transformed scale; `aicc_original`
    and `residuals_original` do not.

    >>> from tsbench import datasets
    >>> from tsbench.models import SARIMA
    >>> from tsbench.transforms import Log
    >>> model = Pipeline(Log(), SARIMA((0, 1, 1), seasonal=(0, 1, 1)))
    >>> model.fit(datasets.airline().y, period=12).forecast(2).yhat.round()
    array([450., 426.])
    """

    transforms: tuple[Transform, ...]
    model: Model

    def __init__(self, *steps: Any) -> None:
        transforms = steps[:-1]
        if (
            not steps
            or isinstance(steps[-1], Transform)
            or not all(isinstance(step, Transform) for step in transforms)
        ):
            raise InputError(
                "a Pipeline is transforms and then one model, such as Pipeline(Log(), "
                f"AutoSARIMA()), not {steps!r}"
            )
        object.__setattr__(self, "transforms", transforms)
        object.__setattr__(self, "model", as_model(steps[-1]))

    def __repr__(self) -> str:
        return f"Pipeline({', '.join(map(repr, (*self.transforms, self.model)))})"

    @property
    def tags(self) -> Tags:
        return Tags(
            handles_gaps=all(step.keeps_gaps for step in self.transforms),
            handles_constants=True,
            seasonal=any(step.has_seasons for step in self.transforms),
            members=(self.model,),
            libraries=tuple(name for step in self.transforms for name in step.libraries),
        )

    def _resolve(self) -> Model:
        inner = self.model._resolve()
        if not isinstance(inner, PanelModel):
            return self
        # A combining model's members are transformed, and then combined in the data's units.
        members = [Pipeline(*self.transforms, each.model) for each in inner.needs.members]
        return inner.with_members(members) or Transformed(self.transforms, inner)

    def estimate(self, window: Window) -> Fitted:
        return fit_transformed(self.transforms, self.model.fit_window, window)


def fit_transformed(
    transforms: Sequence[Transform], fit: Callable[[Window], Fitted], window: Window
) -> Fitted:
    """Estimate the `transforms` on the window in turn, and `fit` what they leave."""
    if not transforms:
        return fit(window)
    first = transforms[0]
    if isinstance(first, BoxCox) and first.lam == BY_LIKELIHOOD:
        return _fit_likeliest(
            lambda lam: fit_transformed([replace(first, lam=lam), *transforms[1:]], fit, window),
            first.bounds,
        )
    y, transform = transforms[0].estimate(window.y, window.period)
    y.flags.writeable = False
    inner_window = replace(
        window,
        y=y,
        period=1 if window.period in transform.removed_periods else window.period,
        covariates=window.covariates.rows(len(window.y) - len(y), len(window.y)),
        has_zero=window.has_zero and transform.keeps_zero,
    )
    inner = fit_transformed(transforms[1:], fit, inner_window)
    changes: dict[str, Any] = {
        "spec": f"{transform.spec} > {inner.spec}" if transform.spec else inner.spec,
        "decisions": (*transform.decisions, *inner.decisions),
        "boxcox_lambda": np.fmin(transform.boxcox_lambda, inner.boxcox_lambda).item(),
        "aicc_original": _aicc_original(inner, transform, window.y),
        "residuals_original": _residuals_original(inner, transform, window.y, y),
    }
    return _FittedPipeline(
        **(shared_fields(inner) | changes),
        _transform=transform,
        _keeps_gaps=transforms[0].keeps_gaps,
        _inner=inner,
    )


def _aicc_original(inner: Fitted, transform: FittedTransform, y: Array) -> float:
    """Add the Jacobian of the values that the likelihood covers: those that have residuals."""
    covered = y[len(y) - len(inner.residuals) :][~np.isnan(inner.residuals)]
    if math.isnan(inner.aicc_original) or not len(covered):
        return math.nan
    # A filled gap is in the likelihood but has no residual, so it counts as an average value.
    count = inner.nobs or len(covered)
    return inner.aicc_original - 2 * count * float(transform.log_jacobian(covered).mean())


def _residuals_original(
    inner: Fitted, transform: FittedTransform, y: Array, transformed: Array
) -> Array:
    residuals = residuals_in_units(inner)
    count = len(residuals)
    if not count:
        return residuals
    return transform.invert_residuals(residuals, y[-count:], transformed[-count:])


def _fit_likeliest(fit_at: Callable[[float], Fitted], bounds: tuple[float, float]) -> Fitted:
    """Fit at the lambda with the least `aicc_original`.

    It is compared per value, since a model that chooses its own differences may lose more values at
    one lambda than at another, and the data's units would then decide.
    """
    fit_at = functools.cache(fit_at)

    def score(lam: float) -> float:
        try:
            fitted = fit_at(lam)
        except FitError:
            return math.inf
        if math.isfinite(fitted.aicc_original):
            return fitted.aicc_original / (fitted.nobs or len(fitted.residuals))
        is_exact = len(fitted.residuals) and not np.nan_to_num(fitted.residuals).any()
        return -math.inf if is_exact else math.inf

    lam, least = search_lambda(
        lambda grid: np.array([score(each) for each in grid.tolist()]), bounds, _LAMBDA_STEPS
    )
    fitted = fit_at(lam)  # if every lambda failed, this raises the model's own error
    if least == math.inf:
        raise FitError(
            f'BoxCox("likelihood") needs an AICc in the data\'s units, and {fitted.spec} has none; '
            "use another rule, or a model such as SARIMA or ETS"
        )
    reason = (
        f"lambda = {lam:.3g} has the least AICc in the data's units, from {bounds[0]:g} to "
        f"{bounds[1]:g}"
    )
    decision = Decision("boxcox_lambda", BY_LIKELIHOOD, reason, fitted.aicc_original)
    return replace(fitted, decisions=(decision, *fitted.decisions))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedPipeline(Wrapper):
    _transform: FittedTransform
    _keeps_gaps: bool

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        forecast = self._inner.predict(horizon, levels, future)
        return self._transform.invert(forecast, lambda: self._inner.psi_weights(horizon, future))

    @property
    def handles_gaps(self) -> bool:  # type: ignore[override]
        return self._keeps_gaps

    def advance(self, y: Array, new: Covariates) -> Self:
        transformed, transform = self._transform.apply(y)
        return replace(self, _transform=transform, _inner=self._inner.take_in(transformed, new))
