"""Sums are built by stated rules, and reconciled forecasts add up and equal outside answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import real_data

import tsbench
from tsbench import Cutoffs, Experiment, Holdout, InputError, RollingWindow, read
from tsbench.models import (
    SES,
    AutoEnsemble,
    AutoETS,
    Calibrated,
    Drift,
    Global,
    Naive,
    Pipeline,
    Reconciled,
    SeasonalNaive,
    TrendSeason,
)
from tsbench.models.compose.reconciliation import shrunk_covariance
from tsbench.runner.scheduler import stages
from tsbench.transforms import Log

MONTHS = pd.date_range("2018-01-01", periods=40, freq="MS")
NESTED, CROSSED = [["state"], ["state", "store"]], [["state"], ["store"], ["item"]]
METHODS = ("bottom_up", "top_down", "ols", "wls", "mint")


def sales(seed=0, level=30):
    random, frames = np.random.default_rng(seed), []
    shock = random.normal(size=len(MONTHS)).cumsum()
    for store, state in enumerate("NNSS", 1):
        for item in "ab":
            y = level + shock + store * random.normal(size=len(MONTHS))
            columns = {"store": store, "item": item, "state": state, "ds": MONTHS}
            frames.append(pd.DataFrame(columns | {"y": y.clip(0)}))
    return pd.concat(frames, ignore_index=True)


def panel(source, **options):
    return read(source, id=["store", "item"], value="y", **{"static": "state"} | options)


@pytest.fixture
def backtest(tmp_path):
    def run(data, models, hierarchy, scheme=None, **options):
        schemes = {"s": scheme or Holdout(4, align="time")}
        experiment = Experiment(data, models, schemes, hierarchy=hierarchy, **options)
        return tsbench.run(experiment, workers=0, out=tmp_path, fresh=True)

    return run


def summed(frame, hierarchy, **options):
    return Experiment(panel(frame, **options), {"n": Naive()}, hierarchy=hierarchy).data


def column(data, name, values):
    i = list(data.ids).index(name)
    return values[data.offsets[i] : data.offsets[i + 1]]


def assert_adds_up(run, model):
    fits = run.fits.drop_duplicates("unique_id").set_index("unique_id")["series_group"]
    rows = run.forecasts[run.forecasts["model"] == model]
    by_level = rows.groupby([rows["unique_id"].map(fits), "cutoff", "ds"])["yhat"].sum().unstack(0)
    np.testing.assert_allclose(by_level, by_level[["total"] * by_level.shape[1]])


def test_sums_are_ordinary_series_named_by_their_level(backtest):
    frame = sales()
    run = backtest(panel(frame), {"naive": Naive()}, [["state"], ["state", "item"]])
    levels = run.fits.set_index("unique_id")["series_group"]
    assert levels.value_counts().to_dict() == {"bottom": 8, "state/item": 4, "state": 2, "total": 1}
    assert (levels["state=N"], levels["state=S/item=b"]) == ("state", "state/item")
    stored = run.series.query("unique_id == 'state=S/item=b'")["y"]
    expected = frame.query("state == 'S' and item == 'b'").groupby("ds")["y"].sum()
    np.testing.assert_allclose(stored, expected)
    assert run.manifest["experiment"]["hierarchy"] == [["state"], ["state", "item"]]


def test_a_gap_is_one_in_the_sum_and_a_part_that_has_not_begun_or_has_ended_is_zero():
    frame = sales().query("store == 1").assign(y=1.0)
    frame = frame.drop(index=[0, 1, 10, 79])
    total = column(data := summed(frame, []), "total", data.y)
    np.testing.assert_array_equal(total[[0, 1, 2, 10, 38, 39]], [1, 1, 2, np.nan, 2, 1])
    assert "1 series end before the others" in data.warnings[0]


def test_a_sum_has_its_parts_mean_regressors_shared_categories_and_shared_static_values():
    frame = sales().assign(
        price=lambda it: it["store"] + 0.0, event=lambda it: "fair " + it["state"]
    )
    frame.loc[frame["ds"] == MONTHS[-1], "y"] = np.nan
    data = summed(frame, [["state"]], known=["price", "event"])
    assert set(column(data, "state=S", data.known["price"])) == {3.5}
    assert len(column(data, "total", data.y)) == len(MONTHS) == data.lengths.max() + 1
    labels = data.categories["event"]
    events = [labels[column(data, name, data.known["event"])[0]] for name in ("state=N", "total")]
    assert events == ["fair N", "(mixed)"]
    states = dict(zip(data.ids, data.static["state"], strict=True))
    assert (states["state=N"], states["total"]) == ("N", None)


@pytest.mark.parametrize(
    ("change", "hierarchy", "model", "message"),
    [
        (None, [["region"]], Naive(), r"'region' is not a static column.*static=\['region'\]"),
        (None, "state", Naive(), "a list of levels"),
        (None, None, Reconciled(Naive()), "give the experiment one"),
        (None, CROSSED, Reconciled(Naive(), "top_down"), "needs nested levels"),
        (
            lambda it: it.assign(state=it["state"].where(it["store"] > 1)),
            NESTED,
            Naive(),
            "has no 'state'",
        ),
        (
            lambda it: it.assign(state=it["state"].where(it.index > 0, "S")),
            NESTED,
            Naive(),
            "'state'",
        ),
    ],
)
def test_a_bad_hierarchy_is_refused_with_its_cause(change, hierarchy, model, message):
    frame = change(sales()) if change else sales()
    with pytest.raises(InputError, match=message):
        Experiment(panel(frame), {"m": model}, hierarchy=hierarchy)


def test_a_series_with_the_id_of_a_sum_is_refused():
    frame = pd.DataFrame({"a": range(9), "total": range(9)}, MONTHS[:9])
    with pytest.raises(InputError, match="'total' has the id of another series"):
        Experiment(frame, {"n": Naive()}, hierarchy=[])


def test_reconciling_at_different_cutoffs_is_refused_with_a_cure_that_works(backtest):
    data, models = panel(sales()[12:]), {"m": Reconciled(Naive())}
    with pytest.raises(InputError, match='align="time"'):
        backtest(data, models, NESTED, Holdout())
    assert_adds_up(backtest(data, models, NESTED, Holdout(align="time")), "m")


def last_mean(history, future):
    recent = history.groupby("unique_id")["y"].agg(lambda y: y[-3:].median())
    return future.assign(yhat=future["unique_id"].map(recent))


@pytest.mark.parametrize(
    "base", [Drift(), Pipeline(Log(shift=1), SES()), Global(last_mean)], ids=repr
)
def test_forecasts_add_up_stay_non_negative_and_have_nested_intervals(base, backtest):
    models = {method: Reconciled(base, method) for method in METHODS}
    scheme = RollingWindow(6, windows=2, step=6, gap=1, align="time")
    run = backtest(panel(sales(1, level=2)[5:]), models, NESTED, scheme, quantiles=[0.5])
    assert set(run.fits["status"]) == {"ok"}
    for method in METHODS:
        assert_adds_up(run, method)
    ladder = run.forecasts[["lo_95", "lo_80", "q_50", "hi_80", "hi_95"]].to_numpy()
    assert (np.diff(ladder) >= 0).all()
    assert min(ladder.min(), run.forecasts["yhat"].min()) == 0


def test_mint_equals_the_dense_formula(backtest):
    run = backtest(panel(sales()), {"base": SES(), "mint": Reconciled(SES())}, CROSSED)
    wide = run.forecasts.pivot(index="unique_id", columns=["model", "step"], values="yhat")
    errors = run.residuals.pivot(index="ds", columns="unique_id", values="residual")[wide.index]
    y = run.series.pivot(index="ds", columns="unique_id", values="y")[wide.index]
    bottom = run.fits.query("series_group == 'bottom'")["unique_id"].unique()
    summing = np.linalg.lstsq(y[bottom], y, rcond=None)[0].T.round()
    n, z = len(errors), ((errors - errors.mean()) / errors.std()).to_numpy()
    off = ~np.identity(len(wide), bool)
    noise = (z[:, :, None] * z[:, None, :]).var(axis=0, ddof=1) * n**2 / (n - 1) ** 2 / n
    shrinkage = noise[off].sum() / (errors.corr().to_numpy()[off] ** 2).sum()
    precision = np.linalg.inv(errors.cov().to_numpy() * np.where(off, 1 - shrinkage, 1))
    parts = np.linalg.solve(
        summing.T @ precision @ summing, summing.T @ precision @ wide["base"].to_numpy()
    )
    np.testing.assert_allclose(wide["mint"], summing @ parts)
    assert run.decisions["statistic"].iloc[-1] == pytest.approx(shrinkage)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_equals_hierarchicalforecast(method, backtest):
    theirs = pytest.importorskip("hierarchicalforecast.methods")
    run = backtest(panel(sales()), {"base": SES(), "ours": Reconciled(SES(), method)}, NESTED)
    levels = run.fits.drop_duplicates("unique_id").set_index("unique_id")["series_group"]
    names = ["total", "state", "state/store", "bottom"]
    ids = [name for level in names for name in levels.index[levels == level]]
    wide = run.forecasts.pivot(index="unique_id", columns=["model", "step"], values="yhat").loc[ids]
    errors = run.residuals.pivot(index="unique_id", columns="ds", values="residual").loc[ids]
    y = run.series.pivot(index="unique_id", columns="ds", values="y").loc[ids, errors.columns]
    arguments = {
        "S": np.linalg.lstsq(y[-8:].T, y.T, rcond=None)[0].T.round(),
        "y_hat": wide["base"].to_numpy(),
        "y_insample": y.to_numpy(),
        "y_hat_insample": (y - errors).to_numpy(),
        "tags": {level: np.flatnonzero(levels[ids] == level) for level in names},
    }
    reconciler = {
        "bottom_up": theirs.BottomUp(),
        "top_down": theirs.TopDown("forecast_proportions"),
        "ols": theirs.MinTrace("ols"),
        "wls": theirs.MinTrace("wls_var"),
        "mint": theirs.MinTrace("mint_shrink"),
    }[method]
    np.testing.assert_allclose(wide["ours"], reconciler.fit_predict(**arguments)["mean"], 1e-6)


def test_the_base_model_is_fitted_once_however_many_methods_are_compared(backtest):
    windows = []

    def last(y, horizon, period):
        windows.append(y.tobytes())
        return np.full(horizon, y[-1])

    backtest(panel(sales()), {method: Reconciled(last, method) for method in METHODS}, NESTED)
    assert len(windows) == len(set(windows)) == 15 * (1 + 3)


def test_a_global_model_is_fitted_once_per_level(backtest):
    def count(history, future):
        return future.assign(yhat=history["unique_id"].nunique())

    run = backtest(panel(sales()), {"m": Global(count)}, NESTED, Holdout(1))
    sizes = run.fits.groupby("series_group")["unique_id"].transform("size")
    assert run.forecasts["yhat"].tolist() == sizes.tolist()


def test_a_part_whose_fit_fails_fails_alone_and_the_others_say_so(backtest):
    frame = sales()
    frame.loc[0, "y"] = 0
    run = backtest(panel(frame), {"m": Reconciled(Pipeline(Log(), SES()))}, NESTED)
    assert (run.fits["status"] == "failed").sum() == 1
    assert "1 bottom series had no forecast" in run.fits["message"].iloc[-1]
    total = run.forecasts.query("unique_id == 'total'")
    np.testing.assert_allclose(total["yhat"], total["y"], rtol=0.1)


def test_nothing_after_the_cutoff_reaches_the_reconciliation(backtest):
    models = {"local": Reconciled(SES()), "global": Reconciled(Global(last_mean))}

    @settings(max_examples=3)
    @given(st.integers(0, 99), st.integers(25, 34))
    def check(seed, month):
        before, scheme = sales(seed)[7:], Cutoffs([MONTHS[month]], 4)
        after = before.assign(
            y=before["y"].where(before["ds"] <= MONTHS[month], -100 * before["y"])
        )
        one, other = (backtest(panel(each), models, CROSSED, scheme) for each in (before, after))
        pd.testing.assert_frame_equal(
            *(run.forecasts.drop(columns="y") for run in (one, other)), check_exact=True
        )

    check()


def shops(times, closed):
    """Two shops, of which the larger has no rows at the `closed` times."""
    frame = pd.DataFrame({"small": 10.0, "large": np.where(closed, np.nan, 100.0)}, times)
    return (frame + np.random.default_rng(0).normal(0, 0.1, frame.shape)).rename_axis("ds")


DAYS = pd.date_range("2024-01-01", periods=70)
HOURS = pd.date_range("2024-01-01", periods=6 * 168, freq="h")


@pytest.mark.parametrize("method", ["bottom_up", "mint"])
def test_a_shop_that_is_closed_on_the_last_day_has_not_ended(method, tmp_path):
    experiment = Experiment(
        shops(DAYS, DAYS.day_of_week == 6),
        {"m": Reconciled(SES(), method)},
        {"s": RollingWindow(7, step=7, windows=2, align="time")},
        hierarchy=[],
    )
    future = tsbench.forecast(experiment, workers=0, out=tmp_path)
    totals = future[future["unique_id"] == "total"]["yhat"]
    np.testing.assert_allclose(totals, [110] * 6 + [10], atol=1)
    tested = tsbench.run(experiment, workers=0, out=tmp_path).forecasts.dropna(subset="y")
    np.testing.assert_allclose(tested["yhat"], tested["y"], atol=1)


@pytest.mark.parametrize(
    ("times", "closed", "period"),
    [(np.arange(1, 71), DAYS.day_of_week == 6, 7), (HOURS, HOURS.day_of_week == 6, None)],
)
def test_closures_count_as_zero_by_the_given_period_and_by_the_week(times, closed, period):
    data = Experiment(shops(times, closed), {"n": Naive()}, hierarchy=[], period=period).data
    later = slice(len(times) // 2, None)
    expected = np.where(closed, 10, 110)
    np.testing.assert_allclose(column(data, "total", data.y)[later], expected[later], atol=1)


SPRING = pd.date_range(end="2025-03-31 23:00", periods=6 * 168, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "closed", "period"),
    [
        (DAYS, (DAYS.day_of_week == 6) & (DAYS[-15] != DAYS), None),
        (DAYS, DAYS.day_of_week == 6, 1),
        (SPRING, (SPRING.hour < 8) | (SPRING.hour >= 20), None),
    ],
    ids=["one opening", "period 1", "clock change"],
)
def test_a_closed_shop_stays_in_the_futures_total(times, closed, period, tmp_path):
    models, schemes = {"m": Reconciled(SES(), "bottom_up")}, {"s": Holdout(24, align="time")}
    experiment = Experiment(shops(times, closed), models, schemes, hierarchy=[], period=period)
    future = tsbench.forecast(experiment, workers=0, out=tmp_path)
    assert future["yhat"].max() == pytest.approx(110, abs=1)


def test_a_sum_of_closed_shops_is_closed_and_needs_no_regressors_then(tmp_path):
    days = pd.date_range(DAYS[0], periods=77)
    frame = pd.MultiIndex.from_product([[1, 2, 3], ["a"], days], names=["store", "item", "ds"])
    frame = frame.to_frame(index=False).assign(state=lambda it: np.where(it.store > 1, "S", "N"))
    frame["price"] = np.random.default_rng(0).uniform(1, 2, len(frame))
    frame["y"] = (50 - 9 * frame["price"] + frame.index % 3).where(frame["ds"] <= DAYS[-1])
    frame = frame[(frame["state"] == "N") | (frame["ds"].dt.day_of_week < 6)]
    plain = TrendSeason(regressors=["price"])
    models, schemes = {"plain": plain, "m": Reconciled(plain)}, {"s": Holdout(7, align="time")}
    experiment = Experiment(panel(frame, known="price"), models, schemes, hierarchy=[["state"]])
    assert set(tsbench.run(experiment, workers=0, out=tmp_path).fits["status"]) == {"ok"}
    with warnings.catch_warnings(action="error"):
        tsbench.forecast(experiment, model="m", workers=0, out=tmp_path)
        future = tsbench.forecast(experiment, model="plain", workers=0, out=tmp_path)
    south = future[future["unique_id"] == "state=S"]["yhat"]
    assert (south == 0).tolist() == [False] * 6 + [True]


def test_a_part_that_ends_inside_the_horizon_keeps_its_season_in_the_sums(backtest):
    frame = sales()
    ended = frame[(frame["store"] > 1) | (frame["ds"] < MONTHS[-4])]
    models, scheme = {"m": Reconciled(SeasonalNaive(), "bottom_up")}, Holdout(6, align="time")
    whole, cut = (
        backtest(panel(each), models, [], scheme).forecasts.query("unique_id == 'total'")["yhat"]
        for each in (frame, ended)
    )
    np.testing.assert_allclose(cut, whole)


def test_a_late_starter_with_only_some_of_the_cutoffs_is_refused(backtest):
    frame = sales()
    late = frame[(frame["store"] > 1) | (frame["ds"] >= MONTHS[20])]
    with pytest.raises(InputError, match='align="time"'):
        backtest(panel(late), {"m": Reconciled(Naive())}, [], RollingWindow(1))


def test_ended_series_cannot_join_a_reconciled_future(tmp_path):
    schemes = {"s": Holdout(4, align="time")}
    experiment = Experiment(panel(sales()[:-2]), {"m": Reconciled(SES())}, schemes, hierarchy=[])
    with pytest.raises(InputError, match="leave out --include-ended"):
        tsbench.forecast(experiment, include_ended=True, workers=0, out=tmp_path)


def test_calibrating_keeps_closed_days_adding_up(backtest):
    frame = shops(DAYS, DAYS.day_of_week == 2).drop(DAYS[-1])
    run = backtest(frame, {"m": Calibrated(Reconciled(SES(), "ols"))}, [], Holdout(7, align="time"))
    assert_adds_up(run, "m")


def test_reconciling_an_ensemble_does_not_depend_on_what_is_stored(tmp_path):
    def forecasts(method, out):
        schemes = {"s": RollingWindow(3, step=3, windows=2, align="time")}
        models = {"m": Reconciled(AutoEnsemble(), method)}
        experiment = Experiment(panel(sales()[:120]), models, schemes, hierarchy=[])
        return tsbench.run(experiment, workers=0, out=tmp_path / out).forecasts

    forecasts("ols", "used")
    pd.testing.assert_frame_equal(forecasts("mint", "used"), forecasts("mint", "new"))


def test_workers_sum_a_folder_to_the_same_results(backtest, tmp_path, monkeypatch):
    frame = sales()[3:].assign(price=lambda it: it["store"] * 1.5)
    models = {"m": Reconciled(SES())}
    expected = backtest(panel(frame, known="price"), models, CROSSED)
    (tmp_path / "parts").mkdir()
    for (store, item), rows in frame.groupby(["store", "item"]):
        rows.to_parquet(tmp_path / "parts" / f"{store}{item}.parquet")
    monkeypatch.setattr("tsbench.data.partitioned.plan.ROWS_PER_LOADER", 45)
    monkeypatch.setattr(stages, "PIECE_POINTS", 45)
    run = backtest(panel(tmp_path / "parts", known="price"), models, CROSSED)
    for table in ("series", "forecasts"):
        pd.testing.assert_frame_equal(getattr(run, table), getattr(expected, table), rtol=1e-6)


def test_the_textbooks_table_for_australian_tourism_is_approached(backtest):
    """Hyndman and Athanasopoulos, Forecasting: Principles and Practice, 3rd edition, table 11.2."""
    data = read(
        real_data("tourism_quarterly_regions.parquet"), static=["state", "region", "purpose"]
    )
    hierarchy = [["purpose"], ["state"], ["state", "purpose"], ["state", "region"]]
    published = {"bottom_up": 55.27, "mint": 45.61, "ols": 43.20}
    models = {"base": AutoETS()} | {method: Reconciled(AutoETS(), method) for method in published}
    rmse = backtest(data, models, hierarchy, Holdout(8)).scores.groupby("model")["rmse"].mean()
    assert rmse.to_dict() == pytest.approx(published | {"base": 45.96}, rel=0.03)
    assert rmse["ols"] < rmse["base"] < rmse["bottom_up"]


def test_mint_of_long_series_keeps_no_factor_for_each_time():
    errors = np.random.default_rng(0).normal(size=(5, 20_000))
    errors[0] += errors[1:].sum(axis=0)
    errors -= errors.mean(axis=1, keepdims=True)
    (variances, factors), shrinkage = shrunk_covariance(errors, errors.var(axis=1, ddof=1))
    assert factors.shape == (5, 5)
    sample = np.cov(errors)
    expected = shrinkage * np.diag(sample.diagonal()) + (1 - shrinkage) * sample
    np.testing.assert_allclose(np.diag(variances) + factors @ factors.T, expected, atol=1e-12)
