"""Combining models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tsbench.checks import require_choice
from tsbench.errors import InputError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.combining.combination import fit_combination
from tsbench.models.combining.recipe import Recipe
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.model import Model, Tags
from tsbench.protocol.window import Window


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

    def __init__(self, *models: Any, combine: str = "median") -> None:
        require_choice("combine", combine, ("median", "mean"))
        if not models and combine != "median":
            raise InputError("Ensemble() combines in its own way; name the models to use combine=")
        object.__setattr__(self, "models", tuple(map(as_model, models)))
        object.__setattr__(self, "combine", combine)

    def __repr__(self) -> str:
        option = [] if self.combine == "median" else [f"combine={self.combine!r}"]
        return f"Ensemble({', '.join([*map(repr, self.models), *option])})"

    @property
    def tags(self) -> Tags:
        return Tags(min_points=1, handles_gaps=True, handles_constants=True, members=self.models)

    def estimate(self, window: Window) -> Fitted:
        if not self.models:
            return Recipe().fit_window(window)
        return fit_combination(self.models, self.combine, window)
