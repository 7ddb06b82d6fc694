"""Learnt weights, calibration and `AutoEnsemble`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ragged_panels import MONTHS, ragged_frame
from scipy.stats import poisson
from support import assert_same_tables, monthly_frame

import tsbench
from tsbench import Cutoffs, Experiment, Holdout, MovingWindow, RollingWindow, read
from tsbench.models import (
    AutoEnsemble,
    Boosted,
    Calibrated,
    Drift,
    Ensemble,
    Global,
    Mean,
    Naive,
    Pipeline,
    SeasonalNaive,
)
from tsbench.runner.scheduler import stages
from tsbench.runner.steps import batch, staging
from tsbench.transforms import BoxCox

DECILES = tuple(np.arange(1, 10) / 10)


@pytest.fixture
def backtest(tmp_path):
    def run(data, models, scheme=None, **options):
        experiment = Experiment(data, models, {"s": scheme or Holdout(4)}, **options)
        return tsbench.run(experiment, workers=0, out=tmp_path, fresh=True)

    return run


def long(values):
    """A row of `values` for each series, at the times 1, 2, ..."""
    ids, ds = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame(
        {"unique_id": [f"s{i:03d}" for i in ids], "ds": ds + 1, "y": values.ravel()}
    )


def weights_in(run):
    return run.decisions.query("subject == 'weight'").groupby("test")["statistic"].mean()


def coverage(rows, level):
    return rows["y"].between(rows[f"lo_{level}"], rows[f"hi_{level}"]).mean()


def recent_mean(y, horizon, period):
    return np.full(horizon, y[-24:].mean())


def last_value(history, future):
    return future.assign(yhat=future["unique_id"].map(history.groupby("unique_id")["y"].last()))


@pytest.mark.parametrize(("is_walk", "better"), [(True, "Naive()"), (False, "Mean()")])
def test_the_member_that_did_better_gets_more_weight_and_the_weights_make_the_forecast(
    is_walk, better, backtest
):
    noise = np.random.default_rng(0).normal(size=(60, 50))
    learned = Ensemble(Naive(), Mean(), combine="learned")
    models = {"learned": learned, "Naive()": Naive(), "Mean()": Mean()}
    run = backtest(long(noise.cumsum(axis=1) if is_walk else noise), models)
    weights = weights_in(run)
    assert 0.75 < weights[better] < 1
    assert weights.sum() == pytest.approx(1)
    yhat = run.forecasts.pivot(index=["unique_id", "step"], columns="model", values="yhat")
    np.testing.assert_allclose(yhat["learned"], yhat[weights.index] @ weights, atol=1e-12)
    assert run.decisions["conclusion"].str.contains("120 folds").any()


def test_with_too_little_history_the_weights_are_equal_and_a_note_says_so(backtest):
    model = Ensemble(Naive(), Drift(), combine="learned")
    run = backtest(long(np.array([[1.0, 4, 2, 8, 5, 7, 9, 6]])), {"m": model})
    assert weights_in(run).tolist() == [0.5, 0.5]
    assert "too short to learn weights" in run.fits["message"].item()


@pytest.mark.parametrize("combine", ["median", "mean"])
def test_a_global_member_combines_as_its_local_twin_does(combine, backtest):
    def local(y, horizon, period):
        return np.full(horizon, y[-1])

    models = {
        name: Ensemble(member, Drift(), SeasonalNaive(), combine=combine)
        for name, member in (("local", local), ("global", Global(last_value)))
    }
    rows = backtest(monthly_frame(3), models).forecasts.set_index("model")
    columns = ["yhat", "lo_80", "hi_95"]
    np.testing.assert_allclose(rows.loc["global", columns], rows.loc["local", columns], rtol=1e-12)


def test_a_member_that_fails_is_left_out_and_named(backtest):
    frame = monthly_frame(3).query("unique_id != 's001' or ds >= '2019-03-01'")
    run = backtest(frame, {"m": Ensemble(Naive(), SeasonalNaive(), combine="learned")})
    fits = run.fits.set_index("unique_id")
    assert (fits["status"] == "ok").all()
    assert "SeasonalNaive() failed and is left out" in fits.loc["s001", "message"]


def test_members_are_fitted_once_for_the_whole_run(backtest, monkeypatch):
    fitted, fit_locally = [], batch.fit_locally

    def counting(*arguments):
        fitted.extend(map(bytes, arguments[-1].keys.in_run))
        return fit_locally(*arguments)

    monkeypatch.setattr(batch, "fit_locally", counting)
    monkeypatch.setattr(staging, "fit_locally", counting)
    models = {"drift": Drift(), "a": Calibrated(Drift()), "b": Ensemble(Drift(), combine="learned")}
    backtest(monthly_frame(20), models, RollingWindow(3, windows=3, step=3))
    assert len(fitted) == len(set(fitted)) == 20 * (3 + 2)


@pytest.mark.parametrize("model", [Mean(), recent_mean], ids=["wrong intervals", "no intervals"])
def test_calibrated_intervals_cover_what_they_say_whatever_the_scales(model, backtest):
    random = np.random.default_rng(1)
    walks = random.standard_t(5, (400, 60)).cumsum(axis=1) * np.logspace(-3, 6, 400)[:, None]
    run = backtest(long(walks), {"own": model, "calibrated": Calibrated(model)}, Holdout(6))
    own, calibrated = (rows for _, rows in run.forecasts.groupby("model", sort=False))
    assert calibrated["yhat"].tolist() == own["yhat"].tolist()
    assert coverage(own, 80) < 0.7
    assert coverage(calibrated, 80) == pytest.approx(0.80, abs=0.04)
    assert coverage(calibrated, 95) == pytest.approx(0.95, abs=0.02)


def test_calibrating_works_on_one_series(backtest):
    noise = np.random.default_rng(2).normal(size=(1, 400))
    scheme = RollingWindow(3, windows=100, step=3)
    rows = backtest(long(noise), {"m": Calibrated(recent_mean)}, scheme).forecasts
    assert coverage(rows, 80) == pytest.approx(0.80, abs=0.06)


@pytest.mark.parametrize("model", [Mean(), recent_mean], ids=["normal intervals", "no intervals"])
def test_calibrated_counts_are_whole_and_nearly_as_good_as_the_true_distribution(model, backtest):
    rates = np.random.default_rng(3).uniform(0.1, 0.6, 300)
    counts = np.random.default_rng(4).poisson(rates[:, None], (300, 60)).astype(float)
    rows = backtest(long(counts), {"m": Calibrated(model)}, Holdout(6), quantiles=DECILES).forecasts
    quantiles = rows.filter(regex="^q_").to_numpy()
    assert (quantiles == np.abs(quantiles).round()).all()

    def loss(forecasts):
        misses = rows[["y"]].to_numpy() - forecasts
        return np.abs(misses * ((misses <= 0) - np.array(DECILES))).mean()

    assert loss(quantiles) < 1.05 * loss(poisson.ppf(DECILES, rates.repeat(6)[:, None]))


def test_nothing_after_a_cutoff_reaches_the_members_the_weights_or_the_intervals(backtest):
    models = {
        "auto": AutoEnsemble(),
        "both": Calibrated(Ensemble(Drift(), Naive(), combine="learned")),
    }

    def at(cutoff, frame):
        data = read(frame, known="price", observed="visits")
        run = backtest(data, models, Cutoffs([cutoff], 2))
        return run.forecasts.drop(columns="y"), run.decisions

    @settings(max_examples=3)
    @given(st.integers(0, 99), st.sampled_from(list(MONTHS[30:36])))
    def check(seed, cutoff):
        frame = ragged_frame(seed, 30, gaps=0)
        changed, later = frame.copy(), frame["ds"] > cutoff
        changed.loc[later, ["y", "visits"]] *= np.where(np.arange(later.sum()) % 3, 0, -50)[:, None]
        for one, other in zip(at(cutoff, frame), at(cutoff, changed), strict=True):
            assert len(one)
            pd.testing.assert_frame_equal(one, other, check_exact=True)

    check()


def test_the_answer_does_not_depend_on_the_pieces(backtest, monkeypatch):
    frame = ragged_frame(n_series=24)[["unique_id", "ds", "y"]]
    frame["y"] = frame["y"].where(frame["unique_id"] < "s2", frame["y"].round() % 3 // 2)
    arguments = frame, {"auto": AutoEnsemble()}, Holdout(3, align="time", gap=1)
    whole = backtest(*arguments, quantiles=(0.5,))
    monkeypatch.setattr(stages, "PIECE_POINTS", 150)
    assert_same_tables(whole, backtest(*arguments, quantiles=(0.5,)))
    assert whole.fits["spec"].str.contains("Boosted").any()


def test_every_series_with_a_value_is_forecast_and_none_goes_negative(tmp_path):
    rows = {
        "falling": np.arange(40.0, 0, -1) + np.resize([0.3, 0, 0.1], 40),
        "sparse": np.resize([0.0, 0, 3, 0, 0, 0, 1], 40),
        "dead": np.zeros(40),
        "constant": np.full(40, 42.0),
        "two values": np.r_[np.full(38, np.nan), 5.5, 7.5],
        "one value": np.r_[np.full(39, np.nan), 9.5],
    }
    frame = pd.DataFrame(rows, MONTHS[:40]).melt(ignore_index=False).dropna().reset_index()
    experiment = Experiment(read(frame, id="variable"), {"auto": AutoEnsemble()})
    table = tsbench.forecast(experiment, horizon=8, model="auto", workers=0, out=tmp_path)
    table = table.set_index("unique_id")
    assert set(table.index) == set(rows)
    assert (table[["yhat", "lo_95"]] >= 0).all(axis=None)
    assert (table.loc["constant", "yhat"] == 42).all()
    assert (table.loc["one value", "yhat"] == 9.5).all()
    assert (table.loc["one value", "hi_80"] > 10).all()


def test_members_follow_the_data_and_are_named(backtest):
    random = np.random.default_rng(5)
    price = random.choice([1.0, 2.0], (2, 90))
    values = np.vstack([100 / price[0] + random.normal(size=90), random.poisson(0.2, 90)])
    data = read(long(values).assign(price=price.ravel()), known="price")
    run = backtest(data, {"auto": AutoEnsemble(point="median")})
    promoted, sparse = run.fits["spec"]
    assert weights_in(run)["regression"] > 0.8
    assert "regression" in promoted
    assert "IMAPA" in sparse
    assert "classical" not in sparse
    assert run.forecasts.query("unique_id == 's001'")["yhat"].tolist() == [0] * 4


def test_a_season_is_found_where_the_times_are_plain_integers():
    y = np.resize([10.0, 30, 20, 60, 15], 103) + np.random.default_rng(6).normal(size=103)
    np.testing.assert_allclose(AutoEnsemble().fit(y).forecast(5).yhat, [60, 15, 10, 30, 20], atol=2)


def test_a_learned_ensemble_takes_a_built_in_global_member(backtest):
    model = Ensemble(Boosted(), Naive(), combine="learned")
    assert weights_in(backtest(monthly_frame(20), {"m": model}))["Boosted()"] > 0.6


def test_on_one_short_series_it_has_residuals_in_the_datas_units_that_are_reused(tmp_path):
    data, scheme = tsbench.datasets.airline(), {"s": RollingWindow(6, windows=2)}
    experiment = Experiment(data, {"auto": AutoEnsemble(), "fixed": Ensemble()}, scheme)
    first, second = (tsbench.run(experiment, workers=0, out=tmp_path) for _ in range(2))
    residuals = first.residuals.pivot(index="ds", columns="model", values="residual").dropna()
    assert len(residuals) > 100
    assert residuals["auto"].corr(residuals["fixed"]) > 0.9
    assert residuals["auto"].std() == pytest.approx(residuals["fixed"].std(), rel=0.2)
    assert first.diagnostics.groupby("model").size().nunique() == 1
    assert second.fits["reused"].all()
    assert_same_tables(first, second)


def test_schemes_that_refit_differently_share_no_combined_fit(tmp_path):
    frame = monthly_frame(2, 48).drop(index=48)  # the second series starts a month later
    schemes = {f"every {k}": RollingWindow(2, initial=36, refit=k) for k in (2, 3)}
    experiment = Experiment(frame, {"plain": Mean(), "wider": Calibrated(Mean())}, schemes)
    yhat = tsbench.run(experiment, workers=0, out=tmp_path).forecasts.groupby("model")["yhat"]
    np.testing.assert_array_equal(yhat.get_group("wider"), yhat.get_group("plain"))


def test_weights_stay_as_they_were_learnt_while_a_moving_window_slides(tmp_path):
    models = {"m": Ensemble(Mean(), SeasonalNaive(), combine="learned")}
    schemes = {"s": MovingWindow(36, 3, initial=48, step=6, refit=False)}
    run = tsbench.run(Experiment(monthly_frame(25, 100), models, schemes), workers=0, out=tmp_path)
    (spec,) = run.fits["spec"].unique()
    assert not spec.startswith("50%")


class WindowMean:
    def fit(self, history):
        self.means = history.groupby("unique_id")["y"].mean()

    def forecast(self, history, future):
        assert history.groupby("unique_id").size().max() == 36
        return future.assign(yhat=future["unique_id"].map(self.means))


def test_transforms_of_a_global_model_stay_frozen_while_a_moving_window_slides(tmp_path):
    models = {"local": Pipeline(BoxCox(), Mean()), "all": Pipeline(BoxCox(), Global(WindowMean()))}
    schemes = {"s": MovingWindow(36, 3, initial=48, step=6, refit=False)}
    run = tsbench.run(Experiment(monthly_frame(4, 100), models, schemes), workers=0, out=tmp_path)
    yhat = run.forecasts.groupby("model")["yhat"]
    np.testing.assert_allclose(yhat.get_group("all"), yhat.get_group("local"))
