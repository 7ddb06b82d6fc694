"""Bounds and quantiles are one distribution."""

import numpy as np
import pytest
from catalogue import MODELS, WITHOUT_INTERVALS, all_but, seasonal_series
from scipy.stats import norm

import tsbench
from tsbench import Experiment, InputError, datasets
from tsbench.models import Naive, Pipeline, Theta
from tsbench.transforms import Log

DECILES = tuple(np.arange(1, 10) / 10)


@pytest.mark.parametrize("name", all_but(*WITHOUT_INTERVALS))
def test_quantiles_never_cross_and_equal_the_bounds(name):
    forecast = MODELS[name].fit(seasonal_series(), period=12).forecast(6, (80,), quantiles=DECILES)
    assert (np.diff([forecast.quantiles[each] for each in DECILES], axis=0) >= 0).all()
    np.testing.assert_array_equal(forecast.quantiles[0.1], forecast.lower[80])
    np.testing.assert_array_equal(forecast.quantiles[0.9], forecast.upper[80])


def test_a_normal_models_quantiles_are_the_normal_distributions():
    forecast = Naive().fit(seasonal_series()).forecast(4, quantiles=(0.01, 0.5, 0.7))
    for probability, path in forecast.quantiles.items():
        np.testing.assert_allclose(path, norm.ppf(probability, forecast.yhat, forecast.sigma))


def test_a_run_stores_a_column_for_each_quantile(tmp_path):
    models = {"Theta": Pipeline(Log(), Theta()), "points": MODELS["function"]}
    experiment = Experiment(datasets.airline(), models, quantiles=(0.975, 0.1, 0.5))
    rows = tsbench.run(experiment, workers=0, out=tmp_path).forecasts.set_index("model")
    assert [name for name in rows if name.startswith("q_")] == ["q_10", "q_50", "q_97.5"]
    assert rows.loc["Theta", "q_10"].tolist() == rows.loc["Theta", "lo_80"].tolist()
    assert rows.loc["Theta", "q_97.5"].tolist() == rows.loc["Theta", "hi_95"].tolist()
    assert rows.loc["points", "q_50"].isna().all()


@pytest.mark.parametrize("quantiles", [(10, 90), (0.0,), "0.5"])
def test_quantiles_that_are_no_probabilities_are_refused(quantiles):
    with pytest.raises(InputError, match="probabilities"):
        Experiment(datasets.airline(), {"naive": Naive()}, quantiles=quantiles)
