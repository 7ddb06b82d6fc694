"""Combining models."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from tsbench.analysis.arrays import require_choice
from tsbench.analysis.decision import Decision
from tsbench.errors import FitError
from tsbench.models.adapters import as_model
from tsbench.models.auto_ets import AutoETS
from tsbench.models.auto_sarima import AutoSARIMA
from tsbench.models.base import Fitted, Model, Window
from tsbench.models.combination import Combination, left_out
from tsbench.models.theta import Theta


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
        object.__setattr__(
            self, "models", tuple(map(as_model, models)) or (AutoSARIMA(), AutoETS(), Theta())
        )
        object.__setattr__(self, "combine", combine)

    def __repr__(self) -> str:
        option = [] if self.combine == "median" else [f"combine={self.combine!r}"]
        return f"Ensemble({', '.join([*map(repr, self.models), *option])})"

    def _members(self) -> Iterable[Model]:
        return self.models

    def _fit(self, window: Window) -> Fitted:
        members, decisions, failures = [], [], []
        for model in self.models:
            try:
                members.append(model._estimate(window))
            except Exception as error:
                failures.append(left_out(repr(model), error))
                decisions.append(Decision("member", "fit", failures[-1]))
            else:
                decisions += members[-1].decisions
                decisions.append(Decision("member", "fit", f"{model!r} is {members[-1].spec}"))
        if not members:
            raise FitError("; ".join(failures))
        notes = [*failures, *(note for member in members for note in member.notes)]
        return Combination(
            spec=f"{self.combine} of {len(members)}",
            decisions=tuple(decisions),
            notes=tuple(dict.fromkeys(notes)),
            _members=tuple(members),
            _weights=None if self.combine == "median" else (1.0,) * len(members),
        )
