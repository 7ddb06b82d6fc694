"""Reports of real backtests, read in the browser."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import series, tsbench_command

import tsbench
from tsbench import Experiment, Holdout, OfficialSplit, RollingWindow, datasets
from tsbench.models import (
    GARCH,
    SARIMA,
    SES,
    AutoSARIMA,
    Calibrated,
    Ensemble,
    HoltWinters,
    Mean,
    Naive,
    Pipeline,
    SeasonalNaive,
)
from tsbench.transforms import BoxCox, Log

expect = pytest.importorskip("playwright.sync_api", reason="playwright is not installed").expect


@pytest.fixture
def report(tmp_path, visit):
    def make(*arguments, named=(), **options):
        run = tsbench.run(Experiment(*arguments, **options), workers=0, out=tmp_path / "results")
        moved = tsbench.load(shutil.move(run.path, tmp_path / "moved"))  # the folder stands alone
        return moved, visit(moved.report(tmp_path / "report.html", series=named))

    return make


def test_the_best_model_shows_its_choices_coefficients_and_residuals(report):
    models = {"naive": SeasonalNaive(), "auto": Pipeline(BoxCox(), AutoSARIMA(d="adf"))}
    schemes = {"80/20": Holdout(), "rolling": RollingWindow(3, windows=12)}
    run, tab = report(datasets.airline(), models, schemes)
    tab.get_by_text("The models as last fitted").click()
    card = tab.locator("[data-model] > details[open]:visible")
    last = run.decisions.query("scheme == 'rolling' and cutoff == cutoff.max()")
    text = card.inner_text()
    assert {"boxcox_lambda", "seasonal_d", "d", "orders"} <= set(last["subject"])
    assert all(reason in text for reason in last["conclusion"])
    assert all(it in text for it in ("Stability over 12 origins", "Standard error", "Ljung-Box"))
    assert card.get_by_role("img", name="Autocorrelation of squares").is_visible()
    tab.get_by_text("What each model chose, and why").click()
    assert all(reason in tab.inner_text("#series-tables") for reason in last["conclusion"])
    assert "side by side" in tab.locator("#leaderboard").inner_text()


def test_a_steady_lead_that_proves_nothing_is_explained(report):
    models = {"seasonal": SeasonalNaive(), "airline": Pipeline(Log(), SARIMA((0, 1, 1), (0, 1, 1)))}
    models |= {"Winters": HoltWinters(seasonal="mul"), "auto": Pipeline(BoxCox(), AutoSARIMA())}
    run, tab = report(datasets.airline(), models, {"rolling": RollingWindow(6, initial=72)})
    assert run.significance().set_index("model")["in_confidence_set"]["seasonal"]
    assert f"from {run.leaderboard()['win_rate'][0]:.0f}% of the dates" in tab.inner_text(
        "#verdict"
    )
    for section in ("#verdict", "#significance"):  # 67 origins in blocks of 16
        assert "about 4 separate trials" in tab.inner_text(section)


def test_every_models_switch_is_in_view_and_an_ensembles_time_is_qualified(report):
    models = {f"smoothing at {n / 20}": SES(n / 20) for n in range(1, 11)}
    _, tab = report(datasets.airline(), models | {"wider": Calibrated(SES())}, {"s": Holdout()})
    for switch in tab.locator(".switches label").all():
        expect(switch).to_be_in_viewport(ratio=1)
    assert "fitting time of wider leaves out" in tab.inner_text("#leaderboard")


def test_one_control_switches_the_scheme_throughout_and_a_link_keeps_it(report, visit, tmp_path):
    models = {"naive": Naive(), "seasonal": SeasonalNaive()}
    schemes = {"a&b": Holdout(), "rolling": RollingWindow(1, windows=12)}
    run, tab = report(datasets.airline(), models, schemes)
    board = run.leaderboard().set_index(["scheme", "model"])["rmse"]

    def shows(tab, scheme):
        expect(tab.locator("#series-tables td.main").first).to_have_text(
            f"{board[scheme].min():.2f}"
        )
        for section in ("#verdict", "#leaderboard"):
            table = tab.locator(f"{section} [data-scheme] table:visible")
            assert f"{board[scheme].min():.2f}" in table.inner_text()

    shows(tab, "rolling")
    tab.get_by_role("radio", name="rolling").press("ArrowLeft")
    shows(tab, "a&b")
    assert "No test is reliable" in tab.inner_text("#significance")
    address = f"#series={run.series['unique_id'][0]}&scheme=a%26b"
    shows(visit(tmp_path / "report.html", address=address), "a&b")


def test_levels_weights_and_quantiles_show_what_is_stored(report):
    random = np.random.default_rng(0)
    frame = pd.concat(
        pd.DataFrame({"shop": shop, "item": item, "ds": range(40), "y": random.normal(50, 5, 40)})
        for shop in ("north", "south")
        for item in "abcde"
    )
    blend = Ensemble(Naive(), Mean(), combine="learned")
    run, tab = report(
        tsbench.read(frame, id=["shop", "item"], time="ds", value="y"),
        {"naive": Naive(), "blend": blend},
        {"rolling": RollingWindow(2, windows=4)},
        hierarchy=[["shop"]],
        quantiles=(0.2, 0.9),
    )
    assert "total, the sum of all series" in tab.inner_text("#verdict figcaption")
    tab.get_by_label("Level").select_option("shop")
    assert sorted(tab.locator("#found bdi").all_inner_texts()) == ["shop=north", "shop=south"]

    errors = run.leaderboard("shop").set_index("model")["scaled_rmse"]
    by_level = tab.locator("#wins-and-losses table").first.locator("td").all_inner_texts()
    assert by_level[2] == f"{100 * (1 - errors['blend'] / errors['naive']):.1f}%"
    weights = run.decisions.query("subject == 'weight'").groupby("test")["statistic"].mean()
    assert len(weights) == 2
    assert all(f"{name}\t{it:.1%}" in tab.inner_text("#models") for name, it in weights.items())
    own = run.forecasts.query("model == 'naive'")
    shares = (f"{100 * (own['y'] <= own[name]).mean():.1f}%" for name in ("q_20", "q_90"))
    assert "\t".join(["naive", *shares]) in tab.locator("#intervals table").last.inner_text()


def test_forecast_draws_the_future_in_the_same_page(visit, tmp_path):
    (tmp_path / "air.py").write_text(
        "import tsbench\nfrom tsbench.models import Naive, SeasonalNaive\n"
        "models = {'naive': Naive(), 'seasonal': SeasonalNaive()}\n"
        "experiment = tsbench.Experiment(tsbench.datasets.airline(), models)\n"
    )
    options = ("--report", "--workers", "0", "--horizon", "2")
    done = tsbench_command("forecast", "air.py", *options, cwd=tmp_path)
    assert "Report:    reports/air.html" in done.stdout
    tab = visit(tmp_path / "reports/air.html")
    assert "The next 2 steps are forecast by seasonal" in tab.inner_text("#forecasts")
    assert "1961-01-01\t417.000\t" in tab.inner_text("#forecasts")  # which needs no script
    assert "the future" in tab.inner_text("#verdict figcaption")
    tab.get_by_text("The forecasts of the future").click()
    assert "1961-01-01\t417\t" in tab.inner_text("[data-key=future]")
    for _ in range(2):
        tsbench_command("run", "air.py", "--workers", "0", cwd=tmp_path)
    done = tsbench_command("forecast", "air.py", *options, cwd=tmp_path)
    assert "Report:    reports/air-forecast.html" in done.stdout
    assert "Since the last run" in (tmp_path / "reports/air-forecast.html").read_text("utf-8")
    done = tsbench_command("forecast", "air.py", "--report", "air.py", cwd=tmp_path)
    assert (done.returncode, "ends in .html" in done.stderr) == (2, True)


def test_variance_models_get_their_paths_and_count_their_breaches(report):
    returns = pd.Series(series("dem_gbp_returns")[0])
    schemes = {"rolling": RollingWindow(windows=200, refit=False)}
    run, tab = report(returns, {"mean": Mean(), "GARCH": GARCH()}, schemes, metric="qlike")
    section = tab.locator("#volatility")
    row = section.locator("tr", has_text="GARCH").filter(has_text="lower 2.5%")
    breaches = len(run.forecasts.query("model == 'GARCH' and y < lo_95"))
    assert row.locator("td").all_inner_texts()[3:5] == [str(breaches), "5.0"]
    assert section.locator("svg").count() == 2


def test_intervals_that_omit_a_regressors_uncertainty_are_a_warning(report):
    models = {"naive": Naive(), "ARIMAX": SARIMA((1, 0, 0), regressors=["kms"])}
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["y", "kms"])
    data = tsbench.read(frame.assign(ds=range(60)), time="ds", value="y", observed=["kms"])
    _, tab = report(data, models)
    assert "For ARIMAX, the intervals omit the uncertainty" in tab.text_content("#verdict")


def test_a_competitions_groups_are_shown_apart(report):
    models = {"naive": Naive(), "seasonal": SeasonalNaive()}
    _, tab = report(datasets.tourism(), models, {"official": OfficialSplit()}, metric="mase")
    section = tab.locator("#wins-and-losses")
    assert section.locator("table").first.locator("th").all_inner_texts()[1:] == [
        "yearly\n518 series",
        "quarterly\n427 series",
        "monthly\n366 series",
    ]
    assert section.locator("figcaption").all_inner_texts() == ["monthly", "quarterly", "yearly"]


@pytest.mark.parametrize("options", [{}, {"levels": (), "diagnostics": False}], ids=str)
def test_zoned_short_failing_and_gappy_series_and_many_models_all_render(report, options):
    times = pd.date_range("2024-10-24", periods=100, freq="h", tz="Europe/Paris")
    noise = np.random.default_rng(0).normal(size=100)
    values = {"negative": noise, "gaps": np.where(noise > 1.5, np.nan, 9 + noise), "short": [1, 2]}
    frame = pd.concat(
        pd.DataFrame({"unique_id": name, "ds": times[: len(y)], "y": y})
        for name, y in values.items()
    )
    models = {"naive": Naive(), "log": Pipeline(Log(), Naive())}
    models |= {f"SES {index}": SES(alpha=index / 12) for index in range(1, 11)}
    schemes = {"rolling": RollingWindow(2, windows=12)}
    _, tab = report(frame, models, schemes, named=["short"], **options)
    assert "log failed more than 10%" in tab.locator("#verdict").text_content()
    assert "It has no forecast" in tab.inner_text("#series-facts")
    assert "from 2024-10-24 to 2024-10-24 01:00" in tab.inner_text("#series-facts")
    assert "1 ends before the last time: short" in tab.inner_text("#data")
    assert tab.locator("#failures-and-notes h3").all_inner_texts()[:2] == [
        "Failed fits",
        "Skipped fits",
    ]
    assert tab.locator("#intervals").count() == (not options)
