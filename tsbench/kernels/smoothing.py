"""Exponential smoothing in error-correction form (Hyndman, Koehler, Ord and Snyder 2008).

With base = level + phi trend and e the one-step error, an additive season gives

    level <- base + alpha e      trend <- phi trend + alpha beta e
    season <- season + (1 - alpha) gamma e

so that beta and gamma are Holt's and Winters' constants, each between 0 and 1. A multiplicative
season divides e by the season for the level and trend, and for the season by the base (ETS) or by
the new level (Winters 1960).

A multiplicative trend is a ratio of growth: base = level trend^phi, and

    trend <- trend^phi + alpha beta e / level

A parameter vector is (alpha, beta, gamma, phi, level, trend, seasons...), the next season first.
"""

from typing import Any, NamedTuple

import numpy as np

from tsbench.kernels import lanes
from tsbench.kernels.compiler import BOOL, FLOAT, INT, OUT_VECTOR, VECTOR, in_place, kernel, spliced
from tsbench.kernels.lanes import LaneArray, first, first_lane, lane_array, to_lanes
from tsbench.kernels.least_squares import minimiser

ALPHA, BETA, GAMMA, PHI, LEVEL, TREND, SEASONS = range(7)
ADDITIVE, MULTIPLICATIVE, WINTERS = range(3)  # no season is an additive one of period 1, fixed at 0


class _Problem(NamedTuple):
    y: Any
    season_kind: int
    growth: bool  # the trend is multiplicative
    relative_errors: bool
    beta_penalty: float
    normalise: bool  # the last season follows from the others
    state: LaneArray
    fitted: LaneArray


@in_place
def _smooth(y: Any, season_kind: int, growth: bool, state: LaneArray, fitted: LaneArray) -> None:
    # With a constant flag, the usual loop holds no logarithm and keeps its state in registers.
    if growth:
        _recursion(y, season_kind, True, state, fitted)
    else:
        _recursion(y, season_kind, False, state, fitted)


@spliced
def _recursion(y: Any, season_kind: int, growth: bool, state: LaneArray, fitted: LaneArray) -> None:
    """Run the parameter vector `state` through `y`. Its seasons are a ring, not rotated here."""
    alpha, phi, level, trend = state[ALPHA], state[PHI], state[LEVEL], state[TREND]
    beta, gamma = alpha * state[BETA], (1 - alpha) * state[GAMMA]
    slot = SEASONS
    for t in range(len(y)):
        season, to_trend = state[slot], beta
        if growth:
            trend = lanes.exp(phi * lanes.log(trend))
            base, to_trend = level * trend, beta / level
        else:
            trend = phi * trend
            base = level + trend
        fitted[t] = base + season if season_kind == ADDITIVE else base * season
        error = y[t] - fitted[t]
        adjusted = error if season_kind == ADDITIVE else y[t] / season - base
        level = base + alpha * adjusted
        trend += to_trend * adjusted
        if season_kind != ADDITIVE:
            error /= level if season_kind == WINTERS else base
        state[slot] = season + gamma * error
        slot = slot + 1 if slot + 1 < len(state.array) else SEASONS
    state[LEVEL], state[TREND] = level, trend


@in_place
def _set_state(problem: _Problem, point: LaneArray) -> None:
    size, state = len(point.array), problem.state
    for i in range(size):
        state[i] = point[i]
    if problem.normalise:
        state[size - 1] = 0.0 if problem.season_kind == ADDITIVE else float(size - SEASONS)
        for i in range(SEASONS, size - 1):
            state[size - 1] -= state[i]


@spliced
def _errors_at(problem: _Problem, point: LaneArray, errors: LaneArray) -> None:
    y, fitted, n = problem.y, problem.fitted, len(problem.y)
    _set_state(problem, point)
    _smooth(y, problem.season_kind, problem.growth, problem.state, fitted)
    scale = 1 + problem.beta_penalty / n * point[ALPHA] * point[BETA]
    if problem.relative_errors:
        scale *= lanes.geometric_mean(fitted, np.int64(0), n, n)
        for t in range(n):
            errors[t] = (y[t] / fitted[t] - 1) * scale if first(fitted[t]) > 0 else scale * np.nan
    else:
        for t in range(n):
            errors[t] = (y[t] - fitted[t]) * scale


