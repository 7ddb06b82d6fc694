"""Which regressors are of use on a series, and the series without their effect."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from tsbench.core.arrays import Array, as_values, fill_gaps, is_flat
from tsbench.core.decision import Decision
from tsbench.errors import InputError

_RESERVED = re.compile(r"s?(ar|ma)\d+|(sin|cos)\d+_[\d.]+|intercept|drift")


def require_free_name(name: str) -> None:
    if _RESERVED.fullmatch(name):
        raise InputError(f"the regressor {name!r} has a coefficient's name; rename the column")


def dropped_regressor(name: str, reason: str) -> Decision:
    return Decision("regressor", "redundancy", f"the regressor {name!r} is dropped: it {reason}")


def _copies(column: Array, y: Array) -> bool:
    present = ~np.isnan(y)
    a, b = column[present] - column[present].mean(), y[present] - y[present].mean()
    return bool((a @ b) ** 2 > (1 - 1e-12) * (a @ a) * (b @ b))


def screen(name: str, values: Array, y: Array, period: int, is_known: bool) -> Array | Decision:
    """Return a numeric regressor with its gaps filled, or the reason to drop it."""
    if np.isnan(values).all():
        return dropped_regressor(name, "has no values in the window")
    if is_flat(values := fill_gaps(values, period)):
        return dropped_regressor(name, "is constant in the window")
    if not is_known and _copies(values, y):
        return dropped_regressor(name, "only copies the target")
    return values


def usable_columns(
    y: Array,
    period: int,
    known: Mapping[str, ArrayLike] | None,
    observed: Mapping[str, ArrayLike] | None = None,
) -> tuple[dict[str, Array], list[Decision]]:
    """Check a user's regressors. Return those of use, gaps filled, and why the rest are not."""
    columns, dropped = {}, []
    for given, is_known in ((known, True), (observed, False)):
        for label, raw in () if given is None else given.items():
            require_free_name(name := str(label))
            values = as_values(raw, f"the regressor {name!r}")
            if len(values) != len(y):
                raise InputError(f"the regressor {name!r} has {len(values)} values, not {len(y)}")
            if isinstance(found := screen(name, values, y, period, is_known), Decision):
                dropped.append(found)
            else:
                columns[name] = found
    return columns, dropped


def less_regressors(y: Array, columns: Mapping[str, Array], period: int = 1) -> Array:
    """Subtract a least-squares fit of the columns, keeping the mean."""
    if not columns:
        return y
    filled = fill_gaps(y, period)
    design = np.column_stack([(x - x.mean()) / (x.std() or 1.0) for x in columns.values()])
    return y - design @ np.linalg.lstsq(design, filled - filled.mean(), 1e-9)[0]
