"""What a model across series sees, and what becomes of its answers."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ragged_panels import MONTHS, Debiased, RemembersItsTraining, checksum, ragged_frame
from support import assert_same_tables, monthly_frame

import tsbench
from tsbench import Cutoffs, Experiment, Holdout, InputError, MovingWindow, RollingWindow, read
from tsbench.models import Conformal, Drift, Global, Naive, Pipeline
from tsbench.models.adapters.libraries import as_model
from tsbench.runner.executors.inline import Executor
from tsbench.runner.scheduler import stages
from tsbench.transforms import Detrend, Difference, Log

SCHEMES = {
    "rolling": RollingWindow(3, windows=3, step=4, align="time"),
    "frozen": RollingWindow(3, windows=3, step=4, refit=False, gap=1, align="time"),
    "moving": MovingWindow(10, 3, windows=3, step=4, refit=2, align="time"),
    "own ends": Holdout(4),
}


@pytest.fixture
def backtest(tmp_path):
    def run(*arguments, fresh=True, **options):
        return tsbench.run(Experiment(*arguments, **options), workers=0, out=tmp_path, fresh=fresh)

    return run


def with_regressors(frame):
    return read(frame, known="price", observed="visits")


def last_value(history, future):
    return future.assign(yhat=future["unique_id"].map(history.groupby("unique_id")["y"].last()))


def with_static(frame, **columns):
    panel = read(frame[["unique_id", "ds", "y"]])
    return replace(panel, static={name: np.array(each, object) for name, each in columns.items()})


@pytest.mark.filterwarnings("ignore:the series end at different times")
def test_changing_any_series_after_a_cutoff_changes_nothing_at_that_cutoff(backtest):
    models = {
        "function": Global(checksum),
        "class": Global(RemembersItsTraining()),
        "pipeline": Pipeline(Detrend(), Global(checksum)),
        "combined": Debiased(Debiased(Global(checksum))),
    }

    def at(cutoff, frame):
        run = backtest(with_regressors(frame), models, SCHEMES)
        rows = run.forecasts[run.forecasts["cutoff"] <= cutoff]
        return rows.drop(columns="y").reset_index(drop=True)

    @settings(max_examples=3)
    @given(st.integers(0, 99), st.sampled_from([36, 40]), st.sampled_from([100, -1]))
    def check(seed, month, factor):
        before, cutoff = ragged_frame(seed, 4, gaps=0.15), MONTHS[month]
        after = before.copy()
        after.loc[after["ds"] > cutoff, ["y", "visits"]] *= factor
        after.loc[after["ds"] > MONTHS[month + 4], "price"] *= factor
        newcomer = before[(before["unique_id"] == "s0") & (before["ds"] > cutoff)].dropna()
        expected = at(cutoff, before)
        assert set(expected["model"]) == set(models)
        later = pd.concat([after, newcomer.assign(unique_id="new")])
        pd.testing.assert_frame_equal(at(cutoff, later), expected, check_exact=True)

    check()


def test_the_history_is_every_series_up_to_the_cutoff_and_the_future_has_no_answers(backtest):
    frame, seen = ragged_frame(3, gaps=0), []

    def spy(history, future):
        seen.append((history, future))
        return future.assign(yhat=1.0)

    backtest(with_regressors(frame), {"spy": Global(spy)}, {"at": Cutoffs([MONTHS[41]], 3, gap=1)})
    ((history, future),) = seen
    past = frame[frame["ds"] <= MONTHS[41]].reset_index(drop=True)
    pd.testing.assert_frame_equal(history[list(past)], past, check_dtype=False)
    assert history["ds"].groupby(history["unique_id"]).max().min() < MONTHS[41]  # one has ended
    going = past.loc[past["ds"] == MONTHS[41], "unique_id"]
    steps = pd.MultiIndex.from_product([going, MONTHS[42:46]], names=["unique_id", "ds"])
    prices = frame.set_index(["unique_id", "ds"])["price"].reindex(steps)
    assert prices.isna().any()  # one ends inside the horizon, which the model must not see
    ahead = prices.ffill().reset_index()
    assert list(future) == ["unique_id", "ds", "price"]
    pd.testing.assert_frame_equal(future, ahead[list(future)], check_dtype=False)


def test_the_steps_asked_for_do_not_show_which_series_will_end(backtest):
    def counts_rows(history, future):
        return future.assign(yhat=float(len(future)))

    frame = monthly_frame(3, 30)
    for last in ("2016-08-01", "2016-09-01", "2017-06-01"):
        cut = frame[(frame["unique_id"] == "s000") | (frame["ds"] <= last)]
        run = backtest(cut, {"rows": Global(counts_rows)}, {"s": Cutoffs(["2016-08"], 4)})
        assert set(run.forecasts["yhat"]) == {3 * 4}


def test_a_series_in_a_gap_at_the_cutoff_looks_like_one_that_has_ended(backtest):
    frame = monthly_frame(2, 30)
    resumed = frame[(frame["unique_id"] == "s000") | ~frame.index.isin(range(50, 56))]
    ended = resumed[(resumed["unique_id"] == "s000") | (resumed.index < 50)]
    forecasts = [
        backtest(each, {"sum": Global(checksum)}, {"s": Cutoffs(["2016-08"], 1)}).forecasts
        for each in (ended, resumed)
    ]
    assert forecasts[0]["yhat"][0] == forecasts[1]["yhat"][0]


@pytest.mark.filterwarnings("ignore:the series end at different times")
def test_a_global_naive_has_the_forecasts_of_the_local_one_under_every_scheme(backtest):
    models = {"local": Naive(), "global": Global(last_value)}
    models |= {"log": Pipeline(Log(), models["global"])}
    models |= {
        "drift": Pipeline(Difference(), Naive()),
        "d": Pipeline(Difference(), models["global"]),
    }
    run = backtest(ragged_frame(gaps=0)[["unique_id", "ds", "y"]], models, SCHEMES)
    wide = run.forecasts.pivot(
        index=["scheme", "unique_id", "cutoff", "step"], columns="model", values="yhat"
    )
    assert wide.notna().all(axis=None)
    for one, other in (("global", "local"), ("log", "local"), ("d", "drift")):
        np.testing.assert_allclose(wide[one], wide[other])
    assert wide.loc["frozen"].index.get_level_values("step").min() == 2


def test_without_a_shared_clock_the_kth_last_folds_are_fitted_together(backtest):
    lengths = []

    def spy(history, future):
        lengths.append(history.groupby("unique_id").size().tolist())
        return future.assign(yhat=1.0)

    frame = monthly_frame(2, 30)[:-10]
    backtest(
        replace(read(frame), clock="own"), {"spy": Global(spy)}, {"s": RollingWindow(2, windows=2)}
    )
    assert sorted(lengths) == [[27, 17], [28, 18]]


def test_between_refits_a_class_is_trained_once_and_forecasts_from_the_new_history(backtest):
    class Lengths:
        def fit(self, history):
            self.trained = len(history)

        def forecast(self, history, future):
            return future.assign(yhat=1000 * self.trained + len(history))

    scheme = RollingWindow(1, initial=10, refit=2)
    run = backtest(monthly_frame(1, 14), {"m": Global(Lengths())}, {"s": scheme})
    assert run.forecasts["yhat"].tolist() == [10010, 10011, 12012, 12013]


def test_groups_are_fitted_apart_and_fail_alone(backtest):
    def group_mean(history, future):
        if history["shop"].iloc[0] == "b" and len(history) == 29:
            raise ValueError("no luck")
        return future.assign(yhat=history["unique_id"].nunique())

    data = with_static(monthly_frame(3, 30), shop=["a", "b", "a"])
    run = backtest(data, {"m": Global(group_mean, by="shop")}, {"s": RollingWindow(windows=2)})
    assert run.fits["status"].tolist() == ["ok", "ok", "ok", "failed", "ok", "ok"]
    assert "no luck" in run.fits["message"][3]
    assert run.forecasts["yhat"].tolist() == [2, 2, 1, 2, 2]
    with pytest.raises(InputError, match=r"'region'.*static="):
        backtest(data, {"m": Global(group_mean, by="region")})


def test_ragged_ends_that_multiply_the_fits_are_named_before_any_is_made(backtest):
    frame = pd.concat(monthly_frame(1, 20 + i).assign(unique_id=f"s{i}") for i in range(5))
    with pytest.warns(UserWarning, match='at 4 cutoffs.*align="time"'):
        backtest(frame, {"m": Global(last_value)})


def test_a_history_too_large_for_a_worker_is_refused_with_cures_that_work(backtest, monkeypatch):
    monkeypatch.setattr(Executor, "memory_per_worker", 10_000)
    data = with_static(monthly_frame(4, 40), shop=list("abcd"))
    with pytest.raises(InputError, match=r"128 rows.*by=.*MovingWindow"):
        backtest(data, {"m": Global(last_value)})
    by_shop = backtest(data, {"m": Global(last_value, by="shop")})
    moving = backtest(data, {"m": Global(last_value)}, {"s": MovingWindow(10, windows=1)})
    assert set(by_shop.fits["status"]) == set(moving.fits["status"]) == {"ok"}


def test_conformal_refuses_a_global_model_and_names_the_alternative():
    with pytest.raises(InputError, match="Calibrated"):
        Conformal(Pipeline(Log(), Global(last_value)))


def test_a_combining_model_learns_from_its_sources_errors_at_earlier_origins(backtest):
    frame, scheme = monthly_frame(3, 40), RollingWindow(3, windows=3, step=4)
    run = backtest(frame, {"drift": Drift(), "mended": Debiased(Drift())}, {"s": scheme})
    drift, mended = (run.forecasts.query("model == @name") for name in ("drift", "mended"))
    last = drift["cutoff"].max()
    bias = (drift["y"] - drift["yhat"])[drift["cutoff"] < last].mean()
    shift = mended["yhat"].to_numpy() - drift["yhat"].to_numpy()
    np.testing.assert_allclose(shift[drift["cutoff"] == last], bias)


def test_on_one_series_a_combining_model_fits_alone_as_it_does_in_a_run(backtest):
    frame, model = monthly_frame(1, 40), Pipeline(Log(), Debiased(Debiased(Drift())))
    run = backtest(frame, {"m": model.model}, {"s": Holdout(4)})
    alone = model.model.fit(frame["y"][:36], 12).forecast(4)
    np.testing.assert_allclose(run.forecasts["yhat"], alone.yhat)
    logged = backtest(frame, {"m": model, "by hand": Debiased(Debiased(Pipeline(Log(), Drift())))})
    assert logged.forecasts.groupby("ds")["yhat"].nunique().max() == 1


def test_a_fit_that_several_models_or_origins_need_is_made_once(backtest):
    calls = []

    def local(y, horizon, period):
        calls.append(("local", y[0], len(y)))
        return np.full(horizon, y[-1])

    def across(history, future):
        calls.append(("global", len(history)))
        return last_value(history, future)

    sources = {"local": as_model(local), "global": Global(across)}
    models = sources | {f"{name}!": Debiased(each) for name, each in sources.items()}
    models["twice"] = Debiased(models["local!"])
    backtest(monthly_frame(2, 40), models, {"s": RollingWindow(2, windows=3, step=2)})
    assert len(calls) == len(set(calls)) == 2 * (3 + 4) + (3 + 2)


@pytest.mark.filterwarnings("ignore:the series end at different times")
def test_results_do_not_depend_on_the_pieces_or_on_how_the_data_is_stored(
    backtest, monkeypatch, tmp_path
):
    frame = ragged_frame(5)
    models = {"sum": Global(RemembersItsTraining()), "mended": Debiased(Debiased(Drift()))}
    schemes = {"own ends": Holdout(4), "frozen": RollingWindow(2, windows=3, refit=False)}
    whole = backtest(with_regressors(frame), models, schemes)
    monkeypatch.setattr(stages, "PIECE_POINTS", 60)
    assert_same_tables(backtest(with_regressors(frame), models, schemes), whole)
    monkeypatch.setattr("tsbench.data.partitioned.plan.ROWS_PER_LOADER", 60)
    (tmp_path / "parts").mkdir()
    for i, (_, rows) in enumerate(frame.groupby("unique_id")):
        rows.to_parquet(tmp_path / "parts" / f"{9 - i}.parquet")
    assert_same_tables(backtest(with_regressors(tmp_path / "parts"), models, schemes), whole)


def test_forecast_takes_a_global_model_into_the_future(tmp_path):
    frame = monthly_frame(3, 30)
    experiment = Experiment(frame, {"m": Debiased(Global(last_value))}, {"s": Holdout(3, gap=1)})
    table = tsbench.forecast(experiment, workers=0, out=tmp_path)
    assert table["step"].tolist() == [1, 2, 3, 4] * 3
    assert table["ds"].min() == pd.Timestamp("2017-07-01")
    shift = table["yhat"] - table["unique_id"].map(frame.groupby("unique_id")["y"].last())
    assert shift.std() < 1e-9 < abs(shift.mean())


@pytest.mark.cluster
def test_on_workers_a_crash_fails_one_origin_and_a_second_run_fits_only_what_is_new(tmp_path):
    def fragile(history, future):
        if len(history) == 3 * 27:
            os._exit(3)
        return future.assign(yhat=history["y"].mean())

    def run(length):
        models = {"fragile": Global(fragile), "mended": Debiased(Drift())}
        experiment = Experiment(monthly_frame(3, length), models, {"s": RollingWindow(initial=26)})
        return tsbench.run(experiment, workers=2, out=tmp_path).fits

    first = run(29).query("model == 'fragile'")
    assert first["status"].tolist() == ["ok", "crashed", "ok"] * 3
    again = run(30)
    assert (
        again["reused"].tolist() == [True, False, True, False] * 3 + [True, True, True, False] * 3
    )
