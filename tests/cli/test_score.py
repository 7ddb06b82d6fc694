from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame

import tsbench
from tsbench import Experiment, Holdout, RollingWindow
from tsbench.models import Drift, Naive, SeasonalNaive

MODELS = {"naive": Naive(), "seasonal": SeasonalNaive()}
SCHEMES = {"last": Holdout(6), "rolling": RollingWindow(3, windows=4)}
LONG = ["unique_id", "cutoff", "ds", "yhat", "lo_80", "hi_80", "lo_95", "hi_95"]


def backtest(data, out, models=MODELS, schemes=SCHEMES):
    return tsbench.run(Experiment(data, models, schemes, name="sales"), workers=0, out=out)


@pytest.fixture(scope="module")
def data():
    frame = monthly_frame(12, 40)
    frame["unique_id"] = frame["unique_id"].str[1:].replace({"002": "1", "003": "NA"})
    return frame


@pytest.fixture(scope="module")
def run(data, tmp_path_factory):
    return backtest(data, tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def with_drift(data, tmp_path_factory):
    """What the run would have been with the submitted model in it."""
    return backtest(data, tmp_path_factory.mktemp("whole"), MODELS | {"drift": Drift()})


@pytest.fixture
def drift(with_drift):
    rows = with_drift.forecasts.query("model == 'drift' and scheme == 'rolling'")
    return rows[LONG].reset_index(drop=True)


def board_of(outcome):
    return pd.DataFrame(outcome.json["leaderboard"]).set_index("model")


def assert_as_if_run(outcome, run, scheme):
    for name in ("leaderboard", "significance", "diebold_mariano"):
        found = pd.DataFrame(outcome.json[name])
        expected = getattr(run, name)().query("scheme == @scheme")
        assert found["model"].tolist() == expected["model"].tolist()
        for column in expected.select_dtypes("number").columns.difference(["seconds", "qlike"]):
            np.testing.assert_allclose(
                found[column].astype(float), expected[column].astype(float), 1e-9, 1e-12
            )


@pytest.mark.parametrize("file", ["drift.csv", "drift.parquet"])
def test_shuffled_long_rows_are_judged_as_if_the_model_had_run(cli, run, with_drift, drift, file):
    shuffled = drift.sample(frac=1, random_state=0)
    (shuffled.to_csv if file.endswith("csv") else shuffled.to_parquet)(file)
    outcome = cli("score", run.path, file, "--json", "--no-report")
    assert_as_if_run(outcome, with_drift, "rolling")
    assert "do not cover it: last" in outcome.err


def test_statsforecasts_layout_is_judged_with_its_intervals(cli, run, with_drift):
    wide = with_drift.to_wide("rolling")
    wide.filter(regex="^(unique_id|ds|cutoff|y|drift.*)$").to_csv("cv.csv")
    assert_as_if_run(
        cli("score", run.path, "cv.csv", "--json", "--no-report"), with_drift, "rolling"
    )


def test_a_row_per_series_is_judged_on_the_scheme_with_one_fold(cli, run, with_drift):
    rows = with_drift.forecasts.query("model == 'drift' and scheme == 'last'")
    wide = rows.pivot(index="unique_id", columns="step", values="yhat")
    wide.reindex(columns=range(1, 9)).add_prefix("F").rename_axis("id").to_csv("m.csv", na_rep="NA")
    board = board_of(cli("score", run.path, "m.csv", "--json", "--no-report"))
    expected = with_drift.leaderboard().query("scheme == 'last' and model == 'drift'").iloc[0]
    assert board.loc["m", "mase"] == pytest.approx(expected["mase"])
    assert np.isnan(board.loc["m", "msis"])


def test_a_runs_own_table_ties_with_it_in_every_scheme_under_new_names(cli, run):
    run.forecasts.to_parquet("own.parquet")
    board = board_of(cli("score", run.path, "own.parquet", "--json", "--no-report"))
    same = ["scheme", "rank", "rmse", "msis", "qlike"]
    assert len(board) == 8
    assert (
        board.loc["naive (own.parquet)", same].values.tolist()
        == board.loc["naive", same].values.tolist()
    )


def test_scoring_writes_a_report_and_leaves_the_store_untouched(cli, run, drift):
    home = Path(run.path).parent.parent

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in home.rglob("*")}

    before = contents()
    drift.assign(model="<b>mine</b>").to_csv("a.csv", index=False)
    outcome = cli("score", home / "sales", "a.csv")
    assert contents() == before
    assert "significance, on 12 series" in outcome.out
    page = Path("reports/sales-scored.html").read_text()
    assert "&lt;b&gt;mine&lt;/b&gt;" in page
    assert "<b>mine</b>" not in page


