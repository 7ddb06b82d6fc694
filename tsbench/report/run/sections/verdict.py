"""The answer in plain sentences, claiming no more than the tests support."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from markupsafe import Markup

from tsbench.evaluation.comparison import Lead
from tsbench.evaluation.standings import FAILURE_LIMIT
from tsbench.report.page import formats
from tsbench.report.page import pieces as page
from tsbench.report.page.pieces import html
from tsbench.report.run.cautions import cautions
from tsbench.report.run.view import View


def build(view: View) -> Iterator[Markup]:
    yield page.paragraph(_headline(view), "lead")
    if view.schemes and (choice := view.evaluation.recommendation()).model != choice.first:
        yield page.paragraph(
            html(
                "Use <b>{}</b>. It is this experiment's preferred model, and no test shows that {} "
                "would do better.",
                choice.model,
                choice.first,
            )
        )
    yield page.box((page.box(_card(view, scheme), "card") for scheme in view.standings), "cards")
    if warnings := cautions(view):
        yield page.bullets(warnings, "warnings")


def _rivals(view: View, scheme: str) -> list[str]:
    """The other models that the confidence set keeps."""
    return view.evaluation.comparisons[scheme].lead.rivals


def _beats_baseline(view: View, scheme: str) -> bool:
    tests = view.evaluation.comparisons[scheme].by_model
    return tests["gain_lo"].iloc[0] > 0 and view.baseline not in _rivals(view, scheme)


def _headline(view: View) -> str:
    winners = {scheme: best for scheme in view.schemes if (best := view.best(scheme))}
    if not winners:
        return "No model can be named best."
    names = list(dict.fromkeys(winners.values()))
    bold = page.listing(html("<b>{}</b>", name) for name in names)
    if len(view.models) == 1:
        return html("{} is the only model, so there is nothing to compare it with.", bold)
    tested = [scheme for scheme in winners if view.evaluation.comparisons[scheme].testable]
    clear = [scheme for scheme in tested if not _rivals(view, scheme)]
    leads = {scheme: view.evaluation.comparisons[scheme].lead for scheme in tested}
    if len(names) > 1:
        wins = Markup("; ").join(
            html("<b>{}</b> in {}", name, page.listing(s for s in winners if winners[s] == name))
            for name in names
        )
        doubt = " No lead over the closest rivals is statistically significant"
        if all(_beats_baseline(view, scheme) for scheme in tested):
            doubt = html(
                "{}, but the gain over the baseline is, in {}", doubt, page.listing(tested)
            )
        doubt = html("{}.", doubt) if tested and not clear else ""
        return html(
            "The best model by {} depends on the scheme: {}.{}", view.metric_label, wins, doubt
        )
    if not tested:
        certainty = Markup("There is too little evidence to say whether its lead is real.")
    elif not clear and all(leads[scheme].certainty == "these_dates" for scheme in tested):
        certainty = Markup("It did better on these dates, which are too few to speak for others.")
    elif not clear and all(_beats_baseline(view, scheme) for scheme in tested):
        certainty = html(
            "It is significantly better than the baseline{}, but its lead over the closest rivals "
            "could be chance.",
            "" if len(tested) == len(winners) else html(" in {}", page.listing(tested)),
        )
    elif not clear:
        certainty = Markup("Its lead could be chance.")
    elif len(clear) == len(view.standings):
        certainty = Markup("Its lead is statistically significant.")
    else:
        certainty = html("Its lead is statistically significant in {}.", page.listing(clear))
    where = ""
    if len(view.standings) > 1:
        everywhere = len(winners) == len(view.standings)
        where = " in every scheme" if everywhere else html(" in {}", page.listing(winners))
    return html("{} ranks first by {}{}. {}", bold, view.metric_label, where, certainty)


def _card(view: View, scheme: str) -> Iterator[Markup]:
    standing, best = view.standings[scheme], view.best(scheme)
    folds = int((standing.count("folds") + standing.count("failed")).max())
    size = formats.count(folds, "fold")
    if standing.n_series > 1:
        size = formats.count(standing.n_series, "series") + f", {size}" * (
            folds > standing.n_series
        )
    yield page.heading(f"{scheme} · {size}")
    if best is None:
        yield page.paragraph("No winner", "winner")
        yield page.paragraph(_why_no_winner(view, scheme))
        return
    comparison = view.evaluation.comparisons[scheme]
    yield page.paragraph(view.chip(best), "winner")
    yield page.paragraph(_gain(view, scheme, best))
    if len(comparison.order) < 2:
        return
    yield page.paragraph(certainty_in_words(comparison.lead, bool(view.unreliable(scheme))))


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
    return html(
        "{} It would take about {} origins to tell, where this has {}{}.",
        text,
        f"{lead.origins_needed:,}",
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


def _gain(view: View, scheme: str, best: str) -> str:
    comparison, metric = view.evaluation.comparisons[scheme], view.criterion_label(scheme)
    row = comparison.by_model.iloc[0]
    value = formats.number(view.board(scheme).loc[best, view.standings[scheme].ranked_by])
    if best == view.baseline:
        beaten = "" if len(view.models) == 1 else ", and no model ranks above it"
        return f"It is the baseline{beaten}. Its {metric} is {value}."
    if math.isnan(row["gain"]):
        return f"Its {metric} is {value}. The baseline, {view.baseline}, gives nothing to compare."
    write = formats.percent if comparison.gain_is_percent else partial(formats.fixed, decimals=3)
    size = f"{write(abs(row['gain']))} {'lower' if row['gain'] >= 0 else 'higher'}"
    interval = ""
    if comparison.testable:
        interval = f" (95% interval: {write(row['gain_lo'])} to {write(row['gain_hi'])})"
    text = html(
        "{} <b>{}</b> than the baseline, {}{}.",
        metric[0].upper() + metric[1:] if comparison.standing.is_scaled else metric,
        size,
        view.baseline,
        interval,
    )
    if row["gain"] - row["corrected_gain"] > 0.05 * abs(row["gain"]):
        return html(
            "{} Allowing for its having been picked, expect {}.", text, write(row["corrected_gain"])
        )
    return text
