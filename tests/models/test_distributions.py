"""Skewed, sparse and bounded distributions, and fitted models that travel between processes."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ar_model import AutoReg

import tsbench
from tsbench import Cutoffs, Experiment, read
from tsbench.analysis.counts import count_quantiles
from tsbench.models import (
    GARCH,
    SARIMA,
    TSB,
    VAR,
    Adapted,
    Boosted,
    Croston,
    Global,
    Naive,
    Pipeline,
    Ridge,
    Statsmodels,
)
from tsbench.models.adapters.chronos import ChronosAdapter
from tsbench.transforms import BoxCox, Difference

PROBABILITIES = (0.001, 0.1, 0.45, 0.5, 0.55, 0.9, 0.999)
SKEWED = np.exp(1.2 * np.random.default_rng(0).normal(size=120))
MODELS = [
    Pipeline(Difference(), TSB()),
    Pipeline(Difference(), GARCH(dist="skewt")),
    Pipeline(BoxCox(-1.0), Naive()),
    GARCH(p=4),
    GARCH(mean=SARIMA((1, 0, 0)), joint=True),
    Croston(),
    Boosted(),
    Ridge(),
    Statsmodels(AutoReg, lags=1),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_quantiles_are_finite_and_ordered_and_each_is_the_same_alone(model):
    fitted = model.fit(SKEWED, 12)
    together = fitted.forecast(6, (), quantiles=PROBABILITIES).quantiles
    table = np.array([together[each] for each in PROBABILITIES])
    assert np.isfinite(table).all()
    assert (np.diff(table, axis=0) >= 0).all()
    for each in PROBABILITIES:
        alone = fitted.forecast(6, (), quantiles=[each]).quantiles[each]
        np.testing.assert_array_equal(alone, together[each])


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_fitted_model_survives_plain_pickle(model):
    fitted = model.fit(SKEWED, 12)
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(copy.forecast(3).upper[80], fitted.forecast(3).upper[80])
    assert copy.summary() == fitted.summary()


def test_undoing_a_difference_keeps_an_upper_quantile_below_the_mean():
    changes = TSB().fit(np.diff(SKEWED)).forecast(1, quantiles=[0.55])
    levels = Pipeline(Difference(), TSB()).fit(SKEWED).forecast(1, quantiles=[0.55])
    assert changes.quantiles[0.55] < changes.yhat
    assert levels.quantiles[0.55] == pytest.approx(SKEWED[-1] + changes.quantiles[0.55])


def test_counts_have_the_same_quantiles_alone_where_the_exact_sum_ends():
    variances, probabilities = np.geomspace(1e4, 1e6, 200), np.linspace(0.98, 0.9999, 100)
    together = count_quantiles(99.0, variances, probabilities)
    alone = [count_quantiles(99.0, variances, [each])[0] for each in probabilities]
    np.testing.assert_array_equal(together, alone)
    assert (np.diff(together, axis=0) >= 0).all()


def test_a_label_that_first_comes_later_changes_no_earlier_forecast(tmp_path):
    random, days = np.random.default_rng(0), pd.date_range("2021-01-04", periods=130)
    offer = random.choice(["none", "half", "third"], 130)
    y = 50 + 10 * (offer == "half") + random.normal(size=130)
    frame = pd.DataFrame({"ds": days, "y": y, "offer": offer})
    later = frame.assign(offer=np.where(days > days[122], "a new one", offer))
    models = {
        "boosted": Boosted(),
        "ridge": Ridge(),
        "sarima": SARIMA((1, 0, 0), regressors=["offer"]),
        "var": VAR(1),
        "adapted": Adapted(Statsmodels(AutoReg, lags=1), regressors=["offer"]),
    }

    def first_steps(rows):
        experiment = Experiment(read(rows, known="offer"), models, {"at": Cutoffs([days[119]], 6)})
        return tsbench.run(experiment, workers=0, out=tmp_path).forecasts.query("step <= 3")

    expected = first_steps(frame)
    assert expected["yhat"].count() == 3 * len(models)
    pd.testing.assert_frame_equal(first_steps(later), expected, check_exact=True)


class Chronos2Pipeline:
    """A stand-in whose quantiles cross."""

    quantiles = (0.1, 0.3, 0.5, 0.7, 0.9)
    model = SimpleNamespace(training=False, eval=lambda: None, train=lambda mode: None)

    def predict_quantiles(self, tasks, horizon, levels):
        by_level = dict(zip(self.quantiles, [1.0, 6.0, 3.0, 2.0, 9.0], strict=True))
        table = np.tile([by_level[each] for each in levels], (horizon, 1))
        return [[SimpleNamespace(numpy=lambda: table)] for _ in tasks], None


def test_crossed_quantiles_of_chronos_are_sorted_on_its_own_grid():
    fitted = Global(ChronosAdapter(Chronos2Pipeline())).fit(SKEWED)
    for probability, expected in {0.1: 1, 0.3: 2, 0.8: 7.5, 0.9: 9}.items():
        forecast = fitted.forecast(1, (), quantiles=[probability])
        assert (forecast.yhat[0], forecast.quantiles[probability][0]) == pytest.approx(
            (3, expected)
        )
