"""What every model provides.

A subclass implements `_fit`. Callers use `_estimate`, which handles gaps and constant windows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arrays import as_values, require_count
from tsbench.errors import FitError
from tsbench.models.exact import exact_fit
from tsbench.models.fitted import Fitted
from tsbench.models.gaps import fit_filled
from tsbench.models.window import Window, as_columns
from tsbench.transforms.base import Specification

MAX_PERIOD = 1_000_000


class Model(Specification):
    """The base class of tsbench's models. A model of your own needs no base class.

    >>> from tsbench.models import Naive
    >>> isinstance(Naive(), Model)
    True
    """

    _min_points: ClassVar[int] = 2
    _skips_gaps: ClassVar[bool] = False  # otherwise they are filled from the window
    _shortcuts_constants: ClassVar[bool] = True
    _is_foreign: ClassVar[bool] = False  # runs code that may crash or hang

    def fit(
        self,
        y: ArrayLike,
        period: int = 1,
        *,
        known: Mapping[str, ArrayLike] | None = None,
        observed: Mapping[str, ArrayLike] | None = None,
    ) -> Fitted:
        """Estimate the model on `y`, where NaN is a gap. Regressors map names to columns."""
        require_count("period", period, 1, MAX_PERIOD)
        values = as_values(y)
        columns = as_columns(len(values), known, observed)
        names = frozenset(() if known is None else known)
        return self._estimate(Window(values, period, columns, names))

    def _estimate(self, window: Window) -> Fitted:
        missing = np.isnan(window.y)
        present = window.y[~missing] if missing.any() else window.y
        self._require_points(len(present), self._min_points)
        if self._shortcuts_constants:
            exact = exact_fit(self._estimate, window, present, self._continues_lines())
            if exact is not None:
                return exact
        if self._skips_gaps or len(present) == len(missing):
            return self._fit(window)
        return fit_filled(self._fit, window)

    def _require_points(self, count: int, needed: int) -> None:
        if count < needed:
            name = type(self).__name__
            raise FitError(f"{name} needs at least {needed} points, and the window has {count}")

    def _fit(self, window: Window) -> Fitted:
        raise NotImplementedError

    def _continues_lines(self) -> bool:
        return False

    def _members(self) -> Iterable[Model]:
        return ()

    def _columns_needed(self) -> Iterable[str]:
        return ()

    def _reads_all_columns(self) -> bool:
        return False

    def _libraries(self) -> Iterable[str]:
        """Modules to import before a fit's clock starts. Their versions enter its content key."""
        return ()

    def _walk(self) -> Iterator[Model]:
        yield self
        for member in self._members():
            yield from member._walk()
