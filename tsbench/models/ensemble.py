"""Combining models."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from tsbench.analysis.arrays import require_choice
from tsbench.errors import InputError
from tsbench.models.adapters import as_model
from tsbench.models.base import Model
from tsbench.models.combination import fit_combination
from tsbench.models.fitted import Fitted
from tsbench.models.recipe import Recipe
from tsbench.models.window import Window


@dataclass(frozen=True, init=False, repr=False)
class Ensemble(Model):
    """The "median" or "mean" of several models' forecasts, and of their intervals' widths.

    A member that fails is left out and named; the ensemble fails when all do. With no members,
    `Ensemble()` is the recommended recipe, which docs/accuracy.md describes.

    >>> from tsbench.models import Drift, Mean, Naive
    >>> Ensemble(Mean(), Naive(), Drift()).fit([1.0, 2.0, 6.0]).forecast(2).yhat
    array([6., 6.])
    """

    models: tuple[Model, ...]
    combine: str

    _min_points: ClassVar[int] = 1
    _skips_gaps: ClassVar[bool] = True
    _shortcuts_constants: ClassVar[bool] = False

    def __init__(self, *models: Any, combine: str = "median") -> None:
        require_choice("combine", combine, ("median", "mean"))
        if not models and combine != "median":
            raise InputError("Ensemble() combines in its own way; name the models to use combine=")
        object.__setattr__(self, "models", tuple(map(as_model, models)))
        object.__setattr__(self, "combine", combine)

    def __repr__(self) -> str:
        option = [] if self.combine == "median" else [f"combine={self.combine!r}"]
        return f"Ensemble({', '.join([*map(repr, self.models), *option])})"

    def _members(self) -> Iterable[Model]:
        return self.models

    def _fit(self, window: Window) -> Fitted:
        if not self.models:
            return Recipe()._estimate(window)
        return fit_combination(self.models, self.combine, window)
