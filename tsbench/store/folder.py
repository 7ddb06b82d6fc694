"""One run's folder, on disk or behind an fsspec URL."""

from __future__ import annotations

import contextlib
import functools
import os
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from tsbench.errors import InputError, and_more
from tsbench.store.checksums import (
    SEAL,
    UNSEALED,
    Checksums,
    checksum,
    checksums_of,
    from_json,
    to_json,
)
from tsbench.store.drafts import DRAFT_PREFIX
from tsbench.store.locations import absolute, list_names, open_location, write_whole
from tsbench.store.manifest import Manifest
from tsbench.store.schemas import SERIES_TABLES, STORED_TABLES

MANIFEST = "manifest.json"
INDEX = "_index.parquet"  # which series each part holds
_CURE = "run the experiment again, which reuses all that is sound"


def part_name(group: str, chunk: int = 0) -> str:
    """Parts of one group together hold whole series; only a long series has several chunks."""
    return f"part-{group}-{chunk:05d}.parquet"


def group_of(part: str) -> str:
    return part.removeprefix("part-").rpartition("-")[0]


def encode(table: pa.Table) -> bytes:
    """Parquet that any reader takes as plain columns, whatever was dictionary-encoded here."""
    sink = pa.BufferOutputStream()
    repetitive = [item.name for item in table.schema if pa.types.is_dictionary(item.type)]
    times = [
        name for name in ("ds", "cutoff", "estimated_at", "step") if name in table.schema.names
    ]
    pq.write_table(
        table,
        sink,
        compression="snappy",
        use_dictionary=repetitive,
        column_encoding=dict.fromkeys(times, "DELTA_BINARY_PACKED"),
        write_statistics=False,
        store_schema=False,
    )
    return sink.getvalue().to_pybytes()


