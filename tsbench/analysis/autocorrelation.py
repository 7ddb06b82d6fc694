"""The sample ACF and PACF with their bands, and the period that the ACF points to."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tsbench.checks import require_count
from tsbench.core.arrays import (
    Array,
    as_values,
    autocorrelations,
    difference,
    fill_gaps,
    harmonics,
    is_flat,
    nested_sums,
)
from tsbench.core.decision import Decision
from tsbench.errors import FitError

_Z_95 = 1.959963984540054
_PERIOD_WINDOW = 6000  # the latest points in which a period is sought
_PEAKS, _HARMONICS = 6, 12


@dataclass(frozen=True, eq=False)
class Correlogram:
    """Lags from 1. The bands are 95% half-widths; the ACF's is Bartlett's, for an MA(lag - 1)."""

    acf: Array
    pacf: Array
    acf_band: Array
    pacf_band: float
    autocovariances: Array  # from lag 0, the variance, each over the number of values


def partial_autocorrelations(acf: Array) -> Array:
    """By the Durbin-Levinson recursion; both start at lag 1."""
    partials, ar, variance = np.zeros(len(acf)), np.empty(0), 1.0
    for k in range(len(acf)):
        partials[k] = (acf[k] - ar[::-1] @ acf[:k]) / variance
        ar = np.append(ar - partials[k] * ar[::-1], partials[k])
        variance *= 1 - partials[k] ** 2
    return partials


def correlogram(y: ArrayLike, lags: int | None = None) -> Correlogram:
    """Return the ACF and PACF of the series `y`, with their 95% bands.

    They run from lag 1 to `lags`, by default 10 log10(n). Gaps are left out of every product.
    `autocovariances` run from lag 0.

    >>> from tsbench import datasets
    >>> found = correlogram(datasets.airline().y, lags=2)
    >>> found.acf.round(3), found.pacf.round(3), round(found.pacf_band, 3)
    (array([0.948, 0.876]), array([ 0.948, -0.229]), 0.163)
    """
    values = as_values(y)
    present = values[~np.isnan(values)]
    if is_flat(present):
        raise FitError("a correlogram needs values that vary")
    if lags is None:
        lags = min(int(10 * math.log10(len(values))), len(values) - 1)
    require_count("lags", lags, 1, len(values) - 1)
    acf = autocorrelations(np.nan_to_num(values - present.mean()), lags)
    band = _Z_95 / math.sqrt(len(present))
    widening = np.sqrt(1 + 2 * (np.cumsum(acf**2) - acf**2))
    covariances = present.var() * np.append(1.0, acf)
    return Correlogram(acf, partial_autocorrelations(acf), band * widening, band, covariances)


def find_period(y: ArrayLike) -> tuple[int, list[Decision]]:
    """Return the seasonal period of `y`, or 1, with the reason. It needs three cycles.

    Peaks of the ACF propose periods. Since wandering series have peaks too, one counts only if
    sines and cosines of that period, or the cycle before, clearly beat an autoregression.

    >>> from tsbench import datasets
    >>> find_period(datasets.airline().y)[0]
    12
    """
    values = fill_gaps(as_values(y))[-_PERIOD_WINDOW:]
    n, size = len(values), np.abs(values).max(initial=0.0)
    if n < 12 or is_flat(np.diff(values, 2), size):
        return 1, [Decision("period", "acf", "no period: too few points, or too little variation")]
    scaled, time = (values - values.mean()) / values.std(), np.linspace(-1, 1, n)
    # Differences show a short season best, and the detrended values a long, smooth one.
    views = np.diff(scaled), scaled - np.polyval(np.polyfit(time, scaled, 2), time)
    peaks = sorted({lag for view in views for lag in _peaks(view, n // 3)})
    for lag in peaks:
        if is_flat(values[lag:] - values[:-lag], size):
            return lag, [Decision("period", "acf", f"the pattern repeats exactly at lag {lag}")]
    gains = {lag: _seasonal_gain(scaled, lag) for lag in peaks}
    while gains:  # the peak of a long season is flat, so walk from it to the best fit
        period = max(gains, key=gains.__getitem__)
        beside = [lag for lag in (period - 1, period + 1) if 2 <= lag <= n // 3 + 1]
        if all(lag in gains for lag in beside):
            break
        gains |= {lag: _seasonal_gain(scaled, lag) for lag in beside if lag not in gains}
    if not gains or gains[period] < 10:  # "very strong" evidence, for Kass and Raftery (1995)
        return 1, [Decision("period", "acf", "no period: no peak of the ACF marks a steady cycle")]
    gain = gains[period]
    for lag in peaks:  # a strong harmonic can pass for the season, but repeats less exactly
        if lag > period and lag % period == 0:
            own, longer = (difference(scaled, 1, 1, each).var() for each in (period, lag))
            period = lag if longer < own * math.exp(-4 / math.sqrt(n - lag)) else period
    reason = f"the ACF peaks near lag {period}, and that cycle is steady"
    return period, [Decision("period", "acf", reason, gain)]


def _peaks(y: Array, last: int) -> list[int]:
    """The lag of the highest point in each of the ACF's tallest hills, after the one at lag 0."""
    acf = np.concatenate([[1.0], autocorrelations(y, last + 1)])
    lags = np.arange(2, last + 1)
    tops = lags[(acf[lags] > np.maximum(acf[lags - 1], 0)) & (acf[lags] >= acf[lags + 1])]
    chosen: list[int] = []
    for lag in tops[np.argsort(-acf[tops], kind="stable")].tolist():
        if len(chosen) < _PEAKS and all(abs(lag - other) > other / 10 for other in chosen):
            chosen.append(lag)
    divisors = {lag // k for lag in chosen for k in (2, 3, 4) if lag % k == 0 and lag > k}
    return [*chosen, *divisors]


def _seasonal_gain(y: Array, period: int) -> float:
    """The fall in BIC from a trend and two lags: by adding harmonics, or by repeating a cycle."""
    n = len(y) - 2
    waves = harmonics(np.arange(1.0, n + 1), period, min(period // 2, _HARMONICS))
    design = np.column_stack([np.ones(n), np.linspace(-1, 1, n), y[1:-1], y[:-2], *waves.values()])
    sums = nested_sums(design, y[2:])[0][4:]
    added = np.arange(len(sums))
    gains = (n - 4 - added) * np.log(sums[0] / sums) - added * math.log(n)
    repetition = (n - period) * math.log(sums[0] / n / (difference(y, 0, 1, period).var() + 1e-30))
    return float(max(*gains[2::2], gains[-1], repetition))
