"""An ARIMA model that suits most series, for questions that come before the orders."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from tsbench.analysis.arima_estimation import ArimaProblem, Estimate, Orders
from tsbench.analysis.seasonality import LONGEST_EXACT_GAPS, season_as_terms
from tsbench.core.arrays import Array

MIN_POINTS = 12


class TrialModel(NamedTuple):
    """ARIMA(p,1,1)(0,1,1) with regressors; without a season, it has a drift.

    A difference too many does no harm here, since an MA root of 1 undoes it.
    """

    orders: Orders
    period: int
    columns: Mapping[str, Array]

    @classmethod
    def of(cls, y: Array, period: int, regressors: Mapping[str, Array]) -> Self:
        count = int(np.count_nonzero(~np.isnan(y)))
        period, columns = season_as_terms(len(y), period)
        if period == 1 or count < max(2.5 * period, period + MIN_POINTS):
            period, columns = 1, columns | {"drift": np.arange(1.0, len(y) + 1)}
        orders = Orders(min(2, count // 30), 1, 0, int(period > 1))
        return cls(orders, period, {**columns, **regressors})

    def fit(self, y: Array) -> Estimate:
        skip_gaps, seasonal_d = self.period < LONGEST_EXACT_GAPS, self.orders.seasonal_q
        problem = ArimaProblem(y, 1, seasonal_d, self.period, self.columns, skip_gaps=skip_gaps)
        return problem.estimate(Orders() if problem.is_exact else self.orders)
