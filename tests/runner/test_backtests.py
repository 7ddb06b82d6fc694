"""No fit sees the future, a failure is a row, and what is stored is what the model said."""

import json
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from catalogue import LastValue, in_a_run
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TABLES, monthly_frame

import tsbench
from tsbench import Experiment, Holdout, MovingWindow, RollingWindow, read
from tsbench.analysis import residual_tests
from tsbench.models import SARIMA, VAR, AutoSARIMA, Drift, Mean, Naive, Pipeline, SeasonalNaive
from tsbench.transforms import BoxCox


@pytest.fixture
def backtest(tmp_path):
    def run(*arguments, **options):
        return tsbench.run(Experiment(*arguments, **options), workers=0, out=tmp_path, fresh=True)

    return run


def with_regressors(frame):
    noise = np.random.default_rng(1).normal(size=(2, len(frame)))
    return frame.assign(promotion=noise[0], visits=frame["y"] + noise[1])


def test_changing_the_data_after_a_cutoff_changes_nothing_before_it(backtest):
    frame = with_regressors(monthly_frame(1, 64))
    models = in_a_run() | {"ARIMAX": AutoSARIMA(regressors=["promotion", "visits"])}
    schemes = {
        "rolling": RollingWindow(4, initial=44, step=8),
        "frozen": RollingWindow(4, initial=44, step=8, refit=False),
        "moving": MovingWindow(40, 4, initial=44, step=8, refit=2),
    }

    def tables(data, last):
        run = backtest(
            read(data, known="promotion", observed="visits"), models, schemes, diagnostics=False
        )
        chosen = (run.fits.drop(columns="seconds"), run.forecasts.drop(columns="y"), run.decisions)
        return [table[table["cutoff"] <= last].reset_index(drop=True) for table in chosen]

    @settings(max_examples=4)
    @given(
        st.sampled_from([44, 52]),
        st.sampled_from([100, -1, np.nan]),
        st.sets(st.integers(40, 55), max_size=3),
    )
    def check(cutoff, factor, gaps):
        before = frame.copy()
        before.loc[list(gaps), "y"] = np.nan
        after = before.copy()
        after.loc[cutoff:62, ["y", "visits"]] *= factor
        last = frame["ds"][cutoff - 1]
        expected = tables(before, last)
        assert (expected[0]["status"] == "ok").all()
        for left, right in zip(expected, tables(after, last), strict=True):
            pd.testing.assert_frame_equal(left, right, check_exact=True)

    check()


def test_a_model_gets_a_read_only_window_that_leads_nowhere(backtest):
    def probe(y, horizon, period, observed):
        arrays = (y, observed["visits"])
        return np.full(
            horizon,
            sum(
                each.flags.writeable or each.base is not None or len(each) != 48 for each in arrays
            ),
        )

    run = backtest(read(with_regressors(monthly_frame(2)), observed="visits"), {"probe": probe})
    assert run.forecasts["yhat"].tolist() == [0] * 24


def test_an_observed_column_that_copies_the_target_gains_nothing(backtest):
    frame = monthly_frame(2).assign(copy=lambda rows: rows["y"])
    models = {"with": AutoSARIMA(regressors=["copy"]), "without": AutoSARIMA(), "VAR": VAR(2)}
    run = backtest(read(frame, observed="copy"), models)
    rmse = run.leaderboard().set_index("model")["rmse"]
    assert rmse["with"] == rmse["without"]
    assert (
        rmse["VAR"]
        == backtest(frame[["unique_id", "ds", "y"]], {"VAR": VAR(2)}).leaderboard()["rmse"][0]
    )


