"""A few facts of every series, from one pass over the stored observations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsbench.evaluation.columns import factorize, instants, numbers, run_starts
from tsbench.evaluation.source import RunSource
from tsbench.report.page.charts import wall_clock
from tsbench.store.manifest import DataRecord


def as_times(stored: np.ndarray, data: DataRecord) -> np.ndarray:
    """Turn stored integers into times on the data's wall clock, if it has dates."""
    if not data.dated:
        return stored
    times = pd.DatetimeIndex(stored.astype("datetime64[us]"))
    return wall_clock(times.tz_localize("UTC").tz_convert(data.timezone))


class DataProfile:
    """Arrays have an element per series, in the order in which they are stored.

    `home` is the place in `parts` of a series' group, and `volume` the mean size of its values.
    """

    def __init__(self, folder: RunSource) -> None:
        self._folder, self.parts = folder, list(folder.groups().values())
        ids, facts = zip(*map(self._read, self.parts), strict=True)
        self.ids = pa.concat_arrays(ids)
        self.home = np.repeat(np.arange(len(ids)), [len(each) for each in ids])
        self.length, self.gaps, self.zeros, self.negatives, self.first, self.last, size = (
            np.concatenate(column) for column in zip(*facts, strict=True)
        )
        present = np.maximum(self.length - self.gaps, 1)
        self.volume, self.zero_share = size / present, self.zeros / present

    def _read(self, parts: list[str]) -> tuple[pa.Array, list[np.ndarray]]:
        table = self._folder.read_part("series", parts[0], ["unique_id", "ds", "y"], ["unique_id"])
        codes, ids = factorize(table["unique_id"])
        y, times, starts = numbers(table["y"]), instants(table["ds"]), run_starts(codes)
        lengths, is_gap = np.diff(starts, append=len(y)), np.isnan(y)
        counts = [np.add.reduceat(it, starts, dtype=np.int64) for it in (is_gap, y == 0, y < 0)]
        size = np.add.reduceat(np.where(is_gap, 0, np.abs(y)), starts)
        ends = [times[starts], times[starts + lengths - 1]]
        return ids.take(codes[starts]), [lengths, *counts, *ends, size]

    def places(self, ids: pa.ChunkedArray | Sequence[str]) -> np.ndarray:
        wanted = ids if isinstance(ids, pa.ChunkedArray) else pa.array(ids, pa.string())
        return np.asarray(pc.index_in(wanted, self.ids).to_numpy(), np.int64)

    def aligned(self, table: str, columns: Sequence[str]) -> list[pa.Array]:
        """Return these columns of a table as text, from each series' first row there."""
        pieces = []
        for rows in self._folder.stream(table, ["unique_id", *columns]):
            pieces.append(rows.take(np.unique(factorize(rows["unique_id"])[0], True)[1]))
        whole = pa.concat_tables(pieces)
        whole = whole.take(pc.index_in(self.ids, whole["unique_id"].cast(pa.string())))
        return [whole[name].cast(pa.string()).fill_null("").combine_chunks() for name in columns]
