"""What the report says, on runs whose outcome is known."""

import html
import re

import matplotlib as mpl
import numpy as np
import pytest
from stored_runs import off_by, store
from support import tsbench_command

from tsbench import InputError
from tsbench.report.run.sections import across_series

pytestmark = pytest.mark.filterwarnings("error")
ONE = {"x": np.random.default_rng(0).normal(50, 4, 150)}
MANY = {f"s{i:02d}": np.random.default_rng(i).normal(50, 4, 20) for i in range(30)}


def noisy(scale, seed, sigma=None, **options):
    rng = np.random.default_rng(seed)
    return off_by(lambda *_: rng.normal(0, scale), sigma or scale, **options)


def sections(path):
    found = re.findall(r'<section id="(.*?)">(.*?)</section>', path.read_text("utf-8"), re.DOTALL)
    return {name: html.unescape(re.sub("<.*?>", "", body, flags=re.DOTALL)) for name, body in found}


def report(path, series, models, **options):
    return sections(store(path / "run", series, models, **options).report(path / "report.html"))


def test_a_clear_winner_is_named_with_its_gain_and_interval(tmp_path):
    run = store(tmp_path / "run", ONE, {"base": noisy(4, 1), "good": noisy(1, 2)}, windows=120)
    found, row = sections(run.report(tmp_path / "r.html")), run.significance().iloc[0]
    assert "good ranks first by RMSE. Its lead is statistically significant." in found["verdict"]
    assert f"RMSE {row.gain:.1f}% lower than the baseline, base" in found["verdict"]
    assert f"{row.gain_lo:.1f}% to {row.gain_hi:.1f}%" in found["verdict"]
    assert not {"failures-and-notes", "volatility", "across-series"} & set(found)


def test_equal_models_are_not_told_apart(tmp_path):
    verdict = report(tmp_path, ONE, {"a": noisy(1, 1), "b": noisy(1, 2)}, windows=40)["verdict"]
    assert "Cannot be told apart from" in verdict
    assert "ignificant" not in verdict


def test_one_fold_supports_no_claim(tmp_path):
    verdict = report(tmp_path, ONE, {"a": off_by(9), "b": off_by(1)}, horizon=30)["verdict"]
    assert "Too few folds to judge" in verdict
    assert "interval" not in verdict


def test_narrow_intervals_of_the_winner_are_a_warning(tmp_path):
    models = {"a": noisy(4, 1), "b": noisy(1, 2, sigma=0.3)}
    assert "Intervals cover too little" in report(tmp_path, ONE, models, windows=60)["verdict"]


def test_failures_are_grouped_and_their_model_is_not_named_best(tmp_path):
    models = {"steady": off_by(3), "flaky": off_by(0.1, fails=lambda _, cutoff: cutoff % 4 == 0)}
    found = report(tmp_path, ONE, models, windows=40)
    assert "steady ranks first" in found["verdict"]
    assert "10 of 80 fits failed" in found["verdict"]
    assert "flaky failed more than 10% of the folds" in found["verdict"]
    assert found["failures-and-notes"].count("did not converge") == 1


@pytest.mark.parametrize(
    ("series", "model", "metric", "reason"),
    [
        (ONE, off_by(1, fails=lambda *_: True), "rmse", "No fit succeeded"),
        ({"x": [1.0]}, off_by(1), "rmse", "Every fold was skipped"),
        (ONE, off_by(1), "qlike", "QLIKE is undefined for every model"),
        (MANY, off_by(1), "owa", "OWA is undefined for every model"),
        (ONE, off_by(1, fails=lambda _, cutoff: cutoff % 2), "rmse", "failed more than 10%"),
    ],
)
def test_without_a_winner_the_report_says_why(tmp_path, series, model, metric, reason):
    verdict = report(tmp_path, series, {"a": model, "b": model}, metric=metric, windows=4)[
        "verdict"
    ]
    assert "No model can be named best" in verdict
    assert reason in verdict


@pytest.mark.parametrize("metric", ["rmse", "mase", "qlike", "pinball"])
@pytest.mark.parametrize(
    "series",
    [
        {"zeros": np.zeros(40)},
        {"tiny": ONE["x"] * 1e-9, "huge": ONE["x"] * 1e12, "short": [1.0]},
        {"gaps": np.where(np.arange(150) % 7 == 2, np.nan, ONE["x"])},
        MANY | {"flat": np.full(20, 42.0)},
    ],
    ids=lambda series: next(iter(series)),
)
def test_awkward_runs_render_without_nan_or_warnings(tmp_path, series, metric):
    models = {"exact": off_by(0, 1.0), "unbounded": off_by(1, np.inf), "bare": off_by(2)}
    found = report(tmp_path, series, models, metric=metric, horizon=2, windows=12)
    assert "leaderboard" in found
    assert not re.search(r"\b(nan|None|inf|NaT)\b", " ".join(found.values()))


def test_the_searchable_table_is_cut_to_its_budget_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(across_series, "_TABLE_BYTES", 150)
    assert "10 hardest of 30 series" in report(tmp_path, MANY, {"a": off_by(1)})["across-series"]


def test_the_users_matplotlib_settings_neither_apply_nor_change(tmp_path):
    run = store(tmp_path / "run", ONE, {"a": off_by(1)}, horizon=3)
    plain = run.report(tmp_path / "plain.html").read_bytes()
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert run.report(tmp_path / "styled.html").read_bytes() == plain
        assert mpl.rcParams["text.usetex"]


def test_a_bad_request_leaves_the_earlier_report_as_it_was(tmp_path):
    run = store(tmp_path / "run", MANY, {"a": off_by(1)})
    target = tmp_path / "report.html"
    target.write_text("earlier")
    with pytest.raises(InputError, match="no series 'nope'"):
        run.report(target, series=["nope"])
    with pytest.raises(InputError, match="is a folder"):
        run.report(tmp_path)
    with pytest.raises(InputError, match="cannot write"):
        run.report(target / "inside.html")
    assert target.read_text() == "earlier"


def test_the_command_adds_a_named_series_and_prints_the_path(tmp_path):
    store(tmp_path / "results/sales/run", MANY, {"a": off_by(1)}, name="sales", batch=8)
    done = tsbench_command("report", "results/sales", "--series", "s17", cwd=tmp_path)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, "reports/sales.html", "")
    detail = sections(tmp_path / "reports/sales.html")["series-in-detail"]
    assert re.search(r"s17\s+20 observations from 0 to 19; shown on request", detail)
    assert tsbench_command("report", "nowhere", cwd=tmp_path).returncode == 2
