"""Finding fits that are stored already: by an earlier run, or by an earlier step of this one."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsbench.core.arrays import Indices, ranges
from tsbench.errors import InputError
from tsbench.store.checksums import Checksums
from tsbench.store.fit_tables import FitTables, Schemas
from tsbench.store.folder import INDEX, RunFolder, decode, encode
from tsbench.store.keys import FitKeys, IdHashes, id_hashes
from tsbench.store.schemas import FIT_TABLES

_STAGED = "_staged"
_UNREADABLE = (InputError, OSError, KeyError)  # deleted or damaged, so it is fitted again


@dataclass(frozen=True)
class StoredPart:
    """A part that may hold fits. Each of its files is checked as it is read."""

    folder: str
    name: str
    checksums: Checksums
    is_staged: bool = False  # by this very run
    files: Mapping[str, bytes] | None = None  # for a worker that cannot reach the folder

    @classmethod
    def among(cls, folder: RunFolder, name: str, checksums: Checksums) -> StoredPart:
        """Return a part with its own share of the folder's `checksums`."""
        paths = (f"{table}/{name}" for table in FIT_TABLES)
        return cls(folder.url, name, {path: checksums[path] for path in paths if path in checksums})

    def with_files(self) -> StoredPart:
        """Return the part with its sound files inside it."""
        files = {}
        with contextlib.suppress(*_UNREADABLE):
            for table in FIT_TABLES:
                files[table] = self._content(table)
        return replace(self, files=files)

    def read(self, table: str, columns: Sequence[str]) -> pa.Table:
        """Read these columns. Raise `KeyError` if the part lacks one."""
        return decode(self._content(table), self.name, columns).select(columns)

    def _content(self, table: str) -> bytes:
        if self.files is not None:
            return self.files[table]
        path = f"{table}/{self.name}"
        return RunFolder(self.folder).read_checked(path, self.checksums[path])


class PartFinder:
    """Stored parts, by the series that they hold: eight bytes for each series of each part."""

    def __init__(self, parts: Iterable[tuple[StoredPart, IdHashes]]) -> None:
        self.parts: list[StoredPart] = []
        entries = [np.empty(0, np.uint64)]  # a series' hash, and in the low half a part's number
        for part, hashes in parts:
            entries.append(hashes.astype(np.uint64) << np.uint64(32) | np.uint64(len(self.parts)))
            self.parts.append(part)
        self._entries = np.sort(np.concatenate(entries))

    def parts_with(self, hashes: IdHashes) -> list[StoredPart]:
        """Return the parts that may hold these series, newest first."""
        lowest, low_half = hashes.astype(np.uint64) << np.uint64(32), np.uint64(2**32 - 1)
        starts = np.searchsorted(self._entries, lowest)
        stops = np.searchsorted(self._entries, lowest | low_half, side="right")
        numbers = self._entries[ranges(starts, stops - starts)] & low_half
        return [self.parts[i] for i in np.unique(numbers)[::-1]]


def write_index(run: RunFolder, hashes: Mapping[str, IdHashes]) -> None:
    """Record which series each part holds, so that the next run need not open them all."""
    series = pa.array(list(hashes.values()), pa.list_(pa.uint32()))
    run.write_bytes(INDEX, encode(pa.table({"part": list(hashes), "id_hashes": series})))


def parts_of(runs: Iterable[RunFolder]) -> Iterator[tuple[StoredPart, IdHashes]]:
    """Yield each part of these runs, finished or not, with its series."""
    for run in runs:
        for folder in (RunFolder(f"{run.url}/{_STAGED}"), run):
            checksums, index = folder.stored_checksums(), _read_index(folder)
            for name in index or folder.listed_parts("fits"):
                part = StoredPart.among(folder, name, checksums)
                with contextlib.suppress(*_UNREADABLE):
                    yield part, index[name] if index else _series_in(part)


def _read_index(folder: RunFolder) -> dict[str, IdHashes]:
    with contextlib.suppress(*_UNREADABLE):
        index = decode(folder.read_bytes(INDEX), INDEX)
        pairs = zip(index["part"].to_pylist(), index["id_hashes"], strict=True)
        return {part: hashes.values.to_numpy() for part, hashes in pairs}
    return {}


def _series_in(part: StoredPart) -> IdHashes:
    return id_hashes(part.read("fits", ["unique_id"])["unique_id"].unique().to_pylist())


