"""Running totals, simulated paths, other plans, and the effects of regressors."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.tsa.arima_process import arma2ma
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, InputError, RollingWindow
from tsbench.models import (
    ETS,
    GARCH,
    SARIMA,
    TSB,
    AutoEnsemble,
    Boosted,
    Drift,
    Mean,
    Naive,
    Pipeline,
    Reconciled,
    SeasonalNaive,
)
from tsbench.transforms import Log

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(0)
WALK = 100 + RNG.normal(size=300).cumsum() + RNG.normal(size=300)


@pytest.fixture
def forecast(tmp_path):
    def make(data, model, *, settings=None, **options):
        experiment = Experiment(data, {"m": model}, {"s": Holdout(4)}, **settings or {})
        return tsbench.forecast(experiment, workers=0, out=tmp_path, **options)

    return make


def totals(forecast, y, model, horizon, **settings):
    data = pd.Series(y, range(1, len(y) + 1))
    return forecast(data, model, settings={"cumulative": True, **settings}, horizon=horizon)


def test_linear_models_have_the_closed_form(forecast):
    fitted = SARIMA((1, 1, 1)).fit(WALK)
    ar = np.convolve([1, -fitted.params["ar1"]], [1, -1])
    psi = arma2ma(ar, [1, fitted.params["ma1"]], 8)
    got = totals(forecast, WALK, SARIMA((1, 1, 1)), 8)
    sigma = np.sqrt(fitted.sigma2 * np.cumsum(np.cumsum(psi) ** 2))
    assert got["sigma"].to_numpy() == pytest.approx(sigma)
    assert got["hi_95"].to_numpy() == pytest.approx(
        fitted.forecast(8).yhat.cumsum() + stats.norm.ppf(0.975) * sigma
    )
    # Hyndman et al. (2008), 6.3: the variance of demand in a lead time under ETS(A,N,N).
    fitted, k = ETS().fit(WALK), np.arange(1, 9)
    alpha, first = fitted.params["alpha"], fitted.forecast(1).sigma[0]
    variance = first**2 * k * (1 + alpha * (k - 1) * (1 + alpha * (2 * k - 1) / 6))
    assert totals(forecast, WALK, ETS(), 8)["sigma"].to_numpy() == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize("model", [Mean(), Naive(), SeasonalNaive(), Drift()])
def test_baselines_totals_cover_their_own_processes(model, tmp_path):
    noise = np.random.default_rng(1).normal(size=(36, 3000))
    seasonal = noise.reshape(9, 4, -1).cumsum(axis=0).reshape(36, -1)
    y = {Mean: noise, SeasonalNaive: seasonal}.get(type(model), noise.cumsum(axis=0))
    frame = pd.DataFrame(y, range(1, 37)).rename(columns="s{}".format)
    experiment = Experiment(frame, {"m": model}, {"s": Holdout(6)}, period=4, cumulative=True)
    last = tsbench.run(experiment, workers=0, out=tmp_path).select(steps=6).leaderboard()
    assert last["coverage_80"].item() == pytest.approx(80, abs=2.5)


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_garch_s_ten_days_equal_arch_s_simulation(forecast, dist):
    y = tsbench.datasets.sp500().y[-1500:]
    model = GARCH(dist=dist)
    got = totals(forecast, y, model, 10, quantiles=(0.01, 0.05)).iloc[-1]
    theirs = arch_model(y, dist=dist, rescale=False).fix(list(model.fit(y).params.values()))
    draws = theirs.model.distribution.__class__(seed=1).simulate(theirs.params[4:].to_numpy())
    simulated = theirs.forecast(horizon=10, method="simulation", simulations=200_000, rng=draws)
    expected = np.quantile(simulated.simulations.values[-1].sum(axis=1), [0.01, 0.05])
    assert [got["q_1"], got["q_5"]] == pytest.approx(expected, rel=0.04)
    own = model.fit(y).simulate(10, 100_000, 0).sum(axis=1)
    assert np.quantile(own, [0.01, 0.05]) == pytest.approx(expected, rel=0.03)


def test_a_skewed_total_equals_the_simulated_one(forecast):
    y, model = np.exp(WALK / 8), Pipeline(Log(), SARIMA((0, 1, 1)))
    got = totals(forecast, y, model, 6).iloc[-1]
    fitted = SARIMA((0, 1, 1)).fit(np.log(y))
    psi = np.triu(np.full((6, 6), 1 + fitted.params["ma1"]), 1) + np.eye(6)
    errors = RNG.normal(0, np.sqrt(fitted.sigma2), (200_000, 6)) @ psi
    expected = np.exp(fitted.forecast(6).yhat + errors).sum(axis=1)
    assert [got["lo_95"], got["hi_80"], got["hi_95"]] == pytest.approx(
        np.quantile(expected, [0.025, 0.9, 0.975]), rel=0.02
    )


@pytest.mark.parametrize("model", [Naive(), ETS(), Boosted(), AutoEnsemble()])
def test_a_gap_s_steps_count_in_the_total(model, tmp_path):
    frame = monthly_frame(12)[["unique_id", "ds", "y"]]

    def rows(scheme, cumulative):
        experiment = Experiment(frame, {"m": model}, {"s": scheme}, cumulative=cumulative)
        return tsbench.run(experiment, workers=0, out=tmp_path).forecasts

    plain = rows(RollingWindow(5, windows=1), False)
    summed = plain.groupby("unique_id")[["y", "yhat"]].cumsum()[plain["step"] > 2]
    got = rows(RollingWindow(3, windows=1, gap=2, step=5), True)
    assert got[["y", "yhat"]].to_numpy() == pytest.approx(summed.to_numpy())
    assert (got["lo_80"] < got["hi_80"]).all()


def test_simulated_paths_are_seeded_and_have_the_model_s_moments():
    fitted = SARIMA((1, 0, 0)).fit(np.diff(WALK))
    paths, steps = fitted.simulate(5, 40_000, 3), fitted.forecast(5)
    assert (paths == fitted.simulate(5, 40_000, 3)).all()
    assert np.quantile(paths, 0.9, axis=0) == pytest.approx(steps.upper[80], abs=0.01)
    ar, sigmas = fitted.params["ar1"], steps.sigma
    assert np.corrcoef(paths.T)[3, 4] == pytest.approx(ar * sigmas[3] / sigmas[4], abs=0.02)
    counts = TSB().fit(RNG.poisson(0.6, 80)).simulate(6, 500, 0)
    assert counts.min() == 0
    assert (counts % 1 == 0).all()


def test_the_paths_of_a_random_walk_have_unrelated_changes(forecast):
    rows = forecast(pd.Series(WALK, range(300)), Naive(), horizon=6, paths=20_000)
    assert list(rows.columns) == ["unique_id", "path", "ds", "step", "y"]
    changes = np.diff(rows["y"].to_numpy().reshape(-1, 6), prepend=WALK[-1])
    variance = np.mean(np.diff(WALK) ** 2)
    assert np.cov(changes.T) == pytest.approx(variance * np.eye(6), abs=0.04 * variance)


def test_reconciled_paths_add_up(forecast):
    frame = monthly_frame(4)[["unique_id", "ds", "y"]]
    frame["side"] = np.where(frame["unique_id"].isin(frame["unique_id"].unique()[:2]), "a", "b")
    data, settings = tsbench.read(frame, static=["side"]), {"hierarchy": [["side"]]}
    rows = forecast(data, Reconciled(ETS()), settings=settings, paths=50)
    wide = rows.pivot(index=["path", "step"], columns="unique_id", values="y")
    assert wide.shape == (200, 7)
    assert wide[frame["unique_id"].unique()].sum(axis=1).to_numpy() == pytest.approx(wide["total"])
    assert wide.sum(axis=1).to_numpy() == pytest.approx(3 * wide["total"])


def shop():
    rng, months = np.random.default_rng(2), pd.date_range("2018-01-01", periods=63, freq="MS")
    frame = pd.DataFrame({"item": np.repeat(["a", "b"], 63), "ds": [*months] * 2})
    frame["price"], frame["offer"] = (
        rng.uniform(4, 6, 126),
        rng.choice(["none", "none", "sale"], 126),
    )
    frame["y"] = 100 - 8 * frame["price"] + 20 * (frame["offer"] == "sale") + rng.normal(size=126)
    frame["lead_time"] = np.repeat([1, 3], 63)
    return frame.assign(y=frame["y"].where(frame["ds"] <= months[59]))


def read_shop(frame):
    return tsbench.read(frame, id="item", known=["price", "offer"], static=["lead_time"])


REGRESSION = SARIMA((0, 0, 0), regressors=["price", "offer"])


def test_a_regression_s_effects_are_its_coefficients_arithmetic(forecast):
    frame = shop()
    got = forecast(read_shop(frame), REGRESSION, horizon=3, explain=True).query("unique_id == 'a'")
    past, ahead = frame[:60], frame[60:63]
    design = np.column_stack([np.ones(60), past["price"], past["offer"] == "sale"])
    constant, slope, lift = np.linalg.lstsq(design, past["y"], rcond=None)[0]
    usual = past["price"][-13:].median()
    assert list(got["base"]) == pytest.approx([constant + slope * usual] * 3)
    assert list(got["effect_price"]) == pytest.approx(list(slope * (ahead["price"] - usual)))
    assert list(got["effect_offer"]) == pytest.approx(
        list(lift * (ahead["offer"] == "sale")), abs=1e-6
    )
    assert got.columns[-1] == "cutoff"


@pytest.mark.parametrize("is_folder", [False, True])
def test_a_plan_gives_what_the_same_future_in_the_data_does(forecast, tmp_path, is_folder):
    frame = shop()
    plan = frame[frame["y"].isna()].assign(price=5.5, offer="sale")[
        ["item", "ds", "price", "offer"]
    ]
    expected = forecast(
        read_shop(pd.concat([frame.dropna(), frame[frame["y"].isna()].assign(**plan)])),
        REGRESSION,
        horizon=3,
        issue=False,
    )
    source = frame.dropna()
    if is_folder:
        source.to_parquet(source := tmp_path / "shop", partition_cols=["item"])
    plan.to_csv(tmp_path / "plan.csv", index=False)
    got = forecast(read_shop(source), REGRESSION, horizon=3, future=tmp_path / "plan.csv")
    pd.testing.assert_frame_equal(got, expected)
    assert not (tmp_path / "_issued").exists()


def test_what_is_doubtful_in_a_plan_is_named(forecast):
    frame = shop()
    plan = frame[frame["y"].isna()][["item", "ds", "price", "offer"]]
    plan = plan.assign(
        item=list("aaabbc"), price=[5, 50, 5, 5, 5, 5], offer=["gala", *["none"] * 5]
    )
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        forecast(read_shop(frame), REGRESSION, horizon=3, future=plan)
    said = " ".join(str(each.message) for each in caught)
    for words in ("left out: c.", "own future: b.", "is a guess: a.", "their effect: 'gala'."):
        assert words in said
    with pytest.raises(InputError, match="no row of the plan"):
        forecast(
            read_shop(frame), REGRESSION, future=plan.assign(ds=plan["ds"] - pd.DateOffset(years=9))
        )
    with pytest.raises(InputError, match="none of the known regressors"):
        forecast(read_shop(frame), REGRESSION, future=plan[["item", "ds"]])


def test_a_plan_that_the_model_cannot_read_is_said_to_change_nothing(forecast):
    frame = shop()
    plan = frame[frame["y"].isna()][["item", "ds", "price"]]
    with pytest.warns(UserWarning, match="The plan's 'price' changes nothing"):
        forecast(read_shop(frame), SARIMA((0, 0, 0), regressors=["offer"]), horizon=3, future=plan)


def test_totals_that_lack_an_actual_are_counted_aloud(tmp_path):
    y = pd.Series(np.random.default_rng(0).normal(size=60), range(1, 61))
    y[57] = np.nan  # the second of the last fold's five steps, so four of ten totals
    schemes = {"s": RollingWindow(5, step=5, windows=2)}
    run = tsbench.run(
        Experiment(y, {"m": Naive()}, schemes, cumulative=True), workers=0, out=tmp_path
    )
    assert "40% of the totals are not scored" in str(run.verdict())


def test_each_series_gets_the_total_over_its_own_lead_time(forecast):
    data, settings = read_shop(shop()), {"cumulative": True, "quantiles": [0.95]}
    every = forecast(data, Naive(), settings=settings).set_index(["unique_id", "step"])
    got = forecast(data, Naive(), settings=settings, steps="lead_time")
    pd.testing.assert_frame_equal(
        got.set_index(["unique_id", "step"]), every.loc[[("a", 1), ("b", 3)]]
    )
    assert list(forecast(data, Naive(), steps=[9])["step"]) == [9, 9]


def test_a_loss_may_ask_for_the_distribution_and_the_static_columns(tmp_path):
    def cost(y, yhat, quantiles, sigma, static):
        return static["lead_time"] * np.mean(np.abs(quantiles[0.9] - y) + sigma)

    def own_setting(y, yhat, sigma=2.0):
        return sigma

    metrics = {"cost": cost, "own": own_setting}
    experiment = Experiment(read_shop(shop()), {"m": Naive()}, quantiles=[0.9], metrics=metrics)
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    rows = run.forecasts
    terms = ((rows["q_90"] - rows["y"]).abs() + rows["sigma"]).groupby(rows["unique_id"]).mean()
    assert list(run.scores["cost"]) == pytest.approx(list(terms * [1, 3]))
    assert list(run.scores["own"]) == [2, 2]