_minimise = minimiser(_errors_at)


@kernel(VECTOR, INT, BOOL, BOOL, FLOAT, OUT_VECTOR, OUT_VECTOR, OUT_VECTOR, FLOAT)
def estimate(
    y: Any,
    season_kind: int,
    growth: bool,
    relative_errors: bool,
    beta_penalty: float,
    x: Any,
    lower: Any,
    upper: Any,
    tolerance: float,
) -> float:
    """Bring `x` within its bounds and improve it, in place. Return the sum of squares.

    That gives the likelihood. The optimiser gives up about `beta_penalty` of log-likelihood
    per unit of alpha beta.
    """
    for i in range(len(x)):
        x[i] = min(max(x[i], lower[i]), upper[i])
    normalise = lower[SEASONS] < upper[SEASONS]
    state, fitted = lane_array(len(x)), lane_array(len(y))
    problem = _Problem(
        y, season_kind, growth, relative_errors, beta_penalty, normalise, state, fitted
    )
    least = _minimise(problem, len(y), x, lower, upper, tolerance, 200)
    _set_state(problem, to_lanes(x, len(x)))
    x[-1] = first(state[len(x) - 1])
    return least / (1 + beta_penalty / len(y) * x[ALPHA] * x[BETA]) ** 2


@kernel(VECTOR, INT, BOOL, VECTOR)
def take_in(y: Any, season_kind: int, growth: bool, x: Any) -> tuple[Any, Any]:
    """The parameter vector after `y`, and the one-step forecasts of `y`."""
    state, fitted = to_lanes(x, len(x)), lane_array(len(y))
    _smooth(y, season_kind, growth, state, fitted)
    after, period = first_lane(state, len(x)), len(x) - SEASONS
    for i in range(period):
        after[SEASONS + i] = first(state[SEASONS + (len(y) + i) % period])
    return after, first_lane(fitted, len(y))


@kernel(VECTOR, INT, BOOL, BOOL, FLOAT, INT)
def forecast(
    x: Any, season_kind: int, growth: bool, relative_errors: bool, sigma2: float, horizon: int
) -> tuple[Any, Any]:
    """Forecasts and their variances: exact for an additive trend and season, else to first order.

    The covariance of the level and the trend is carried forward, with each season's variance and
    its covariance with those two.
    """
    alpha, phi, period = x[ALPHA], x[PHI], len(x) - SEASONS
    beta, gamma = alpha * x[BETA], (1 - alpha) * x[GAMMA]
    means, variances = np.zeros(horizon), np.zeros(horizon)
    of_season, with_level, with_trend = np.zeros(period), np.zeros(period), np.zeros(period)
    of_level = of_trend = between = 0.0
    base, trend = x[LEVEL], x[TREND]
    for h in range(horizon):
        # Slopes: `carry` and `push` of the new base by level and trend, `keep` of the new trend.
        if growth:
            carry, keep = trend**phi, phi * trend ** (phi - 1)
            push, gain = base * keep, beta / base
            base, trend = base * carry, carry
        else:
            carry, keep, push, gain = 1.0, phi, phi, beta
            trend *= phi
            base += trend
        of_level = carry * carry * of_level + push * (2 * carry * between + push * of_trend)
        between = keep * (carry * between + push * of_trend)
        of_trend *= keep * keep
        for i in range(period):
            with_level[i] = carry * with_level[i] + push * with_trend[i]
            with_trend[i] *= keep

        now = h % period
        season, is_additive = x[SEASONS + now], season_kind == ADDITIVE
        means[h] = base + season if is_additive else base * season
        by_level, by_season = (1.0, 1.0) if is_additive else (season, base)  # the mean's slopes
        spread = by_level**2 * of_level + by_season**2 * of_season[now]
        spread += 2 * by_level * by_season * with_level[now]
        shock = sigma2 * (means[h] ** 2 + spread) if relative_errors else sigma2
        variances[h] = spread + shock

        to_level, to_trend, to_season = alpha / by_level, gain / by_level, gamma / by_season
        of_level += to_level**2 * shock
        of_trend += to_trend**2 * shock
        between += to_level * to_trend * shock
        of_season[now] += to_season**2 * shock
        with_level[now] += to_level * to_season * shock
        with_trend[now] += to_trend * to_season * shock
    return means, variances
