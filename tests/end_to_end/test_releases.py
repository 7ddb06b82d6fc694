"""What a release has made public keeps working, and what it has stored keeps opening."""

import dataclasses
import importlib
import importlib.resources
import inspect
import json
import runpy
import shutil

import pandas as pd
import pytest
import typer
from support import PUBLIC_MODULES, ROOT, TABLES

import tsbench
from tsbench.cli import app
from tsbench.evaluation.losses.metrics import METRICS, Metric

SURFACE = ROOT / "tests/public_surface.txt"
PRIVATE = runpy.run_path(str(ROOT / "docs/make_reference.py"))["PRIVATE"]
FORMAT_1 = ROOT / "tests/stored/format-1"
PINNED = ROOT / "tests/stored/release-eec7b76"
RECORD = ROOT / "tests/stored/live-record"


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name[0] != "_"]
    return str(inspect.Signature(bare))


def lines_of(name, value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return [name]
    if not inspect.isclass(value):
        return [name + signature_of(value)]
    fields = (
        [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    )
    private = (names for base, names in PRIVATE.items() if issubclass(value, base))
    members = sorted({*fields, *dir(value)}.difference(dir(tuple), *private))
    return [
        name + signature_of(value),
        *(
            f"{name}.{member}"
            + (
                signature_of(found)
                if inspect.isfunction(found := getattr(value, member, None))
                else ""
            )
            for member in members
            if member[0] != "_"
        ),
    ]


def public_surface():
    lines = []
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in module.__all__:
            lines += lines_of(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        for each in command.params:
            lines.append(f"tsbench {name} {'/'.join([*each.opts, *each.secondary_opts])}")
    return lines


def test_the_public_surface_is_the_pinned_one():
    """Run this file to pin an addition. A line may gain an optional argument, and never go."""
    assert public_surface() == SURFACE.read_text().splitlines()


def test_the_package_declares_its_types():
    assert (importlib.resources.files("tsbench") / "py.typed").is_file()


def test_a_run_of_format_1_opens_whole(tmp_path):
    run = tsbench.load(FORMAT_1)
    for table in TABLES:
        stored = pd.read_parquet(FORMAT_1 / table)
        assert len(getattr(run, table)) == len(stored) > 0
        assert set(stored) <= set(getattr(run, table))
    assert set(run.fits["status"]) == {"ok", "failed", "skipped"}
    assert str(run.forecasts["ds"].dt.tz) == "Europe/Paris"
    errors = run.forecasts.query("scheme == 'rolling' and model == 'naive' and unique_id == '001'")
    score = run.scores.query("scheme == 'rolling' and model == 'naive' and unique_id == '001'")
    assert score["mae"].item() == pytest.approx((errors["y"] - errors["yhat"]).abs().mean())
    assert run.leaderboard().query("scheme == '80/20'")["model"].tolist() == ["SARIMA", "naive"]
    assert "SARIMA" in run.report(tmp_path / "report.html").read_text()


@pytest.fixture(scope="module", params=["stored", "run again"])
def pinned_run(request, tmp_path_factory):
    if request.param == "stored":
        return tsbench.load(PINNED / "run")
    experiment = runpy.run_path(str(ROOT / "tests/stored/pinned_experiment.py"))["experiment"]()
    return tsbench.run(experiment, workers=0, out=tmp_path_factory.mktemp("pinned"))


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("leaderboard", lambda run: run.leaderboard()),
        ("leaderboard-store", lambda run: run.leaderboard("store")),
        ("significance", lambda run: run.significance()),
        ("diebold-mariano", lambda run: run.diebold_mariano()),
    ],
)
def test_the_pinned_experiment_keeps_the_figures_of_its_release(pinned_run, name, table):
    expected = pd.read_csv(PINNED / f"{name}.csv", dtype={"rank": "Int64"})
    expected = expected.drop(columns="seconds", errors="ignore")
    found = table(pinned_run)[list(expected)]
    # The margin is for other processors, whose fits differ in the last digits.
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-7)


def test_the_pinned_experiment_keeps_its_forecasts_and_has_a_report(pinned_run, tmp_path):
    keys = ["model", "unique_id", "cutoff", "ds"]
    expected = pd.read_parquet(PINNED / "run/forecasts").drop(columns="sigma").sort_values(keys)
    found = pinned_run.forecasts.sort_values(keys)[list(expected)]
    pd.testing.assert_frame_equal(
        found.reset_index(drop=True), expected.reset_index(drop=True), rtol=1e-7
    )
    assert "calibrated" in pinned_run.report(tmp_path / "report.html").read_text("utf-8")


def assert_has_the_figures(run, path):
    expected = pd.read_csv(path).drop(columns="seconds", errors="ignore")
    found = run.leaderboard()[list(expected)]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-7)


def test_a_pinned_run_of_totals_on_vintages_keeps_its_figures(tmp_path):
    run = tsbench.load(RECORD / "run")
    assert_has_the_figures(run, RECORD / "leaderboard.csv")
    assert "tuned" in run.report(tmp_path / "report.html").read_text("utf-8")


def test_a_pinned_record_of_issued_forecasts_is_still_tracked(tmp_path):
    shutil.copytree(RECORD / "_issued", tmp_path / "_issued")
    tracked = runpy.run_path(str(ROOT / "tests/stored/pinned_record.py"))["tracked"]
    assert_has_the_figures(tracked(tmp_path), RECORD / "tracked.csv")


def test_a_run_stored_before_a_metric_existed_gains_it(monkeypatch):
    twice = Metric("twice the MAE", lambda steps: 2 * steps.absolute_error, "mean")
    monkeypatch.setitem(METRICS, "twice", twice)
    board = tsbench.load(FORMAT_1).leaderboard()
    assert board["twice"].tolist() == pytest.approx((2 * board["mae"]).tolist())


def test_a_run_of_a_newer_format_is_refused_with_the_cure(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path / "run")
    (tmp_path / "run/manifest.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(tsbench.InputError, match=r"format 2.*upgrade tsbench"):
        tsbench.load(tmp_path / "run")


if __name__ == "__main__":
    SURFACE.write_text("\n".join(public_surface()) + "\n")
