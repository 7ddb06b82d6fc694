"""A panel's window as the long frames that a global model is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.errors import FitError
from tsbench.models.adapters.inputs import labels_of
from tsbench.protocol.panel import PanelWindow
from tsbench.protocol.window import Covariates

if TYPE_CHECKING:
    import pandas as pd

KEYS = ["unique_id", "ds"]
Labels = Mapping[str, list[str]]


def labels_seen(window: PanelWindow, earlier: Labels) -> Labels:
    """Return each categorical regressor's labels. New ones follow the `earlier`, to keep codes."""
    seen = {}
    for name in window.covariates.categories.keys() & window.covariates.keys():
        labels = list(earlier.get(name, ()))
        for part in (window.covariates, window.future):
            if name in part:
                labels += sorted(set(labels_of(part, name)) - {None, *labels})
        seen[name] = labels
    return seen


def history_frame(window: PanelWindow, labels: Labels) -> pd.DataFrame:
    """Return `unique_id`, `ds`, `y`, the regressors and the static columns, up to the cutoff."""
    if taken := {*KEYS, "y"} & {*window.covariates, *window.static}:
        raise FitError(f"a global model's frames have their own column {min(taken)!r}; rename it")
    return _frame(window, window.lengths, window.times, {"y": window.y}, window.covariates, labels)


def future_frame(window: PanelWindow, labels: Labels) -> pd.DataFrame:
    """Return the rows to forecast, with the known regressors and the static columns."""
    return _frame(window, window.horizons, window.future_times, {}, window.future, labels)


def _frame(
    window: PanelWindow,
    lengths: Indices,
    times: NDArray[Any],
    target: Mapping[str, Array],
    covariates: Covariates,
    labels: Labels,
) -> pd.DataFrame:
    import pandas as pd

    series, zone = np.repeat(np.arange(len(window)), lengths), window.facts.timezone
    columns = {
        "unique_id": pd.Index(window.ids).take(series),
        "ds": pd.DatetimeIndex(times, tz="UTC").tz_convert(zone) if zone else times,
        **target,
    }
    for name, values in covariates.items():
        is_categorical = name in labels
        columns[name] = (
            pd.Categorical(labels_of(covariates, name), labels[name]) if is_categorical else values
        )
    for name, values in window.static.items():
        columns.setdefault(name, pd.Index(values).take(series))
    return pd.DataFrame(columns, copy=True)
