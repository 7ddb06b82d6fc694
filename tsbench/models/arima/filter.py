"""The state of an ARIMA process with given coefficients."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array
from tsbench.errors import FitError
from tsbench.kernels import sarima_gaps, sarima_state

MAX_STATE = 400  # a step costs this much, or its square where there are gaps


def require_small_state(ar_lags: int, ma_lags: int, differences: int, has_gaps: bool) -> None:
    if has_gaps:
        size = max(ar_lags, ma_lags + 1) + differences
    else:
        size = max(ar_lags + differences, ma_lags + 1)
    if size > MAX_STATE:
        raise FitError(
            f"this SARIMA needs a state of {size}{' to skip gaps' if has_gaps else ''}, and the "
            f"limit is {MAX_STATE}; model the season with regressors=[Fourier(period, terms)] or "
            "with Pipeline(Deseasonalize(), ...)"
        )


class ArimaFilter(NamedTuple):
    """Chandrasekhar's recursions until the first gap; from then on the filter for gaps."""

    ar: Array
    ma: Array
    delta: Array
    phi: Array  # `ar` and `ma`, padded to one length
    theta: Array
    memory: Array
    recent: Array
    history: Any  # (earlier history, values), to start again at a gap; None once past one

    @classmethod
    def start(cls, ar: Array, ma: Array, delta: Array) -> ArimaFilter:
        phi, theta = np.zeros((2, max(len(ar), len(ma) + 1)))
        phi[: len(ar)], theta[: len(ma)] = ar, ma
        memory = sarima_state.start(phi, theta, len(ar), len(ma))
        return cls(ar, ma, delta, phi, theta, memory, np.empty(0), ())

    def take_in(self, values: Array) -> tuple[ArimaFilter, Array]:
        """The filter after `values`, and their standardised innovations, without any start-up."""
        moved, errors, variances = self.innovations(values)
        return moved, errors / np.sqrt(variances)

    def innovations(self, values: Array) -> tuple[ArimaFilter, Array, Array]:
        """As `take_in`, but with plain innovations, and their variances in units of sigma^2."""
        if self.history is not None and np.isnan(values).any():
            require_small_state(len(self.ar), len(self.ma), len(self.delta), has_gaps=True)
            pieces, link = [values], self.history
            while link:
                link, earlier = link
                pieces.append(earlier)
            again = self._replace(memory=np.empty(0), history=None)
            again, errors, variances = again.innovations(np.concatenate(pieces[::-1]))
            return again, errors[-len(values) :], variances[-len(values) :]
        if self.history is None:
            predictions, variances, memory = self._with_gaps(values)
            errors = np.where(np.isinf(variances), np.nan, values - predictions)
            start_up = len(self.delta) if np.isinf(variances[: len(self.delta)]).all() else 0
            return self._replace(memory=memory), errors[start_up:], variances[start_up:]
        joined, memory = np.concatenate([self.recent, values]), self.memory.copy()
        new = min(len(values), len(joined) - len(self.delta))
        errors, variances = sarima_state.take_in(joined, new, self.phi, self.delta, memory)
        recent = joined[-len(self.phi) - len(self.delta) :]
        moved = self._replace(memory=memory, recent=recent, history=(self.history, values))
        return moved, errors, variances

    def forecast(self, horizon: int) -> tuple[Array, Array]:
        """Means, and variances in units of sigma^2."""
        if self.history is not None:
            means, variances = sarima_state.forecast(
                self.recent, horizon, self.phi, self.delta, self.memory.copy()
            )
            return means, variances
        means, variances, _ = self._with_gaps(np.full(horizon, np.nan))
        if np.isinf(variances).any():
            raise FitError("a season to forecast has no value in the window; use fewer differences")
        return means, variances

    def _with_gaps(self, values: Array) -> Any:
        return sarima_gaps.take_in(values, self.ar, self.ma, self.delta, self.memory)
