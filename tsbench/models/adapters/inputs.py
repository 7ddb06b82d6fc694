"""A series' regressors and dates, as a user's local model gets them."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import as_values
from tsbench.errors import InputError
from tsbench.protocol.window import Covariates, Window, joined, only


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
