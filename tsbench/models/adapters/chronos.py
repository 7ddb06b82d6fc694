"""The adapter for Chronos-2 and Chronos-3 pipelines."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tsbench.errors import InputError
from tsbench.models.adapters.inputs import KEYS

if TYPE_CHECKING:
    import pandas as pd


_NAMES = {"Chronos3Pipeline": "Chronos-3", "Chronos2Pipeline": "Chronos-2"}
# How many series and regressors are forecast together, in order of id, as in fev's published runs.
_GROUP_SIZE = 100


class ChronosAdapter:
    """Forecasts each series from its past and regressors. The point forecast is the median.

    With `cross_learning` it also sees other series. None leaves that to the pipeline's default.
    """

    is_pretrained = True

    def __init__(self, pipeline: Any, cross_learning: bool | None = None) -> None:
        bases = {base.__name__ for base in type(pipeline).__mro__}
        names = [name for kind, name in _NAMES.items() if kind in bases]
        if not names:
            raise InputError(
                f"of Chronos only a Chronos2Pipeline or a Chronos3Pipeline goes in as it is; call "
                f"this {type(pipeline).__name__} from a function f(history, future), and list "
                "Global(f)"
            )
        self._pipeline, self._name, self._options = pipeline, names[0], {}
        if cross_learning is not None:
            self._options = {"cross_learning": cross_learning, "batch_size": _GROUP_SIZE}

    def __repr__(self) -> str:
        return self._name

    def forecast(
        self,
        history: pd.DataFrame,
        future: pd.DataFrame,
        quantiles: tuple[float, ...],
        known: tuple[str, ...],
        static: tuple[str, ...],
    ) -> pd.DataFrame:
        trained = sorted(self._pipeline.quantiles)
        regressors = [name for name in history if name not in (*KEYS, "y", *static)]
        past = {name: _values(history[name]) for name in ("y", *regressors)}
        ahead = {name: _values(future[name]) for name in known}
        past_rows, future_rows = (frame.groupby("unique_id").indices for frame in (history, future))

        def task(series: str) -> dict[str, Any]:
            rows = past_rows[series]
            return {
                "target": past["y"][rows],
                "past_covariates": {name: past[name][rows] for name in regressors},
                "future_covariates": {name: ahead[name][future_rows[series]] for name in known},
            }

        # Arrays, since its frames must have regular dates, and one horizon for all series.
        table = np.empty((len(future), len(trained)))
        for horizon in sorted(set(map(len, future_rows.values()))):
            ids = [series for series, rows in future_rows.items() if len(rows) == horizon]
            with _without_dropout(self._pipeline.model):
                paths, _ = self._pipeline.predict_quantiles(
                    list(map(task, ids)), horizon, trained, **self._options
                )
            for series, path in zip(ids, paths, strict=True):
                table[future_rows[series]] = path[0].numpy()
        # Its own grid is uncrossed, so that no quantile depends on which others are asked for.
        table.sort(axis=1)

        def quantile(probability: float) -> NDArray[Any]:
            place = np.interp(probability, trained, np.arange(len(trained)))
            below, above = table[:, int(place)], table[:, int(np.ceil(place))]
            return below + place % 1 * (above - below)

        # Beyond the quantiles that it was trained on, it has none to give.
        within = [each for each in (0.5, *quantiles) if trained[0] <= each <= trained[-1]]
        columns = {f"q_{100 * each:.6f}": quantile(each) for each in within}
        return future[KEYS].assign(yhat=quantile(0.5), **columns)


def _values(column: pd.Series) -> NDArray[Any]:
    if column.dtype == "category":
        return column.astype(object).where(column.notna(), "").to_numpy(str)
    return column.to_numpy()


@contextlib.contextmanager
def _without_dropout(network: Any) -> Iterator[None]:
    """Leave training mode for a while. A network just built or fine-tuned is still in it."""
    was_training = network.training
    network.eval()
    try:
        yield
    finally:
        network.train(was_training)
