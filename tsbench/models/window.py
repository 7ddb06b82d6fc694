"""A training window, and the regressors beside it."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arrays import Array, as_values
from tsbench.errors import InputError

Columns = Mapping[str, Array]


class Window(NamedTuple):
    """All that a fit may see."""

    y: Array
    period: int
    columns: Columns = MappingProxyType({})  # regressors, aligned with y
    known: frozenset[str] = frozenset()  # those of them whose future will be given
    seed: int = 0
    slides: bool = False  # the window drops old points as it takes in new ones
    has_zero: bool = True  # false after a transform that makes ratios meaningless

    def rows(self, start: int, stop: int) -> Window:
        return self._replace(y=self.y[start:stop], columns=cut(self.columns, start, stop))

    def extended(self, y: Array, columns: Columns) -> Window:
        joined = {
            name: np.concatenate([values, columns.get(name, np.full(len(y), np.nan))])
            for name, values in self.columns.items()
        }
        return self._replace(y=np.concatenate([self.y, y]), columns=joined)

    def current(self, size: int) -> Window:
        """What a window that began with `size` points holds, now that it has been extended."""
        return self.rows(len(self.y) - size, len(self.y)) if self.slides else self


def cut(columns: Columns, start: int, stop: int) -> Columns:
    return {name: values[start:stop] for name, values in columns.items()}


def as_columns(length: int, *mappings: Mapping[str, ArrayLike] | None) -> Columns:
    columns = {}
    for mapping in mappings:
        for name, values in () if mapping is None else mapping.items():
            columns[name] = as_values(np.atleast_1d(values), f"the regressor {name!r}")
            if len(columns[name]) != length:
                raise InputError(
                    f"the regressor {name!r} has {len(columns[name])} values, not {length}"
                )
    return columns
