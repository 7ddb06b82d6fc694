"""The report in headless Chromium. `visit` also fails on any console message or request."""

import duckdb
import numpy as np
import pytest
from stored_runs import off_by, store

ODD = ["<script>alert(1)</script>", r"$\frac{a$ & $b$", "</table>\"'{{7*7}}", "売上 مبيعات"]
SERIES = {f"s{i}": np.random.default_rng(i).normal(50, 4 + i, 30) for i in range(40)}
MODELS = {
    "naive": lambda uid, past, future: (np.full(len(future), past[-1]), 1.4 * past.std()),
    "mean": lambda uid, past, future: (np.full(len(future), past.mean()), past.std()),
    "zero": lambda uid, past, future: (np.zeros(len(future)), None),
    "broken": off_by(0, fails=lambda *_: True),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return store(tmp_path_factory.mktemp("run"), SERIES, MODELS, horizon=3, windows=4, batch=16)


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    return run.report(tmp_path_factory.mktemp("report") / "report.html")


def column(table, heading):
    headings = [text.strip() for text in table.locator("th").all_text_contents()]
    return table.locator(f"td:nth-child({headings.index(heading) + 1})").all_inner_texts()


def test_the_numbers_on_the_page_equal_those_that_sql_finds_in_the_parquet(visit, run, report):
    expected = duckdb.sql(
        f"""
        select model, avg(rmse), avg(mae) from (
            select model, sqrt(avg((y - yhat) ^ 2)) as rmse, avg(abs(y - yhat)) as mae
            from '{run.path}/forecasts/*.parquet' group by model, unique_id
        ) group by model order by 2
        """
    ).fetchall()
    table = visit(report).locator("#leaderboard table")
    assert column(table, "Model") == [*(row[0] for row in expected), "broken"]
    for place, heading in enumerate(["RMSE", "MAE"], start=1):
        assert column(table, heading)[:3] == [f"{row[place]:.2f}" for row in expected]


def test_a_heading_sorts_both_ways_with_missing_values_last(visit, report):
    table = visit(report).locator("#leaderboard table")
    table.get_by_role("button", name="Model").click()
    assert column(table, "Model") == ["broken", "mean", "naive", "zero"]
    table.get_by_role("button", name="MAE").click()
    assert column(table, "Model") == ["mean", "naive", "zero", "broken"]
    table.get_by_role("button", name="MAE").click()
    assert column(table, "Model") == ["zero", "naive", "mean", "broken"]


def test_search_finds_a_series_and_shows_its_stored_score(visit, run, report):
    finder = visit(report).locator(".finder")
    finder.get_by_label("Find a series").fill("S3")
    finder.get_by_role("button", name="Series").click()
    assert column(finder, "Series") == ["s3", *(f"s3{digit}" for digit in range(10))]
    (stored,) = run.scores.query("unique_id == 's3' and model == 'mean'")["rmse"]
    assert column(finder, "mean")[0] == f"{stored:#.4g}"
    finder.get_by_label("Find a series").fill("absent")
    assert finder.get_by_role("status").inner_text() == "Showing 0 of 0 series."


def test_every_link_of_the_contents_leads_to_its_section(visit, report):
    tab = visit(report)
    for link in tab.locator("nav a").all():
        assert tab.locator(f"{link.get_attribute('href')} h2").inner_text() == link.inner_text()
    assert tab.locator("nav a").count() == tab.locator("section").count() > 6


def test_a_phone_needs_no_sideways_scrolling_and_opens_on_the_answer(visit, report):
    tab = visit(report, width=360)
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert tab.locator(".winner").bounding_box()["y"] < 640


def test_names_with_markup_dollars_and_other_scripts_stay_text(visit, tmp_path):
    def failing(uid, past, future):
        raise ValueError("<img src=x onerror=alert(1)>")

    series = dict(zip(ODD, SERIES.values(), strict=False))
    models = {name: off_by(1 + index, 2.0) for index, name in enumerate(ODD)} | {"f": failing}
    run = store(tmp_path, series, models, horizon=2, windows=12, name=ODD[0], scheme=ODD[2])
    tab = visit(run.report(tmp_path / "report.html", series=ODD))
    assert tab.locator("h1").inner_text() == ODD[0]
    assert column(tab.locator("#leaderboard table"), "Model")[:4] == ODD
    assert sorted(column(tab.locator(".finder"), "Series")) == sorted(ODD)
    assert tab.locator("#series-in-detail h3").all_inner_texts() == ODD
    assert tab.locator("#series-in-detail figcaption .chip").all_inner_texts()[:4] == ODD
    assert "<img src=x" in tab.locator("#failures-and-notes").inner_text()
    assert (tab.locator("img").count(), tab.locator("script").count()) == (0, 2)
