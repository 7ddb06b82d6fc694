"""Combinations of features that once gave wrong numbers, leaks or stale results in silence."""

import pickle
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from generated.own_code import Holder
from statsmodels.tsa.ar_model import AutoReg

import tsbench
from tsbench import Cutoffs, Holdout, InputError, RollingWindow, RunError, datasets, read
from tsbench.models import (
    Adapted,
    AutoEnsemble,
    Boosted,
    Calibrated,
    Conformal,
    Drift,
    Ensemble,
    Forecast,
    Global,
    Mean,
    Naive,
    Pipeline,
    Ridge,
    Statsmodels,
)
from tsbench.transforms import Log

RNG = np.random.default_rng


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def months(count, start="2020-01"):
    return pd.date_range(start, periods=count, freq="MS")


def panel(series, times=None):
    """Turn {id: values} into a long frame."""
    frames = (
        pd.DataFrame({"unique_id": name, "ds": months(len(y)) if times is None else times, "y": y})
        for name, y in series.items()
    )
    return pd.concat(frames, ignore_index=True)


def backtest(data, models, scheme, out=None, **options):
    experiment = tsbench.Experiment(data, models, {"s": scheme}, name="case", **options)
    return tsbench.run(experiment, workers=0, out=out or tempfile.mkdtemp(dir="."))


def future(data, model, horizon, **options):
    schemes = {"s": Holdout(horizon, align="time")}
    experiment = tsbench.Experiment(data, {"m": model}, schemes, name="case", **options)
    return tsbench.forecast(experiment, horizon=horizon, workers=0, out=tempfile.mkdtemp(dir="."))


def fails_on_large(y, horizon, period):
    time.sleep(0.01)  # a slow model spreads the run over more parts
    if y.mean() > 500:
        raise ValueError("too large")
    return np.full(horizon, 1.5 * np.median(y))


def test_a_failing_model_leaves_the_others_scores():
    random = RNG(0)
    small = {f"s{i:02}": 50 + random.normal(0, 10, 60) for i in range(15)}
    large = {f"s{i:02}": 1000 + random.normal(1.5, 5, 60).cumsum() for i in range(15, 30)}
    models, scheme = {"naive": Naive(), "mean": Mean()}, RollingWindow(6, step=6, windows=3)
    alone, beside = (
        backtest(panel(small | large), each, scheme).leaderboard().set_index("model")
        for each in (models, models | {"other": fails_on_large})
    )
    assert beside.failed["other"] == 45
    np.testing.assert_allclose(beside.scaled_rmse[list(models)], alone.scaled_rmse[list(models)])


def test_a_lone_upper_quantile_is_given_and_moves_no_bound():
    random = RNG(0)
    data = panel({f"s{i}": random.poisson(100, 48) for i in range(30)})
    plain, asked = (future(data, AutoEnsemble(), 3, quantiles=each) for each in ([], [0.95]))
    np.testing.assert_allclose(asked.lo_80, plain.lo_80, rtol=0.01)
    assert asked.q_95.between(asked.hi_80, asked.hi_95).all()


def test_a_member_keeps_its_regressors_beside_a_model_without_them():
    price = RNG(0).uniform(1, 2, 60)
    y = 100 - 40 * price + RNG(1).normal(size=60)
    data = read(pd.DataFrame({"ds": months(60), "price": price, "y": y}), known=["price"])
    plain = Statsmodels(AutoReg, lags=1)
    with_price = Adapted(plain, regressors=["price"])
    models = {"plain": plain, "with price": with_price, "calibrated": Calibrated(with_price)}
    run = backtest(data, models, Holdout(2), timeout=100)
    first = run.forecasts.query("step == 1").set_index("model").yhat
    assert first["calibrated"] == pytest.approx(first["with price"])
    assert first["plain"] != pytest.approx(first["with price"])


def last_values(history, future):
    return future.assign(yhat=future.unique_id.map(history.groupby("unique_id").y.last()))


def test_a_transformed_ensemble_with_a_global_member_fits_as_it_runs():
    y = np.exp(3 + 0.15 * RNG(0).normal(size=60).cumsum())
    model = Pipeline(Log(), Ensemble(Global(last_values), Mean(), combine="mean"))
    in_a_run = backtest(panel({"a": y}), {"m": model}, Holdout(4), period=1).forecasts.yhat
    np.testing.assert_allclose(model.fit(y[:-4]).forecast(4).yhat, in_a_run)


def overall_mean(history, future):
    return future.assign(yhat=history.y.mean())


def test_a_wrapped_global_model_stays_global_or_says_so():
    y = 20 + RNG(0).normal(size=60)
    models = {"held": Holder(Global(overall_mean))}
    run = backtest(panel({"a": y, "b": 10 * y}), models, Holdout(4))
    assert run.forecasts.yhat.nunique() == 1 or run.fits.message.fillna("").str.len().all()


