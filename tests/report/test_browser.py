"""The report in headless Chromium. `visit` also fails on any console message or request."""

import csv
from urllib.parse import quote

import duckdb
import numpy as np
import pytest
from stored_runs import off_by, store

from tsbench.report.page import ticks
from tsbench.report.run.explorer import contents
from tsbench.report.run.fan import Fans
from tsbench.report.run.view import View

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect

ODD = ["<script>alert(1)</script>", r"$\frac{a$ & $b$", "</table>\"'{{7*7}}", "売上 مبيعات"]
ODD_IDS = [*ODD, "=1+1", "@SUM(A1)", "a&scheme=b", "100% #1", "__proto__", "<!--<script>", 'a,"b"']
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


def listed(tab):
    return tab.locator("#found bdi").all_text_contents()


def saved(tab, button):
    with tab.expect_download() as download:
        button.click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_search_and_sorting_find_a_series_and_show_its_stored_scores(visit, run, report):
    tab, scores = visit(report), run.scores.query("model == 'mean'").set_index("unique_id")
    tab.get_by_label("Sort by").select_option("Largest error")
    assert f"{listed(tab)[0]} (the hardest for mean)" in tab.inner_text("#series")
    tab.get_by_label("Sort by").select_option("Smallest volume")
    assert listed(tab) == sorted(SERIES, key=lambda name: np.abs(SERIES[name]).mean())
    tab.get_by_label("Sort by").select_option("Name")
    tab.get_by_label("Find a series").fill("S3")
    assert listed(tab) == ["s3", *(f"s3{digit}" for digit in range(10))]
    tab.keyboard.press("Enter")
    tab.keyboard.press("ArrowDown")
    expect(tab.locator("#series-name")).to_have_text("s30")
    assert tab.url.endswith("#series=s30")
    shown = column(tab.locator("#series-tables table").first, "RMSE")[0]
    assert shown == f"{scores.loc['s30', 'rmse']:.2f}"
    tab.get_by_label("Find a series").fill("absent")
    assert tab.inner_text("#count") == "0 series."


def test_a_link_opens_on_its_series_whose_values_are_those_stored(visit, run, report):
    tab = visit(report, address="#series=s21")
    expect(tab.locator("#series-name")).to_be_in_viewport()
    history = saved(tab, tab.get_by_text("Download the history"))
    assert [float(row["y"]) for row in history] == list(SERIES["s21"])
    rows = saved(tab, tab.get_by_text("Download the forecasts"))
    stored = run.forecasts.query("unique_id == 's21'")
    assert [(row["model"], int(row["cutoff"]), int(row["ds"])) for row in rows] == list(
        zip(stored["model"], stored["cutoff"], stored["ds"], strict=True)
    )
    for name in ("yhat", "lo_80", "hi_95"):
        values = [float(row[name] or "nan") for row in rows]
        assert values == pytest.approx(list(stored[name]), rel=0, abs=0, nan_ok=True)
    assert {row["scheme"] for row in rows} == {"rolling"}

    tab.get_by_role("slider").press("Home")
    assert tab.inner_text("#origin-name") == str(stored["cutoff"].min())
    tab.locator("#picture").press("End")
    assert tab.locator("#readout b").first.inner_text() == "29"
    tab.evaluate("location.hash = '#series=nope'")
    expect(tab.locator("#series-facts")).to_have_text("The run has no series of this id.")


def test_a_models_switch_hides_it_in_every_table_and_chart(visit, report):
    tab = visit(report)
    tab.evaluate("document.querySelectorAll('details').forEach((it) => (it.open = true))")
    mean = tab.locator("main [data-model='1']:visible")
    assert mean.count() > 10
    tab.get_by_role("checkbox", name="mean").press("Space")
    expect(mean).to_have_count(0)
    assert column(tab.locator("#series-tables table").first, "Model") == ["naive", "zero", "broken"]
    rows = saved(tab, tab.locator("#leaderboard .save button"))
    assert [row["Model"] for row in rows] == ["naive", "zero", "broken"]
    for name in ("naive", "zero", "broken"):
        tab.get_by_role("checkbox", name=name).uncheck()
    expect(tab.locator("#picture path")).to_have_count(1)  # the actuals


