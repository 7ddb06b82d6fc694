from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame

import tsbench
from tsbench.experiment_file import load_experiment
from tsbench.models import SeasonalNaive

HERE = ("--workers", 0)
PRELUDE = """
import numpy as np
from tsbench import *
from tsbench.models import *
"""


def write_experiment(data, models, schemes='{"r": RollingWindow(3, windows=6)}', more="", read=""):
    data.to_parquet("data.parquet")
    text = f"experiment = Experiment(read('data.parquet', {read}), {models}, {schemes}, {more})"
    Path("sales.py").write_text(PRELUDE + text)


def forecast(cli, *options, code=0):
    return cli("forecast", "sales.py", "--to", "f.parquet", *HERE, *options, code=code)


def panel(rows):
    frames = (
        pd.DataFrame({"unique_id": name, "ds": np.arange(1, len(y) + 1), "y": y})
        for name, y in rows.items()
    )
    return pd.concat(frames, ignore_index=True)


TWO = '{"mean": Mean(), "seasonal": SeasonalNaive()}'


def test_the_winner_is_refitted_on_all_the_data(cli):
    data = monthly_frame(4, 48)
    write_experiment(data, TWO)
    assert forecast(cli, "--json", "--horizon", 14).json["models"] == {"seasonal": 4}
    written = pd.read_parquet("f.parquet")
    for name, rows in written.groupby("unique_id"):
        y = data.loc[data["unique_id"] == name, "y"].to_numpy()
        expected = SeasonalNaive().fit(y, period=12).forecast(14, levels=(80, 95))
        assert rows["ds"].tolist() == list(pd.date_range("2019-01-01", periods=14, freq="MS"))
        np.testing.assert_array_equal(rows["yhat"], np.resize(y[-12:], 14))
        np.testing.assert_allclose(rows["hi_95"], expected.upper[95])
    assert len(written) == 4 * 14


def test_a_named_model_is_used_for_the_schemes_horizon(cli):
    data = monthly_frame(2, 48)
    write_experiment(data, TWO)
    forecast(cli, "--model", "mean")
    means = data.groupby("unique_id")["y"].mean()
    np.testing.assert_allclose(pd.read_parquet("f.parquet")["yhat"], np.repeat(means, 3))


def test_forecasting_reuses_and_is_reused_but_is_never_the_latest_run(cli):
    write_experiment(monthly_frame(2, 48), TWO)
    first = cli("run", "sales.py", *HERE, "--no-report", "--json").json["run"]
    assert "24 reused" in forecast(cli).err
    assert [row["run"] for row in cli("runs", "--json").json] == [first]
    write_experiment(monthly_frame(2, 49), TWO)
    forecast(cli)
    assert tsbench.load("results/sales").path == first
    assert [row["state"] for row in cli("runs", "--json").json] == ["complete", "forecast"]
    assert cli("run", "sales.py", *HERE, "--no-report", "--json").json["counts"]["reused"] == 24
    assert first.endswith(cli("compare", "results/sales", "--json").json["runs"]["before"])


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-31", periods=33, freq="ME"),
        pd.date_range("2020-01-02", periods=33, freq="W-THU"),
        pd.date_range("2024-01-01", periods=33, freq="B"),
        pd.date_range("2024-01-01", periods=33, freq="15min"),
        pd.date_range("2024-10-25 20:00", periods=33, freq="h", tz="Europe/Berlin"),
    ],
    ids=lambda times: times.freqstr,
)
def test_future_dates_continue_the_calendar_in_a_csv(cli, times):
    write_experiment(pd.DataFrame({"ds": times[:30], "y": np.arange(30.0)}), '{"d": Drift()}')
    cli("forecast", "sales.py", *HERE)
    written = pd.read_csv("forecasts/sales.csv")
    assert written["ds"].tolist() == times[30:].astype(str).tolist()
    np.testing.assert_allclose(written["yhat"], [30, 31, 32])


def test_ids_in_a_csv_cannot_be_formulas_and_parquet_keeps_them(cli):
    ids = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "-5", "001", 'a,"b"']
    write_experiment(panel(dict.fromkeys(ids, np.arange(20.0))), '{"=m": Naive()}')
    for options, column in (((), "unique_id"), (("--m4",), "id")):
        cli("forecast", "sales.py", *HERE, "--to", "f.csv", *options)
        written = pd.read_csv("f.csv", dtype=str)
        assert set(written[column]) == {*(f"'{name}" for name in ids[:4]), *ids[4:]}
        assert set(written.get("model", ["'=m"])) == {"'=m"}
    forecast(cli)
    assert set(pd.read_parquet("f.parquet")["unique_id"]) == set(ids)


