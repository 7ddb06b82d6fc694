"""`tsbench runs`, `tsbench compare`, and the report's section on the last run."""

import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, monthly_frame, tsbench_command

import tsbench
from tsbench import Cutoffs, Experiment, Holdout, RollingWindow
from tsbench.models import Drift, Mean, Naive, SeasonalNaive

MODELS = {"mean": Mean(), "seasonal": SeasonalNaive()}
SECTION = "Since the last run"


def backtest(data, models=MODELS, schemes=None, **options):
    schemes = schemes or {"rolling": RollingWindow(2, windows=5)}
    experiment = Experiment(data, models, schemes, name="sales", diagnostics=False, **options)
    return tsbench.run(experiment, workers=0)


def page_of(run):
    return tsbench.load(run.path).report("page.html").read_text()


def test_new_revised_and_removed_data_are_counted_and_named(cli):
    backtest(monthly_frame(40, 40).query("unique_id != 's039'"))
    data = monthly_frame(40, 42).query("unique_id != 's000'").copy()
    was = data.loc[45, "y"]
    data.loc[[45, 46, 90], "y"] = 7.0
    backtest(data.drop(130).sample(frac=1, random_state=0))
    found = cli("compare", "results/sales", "--json").json["data"]
    counts = {name: value for name, value in found.items() if isinstance(value, int)}
    assert counts == {
        "new_series": 1,
        "removed_series": 1,
        "revised_series": 2,
        "identical": False,
        "new_observations": 38 * 2 + 42,
        "revised_observations": 3,
        "removed_observations": 41,
    }
    assert (found["first_new"], found["first_removed"]) == (["s039"], ["s000"])
    revision = {"unique_id": "s001", "ds": "2015-04-01", "before": was, "after": 7}
    assert found["first_revised"][0] == revision
    assert "118 new, 3 revised (in 2 series), 41 removed" in cli("compare", "results/sales").out


def test_errors_on_common_and_new_folds_equal_those_worked_out_in_pandas(cli):
    before = backtest(monthly_frame(30, 40), metric="mape")
    data = monthly_frame(31, 42)
    data.loc[data["ds"] == "2018-03-01", "y"] *= 1.1
    after = backtest(
        data, {"seasonal": SeasonalNaive(), "mean": Drift(), "n": Naive()}, metric="mape"
    )
    result = cli("compare", before.path, after.path, "--json").json

    def mape(run, model, rows):
        own = run.forecasts.query(f"model == '{model}' and {rows}")
        errors = 100 * (1 - own["yhat"] / own["y"]).abs()
        return pytest.approx(errors.groupby(own["unique_id"]).mean().mean())

    scheme, old = result["errors"]["rolling"], "unique_id != 's030'"
    assert [scheme[f"{it}_folds"] for it in ("common", "new", "new_series")] == [90, 60, 5]
    for model in MODELS:
        found = scheme["models"][model]
        assert found["common"] == {
            "before": mape(before, model, "cutoff >= '2017-12-01'"),
            "after": mape(after, model, f"{old} and cutoff <= '2018-02-01'"),
        }
        assert found["new"] == {
            "before": mape(before, model, old),
            "after": mape(after, model, f"{old} and cutoff > '2018-02-01'"),
        }
        assert found["new_series"] == mape(after, model, "unique_id == 's030'")
    ranks = {model: it["rank"]["after"] for model, it in scheme["models"].items()}
    assert ranks == after.leaderboard().set_index("model")["rank"].to_dict()
    assert result["models"] == {"added": ["n"], "removed": [], "redefined": ["mean"]}


