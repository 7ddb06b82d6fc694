"""Other libraries' forecasters as models. Each adapter is an ordinary class with `fit`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from tsbench.analysis.arrays import Array
from tsbench.errors import InputError
from tsbench.models.adapters.user import UserModel
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.model import Model
from tsbench.protocol.transform import Transform


def as_model(candidate: Any) -> Model:
    """Anything that may stand among an experiment's models."""
    if isinstance(candidate, Model) and type(candidate).fit is Model.fit:
        if type(candidate).estimate is Model.estimate:
            raise InputError(f"{candidate!r} needs a method fit(y, period)")
        return candidate
    if isinstance(candidate, type):
        raise InputError(f"{candidate.__name__} is a class; call it, as in {candidate.__name__}()")
    if isinstance(candidate, Transform):
        raise InputError(f"{candidate!r} is a transform; use Pipeline({candidate!r}, a model)")
    libraries = {base.__module__.partition(".")[0] for base in type(candidate).__mro__}
    if "statsforecast" in libraries:
        return UserModel(_Statsforecast(candidate))
    if "sktime" in libraries:
        return UserModel(_Sktime(candidate))
    if hasattr(candidate, "fit"):
        return UserModel(candidate)
    usage = (
        "a model is one of tsbench.models, a function f(y, horizon, period), or an object with fit"
    )
    if not callable(candidate):
        raise InputError(f"{usage}, not {candidate!r}")
    try:
        inspect.signature(candidate).bind_partial(0, 0, 0)
    except TypeError as error:
        raise InputError(f"{usage}; this function cannot take those three arguments") from error
    except ValueError:
        pass  # compiled functions may have no signature to check
    return UserModel(candidate)


def _with_bounds(yhat: Any, levels: Levels, bounds: Callable[[float], Any]) -> Forecast:
    pairs = {level: np.asarray(bounds(level)) for level in levels}
    return Forecast(
        np.asarray(yhat),
        {level: pair[:, 0] for level, pair in pairs.items()},
        {level: pair[:, 1] for level, pair in pairs.items()},
    )


class Statsmodels(UserModel):
    """A statsmodels class, with the arguments that follow its data.

    statsforecast's and sktime's forecasters need no wrapper: list them among the models.

    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> model = Statsmodels(AutoReg, lags=1, trend="n")
    >>> model.fit([16.0, 8.0, 4.0, 2.0, 1.0]).forecast(2).yhat.round(6)
    array([0.5 , 0.25])
    """

    def __init__(self, model: type, /, **options: Any) -> None:
        if not isinstance(model, type):
            raise InputError(
                "Statsmodels takes a class and its options: Statsmodels(SARIMAX, order=(1, 0, 0))"
            )
        super().__init__(_Statsmodels(model, options))


def _as_series(y: Array, start: int) -> Any:
    """statsmodels' ETSModel cannot give intervals for a plain array."""
    import pandas as pd

    return pd.Series(y.copy(), pd.RangeIndex(start, start + len(y)))


class _Statsmodels:
    def __init__(self, model: type, options: dict[str, Any]) -> None:
        self._model, self._options = model, options

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"Statsmodels({self._model.__name__}{options})"

    def fit(self, y: Array) -> _StatsmodelsResults:
        model = self._model(_as_series(y, 0), **self._options)
        quiet = {"disp": False} if "disp" in inspect.signature(model.fit).parameters else {}
        results = model.fit(**quiet)
        kind = _AppendingResults if hasattr(results, "append") else _StatsmodelsResults
        return kind(results, len(y))


class _StatsmodelsResults:
    def __init__(self, results: Any, n: int) -> None:
        self._results, self._n = results, n
        start_up = getattr(results, "loglikelihood_burn", 0)
        self.residuals = np.asarray(getattr(results, "resid", []))[start_up:]
        names = getattr(results.model, "param_names", ())
        self.params = dict(zip(names, np.ravel(results.params), strict=False)) if len(names) else {}

    def __deepcopy__(self, _memo: Any) -> _StatsmodelsResults:
        return self  # nothing here changes it

    def forecast(self, horizon: int, levels: Levels) -> Forecast:
        results = self._results
        yhat = results.forecast(horizon)
        if levels and hasattr(results, "prediction_intervals"):
            return _with_bounds(
                yhat,
                levels,
                lambda level: results.prediction_intervals(horizon, alpha=1 - level / 100),
            )
        if not (levels and hasattr(results, "get_prediction")):
            return Forecast(yhat)
        prediction = results.get_prediction(start=self._n, end=self._n + horizon - 1)
        interval = getattr(prediction, "pred_int", None) or prediction.conf_int
        return _with_bounds(yhat, levels, lambda level: interval(alpha=1 - level / 100))


class _AppendingResults(_StatsmodelsResults):
    def update(self, y: Array) -> _AppendingResults:
        return _AppendingResults(
            self._results.append(_as_series(y, self._n), refit=False), self._n + len(y)
        )


class _Statsforecast:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._history: Array = np.empty(0)
        self._is_updated = False

    def __repr__(self) -> str:
        return f"statsforecast {self._model!r}"

    def fit(self, y: Array) -> None:
        self._history = y.copy()
        self._model.fit(self._history)

    def update(self, y: Array) -> None:
        self._history, self._is_updated = np.concatenate([self._history, y]), True

    def forecast(self, horizon: int, levels: Levels) -> Forecast:
        notes: tuple[str, ...] = ()
        if self._is_updated and not hasattr(self._model, "forward"):
            self._model.fit(self._history)
            self._is_updated, notes = (
                False,
                ("the model has no forward method, so it was estimated again",),
            )

        def predict(level: list[float] | None) -> Any:
            if self._is_updated:
                return self._model.forward(y=self._history, h=horizon, level=level)
            return self._model.predict(h=horizon, level=level)

        try:
            answer = predict(list(levels) or None)
        except Exception as error:  # a bare Exception is how a model says that it has no intervals
            if "prediction_intervals" not in str(error):
                raise
            answer, levels = predict(None), ()
        lower, upper = (
            {level: answer[f"{side}-{level}"] for level in levels} for side in ("lo", "hi")
        )
        return Forecast(answer["mean"], lower, upper, notes=notes)


class _Sktime:
    def __init__(self, forecaster: Any) -> None:
        self._forecaster = forecaster
        self._history: Array = np.empty(0)
        self._n_estimated = 0

    def __repr__(self) -> str:
        return f"sktime {' '.join(repr(self._forecaster).split())}"

    def fit(self, y: Array) -> None:
        """Only remembers the window, since some forecasters must know the horizon to be fitted."""
        self._history, self._n_estimated = y.copy(), len(y)

    def update(self, y: Array) -> None:
        self._history = np.concatenate([self._history, y])

    def forecast(self, horizon: int, levels: Levels) -> Forecast:
        steps = list(range(1, horizon + 1))
        forecaster = self._forecaster.clone().fit(self._history[: self._n_estimated], fh=steps)
        if len(self._history) > self._n_estimated:
            forecaster.update(self._history, update_params=False)
        has_intervals = forecaster.get_tag("capability:pred_int", False, raise_error=False)
        return _with_bounds(
            np.ravel(forecaster.predict(steps)),
            levels if has_intervals else (),
            lambda level: forecaster.predict_interval(steps, coverage=level / 100),
        )