def test_the_verdict_its_picture_and_the_tables_need_no_script(browser, report):
    with browser.new_context(offline=True, java_script_enabled=False) as context:
        tab = context.new_page()
        tab.goto(report.as_uri())
        assert tab.inner_text(".headline") == "Use mean."
        assert tab.get_by_role("img", name="Forecasts against actuals").is_visible()
        assert tab.locator("#verdict path.line").count() >= 3
        assert column(tab.locator("#leaderboard table"), "Model")[0] == "mean"
        assert not tab.locator(".controls").is_visible()


def test_a_small_budget_drops_models_and_then_series_and_says_so(visit, run, tmp_path, monkeypatch):
    def page(budget, address=""):
        monkeypatch.setattr(contents, "BUDGET", budget)
        tab = visit(run.report(tmp_path / "report.html", series="s7"), address=address)
        size = sum(map(len, tab.locator("[id^=packed]").all_text_contents()))
        assert size <= budget
        return tab, size

    tab, whole = page(10**6)
    assert "To stay small" not in tab.inner_text("#series")
    tab, rounded = page(int(0.9 * whole), "#series=s5")
    assert "To stay small, this page rounds " in tab.inner_text("#series")
    rows = saved(tab, tab.get_by_text("Download the history, rounded"))
    assert [float(row["y"]) for row in rows] == pytest.approx(
        SERIES["s5"], abs=np.ptp(SERIES["s5"]) / 1e4
    )
    whole = rounded
    tab, _ = page(int(0.98 * whole), "#series=s5")
    assert "; it has " in tab.inner_text("#series")
    tab, _ = page(int(0.62 * whole), "#series=s7")
    assert "of the 40 series (the largest, the worst and a sample)" in tab.inner_text("#series")
    assert tab.locator("#focus option").count() == 3  # a named series keeps every model
    for order in ("Largest volume", "Largest error"):
        tab.get_by_label("Sort by").select_option(order)
        tab.locator("#found a").first.click()
        expect(tab.locator("#series-name")).to_have_text(listed(tab)[0])
        assert tab.locator("#picture").is_visible()


def test_every_link_of_the_contents_leads_to_its_section(visit, report):
    tab = visit(report)
    for link in tab.locator("nav a").all():
        assert tab.locator(f"{link.get_attribute('href')} h2").text_content() == link.inner_text()
    assert tab.locator("nav a").count() == tab.locator("section").count() > 6


def test_a_phone_needs_no_sideways_scrolling_and_opens_on_the_answer(visit, report):
    tab = visit(report, width=360)
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert tab.locator(".headline").bounding_box()["y"] < 240


def test_names_with_markup_dollars_and_other_scripts_stay_text(visit, tmp_path):
    def failing(uid, past, future):
        raise ValueError("<img src=x onerror=alert(1)>")

    series = dict(zip(ODD_IDS, SERIES.values(), strict=False))
    models = {name: off_by(1 + index, 2.0) for index, name in enumerate(ODD)} | {"=f": failing}
    run = store(tmp_path, series, models, horizon=2, windows=12, name=ODD[0], scheme=ODD[2])
    tab = visit(run.report(tmp_path / "report.html", series=ODD))
    assert tab.locator("h1").inner_text() == ODD[0]
    assert column(tab.locator("#leaderboard table"), "Model")[:4] == ODD
    assert sorted(listed(tab)) == sorted(ODD_IDS)
    assert "<img src=x" in tab.locator("#failures-and-notes").inner_text()
    for name in ODD_IDS:
        tab.evaluate("(hash) => (location.hash = hash)", f"#series={quote(name, safe='')}")
        expect(tab.locator("#series-name")).to_have_text(name)
        assert tab.locator("#picture").is_visible()
    tab.get_by_label("All models").check()
    assert tab.locator("#readout bdi").all_inner_texts()[1:] == ODD
    tab.evaluate("location.hash = '#series=%<img src=x>'")
    expect(tab.locator("#picture")).to_be_hidden()
    assert (tab.locator("img").count(), tab.locator("script:not([type])").count()) == (0, 1)

    inert = {f"'{name}" if name[0] in "=@" else name for name in ODD_IDS}
    assert {row["unique_id"] for row in saved(tab, tab.locator("#save-list"))} == inert
    rows = saved(tab, tab.locator("#leaderboard .save button"))
    assert [row["Model"] for row in rows] == [*ODD, "'=f"]
    assert float(rows[0]["RMSE"]) == run.leaderboard()["rmse"][0]