@pytest.mark.parametrize("refit", [1, 3, False])
def test_regressors_stay_aligned_in_a_moving_window(backtest, refit):
    frame = with_regressors(monthly_frame(2))
    frame["y"] = 5 + 3 * frame["promotion"] + np.random.default_rng(0).normal(0, 1e-3, len(frame))
    model = SARIMA((1, 0, 0), regressors=["promotion"])
    run = backtest(
        read(frame, known="promotion"), {"x": model}, {"s": MovingWindow(20, 3, refit=refit)}
    )
    np.testing.assert_allclose(run.forecasts["yhat"], run.forecasts["y"], atol=0.01)


def test_an_absent_month_does_not_fail_a_fold_with_known_regressors(backtest):
    frame = with_regressors(monthly_frame(1, 72)).drop(index=[20, 62])
    model = SARIMA((1, 0, 0), regressors=["promotion"])
    run = backtest(read(frame, known="promotion"), {"x": model}, {"s": RollingWindow(3)})
    assert (run.fits["status"] == "ok").all()
    assert run.scores["n"].item() == len(run.forecasts) - 3


def test_a_slow_estimation_is_not_repeated_for_every_few_origins(backtest):
    class Slow(LastValue):
        def fit(self, y, period):
            time.sleep(0.4)
            super().fit(y, period)

    run = backtest(
        monthly_frame(1, 600), {"slow": Slow()}, {"s": RollingWindow(initial=100, refit=False)}
    )
    assert len(run.fits) == 500
    assert len(list(Path(run.path, "fits").iterdir())) <= 4


def test_without_refits_a_jump_moves_the_forecasts_but_not_the_parameters(backtest):
    frame = monthly_frame(1, 80)
    frame.loc[70:, "y"] += 500
    model = Pipeline(BoxCox(), SARIMA((1, 1, 0)))
    run = backtest(frame, {"m": model}, {"s": RollingWindow(refit=False)})
    assert run.fits[["params", "boxcox_lambda"]].nunique().tolist() == [1, 1]
    assert run.forecasts["yhat"].iloc[-1] > run.forecasts["yhat"].iloc[0] + 400


@pytest.mark.parametrize(
    "model", [Mean(), Naive(), SeasonalNaive(), Drift(), AutoSARIMA()], ids=repr
)
def test_a_run_stores_exactly_what_the_model_gives_alone(backtest, model):
    frame = monthly_frame(3)
    frame.loc[10, "y"] = np.nan
    run = backtest(frame, {"m": model}, {"s": Holdout(14)})
    for name, rows in frame.groupby("unique_id"):
        fitted = model.fit(rows["y"][:46], 12)
        forecast = fitted.forecast(14)
        stored, fit, residuals, tests = (
            table[table["unique_id"] == name]
            for table in (run.forecasts, run.fits, run.residuals, run.diagnostics)
        )
        expected = [
            forecast.yhat,
            forecast.lower[80],
            forecast.upper[95],
            forecast.sigma,
            rows["y"][46:],
        ]
        np.testing.assert_array_equal(stored[["yhat", "lo_80", "hi_95", "sigma", "y"]].T, expected)
        assert stored["ds"].tolist() == rows["ds"][46:].tolist()
        assert json.loads(fit["params"].fillna("{}").item()) == fitted.params
        assert fit["scale"].item() == pytest.approx(rows["y"][:46].diff(12).abs().mean())
        np.testing.assert_array_equal(residuals["residual"], fitted.residuals)
        assert residuals["ds"].iloc[-1] == rows["ds"].iloc[45]
        alone = residual_tests(fitted.residuals, 12, fitted_terms=fitted.arma_terms)
        assert tests["p_value"].tolist() == [each.p_value for each in alone.values()]


def test_rolling_and_moving_windows_share_the_scale_of_mase(backtest):
    run = backtest(monthly_frame(1), {"m": Naive()}, {"a": RollingWindow(), "b": MovingWindow(20)})
    rolling, moving = (rows["scale"].tolist() for _, rows in run.fits.groupby("scheme"))
    assert rolling == moving


