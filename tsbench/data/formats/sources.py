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
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any

import numpy as np
import pyarrow as pa

from tsbench.data.formats.delimited import read_delimited
from tsbench.data.formats.table import FILE_COLUMN, Column, Table, stacked
from tsbench.data.formats.web import Web
from tsbench.data.options import Options, listed, naming, option
from tsbench.errors import InputError

MAX_UNPACKED = 4_000_000_000
MAX_PACKING = 100  # tables pack up to about 30 to 1

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_PARQUET = (".parquet", ".parq", ".pq")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_SUFFIXES = r"(?i)(\.(csv|tsv|tab|txt|dat|xls[xmb]?|ods|parquet|parq|pq|tsf|gz|bz2|xz|zip))+$"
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
        name = PurePosixPath(self.path.partition("?")[0] if "://" in self.path else self.path).name
        return re.sub(_SUFFIXES, "", name) or "data"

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

    def files(self) -> list[Location] | None:
        """The data files in a folder, all Parquet or none; None if this is no folder."""
        with self.reaching():
            if not self.filesystem.isdir(self.path):
                return None
            paths = sorted(self.filesystem.find(self.path))
        root = self.path.rstrip("/")
        inside = {path: path[len(root) + 1 :] for path in paths}
        visible = [path for path in paths if not re.search(r"(^|/)[._~]", inside[path])]
        found = [path for path in visible if path.lower().endswith(_PARQUET)] or [
            path for path in visible if path.lower().removesuffix(".gz").endswith(_TABLES)
        ]
        if not found:
            raise InputError(f"the folder {self.shown} has no Parquet, CSV or workbook files")
        return [Location(self.filesystem, path, inside[path]) for path in found]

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

        return read_workbook(raw, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{option('sheet')} is for workbooks, and this is not one")
    if raw.startswith(b"PAR1"):
        import pyarrow.parquet as pq

        from tsbench.data.formats.frames import from_arrow

        try:
            return from_arrow(pq.ParquetFile(pa.BufferReader(raw)).read())
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"the Parquet file is damaged ({error}); write it again") from None
    if re.match(rb"(?i)\s*(<!doctype|<html|<\?xml|[\[{]\s*[\"{\[]|%PDF)", raw[:200]):
        raise InputError("this is a web page, XML, JSON or PDF, not a table; save the data as CSV")
    return read_delimited(raw, options.encoding)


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
    columns.append(Column(FILE_COLUMN, origins))
    return Table(columns, row_name, tables[0].delimiter, notes[:3], headed=tables[0].headed)
