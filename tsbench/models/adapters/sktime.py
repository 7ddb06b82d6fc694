"""The adapter for sktime's forecasters."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import InputError
from tsbench.models.adapters.adapter import Adapter, as_pandas, with_bounds
from tsbench.models.adapters.user import CannotUpdate
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Columns


class SktimeAdapter(Adapter):
    """Fits a forecaster when the horizon is known, since some of them must know it."""

    def __init__(self, forecaster: Any) -> None:
        if not _is_forecaster(forecaster):
            raise InputError(f"sktime's {type(forecaster).__name__} is not a forecaster")
        self._forecaster = forecaster
        self._new: tuple[Any, Any] | None = None
        ignores = _tag(forecaster, "ignores-exogeneous-X")  # the tag's name in older releases
        self.takes_regressors = bool(_tag(forecaster, "capability:exogenous", not ignores))

    def __repr__(self) -> str:
        return f"sktime {' '.join(repr(self._forecaster).split())}"

    def fit(self, y: Array, period: int, known: Columns) -> None:
        self._window, self._period, self._n = as_pandas(y, known, 0), period, len(y)
        self._fitted = None
        if not _tag(self._forecaster, "requires-fh-in-fit"):
            self._fitted = self._forecaster.clone().fit(*self._window)

    def update(self, y: Array, known: Columns) -> None:
        self._new, self._n = as_pandas(y, known, self._n), self._n + len(y)

    def forecast(self, horizon: int, levels: Levels, known: Columns) -> Forecast:
        steps, future = self._ahead(horizon, known)
        forecaster = self._fitted
        if forecaster is None:
            forecaster = self._forecaster.clone().fit(*self._window, fh=steps)
        if self._new is not None:
            # A seasonal model may read the new values only a season later.
            reach = horizon if self._fitted is None else max(horizon, self._period)
            _update(forecaster, *self._new, self._ahead(reach, known))
        return with_bounds(
            np.ravel(forecaster.predict(steps, future)),
            levels if _tag(forecaster, "capability:pred_int") else (),
            lambda level: forecaster.predict_interval(steps, future, coverage=level / 100),
        )

    def _ahead(self, count: int, known: Columns) -> tuple[list[int], Any]:
        columns = {name: np.resize(values, count) for name, values in known.items()}
        return list(range(1, count + 1)), as_pandas(np.empty(count), columns, self._n)[1]


def _update(forecaster: Any, y: Any, exog: Any, ahead: tuple[list[int], Any]) -> None:
    """Update with frozen parameters, or raise `CannotUpdate` if any part ignores the data.

    No tag tells which do, so a twin is given other values: each of its parts must then differ.
    """
    try:
        twin = copy.deepcopy(forecaster)
        twin.update(1.5 * y + y.abs().max() + 1, exog, update_params=False)
        forecaster.update(y, exog, update_params=False)
        is_ignored = any(
            np.array_equal(one.predict(*ahead), other.predict(*ahead))
            for one, other in zip(_parts(forecaster, set()), _parts(twin, set()), strict=True)
        )
    except Exception as error:
        raise CannotUpdate from error
    if is_ignored:
        raise CannotUpdate


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield each fitted forecaster in `value`, and those inside them."""
    if id(value) in seen:
        return
    if _is_forecaster(value) and value.is_fitted:
        seen.add(id(value))
        yield value
        value = list(vars(value).values())
    if isinstance(value, list | tuple):
        for each in value:
            yield from _parts(each, seen)


def _is_forecaster(value: Any) -> bool:
    return any(base.__name__ == "BaseForecaster" for base in type(value).__mro__)


def _tag(forecaster: Any, name: str, default: bool = False) -> Any:
    return forecaster.get_tags().get(name, default)
