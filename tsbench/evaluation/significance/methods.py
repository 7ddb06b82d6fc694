"""The statistical methods. Losses are arrays of models by units: series, or origins in order.

`overlap` is the number of consecutive origins whose forecasts share a target, and 1 for series.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

ALPHA = 0.05
REPLICATIONS = 5000
_MOST_DRAWS = 2000  # units or blocks in one resample; more are pooled first
# The studentized range at ALPHA with infinite degrees of freedom, for 2, 3, ... models.
_NORMAL_RANGES = (
    *(2.7718076486994, 3.3144931553981, 3.6331595749026, 3.8576555103786, 4.0300920531806),
    *(4.1695541550065, 4.286309409349, 4.3865091154954, 4.4741242217259, 4.551863584066),
    *(4.6216554718685, 4.6849198473135, 4.7427317076847, 4.7959238604312, 4.8451541839573),
    *(4.8909511255768, 4.9337453581269, 4.9738923487483, 5.0116887941184, 5.0473848150088),
)


def diebold_mariano(difference: np.ndarray, overlap: int) -> float:
    """Diebold-Mariano statistic, corrected as by Harvey, Leybourne and Newbold (1997) and R."""
    n, mean = len(difference), float(difference.mean())
    centred = difference - mean
    lags = np.arange(1, overlap)
    covariances = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    variance = centred @ centred + 2 * covariances.sum()
    if variance <= 0:  # Bartlett's weights cannot give a negative sum
        variance = centred @ centred + 2 * covariances @ (1 - lags / overlap)
    if variance <= 0:
        return math.copysign(math.inf, mean) if mean else 0.0
    correction = (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
    return mean * n * math.sqrt(correction / variance)


def two_sided_p(statistic: np.ndarray | float, freedom: float) -> np.ndarray:
    return 2 * special.stdtr(freedom, -np.abs(statistic))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values, which control the familywise error rate."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def persistence(losses: np.ndarray, overlap: int) -> float:
    """Return the autocorrelation just beyond the overlap, of the most persistent model.

    In the difference of two models, the other's noise would hide it.
    """
    n, highest = losses.shape[1], 0.0
    for centred in losses - losses.mean(axis=1, keepdims=True):
        if centred.any():
            unit = centred / np.abs(centred).max()
            highest = max(highest, unit[overlap:] @ unit[:-overlap] / (unit @ unit))
    return min(highest, 1 - 3 / n)


def block_length(n: int, overlap: int, ordered: bool, persistence: float = 0.0) -> int:
    """Choose a bootstrap block that spans the overlap and slower dependence, such as volatility."""
    if not ordered:
        return 1
    memory = min(round(8 * overlap * persistence / (1 - persistence)), n // 4)
    return max(round(1.5 * overlap - 0.6), round(n ** (1 / 3)), memory)


def resampled_means(losses: np.ndarray, block: int, seed: int) -> np.ndarray:
    """Circular block bootstrap of the mean losses, as replications by models."""
    rng = np.random.default_rng(seed)
    n = losses.shape[1]
    mean = losses.mean(axis=1)
    centred = (losses - mean[:, None]).T
    if block == 1 and n > _MOST_DRAWS:
        # Random pools of independent units are independent too, and far quicker to resample.
        edges = np.linspace(0, n, _MOST_DRAWS, endpoint=False).astype(int)
        pools = np.add.reduceat(rng.permutation(centred), edges)
        draws = [pools] * _MOST_DRAWS
    else:
        wrapped = np.concatenate([np.zeros_like(centred[:1]), centred, centred[:block]])
        running = np.cumsum(wrapped, axis=0)
        whole, last = (running[size : n + size] - running[:n] for size in (block, n % block))
        draws = [whole] * (n // block) + [last]
    total = np.zeros((REPLICATIONS, len(mean)))
    for sums in draws:
        total += sums[rng.integers(len(sums), size=REPLICATIONS)]
    return mean + total / n


def widening(n: int, block: int, overlap: int, persistence: float = 0.0) -> float:
    """Return the small-sample factor by which bootstrap errors must be widened.

    Few blocks call for Student's t (the expanded interval of Hesterberg 2015), and the ends of
    the blocks cut off part of the covariance of overlapping forecasts and persistent losses.
    """
    blocks, quantile = n / block, 1 - ALPHA / 2
    variance_kept = (1 - 1 / blocks) * (1 - (overlap**2 - 1) / (3 * overlap * block))
    variance_kept *= max(1 - 2 * overlap * persistence / ((1 - persistence**2) * block), 0.6)
    student = special.stdtrit(blocks - 1, quantile) / special.ndtri(quantile)
    return float(student / math.sqrt(variance_kept))


def interval(estimate: np.ndarray, resampled: np.ndarray, widened_by: float) -> np.ndarray:
    """Percentile bootstrap interval, widened about the estimate: the lower and the upper bound."""
    tails = np.quantile(resampled, [ALPHA / 2, 1 - ALPHA / 2], axis=0)
    return estimate + widened_by * (tails - estimate)


def confidence_set(means: np.ndarray, resampled: np.ndarray) -> np.ndarray:
    """Model Confidence Set (Hansen, Lunde and Nason 2011): each model's p-value.

    It is arch's range method, which the tests hold it to. arch takes seconds to import, fails on
    identical models, and could not share its resamples with the interval of the gain.
    """
    noise = resampled - means
    noise = noise[:, :, None] - noise[:, None, :]
    spread = np.sqrt(np.mean(noise**2, axis=0)) + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        excess, noise = (means[:, None] - means) / spread, noise / spread
    p_values, left, highest = np.ones(len(means)), np.arange(len(means)), 0.0
    while True:
        among = excess[np.ix_(left, left)]
        if not among.max() > 0:
            return p_values
        simulated = noise[:, left[:, None], left].max(axis=(1, 2))
        highest = max(highest, float(np.mean(simulated > among.max())))
        worst = among.max(axis=1).argmax()
        p_values[left[worst]] = highest
        left = np.delete(left, worst)


def mean_ranks(losses: np.ndarray) -> tuple[np.ndarray, float]:
    """Nemenyi's test: the mean ranks over series, and the critical distance between two."""
    k, n = losses.shape
    ranks = [((losses < row).sum(axis=0) + (losses <= row).sum(axis=0) + 1) / 2 for row in losses]
    return np.mean(ranks, axis=1), _normal_range(k) * math.sqrt(k * (k + 1) / (12 * n))


def _normal_range(k: int) -> float:
    """Return the range that k standard normals exceed with probability ALPHA."""
    if k - 2 < len(_NORMAL_RANGES):
        return _NORMAL_RANGES[k - 2]
    from scipy import stats  # its import would take a quarter of a report's time

    return float(stats.studentized_range.ppf(1 - ALPHA, k, np.inf))
