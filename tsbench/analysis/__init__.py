"""The tools of Box-Jenkins identification and checking, as functions of arrays."""

from tsbench.analysis.autocorrelation import correlogram, find_period
from tsbench.analysis.boxcox import choose_lambda, range_mean
from tsbench.analysis.candidates import likelihood_ratio, rank_orders
from tsbench.analysis.differencing import choose_d, compare_d_rules, over_differencing
from tsbench.analysis.identification import Identification, identify
from tsbench.analysis.process import ArimaProcess
from tsbench.analysis.residuals import residual_tests
from tsbench.analysis.seasonality import choose_seasonal_d, decompose
from tsbench.analysis.trial_model import find_outliers
from tsbench.analysis.unit_roots import DickeyFuller, dickey_fuller, dickey_fuller_sequence
from tsbench.core.decision import Decision

__all__ = [
    "ArimaProcess",
    "Decision",
    "DickeyFuller",
    "Identification",
    "choose_d",
    "choose_lambda",
    "choose_seasonal_d",
    "compare_d_rules",
    "correlogram",
    "decompose",
    "dickey_fuller",
    "dickey_fuller_sequence",
    "find_outliers",
    "find_period",
    "identify",
    "likelihood_ratio",
    "over_differencing",
    "range_mean",
    "rank_orders",
    "residual_tests",
]
