"""A user's own function or class, as a model of one series."""

from __future__ import annotations

import contextlib
import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tsbench.core.arrays import Array, as_values
from tsbench.errors import FitError
from tsbench.models.adapters.calling import call, name_of, numeric_params, parameters, seeded
from tsbench.models.adapters.inputs import future_inputs, inputs
from tsbench.models.base import Model, Tags
from tsbench.protocol.answers import Answer, Column, requested
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.totals import psi_weights_of, spreads_of
from tsbench.protocol.window import Covariates, Window, current, extended

_INPUTS = frozenset({"known", "observed", "dates"})
_COLUMN_WORDS = {
    "yhat": "forecast",
    "lo": "lower bound",
    "hi": "upper bound",
    "q": "quantile",
    "sigma": "sigma",
}


class CannotUpdate(Exception):
    """An adapter's model cannot take in new data while frozen, so it must be estimated again."""


@dataclass(frozen=True, repr=False)
class UserModel(Model):
    """A model made of `source`: a function `f(y, horizon, period)`, or an object with `fit`."""

    source: Any

    def __repr__(self) -> str:
        return name_of(self.source)

    @property
    def tags(self) -> Tags:
        source = self.source
        if not hasattr(source, "fit"):
            return _tags(_INPUTS.intersection(parameters(source)))
        methods = [getattr(source, name, None) for name in ("fit", "update", "forecast")]
        return _tags(_INPUTS & {name for each in methods if each for name in parameters(each)})

    def estimate(self, window: Window) -> Fitted:
        if not hasattr(self.source, "fit"):
            return _FittedUserModel(
                spec=repr(self), _model=self, _window=window, _size=len(window.y)
            )
        result = self._call_fit(window)
        residuals = getattr(result, "residuals", ())
        return _FittedUserModel(
            spec=str(getattr(result, "spec", None) or self),
            params=numeric_params(result),
            residuals=np.array(residuals, float).ravel()[-len(window.y) :]
            if np.ndim(residuals) == 1
            else np.empty(0),
            _model=self,
            _window=window,
            _size=len(window.y),
            _result=result,
        )

    def _call_fit(self, window: Window) -> Any:
        model = copy.deepcopy(self.source)  # whatever `fit` remembers must not reach another fold
        period = [window.period] if _needs_second_argument(model.fit) else []
        offers = inputs(parameters(model.fit), window)
        offers |= {"period": window.period, "seed": window.seed}
        with seeded(window.seed):
            result = call(model.fit, as_values(window.y), *period, **offers)
        result = model if result is None else result
        if not hasattr(result, "forecast"):
            raise FitError(f"what {self!r}.fit returns needs a method forecast(horizon)")
        return result


@functools.cache
def _tags(asked: frozenset[str]) -> Tags:
    return Tags(
        min_points=1,
        handles_constants=True,
        regressors=None if asked - {"dates"} else (),
        uses_dates="dates" in asked,
    )


def _needs_second_argument(fit: Callable[..., Any]) -> bool:
    """Return whether `fit` requires a second argument, which is the period whatever its name."""
    for second in list(parameters(fit).values())[1:2]:
        is_required = second.default is second.empty and second.kind <= second.POSITIONAL_OR_KEYWORD
        return is_required and second.name not in (*_INPUTS, "seed")
    return False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedUserModel(Fitted):
    """Updates are only collected, and replayed on a copy, so no state outlives a forecast."""

    _model: UserModel
    _window: Window  # the one estimated on, followed by all that has been taken in
    _size: int
    _result: Any = None

    @property
    def handles_gaps(self) -> bool:
        return self._model.tags.handles_gaps

    def _carry_over(self, steps: Forecast, future: Covariates) -> Array:
        """A trial error would call the user's model three times more."""
        return psi_weights_of(spreads_of(steps))

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _window=extended(self._window, y, new))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        window, new = self._window, len(self._window.y) - self._size
        seed = window.seed + new
        offers = {"seed": seed, **requested(levels)}

        def forecast(result: Any) -> Forecast:
            ahead = future_inputs(parameters(result.forecast), future, window.known)
            return _as_forecast(call(result.forecast, horizon, **offers, **ahead), horizon, levels)

        with seeded(seed):
            if self._result is None:
                source, latest = self._model.source, current(window, self._size) if new else window
                offers |= inputs(parameters(source), latest, future, horizon)
                source = source if inspect.isfunction(source) else copy.deepcopy(source)
                answer = call(source, as_values(latest.y), horizon, window.period, **offers)
                return _as_forecast(answer, horizon, levels)
            if not new:
                return forecast(copy.deepcopy(self._result))
            if hasattr(self._result, "update"):
                with contextlib.suppress(CannotUpdate):
                    return forecast(self._updated())
            again = forecast(self._model._call_fit(current(window, self._size)))
        note = "the model cannot take in new data with frozen parameters, so it was estimated again"
        return replace(again, notes=(*again.notes, note))

    def _updated(self) -> Any:
        result, new = (
            copy.deepcopy(self._result),
            self._window.rows(self._size, len(self._window.y)),
        )
        updated = call(result.update, as_values(new.y), **inputs(parameters(result.update), new))
        return result if updated is None else updated


def _as_forecast(returned: Any, horizon: int, levels: Levels) -> Forecast:
    """Check what a user's model returned, and give it bounds at the `levels` where it can."""
    given = returned if isinstance(returned, Forecast) else Forecast(returned)
    for probability in given.quantiles:
        if not 0 < probability < 1:
            raise FitError(
                f"the model's quantiles need probabilities such as 0.9, not {probability!r}"
            )

    def bounds(side: Mapping[float, Any], what: str) -> dict[float, Array]:
        return {level: _as_path(side[level], horizon, what) for level in levels if level in side}

    answer = Answer(
        yhat=_as_path(given.yhat, horizon, "forecast"),
        lower=bounds(given.lower, "lower bound"),
        upper=bounds(given.upper, "upper bound"),
        quantiles={
            round(float(probability), 8): _as_path(path, horizon, "quantile")
            for probability, path in given.quantiles.items()
        },
        sigma=None if given.sigma is None else _as_path(given.sigma, horizon, "sigma"),
    ).with_sorted_quantiles()
    for fault in answer.faults(levels):
        if fault.kind == "nan":  # an infinite bound is allowed, and is penalised when it is scored
            column = Column.parse(fault.column)
            what = _COLUMN_WORDS[column.kind if column else fault.column]
            raise FitError(f"the model's {what} holds NaN")
        if fault.kind == "crossed":
            raise FitError("the model's lower bound is above its upper bound")
    lower, upper = answer.with_median().bounds(levels)
    notes = tuple(map(str, given.notes))
    if given.lower or given.quantiles:
        notes += answer.absence_notes(levels)
    return Forecast(answer.yhat, lower, upper, answer.sigma, notes)


def _as_path(values: Any, horizon: int, what: str) -> Array:
    if values is None:
        raise FitError(f"the model's {what} is None; does it lack a return?")
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise FitError(f"the model's {what} is not an array of numbers: {error}") from error
    if array.size != horizon or max(array.shape, default=1) != horizon:
        raise FitError(f"the model's {what} has the wrong length; it must have one value per step")
    return array.ravel()
