"""A general-purpose ARIMA model, which chooses lambda and finds outliers before any orders.

Outliers are additive ones and level shifts, as in Chang, Tiao and Chen (1988).
"""

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import ArimaProblem, Estimate, Orders
from tsbench.analysis.boxcox import RangeMean, boxcox
from tsbench.analysis.process import process_of
from tsbench.analysis.regressors import usable_columns
from tsbench.analysis.seasonality import LONGEST_EXACT_GAPS, season_as_terms
from tsbench.checks import require_count
from tsbench.core.arrays import Array, as_values, difference, fill_gaps
from tsbench.core.decision import Decision
from tsbench.errors import FitError

MIN_POINTS = 12

_RUNGS = (1.0, 0.5, 0.0)

MOST_OUTLIERS = 20
_KINDS = ("outlier", "level shift")
_WINDOW = 400  # long series are scanned in overlapping windows, which share one covariance


class TrialModel(NamedTuple):
    """ARIMA(p,1,1)(0,1,1) with regressors; without a season, it has a drift.

    A difference too many does no harm here, since an MA root of 1 undoes it.
    """

    orders: Orders
    period: int
    columns: Mapping[str, Array]

    @classmethod
    def of(cls, y: Array, period: int, regressors: Mapping[str, Array]) -> Self:
        count = int(np.count_nonzero(~np.isnan(y)))
        period, columns = season_as_terms(len(y), period)
        if period == 1 or count < max(2.5 * period, period + MIN_POINTS):
            period, columns = 1, columns | {"drift": np.arange(1.0, len(y) + 1)}
        orders = Orders(min(2, count // 30), 1, 0, int(period > 1))
        return cls(orders, period, {**columns, **regressors})

    def fit(self, y: Array) -> Estimate:
        skip_gaps, seasonal_d = self.period < LONGEST_EXACT_GAPS, self.orders.seasonal_q
        problem = ArimaProblem(y, 1, seasonal_d, self.period, self.columns, skip_gaps=skip_gaps)
        return problem.estimate(Orders() if problem.is_exact else self.orders)


def round_lambda(
    y: Array,
    period: int,
    ladder: list[RangeMean],
    rules: Mapping[str, float],
    regressors: Mapping[str, Array],
) -> tuple[float, Decision]:
    """The rules always name some lambda, so a transform of the positive `y` also needs a test."""
    raw = next((rung for rung in ladder if rung.boxcox_lambda == 1), None)
    if raw is None:
        reason = "the series has too few cycles, or too little variation, to judge"
        return 1.0, Decision("boxcox_lambda", "range-mean", reason)
    if regressors:  # a promotion lifts both the range and the mean of its cycle
        return _by_likelihood(y, TrialModel.of(y, period, regressors))
    lam, reason = 1.0, "the range does not grow significantly with the level"
    if raw.slope > 0 and raw.p_value < 0.05:
        middle = statistics.median(rules.values())
        lam = min(_RUNGS, key=lambda rung: abs(rung - middle))
        reason = (
            f"the range grows with the level, and of 0, 0.5 and 1, lambda = {lam:g} is nearest "
            f"to the three rules' median, {middle:.2f}"
        )
    return lam, Decision("boxcox_lambda", "range-mean", reason, raw.slope, raw.p_value)


def _by_likelihood(y: Array, model: TrialModel) -> tuple[float, Decision]:
    """Box and Cox's (1964) likelihood-ratio test of lambda = 1, in a model with the regressors."""
    # The likelihood leaves out the first values; with this unit, the rest have a Jacobian of 1.
    present, lost = y[~np.isnan(y)], 1 + model.period * model.orders.seasonal_q
    relative = y / math.exp(np.log(present[lost:] if len(present) > lost else present).mean())
    try:
        logliks = {lam: model.fit(boxcox(relative, lam)).loglik for lam in _RUNGS}
    except FitError:
        return 1.0, Decision("boxcox_lambda", "likelihood", "the series is too short to judge")
    if exact := [lam for lam in _RUNGS if math.isnan(logliks[lam])]:
        return exact[0], Decision("boxcox_lambda", "likelihood", "the regression then fits exactly")
    best = max(_RUNGS, key=logliks.__getitem__)
    statistic = 2 * (logliks[best] - logliks[1.0])
    p_value = math.erfc(math.sqrt(statistic / 2))
    lam, reason = 1.0, "with the regressors, no transform fits significantly better"
    if p_value < 0.05:
        lam, reason = best, f"with the regressors, of 0, 0.5 and 1, lambda = {best:g} is likeliest"
    return lam, Decision("boxcox_lambda", "likelihood", reason, statistic, p_value)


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
