"""Finding folds that an earlier run has stored."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from tsbench.core.arrays import ranges
from tsbench.errors import InputError
from tsbench.store.folder import RunFolder, encode
from tsbench.store.keys import FoldKeys, id_hashes
from tsbench.store.outcomes import ROW_COUNTS, Outcomes, own_schema

_STAGED = "_staged"
_INDEX = "_index.parquet"
_UNREADABLE = (InputError, OSError, KeyError, pa.ArrowInvalid)  # deleted or damaged: fit again

Hashes = NDArray[np.uint32]


@dataclass(frozen=True)
class StoredPart:
    folder: str
    name: str
    is_staged: bool = False  # by this very run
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


def parts_of(runs: Iterable[RunFolder]) -> Iterator[tuple[StoredPart, Hashes]]:
    """Yield each part of these runs, with its series."""
    for run in runs:
        for folder in (RunFolder(f"{run.url}/{_STAGED}"), run):
            for part, hashes in _read_index(folder).items():
                yield StoredPart(folder.url, part), hashes


def staged_files(
    outcomes: Sequence[Outcomes], ids: NDArray[np.object_], keys: FoldKeys
) -> dict[str, bytes]:
    """Encode a stage's outcomes, whose series and keys are given in the same order."""
    tables = {
        name: pa.concat_tables(each.tables[name] for each in outcomes)
        for name in outcomes[0].tables
    }
    tables["fits"] = (
        tables["fits"]
        .append_column("unique_id", pa.array(ids, pa.string()))
        .append_column("run_key", keys.in_run())
    )
    return {name: encode(table) for name, table in tables.items()}


class StagedParts:
    """The parts that a run's stages have stored, for its later tasks to read."""

    def __init__(self, run: RunFolder) -> None:
        self.folder = RunFolder(f"{run.url}/{_STAGED}")
        self._hashes: dict[str, Hashes] = {}
        self._kept: set[str] = set()

    def add(self, part: str, hashes: Hashes, *, is_kept: bool) -> None:
        self._hashes[part] = hashes
        self._kept.update([part] * is_kept)

    def finder(self) -> PartFinder:
        url = self.folder.url
        return PartFinder((StoredPart(url, name, True), own) for name, own in self._hashes.items())

    def every(self) -> list[StoredPart]:
        return [StoredPart(self.folder.url, name, True) for name in reversed(self._hashes)]

    def clear_up(self) -> None:
        """Remove the parts that no later run could want."""
        if self._kept:
            for part in self._hashes.keys() - self._kept:
                for table in ("fits", *ROW_COUNTS):
                    self.folder.remove_file(f"{table}/{part}")
            write_index(self.folder, {part: self._hashes[part] for part in sorted(self._kept)})
        elif self._hashes:
            self.folder.remove()


class PartFinder:
    """Stored parts, by series: eight bytes for each series of each part."""

    def __init__(self, parts: Iterable[tuple[StoredPart, Hashes]]) -> None:
        self._parts: list[StoredPart] = []
        entries = [np.empty(0, np.uint64)]
        for part, hashes in parts:
            entries.append(hashes.astype(np.uint64) << np.uint64(32) | np.uint64(len(self._parts)))
            self._parts.append(part)
        self._entries = np.sort(np.concatenate(entries))

    def __len__(self) -> int:
        return len(self._parts)

    def parts_with(self, hashes: Hashes) -> list[StoredPart]:
        """Newest first."""
        lowest = hashes.astype(np.uint64) << np.uint64(32)
        starts = np.searchsorted(self._entries, lowest)
        stops = np.searchsorted(self._entries, lowest | np.uint64(2**32 - 1), side="right")
        found = self._entries[ranges(starts, stops - starts)] & np.uint64(2**32 - 1)
        return [self._parts[i] for i in np.unique(found)[::-1]]


def find_stored(
    parts: Iterable[StoredPart],
    keys: FoldKeys,
    diagnosed: NDArray[np.bool_],
    schemas: Mapping[str, pa.Schema],
    keep_residuals: bool = False,
) -> list[Outcomes]:
    """The stored outcomes of these keys. Where `diagnosed`, one counts only with its residuals.

    Elsewhere they are dropped, unless `keep_residuals`.
    """
    found: list[Outcomes] = []
    by_column = {"content_key": keys.content(), "run_key": keys.in_run()}
    wanted = by_column["run_key"].is_valid().to_numpy(zero_copy_only=False)
    for part in parts:
        if not wanted.any():
            break
        with contextlib.suppress(*_UNREADABLE):
            column = "run_key" if part.is_staged else "content_key"
            index, own = part.read("fits", [column, "n_residuals"]), by_column[column]
            stored = index[column].combine_chunks()
            with_residuals = pc.if_else(
                index["n_residuals"].combine_chunks().is_valid(), stored, None
            )
            rows = np.where(diagnosed, _positions(own, with_residuals), _positions(own, stored))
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
            if not part.is_staged:
                whole = whole.replace_column("reused", pa.repeat(True, len(index)))
            bare = whole if keep_residuals else whole.without_diagnostics()
            for source, chosen in ((whole, diagnosed), (bare, ~diagnosed)):
                (slots,) = np.nonzero(hits & chosen)
                found.append(source.take(rows[slots], slots))
            wanted = wanted & ~hits
    return found


def _positions(keys: pa.Array, among: pa.Array) -> NDArray[np.int64]:
    return pc.index_in(keys, among, skip_nulls=True).fill_null(-1).to_numpy().astype(np.int64)
