"""Forecasts that were really issued: partial files, hubs, the record, and alerts."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import monthly_frame, real_data, tsbench_command

import tsbench
from tsbench import Experiment, InputError, RollingWindow
from tsbench.models import AutoETS, Mean, Naive

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = ["unique_id", "cutoff", "ds"]
MONTHS = pd.date_range("2018-01-01", periods=72, freq="MS")
MODELS = {"naive": Naive(), "mean": Mean()}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    frame = monthly_frame(4, 40)[["unique_id", "ds", "y"]]
    schemes = {"rolling": RollingWindow(3, windows=12, step=1)}
    experiment = Experiment(frame, MODELS, schemes, quantiles=(0.1, 0.5, 0.9), metric="wql")
    return tsbench.run(experiment, workers=0, out=tmp_path_factory.mktemp("results"))


@pytest.fixture
def entry(run):
    rows = run.forecasts.query("model == 'naive'").reset_index(drop=True)
    return rows[[*KEYS, "step", "q_10", "q_50", "q_90"]]


def board(scored):
    return scored.leaderboard().set_index("model")


def test_skipping_the_hard_rows_does_not_pay(run, entry):
    actuals = run.forecasts.query("model == 'naive'")["y"].to_numpy()
    misses = (entry["q_50"] - actuals).abs()
    easy = {"picky": entry[misses < misses.median()]}
    with pytest.raises(InputError, match='give missing="common" or "pairwise"'):
        tsbench.score(run, easy)
    common = board(tsbench.score(run.select(models=["naive"]), easy, missing="common"))
    assert common.loc["picky", "wql"] == pytest.approx(common.loc["naive", "wql"])
    scored = tsbench.score(run.select(models=["naive"]), easy, missing="pairwise")
    assert list(board(scored)["relative_skill"]) == pytest.approx([1, 1])
    assert board(scored).loc["picky", "submitted"] == 0.5
    assert "picky 50%" in str(scored.verdict())
    assert list(scored.significance()["gain"]) == pytest.approx([0, 0])
    assert scored.leaderboard(by="step")["relative_skill"].to_numpy() == pytest.approx(1)


def test_rows_with_no_actual_yet_are_pending(run, entry):
    last = run.series["ds"].max()
    ahead = entry[:2].assign(cutoff=last, ds=[last + pd.DateOffset(months=it) for it in (1, 2)])
    with pytest.warns(UserWarning, match="2 rows with no actual yet"):
        scored = tsbench.score(run, {"ours": pd.concat([entry, ahead])})
    assert board(scored).loc["ours", "wql"] == pytest.approx(board(run).loc["naive", "wql"])


def test_a_step_tells_folds_apart_as_a_cutoff_does(run, entry):
    headings = {"q_10": "0.1", "q_50": "0.5", "q_90": "0.9"}
    scored = tsbench.score(run, {"ours": entry.drop(columns="cutoff").rename(columns=headings)})
    assert board(scored).loc["ours", "wql"] == pytest.approx(board(run).loc["naive", "wql"])


def test_quantiles_stand_in_for_bounds(run, entry):
    tails = entry.assign(**{"q_2.5": entry["q_10"] - 1e6, "q_97.5": entry["q_90"] + 1e6})
    assert board(tsbench.score(run, {"ours": tails})).loc["ours", "coverage_95"] == 100


@pytest.mark.parametrize("missing", ["refuse", "common", "pairwise"])
def test_faulty_quantiles_are_refused_by_row(run, entry, missing):
    crossed = entry.assign(q_50=entry["q_50"].mask(entry.index == 7, entry["q_90"] + 1))
    with pytest.raises(InputError, match=r"1 forecast with crossed quantiles: .*\(row 7\)"):
        tsbench.score(run, {"ours": crossed}, missing=missing)
    with pytest.raises(InputError, match="without q_90, which WQL needs"):
        tsbench.score(run, {"ours": entry.drop(columns="q_90")}, missing=missing)


def interval_score(rows):
    """The weighted interval score of Bracher et al. (2021), from its intervals."""
    wide = rows.pivot(
        index=["location", "target_end_date", "horizon", "y"], columns="p", values="value"
    )
    y, tails = wide.index.get_level_values("y"), [it for it in wide if it < 0.5]
    total = 0.5 * (wide[0.5] - y).abs()
    for tail in tails:
        low, high = wide[tail], wide[round(1 - tail, 6)]
        total += tail * (high - low) + (low - y).clip(lower=0) + (y - high).clip(lower=0)
    return total / (len(tails) + 0.5)


def assert_hub_scores(scored, teams, truth):
    """`teams` has each one's rows of the scored target, and `truth` the latest values."""
    scores = {}
    for team, rows in teams.items():
        rows = rows[(rows["horizon"].astype(int) >= 0) & (rows["output_type"] == "quantile")]
        rows = rows.astype({"target_end_date": str, "horizon": int, "value": float})
        rows = rows.assign(p=rows["output_type_id"].astype(float).round(6)).merge(truth)
        scores[team] = interval_score(rows)
    scores, got = pd.DataFrame(scores), board(scored.select(models=list(teams)))
    for team in teams:
        pairs = [scores[[team, rival]].dropna().mean().to_numpy() for rival in teams]
        skill = np.exp(np.nanmean([np.log(own / theirs) for own, theirs in pairs]))
        assert got.loc[team, "relative_skill"] == pytest.approx(skill)
        by_location = scores[team].groupby("location").mean()
        assert got.loc[team, "quantile_loss"] == pytest.approx(by_location.mean())