def changed(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


FIRST = "'000', cutoff 2017-10-01, ds 2017-11-01"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda it: it[1:], f"1 forecast missing: {FIRST}\n"),
        (lambda it: it[it["unique_id"] != "001"], "12 forecasts missing: '001', cutoff"),
        (lambda it: pd.concat([it, it[:1]]), f"1 forecast doubled: {FIRST} (row 146)"),
        (lambda it: pd.concat([it, it[:1].assign(unique_id="0")]), "1 forecast extra: '0', cut"),
        (lambda it: changed(it, 0, "yhat", ""), f"not finite: {FIRST} (row 2)"),
        (lambda it: changed(it, [0, 1], "yhat", "-inf"), "2 forecasts empty or not finite"),
        (lambda it: changed(it, 0, "hi_95", "NaN"), f"not finite: {FIRST} (row 2)"),
        (lambda it: it.assign(yhat=np.nan), "144 forecasts empty or not finite"),
        (lambda it: changed(it, 0, "yhat", "lots"), "'lots'"),
        (lambda it: changed(it, 0, "ds", "soon"), "'soon'"),
        (lambda it: changed(it, 0, "lo_80", 1e9), "lower bound above the upper"),
        (lambda it: it.drop(columns="hi_80"), "80% interval of 'bad' has only one bound"),
        (lambda it: it.drop(columns="cutoff"), "no column cutoff"),
        (lambda it: it.drop(columns="unique_id"), "no column unique_id"),
        (lambda it: it.drop(columns="ds"), "no column ds"),
        (lambda it: it.rename(columns={"yhat": "y"}), "no column yhat"),
        (lambda it: it.assign(ds=7), "holds counts, and the run has dates"),
        (lambda it: it.assign(scheme="other"), "not 'other'"),
        (lambda it: it[:0], "no rows"),
    ],
)
def test_a_faulty_submission_is_refused_with_its_rows_named(cli, run, drift, spoil, message):
    spoil(drift).to_csv("bad.csv", index=False)
    outcome = cli("score", run.path, "bad.csv", code=2)
    assert outcome.err.startswith("error: bad.csv: ")
    assert message in outcome.err
    assert len(outcome.err) < 700
    assert not Path("reports").exists()


def test_a_submissions_own_actuals_are_not_believed(cli, run, with_drift, drift):
    drift.assign(y=drift["yhat"]).to_csv("drift.csv", index=False)
    outcome = cli("score", run.path, "drift.csv", "--json", "--no-report")
    assert_as_if_run(outcome, with_drift, "rolling")
    assert "y differs from the run's actual in 144 rows" in outcome.err


def test_gaps_short_series_and_folds_that_every_model_failed_line_up(cli):
    data = monthly_frame(3, 30)
    data = data.drop([27, *range(30, 52), *range(60, 88)])  # a gap, 8 points and 2 points
    run = backtest(data, "results", {"seasonal": SeasonalNaive()}, {"last": Holdout(4)})
    actuals = data[(data["ds"] >= "2017-03") & (data["unique_id"] != "s002")]
    actuals.assign(yhat=actuals["y"] + 2).to_csv("mine.csv", index=False)
    board = board_of(cli("score", run.path, "mine.csv", "--json"))
    assert board.loc["mine", ["folds", "skipped", "rank"]].tolist() == [2, 1, 1]
    assert board.loc["mine", "rmse"] == pytest.approx(2)
    assert board.loc["seasonal", "failed"] == 1


