"""Transforms followed by a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tsbench.analysis.arrays import Array
from tsbench.errors import InputError
from tsbench.models.adapters.libraries import as_model
from tsbench.protocol.fitted import Fitted, Wrapper, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.model import Model, Tags
from tsbench.protocol.transform import FittedTransform, Transform
from tsbench.protocol.window import Covariates, Window


@dataclass(frozen=True, init=False, repr=False)
class Pipeline(Model):
    """Transforms, each fitted on the training window, and then a model.

    Forecasts come back in the data's units. Parameters, residuals and the likelihood stay on the
    transformed scale.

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

    def estimate(self, window: Window) -> Fitted:
        return fit_transformed(self.transforms, self.model.fit_window, window)


def fit_transformed(
    transforms: Sequence[Transform], fit: Callable[[Window], Fitted], window: Window
) -> Fitted:
    if not transforms:
        return fit(window)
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
    }
    return _Transformed(
        **(shared_fields(inner) | changes),
        _transform=transform,
        _keeps_gaps=transforms[0].keeps_gaps,
        _inner=inner,
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Transformed(Wrapper):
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