@pytest.mark.parametrize("seed", range(2))
def test_the_order_and_batching_of_series_never_show_in_a_comparison(cli, monkeypatch, seed):
    random = np.random.default_rng(seed)
    frames = [
        monthly_frame(30, length).sample(frac=0.97, random_state=random) for length in (30, 32)
    ]
    frames[1].loc[frames[1].index[:9], "y"] += 1

    def compared(panels):
        result = cli("compare", *(backtest(it).path for it in panels), "--json").json
        counts = {name: it for name, it in result["data"].items() if name != "first_revised"}
        return counts, pd.json_normalize(result["errors"]).iloc[0].to_dict()

    counts, errors = compared(frames)
    both = frames[0].merge(frames[1], how="outer", on=["unique_id", "ds"])
    assert counts["new_observations"] == both["y_x"].isna().sum()
    assert counts["removed_observations"] == both["y_y"].isna().sum()
    assert counts["revised_observations"] == ((both["y_x"] - both["y_y"]).abs() > 0).sum()
    monkeypatch.setattr("tsbench.runner.plan.batches._BATCH_POINTS", 1)  # a part for each series
    monkeypatch.setattr("tsbench.evaluation.changes.between_runs._SERIES_AT_ONCE", 7)
    order = random.permutation(30)
    prefixes = order[frames[1]["unique_id"].str[1:].astype(int)].astype(str)
    shuffled = tsbench.read(
        frames[1].assign(unique_id=prefixes + frames[1]["unique_id"].to_numpy())
    )
    shuffled = replace(shuffled, ids=np.array([name[-4:] for name in shuffled.ids], dtype=object))
    assert compared([frames[0], shuffled]) == (counts, pytest.approx(errors))


def off_by(amount):
    return {"line": lambda y, horizon, period: y[-1] + np.arange(1, horizon + 1) + amount}


LINE = pd.DataFrame({"ds": np.arange(1, 41), "y": np.arange(40.0)})


@pytest.mark.parametrize(("margin", "code"), [(0, 3), (24.9, 3), (25.1, 0)])
def test_the_check_fails_only_when_the_error_rose_by_more_than_the_margin(cli, margin, code):
    before, after = backtest(LINE, off_by(4)), backtest(LINE, off_by(5))
    options = ("--fail-if-worse", margin, "--json")
    result = cli("compare", before.path, after.path, *options, code=code).json
    assert result["worsened"] is bool(code)
    assert result["checks"] == [
        {"scheme": "rolling", "folds": "common", "change": 25, "beyond_margin": bool(code)}
    ]
    assert cli("compare", after.path, before.path, *options).json["worsened"] is False


def test_a_shock_in_the_new_month_fails_the_check_on_new_folds_alone(cli):
    backtest(monthly_frame(6, 40))
    data = monthly_frame(6, 41)
    data.loc[data["ds"] == data["ds"].max(), "y"] *= 2
    backtest(data)
    outcome = cli("compare", "results/sales", "--fail-if-worse", 50, code=3)
    assert "unchanged on 24 common folds" in outcome.out
    assert "on new folds, more than 50%" in outcome.err
    assert "common" not in outcome.err


@pytest.mark.parametrize("later", [{"other": Mean()}, {"line": lambda y, horizon, period: 1 / 0}])
def test_losing_the_winner_fails_the_check(cli, later):
    backtest(LINE, off_by(0))
    backtest(LINE, later)
    assert cli("compare", "results/sales", "--fail-if-worse", 1e6, "--json", code=3).json[
        "worsened"
    ]


def test_under_cron_with_an_ascii_locale_the_verdict_is_still_the_exit_code(cli):
    backtest(LINE, off_by(4))
    backtest(LINE, off_by(5))
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = tsbench_command(
        "compare", "results/sales", "--fail-if-worse", 9, cwd=".", env=environment
    )
    assert done.returncode == 3
    assert "4.000 -> 5.000" in done.stdout


def test_a_check_with_nothing_to_compare_is_refused_and_does_not_pass(cli):
    backtest(LINE)
    assert "no complete run comes before" in cli("compare", "results/sales", code=2).err
    later = backtest(LINE, schemes={"last": Holdout()})
    assert "no scheme in common" in cli("compare", "results/sales").out
    assert "nothing to check" in cli("compare", "results/sales", "--fail-if-worse", 5, code=2).err
    assert "added last; removed rolling" in page_of(later)


