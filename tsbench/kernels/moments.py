"""Running moments of many windows at once, for the naive baselines and the scale of MASE."""

from typing import Any

import numpy as np

from tsbench.kernels.compiler import BOOL, INTEGERS, VECTOR, kernel


@kernel(VECTOR, INTEGERS, INTEGERS, INTEGERS, BOOL)
def difference_moments(
    y: Any, starts: Any, stops: Any, lags: Any, centred: bool
) -> tuple[Any, Any]:
    """Mean and standard deviation of y[t] - y[t - lag] in each window, or of y[t] at lag 0.

    Unless `centred`, the mean is taken to be 0. The deviation is NaN without enough points.
    """
    means, deviations = np.zeros(len(starts)), np.zeros(len(starts))
    for i in range(len(starts)):
        lag, keep = lags[i], 1.0 if lags[i] else 0.0
        later, earlier = y[starts[i] + lag : stops[i]], y[starts[i] : stops[i]]
        mean = total = 0.0
        if centred:
            for t in range(len(later)):
                mean += later[t] - keep * earlier[t]
            mean /= len(later)
        for t in range(len(later)):
            total += (later[t] - keep * earlier[t] - mean) ** 2
        means[i], deviations[i] = mean, np.sqrt(total / (len(later) - (1 if centred else 0)))
    return means, deviations


@kernel(VECTOR, INTEGERS, INTEGERS)
def seasonal_naive_errors(y: Any, offsets: Any, periods: Any) -> Any:
    """At each row, the mean of |y[t] - y[t - period]| over its series so far: the scale of MASE.

    NaN where that is undefined, or no more than rounding noise.
    """
    scales = np.zeros(len(y))
    for series in range(len(periods)):
        total, size, count = 0.0, 0.0, 0
        for t in range(offsets[series], offsets[series + 1]):
            if t - periods[series] >= offsets[series]:
                error = abs(y[t] - y[t - periods[series]])
                if not np.isnan(error):
                    total, size, count = total + error, size + abs(y[t]), count + 1
            scales[t] = total / count if total > 1e-13 * size else np.nan
    return scales
