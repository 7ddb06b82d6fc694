"""Some series of one group of parts, packed a few dozen at a time.

The page unpacks only the chunk of the series that is opened. A series' `slot` is its place there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import ranges
from tsbench.evaluation.columns import (
    factorize,
    instants,
    numbers,
    positions,
    run_starts,
)
from tsbench.evaluation.losses.metrics import label, main_level
from tsbench.evaluation.source import RunSource
from tsbench.report.page import formats
from tsbench.report.run.data_profile import as_times
from tsbench.report.run.explorer.packing import MISSING, pack, roundings

FUTURE = -1  # in place of a scheme's number
MOST_POINTS = 100_000  # of a history; the latest are kept
_CHUNK_SERIES, _CHUNK_POINTS, _MOST_REASONS = 64, 100_000, 40
_OWNER = ["unique_id", "scheme", "model"]
_KEYS = ("slot", "scheme", "model")

Rows = dict[str, np.ndarray]


@dataclass(frozen=True)
class Detail:
    """How much is kept of each series, besides its history and its scores."""

    models: tuple[tuple[int, ...], ...]  # by scheme: those whose forecasts and reasons are kept
    columns: tuple[str, ...]  # bounds and quantiles
    most_steps: int  # for each scheme and model; the latest origins are kept


def _take(rows: Rows, chosen: Any) -> Rows:
    return {name: values[chosen] for name, values in rows.items()}


def _owners(rows: Rows) -> np.ndarray:
    """One number for each slot, scheme and model, which sorts as they do."""
    return (rows["slot"].astype(np.int64) << 32) + (rows["scheme"] << 16) + rows["model"]


class Group:
    """Reads the rows of the series `ids`, which are in the order in which they are stored."""

    def __init__(
        self, folder: RunSource, parts: Sequence[str], ids: pa.Array, future: pa.Table | None
    ) -> None:
        self._folder, self._parts, self._ids = folder, parts, ids
        self._experiment = folder.manifest.experiment
        self._future = future
        self._texts = {"": 0}
        self._history, self._fits = self._read_history(), self._read_fits()
        self._score_names, self._scores = self._read_scores()
        self._reasons = self._read_reasons()

    def _slots(self, table: pa.Table) -> np.ndarray:
        codes, names = factorize(table["unique_id"])
        return np.asarray(pc.index_in(names, self._ids).fill_null(-1).to_numpy()[codes], np.int64)

    def _keys(self, table: pa.Table) -> Rows:
        return {
            "slot": self._slots(table),
            "scheme": positions(table["scheme"], [it.name for it in self._experiment.schemes]),
            "model": positions(table["model"], [it.name for it in self._experiment.models]),
        }

    def _codes(self, column: pa.ChunkedArray) -> np.ndarray:
        """Number each text, with 0 for none."""
        codes, texts = factorize(column)
        known = self._texts
        found = [known.setdefault(formats.shorten(it), len(known)) for it in texts.to_pylist()]
        return np.array([*found, 0])[codes]

    def _read_history(self) -> Rows:
        table = self._folder.read_part(
            "series", self._parts[0], ["unique_id", "ds", "y"], _OWNER[:1]
        )
        slots = self._slots(table)
        starts = run_starts(slots)
        ends = np.append(starts[1:], len(slots))[slots[starts] >= 0]
        lengths = np.minimum(ends - starts[slots[starts] >= 0], MOST_POINTS)
        rows = {"slot": slots, "t": instants(table["ds"]), "y": numbers(table["y"])}
        return _take(rows, ranges(ends - lengths, lengths))

    def _read_fits(self) -> Rows:
        """By owner and cutoff. `first` is where a fit's `n` forecasts begin in its `part`."""
        texts, pieces = ["status", "spec", "message"], []
        for number, part in enumerate(self._parts):
            wanted = [*_OWNER, *texts, "cutoff", "horizon"]
            table = self._folder.read_part("fits", part, wanted, [*_OWNER, *texts])
            status = positions(table["status"], ["ok", "skipped"])
            n = np.where(status == 0, instants(table["horizon"]), 0)
            rows = self._keys(table) | {name: self._codes(table[name]) for name in texts}
            rows |= {"cutoff": instants(table["cutoff"]), "n": n, "first": np.cumsum(n) - n}
            rows["part"] = np.full(len(n), number)
            pieces.append(_take(rows, (rows["slot"] >= 0) & (status != 1)))
        fits = _joined(pieces)
        return _take(fits, np.lexsort((fits["cutoff"], _owners(fits))))

    def _read_scores(self) -> tuple[list[str], Rows]:
        experiment = self._experiment
        table = self._folder.read_group("scores", self._parts)
        names = {it: label(it) for it in (experiment.metric, "rmse", "mae", "mase")}
        names["bias"] = "Bias"
        self._units = {"Failed": ""}  # of the scores that are written as whole numbers
        if experiment.levels:
            level = main_level(experiment.levels)
            names[f"coverage_{level:g}"] = heading = f"Coverage of {level:g}%"
            self._units[heading] = "%"
        names["failed"] = "Failed"
        names = {name: text for name, text in names.items() if name in table.column_names}
        rows = self._keys(table)
        rows |= {str(i): numbers(table[name]).astype(np.float32) for i, name in enumerate(names)}
        order = np.argsort(_owners(rows), kind="stable")
        return list(names.values()), _take(rows, order[rows["slot"][order] >= 0])

    def _read_reasons(self) -> Rows:
        """The decisions of each owner's last estimate, by owner."""
        pieces = []
        for part in self._parts:
            wanted = [*_OWNER, "conclusion"]
            table = self._folder.read_part("decisions", part, [*wanted, "cutoff"], wanted)
            rows = self._keys(table) | {"cutoff": instants(table["cutoff"])}
            rows = _latest(rows | {"row": np.arange(len(table))})
            texts = table["conclusion"].take(rows.pop("row")).cast(pa.string())
            pieces.append(rows | {"text": self._codes(texts)})
        return _latest(_joined(pieces))

    def _forecasts(self, detail: Detail) -> tuple[Rows, Rows]:
        """The fits that are kept, by slot, and their steps in the same order."""
        fits = _take(self._fits, (self._fits["n"] > 0) & self._is_kept(self._fits, detail))
        owners, done = _owners(fits), np.cumsum(fits["n"])
        later = done[np.searchsorted(owners, owners, "right") - 1] - done
        fits = _take(fits, (later == 0) | (later + fits["n"] <= detail.most_steps))
        names = ["yhat", *detail.columns]
        steps = {name: np.empty(fits["n"].sum()) for name in names}
        steps["t"] = np.empty(fits["n"].sum(), np.int64)
        rows, parts = ranges(fits["first"], fits["n"]), np.repeat(fits["part"], fits["n"])
        for number in np.unique(fits["part"]):
            table = self._folder.read_part("forecasts", self._parts[number], ["ds", *names])
            here = parts == number
            steps["t"][here] = instants(table["ds"])[rows[here]]
            for name in names:
                steps[name][here] = numbers(table[name])[rows[here]]
        fits = {name: fits[name] for name in (*_KEYS, "cutoff", "n")}
        return (fits, steps) if self._future is None else self._with_future(fits, steps)

    def _with_future(self, fits: Rows, steps: Rows) -> tuple[Rows, Rows]:
        assert self._future is not None
        table = self._future.filter(self._slots(self._future) >= 0)
        keys = self._keys(table)
        starts = run_starts(keys["slot"])
        more = _take(keys | {"cutoff": instants(table["cutoff"])}, starts)
        more |= {"scheme": np.full(len(starts), FUTURE), "n": np.diff(starts, append=len(table))}
        ahead = {it: instants(table["ds"]) if it == "t" else numbers(table[it]) for it in steps}
        fits, steps = _joined([fits, more]), _joined([steps, ahead])
        order, firsts = np.argsort(fits["slot"], kind="stable"), np.cumsum(fits["n"]) - fits["n"]
        return _take(fits, order), _take(steps, ranges(firsts[order], fits["n"][order]))

    def _is_kept(self, rows: Rows, detail: Detail) -> np.ndarray:
        kept = np.zeros((len(detail.models), len(self._experiment.models)), bool)
        for scheme, models in enumerate(detail.models):
            kept[scheme, list(models)] = True
        return np.asarray(kept[rows["scheme"], rows["model"]])

    def _choices(self, detail: Detail) -> Rows:
        """Each owner's last fit, with where its `n` reasons begin."""
        last = _latest(_take(self._fits, self._is_kept(self._fits, detail)))
        first, end = (
            np.searchsorted(_owners(self._reasons), _owners(last), side)
            for side in ("left", "right")
        )
        n = np.minimum(end - first, _MOST_REASONS) * (last["n"] > 0)
        rows = {name: last[name] for name in (*_KEYS, "status", "spec", "message")}
        return rows | {"first": first, "n": n}

    def chunks(self, detail: Detail) -> Iterator[tuple[int, str]]:
        """Yield each chunk's number of series, and its text."""
        fits, steps = self._forecasts(detail)
        steps["slot"] = np.repeat(fits["slot"], fits["n"])
        tables = {"fits": fits, "scores": self._scores, "choices": self._choices(detail)}
        tables |= {"steps": steps, "history": self._history}
        mean_length = len(self._history["y"]) / len(self._ids)
        size = int(np.clip(_CHUNK_POINTS / mean_length, 1, _CHUNK_SERIES))
        for first in range(0, len(self._ids), size):
            some = {}
            for name, rows in tables.items():
                some[name] = _take(
                    rows, slice(*np.searchsorted(rows["slot"], [first, first + size]))
                )
                some[name]["slot"] = some[name]["slot"] - first
            yield min(size, len(self._ids) - first), self._pack(some, detail)

    def _pack(self, tables: dict[str, Rows], detail: Detail) -> str:
        history, steps = tables.pop("history"), tables.pop("steps")
        fits, choices = tables["fits"], tables["choices"]
        lengths = np.bincount(history["slot"])
        fine, coarse = roundings(history["y"], lengths)
        axis = np.sort(pd.unique(np.concatenate([history["t"], steps["t"], fits["cutoff"]])))
        fits["cutoff"] = np.searchsorted(axis, fits["cutoff"])
        yhat = coarse.wholes(steps["yhat"], steps["slot"])
        fields: dict[str, Any] = {
            "columns": detail.columns,
            "scores": self._score_names,
            "units": self._units,
            "axis": _seconds(axis, self._folder),
            "lengths": lengths,
            "t": np.searchsorted(axis, history["t"]),
            "y": fine.wholes(history["y"], history["slot"]),
            "steps.t": np.searchsorted(axis, steps["t"]),
            "steps.yhat": yhat,
        }
        for name in detail.columns:  # as distances from the forecast, which change slowly
            bound = coarse.wholes(steps[name], steps["slot"])
            fields[f"steps.{name}"] = np.where(bound == MISSING, MISSING, bound - yhat)
        reasons = self._reasons["text"][ranges(choices.pop("first"), choices["n"])]
        names = ("status", "spec", "message")
        used, texts = (
            np.unique(np.hstack([reasons, *(choices[it] for it in names)])),
            list(self._texts),
        )
        choices |= {name: np.searchsorted(used, choices[name]) for name in names}
        fields |= {"texts": [texts[i] for i in used], "reasons": np.searchsorted(used, reasons)}
        tables |= {"history": fine._asdict(), "steps": coarse._asdict()}
        for table, rows in tables.items():
            fields |= {f"{table}.{name}": values for name, values in rows.items()}
        return pack(fields)


def _joined(pieces: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}


def _latest(rows: Rows) -> Rows:
    """The rows of each owner's last cutoff, by owner, for the series that have a slot."""
    order = np.lexsort((rows["cutoff"], _owners(rows)))
    rows = _take(rows, order[rows["slot"][order] >= 0])
    last = np.searchsorted(_owners(rows), _owners(rows), "right") - 1
    return _take(rows, rows["cutoff"] == rows["cutoff"][last])


def _seconds(times: np.ndarray, folder: RunSource) -> np.ndarray:
    """Dates as seconds on the data's wall clock, and integers as they are."""
    data = folder.manifest.data
    if not data.dated:
        return times.astype(float)
    return np.asarray(as_times(times, data).astype("datetime64[us]").astype(np.int64) / 1e6)
