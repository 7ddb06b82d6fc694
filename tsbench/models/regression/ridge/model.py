"""Direct ridge regression on a long series' lags, calendar and regressors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from tsbench.analysis.regressors import dropped_regressor
from tsbench.checks import as_names
from tsbench.core.arrays import Array
from tsbench.core.decision import Decision
from tsbench.errors import FitError, InputError
from tsbench.models.base import Model, Tags, require_points
from tsbench.models.regression.ridge.design import (
    MOST_DUMMIES,
    Design,
    Seasons,
    coding_of,
    layout_of,
)
from tsbench.protocol.fitted import Fitted
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.intervals import Levels, symmetric_forecast
from tsbench.protocol.window import Covariates, Window, extended, only

MIN_POINTS = 28
MOST_DAYS, MOST_POINTS = 1100, 60_000
TAIL_FREEDOM, TAIL_MEAN = 5, 0.949  # the errors' t distribution, and its mean absolute value

MIN_ROWS, ENOUGH_ROWS, MOST_ROWS = 12, 500, 2200
HALF_LIVES_IN_DAYS = (40, 500)  # of a row's weight, where each time of day has its own regression
HALF_LIFE_IN_ROWS = 700  # where all share one
ERROR_ROWS = 200  # the latest, whose errors size the intervals
LATELY = 21  # cycles, whose errors count for half of that size
OPTIMISM = 1.06  # new errors exceed the leave-one-out ones by about this
PENALTIES = np.geomspace(1e-2, 1e3, 16)


@dataclass(frozen=True, kw_only=True, repr=False)
class Ridge(Model):
    """Direct ridge regression for a long hourly or daily series, with one regression a step.

    It uses the latest values, those at the same time of day, week and year, the calendar and the
    regressors. `regressors` names the known and observed columns to use; None takes all. A known
    number's effect may bend, a category such as `holiday` has an effect for each label, and an
    observed regressor enters by its values up to the cutoff. It needs 28 values, and reads the last
    three years of an hourly series and six of a daily one.

    Intervals come from the leave-one-out errors. docs/boosted.md has the method.

    >>> import numpy as np
    >>> y = np.tile([10.0, 20.0, 60.0, 30.0], 30) + np.random.default_rng(0).normal(size=120)
    >>> Ridge().fit(y, period=4).forecast(4).yhat.round(-1)
    array([10., 20., 60., 30.])
    """

    regressors: Sequence[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressors", as_names("regressors", self.regressors))

    @property
    def tags(self) -> Tags:
        return Tags(
            handles_gaps=True,
            continues_lines=True,
            regressors=None if self.regressors is None else tuple(self.regressors),
            uses_dates=True,
            seasonal=True,
            libraries=("scipy.special",),
        )

    def estimate(self, window: Window) -> Fitted:
        names = sorted(window.covariates if self.regressors is None else self.regressors)
        for name in names:
            if name not in window.covariates:
                raise FitError(f"the data has no regressor {name!r}; give it as known or observed")
        window = _latest(window)
        require_points(self, int((~np.isnan(window.y)).sum()), MIN_POINTS)
        calendar, covariates = Seasons.of(window), window.covariates
        codings, dropped = {}, []
        for name in names:
            coding = coding_of(covariates[name], name in covariates.categories, calendar.cycle)
            if coding is None:
                dropped.append(dropped_regressor(name, "is constant in the window"))
            elif coding.is_rare and name not in window.known:
                dropped.append(dropped_regressor(name, "varies too rarely in the window"))
            else:
                codings[name] = coding
        window = replace(window, covariates=only(covariates, codings))
        layout = layout_of(window, calendar, codings)
        if not layout.spread > 0:
            raise FitError(f"Ridge reads the last {len(window.y)} points, and they never vary")
        seasons = [each for each in (calendar.short, calendar.long) if each > 1]
        decisions = [
            Decision("seasonality", "calendar", f"lags of a season of {each} are used", each)
            for each in seasons
        ]
        return _FittedRidge(
            spec="Ridge" + (str(seasons) if seasons else "") + "".join(f" + {n}" for n in codings),
            params={"points": len(window.y)},
            decisions=(*decisions, *dropped),
            _training=Design(layout, window),
            _window=window,
        )


def _latest(window: Window) -> Window:
    """Cut the window to the history that is read, which starts with a value."""
    (present,) = np.nonzero(~np.isnan(window.y))
    short = Seasons.of(window).short
    most = min(MOST_DAYS * short, MOST_POINTS) if short > MOST_DUMMIES else MOST_ROWS
    return window.rows(int(present[present > present[-1] - most][0]), len(window.y))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _FittedRidge(Fitted):
    """Each step's regression is fitted on the training window when it is first needed."""

    _training: Design
    _window: Window  # the training window, followed by all that has been taken in
    _regressions: dict[tuple[int, int], Regression] = field(default_factory=dict)

    handles_gaps: ClassVar[bool] = True

    def advance(self, y: Array, new: Covariates) -> Self:
        return replace(self, _window=extended(self._window, y, new))

    def predict(self, horizon: int, levels: Levels, future: Covariates) -> Forecast:
        layout, n = self._training.layout, len(self._window.y)
        if absent := sorted(self._window.known & set(layout.codings) - set(future)):
            raise InputError(f"the forecast needs the future values of {absent[0]!r}: known=")
        window = extended(self._window, np.full(horizon, np.nan), future)
        design, targets = Design(layout, window), np.arange(n, n + horizon)
        origins, steps = np.full(horizon, design.last), targets - design.last
        fits = list(map(self._regression, steps.tolist(), targets.tolist()))
        stretch, lead, error = np.array([(f.stretch, f.lead, f.mean_error) for f in fits]).T
        features = design.rows(origins, targets, stretch, slot_reach(self._training) != 0)
        centre = np.array([fit.predict(row) for fit, row in zip(fits, features.T, strict=True)])
        spread = error / TAIL_MEAN * (steps / lead) ** 0.25  # wider for a nearer step's regression
        floor = 0.0 if np.nanmin(window.y) >= 0 else -np.inf
        scaled = symmetric_forecast(centre, spread, levels, TAIL_FREEDOM)
        return scaled.map(lambda path: np.maximum(design.unscaled(path, targets, stretch), floor))

    def _regression(self, step: int, time: int) -> Regression:
        """Return the regression for a step whose target is at this position."""
        training = self._training
        cycle, short = training.layout.calendar.cycle, training.layout.calendar.short
        cycles, place = divmod(step - 1, cycle)
        cycles = min(cycles, len(training.filled) // (4 * cycle))
        # Far steps share regressions, so that their number grows only with the horizon's log.
        shift = max(cycles.bit_length() - 4, 0)
        lead = (cycles >> shift << shift) * cycle + place + 1
        key = lead, 0 if slot_reach(training) is None else time % short
        if key not in self._regressions:
            self._regressions[key] = fit_regression(training, *key)
        return self._regressions[key]


class Regression(NamedTuple):
    """Coefficients, and the mean absolute error to expect of them."""

    intercept: float
    weights: Array
    mean_error: float
    lead: int
    stretch: float
    most: float  # the size of the largest target

    def predict(self, features: Array) -> float:
        """Forecast one row. Undoing asinh would magnify a wild extrapolation, so it is cut back."""
        value = self.intercept + self.weights @ np.ascontiguousarray(features)
        return min(max(float(value), -self.most - 1), self.most + 1)


def slot_reach(design: Design) -> int | None:
    """Return how many times of day on each side lend a regression their rows; None for all."""
    short = design.layout.calendar.short
    reach = int(ENOUGH_ROWS * short / len(design.filled) / 2 + 0.5)
    return reach if short > MOST_DUMMIES and 2 * reach + 1 < short else None


def fit_regression(design: Design, lead: int, slot: int) -> Regression:
    """Learn to forecast `lead` steps ahead, for a target at this place in the short season."""
    calendar, reach, n = design.layout.calendar, slot_reach(design), len(design.filled)
    target = np.arange(min(calendar.week, n // 4) + lead - 1, n)
    if reach is None:
        half_lives, stride = [HALF_LIFE_IN_ROWS], 1.0
    else:
        target = target[(target - slot + reach) % calendar.short <= 2 * reach]
        half_lives = [days * (2 * reach + 1) for days in HALF_LIVES_IN_DAYS]
        stride = calendar.short / (2 * reach + 1)
    # Filled values are smoother than real ones, so rows that rest on them are a last resort.
    has_target = ~np.isnan(design.y[target])
    for is_clean in (has_target & ~np.isnan(design.y[target - lead]), has_target):
        if is_clean.sum() >= MIN_ROWS:
            target = target[is_clean]
            break
    target = target[-MOST_ROWS:]
    origin = target - lead
    stretch = design.stretch(origin, target)
    x = design.rows(origin, target, stretch, with_season=reach != 0)
    y = design.scaled(design.filled[target], origin, stretch)
    fits = [_ridge(x[:, -5 * life :], y[-5 * life :], life) for life in half_lives]
    intercept, weights, errors = (np.mean(each, axis=0) for each in zip(*fits, strict=True))
    # Rows less than a lead apart share their errors, so leaving one out flatters the fit.
    overlap = 1 + 3 * (lead - 1) / stride / len(y)
    sizes = np.abs(errors)
    lately = sizes[-max(round(LATELY * calendar.cycle / stride), MIN_ROWS) :]
    mean_error = float(OPTIMISM * overlap * (sizes.mean() + lately.mean()) / 2)
    return Regression(float(intercept), weights, mean_error, lead, stretch, float(np.abs(y).max()))


def _ridge(x: Array, y: Array, half_life: int) -> tuple[float, Array, Array]:
    """Fit with the penalty that generalised cross-validation prefers.

    Return the intercept, the weights and the latest rows' leave-one-out errors.
    """
    weight = 0.5 ** (np.arange(len(y))[::-1] / half_life)
    total, root = weight.sum(), np.sqrt(weight)
    x_mean, y_mean = x @ weight / total, y @ weight / total
    x, y = (x - x_mean[:, None]) * root, (y - y_mean) * root
    values, vectors = np.linalg.eigh(x @ x.T)
    values, along = np.maximum(values, 0), vectors.T @ (x @ y)
    inverse = 1 / (values + PENALTIES[:, None])
    squares = y @ y - (along**2 * inverse * (2 - values * inverse)).sum(axis=1)
    used = (1 + (values * inverse).sum(axis=1)) * (weight @ weight) / total**2
    scores = np.maximum(squares, 1e-9 * total) / np.maximum(1 - used, 1e-3 / (1 + used)) ** 2
    best, late = inverse[np.argmin(scores)], slice(-ERROR_ROWS, None)
    weights = vectors @ (along * best)
    leverage = best @ (vectors.T @ x[:, late]) ** 2 + weight[late] / total
    errors = (y[late] - weights @ x[:, late]) / root[late] / (1 - leverage)
    return y_mean - weights @ x_mean, weights, errors
