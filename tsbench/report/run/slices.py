"""The models' gains over the baseline on slices of the series: by level, volume, sparsity, ..."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsbench.evaluation.columns import factorize
from tsbench.evaluation.ranking.standings import Standings
from tsbench.report.run.view import View
from tsbench.wording import formats

_MOST_SLICES, _MOST_STATIC, _FEWEST_TO_SPLIT = 12, 6, 8
_ZERO_SHARES = {"No zeros": 0, "Up to 25%": 0.25, "25% to 75%": 0.75, "Over 75%": 1}


class Slice(NamedTuple):
    name: str
    n_series: int
    gains: np.ndarray  # by model, as declared


def gain(standing: Standings, errors: np.ndarray) -> np.ndarray:
    """Return each model's gain over the baseline, given errors with a row per model."""
    baseline = errors[standing.baseline]
    if not standing.gain_is_percent:
        return np.asarray(baseline - errors)
    return np.where(
        errors == baseline, 0, 100 * (1 - errors / np.where(baseline, baseline, np.nan))
    )


def slicings(view: View, scheme: str) -> dict[str, list[Slice]]:
    """Return each way of slicing the series that gives more than one slice, by its title."""
    groups = sorted(view.evaluation.groups[scheme].items(), key=lambda item: -item[1].n_series)
    is_hierarchy = view.experiment.hierarchy is not None
    groups = groups[:_MOST_SLICES][:: -1 if is_hierarchy else 1]
    found = {
        "By level" if is_hierarchy else "By group": [
            Slice(name, it.n_series, gain(it, it.criterion)) for name, it in groups
        ]
    }
    standing, by_series = view.standings[scheme], view.evaluation.by_series[scheme]
    counts = ~np.isnan(by_series.losses[standing.baseline])
    if is_hierarchy:
        counts &= by_series.series_groups.to_numpy() == "bottom"
    for title, names, codes in _ways(view, scheme, counts):
        found[title] = []
        for code, name in enumerate(names):
            if (chosen := counts & (codes == code)).any():
                errors = by_series.scaled[:, chosen].mean(axis=1)
                if standing.gain_is_percent:  # the series count as they do in the ranking
                    errors = by_series.losses[:, chosen].sum(axis=1) ** standing.power
                found[title].append(Slice(name, int(chosen.sum()), gain(standing, errors)))
    return {title: slices for title, slices in found.items() if len(slices) > 1}


def _ways(
    view: View, scheme: str, counts: np.ndarray
) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Yield a title, the slices' names, and the slice of each series."""
    by_series, profile = view.evaluation.by_series[scheme], view.data_profile
    places = profile.places(by_series.ids)
    if counts.sum() >= _FEWEST_TO_SPLIT:
        volume = np.nan_to_num(by_series.volume)
        edges = np.percentile(volume[counts], [25, 50, 75])
        texts = [formats.number(it, 2) for it in edges]
        names = [f"Up to {texts[0]}", *map(" to ".join, pairwise(texts)), f"Over {texts[-1]}"]
        yield "By volume (a series' mean value)", names, np.searchsorted(edges, volume)
    shares = profile.zero_share[places]
    yield (
        "By sparsity (a series' share of zeros)",
        list(_ZERO_SHARES),
        np.searchsorted(list(_ZERO_SHARES.values()), shares),
    )
    static = [it for it in view.traits if it[0] in view.manifest.data.static]
    few = [(name, column) for name, column in static if len(column.unique()) <= _MOST_SLICES + 1]
    for name, column in few[:_MOST_STATIC]:
        codes, values = factorize(pa.chunked_array([column.take(places)]))
        texts = values.to_pylist()
        order = np.argsort(texts)
        yield f"By {name}", [texts[i] or "(blank)" for i in order], np.argsort(order)[codes]
