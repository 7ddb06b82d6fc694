"""A profile of the data: the reader's warnings, lengths, gaps, zeros, and new and ended series."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from markupsafe import Markup

from tsbench.report.page import pieces as page
from tsbench.report.page.charts import GREY, Chart
from tsbench.report.page.pieces import html
from tsbench.report.run.data_profile import as_times
from tsbench.report.run.sections.series import link
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_NAMED, _FEWEST_TO_DRAW, _BINS = 3, 20, 24


def build(view: View) -> Iterator[Markup]:
    record, profile = view.manifest.data, view.data_profile
    if record.warnings:
        yield page.bullets(record.warnings, "warnings")
    first, last = (_moment(view, time) for time in (profile.first.min(), profile.last.max()))
    low, median, high = (formats.whole(it) for it in np.percentile(profile.length, [0, 50, 100]))
    facts = {
        "Source": ": ".join(filter(None, [record.name, record.description])),
        "Times": f"{first} to {last}" + f" in {record.timezone}" * bool(record.timezone),
        "Frequency": record.frequency,
        "Length": f"{low} points" if low == high else f"{low} to {high} points, median {median}",
        "Gaps": _share(view, profile.gaps),
        "Zeros": _share(view, profile.zeros),
        "Negative values": _share(view, profile.negatives),
    }
    if len(profile.ids) > 1 and record.clock == "own":
        facts["Times"] = "Each series has its own clock."
    elif len(profile.ids) > 1:
        late, early = profile.first - profile.first.min(), profile.last.max() - profile.last
        facts |= {"New series": _some(view, late, "start", "after the first")}
        facts |= {"Ended series": _some(view, early, "end", "before the last")}
    facts |= {
        "Known regressors": ", ".join(record.known),
        "Observed regressors": ", ".join(record.observed),
        "Static columns": ", ".join(record.static),
    }
    yield page.facts(facts)
    if len(profile.ids) >= _FEWEST_TO_DRAW:
        spreads = {
            "Length, in points": profile.length,
            "Zeros, % of a series": 100 * profile.zero_share,
            "Gaps, % of a series": 100 * profile.gaps / profile.length,
        }
        figures = [_histogram(name, it) for name, it in spreads.items() if it.min() < it.max()]
        yield page.box(figures, "third")


def _moment(view: View, time: int) -> str:
    (value,) = as_times(np.array([time]), view.manifest.data)
    return formats.moment(pd.Timestamp(value) if view.manifest.data.dated else value)


def _most(view: View, amounts: np.ndarray) -> Markup:
    """Links to the series with the greatest amounts."""
    places = np.flatnonzero(amounts)
    ids = view.data_profile.ids.take(places)
    order = pd.DataFrame({"amount": -amounts[places], "id": ids.to_pandas()})
    named = order.sort_values(["amount", "id"])["id"][:_MOST_NAMED]
    return page.listing(map(link, named))


def _share(view: View, counts: np.ndarray) -> str:
    profile = view.data_profile
    if not counts.any():
        return "None."
    share = formats.percent(100 * counts.sum() / profile.length.sum())
    text = f"{counts.sum():,}, or {share} of the points"
    if len(counts) == 1:
        return f"{text}."
    series = formats.count(int(np.count_nonzero(counts)), "series")
    return html("{}, in {}; most of all in {}.", text, series, _most(view, counts / profile.length))


def _some(view: View, distances: np.ndarray, verb: str, when: str) -> str:
    count = int(np.count_nonzero(distances))
    if not count:
        return "None."
    verb += "s" * (count == 1)
    lead = "; furthest of all " if count > _MOST_NAMED else ": "
    return html("{:,} {} {} time{}{}.", count, verb, when, lead, _most(view, distances))


def _histogram(name: str, values: np.ndarray) -> Markup:
    counts, edges = np.histogram(values, _BINS)
    chart = Chart("", "Series", "third")
    for height, left, right in zip(counts, edges, edges[1:], strict=False):
        chart.band([left, right - (right - left) / 10], [0, 0], [height, height], GREY, 0.7)
    chart.y_limits = 0, 1.05 * counts.max()
    return chart.figure(name)
