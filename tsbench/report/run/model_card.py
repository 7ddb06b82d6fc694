"""One model on one series: what it chose and why, its coefficients, and its residuals."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import special

from tsbench.core.arrays import autocorrelations
from tsbench.evaluation.significance.methods import ALPHA
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import GREY, Chart
from tsbench.report.page.pieces import html
from tsbench.report.page.residual_readings import READINGS
from tsbench.report.run.series_data import SeriesData, rows_of
from tsbench.report.run.view import View
from tsbench.wording import formats

_SUBJECTS = {"seasonal_d": "D", "boxcox_lambda": "lambda"}
_MOST_COEFFICIENTS, _MOST_FORMS, _FEWEST_RESIDUALS = 40, 4, 8
_MOST_LAGS, _MOST_QUANTILES = 60, 120
_FEWEST_TO_PASS = 50  # residuals; with fewer, the tests miss most faults


def model_card(view: View, data: SeriesData, scheme: str, model: str, is_open: bool) -> Markup:
    fit = rows_of(data.last_fits, scheme, model).iloc[-1]
    history = rows_of(data.history, scheme, model).query("status == 'ok'")
    pen = page.Pen(view.pens[model].colour)
    if fit["status"] != "ok":
        reason = page.facts(
            {"Last fold": f"{fit['status']}: {formats.shorten(_text(fit['message']))}"}
        )
        summary = page.titled(view.chip(model), "no fit in the last fold")
        return page.details(summary, [reason, *_stability(history, pen)])
    pieces = [
        _facts(fit),
        *_decisions(rows_of(data.decisions, scheme, model)),
        *_stability(history, pen),
        *_coefficients(fit),
        *_residuals(rows_of(data.residuals, scheme, model), int(fit["period"]), pen),
        *_tests(
            rows_of(data.diagnostics, scheme, model), len(rows_of(data.residuals, scheme, model))
        ),
    ]
    form = "" if _text(fit["spec"]) == model else formats.shorten(_text(fit["spec"]), 110)
    summary = page.titled(view.chip(model), form)
    return page.details(summary, pieces, is_open)


def _text(value: object) -> str:
    return value if isinstance(value, str) else ""


def _facts(fit: pd.Series) -> Markup:
    window = (
        f"{formats.count(int(fit['n_train']), 'point')}, ending at {formats.moment(fit['cutoff'])}"
    )
    if pd.notna(fit["estimated_at"]) and fit["estimated_at"] != fit["cutoff"]:
        window += f"; last estimated at {formats.moment(fit['estimated_at'])}"
    measures = {
        "log-likelihood": fit["loglik"],
        "AICc in the data's units": fit.get("aicc_original"),
    }
    quality = [f"{name} {formats.fixed(x, 2)}" for name, x in measures.items() if pd.notna(x)]
    notes = formats.shorten(_text(fit["message"]))
    return page.facts({"Training window": window, "Fit": ", ".join(quality), "Notes": notes})


def _decisions(decisions: pd.DataFrame) -> Iterator[Markup]:
    if decisions.empty:
        return
    yield page.heading("What was chosen, and why", 4)
    yield page.table(
        [
            page.texts("Choice", (_SUBJECTS.get(name, name) for name in decisions["subject"])),
            page.texts("Reason", decisions["conclusion"], "prose"),
            page.texts("Test", map(_text, decisions["test"])),
            page.numbers("Statistic", decisions["statistic"], formats.number),
            page.numbers("p-value", decisions["p_value"], formats.p_value),
        ]
    )


def _stability(history: pd.DataFrame, pen: page.Pen) -> Iterator[Markup]:
    if len(history) < 2:
        return
    lambdas = history["boxcox_lambda"].dropna()
    found = {
        "lambda": "",
        "d": _shares(history["d"].dropna().astype(int).astype(str)),
        "D": _shares(history["seasonal_d"].dropna().astype(int).astype(str)),
        # A form that names its lambda would differ at every origin for that alone.
        "Form": _shares(history["spec"].dropna().str.replace(r"\([^()]*\.\d+\)", "", regex=True)),
    }
    if len(lambdas):
        low, high = (formats.fixed(value, 2) for value in (lambdas.min(), lambdas.max()))
        found["lambda"] = f"{low} throughout" if low == high else f"from {low} to {high}"
    if not any(found[name] for name in ("lambda", "d", "D")) and history["spec"].nunique() < 2:
        return
    yield page.heading(f"Stability over {formats.count(len(history), 'origin')}", 4)
    pieces = [page.facts(found)]
    if lambdas.nunique() > 1:
        chart = Chart("Forecast origin", "Lambda", "low")
        chart.line(history["cutoff"], history["boxcox_lambda"], pen)
        pieces.append(chart.figure("Box-Cox lambda"))
    yield page.box(pieces, "half" if len(pieces) > 1 else "")


def _shares(values: pd.Series) -> str:
    counts = Counter(formats.shorten(value, 110) for value in values)
    if len(counts) < 2:
        return "".join(f"{value} throughout" for value in counts)
    lines = [
        f"{value} at {formats.count(n, 'origin')}" for value, n in counts.most_common(_MOST_FORMS)
    ]
    if len(counts) > _MOST_FORMS:
        lines.append(f"and {formats.count(len(counts) - _MOST_FORMS, 'other')}")
    return Markup("<br>").join(lines)


def _numbers_in(text: object) -> pd.Series:
    valid = re.sub(r'": -?inf\b', '": null', _text(text))  # as older runs wrote an overflow
    return pd.to_numeric(pd.Series(json.loads(valid or "{}"), dtype=object), errors="coerce")


def _coefficients(fit: pd.Series) -> Iterator[Markup]:
    every = _numbers_in(fit["params"])
    if every.empty:
        return
    estimates = every[:_MOST_COEFFICIENTS]
    errors = _numbers_in(fit["std_errors"]).reindex(estimates.index)
    columns = [
        page.texts("Term", estimates.index),
        page.numbers("Estimate", estimates, formats.number),
    ]
    if errors.notna().any():
        columns += [
            page.numbers("Standard error", errors, partial(formats.number, digits=3)),
            page.numbers("z", estimates / errors, partial(formats.fixed, decimals=2)),
        ]
    cut = f" (the first {len(estimates)} of {len(every)})" * (len(every) > len(estimates))
    yield page.heading("Coefficients" + cut, 4)
    yield page.box([page.table(columns)], "half")


def _residuals(residuals: pd.DataFrame, period: int, pen: page.Pen) -> Iterator[Markup]:
    if residuals["residual"].count() >= _FEWEST_RESIDUALS and residuals["residual"].nunique() > 1:
        yield page.heading("Residuals, on the model's own scale", 4)
        yield page.box(_residual_figures(residuals, period, pen), "half")


def _residual_figures(residuals: pd.DataFrame, period: int, pen: page.Pen) -> list[Markup]:
    values = residuals["residual"].dropna().to_numpy()
    over_time = Chart("Time", "Residual", "low")
    over_time.rule(0)
    over_time.line(residuals["ds"], residuals["residual"], pen, 1)
    values = (values - values.mean()) / np.abs(values).max()
    lags = min(max(2 * period + 1, 20), _MOST_LAGS, len(values) // 2)
    return [
        over_time.figure(page.titled("Residuals", "should wander evenly around zero")),
        _normal_quantiles(values, pen).figure(
            page.titled("Normal QQ plot", "normal residuals follow the line")
        ),
        _correlogram(values, lags, pen).figure(
            page.titled("Autocorrelation", "19 bars in 20 should stay in the band")
        ),
        _correlogram(values**2, lags, pen).figure(
            page.titled("Autocorrelation of squares", "tall bars mean volatility clusters")
        ),
    ]


def _correlogram(values: np.ndarray, lags: int, pen: page.Pen) -> Chart:
    chart = Chart("Lag", "ACF", "low")
    limit = 1.96 / np.sqrt(len(values))
    chart.band([0, lags + 1], [-limit] * 2, [limit] * 2, GREY)
    chart.rule(0)
    chart.bars(np.arange(1, lags + 1), autocorrelations(values, lags), pen, 3)
    return chart


def _normal_quantiles(values: np.ndarray, pen: page.Pen) -> Chart:
    chart = Chart("Normal quantile", "Standardised", "low")
    expected = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    # Even spacing along the axis keeps every point of the tails.
    places = np.linspace(expected[0], expected[-1], _MOST_QUANTILES)
    kept = np.unique(np.searchsorted(expected, places))
    if len(values) <= _MOST_QUANTILES:
        kept = np.arange(len(values))
    chart.line(expected[[0, -1]], expected[[0, -1]], GREY, 0.9)
    chart.dots(expected[kept], np.sort(values)[kept] / values.std(), pen, 3.5)
    return chart


def _tests(diagnostics: pd.DataFrame, n_residuals: int) -> Iterator[Markup]:
    rows = diagnostics.dropna(subset="p_value").set_index("test")
    rows = rows.loc[[test for test in READINGS if test in rows.index]]
    if rows.empty:
        return
    readings = [READINGS[test] for test in rows.index]
    is_weak = n_residuals < _FEWEST_TO_PASS
    passed = page.badge("too few to tell") if is_weak else page.badge("pass", "good")
    lines = [
        html("{} {}", passed, reading.passed)
        if p_value >= ALPHA
        else html("{} {}", page.badge("fail", "bad"), reading.failed)
        for reading, p_value in zip(readings, rows["p_value"], strict=True)
    ]
    yield page.table(
        [
            page.texts("Residual test", (reading.name for reading in readings)),
            page.numbers("Statistic", rows["statistic"], partial(formats.fixed, decimals=2)),
            page.numbers("p-value", rows["p_value"], formats.p_value),
            page.texts("Reading, at the 5% level", lines, "prose"),
        ]
    )
