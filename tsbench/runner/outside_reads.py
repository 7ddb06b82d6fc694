"""Noticing when a user's model reads a file or the network, which no content key covers."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsbench.runner.local_code import is_installed_path

_HARMLESS_ROOTS = ("/proc/", "/sys/", "/dev/", "/usr/share/", f"{Path(__file__).parent.parent}/")
_CODE = (".py", ".pyc", ".nbi", ".nbc")
_watch = threading.local()


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    reads = getattr(_watch, "reads", None)
    if reads is None:
        return
    if event in ("socket.connect", "subprocess.Popen", "os.system", "sqlite3.connect"):
        reads.append(event)
    elif event == "open" and not isinstance(arguments[0], int):
        path, flags = os.fsdecode(arguments[0]), arguments[2]
        is_data = not (
            path.endswith(_CODE) or path.startswith(_HARMLESS_ROOTS) or is_installed_path(path)
        )
        if is_data and not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            reads.append(path)


@functools.cache
def _install() -> None:
    is_installed_path("")  # fills its cache, which the hook must not do
    sys.addaudithook(_audit)


@contextlib.contextmanager
def watching(reads: list[str]) -> Iterator[None]:
    """Append to `reads` what this thread reads, other than code."""
    _install()
    _watch.reads = reads
    try:
        yield
    finally:
        _watch.reads = None
