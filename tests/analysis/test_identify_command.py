"""`tsbench identify`, from a file to what it prints and writes."""

import json

import pytest
from support import monthly_frame, series, tsbench_command
from typer.testing import CliRunner

from tsbench import InputError
from tsbench.cli import app

ODD = "../<script>alert(1)</script>"


@pytest.fixture
def identify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = monthly_frame(2, 48).replace({"s001": ODD})
    frame.loc[68, "y"] += 60
    frame.to_csv("sales.csv", index=False)
    return lambda *words: CliRunner().invoke(app, ["identify", *words], catch_exceptions=False)


def test_the_last_lines_are_python_that_fits_the_airline_model(tmp_path):
    done = tsbench_command("identify", "airline", cwd=tmp_path)
    assert (done.returncode, len(done.stderr.splitlines())) == (0, 1)
    *imports, line = done.stdout.split("\n\n")[-1].splitlines()
    names = {}
    exec("\n".join(imports), names)
    fitted = eval(line, names).fit(series("air_passengers")[0], period=12)
    assert fitted.loglik == pytest.approx(244.696, abs=1e-3)
    assert line in (tmp_path / "reports/airline-identify.html").read_text("utf-8")


def test_json_dates_an_outlier_and_an_odd_id_stays_text_in_the_path_and_page(identify, tmp_path):
    result = json.loads(identify("sales.csv", "--series", ODD, "--json").stdout)
    assert (result["unique_id"], result["period"]) == (ODD, 12)
    assert [(row["ds"], row["kind"]) for row in result["outliers"]] == [("2016-09-01", "outlier")]
    (page,) = (tmp_path / "reports").iterdir()
    assert page.samefile(result["report"])
    assert "&lt;script&gt;alert(1)" in page.read_text("utf-8")
    assert "<script>alert" not in page.read_text("utf-8")


def test_an_undated_file_takes_its_period_from_the_acf(identify, tmp_path):
    values = series("us_accidental_deaths")[0]
    (tmp_path / "deaths.csv").write_text("\n".join(["deaths", *map(str, values)]))
    printed = identify("deaths.csv", "--report", "page.html").stdout
    assert "with period=12" in printed
    assert (tmp_path / "page.html").is_file()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["sales.csv"], "has 2 series; name one with --series"),
        (["sales.csv", "--series", "x"], "has no series 'x'"),
        (["airline", "--period", "0"], "period must be a whole number"),
        (["airline", "--value", "y"], "--value is for a file"),
    ],
)
def test_a_wrong_request_is_refused_with_the_cure(identify, words, message):
    with pytest.raises(InputError, match=message):
        identify(*words)