def test_a_fitted_conformal_model_can_be_pickled():
    fitted = Conformal(Naive()).fit(datasets.airline().y)
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(copy.forecast(2).upper[95], fitted.forecast(2).upper[95])


TIMES = months(72)
CUTOFF = TIMES[-7]


def shop(store, item, weight, times=TIMES):
    random = RNG([0, ord(store), ord(item)])
    price = random.uniform(1, 2, len(times))
    y = random.poisson(40 * weight / price) * 1.0
    columns = {"store": store, "item": item, "ds": times, "price": price, "w": weight, "y": y}
    return pd.DataFrame(columns)


SHOPS = pd.concat([shop(store, item, 2.0) for store in "ns" for item in "ab"], ignore_index=True)
IS_ONE_PART = (SHOPS["store"] == "s") & (SHOPS["item"] == "b")


def assert_unmoved(one, other, model, weights=None, **roles):
    """The forecasts that both frames have are the same, and the total's are among them."""
    forecasts = []
    for frame in (one, other):
        data = read(frame, id=["store", "item"], time="ds", value="y", **roles)
        scheme = Cutoffs([CUTOFF], 3)
        run = backtest(data, {"m": model}, scheme, hierarchy=[["store"]], weights=weights)
        forecasts.append(run.forecasts.set_index(["unique_id", "step"]).yhat)
    both = pd.concat(forecasts, axis=1).dropna()
    assert len(both.loc["total"]) == 3
    np.testing.assert_allclose(both.iloc[:, 0], both.iloc[:, 1], rtol=1e-9)


def test_a_sum_does_not_know_whether_a_part_resumes():
    resumes = SHOPS[~(IS_ONE_PART & SHOPS.ds.eq(CUTOFF))]
    ends = SHOPS[~(IS_ONE_PART & SHOPS.ds.ge(CUTOFF))]
    assert_unmoved(resumes, ends, Naive())


def test_a_sum_does_not_know_a_later_series_weight():
    later = pd.concat([SHOPS, shop("n", "z", 50.0, TIMES[-2:])])
    assert_unmoved(SHOPS, later, Boosted(), "w", static=["w"])


def test_a_sum_does_not_know_the_price_of_a_part_that_starts_inside_the_horizon():
    later = pd.concat([SHOPS, shop("n", "z", 2.0, TIMES[-5:]).assign(price=30.0)])
    assert_unmoved(SHOPS, later, Boosted(), known=["price"])


def test_a_later_cell_does_not_retype_a_column():
    """A column of 1 or blank gets one 0, a year after the cutoff."""
    random = RNG(0)
    on = random.random(120) < 0.3
    y = 50 - 20 * np.r_[False, on[:-1]] + random.normal(size=120)
    before = pd.DataFrame({"ds": months(120, "2010-01"), "strike": np.where(on, 1, np.nan), "y": y})
    after = before.copy()
    after.loc[119, "strike"] = 0.0
    models, scheme = {"boosted": Boosted(), "ridge": Ridge()}, Cutoffs(["2018-12-01"], 1)
    one, other = (
        backtest(read(each, value="y", observed=["strike"]), models, scheme).forecasts
        for each in (before, after)
    )
    assert len(one) == 2
    np.testing.assert_allclose(one.yhat, other.yhat)


def test_a_members_passing_error_is_not_reused():
    """The member fails for as long as its log's folder is absent."""
    log = str(Path("logs/fit.log").resolve())

    def logged(y, horizon, period):
        with open(log, "a") as file:
            file.write("fit\n")
        return [1000.0] * horizon

    def yhat():
        models = {"both": Ensemble(Naive(), logged, combine="mean")}
        run = backtest(datasets.airline(), models, Holdout(3), "results", timeout=60)
        return run.forecasts.yhat.tolist()

    assert yhat() == [508] * 3
    Path("logs").mkdir()
    assert yhat() == [(508 + 1000) / 2] * 3


def test_a_damaged_part_is_not_reused():
    def run():
        return backtest(datasets.airline(), {"drift": Drift()}, Holdout(3), "results")

    first = run()
    right = first.forecasts.yhat.tolist()
    (part,) = Path(first.path, "forecasts").glob("*.parquet")
    content = bytearray(part.read_bytes())
    content[content.index(struct.pack("<d", right[0])) + 6] ^= 0x10  # halves the number
    part.write_bytes(content)
    assert run().forecasts.yhat.tolist() == right


