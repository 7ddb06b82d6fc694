"""Models and losses as a user would write them."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from tsbench.models import Fitted, Forecast, Model, Tags


def fails_on_large(y, horizon, period):
    if y.mean() > 30:
        raise ValueError("too large")
    return np.full(horizon, np.median(y))


def fails_at_some_origins(y, horizon, period, quantiles):
    if len(y) % 3 == 0:
        raise ValueError("an unlucky length")
    paths = {q: np.full(horizon, np.quantile(y, q)) for q in quantiles}
    return Forecast(np.full(horizon, y.mean()), quantiles=paths)


def fails_seldom(y, horizon, period):
    """It fails by a bad answer, and so seldom that it may keep its rank."""
    return np.full(horizon, np.nan if len(y) % 13 == 0 else y[-3:].mean())


def always_fails(y, horizon, period):
    raise ValueError("never works")


def noisy(y, horizon, period, levels, seed):
    yhat = y[-1] + np.random.default_rng(seed).normal(size=horizon)
    sigma = np.full(horizon, 1 + y.std())
    reach = {level: NormalDist().inv_cdf(0.5 + level / 200) * sigma for level in levels}
    lower = {level: yhat - reach[level] for level in levels}
    upper = {level: yhat + reach[level] for level in levels}
    return Forecast(yhat, lower, upper, sigma)


def shrunk_mean(history, future):
    means = history.groupby("unique_id").y.mean()
    return future.assign(yhat=future.unique_id.map(0.9 * means + 0.1 * means.mean()))


def forgets_the_largest(history, future):
    means = history.groupby("unique_id").y.mean()
    answer = future.assign(yhat=future.unique_id.map(means))
    return answer[answer.unique_id != means.idxmax()]


class ReadsEverything:
    """A global model that every number which it is shown can move, with their types."""

    def fit(self, history):
        numbers = history.drop(columns="ds").select_dtypes("number")
        self.shift = numbers.shape[1] + np.nansum(numbers.to_numpy(float)) / 1024

    def forecast(self, history, future, quantiles):
        ahead = future.drop(columns="ds").select_dtypes("number").sum(axis=1)
        last = future.unique_id.map(history.groupby("unique_id").y.last())
        yhat = last + ahead + self.shift
        paths = {f"q_{100 * q:g}": yhat + 8 * (q - 0.5) for q in quantiles}
        return future.assign(yhat=yhat, **paths)


@dataclass(frozen=True, repr=False)
class Holder(Model):
    inner: Model

    @property
    def tags(self):
        return Tags(members=(self.inner,))

    def estimate(self, window):
        return self.inner.fit_window(window)


@dataclass(frozen=True, kw_only=True)
class _Seen(Fitted):
    total: float
    handles_gaps = True

    def predict(self, horizon, levels, future):
        return Forecast(self.total + np.arange(1.0, horizon + 1))

    def advance(self, y, new):
        return replace(self, total=self.total + np.nansum(y) / 2)


@dataclass(frozen=True, repr=False)
class Witness(Model):
    """Forecasts the step, plus its window's sum, plus half of all that it has taken in since."""

    tags = Tags(min_points=1, handles_gaps=True, handles_constants=True)

    def estimate(self, window):
        return _Seen(spec="witness", total=np.nansum(window.y))


def global_witness(history, future):
    """Forecasts the step, plus the sum of the series' window, plus the price."""
    step = future.groupby("unique_id").cumcount() + 1
    total = future.unique_id.map(history.groupby("unique_id").y.sum())
    return future.assign(yhat=step + total + (future.price.fillna(0) if "price" in future else 0))


def stock_cost(y, yhat):
    return np.mean(3 * np.maximum(y - yhat, 0) + np.maximum(yhat - y, 0))


def worst_miss(y, yhat, history, period):
    return np.abs(y - yhat).max() / (period + np.nanmean(np.abs(history)))


def lost_profit(y, yhat):
    """A loss that goes below zero."""
    return np.sum(yhat - 2 * np.minimum(y, yhat))


def undefined_at_zero(y, yhat):
    return np.inf if yhat[0] == 0 else np.mean(np.abs(y - yhat)) / (1 + abs(yhat[0]))


LOSSES = {
    "cost": stock_cost,
    "worst": worst_miss,
    "profit": lost_profit,
    "fragile": undefined_at_zero,
}


def as_given(model):
    return model
