"""A seasonal ARIMA process with known coefficients."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsbench.analysis.arima_estimation import Orders, multiply_out
from tsbench.analysis.autocorrelation import partial_autocorrelations
from tsbench.checks import require_count, require_number
from tsbench.core.arrays import Array, as_values, differencing_weights
from tsbench.errors import InputError
from tsbench.kernels import sarima_gaps, sarima_state

_POLYNOMIALS = ("ar", "ma", "seasonal_ar", "seasonal_ma")
_ON_CIRCLE = 1e-7  # a repeated root is only found to about half the digits
_MOST_STEPS, _MOST_LEADS = 10_000_000, 5000


@dataclass(frozen=True, kw_only=True)
class ArimaProcess:
    """A seasonal ARIMA process with known coefficients. A fitted SARIMA has one as `process`.

    It is y = `intercept` + `drift` t + `quadratic` t^2 + n, with t from 1 and (1 - ar B)(1 - B)^d n
    = (1 + ma B) e. `ar` and `ma` are the coefficients from lag 1, `d` is the number of differences,
    and `sigma2` the variance of e. `seasonal_ar`, `seasonal_d` and `seasonal_ma` are alike, at
    multiples of the lag `period`. The signs are those of R and statsmodels; many textbooks negate
    `ma`.

    >>> process = ArimaProcess(ar=[0.6], intercept=9)
    >>> process.is_stationary, process.acf(2)
    (True, array([0.6 , 0.36]))
    >>> forecast = process.forecast([8.9], 3)
    >>> forecast.yhat, forecast.update(8.8).yhat
    (array([8.94  , 8.964 , 8.9784]), array([8.88 , 8.928]))
    """

    ar: Sequence[float] = ()
    d: int = 0
    ma: Sequence[float] = ()
    seasonal_ar: Sequence[float] = ()
    seasonal_d: int = 0
    seasonal_ma: Sequence[float] = ()
    period: int = 1
    intercept: float = 0.0
    drift: float = 0.0
    sigma2: float = 1.0
    quadratic: float = 0.0

    def __post_init__(self) -> None:
        for name in _POLYNOMIALS:
            values = as_values(getattr(self, name), name)
            if np.isnan(values).any():
                raise InputError(f"{name} holds NaN; write 0 for a lag that is left out")
            object.__setattr__(self, name, tuple(values.tolist()))
        require_count("d", self.d, 0, 2)
        require_count("seasonal_d", self.seasonal_d, 0, 2)
        require_count("period", self.period, 1, 1_000_000)
        if self.period == 1 and (self.seasonal_ar or self.seasonal_ma or self.seasonal_d):
            raise InputError("seasonal terms need a period; give one such as period=12")
        require_number("intercept", self.intercept, -1e300, 1e300)
        require_number("drift", self.drift, -1e300, 1e300)
        require_number("quadratic", self.quadratic, -1e300, 1e300)
        require_number("sigma2", self.sigma2, 0, 1e300)

    @property
    def roots(self) -> dict[str, NDArray[np.complex128]]:
        """Of "ar", "ma", "seasonal_ar" and "seasonal_ma" (these in B^period), smallest first."""
        found = {}
        for name in _POLYNOMIALS:
            terms = np.array(getattr(self, name)) * (1 if name.endswith("ma") else -1)
            roots = np.roots([*terms[::-1], 1.0]).astype(complex)
            found[name] = roots[np.argsort(np.abs(roots), kind="stable")]
        return found

    @property
    def is_stationary(self) -> bool:
        """Whether it has no differences, no trend, and every AR root outside the unit circle."""
        has_trend = self.drift or self.quadratic
        return not (self.d or self.seasonal_d or has_trend) and self._outside_circle("ar")

    @property
    def is_invertible(self) -> bool:
        """Whether every MA root is outside the unit circle."""
        return self._outside_circle("ma")

    def invertible(self) -> ArimaProcess:
        """The process with the same autocovariances and no MA root inside the unit circle."""
        changes: dict[str, Any] = {"sigma2": self.sigma2}
        for name, roots in self.roots.items():
            inside = np.abs(roots) < 1 - _ON_CIRCLE
            if name.endswith("ma") and inside.any():
                changes["sigma2"] /= float(np.prod(np.abs(roots[inside]) ** 2))
                changes[name] = np.poly(np.where(inside, roots.conj(), 1 / roots)).real[1:]
        return replace(self, **changes)

    def psi_weights(self, count: int) -> Array:
        """Return the first `count` weights of the MA form, n = e + psi_1 B e + psi_2 B^2 e + ..."""
        require_count("count", count, 0, _MOST_STEPS)
        return _filter(self._ma_polynomial, self._full_ar_polynomial, np.eye(1, count + 1)[0])[1:]

    def pi_weights(self, count: int) -> Array:
        """Return the first `count` weights of the AR form, n = pi_1 B n + pi_2 B^2 n + ... + e.

        They die out if the process is invertible.
        """
        require_count("count", count, 0, _MOST_STEPS)
        return -_filter(self._full_ar_polynomial, self._ma_polynomial, np.eye(1, count + 1)[0])[1:]

    def acf(self, lags: int) -> Array:
        """Return the theoretical autocorrelations from lag 1 to `lags`, after any differences."""
        require_count("lags", lags, 1, _MOST_STEPS)
        covariances = replace(self, sigma2=1.0).autocovariances(lags)
        return np.asarray(covariances[1:] / covariances[0])

    def autocovariances(self, lags: int) -> Array:
        """Return the autocovariances from lag 0, the variance, to `lags`, after any differences."""
        from statsmodels.tsa.arima_process import arma_acovf

        require_count("lags", lags, 0, _MOST_STEPS)
        if not self._outside_circle("ar"):
            raise InputError(
                "an AR root is on or inside the unit circle, so there are no autocorrelations; "
                "state a unit root as d or seasonal_d"
            )
        return np.asarray(
            arma_acovf(self._ar_polynomial, self._ma_polynomial, lags + 1, self.sigma2)
        )

    def pacf(self, lags: int) -> Array:
        """Return the partial autocorrelations from lag 1 to `lags`, after any differences."""
        return partial_autocorrelations(self.acf(lags))

    def simulate(self, length: int, seed: int | None = None) -> Array:
        """Draw a path of `length` values with normal errors. The same `seed` gives the same path.

        Its ARMA part starts in its stationary state, and its differences sum from 0.
        """
        require_count("length", length, 1, _MOST_STEPS)
        if seed is not None:
            require_count("seed", seed, 0)
        burn_in = len(self._ma_polynomial) - 1
        for name, span in (("ar", 1), ("seasonal_ar", self.period)):
            if len(roots := self.roots[name]) and self._outside_circle("ar"):
                burn_in += min(span * math.ceil(10 / math.log(abs(roots[0]))), 1_000_000)
        errors = np.random.default_rng(seed).normal(0, math.sqrt(self.sigma2), burn_in + length)
        changes = _filter(self._ma_polynomial, self._ar_polynomial, errors)[burn_in:]
        return _filter(np.ones(1), np.append(1.0, -self._delta), changes) + self._mean(length)

    def forecast(self, y: ArrayLike, horizon: int) -> ProcessForecast:
        """Forecast the `horizon` values after the history `y`, in which NaN is a gap.

        The result has `yhat`, `sigma`, `limits(level)`, `total(level)` and `update(value)`. Limits
        come from the psi weights.
        """
        require_count("horizon", horizon, 1, _MOST_LEADS)
        values = as_values(y)
        if len(values) == 0 or np.isnan(values[-1]):
            raise InputError("y must end in a value; drop the gaps at its end")
        mean = self._mean(len(values) + horizon)
        noise = np.append(values, np.full(horizon, np.nan)) - mean
        expected, variances = self._predictions(noise)
        if np.isinf(variances[-horizon:]).any():
            raise InputError("y has too few values to start this process; give a longer history")
        return ProcessForecast((expected + mean)[-horizon:], self.invertible())

    def error_covariance(self, horizon: int, later: int = 0) -> Array:
        """Return the covariance of the forecast errors at leads 1 to `horizon`.

        Entry `[i, j]` pairs the error at lead i + 1 with that at lead j + 1 from an origin `later`
        steps on.
        """
        require_count("horizon", horizon, 1, _MOST_LEADS)
        require_count("later", later, 0)
        process, leads = self.invertible(), np.arange(horizon)
        loadings = np.tril(np.append(1.0, process.psi_weights(horizon - 1))[leads[:, None] - leads])
        shared = loadings[:, later:]  # the shocks that come after both origins
        return process.sigma2 * shared @ loadings[:, : shared.shape[1]].T

    def _outside_circle(self, part: str) -> bool:
        roots = self.roots
        return bool((np.abs([*roots[part], *roots[f"seasonal_{part}"]]) > 1 + _ON_CIRCLE).all())

    @property
    def _ar_polynomial(self) -> Array:
        terms = multiply_out(np.array(self.ar), np.array(self.seasonal_ar), self.period, -1.0)
        return np.append(1.0, -terms)

    @property
    def _ma_polynomial(self) -> Array:
        terms = multiply_out(np.array(self.ma), np.array(self.seasonal_ma), self.period, 1.0)
        return np.append(1.0, terms)

    @property
    def _delta(self) -> Array:
        return differencing_weights(self.d, self.seasonal_d, self.period)

    @property
    def _full_ar_polynomial(self) -> Array:
        return np.convolve(self._ar_polynomial, np.append(1.0, -self._delta))

    def _mean(self, length: int) -> Array:
        time = np.arange(1.0, length + 1)
        return self.intercept + self.drift * time + self.quadratic * time**2

    def _predictions(self, noise: Array) -> tuple[Array, Array]:
        """Exact one-step means and relative variances; these are infinite during the start-up."""
        ar, ma, delta = -self._ar_polynomial[1:], self._ma_polynomial[1:], self._delta
        if not self._outside_circle(
            "ar"
        ):  # it has no settled state, so it starts as differences do
            ar, delta = np.empty(0), -np.trim_zeros(self._full_ar_polynomial, "b")[1:]
        if np.isnan(noise).any():
            means, variances, _ = sarima_gaps.take_in(noise, ar, ma, delta, np.empty(0))
            return means, variances
        size = max(len(ar), len(ma) + 1)
        phi, theta = (np.pad(terms, (0, size - len(terms))) for terms in (ar, ma))
        memory = sarima_state.start(phi, theta, len(ar), len(ma))
        errors, variances = sarima_state.take_in(noise, len(noise) - len(delta), phi, delta, memory)
        start_up = (len(delta), 0)
        return noise - np.pad(errors, start_up), np.pad(variances, start_up, constant_values=np.inf)


@dataclass(frozen=True, eq=False)
class ProcessForecast:
    """What `ArimaProcess.forecast` gives: `yhat`, `sigma`, `limits`, `total` and `update`."""

    yhat: Array
    process: ArimaProcess

    @property
    def sigma(self) -> Array:
        """The standard deviation of the error at each lead."""
        return np.sqrt(self.process.sigma2 * np.cumsum(self._psi**2))

    def limits(self, level: float = 95) -> tuple[Array, Array]:
        """The lower and upper limits at each lead."""
        width = _multiplier(level) * self.sigma
        return self.yhat - width, self.yhat + width

    def total(self, level: float = 95) -> tuple[float, float, float]:
        """The sum over all leads, and its lower and upper limits."""
        variance = self.process.sigma2 * np.sum(np.cumsum(self._psi) ** 2)
        total, width = float(self.yhat.sum()), _multiplier(level) * math.sqrt(variance)
        return total, total - width, total + width

    def update(self, value: float) -> ProcessForecast:
        """The remaining leads once the next value is seen: each moves by psi times its error."""
        require_number("the new value", value, -1e300, 1e300)
        if len(self.yhat) == 1:
            raise InputError("no lead would be left; forecast with a longer horizon")
        return replace(self, yhat=self.yhat[1:] + self._psi[1:] * (value - self.yhat[0]))

    @property
    def _psi(self) -> Array:
        return np.append(1.0, self.process.psi_weights(len(self.yhat) - 1))


def process_of(
    params: Mapping[str, float], orders: Orders, d: int, seasonal_d: int, period: int, sigma2: float
) -> ArimaProcess:
    """From a fit's parameters by name. Any regressors' effects are no part of it."""
    parts = orders.split(np.array([params[name] for name in orders.names()]))
    ar, ma, seasonal_ar, seasonal_ma, _ = (part.tolist() for part in parts)
    return ArimaProcess(
        ar=ar,
        d=d,
        ma=ma,
        seasonal_ar=seasonal_ar,
        seasonal_d=seasonal_d,
        seasonal_ma=seasonal_ma,
        period=period,
        intercept=params.get("intercept", 0.0),
        drift=params.get("drift", 0.0),
        quadratic=params.get("time^2", 0.0),
        sigma2=sigma2,
    )


def _multiplier(level: float) -> float:
    require_number("level, a percentage,", level, 1, 99.9999)
    return NormalDist().inv_cdf(0.5 + level / 200)


def _filter(numerator: Array, denominator: Array, values: Array) -> Array:
    from scipy.signal import lfilter

    return np.asarray(lfilter(numerator, denominator, values))
