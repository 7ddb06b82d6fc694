"""The one reader of chosen series' rows, for the explorer, the first screen and the model cards."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.core.arrays import ranges
from tsbench.evaluation.columns import factorize, instants, numbers, positions, run_starts
from tsbench.evaluation.losses.folds import KEY_COLUMNS, read_series
from tsbench.evaluation.source import RunSource
from tsbench.report.run.fan import mark_fans

Rows = dict[str, np.ndarray]  # columns of equal length


def take(rows: Rows, chosen: Any) -> Rows:
    return {name: values[chosen] for name, values in rows.items()}


def concat(pieces: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([each[name] for each in pieces]) for name in pieces[0]}


def owners(rows: Rows) -> np.ndarray:
    """Return one number for each slot, scheme and model, which sorts as they do."""
    return (rows["slot"].astype(np.int64) << 32) + (rows["scheme"] << 16) + rows["model"]


def latest(rows: Rows) -> Rows:
    """Keep the rows of each owner's last cutoff, sorted by owner."""
    rows = take(rows, np.lexsort((rows["cutoff"], owners(rows))))
    last = np.searchsorted(owners(rows), owners(rows), "right") - 1
    return take(rows, rows["cutoff"] == rows["cutoff"][last])


class SeriesRows:
    """Finds the rows of the series `ids` in one group of parts, and fetches their columns.

    Rows are found as numbers: a series' `slot` in `ids`, the `scheme` and `model` as declared, and
    the `part` and the `row` in it. So only the columns that are fetched take up memory.
    """

    def __init__(self, source: RunSource, parts: Sequence[str], ids: pa.Array) -> None:
        self.source, self.parts, self.ids = source, parts, ids

    def slots(self, table: pa.Table) -> np.ndarray:
        """Return the slot of each row's series, or -1."""
        codes, names = factorize(table["unique_id"])
        return np.asarray(pc.index_in(names, self.ids).fill_null(-1).to_numpy()[codes], np.int64)

    def keys(self, table: pa.Table) -> Rows:
        experiment = self.source.manifest.experiment
        return {
            "slot": self.slots(table),
            "scheme": positions(table["scheme"], [it.name for it in experiment.schemes]),
            "model": positions(table["model"], [it.name for it in experiment.models]),
        }

    def _find_in(self, table: str, part: int, columns: Sequence[str]) -> tuple[Rows, pa.Table]:
        """Number every row of a part, and read these columns of it too."""
        found = self.source.read_part(
            table, self.parts[part], [*KEY_COLUMNS, *columns], KEY_COLUMNS
        )
        rows = self.keys(found) | {"part": np.full(len(found), part), "row": np.arange(len(found))}
        if "cutoff" in columns:
            rows["cutoff"] = instants(found["cutoff"])
        return rows, found

    def find(self, table: str) -> Rows:
        """Find all the series' rows in a table."""
        pieces = (self._find_in(table, part, [])[0] for part in range(len(self.parts)))
        return concat([take(rows, rows["slot"] >= 0) for rows in pieces])

    def fetch(self, table: str, rows: Rows, columns: Sequence[str] | None = None) -> pa.Table:
        """Read rows that were found, in their order."""
        pieces = []
        for part in np.unique(rows["part"]).tolist() or [0]:
            whole = self.source.read_part(table, self.parts[part], columns)
            pieces.append(whole.take(rows["row"][rows["part"] == part]))
        if len(pieces) == 1:
            return pieces[0]
        by_part = np.argsort(rows["part"], kind="stable")
        return pa.concat_tables(pieces).take(np.argsort(by_part))

    @cached_property
    def history(self) -> Rows:
        """The observations by slot, each with its time `t` and value `y`."""
        table = read_series(self.source, self.parts[0])
        slots = self.slots(table)
        rows = np.flatnonzero(slots >= 0)
        rows = rows[np.argsort(slots[rows], kind="stable")]
        return take({"slot": slots, "t": instants(table["ds"]), "y": numbers(table["y"])}, rows)

    @cached_property
    def fits(self) -> Rows:
        """The fits that were not skipped, by owner and cutoff.

        A fit's `n` forecasts begin at the row `first` of its part. `fan` is as `mark_fans` has it.
        """
        pieces = []
        for part in range(len(self.parts)):
            rows, table = self._find_in("fits", part, ["cutoff", "horizon", "status"])
            status = positions(table["status"], ["ok", "skipped"])
            is_ok, is_skipped = status == 0, status == 1
            rows["n"] = np.where(is_ok, instants(table["horizon"]), 0)
            rows["first"] = np.cumsum(rows["n"]) - rows["n"]
            pieces.append(take(rows, (rows["slot"] >= 0) & ~is_skipped))
        fits = concat(pieces)
        fits = take(fits, np.lexsort((fits["cutoff"], owners(fits))))
        backtests = fits["slot"] * len(self.source.manifest.experiment.schemes) + fits["scheme"]
        return fits | {"fan": mark_fans(backtests, self._origins(fits), fits["n"])}

    def _origins(self, fits: Rows) -> np.ndarray:
        """Return the place of each fit's cutoff in its series."""
        origins = np.zeros(len(fits["slot"]), np.int64)
        offsets = np.searchsorted(self.history["slot"], np.arange(len(self.ids) + 1))
        starts = run_starts(fits["slot"])
        for start, stop in zip(starts, [*starts[1:], len(origins)], strict=False):
            slot = fits["slot"][start]
            times = self.history["t"][offsets[slot] : offsets[slot + 1]]
            origins[start:stop] = times.searchsorted(fits["cutoff"][start:stop])
        return origins

    @cached_property
    def decisions(self) -> Rows:
        """The decisions of each owner's last estimate, by owner."""
        pieces = (
            self._find_in("decisions", part, ["cutoff"])[0] for part in range(len(self.parts))
        )
        return latest(concat([latest(take(rows, rows["slot"] >= 0)) for rows in pieces]))

    def forecasts(self, fits: Rows, columns: Sequence[str] | None = None) -> pa.Table:
        """Read the forecasts of these fits, in their order."""
        rows = {"part": np.repeat(fits["part"], fits["n"]), "row": ranges(fits["first"], fits["n"])}
        return self.fetch("forecasts", rows, columns)
