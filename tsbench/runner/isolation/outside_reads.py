"""Noticing when a user's model reads a file or the network, which no content key covers."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Collection, Hashable, Iterator
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from tsbench.runner.identity.local_code import is_installed_path

_PACKAGE = f"{Path(__file__).parents[2]}/"
_HARMLESS_ROOTS = ("/proc/", "/sys/", "/dev/null", "/dev/urandom", "/usr/share/", _PACKAGE)
_CODE = (".py", ".pyc", ".nbi", ".nbc")
_UNSEEN = frozenset(
    {"socket.connect", "sqlite3.connect", "glob.glob"}
    | {"subprocess.Popen", "os.system", "os.fork", "os.posix_spawn"}
)
_WATCHES: list[Watch] = []  # not per thread, since a model may start threads
# Code may remember what it read, for later batches and for other models, so this is never cleared.
_READERS: set[Hashable] = set()


def mark_of(code: CodeType) -> Hashable:
    return code.co_qualname, code.co_code, code.co_names


class Watch:
    """Entered around a model's calls.

    `marks` stand for its code: `mark_of` each function, and the names of modules that it imports.
    `variables` are the environment variables that its key covers.
    """

    def __init__(self, marks: Collection[Hashable], variables: Collection[str], own: str) -> None:
        self.variables, self.own, self._marks = variables, own, {*marks, own}

    @property
    def has_read(self) -> bool:
        return not _READERS.isdisjoint(self._marks)

    def __enter__(self) -> None:
        _install()
        _WATCHES.append(self)

    def __exit__(self, *_: object) -> None:
        _WATCHES.remove(self)


def _callers() -> Iterator[FrameType]:
    """From the reader outwards, as far as tsbench."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    while frame and not frame.f_code.co_filename.startswith(f"{_PACKAGE}runner/"):
        yield frame
        frame = frame.f_back


def _is_users(frame: FrameType) -> bool:
    file = frame.f_code.co_filename
    return not (file.startswith((_PACKAGE, "<frozen")) or is_installed_path(file))


def _is_direct() -> bool:
    """Whether the user's code itself asks, through no more than Python's own built-in modules."""
    frames = (each for each in _callers() if not each.f_code.co_filename.startswith("<frozen"))
    frame = next((each for each in frames if each.f_globals.get("__name__") != "pathlib"), None)
    return frame is not None and _is_users(frame)


def _blame() -> None:
    """The user's innermost function is the reader; any model that leads to it has its mark."""
    marks: set[Hashable] = {watch.own for watch in _WATCHES}
    functions = []
    for frame in _callers():
        if frame.f_code.co_name != "<module>":
            functions += [mark_of(frame.f_code)] if _is_users(frame) else []
        elif _is_users(frame):
            marks.add(frame.f_globals.get("__name__"))
        elif not functions:
            return  # a library is setting itself up, which its version covers
    _READERS.update(marks, functions[:1])


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _WATCHES:
        return
    if event == "open" and not isinstance(arguments[0], int):
        path, flags = os.fsdecode(arguments[0]), arguments[2]
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            return
        is_known = path.startswith(_HARMLESS_ROOTS) or is_installed_path(path)
        if not (is_known or path.endswith(_CODE)):
            _blame()
    elif event in _UNSEEN or (event in ("os.listdir", "os.scandir") and _is_listing()):
        _blame()


def _is_listing() -> bool:
    """Python lists folders to import from them, and libraries to find their plugins."""
    return "importlib" not in next(_callers()).f_code.co_filename and _is_direct()


@functools.cache
def _install() -> None:
    is_installed_path("")  # fills its cache, which the hook must not do
    sys.addaudithook(_audit)
    encode = os.environ.encodekey

    def encode_watched(name: str) -> Any:
        if any(name not in watch.variables for watch in _WATCHES) and _is_direct():
            _blame()
        return encode(name)

    os.environ.encodekey = encode_watched  # no audit event tells of a variable that is read
