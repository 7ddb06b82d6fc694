"""`tsbench identify`, from a file to what it prints and writes."""

import json

import numpy as np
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


def test_flags_steer_it(identify):
    words = "--lambda", "-0.5", "--d", "2", "--seasonal-d", "0", "--json"
    result = json.loads(identify("sales.csv", "--series", "s000", *words).stdout)
    assert (result["boxcox_lambda"], result["d"], result["seasonal_d"]) == (-0.5, 2, 0)


def test_numeric_and_categorical_regressors_enter_the_model(identify):
    frame = monthly_frame(1, 60)
    frame["price"] = np.random.default_rng(5).normal(size=60)
    frame["event"] = np.where(np.arange(60) % 7 == 3, "fair", "none")
    frame["y"] += 25 * (frame["event"] == "fair") - 8 * frame["price"]
    frame.to_csv("shop.csv", index=False)
    words = "--known", "event", "--observed", "price", "--lambda", "1", "--json"
    result = json.loads(identify("shop.csv", *words).stdout)
    params = result["candidates"][0]["params"]
    assert (params["event=fair"], params["price"]) == pytest.approx((25, -8), abs=1.5)
    assert result["python"].endswith("regressors=['event', 'price'])")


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
