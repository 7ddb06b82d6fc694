"""The whole identification step, from a series to a model to try."""

import contextlib
import math
import statistics
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.arrays import Array, as_values, difference, fill_gaps, is_flat
from tsbench.analysis.autocorrelation import Correlogram, correlogram, find_period
from tsbench.analysis.boxcox import (
    LAMBDA_RULES,
    RangeMean,
    boxcox,
    choose_lambda,
    choose_shift,
    range_mean,
)
from tsbench.analysis.candidates import Candidate, rank_orders
from tsbench.analysis.decision import Decision
from tsbench.analysis.decomposition import Decomposition, decompose
from tsbench.analysis.differencing import MAX_D, compare_d_rules, over_differencing
from tsbench.analysis.outliers import Outlier, find_outliers
from tsbench.analysis.residuals import residual_tests
from tsbench.analysis.seasonality import FOURIER_TERMS, choose_seasonal_d, season_as_terms
from tsbench.checks import require_count
from tsbench.errors import FitError, InputError


@dataclass(frozen=True, eq=False)
class Differenced:
    """The transformed series after one choice of d and D. Constant values have no correlogram."""

    d: int
    seasonal_d: int
    values: Array
    std: float
    correlogram: Correlogram | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identification:
    """What `identify` finds. Whatever a series is too short or too plain for is empty or None.

    >>> found = identify([5, 8, 11, 14, 17, 20])
    >>> found.d, found.outliers, found.python
    (1, [], 'SARIMA((0, 1, 0), constant=True)')
    """

    y: Array
    period: int
    acf_period: int  # 1 if the ACF shows none
    shift: float  # added before Box-Cox, where values are not positive
    range_mean: list[RangeMean]
    lambda_rules: dict[str, float]
    boxcox_lambda: float  # 1 leaves the series as it is
    transformed: Array  # all that follows is on this scale
    outliers: list[Outlier]
    decomposition: Decomposition | None
    seasonal_d: int
    fourier_terms: int
    d_rules: dict[str, tuple[int, list[Decision]]]
    d: int
    over_differencing: list[Decision]
    differenced: list[Differenced]
    candidates: list[Candidate]
    residual_tests: dict[str, Decision]  # these three are of the first candidate
    residual_correlogram: Correlogram | None
    squared_residual_correlogram: Correlogram | None
    decisions: list[Decision]  # the reasons for the period, lambda and D

    @property
    def python(self) -> str:
        """The first candidate, as an expression in the names of `models` and `transforms`."""
        if not self.candidates:
            return "Naive()"
        best = self.candidates[0]
        arguments = [str(best.order)]
        if any(best.seasonal):
            arguments.append(f"seasonal={best.seasonal}")
        if self.d + self.seasonal_d < 2:
            arguments.append(f"constant={best.constant}")
        if self.fourier_terms:
            arguments.append(f"regressors=[Fourier({self.period}, {self.fourier_terms})]")
        model = f"SARIMA({', '.join(arguments)})"
        if self.boxcox_lambda == 1:
            return model
        is_log = self.boxcox_lambda == 0 and not self.shift
        return f"Pipeline({'Log()' if is_log else f'BoxCox({self.boxcox_lambda:g})'}, {model})"

    def __repr__(self) -> str:
        return f"<identified {self.python}>"


