"""Any model, as one that forecasts running totals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from tsbench.models.base import BatchModel, ManyForecasts, Model, Tags
from tsbench.models.compose.pooled import PooledEnsemble, Weighted
from tsbench.models.compose.wrapped import resolve
from tsbench.models.panel_model import PanelModel
from tsbench.protocol.fitted import Fitted, Wrapper, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, uncrossed
from tsbench.protocol.window import Covariates, Window


def totalled(model: Model) -> Model:
    """Return the model whose forecast at step k is that of the total of steps 1 to k.

    A model of one series knows how its errors go together. One of many series learns that from its
    errors at inner origins.
    """
    resolved = resolve(model)
    if isinstance(resolved, PooledEnsemble):
        return replace(resolved, cumulative=True)
    if isinstance(resolved, PanelModel):
        member = Weighted(repr(model), model)
        return PooledEnsemble(title=repr(model), members=(member,), cumulative=True)
    return _ManyTotals(resolved) if isinstance(resolved, BatchModel) else _Totals(resolved)


@dataclass(frozen=True, repr=False)
class _Totals(Model):
    model: Any

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def tags(self) -> Tags:
        return replace(self.model.tags, members=(self.model,))

    def fit_window(self, window: Window) -> Fitted:
        fitted = self.model.fit_window(window)
        return _FittedTotals(**shared_fields(fitted), _inner=fitted)


class _ManyTotals(_Totals, BatchModel):
    def forecast_many(self, *arguments: Any, **_: Any) -> ManyForecasts:
        many: ManyForecasts = self.model.forecast_many(*arguments, cumulative=True)
        return many


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedTotals(Wrapper):
    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        return uncrossed(self._inner._totals(horizon, levels, future))
