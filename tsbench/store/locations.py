"""Paths and fsspec URLs that runs are stored at, and writing to them safely."""

from __future__ import annotations

import contextlib
import os
import posixpath
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from tsbench.errors import InputError, RunError
from tsbench.store.drafts import draft_name, draft_of

# In these, a file is not visible until its upload is complete.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "oss", "oci", "memory"}


def absolute(location: str | os.PathLike[str]) -> str:
    """Return a location that means the same in any working directory."""
    text = os.fspath(location)
    return text.rstrip("/") if "://" in text else Path(text).expanduser().absolute().as_posix()


def open_location(url: str) -> tuple[Any, str]:
    """Return a location's filesystem, and its path there."""
    if "://" not in url:
        return LocalFileSystem(), url  # fsspec would read "::" in a folder's name as a chain
    try:
        # Other processes write here too, so a remembered listing would be stale.
        # SFTP remembers none, and would hand the option to its SSH client.
        options = {} if url.startswith(("sftp://", "ssh://")) else {"use_listings_cache": False}
        filesystem, root = fsspec.core.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise InputError(f"cannot open {url}: {error}") from error
    return filesystem, root


def list_names(filesystem: Any, path: str) -> list[str]:
    """Return the names in a folder, in order; none if there is no such folder."""
    try:
        found = filesystem.ls(path, detail=False)
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(name.rstrip("/").rpartition("/")[2] for name in found)


def require_atomic_writes(url: str) -> None:
    """Refuse a store in which a reader, or a later run, could find half a file."""
    if url.startswith(("http://", "https://")) or not _writes_whole(open_location(url)[0]):
        raise InputError(
            f"cannot store runs at {url}, where a file cannot be written whole or not at all; "
            "give --out a folder, an object store such as s3://, or sftp://"
        )


def _writes_whole(filesystem: Any) -> bool:
    can_rename = type(filesystem).mv is not fsspec.AbstractFileSystem.mv  # that one copies
    return can_rename or _is_object_store(filesystem)


def _is_object_store(filesystem: Any) -> bool:
    names = filesystem.protocol
    return bool(_OBJECT_STORES.intersection([names] if isinstance(names, str) else names))


def write_whole(filesystem: Any, root: str, name: str, content: bytes) -> None:
    """Write the file `name` under `root`, so that it appears whole or not at all.

    A draft lies in `root` itself, outside every table's folder, where no reader looks.
    """
    target = f"{root}/{name}"
    if isinstance(filesystem, LocalFileSystem):
        with draft_of(Path(target), Path(root)) as draft:
            draft.write_bytes(content)
    elif _is_object_store(filesystem):
        filesystem.pipe_file(target, content)
    else:
        _make_folder(filesystem, posixpath.dirname(target))
        filesystem.pipe_file(remote_draft := f"{root}/{draft_name()}", content)
        _rename_over(filesystem, remote_draft, target)


def _rename_over(filesystem: Any, draft: str, target: str) -> None:
    """Rename a draft. Some stores, such as WebHDFS, do nothing if the target exists."""
    with contextlib.suppress(FileExistsError):
        filesystem.mv(draft, target)
    if filesystem.exists(draft) and filesystem.exists(target):
        filesystem.rm(target)  # it is absent for a moment, but never half written
        filesystem.mv(draft, target)
    if filesystem.exists(draft):
        raise OSError(f"the store did not rename a file to {target}")


def _make_folder(filesystem: Any, path: str) -> None:
    if filesystem.isdir(path):
        return
    if (parent := posixpath.dirname(path)) != path:
        _make_folder(filesystem, parent)
    try:
        filesystem.mkdir(path, create_parents=False)
    except Exception:  # each filesystem has its own error for another writer's being first
        if not filesystem.isdir(path):
            raise


@contextlib.contextmanager
def writing_to(url: str) -> Iterator[None]:
    """Turn a store's errors into one that names the place and a cure."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # Object stores raise errors of their own, which are no OSError.
        if not (isinstance(error, OSError) or "://" in url):
            raise
        raise RunError(
            f"cannot write to {url} ({error}); make room or grant access, or give another --out"
        ) from error
