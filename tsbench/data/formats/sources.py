"""Paths and URLs: their bytes, their formats, and the files in a folder."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from tsbench.data.formats.delimited import read_delimited
from tsbench.data.formats.table import FILE_COLUMN, Column, Table, stacked, without_marks
from tsbench.data.formats.web import Web
from tsbench.data.options import Options, listed, naming, option
from tsbench.errors import InputError

MAX_UNPACKED = 4_000_000_000
MAX_PACKING = 100  # tables pack up to about 30 to 1

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_PACKERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_DATABASES = {b"SQLite format 3": "an SQLite", b"DUCK": "a DuckDB"}
# The folder of each table format that lists, among its Parquet files, those that still count.
_LOGS = {"_delta_log": "a Delta", "metadata/snap-": "an Iceberg", ".hoodie": "a Hudi"}
_PARQUET = (".parquet", ".parq", ".pq")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_SUFFIXES = (
    r"(?i)(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|parq|pq|feather|arrow|tsf|gz|bz2|xz|zip))+$"
)
_OBJECT_STORES = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")


@dataclass(frozen=True)
class Location:
    """A file or folder on some filesystem."""

    filesystem: Any
    path: str
    shown: str

    @classmethod
    def of(cls, source: str | os.PathLike[str]) -> Location:
        from fsspec.core import url_to_fs

        text = os.fspath(source)
        # A URL's password and query may be secret.
        shown = re.sub(r"(?<=://)[^/@]*@|\?.*", "", text) if "://" in text else text
        if not text:
            raise InputError("the path of the data is empty")
        if "://" not in text:
            from fsspec.implementations.local import LocalFileSystem

            return cls(LocalFileSystem(), os.path.abspath(os.path.expanduser(text)), shown)
        protocol = text.partition("://")[0].lower()
        if protocol in ("http", "https"):
            return cls(Web(), text, shown)
        # These keep their listings for as long as the process lives, on workers too.
        settings = {"use_listings_cache": False} if protocol in _OBJECT_STORES else {}
        try:
            filesystem, path = url_to_fs(text, **settings)
            filesystem.invalidate_cache()
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot open {shown}: {error}") from None
        return cls(filesystem, path, shown)

    @property
    def stem(self) -> str:
        path = self.path.partition("?")[0] if "://" in self.path else self._before_pattern
        name = PurePosixPath(path.replace("\\", "/")).name
        return re.sub(_SUFFIXES, "", name) or "data"

    @property
    def _before_pattern(self) -> str:
        """The path, or if it is a pattern such as sales/*.csv, the folder that it starts from."""
        return re.sub(r"/[^/]*\*.*", "", self.path)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        """Each filesystem has errors of its own; all become one message."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except FileNotFoundError:
            raise InputError(f"found no {self.shown}; check the path") from None
        except Exception as error:
            reason = str(error).replace(self.path, self.shown) or type(error).__name__
            raise InputError(f"cannot read {self.shown}: {reason}") from None

    def files(self, *, may_mix: bool = False) -> list[Location] | None:
        """The data files in a folder, or None. Unless they `may_mix`, Parquet hides the rest."""
        with self.reaching():
            if self.filesystem.isdir(self.path):
                root, paths = self.path.rstrip("/"), sorted(self.filesystem.find(self.path))
            elif (
                "*" in self.path
                and "://" not in self.path
                and not self.filesystem.isfile(self.path)
            ):
                root, paths = self._before_pattern, sorted(self.filesystem.glob(self.path))
            else:
                return None
        inside = {path: path[len(root) + 1 :] for path in paths}
        for mark, kind in _LOGS.items():
            if any(mark in name for name in inside.values()):
                raise InputError(
                    f"{self.shown} is {kind} table, whose old files would be read too; load it "
                    "with its own library, and pass the data frame to tsbench.read"
                )
        visible = [path for path in paths if not re.search(r"(^|/)[._~]", inside[path])]
        found = [path for path in visible if path.lower().endswith(_PARQUET)]
        if may_mix or not found:
            found += [it for it in visible if it.lower().removesuffix(".gz").endswith(_TABLES)]
        if not found:
            raise InputError(f"the folder {self.shown} has no Parquet, CSV or workbook files")
        return [Location(self.filesystem, path, inside[path]) for path in found]

    @property
    def folder_keys(self) -> dict[str, str]:
        """Hive's key=value folders above a file, kept as text so that 001 stays 001."""
        pairs = re.findall(r"([^/=]+)=([^/]*)/", self.shown)
        keys = {unquote(key): unquote(value) for key, value in pairs}
        return {key: "" if it == "__HIVE_DEFAULT_PARTITION__" else it for key, it in keys.items()}

    @property
    def is_parquet(self) -> bool:
        return self.path.lower().endswith(_PARQUET)

    def read(self) -> bytes:
        with self.reaching():
            raw = self.filesystem.cat_file(self.path)
        with naming(self.shown):
            return _unpacked(raw)


def _unpacked(raw: bytes) -> bytes:
    try:
        for mark, unpack in _PACKERS.items():
            if raw.startswith(mark):
                return _bounded(unpack(io.BytesIO(raw)), len(raw))
        if raw.startswith(b"PK\3\4"):
            archive = zipfile.ZipFile(io.BytesIO(raw))
            names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
            if len(names) == 1:
                return _bounded(archive.open(names[0]), len(raw))
            if not {"[Content_Types].xml", "mimetype"} & set(names):
                raise InputError(f"the archive holds {listed(names)}; unpack it and name one")
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as e:
        raise InputError(f"the file is damaged or cut short ({e}); copy it again") from None
    return raw


def _bounded(file: IO[bytes], packed: int) -> bytes:
    limit = min(MAX_UNPACKED, max(MAX_PACKING * packed, 100_000_000))
    unpacked = io.BytesIO()
    while block := file.read(2**24):
        if unpacked.tell() + len(block) > limit:
            raise InputError(
                f"the file unpacks to more than {limit / 1e6:,.0f} MB; unpack it yourself if that "
                "is right"
            )
        unpacked.write(block)
    return unpacked.getvalue()


def table_of(raw: bytes, options: Options) -> Table:
    """The format is told by the content, since a suffix can lie."""
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        from tsbench.data.formats.workbook import read_workbook

        return read_workbook(raw, options)
    if options.sheet is not None:
        raise InputError(f"{option('sheet')} is for workbooks, and this is not one")
    if raw.startswith((b"PAR1", b"ARROW1")):
        return typed_table(_from_columnar(raw, options), options)
    for mark, kind in _DATABASES.items():
        if mark in raw[:16] and b"\0" in raw[:64]:
            raise InputError(
                f"this is {kind} database; query it into a data frame, and pass that to "
                'tsbench.read, as "From a database" in docs/data.md shows'
            )
    if re.match(rb"(?i)\s*(<!doctype|<html|<\?xml|[\[{]\s*[\"{\[]|%PDF)", raw[:200]):
        raise InputError("this is a web page, XML, JSON or PDF, not a table; save the data as CSV")
    return read_delimited(raw, options)


def _from_columnar(raw: bytes, options: Options) -> Table:
    import pyarrow.parquet as pq

    from tsbench.data.formats.frames import from_arrow, read_parquet

    kind = "Parquet" if raw.startswith(b"PAR1") else "Feather"
    try:
        if kind == "Feather":
            return from_arrow(pa.ipc.open_file(pa.BufferReader(raw)).read_all())
        return from_arrow(read_parquet(pq.ParquetFile(pa.BufferReader(raw)), options))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the {kind} file is damaged ({error}); write it again") from None


def typed_table(table: Table, options: Options) -> Table:
    """Apply the options to a table that has named and typed columns already."""
    for name in ("header", "skip", "delimiter"):
        if getattr(options, name) not in (None, ()):
            raise InputError(f"{option(name)} is for text files and workbooks, and this is neither")
    return replace(
        table, columns=[without_marks(each, options.na_values) for each in table.columns]
    )


def table_of_folder(files: list[Location], options: Options) -> Table:
    """Files with the same columns, end to end. Their names can tell series apart."""
    tables = []
    for file in files:
        raw = file.read()
        with naming(file.shown, options):
            tables.append(table_of(raw, options))
    names = [column.name for column in tables[0].columns]
    for file, table in zip(files, tables, strict=True):
        found = [column.name for column in table.columns]
        if sorted(map(str.casefold, found)) != sorted(map(str.casefold, names)):
            raise InputError(
                f"{file.shown} has the columns {listed(found)}, but {files[0].shown} has "
                f"{listed(names)}; a folder's files must have the same columns"
            )
    columns = [stacked([table.named(name, "value") for table in tables], name) for name in names]
    sizes = [len(table) for table in tables]
    starts = np.cumsum([0, *sizes])
    stems = pa.array([re.sub(_SUFFIXES, "", file.shown) for file in files])
    origins = pa.chunked_array([stems.take(np.repeat(np.arange(len(files)), sizes))])

    def row_name(row: int) -> str:
        number = np.searchsorted(starts, row, side="right") - 1
        return f"{tables[number].row_name(row - starts[number])} of {files[number].shown}"

    notes = [
        f"{note} in {file.shown}"
        for file, table in zip(files, tables, strict=True)
        for note in table.notes
    ]
    keys = [file.folder_keys for file in files]
    for key in (key for key in keys[0] if key not in names):
        labels = pa.array([each.get(key, "") for each in keys])
        columns.append(
            Column(key, pa.chunked_array([labels.take(np.repeat(np.arange(len(files)), sizes))]))
        )
    if not keys[0]:
        columns.append(Column(FILE_COLUMN, origins))
    return Table(columns, row_name, tables[0].delimiter, notes[:3], headed=tables[0].headed)
