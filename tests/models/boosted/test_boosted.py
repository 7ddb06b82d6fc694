"""`Boosted` on panels whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ragged_panels import MONTHS, ragged_frame
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    TweedieRegressor,
)
from sklearn.pipeline import make_pipeline
from support import real_data

import tsbench
from tsbench import Cutoffs, Experiment, FitError, Holdout, InputError, read
from tsbench.models import Boosted, SeasonalNaive
from tsbench.models.boosted import sampling
from tsbench.models.boosted.support import FLOOR_SHARE

RNG = np.random.default_rng
LAST = Holdout(6, align="time")
PATHS = ["lo_95", "lo_80", "yhat", "hi_80", "hi_95"]


@pytest.fixture
def backtest(tmp_path):
    def run(data, model, scheme=LAST, **options):
        experiment = Experiment(data, {"it": model}, {"last": scheme}, diagnostics=False, **options)
        return tsbench.run(experiment, workers=0, out=tmp_path / "runs", fresh=True)

    return run


def daily(y, **columns):
    """Return the long frame of arrays that are series by days."""
    n_series, n = y.shape
    keys = {
        "unique_id": np.repeat([f"s{i:03d}" for i in range(n_series)], n),
        "ds": np.tile(pd.date_range("2021-01-04", periods=n), n_series),
    }
    cells = {name: np.broadcast_to(each, y.shape).ravel() for name, each in columns.items()}
    return pd.DataFrame({**keys, "y": y.ravel(), **cells})


def promoted(n_series=20, n=84):
    """Sales with a weekly season, that a promotion doubles. `noise` has no effect."""
    random = RNG(0)
    deal = (random.random((n_series, n)) < 0.2).astype(float)
    truth = random.uniform(20, 60, (n_series, 1)) * (1 + 0.3 * (np.arange(n) % 7 > 4)) * (1 + deal)
    y = truth * random.normal(1, 0.05, truth.shape)
    return daily(y, deal=deal, noise=random.normal(size=y.shape))


def relative_error(run):
    return (run.forecasts["yhat"] / run.forecasts["y"] - 1).abs().mean()


def test_it_learns_a_promotion_and_records_that_it_mattered(backtest):
    data = read(promoted(), known=["deal", "noise"])
    run = backtest(data, Boosted())
    assert relative_error(run) < 0.08  # the noise alone gives 0.04
    features = run.decisions.query("subject == 'feature'")
    shares = features.groupby("test", observed=True)["statistic"].first()
    assert shares.idxmax() == "deal"
    assert shares.get("noise", 0) < 0.05 < shares.sum() <= 1
    assert relative_error(backtest(data, Boosted(regressors="noise"))) > 0.15


def test_an_observed_regressor_that_leads_the_series_is_used(backtest):
    visits = RNG(0).normal(size=(20, 61))
    frame = daily(50 + 5 * visits[:, :-1], visits=visits[:, 1:])
    rows = backtest(read(frame, observed="visits"), Boosted(), Holdout(1)).forecasts
    assert (rows["yhat"] - rows["y"]).abs().mean() < 1.5  # 4 without it


def test_a_static_column_tells_new_series_where_they_are_heading(backtest):
    slope = np.where(np.arange(80) % 2, 1.0, -1.0)[:, None]
    y = 50 + slope * np.maximum(np.arange(16) - 3, 0) + RNG(0).normal(0, 0.3, (80, 16))
    frame = daily(y, kind=np.where(slope > 0, "up", "down"))
    is_new = frame["unique_id"] < "s004"
    frame.loc[is_new, "ds"] += pd.Timedelta(days=12)
    frame = frame[~is_new | (frame["ds"] <= "2021-01-25")]
    scheme = Cutoffs(["2021-01-19"], 6)
    rows = backtest(read(frame, static="kind"), Boosted(), scheme, period=1).forecasts
    down, up = rows.query("step == 6")["yhat"].to_numpy().reshape(2, 2).T
    assert up.min() > down.max() + 3


def test_series_of_very_different_scales_with_gaps_are_forecast_equally_well(backtest):
    frame = promoted()
    frame["y"] *= 10.0 ** (frame["unique_id"].str[1:].astype(int) - 8)
    frame.loc[(RNG(1).random(len(frame)) < 0.15) & (frame["ds"] < "2021-03-23"), "y"] = np.nan
    rows = backtest(read(frame, known="deal"), Boosted()).forecasts
    errors = (rows["yhat"] / rows["y"] - 1).abs().groupby(rows["unique_id"]).mean()
    assert len(errors) == 20
    assert errors.max() < 0.2


def test_a_series_with_two_values_or_only_zeros_is_forecast(backtest):
    frame = promoted(6)[["unique_id", "ds", "y"]]
    frame.loc[frame["unique_id"] == "s001", "y"] = 0.0
    frame.loc[(frame["unique_id"] == "s002") & (frame["ds"] < "2021-03-21"), "y"] = np.nan
    rows = backtest(read(frame), Boosted()).forecasts.set_index("unique_id")
    assert (rows.loc["s001", PATHS] == 0).all(axis=None)
    both = frame.query("unique_id == 's002'")["y"].dropna()[:2]
    assert rows.loc["s002", "yhat"].between(both.min() / 2, both.max() * 2).all()


def test_on_sparse_counts_the_mean_is_the_rate_and_the_median_is_zero(backtest):
    data = read(daily(RNG(0).poisson(0.25, (40, 120)).astype(float)))
    mean, median = (backtest(data, Boosted(point=each)).forecasts for each in ("mean", "median"))
    assert mean["yhat"].mean() == pytest.approx(0.25, abs=0.05)
    assert median["yhat"].mean() < 0.02
    for rows in (mean, median):
        assert (rows[PATHS] >= 0).all(axis=None)
        assert rows["hi_95"].median() in (1, 2)  # Poisson's 0.975 quantile is 2, but only just


def test_quantiles_never_cross_and_cover_what_they_claim(backtest):
    y = 1000 + RNG(0).normal(size=(150, 40)).cumsum(axis=1)
    rows = backtest(read(daily(y)), Boosted(), quantiles=(0.3, 0.5, 0.7)).forecasts
    ordered = rows[["lo_95", "lo_80", "q_30", "q_50", "q_70", "hi_80", "hi_95"]].to_numpy()
    assert (np.diff(ordered) >= 0).all()
    below = (rows[["y"]].to_numpy() < ordered).mean(axis=0)
    np.testing.assert_allclose(below, [0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975], atol=0.07)


def test_only_a_series_that_has_been_negative_is_forecast_below_zero(backtest):
    y = 41.0 - np.arange(46) + RNG(0).uniform(0, 0.5, (8, 46))
    y[0, 3] = -1
    least = backtest(read(daily(y)), Boosted()).forecasts.groupby("unique_id")[PATHS].min()
    assert least["yhat"].iloc[0] < 0
    assert (least.iloc[1:] >= 0).all(axis=None)


def spiky(n_series=30, n=120):
    """Positive sales that a promotion multiplies by about twelve."""
    random = RNG(0)
    deal = (random.random((n_series, n)) < 0.15).astype(float)
    logs = random.uniform(4, 8, (n_series, 1)) + 2.5 * deal + random.normal(0, 0.5, deal.shape)
    return daily(np.exp(logs), deal=deal)


def test_spiky_positive_sales_are_forecast_near_their_mean_and_never_near_zero(backtest):
    frame = spiky()
    rows = backtest(read(frame, known="deal"), Boosted(), Holdout(14)).forecasts
    least = rows["unique_id"].astype(str).map(frame.groupby("unique_id")["y"].min())
    assert (rows["yhat"] > least).all()
    assert rows["yhat"].between(rows["lo_80"], rows["hi_80"]).all()
    assert (rows["y"] / rows["yhat"]).mean() == pytest.approx(1, abs=0.08)  # 1.13 for the median
    assert rows["y"].between(rows["lo_80"], rows["hi_80"]).mean() == pytest.approx(0.8, abs=0.07)


def test_orange_juice_gets_no_zero(backtest):
    frame = pd.read_parquet(real_data("orange_juice.parquet"))
    frame = frame[frame["store"].isin(frame["store"].unique()[:10])]
    data = read(frame, known=["price", "deal", "feat"], static=["store", "brand"])
    rows = backtest(data, Boosted(), Holdout(12), period=52).forecasts
    assert (rows["yhat"] >= np.maximum(rows["lo_80"], 64)).all()
    assert (rows["yhat"] - rows["y"]).abs().sum() / rows["y"].sum() < 0.47


def test_a_falling_positive_series_stops_above_zero_and_inside_its_interval():
    y = 400.0 - 10 * np.arange(36) + RNG(0).normal(size=36)
    forecast = Boosted().fit(y).forecast(12, quantiles=(0.45, 0.5))
    assert forecast.yhat.min() == FLOOR_SHARE * y.min()
    is_floored = forecast.yhat == forecast.yhat.min()
    assert (forecast.quantiles[0.45] <= forecast.yhat)[is_floored].all()
    assert (forecast.yhat <= forecast.upper[80]).all()


def test_asking_for_more_quantiles_of_sparse_series_moves_no_other(backtest):
    random = RNG(0)
    sizes = random.normal(random.uniform(-1, 3, (40, 1)), 2, (40, 80))
    data = read(daily(sizes * (random.random((40, 80)) < random.uniform(0.1, 0.9, (40, 1)))))
    many = backtest(data, Boosted(), quantiles=tuple(np.arange(1, 20) / 20)).forecasts
    few = backtest(data, Boosted(), quantiles=(0.3, 0.65)).forecasts
    pd.testing.assert_frame_equal(many[few.columns], few, check_exact=True)
    assert (np.diff(many.filter(like="q_").to_numpy()) >= 0).all()


def test_changing_anything_after_the_cutoff_changes_nothing(backtest):
    cutoff = MONTHS[36]

    def forecasts(frame):
        data = read(frame, known="price", observed="visits")
        return backtest(data, Boosted(), Cutoffs([cutoff], 3, gap=1)).forecasts.drop(columns="y")

    @settings(max_examples=3)
    @given(st.integers(0, 99), st.sampled_from([100, -1]))
    def check(seed, factor):
        before = ragged_frame(seed, 5, gaps=0.15)
        after = before.copy()
        after.loc[after["ds"] > cutoff, ["y", "visits"]] *= factor
        after.loc[after["ds"] > MONTHS[40], "price"] *= factor
        expected = forecasts(before)
        assert expected["yhat"].notna().sum() >= 3
        pd.testing.assert_frame_equal(forecasts(after), expected, check_exact=True)

    check()


@pytest.mark.parametrize("is_large", [False, True])
def test_a_parquet_folder_in_pieces_gives_the_forecasts_of_one_file(
    backtest, tmp_path, monkeypatch, is_large
):
    if is_large:  # so that histories are cut, and most pieces lend no rows
        limits = {"MOST_POINTS": 500, "LEAST_HISTORY": 72, "FEWEST_SERIES": 4, "POINTS_PER_ROW": 0}
        for name, value in limits.items():
            monkeypatch.setattr(sampling, name, value)
    frame = promoted(12).assign(shop=lambda rows: "shop " + rows["unique_id"].str[-1])
    frame.loc[frame["unique_id"].isin(["s000", "s005"]) & (frame["deal"] > 0), "y"] *= 3  # logged
    frame.to_parquet(tmp_path / "whole.parquet")
    (tmp_path / "parts").mkdir()
    for number, part in frame.groupby(frame["unique_id"].str[1:].astype(int) % 5):
        part.to_parquet(tmp_path / "parts" / f"{number}.parquet")
    pieces, predict = [], Boosted.predict

    def counted(self, trained, window, levels):
        pieces.append(len(window))
        return predict(self, trained, window, levels)

    whole = backtest(read(tmp_path / "whole.parquet", known="deal", static="shop"), Boosted())
    monkeypatch.setattr(Boosted, "predict", counted)
    monkeypatch.setattr("tsbench.runner.scheduler.stages.PIECE_POINTS", 200)
    monkeypatch.setattr("tsbench.data.partitioned.plan.ROWS_PER_LOADER", 200)
    parts = backtest(read(tmp_path / "parts", known="deal", static="shop"), Boosted())
    assert len(pieces) > 1
    assert relative_error(whole) < 0.15
    pd.testing.assert_frame_equal(parts.forecasts, whole.forecasts, check_exact=True)


def test_a_group_learns_nothing_from_the_others(backtest):
    frame = promoted(8).assign(shop=lambda rows: np.where(rows["unique_id"] < "s004", "a", "b"))
    changed = frame.assign(y=frame["y"].where(frame["shop"] == "a", frame["y"] ** 2))

    def first_shop(rows, **options):
        run = backtest(read(rows, known="deal", static="shop"), Boosted(**options))
        return run.forecasts["yhat"][:24].to_numpy()

    np.testing.assert_array_equal(first_shop(changed, by="shop"), first_shop(frame, by="shop"))
    assert (first_shop(changed) != first_shop(frame)).any()


def test_an_estimator_replaces_the_trees_and_is_left_unfitted(backtest):
    data, estimator = read(promoted(8), known="deal"), LinearRegression()  # it refuses NaN
    assert relative_error(backtest(data, Boosted(estimator=estimator))) < 0.12
    assert not hasattr(estimator, "coef_")
    rows = backtest(data, Boosted(estimator=DummyRegressor(strategy="constant", constant=5)))
    assert (rows.forecasts["yhat"] > rows.forecasts["y"]).all()


def test_lightgbm_goes_in_as_the_estimator(backtest):
    lightgbm = pytest.importorskip("lightgbm")
    data, estimator = read(promoted(), known="deal"), lightgbm.LGBMRegressor(verbosity=-1)
    first, second = (backtest(data, Boosted(estimator=estimator)) for _ in range(2))
    assert relative_error(first) < 0.08
    pd.testing.assert_frame_equal(first.forecasts, second.forecasts, check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"point": "mode"}, "'mean', 'median'"),
        ({"regressors": [1]}, "regressors must be a column's name"),
        ({"by": 3}, "by must be a column's name"),
        ({"estimator": LinearRegression}, r"write LinearRegression\(\)"),
        ({"estimator": LogisticRegression()}, "scikit-learn regressor"),
        ({"estimator": SeasonalNaive()}, "scikit-learn regressor"),
        ({"estimator": HistGradientBoostingRegressor(loss="poisson")}, "loss='poisson'.*residuals"),
        ({"estimator": RandomForestRegressor(criterion="poisson")}, "criterion='poisson'"),
        ({"estimator": TweedieRegressor(power=1.5)}, "loss of TweedieRegressor"),
        ({"estimator": make_pipeline(GammaRegressor())}, "loss of GammaRegressor"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(InputError, match=message):
        Boosted(**options)


def test_too_little_to_learn_from_is_refused():
    with pytest.raises(FitError, match="too few points to learn from"):
        Boosted().fit([1.0, 4.0, 2.0, 5.0]).forecast(2)
