"""`tsbench.forecast`, and what it does with series that are new or have ended."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame

import tsbench
from tsbench import Experiment, MovingWindow, RollingWindow
from tsbench.models import AutoETS, Drift, Naive, Ridge, SeasonalNaive

ROLLING = {"rolling": RollingWindow(3, windows=4)}


@pytest.fixture
def forecast(tmp_path):
    def call(frame, models, **options):
        experiment = Experiment(frame, models, ROLLING, quantiles=(0.5,))
        return tsbench.forecast(experiment, workers=0, out=tmp_path, **options)

    return call


def test_a_product_that_stopped_long_ago_gets_no_future_in_the_past_unasked(forecast):
    frame = monthly_frame(3)
    frame = frame[(frame["unique_id"] != "s001") | (frame["ds"] < "2018-01-01")]
    with pytest.warns(UserWarning, match="s001"):
        table = forecast(frame, {"naive": Naive()})
    assert set(table["unique_id"]) == {"s000", "s002"}
    assert table["ds"].min() > frame["ds"].max()
    with pytest.warns(UserWarning, match="start earlier: s001"):
        table = forecast(frame, {"naive": Naive()}, include_ended=True)
    assert table["ds"].min() == pd.Timestamp("2018-01-01")


def test_a_product_too_new_for_the_winner_gets_the_next_best_under_that_name(forecast):
    frame = monthly_frame(4)
    frame = frame[(frame["unique_id"] != "s003") | (frame["ds"] >= "2019-10-01")]
    with pytest.warns(UserWarning, match="next best.*s003"):
        table = forecast(frame, {"naive": Naive(), "seasonal": SeasonalNaive(), "ETS": AutoETS()})
    made_by = table.groupby("unique_id")["model"].first()
    assert made_by.tolist() == ["ETS", "ETS", "ETS", "naive"]
    assert table["q_50"].notna().all()


def test_negative_forecasts_of_sales_that_were_never_negative_are_named(forecast):
    frame = monthly_frame(1).assign(y=range(120, 0, -2))
    with pytest.warns(UserWarning, match="never negative get a negative forecast: s000"):
        assert forecast(frame, {"drift": Drift()})["yhat"].min() < 0


def test_series_forecast_without_a_regressors_future_are_named(tmp_path):
    frame = monthly_frame(3, 63).assign(price=lambda it: it.index % 5)
    frame.loc[frame.index % 63 >= 60, "y"] = None
    data = tsbench.read(frame.drop(index=125), known="price")  # the last month of the second
    schemes = {"s": RollingWindow(3, windows=1)}
    experiment = Experiment(data, {"naive": Naive(), "ridge": Ridge()}, schemes)
    with pytest.warns(UserWarning, match=r"^1 series lack future values of 'price'.*: s001\.$"):
        tsbench.forecast(experiment, model="ridge", workers=0, out=tmp_path)
    with warnings.catch_warnings(action="error"):
        tsbench.forecast(experiment, model="naive", workers=0, out=tmp_path)
        tsbench.forecast(experiment, model="ridge", horizon=2, workers=0, out=tmp_path)


def test_a_backtest_on_moving_windows_is_said_not_to_match_the_forecast(tmp_path):
    experiment = Experiment(monthly_frame(2), {"naive": Naive()}, {"s": MovingWindow(12, 1)})
    with pytest.warns(UserWarning, match="trained on windows of 12 points"):
        tsbench.forecast(experiment, workers=0, out=tmp_path)


def test_a_metric_that_rewards_zero_is_named(tmp_path):
    frame = monthly_frame(12)
    frame["y"] = np.random.default_rng(0).poisson(0.3, len(frame))
    experiment = Experiment(frame, {"naive": Naive()}, metric="mae")
    with pytest.warns(UserWarning, match="MAE rewards forecasting zero"):
        tsbench.forecast(experiment, workers=0, out=tmp_path)
