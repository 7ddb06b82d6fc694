"""The likelihood-ratio test of two nested fits."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import InputError

_OPTIMISER_SLACK = 0.01  # of log-likelihood


class Fit(Protocol):
    @property
    def loglik(self) -> float: ...
    @property
    def params(self) -> Mapping[str, float]: ...
    @property
    def d(self) -> int | None: ...
    @property
    def seasonal_d(self) -> int | None: ...
    @property
    def boxcox_lambda(self) -> float: ...
    @property
    def residuals(self) -> Array: ...


class LikelihoodRatio(NamedTuple):
    """The null is that the larger model's extra `terms` are all 0; each is a degree of freedom."""

    terms: tuple[str, ...]
    statistic: float
    p_value: float


def likelihood_ratio(one: Fit, other: Fit) -> LikelihoodRatio:
    """Test whether the larger of two nested fits, given in either order, needs its extra terms.

    `one` and `other` are fitted models, or rows of `rank_orders`. Fits that differ in d, D, lambda
    or sample are refused, as their likelihoods are of different data.

    >>> from tsbench import datasets
    >>> from tsbench.models import SARIMA
    >>> y = np.log(datasets.airline().y)
    >>> fits = [SARIMA((p, 1, 1), seasonal=(0, 1, 1)).fit(y, period=12) for p in (0, 1)]
    >>> test = likelihood_ratio(*fits)
    >>> test.terms, round(test.p_value, 2)
    (('ar1',), 0.48)
    """
    from scipy.special import chdtrc

    smaller, larger = sorted((one, other), key=lambda fit: len(fit.params))
    if not (math.isfinite(one.loglik) and math.isfinite(other.loglik)):
        raise InputError('both fits need a likelihood; fit them with method="ml", to noisy data')
    for name in ("d", "seasonal_d", "boxcox_lambda"):
        first, second = (_setting(getattr(fit, name)) for fit in (one, other))
        if first != second:
            raise InputError(
                f"likelihoods do not compare across {name} = {first} and {name} = {second}; fit "
                "both with the same, or compare them in a backtest"
            )
    terms = tuple(name for name in larger.params if name not in smaller.params)
    if not terms or not smaller.params.keys() <= larger.params.keys():
        raise InputError("neither fit is the other with terms added; compare their AICc instead")
    gain = larger.loglik - smaller.loglik
    if not _share_a_sample(np.asarray(smaller.residuals), np.asarray(larger.residuals), gain):
        raise InputError("the fits are of different samples; fit both to the same values")
    if gain < -_OPTIMISER_SLACK:
        raise InputError(
            "the larger fit has the lower likelihood, so its sample differs or it stopped at a "
            "local maximum; fit both to the same values, or try other orders"
        )
    statistic = 2 * max(gain, 0.0)
    return LikelihoodRatio(terms, statistic, float(chdtrc(len(terms), statistic)))


def _setting(value: float | None) -> float | None:
    return None if value is None or math.isnan(value) else value


def _share_a_sample(smaller: Array, larger: Array, gain: float) -> bool:
    """On one sample, the residuals correlate by about the ratio of their standard deviations."""
    present = ~np.isnan(smaller)
    if not np.array_equal(present, ~np.isnan(larger)):
        return False
    a, b, n = smaller[present], larger[present], np.count_nonzero(present)
    correlation = a @ b / np.linalg.norm(a) / np.linalg.norm(b)
    expected = math.exp(-max(gain, 0.0) / n)
    return bool(expected - correlation < max(expected / 2, 4 / math.sqrt(n)))
