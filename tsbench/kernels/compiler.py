"""How kernels are compiled: on first use, once per machine, into a cache that cannot go stale."""

import contextlib
import functools
import getpass
import hashlib
import importlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.registry import cpu_target

VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
OUT_VECTOR = types.float64[::1]
OUT_MATRIX = types.float64[:, ::1]
INT, FLOAT, BOOL = types.int64, types.float64, types.boolean

_SOURCES = sorted(Path(__file__).parent.glob("[a-z]*.py"))
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
_KERNELS: list["Kernel"] = []
_LOADING = threading.RLock()


def inner(function: Callable[..., Any]) -> Any:
    """A step that only other compiled code calls."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """An `inner` step that is compiled as part of its caller.

    numba optimises a function's callees again with it, so each thin layer above a large recursion
    would add seconds to the first run.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], "Kernel"]:
    """An entry point from Python, compiled for exactly these types."""
    return lambda function: Kernel(function, argument_types)


class Kernel:
    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        self._function = function
        self._argument_types = argument_types
        self._compiled: Any = None
        _KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            compile_all()
            self.load()
        return self._compiled(*arguments)

    def load(self) -> None:
        with _LOADING:
            if self._compiled is not None:
                return
            # numba reads the folder when it decorates; other users of numba keep theirs.
            config: Any = numba.config
            theirs, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
            try:
                dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
            finally:
                config.CACHE_DIR = theirs
            dispatcher.compile(self._argument_types)
            dispatcher.disable_compile()
            self._compiled = dispatcher


@functools.cache
def cache_folder() -> Path:
    """A folder named by all that the machine code depends on.

    numba alone notices a change only in the file of the cached function, not in its callees'.
    """
    target = cpu_target.target_context.codegen().magic_tuple()
    digest = hashlib.sha256(repr((numba.__version__, np.__version__, sys.version, target)).encode())
    for source in _SOURCES:
        digest.update(f"{source}{source.stat().st_mtime}".encode() + source.read_bytes())
    name = f"kernels-{digest.hexdigest()[:16]}"
    for root in _cache_roots():
        with contextlib.suppress(OSError):
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            return root / name
    return Path(tempfile.mkdtemp(prefix="tsbench-"))


def _cache_roots() -> list[Path]:
    roots = [Path(os.environ[name]) for name in ("TSBENCH_CACHE_DIR",) if os.environ.get(name)]
    with contextlib.suppress(RuntimeError):  # no home
        roots.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tsbench"))
    with contextlib.suppress(OSError, KeyError):
        owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        shared = Path(tempfile.gettempdir(), f"tsbench-{owner}")
        # The cache is code, so in a shared place it must be ours alone.
        if not roots or not os.access(roots[-1].parent, os.W_OK):
            shared.mkdir(mode=0o700, exist_ok=True)
        if not hasattr(os, "getuid") or shared.lstat().st_uid == owner:
            roots.append(shared)
    return roots


@functools.cache
def compile_all() -> None:
    """Fill the cache, unless some process on this machine has; the others wait for that one."""
    done = cache_folder() / "complete"
    if done.exists():
        return
    from filelock import FileLock

    with FileLock(cache_folder() / "lock"):
        if not done.exists():
            print("Compiling tsbench's kernels, once per install (about 30 s)...", file=sys.stderr)
            _load_kernels()
            done.touch()


def load_all() -> None:
    """Pay every one-off cost now, so that no fit's clock counts it."""
    compile_all()
    _load_kernels()


def _load_kernels() -> None:
    for source in _SOURCES:
        importlib.import_module(f"{__package__}.{source.stem}")
    for entry in _KERNELS:
        entry.load()