class Staging:
    """The folder in which a run's steps leave fits, for its later tasks to read."""

    def __init__(self, run: RunFolder) -> None:
        self.folder = RunFolder(f"{run.url}/{_STAGED}")
        self._parts: list[tuple[StoredPart, IdHashes]] = []
        self._kept: dict[str, IdHashes] = {}

    def add(self, name: str, hashes: IdHashes, checksums: Checksums, *, is_kept: bool) -> None:
        """Take note of a part that a task has stored. Only one that `is_kept` outlasts the run."""
        self.folder.note_written(checksums)
        self._parts.append((StoredPart(self.folder.url, name, checksums, is_staged=True), hashes))
        if is_kept:
            self._kept[name] = hashes

    def finder(self) -> PartFinder:
        return PartFinder(self._parts)

    def close(self) -> None:
        """Remove the parts that no later run could want."""
        if self._kept:
            for part, _ in self._parts:
                if part.name not in self._kept:
                    self.folder.remove_part(part.name)
            write_index(self.folder, dict(sorted(self._kept.items())))
            self.folder.seal()
        elif self._parts:
            self.folder.remove()


def with_staging_keys(fits: pa.Table, ids: NDArray[np.object_], keys: FitKeys) -> pa.Table:
    """Return the table `fits` with the two columns by which a staged fit is found."""
    table = fits.append_column("unique_id", pa.array(ids, pa.string()))
    return table.append_column("run_key", keys.in_run_column())


class Wanted(NamedTuple):
    """Fits to look for. A stored one counts only if it has `steps` forecasts, or failed.

    Where `with_residuals`, it must have those too.
    """

    keys: FitKeys
    steps: Indices
    with_residuals: NDArray[np.bool_]


def find_stored(
    parts: Iterable[StoredPart], wanted: Wanted, schemas: Schemas, *, keep_residuals: bool = False
) -> FitTables:
    """Return the wanted fits that these parts hold, each cut to its steps.

    Residuals that are not wanted are dropped, unless `keep_residuals`.
    """
    found: list[FitTables] = []
    is_missing = wanted.keys.is_fitted.copy()
    keys = {"run_key": wanted.keys.in_run_column(), "content_key": wanted.keys.content_column()}
    for part in parts:
        if not is_missing.any():
            break
        with contextlib.suppress(*_UNREADABLE):
            column = "run_key" if part.is_staged else "content_key"
            rows = _matching_rows(part, column, keys[column], wanted)
            is_hit = is_missing & (rows >= 0)
            if not is_hit.any():
                continue
            whole = _read_fits(part, schemas)
            bare = whole if keep_residuals else whole.without_residuals()
            for source, is_chosen in (
                (whole, wanted.with_residuals),
                (bare, ~wanted.with_residuals),
            ):
                places = np.flatnonzero(is_hit & is_chosen)
                found.append(source.take(rows[places], places))
            is_missing &= ~is_hit
    joined = FitTables.join(found, schemas)
    return joined.first_steps(wanted.steps[joined.places])


def _matching_rows(part: StoredPart, column: str, keys: pa.Array, wanted: Wanted) -> Indices:
    """Return the row of the part's `fits` that serves each wanted fit, or -1."""
    index = part.read("fits", [column, "n_forecasts", "n_residuals"]).combine_chunks()
    steps = index["n_forecasts"].to_numpy()
    # One key may stand several times, as under two schemes. The longest forecast comes first.
    order = np.argsort(-steps, kind="stable")
    stored = index[column].take(order)
    with_residuals = pc.if_else(index["n_residuals"].take(order).is_valid(), stored, None)
    places = np.where(wanted.with_residuals, _places(keys, with_residuals), _places(keys, stored))
    rows = np.append(order, -1)[places]
    stored_steps = np.append(steps, 0)[rows]
    return np.where((stored_steps == 0) | (stored_steps >= wanted.steps), rows, -1)


def _places(keys: pa.Array, among: pa.ChunkedArray) -> Indices:
    found = pc.index_in(keys, among.combine_chunks(), skip_nulls=True)
    return found.fill_null(-1).to_numpy().astype(np.int64)


def _read_fits(part: StoredPart, schemas: Schemas) -> FitTables:
    tables = {name: part.read(name, schemas[name].names) for name in FIT_TABLES}
    count = len(tables["fits"])
    fits = FitTables(np.arange(count), tables)
    return fits if part.is_staged else fits.with_column("reused", pa.repeat(True, count))
