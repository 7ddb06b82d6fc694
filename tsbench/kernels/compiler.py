"""How kernels are compiled: a module at a time, when first needed, once for each machine."""

import contextlib
import importlib
import os
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numba
from numba import types

from tsbench.kernels.cache import cache_folder, cache_root, kernel_modules

VECTOR = types.Array(types.float64, 1, "C", readonly=True)
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
OUT_VECTOR = types.float64[::1]
OUT_MATRIX = types.float64[:, ::1]
INT, FLOAT, BOOL = types.int64, types.float64, types.boolean

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "nogil": True}
_KERNELS: dict[str, list["Kernel"]] = defaultdict(list)  # by module
_LOADED: set[str] = set()
_LOADING = threading.RLock()
_HELPER = f"import os, sys, {__name__} as here; here._fill_cache(sys.argv[1:], False); os._exit(0)"


def inner(function: Callable[..., Any]) -> Any:
    """A step that only other compiled code calls."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def in_place(function: Callable[..., Any]) -> Any:
    """An `inner` step that neither allocates nor returns an array.

    It therefore needs no reference counts, which are much of what there is to compile.
    """
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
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
    """A function that is compiled, or loaded from the cache, with its module on first use."""

    def __init__(self, function: Callable[..., Any], argument_types: tuple[Any, ...]) -> None:
        self._function = function
        self._argument_types = argument_types
        self._compiled: Any = None
        _KERNELS[function.__module__].append(self)

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            load_kernels([self._function.__module__])
        return self._compiled(*arguments)

    def load(self) -> None:
        # numba reads the folder when it decorates; other users of numba keep theirs.
        config: Any = numba.config
        theirs, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder(self._function.__module__))
        try:
            dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
        finally:
            config.CACHE_DIR = theirs
        dispatcher.compile(self._argument_types)
        dispatcher.disable_compile()
        self._compiled = dispatcher


def compile_kernels(modules: Iterable[str]) -> None:
    """Fill the cache for those of the `modules` that hold kernels, on all cores.

    What another process on this machine is already compiling is waited for.
    """
    missing = [name for name in _of_kernels(modules) if not _is_compiled(name)]
    if not missing:
        return
    names = ", ".join(name.rpartition(".")[2] for name in missing)
    print(f"Compiling tsbench's kernels, once per install ({names})...", file=sys.stderr)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with _LOADING, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # this process does whatever no helper has done
            for _ in range(min(len(missing), cores or 1) - 1):
                stack.callback(stack.enter_context(_start_helper(missing)).kill)
        _fill_cache(missing, wait=False)
        _fill_cache(missing, wait=True)


def load_kernels(modules: Iterable[str]) -> None:
    """Pay the one-off costs of the kernels in these `modules` now, so that no fit's clock does."""
    if wanted := [name for name in _of_kernels(modules) if name not in _LOADED]:
        with _LOADING:
            compile_kernels(wanted)
            for name in wanted:
                _load(name)


def compile_all() -> None:
    """Fill the cache with every kernel, as when building an image."""
    compile_kernels(kernel_modules())


def load_all() -> None:
    """Load every kernel."""
    load_kernels(kernel_modules())


def _of_kernels(modules: Iterable[str]) -> list[str]:
    return sorted({name for name in modules if name.startswith(f"{__package__}.")})


def _is_compiled(module: str) -> bool:
    return (cache_folder(module) / "complete").exists()


def _start_helper(modules: list[str]) -> "subprocess.Popen[bytes]":
    variables = {"TSBENCH_CACHE_DIR": str(cache_root()), "PYTHONPATH": os.pathsep.join(sys.path)}
    nowhere = subprocess.DEVNULL
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _HELPER, *modules],
        env=os.environ | variables,
        stdin=nowhere,
        stdout=nowhere,
        stderr=nowhere,
    )


def _fill_cache(modules: list[str], wait: bool) -> None:
    """Compile each module under its lock. Unless told to `wait`, pass over those that are taken."""
    from filelock import FileLock, Timeout

    for name in modules:
        folder = cache_folder(name)
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(Timeout), FileLock(folder / "lock", timeout=-1 if wait else 0):
            if not _is_compiled(name):
                _load(name)
                (folder / "complete").touch()


def _load(module: str) -> None:
    if module not in _LOADED:
        importlib.import_module(module)
        for entry in _KERNELS[module]:
            entry.load()
        _LOADED.add(module)
