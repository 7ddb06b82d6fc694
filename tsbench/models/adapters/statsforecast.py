"""The adapter for statsforecast's models."""

from __future__ import annotations

from typing import Any

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import InputError
from tsbench.models.adapters.adapter import Adapter, as_matrix
from tsbench.models.adapters.calling import parameters
from tsbench.models.adapters.user import CannotUpdate
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Columns


class StatsforecastAdapter(Adapter):
    """Fits one of `statsforecast.models`, and updates it through its `forward`."""

    def __init__(self, model: Any) -> None:
        if "y" not in parameters(getattr(model, "fit", None)):
            raise InputError(
                f"a {type(model).__name__} is not one model; list each of statsforecast.models by "
                "itself, as in AutoETS(season_length=12)"
            )
        self._model = model
        self._is_updated = False
        # AutoMFLES reads regressors without declaring it.
        self.takes_regressors = self._core.uses_exog or type(model).__name__ == "AutoMFLES"

    def __repr__(self) -> str:
        return f"statsforecast {self._model!r}"

    @property
    def _core(self) -> Any:
        """The model that does the forecasting, which MSTL holds inside it."""
        return getattr(self._model, "trend_forecaster", self._model)

    def fit(self, y: Array, known: Columns) -> None:
        self._y, self._known = y.copy(), known
        self._model.fit(self._y, as_matrix(known))

    def update(self, y: Array, known: Columns) -> None:
        if not (hasattr(self._model, "forward") and hasattr(self._core, "forward")):
            raise CannotUpdate
        self._y, self._is_updated = np.concatenate([self._y, y]), True
        self._known = {name: np.concatenate([self._known[name], known[name]]) for name in known}

    def forecast(self, horizon: int, levels: Levels, known: Columns) -> Forecast:
        try:
            answer = self._predict(horizon, list(levels) or None, as_matrix(known))
        except (MemoryError, OSError, ImportError):  # not the model's own refusal
            raise
        except Exception:
            # A model without intervals of its own says so only by raising.
            if not levels or getattr(self._model, "prediction_intervals", None) is not None:
                raise
            answer, levels = self._predict(horizon, None, as_matrix(known)), ()
        lower, upper = (
            {level: answer[f"{side}-{level}"] for level in levels} for side in ("lo", "hi")
        )
        return Forecast(answer["mean"], lower, upper)

    def _predict(self, horizon: int, level: list[float] | None, future: Array | None) -> Any:
        if not self._is_updated:
            return self._model.predict(h=horizon, X=future, level=level)
        past = as_matrix(self._known)
        return self._model.forward(y=self._y, h=horizon, X=past, X_future=future, level=level)
