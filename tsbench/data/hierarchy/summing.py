"""Adding series up, a piece of the panel at a time. docs/hierarchies.md gives the rules."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import offsets_of
from tsbench.data.closed_times import closure_period, through_closures
from tsbench.data.hierarchy.structure import Sums
from tsbench.data.panel import TARGET, Panel, Revisions
from tsbench.data.values.categories import code_of
from tsbench.errors import InputError
from tsbench.preparation.closed_days import closed_as_zero
from tsbench.protocol.hierarchy import Level, sum_ids

MIXED = "(mixed)"  # the category of a sum whose parts differ


class RunningSums(NamedTuple):
    """Arrays of sums by times, over the parts that have been added so far."""

    example: Panel  # one series, for what the sums inherit
    has_part: NDArray[np.bool_]  # with a value
    y: Array  # of the parts that have a value
    # The first later time by which some part that has a gap here has gone on, or 0 if none has one.
    # Before then, nobody could tell that gap from the part's end.
    resumption: NDArray[np.int32]
    totals: dict[str, Array]  # of a numeric regressor; the shared code of a categorical one
    counts: dict[str, NDArray[np.int32]]  # of a numeric regressor's values


def add_parts(sums: Sums, before: RunningSums | None, *pieces: Panel | None) -> RunningSums | None:
    """Return the running sums with these pieces added. `before` is not changed."""
    running = before
    for piece in filter(None, pieces):
        series, places = memberships(sums.ids, sums.levels, piece)
        if not len(series):
            continue
        if running is before:
            running = _started(sums, piece) if before is None else _copied(before)
        assert running is not None
        _add(running, piece, series, places)
    return running


def memberships(
    ids: NDArray[np.object_], levels: tuple[Level, ...], piece: Panel
) -> tuple[Indices, Indices]:
    """Return the pairs of a bottom series in the `piece` and a sum among `ids` that holds it."""
    place_of = {name: i for i, name in enumerate(ids)}
    parents = sum_ids(levels, piece.static, len(piece)).ravel()
    places = np.array([place_of.get(name, -1) for name in parents])
    (found,) = np.nonzero(places >= 0)
    return found % len(piece), places[found]


def _started(sums: Sums, piece: Panel) -> RunningSums:
    shape, names = (len(sums.ids), sums.rows), [*piece.known, *piece.observed]
    example = replace(
        piece.as_whole().slice(0, 1), categories={name: {} for name in piece.categories}
    )
    example = replace(
        example,
        span=piece.first_and_last(),
        ds=example.ds[:1].copy(),
        revisions={},
        y=np.empty(0),
        known=dict.fromkeys(piece.known, np.empty(0)),
        observed=dict.fromkeys(piece.observed, np.empty(0)),
    )
    return RunningSums(
        example,
        np.zeros(shape, bool),
        np.zeros(shape),
        np.zeros(shape, np.int32),
        {name: np.full(shape, np.nan if name in piece.categories else 0.0) for name in names},
        {name: np.zeros(shape, np.int32) for name in names if name not in piece.categories},
    )


def _copied(running: RunningSums) -> RunningSums:
    def copies(arrays: dict[str, Any]) -> dict[str, Any]:
        return {name: values.copy() for name, values in arrays.items()}

    example = replace(running.example, categories=copies(running.example.categories))
    arrays = (
        running.has_part.copy(),
        running.y.copy(),
        running.resumption.copy(),
        copies(running.totals),
        copies(running.counts),
    )
    return RunningSums(example, *arrays)


def _add(running: RunningSums, piece: Panel, series: Indices, places: Indices) -> None:
    origin, firsts = np.array([piece.first_and_last()[0]]), piece.times[piece.offsets[:-1]]
    starts = piece.calendar.steps_between(origin, firsts)
    if (is_off := piece.calendar.advance(np.repeat(origin, len(piece)), starts) != firsts).any():
        raise InputError(
            f"the times of {piece.ids[is_off][0]!r} fall between the other series', so they cannot "
            "be added up; bring them onto one calendar with frequency= and aggregate="
        )
    regressors = piece.known | piece.observed
    for name, labels in piece.categories.items():
        running.example.categories[name] |= labels
    for i, place in zip(series.tolist(), places.tolist(), strict=True):
        (first, stop), start, length = piece.offsets[i : i + 2], starts[i], piece.lengths[i]
        own = piece.y[first : first + length]
        has_value = ~np.isnan(own)
        running.has_part[place, start : start + length] |= has_value
        own = own[: _ends(has_value[None])[0]]  # it is closed at any times after these
        added = closed_as_zero(own, closure_period(piece, i)) if len(own) else own
        if np.isnan(added).any():
            present, gaps = np.flatnonzero(has_value), np.flatnonzero(np.isnan(added))
            gaps = gaps[gaps > present[0]]  # in an early release, a part may start later
            _note_gaps(running.resumption[place], start + gaps, start + present)
            added = np.nan_to_num(added)
        running.y[place, start : start + len(own)] += added
        cells = place, slice(start, start + stop - first)
        for name, column in regressors.items():
            values, totals = column[first:stop], running.totals[name][cells]
            is_given = ~np.isnan(values)
            if name in running.counts:
                np.add(totals, values, out=totals, where=is_given)
                running.counts[name][cells] += is_given
            else:
                agrees = np.isnan(totals) | (totals == values)
                np.copyto(totals, np.where(agrees, values, code_of(MIXED)), where=is_given)


def _note_gaps(resumption: NDArray[np.int32], gaps: Indices, present: Indices) -> None:
    """Record in one sum's `resumption` a part that has these gaps, and values at `present`."""
    own, others = present[np.searchsorted(present, gaps)], resumption[gaps]
    resumption[gaps] = np.where(others > 0, np.minimum(own, others), own)


