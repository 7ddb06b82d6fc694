"""Finding folds that an earlier run has stored."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from tsbench.analysis.arrays import ranges
from tsbench.errors import InputError
from tsbench.store.folder import RunFolder
from tsbench.store.keys import id_hashes
from tsbench.store.outcomes import ROW_COUNTS, Outcomes, own_schema

_INDEX = "_index.parquet"
_UNREADABLE = (InputError, OSError, KeyError, pa.ArrowInvalid)  # deleted or damaged: fit again

Hashes = NDArray[np.uint32]


@dataclass(frozen=True)
class StoredPart:
    folder: str
    name: str
    files: Mapping[str, bytes] | None = None  # for a worker that cannot reach the folder

    def with_files(self) -> StoredPart:
        files = {}
        with contextlib.suppress(*_UNREADABLE):
            for table in ("fits", *ROW_COUNTS):
                files[table] = RunFolder(self.folder).read_bytes(f"{table}/{self.name}")
        return replace(self, files=files)

    def read(self, table: str, columns: Sequence[str]) -> pa.Table:
        if self.files is None:
            return RunFolder(self.folder).read_part(table, self.name, columns)
        return pq.ParquetFile(pa.BufferReader(self.files[table])).read(columns, use_threads=False)


def write_index(run: RunFolder, hashes: Mapping[str, Hashes]) -> None:
    """Which series each part holds, so that the next run need not open them all to know."""
    series = pa.array(list(hashes.values()), pa.list_(pa.uint32()))
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"part": list(hashes), "id_hashes": series}), sink)
    run.write_bytes(_INDEX, sink.getvalue().to_pybytes())


def _read_index(run: RunFolder) -> dict[str, Hashes]:
    with contextlib.suppress(*_UNREADABLE):
        index = pq.ParquetFile(pa.BufferReader(run.read_bytes(_INDEX))).read()
        pairs = zip(index["part"].to_pylist(), index["id_hashes"], strict=True)
        return {part: hashes.values.to_numpy() for part, hashes in pairs}
    found = {}
    for part in run.parts("fits"):  # an unfinished run
        with contextlib.suppress(*_UNREADABLE):
            ids = run.read_part("fits", part, ["unique_id"])["unique_id"]
            found[part] = id_hashes(ids.unique().to_pylist())
    return found


class PartFinder:
    """The parts of earlier runs, by series: eight bytes for each series of each run."""

    def __init__(self, runs: Iterable[RunFolder]) -> None:
        self._parts: list[StoredPart] = []
        entries = [np.empty(0, np.uint64)]
        for run in runs:
            for part, hashes in _read_index(run).items():
                entries.append(
                    hashes.astype(np.uint64) << np.uint64(32) | np.uint64(len(self._parts))
                )
                self._parts.append(StoredPart(run.url, part))
        self._entries = np.sort(np.concatenate(entries))

    def parts_with(self, hashes: Hashes) -> list[StoredPart]:
        """Newest first."""
        lowest = hashes.astype(np.uint64) << np.uint64(32)
        starts = np.searchsorted(self._entries, lowest)
        stops = np.searchsorted(self._entries, lowest | np.uint64(2**32 - 1), side="right")
        found = self._entries[ranges(starts, stops - starts)] & np.uint64(2**32 - 1)
        return [self._parts[i] for i in np.unique(found)[::-1]]


def find_stored(
    parts: Iterable[StoredPart],
    keys: pa.Array,
    diagnosed: NDArray[np.bool_],
    schemas: Mapping[str, pa.Schema],
) -> list[Outcomes]:
    """The stored outcomes of these keys. Where `diagnosed`, one counts only with its residuals."""
    found: list[Outcomes] = []
    wanted = keys.is_valid().to_numpy(zero_copy_only=False)
    for part in parts:
        if not wanted.any():
            break
        with contextlib.suppress(*_UNREADABLE):
            index = part.read("fits", ["content_key", "n_residuals"])
            stored = index["content_key"].combine_chunks()
            with_residuals = pc.if_else(
                index["n_residuals"].combine_chunks().is_valid(), stored, None
            )
            rows = np.where(diagnosed, _positions(keys, with_residuals), _positions(keys, stored))
            hits = wanted & (rows >= 0)
            if not hits.any():
                continue
            tables = {
                name: part.read(name, own_schema(schemas[name]).names)
                for name in ("fits", *ROW_COUNTS)
            }
            whole = Outcomes(np.arange(len(index)), tables)
            if any(len(tables[name]) != whole.counts(name).sum() for name in ROW_COUNTS):
                continue
            for source, chosen in ((whole, diagnosed), (whole.without_diagnostics(), ~diagnosed)):
                (slots,) = np.nonzero(hits & chosen)
                reused = pa.array(np.ones(len(slots), dtype=bool))
                found.append(source.take(rows[slots], slots).replace_column("reused", reused))
            wanted = wanted & ~hits
    return found


def _positions(keys: pa.Array, among: pa.Array) -> NDArray[np.int64]:
    return pc.index_in(keys, among, skip_nulls=True).fill_null(-1).to_numpy().astype(np.int64)
