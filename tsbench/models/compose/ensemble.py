"""Combining models."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from tsbench.checks import require_choice
from tsbench.errors import InputError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.base import Model, Tags, walk
from tsbench.models.compose.combination import fit_combination
from tsbench.models.compose.pooled.blend import Blend, Blended, Member
from tsbench.models.compose.recipe import Recipe
from tsbench.models.panel_model import PanelModel
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.window import Window


@dataclass(frozen=True, init=False, repr=False)
class Ensemble(Blended):
    """A combination of several `models`' forecasts, and of their intervals' widths.

    `combine` is "median", "mean" or "learned". Learnt weights minimise the squared scaled errors at
    2 earlier origins inside the training window, or up to 8 if there are few series. They are
    pooled over series, and shrunk towards equal. The models may be local or global.

    A member that fails is left out and named; the ensemble fails when all do. With no members,
    `Ensemble()` is a fixed recipe of local models, which docs/ensembles.md describes.

    >>> from tsbench.models import Drift, Mean, Naive
    >>> Ensemble(Mean(), Naive(), Drift()).fit([1.0, 2.0, 6.0]).forecast(2).yhat
    array([6., 6.])
    """

    models: tuple[Model, ...]
    combine: str

    def __init__(self, *models: Any, combine: str = "median") -> None:
        require_choice("combine", combine, ("median", "mean", "learned"))
        if not models and combine != "median":
            raise InputError("Ensemble() combines in its own way; name the models to use combine=")
        object.__setattr__(self, "models", tuple(map(as_model, models)))
        object.__setattr__(self, "combine", combine)

    def __repr__(self) -> str:
        option = [] if self.combine == "median" else [f"combine={self.combine!r}"]
        return f"Ensemble({', '.join([*map(repr, self.models), *option])})"

    def _blend(self) -> Blend | None:
        parts = (part for each in self.models for part in walk(each))
        if self.combine != "learned" and not any(isinstance(part, PanelModel) for part in parts):
            return None
        members = tuple(Member(repr(each), each) for each in self.models)
        return Blend(title=repr(self), members=members, combine=self.combine)

    @property
    def tags(self) -> Tags:
        tags = super().tags
        return tags if tags.members else replace(tags, members=self.models)

    def estimate(self, window: Window) -> Fitted:
        """Fit the members on the `window`."""
        if not self.models:
            return Recipe().fit_window(window)
        if blend := self._blend():
            return blend.fit_window(window)
        return fit_combination(self.models, self.combine, window)
