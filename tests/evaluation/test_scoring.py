import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stored_runs import Z, off_by, tables

from tsbench.evaluation.losses.scores import score


def scores(series, models, **options):
    made = tables(series, models, **options)
    return score(made["fits"], made["forecasts"], [80, 95])


def naive(uid, past, future):
    return np.full(len(future), past[-1]), 2.0


def test_metrics_of_one_fold_equal_the_figures_by_hand():
    (row,) = scores({"a": [8, 12, 10, 11, 16]}, {"naive": naive}, horizon=2).to_pylist()
    half = 2 * Z[95]
    expected = {
        "n": 2,
        "rmse": np.sqrt(37 / 2),
        "mae": 3.5,
        "mape": 50 * (1 / 11 + 6 / 16),
        "smape": 100 * (1 / 21 + 6 / 26),
        "mase": 3.5 / 3,
        "bias": -3.5,
        "qlike": np.log(4) + 37 / 8,
        "coverage_95": 50,
        "width_95": 2 * half,
        "msis": (2 * half + 40 * (6 - half) / 2) / 3,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(1, 6))
def test_pinball_is_the_mean_quantile_loss_and_rmse_pools_every_fold(seed, horizon, windows):
    y = np.random.default_rng(seed).normal(0, 3, 30)
    made = tables({"a": y}, {"naive": naive}, horizon=horizon, windows=windows)
    (row,) = score(made["fits"], made["forecasts"], [80, 95]).to_pylist()
    steps = made["forecasts"].to_pandas()
    losses = [
        np.maximum(q * (steps["y"] - steps[name]), (q - 1) * (steps["y"] - steps[name]))
        for name, q in {"lo_95": 0.025, "lo_80": 0.1, "hi_80": 0.9, "hi_95": 0.975}.items()
    ]
    assert row["pinball"] == pytest.approx(np.mean(losses))
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean((steps["y"] - steps["yhat"]) ** 2)))


def test_a_missing_actual_is_not_scored():
    (row,) = scores({"a": [1, 2, 4, np.nan, 7]}, {"naive": naive}, horizon=2).to_pylist()
    assert (row["n"], row["mae"]) == (1, 3)


@pytest.mark.parametrize(
    ("y", "model", "undefined"),
    [
        ([1, 2, 3, 0], naive, {"mape"}),
        ([5, 5, 5, 6], naive, {"mase", "msis"}),
        ([1, 2, 3, 4], off_by(1), {"msis", "qlike", "coverage_95"}),
        ([1, 2, 3, 4], off_by(1, sigma=np.inf), {"msis", "qlike"}),
        ([1, 2, 3, 4], off_by(1, sigma=0.0), {"qlike"}),
    ],
)
def test_an_undefined_metric_is_null_and_the_others_stay(y, model, undefined):
    (row,) = scores({"a": y}, {"m": model}).to_pylist()
    names = ("rmse", "smape", "mape", "mase", "msis", "qlike", "coverage_95")
    assert {name for name in names if row[name] is None} == undefined


def test_failed_and_skipped_folds_are_counted_and_never_scored():
    models = {"m": off_by(1, fails=lambda uid, cutoff: cutoff == 3), "worse": off_by(9)}
    row = scores({"a": [1, 2, 4, 8, 9]}, models, windows=4).to_pylist()[0]
    assert [row[name] for name in ("folds", "failed", "skipped", "rmse")] == [2, 1, 1, 1]


def test_column_types_do_not_depend_on_the_content():
    usual = scores({"a": [1, 2, 3]}, {"m": naive}).schema
    assert scores({"a": [1]}, {"m": naive}).schema == usual
    assert scores({}, {}).schema == usual


def test_concatenated_dictionary_encoded_parts_score_as_one_table():
    series = {"a": np.random.default_rng(0).normal(size=3000)}
    models, options = {"naive": naive, "off": off_by(1)}, {"horizon": 12, "windows": 1500}
    parts = [tables(series, models, origins=at, **options) for at in (slice(7), slice(7, None))]
    fits = pa.concat_tables(
        part["fits"].set_column(1, "model", part["fits"]["model"].dictionary_encode())
        for part in parts
    )
    split = score(fits, pa.concat_tables(part["forecasts"] for part in parts), [80, 95])
    for row, whole in zip(
        split.to_pylist(), scores(series, models, **options).to_pylist(), strict=True
    ):
        assert row == pytest.approx(whole)


def test_scoring_imports_nothing_heavy():
    code = "import sys, tsbench.evaluation.losses.scores\n"
    code += "print({'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
