"""A user's own function or class, as a model."""

from __future__ import annotations

import contextlib
import copy
import inspect
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tsbench.analysis.arrays import Array, as_values
from tsbench.errors import FitError
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.model import Model, Tags
from tsbench.protocol.window import Columns, Covariates, Window, current, extended


@dataclass(frozen=True, repr=False)
class UserModel(Model):
    """`source` is a function `f(y, horizon, period)`, or an object with `fit(y, period)`."""

    source: Any

    def __repr__(self) -> str:
        name = getattr(self.source, "__name__", type(self.source).__name__)
        has_own_text = (
            hasattr(self.source, "fit") and type(self.source).__repr__ is not object.__repr__
        )
        return repr(self.source) if has_own_text else name

    @property
    def tags(self) -> Tags:
        asked = _parameters(getattr(self.source, "fit", self.source))
        regressors = None if {"known", "observed"} & asked else ()
        return Tags(min_points=1, handles_constants=True, regressors=regressors)

    def estimate(self, window: Window) -> Fitted:
        if not hasattr(self.source, "fit"):
            return _FittedUserModel(
                spec=repr(self), _model=self, _window=window, _size=len(window.y)
            )
        result = self._call_fit(window)
        residuals = getattr(result, "residuals", ())
        params = getattr(result, "params", None)
        return _FittedUserModel(
            spec=str(getattr(result, "spec", None) or self),
            params=_numbers(params) if isinstance(params, Mapping) else {},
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
        with _seeded(window.seed):
            offers = {"period": window.period, "seed": window.seed, **_regressors(window)}
            period = [offers.pop("period")] if _needs_second_argument(model.fit) else []
            result = _call(model.fit, as_values(window.y), *period, **offers)
        result = model if result is None else result
        if not hasattr(result, "forecast"):
            raise FitError(f"what {self!r}.fit returns needs a method forecast(horizon)")
        return result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedUserModel(Fitted):
    """Updates are only collected, and replayed on a copy, so no state outlives a forecast."""

    _model: UserModel
    _window: Window  # the one estimated on, followed by all that has been taken in
    _size: int
    _result: Any = None

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _window=extended(self._window, y, new))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        window, levels = self._window, tuple(level for level in levels if level)
        notes: tuple[str, ...] = ()
        new = len(window.y) - self._size
        latest = current(window, self._size)
        ahead = {name: as_values(future[name]) for name in sorted(window.known) if name in future}
        with _seeded(window.seed + new):
            if self._result is None:
                offers = {
                    "levels": levels,
                    "seed": window.seed + new,
                    **_regressors(latest, ahead),
                }
                source = self._model.source
                source = source if inspect.isfunction(source) else copy.deepcopy(source)
                answer = _call(source, as_values(latest.y), horizon, window.period, **offers)
                return _as_forecast(answer, horizon, levels)
            result = self._result
            if new and hasattr(result, "update"):
                result, taken_in = copy.deepcopy(result), window.rows(self._size, len(window.y))
                updated = _call(result.update, as_values(taken_in.y), **_regressors(taken_in))
                result = result if updated is None else updated
            elif new:
                result = self._model._call_fit(latest)
                notes = ("the model has no update method, so it was estimated again",)
            else:
                result = copy.deepcopy(result)
            answer = _call(result.forecast, horizon, levels=levels, known=ahead)
        forecast = _as_forecast(answer, horizon, levels)
        return replace(forecast, notes=(*forecast.notes, *notes))


def _regressors(window: Window, ahead: Columns | None = None) -> dict[str, dict[str, Array]]:
    """Private copies. A plain function gets the known columns with their future appended."""
    offers: dict[str, dict[str, Array]] = {"known": {}, "observed": {}}
    for name, values in window.covariates.items():
        joined = np.concatenate([values, (ahead or {}).get(name, [])])
        offers["known" if name in window.known else "observed"][name] = as_values(joined)
    return offers


def _parameters(function: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return set()


def _needs_second_argument(fit: Callable[..., Any]) -> bool:
    """Which is then the period, whatever it is called."""
    with contextlib.suppress(TypeError, ValueError, IndexError):
        second = list(inspect.signature(fit).parameters.values())[1]
        is_required = second.default is second.empty and second.kind <= second.POSITIONAL_OR_KEYWORD
        return is_required and second.name not in ("known", "observed", "seed")
    return False


def _call(function: Callable[..., Any], *arguments: Any, **offers: Any) -> Any:
    """Pass only those of the `offers` that the function asks for by name."""
    wanted = _parameters(function)
    return function(*arguments, **{name: value for name, value in offers.items() if name in wanted})


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Users' code often draws from the global generators, so seed those, and put them back."""
    ours, numpys = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(ours)
        np.random.set_state(numpys)  # noqa: NPY002


def _numbers(params: Mapping[Any, Any]) -> dict[str, float]:
    return {
        str(name): float(v) for name, v in params.items() if isinstance(v, int | float | np.number)
    }


def _as_forecast(answer: Any, horizon: int, levels: Levels) -> Forecast:
    def path(values: Any, what: str) -> Array:
        if values is None:
            raise FitError(f"the model's {what} is None; does it lack a return?")
        try:
            array = np.array(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise FitError(f"the model's {what} is not an array of numbers: {error}") from error
        if array.size != horizon or max(array.shape, default=1) != horizon:
            raise FitError(
                f"the model's {what} has the wrong length; it must have one value per step"
            )
        if np.isnan(array).any():
            raise FitError(f"the model's {what} holds NaN")
        return array.ravel()

    if not isinstance(answer, Forecast):
        return Forecast(path(answer, "forecast"))
    given = [level for level in levels if level in answer.lower and level in answer.upper]
    lower = {level: path(answer.lower[level], "lower bound") for level in given}
    upper = {level: path(answer.upper[level], "upper bound") for level in given}
    if any((lower[level] > upper[level]).any() for level in given):
        raise FitError("the model's lower bound is above its upper bound")
    notes = tuple(map(str, answer.notes))
    if answer.lower and (absent := [f"{level:g}" for level in levels if level not in given]):
        notes += (f"the model's intervals lack the levels {', '.join(absent)}",)
    sigma = None if answer.sigma is None else path(answer.sigma, "sigma")
    return Forecast(path(answer.yhat, "forecast"), lower, upper, sigma, notes)