def test_every_automatic_choice_is_stored_with_its_reason(backtest):
    run = backtest(monthly_frame(1), {"m": Pipeline(BoxCox(), AutoSARIMA(d="adf"))})
    assert set(run.decisions["subject"]) >= {"boxcox_lambda", "seasonal_d", "d", "orders"}
    about_d = run.decisions[run.decisions["subject"] == "d"]
    assert about_d["conclusion"].iloc[-1].startswith(f"d = {run.fits['d'][0]:.0f}")
    tests = about_d[about_d["test"] == "adf"]
    assert (tests["p_value"] > 0.05).tolist() == tests["conclusion"].str.contains(
        "not rej"
    ).tolist()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda horizon: np.full(horizon, np.nan), "NaN"),
        (lambda horizon: np.full(horizon, np.inf), "infinity"),
        (lambda horizon: np.zeros(horizon + 1), "wrong length"),
        (lambda horizon: None, "lack a return"),
        (lambda horizon: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_bad_answer_is_a_failed_row_and_cannot_win(backtest, answer, message):
    run = backtest(
        monthly_frame(2), {"naive": Naive(), "bad": lambda y, horizon, period: answer(horizon)}
    )
    bad = run.fits[run.fits["model"] == "bad"]
    assert bad["status"].tolist() == ["failed"] * 2
    assert bad["message"].str.contains(message).all()
    assert set(run.forecasts["model"]) == {"naive"}
    assert run.leaderboard()[["model", "failed"]].to_numpy().tolist() == [["naive", 0], ["bad", 2]]


def test_a_series_of_4_points_fails_alone(backtest):
    frame = pd.concat([monthly_frame(2), monthly_frame(1, 4).assign(unique_id="tiny")])
    run = backtest(frame, {"naive": Naive(), "auto": AutoSARIMA()})
    assert run.fits.loc[run.fits["status"] != "ok", ["model", "unique_id"]].to_numpy().tolist() == [
        ["auto", "tiny"]
    ]
    assert run.manifest["counts"]["failed"] == 1


def test_a_missing_actual_is_not_scored_and_undefined_metrics_are_null(backtest):
    frame = monthly_frame(1, 72).assign(y=np.tile([0.0, 0, 0, 5, 6, 7, 8, 9, 1, 2, 3, 4], 6))
    frame.loc[[20, 65], "y"] = np.nan
    scores = backtest(frame, {"naive": Naive()}, {"s": Holdout(12)}).scores
    assert scores["n"].item() == 11
    assert scores["mase"].isna().all()
    assert np.isfinite(scores["rmse"]).all()


def test_random_models_repeat_with_the_seed_and_leave_the_callers_generator_alone(backtest):
    models = {"random": lambda y, horizon, period: np.random.normal(size=horizon)}  # noqa: NPY002
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (
        backtest(monthly_frame(2), models, seed=seed).forecasts["yhat"] for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert first.nunique() == len(first)
    assert not first.equals(other)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_pandas_and_duckdb_read_the_tables_without_tsbench(backtest):
    run = backtest(monthly_frame(30), {"naive": Naive(), "auto": AutoSARIMA()})
    for table in TABLES:
        frame = pd.read_parquet(f"{run.path}/{table}")
        assert duckdb.sql(f"select count(*) from '{run.path}/{table}/*.parquet'").fetchall() == [
            (len(frame),)
        ]
        assert len(frame) == len(getattr(run, table)) > 0
        assert len({name.lower() for name in frame}) == len(frame.columns)


@pytest.mark.parametrize("name", ["../../elsewhere", "a/b:c*[d]", "-rf", "名前"])
def test_an_experiments_name_stays_one_folder_inside_the_store(backtest, tmp_path, name):
    run = backtest(monthly_frame(1), {"naive": Naive()}, name=name)
    (folder,) = tmp_path.iterdir()
    assert tsbench.load(folder).path == run.path
    assert run.manifest["experiment"]["name"] == name
