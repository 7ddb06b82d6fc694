"""Data on which a careless ranking names the wrong model, or is too sure of itself."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from stored_runs import off_by, store
from support import monthly_frame, real_data

import tsbench
from tsbench import Experiment, Holdout, RollingWindow
from tsbench.defaults import default_experiment
from tsbench.models import AutoETS, Naive, SeasonalNaive, Theta

NOISE = {f"s{i:02d}": np.random.default_rng(i).normal(50, 4, 30) for i in range(40)}


def always(value):
    return lambda uid, past, future: (np.full(len(future), value(past)), None)


def cautions_of(run, code):
    return [each.values for each in run._evaluation.cautions if each.code == code]


def verdict(run, path):
    page = run.report(path / "report.html").read_text("utf-8")
    return html.unescape(re.sub("<.*?>", "", page, flags=re.DOTALL))


def test_naive_does_not_win_on_car_parts(tmp_path):
    frame = pd.read_parquet(real_data("car_parts.parquet"))
    frame[frame["unique_id"].isin(frame["unique_id"].unique()[::12])].to_parquet(
        tmp_path / "p.parquet"
    )
    default, _ = default_experiment(str(tmp_path / "p.parquet"), {})
    models = {name: default.models[name] for name in ("seasonal naive", "naive", "Theta")}
    experiment = Experiment(default.data, models, default.schemes, diagnostics=False)
    board = tsbench.run(experiment, workers=0, out=tmp_path).leaderboard()
    assert set(board.query("rank == 1")["model"]) == {"Theta"}


def test_the_mean_beats_zero_on_sparse_counts_and_mase_is_said_to_reward_zero(tmp_path):
    counts = dict(enumerate(np.random.default_rng(0).poisson(0.1, (200, 60)).astype(float)))
    series = {str(name): y for name, y in counts.items()}
    models = {"zero": always(lambda _: 0.0), "mean": always(np.mean)}
    run = store(tmp_path / "rmse", series, models, horizon=12)
    assert run.leaderboard()["model"].tolist() == ["mean", "zero"]
    assert not cautions_of(run, "rewards_zero")
    for metric in ("mase", "mae", "wape"):
        run = store(tmp_path / metric, series, {"mean": models["mean"]}, horizon=12, metric=metric)
        (found,) = cautions_of(run, "rewards_zero")
        assert found["zero_score"] < found["best_score"]
    assert "WAPE rewards forecasting zero" in verdict(run, tmp_path)


@pytest.mark.parametrize("metric", ["rmse", "mae", "smape"])
def test_dead_products_are_ties(tmp_path, metric):
    series = dict(list(NOISE.items())[:18])
    series |= {f"dead{i}": np.append(NOISE["s20"][:6], np.zeros(24)) for i in range(2)}
    models = {
        "exact on the dead": off_by(lambda uid, _: 0 if "dead" in uid else 1.1),
        "better": off_by(lambda uid, _: 1e-86 if "dead" in uid else 1),
    }
    first = store(tmp_path, series, models, metric=metric).leaderboard().iloc[0]
    assert (first["model"], first["win_rate"]) == ("better", 95)
    assert first["relative_rmse"] == pytest.approx(1.1**-0.9)


def test_short_series_do_not_choose_the_model_and_still_get_a_forecast(tmp_path):
    frame = monthly_frame(4, 60)
    age = frame.groupby("unique_id").cumcount(ascending=False)
    frame = frame[age < frame["unique_id"].map({"s000": 60, "s001": 60, "s002": 8, "s003": 7})]
    models = {"seasonal": SeasonalNaive(), "naive": Naive(), "ETS": AutoETS()}
    experiment = Experiment(frame, models, name="ragged")
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    long = Experiment(frame[frame["unique_id"] < "s002"], models, name="long")
    alone = tsbench.run(long, workers=0, out=tmp_path).leaderboard()
    columns = ["model", "rank", "scaled_rmse"]
    pd.testing.assert_frame_equal(run.leaderboard()[columns], alone[columns])
    assert alone["model"][0] != "naive"
    assert run.leaderboard("short").set_index("model").loc["seasonal", "failed"] == 2
    assert cautions_of(run, "short_series")[0]["ids"] == ["s002", "s003"]
    assert "2 series are too short" in verdict(run, tmp_path)
    table = tsbench.forecast(experiment, horizon=2, workers=0, out=tmp_path)
    assert table.groupby("unique_id")["model"].first().isin(list(models)).sum() == 4


@pytest.mark.parametrize("seed", range(4))
def test_adding_a_model_changes_no_other_models_score(tmp_path, seed):
    rng = np.random.default_rng(seed)
    series = dict(list(NOISE.items())[:6])
    failing = {(model, f"s0{rng.integers(6)}", 24 + rng.integers(5)) for model in "abcabc"}
    failing |= {(model, "s01", 25) for model in "abc"}
    models = {
        name: off_by(error, 2, lambda uid, cutoff, name=name: (name, uid, cutoff) in failing)
        for name, error in zip("abc", (2, 1.5, 1.6), strict=True)
    }
    options = {"windows": 5, "metric": ["rmse", "mase", "msis", "wape"][seed]}
    before = store(tmp_path / "before", series, models, **options).leaderboard()
    after = store(tmp_path / "after", series, models | {"z": off_by(1e6, 2)}, batch=2, **options)
    others = after.leaderboard().query("model != 'z'").reset_index(drop=True)
    pd.testing.assert_frame_equal(before.drop(columns="rank"), others.drop(columns="rank"))


def test_units_do_not_matter_and_huge_values_are_ranked(tmp_path):
    models = {"naive": always(lambda past: past[-1]), "mean": always(np.mean)}
    units = dict(zip(NOISE, 10.0 ** np.linspace(-150, 160, 40), strict=True))
    plain = store(tmp_path / "plain", NOISE, models, horizon=3)
    scaled = store(
        tmp_path / "huge", {k: y * units[k] for k, y in NOISE.items()}, models, horizon=3
    )
    for table, columns in [
        ("leaderboard", ["scaled_rmse", "rmsse"]),
        ("significance", ["gain_lo"]),
    ]:
        found, expected = (getattr(run, table)()[columns].to_numpy() for run in (scaled, plain))
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("n_series", [1, 12])
def test_values_near_1e160_give_a_report(tmp_path, n_series):
    frame = monthly_frame(n_series, 40).eval("y = y * 1e158")
    models = {"naive": Naive(), "Theta": Theta()}
    run = tsbench.run(Experiment(frame, models), workers=0, out=tmp_path)
    # Squares overflow, so one series has no RMSE; its scaled errors are there all the same.
    assert run.leaderboard()["scaled_rmse"].notna().all()
    assert run.leaderboard()["rank"].notna().all() == (n_series > 1)
    assert "Theta" in verdict(run, tmp_path)


def test_a_nearly_constant_history_does_not_decide(tmp_path):
    series = NOISE | {"flat": 100 + 1e-6 * NOISE["s00"]}
    models = {"a": off_by(lambda uid, _: 0 if uid == "flat" else 2), "b": off_by(1)}
    assert store(tmp_path, series, models).leaderboard()["model"][0] == "b"


def test_a_product_that_has_just_begun_to_sell_does_not_decide(tmp_path):
    series = NOISE | {"new": np.append(np.zeros(28), [1, 1])}
    models = {"a": off_by(lambda uid, _: 0 if uid == "new" else 2), "b": off_by(1)}
    assert store(tmp_path, series, models).leaderboard()["model"][0] == "b"


def test_a_series_that_decides_alone_is_named(tmp_path):
    models = {"a": off_by(2), "b": off_by(lambda uid, _: 60 if uid == "s07" else 1)}
    run = store(tmp_path, NOISE, models)
    (found,) = cautions_of(run, "few_series_decide")
    assert (found["ids"], found["first_without"]) == (["s07"], "b")
    assert "Without it, b would rank first" in verdict(run, tmp_path)


def test_plain_and_scaled_errors_that_disagree_are_a_caution(tmp_path):
    models = {
        "a": off_by(lambda uid, _: 1000 if uid == "s00" else 1),
        "b": off_by(lambda uid, _: 2000 if uid == "s00" else 0.5),
    }
    run = store(tmp_path, NOISE | {"s00": 1000 * NOISE["s00"]}, models)
    (found,) = cautions_of(run, "plain_errors_disagree")
    assert (found["model"], found["plain_first"]) == ("b", "a")
    assert not cautions_of(run, "few_series_decide")


@pytest.mark.parametrize(("correlation", "certainty"), [(0, "lasting"), (0.5, "these_dates")])
def test_a_lead_on_series_that_move_together_speaks_only_for_its_dates(
    tmp_path, correlation, certainty
):
    rng = np.random.default_rng(0)
    steps = (1 - correlation) ** 0.5 * rng.normal(size=(50, 66))
    steps += correlation**0.5 * np.append(rng.normal(size=60), np.zeros(6))
    steps[:, 60:] += 0.25
    series = {f"s{i}": y for i, y in enumerate(steps.cumsum(axis=1))}
    models = {
        name: lambda uid, past, future, tilt=tilt: (past[-1] + tilt * np.arange(1, 7), None)
        for name, tilt in {"down": -0.2, "up": 0.2, "hopeless": 9}.items()
    }
    run = store(tmp_path, series, models, horizon=6, batch=20)
    lead = run._evaluation.comparisons["rolling"].lead
    assert (lead.certainty, lead.origins_needed) == (certainty, 10 if correlation else None)
    tests = run.significance().set_index("model")
    assert tests["in_confidence_set"].tolist() == [True, correlation > 0, False]
    assert tests.loc["down", "p_value_these_dates"] < 0.05
    assert (tests.loc["up", "gain_lo"] < 0) == (correlation > 0)


def test_the_overlap_includes_the_gap(tmp_path):
    schemes = {"rolling": RollingWindow(horizon=2, gap=3, windows=20), "last": Holdout(3)}
    run = tsbench.run(
        Experiment(monthly_frame(1), {"n": Naive()}, schemes), workers=0, out=tmp_path
    )
    assert run._evaluation.comparisons["rolling"].sample.overlap == 5
