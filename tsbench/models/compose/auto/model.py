"""`AutoEnsemble`."""

from __future__ import annotations

from dataclasses import dataclass

from tsbench.checks import require_choice
from tsbench.models.boosted import Boosted
from tsbench.models.compose.auto.members import Classical, Regressed, Smoothed
from tsbench.models.compose.pooled.blend import Blend, Blended, Member
from tsbench.models.panel_model import PanelRange
from tsbench.models.regression.ridge import Ridge

# On more points than this, boosting learns most of what a search for each series would find.
_SEARCHED = 2_000_000
SUITS_RIDGE = PanelRange(least_length=500, most_series=100)


@dataclass(frozen=True, kw_only=True, repr=False)
class AutoEnsemble(Blended):
    """The recommended forecaster: members chosen from the data, with learnt weights, calibrated.

    `point` is "mean", which suits squared errors and totals, or "median", which suits absolute
    errors. The members are classical or intermittent models of each series, a regression on known
    regressors, `Ridge` and `Boosted`, each where the data suits it. Weights and intervals come from
    their errors at 2 earlier origins inside the training window, or up to 8 if there are few
    series. Each fit's `spec` says what it used. docs/ensembles.md has the method.

    >>> from tsbench import datasets
    >>> forecast = AutoEnsemble().fit(datasets.airline().y, period=12).forecast(2)
    >>> forecast.yhat.round(-1)
    array([440., 430.])
    """

    point: str = "mean"

    def __post_init__(self) -> None:
        require_choice("point", self.point, ("mean", "median"))

    def _blend(self) -> Blend:
        members = (
            Member("classical", Classical(self.point), 1.0, PanelRange(most_points=_SEARCHED)),
            Member("smoothing", Smoothed(self.point), 0.3),
            Member("regression", Regressed(), 0.5, PanelRange(most_points=_SEARCHED, known=True)),
            Member("ridge", Ridge(), 1.0, SUITS_RIDGE),
            Member("boosted", Boosted(point=self.point), 1.0, PanelRange(least_points=500)),
        )
        return Blend(
            title=repr(self),
            members=members,
            combine="learned",
            point=self.point,
            calibrates=True,
            chooses=True,
        )
