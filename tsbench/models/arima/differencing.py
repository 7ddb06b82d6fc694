"""What a SARIMA settles before its ARMA orders."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsbench.analysis.arima_estimation import ArimaProblem
from tsbench.analysis.differencing import (
    choose_differences,
    needs_trend,
)
from tsbench.analysis.regressors import less_regressors
from tsbench.core.arrays import Array, fill_gaps
from tsbench.core.decision import Decision
from tsbench.models.regression.regressors import (
    Regressors,
    time_terms,
    window_columns,
)
from tsbench.protocol.window import Columns, Window


class Differencing(NamedTuple):
    """What is settled before the ARMA orders: the regressors and the differences."""

    window: Window
    terms: Regressors
    columns: Columns
    filled: Array  # the window, with its gaps filled
    adjusted: Array  # the window, less a least-squares fit of the regressors
    d: int
    seasonal_d: int
    has_trend: bool
    decisions: list[Decision]

    @classmethod
    def choose(
        cls, window: Window, terms: Regressors, d: int | str, seasonal_d: int | str
    ) -> Differencing:
        columns, dropped = window_columns(terms, window)
        filled = fill_gaps(window.y, window.period)
        adjusted = less_regressors(window.y, columns, window.period)
        d, seasonal_d, tests = choose_differences(
            adjusted, window.period, d, seasonal_d, None if columns else filled
        )
        return cls(
            window,
            terms,
            columns,
            filled,
            adjusted,
            d,
            seasonal_d,
            needs_trend(tests),
            dropped + tests,
        )

    def problem(
        self, constant: bool, *, skip_gaps: bool = True, quadratic: bool = False
    ) -> ArimaProblem:
        differences = self.d + self.seasonal_d
        names = ["intercept"] if constant and differences == 0 else []
        if constant and (differences == 1 or (differences == 0 and self.has_trend)):
            names.append("drift")
        if quadratic and differences == 2:
            names.append("time^2")
        y = self.window.y
        columns = time_terms(names, 0, len(y)) | dict(self.columns)
        return ArimaProblem(
            y,
            self.d,
            self.seasonal_d,
            self.window.period,
            columns,
            skip_gaps=skip_gaps,
            filled=self.filled,
        )

    def design(self, names: Sequence[str]) -> Array:
        """A row for each of the regression's terms."""
        count = len(self.window.y)
        every = time_terms(("intercept", "drift"), 0, count) | dict(self.columns)
        return np.array([every[name] for name in names]).reshape(len(names), count)