def test_the_script_marks_axes_as_python_does(visit, report):
    tab, rng = visit(report), np.random.default_rng(0)

    def assert_agree(function, script, cases):
        drawn = tab.evaluate(f"(cases) => cases.map((it) => {script}(...it))", cases)
        for case, found in zip(cases, drawn, strict=True):
            expected = function(*case)
            assert [text for _, text in found] == [text for _, text in expected], case
            assert [at for at, _ in found] == pytest.approx([at for at, _ in expected], 1e-12, 0)

    sizes = 10 ** rng.uniform(-7, 17, 300)
    lows = sizes * rng.uniform(-2, 2, 300)
    numbers = [[low, low + size, 5, False] for low, size in zip(lows, sizes, strict=True)]
    wholes = [[1990, 1990 + span, 6, True] for span in (1, 3, 10, 47, 800)]
    assert_agree(ticks.linear, "linearTicks", numbers + wholes)
    starts, spans = rng.integers(-(10**9), 2 * 10**9, 300), 10 ** rng.uniform(0.5, 10, 300)
    times = [[int(at), int(at + span), 6] for at, span in zip(starts, spans, strict=True)]
    assert_agree(ticks.calendar, "calendarTicks", times)


@pytest.mark.parametrize(("horizon", "windows"), [(5, 70), (1, 130)])
def test_the_explorer_lays_a_fan_out_as_the_first_screen_does(visit, tmp_path, horizon, windows):
    series = {"a": np.random.default_rng(0).integers(0, 100, 260).astype(float)}
    models = {"base": off_by(9, sigma=2), "wide": off_by(3, sigma=600)}
    run = store(tmp_path, series, models, horizon=horizon, windows=windows, pieces=2)
    view = View(run._evaluation)
    fans = Fans.of(view.shown_series[0], "rolling", ["wide", "base"], view.bands)
    cutoffs = sorted(cutoff for fold in fans.folds["wide"] for cutoff in fold["cutoff"].unique())
    assert len(cutoffs) == (7 if horizon > 1 else 120)

    tab = visit(run.report(tmp_path / "report.html"))
    expect(tab.locator("#origin-name")).to_have_text(f"{len(cutoffs)} of {windows} shown")
    tab.locator("#picture").press("Home")
    assert tab.locator("#readout b").first.inner_text() == str(fans.actuals["ds"].iloc[0])
    limits = tab.evaluate(
        "(given) => limitsAround(...given, JSON.parse($('facts').textContent).fan)",
        [fans.actuals["y"].tolist(), [[50]], [[-1000, 1000]]],
    )
    assert limits == pytest.approx(fans.limits)


def test_the_address_holds_the_view_and_back_and_reload_restore_it(visit, report):
    tab = visit(report)
    assert tab.locator("#readout bdi").all_inner_texts() == ["actual", "mean", "naive"]
    tab.locator("#found a", has_text="s21").click()
    tab.get_by_role("checkbox", name="naive").uncheck()
    tab.locator("#focus").select_option(label="zero")
    tab.get_by_role("slider").press("Home")
    tab.get_by_role("link", name="Leaderboard", exact=True).click()
    assert tab.url.endswith("#series=s21&hide=naive&model=zero&origin=23&section=leaderboard")

    tab.reload()
    tab.wait_for_selector(".explorer.ready")
    expect(tab.locator("#leaderboard h2")).to_be_in_viewport()
    expect(tab.get_by_role("checkbox", name="naive")).not_to_be_checked()
    assert [tab.inner_text(it) for it in ("#series-name", "#origin-name")] == ["s21", "23"]
    assert tab.locator("#readout bdi").all_inner_texts() == ["actual", "zero"]
    for _ in range(3):
        tab.go_back()
    expect(tab.get_by_role("checkbox", name="naive")).to_be_checked()
    expect(tab.locator("#readout bdi")).to_have_text(["actual", "mean", "naive"])
    assert tab.url.endswith("#series=s21")


def test_the_top_bar_does_not_scroll_the_page(visit, report):
    tab = visit(report, address="#significance")
    place = tab.evaluate("scrollY")
    tab.locator("nav a").first.focus()
    for _ in range(tab.locator("nav a").count() + 2):
        tab.keyboard.press("Tab")
    assert tab.evaluate("scrollY") == place > 0


def test_a_tap_shows_the_values(browser, report):
    with browser.new_context(offline=True, has_touch=True) as context:
        tab = context.new_page()
        tab.goto(report.as_uri() + "#series=s3")
        tab.locator("#picture .plot").tap()
        assert float(tab.locator("#readout span b").first.inner_text()) > 0
