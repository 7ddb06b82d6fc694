"""The adapter for Prophet."""

from __future__ import annotations

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array
from tsbench.errors import FitError, InputError
from tsbench.models.adapters.adapter import Adapter
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.window import Columns


class ProphetAdapter(Adapter):
    """Fits Prophet on the local clock. It has no state to update, so it is estimated again."""

    handles_gaps = True

    def __init__(self, model: Any) -> None:
        if model.history is not None:
            raise InputError("this Prophet has been fitted, which it allows once; give a new one")
        self._model = model
        self.regressors = tuple(model.extra_regressors)
        conditions = (each["condition_name"] for each in model.seasonalities.values())
        capacity = ["cap"] if model.growth == "logistic" else []
        self.settings = (*capacity, *filter(None, conditions))

    def __repr__(self) -> str:
        return "Prophet"

    def fit(self, y: Array, dates: NDArray[Any], known: Columns, seed: int) -> None:
        if dates.dtype.kind != "M":
            raise FitError("Prophet needs dates, and this series' times are integers")
        model = self._model
        # A constant regressor has been dropped by now, and a categorical one is several columns.
        declared, model.extra_regressors = model.extra_regressors, type(model.extra_regressors)()
        for name in known:
            if own := declared.get(name) or declared.get(name.partition("=")[0]):
                model.extra_regressors[name] = dict(own)
            elif name not in self.settings:
                model.add_regressor(name)
        with tempfile.TemporaryDirectory() as folder, _quiet():
            # The one that travelled here holds the client's path to the Stan program.
            sent, model.stan_backend = model.stan_backend, type(model.stan_backend)()
            model.stan_backend.set_options(newton_fallback=sent.newton_fallback)
            model.fit(_frame(dates, {"y": y, **known}), seed=seed, output_dir=folder)

    def forecast(
        self, horizon: int, dates: NDArray[Any], known: Columns, quantiles: tuple[float, ...]
    ) -> Forecast:
        # Prophet sorts its rows, and the local clock goes back in autumn.
        rows = np.argsort(np.argsort(dates, kind="stable"))
        model, future, paths = self._model, _frame(dates, known), {}
        if quantiles and model.uncertainty_samples:
            samples = model.predictive_samples(future)["yhat"][rows]
            paths = dict(zip(quantiles, np.quantile(samples, quantiles, axis=1), strict=True))
        model.uncertainty_samples = 0  # or it would draw them all again
        return Forecast(model.predict(future)["yhat"].to_numpy()[rows], quantiles=paths)


def _frame(dates: NDArray[Any], columns: Columns) -> Any:
    import pandas as pd

    return pd.DataFrame({"ds": dates.astype("datetime64[ns]"), **columns})


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hold back the lines that Prophet and Stan log at every fit."""

    def is_warning(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING

    with contextlib.ExitStack() as stack:
        for logger in map(logging.getLogger, ("prophet", "cmdstanpy")):
            logger.addFilter(is_warning)
            stack.callback(logger.removeFilter, is_warning)
        yield
