"""A ranked table of ARMA orders for given differences, and likelihood-ratio tests between them."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arima_estimation import ArimaProblem, Estimate, Orders
from tsbench.analysis.differencing import require_fixed_differences
from tsbench.analysis.order_search import OrderSearch, has_safe_roots
from tsbench.analysis.process import ArimaProcess, process_of
from tsbench.analysis.regressors import usable_columns
from tsbench.analysis.residuals import residual_tests
from tsbench.analysis.seasonality import LONGEST_EXACT_GAPS, season_as_terms
from tsbench.checks import require_count
from tsbench.core.arrays import Array, as_values, fill_gaps
from tsbench.errors import InputError

_OPTIMISER_SLACK = 0.01  # of log-likelihood

_MOST_TERMS, _MOST_LAGS = 5, 390
_EXHAUSTIVE_WORK = 10_000  # points times period, beyond which the search is stepwise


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


@dataclass(frozen=True, eq=False)
class Candidate:
    """One row of the table. `test` is against the best row above it that nests with it."""

    order: tuple[int, int, int]
    seasonal: tuple[int, int, int]
    constant: bool
    params: dict[str, float]
    loglik: float
    aicc: float
    bic: float
    ljung_box_p_value: float
    process: ArimaProcess
    residuals: Array
    aicc_original: float  # in the data's units, where `identify` has transformed them
    regressors: tuple[str, ...]  # the user's
    _estimate: Estimate = field(repr=False)
    boxcox_lambda: float = math.nan
    tested_against: int | None = None  # that row's index
    test: LikelihoodRatio | None = None

    @property
    def d(self) -> int:
        return self.order[1]

    @property
    def seasonal_d(self) -> int:
        return self.seasonal[1]

    @property
    def std_errors(self) -> dict[str, float]:
        errors = self._estimate.problem.std_errors(self._estimate)
        return dict(zip(self.params, errors.tolist(), strict=True))

    @property
    def spec(self) -> str:
        text = "ARIMA({},{},{})".format(*self.order)
        if any(self.seasonal):
            text += "({},{},{})[{}]".format(*self.seasonal, self.process.period)
        parts = ["drift" if self.d + self.seasonal_d else "mean"] * self.constant
        if count := len(self.regressors):
            parts.append(f"{count} regressor{'s' if count > 1 else ''}")
        return f"{text} with {' and '.join(parts)}" if parts else text


def rank_orders(
    y: ArrayLike,
    period: int = 1,
    *,
    d: int,
    seasonal_d: int = 0,
    count: int = 10,
    regressors: Mapping[str, ArrayLike] | None = None,
) -> list[Candidate]:
    """The `count` best seasonal ARIMA models by AICc, with likelihood-ratio tests among them.

    `y` is the series and `period` its seasonal period. Every model has `d` differences,
    `seasonal_d` seasonal ones, and the `regressors`, which map names to columns as long as `y`.

    It tries p and q to 3, P and Q to 2, five terms in all, with and without a constant; stepwise
    on a long series. A root near the unit circle rules a model out, unless it marks a fixed season.
    A period above 180 becomes six pairs of Fourier terms.

    >>> from tsbench import datasets
    >>> rank_orders(np.log(datasets.airline().y), 12, d=1, seasonal_d=1)[0].spec
    'ARIMA(0,1,1)(0,1,1)[12]'
    """
    require_fixed_differences(d, seasonal_d, period)
    require_count("count", count)
    values = as_values(y)
    n, season = len(values), period
    period, waves = season_as_terms(n, period)
    if seasonal_d and period == 1:
        raise InputError(f"a season of {season} is modelled by Fourier terms; use seasonal_d=0")
    constant = {0: {"intercept": np.ones(n)}, 1: {"drift": np.arange(1.0, n + 1)}}
    given = usable_columns(values, season, regressors)[0]
    columns = waves | given
    choices = [constant[d + seasonal_d] | columns, columns] if d + seasonal_d < 2 else [columns]
    skip_gaps = period < LONGEST_EXACT_GAPS
    problems = [
        ArimaProblem(values, d, seasonal_d, period, x, skip_gaps=skip_gaps) for x in choices
    ]
    noise = values if skip_gaps else fill_gaps(values, period)
    table: list[Candidate] = []
    for estimate in _best_estimates(problems, n, count):
        table.append(_tested(_candidate(estimate, noise, columns, given), table))
    return table


def _best_estimates(problems: list[ArimaProblem], n: int, count: int) -> list[Estimate]:
    if exact := [problem for problem in problems if problem.is_exact]:
        return [exact[-1].estimate(Orders())]
    period, lost = problems[0].period, len(problems[0].delta)
    cycles = min(2, max(0, min(n // 3, _MOST_LAGS - lost)) // period) if period > 1 else 0
    short = min(3, n // 3, period - 1 if cycles else n)
    limits = Orders(short, short, cycles, cycles)
    work = n * period * (period if problems[0].has_gaps else 1)
    is_small = work * (1 + len(problems[-1].names) // 4) <= _EXHAUSTIVE_WORK
    estimates = (_all_orders if is_small else _stepwise_orders)(problems, limits)
    usable = [each for each in estimates if math.isfinite(each.aicc) and has_safe_roots(each)]
    return sorted(usable, key=lambda estimate: estimate.aicc)[:count]


def _all_orders(problems: list[ArimaProblem], limits: Orders) -> Iterator[Estimate]:
    grid = itertools.product(*(range(most + 1) for most in limits))
    for problem, orders in itertools.product(problems, grid):
        if sum(orders) <= _MOST_TERMS and _has_room(problem, sum(orders)):
            yield problem.estimate(Orders(*orders))


def _stepwise_orders(problems: list[ArimaProblem], limits: Orders) -> Iterator[Estimate]:
    """The search's winner, and the others that it tried, each climbed from one start."""
    search = OrderSearch(problems, limits, _MOST_TERMS)
    winner = search.stepwise()
    for which, orders in sorted(search.tried):
        problem = problems[which]
        if winner and winner.problem is problem and winner.orders == orders:
            yield winner
        elif _has_room(problem, sum(orders)):
            yield problem.improve(orders, np.zeros(sum(orders) + len(problem.names)), 1e-4)


