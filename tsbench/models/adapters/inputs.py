"""What a user's model is given: one series' regressors and dates, or a panel's long frames."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, as_values
from tsbench.errors import FitError, InputError
from tsbench.protocol.panel import PanelWindow
from tsbench.protocol.window import Covariates, Window, joined, only

if TYPE_CHECKING:
    import pandas as pd


KEYS = ["unique_id", "ds"]
Labels = Mapping[str, list[str]]


def labels_of(covariates: Covariates, name: str) -> NDArray[np.object_]:
    """Return a categorical regressor as labels, with None where it is missing."""
    codes, rows = np.unique(covariates[name], return_inverse=True)
    labels = covariates.categories[name]
    return np.array([labels.get(code) for code in codes.tolist()], dtype=object)[rows]


def inputs(
    asked: Collection[str], window: Window, future: Covariates | None = None, horizon: int = 0
) -> dict[str, Any]:
    """Return private copies of those of `known`, `observed` and `dates` that are `asked` for.

    With a `future` of `horizon` rows, the known columns and the dates run on into it.
    """
    past, offers = window.covariates, {}
    if "observed" in asked:
        offers["observed"] = _columns(past, past.keys() - window.known)
    if "known" in asked or "dates" in asked:
        ahead = past if future is None else joined(only(past, window.known), future, horizon)
        offers |= future_inputs(asked, ahead, window.known)
    return offers


def future_inputs(
    asked: Collection[str], rows: Covariates, known: Collection[str]
) -> dict[str, Any]:
    """Return private copies of those of `known` and `dates` that are `asked` for."""
    offers: dict[str, Any] = {"known": _columns(rows, known)} if "known" in asked else {}
    if "dates" in asked:
        if rows.dates is None:
            raise InputError(
                "the model asks for dates and has none; name dates among the parameters of its "
                "fit, and outside an experiment give dates= to fit, update and forecast"
            )
        offers["dates"] = rows.dates.copy()
    return offers


def _columns(rows: Covariates, names: Collection[str]) -> dict[str, NDArray[Any]]:
    return {
        name: labels_of(rows, name) if name in rows.categories else as_values(values)
        for name, values in rows.items()
        if name in names
    }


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
