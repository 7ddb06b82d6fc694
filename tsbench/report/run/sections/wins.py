"""Where each model wins and loses: by kind of series, by step and over time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from tsbench.evaluation.losses.metrics import METRICS, label
from tsbench.evaluation.losses.profiles import Profile
from tsbench.evaluation.ranking.standings import FAILURE_LIMIT, log_ratios
from tsbench.report.page import pieces as page
from tsbench.report.page.charts import Chart, size_for
from tsbench.report.page.pieces import html
from tsbench.report.run.data_profile import as_times
from tsbench.report.run.slices import Slice, slicings
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_ORIGINS, _MOST_NARROW = 120, 4
_TINTS = (2, 10, 25)  # gains in percent, or in hundredths of a difference


def build(view: View) -> list[Markup]:
    return view.by_scheme(_of_scheme)


def _of_scheme(view: View, scheme: str) -> Iterator[Markup]:
    standing = view.standings[scheme]
    rivals = [index for index in standing.order if index != standing.baseline]
    if standing.n_series > 1 and rivals and standing.baseline in standing.order:
        yield from _slices(view, scheme, rivals)
        yield from _spread(view, scheme, rivals)
    yield from _profiles(view, scheme)


def _slices(view: View, scheme: str, rivals: list[int]) -> Iterator[Markup]:
    static = {f"By {name}" for name in view.manifest.data.static}
    tables: dict[bool, list[Markup]] = {False: [], True: []}
    for title, slices in slicings(view, scheme).items():
        models = view.model_column(view.models[index] for index in rivals)
        table = page.table([models, *(_slice_column(view, scheme, it, rivals) for it in slices)])
        style = "wide" * (len(slices) > _MOST_NARROW)
        tables[title in static].append(page.box([page.heading(title, 4), table], style))
    if not any(tables.values()):
        return
    bottom = " Apart from the levels, the tables are of the bottom series."
    yield page.paragraph(
        html(
            "Each cell is the gain in {} over {}: blue and positive where a model wins, orange "
            "and negative where it loses. The best is bold. A slice of few series is weak "
            "evidence.{}",
            view.criterion_label(scheme),
            view.baseline,
            bottom * (view.experiment.hierarchy is not None),
        )
    )
    yield page.box(tables[False], "pair")
    if tables[True]:
        yield page.details("By static column", [page.box(tables[True], "pair")], not tables[False])


def _slice_column(view: View, scheme: str, each: Slice, rivals: list[int]) -> page.Column:
    standing, write = view.standings[scheme], view.gain_format(scheme)
    best = np.fmax.reduce(each.gains[~standing.unreliable], initial=0)
    cells = []
    for gain in each.gains[rivals].tolist():
        if not math.isfinite(gain):
            cells.append(page.Cell(formats.MISSING))
            continue
        tint = np.searchsorted(_TINTS, abs(gain) * (1 if standing.gain_is_percent else 100))
        text = html("<b>{}</b>", write(gain)) if gain == best else write(gain)
        style = f"{'better' if gain > 0 else 'worse'}-{tint}" if tint else ""
        cells.append(page.Cell(text, gain, style=style))
    size = formats.count(each.n_series, "series")
    return page.Column(html("{}<br><small>{}</small>", each.name, size), cells, "number slice")


def _spread(view: View, scheme: str, rivals: list[int]) -> Iterator[Markup]:
    standing, values = view.standings[scheme], view.evaluation.by_series[scheme].values
    baseline, write = standing.baseline, view.gain_format(scheme)
    values = values[:, ~np.isnan(values[baseline])]
    if not values.size:
        return
    gains = values[baseline] - values[rivals]
    if standing.gain_is_percent:
        gains = -100 * np.expm1(log_ratios(values[rivals], values[baseline]))
    low, median, high = np.percentile(gains, [10, 50, 90], axis=1)
    firsts = values[standing.order] == values[standing.order].min(axis=0)
    shares = dict(
        zip(standing.order, 100 * (firsts / firsts.sum(axis=0)).mean(axis=1), strict=True)
    )
    models = [view.models[index] for index in rivals]
    yield page.heading("Series by series")
    yield page.table(
        [
            view.model_column(models),
            page.numbers("10th percentile", low, write),
            page.numbers("Median", median, write),
            page.numbers("90th percentile", high, write),
            view.gain_bars(scheme, models, list(zip(low, median, high, strict=True))),
            page.numbers("Best on", (shares[index] for index in rivals), formats.percent),
        ],
        sortable=True,
    )
    yield page.note(
        f"How the gain in {view.metric_label} over the baseline varies among the series. The "
        f"baseline itself is best on {formats.percent(shares[baseline])} of them."
    )


def _profiles(view: View, scheme: str) -> Iterator[Markup]:
    profiles, standing = view.profiles, view.standings[scheme]
    metric = METRICS[profiles.metric]
    by_step = profiles.by(scheme, profiles.metric, "step")
    steps = profiles.by_step(scheme, by_step, metric.label, metric.power)
    origins: list[Markup] = []
    # Without a shared clock, an origin's date says nothing of the other series.
    has_dates = standing.n_series == 1 or view.manifest.data.clock != "own"
    if has_dates and standing.count("folds").max() > standing.n_series:
        for profile in profiles.by(scheme, profiles.metric, "cutoff").values():
            origins += _over_time(view, scheme, profile)
    if not steps + origins:
        return
    titles = ["by step ahead"] * bool(steps) + ["over time"] * bool(origins)
    yield page.heading(f"Errors {' and '.join(titles)}")
    yield profiles.legend(scheme)
    for figures in [steps, origins] if len(steps) > 1 else [steps + origins]:
        yield page.box(figures, size_for(len(figures)))
    if standing.n_series > 1:
        yield page.note("Every forecast counts equally here, so these need not match the ranking.")
    if view.board(scheme)["failed"].any():
        yield page.note(
            "These charts use the folds that every model in them completed, and leave out models "
            f"that failed more than {FAILURE_LIMIT:.0%} of theirs."
        )


def _over_time(view: View, scheme: str, profile: Profile) -> Iterator[Markup]:
    profiles, data = view.profiles, view.manifest.data
    name, power = label(profiles.metric), METRICS[profiles.metric].power
    cutoffs, means = profile.means(_MOST_ORIGINS)
    chart = Chart("Forecast origin", name, "half")
    yield profiles.lines(scheme, chart, as_times(cutoffs, data), means**power, "At each origin")
    models = profiles.models[scheme]
    if view.baseline in models and len(models) > 1:
        losses = np.nan_to_num(profile.sums / profile.counts)
        saved = np.cumsum(losses[models.index(view.baseline)] - losses, axis=1)
        unit = "Squared error saved" if power != 1 else f"{name} saved"
        chart, title = Chart("Forecast origin", unit, "half"), "Running gain on the baseline"
        yield profiles.lines(scheme, chart, as_times(profile.keys, data), saved, title)
