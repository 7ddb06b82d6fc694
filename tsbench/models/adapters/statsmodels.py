"""The adapter for statsmodels' classes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsbench.core.arrays import Array
from tsbench.models.adapters.adapter import Adapter, as_matrix, as_pandas, with_bounds
from tsbench.models.adapters.calling import call, parameters
from tsbench.models.adapters.user import CannotUpdate
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Columns


class StatsmodelsAdapter(Adapter):
    """Builds the class `model` on each window, with the `options` that follow its data."""

    def __init__(self, model: type, options: dict[str, Any]) -> None:
        self._model, self._options = model, options
        self.takes_regressors = "exog" in parameters(model)

    def __repr__(self) -> str:
        options = "".join(
            f", {name}={value.__name__ if isinstance(value, type) else repr(value)}"
            for name, value in self._options.items()
        )
        return f"Statsmodels({self._model.__name__}{options})"

    def fit(self, y: Array, known: Columns) -> _Results:
        endog, exog = as_pandas(y, known, 0)  # ETSModel gives no intervals for a plain array
        options = self._options | ({"exog": exog} if known else {})
        method = parameters(self._model).get("initialization_method")
        if method is not None and method.default is None:
            options = {"initialization_method": "estimated"} | options
        model = self._model(endog, **options)
        results = call(model.fit, disp=False)
        if getattr(model, "simple_differencing", False):
            results = self._in_levels(results, endog, options)
        return _Results(results, len(y))

    def _in_levels(self, results: Any, endog: Any, options: dict[str, Any]) -> Any:
        """Apply estimates made on differences to the levels, or it would forecast differences."""
        lost = len(endog) - results.model.nobs
        changes = {
            "simple_differencing": False,
            "hamilton_representation": False,
            "use_exact_diffuse": True,
            "trend_offset": options.get("trend_offset", 1) - lost,
        }
        return self._model(endog, **options | changes).filter(results.params)


class _Results:
    def __init__(self, results: Any, n: int) -> None:
        self._results, self._n = results, n
        inner = getattr(results, "model_result", results)  # STLForecast holds another model
        start_up = max(getattr(inner, name, 0) for name in ("loglikelihood_burn", "nobs_diffuse"))
        self.residuals = np.asarray(getattr(inner, "resid", []))[start_up:]
        params = inner.params
        if not isinstance(params, Mapping):
            names = getattr(params, "index", getattr(inner.model, "param_names", ()))
            params = dict(zip(names, np.ravel(params), strict=False))
        self.params = {
            name: value
            for name, value in params.items()
            if isinstance(value, float) and np.isfinite(value)
        }

    def __deepcopy__(self, _memo: Any) -> _Results:
        return self  # nothing here changes it

    def update(self, y: Array, known: Columns) -> _Results:
        if not hasattr(self._results, "append"):
            raise CannotUpdate
        endog, exog = as_pandas(y, known, self._n)
        return _Results(self._results.append(endog, exog=exog, refit=False), self._n + len(y))

    def forecast(self, horizon: int, levels: Levels, known: Columns, seed: int) -> Forecast:
        results, exog = self._results, as_matrix(known)
        yhat = results.forecast(horizon, **({"exog": exog} if known else {}))
        if levels and hasattr(results, "prediction_intervals"):
            return with_bounds(
                yhat,
                levels,
                lambda level: results.prediction_intervals(horizon, alpha=1 - level / 100),
            )
        if not (levels and hasattr(results, "get_prediction")):
            return Forecast(yhat)
        prediction = self._prediction(horizon, exog, seed)
        if prediction is None:
            return Forecast(yhat)
        interval = getattr(prediction, "pred_int", None) or prediction.conf_int
        return with_bounds(yhat, levels, lambda level: interval(alpha=1 - level / 100))

    def _prediction(self, horizon: int, exog: Array | None, seed: int) -> Any:
        results = self._results
        options: dict[str, Any] = {}
        inner = getattr(results, "model_result", results)
        if not hasattr(inner, "get_prediction"):
            return None
        asked = parameters(inner.get_prediction)
        if exog is not None:
            options["exog_oos" if "exog_oos" in asked else "exog"] = exog
        if "simulate_repetitions" in asked:  # ETSModel ignores the global generator
            if "rng" in parameters(inner.simulate):
                options["rng"] = np.random.default_rng(seed)
            else:  # statsmodels 0.14
                options["random_state"] = np.random.RandomState(np.random.MT19937(seed))
        return results.get_prediction(start=self._n, end=self._n + horizon - 1, **options)