def test_m4s_layout_has_each_series_official_horizon(cli):
    arguments = 'datasets.tourism(), {"naive": Naive()}, {"o": OfficialSplit()}, diagnostics=False'
    Path("sales.py").write_text(f"{PRELUDE}experiment = Experiment({arguments})")
    cli("forecast", "sales.py", *HERE, "--m4", "--to", "f.csv")
    written, data = pd.read_csv("f.csv", index_col="id"), tsbench.datasets.tourism()
    assert list(written.columns) == [f"F{step}" for step in range(1, 25)]
    assert written.index.tolist() == data.ids.tolist()
    np.testing.assert_array_equal(written.count(axis=1), data.test_sizes)
    np.testing.assert_allclose(written["F1"], data.y[data.offsets[1:] - 1])


def test_future_known_values_come_from_rows_with_an_empty_target(cli):
    random = np.random.default_rng(0)
    promotion = np.r_[random.integers(0, 2, 60), 1, 0, 1].astype(float)
    y = np.r_[10 + 50 * promotion[:60] + random.normal(0, 0.1, 60), [np.nan] * 3]
    data = panel({"a": y}).assign(promotion=promotion)
    models = '{"x": SARIMA((0, 0, 0), regressors=["promotion"])}'
    write_experiment(data, models, read="known=['promotion']")
    forecast(cli)
    np.testing.assert_allclose(pd.read_parquet("f.parquet")["yhat"], [60, 10, 60], atol=0.1)
    outcome = forecast(cli, "--horizon", 4, code=1)
    assert "'promotion' lacks a value" in outcome.err
    assert len(pd.read_parquet("f.parquet")) == 3


def test_a_final_fit_that_kills_its_process_is_named_and_never_replaced(cli):
    rows = {"a": np.arange(20.0), "b": np.r_[np.arange(19.0), 99], "c": [4.0]}
    fragile = (
        "lambda y, horizon, period: __import__('os')._exit(1) if y[-1] == 99 else np.ones(horizon)"
    )
    write_experiment(panel(rows), f'{{"naive": Naive(), "fragile": {fragile}}}')
    outcome = cli("forecast", "sales.py", "--model", "fragile", "--workers", 1, "--json")
    failures = {each["unique_id"]: each["status"] for each in outcome.json["failures"]}
    assert failures == {"b": "crashed", "c": "skipped"}
    assert "2 of 3 final fits failed" in outcome.err
    assert "b (fragile)" in outcome.err
    assert set(pd.read_csv("forecasts/sales.csv")["unique_id"]) == {"a"}


def test_a_folder_of_parquet_files_is_forecast_like_one_file(cli):
    data = monthly_frame(4, 40)
    Path("parts").mkdir()
    data[:80].to_parquet("parts/0.parquet")
    data[80:].to_parquet("parts/1.parquet")
    write_experiment(data, TWO)
    forecast(cli, "--per-series")
    expected = pd.read_parquet("f.parquet")
    Path("sales.py").write_text(Path("sales.py").read_text().replace("data.parquet", "parts"))
    forecast(cli, "--per-series")
    pd.testing.assert_frame_equal(pd.read_parquet("f.parquet"), expected)


CONSTANTS = (
    "{f'{c}': lambda y, horizon, period, c=c: np.full(horizon, c) for c in (-0.3, 0.0, 0.3)}"
)


def by_hand(run, single):
    """The honest choice, one origin at a time: its scaled MSE, and the single model's."""
    forecasts, period = run.forecasts.dropna(subset="y"), run.fits["period"].max()
    forecasts = forecasts.assign(loss=(forecasts["y"] - forecasts["yhat"]) ** 2)
    for name, rows in forecasts.groupby("unique_id"):
        y = run.series[run.series["unique_id"] == name].set_index("ds")["y"]
        chosen, fixed = [], []
        for cutoff, fold in rows.groupby("cutoff"):
            if len(known := rows[rows["ds"] <= cutoff]):
                best = known.groupby("model", sort=False)["loss"].sum().idxmin()
                past = y[y.index <= cutoff]
                scale = max((past.diff(period) ** 2).mean(), (0.01 * past.abs().mean()) ** 2)
                chosen += list(fold.loc[fold["model"] == best, "loss"] / scale)
                fixed += list(fold.loc[fold["model"] == single, "loss"] / scale)
        yield np.mean(chosen), np.mean(fixed)