def as_panel(sums: Sums, running: RunningSums) -> Panel:
    """Return the finished sums as series."""
    example, has_value = running.example, running.has_part & (running.resumption == 0)
    if (is_empty := ~has_value.any(axis=1)).any():
        raise InputError(
            f"the sum {sums.ids[is_empty][0]!r} has no value, since at every time one of its parts "
            "has a gap; if a missing row means zero, say missing='zero' (--missing zero)"
        )
    with np.errstate(invalid="ignore"):
        means = {
            name: totals / running.counts.get(name, 1) for name, totals in running.totals.items()
        }
    starts, ends = has_value.argmax(axis=1), _ends(has_value)
    stops = np.max([ends, *(_ends(~np.isnan(means[name])) for name in example.known)], axis=0)
    cells = np.repeat(np.arange(len(starts)), stops - starts), ranges(starts, stops - starts)
    origin = np.full(sums.rows, example.first_and_last()[0])
    times = example.calendar.advance(origin, np.arange(sums.rows)).view(example.ds.dtype)
    # Until a part with a gap goes on, it seems to have ended, and the sum is that of the others.
    series, gaps = np.nonzero(running.has_part & ~has_value)
    partial_sums = Revisions(
        series=series,
        row=gaps - starts[series],
        since=times.view(np.int64)[gaps],
        until=times.view(np.int64)[running.resumption[series, gaps]],
        value=running.y[series, gaps],
    )
    mixed = {code_of(MIXED): MIXED}
    summed = replace(
        example,
        ids=sums.ids,
        offsets=offsets_of(stops - starts),
        lengths=ends - starts,
        ds=times[cells[1]],
        y=np.where(has_value, running.y, np.nan)[cells],
        periods=np.repeat(example.periods, len(starts)),
        known={name: means[name][cells] for name in example.known},
        observed={name: means[name][cells] for name in example.observed},
        groups=sums.groups,
        static=sums.static,
        revisions=sums.revisions | {TARGET: partial_sums},
        categories={name: labels | mixed for name, labels in example.categories.items()},
    )
    return through_closures(summed)


def _ends(is_set: NDArray[np.bool_]) -> Indices:
    """Return the place after each row's last True, or 0."""
    return np.where(is_set.any(axis=1), is_set.shape[1] - is_set[:, ::-1].argmax(axis=1), 0)
