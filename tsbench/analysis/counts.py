"""Quantiles of demand, which is never negative, from its mean and variance."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsbench.core.arrays import Array
from tsbench.kernels.intermittent import _MOST_COUNT, _MOST_MEAN, small_count_quantiles

# Dense where the gamma's quantiles bend. Past the ends they are 0 and the mean.
_LOG_SHAPES = np.concatenate([np.arange(-20, 12, 0.01), np.arange(12, 60, 0.05)])


def count_quantiles(
    means: ArrayLike, variances: ArrayLike, probabilities: ArrayLike, whole: ArrayLike = True
) -> Array:
    """Return the quantiles of demand, in shape `(len(probabilities), *means.shape)`.

    `means`, `variances` and `whole` broadcast together. Where `whole`, demand is a count: negative
    binomial if the variance exceeds the mean, Poisson if it equals it, and otherwise binomial.
    Elsewhere it is gamma, the negative binomial's limit in small units. A rounded gamma stands in
    for counts with a mean above 100, and for quantiles above 2,000. A mean of 0 or less gives 0,
    and NaN gives NaN. `probabilities` lie strictly between 0 and 1, in any order.

    >>> count_quantiles([0.5, 4.0], [1.5, 8.0], [0.5, 0.9])
    array([[0., 3.],
           [2., 8.]])
    """
    shape = np.broadcast_shapes(np.shape(means), np.shape(variances), np.shape(whole))
    mean, variance = (_flat(np.maximum(each, 0.0), shape) for each in (means, variances))
    is_count = _flat(np.asarray(whole, dtype=bool), shape)
    given = np.asarray(probabilities, dtype=np.float64)
    order = np.argsort(given)
    wanted = given[order]
    quantiles = small_count_quantiles(mean * is_count, variance, wanted)
    rest = np.flatnonzero(np.isnan(quantiles).any(axis=0))
    if len(rest):
        mean, variance, exact = mean[rest], variance[rest], quantiles[:, rest]
        smooth = _gamma_quantiles(mean, variance, wanted)
        smooth = np.where(is_count[rest], np.rint(smooth), smooth)
        # Where the sum stopped at its limit, the true quantile lies beyond that.
        is_long_tail = is_count[rest] & (mean > 0) & (mean <= _MOST_MEAN) & (variance > mean)
        smooth = np.where(is_long_tail, np.maximum(smooth, _MOST_COUNT), smooth)
        quantiles[:, rest] = np.where(np.isnan(exact), smooth, exact)
    if (wanted != given).any():
        quantiles = quantiles[np.argsort(order)]
    return quantiles.reshape(len(given), *shape)


def _flat(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    return (values if values.shape == shape else np.broadcast_to(values, shape)).ravel()


def _gamma_quantiles(means: Array, variances: Array, probabilities: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        log_shapes = np.where(means == 0, 0.0, 2 * np.log(means) - np.log(variances))
    return means * np.array(
        [np.interp(log_shapes, _LOG_SHAPES, _gamma_table(each)) for each in probabilities.tolist()]
    )


@functools.lru_cache(maxsize=256)
def _gamma_table(probability: float) -> Array:
    """The quantile of a gamma with mean 1, at each shape. Inverting each anew is far slower."""
    from scipy.special import gammaincinv

    shapes = np.exp(_LOG_SHAPES)
    return np.append(gammaincinv(shapes[:-1], probability) / shapes[:-1], 1.0)