@pytest.mark.parametrize(
    "ds",
    [
        pd.date_range("2024-10-15", periods=400, freq="h", tz="Europe/Berlin"),
        np.arange(1700, 2100),
        np.arange(1, 401),
    ],
    ids=["zoned", "years", "steps"],
)
def test_one_long_series_in_several_parts_is_matched_on_any_calendar(cli, ds):
    y = np.random.default_rng(0).normal(size=400).cumsum()
    data = pd.DataFrame({"unique_id": "a", "ds": ds, "y": y})
    run = backtest(data, "results", {"naive": Naive()}, {"r": RollingWindow(2, windows=200)})
    assert len(list(Path(run.path, "fits").iterdir())) > 1
    rows = run.forecasts
    rows.assign(yhat=rows["y"] - rows["step"])[["cutoff", "ds", "yhat"]].to_csv("a.csv")
    board = board_of(cli("score", run.path, "a.csv", "--json", "--no-report"))
    assert board.loc["a", "mae"] == pytest.approx(1.5)


def test_the_experiments_file_gives_the_command_its_own_loss(cli):
    Path("air.py").write_text(
        "from tsbench import Experiment, datasets\n"
        "from tsbench.models import Naive\n"
        "def worst(y, yhat):\n"
        "    return abs(y - yhat).max()\n"
        "experiment = Experiment(datasets.airline(), {'n': Naive()}, metric=worst, name='air')\n"
    )
    cli("run", "air.py", "--workers", 0, "--no-report")
    rows = tsbench.load("results/air").forecasts
    rows[["cutoff", "ds"]].assign(yhat=rows["y"] + 7).to_csv("mine.csv", index=False)
    assert "--experiment" in cli("score", "results/air", "mine.csv", code=2).err
    done = cli(
        "score", "results/air", "mine.csv", "--experiment", "air.py", "--no-report", "--json"
    )
    assert board_of(done).loc["mine", ["rank", "worst"]].tolist() == [1, 7]


def test_dates_that_could_be_read_two_ways_get_advice_that_score_can_follow(run, drift):
    rows = drift[drift["ds"].dt.year == drift["ds"].dt.year.max()]
    with pytest.raises(tsbench.InputError, match=r"month first; write them as in 2024-01-31$"):
        tsbench.score(run, {"us": rows.assign(ds=rows["ds"].dt.strftime("%m/%d/%Y"))})


def test_m4s_layout_may_fill_the_steps_of_a_gap(data, tmp_path):
    run = backtest(data, tmp_path, schemes={"s": RollingWindow(3, windows=1, gap=2)})
    naive = run.forecasts.query("model == 'naive'").groupby("unique_id")["yhat"].first()
    rows = pd.DataFrame({f"F{step}": naive for step in range(1, 6)}).reset_index(names="id")
    board = tsbench.score(run, {"copy": rows}).leaderboard().set_index("model")
    assert board["rmse"]["copy"] == pytest.approx(board["rmse"]["naive"])


def test_a_scored_run_can_be_scored_again_by_its_own_loss(data, drift, tmp_path):
    losses = {"worst": lambda y, yhat: np.abs(y - yhat).max()}
    experiment = Experiment(data, MODELS, {"rolling": SCHEMES["rolling"]}, metrics=losses)
    once = tsbench.score(tsbench.run(experiment, workers=0, out=tmp_path), {"one": drift})
    worst = tsbench.score(once, {"two": drift}).leaderboard().set_index("model")["worst"]
    assert worst["one"] == worst["two"] > 0


def test_a_file_of_quantiles_alone_is_one_entrant(data, tmp_path):
    schemes = {"last": Holdout(6)}
    experiment = Experiment(data, MODELS, schemes, quantiles=(0.1, 0.5, 0.9), metric="wql")
    run = tsbench.run(experiment, workers=0, out=tmp_path)
    rows = run.forecasts.query("model == 'naive'")
    entry = rows[LONG[:3]].assign(q_10=rows["y"] - 1, q_50=rows["y"] + 0.5, q_90=rows["y"] + 2)
    board = tsbench.score(run, {"team": entry}).leaderboard().set_index("model")
    assert sorted(board.index) == ["naive", "seasonal", "team"]
    figures = board.loc["team", ["rank", "bias", "width_80", "coverage_80"]].tolist()
    assert figures == pytest.approx([1, 0.5, 3, 100])
    with pytest.raises(tsbench.InputError, match="without q_50, which WQL needs"):
        tsbench.score(run, {"team": entry.drop(columns="q_50")})
