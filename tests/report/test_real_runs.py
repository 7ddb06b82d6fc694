"""Reports of real backtests, read in the browser."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import series

import tsbench
from tsbench import Experiment, Holdout, OfficialSplit, RollingWindow, datasets
from tsbench.models import GARCH, SARIMA, SES, AutoSARIMA, Mean, Naive, Pipeline, SeasonalNaive
from tsbench.transforms import BoxCox, Log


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
    card = tab.locator("details[open]", has_text="What was chosen, and why")
    last = run.decisions.query("scheme == 'rolling' and cutoff == cutoff.max()")
    text = card.inner_text()
    assert {"boxcox_lambda", "seasonal_d", "d", "orders"} <= set(last["subject"])
    assert all(reason in text for reason in last["conclusion"])
    assert all(it in text for it in ("Stability over 12 origins", "Standard error", "Ljung-Box"))
    assert card.get_by_role("img", name="Autocorrelation of squares").is_visible()
    assert "side by side" in tab.locator("#where-errors-arise").inner_text()


def test_variance_models_get_their_paths_and_count_their_breaches(report):
    returns = pd.Series(series("dem_gbp_returns")[0])
    schemes = {"rolling": RollingWindow(windows=200, refit=False)}
    run, tab = report(returns, {"mean": Mean(), "GARCH": GARCH()}, schemes, metric="qlike")
    section = tab.locator("#volatility")
    row = section.locator("tr", has_text="GARCH").filter(has_text="lower 2.5%")
    breaches = len(run.forecasts.query("model == 'GARCH' and y < lo_95"))
    assert row.locator("td").all_inner_texts()[2:4] == [str(breaches), "5.0"]
    assert section.locator("svg").count() == 2


def test_intervals_that_omit_a_regressors_uncertainty_are_a_warning(report):
    models = {"naive": Naive(), "ARIMAX": SARIMA((1, 0, 0), regressors=["kms"])}
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["y", "kms"])
    data = tsbench.read(frame.assign(ds=range(60)), time="ds", value="y", observed=["kms"])
    _, tab = report(data, models)
    assert "For ARIMAX, the intervals omit the uncertainty" in tab.locator("#verdict").inner_text()


def test_a_competitions_groups_are_shown_apart(report):
    models = {"naive": Naive(), "seasonal": SeasonalNaive()}
    _, tab = report(datasets.tourism(), models, {"official": OfficialSplit()}, metric="mase")
    section = tab.locator("#where-errors-arise")
    assert section.locator("th").all_inner_texts()[1:] == [
        "yearly (518)",
        "quarterly (427)",
        "monthly (366)",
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
    assert "log failed more than 10%" in tab.locator("#verdict").inner_text()
    assert "It has no forecast" in tab.locator("#series-in-detail").inner_text()
    assert tab.locator("#failures-and-notes h3").all_inner_texts()[:2] == [
        "Failed fits",
        "Skipped fits",
    ]
    assert tab.locator("#intervals").count() == (not options)
