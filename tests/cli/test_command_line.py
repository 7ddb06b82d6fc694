import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, assert_same_tables, monthly_frame, tsbench_command

import tsbench
from tsbench.defaults import default_experiment
from tsbench.experiment_file import load_experiment

HEADER = "from tsbench import *\nfrom tsbench.models import *\n"


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tsbench", "run", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "--dry-run" in result.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pyarrow", "numba", "dask", "matplotlib"}


def test_the_airline_example_gives_a_leaderboard_results_and_a_report_without_warnings(tmp_path):
    result = tsbench_command("run", ROOT / "experiments/airline.py", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "reports/airline.html" in result.stdout
    assert "Holt-Winters" in (tmp_path / "reports/airline.html").read_text()
    expected = ("1 series", "Compiling", "Running on one process", "Moving to a local", "Fits: ")
    assert [
        line
        for line in result.stderr.splitlines()
        if not (line.startswith(expected) or " fits after " in line)
    ] == []
    run = tsbench.load(tmp_path / "results/airline")
    assert (run.fits["status"] == "ok").all()
    last = run.leaderboard().groupby("scheme")["model"].agg(lambda models: set(models[-2:]))
    assert last.tolist() == [{"seasonal naive", "drift"}] * 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "winner"), [("volatility", "GJR"), ("seatbelts", "SARIMAX"), ("macro", "VAR")]
)
def test_the_other_examples_make_their_point(name, winner, tmp_path):
    run = tsbench.run(load_experiment(ROOT / f"experiments/{name}.py"), workers=0, out=tmp_path)
    assert (run.fits["status"] == "ok").all()
    assert winner in run.leaderboard()["model"][0]


def test_a_data_file_needs_no_flags_and_its_written_experiment_gives_the_same(tmp_path):
    frame = monthly_frame(3).rename(
        columns={"unique_id": "Shop", "ds": "Month", "y": 'it\'s "sales"'}
    )
    frame.to_csv(tmp_path / "sales.csv", index=False, sep=";", decimal=",")
    result = tsbench_command("run", "sales.csv", "--workers", 0, "--json", cwd=tmp_path)
    assert "3 series, monthly, period 12" in result.stderr
    summary = json.loads(result.stdout)
    assert {row["scheme"] for row in summary["leaderboard"]} == {"80/20", "rolling"}
    assert (tmp_path / summary["report"]).exists()

    tsbench_command(
        "run",
        "sales.csv",
        "--value",
        frame.columns[2],
        "--write-experiment",
        "mine.py",
        cwd=tmp_path,
    )
    again = tsbench_command(
        "run", "mine.py", "--workers", 0, "--json", "--no-report", "--fresh", cwd=tmp_path
    )
    assert_same_tables(tsbench.load(summary["run"]), tsbench.load(json.loads(again.stdout)["run"]))
    written = (tmp_path / "mine.py").read_text()
    refused = tsbench_command(
        "run", "sales.csv", "--horizon", 2, "--write-experiment", "mine.py", cwd=tmp_path
    )
    assert (refused.returncode, (tmp_path / "mine.py").read_text()) == (2, written)


@pytest.mark.parametrize(
    ("length", "options", "baseline", "horizon"),
    [
        (120, {}, "seasonal naive", 12),
        (14, {}, "naive", 1),
        (39, {}, "seasonal naive", 6),
        (40, {}, "seasonal naive", 6),
        (120, {"period": 1, "horizon": 3}, "naive", 3),
    ],
)
def test_the_default_experiment_suits_the_data(length, options, baseline, horizon, tmp_path):
    monthly_frame(2, length).to_csv(tmp_path / "data.csv", index=False)
    experiment, _ = default_experiment(str(tmp_path / "data.csv"), {}, **options)
    assert (experiment.baseline, experiment.schemes["rolling"].horizon) == (baseline, horizon)
    assert (tsbench.run(experiment, workers=0, out=tmp_path).fits["status"] == "ok").all()


def test_the_default_experiment_has_the_benchmark_that_owa_needs(tmp_path):
    monthly_frame(2).to_csv(tmp_path / "data.csv", index=False)
    experiment, text = default_experiment(str(tmp_path / "data.csv"), {}, metric="owa")
    assert '"naive 2": Naive2()' in text
    assert (experiment.metric, experiment.baseline) == ("owa", "seasonal naive")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 500}, "60 points"),
        ({"horizon": 10**12}, "--horizon"),
        ({"period": 10**5}, "longer than"),
    ],
)
def test_an_absurd_horizon_or_period_is_refused(options, message, tmp_path):
    monthly_frame(1).to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(tsbench.InputError, match=message):
        default_experiment(str(tmp_path / "data.csv"), {}, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = (", "mine.py, line 3"),
        ("x = 1", "must define `experiment"),
        ("x = 1\nexperiment = Experimnt()", "line 4: NameError"),
        ("SARIMA((1, 1))", "line 3: order must be three values"),
        ("read('absent.csv')", "line 3: .*absent.csv"),
    ],
)
def test_a_mistake_in_an_experiment_file_is_placed_on_its_line(text, message, tmp_path):
    (tmp_path / "mine.py").write_text(HEADER + text)
    with pytest.raises(tsbench.InputError, match=message):
        load_experiment(tmp_path / "mine.py")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["absent.py"], 2, "cannot read absent.py"),
        (["mine.py", "--horizon", 3], 2, "--horizon is for a data file"),
        (["mine.py", "--workers", 1, "--scheduler-file", "s.json"], 2, "only one"),
        (["mine.py", "--workers", 0, "--no-report"], 1, "1 x bad: ZeroDivisionError"),
    ],
)
def test_exit_codes_come_with_a_message_and_no_traceback(arguments, code, message, tmp_path):
    (tmp_path / "mine.py").write_text(
        HEADER + "experiment = Experiment(datasets.airline(), {'bad': lambda y, h, m: 1 / 0})"
    )
    result = tsbench_command("run", *arguments, cwd=tmp_path)
    assert result.returncode == code
    assert message in result.stderr
    assert "Traceback" not in result.stderr


def test_the_kernel_cache_moves_when_a_callee_changes_and_needs_no_writable_home(tmp_path):
    shutil.copytree(os.path.dirname(tsbench.__file__), tmp_path / "tsbench")
    (tmp_path / "file").touch()
    environment = {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}

    def cache_folder(module="sarima_likelihood"):
        code = "from tsbench.kernels.cache import cache_folder; print(cache_folder(%r))"
        return subprocess.check_output(
            [sys.executable, "-c", code % module], cwd=tmp_path, env=environment, text=True
        )

    before = cache_folder()
    assert before.startswith(f"{tmp_path}/tsbench-{os.getuid()}/")
    assert cache_folder() == before
    callee = tmp_path / "tsbench/kernels/arma.py"
    stamp = callee.stat().st_mtime_ns
    callee.write_text(callee.read_text() + "\n")
    os.utime(callee, ns=(stamp, stamp))
    assert cache_folder() != before
