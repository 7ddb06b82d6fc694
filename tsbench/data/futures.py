"""Other futures of the known regressors: a user's plan, or each at its reference."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices, ranges
from tsbench.core.rows import take
from tsbench.data.dataset import Dataset, Pieces, Workers
from tsbench.data.options import Options, listed
from tsbench.data.panel import ColumnId, Panel
from tsbench.data.reading import side_tables
from tsbench.data.side_tables.parsing import Given, has_column, parse_sides
from tsbench.data.side_tables.side_table import SideTable
from tsbench.errors import InputError, and_more
from tsbench.protocol.hierarchy import BOTTOM

# Gives, for each series, the row at which its forecasts start and their number, or 0 for none.
Span = Callable[[Panel], tuple[Indices, Indices]]
_MOST_NAMED = 5
_FEWEST_RECENT = 13  # values whose median is a reference, or one season if that is more


class Changed(Dataset):
    """A dataset, each of whose pieces goes through a function."""

    def __init__(self, data: Dataset, change: Callable[[Panel], Panel]) -> None:
        self._data, self._change = data, change

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._data, name)

    def open(self, workers: Workers, *, is_reread: bool = False) -> Pieces:
        pieces = self._data.open(workers, is_reread=is_reread)
        return pieces.changed(_changed, [self._change] * len(pieces))


def _changed(panel: Panel | None, change: Callable[[Panel], Panel]) -> Panel | None:
    return None if panel is None else change(panel)


def _with_future_rows(panel: Panel, span: Span) -> tuple[Panel, NDArray[np.bool_]]:
    """Return the panel with rows for all that is forecast, and which rows those are."""
    starts, counts = span(panel)
    panel = panel.with_rows(np.maximum(panel.sizes, starts + counts))
    is_ahead = np.zeros(len(panel.y), bool)
    is_ahead[ranges(panel.offsets[:-1] + starts, counts)] = True
    return panel, is_ahead


def _replaced(panel: Panel, is_ahead: NDArray[np.bool_], values: Mapping[str, Array]) -> Panel:
    """Put the `values` that are not NaN in the rows ahead, in place of any of their releases."""
    known, revisions = dict(panel.known), dict(panel.revisions)
    for name, own in values.items():
        is_new = is_ahead & ~np.isnan(own)
        known[name] = np.where(is_new, own, known[name])
        if cells := revisions.get(ColumnId("known", name)):
            is_inside = cells.row < panel.sizes[cells.series]
            rows = np.where(is_inside, panel.offsets[cells.series] + cells.row, 0)
            revisions[ColumnId("known", name)] = take(cells, ~(is_inside & is_new[rows]))
    derived = {name: function for name, function in panel.derived.items() if name not in values}
    return replace(panel, known=known, revisions=revisions, derived=derived)


def at_reference(data: Dataset, names: Collection[str], span: Span) -> Dataset:
    """Return the data with the future of these regressors at each series' reference."""
    return Changed(data, partial(_at_reference, names=names, span=span))


def _at_reference(panel: Panel, names: Collection[str], span: Span) -> Panel:
    panel, is_ahead = _with_future_rows(panel, span)
    references = {}
    for name in names:
        histories = (
            panel.known[name][a : a + n] for a, n in zip(panel.offsets, panel.lengths, strict=False)
        )
        own = map(partial(_reference, is_label=name in panel.categories), histories, panel.periods)
        references[name] = np.repeat(list(own), panel.sizes)
    return _replaced(panel, is_ahead, references)


def _reference(history: Array, period: int, is_label: bool) -> float:
    """Return the commonest label or flag, or a number's recent median."""
    history = history[~np.isnan(history)]
    values, counts = np.unique(history, return_counts=True)
    if not len(values):
        return np.nan
    if is_label or set(values) <= {0, 1}:
        return float(values[counts.argmax()])
    return float(np.median(history[-max(_FEWEST_RECENT, period) :]))


class _Findings(NamedTuple):
    """What one piece shows of a plan."""

    is_matched: NDArray[np.bool_]  # for each of the plan's keys
    n_used: int
    lacking: list[str]  # the series with a time ahead that the plan has no value for
    far: dict[str, list[str]]  # by regressor: the series with a value far outside their history


