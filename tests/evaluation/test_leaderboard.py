import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from stored_runs import off_by, store

RNG = np.random.default_rng(0)
MANY = {f"s{index:02d}": RNG.normal(50, 5, 12) for index in range(20)}


def board(path, series, models, **options):
    return store(path, series, models, **options).leaderboard().set_index("model")


def test_one_large_series_does_not_decide_the_ranking(tmp_path):
    models = {
        "base": off_by(lambda uid, _: 1000 if uid == "s00" else 1),
        "good on most": off_by(lambda uid, _: 2000 if uid == "s00" else 0.5),
    }
    row = board(tmp_path, MANY | {"s00": 1000 * MANY["s00"]}, models).loc["good on most"]
    assert row["relative_rmse"] == pytest.approx((2 * 0.5**19) ** (1 / 20))
    assert (row["rank"], row["win_rate"]) == (1, 95)


def test_a_model_that_fails_on_the_hard_series_gains_nothing(tmp_path):
    def hard(uid, _):
        return 30 if uid == "s00" else 1

    models = {"steady": off_by(hard), "shirker": off_by(hard, fails=lambda uid, _: uid == "s00")}
    run = store(tmp_path, MANY, models, batch=7)
    found = run.leaderboard()
    assert found["model"].tolist() == ["steady", "shirker"]
    assert found["rank"].tolist() == [1, 2]
    assert found["rmse"].tolist() == pytest.approx([49 / 20, 79 / 20])
    assert run.scores.query("model == 'shirker'")["rmse"].isna().sum() == 1


@pytest.mark.parametrize(("baseline_error", "charge"), [(2, 4), (0.75, 2)])
def test_a_failed_fold_is_charged_by_the_baseline_and_the_data(tmp_path, baseline_error, charge):
    models = {
        "a": off_by(baseline_error),
        "b": off_by(50),
        "failing": off_by(0.01, fails=lambda _, cutoff: cutoff == 10),
    }
    found = board(tmp_path, {"x": np.arange(12.0)}, models, windows=10, pieces=3)
    assert found.loc["failing", "mae"] == pytest.approx((9 * 0.01 + charge) / 10)
    assert found.loc["failing", ["rank", "failed", "win_rate", "seconds"]].tolist() == [1, 1, 90, 5]
    assert found.loc["a", "mae"] == pytest.approx(baseline_error)


def test_a_model_that_fails_over_a_tenth_ranks_last_and_one_that_never_fits_has_no_rank(tmp_path):
    models = {
        "poor": off_by(5),
        "broken": off_by(0, fails=lambda *_: True),
        "flaky": off_by(0.1, fails=lambda uid, _: uid < "s03"),
    }
    found = board(tmp_path, MANY, models)
    assert found.index.tolist() == ["poor", "flaky", "broken"]
    assert found.loc["broken", ["rank", "rmse", "relative_rmse", "smape", "win_rate"]].isna().all()


def test_models_are_still_ranked_when_the_baseline_never_fits(tmp_path):
    models = {"base": off_by(0, fails=lambda *_: True), "b": off_by(2), "c": off_by(1)}
    found = board(tmp_path, MANY, models)
    assert found["rank"].dropna().to_dict() == {"c": 1, "b": 2}
    assert found["relative_rmse"].isna().all()


def test_exact_forecasts_and_rounding_noise_leave_ratios_finite(tmp_path):
    models = {
        "base": off_by(lambda uid, _: 0 if uid == "s00" else 1),
        "noise": off_by(lambda uid, _: 1e-13 if uid == "s00" else 1),
        "exact once": off_by(lambda uid, _: 0 if uid < "s02" else 1),
    }
    ratios = board(tmp_path, MANY, models)["relative_rmse"].to_dict()
    assert ratios == pytest.approx({"base": 1, "noise": 1, "exact once": 0.01 ** (1 / 20)})


