"""Splitting a forecast into a base and the effect of each known regressor."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa

from tsbench.core.arrays import Array
from tsbench.store.future import FutureForecasts, at_rows


def effects_of(
    future: FutureForecasts,
    known: Sequence[str],
    names: Sequence[str],
    at_reference: Callable[[Collection[str]], FutureForecasts],
) -> pa.Table:
    """Return `base` and `effect_NAME` for each forecast, which add up to it.

    Of the `known` regressors, the models read those in `names`. The base has every regressor at its
    reference, and an effect is the change when that regressor alone leaves it. What they do only
    together is shared in proportion to those changes' sizes.
    """
    rows = future.whole(["unique_id", "step", "yhat"])
    yhat = rows["yhat"].to_numpy()

    def forecast(referenced: Collection[str]) -> Array:
        if not referenced:
            return np.asarray(yhat)
        other = at_reference(referenced).whole(rows.column_names)
        return np.asarray(at_rows(other, rows)["yhat"].to_numpy())

    base = forecast(names)
    alone = np.array([forecast(set(names) - {name}) - base for name in names]).reshape(
        -1, len(yhat)
    )
    sizes = np.abs(alone)
    sizes[:, sizes.sum(axis=0) == 0] = 1
    effects = alone + sizes / sizes.sum(axis=0) * (yhat - base - alone.sum(axis=0))
    by_name = dict.fromkeys(known, np.zeros_like(yhat)) | dict(zip(names, effects, strict=True))
    columns = {"base": base} | {f"effect_{name}": own for name, own in by_name.items()}
    return pa.table({"unique_id": rows["unique_id"], "step": rows["step"]} | columns)
