"""`AutoEnsemble`, and its local members, each of which picks its method from the window."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsbench.analysis.autocorrelation import find_period
from tsbench.analysis.calendar_seasons import seasons_of
from tsbench.checks import require_choice
from tsbench.core.arrays import fill_gaps
from tsbench.errors import FitError, InputError
from tsbench.models.adapters.libraries import as_model
from tsbench.models.arima.sarima import SARIMA
from tsbench.models.base import Model, Tags
from tsbench.models.baselines import Mean
from tsbench.models.boosted import Boosted
from tsbench.models.compose.ensemble import Recipe
from tsbench.models.compose.pipeline import Pipeline, fit_transformed
from tsbench.models.compose.pooled import PooledEnsemble, StandsForPooled, Weighted
from tsbench.models.compose.recent import is_sparse, recent_length
from tsbench.models.compose.typical_cycle import dominant_cycle, fit_typical_cycle
from tsbench.models.intermittent.methods import IMAPA, TSB
from tsbench.models.panel_model import PanelRange
from tsbench.models.regression.ridge import Ridge
from tsbench.models.smoothing.auto_ets import AutoETS
from tsbench.preparation.gaps import fit_filled
from tsbench.protocol.fitted import Fitted, Wrapper, residuals_in_units, shared_fields
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels
from tsbench.protocol.window import Covariates, Window
from tsbench.transforms import BoxCox, Deseasonalize, Transform

_FEWEST_FOR_SMOOTHING = 5
_HOUR = 1.01 / 24  # in days; data this fine may follow a machine's schedule
_LONGEST_SEASONAL_TERMS = 48
_ROWS_PER_COEFFICIENT = 5
_TAGS = Tags(min_points=1, handles_gaps=True, continues_lines=True, uses_dates=True, seasonal=True)
_SMOOTHING = AutoETS(average=True, trend_penalty=60)
# On more points than this, boosting learns most of what a search for each series would find.
_SEARCHED = 2_000_000
_EXTRA_PRIOR = 3.0  # the extra members start with about half the weight
SUITS_RIDGE = PanelRange(least_length=500, most_series=100)


@dataclass(frozen=True, kw_only=True, repr=False)
class AutoEnsemble(StandsForPooled):
    """The recommended forecaster: members chosen from the data, with learnt weights, calibrated.

    `point` is "mean", which suits squared errors and totals, or "median", which suits absolute
    errors. The members are classical or intermittent models of each series, a regression on known
    regressors, the median of past cycles, `Ridge` and `Boosted`, each where the data suits it.
    Weights and intervals come from their errors at 2 earlier origins inside the training window, or
    up to 8 if there are few series. `extra` lists more members, such as a pretrained pipeline. Each
    fit's `spec` says what it used. docs/ensembles.md has the method.

    >>> from tsbench import datasets
    >>> forecast = AutoEnsemble().fit(datasets.airline().y, period=12).forecast(2)
    >>> forecast.yhat.round(-1)
    array([440., 430.])
    """

    point: str = "mean"
    extra: Sequence[Any] = ()

    def __post_init__(self) -> None:
        require_choice("point", self.point, ("mean", "median"))
        if not isinstance(self.extra, list | tuple):
            raise InputError(f"extra is a list of models, such as [pipeline], not {self.extra!r}")
        object.__setattr__(self, "extra", tuple(map(as_model, self.extra)))

    def _resolve(self) -> Model:
        members = (
            Weighted("classical", Classical(self.point), 1.0, PanelRange(most_points=_SEARCHED)),
            Weighted("smoothing", Smoothed(self.point), 0.3),
            Weighted(
                "regression", Regressed(), 0.5, PanelRange(most_points=_SEARCHED, needs_known=True)
            ),
            Weighted("typical cycle", TypicalCycle(), 0.35, PanelRange(most_points=_SEARCHED)),
            Weighted("ridge", Ridge(), 1.0, SUITS_RIDGE),
            Weighted("boosted", Boosted(point=self.point), 1.0, PanelRange(least_points=500)),
            *(Weighted(repr(each), each, _EXTRA_PRIOR / len(self.extra)) for each in self.extra),
        )
        return PooledEnsemble(
            title=repr(self),
            members=members,
            combine="learned",
            point=self.point,
            calibrates=True,
            members_may_decline=True,
            floors_at_zero=True,
            has_residuals=True,
            has_seasonal_widths=True,
        )


@dataclass(frozen=True, repr=False)
class Classical(Model):
    """`Ensemble()`'s recipe, or IMAPA for a sparse series."""

    point: str
    tags = replace(_TAGS, members=(Recipe(), IMAPA()))

    def estimate(self, window: Window) -> Fitted:
        if _is_sparse(window):
            return _as_point(IMAPA().fit_window(window), self.point)
        period = window.period
        window, longer = _with_seasons(window)
        if window.period != period and window.period > _LONGEST_SEASONAL_TERMS and period > 1:
            raise FitError("the series' own cycle is too long for seasonal terms")
        cycles = 8 * longer if longer == 7 * window.period else 6 * window.period
        fitted = _filled(Recipe().fit_window, _latest(window, cycles))
        return _named(fitted, f"classical[{window.period}]")