def test_the_report_is_the_same_once_earlier_runs_are_deleted(cli):
    runs = [backtest(monthly_frame(1, length)) for length in (40, 41, 42)]
    assert SECTION not in page_of(runs[0])
    page = page_of(runs[2])
    expected = [run.leaderboard().set_index("model").loc["mean", "rmse"] for run in runs]
    for run in runs[:2]:
        shutil.rmtree(run.path)
    assert page_of(runs[2]) == page
    assert SECTION in page
    assert "Across the last 3 runs" in page
    stored = json.loads(Path(runs[2].path, "history.json").read_text())["runs"]
    assert [run["errors"]["rolling"]["mean"] for run in stored] == pytest.approx(expected)


@pytest.mark.parametrize("damaged", ["forecasts/*", "scores/*", "manifest.json"])
def test_a_damaged_earlier_run_is_passed_over(cli, damaged):
    first, second = (backtest(monthly_frame(1, length)) for length in (40, 41))
    for path in Path(second.path).glob(damaged):
        path.write_text("{")
    page = page_of(backtest(monthly_frame(1, 42)))
    assert first.manifest["run_id"] in page
    assert second.manifest["run_id"] not in page
    assert len(cli("runs", "--json").json) == 3 - (damaged == "manifest.json")


def test_a_damaged_record_costs_only_its_section(cli):
    _, second = (backtest(monthly_frame(1, length)) for length in (40, 41))
    Path(second.path, "history.json").write_text('{"changes": []}')
    assert SECTION not in page_of(second)
    assert "Across the last 2 runs" in page_of(backtest(monthly_frame(1, 42)))


def test_runs_lists_the_history_by_name_or_folder(cli):
    assert cli("runs", "--json").json == []
    runs = [backtest(monthly_frame(1, length)) for length in (40, 41)]
    tsbench.run(Experiment(LINE, {"naive": Naive()}, name="line"), workers=0)
    assert len(cli("runs").out.splitlines()) == 4
    listed = cli("runs", "sales", "--json").json
    assert listed == cli("runs", "results/sales", "--json").json
    assert [row["run"] for row in listed] == [run.path for run in runs]
    facts = [listed[1][name] for name in ("observations", "fits", "reused", "winner")]
    assert facts == [41, 10, 8, "seasonal"]
    assert "neither an experiment" in cli("runs", "other", code=2).err


def test_the_monthly_cycle_reuses_reports_checks_and_forecasts(cli):
    example = ROOT / "experiments/monthly.py"
    monthly_frame(2, 48).to_csv("sales.csv", index=False)
    cli("run", example, "--workers", 0, "--no-report")
    monthly_frame(2, 49).to_csv("sales.csv", index=False)
    counts = cli("run", example, "--workers", 0, "--json").json["counts"]
    assert counts["ok"] - counts["reused"] == 2 * 3  # one new origin for each series and model
    assert "2 new, 0 revised, 0 removed" in Path("reports/monthly.html").read_text()
    assert cli("compare", "results/monthly", "--fail-if-worse", 200, "--json").json["checks"]
    assert f"{counts['ok']} reused" in cli("forecast", example, "--workers", 0).err
    assert pd.read_csv("forecasts/monthly.csv")["ds"].min() == "2019-02-01"


@pytest.mark.parametrize("metric", ["msis", "pinball"])
def test_other_interval_levels_are_no_worsening(cli, metric):
    runs = (backtest(monthly_frame(1), metric=metric, levels=it) for it in ([80], [80, 99]))
    changes = tsbench.compare(*runs, fail_if_worse=1)
    assert (changes.metric, changes.worsened) == ("mase", False)


def test_folds_with_another_gap_are_not_common(cli):
    schemes = ({"s": Cutoffs(["2018-06"], 2, gap=gap)} for gap in (0, 4))
    runs = (backtest(monthly_frame(), schemes=each) for each in schemes)
    assert [check.folds for check in tsbench.compare(*runs, fail_if_worse=1).checks] == ["new"]