def decode(
    content: bytes,
    source: str,
    columns: Sequence[str] | None = None,
    dictionary: Sequence[str] = (),
) -> pa.Table:
    """Parse the Parquet file from `source`. Those of the `columns` that it lacks are left out."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content), read_dictionary=list(dictionary))
        return file.read(columns, use_threads=False)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source} is damaged ({error}); {_CURE}") from error


class RunFolder:
    """`<out>/<experiment>/<run id>/`: a manifest, and a folder of Parquet parts per table."""

    step_filter, remarks = None, ()  # as a `RunSource`, it leaves nothing out

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = absolute(url)
        self._filesystem, self._root = open_location(self.url)
        self._written: Checksums = {}  # by this run, so far

    def __reduce__(self) -> tuple[Any, ...]:
        return RunFolder, (self.url,)

    def exists(self, name: str = MANIFEST) -> bool:
        return bool(self._filesystem.isfile(f"{self._root}/{name}"))

    @functools.cached_property
    def manifest(self) -> Manifest:
        return Manifest.from_json(self.read_bytes(MANIFEST), f"{self.url}/{MANIFEST}")

    def write_manifest(self, manifest: Manifest) -> None:
        self.write_bytes(MANIFEST, manifest.to_json())
        self.manifest = manifest

    def with_manifest(self, manifest: Manifest) -> RunFolder:
        """Return the same folder as if it had this manifest, which is not written."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), manifest=manifest)
        return other

    def read_bytes(self, name: str) -> bytes:
        return bytes(self._filesystem.cat_file(f"{self._root}/{name}"))

    def write_bytes(self, name: str, content: bytes) -> None:
        """Write a file, which appears whole or not at all."""
        write_whole(self._filesystem, self._root, name, content)

    def remove_drafts(self) -> None:
        """Clear away what killed writers left."""
        for name in list_names(self._filesystem, self._root):
            if name.startswith(DRAFT_PREFIX):
                self.remove_file(name)

    def remove_file(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._filesystem.rm_file(f"{self._root}/{name}")

    def remove(self, subfolder: str = "") -> None:
        path = f"{self._root}/{subfolder}".rstrip("/")
        with contextlib.suppress(FileNotFoundError):
            if isinstance(self._filesystem, LocalFileSystem):
                shutil.rmtree(path)  # fsspec would read brackets in the path as a pattern
            else:
                self._filesystem.rm(path, recursive=True)

    def write_part(self, part: str, files: Mapping[str, bytes]) -> None:
        """Store encoded tables under one part name. Doing so twice doubles nothing."""
        checksums = checksums_of(part, files)
        if "fits" in files:  # a later run may reuse these, even if this one never ends
            self.write_bytes(f"{UNSEALED}/{part}.json", to_json(checksums))
        for table in STORED_TABLES:
            if table in files:
                self.write_bytes(f"{table}/{part}", files[table])
        self.note_written(checksums)

    def note_written(self, checksums: Checksums) -> None:
        """Take note of files that belong to this run, whichever process wrote them."""
        self._written.update(checksums)

    def remove_part(self, part: str) -> None:
        for table in STORED_TABLES:
            if self._written.pop(f"{table}/{part}", None):
                self.remove_file(f"{table}/{part}")

    def seal(self) -> str:
        """List all the parts with their checksums in one file. Return that file's checksum."""
        content = to_json(self._written)
        self.write_bytes(SEAL, content)
        self.remove(UNSEALED)
        return checksum(content)

    def stored_checksums(self) -> Checksums:
        """Return what checksums can be found in the folder, whether or not it is sealed."""
        with contextlib.suppress(FileNotFoundError):
            return from_json(self.read_bytes(SEAL))
        found: Checksums = {}
        for name in list_names(self._filesystem, f"{self._root}/{UNSEALED}"):
            with contextlib.suppress(FileNotFoundError):  # its run has just been sealed
                found |= from_json(self.read_bytes(f"{UNSEALED}/{name}"))
        return found

    @property
    def _checksums(self) -> Checksums:
        """The files that make up the run. It is empty for a run from before checksums."""
        return self._written or self._sealed

    @functools.cached_property
    def _sealed(self) -> Checksums:
        """Read the list of a finished run's files, and check that none of them is missing."""
        if not self.manifest.checksum:
            self._require_files(self._indexed_files())
            return {}
        checksums = from_json(self.read_checked(SEAL, self.manifest.checksum))
        self._require_files(checksums)
        return checksums

    def _indexed_files(self) -> list[str]:
        """Return the parts of `fits` in a run that has an index but no checksums."""
        if not self.exists(INDEX):
            return []
        index = decode(self.read_bytes(INDEX), f"{self.url}/{INDEX}", ["part"])
        return [f"fits/{part}" for part in index["part"].to_pylist()]

    def _require_files(self, names: Collection[str]) -> None:
        tables = {name.partition("/")[0] for name in names}
        present = {f"{table}/{part}" for table in tables for part in self.listed_parts(table)}
        if missing := sorted(set(names) - present):
            which = and_more([f"{self.url}/{missing[0]}"], len(missing))
            raise InputError(f"the run is incomplete: it lacks {which}; {_CURE}")

    def listed_parts(self, table: str) -> list[str]:
        """Return the parts that lie in a table's folder."""
        names = list_names(self._filesystem, f"{self._root}/{table}")
        return [name for name in names if name.startswith("part-")]

    def parts(self, table: str) -> list[str]:
        """Return the run's parts of a table, in order."""
        if not self._checksums:
            return self.listed_parts(table)
        paths = (name.partition("/") for name in self._checksums)
        return sorted(part for folder, _, part in paths if folder == table)

    def read_checked(self, name: str, expected: str | None) -> bytes:
        """Read a file, and refuse it unless it has the `expected` checksum, if one is known."""
        try:
            content = self.read_bytes(name)
        except FileNotFoundError as error:
            raise InputError(f"{self.url}/{name} is missing; {_CURE}") from error
        if expected is not None and checksum(content) != expected:
            raise InputError(f"{self.url}/{name} is damaged, by its checksum; {_CURE}")
        return content

    def read_part(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        """Read one file of a table. The columns in `dictionary` come back dictionary-encoded."""
        name = f"{table}/{part}"
        content = self.read_checked(name, self._checksums.get(name))
        return decode(content, f"{self.url}/{name}", columns, dictionary)

    def groups(self) -> dict[str, list[str]]:
        """Return the parts of each group. `series` and `scores` have only a group's first."""
        found: dict[str, list[str]] = {}
        for part in self.parts("fits"):
            found.setdefault(group_of(part), []).append(part)
        return found

    def read_group(
        self,
        table: str,
        parts: Sequence[str],
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        """Each model's rows come together, so no sum depends on where a long series was cut."""
        if len(parts) == 1 or table in SERIES_TABLES:
            return self.read_part(table, parts[0], columns, dictionary)
        owner = ("scheme", "model")
        added = [name for name in owner if columns and name not in columns]
        wanted, labels = columns and [*columns, *added], [*dictionary, *added]
        whole = pa.concat_tables(self.read_part(table, part, wanted, labels) for part in parts)
        places = {
            name: pc.index_in(whole[name], whole[name].unique().cast(pa.string()).sort())
            for name in owner
        }
        order = pc.sort_indices(pa.table(places), [(name, "ascending") for name in owner])
        return whole.drop_columns(added if columns else []).take(order)

    def stream(
        self, table: str, columns: Sequence[str] | None = None, dictionary: Sequence[str] = ()
    ) -> Iterator[pa.Table]:
        """A table in pieces of bounded size, each holding whole series."""
        for parts in self.groups().values():
            yield self.read_group(table, parts, columns, dictionary)
