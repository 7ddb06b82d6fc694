"""The verdict claims only what the run shows."""

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, RollingWindow
from tsbench.models import GARCH, SARIMA, Drift, Mean, Naive


@pytest.fixture
def backtest(tmp_path):
    def run(data, models, schemes, **options):
        schemes = schemes if isinstance(schemes, dict) else {"rolling": schemes}
        return tsbench.run(Experiment(data, models, schemes, **options), workers=0, out=tmp_path)

    return run


def monthly(y, start="2005-01"):
    return pd.DataFrame({"ds": pd.date_range(start, periods=len(y), freq="MS"), "y": y})


def cautions(run):
    return {each.code: each.text for each in run.verdict().cautions}


def plus(amount):
    return lambda y, horizon, period: np.full(horizon, y[-1] + amount)


def test_a_preference_says_what_it_costs_and_where_it_ranks(backtest):
    data = monthly(100 + 3 * np.arange(40) + np.random.default_rng(0).normal(size=40))
    models = {"naive": Naive(), "drift": Drift(), "mean": Mean()}
    schemes = {"split": Holdout(4), "rolling": RollingWindow(2, windows=3)}
    run = backtest(data, models, schemes, prefer="mean")
    error = run.leaderboard().query("scheme == 'rolling'").set_index("model")["rmse"]
    text = str(run.verdict())
    assert text.startswith("Use mean.")
    assert "In split, mean ranks 3rd, and drift is first." in text
    assert f"an error {100 * (error['mean'] / error['drift'] - 1):,.1f}% higher" in text
    assert "too little evidence for a test" in text
    assert next(iter(cautions(run))) == "worse_than_baseline"


def test_a_model_without_the_metric_was_not_beaten(backtest):
    models = {"naive": Naive(), "GARCH": GARCH(), "mine": plus(0)}
    scheme = RollingWindow(1, windows=300, refit=False)
    run = backtest(tsbench.datasets.sp500(), models, scheme, metric="qlike", quantiles=[0.01])
    assert "every other model" not in str(run.verdict())
    assert "no QLIKE for mine" in cautions(run)["never_compared"]
    tests = run.tail_tests().query("model == 'GARCH'")
    assert "q_1" in set(tests["bound"])
    has_failed = (tests[["kupiec_p_value", "christoffersen_p_value"]] < 0.05).any(axis=None)
    assert ("failed_tail_tests" in cautions(run)) == has_failed


def test_a_few_dates_that_decide_are_named(backtest):
    noise, y = np.random.default_rng(0).normal(size=200), np.zeros(200)
    for t in range(1, 200):
        y[t] = 0.8 * y[t - 1] + noise[t]
    models, scheme = {"mean": Mean(), "naive": Naive()}, RollingWindow(1, initial=80)
    assert "few_dates_decide" not in cautions(backtest(monthly(y), models, scheme, period=1))
    y[180:182] += [-25, 25]
    text = cautions(backtest(monthly(y), models, scheme, period=1))["few_dates_decide"]
    assert "2020-01-01, 2020-02-01 and 2020-03-01. Without them, naive would rank first" in text


@pytest.mark.parametrize("left_out_by", ["a zero", "its weight"])
def test_the_dates_that_decide_are_those_of_the_series_that_count(backtest, left_out_by):
    data = monthly_frame(3, 80)
    ids, times = data.unique_id.unique(), np.sort(data.ds.unique())
    for series, at in [(ids[0], 75), (ids[1], 70)]:  # tiny actuals have huge percentage errors
        data.loc[(data.unique_id == series) & (data.ds == times[at]), "y"] = 1e-3 / at**2
    data["value"] = np.where((data.unique_id == ids[0]) & (left_out_by == "its weight"), 1e-9, 1)
    if left_out_by == "a zero":
        data.loc[(data.unique_id == ids[0]) & (data.ds == times[60]), "y"] = 0
    models, scheme = {"mean": Mean(), "naive": Naive()}, RollingWindow(1, windows=30)
    data = tsbench.read(data, static="value")
    run = backtest(data, models, scheme, metric="mape", weights="value")
    text = cautions(run)["few_dates_decide"]
    assert f"is on {str(times[70])[:10]}. Without it" in text


def test_a_known_regressor_that_is_nearly_the_target_is_doubted(backtest):
    data = monthly_frame(2, 80)
    data = data.assign(revenue=-3 * data.y + np.arange(160) % 2 / 50, trend=np.arange(160.0))
    models = {"naive": Naive(), "regression": SARIMA((0, 0, 0), regressors=["revenue"])}
    run = backtest(tsbench.read(data, known=["revenue", "trend"]), models, Holdout())
    (doubt,) = (each.text for each in run.verdict().cautions if each.code == "doubtful_data")
    assert "'revenue' is nearly the target" in doubt
