"""One model, estimated on a window and then asked for forecasts, with every failure caught."""

from __future__ import annotations

import importlib
import json
import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import RunError, collecting_survived, describe_error
from tsbench.kernels.compiler import load_kernels
from tsbench.models.base import Model
from tsbench.protocol.fitted import Fitted, checked, residuals_in_units
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window, joined
from tsbench.runner.identity.local_code import users_line

Call = tuple[str, tuple[Any, ...]]  # the name of a method of `Fitter`, and its arguments
Timed = tuple[Any, float]  # an answer, and the seconds that it took

_Result = TypeVar("_Result")
_TRANSIENT = (MemoryError, OSError, ImportError)  # these say more of the machine than of the fit


class Failure(NamedTuple):
    """Why a call gave no result, as the `status` and `message` of a row of `fits`."""

    status: str
    message: str
    is_reusable: bool = False


class Residuals(NamedTuple):
    """A fit's in-sample errors, and what their tests must know."""

    values: Array = np.empty(0)
    original: Array = np.empty(0)  # in the data's units; empty if they are not known
    arma_terms: int = 0
    standardised: bool = False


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
    residuals: Residuals = Residuals()


class Applied(NamedTuple):
    """What the function given to `Fitter.apply` returned."""

    value: Any
    is_reusable: bool


class Prediction(NamedTuple):
    """A fold's forecast. It is reusable unless an outside read or a passing error shaped it."""

    forecast: Forecast
    is_reusable: bool


class AnyFitter(Protocol):
    """A `Fitter` in this process, or in a child process that guards it."""

    def run(self, calls: Iterable[Call]) -> list[Timed]: ...

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Applied | Failure: ...


def prepare(imports: Collection[str]) -> None:
    """Import these modules and load their kernels, so that no fit's clock counts them."""
    load_kernels(imports)
    import_libraries(imports)


def import_libraries(imports: Iterable[str]) -> None:
    """Import the modules that a model needs. Raise `RunError` if one is missing."""
    for module in imports:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise RunError(
                f"a model needs {module}, which a worker cannot import: {error}"
            ) from error


class Fitter:
    """Calls a `model` for bounds at these `levels`, and turns its errors into `Failure`s.

    `has_read` tells whether the model has read something that its content key does not cover.
    """

    def __init__(self, model: Model, levels: Levels, has_read: Callable[[], bool] = bool) -> None:
        self._model, self._levels, self._has_read = model, levels, has_read
        self._fitted: Fitted | Failure = Failure("failed", "the model has not been estimated")
        self._untaken: tuple[Array, Covariates] | None = None
        self._memory: dict[str, Any] = {}
        self._met_passing_error = False  # since the last estimation

    def run(self, calls: Iterable[Call]) -> list[Timed]:
        """Make the calls in turn, and return each one's answer and seconds."""
        return [self.timed(*call) for call in calls]

    def timed(self, method: str, arguments: tuple[Any, ...]) -> Timed:
        """Make one call, and return its answer and seconds."""
        began = time.perf_counter()
        return getattr(self, method)(*arguments), time.perf_counter() - began

    def estimate(self, window: Window) -> Estimation | Failure:
        """Estimate the model on `window`. If that fails, so do the forecasts that follow."""
        self._untaken, self._met_passing_error = None, False
        answer = self._attempt(self._estimate, window)
        if isinstance(answer, Failure):
            self._fitted = answer
        return answer

    def forecast(
        self, new: Array, columns: Covariates, horizon: int, future: Covariates
    ) -> Prediction | Failure:
        """Take in the values `new` and their `columns`, and forecast `horizon` steps.

        After a failure the model stands where it stood, and takes these values in with the next.
        """
        if isinstance(self._fitted, Failure):
            return self._fitted
        if self._untaken is not None:
            values, earlier = self._untaken
            new, columns = np.concatenate([values, new]), joined(earlier, columns, len(new))
        answer = self._attempt(self._forecast, self._fitted, new, columns, horizon, future)
        if isinstance(answer, Failure):
            self._untaken = new, columns
            return answer
        self._untaken = None
        return Prediction(answer, self._is_reusable)

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Applied | Failure:
        """Call `function(model, memory, *arguments)`. `memory` is a dict kept between calls."""
        self._met_passing_error = False
        answer = self._attempt(function, self._model, self._memory, *arguments)
        return answer if isinstance(answer, Failure) else Applied(answer, self._is_reusable)

    @property
    def _is_reusable(self) -> bool:
        return not (self._met_passing_error or self._has_read())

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
            as_json(fitted.params),
            as_json(fitted.std_errors),
            fitted.notes,
            fitted.decisions,
            Residuals(
                fitted.residuals, residuals_in_units(fitted), fitted.arma_terms, fitted.standardised
            ),
        )

    def _forecast(
        self, fitted: Fitted, new: Array, columns: Covariates, horizon: int, future: Covariates
    ) -> Forecast:
        fitted = fitted.take_in(new, columns) if len(new) else fitted
        forecast = checked(fitted.predict(horizon, self._levels, future))
        self._fitted = fitted
        return forecast

    def _attempt(self, action: Callable[..., _Result], *arguments: Any) -> _Result | Failure:
        errors: list[Exception] = []
        try:
            with collecting_survived(errors):
                return action(*arguments)
        except SystemExit as exit_:
            return Failure("crashed", f"the model exited with code {exit_.code}")
        except Exception as error:
            line, message = users_line(error), describe_error(error)
            is_reusable = self._is_reusable and not any(map(_may_be_transient, [*errors, error]))
            return Failure("failed", f"{message} ({line})" if line else message, is_reusable)
        finally:
            self._met_passing_error |= any(map(_may_be_transient, errors))


def _may_be_transient(error: Exception) -> bool:
    """Return whether an error may not recur with the same key.

    An error in a user's code may have any cause, and the line that it names may move.
    """
    return isinstance(error, _TRANSIENT) or bool(users_line(error))


def as_json(values: Mapping[str, float]) -> str | None:
    """Return the finite values as a JSON object, or None if there are none."""
    finite = {name: value for name, value in values.items() if math.isfinite(value)}
    return json.dumps(finite) if finite else None
