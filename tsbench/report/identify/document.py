"""The page of an identification: the findings, then the evidence for each."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from markupsafe import Markup

from tsbench.analysis import Decision, Identification
from tsbench.report.identify import charts as plots
from tsbench.report.identify import findings as words
from tsbench.report.page import charts
from tsbench.report.page import pieces as page
from tsbench.report.page.residual_readings import READINGS
from tsbench.wording import formats

Pieces = Iterator[Markup]


def write_page(
    found: Identification, times: pd.Index, title: str, path: str | os.PathLike[str]
) -> Path:
    subtitle = [
        formats.count(int(np.count_nonzero(~np.isnan(found.y))), "observation"),
        f"{formats.moment(times[0])} to {formats.moment(times[-1])}",
        f"period\xa0{found.period}",
    ]
    with np.errstate(all="ignore"):
        sections = {
            "Findings": _findings(found, times),
            "Series": _series(found, times),
            "Transform": _transform(found),
            "Decomposition": _decomposition(found, times),
            "Differences": _differences(found),
            "Correlograms": _correlograms(found, times),
            "Orders": _orders(found),
            "Residuals": _residuals(found, times),
        }
        text = page.render("Box-Jenkins identification", title, " · ".join(subtitle), sections)
    return page.write(path, text)


def _findings(found: Identification, times: pd.Index) -> Pieces:
    *imports, model = words.python_lines(found)
    card = [
        page.heading("The model to try: paste it into an experiment"),
        page.paragraph(page.code(model), "lead"),
        page.note(Markup("<br>").join(map(page.code, imports))),
    ]
    yield page.box(card, "card")
    yield page.facts(words.findings(found, times))
    if cautions := words.cautions(found):
        yield page.bullets(cautions, "warnings")
    yield page.note(
        "These choices saw the whole series, so a backtest on it flatters them a little. "
        "AutoSARIMA chooses again in each fold."
    )


def _series(found: Identification, times: pd.Index) -> Pieces:
    figures = [plots.marked_series(found, times).figure("As given")]
    if found.boxcox_lambda != 1:
        chart = plots.over_time(times, found.transformed, "Transformed", "half")
        figures.append(chart.figure(page.titled(words.transform_name(found), "used from here on")))
    yield page.box(figures, charts.size_for(len(figures)))
    if not (rows := found.outliers):
        return
    pens = {"outlier": plots.ORANGE, "level shift": plots.BLUE._replace(dash="dashed")}
    yield page.table(
        [
            page.texts("Time", (formats.moment(times[row.position]) for row in rows)),
            page.texts("Kind", (page.chip(row.kind, pens[row.kind]) for row in rows)),
            page.numbers("Value", (found.y[row.position] for row in rows)),
            page.numbers("Size", (row.size for row in rows)),
            page.numbers("t", (row.statistic for row in rows), lambda t: formats.fixed(t, 1)),
        ]
    )
    yield page.note(
        "Each is a regressor that a seasonal ARIMA model needs at 5%, allowing for the number of "
        "places tried." + " Sizes are on the transformed scale." * (found.boxcox_lambda != 1)
    )


def _transform(found: Identification) -> Pieces:
    if not found.range_mean:
        return
    rules = (f"{rule} {formats.fixed(lam, 2)}" for rule, lam in found.lambda_rules.items())
    shifted = f", after adding {formats.number(found.shift)}" if found.shift else ""
    yield page.paragraph(
        page.html(
            "Each dot is a stretch of the series{}. Under the right Box-Cox λ, its range does not "
            "depend on its mean; the flattest line is blue. The rules give λ as: {}.",
            shifted,
            page.listing(rules),
        )
    )
    yield page.box(plots.range_mean_figures(found.range_mean), "third")
    yield page.note("Values are divided by their geometric mean before the transform.")


def _decomposition(found: Identification, times: pd.Index) -> Pieces:
    if (parts := found.decomposition) is None:
        return
    season = parts.seasons[found.period]
    trend = charts.Chart("Time", "Trend", "low")
    trend.line(times, found.transformed, charts.GREY, 0.6, alpha=0.6)
    trend.line(times, parts.trend, plots.BLUE, 2)
    cycle = charts.Chart("Place in the cycle", "Season", "low")
    cycle.rule(0)
    cycle.line(np.arange(1, found.period + 1), season[-found.period :], plots.BLUE)
    last = f"from {formats.moment(times[-found.period])}"
    figures = [
        trend.figure(page.titled("Trend", "by STL, over the series")),
        plots.over_time(times, season, "Season", "low").figure("Season"),
        plots.over_time(times, parts.remainder, "Remainder", "low").figure("Remainder"),
        cycle.figure(page.titled("The last cycle", last)),
    ]
    yield page.box(figures, "half")


def _differences(found: Identification) -> Pieces:
    after = "After the seasonal difference, each" if found.seasonal_d else "Each"
    followed = f"the given d = {found.d}" if "d" in found.given else "kpss, as AutoSARIMA does"
    yield page.paragraph(
        f"{after} rule differences until its test is met. The orders follow {followed}."
        + " A least-squares fit of the regressors is taken out first." * bool(found.regressors)
    )
    yield page.table(words.d_rule_columns(found))
    steps = [(rule, step) for rule, (_, steps) in found.d_rules.items() for step in steps]
    columns = [
        page.texts("Rule", (rule for rule, _ in steps)),
        page.texts("Test", (step.test for _, step in steps)),
        *_test_columns([step for _, step in steps]),
        page.texts("Conclusion", (step.conclusion for _, step in steps), "prose"),
    ]
    yield page.details("Every test behind them", [page.table(columns)])


def _test_columns(tests: list[Decision]) -> list[page.Column]:
    return [
        page.numbers(
            "Statistic", (test.statistic for test in tests), lambda x: formats.fixed(x, 3)
        ),
        page.numbers("p", (test.p_value for test in tests), formats.p_value),
    ]


def _correlograms(found: Identification, times: pd.Index) -> Pieces:
    if not any(view.correlogram for view in found.differenced):
        return
    has_seasonal_lags = any(view.seasonal_d for view in found.differenced)
    yield page.paragraph(
        "An ACF that dies slowly asks for another difference. One that cuts off after lag q "
        "suggests an MA(q), and a PACF that cuts off after lag p an AR(p). Bands are at 95%."
        + " Seasonal lags are orange." * has_seasonal_lags
        + " The Fourier terms are taken out first." * bool(found.fourier_terms)
        + " The regressors' effects are taken out first." * bool(found.regressors)
    )
    for view in found.differenced:
        content = page.note("The values are too few, or do not vary.")
        if view.correlogram:
            figures = [
                plots.over_time(times, view.values, "Value", "third").figure("Series"),
                *plots.correlogram_figures(view.correlogram, found.period, "", "third"),
            ]
            content = page.box(figures, "third")
        is_chosen = (view.d, view.seasonal_d) == (found.d, found.seasonal_d)
        title = f"d = {view.d}" + f", D = {view.seasonal_d}" * has_seasonal_lags
        summary = page.titled(title, f"s.d. {formats.number(view.std)}")
        if is_chosen:
            summary = page.html("{} {}", summary, page.badge("chosen", "good"))
        yield page.details(summary, [content], is_open=is_chosen or view is found.differenced[0])


def _orders(found: Identification) -> Pieces:
    if not found.candidates or math.isnan(found.candidates[0].aicc):
        return
    yield page.table(words.candidate_columns(found), sortable=True)
    yield page.note(
        "A Ljung-Box p under 0.05 means that the model leaves a pattern. Each likelihood-ratio "
        "(LR) test is against the best row above that nests with it; a p under 0.05 means that "
        "the larger of the two needs its extra terms."
        + " Only the AICc in the data's units compares across lambdas." * (found.boxcox_lambda != 1)
        + " No criterion compares across d or D."
    )
    best = found.candidates[0]
    yield page.heading(best.spec)
    if best.params:
        columns = [
            page.texts("Term", best.params),
            page.numbers("Estimate", best.params.values(), formats.number),
            page.numbers("Standard error", best.std_errors.values(), formats.number),
        ]
        yield page.box([page.table(columns)], "half")
    moduli = {
        f"{name.replace('_', ' ')[:-2].capitalize()}{name[-2:].upper()} roots": "of modulus "
        + ", ".join(formats.fixed(modulus, 3) for modulus in np.abs(roots))
        for name, roots in best.process.roots.items()
        if len(roots)
    }
    spread = formats.number(math.sqrt(best.process.sigma2))
    yield page.facts({"Error s.d.": spread} | moduli)


def _residuals(found: Identification, times: pd.Index) -> Pieces:
    if not (tests := found.residual_tests):
        return
    best = found.candidates[0]
    chart = plots.over_time(times, best.residuals, "Residual", "whole")
    chart.rule(0)
    yield page.box([chart.figure(page.titled("Residuals", f"of {best.spec}"))], "whole")
    figures = []
    for correlogram, of in (
        (found.residual_correlogram, "of residuals; most bars should stay in the band"),
        (found.squared_residual_correlogram, "of their squares; tall bars suggest GARCH errors"),
    ):
        if correlogram:
            figures += plots.correlogram_figures(correlogram, found.period, of, "low")
    yield page.box(figures, "half")
    fails = {name: test.p_value < 0.05 for name, test in tests.items()}
    badges = {True: page.badge("fails", "bad"), False: page.badge("passes", "good")}
    if np.count_nonzero(~np.isnan(found.y)) < words.FEWEST_TO_PASS:
        badges[False] = page.badge("too few to tell")
    meanings = (
        words.meaning_of_failure(found, name) if fails[name] else READINGS[name].passed
        for name in tests
    )
    yield page.table(
        [
            page.texts("Test", (READINGS[name].name for name in tests)),
            *_test_columns(list(tests.values())),
            page.texts("At 5%", (badges[fails[name]] for name in tests)),
            page.texts("Meaning", meanings, "prose"),
        ]
    )
