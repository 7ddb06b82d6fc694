"""One run's folder, on disk or behind an fsspec URL."""

from __future__ import annotations

import contextlib
import functools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from fsspec.implementations.local import LocalFileSystem

from tsbench.errors import InputError
from tsbench.store.drafts import DRAFT_PREFIX
from tsbench.store.locations import absolute, list_names, open_location, write_whole
from tsbench.store.manifest import Manifest
from tsbench.store.schemas import STORED_TABLES

MANIFEST = "manifest.json"


def part_name(group: str, piece: int = 0) -> str:
    """Parts of one group together hold whole series; only a long series has several pieces."""
    return f"part-{group}-{piece:05d}.parquet"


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


class RunFolder:
    """`<out>/<experiment>/<run id>/`: a manifest, and a folder of Parquet parts per table."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = absolute(url)
        self._filesystem, self._root = open_location(self.url)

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

    def remove(self) -> None:
        if isinstance(self._filesystem, LocalFileSystem):
            shutil.rmtree(self._root)  # fsspec would read brackets in the path as a pattern
        else:
            self._filesystem.rm(self._root, recursive=True)

    def write_part(self, part: str, files: Mapping[str, bytes]) -> None:
        """Store encoded tables under one part name. Doing so twice doubles nothing."""
        for table in STORED_TABLES:
            if table in files:
                self.write_bytes(f"{table}/{part}", files[table])

    def parts(self, table: str) -> list[str]:
        names = list_names(self._filesystem, f"{self._root}/{table}")
        return [name for name in names if name.startswith("part-")]

    def read_part(
        self,
        table: str,
        part: str,
        columns: Sequence[str] | None = None,
        dictionary: Sequence[str] = (),
    ) -> pa.Table:
        """The columns named in `dictionary` come back dictionary-encoded, which is quicker."""
        name = f"{table}/{part}"
        try:
            source = pa.BufferReader(self.read_bytes(name))
            file = pq.ParquetFile(source, read_dictionary=list(dictionary))
            return file.read(columns, use_threads=False)
        except (FileNotFoundError, pa.ArrowInvalid) as error:
            raise InputError(f"{self.url}/{name} is missing or damaged: {error}") from error

    def groups(self) -> dict[str, list[str]]:
        """The parts of each group. `series` and `scores` have only a group's first."""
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
        if len(parts) == 1 or table in ("series", "static", "scores"):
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
