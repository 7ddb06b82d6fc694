"""Widening intervals where in the season a series is noisy, and narrowing them where it is calm."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices
from tsbench.protocol.forecast import Forecast
from tsbench.protocol.panel import PanelWindow
from tsbench.protocol.totals import MAIN_LEVEL

_FEWEST_CYCLES, _MOST_CYCLES = 6, 30
_LARGEST_CHANGE = 5  # times the series' mean change; an outlier is no season
_FACTORS = (0.1, 3.0)  # the least and the most


class SeasonalNoise(NamedTuple):
    """How noisy each step's place in the season has been, with a row for each series."""

    relative: Array  # series by steps; 1 is the series' mean
    trust: Array  # the share of its variation that is not chance
    periods: Indices


@np.errstate(all="ignore")
def seasonal_noise(window: PanelWindow, lengths: Indices) -> SeasonalNoise:
    """Measure the changes from cycle to cycle, in the first `lengths` points of each series."""
    relative, trust = np.ones((len(window), window.facts.horizon)), np.zeros(len(window))
    n_cycles = np.minimum(lengths // window.periods - 1, _MOST_CYCLES)
    for row in np.flatnonzero((window.periods > 1) & (n_cycles >= _FEWEST_CYCLES)).tolist():
        period, stop = window.periods[row], window.offsets[row] + lengths[row]
        cycles = window.y[stop - (n_cycles[row] + 1) * period : stop].reshape(-1, period)
        changes = np.abs(np.diff(cycles, axis=0))
        is_seen = ~np.isnan(changes)
        changes, counts = np.where(is_seen, changes, 0), is_seen.sum(axis=0)
        changes = np.minimum(changes * counts.sum() / changes.sum(), _LARGEST_CHANGE)
        means = np.where(counts > 0, changes.sum(axis=0) / counts, 1)
        # Neighbouring changes share a value, so their mean varies twice as much.
        chance = 2 * (is_seen * (changes - means) ** 2).sum() / counts.sum() / counts.mean()
        if means.var() > chance:
            trust[row] = 1 - chance / means.var()
            relative[row] = np.resize(
                1 + trust[row] * (means / means.mean() - 1), relative.shape[1]
            )
    return SeasonalNoise(relative, trust, window.periods)


def with_seasonal_widths(forecast: Forecast, noise: SeasonalNoise) -> Forecast:
    """Give the intervals' widths the noise's seasonal pattern, as far as that is sure."""
    if MAIN_LEVEL not in forecast.lower or not noise.trust.any():
        return forecast
    widths, factors = (
        forecast.upper[MAIN_LEVEL] - forecast.lower[MAIN_LEVEL],
        np.ones_like(forecast.yhat),
    )
    for row in np.flatnonzero(noise.trust).tolist():
        own = _seasonal_pattern(widths[row], int(noise.periods[row]))
        factors[row] = np.clip((noise.relative[row] / own) ** noise.trust[row], *_FACTORS)
    scaled = forecast.map(lambda path: path + (factors - 1) * (path - forecast.yhat))
    return replace(scaled, yhat=forecast.yhat)


def _seasonal_pattern(widths: Array, period: int) -> Array:
    """Return the widths over a power of the step, averaged by their place in the season."""
    (steps,) = np.nonzero(widths > 0)
    if len(steps) < period:
        return np.ones_like(widths)
    x, y = np.log(steps + 1.0), np.log(widths[steps])
    x, y = x - x.mean(), y - y.mean()
    rest = y - x * (x @ y) / (x @ x)
    by_place = np.bincount(steps % period, rest, period) / np.bincount(
        steps % period, minlength=period
    ).clip(1)
    return np.resize(np.exp(by_place), len(widths))
