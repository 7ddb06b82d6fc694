"""A column's type through time, so that a later cell cannot change how earlier ones are read.

A regressor is blank until its first value, a flag until it first holds something other than 1, and
numbers until its first word. A static column is numbers until the first series that has a word.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices
from tsbench.data.layouts.records import Records
from tsbench.data.panel import NEVER, Onsets, Panel
from tsbench.data.values.categories import is_word, number_in

OnsetsByColumn = Mapping[str, Onsets]


def onsets_of(records: Records) -> OnsetsByColumn:
    """Find when each column of inferred type first holds each kind of cell."""
    times, found = records.times.values, {}

    def first(is_chosen: NDArray[np.bool_]) -> int:
        return int(times.min(where=is_chosen, initial=NEVER))

    for name, values in (records.known | records.observed).items():
        if name in records.declared:
            continue
        if name not in records.categories:
            has_value = ~np.isnan(values)
            found[name] = Onsets(first(has_value), first(has_value & (values != 1)))
            continue
        labels = records.categories[name]
        has_word = _by_label(values, {code: is_word(text) for code, text in labels.items()}) == 1
        numbers = _numbers(values, labels)
        has_value = has_word | ~np.isnan(numbers)
        found[name] = Onsets(first(has_value), first(has_value & (numbers != 1)), first(has_word))
    for name, values in records.static.items():
        if values.dtype == object and name not in records.declared:
            words = {text for text in set(values.tolist()) if is_word(text, is_static=True)}
            has_word = np.array([text in words for text in values.tolist()])
            found[name] = Onsets(word=first(has_word[records.codes]))
    return found


def earliest(pieces: Iterable[OnsetsByColumn]) -> OnsetsByColumn:
    """Return the onsets of a whole dataset, from those of its pieces."""
    whole: dict[str, Onsets] = {}
    for piece in pieces:
        for name, onsets in piece.items():
            whole[name] = Onsets(*map(min, onsets, whole.get(name, onsets)))
    return whole


def with_flags(records: Records, onsets: OnsetsByColumn) -> Records:
    """Read a numeric regressor's blanks as 0, for as long as it is a flag."""

    def filled(columns: dict[str, Array]) -> dict[str, Array]:
        return {
            name: _as_flag(values, records.times.values, onsets[name])
            if name in onsets and name not in records.categories
            else values
            for name, values in columns.items()
        }

    return replace(records, known=filled(records.known), observed=filled(records.observed))


def _as_flag(values: Array, times: Indices, onsets: Onsets) -> Array:
    if onsets.value >= onsets.other_than_one:  # it never was one
        return values
    return np.where(np.isnan(values) & (times < onsets.other_than_one), 0.0, values)


def type_changes(panel: Panel) -> list[tuple[str, int]]:
    """Return each column that changes its type after the data's start, with the time of that."""
    changes = []
    for name, onsets in panel.onsets.items():
        if name not in panel.static:
            changes.append((name, onsets.value))
        if name in panel.static or name in panel.categories:
            changes.append((name, onsets.word))
    start = panel.first_and_last()[0]
    return [(name, time) for name, time in changes if time > start]


def with_types_at(panel: Panel, cutoff: int, planned_until: int) -> Panel:
    """Give each column the type that it had at the `cutoff`.

    A known regressor has the type that it had at `planned_until`, the last time of the horizon.
    """
    known, observed, static = dict(panel.known), dict(panel.observed), dict(panel.static)
    categories = dict(panel.categories)
    for name, onsets in panel.onsets.items():
        if name in static:
            if cutoff < onsets.word:
                static[name] = np.array([number_in(text) for text in static[name].tolist()])
            continue
        columns, time = (known, planned_until) if name in known else (observed, cutoff)
        if time < onsets.value:
            columns[name] = np.zeros(len(panel.y))
            categories.pop(name, None)
        elif name in categories and time < onsets.word:
            numbers = _numbers(columns[name], categories.pop(name))
            is_absent = np.isnan(columns[name])
            columns[name] = np.where(is_absent, np.nan, _as_flag(numbers, panel.times, onsets))
    return replace(panel, known=known, observed=observed, static=static, categories=categories)


def _numbers(codes: Array, labels: Mapping[float, str]) -> Array:
    """Return the number that each category's label spells, or NaN."""
    return _by_label(codes, {code: number_in(text) for code, text in labels.items()})


def _by_label(codes: Array, values: Mapping[float, Any]) -> Array:
    ordered = np.array([*sorted(values), np.inf])  # a missing code is sorted last
    table = np.array([*(values[code] for code in ordered[:-1].tolist()), np.nan])
    return table[np.searchsorted(ordered, codes).clip(max=len(table) - 1)]