def test_a_hub_s_folder_is_read_as_it_is(tmp_path):
    rng, weeks = np.random.default_rng(0), pd.date_range("2024-01-06", periods=30, freq="7D")
    truth = pd.DataFrame({"location": np.repeat(["06", "US"], 30), "target_end_date": [*weeks] * 2})
    truth = truth.astype(str).assign(y=rng.uniform(50, 100, 60))
    teams = {}
    for team, rounds, horizons in [("a-x", 8, [-1, 0, 1]), ("b-y", 5, [0, 1, 2]), ("c-z", 8, [0])]:
        (folder := tmp_path / "hub/model-output" / team).mkdir(parents=True)
        for day in weeks[-rounds:]:
            tasks = {"location": ["06", "US"], "horizon": horizons, "target": ["cases", "share"]}
            tasks["output_type_id"] = [0.05, 0.25, 0.5, 0.75, 0.95]
            rows = pd.MultiIndex.from_product(tasks.values(), names=tasks).to_frame(index=False)
            value = np.repeat(rng.uniform(30, 70, len(rows) // 5), 5) + 50 * rows["output_type_id"]
            rows = rows.assign(
                reference_date=day.date(),
                target_end_date=(day + pd.to_timedelta(7 * rows["horizon"], "D")).dt.date,
                output_type="quantile",
                value=value * np.where(rows["target"] == "cases", 1, 1e-4),
            )
            rows = pd.concat([rows, rows[:3].assign(output_type="sample")])
            if team == "b-y":
                rows.to_parquet(folder / f"{day:%F}-{team}.parquet", index=False)
            else:
                rows.to_csv(folder / f"{day:%F}-{team}.csv", index=False)
            teams.setdefault(team, []).append(rows[rows["target"] == "cases"])
    data = tsbench.read(truth, id="location", time="target_end_date")
    experiment = Experiment(data, MODELS, metric="wql")
    scored = tsbench.track(
        experiment, tmp_path / "hub", missing="pairwise", workers=0, out=tmp_path
    )
    assert_hub_scores(scored, {team: pd.concat(it) for team, it in teams.items()}, truth)
    for words in ("'cases' is scored", "63 rows of other output types", "of other targets"):
        assert words in str(scored.verdict())
    files = sorted((tmp_path / "hub/model-output").glob("*/*"))
    by_file = tsbench.track(experiment, files, missing="pairwise", workers=0, out=tmp_path)
    assert board(by_file)["relative_skill"].to_dict() == pytest.approx(
        board(scored)["relative_skill"].to_dict()
    )


def test_a_hub_s_rows_are_not_moved_to_an_earlier_round(tmp_path):
    weeks = pd.date_range("2024-01-06", periods=30, freq="7D")
    tasks = {"reference_date": weeks[-8:-2], "horizon": [0, 1]}
    rows = pd.MultiIndex.from_product(tasks.values(), names=tasks).to_frame(index=False)
    rows["target_end_date"] = rows["reference_date"] + pd.to_timedelta(7 * rows["horizon"], "D")
    rows.loc[:1, "target_end_date"] -= pd.Timedelta(weeks=1)
    rows = rows.assign(output_type="mean", output_type_id="", value=1.0)
    experiment = Experiment(pd.Series(np.arange(30.0) % 7, weeks), MODELS)
    scored = tsbench.track(experiment, {"team": rows}, workers=0, out=tmp_path)
    assert sorted(set(scored.forecasts["cutoff"])) == list(weeks[-8:-3])
    assert "2 rows whose dates and horizon disagree" in str(scored.verdict())


def test_a_planner_s_file_may_have_the_data_s_own_columns(tmp_path):
    frame = pd.DataFrame({"shop": "n", "item": np.repeat(["a/1", "b"], 40), "y": np.arange(80.0)})
    frame["month"] = [*MONTHS[:40]] * 2
    plan = frame.groupby("item").tail(2).assign(plan=lambda it: it["y"] + 3, cutoff=MONTHS[37])
    plan.drop(columns="y").to_csv(tmp_path / "planners.csv", index=False)
    experiment = Experiment(tsbench.read(frame, id=["shop", "item"]), MODELS)
    scored = tsbench.track(experiment, tmp_path / "planners.csv", workers=0, out=tmp_path)
    assert board(scored).loc["planners", "mae"] == 3


@pytest.mark.slow
def test_a_real_hub_is_ranked_as_an_independent_calculation_does(tmp_path):
    hub, target = real_data("../hub"), "wk inc rsv hosp"
    releases = pd.read_parquet(hub / "target-data/time-series.parquet").loc[
        lambda it: it["target"] == target
    ]
    data = tsbench.read(releases, id="location", value="observation", as_of="as_of")
    experiment = Experiment(data, {"naive": Naive()}, metric="wql")
    scored = tsbench.track(experiment, hub, missing="pairwise", workers=0, out=tmp_path)
    teams = {}
    for folder in (hub / "model-output").iterdir():
        tables = [
            pd.read_csv(it, dtype=str) if it.suffix == ".csv" else pd.read_parquet(it)
            for it in folder.iterdir()
        ]
        if len(rows := pd.concat(tables).loc[lambda it: it["target"] == target]):
            teams[folder.name] = rows
    truth = releases.sort_values("as_of").astype({"target_end_date": str})
    truth = truth.groupby(["location", "target_end_date"])["observation"].last()
    assert len(teams) == 8
    assert_hub_scores(scored, teams, truth.rename("y").reset_index())


def sales(n_months):
    """Twenty products. March of the last year revises the past, May adds one, October collapses."""
    rng = np.random.default_rng(1)
    y = rng.uniform(50, 500, (21, 1)) * rng.normal(1, 0.1, (21, 72))
    y[:, 69:] /= 2
    if n_months >= 63:
        y[:, 61] *= 1.03
    y[20, :64] = np.nan
    frame = pd.DataFrame({"unique_id": np.repeat([f"p{i}" for i in range(21)], 72)})
    frame = frame.assign(ds=[*MONTHS] * 21, y=y.ravel(), shelf=np.repeat(np.arange(21) % 2, 72))
    return frame[frame["ds"] <= MONTHS[n_months - 1]].dropna()


def monthly(n_months):
    data = tsbench.read(sales(n_months), static=["shelf"])
    models = {"naive": Naive(), "ETS": AutoETS()}
    return Experiment(data, models, {"rolling": RollingWindow(3, windows=6)}, name="sales")


@pytest.mark.slow
def test_in_a_year_of_forecasts_only_the_collapse_raises_an_alert(tmp_path):
    where, issued, alerts = {"workers": 0, "out": tmp_path}, [], {}
    for n_months in range(58, 71):
        if issued:
            tracked = tsbench.track(monthly(n_months), fail_if_worse=50, fail_if_bias=15, **where)
            alerts[n_months] = [alert.code for alert in tracked.alerts]
        issued.append(tsbench.forecast(monthly(n_months), **where))
        if n_months == 64:
            shutil.rmtree(tmp_path / "sales")
    assert alerts == {month: [] for month in range(59, 70)} | {70: ["worse", "bias"]}
    rows = pd.concat(issued).merge(sales(70))
    wape = (rows["yhat"] - rows["y"]).abs().sum() / rows["y"].sum()
    assert board(tracked).loc["issued", "wape"] == pytest.approx(wape)
    newest = rows[rows["cutoff"] == MONTHS[68]].set_index("unique_id")
    errors, bias = newest["yhat"] - newest["y"], tracked.alerts[1]
    assert bias.percent == pytest.approx(100 * errors.sum() / newest["y"].sum())
    assert bias.series[:3] == list(errors.nlargest(3).index)
    page = tracked.report(tmp_path / "live.html").read_text()
    assert all(words in page for words in ("In the backtest", "By shelf", "too high"))


def test_the_later_issue_of_a_cutoff_counts_and_both_are_kept(tmp_path):
    where = {"workers": 0, "out": tmp_path}
    with pytest.raises(InputError, match="nothing has been issued"):
        tsbench.track(monthly(60), **where)
    tsbench.forecast(monthly(60), model="ETS", **where)
    later = tsbench.forecast(monthly(60), model="naive", **where)
    tsbench.forecast(monthly(60), model="ETS", issue=False, **where)
    assert later.columns[-1] == "cutoff"
    assert len(list((tmp_path / "_issued/sales").iterdir())) == 2
    with pytest.raises(InputError, match="no forecast has an actual yet"):
        tsbench.track(monthly(60), **where)
    planners = later[KEYS].assign(yhat=later["yhat"] * 2)
    given = {"issued": None, "planners": planners}
    scores = board(tsbench.track(monthly(62), given, baseline="planners", **where))
    assert scores.loc["issued", "rmse"] == scores.loc["naive", "rmse"]
    assert scores.loc["planners", "relative_rmse"] == 1


def test_the_command_exits_with_3_on_an_alert(tmp_path):
    def command(n_months, *arguments):
        sales(n_months).drop(columns="shelf").to_csv(tmp_path / "sales.csv", index=False)
        return tsbench_command(*arguments, "--workers=0", cwd=tmp_path)

    (tmp_path / "x.py").write_text(
        "from tsbench import *\n"
        "experiment = Experiment(read('sales.csv'), {'naive': models.Naive()})"
    )
    assert command(69, "forecast", "x.py").returncode == 0
    done = command(70, "track", "x.py", "--fail-if-bias=20", "--json")
    assert done.returncode == 3, done.stderr
    result = json.loads(done.stdout)
    assert [each["code"] for each in result["alerts"]] == ["bias"]
    assert result["record"]["step"][0]["bias_pct"] == pytest.approx(result["alerts"][0]["percent"])
    done = command(70, "track", "x.py", "forecasts/x.csv", "--fail-if-bias=200")
    assert done.returncode == 0, done.stderr
    assert "By step" in done.stdout
