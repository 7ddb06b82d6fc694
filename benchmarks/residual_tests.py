"""The six residual tests on many series at once, against SciPy and statsmodels one by one."""

import time

import numpy as np
from scipy import stats
from statsmodels.stats import diagnostic

from tsbench.analysis import residual_tests
from tsbench.analysis.residuals import run_tests

SERIES, LENGTH = 200, 120


def with_libraries(rows):
    for x in rows:
        thirds = np.array_split(x, 3)
        stats.ttest_1samp(x, 0)
        stats.levene(*thirds)
        stats.bartlett(*thirds)
        diagnostic.acorr_ljungbox(x, [24])
        stats.shapiro(x)
        diagnostic.het_arch(x, 5, result_object=False)


def one_by_one(rows):
    for x in rows:
        residual_tests(x, 12)


def at_once(rows):
    run_tests(rows, [12] * len(rows), [0] * len(rows), [False] * len(rows))


def seconds(function, rows):
    """Processor time, the least of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        function(rows)
        times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    residuals = list(np.random.default_rng(0).normal(size=(SERIES, LENGTH)))
    costs = {way.__name__: seconds(way, residuals) for way in (with_libraries, one_by_one, at_once)}
    for name, cost in costs.items():
        ratio = costs["with_libraries"] / cost
        print(f"{name:15}{1e6 * cost / SERIES:8.0f} us a series, {ratio:5.1f} times as fast")