@dataclass(frozen=True)
class Plan:
    """A table of the known regressors' future, matched to the series as a side table is."""

    table: SideTable

    @classmethod
    def read(cls, source: Any, data: Dataset) -> Plan:
        if not data.known:
            raise InputError(
                "future= gives known regressors, and the data has none; name them in known="
            )
        sample = data.sample()
        options = Options(timezone=sample.calendar.timezone)
        ((name, table),) = side_tables([source], options)
        name = "the plan" if name.startswith("side table") else name
        known = tuple(each for each in data.known if has_column(table, each))
        if not known:
            raise InputError(f"{name} has none of the known regressors {listed(data.known)}")
        ids = ["unique_id"] if has_column(table, "unique_id") else data.id_names
        labels = [each for each in known if each in sample.categories]
        given = Given(name, table, replace(options, known=known))
        (side,) = parse_sides([given], ids, ["ds"], data.static, labels)
        if not side.has_time or side.records.times.dated != sample.calendar.dated:
            raise InputError(f"{name} needs a column of times like the data's, such as ds")
        if words := sorted(side.records.categories.keys() - set(labels)):
            raise InputError(f"{name} has words in {words[0]!r}, where the data has numbers")
        return cls(side)

    def applied_to(self, data: Dataset, span: Span) -> Dataset:
        """Return the data with the plan's values. Where the plan has none, the data's own stay."""
        return Changed(data, partial(self._apply, span=span))

    def _apply(self, panel: Panel, span: Span) -> Panel:
        panel, is_ahead = _with_future_rows(panel, span)
        labels = {
            it: panel.categories[it] | own for it, own in self.table.records.categories.items()
        }
        panel = replace(panel, categories=panel.categories | labels)
        return _replaced(panel, is_ahead & _is_part(panel), self.table.known_at(panel)[0])

    def doubts(self, pieces: Pieces, span: Span) -> Iterator[str]:
        """Name what the plan lacks, what the data lacks, and values far outside the history."""
        found, name = list(filter(None, pieces.map(self._inspect, span))), self.table.name
        if not any(each.n_used for each in found):
            raise InputError(f"no row of {name} is for a series and a time that is forecast")
        is_matched = np.any([each.is_matched for each in found], axis=0)
        if unknown := self.table.records.ids[~is_matched].tolist():
            yield f"{name} has ids that the data lacks, which are left out: {_some(unknown)}."
        if lacking := [it for each in found for it in each.lacking]:
            yield (
                f"{len(lacking):,} series lack rows in {name}, and there keep the data's own "
                f"future: {_some(lacking)}."
            )
        for column in self.table.records.known:
            if far := [it for each in found for it in each.far.get(column, ())]:
                yield (
                    f"{len(far):,} series have a {column!r} in {name} far outside their history, "
                    f"so its effect is a guess: {_some(far)}."
                )

    def _inspect(self, panel: Panel | None, span: Span) -> _Findings | None:
        if panel is None:
            return None
        panel, is_ahead = _with_future_rows(panel, span)
        is_ahead &= _is_part(panel)
        values, is_matched = self.table.known_at(panel)
        is_blank = np.isnan(list(values.values()))

        def owners(rows: Any) -> list[str]:
            return list(panel.ids[np.logical_or.reduceat(rows & is_ahead, panel.offsets[:-1])])

        far = {}
        for name in values.keys() - panel.categories.keys():
            past = np.where(_is_past(panel), panel.known[name], np.nan)
            low, high = (
                np.repeat(extreme.reduceat(past, panel.offsets[:-1]), panel.sizes)
                for extreme in (np.fmin, np.fmax)
            )
            far[name] = owners((values[name] < 2 * low - high) | (values[name] > 2 * high - low))
        n_used = int((is_ahead & ~is_blank.all(axis=0)).sum())
        return _Findings(is_matched, n_used, owners(is_blank.any(axis=0)), far)


def unseen_labels(pieces: Pieces, span: Span, names: Collection[str]) -> Iterator[str]:
    """Name the labels in the future of these regressors that no series has had."""
    found = list(filter(None, pieces.map(_labels, span)))
    for name in sorted({name for each in found for name in each if name in names}):
        past, ahead = (
            set().union(*(each[name][side] for each in found if name in each)) for side in (0, 1)
        )
        if unseen := sorted(ahead - past - {""}):
            yield (
                f"The future of {name!r} has labels that the history lacks, so no model knows "
                f"their effect: {_some(list(map(repr, unseen)))}."
            )


def _labels(panel: Panel | None, span: Span) -> dict[str, list[set[str]]]:
    """Return, by known regressor, the labels of the past and those of the future."""
    if panel is None or not panel.categories:
        return {}
    panel, is_ahead = _with_future_rows(panel, span)
    return {
        name: [
            {labels.get(code, "") for code in np.unique(panel.known[name][rows]).tolist()}
            for rows in (_is_past(panel), is_ahead)
        ]
        for name, labels in panel.categories.items()
        if name in panel.known
    }


def _is_past(panel: Panel) -> NDArray[np.bool_]:
    return ranges(0, panel.sizes) < np.repeat(panel.lengths, panel.sizes)


def _is_part(panel: Panel) -> NDArray[np.bool_]:
    """A hierarchy's sums take their future from their parts."""
    groups = np.full(len(panel), None) if panel.groups is None else panel.groups
    is_sum = np.array([each not in (None, BOTTOM) for each in groups], bool)
    return np.repeat(~is_sum, panel.sizes)


def _some(names: Sequence[str]) -> str:
    return and_more(list(names[:_MOST_NAMED]), len(names))