def test_a_lost_part_is_noticed():
    random = RNG(0)
    data = panel({name: random.normal(size=40) for name in "abcdef"})
    run = backtest(data, {"naive": Naive(), "drift": Drift()}, RollingWindow(3, windows=4))
    part = min(Path(run.path, "fits").iterdir())
    part.unlink()
    with pytest.raises((InputError, RunError), match=part.stem):
        tsbench.load(run.path).leaderboard()


@pytest.mark.parametrize("is_folder", [False, True], ids=["frame", "folder"])
def test_negative_weights_are_refused(is_folder):
    data = panel({name: np.arange(30.0) % 7 for name in "abc"})
    data["w"] = np.repeat([-5.0, 1, 3], 30)
    Path("folder").mkdir()
    data.to_parquet("folder/0.parquet")
    source = read("folder" if is_folder else data, value="y", static=["w"])
    with pytest.raises((InputError, RunError), match="weight"):
        backtest(source, {"naive": Naive()}, Holdout(3), weights="w")


def test_a_file_of_only_quantiles_is_one_entrant():
    settings = {"quantiles": (0.1, 0.5, 0.9), "metric": "wql"}
    run = backtest(datasets.airline(), {"naive": Naive()}, Holdout(), **settings)
    rows = run.forecasts
    entry = rows[["unique_id", "cutoff", "ds"]]
    entry = entry.assign(q_10=rows.y - 10, q_50=rows.y, q_90=rows.y + 10)
    assert tsbench.score(run, {"team": entry}).leaderboard().model.tolist() == ["team", "naive"]


def test_every_series_is_forecast_from_the_same_origin():
    """Four planned weeks follow the data, of which two series lack the last 3 and 14 values."""
    random, weeks = RNG(0), pd.date_range("2023-01-02", periods=104, freq="W-MON")
    blanks = {"a": 3, "b": 14, "c": 0, "d": 0, "e": 0}
    values = {
        name: np.r_[random.poisson(50, 100 - n), [np.nan] * (4 + n)] for name, n in blanks.items()
    }
    data = panel(values, weeks).assign(price=random.uniform(1, 2, 5 * 104))
    rows = future(read(data, known="price"), Boosted(), 4)
    assert len(rows) == 20
    assert set(rows.ds) == set(weeks[-4:])


@pytest.mark.parametrize("role", ["observed", "static"])
def test_a_later_word_does_not_turn_earlier_numbers_into_categories(role):
    def counts_numeric_columns(history, future):
        return future.assign(yhat=float(history.select_dtypes("number").shape[1]))

    early = pd.DataFrame({"unique_id": "a", "ds": months(30, "2010-01"), "x": "7", "y": 1.0})
    late = early[-2:].assign(unique_id="b", x="roof")
    models, scheme = {"m": Global(counts_numeric_columns)}, Cutoffs(["2011-01-01"], 1)
    for frame in (early, pd.concat([early, late])):
        frame.to_csv("data.csv", index=False)
        run = backtest(read("data.csv", value="y", **{role: ["x"]}), models, scheme)
        assert list(run.forecasts.yhat) == [2]


@pytest.mark.parametrize("quantile", [0.95, 0.9, 0.1])
def test_a_users_lone_quantile_is_stored(quantile):
    column, offset = f"q_{100 * quantile:g}", 100 * (quantile - 0.5)

    def local(y, horizon, period):
        yhat = np.full(horizon, y[-1])
        return Forecast(yhat, quantiles={quantile: yhat + offset})

    def shared(history, future):
        return future.assign(yhat=history.y.iloc[-1], **{column: history.y.iloc[-1] + offset})

    models = {"local": local, "global": Global(shared), "both": Ensemble(local, Global(shared))}
    models["calibrated"] = Calibrated(local)
    run = backtest(datasets.airline(), models, Holdout(3), quantiles=(quantile,), metric="wql")
    own = run.forecasts.query("model != 'calibrated'")
    np.testing.assert_allclose(own[column], own.yhat + offset)
    assert run.forecasts.query("model == 'calibrated'")[[column, "lo_80"]].notna().all(axis=None)
    board = run.leaderboard().set_index("model")
    assert board.wql.notna().all()
    assert board.coverage_80.drop("calibrated").isna().all()
    assert run.report("page.html").exists()


def test_a_sums_price_does_not_show_that_one_part_replaces_another():
    def price(history, future):
        return future.assign(yhat=future.price.fillna(-1))

    rows = pd.DataFrame({"ds": months(30, "2010-01"), "y": np.arange(30.0)})
    old, new = rows[:26].assign(unique_id="a", price=2.5), rows[26:].assign(unique_id="b", price=9)
    data = read(pd.concat([old, new]), value="y", known=["price"])
    run = backtest(data, {"m": Global(price)}, Cutoffs(["2012-01-01"], 4), hierarchy=[])
    assert list(run.forecasts.query("unique_id == 'total'").yhat) == [2.5] * 4