def test_an_infinite_interval_does_not_excuse_a_series_and_no_interval_gets_no_rank(tmp_path):
    def evasive(uid, past, future):
        return off_by(9, np.inf if uid == "s00" else 1)(uid, past, future)

    models = {"honest": off_by(9, 1), "evasive": evasive, "none": off_by(0)}
    found = board(tmp_path, MANY, models, metric="msis")
    assert found.loc["evasive", "msis"] > found.loc["honest", "msis"]
    assert pd.isna(found.loc["none", "rank"])


def test_owa_averages_smape_and_mase_relative_to_naive2(tmp_path):
    found = board(tmp_path / "a", MANY, {"m": off_by(1), "Naive2": off_by(4)}, metric="owa")
    ratios = found.loc["m", ["smape", "mase"]] / found.loc["Naive2", ["smape", "mase"]]
    assert found["owa"].tolist() == pytest.approx([ratios.mean(), 1])
    assert board(tmp_path / "b", MANY, {"m": off_by(1)})["owa"].isna().all()


def test_results_do_not_depend_on_batching_or_on_the_order_of_series(tmp_path):
    def naive(uid, past, future):
        return np.full(len(future), past[-1]), 3.0

    models = {"z": naive, "a": off_by(4, 2, fails=lambda uid, cutoff: (uid, cutoff) == ("s04", 8))}
    one = store(tmp_path / "one", MANY, models, horizon=2, windows=3)
    other = store(
        tmp_path / "other", dict(reversed(MANY.items())), models, horizon=2, windows=3, batch=3
    )
    for table in ("series", "fits", "forecasts", "scores"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table))
    for method in ("leaderboard", "significance", "diebold_mariano"):
        pd.testing.assert_frame_equal(getattr(one, method)(), getattr(other, method)(), rtol=1e-12)
    assert one.fits["model"].iloc[0] == "z"


def test_the_leaderboard_imports_nothing_heavy(tmp_path):
    store(tmp_path, MANY, {"a": off_by(1)})
    code = (
        "import sys, tsbench; tsbench.load(sys.argv[1]).leaderboard();"
        "print({'scipy', 'arch', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    assert printed.strip() == "set()"


@pytest.mark.parametrize("batch", [1, 3, 20])
def test_a_model_that_fails_on_whole_series_leaves_the_others_figures(tmp_path, batch):
    models = {"a": off_by(lambda uid, _: int(uid[1:])), "b": off_by(7, sigma=2)}
    failing = {"failing": off_by(1, fails=lambda uid, _: uid >= "s10")}
    alone = board(tmp_path / "alone", MANY, models, windows=2)
    beside = board(tmp_path / "beside", MANY, models | failing, windows=2, batch=batch)
    figures = alone.select_dtypes(float).columns
    pd.testing.assert_frame_equal(beside.loc[alone.index, figures], alone[figures], rtol=1e-12)


def test_a_series_that_all_fail_counts_as_it_would_beside_a_model_that_forecasts_it(tmp_path):
    models = {
        name: off_by(error, sigma=2, fails=lambda uid, _: uid == "s03")
        for name, error in {"base": 2, "other": 1}.items()
    }
    alone = board(tmp_path / "alone", MANY, models, windows=2, batch=4)
    beside = board(tmp_path / "beside", MANY, models | {"z": off_by(3, sigma=2)}, windows=2)
    figures = alone.select_dtypes(float).columns
    pd.testing.assert_frame_equal(beside.loc[alone.index, figures], alone[figures], rtol=1e-12)
    assert alone.loc["other", "mae"] > 1


def test_a_leaderboard_without_penalties_reads_no_forecasts(tmp_path):
    run = store(tmp_path, MANY, {"a": off_by(1, sigma=2), "b": off_by(2)}, batch=7)
    shutil.rmtree(tmp_path / "forecasts")
    assert run.leaderboard()["mae"].tolist() == pytest.approx([1, 2])
