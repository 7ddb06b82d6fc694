"""What every transform provides."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import ClassVar, Self

from tsbench.analysis.arrays import Array
from tsbench.analysis.decision import Decision
from tsbench.transforms.forecast import Forecast


class Specification:
    """A frozen dataclass that prints as the shortest call that makes it."""

    def __repr__(self) -> str:
        if not dataclasses.is_dataclass(self):  # a user's subclass
            return type(self).__name__
        arguments: list[str] = []
        is_positional = True
        for item in dataclasses.fields(self):
            value = getattr(self, item.name)
            if item.default is dataclasses.MISSING and is_positional:
                arguments.append(repr(value))
            elif value != item.default:
                is_positional = False
                arguments.append(f"{item.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class Transform(Specification):
    _keeps_gaps: ClassVar[bool] = True  # a NaN passes through it, and harms no other value

    def _libraries(self) -> tuple[str, ...]:
        return ()

    def _fit(self, y: Array, period: int) -> tuple[Array, FittedTransform]:
        """The transformed window, which ends where `y` does, and the transform standing there."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FittedTransform:
    spec: str
    decisions: tuple[Decision, ...] = ()
    boxcox_lambda: float = math.nan
    removed_periods: tuple[int, ...] = ()

    keeps_zero: ClassVar[bool] = False  # ratios of transformed values still mean something

    def apply(self, new: Array) -> tuple[Array, Self]:
        """Transform the next observations with frozen parameters, and move past them."""
        raise NotImplementedError

    def invert(self, forecast: Forecast, psi_weights: Callable[[], Array]) -> Forecast:
        """`psi_weights` gives the model's response to an error, for those that sum errors."""
        raise NotImplementedError
