"""`Calibrated`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from tsbench.models.adapters.libraries import as_model
from tsbench.models.compose.pooled.blend import Blend, Blended, Member


@dataclass(frozen=True, repr=False)
class Calibrated(Blended):
    """Any `model`, with intervals and quantiles calibrated on earlier errors, pooled over series.

    The model is also fitted at 2 earlier origins inside the training window, or up to 8 if there
    are few series. Its intervals are stretched until they would have covered those errors. A model
    without any gets ones from each series' scale, and a sparse series gets those of a distribution
    on counts. Point forecasts are unchanged.

    >>> import numpy as np
    >>> def last_value(y, horizon, period):
    ...     return np.full(horizon, y[-1])
    >>> forecast = Calibrated(last_value).fit([10.0, 20.0] * 20).forecast(1)
    >>> forecast.lower[80], forecast.upper[80]
    (array([9.]), array([31.]))
    """

    model: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", as_model(self.model))

    def _blend(self) -> Blend:
        members = (Member(repr(self.model), self.model),)
        return Blend(title=repr(self), members=members, calibrates=True)
