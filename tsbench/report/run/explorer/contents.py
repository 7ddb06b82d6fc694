"""What the explorer holds: all that fits the budget; else less detail, then fewer series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from markupsafe import Markup

from tsbench.evaluation.columns import factorize
from tsbench.report.page import pieces as page
from tsbench.report.run.explorer.chunks import MOST_POINTS, Detail, Group
from tsbench.report.run.explorer.packing import pack
from tsbench.report.run.fan import script_settings
from tsbench.report.run.series_rows import SeriesRows
from tsbench.report.run.view import View
from tsbench.store.schemas import quantile_column
from tsbench.wording import formats

BUDGET = 9_000_000  # bytes; the rest of a page takes well under a million
_FULL_SHARE = 0.5  # beyond which even the series that are shown in full are rounded
_LIST_SHARE, _MOST_LISTED = 0.3, 50_000
_BYTES_A_NUMBER = 5
_MOST_STEPS, _FEW_STEPS = 20_000, 72
_FORECASTS_IN_POINTS = 200  # a series' forecasts take roughly the room of so many observations
_TELLING_SHARE = 0.05  # of the room: once so much is packed, the rest can be estimated from it


@dataclass
class _Packed:
    texts: list[str] = field(default_factory=list)
    series: list[np.ndarray] = field(default_factory=list)  # of each chunk
    n_series: int = 0
    size: int = 0
    points: int = 0  # the series' `_points`


class Contents:
    """Series are numbered as in the view's `data_profile`."""

    def __init__(self, view: View) -> None:
        self._view, self._profile = view, view.data_profile
        self._in_full = self._profile.places([it.unique_id for it in view.shown_series])
        self._points = np.minimum(self._profile.length, MOST_POINTS) + _FORECASTS_IN_POINTS
        self._details = list(dict.fromkeys(self._levels_of_detail()))
        ids, numbers = self._profile.ids, len(self._deciding) + len(view.traits) + 3
        sizes = pc.binary_length(ids).to_numpy()[self._priority] + 3 + _BYTES_A_NUMBER * numbers
        fitting = np.count_nonzero(np.cumsum(sizes) <= _LIST_SHARE * BUDGET)
        self.listed = self._priority[: max(min(fitting, _MOST_LISTED), len(self._in_full), 1)]
        self._is_list_exact = 2 * sizes.sum() <= _LIST_SHARE * BUDGET  # in twice the bytes
        sizes *= 2 if self._is_list_exact else 1
        self._full = self._pack(self._in_full, self._details[0], np.inf)
        if self._full.size > _FULL_SHARE * BUDGET:
            del self._details[0]
            self._full = self._pack(self._in_full, self._details[0], np.inf)
        room = BUDGET - sizes[: len(self.listed)].sum() - self._full.size
        self.detail, self._rest = self._fit(self.listed[len(self._in_full) :], room)

    def _levels_of_detail(self) -> Iterator[Detail]:
        """Yield everything exact; rounded; with one interval; with two models' latest origins."""
        view = self._view

        def best(count: int) -> tuple[tuple[int, ...], ...]:
            chosen = (view.leading(scheme, count) for scheme in view.standings)
            return tuple(tuple(sorted(map(view.models.index, models))) for models in chosen)

        bounds = [name for _, *pair in view.bands for name in pair]
        every = dict.fromkeys([*bounds, *map(quantile_column, view.experiment.quantiles)])
        yield Detail(best(len(view.models)), tuple(every), _MOST_STEPS, is_exact=True)
        yield Detail(best(len(view.models)), tuple(every), _MOST_STEPS)
        yield Detail(best(len(view.models)), tuple(bounds[:2]), _MOST_STEPS)
        yield Detail(best(2), tuple(bounds[:2]), _FEW_STEPS)

    @cached_property
    def _deciding(self) -> dict[tuple[int, int], np.ndarray]:
        """By scheme and model, each series' value of the metric that decides the rank."""
        found = {}
        for scheme, by_series in self._view.evaluation.by_series.items():
            places = self._profile.places(by_series.ids)
            for model, values in enumerate(by_series.scaled):
                column = np.full(len(self._profile.ids), np.nan)
                column[places] = values
                found[list(self._view.standings).index(scheme), model] = column
        return found

    @cached_property
    def _priority(self) -> np.ndarray:
        """Those shown in full; then, by turns, the largest, the worst and a random one."""
        view, volume = self._view, self._profile.volume
        scheme = view.evaluation.main_scheme
        key = list(view.standings).index(scheme), view.models.index(view.leading(scheme, 2)[0])
        errors = self._deciding.get(key, np.zeros(len(volume)))
        by_id = pc.sort_indices(self._profile.ids).to_numpy().astype(int)  # whatever the batching
        orders = [by_id[np.argsort(-it[by_id], kind="stable")] for it in (volume, errors)]
        orders.append(np.random.default_rng(0).permutation(by_id))
        turns = np.concatenate([self._in_full, np.column_stack(orders).ravel()])
        return np.asarray(turns[np.sort(np.unique(turns, return_index=True)[1])])

    def _pack(self, series: np.ndarray, detail: Detail, room: float) -> _Packed:
        """Pack these series, but stop once they seem not to fit in the `room`."""
        view, profile, packed = self._view, self._profile, _Packed()
        series = np.sort(series)
        future, points = view.future_of(profile.ids.take(series)), self._points[series].sum()
        for home in np.unique(profile.home[series]):
            left = series[profile.home[series] == home]
            rows = SeriesRows(view.folder, profile.parts[home], profile.ids.take(left))
            for count, text in Group(rows, future).chunks(detail):
                packed.texts.append(text)
                packed.series.append(left[:count])
                packed.n_series += count
                packed.size += len(text) + 60
                packed.points += int(self._points[left[:count]].sum())
                left = left[count:]
                estimate = packed.size * points / packed.points
                if packed.size > _TELLING_SHARE * room and estimate > room:
                    return packed
        return packed

    def _fit(self, series: np.ndarray, room: float) -> tuple[Detail, _Packed]:
        """Pack the series in the most detail that fits, or else as many as fit in the least."""
        details = list(self._details)
        while len(series):
            packed = self._pack(series, details[0], room)
            if packed.n_series == len(series) and packed.size <= room:
                return details[0], packed
            if len(details) > 1:
                del details[0]
            else:
                sizes = np.cumsum(self._points[series]) * packed.size / packed.points
                series = series[sizes <= 0.9 * room]
        return details[0], _Packed()

    def what_is_left_out(self) -> str:
        """Say what the budget left out, or nothing if it left out nothing."""
        view, total = self._view, len(self._profile.ids)
        held = self._full.n_series + self._rest.n_series
        cuts, full = [], self._details[0]
        if held < total:
            scores = "all" if len(self.listed) == total else f"{len(self.listed):,}"
            cuts.append(
                f"draws {held:,} of the {total:,} series (the largest, the worst and a sample), "
                f"and has the scores of {scores}"
            )
        if not self.detail.is_exact:
            cuts.append("rounds the series' values to three to five digits of their range")
        if self.detail.models != full.models:
            kept = view.leading(view.evaluation.main_scheme, max(map(len, self.detail.models)))
            cuts.append(page.html("has the forecasts of {} only", page.listing(kept)))
        if self.detail.columns != full.columns and view.bands:
            cuts.append(f"has only the {view.bands[0][0]} intervals")
        if self.detail.most_steps != full.most_steps:
            cuts.append(f"keeps the latest origins, up to {self.detail.most_steps} steps in all")
        if self._profile.length.max() > MOST_POINTS:
            cuts.append(f"keeps the last {formats.count(MOST_POINTS, 'point')} of a series")
        return page.html("To stay small, this page {}.", Markup("; it ").join(cuts)) if cuts else ""

    def blocks(self) -> Iterator[Markup]:
        """Yield the elements that carry the data."""
        profile, listed = self._profile, self.listed
        chunk, slot = np.full((2, len(profile.ids)), -1)
        for number, series in enumerate([*self._full.series, *self._rest.series]):
            chunk[series], slot[series] = number, np.arange(len(series))
        listed = np.sort(listed)
        index = {"chunk": chunk, "slot": slot, "length": profile.length}
        reals = {f"deciding.{s}.{m}": values for (s, m), values in self._deciding.items()}
        for name, values in (reals | {"volume": profile.volume}).items():
            index[name] = values if self._is_list_exact else values.astype(np.float32)
        index = {name: values[listed] for name, values in index.items()}
        traits = []
        for number, (name, column) in enumerate(self._view.traits):
            index[f"trait.{number}"], values = factorize(pa.chunked_array([column.take(listed)]))
            traits.append([name, values.to_pylist()])
        facts = self._facts() | {
            "ids": profile.ids.take(listed).to_pylist(),
            "traits": traits,
            "first": int(np.searchsorted(listed, self._priority[0])),
            "isListExact": bool(self._is_list_exact),
            "isComplete": len(listed) == len(profile.ids),
        }
        yield page.piece("facts", facts, file="run.html")
        texts = enumerate([*self._full.texts, *self._rest.texts])
        for key, text in [("index", pack(index)), *texts]:
            yield page.piece("packed", key, text, file="run.html")

    def _facts(self) -> dict[str, Any]:
        view = self._view
        main = view.evaluation.main_scheme
        schemes = [
            {
                "name": scheme,
                "deciding": view.criterion_heading(scheme),
                "order": [view.models.index(model) for model in view.board(scheme).index],
                "recommended": view.models.index(it) if (it := view.recommended(scheme)) else None,
            }
            for scheme in view.standings
        ]
        return {
            "models": [{"name": name, **pen._asdict()} for name, pen in view.pens.items()],
            "baseline": view.models.index(view.baseline),
            "schemes": schemes,
            "main": list(view.standings).index(main),
            "gainIsPercent": view.standings[main].gain_is_percent,
            "bands": view.bands,
            "dated": view.manifest.data.dated,
            "isCumulative": view.experiment.cumulative,
            "fan": script_settings(max((it.period for it in view.shown_series), default=1)),
            "inFull": [it.unique_id for it in view.shown_series],
        }
