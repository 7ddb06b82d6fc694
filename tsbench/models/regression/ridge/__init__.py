"""Direct ridge regression on a long series' lags, calendar and regressors."""

from tsbench.models.regression.ridge.model import Ridge

__all__ = ["Ridge"]
