"""The future of a sum's known regressors, as it was known at each cutoff.

In the data, a sum's regressor at each time is the mean over the parts that have one then. Inside a
horizon that would show which parts are going to begin or end. So each cutoff gets a plan of its
own: the mean over the parts that have a value at the cutoff, each carried over its own blanks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import concatenate, last_value_rows, offsets_of, take
from tsbench.data.dataset import Pieces
from tsbench.data.hierarchy.summing import MIXED, memberships
from tsbench.data.panel import ColumnId, Panel, Revisions
from tsbench.data.values.categories import code_of
from tsbench.protocol.hierarchy import BOTTOM, Level

# Gives a panel's cutoffs: each one's series, the number of its rows by then, and the steps ahead.
Cutoffs = Callable[[Panel], tuple[Indices, Indices, Indices]]


class _Requests(NamedTuple):
    """Plans to make of one regressor, with an element for each sum and cutoff."""

    ids: NDArray[np.object_]
    cutoff: Indices
    steps: Indices
    anchor: Indices  # the last time up to the cutoff at which the sum has the regressor


class _Totals(NamedTuple):
    """What some parts add to the plans, with an element for each step of each request."""

    cells: Indices  # the numbers of those steps
    total: Array
    parts: Array
    is_given: NDArray[np.bool_]  # by some part, and not only carried forward
    lowest: Array
    highest: Array


def with_plans(
    pieces: Pieces, levels: tuple[Level, ...], cutoffs: Cutoffs, is_future: bool
) -> Pieces:
    """Return a hierarchy's pieces with its sums' plans at these `cutoffs`, as revisions.

    If it `is_future`, a step for which no part has a value stays blank, so that it can be named.
    """
    by_piece = pieces.map(_requests, cutoffs)
    plans: list[dict[str, Array]] = [{} for _ in by_piece]
    for name in dict.fromkeys(name for own in by_piece for name in own):
        owners = [number for number, own in enumerate(by_piece) if name in own]
        requests = concatenate([by_piece[number][name] for number in owners])
        totals = list(filter(None, pieces.map(_totals, name, requests, levels)))
        values = _planned(totals, int(requests.steps.sum()), is_future)
        sizes = [by_piece[number][name].steps.sum() for number in owners]
        for number, own in zip(
            owners, np.split(values, np.cumsum(sizes)[:-1], axis=1), strict=True
        ):
            plans[number][name] = own
    return pieces.changed(_revised, [(own, cutoffs) for own in plans])


def _sum_cutoffs(panel: Panel, cutoffs: Cutoffs) -> tuple[Indices, Indices, Indices]:
    """Return each cutoff of each sum once, with the most steps that any scheme asks for."""
    series, stops, steps = cutoffs(panel)
    table = np.column_stack([series, stops, -steps])[np.asarray(panel.groups)[series] != BOTTOM]
    table = np.unique(table, axis=0)
    firsts = np.unique(table[:, :2], axis=0, return_index=True)[1]
    return table[firsts, 0], table[firsts, 1], -table[firsts, 2]


def _requests(panel: Panel | None, cutoffs: Cutoffs) -> dict[str, _Requests]:
    if panel is None or (np.asarray(panel.groups) == BOTTOM).all():
        return {}
    series, stops, steps = _sum_cutoffs(panel, cutoffs)
    rows = panel.offsets[series] + np.minimum(stops, panel.sizes[series]) - 1
    times, requests = panel.times_at(series, stops - 1), {}
    for name in sorted(panel.known.keys() - panel.derived.keys()):
        anchors = np.maximum(last_value_rows(panel.known[name])[rows], panel.offsets[series])
        requests[name] = _Requests(panel.ids[series], times, steps, panel.times[anchors])
    return requests


def _totals(
    panel: Panel | None, name: str, requests: _Requests, levels: tuple[Level, ...]
) -> _Totals | None:
    """Add up what the bottom series of one piece give to the plans."""
    if panel is None:
        return None
    bottom = np.flatnonzero(np.asarray(panel.groups) == BOTTOM)
    if not (len(bottom) and len(requests.ids)):
        return None
    panel = panel if len(bottom) == len(panel) else panel.take(bottom)
    ids, sums = np.unique(requests.ids, return_inverse=True)
    parts, parents = memberships(ids, levels, panel)
    first_cells = offsets_of(requests.steps)
    starts, sizes = panel.offsets[parts], panel.sizes[parts]

    found, column = [], panel.known[name]
    carried = column[last_value_rows(column)]
    for cutoff in np.unique(requests.cutoff):
        if ColumnId("known", name) in panel.revisions:
            column = panel.as_of(cutoff).known[name]
            carried = column[last_value_rows(column)]
        request_of_sum = np.full(len(ids), -1)
        request_of_sum[sums[requests.cutoff == cutoff]] = np.flatnonzero(requests.cutoff == cutoff)
        request = request_of_sum[parents]
        anchors = panel.calendar.steps_between(panel.times[starts], requests.anchor[request])
        is_member = (request >= 0) & (anchors >= 0) & (anchors < sizes)
        is_member[is_member] = ~np.isnan(column[(starts + anchors)[is_member]])

        steps = requests.steps[request[is_member]]
        next_rows = panel.calendar.steps_between(panel.times[starts], np.array([cutoff])) + 1
        wanted = ranges((starts + next_rows)[is_member], steps)
        rows = np.minimum(wanted, np.repeat((starts + sizes - 1)[is_member], steps))
        is_given = (rows == wanted) & ~np.isnan(column[rows])
        cells, values = ranges(first_cells[request[is_member]], steps), carried[rows]
        found.append(_by_cell(_Totals(cells, values, np.ones(len(rows)), is_given, values, values)))
    return concatenate(found)


def _by_cell(totals: _Totals) -> _Totals:
    """Merge the elements that are of one cell."""
    cells, places = np.unique(totals.cells, return_inverse=True)
    lowest, highest = np.full(len(cells), np.inf), np.full(len(cells), -np.inf)
    np.minimum.at(lowest, places, totals.lowest)
    np.maximum.at(highest, places, totals.highest)
    return _Totals(
        cells,
        np.bincount(places, totals.total).astype(float),
        np.bincount(places, totals.parts).astype(float),
        np.bincount(places, totals.is_given, len(cells)) > 0,
        lowest,
        highest,
    )


def _planned(pieces: list[_Totals], n_cells: int, is_future: bool) -> Array:
    """Return two rows with a value for each cell: the parts' mean, and their shared category."""
    values = np.full((2, n_cells), np.nan)
    if pieces:
        whole = _by_cell(concatenate(pieces))
        whole = take(whole, whole.is_given) if is_future else whole
        shared = np.where(whole.lowest == whole.highest, whole.lowest, code_of(MIXED))
        values[:, whole.cells] = whole.total / whole.parts, shared
    return values


def _revised(panel: Panel | None, given: tuple[dict[str, Array], Cutoffs]) -> Panel | None:
    """Add to a piece the cells in which its plans differ from its columns."""
    plans, cutoffs = given
    if panel is None or not plans:
        return panel
    series, stops, steps = _sum_cutoffs(panel, cutoffs)
    since = np.repeat(panel.times_at(series, stops - 1), steps)
    series, rows = np.repeat(series, steps), ranges(stops, steps)
    is_inside = rows < panel.sizes[series]
    revisions = dict(panel.revisions)
    for name, (means, categories) in plans.items():
        planned = categories if name in panel.categories else means
        stored = np.full(len(rows), np.nan)
        stored[is_inside] = panel.known[name][(panel.offsets[series] + rows)[is_inside]]
        # Sums of partitions round differently, which is no revision.
        differs = ~np.isclose(planned, stored, rtol=1e-14, atol=0, equal_nan=True)
        cells = Revisions(series, rows, since, since + 1, planned)
        column = ColumnId("known", name)
        has_others = column in revisions and len(revisions[column].row) > 0
        revisions[column] = (
            concatenate([revisions[column], cells]) if has_others else take(cells, differs)
        )
    return replace(panel, revisions=revisions)