def test_on_noise_choosing_per_series_gains_only_with_hindsight(cli):
    from scipy import stats

    random = np.random.default_rng(1)
    rows = {f"s{i:02d}": random.normal(size=20 + i % 5) for i in range(60)}
    rows["s00"][-6] = np.nan
    write_experiment(panel(rows), CONSTANTS, '{"r": RollingWindow(4, windows=5, step=2)}')
    result = forecast(cli, "--per-series", "--json").json
    cli("run", "sales.py", *HERE, "--no-report")
    run, trial = tsbench.load("results/sales"), result["per_series"]
    chosen, fixed = np.array(list(by_hand(run, result["leaderboard"][0]["model"]))).T
    assert trial["gain"] == pytest.approx(100 * (1 - np.sqrt(chosen.mean() / fixed.mean())))
    assert trial["p_value"] == pytest.approx(stats.ttest_rel(chosen, fixed).pvalue)
    assert trial["gain"] < 0 < trial["hindsight_gain"]
    assert (trial["series"], trial["folds"]) == (60, 240)
    winners = run.scores.loc[run.scores.groupby("unique_id")["rmse"].idxmin(), "model"]
    assert pd.read_parquet("f.parquet").query("step == 1")["model"].tolist() == winners.tolist()
    assert "does not beat the single best model" in forecast(cli, "--per-series").out


def test_where_series_differ_choosing_per_series_wins_and_avoids_a_model_that_fails(cli):
    random = np.random.default_rng(0)
    rows = {f"flat{i}": 50 + random.normal(size=60) for i in range(6)}
    rows |= {f"line{i}": 3 * np.arange(60) + random.normal(size=60) for i in range(6)}
    rows |= {"negative": -50 + random.normal(size=60), "short": [1.0, 2.0, 3.0]}
    models = '{"log": Pipeline(__import__("tsbench").transforms.Log(), Mean()), "drift": Drift()}'
    write_experiment(panel(rows), models, '{"r": RollingWindow(1, windows=30)}', "metric='mase'")
    outcome = forecast(cli, "--per-series", "--include-ended")
    assert "Choosing per series beats" in outcome.out
    used = pd.read_parquet("f.parquet").set_index("unique_id")["model"]
    assert used.to_dict() == {name: "log" if "flat" in name else "drift" for name in rows} | {
        "short": "drift"
    }


def test_with_one_origin_the_choice_is_said_to_be_untested(cli):
    write_experiment(monthly_frame(3, 40), TWO, '{"h": Holdout()}')
    assert "cannot be judged" in forecast(cli, "--per-series").out
    assert pd.read_parquet("f.parquet")["step"].max() == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--model", "other"), "'other'"),
        (("--scheme", "other"), "'other'"),
        (("--model", "mean", "--per-series"), "give only one"),
        (("--horizon", 0), "--horizon"),
        (("--to", "f.xlsx"), ".csv or .parquet"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(cli, options, message):
    write_experiment(monthly_frame(2, 40), TWO)
    assert message in forecast(cli, *options, code=2).err
    assert not Path("results").exists()


def test_forecasts_never_overwrite_the_data(cli):
    monthly_frame(2, 40).to_csv("sales.csv", index=False)
    assert "overwrite" in cli("forecast", "sales.csv", "--to", "./sales.csv", *HERE, code=2).err


@pytest.mark.parametrize("metric", ["owa", "qlike", "msis", "mape"])
def test_each_series_winner_is_the_best_by_the_ranking_metric(cli, metric):
    models = '{"naive2": Naive2(), "drift": Drift(), "seasonal": SeasonalNaive()}'
    write_experiment(monthly_frame(12, 40), models, more=f"metric={metric!r}")
    forecast(cli, "--per-series")
    cli("run", "sales.py", *HERE, "--no-report")
    scores = tsbench.load("results/sales").scores
    parts = scores[["smape", "mase"]]
    scores["owa"] = (parts / parts[scores["model"] == "naive2"].mean()).mean(axis=1)
    winners = scores.loc[scores.groupby("unique_id")[metric].idxmin(), "model"]
    assert pd.read_parquet("f.parquet").query("step == 1")["model"].tolist() == winners.tolist()


def test_the_function_returns_the_commands_table(cli, tmp_path):
    monthly_frame(3).to_csv("sales.csv", index=False)
    (tmp_path / "mine.py").write_text(
        "from tsbench import *\nfrom tsbench.models import *\n"
        "experiment = Experiment(read('sales.csv'), {'naive': Naive(), 'Theta': Theta()})\n"
    )
    cli("forecast", "mine.py", "--horizon", 4, "--workers", 0, "--to", "future.parquet")
    table = tsbench.forecast(load_experiment("mine.py"), horizon=4, workers=0)
    pd.testing.assert_frame_equal(table, pd.read_parquet("future.parquet"))