def _has_room(problem: ArimaProblem, terms: int) -> bool:
    return problem.n - terms - len(problem.names) >= 3  # or AICc is undefined


def _candidate(
    estimate: Estimate, y: Array, columns: dict[str, Array], given: dict[str, Array]
) -> Candidate:
    problem, orders, params = estimate.problem, estimate.orders, estimate.params()
    process = process_of(params, orders, problem.d, problem.seasonal_d, problem.period, 1.0)
    noise = y - process._mean(len(y)) - sum(params.get(k, 0.0) * x for k, x in columns.items())
    expected, variances = process._predictions(noise)
    errors = np.where(np.isinf(variances), np.nan, noise - expected) / np.sqrt(variances)
    residuals = errors[len(problem.delta) :] * (not problem.is_exact)
    ljung_box = residual_tests(residuals, problem.period, fitted_terms=sum(orders)).get("ljung-box")
    return Candidate(
        order=(orders.p, problem.d, orders.q),
        seasonal=(orders.seasonal_p, problem.seasonal_d, orders.seasonal_q),
        constant="intercept" in params or "drift" in params,
        params=params,
        loglik=estimate.loglik,
        aicc=estimate.aicc,
        bic=-2 * estimate.loglik + math.log(problem.n) * estimate.n_parameters,
        ljung_box_p_value=ljung_box.p_value if ljung_box else math.nan,
        process=replace(process, sigma2=float(np.nanmean(residuals**2))),
        residuals=residuals,
        aicc_original=estimate.aicc,
        regressors=tuple(name for name in given if name in params),
        _estimate=estimate,
    )


def _tested(candidate: Candidate, above: list[Candidate]) -> Candidate:
    for index, better in enumerate(above):
        with contextlib.suppress(InputError):
            test = likelihood_ratio(candidate, better)
            return replace(candidate, tested_against=index, test=test)
    return candidate
