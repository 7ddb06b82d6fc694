"""Additive outliers and level shifts, as regressors of an ARIMA model (Chang, Tiao, Chen 1988)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import Estimate
from tsbench.analysis.process import process_of
from tsbench.analysis.regressors import usable_columns
from tsbench.analysis.trial_model import MIN_POINTS, TrialModel
from tsbench.checks import require_count
from tsbench.core.arrays import Array, as_values, difference, fill_gaps
from tsbench.errors import FitError

MOST_OUTLIERS = 20
_KINDS = ("outlier", "level shift")
_WINDOW = 400  # long series are scanned in overlapping windows, which share one covariance


class Outlier(NamedTuple):
    """`kind` is "outlier" or "level shift". `statistic` is its t ratio when it was found."""

    position: int
    kind: str
    size: float
    statistic: float


def find_outliers(
    y: ArrayLike, period: int = 1, *, regressors: Mapping[str, ArrayLike] | None = None
) -> list[Outlier]:
    """Lone values out of line, and lasting steps in the level: the 20 clearest at most, in order.

    The clearest joins a seasonal ARIMA model as a regressor, until none is left that passes a 5%
    test corrected for the number of places tried.

    `y` is the series, after any Box-Cox transform, and `period` its seasonal period. `regressors`
    maps names to columns as long as `y`; what they explain is no outlier.

    >>> y = np.random.default_rng(0).normal(size=100)
    >>> y[30] += 8
    >>> y[60:] -= 5
    >>> [(found.position, found.kind) for found in find_outliers(y)]
    [(30, 'outlier'), (60, 'level shift')]
    """
    from scipy.special import stdtrit

    require_count("period", period)
    values = as_values(y)
    n, count = len(values), int(np.count_nonzero(~np.isnan(values)))
    if count < MIN_POINTS:
        return []
    model = TrialModel.of(values, period, usable_columns(values, period, regressors)[0])
    found: dict[str, Outlier] = {}
    columns, time = dict(model.columns), np.arange(n)

    def fit(terms: dict[str, Array]) -> Estimate:
        return model._replace(columns=terms).fit(values)

    try:
        estimate = fit(columns)
    except FitError:  # the regressors leave no room
        return []
    while len(found) < min(MOST_OUTLIERS, 1 + count // 10):
        problem, params = estimate.problem, estimate.params()
        freedom = problem.n - estimate.n_parameters
        if problem.is_exact or freedom < 5:
            break
        noise = values - sum(params[name] * columns[name] for name in problem.names)
        places = np.abs(_effects(noise / problem.scale, estimate)).argmax(axis=1).tolist()
        # Each kind's best place is judged by a new fit, since the old one has bent to absorb it.
        trials = []
        for kind, place in zip(_KINDS, places, strict=True):
            name, column = (
                f"{kind} at {place}",
                time == place if kind == "outlier" else time >= place,
            )
            trials.append((fit(columns | {name: 1.0 * column}), name, 1.0 * column, place, kind))
        trial, name, regressor, place, kind = min(trials, key=lambda each: _misfit(each[0]))
        gain = _misfit(estimate) / max(_misfit(trial), 1e-12 * _misfit(estimate)) - 1
        statistic = math.sqrt(freedom * max(gain, 0.0))
        if statistic < -stdtrit(freedom, 0.05 / (4 * count)):
            break
        estimate, columns[name], found[name] = trial, regressor, Outlier(place, kind, 0, statistic)
    sizes = estimate.params()
    return sorted(
        each._replace(size=sizes[name], statistic=math.copysign(each.statistic, sizes[name]))
        for name, each in found.items()
        if name in sizes
    )


def _misfit(estimate: Estimate) -> float:
    """The sum of squares that the likelihood amounts to, in the series' units."""
    return estimate.sum_of_squares * estimate.problem.scale**2


def _effects(noise: Array, estimate: Estimate) -> Array:
    """Each kind's signed effect at each place on the whitened noise."""
    from scipy import linalg

    problem, n = estimate.problem, len(noise)
    differences = problem.d, problem.seasonal_d, problem.period
    width = min(n, max(_WINDOW, 4 * problem.period))
    process = process_of(estimate.params(), estimate.orders, *differences, 1.0)
    acf = np.append(1 + 1e-9, process.acf(width - len(problem.delta) - 1))
    factor = linalg.cholesky(linalg.toeplitz(acf), lower=True)
    pulses = linalg.solve_triangular(factor, difference(np.eye(width), *differences).T, lower=True)
    steps = np.cumsum(pulses[:, ::-1], axis=1)[:, ::-1]
    steps[:, [0, 1, -1]] = 0  # at the ends, a shift is a lone outlier
    regressors = np.hstack([pulses, steps])

    filled, missing = fill_gaps(noise), np.isnan(noise)
    effects = np.zeros((2, n))
    for start in [*range(0, n - width, width // 2), n - width]:
        window = slice(start, start + width)
        gaps = linalg.orth(pulses[:, missing[window]])  # as regressors, so their filling is void
        errors = pulses @ (filled[window] - filled[start])
        errors -= gaps @ (gaps.T @ errors)
        norms = (regressors**2).sum(axis=0) - ((gaps.T @ regressors) ** 2).sum(axis=0)
        scores = errors @ regressors / np.sqrt(np.where(norms > 1e-8, norms, np.inf))
        edge = width // 4 if start else 0  # the window before sees this stretch from both sides
        effects[:, start + edge : start + width] = scores.reshape(2, width)[:, edge:]
    effects[:, missing] = 0
    return effects
