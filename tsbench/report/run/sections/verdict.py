"""The answer in plain sentences, claiming no more than the tests support."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from markupsafe import Markup

from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT
from tsbench.evaluation.significance.comparison import Lead
from tsbench.evaluation.significance.samples import FEWEST_UNITS
from tsbench.report.page import charts, formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.cautions import cautions
from tsbench.report.run.fan import Fans
from tsbench.report.run.sections import leaderboard
from tsbench.report.run.sections.series import link
from tsbench.report.run.view import View

_MOST_ROWS = 6
_CLEAR_WIN_RATE = 75  # percent


def build(view: View) -> Iterator[Markup]:
    for scheme in sorted(view.standings, key=lambda name: name != view.main_scheme):
        words = [page.paragraph(headline(view, scheme), "headline"), *answers(view, scheme)]
        sides = [words]
        if scheme in view.schemes:
            words.append(page.note(html('<a href="#{}">{}</a>', *_statistics(view, scheme))))
            sides.append([*_picture(view, scheme), leaderboard.compact(view, scheme, _MOST_ROWS)])
        boxes = map(page.box, sides, ("answers", "evidence"))
        yield from view.in_scheme(scheme, [page.box(boxes, "verdict")])


def _statistics(view: View, scheme: str) -> tuple[str, str]:
    if view.evaluation.comparisons[scheme].testable:
        return "significance", "The statistics behind this"
    return "leaderboard", "The full leaderboard"


def headline(view: View, scheme: str) -> str:
    model = view.recommended(scheme)
    if model is None:
        return "No model can be named best."
    if len(view.models) == 1:
        return html("<b><bdi>{}</bdi></b> is the only model.", model)
    if model != view.recommended(view.main_scheme):
        return html("This scheme favours <b><bdi>{}</bdi></b>.", model)
    return html("Use <b><bdi>{}</bdi></b>.", model)


def answers(view: View, scheme: str) -> Iterator[Markup]:
    """Yield how much better the recommended model is, how sure that is, and what to beware of."""
    model, warnings = view.recommended(scheme), cautions(view, scheme)
    yield page.note(_basis(view, scheme))
    if model is None:
        found = {"Why": _why_no_winner(view, scheme)}
    else:
        found = {
            "How much better": _gain(view, scheme, model),
            "How sure": _sure(view, scheme, model),
        }
        if others := [it for it in leaderboard.would_do(view, scheme) if it != model]:
            found["Would also do"] = page.listing(others)
    if warnings:
        found["Beware"] = html('<span class="beware">{}</span>', warnings[0])
    elif model:
        found["Beware"] = (
            "No check raised a caution. Still, a backtest speaks only for a future like the past."
        )
    yield page.facts(found)
    if len(warnings) > 1:
        summary = formats.count(len(warnings) - 1, "more caution")
        yield page.details(summary, [page.bullets(warnings[1:])])


def _basis(view: View, scheme: str) -> str:
    standing = view.standings[scheme]
    folds = int((standing.count("folds") + standing.count("failed")).max())
    text = (
        f"Judged by {view.criterion_label(scheme)} on {formats.count(folds, 'backtest forecast')}"
    )
    text += f" of {standing.n_series:,} series" * (standing.n_series > 1)
    if len(view.schemes) < 2:
        return html("{}.", text)
    main, choices = view.main_scheme, {it: view.recommended(it) for it in view.schemes}
    others = [
        html(
            "{} is favoured in {}",
            model or "no model",
            page.listing(name for name in choices if choices[name] == model),
        )
        for model in dict.fromkeys(choices.values())
        if model != choices[main]
    ]
    if scheme == main:
        rest = html("But {}.", page.listing(others)) if others else "Every other scheme agrees."
        return html("{}, in the scheme with the most evidence, {}. {}", text, scheme, rest)
    rest = html(" It rests on {}, which has the most evidence.", main)
    if choices.get(scheme) != choices[main] and choices[main]:
        return html(
            "{}, in the scheme {}. The recommendation is still {}.{}",
            text,
            scheme,
            choices[main],
            rest,
        )
    return html("{}, in the scheme {}.", text, scheme)


def _sure(view: View, scheme: str, model: str) -> str:
    comparison = view.evaluation.comparisons[scheme]
    if len(comparison.order) < 2:
        return "There is no other ranked model to compare it with."
    lead, first = comparison.lead, view.best(scheme)
    sentences: list[str] = []
    if model != first:
        sentences.append(
            html(
                "{} ranks first, but no test shows that it would do better than {}, which is this "
                "experiment's preferred model.",
                first,
                model,
            )
        )
    low = comparison.by_model.set_index("model").loc[model, "gain_lo"]
    if lead.certainty == "chance" and low > 0 and view.baseline not in comparison.candidates:
        sentences.append(Markup("It is significantly better than the baseline."))
    if model == first:
        sentences.append(certainty_in_words(lead, bool(view.unreliable(scheme))))
    return Markup(" ").join([*sentences, *_record_against_baseline(view, scheme, model)])


def _record_against_baseline(view: View, scheme: str, model: str) -> Iterator[str]:
    """Explain why a model that nearly always beat the baseline is not shown to be better."""
    comparison, wins = view.evaluation.comparisons[scheme], view.board(scheme)["win_rate"][model]
    if view.many_series or not comparison.testable or view.baseline not in comparison.candidates:
        return
    trials = comparison.tests.these_dates.trials
    if wins >= _CLEAR_WIN_RATE and trials < min(FEWEST_UNITS, comparison.sample.n):
        yield (
            f"It did beat the baseline at {wins:.0f}% of the origins, but errors carry over from "
            f"one to the next, so they count as only about {round(trials)} separate trials."
        )


def certainty_in_words(lead: Lead, has_unreliable: bool) -> str:
    """Say how sure a lead is and, if it is not sure, what would settle it."""
    if lead.certainty == "lasting":
        aside = " that completed enough folds" * has_unreliable
        return f"Significantly better than every other model{aside}, and should be next time too."
    rivals = page.listing(lead.rivals)
    text = {
        "untested": html("Too few folds to judge whether the lead is more than chance."),
        "chance": html("Cannot be told apart from {}.", page.listing(lead.rivals_here)),
        "these_dates": html(
            "It did better than every other model on these dates. But the series move together, "
            "so on other dates {} could do as well.",
            rivals,
        ),
    }[lead.certainty]
    beaten = [model for model in lead.rivals if model not in lead.rivals_here]
    if beaten and lead.certainty == "chance":
        text = html(
            "{} It beat {} on these dates, but might not on others.", text, page.listing(beaten)
        )
    if lead.origins_needed is None:
        doubt = " More origins are unlikely to separate it from the closest." * bool(rivals)
        return html("{}{}", text, doubt)
    unit = 10 ** max(len(str(lead.origins_needed)) - 2, 0)  # it is good to two digits at best
    return html(
        "{} It would take about {} origins to tell, where this has {}{}.",
        text,
        f"{math.ceil(lead.origins_needed / unit) * unit:,}",
        f"{lead.origins:,}",
        "; a shorter horizon would help too" * (lead.overlap > 1),
    )


def _why_no_winner(view: View, scheme: str) -> str:
    standing = view.standings[scheme]
    if not standing.n_series:
        return "No fit succeeded." if standing.count("failed").any() else "Every fold was skipped."
    if np.isnan(standing.ranks).all():
        return f"{view.metric_label} is undefined for every model; rank by another metric."
    return f"Every ranked model failed more than {FAILURE_LIMIT:.0%} of its folds."


def _gain(view: View, scheme: str, model: str) -> str:
    comparison, metric = view.evaluation.comparisons[scheme], view.criterion_label(scheme)
    row = comparison.by_model.set_index("model").loc[model]
    value = formats.number(view.board(scheme).loc[model, view.standings[scheme].ranked_by])
    if model == view.baseline:
        is_first = len(view.models) > 1 and model == view.best(scheme)
        beaten = ", and no model ranks above it" * is_first
        return f"It is the baseline{beaten}. Its {metric} is {value}."
    if math.isnan(row["gain"]):
        return f"Its {metric} is {value}. The baseline, {view.baseline}, gives nothing to compare."
    write, interval = view.gain_format(scheme), ""
    if comparison.testable:
        interval = f" (95% interval: {write(row['gain_lo'])} to {write(row['gain_hi'])})"
    text = html(
        "Its {} is <b>{} {}</b> than that of the baseline, {}{}.",
        "error" if comparison.gain_is_percent else metric,
        write(abs(row["gain"])),
        "lower" if row["gain"] >= 0 else "higher",
        view.baseline,
        interval,
    )
    if row["gain"] - row["corrected_gain"] > 0.05 * abs(row["gain"]):
        return html(
            "{} Allowing for its having been picked, expect {}.", text, write(row["corrected_gain"])
        )
    return text


def _picture(view: View, scheme: str) -> Iterator[Markup]:
    data = view.shown_series[0]
    rows = view.future_of(pa.array([data.unique_id]))
    future = None if rows is None else to_frame(rows.drop_columns("scheme"), view.manifest)
    models = view.leading(scheme, 2)
    fans = Fans.of(data, scheme, models, view.bands, future)
    drawn = list(dict.fromkeys([*fans.folds, *fans.future["model"]]))
    if not drawn:
        return
    legend = [page.chip("actual", charts.INK), *(view.of_model(it, view.chip(it)) for it in drawn)]
    if fans.bands:
        names = page.listing(sorted(name for name, *_ in fans.bands))
        swatch = html('<i class="swatch" style="--pen:{}"></i>', view.pens[drawn[0]].colour)
        legend.append(view.of_model(drawn[0], html("{}{} intervals", swatch, names)))
    title = "The backtest, and the future" if len(fans.future) else "Forecasts against actuals"
    remark = ""
    if len(view.data_profile.ids) > 1:
        remark = html("{}{}", link(data.unique_id), f", {data.reason}" * bool(data.reason))
    yield fans.chart(view.pens).figure(page.titled(title, remark), legend)
