"""One model, estimated on a window and then asked for forecasts, with every failure caught."""

from __future__ import annotations

import contextlib
import importlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tsbench.analysis.arrays import Array
from tsbench.analysis.decision import Decision
from tsbench.errors import RunError, describe_error
from tsbench.kernels.compiler import load_all
from tsbench.protocol.fitted import Fitted, checked
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.model import Model
from tsbench.protocol.window import Covariates, Window
from tsbench.runner.isolation.outside_reads import Watch

_Result = TypeVar("_Result")
_TRANSIENT = (MemoryError, OSError, ImportError)  # these say more of the machine than of the fit


class Failure(NamedTuple):
    status: str
    message: str
    is_reusable: bool = False


class Estimation(NamedTuple):
    """What is stored of a fitted model."""

    spec: str | None = None
    d: int | None = None
    seasonal_d: int | None = None
    boxcox_lambda: float = math.nan
    loglik: float = math.nan
    aicc: float = math.nan
    aicc_original: float = math.nan
    params: str | None = None
    std_errors: str | None = None
    notes: tuple[str, ...] = ()
    decisions: tuple[Decision, ...] = ()
    residuals: Array = np.empty(0)
    arma_terms: int = 0
    standardised: bool = False


class Applied(NamedTuple):
    value: Any
    is_reusable: bool


class Prediction(NamedTuple):
    forecast: Forecast
    is_reusable: bool


def prepare(imports: Iterable[str]) -> None:
    load_all()
    for module in imports:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise RunError(
                f"a model needs {module}, which a worker cannot import: {error}"
            ) from error


class Fitter:
    def __init__(self, model: Model, levels: Levels, watch: Watch | None = None) -> None:
        self._model, self._levels, self._watch = model, levels, watch
        self._fitted: Fitted | None = None
        self._memory: dict[str, Any] = {}

    @property
    def _has_read(self) -> bool:
        return self._watch is not None and self._watch.has_read

    def estimate(self, window: Window) -> Estimation | Failure:
        return self._attempt(self._estimate, window)

    def forecast(
        self, new: Array, columns: Covariates, horizon: int, future: Covariates
    ) -> Prediction | Failure:
        """Take in `new`, and forecast. After a failure, the model stands where it stood before."""
        return self._attempt(self._forecast, new, columns, horizon, future)

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Applied | Failure:
        """Call `function(model, memory, *arguments)`. `memory` is a dict kept between calls."""
        return self._attempt(
            lambda: Applied(function(self._model, self._memory, *arguments), not self._has_read)
        )

    def _estimate(self, window: Window) -> Estimation:
        window.y.flags.writeable = False
        self._fitted = fitted = self._model.fit_window(window)
        return Estimation(
            fitted.spec,
            fitted.d,
            fitted.seasonal_d,
            fitted.boxcox_lambda,
            fitted.loglik,
            fitted.aicc,
            fitted.aicc_original,
            _as_json(fitted.params),
            _as_json(fitted.std_errors),
            fitted.notes,
            fitted.decisions,
            fitted.residuals,
            fitted.arma_terms,
            fitted.standardised,
        )

    def _forecast(
        self, new: Array, columns: Covariates, horizon: int, future: Covariates
    ) -> Prediction:
        assert self._fitted is not None
        fitted = self._fitted.take_in(new, columns) if len(new) else self._fitted
        forecast = checked(fitted.predict(horizon, self._levels, future))
        self._fitted = fitted
        return Prediction(forecast, not self._has_read)

    def _attempt(self, action: Callable[..., _Result], *arguments: Any) -> _Result | Failure:
        try:
            with self._watch or contextlib.nullcontext():
                return action(*arguments)
        except SystemExit as exit_:
            return Failure("crashed", f"the model exited with code {exit_.code}")
        except Exception as error:
            is_reusable = not (self._has_read or isinstance(error, _TRANSIENT))
            return Failure("failed", describe_error(error), is_reusable)


def _as_json(values: Mapping[str, float]) -> str | None:
    finite = {name: value for name, value in values.items() if math.isfinite(value)}
    return json.dumps(finite) if finite else None
