"""An identification in words and tables, which the terminal and the page both show."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from tsbench.analysis import Decision, Identification
from tsbench.analysis.differencing import needs_trend, outcomes
from tsbench.analysis.identification import transform_class
from tsbench.analysis.seasonality import LONGEST_EXACT_GAPS
from tsbench.analysis.trial_model import MIN_POINTS, MOST_OUTLIERS
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import Column
from tsbench.report.page.residual_readings import READINGS
from tsbench.wording import formats

_MOST_NAMED = 4
FEWEST_TO_PASS = 30  # points; with fewer, a test that finds nothing shows nothing


def findings(found: Identification, times: pd.Index) -> dict[str, str]:
    reasons = {decision.subject: decision for decision in found.decisions}
    return {
        "Period": _period(found),
        "Transform": f"{transform_name(found)} (lambda = {found.boxcox_lambda:.2g}): "
        f"{reasons['boxcox_lambda'].conclusion}.",
        "Season": _season(found, reasons.get("seasonal_d")),
        "Differences": _differences(found),
        "Regressors": _regressors(found),
        "Outliers": _outliers(found, times),
        "Orders": _orders(found),
        "Residuals": _residuals(found),
    }


def cautions(found: Identification) -> list[str]:
    items = [f"{flag.conclusion}." for flag in found.over_differencing]
    if needs_trend(found.d_rules["adf-sequence"][1]) and found.d > found.d_rules["adf-sequence"][0]:
        items.append(
            "The Dickey-Fuller sequence finds a trend and no unit root. To fit that, compare "
            'AutoSARIMA(d="adf-sequence") in a backtest.'
        )
    items += [_sentence(each.conclusion) for each in found.decisions if each.subject == "regressor"]
    arch = found.residual_tests.get("arch-lm")
    if len(found.outliers) > _MOST_NAMED and arch and arch.p_value < 0.05:
        items.append("The outliers may only be turbulent spells; try GARCH errors.")
    elif found.outliers:
        items.append(
            "The orders were chosen with the outliers and shifts left in. Correct any that are "
            "errors, or give each a known regressor."
        )
    if gaps := int(np.isnan(found.y).sum()):
        how = "fill them" if found.period >= LONGEST_EXACT_GAPS else "skip them"
        items.append(
            f"The series has {formats.count(gaps, 'gap')}. The rules for lambda, D and d fill "
            f"gaps from the values around; the likelihoods {how}."
        )
    if len(found.y) - gaps < FEWEST_TO_PASS:
        items.append(f"With {formats.count(len(found.y) - gaps, 'point')}, every test is weak.")
    return items


def python_lines(found: Identification) -> list[str]:
    """The imports that the model needs, and then the model."""
    homes = {"models": ["SARIMA" if found.candidates else "Naive"], "transforms": []}
    if found.candidates and (transform := transform_class(found)):
        homes = {"models": ["Pipeline", "SARIMA"], "transforms": [transform]}
    if found.candidates and found.fourier_terms:
        homes["models"].insert(0, "Fourier")
    imports = [f"from tsbench.{home} import {', '.join(x)}" for home, x in homes.items() if x]
    return [*imports, found.python]


def transform_name(found: Identification) -> str:
    name = {1.0: "None", 0.5: "Square root", 0.0: "Log"}.get(found.boxcox_lambda, "Box-Cox")
    is_shifted = found.shift and found.boxcox_lambda != 1
    return f"{name}, after adding {formats.number(found.shift)}" if is_shifted else name


def d_rule_columns(found: Identification) -> list[Column]:
    stories = (
        "; ".join(step.conclusion for step in outcomes(rule, steps))
        for rule, (_, steps) in found.d_rules.items()
    )
    return [
        page.texts("Rule", found.d_rules),
        page.numbers("d", (d for d, _ in found.d_rules.values()), formats.whole, main=True),
        page.texts("What it finds, difference by difference", stories, "prose"),
    ]


def candidate_columns(found: Identification) -> list[Column]:
    rows = found.candidates

    def two_decimals(value: float) -> str:
        return formats.fixed(value, 2)

    in_units = (row.aicc_original for row in rows)
    original = page.numbers("AICc, data's units", in_units, two_decimals, main=True)
    against = (math.nan if row.tested_against is None else row.tested_against + 1 for row in rows)
    return [
        page.numbers("Rank", range(1, len(rows) + 1), formats.whole),
        page.texts("Model", (row.spec for row in rows), "name"),
        *([original] if found.boxcox_lambda != 1 else []),
        page.numbers(
            "AICc", (row.aicc for row in rows), two_decimals, main=found.boxcox_lambda == 1
        ),
        page.numbers("BIC", (row.bic for row in rows), two_decimals),
        page.numbers("Log-lik.", (row.loglik for row in rows), two_decimals),
        page.numbers("Ljung-Box p", (row.ljung_box_p_value for row in rows), formats.p_value),
        page.numbers("LR against", against, formats.whole),
        page.numbers(
            "LR p", (row.test.p_value if row.test else math.nan for row in rows), formats.p_value
        ),
    ]


def _period(found: Identification) -> str:
    own = "None" if found.period == 1 else str(found.period)
    if found.acf_period == 1:
        return f"{own}; the ACF shows no steady cycle."
    if found.acf_period == found.period:
        return f"{own}, as the ACF shows."
    if abs(found.acf_period - found.period) < found.period / 30:  # a long cycle's peak is flat
        return f"{own}, near the ACF's {found.acf_period}."
    return f"{own}, but the ACF points to {found.acf_period}; try --period {found.acf_period}."


def _season(found: Identification, reason: Decision | None) -> str:
    if found.fourier_terms:
        return f"Too long for a seasonal ARIMA, so {found.fourier_terms} pairs of Fourier terms."
    if reason is None:
        is_short = len(found.y) < 2 * found.period and found.period > 1
        return "D = 0: the series has under two cycles." if is_short else "D = 0: there is none."
    strength = f" ({reason.statistic:.2f})" if reason.test == "stl-strength" else ""
    chosen = "" if "D = " in reason.conclusion else f"D = {found.seasonal_d}: "
    return f"{chosen}{reason.conclusion}{strength}."


def _differences(found: Identification) -> str:
    others = [f"{rule} gives {d}" for rule, (d, _) in found.d_rules.items() if d != found.d]
    if "d" in found.given:
        return f"d = {found.d}, as given; {', '.join(others) or 'all five rules agree'}."
    if not others:
        return f"d = {found.d}, by all five rules."
    return f"d = {found.d}, by kpss and {4 - len(others)} of the other four; {', '.join(others)}."


def _outliers(found: Identification, times: pd.Index) -> str:
    if np.count_nonzero(~np.isnan(found.y)) < MIN_POINTS:
        return f"Not sought in under {MIN_POINTS} points."
    clearest = sorted(found.outliers, key=lambda each: -abs(each.statistic))[:_MOST_NAMED]
    named = [f"{each.kind} at {formats.moment(times[each.position])}" for each in sorted(clearest)]
    if rest := len(found.outliers) - len(named):
        named.append(f"and {'at least ' * (len(found.outliers) == MOST_OUTLIERS)}{rest} more")
    return _sentence(", ".join(named) or "none, and no level shift")


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _regressors(found: Identification) -> str:
    if not found.regressors:
        return ""
    best = found.candidates[0]
    errors = best.std_errors
    ratios = {name: best.params[name] / errors[name] for name in best.regressors}
    clear = sorted((x for x in ratios if abs(ratios[x]) > 1.96), key=lambda x: -abs(ratios[x]))
    named = [f"{name} (z {formats.fixed(ratios[name], 1)})" for name in clear[:_MOST_NAMED]]
    if rest := len(clear) - len(named):
        named.append(f"and {rest} more")
    text = f"The model is of the errors of a regression on {', '.join(found.regressors)}."
    if all(map(math.isnan, ratios.values())):
        return text
    return f"{text} Significant at 5%: {', '.join(named) or 'none'}."


def meaning_of_failure(found: Identification, test: str) -> str:
    if test == "levene" and found.boxcox_lambda != 1:
        return "The spread still changes over time; try another lambda, or GARCH errors."
    return READINGS[test].failed


def _orders(found: Identification) -> str:
    if not found.candidates:
        return "The series is too short to estimate an ARIMA model."
    best, *others = found.candidates
    if math.isnan(best.aicc):
        return f"{best.spec} fits exactly."
    close = sum(other.aicc < best.aicc + 2 for other in others)
    rivals = f", with {formats.count(close, 'other')} within 2" if close else ""
    value = formats.fixed(best.aicc_original, 1)
    return f"{best.spec} has the least AICc, {value} in the data's units{rivals}."


def _residuals(found: Identification) -> str:
    tests = found.residual_tests
    gravest_first = sorted(tests, key=lambda name: (name != "ljung-box", name != "arch-lm"))
    failed = [name for name in gravest_first if tests[name].p_value < 0.05]
    n = np.count_nonzero(~np.isnan(found.y))
    if tests and not failed and n < FEWEST_TO_PASS:
        return f"No test finds a fault, but {n} points are too few to find most."
    if not failed:
        return f"They pass all {len(tests)} tests at 5%." if tests else ""
    meaning = meaning_of_failure(found, failed[0])
    if 0 < len(found.outliers) <= _MOST_NAMED:
        meaning = "The outliers or shifts may be the cause."
    return f"They fail {page.listing(READINGS[name].name for name in failed)} at 5%. {meaning}"
