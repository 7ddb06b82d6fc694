"""The whole identification step, from a series to a model to try."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from tsbench.analysis.autocorrelation import Correlogram, find_period
from tsbench.analysis.boxcox import (
    LAMBDA_RULES,
    RangeMean,
    boxcox,
    choose_lambda,
    choose_shift,
    choose_unit,
    log_derivative,
    range_mean,
)
from tsbench.analysis.candidates import Candidate, rank_orders
from tsbench.analysis.differencing import (
    Differenced,
    compare_d_rules,
    correlogram_of,
    differenced_views,
    over_differencing,
    require_fixed_differences,
)
from tsbench.analysis.regressors import dropped_regressor, less_regressors, usable_columns
from tsbench.analysis.residuals import residual_tests
from tsbench.analysis.seasonality import (
    FOURIER_TERMS,
    Decomposition,
    choose_seasonal_d,
    decompose,
    season_as_terms,
)
from tsbench.analysis.trial_model import Outlier, find_outliers, round_lambda
from tsbench.checks import require_count, require_number
from tsbench.core.arrays import Array, as_values, difference, fill_gaps, is_flat
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identification:
    """What `identify` finds. Whatever a series is too short or too plain for is empty or None.

    `y` is the series, `period` the seasonal period used, and `acf_period` the one that its ACF
    shows, or 1. `given` names those of "lam", "d" and "seasonal_d" that the caller fixed.
    `regressors` names the columns that the model uses.

    `range_mean` is the range-mean table, and `lambda_rules` each rule's lambda. `transformed` is
    the series after adding `shift` and applying `boxcox_lambda`, of which 1 is no transform.
    `outliers`, `decomposition` and all that follows are on that scale.

    `d` and `seasonal_d` are the differences, and `fourier_terms` the pairs that stand for a long
    season. `d_rules` has each rule's d with its tests, `over_differencing` the signs of one too
    many, and `differenced` the values and correlograms for each choice of differences.

    `candidates` are the best models by AICc. `residual_tests`, `residual_correlogram` and
    `squared_residual_correlogram` check the first. `decisions` holds the reasons for the period,
    for dropping regressors, for lambda and for D.

    >>> found = identify([5, 8, 11, 14, 17, 20])
    >>> found.d, found.outliers, found.python
    (1, [], 'SARIMA((0, 1, 0), constant=True)')
    """

    y: Array
    period: int
    acf_period: int
    shift: float
    range_mean: list[RangeMean]
    lambda_rules: dict[str, float]
    boxcox_lambda: float
    transformed: Array
    outliers: list[Outlier]
    decomposition: Decomposition | None
    seasonal_d: int
    fourier_terms: int
    d_rules: dict[str, tuple[int, list[Decision]]]
    d: int
    over_differencing: list[Decision]
    differenced: list[Differenced]
    candidates: list[Candidate]
    residual_tests: dict[str, Decision]
    residual_correlogram: Correlogram | None
    squared_residual_correlogram: Correlogram | None
    decisions: list[Decision]
    regressors: tuple[str, ...] = ()
    given: tuple[str, ...] = ()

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
        waves = [f"Fourier({self.period}, {self.fourier_terms})"] if self.fourier_terms else []
        if terms := [*waves, *map(repr, self.regressors)]:
            arguments.append(f"regressors=[{', '.join(terms)}]")
        model = f"SARIMA({', '.join(arguments)})"
        if (transform := transform_class(self)) is None:
            return model
        lam = f"{self.boxcox_lambda:.15g}" if transform == "BoxCox" else ""
        return f"Pipeline({transform}({lam}), {model})"

    def __repr__(self) -> str:
        return f"<identified {self.python}>"


def transform_class(found: Identification) -> str | None:
    """The name in `transforms` of what `found.python` applies first."""
    if found.boxcox_lambda == 1:
        return None
    return "Log" if found.boxcox_lambda == 0 and not found.shift else "BoxCox"


def identify(
    y: ArrayLike,
    period: int | None = None,
    *,
    lam: float | None = None,
    d: int | None = None,
    seasonal_d: int | None = None,
    known: Mapping[str, ArrayLike] | None = None,
    observed: Mapping[str, ArrayLike] | None = None,
) -> Identification:
    """Choose lambda, D, d and the orders in turn, keeping the evidence for each.

    `y` is the series, in which NaN is a gap. Without a seasonal `period`, the ACF's is used.
    `lam` fixes Box-Cox's lambda (0 is the log, 1 no transform), `d` the number of differences and
    `seasonal_d` that of seasonal ones; later steps follow from them. `known` and `observed` map
    regressors' names to columns as long as `y`, and the model is then of a regression's errors.

    >>> from tsbench import datasets
    >>> identify(datasets.airline().y, period=12).python
    'Pipeline(Log(), SARIMA((0, 1, 1), seasonal=(0, 1, 1)))'
    """
    values = as_values(y)
    if np.isnan(values).all():
        raise InputError("y holds no values to identify a model from")
    if period is not None:
        require_count("period", period, 1, 1_000_000)
    columns, dropped = _regressors(values, period or 1, known, observed)
    acf_period, decisions = find_period(less_regressors(values, columns))
    period, n = int(period or acf_period), len(values)
    given = _check_choices(values, period, lam, d, seasonal_d)

    shift, ladder = choose_shift(values), []
    positive = values + shift
    with contextlib.suppress(FitError):
        ladder = range_mean(positive, period if n >= 4 * period else 1)
    rules = {rule: choose_lambda(positive, period, rule)[0] for rule in LAMBDA_RULES}
    own_lambda, reason = round_lambda(positive, period, ladder, rules, columns)
    if lam is not None:
        reason = _as_given("boxcox_lambda", "lambda", lam, own_lambda)
    lam = own_lambda if lam is None else float(lam)
    unit = choose_unit(positive, lam)
    transformed = values if lam == 1 else boxcox(positive / unit, lam)

    # Filling with the season would bend a straight line, and a long season is left to regressors.
    is_plain = is_flat(np.diff(fill_gaps(transformed)), np.nanmax(np.abs(transformed)))
    season, waves = (1, {}) if is_plain and not seasonal_d else season_as_terms(n, period)
    if seasonal_d and season == 1:
        raise InputError(f"a season of {period} is modelled by Fourier terms; use seasonal_d=0")
    adjusted = _less_waves(less_regressors(transformed, columns, season), waves)
    own_seasonal_d, seasonal_reasons = choose_seasonal_d(adjusted, season)
    if seasonal_d is not None:
        seasonal_reasons = [_as_given("seasonal_d", "D", seasonal_d, own_seasonal_d)]
    seasonal_d = own_seasonal_d if seasonal_d is None else int(seasonal_d)
    d_rules = compare_d_rules(adjusted, season, seasonal_d=seasonal_d)
    d, fitted_period = d_rules["kpss"][0] if d is None else int(d), period if waves else season
    candidates = rank_orders(
        transformed, fitted_period, d=d, seasonal_d=seasonal_d, regressors=columns
    )
    if lam != 1:
        slopes = log_derivative(positive, lam, unit)
        candidates = [_in_units(candidate, lam, slopes) for candidate in candidates]

    residuals, terms = np.empty(0), 0
    if candidates:
        best = candidates[0]
        residuals, terms = best.residuals, sum(best.order[::2] + best.seasonal[::2])
        reason_to_drop = "is a combination of the other terms, once differenced"
        dropped += [dropped_regressor(x, reason_to_drop) for x in columns if x not in best.params]
        # The model's own slopes, since those of least squares are poor on a wandering series.
        noise = transformed - sum(best.params[x] * columns[x] for x in best.regressors)
        adjusted = _less_waves(noise, waves)
    return Identification(
        y=values,
        period=period,
        acf_period=acf_period,
        shift=shift,
        range_mean=ladder,
        lambda_rules=rules,
        boxcox_lambda=lam,
        transformed=transformed,
        outliers=find_outliers(transformed, fitted_period, regressors=columns),
        decomposition=decompose(transformed, period)
        if 1 < period <= n / 2 and not is_plain
        else None,
        seasonal_d=seasonal_d,
        fourier_terms=FOURIER_TERMS if waves else 0,
        d_rules=d_rules,
        d=d,
        over_differencing=over_differencing(adjusted, season, d=d, seasonal_d=seasonal_d),
        differenced=differenced_views(adjusted, season, seasonal_d),
        candidates=candidates,
        residual_tests=residual_tests(residuals, season, fitted_terms=terms),
        residual_correlogram=correlogram_of(residuals, season),
        squared_residual_correlogram=correlogram_of(residuals**2, season),
        decisions=[*decisions, *dropped, reason, *seasonal_reasons],
        regressors=candidates[0].regressors if candidates else (),
        given=given,
    )


def _regressors(
    y: Array,
    period: int,
    known: Mapping[str, ArrayLike] | None,
    observed: Mapping[str, ArrayLike] | None,
) -> tuple[dict[str, Array], list[Decision]]:
    """The usable ones, with three values for each, and the reasons for dropping the rest."""
    columns, dropped = usable_columns(y, period, known, observed)
    for name in list(columns)[np.count_nonzero(~np.isnan(y)) // 3 :]:
        del columns[name]
        dropped.append(dropped_regressor(name, "is one too many for so short a series"))
    return columns, dropped


def _check_choices(
    y: Array, period: int, lam: float | None, d: int | None, seasonal_d: int | None
) -> tuple[str, ...]:
    """Check what the caller fixed, and return its names."""
    if lam is not None:
        require_number("lambda", lam, -5, 5)
    orders = 0 if d is None else d, 0 if seasonal_d is None else seasonal_d
    require_fixed_differences(*orders, period)
    left = np.count_nonzero(~np.isnan(difference(y, *orders, period)))
    if any(orders) and left < 3:
        raise InputError(f"these differences leave {left} of the {len(y)} values; take fewer")
    choices = {"lam": lam, "d": d, "seasonal_d": seasonal_d}
    return tuple(name for name, value in choices.items() if value is not None)


def _as_given(subject: str, symbol: str, given: float, own: float) -> Decision:
    remark = "and as the evidence suggests" if own == given else f"the evidence suggests {own:g}"
    reason = f"{symbol} = {given:g}, as given{' ' if own == given else '; '}{remark}"
    return Decision(subject, "given", reason, own)


def _in_units(candidate: Candidate, lam: float, log_slopes: Array) -> Candidate:
    """Add the Jacobian of the values that have residuals. A filled gap counts as an average one."""
    covered = log_slopes[-len(candidate.residuals) :][~np.isnan(candidate.residuals)]
    jacobian = len(covered) * float(np.nanmean(covered))
    return replace(candidate, boxcox_lambda=lam, aicc_original=candidate.aicc - 2 * jacobian)


def _less_waves(y: Array, waves: dict[str, Array]) -> Array:
    if not waves:
        return y
    design = np.column_stack([np.ones(len(y)), np.linspace(-1, 1, len(y)), *waves.values()])
    present = ~np.isnan(y)
    return y - design[:, 2:] @ np.linalg.lstsq(design[present], y[present])[0][2:]
