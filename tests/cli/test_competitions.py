"""The benchmarks' published figures, from the experiment files as they stand."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, m4_folder

import tsbench
from tsbench.experiment_file import load_experiment

BENCHMARKS = ("Naive2", "naive", "seasonal naive")


def run_benchmarks(name, out):
    whole = load_experiment(ROOT / "experiments" / f"{name}.py")
    models = {model: whole.models[model] for model in BENCHMARKS}
    experiment = tsbench.Experiment(
        whole.data, models, whole.schemes, metric=whole.metric, name=name, diagnostics=False
    )
    return tsbench.run(experiment, workers=0, out=out)


def printed(run, model, *metrics):
    row = run.leaderboard().set_index("model").loc[model]
    return [f"{row[metric]:.3f}" for metric in metrics]


@pytest.fixture(scope="module")
def m4(tmp_path_factory):
    m4_folder()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TSBENCH_M4_GROUP", "hourly")
        return run_benchmarks("m4", tmp_path_factory.mktemp("m4"))


def test_m4_hourly_gives_the_organisers_table(m4):
    metrics = ("smape", "mase", "owa")
    assert printed(m4, "naive", *metrics, "msis") == ["43.003", "11.608", "3.593", "71.245"]
    assert printed(m4, "seasonal naive", "smape", "mase") == ["13.912", "1.193"]
    assert printed(m4, "Naive2", *metrics) == ["18.383", "2.395", "1.000"]


def test_m4s_published_owa_is_that_of_the_rounded_figures(m4):
    """The organisers print 0.627 for the seasonal naive, whose unrounded OWA is 0.62750."""
    board = m4.leaderboard().set_index("model")
    parts = board[["smape", "mase"]]
    rounded = (parts.round(3) / parts.round(3).loc["Naive2"]).mean(axis=1).round(3)
    assert rounded.to_dict() == {"seasonal naive": 0.627, "Naive2": 1, "naive": 3.593}
    np.testing.assert_allclose(board["owa"], (parts / parts.loc["Naive2"]).mean(axis=1))


def test_a_seasonal_naive_entry_in_m4s_layout_gets_the_organisers_figures(m4, cli):
    train = pd.read_csv(m4_folder() / "Hourly-train.csv", index_col=0)
    rows = [np.tile(row.dropna().to_numpy()[-24:], 2) for _, row in train.iterrows()]
    columns = [f"F{step}" for step in range(1, 49)]
    pd.DataFrame(rows, train.index.rename("id"), columns).to_csv("entry.csv")
    board = cli("score", m4.path, "entry.csv", "--json", "--no-report").json["leaderboard"]
    (entry,) = (row for row in board if row["model"] == "entry")
    assert [round(entry[name], 3) for name in ("smape", "mase")] == [13.912, 1.193]
    assert entry["owa"] == pytest.approx(m4.leaderboard()["owa"].min())


def test_m3_gives_the_known_seasonal_naive_figures(tmp_path):
    run = run_benchmarks("m3", tmp_path)
    assert printed(run, "seasonal naive", "smape", "mase") == ["15.186", "1.764"]


def test_tourism_gives_the_published_seasonal_naive_mape(tmp_path):
    scores = run_benchmarks("tourism", tmp_path).scores.query("model == 'seasonal naive'")
    mape = scores.groupby("series_group")["mape"].mean().round(2).to_dict()
    assert mape == {"monthly": 22.56, "quarterly": 16.46, "yearly": 23.61}


def test_m1_is_forecast_in_full_and_naive2_has_an_owa_of_one(tmp_path):
    board = run_benchmarks("m1", tmp_path).leaderboard().set_index("model")
    assert board["folds"].tolist() == [1001] * 3
    assert board.loc["Naive2", "owa"] == pytest.approx(1)