@dataclass(frozen=True, repr=False)
class Smoothed(Model):
    """Exponential smoothing after STL has taken out every season, or TSB for a sparse series.

    It is quick, and forecasts any window that has a value.
    """

    point: str
    tags = replace(_TAGS, members=(Pipeline(Deseasonalize(), _SMOOTHING), TSB()))

    def estimate(self, window: Window) -> Fitted:
        if _is_sparse(window):
            return _as_point(TSB().fit_window(window), self.point)
        if np.count_nonzero(~np.isnan(window.y)) < _FEWEST_FOR_SMOOTHING:
            return Mean().fit_window(window)
        window, longer = _with_seasons(window)
        n_cycles = 8 if longer == 7 * window.period else 3
        window = _latest(window, max(6 * window.period, n_cycles * longer))
        periods = [each for each in (window.period, longer) if 1 < each <= len(window.y) // 2]
        steps: list[Transform] = []
        if np.nanmin(window.y) >= 0:
            steps.append(BoxCox(0.5))
        if periods:
            steps.append(Deseasonalize(periods))

        def fit(filled: Window) -> Fitted:
            return fit_transformed(steps, _SMOOTHING.fit_window, replace(filled, period=1))

        fitted = _filled(fit, window)
        return _named(fitted, f"STL{periods} and ETS" if periods else "ETS")


@dataclass(frozen=True, repr=False)
class TypicalCycle(Model):
    """The median of past cycles. It declines a series that trends, wanders or is sparse."""

    tags = _TAGS

    def estimate(self, window: Window) -> Fitted:
        if _is_sparse(window):
            raise FitError("the window is too sparse to have a typical cycle")
        window, longer = _with_seasons(window)
        return _filled(lambda own: fit_typical_cycle(own.y, (window.period, longer)), window)


@dataclass(frozen=True, repr=False)
class Regressed(Model):
    """Regression on the known regressors with ARMA errors, on a log or root scale if it can be."""

    tags = replace(_TAGS, regressors=None, members=(SARIMA((1, 0, 1)),))

    def estimate(self, window: Window) -> Fitted:
        window, names = _latest(window, 56 * window.period), sorted(window.known)
        needed = _ROWS_PER_COEFFICIENT * (len(names) + 3)
        if _is_sparse(window) or np.count_nonzero(~np.isnan(window.y)) < needed:
            raise FitError("the window is too sparse or too short for a regression of its own")
        is_seasonal = 1 < window.period <= min(_LONGEST_SEASONAL_TERMS, len(window.y) // 6)
        model = SARIMA((1, 0, 1), (1, 0, 1) if is_seasonal else (0, 0, 0), regressors=names)
        least = np.nanmin(window.y)
        steps = [] if least < 0 else [BoxCox(0.0 if least > 0 else 0.5)]
        fitted = _filled(lambda filled: fit_transformed(steps, model.fit_window, filled), window)
        return _named(fitted, "regression")


def _is_sparse(window: Window) -> bool:
    recent = window.y[-recent_length(window.period) :]
    zeros, negatives = np.count_nonzero(recent == 0), np.count_nonzero(recent < 0)
    return bool(zeros and is_sparse(zeros, negatives, np.count_nonzero(~np.isnan(recent))))


def _with_seasons(window: Window) -> tuple[Window, int]:
    """Return the window with its period, found in it if the times give none, and a longer one."""
    dates = window.covariates.dates
    dates = np.arange(len(window.y)) if dates is None else dates
    if window.period == 1 and dates.dtype.kind != "M":
        window = replace(window, period=find_period(fill_gaps(window.y))[0])
    ends = np.array([0]), np.array([len(dates) - 1])
    seasons = seasons_of(np.array([window.period]), dates, *ends)
    longer = int(seasons.second[0] if seasons.first[0] == window.period else seasons.first[0])
    if seasons.step_days[0] < _HOUR:
        cycle = dominant_cycle(fill_gaps(window.y))
        if cycle > 1 and all(_is_apart(cycle, each) for each in (window.period, longer)):
            return replace(window, period=cycle), 1
    return window, longer


def _is_apart(cycle: int, season: int) -> bool:
    """Return whether a cycle is neither a season of the calendar nor a week of them."""
    return all(abs(cycle - each) > 0.05 * each for each in (season, 7 * season))


def _latest(window: Window, count: int) -> Window:
    """Keep `count` rows up to the last value, but at least 600, and any gaps after it."""
    last = int(np.flatnonzero(~np.isnan(window.y))[-1])
    return window.rows(max(last + 1 - max(count, 600), 0), len(window.y))


def _filled(fit: Callable[[Window], Fitted], window: Window) -> Fitted:
    """Fill gaps even for a model that could skip them, which takes far longer."""
    return fit_filled(fit, window) if np.isnan(window.y).any() else fit(window)


def _named(fitted: Fitted, spec: str) -> Fitted:
    """Give the fit this spec, and residuals in the data's units."""
    return replace(fitted, spec=spec, residuals=residuals_in_units(fitted))


def _as_point(fitted: Fitted, point: str) -> Fitted:
    fields: dict[str, Any] = shared_fields(fitted)
    return _Median(**fields, _inner=fitted) if point == "median" else fitted


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Median(Wrapper):
    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        own = self._inner.predict(horizon, tuple(sorted({0, *levels})), future)
        lower = {level: own.lower[level] for level in levels}
        upper = {level: own.upper[level] for level in levels}
        return replace(own, yhat=own.lower[0], lower=lower, upper=upper)
