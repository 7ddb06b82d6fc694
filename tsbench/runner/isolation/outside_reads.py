"""Noticing when a user's model reads a file or the network, which no content key covers.

The hooks cannot be removed, so only a guard's child, which is our own process, installs them.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Hashable, Iterator
from types import FrameType
from typing import Any

from tsbench.runner.identity.fingerprint import Fingerprint
from tsbench.runner.identity.local_code import is_users_file

_SYSTEM_FILES = ("/proc/", "/sys/", "/dev/null", "/dev/urandom", "/usr/share/")
_CODE_FILES = (".py", ".pyc", ".nbi", ".nbc")
_LISTINGS = frozenset({"os.listdir", "os.scandir"})
_OTHER_READS = frozenset(
    {"socket.connect", "sqlite3.connect", "glob.glob"}
    | {"subprocess.Popen", "os.system", "os.fork", "os.posix_spawn"}
)
# These count cores, find libraries, or run a library's own program on the model's inputs.
_TRUSTED = frozenset(
    {"joblib.externals.loky.backend.context", "platform"}
    | {"importlib.metadata", "threadpoolctl", "prophet.models", "tsbench.models.adapters.prophet"}
)


class ReadWatcher:
    """Records which models have read something from outside, in this process."""

    def __init__(self) -> None:
        self._models: dict[Hashable, Fingerprint] = {}
        self._readers: set[Hashable] = set()  # for good, since code may remember what it read
        self._current: Hashable = None
        is_users_file("")  # fills a cache, which the hook must not do
        sys.addaudithook(self._audit)
        encode = os.environ.encodekey

        def encode_watched(name: str) -> Any:
            found = self._models.get(self._current)
            if found and name not in found.variables and _is_called_by_user():
                self._mark_reader()
            return encode(name)

        os.environ.encodekey = encode_watched  # no audit event tells of a variable that is read

    def add(self, key: Hashable, found: Fingerprint) -> None:
        """Watch the model that has this key and fingerprint."""
        self._models[key] = found

    def turn_to(self, key: Hashable) -> None:
        """Attribute the reads that follow to this model."""
        self._current = key

    def has_read(self, key: Hashable) -> bool:
        """Return whether the model has read, or shares a class or module with one that has."""
        found = self._models.get(key)
        return found is not None and any(
            reader == key or not found.shared.isdisjoint(self._models[reader].shared)
            for reader in tuple(self._readers)
        )

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            is_read = _is_data_file(arguments[0], arguments[2])
        else:
            is_read = event in _OTHER_READS or (event in _LISTINGS and _is_called_by_user())
        if is_read and self._current in self._models:
            self._mark_reader()

    def _mark_reader(self) -> None:
        """Mark the current model, unless the read is a library's own business."""
        for frame in _callers():
            if is_users_file(frame.f_code.co_filename):
                break
            is_importing = frame.f_code.co_name == "<module>"
            module = frame.f_globals.get("__name__")
            if module in _TRUSTED or (is_importing and module != "__main__"):
                return
        self._readers.add(self._current)


def _is_data_file(file: Any, flags: int) -> bool:
    """Return whether a file is being opened to read something that may change between runs."""
    if isinstance(file, int) or flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
        return False
    path = os.fsdecode(file)
    if path.startswith(_SYSTEM_FILES) or not is_users_file(path):
        return False
    return not path.endswith(_CODE_FILES) or _is_called_by_user()


def _callers() -> Iterator[FrameType]:
    """Yield the frames that led here, innermost first."""
    frame: FrameType | None = sys._getframe()
    while frame:
        if frame.f_code.co_filename != __file__:
            yield frame
        frame = frame.f_back


def _is_called_by_user() -> bool:
    """Return whether the user's code itself asks, and not a library or Python's import system."""
    for frame in _callers():
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package not in ("os", "pathlib", "glob", "collections", "posixpath", "ntpath"):
            return is_users_file(frame.f_code.co_filename)
    return False
