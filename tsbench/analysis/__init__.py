"""The tools of Box-Jenkins identification and checking, as functions of arrays."""

from tsbench.analysis.boxcox import choose_lambda
from tsbench.analysis.decision import Decision
from tsbench.analysis.differencing import choose_d
from tsbench.analysis.residuals import residual_tests
from tsbench.analysis.seasonality import choose_seasonal_d
from tsbench.analysis.unit_roots import DickeyFuller, dickey_fuller, dickey_fuller_sequence

__all__ = [
    "Decision",
    "DickeyFuller",
    "choose_d",
    "choose_lambda",
    "choose_seasonal_d",
    "dickey_fuller",
    "dickey_fuller_sequence",
    "residual_tests",
]
