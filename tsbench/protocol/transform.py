"""The base classes of transforms."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np

from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.specification import Specification


class Transform(Specification):
    """The base class of a `Pipeline`'s transforms. A subclass implements `estimate`.

    It sets `keeps_gaps` to False if a NaN would harm other values; gaps are then filled first.

    >>> from tsbench.transforms import Log
    >>> isinstance(Log(), Transform)
    True
    """

    keeps_gaps: ClassVar[bool] = True

    @property
    def has_seasons(self) -> bool:
        """Whether it finds a position in the season by counting rows, as `Tags.seasonal` does."""
        return False

    @property
    def libraries(self) -> tuple[str, ...]:
        """Modules to import before a fit is timed. Their versions enter its content key."""
        return ()

    def estimate(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        """Fit on the training values `y`, whose seasonal period is `period`.

        Return the transformed values, which may be fewer but end where `y` does, and the fitted
        transform, ready for the values after them.
        """
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FittedTransform:
    """A transform fitted on one window. A subclass implements `apply` and `invert`.

    `spec` describes it as fitted, and `decisions` holds the tests behind its choices.
    `boxcox_lambda` is its lambda, if it has one. `removed_periods` are the seasons that it takes
    out, which the model then does not look for. A subclass sets `keeps_zero` to True if ratios of
    transformed values still mean something, so that multiplicative models may follow.

    >>> import numpy as np
    >>> from tsbench.transforms import Detrend
    >>> Detrend().estimate(np.array([1.0, 3.0, 5.0]), period=1)[1].spec
    'detrend(1)'
    """

    spec: str
    decisions: tuple[Decision, ...] = ()
    boxcox_lambda: float = math.nan
    removed_periods: tuple[int, ...] = ()

    keeps_zero: ClassVar[bool] = False

    def apply(self, new: Array) -> tuple[Array, Self]:
        """Transform the next values `new` with frozen parameters, and return a copy past them."""
        raise NotImplementedError

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        """Bring a `forecast` of the transformed values back to the original units.

        `psi_weights()` gives the model's response to an error, for transforms that sum errors.
        """
        raise NotImplementedError

    def invert_residuals(self, residuals: Array, y: Array, transformed: Array) -> Array:
        """Bring the one-step `residuals` of the `transformed` values to the units of `y`.

        All three are of the same training rows. The default, an empty array, means unknown.
        """
        return np.empty(0)

    def log_jacobian(self, y: Array) -> Array:
        """Return the log of the transform's derivative at each of the training values `y`.

        It brings a likelihood to the data's units. The default, NaN, leaves `aicc_original` null,
        as is right for a transform that fits parameters which AICc does not count.
        """
        return np.full(len(y), np.nan)