def identify(y: ArrayLike, period: int | None = None) -> Identification:
    """Choose lambda, D, d and the orders in turn, keeping the evidence for each.

    NaN is a gap. Without a `period`, the ACF's is used.

    >>> from tsbench import datasets
    >>> identify(datasets.airline().y, period=12).python
    'Pipeline(Log(), SARIMA((0, 1, 1), seasonal=(0, 1, 1)))'
    """
    values = as_values(y)
    if np.isnan(values).all():
        raise InputError("y holds no values to identify a model from")
    acf_period, decisions = find_period(values)
    period = acf_period if period is None else period
    require_count("period", period, 1, 1_000_000)
    period, n = int(period), len(values)

    shift, ladder = choose_shift(values), []
    with contextlib.suppress(FitError):
        ladder = range_mean(values + shift, period if n >= 4 * period else 1)
    rules = {rule: choose_lambda(values + shift, period, rule)[0] for rule in LAMBDA_RULES}
    lam, reason = _round_lambda(ladder, rules)
    transformed = values if lam == 1 else boxcox(values + shift, lam)

    # Filling with the season would bend a straight line, and a long season is left to regressors.
    is_plain = is_flat(np.diff(fill_gaps(transformed)), np.nanmax(np.abs(transformed)))
    season, waves = (1, {}) if is_plain else season_as_terms(n, period)
    adjusted = _less_waves(transformed, waves)
    seasonal_d, seasonal_reasons = choose_seasonal_d(adjusted, season)
    d_rules = compare_d_rules(adjusted, season, seasonal_d=seasonal_d)
    d, fitted_period = d_rules["kpss"][0], period if waves else season
    candidates = [
        replace(candidate, boxcox_lambda=math.nan if lam == 1 else lam)
        for candidate in rank_orders(transformed, fitted_period, d=d, seasonal_d=seasonal_d)
    ]
    residuals, terms = np.empty(0), 0
    if candidates:
        best = candidates[0]
        residuals, terms = best.residuals, sum(best.order[::2] + best.seasonal[::2])
    return Identification(
        y=values,
        period=period,
        acf_period=acf_period,
        shift=shift,
        range_mean=ladder,
        lambda_rules=rules,
        boxcox_lambda=lam,
        transformed=transformed,
        outliers=find_outliers(transformed, fitted_period),
        decomposition=decompose(transformed, period)
        if 1 < period <= n / 2 and not is_plain
        else None,
        seasonal_d=seasonal_d,
        fourier_terms=FOURIER_TERMS if waves else 0,
        d_rules=d_rules,
        d=d,
        over_differencing=over_differencing(adjusted, season, d=d, seasonal_d=seasonal_d),
        differenced=_differenced(adjusted, season),
        candidates=candidates,
        residual_tests=residual_tests(residuals, season, fitted_terms=terms),
        residual_correlogram=_correlogram(residuals, season),
        squared_residual_correlogram=_correlogram(residuals**2, season),
        decisions=[*decisions, reason, *seasonal_reasons],
    )


def _round_lambda(ladder: list[RangeMean], rules: dict[str, float]) -> tuple[float, Decision]:
    """The rules always name some lambda, so a transform also needs evidence from the ranges."""
    raw = next((rung for rung in ladder if rung.boxcox_lambda == 1), None)
    if raw is None:
        reason = "the series has too few cycles, or too little variation, to judge"
        return 1.0, Decision("boxcox_lambda", "range-mean", reason)
    lam, reason = 1.0, "the range does not grow significantly with the level"
    if raw.slope > 0 and raw.p_value < 0.05:
        middle = statistics.median(rules.values())
        lam = min((1.0, 0.5, 0.0), key=lambda rung: abs(rung - middle))
        reason = (
            f"the range grows with the level, and of 0, 0.5 and 1, lambda = {lam:g} is nearest "
            f"to the three rules' median, {middle:.2f}"
        )
    return lam, Decision("boxcox_lambda", "range-mean", reason, raw.slope, raw.p_value)


def _less_waves(y: Array, waves: dict[str, Array]) -> Array:
    if not waves:
        return y
    design = np.column_stack([np.ones(len(y)), np.linspace(-1, 1, len(y)), *waves.values()])
    present = ~np.isnan(y)
    return y - design[:, 2:] @ np.linalg.lstsq(design[present], y[present])[0][2:]


def _differenced(y: Array, period: int) -> list[Differenced]:
    views, size = [], np.nanmax(np.abs(y))
    for seasonal_d in (0, 1) if 1 < period < len(y) / 2 else (0,):
        for d in range(MAX_D + 1):
            values = difference(y, d, seasonal_d, period)
            present = values[~np.isnan(values)]
            if len(present) > 1:
                varies = not is_flat(present, size)
                std = float(present.std(ddof=1)) * varies
                picture = _correlogram(values, period) if varies else None
                views.append(Differenced(d, seasonal_d, values, std, picture))
    return views


def _correlogram(values: Array, period: int) -> Correlogram | None:
    """Over three cycles, or two long ones, as far as half the series."""
    present = values[~np.isnan(values)]
    if len(present) < 4 or is_flat(present):
        return None
    lags = max(24, (3 if period <= 12 else 2) * period + 2)
    return correlogram(values, min(lags, len(values) // 2))
