"""A global model inside a user's model stays global, unless it is asked something else."""

from dataclasses import dataclass, replace

import pytest
from ragged_panels import ragged_frame

import tsbench
from tsbench import Experiment, Holdout, read
from tsbench.models import Covariates, Fitted, Global, Model, Tags


def count_and_price(history, future, period):
    return future.assign(yhat=1000 * history["unique_id"].nunique() + 10 * period + future["price"])


@dataclass(frozen=True, repr=False)
class Wrapper(Model):
    inner: Model
    period: int = 12
    markup: float = 1.0

    @property
    def tags(self):
        return Tags(members=(self.inner,))

    def estimate(self, window):
        inner = self.inner.fit_window(replace(window, period=self.period))
        return FittedWrapper(spec="wrapper", inner=inner, markup=self.markup)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FittedWrapper(Fitted):
    inner: Fitted
    markup: float

    def predict(self, horizon, levels, future):
        prices = Covariates({"price": self.markup * future["price"]}, future.dates)
        return self.inner.predict(horizon, levels, prices)


@pytest.mark.parametrize(("period", "markup", "seen"), [(12, 1, 2), (4, 1, 1), (12, 2, 1)])
def test_another_period_or_future_is_honoured_and_noted(period, markup, seen, tmp_path):
    one = ragged_frame(n_series=1, gaps=0).drop(columns="visits")
    frame = one.drop(columns="unique_id").merge(
        one[:2].assign(unique_id=["a", "b"]).unique_id, "cross"
    )
    models = {"m": Wrapper(Global(count_and_price), period, markup)}
    experiment = Experiment(read(frame, known="price"), models, {"s": Holdout(1)})
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    expected = 1000 * seen + 10 * period + markup * one["price"].iloc[-1]
    assert list(run.forecasts["yhat"]) == pytest.approx([expected] * 2)
    assert list(run.fits["message"].fillna("").str.contains("alone")) == [seen == 1] * 2
